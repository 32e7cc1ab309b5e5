"""Where a budget's parameters come from: fits, comparisons, fixed values or priors."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cosinfer.base.errors import InputError, choose, listing
from cosinfer.budgets.settings import BudgetSettings
from cosinfer.data.table import constant
from cosinfer.observation.inputs import Needs
from cosinfer.posterior.parameters import Draws
from cosinfer.posterior.specification import fixed_values, known_names
from cosinfer.results.fit import Posterior
from cosinfer.results.loading import as_posterior
from cosinfer.workflows.prediction.draws import Carried, by_group, carry, from_priors

GROUP_CHOICES = {
    "new": "In each draw the whole domain is one new soil from the fitted population, so variation between "
    "groups does not average away.",
    "cells": "Each cell is its own new soil from the fitted population, so variation between groups largely "
    "averages away.",
    "median": "The whole domain is the population's median soil, so variation between groups is left out.",
}


@dataclass
class Component:
    """One model's share of the draws, over the cells of some classes."""

    carried: Carried
    source: int
    positions: Any  # which of the budget's draws it makes
    classes: list[str]
    elsewhere: bool  # whether it also takes the cells of classes that have no fit of their own
    needs: Needs = field(init=False)
    constants: dict[str, float] = field(init=False)
    inferred: list[str] = field(init=False)

    def draws(self, choice: str, seed: int, labels: list[str] | None = None) -> Draws:
        """Draws of what it reads: (draws,), or (draws, labels) for a pooled one under `labels`."""
        carried, draws = self.carried, {}
        for number, name in enumerate(self.inferred):
            unknown, rng = (
                carried.unknowns[name],
                np.random.default_rng([seed, self.source, int(self.positions[0]), number]),
            )
            if unknown.spread and labels:
                draws[name] = by_group(unknown, carried.draws, labels, rng)
            elif unknown.spread and choice != "median":
                draws[name] = by_group(
                    unknown, carried.draws, [choice if choice not in GROUP_CHOICES else ""], rng
                )[:, 0]
            else:
                draws[name] = carried.draws[unknown.typical]
        return draws


def posteriors(parameters: Any, settings: BudgetSettings) -> dict[str | None, Posterior]:
    """The fits by class; under None, the one for all other cells."""
    named: dict[Any, Any] = (
        parameters if isinstance(parameters, dict) else {} if parameters is None else {None: parameters}
    )
    for text in settings.fit if parameters is None else ():
        label, _, folder = ("", "", text) if Path(text).exists() else text.rpartition("=")
        if (label or None) in named:
            raise InputError(
                "--fit is given twice for the same cells. Write --fit CLASS=FOLDER for each, with "
                "--classes VARIABLE."
            )
        named[label or None] = folder
    if set(named) - {None} and not settings.classes:
        raise InputError(
            "Fits are mapped to classes, so name the variable that holds the classes: --classes biome."
        )
    if named and (own := [key for key in ("tortuosity", "prior") if getattr(settings, key)]):
        raise InputError(
            f"The fit settles the model and its parameters. Leave out --{own[0]}; --driver-sd makes a "
            "driver uncertain."
        )
    loaded = {source: as_posterior(source) for source in set(named.values())}
    return {None if label is None else str(label): loaded[source] for label, source in named.items()}


def components(
    fits: dict[str | None, Posterior], settings: BudgetSettings, names: Collection[str]
) -> tuple[list[Component], dict[str, float]]:
    """The components, and the constants that the user states on top of them."""
    rng, found = np.random.default_rng([settings.seed, 0]), []
    if not fits:
        carried = from_priors(settings, names, settings.draws, rng)
        return [Component(carried, 0, np.arange(settings.draws), [], True)], dict(carried.constants)
    for number, fit in enumerate({id(fit): fit for fit in fits.values()}.values()):
        # Classes that share a fit share its draws. Different fits are independent.
        order, used = rng.permutation(settings.draws), 0
        classes = [label for label, own in fits.items() if own is fit]
        for carried in carry(fit._mixture(), settings.draws, settings.like):
            found.append(
                Component(
                    carried,
                    number,
                    order[used : used + carried.n],
                    [c for c in classes if c is not None],
                    None in classes,
                )
            )
            used += carried.n
    first = found[0].carried
    if len({(own.carried.gas, own.carried.model.surface) for own in found}) > 1:
        raise InputError(
            "The fits are of different gases or surfaces, so they cannot be added. Make a budget of each."
        )
    if own := [name for name in settings.set if name in first.model.options] or (
        "model" in settings.model_fields_set and settings.model != first.model.model and ["model"]
    ):
        raise InputError(f"The fit settles the model and its options. Leave out {listing(own)}.")
    groups = [
        label
        for own in found
        for unknown in own.carried.unknowns.values()
        if unknown.spread
        for label in unknown.labels
    ]
    choose("choice of --groups", settings.groups, [*GROUP_CHOICES, *groups])
    return found, fixed_values(settings.set, first.model, known_names(first.model))


def driver_errors(
    settings: BudgetSettings, found: list[Component]
) -> dict[str, tuple[bool, Any, tuple[float, float]]]:
    """For each uncertain driver: whether its error is relative, that error in each draw, and its bounds."""
    errors = {}
    known = known_names(found[0].carried.model)
    read = [
        name for own in found for name in (*own.needs.used, *own.needs.defaults) if name not in own.inferred
    ]
    for number, (name, text) in enumerate(settings.driver_sd.items()):
        item = known.get(
            choose("driver of --driver-sd", name, read),
            known["temperature" if name.startswith("temp") else "moisture"],
        )
        relative = text.strip().endswith("%")
        if relative and item.bounds[0] < 0:
            raise InputError(
                f"--driver-sd {name}={text}: a percentage of {name} means nothing. Give the sd in "
                f"{item.unit}."
            )
        sd = constant(name, text.strip().rstrip("%").split(" ")[0], "1", (0, 1e9)) / (100 if relative else 1)
        if " " in text.strip(" %"):
            raise InputError(
                f"--driver-sd {name}={text}: give a bare number in {item.unit}, or a percentage such as 10%."
            )
        errors[name] = (
            relative,
            sd * np.random.default_rng([settings.seed, 1, number]).standard_normal(settings.draws),
            item.bounds,
        )
    return errors
