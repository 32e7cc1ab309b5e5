"""A fit's settings and draws, carried over to drivers that it has not seen."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosinfer.base.errors import InputError
from cosinfer.forward.definition import Definition, definition
from cosinfer.inference.fit import Fit, allot
from cosinfer.inference.plan import chosen_options, fixed_values, known_names, lookup, unknown_for
from cosinfer.inference.settings import Settings
from cosinfer.inference.unknowns import NOISE_NAMES, Draws, Unknown
from cosinfer.physics.sample import route


@dataclass
class Carried:
    """One model with draws of its unknowns: from a fit, or from the priors."""

    model: Definition
    options: dict[str, str]
    constants: dict[str, float]  # the fixed parameters and constant drivers
    unknowns: dict[str, Unknown]
    draws: Draws
    n: int
    fit: Fit | None = None

    @property
    def tables(self) -> list[dict[str, Any]]:
        return self.fit._record["tables"] if self.fit else []

    @property
    def gas(self) -> str:
        return self.model.gas_of(self.options)

    @property
    def label(self) -> str:
        return " ".join(filter(None, (self.model.model, self.options.get("tortuosity"))))

    def applied(
        self, columns: Collection[str], stated: dict[str, float]
    ) -> tuple[dict[str, float], list[str]]:
        """The constants and the inferred names that hold beside new `columns`.

        A constant driver yields to a new column, unless it overrode a column in the fit too.
        """
        forced = {name for table in self.tables for name in table["account"]["overridden"]}

        def holds(name: str) -> bool:
            return name not in stated and (
                name in forced or self.fit is None or route(name, {*columns, *stated}) is None
            )

        inferred = [
            name for name, unknown in self.unknowns.items() if unknown.kind == "parameter" and holds(name)
        ]
        return {
            name: value for name, value in self.constants.items() if holds(name) and name not in inferred
        } | stated, inferred

    def fitted_ranges(self) -> dict[str, tuple[float, float]]:
        """The range of each driver over all fitted tables."""
        spans: dict[str, list[float]] = {}
        for table in self.tables:
            for name, span in table["ranges"].items():
                spans.setdefault(name, []).extend(span)
        wanted = {*self.model.drivers, "temperature", "mixing_ratio"} - {
            "porosity",
            "depth",
            "soil_mass",
            "step",
            "hour",
        }
        return {
            name: (min(span), max(span))
            for name, span in spans.items()
            if name.rsplit("_", name.endswith("cm"))[0] in wanted
        }


def carry(mixture: list[tuple[float, Fit]], total: int) -> list[Carried]:
    """`total` draws shared among the fits by their probabilities."""
    carried = []
    for n, (_, fit) in zip(allot([weight for weight, _ in mixture], total), mixture, strict=True):
        record, first = fit._record, fit._record["tables"][0]
        shared = [
            name
            for name in first["constants"]
            if all(t["constants"].get(name) == first["constants"][name] for t in record["tables"])
        ]
        constants = {
            name: first["constants"][name]
            for name in shared
            if name not in (*first["defaults"], *NOISE_NAMES)
        }
        if n:
            carried.append(
                Carried(
                    definition(record["model"]),
                    record["options"],
                    constants,
                    fit._unknowns,
                    fit._draws(n),
                    int(n),
                    fit,
                )
            )
    return carried


def from_priors(settings: Settings, given: Collection[str], total: int, rng: np.random.Generator) -> Carried:
    """The settings' model, with a draw from each of `total` equal slices of every prior."""
    model = definition(settings.model)
    known, options = known_names(model), model.choose_options(chosen_options(settings, model))
    constants, unknowns = fixed_values(settings.set, model, known), {}
    for name in set(settings.prior) & set(constants):
        raise InputError(f"{name} is both fixed and given a prior. Keep one of them.")
    stated = {name: lookup(name, known, model) for name in settings.prior}
    for name, item in (model.inputs(options, {*given, *constants, *stated})[1] | stated).items():
        text = settings.prior.get(name) or (
            item.default is None and item.default_prior(model.gas_of(options))
        )
        if text and name not in constants:
            unknowns[name] = unknown_for(name, item, text)
    draws = {
        name: unknown.prior.quantile((rng.permutation(total) + 0.5) / total)
        for name, unknown in unknowns.items()
    }
    return Carried(model, options, constants, unknowns, draws, total)


def by_group(unknown: Unknown, draws: Draws, labels: list[str], rng: np.random.Generator) -> Any:
    """Draws (draws, labels) of a pooled unknown: a fitted group's own, or a new group's."""
    values = unknown.in_groups(draws, rng.standard_normal((len(draws[unknown.name]), len(labels))))
    for number, label in enumerate(labels):
        if label in unknown.labels:
            values[:, number] = draws[unknown.name][:, unknown.labels.index(label)]
    return values
