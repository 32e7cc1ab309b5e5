"""Maps between a bounded value and the whole line, and normal variation that is cut to limits.

They serve NumPy and JAX alike: `xp` is `numpy` or `jax.numpy`.
"""

import importlib
import math
from dataclasses import dataclass
from types import ModuleType
from typing import Literal, TypeAlias, TypeVar

import numpy as np

from cosinfer.base.arrays import Floats, Numeric

LinkName: TypeAlias = Literal["identity", "log", "negative log", "logit"]
A = TypeVar("A", bound=Numeric)

NO_LIMIT = 1e30  # stands for infinity where a gradient passes


def link_of(low: float, high: float) -> LinkName:
    """The link for each of the four kinds of support."""
    if low == -math.inf:
        return "identity" if high == math.inf else "negative log"
    return "log" if high == math.inf else "logit"


def to_line(link: LinkName, x: A, low: Numeric, high: Numeric, xp: ModuleType = np) -> A:
    """A bounded value on the whole line. The map always rises."""
    line: A = x
    if link == "negative log":
        line = -xp.log(high - x)
    elif link != "identity":
        line = xp.log(x - low) - (xp.log(high - x) if link == "logit" else 0.0)
    return line


def from_line(link: LinkName, y: A, low: Numeric, high: Numeric, xp: ModuleType = np) -> A:
    """The inverse of `to_line`."""
    value: A = y
    if link == "negative log":
        value = high - xp.exp(-y)
    elif link != "identity":
        value = low + (xp.exp(y) if link == "log" else (high - low) * xp.exp(-xp.logaddexp(0.0, -y)))
    return value


@dataclass(frozen=True)
class Link:
    """The scale on which the effects of a value between these bounds add up."""

    low: float = 0.0
    high: float = math.inf

    @property
    def name(self) -> LinkName:
        return link_of(self.low, self.high)

    @property
    def scale(self) -> str:
        """In a word."""
        return {"identity": "value", "logit": "logit"}.get(self.name, "logarithm")

    def to_line(self, x: A, xp: ModuleType = np) -> A:
        return to_line(self.name, x, self.low, self.high, xp)

    def from_line(self, y: A, xp: ModuleType = np) -> A:
        return from_line(self.name, y, self.low, self.high, xp)


def _special(xp: ModuleType) -> ModuleType:
    return importlib.import_module("scipy.special" if xp is np else "jax.scipy.special")


def _lower_tail(low: Floats, high: Floats, xp: ModuleType) -> tuple[Floats, Floats, Floats]:
    """A sign, and the limits times it, such that they lie where the normal's CDF keeps its digits."""
    sign = xp.where(low + high > 0, -1.0, 1.0)
    upper = xp.minimum(xp.maximum(sign * low, sign * high), 30.0)
    return sign, xp.maximum(xp.minimum(sign * low, sign * high), xp.minimum(upper, 0.0) - 30), upper


def log_normal_mass(low: Floats, high: Floats, xp: ModuleType = np) -> Floats:
    """The log probability that a standard normal number lies between the limits."""
    _, lower, upper = _lower_tail(low, high, xp)
    below_lower, below_upper = _special(xp).log_ndtr(lower), _special(xp).log_ndtr(upper)
    mass: Floats = below_upper + xp.log(-xp.expm1(below_lower - below_upper))
    return mass


def cut_normal(normal: Floats, low: Floats, high: Floats, xp: ModuleType = np) -> Floats:
    """The same quantile as `normal`, of a standard normal that is cut to the limits."""
    sign, lower, upper = _lower_tail(low, high, xp)
    cdf = _special(xp).ndtr
    share = cdf(lower) + (cdf(upper) - cdf(lower)) * cdf(sign * normal)
    cut: Floats = xp.clip(sign * _special(xp).ndtri(xp.clip(share, 1e-300, 1 - 1e-16)), low, high)
    return cut


def uncut_normal(cut: Floats, low: Floats, high: Floats) -> Floats:
    """The inverse of `cut_normal`."""
    (sign, lower, upper), cdf = _lower_tail(low, high, np), _special(np).ndtr
    share = (cdf(sign * cut) - cdf(lower)) / (cdf(upper) - cdf(lower))
    normal: Floats = sign * _special(np).ndtri(np.clip(share, 1e-300, 1 - 1e-16))
    return normal


def squeeze(x: Floats, low: Floats, high: Floats, width: Floats, xp: ModuleType) -> tuple[Floats, Floats]:
    """A smooth map of the line into the limits, which moves only what is within `width` of them.

    Returns the value and the log of the map's slope.
    """
    over_low, over_high = (x - low) / width, (x - high) / width
    from_low, from_high = xp.logaddexp(0.0, -over_low), xp.logaddexp(0.0, over_high)
    slope = xp.log(-xp.expm1(over_high - over_low)) - from_low - from_high
    return x + width * (from_low - from_high), slope
