"""Whether the chains can be trusted, in numbers and in words."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cosinfer.base.errors import count

MAX_R_HAT, MIN_ESS, MAX_DIVERGENT = 1.01, 400, 0.005
DEEPEST = 10


def check(name: str, passed: Any, detail: str, kind: str = "model") -> dict[str, Any]:
    """One line of a fit's checklist. `kind` is "sampler", "model" or "information"."""
    return {"name": name, "kind": kind, "passed": bool(passed), "detail": detail}


def mixing(values: Any) -> dict[str, Any]:
    """R-hat and the bulk and tail ESS of an array shaped (chain, draw, ...)."""
    from arviz_stats.base import array_stats

    if len(values) == 1:  # R-hat needs two chains, so a single one is set against itself
        half = values.shape[1] // 2
        values = values[0, : 2 * half].reshape(2, half, *values.shape[2:])
    axes = {"chain_axis": 0, "draw_axis": 1}
    with np.errstate(all="ignore"):
        return {
            "r_hat": array_stats.rhat(values, **axes),
            "ess_bulk": array_stats.ess(values, method="bulk", **axes),
            "ess_tail": array_stats.ess(values, method="tail", prob=(0.05, 0.95), **axes),
        }


def smoothed_weights(log_likelihood: Any, efficiency: float = 1.0) -> tuple[Any, float]:
    """PSIS log weights for leaving one term out, and their Pareto k: infinite if a chain is stuck."""
    from arviz_stats.base import array_stats
    from scipy.special import log_softmax

    try:
        with np.errstate(all="ignore"):
            weights, tail = array_stats.psislw(log_likelihood.copy(), r_eff=efficiency)
    except ValueError:  # the largest weights are all one draw's
        return log_softmax(-log_likelihood), np.inf
    return weights, float(tail)


@dataclass
class Diagnostics:
    by_name: dict[str, dict[str, Any]]
    divergences: int
    deepest: int  # transitions that the tree's depth cut short
    limited: int  # those, and the ones that a quick run's lower limit ended
    total: int
    modes: int

    def _worst(self, statistic: str, sign: float) -> tuple[float, str]:
        """The largest of sign × the statistic; NaN, as from a stuck chain, is the worst of all."""
        worst = {
            n: np.nan_to_num(sign * np.asarray(own[statistic]), nan=np.inf, posinf=np.inf).max()
            for n, own in self.by_name.items()
        }
        name = max(worst, key=worst.__getitem__)
        return sign * float(worst[name]), name

    @property
    def converged(self) -> bool:
        ess = min(self._worst("ess_bulk", -1)[0], self._worst("ess_tail", -1)[0])
        return (
            self._worst("r_hat", 1)[0] <= MAX_R_HAT
            and ess >= MIN_ESS
            and self.divergences <= MAX_DIVERGENT * self.total
        )

    def checks(self) -> list[dict[str, Any]]:
        r_hat, unmixed = self._worst("r_hat", 1)
        pin = "Fix a weakly known parameter with --set, or narrow its prior."
        lines = [
            check(
                "R-hat",
                r_hat <= MAX_R_HAT,
                f"The chains agree (R-hat at most {r_hat:.3f})."
                if r_hat <= MAX_R_HAT
                else f"The chains disagree about {unmixed} (R-hat {r_hat:.3f}, above {MAX_R_HAT}). Raise "
                f"--draws. If it stays: {pin}",
                "sampler",
            )
        ]
        for part in ("bulk", "tail"):
            ess, name = self._worst(f"ess_{part}", -1)
            detail = (
                f"{name} has the fewest effective draws for its "
                f"{'centre' if part == 'bulk' else 'interval'}: {max(ess, 0):,.0f}"
            )
            lines.append(
                check(
                    f"{part} ESS",
                    ess >= MIN_ESS,
                    detail + ("." if ess >= MIN_ESS else f", under {MIN_ESS}. Raise --draws."),
                    "sampler",
                )
            )
        detail = f"{count(self.divergences, 'draw')} of {self.total:,} diverged"
        if self.divergences > MAX_DIVERGENT * self.total:
            detail += f", so part of the posterior was missed. {pin}"
        else:
            detail += ", too few to move the intervals much." if self.divergences else "."
        lines.append(check("divergences", not self.divergences, detail, "sampler"))
        shallow = self.deepest <= 0.01 * self.total
        detail = f"{count(self.limited, 'draw')} of {self.total:,} reached the limit on tree depth."
        if not shallow:
            detail += f" That costs time. {pin}"
        elif self.limited > self.deepest:
            detail += " A quick run keeps that limit low on purpose, and it biases nothing."
        lines.append(check("tree depth", shallow, detail, "sampler"))
        if self.modes > 1:
            detail = (
                f"{self.modes} distinct sets of parameters fit about equally well. Look at the pairs plot; "
                "a prior can rule one out."
            )
            lines.append(check("one mode", False, detail, "sampler"))
        return lines


def diagnose(draws: dict[str, Any], statistics: dict[str, Any], modes: int) -> Diagnostics:
    diverging, deepest = statistics["diverging"], int((statistics["tree_depth"] >= DEEPEST).sum())
    return Diagnostics(
        {name: mixing(values) for name, values in draws.items()},
        int(diverging.sum()),
        deepest,
        int(statistics["reached_max_treedepth"].sum()),
        diverging.size,
        modes,
    )
