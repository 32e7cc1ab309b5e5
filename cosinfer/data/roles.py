"""Which of a sheet's columns plays which role. Where two readings are possible, the user is asked."""

from collections.abc import Collection
from dataclasses import dataclass

from cosinfer.base.errors import InputError, listing, suggest
from cosinfer.data.cells import as_text
from cosinfer.data.layouts import layout
from cosinfer.data.options import ReadOptions
from cosinfer.data.sheet import Sheet
from cosinfer.data.vocabulary import WATER, Meaning, column, columns, meaning, settle, split_unit
from cosinfer.forward.definition import sensor, sensors

_WATERS = "moisture", "gravimetric_moisture", "wfps"


@dataclass
class Role:
    positions: list[int]
    unit: str | None
    gas: str | None = None
    stated: bool = False  # the user gave the unit in --column, so a suspicion does not overrule it


def _mapped(sheet: Sheet, name: str, texts: list[str], found: dict[int, Meaning]) -> tuple[str, Role]:
    role = Role([], None)
    for text in texts:
        header, unit = (text, None) if sheet.locate(text) is not None else split_unit(text)
        role.positions.append(position := sheet.find(header))
        guess = found.get(position, Meaning(""))
        role.stated |= unit is not None or text.rstrip().endswith("]")
        role.unit = (
            unit
            or role.unit
            or guess.unit
            or split_unit(sheet.headers[position])[1]
            or sheet.units.get(position)
        )
        role.gas = guess.gas
    known = column(name)
    if len(texts) > 1 and known and known.kind == "number":
        raise InputError(f"--column names {len(texts)} headers for {name}: {listing(texts)}. Keep one.")
    return (name if name == "moisture" else settle(Meaning(name, role.unit)).name), role


def _ask_which(sheet: Sheet, name: str, positions: list[int]) -> InputError:
    headers = [sheet.headers[position] for position in positions]
    remedy = "Rename one" if len(set(headers)) == 1 else f"Choose one: --column '{name}={headers[0]}'"
    return InputError(f"{sheet.source}: {listing(repr(h) for h in headers)} could each be {name}. {remedy}.")


def _join_times(sheet: Sheet, roles: dict[str, Role]) -> None:
    """A date and a clock make one time. A day of the year serves where there is no other."""
    date, day = roles.pop("date", None), roles.pop("doy", None)
    clock = roles.get("time")
    text = as_text(sheet.cells[clock.positions[0]].iloc[:50]) if clock else None
    if text is not None and clock and text.str.fullmatch(r"(?i)(\d\d?:\d\d(:[\d.]+)? ?([ap]m)?)?").all():
        if date:
            roles["time"] = Role(date.positions + clock.positions, date.unit)
        else:
            del roles["time"]
            sheet.warnings.append(
                f"{sheet.source}: '{sheet.headers[clock.positions[0]]}' has no date, and is not used."
            )
    elif date:
        roles.setdefault("time", date)
    if day:
        roles.setdefault("time", Role(day.positions, "doy"))


def assign(
    sheet: Sheet, options: ReadOptions, fixed: Collection[str], labels: Collection[str]
) -> dict[str, Role]:
    """The role of each column. `fixed` names come from elsewhere; `labels` may be mapped freely."""
    known = layout(sheet)
    found = {}
    for position, header in enumerate(sheet.headers):
        unit = sheet.units.get(position)
        guess = (
            known.get(header)
            if known and header in known
            else meaning(sheet.aliases.get(position, header), unit)
        )
        if header and guess:
            found[position] = guess
    roles: dict[str, Role] = {}
    for name, texts in options.column.items():
        if column(name) is None and name not in labels and len(texts) == 1:
            raise InputError(f"--column {name}=…: there is no column '{name}'. {suggest(name, columns())}")
        settled_name, role = _mapped(sheet, name, texts, found)
        roles[settled_name] = role
    # A column may be part of a label and still have a role of its own.
    measured = [role for name, role in roles.items() if (kind := column(name)) and kind.kind != "label"]
    taken = {position for role in measured for position in role.positions}
    taken |= {sheet.find(header) for header in options.ignore}
    settled = {*roles, *fixed}
    candidates: dict[str, list[int]] = {}
    for position, guess in found.items():
        quantity = (sensor(guess.name) or [guess.name])[0]
        if quantity == "porosity":
            quantity = guess.name
        replaced = {quantity, guess.name} & settled or (quantity in ("date", "doy") and "time" in settled)
        if quantity in (*_WATERS, WATER):
            replaced = replaced or set(_WATERS) & set(roles)
        if guess.name and position not in taken and not replaced:
            candidates.setdefault(guess.name, []).append(position)
        elif guess.name and position not in taken and {quantity, guess.name} & set(fixed):
            sheet.overridden.append(quantity)
            sheet.warnings.append(
                f"{guess.name} is given as a setting, which overrides '{sheet.headers[position]}'."
            )
    for name in set(roles) & set(fixed):
        raise InputError(f"{name} is both mapped with --column and given as a setting. Keep one of them.")
    if WATER in candidates:
        position = candidates.pop(WATER)[0]
        header, unit = split_unit(sheet.headers[position])[0], found[position].unit or "1"
        if "moisture" not in fixed:
            raise InputError(
                f"{sheet.source}: '{sheet.headers[position]}' may be water by volume or by dry "
                "mass. Say which: "
                f"--column 'moisture={header} [{unit}]' (volumetric) or --column "
                f"'gravimetric_moisture={header} [{unit}]'."
            )
    for quantity in ("temperature", "moisture"):
        profile = [name for _, name in sensors(quantity, candidates)]
        if profile and (quantity in candidates or len(profile) == 1) and not sensors(quantity, roles):
            candidates.setdefault(quantity, []).extend(p for name in profile for p in candidates.pop(name))
    if len(layers := sensors("porosity", candidates)) == 1 and "porosity" not in {*candidates, *settled}:
        candidates["porosity"] = candidates.pop(layers[0][1])
    for name, positions in candidates.items():
        if len(positions) > 1:
            raise _ask_which(sheet, name, positions)
        roles[name] = Role(positions, found[positions[0]].unit, found[positions[0]].gas)
    if "time" not in options.column:
        _join_times(sheet, roles)
    return dict(sorted(roles.items(), key=lambda item: item[1].positions[0]))
