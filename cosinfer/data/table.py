"""A file or a data frame as one table with our names and units, and an account of how."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from cosinfer.base.errors import InputError, count
from cosinfer.data import catalog, plausible, units
from cosinfer.data.account import Account, describe_columns, format_account
from cosinfer.data.cells import NumberReader, as_text, labels
from cosinfer.data.files import from_frame, open_sheet
from cosinfer.data.filters import Condition, parse_filter
from cosinfer.data.options import ReadOptions
from cosinfer.data.roles import Role, assign
from cosinfer.data.sheet import Sheet
from cosinfer.data.times import Year, read_times
from cosinfer.data.vocabulary import Column, column, heading, split_unit, tokens, words
from cosinfer.physics.sample import derive, route

# A path, a data set's name or a data frame.
Source: TypeAlias = str | Path | pd.DataFrame

_SIGNED = "flux", "flux_per_mass"
_FIRST = "time", "temperature", "moisture", "porosity", "depth", "mixing_ratio", "flux"


@dataclass
class Table:
    """A table as it was understood. Print it to read its account.

    Attributes:
        account: Where each column came from, and all that was assumed or left out.
    """

    account: Account
    _given: pd.DataFrame  # the file's own columns in our names and units, by the file's row numbers
    _constants: dict[str, float] = field(default_factory=dict)
    _options: ReadOptions = field(default_factory=ReadOptions)
    _origin: Source | None = None
    _sheet: Sheet | None = None

    @property
    def frame(self) -> pd.DataFrame:
        """Columns as `name [unit]`, with moisture, porosity and depth wherever they follow."""
        frame = with_derived(self._given.assign(**self._constants))
        order = sorted(frame, key=lambda name: (_FIRST.index(name) if name in _FIRST else len(_FIRST), name))
        return frame[order].rename(columns=heading).reset_index(drop=True)

    def _label(self, name: str) -> pd.Series:
        """A column of labels, by our name for it or by its header in the file."""
        position = self._sheet.locate(name) if self._sheet else None
        if name in self._given and (position is None or self._given[name].dtype.kind not in "fM"):
            return labels(self._given[name])
        if self._sheet is None:
            raise InputError(f"The table has no column '{name}'.")
        return labels(self._sheet.cells[self._sheet.find(name)]).loc[self._given.index]

    def __len__(self) -> int:
        return len(self._given)

    def __repr__(self) -> str:
        return format_account(self.account)


def with_derived(frame: pd.DataFrame) -> pd.DataFrame:
    wanted = "porosity", "moisture", "depth"
    formulas = [formula for name in wanted for formula in route(name, frame.columns) or ()]
    derived = derive(dict(frame.items()), formulas)
    return frame.assign(**{name: derived[name] for name in wanted if name in derived})


def constant(name: str, value: object, unit: str, bounds: tuple[float, float]) -> float:
    """A number, or text such as '2 cm' or '2 [cm]', in `unit`."""
    number, _, stated = str(value).strip().replace("%", " %").replace("−", "-").partition(" ")
    try:
        result = float(number)
    except ValueError:
        raise InputError(
            f"{name}={value}: that is not a number. Write it like {name}=0.5 or {name}=3e4."
        ) from None
    if stated.strip():
        try:
            result = units.convert(result, stated.strip(" []"), unit, name)
        except InputError as error:
            raise InputError(f"{name}={value}: {error}") from None
    if not bounds[0] <= result <= bounds[1] or (np.isinf(result) and name != "depth"):
        in_unit = "" if unit == "1" else f" in {unit}"
        raise InputError(
            f"{name}={value} is outside {bounds[0]:g} to {bounds[1]:g}. Give the value{in_unit}."
        )
    return result


def _unit_of(sheet: Sheet, name: str, role: Role, known: Column) -> str:
    header = sheet.headers[role.positions[0]]
    if role.unit:
        return role.unit
    if known.bare is None:
        raise InputError(
            f"{sheet.source}: the column '{header}' has no unit, and a wrong one would still fit. "
            "Write it into the "
            f"header, as '{heading(header, known.unit)}', or say --column '{name}={header} "
            f"[{known.unit}]' with the "
            f"true unit. If it is something else, --ignore '{header}'."
        )
    if known.unit != "1" and name != "porosity":
        sheet.warnings.append(f"{sheet.source}: '{header}' has no unit, and was taken to be in {known.unit}.")
    return known.bare if known.bare != "1" else known.unit


def _numbers(reader: NumberReader, name: str, role: Role, known: Column) -> tuple[pd.Series, pd.Series]:
    """A column as the file has it, and in our unit."""
    sheet, header = reader.sheet, reader.sheet.headers[role.positions[0]]
    raw, percent = reader.read(role.positions[0])
    if percent:
        role.unit = "%"
    if raw.isna().all() and not role.unit:
        return raw, raw
    role.unit = _unit_of(sheet, name, role, known)
    try:
        if known.difference:
            return raw, raw * units.conversion(role.unit, known.unit)[0]
        values = units.convert(raw, role.unit, known.unit, name)
    except InputError as error:
        remedy = (
            f"Give the true unit: --column '{name}={split_unit(header)[0]} [{known.unit}]', or "
            f"--ignore '{header}'."
        )
        if name == "flow":
            remedy = (
                "Litres depend on temperature: for litres a minute at 0, 20 or 25 °C write [slpm], "
                "[slpm20] or [slpm25]."
            )
        elif name in _SIGNED and "g" in role.unit:
            remedy += " A mass needs what it counts, as in 'ng S m-2 s-1'."
        raise InputError(f"{sheet.source}, column '{header}': {error} {remedy}") from None
    if name == "moisture" and "%" in role.unit and split_unit(header)[0].lower() == "moisture":
        sheet.notes.append(
            f"'{header}' was taken to be by volume; map it to gravimetric_moisture if it is by mass."
        )
    return raw, values


def _times(sheet: Sheet, role: Role, options: ReadOptions, year: Year) -> pd.Series:
    first, *others = role.positions
    cells, header = sheet.cells[first], sheet.headers[first]
    for position in others:
        date, clock = (
            as_text(cells).str.replace(r"[ T]00:00:00$", "", regex=True),
            as_text(sheet.cells[position]),
        )
        cells = (date + " " + clock).where(date.ne("") & clock.ne(""), "")
    if cells.dtype.kind != "M":
        cells = as_text(cells, options.missing)

    def refuse(row: int, problem: str) -> InputError:
        form = problem.partition("[")[2].partition("]")[0] or "FORM"
        rest = "".join(f" --column 'time={sheet.headers[position]}'" for position in others)
        example = (
            f", as in --column 'time={split_unit(header)[0]} [{form}]'{rest}"
            if "--timezone" not in problem
            else ""
        )
        return InputError(
            f"{sheet.cell(first, row)} {problem}{example}. If time plays no part, --ignore '{header}'."
        )

    zone = options.timezone or ("UTC" if "utc" in tokens(header) else None)
    return read_times(cells, role.unit, zone, year, sheet.notes, refuse)


def _keep(sheet: Sheet, condition: Condition, cells: pd.Series, excluded: dict[str, int]) -> None:
    passed = condition.holds(cells.loc[sheet.cells.index])
    excluded[f"fail the filter '{condition.text}'"] = int((~passed).sum())
    if not passed.any():
        raise InputError(
            f"{sheet.source}: no row passes the filter '{condition.text}'. A filter names the rows to keep."
        )
    sheet.cells = sheet.cells[passed]


def _convert(
    sheet: Sheet, roles: dict[str, Role], options: ReadOptions, year: Year
) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """The columns in our names and units, and the numeric ones as the file has them."""
    kinds = {name: column(name) or Column(kind="label") for name in roles}
    numeric = [name for name in roles if kinds[name].kind == "number"]
    reader = NumberReader(
        sheet, [roles[name].positions[0] for name in numeric], options.decimal, options.missing
    )
    raw, given = {}, {}
    for name in numeric:
        raw[name], given[name] = _numbers(reader, name, roles[name], kinds[name])
    for name, role in roles.items():
        if kinds[name].kind == "time":
            given[name] = _times(sheet, role, options, given.get("year", year))
        elif kinds[name].kind == "label":
            first, *others = (labels(sheet.cells[position]) for position in role.positions)
            given[name] = first.str.cat(others, sep=" / ") if others else first
    return pd.DataFrame({name: given[name] for name in roles}, index=sheet.cells.index), raw


def load(
    origin: Source,
    options: ReadOptions,
    constants: dict[str, float],
    inferred: Collection[str] = (),
    label_names: Collection[str] = (),
    inherited: dict[str, list[str]] | None = None,
) -> Table:
    """Read `origin`. Columns named in `constants` or `inferred` are not taken from it.

    `inherited` is another table's mapping, which applies where this one has its headers.
    """
    simulated = False
    if isinstance(origin, pd.DataFrame):
        sheet, simulated = from_frame(origin, "The data frame"), bool(origin.attrs.get("simulated"))
    elif isinstance(origin, str | Path):
        path, simulated = catalog.locate(origin)
        sheet = open_sheet(path, options)
        origin = path.resolve() if Path(origin).exists() else origin
    else:
        raise InputError(
            f"Data must be a path, a data set's name or a pandas DataFrame, not {type(origin).__name__}."
        )
    if sheet.cells.empty:
        raise InputError(f"{sheet.source} has a header but no rows of data. Add a row for each measurement.")
    rows_read, excluded = len(sheet.cells), dict[str, int]()
    found = {
        name: texts
        for name, texts in (inherited or {}).items()
        if name not in constants
        and all({sheet.locate(t), sheet.locate(split_unit(t)[0])} != {None} for t in texts)
    }
    options = options.model_copy(update={"column": found | options.column})
    roles = assign(sheet, options, {*constants, *inferred}, label_names)
    conditions = [condition for text in options.filter for condition in parse_filter(text)]
    # Filters on the file's own headers come first, so that they can remove rows that would not parse.
    for condition in conditions:
        if condition.column not in roles:
            _keep(sheet, condition, sheet.cells[sheet.find(condition.column)], excluded)
    given, raw = _convert(sheet, roles, options, constants.get("year"))
    for condition in conditions:
        if condition.column in roles:
            _keep(sheet, condition, given[condition.column], excluded)
    given = given.loc[sheet.cells.index]
    for name, values in raw.items():
        known, role, values = column(name) or Column(), roles[name], values.loc[given.index]
        if name == "mixing_ratio" and "elapsed" in given:  # a reading, which noise can take below zero
            known = replace(known, bounds=(-np.inf, np.inf))
        plausible.check_marks(sheet, role.positions[0], values)
        plausible.check_bounds(sheet, name, role, known, values, given[name])
        if name in _SIGNED:
            plausible.warn_of_outliers(sheet, role.positions[0], values)
            if options.uptake_positive:
                given[name] = -given[name]
                sheet.notes.append(f"The sign of {name} was turned, as uptake is positive in the file.")
    read = {position for role in roles.values() for position in role.positions}
    named = [*label_names, *(condition.column for condition in conditions)]
    labelling = {position for name in named if (position := sheet.locate(name)) is not None}
    used = read | labelling
    ignored = [
        header
        for position, header in enumerate(sheet.headers)
        if header not in ("", "simulated") and position not in used
    ]
    for header in ignored:
        if set(tokens(header)) & set(words()["flags"]) and not conditions:
            sheet.warnings.append(
                f"'{header}' looks like a quality flag, and is not applied. To apply it: --filter "
                f"'{header} == 0'."
            )
    gases = {role.gas for role in roles.values()} - {None}
    if len(gases) > 1:
        raise InputError(
            f"{sheet.source} has columns of different gases ({', '.join(sorted(map(str, gases)))}). "
            "--ignore those of the others."
        )
    account: Account = {
        "source": sheet.source,
        "simulated": simulated or "simulated" in [*sheet.headers, *tokens(f"{sheet.source} {sheet.title}")],
        "gas": gases.pop() if gases else None,
        "rows_read": rows_read,
        "excluded": excluded,
        "columns": describe_columns(sheet, roles, given, constants),
        "ignored": ignored,
        "labels": [sheet.headers[p] for p in sorted(labelling - read)],
        "overridden": sheet.overridden,
        "notes": sheet.notes,
        "warnings": sheet.warnings,
    }
    if excluded:
        sheet.notes.append(f"Filters left {count(len(given))} of {rows_read:,}.")
    return Table(account, given.drop(columns="year", errors="ignore"), constants, options, origin, sheet)


def split_constants(values: Mapping[str, object]) -> dict[str, float]:
    """Those of `values` that name a numeric column, checked and in its unit."""
    known = {name: found for name in values if (found := column(name)) and found.kind == "number"}
    return {name: constant(name, values[name], found.unit, found.bounds) for name, found in known.items()}
