"""A parameter: an intercept and a sum of effects, added on the scale of its link.

    link(value) = link(intercept) + group effect + Σ slope × (covariate − centre)

Every kind of effect answers the same questions, so code that uses a parameter need not ask which it has.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd

from cosinfer.base.arrays import Draws, Floats, Ints
from cosinfer.posterior.links import NO_LIMIT, Link, cut_normal, uncut_normal
from cosinfer.posterior.priors import Prior

Design: TypeAlias = dict[str, Floats | Ints]  # what the effects read of each condition

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


@dataclass(frozen=True)
class Variable:
    """One named array of a posterior, as it is shown."""

    name: str
    kind: str  # "parameter", "noise", "group" or "derived"
    unit: str = "1"
    about: str = ""
    prior: Prior | None = None  # if it has one of its own
    labels: tuple[str, ...] = ()  # of its elements, unless it is one number
    dimension: str = ""


class Source(Protocol):
    """Where the random variables of the prior come from: NumPy's generator, or NumPyro's sites."""

    xp: ModuleType

    def sample(self, name: str, prior: Prior, shape: tuple[int, ...]) -> Floats: ...
    def follows(self, name: str, value: Floats) -> Floats: ...

    def standard(self, name: str, size: int, centre: Floats, spread: Floats) -> Floats:
        """Standard normal numbers for groups that will be normal with this `centre` and `spread`."""


@dataclass(frozen=True)
class Formula:
    """How one draw gives a parameter under each condition. It holds no priors, so programs can share it."""

    level: str  # the variable that holds the intercept, or that plus the group's effect
    grouped: bool = False
    slopes: tuple[str, ...] = ()
    link: Link | None = None

    def value(self, draw: Draws, design: Design, xp: ModuleType) -> Floats:
        level = draw[self.level][design["group"]] if self.grouped else draw[self.level]  # type: ignore[index]
        return self.shifted(level, draw, design, xp)

    def shifted(self, level: Floats, draw: Draws, design: Design, xp: ModuleType) -> Floats:
        """The value of the intercept or of the groups, moved by the slopes."""
        if self.link is None:
            return level
        shift = sum(draw[name] * design[name] for name in self.slopes)
        return self.link.from_line(self.link.to_line(level, xp) + shift, xp)


@dataclass(frozen=True)
class Groups:
    """Each group's effect is normal, with an inferred `spread`. The intercept is the population's median."""

    labels: tuple[str, ...]
    spread: Prior
    floors: tuple[float, ...] = ()  # the least that the parameter can be in each group
    kind: Literal["groups"] = "groups"

    @property
    def column(self) -> str:
        return "group"

    def widened(self, factor: float) -> "Groups":
        return replace(self, spread=self.spread.widened(factor))

    def variables(self, of: "Parameter") -> list[Variable]:
        unit = of.unit if of.link.name == "identity" else "1"
        return [
            Variable(f"{of.name}_mean", of.kind, of.unit, "mean of the population"),
            Variable(
                f"{of.name}_spread", of.kind, unit, f"sd of its {of.link.scale} between groups", self.spread
            ),
            Variable(f"{of.name}_new", of.kind, of.unit, "prediction for a new group"),
            Variable(of.name, "group", of.unit, labels=self.labels, dimension="group"),
        ]

    def limits(self, of: "Parameter", fitted: bool) -> Floats | None:
        """The lowest and the highest of the fitted groups, or of a new one, on the link's scale.

        None where the link keeps to them by itself. Otherwise the normal is cut to them.
        """
        if of.bounds == (of.link.low, of.link.high) and not (fitted and self.floors):
            return None
        ends = np.broadcast_arrays(self.floors if fitted and self.floors else of.bounds[0], of.bounds[1])
        with np.errstate(divide="ignore"):
            return np.asarray(np.clip(of.link.to_line(np.array(ends, float)), -NO_LIMIT, NO_LIMIT))

    def at(
        self, of: "Parameter", draws: Draws, standard: Floats, fitted: bool = False, xp: ModuleType = np
    ) -> Floats:
        """The parameter in groups that lie `standard` sds from the median; groups last."""
        centre = xp.asarray(of.link.to_line(draws[of.intercept], xp))[..., None]
        spread = xp.asarray(draws[f"{of.name}_spread"])[..., None]
        if (limits := self.limits(of, fitted)) is not None:
            standard = cut_normal(standard, (limits[0] - centre) / spread, (limits[1] - centre) / spread, xp)
        value: Floats = of.link.from_line(centre + spread * standard, xp)
        return value

    def standard(self, of: "Parameter", draws: Draws) -> Floats:
        """How many sds the fitted groups lie from the median: the inverse of `at`."""
        centre, spread = (
            of.link.to_line(draws[of.intercept])[..., None],
            draws[f"{of.name}_spread"][..., None],
        )
        standard = (of.link.to_line(draws[of.name]) - centre) / spread
        if (limits := self.limits(of, fitted=True)) is None:
            return standard
        return uncut_normal(standard, (limits[0] - centre) / spread, (limits[1] - centre) / spread)

    def sample(self, of: "Parameter", draws: Draws, source: Source) -> Draws:
        name, centre = f"{of.name}_spread", of.link.to_line(draws[of.intercept], source.xp)
        own = {name: source.sample(name, self.spread, ())}
        standard = source.standard(f"{of.name}_standard", len(self.labels), centre, own[name])
        return own | {of.name: source.follows(of.name, self.at(of, draws | own, standard, True, source.xp))}

    def implied(self, of: "Parameter", draws: Draws, rng: np.random.Generator) -> Draws:
        new = rng.standard_normal((*draws[of.intercept].shape, 1))
        return {
            f"{of.name}_mean": self.at(of, draws, np.asarray(_NODES, float)) @ _WEIGHTS / _WEIGHTS.sum(),
            f"{of.name}_new": self.at(of, draws, new)[..., 0],
        }

    def extend(self, of: "Parameter", formula: Formula) -> Formula:
        return replace(formula, level=of.name, grouped=True)

    def design(self, of: "Parameter", conditions: pd.DataFrame) -> Design:
        return {"group": pd.Index(self.labels).get_indexer(conditions["group"])}

    def apply(
        self, of: "Parameter", value: Floats, draws: Draws, soils: pd.DataFrame, rng: np.random.Generator
    ) -> Floats:
        """A label that was not fitted is a new group. As the first effect, it has the median for `value`."""
        index, labels = pd.factorize(soils["group"])
        values = self.at(of, draws, rng.standard_normal((len(value), len(labels))))
        position = pd.Index(self.labels).get_indexer(labels)
        in_groups: Floats = np.where(position < 0, values, draws[of.name][:, position])[:, index]
        return in_groups


@dataclass(frozen=True)
class Slope:
    """The change on the link's scale for one unit of a column. The intercept is the value at its `centre`."""

    column: str
    prior: Prior
    centre: float
    kind: Literal["slope"] = "slope"

    def _name(self, of: "Parameter") -> str:
        return f"{of.name}_slope[{self.column}]"

    def widened(self, factor: float) -> "Slope":
        return replace(self, prior=self.prior.widened(factor))

    def variables(self, of: "Parameter") -> list[Variable]:
        about = f"change of its {of.link.scale} for one unit of {self.column}"
        return [Variable(self._name(of), of.kind, "1", about, self.prior)]

    def sample(self, of: "Parameter", draws: Draws, source: Source) -> Draws:
        return {self._name(of): source.sample(self._name(of), self.prior, ())}

    def implied(self, of: "Parameter", draws: Draws, rng: np.random.Generator) -> Draws:
        return {}

    def extend(self, of: "Parameter", formula: Formula) -> Formula:
        return replace(formula, slopes=(*formula.slopes, self._name(of)), link=of.link)

    def design(self, of: "Parameter", conditions: pd.DataFrame) -> Design:
        return {self._name(of): conditions[self.column].to_numpy(float) - self.centre}

    def apply(
        self, of: "Parameter", value: Floats, draws: Draws, soils: pd.DataFrame, rng: np.random.Generator
    ) -> Floats:
        shift = draws[self._name(of)][:, None] * self.design(of, soils)[self._name(of)]
        return of.link.from_line(of.link.to_line(value) + shift)


@dataclass(frozen=True, kw_only=True)
class Parameter:
    """An inferred input of the model, of a set-up or of the noise."""

    name: str
    prior: Prior  # of the intercept
    bounds: tuple[float, float] = (0.0, np.inf)
    link: Link = field(default_factory=Link)
    effects: tuple[Groups | Slope, ...] = ()  # any groups come first
    series: tuple[str, ...] = ()  # labels that each have an intercept of their own, with no pooling
    series_dimension: str = ""
    unit: str = "1"
    about: str = ""
    kind: Literal["parameter", "noise"] = "parameter"
    role: Literal["uptake", "production"] | None = None
    published: tuple[float, ...] = ()

    @property
    def groups(self) -> Groups | None:
        return next((effect for effect in self.effects if isinstance(effect, Groups)), None)

    @property
    def intercept(self) -> str:
        """The variable that holds its value in a typical soil."""
        return f"{self.name}_median" if self.groups else self.name

    def variables(self) -> list[Variable]:
        """In the order to show them."""
        about = f"{self.about}: median of the population" if self.groups else self.about
        first = Variable(
            self.intercept, self.kind, self.unit, about, self.prior, self.series, self.series_dimension
        )
        return [first, *(variable for effect in self.effects for variable in effect.variables(self))]

    def priors(self) -> dict[str, Prior]:
        """The variables that have a prior of their own."""
        return {variable.name: variable.prior for variable in self.variables() if variable.prior}

    def widened(self, factor: float) -> "Parameter":
        effects = tuple(effect.widened(factor) for effect in self.effects)
        return replace(self, prior=self.prior.widened(factor), effects=effects)

    def sample(self, source: Source) -> Draws:
        """Its variables under the prior."""
        shape = (len(self.series),) if self.series else ()
        draws = {self.intercept: source.sample(self.intercept, self.prior, shape)}
        for effect in self.effects:
            draws |= effect.sample(self, draws, source)
        return draws

    def implied(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """Its variables that the sampler does not draw, because they follow from those that it does."""
        return {name: v for effect in self.effects for name, v in effect.implied(self, draws, rng).items()}

    def formula(self) -> Formula:
        formula = Formula(self.intercept)
        for effect in self.effects:
            formula = effect.extend(self, formula)
        return formula

    def design(self, conditions: pd.DataFrame) -> Design:
        return {name: v for effect in self.effects for name, v in effect.design(self, conditions).items()}

    def in_soils(self, draws: Draws, soils: pd.DataFrame, rng: np.random.Generator) -> Floats:
        """From flat draws, its value (draws, soils) in soils that have each effect's column.

        Without effects all soils are alike, and the result is (draws,).
        """
        value = draws[self.intercept][:, None] if self.effects else draws[self.intercept]
        for effect in self.effects:
            value = effect.apply(self, value, draws, soils, rng)
        return value

    def in_group(self, draws: Draws, label: str, rng: np.random.Generator) -> Floats:
        """Its value (draws,) in one group, which is new unless the label was fitted."""
        return self.in_soils(draws, pd.DataFrame({"group": [label]}), rng).reshape(-1)


@dataclass
class _Generated:
    """`n` independent draws of every variable."""

    rng: np.random.Generator
    n: int
    xp: ModuleType = np

    def sample(self, name: str, prior: Prior, shape: tuple[int, ...]) -> Floats:
        return prior.quantile(self.rng.random((self.n, *shape)))

    def standard(self, name: str, size: int, centre: Floats, spread: Floats) -> Floats:
        return self.rng.standard_normal((self.n, size))

    def follows(self, name: str, value: Floats) -> Floats:
        return value


def draw_prior(parameters: Iterable[Parameter], rng: np.random.Generator, n: int) -> Draws:
    return {name: v for parameter in parameters for name, v in parameter.sample(_Generated(rng, n)).items()}


def covariates_of(parameters: Iterable[Parameter]) -> list[str]:
    """The columns that their effects read."""
    return list(dict.fromkeys(effect.column for parameter in parameters for effect in parameter.effects))


def priors_of(parameters: Iterable[Parameter]) -> dict[str, Prior]:
    return {name: prior for parameter in parameters for name, prior in parameter.priors().items()}


def log_prior(parameters: Iterable[Parameter], draws: Mapping[str, Floats], width: float = 1.0) -> Floats:
    """The log density of the stated priors, made `width` times as wide, for flat draws."""
    terms = [prior.widened(width).log_density(draws[name]) for name, prior in priors_of(parameters).items()]
    return np.asarray(sum(term.reshape(len(term), -1).sum(axis=1) for term in terms))
