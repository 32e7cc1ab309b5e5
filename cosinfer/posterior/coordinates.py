"""The sampler's coordinates, and the map from them to the unknowns, with its Jacobian.

Two changes of variable shape the posterior for NUTS. Both are exact whatever their tuning is,
which only decides how fast the sampler runs:

* A group's value is measured from where the population and a Gaussian sketch of its own data would
  put it. That is the centred form for a group of many rows and the non-centred one for a few.
  The population's median is treated alike, given the spread.
* A production rate enters the flux linearly, so in its logarithm the likelihood is a plain that
  ends in a wall. Above a `knee` its coordinate therefore turns from logarithmic to linear.
  Each group has its own.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosinfer.posterior.links import from_line, link_of, log_normal_mass, squeeze, to_line
from cosinfer.posterior.parameters import Draws, Unknown
from cosinfer.posterior.priors import Prior, log_density

_NO_KNEE = 100.0  # the knee's logarithm where there is none


@dataclass(frozen=True)
class Block:
    """The static description of one unknown's coordinates."""

    name: str
    at: int
    size: int  # 0 for a scalar
    forms: tuple[tuple[str, str], ...]  # (family, link) of its prior, and of its spread's
    scale: str | None  # the link on which groups are normal

    @property
    def groups(self) -> slice:
        return slice(self.at + 2, self.at + 2 + self.size)

    @property
    def end(self) -> int:
        return self.groups.stop if self.scale else self.at + max(self.size, 1)


def _on_line(prior: Prior) -> tuple[float, float]:
    """The prior's centre and sd in its coordinate."""
    low, middle, high = to_line(
        link_of(prior.low, prior.high), prior.quantile([0.16, 0.5, 0.84]), prior.low, prior.high
    )
    return middle, (high - low) / 2


def _numbers(prior: Prior) -> Any:
    return np.array([prior.a, prior.b, prior.low, prior.high, math.log(prior.mass), _NO_KNEE])


def lay_out(unknowns: list[Unknown]) -> tuple[tuple[Block, ...], dict[str, Any], Any, Any]:
    """The blocks, their numbers before any tuning, and the prior's centre and sd in each coordinate."""
    blocks, tuning, lines = list[Block](), dict[str, Any](), list[tuple[float, float]]()
    for unknown in unknowns:
        priors, size = list(unknown.priors().values()), len(unknown.labels)
        forms = tuple((prior.family, link_of(prior.low, prior.high)) for prior in priors)
        scale = link_of(*unknown.scale_bounds) if unknown.spread else None
        blocks.append(Block(unknown.name, len(lines), size, forms, scale))
        tuning[unknown.name] = {"priors": np.array([_numbers(prior) for prior in priors])}
        if unknown.spread:
            same = (unknown.prior.low, unknown.prior.high) == unknown.scale_bounds
            tuning[unknown.name] |= {
                "bounds": np.array(unknown.scale_bounds),
                "median": np.array([*_on_line(unknown.prior), same]),
                "precision": np.zeros(size),  # of each group's own data, and that times its estimate
                "pull": np.zeros(size),
                "knee": np.full(size, np.inf),
            }
            if limits := unknown.limits_on_line(fitted=True):
                tuning[unknown.name]["limits"] = np.array(np.broadcast_arrays(*limits))
            lines += [(0.0, 1.0), _on_line(unknown.spread), *[(0.0, 1.0)] * size]
        else:
            lines += [_on_line(unknown.prior)] * max(size, 1)
    centre, width = np.reshape(lines, (-1, 2)).T
    return tuple(blocks), tuning, centre, width


def _bounded(form: tuple[str, str], numbers: Any, u: Any, xp: Any) -> tuple[Any, Any]:
    """A value within its prior's bounds, and the log prior density of its coordinate."""
    (family, link), (a, b, low, high, log_mass, knee) = form, numbers
    if link == "log":
        x, jacobian = low + xp.exp(knee) * xp.logaddexp(0.0, u - knee), knee - xp.logaddexp(0.0, knee - u)
    elif link == "logit":
        x, jacobian = (
            from_line(link, u, low, high, xp),
            xp.log(high - low) - xp.logaddexp(0.0, u) - xp.logaddexp(0.0, -u),
        )
    elif link == "negative log":
        x, jacobian = from_line(link, u, low, high, xp), -u
    else:
        x, jacobian = u, 0.0
    return x, log_density(family, x, a, b, xp) - log_mass + jacobian


def _pooled(block: Block, tuning: dict[str, Any], u: Any, xp: Any) -> tuple[Draws, Any]:
    spread, total = _bounded(block.forms[1], tuning["priors"][1], u[block.at + 1], xp)
    precision, pull, (centre, width, shared_scale) = tuning["precision"], tuning["pull"], tuning["median"]
    kept = 1 / (1 + precision * spread**2)  # how much of the population's variance a group's data leave
    weight = 1 / width**2 + shared_scale * xp.sum(precision * kept)
    expected = (centre / width**2 + shared_scale * xp.sum(pull * kept)) / weight
    median, density = _bounded(
        block.forms[0], tuning["priors"][0], expected + u[block.at] / xp.sqrt(weight), xp
    )
    low, high = tuning["bounds"]
    middle = to_line(str(block.scale), median, low, high, xp)
    standard = spread * kept * (pull - precision * middle) + xp.sqrt(kept) * u[block.groups]
    beyond = xp.maximum(middle + spread * standard - tuning["knee"], 0.0)
    standard -= (beyond - xp.log1p(beyond)) / spread
    jacobian = xp.sum(xp.log(kept) / 2 - xp.log1p(beyond)) - xp.log(weight) / 2
    if "limits" in tuning:
        lowest, highest = (tuning["limits"] - middle) / spread
        standard, slope = squeeze(standard, lowest, highest, xp.sqrt(kept), xp)
        jacobian += xp.sum(slope - log_normal_mass(lowest, highest, xp))
    total += density + jacobian - xp.sum(standard**2 + math.log(2 * math.pi)) / 2
    values = from_line(str(block.scale), middle + spread * standard, low, high, xp)
    return {block.name: values, f"{block.name}_median": median, f"{block.name}_spread": spread}, total


def constrain(blocks: tuple[Block, ...], tuning: dict[str, Any], u: Any, xp: Any = np) -> tuple[Draws, Any]:
    """The unknowns at the point `u`, and the normalised log prior density of `u`."""
    values, total = dict[str, Any](), 0.0
    for block in blocks:
        if block.scale:
            own, density = _pooled(block, tuning[block.name], u, xp)
            values |= own
        else:
            where = slice(block.at, block.end) if block.size else block.at
            values[block.name], density = _bounded(
                block.forms[0], tuning[block.name]["priors"][0], u[where], xp
            )
        total += xp.sum(density)
    return values, total


def retune(
    unknowns: list[Unknown], blocks: tuple[Block, ...], tuning: dict[str, Any], mode: Any, hessian: Any
) -> tuple[dict[str, Any], Any] | None:
    """Tuning from the curvature at the mode in untuned coordinates, and that point in the new ones."""
    values, _ = constrain(blocks, tuning, mode)
    tuned, point = {name: dict(own) for name, own in tuning.items()}, mode.copy()
    variance = np.diag(np.linalg.inv(hessian))
    pooled = [block for block in blocks if block.scale]
    producing = {unknown.name for unknown in unknowns if unknown.role == "production"}
    changed = bool(pooled)
    if pooled:
        at = np.array([np.arange(block.groups.start, block.groups.stop) for block in pooled]).T
        within = np.linalg.inv(hessian[at[:, :, None], at[:, None, :]])
    for number, block in enumerate(pooled):
        spread, own = values[f"{block.name}_spread"], tuned[block.name]
        own["precision"] = np.maximum(1 / within[:, number, number] - 1, 0) / spread**2
        on_scale = to_line(str(block.scale), values[block.name], *own["bounds"])
        own["pull"] = own["precision"] * on_scale + mode[block.groups] / spread * (own["precision"] > 0)
        if block.scale == "log" and block.name in producing:
            # (rate / its sd)², for a likelihood that is normal in the rate. The knee is 2 sd above the mode.
            sharpness = (np.diag(hessian)[block.groups] - 1) / spread**2 + mode[block.groups] / spread
            sharpness = np.where(own["precision"] > 4, own["precision"], np.maximum(sharpness, 1e-8))
            own["knee"] = on_scale + np.log1p(2 / np.sqrt(sharpness))
        point[block.at], point[block.groups] = 0.0, 0.0
    for unknown, block in zip(unknowns, blocks, strict=True):
        if (
            block.name in producing
            and not block.scale
            and block.forms[0][1] == "log"
            and variance[block.at] > 0.01
        ):
            width = _on_line(unknown.prior)[1]
            excess = (
                np.sqrt(max(1 / variance[block.at] - 1 / width**2, 1e-6)) * width
            )  # the value over the knee
            priors = tuned[block.name]["priors"] = tuning[block.name]["priors"].copy()
            priors[0, -1] = mode[block.at] - np.log(excess)
            point[block.at] = priors[0, -1] + excess + np.log(-np.expm1(-excess))
            changed = True
    return (tuned, point) if changed else None
