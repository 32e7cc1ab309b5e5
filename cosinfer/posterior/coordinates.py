"""The sampler's coordinates, and the map from them to the parameters, with its Jacobian.

Two changes of variable shape the posterior for NUTS. Both are exact whatever their tuning is,
which only decides how fast the sampler runs:

* A group's value is measured from where the population and a Gaussian sketch of its own data would
  put it. That is the centred form for a group of many rows and the non-centred one for a few.
  The population's median is treated alike, given the spread.
* A production rate enters the flux linearly, so in its logarithm the likelihood is a plain that
  ends in a wall. Above a `knee` its coordinate therefore turns from logarithmic to linear.
  Each group has its own.

The functions serve NumPy and JAX alike: `xp` is `numpy` or `jax.numpy`.
"""

import math
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple, TypeAlias

import numpy as np

from cosinfer.base.arrays import Draws, Floats
from cosinfer.posterior.links import LinkName, from_line, log_normal_mass, squeeze, to_line
from cosinfer.posterior.parameters import Groups, Parameter
from cosinfer.posterior.priors import Prior, log_density

_NO_KNEE = 100.0  # the knee's logarithm where there is none


@dataclass(frozen=True)
class Block:
    """The static description of one variable's coordinates, or of a pooled parameter's."""

    name: str
    at: int
    size: int  # 0 for a scalar
    forms: tuple[tuple[str, LinkName], ...]  # family and link of its prior, and of its spread's
    scale: LinkName | None  # the link on which groups are normal
    linear: bool  # whether it enters the flux linearly

    @property
    def groups(self) -> slice:
        return slice(self.at + 2, self.at + 2 + self.size)

    @property
    def end(self) -> int:
        return self.at + (2 + self.size if self.scale else max(self.size, 1))


class GroupTuning(NamedTuple):
    bounds: Floats  # of the link
    median: Floats  # its prior's centre and sd on the line, and whether the groups share that line
    precision: Floats  # of each group's own data
    pull: Floats  # that times its estimate
    knee: Floats
    limits: Floats | None


class BlockTuning(NamedTuple):
    priors: Floats  # a row for each: its two numbers, its bounds, its log mass and its knee
    groups: GroupTuning | None = None


Tuning: TypeAlias = dict[str, BlockTuning]


class Coordinates(NamedTuple):
    blocks: tuple[Block, ...]
    tuning: Tuning
    centre: Floats  # of the prior, before any tuning
    width: Floats


def _numbers(priors: list[Prior]) -> Floats:
    return np.array([[p.a, p.b, p.low, p.high, math.log(p.mass), _NO_KNEE] for p in priors])


def _untuned(parameter: Parameter, groups: Groups) -> GroupTuning:
    size, link = len(groups.labels), parameter.link
    return GroupTuning(
        bounds=np.array([link.low, link.high]),
        median=np.array([*parameter.prior.on_line(parameter.prior.link), parameter.prior.link == link]),
        precision=np.zeros(size),
        pull=np.zeros(size),
        knee=np.full(size, np.inf),
        limits=groups.limits(parameter, fitted=True),
    )


def lay_out(parameters: list[Parameter]) -> Coordinates:
    blocks, tuning, lines = list[Block](), Tuning(), list[tuple[float, float]]()

    def add(name: str, priors: list[Prior], size: int, scale: LinkName | None, linear: bool) -> None:
        forms = tuple((prior.family, prior.link.name) for prior in priors)
        blocks.append(Block(name, len(lines), size, forms, scale, linear))
        tuning[name] = BlockTuning(_numbers(priors))

    for parameter in parameters:
        priors, producing = parameter.priors(), parameter.role == "production"
        if groups := parameter.groups:
            pair = [priors.pop(parameter.intercept), priors.pop(f"{parameter.name}_spread")]
            add(parameter.name, pair, len(groups.labels), parameter.link.name, producing)
            tuning[parameter.name] = tuning[parameter.name]._replace(groups=_untuned(parameter, groups))
            lines += [
                (0.0, 1.0),
                groups.spread.on_line(groups.spread.link),
                *[(0.0, 1.0)] * len(groups.labels),
            ]
        for name, prior in priors.items():
            size = len(parameter.series) if name == parameter.name else 0
            add(name, [prior], size, None, producing and name == parameter.name)
            lines += [prior.on_line(prior.link)] * max(size, 1)
    centre, width = np.reshape(lines, (-1, 2)).T
    return Coordinates(tuple(blocks), tuning, centre, width)


def _bounded(form: tuple[str, LinkName], numbers: Floats, u: Floats, xp: ModuleType) -> tuple[Floats, Floats]:
    """A value within its prior's bounds, and the log prior density of its coordinate."""
    (family, link), (a, b, low, high, log_mass, knee) = form, numbers
    if link == "log":
        x, jacobian = low + xp.exp(knee) * xp.logaddexp(0.0, u - knee), knee - xp.logaddexp(0.0, knee - u)
    elif link == "logit":
        x = from_line(link, u, low, high, xp)
        jacobian = xp.log(high - low) - xp.logaddexp(0.0, u) - xp.logaddexp(0.0, -u)
    elif link == "negative log":
        x, jacobian = from_line(link, u, low, high, xp), -u
    else:
        x, jacobian = u, 0.0
    return x, log_density(family, x, a, b, xp) - log_mass + jacobian


def _pooled(block: Block, tuning: BlockTuning, u: Floats, xp: ModuleType) -> tuple[Draws, Floats]:
    assert block.scale and tuning.groups
    (low, high), (centre, width, shared_scale), precision, pull, knee, limits = tuning.groups
    spread, total = _bounded(block.forms[1], tuning.priors[1], u[block.at + 1], xp)
    kept = 1 / (1 + precision * spread**2)  # how much of the population's variance a group's data leave
    weight = 1 / width**2 + shared_scale * xp.sum(precision * kept)
    expected = (centre / width**2 + shared_scale * xp.sum(pull * kept)) / weight
    median, density = _bounded(block.forms[0], tuning.priors[0], expected + u[block.at] / xp.sqrt(weight), xp)
    middle = to_line(block.scale, median, low, high, xp)
    standard = spread * kept * (pull - precision * middle) + xp.sqrt(kept) * u[block.groups]
    beyond = xp.maximum(middle + spread * standard - knee, 0.0)
    standard -= (beyond - xp.log1p(beyond)) / spread
    jacobian = xp.sum(xp.log(kept) / 2 - xp.log1p(beyond)) - xp.log(weight) / 2
    if limits is not None:
        lowest, highest = (limits[0] - middle) / spread, (limits[1] - middle) / spread
        standard, slope = squeeze(standard, lowest, highest, xp.sqrt(kept), xp)
        jacobian += xp.sum(slope - log_normal_mass(lowest, highest, xp))
    total += density + jacobian - xp.sum(standard**2 + math.log(2 * math.pi)) / 2
    values = from_line(block.scale, middle + spread * standard, low, high, xp)
    return {block.name: values, f"{block.name}_median": median, f"{block.name}_spread": spread}, total


def constrain(
    blocks: tuple[Block, ...], tuning: Tuning, u: Floats, xp: ModuleType = np
) -> tuple[Draws, float]:
    """The variables at the point `u`, and the normalised log prior density of `u`."""
    values, total = Draws(), 0.0
    for block in blocks:
        if block.scale:
            pooled, density = _pooled(block, tuning[block.name], u, xp)
            values |= pooled
        else:
            coordinate = u[block.at : block.end] if block.size else u[block.at]
            values[block.name], density = _bounded(
                block.forms[0], tuning[block.name].priors[0], coordinate, xp
            )
        total += xp.sum(density)
    return values, total


def _sketch(
    block: Block, groups: GroupTuning, values: Draws, mode: Floats, curvature: Floats, variance: Floats
) -> GroupTuning:
    """What each group's own data say, from its coordinate's mode, curvature and variance."""
    assert block.scale
    spread = values[f"{block.name}_spread"]
    precision = np.maximum(1 / variance - 1, 0) / spread**2
    on_scale = to_line(block.scale, values[block.name], groups.bounds[0], groups.bounds[1])
    groups = groups._replace(precision=precision, pull=precision * on_scale + mode / spread * (precision > 0))
    if block.scale != "log" or not block.linear:
        return groups
    # (rate / its sd)², for a likelihood that is normal in the rate. The knee is 2 sd above the mode.
    sharpness = np.where(
        precision > 4, precision, np.maximum((curvature - 1) / spread**2 + mode / spread, 1e-8)
    )
    return groups._replace(knee=on_scale + np.log1p(2 / np.sqrt(sharpness)))


def retune(coordinates: Coordinates, mode: Floats, hessian: Floats) -> tuple[Coordinates, Floats] | None:
    """Tuning from the curvature at the mode in untuned coordinates, and that point in the new ones."""
    blocks, tuning, _, widths = coordinates
    values, variance = constrain(blocks, tuning, mode)[0], np.diag(np.linalg.inv(hessian))
    tuned, point = Tuning(), mode.copy()
    if pooled := [block for block in blocks if block.scale]:
        at = np.array([np.arange(block.groups.start, block.groups.stop) for block in pooled]).T
        within = np.linalg.inv(hessian[at[:, :, None], at[:, None, :]])
    for block in blocks:
        priors, groups = tuning[block.name]
        if groups:
            number, where = pooled.index(block), block.groups
            groups = _sketch(
                block, groups, values, mode[where], np.diag(hessian)[where], within[:, number, number]
            )
            tuned[block.name], point[block.at], point[where] = BlockTuning(priors, groups), 0.0, 0.0
        elif block.linear and block.forms[0][1] == "log" and variance[block.at] > 0.01:
            width = widths[block.at]
            over_knee = np.sqrt(max(1 / variance[block.at] - 1 / width**2, 1e-6)) * width
            tuned[block.name] = BlockTuning(priors := priors.copy())
            priors[0, -1] = mode[block.at] - np.log(over_knee)
            point[block.at] = priors[0, -1] + over_knee + np.log(-np.expm1(-over_knee))
    return (coordinates._replace(tuning=tuning | tuned), point) if tuned else None
