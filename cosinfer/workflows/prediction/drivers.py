"""A table of new drivers, read and checked for a model that has been fitted. Needs no JAX."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cosinfer.base.errors import InputError, suggest
from cosinfer.base.tomlfile import validate
from cosinfer.data.table import Table, load, split_constants, with_derived
from cosinfer.data.vocabulary import columns, heading
from cosinfer.forward.recipe import SETUPS
from cosinfer.observation.inputs import implied_setup
from cosinfer.posterior.experiment import Part, make_part
from cosinfer.posterior.settings import Settings, TableSettings
from cosinfer.posterior.specification import read_options
from cosinfer.workflows.prediction.draws import Carried

_REUSED = "missing", "decimal", "timezone", "wet_rows"


def with_drivers(table: Table, outputs: pd.DataFrame, reserved: Any = ()) -> pd.DataFrame:
    """The table's drivers and its other columns, then `outputs`, which have their headings."""
    closed = {"elapsed", "volume"} <= {*table._given, *table._constants}
    measured = {observed for setup, (observed, _, _) in SETUPS.items() if closed or setup != "closure"}
    given = table._given.drop(columns=list(measured), errors="ignore")
    frame = with_derived(given.assign(**table._constants)).replace(np.inf, np.nan).rename(columns=heading)
    if sheet := table._sheet:
        unread = {*table.account["ignored"], *table.account["labels"]}
        for position, header in enumerate(sheet.headers):
            if (
                header in unread
                and header not in (*frame, *outputs, *reserved)
                and "_q05" not in header
                and "_q95" not in header
            ):
                frame[header] = sheet.cells[position].loc[frame.index]
    return frame.join(outputs).reset_index(drop=True)


def read_drivers(
    source: Any, fitted: dict[str, Any], given: dict[str, Any], like: str | None = None
) -> tuple[Table, Settings]:
    """New drivers, read as the fit's table was as far as that applies. `fitted` is the fit's settings."""
    given = {key: value for key, value in given.items() if value is not None}
    bare = {key: given.pop(key) for key in list(given) if key not in TableSettings.model_fields} | given.pop(
        "set", {}
    )
    constants = split_constants(bare)
    for name in bare.keys() - constants.keys():
        raise InputError(f"'{name}' is no driver, and the fit settles all else. {suggest(name, columns())}")
    fitted = fitted | next((own for own in fitted.get("table", ()) if like in (None, own["name"])), {})
    settings = validate(Settings, {key: fitted[key] for key in _REUSED if key in fitted} | given, "Settings")
    if isinstance(source, Table):
        table = replace(source, _constants=source._constants | constants)
    else:
        labels = [fitted[key] for key in ("group", "series") if key in fitted]
        table = load(source, read_options(settings), constants, (), labels, fitted.get("column"))
    for key in ("group", "series"):
        header = getattr(settings, key) or fitted.get(key)
        if header and (header in table._given or (table._sheet and table._sheet.locate(header) is not None)):
            settings = settings.model_copy(update={key: header})
    return table, settings


def part_for(
    carried: Carried, table: Table, settings: Settings, setup: str | None = None
) -> tuple[Part, list[str]]:
    """The carried model over a table of drivers, and the inferred names that it reads."""
    constants, inferred = carried.applied(table._given.columns, table._constants)
    names = {*table._given.columns, *constants, *inferred}
    fitted = carried.tables[0]["setup"] if carried.tables else None
    if (
        (implied := setup is None)
        and (setup := implied_setup(carried.model, names)) == "flux"
        and fitted in ("deposition_velocity", "seawater")
    ) or (implied and setup == "flux" and fitted == "flux_per_mass" and names & {"dry_mass", "bulk_density"}):
        setup = fitted
    part = make_part(table, settings, carried.model, carried.options, constants, inferred, False, setup)
    defaults = {
        name: item.default for name, item in part.needs.parameters.items() if item.default is not None
    }
    part.constants = defaults | part.constants
    inferred = [name for name in inferred if name in (*part.needs.parameters, *part.needs.used)]
    for name, item in part.needs.parameters.items():
        if name not in (*part.constants, *inferred) and not item.optional:
            raise InputError(
                f"These drivers need {name}, which the fit did not infer. Leave out their {item.needs}."
            )
    if "depth" in part.needs.defaults and any(
        t["ranges"].get("depth", [np.inf])[0] < 0.5 for t in carried.tables
    ):
        part.warnings.append(
            "The fit was to samples of finite depth, and these drivers have none: the soil is "
            "taken to be deep."
        )
    return part, inferred


def read_for_each(carried: list[Carried], source: Any, given: dict[str, Any]) -> list[tuple[Table, Settings]]:
    """The drivers as each fit read its own table. Fits that read alike share one reading."""
    readings, found = {}, []
    for own in carried:
        fitted = own.fit._record["settings"] if own.fit else {}
        key = repr([fitted.get(name) for name in (*_REUSED, "column", "group", "series", "table")])
        if key not in readings:
            readings[key] = read_drivers(source, fitted, given, own.table)
        found.append(readings[key])
    return found


def parts_for(
    carried: list[Carried], readings: list[tuple[Table, Settings]], setup: str | None = None
) -> list[tuple[Part, list[str]]]:
    """`part_for` each model, all on the same rows."""
    parts = [part_for(own, *reading, setup) for own, reading in zip(carried, readings, strict=True)]
    first = parts[0][0]
    if any(
        not part.frame.index.equals(first.frame.index) or part.observed != first.observed for part, _ in parts
    ):
        raise InputError(
            "The comparison's models cannot all use the same rows of these drivers. Fill the gaps, or "
            "use one fit."
        )
    return parts
