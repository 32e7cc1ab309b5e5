"""Whether the chains can be trusted, in numbers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosinfer.base.arrays import Draws, Floats

MAX_R_HAT, MIN_ESS, MAX_DIVERGENT = 1.01, 400, 0.005
DEEPEST = 10


class Mixing(NamedTuple):
    """For each element of a variable."""

    r_hat: Floats
    ess_bulk: Floats
    ess_tail: Floats


def mixing(values: Floats) -> Mixing:
    """Of an array shaped (chain, draw, …)."""
    from arviz_stats.base import array_stats

    if len(values) == 1:  # R-hat needs two chains, so a single one is set against itself
        half = values.shape[1] // 2
        values = values[0, : 2 * half].reshape(2, half, *values.shape[2:])
    axes = {"chain_axis": 0, "draw_axis": 1}
    with np.errstate(all="ignore"):
        return Mixing(
            np.ravel(array_stats.rhat(values, **axes)),
            np.ravel(array_stats.ess(values, method="bulk", **axes)),
            np.ravel(array_stats.ess(values, method="tail", prob=(0.05, 0.95), **axes)),
        )


def smoothed_weights(log_likelihood: Floats, efficiency: float = 1.0) -> tuple[Floats, float]:
    """PSIS log weights for leaving one term out, and their Pareto k: infinite if a chain is stuck."""
    from arviz_stats.base import array_stats
    from scipy.special import log_softmax

    try:
        with np.errstate(all="ignore"):
            weights, tail = array_stats.psislw(log_likelihood.copy(), r_eff=efficiency)
    except ValueError:  # the largest weights are all one draw's
        return log_softmax(-log_likelihood), np.inf
    return weights, float(tail)


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    by_name: dict[str, Mixing]
    total: int  # draws
    divergences: int
    limited: int  # draws whose tree reached the limit that was in force
    deepest: int  # those for which that was `DEEPEST`
    modes: int

    def worst(self, statistic: str) -> tuple[float, str]:
        """The worst value of one of `Mixing`'s, and its variable. A stuck chain's NaN is the worst."""
        sign = 1 if statistic == "r_hat" else -1
        worst = {
            name: np.nan_to_num(sign * getattr(found, statistic), nan=np.inf, posinf=np.inf).max()
            for name, found in self.by_name.items()
        }
        name = max(worst, key=worst.__getitem__)
        return sign * float(worst[name]), name

    @property
    def too_divergent(self) -> bool:
        return self.divergences > MAX_DIVERGENT * self.total

    @property
    def converged(self) -> bool:
        ess = min(self.worst("ess_bulk")[0], self.worst("ess_tail")[0])
        return self.worst("r_hat")[0] <= MAX_R_HAT and ess >= MIN_ESS and not self.too_divergent


def diagnose(draws: Draws, statistics: Draws, modes: int) -> Diagnostics:
    return Diagnostics(
        by_name={name: mixing(values) for name, values in draws.items()},
        total=statistics["diverging"].size,
        divergences=int(statistics["diverging"].sum()),
        limited=int(statistics["reached_max_treedepth"].sum()),
        deepest=int((statistics["tree_depth"] >= DEEPEST).sum()),
        modes=modes,
    )
