"""A table as `fit` would read it, with what can be said against it before any model is chosen."""

from typing import Any

import numpy as np

from cosinfer.base.errors import InputError, count, listing
from cosinfer.data.table import Table
from cosinfer.forward.definition import definition, sensors
from cosinfer.forward.recipe import SETUPS
from cosinfer.physics.sample import route
from cosinfer.posterior.screening import sign_warning, wet_rows
from cosinfer.posterior.settings import Settings, settings_from
from cosinfer.posterior.specification import fixed_values, known_names, read_table


def inspect_table(data: Any, given: dict[str, Any]) -> Table:
    settings = settings_from(given, Settings)
    if (data := data or settings.data) is None:
        raise InputError("Name a file or a data set to inspect.")
    model = definition(settings.model)
    table = read_table(data, settings, fixed_values(settings.set, model, known_names(model)))
    frame, warnings = table._given, table.account["warnings"]
    numbers = {
        name: values.to_numpy() for name, values in frame.select_dtypes("number").items()
    } | table._constants
    if not frame.columns.size:
        raise InputError(
            f"{table.account['source']}: none of its columns is known "
            f"({listing(table.account['ignored'])}). Map them: --column 'NAME=HEADER [unit]'."
        )
    formulas = tuple(formula for name in ("porosity", "moisture") for formula in route(name, numbers) or ())
    if (wet := wet_rows(numbers, formulas, len(frame))[0]).any():
        warnings.append(
            f"{count(wet.sum())} with moisture above porosity (rows {listing(frame.index[wet], 5)}). A "
            "fit needs --wet-rows drop or saturate."
        )
    for quantity in ("temperature", "moisture"):
        if len(profile := sensors(quantity, frame.columns)) > 1:
            warnings.append(
                f"{quantity} is given at {len(profile)} depths. cossm takes the profile; other models "
                f"need --column '{quantity}=HEADER'."
            )
    for observed in {"flux", "flux_per_mass", "deposition_velocity"} & set(frame):
        warnings += sign_warning(frame.dropna(subset=observed), observed)
    if not {own for own, _, _ in SETUPS.values() if own != "mixing_ratio" or "elapsed" in frame} & set(frame):
        table.account["notes"].append(
            "No column holds an observation, so the table can serve as drivers only."
        )
    if gaps := int(np.sum(frame.isna().any(axis=1))):
        table.account["notes"].append(
            f"A fit leaves out those of the {count(gaps)} with gaps that lack something it needs."
        )
    return table
