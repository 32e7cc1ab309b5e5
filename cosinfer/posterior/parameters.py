"""What is inferred, and how a parameter varies between groups."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from cosinfer.posterior.links import cut_normal, from_line, link_of, to_line
from cosinfer.posterior.priors import Prior

Draws = dict[str, Any]  # by variable name, draws first
NOISE_NAMES = "sigma", "sigma_relative", "nu", "drift", "drift_time"


@dataclass(frozen=True)
class Unknown:
    """An inferred quantity.

    With a `spread` it has a value in each group. On the scale of `scale_bounds` (the logarithm, for a
    capacity) these are normal about the population's median, which has the `prior`. With `series` it
    has independent values, each with the `prior`.
    """

    name: str
    prior: Prior
    unit: str = "1"
    about: str = ""
    kind: str = "parameter"  # or "noise"
    role: str | None = None
    published: tuple[float, ...] = ()
    spread: Prior | None = None
    scale_bounds: tuple[float, float] = (0.0, math.inf)
    labels: tuple[str, ...] = ()  # of the groups or the series
    dimension: str = ""
    limits: tuple[float, float] | None = None  # of any group, where they are narrower than its scale
    floors: tuple[float, ...] = ()  # the least that each fitted group can be

    def limits_on_line(self, fitted: bool) -> tuple[Any, Any] | None:
        """The limits of the fitted groups, or of a new one, on the scale on which they are normal."""
        if not self.limits and not (fitted and self.floors):
            return None
        low, high = self.limits or self.scale_bounds
        with np.errstate(divide="ignore"):
            ends = [
                to_line(link_of(*self.scale_bounds), np.array(end, float), *self.scale_bounds)
                for end in (self.floors if fitted and self.floors else low, high)
            ]
        return np.maximum(ends[0], -1e30), np.minimum(ends[1], 1e30)

    @property
    def typical(self) -> str:
        """The variable that holds its value in a typical soil."""
        return f"{self.name}_median" if self.spread else self.name

    def priors(self) -> dict[str, Prior]:
        """The variables that have a prior of their own."""
        return {self.typical: self.prior} | ({f"{self.name}_spread": self.spread} if self.spread else {})

    def in_groups(self, draws: Draws, standard: Any, fitted: bool = False, xp: Any = np) -> Any:
        """Its value in groups that lie `standard` sds from the median; groups last."""
        link = link_of(*self.scale_bounds)
        centre = to_line(link, draws[self.typical], *self.scale_bounds, xp)[..., None]
        spread = draws[f"{self.name}_spread"][..., None]
        if limits := self.limits_on_line(fitted):
            standard = cut_normal(standard, (limits[0] - centre) / spread, (limits[1] - centre) / spread, xp)
        return from_line(link, centre + spread * standard, *self.scale_bounds, xp)

    def draw(self, rng: np.random.Generator, n: int) -> Draws:
        """Draws from the prior."""
        shape = (n, len(self.labels)) if self.labels and not self.spread else n
        draws = {name: prior.quantile(rng.random(shape)) for name, prior in self.priors().items()}
        if self.spread:
            draws[self.name] = self.in_groups(draws, rng.standard_normal((n, len(self.labels))), True)
        return draws

    def to_record(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Unknown":
        priors: dict[str, Any] = {key: record[key] and Prior(**record[key]) for key in ("prior", "spread")}
        fields: dict[str, Any] = {
            key: tuple(value) if isinstance(value, list) else value for key, value in record.items()
        }
        return cls(**fields | priors)


def draw_prior(unknowns: list[Unknown], rng: np.random.Generator, n: int) -> Draws:
    return {name: values for unknown in unknowns for name, values in unknown.draw(rng, n).items()}


def log_prior(unknowns: list[Unknown], draws: Draws, width: float = 1.0) -> Any:
    """The log density of the stated priors, made `width` times as wide, for flat draws."""
    terms = [p.widened(width).log_density(draws[name]) for u in unknowns for name, p in u.priors().items()]
    return sum(term.reshape(len(term), -1).sum(axis=1) for term in terms)
