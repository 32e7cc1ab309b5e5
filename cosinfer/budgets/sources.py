"""Where a budget's parameters come from: fits, comparisons, fixed values or priors."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cosinfer.base.arrays import Draws
from cosinfer.base.errors import InputError, choose, listing
from cosinfer.base.paths import ClassFolder
from cosinfer.budgets.settings import BudgetSettings
from cosinfer.data.table import constant
from cosinfer.observation.inputs import Inputs
from cosinfer.posterior.names import fixed_values, known_names
from cosinfer.results.comparison import Comparison
from cosinfer.results.fit import Fit
from cosinfer.results.loading import Fitted, as_posterior
from cosinfer.workflows.prediction.draws import ModelDraws, from_fits, from_priors, require_group

Parameters: TypeAlias = Fitted | Mapping[str, Fitted] | Mapping[str | None, Fitted] | None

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

    model: ModelDraws
    source: int
    positions: Any  # which of the budget's draws it makes
    classes: list[str]
    elsewhere: bool  # whether it also takes the cells of classes that have no fit of their own
    inputs: Inputs = field(init=False)
    constants: dict[str, float] = field(init=False)
    inferred: list[str] = field(init=False)

    def draws(self, choice: str, seed: int, labels: list[str] | None = None) -> Draws:
        """Draws of what it reads: (draws,), or (draws, labels) for one that differs between `labels`."""
        draws, found = self.model.draws, {}
        for number, name in enumerate(self.inferred):
            parameter = self.model.parameters[name]
            rng = np.random.default_rng([seed, self.source, int(self.positions[0]), number])
            if labels:
                found[name] = parameter.in_soils(draws, pd.DataFrame({"group": labels}), rng)
            elif choice == "median":
                found[name] = draws[parameter.intercept]
            else:
                found[name] = parameter.in_group(draws, "" if choice in GROUP_CHOICES else choice, rng)
        return found


def posteriors(parameters: Parameters, settings: BudgetSettings) -> dict[str | None, Fit | Comparison]:
    """The fits by class; under None, the one for all other cells."""
    named: dict[object, Fitted] = {}
    if isinstance(parameters, Mapping):
        named.update(parameters.items())
    elif parameters is not None:
        named[None] = parameters
    for label, folder in map(ClassFolder.parse, settings.fit if parameters is None else ()):
        if label in named:
            raise InputError(
                "--fit is given twice for the same cells. Write --fit CLASS=FOLDER for each, with "
                "--classes VARIABLE."
            )
        named[label] = folder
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
    fits: dict[str | None, Fit | Comparison], settings: BudgetSettings, names: Collection[str]
) -> tuple[list[Component], dict[str, float]]:
    """The components, and the constants that the user states on top of them."""
    rng, found = np.random.default_rng([settings.seed, 0]), []
    if not fits:
        model = from_priors(settings, names, settings.draws, rng)
        return [Component(model, 0, np.arange(settings.draws), [], True)], dict(model.constants)
    for number, fit in enumerate({id(fit): fit for fit in fits.values()}.values()):
        # Classes that share a fit share its draws. Different fits are independent.
        order, used = rng.permutation(settings.draws), 0
        classes = [label for label, own in fits.items() if own is fit]
        for model in from_fits(fit._mixture(), settings.draws, settings.like):
            found.append(
                Component(
                    model,
                    number,
                    order[used : used + model.n],
                    [c for c in classes if c is not None],
                    None in classes,
                )
            )
            used += model.n
    first = found[0].model
    if len({(own.model.gas, own.model.model.surface) for own in found}) > 1:
        raise InputError(
            "The fits are of different gases or surfaces, so they cannot be added. Make a budget of each."
        )
    if own := [name for name in settings.set if name in first.model.options] or (
        "model" in settings.model_fields_set and settings.model != first.model.model and ["model"]
    ):
        raise InputError(f"The fit settles the model and its options. Leave out {listing(own)}.")
    require_group([component.model for component in found], settings.groups, GROUP_CHOICES)
    return found, fixed_values(settings.set, first.model)


def driver_errors(
    settings: BudgetSettings, found: list[Component]
) -> dict[str, tuple[bool, Any, tuple[float, float]]]:
    """For each uncertain driver: whether its error is relative, that error in each draw, and its bounds."""
    errors = {}
    known = known_names(found[0].model.model)
    read = [
        name for own in found for name in (*own.inputs.used, *own.inputs.defaults) if name not in own.inferred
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
