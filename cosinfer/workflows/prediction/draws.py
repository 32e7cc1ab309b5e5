"""A fit's settings and draws, carried over to drivers that it has not seen."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosinfer.base.errors import InputError, choose, listing, suggest
from cosinfer.forward.definition import Definition, common, definition
from cosinfer.physics.sample import route
from cosinfer.posterior.parameters import NOISE_NAMES, Draws, Unknown
from cosinfer.posterior.settings import Settings
from cosinfer.posterior.specification import chosen_options, fixed_values, known_names, lookup, unknown_for
from cosinfer.results.fit import Fit, allot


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
    table: str | None = None  # of a joint fit, whose fixed values and noise are used

    @property
    def tables(self) -> list[dict[str, Any]]:
        """The fitted tables that the new drivers are taken to be like."""
        return [table for table in self.all_tables if self.table in (None, table["name"])]

    @property
    def all_tables(self) -> list[dict[str, Any]]:
        return self.fit._record["tables"] if self.fit else []

    def _disputed(self, names: Collection[str]) -> dict[str, dict[str, str]]:
        """What each table has for those of the model's inputs on which the tables disagree."""
        drivers, parameters = self.model.inputs(self.options, names)
        parameters |= common().closure if "elapsed" in names else {}
        disputed = {}
        for name, item in (drivers | parameters).items():
            found = {}
            for table in self.tables:
                if name in table["unknowns"]:
                    found[table["name"]] = "inferred"
                elif name in table["constants"]:
                    found[table["name"]] = repr(float(table["constants"][name])).removesuffix(".0")
                elif name in common().closure and table["setup"] != "closure":
                    continue
                elif name in drivers or (item.optional and not item.needs):
                    found[table["name"]] = "not set"
            stated = any(name in t["constants"] and name not in t["defaults"] for t in self.tables)
            if stated and len(set(found.values())) > 1:
                disputed[name] = found
        return disputed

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

        disputed = self._disputed({*columns, *stated, *self.constants})
        if cases := [
            f"{name} ({', '.join(f'{table}: {value}' for table, value in found.items())})"
            for name, found in disputed.items()
            if holds(name)
        ]:
            raise InputError(
                f"The fit's tables differ in {listing(cases)}. Name the one that these drivers are like, "
                f"as in --table {self.tables[0]['name']}."
            )
        inferred = [
            name
            for name, unknown in self.unknowns.items()
            if unknown.kind == "parameter" and holds(name) and not (self.table and name in self.constants)
        ]
        return {
            name: value for name, value in self.constants.items() if holds(name) and name not in inferred
        } | stated, inferred

    def fitted_ranges(self) -> dict[str, tuple[float, float]]:
        """The range of each driver over all fitted tables."""
        spans: dict[str, list[float]] = {}
        for table in self.all_tables:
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


def _shared_constants(model: Definition, tables: list[dict[str, Any]]) -> dict[str, float]:
    """The fixed parameters of any of the tables, and the constant drivers that all of them have."""
    parameters, constants = {*model.all_inputs()[1], *common().closure}, {}
    for table in tables:
        for name, value in table["constants"].items():
            alike = name in parameters or all(other["constants"].get(name) == value for other in tables)
            if alike and name not in table["defaults"] and not name.startswith(NOISE_NAMES):
                constants[name] = value
    return constants


def carry(mixture: list[tuple[float, Fit]], total: int, table: str | None = None) -> list[Carried]:
    """`total` draws shared among the fits by their probabilities."""
    carried = []
    for n, (_, fit) in zip(allot([weight for weight, _ in mixture], total), mixture, strict=True):
        model, tables = definition(fit._record["model"]), fit._record["tables"]
        if table is not None:
            if not tables[0]["name"]:
                raise InputError("The fit is to one table, so there is none to choose. Leave out --table.")
            choose("table", table, [own["name"] for own in tables])
        constants = _shared_constants(model, [own for own in tables if table in (None, own["name"])])
        if n:
            options = fit._record["options"]
            carried.append(
                Carried(model, options, constants, fit._unknowns, fit._draws(n), int(n), fit, table)
            )
    return carried


def check_group(carried: list[Carried], label: str, also: Collection[str]) -> None:
    """Refuse a label that no fit has, or that fits have under different columns."""
    fits = [own.fit for own in carried if own.fit]
    columns = {fit._label_column("group") for fit in fits if label in fit._record["groups"]}
    if not columns:
        known = [*(name for fit in fits for name in fit._record["groups"]), *also]
        raise InputError(f"The fit has no group '{label}'. {suggest(label, known)}")
    if len(columns) > 1:
        raise InputError(
            f"'{label}' is a group of both {' and '.join(sorted(columns))}. Give the drivers those columns, "
            "or use one fit."
        )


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
