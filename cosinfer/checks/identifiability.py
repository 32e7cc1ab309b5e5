"""What the data can and cannot tell: narrowing, sensitivity to the prior, and trade-offs."""

from typing import Any

import numpy as np
from scipy.special import softmax

from cosinfer.base.errors import listing
from cosinfer.forward.definition import sensors
from cosinfer.posterior.links import link_of, to_line
from cosinfer.posterior.parameters import Draws, log_prior
from cosinfer.posterior.specification import Plan
from cosinfer.sampling.diagnostics import check

_LITTLE_LEARNT = 1.5  # times narrower than the prior
# The threshold of Kallioinen et al. (2024). A long tail can pass it while the interval stays put,
# so it counts only for a parameter that is not much narrower than its prior.
_SENSITIVE, _MUCH_LEARNT = 0.05, 4
_TRADE_OFF = 0.9


def measure(plan: Plan, flat: Draws) -> dict[str, dict[str, Any]]:
    """For each variable with a prior: how many times narrower it became, and its prior sensitivity.

    Widths are of the 90 % interval, in the logarithm for a positive quantity. The sensitivity is how
    fast the posterior moves when all priors are raised to a power near 1.
    """
    from arviz_stats.base import array_stats

    density = log_prior(plan.unknowns, flat)
    powers = 0.99, 1 / 0.99
    weights = [softmax((power - 1) * density)[None] for power in powers]
    found = {}
    for unknown in plan.unknowns:
        for name, prior in unknown.priors().items():
            link = link_of(prior.low, prior.high)
            line = to_line(link, flat[name], prior.low, prior.high).reshape(len(density), -1).T
            before = np.diff(to_line(link, prior.quantile([0.05, 0.95]), prior.low, prior.high))
            with np.errstate(all="ignore"):
                sensitivity = [
                    array_stats.power_scale_sense(own[None], weights[0], weights[1], *powers) for own in line
                ]
                narrowed = before / np.diff(np.quantile(line, [0.05, 0.95], axis=1), axis=0)[0]
            found[name] = {"narrowed": narrowed, "prior_sensitivity": np.array(sensitivity, float)}
    return found


def _one_condition(plan: Plan) -> bool:
    """Whether all rows are at about one temperature and one concentration."""
    temperatures, airs = [], []
    for part in plan.parts:
        values = part.values()
        name = next((name for _, name in sensors("temperature", values)), "temperature")
        temperatures.append(np.ravel(values.get(name, 0.0)))
        seen = (
            part.frame[part.observed]
            if part.recipe.setup in ("closure", "cuvette")
            else values.get("mixing_ratio", 1.0)
        )
        airs.append(np.ravel(seen))
    (cold, warm), (low, high) = (
        np.quantile(np.concatenate(own), [0.05, 0.95]) for own in (temperatures, airs)
    )
    return bool(warm - cold < 3 and high - low < 0.15 * abs(high))


def information_checks(plan: Plan, flat: Draws, measured: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    own = [unknown for unknown in plan.unknowns if unknown.kind == "parameter"]
    lines = []
    roles = {role: [u.name for u in own if u.role == role] for role in ("uptake", "production")}
    if all(roles.values()):
        detail = (
            "All rows are at one temperature and one concentration, so uptake "
            f"({listing(roles['uptake'])}) and production "
            f"({listing(roles['production'])}) are nearly confounded, and only the model's moisture "
            "response parts them. "
            "Measure at a second concentration, such as air without the gas."
        )
        spread = not _one_condition(plan)
        lines.append(
            check(
                "uptake against production",
                spread,
                "Temperature or concentration varies enough." if spread else detail,
                "information",
            )
        )
    for unknown in own:
        name, found = unknown.typical, measured[unknown.typical]
        narrowed, sensitivity = float(found["narrowed"][0]), float(found["prior_sensitivity"][0])
        low, high = unknown.prior.quantile([0.0005, 0.9995])
        detail, passed = f"{name} is {narrowed:,.1f} times narrower than its prior", False
        if not low < np.median(flat[name]) < high:
            detail = (
                f"{name} lies far outside its prior, {unknown.prior}. Check the units and the sign "
                "of the data."
            )
        elif narrowed < _LITTLE_LEARNT:
            detail = f"The data say little about {name}: its interval is mostly its prior, {unknown.prior}."
        elif sensitivity > _SENSITIVE and narrowed < _MUCH_LEARNT and not unknown.spread:
            detail += (
                f", but still moves with the priors (sensitivity {sensitivity:.2f}). Report the "
                "priors with it."
            )
        else:
            detail, passed = f"{detail} (prior sensitivity {sensitivity:.2f}).", True
        lines.append(check(f"information on {name}", passed, detail, "information"))
    ranks = np.array([flat[unknown.typical].argsort().argsort() for unknown in own])
    correlation = np.atleast_2d(np.corrcoef(ranks)) if own else np.zeros((0, 0))
    for i, j in zip(*np.nonzero(np.triu(np.abs(correlation) > _TRADE_OFF, 1)), strict=True):
        a, b, r = own[i].typical, own[j].typical, correlation[i, j]
        detail = (
            f"{a} and {b} trade off (correlation {r:.2f}): a higher {a} with a "
            f"{'higher' if r > 0 else 'lower'} {b} fits "
            "about as well. Use their draws together, not one's estimate with another value of the other."
        )
        lines.append(check(f"{a} against {b}", False, detail, "information"))
    return lines
