"""`inspect`: a table as `fit` would read it, with what can be said against it before any model is chosen."""

from collections.abc import Mapping

from cosinfer.base.errors import InputError, count, listing
from cosinfer.base.findings import texts
from cosinfer.data.table import Table
from cosinfer.forward.definition import definition, sensors
from cosinfer.observation.setup import all_setups
from cosinfer.physics.sample import route
from cosinfer.posterior.names import fixed_values
from cosinfer.posterior.screening import Wetness
from cosinfer.posterior.settings import settings_from
from cosinfer.posterior.tables import read_table


def inspect_table(data: str | None, given: Mapping[str, object]) -> Table:
    """The table, with further warnings and notes in its account."""
    settings = settings_from(given)
    if (data := data or settings.data) is None:
        raise InputError("Name a file or a data set to inspect.")
    table = read_table(data, settings, fixed_values(settings.set, definition(settings.model)))
    frame, warnings, notes = table._given, table.account["warnings"], table.account["notes"]
    if not frame.columns.size:
        raise InputError(
            f"{table.account['source']}: none of its columns is known "
            f"({listing(table.account['ignored'])}). Map them: --column 'NAME=HEADER [unit]'."
        )
    numbers = {
        name: values.to_numpy() for name, values in frame.select_dtypes("number").items()
    } | table._constants
    formulas = [formula for name in ("porosity", "moisture") for formula in route(name, numbers) or ()]
    if (wet := Wetness.of(numbers, formulas, len(frame)).wet).any():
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
    measured = [setup for setup in all_setups() if setup.has_readings(frame.columns)]
    warnings += texts(
        doubt for setup in measured for doubt in setup.doubts(frame.dropna(subset=setup.observed))
    )
    if not measured:
        notes.append("No column holds an observation, so the table can serve as drivers only.")
    if gaps := int(frame.isna().any(axis=1).sum()):
        notes.append(f"A fit leaves out those of the {count(gaps)} with gaps that lack something it needs.")
    return table
