"""Posterior predictive checks: can the model have made these data?

Under the model each draw's standardised residuals are independent standard normal numbers, whatever
the noise. So each test has an exact distribution for replicated data, and its p-value is that
tail probability averaged over the draws.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from cosinfer.base.errors import listing
from cosinfer.base.text import number
from cosinfer.posterior.experiment import Part
from cosinfer.posterior.screening import natural_order
from cosinfer.sampling.diagnostics import check

ALARM = 0.005  # a p-value below this fails a check


def normal_scores(terms: dict[str, Any]) -> Any:
    """The standardised residuals on the scale of a standard normal."""
    if "nu" not in terms:
        return terms["standard"]
    tail = np.maximum(special.stdtr(terms["nu"], -np.abs(terms["standard"])), 1e-300)
    return -np.sign(terms["standard"]) * special.ndtri(tail)


def _coverage(scores: Any, part: Part) -> list[dict[str, Any]]:
    position, n = special.ndtr(scores), scores.shape[1]
    # A closure's start or a group's value is fitted to few rows, and intervals that average over its draws
    # would hold too many of them. So these are counted draw by draw.
    if part.recipe.setup != "closure" and "group" not in part.frame:
        position = position.mean(axis=0)
    lines = []
    for level in (0.5, 0.9):
        inside = round(n * np.mean(np.abs(position - 0.5) <= level / 2))
        p = 2 * min(special.bdtr(inside, n, level), special.bdtr(n - inside, n, 1 - level))
        passed = p > ALARM or abs(inside / n - level) < 0.03
        detail = f"The {level:.0%} predictive intervals hold {inside / n:.0%} of the observations."
        if not passed:
            other = "--noise-grows" if part.noise == "student" else "--noise student or --noise-grows"
            detail += f" The noise has another shape than the model's; {other} may suit it."
        lines.append(check(f"{level:.0%} coverage", passed, detail))
    return lines


def _trend(scores: Any, name: str, values: pd.Series, diffuses: bool) -> dict[str, Any]:
    """How much of the residuals a cubic in the driver's rank explains."""
    rank, degree = values.rank(pct=True).to_numpy() - 0.5, min(3, values.nunique() - 1)
    basis = np.linalg.qr(np.vander(rank, degree + 1, increasing=True))[0][:, 1:]
    explained = ((scores @ basis) ** 2).sum(axis=1)
    p = special.chdtrc(degree, explained).mean()
    if p > ALARM:
        return check(f"trend with {name}", True, f"The residuals show no trend with {name} (p = {p:.2g}).")
    share = explained.mean() / (scores**2).sum(axis=1).mean()
    remedy = (
        "`cosinfer compare --tortuosity all` may find a better one"
        if "moisture" in name and diffuses
        else "Try another model, or free its shape"
    )
    detail = (
        f"The residuals follow {name} ({share:.1%} of their variance, p < {ALARM}): the model's "
        "response to it does "
        f"not fit, and the estimates are biased. {remedy}."
    )
    return check(f"trend with {name}", False, detail)


def _in_time(scores: Any, series: Any, time: Any, name: str, remedy: str) -> list[dict[str, Any]]:
    """The correlation of each residual with the next of its series."""
    order = np.lexsort((time, series))
    pairs = series[order][1:] == series[order][:-1]
    if pairs.sum() < 5:
        return []
    ordered = scores[:, order]
    correlation = np.einsum("ij,ij,j->i", ordered[:, 1:], ordered[:, :-1], pairs / pairs.sum()) / (
        scores**2
    ).mean(axis=1)
    p, mean = special.ndtr(-correlation * np.sqrt(pairs.sum())).mean(), correlation.mean()
    if p > ALARM or mean < 0.1:
        return [check(name, True, f"Successive residuals are nearly independent (correlation {mean:.2f}).")]
    detail = (
        f"The residuals are correlated in time ({mean:.2f} from one to the next), so the intervals are too "
        f"narrow. {remedy}"
    )
    return [check(name, False, detail)]


def _closure_slopes(scores: Any, part: Part, per_second: bool = False) -> tuple[Any, Any]:
    """Each closure's residual slope in sds. A closure's level is its own, so only this can show misfit."""
    from scipy.sparse import csr_array

    index, elapsed = part.rows["condition"], part.rows["elapsed"]
    centred = elapsed - (np.bincount(index, elapsed) / np.bincount(index))[index]
    size = np.sqrt(np.bincount(index, centred**2))
    size = size**2 if per_second else size
    weights = csr_array((centred / np.where(size > 0, size, 1)[index], (np.arange(len(index)), index)))
    return (scores @ weights)[:, size > 0], size > 0


def _exchange(part: Part, readings: Any) -> tuple[Any, pd.DataFrame]:
    """Readings (..., rows) as what the soil did to the air, and the rows or closures that this is for."""
    values = part.values()
    if part.recipe.setup == "closure":
        slopes, sloped = _closure_slopes(np.atleast_2d(readings), part, per_second=True)
        return slopes.reshape(*readings.shape[:-1], -1), part.conditions[sloped]
    if part.recipe.setup == "cuvette" and "inlet" in values:
        at = part.rows.get("condition", slice(None))
        inlet, flow = (
            np.broadcast_to(values.get(n, 1.0), len(part.conditions))[at] for n in ("inlet", "flow")
        )
        return flow * (readings - inlet), part.frame
    return readings, part.frame


def group_means(part: Part, mean: Any, replicate: Any) -> list[dict[str, Any]]:
    """The measured and the fitted mean of each group or series, and the chance of such a gap."""

    def members(frame: pd.DataFrame) -> dict[str, Any]:
        label = next((name for name in ("group", "series") if name in part.frame), None)
        labels = frame[label].fillna("") if label else pd.Series("all rows", frame.index)
        return labels.groupby(labels).indices

    observed, rows = part.frame[part.observed].to_numpy(), []
    (measured, units), fitted, replicated = (_exchange(part, own) for own in (observed, mean, replicate))
    readings, exchanges = members(part.frame), members(units)
    for name in natural_order(exchanges):
        own, read = exchanges[name], readings[name]
        gaps = replicated[0][:, own].mean(axis=1) - measured[own].mean()
        rows.append(
            {
                "group": name,
                "rows": len(read),
                "measured": observed[read].mean(),
                "fitted": mean[read].mean(),
                "p": 2 * special.ndtr(-abs(gaps.mean()) / max(gaps.std(), 1e-300)),
                "measured_exchange": measured[own].mean(),
                "fitted_exchange": fitted[0][own].mean(),
            }
        )
    return rows


def _means(means: list[dict[str, Any]], part: Part) -> dict[str, Any]:
    def off(row: dict[str, Any]) -> float:
        return abs(row["fitted_exchange"] - row["measured_exchange"]) / max(
            abs(row["measured_exchange"]), 1e-300
        )

    # A drift can excuse any gap, so under serial noise a large one is reported however likely it is.
    bad = [row for row in means if (row["p"] < ALARM / len(means) and off(row) > 0.02)]
    wide = [row for row in means if part.noise == "serial" and off(row) > 0.25 and row["p"] < 0.1]
    name = f"mean {part.observed}"
    if shown := bad or wide:
        cases = listing(
            (
                f"{r['group']}: {number(r['fitted_exchange'])} against {number(r['measured_exchange'])}"
                for r in shown
            ),
            4,
        )
        return check(
            name,
            False,
            f"The fitted {name} misses the measured one ({cases}). A budget from this fit would be off too.",
        )
    return check(
        name, True, f"The fitted {name} agrees with the measured one{' in every group' * (len(means) > 1)}."
    )


def predictive_checks(part: Part, scores: Any, means: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """`scores` are `normal_scores`, shaped (draws, rows)."""
    lines, units = [*_coverage(scores, part), _means(means, part)], part.frame
    if part.recipe.setup == "closure":
        remedy = "Average the readings over longer steps."
        lines += _in_time(
            scores, part.rows["condition"], part.rows["elapsed"], "correlation within closures", remedy
        )
        scores, sloped = _closure_slopes(scores, part)
        units = part.conditions[sloped]
        if len(units):
            scatter = (scores**2).sum(axis=1)
            passed = special.chdtrc(len(units), scatter).mean() > ALARM
            detail = (
                f"The closures' rates scatter {np.sqrt(scatter.mean() / len(units)):.1f} times as much as "
                "the model allows"
            )
            detail += (
                "."
                if passed
                else ", so the intervals are too narrow. --group closure gives each its own rate."
            )
            lines.append(check("scatter between closures", passed, detail))
    diffuses = part.recipe.basis == "area" and "tortuosity" in dict(part.recipe.options)
    for name in [*part.needs.used, "sample_depth"]:
        if name in units and len(units) > 5 and units[name].nunique() > 1:
            lines.append(_trend(scores, name, units[name], diffuses))
    if "time" in units:
        timed = units["time"].notna().to_numpy()
        series = pd.factorize(units["series"])[0] if "series" in units else np.zeros(len(units))
        remedy = (
            "Check that --series tells the chambers apart."
            if part.noise == "serial"
            else "Fit the closures' fluxes, with their times, in place of their readings."
            if part.recipe.setup == "closure"
            else "Use --noise serial."
        )
        lines += _in_time(
            scores[:, timed],
            series[timed],
            units["time"][timed].astype("int64").to_numpy(),
            "correlation in time",
            remedy,
        )
    return [
        line | {"name": f"{line['name']} ({part.name})", "detail": f"{part.name}: {line['detail']}"}
        if part.name
        else line
        for line in lines
    ]
