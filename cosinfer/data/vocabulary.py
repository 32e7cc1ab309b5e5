"""The columns that we know, and which of them a header means."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TypedDict, cast

from cosinfer.base.tomlfile import read_toml
from cosinfer.data import units
from cosinfer.forward.definition import registered, sensor

WATER = "water content"  # by volume or by mass: only the user can say


@dataclass(frozen=True)
class Column:
    unit: str = ""
    kind: str = "number"
    bare: str | None = None
    bounds: tuple[float, float] = (-math.inf, math.inf)
    alternatives: tuple[str, ...] = ()
    difference: bool = False


@dataclass(frozen=True)
class Meaning:
    """What a header was taken for."""

    name: str
    unit: str | None = None
    gas: str | None = None


# A column in columns.toml. `or` cannot be written as an attribute.
_Entry = TypedDict(
    "_Entry",
    {
        "unit": str,
        "kind": str,
        "bare": str,
        "bounds": list[float],
        "difference": bool,
        "or": list[str],
        "names": list[str],
        "exact": bool,
    },
    total=False,
)


class Words(TypedDict):
    """The content of columns.toml."""

    filler: list[str]
    water: list[str]
    flags: list[str]
    missing_words: list[str]
    missing_numbers: list[int]
    gases: dict[str, str]
    columns: dict[str, _Entry]


@cache
def words() -> Words:
    # tomllib's tables are untyped. The file is ours, so it is not checked on every start.
    return cast(Words, read_toml(Path(__file__).with_name("columns.toml")))


@cache
def _shipped() -> dict[str, Column]:
    return {
        name: Column(
            unit=entry.get("unit", Column.unit),
            kind=entry.get("kind", Column.kind),
            bare=entry.get("bare", Column.bare),
            bounds=(entry["bounds"][0], entry["bounds"][1]) if "bounds" in entry else Column.bounds,
            alternatives=tuple(entry.get("or", ())),
            difference=entry.get("difference", Column.difference),
        )
        for name, entry in words()["columns"].items()
    }


_of_setups: dict[str, Column] = {}


def add_columns(new: Mapping[str, Column]) -> None:
    """Make a set-up's own columns known."""
    _of_setups.update(new)


def columns() -> dict[str, Column]:
    """Every column, with those of the set-ups and the drivers of the models that users have registered."""
    added = _of_setups | {
        name: Column(item.unit, bare="1" if item.unit == "1" else None, bounds=item.bounds)
        for model in registered()
        for name, item in model.drivers.items()
    }
    return _shipped() | {name: item for name, item in added.items() if name not in _shipped()}


def column(name: str) -> Column | None:
    found = sensor(name)
    return columns().get(found[0] if found else name)


def heading(name: str, unit: str | None = None) -> str:
    """`name [unit]`, as our own files write it."""
    unit = unit or (known.unit if (known := column(name)) else "")
    return f"{name} [{unit}]" if unit else name


def split_unit(header: str) -> tuple[str, str | None]:
    """A header's name and the unit in its last brackets, or after a comma or a spaced slash.

    >>> split_unit("flux (pmol/(m2 s))")
    ('flux', 'pmol/(m2 s)')
    """
    header = header.strip()
    if header[-1:] in ("]", ")"):
        depth = 0
        for position in range(len(header) - 1, 0, -1):
            depth += (header[position] in "])") - (header[position] in "[(")
            if depth == 0:
                return header[:position].strip(), header[position + 1 : -1].strip()
    if match := re.fullmatch(r"(.+?)(?:, | / | in (?=\S))(.+)|(.+?) ?(%|°.)", header[:200]):
        return (match[1] or match[3]).strip(), (match[2] or match[4]).strip()
    return header, None


def tokens(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text[:200]).casefold())


def _key(terms: list[str]) -> str:
    return "".join(word for word in terms if word not in words()["filler"])


@cache
def _synonyms() -> dict[str, Meaning]:
    table = {_key(tokens(name)): Meaning(WATER) for name in words()["water"]}
    for name, entry in words()["columns"].items():
        for text in [] if entry.get("exact") else [name, *entry.get("names", ())]:
            for word, gas in words()["gases"].items() if "{gas}" in text else [("", None)]:
                table[_key(tokens(text.replace("{gas}", word)))] = Meaning(name, gas=gas)
    return table


def _by_name(text: str) -> Meaning | None:
    terms = tokens(text)
    exact = "_".join(terms)
    if exact in words()["columns"] or text in columns():
        return Meaning(text if text in columns() else exact)
    if " ".join(terms) in words()["water"]:
        return Meaning(WATER)
    if terms[-1:] in (["1"], ["2"], ["3"], ["4"]) and len(terms) > 1:  # one of several sensors
        return _by_name(" ".join(terms[:-1]))
    found = _synonyms().get(_key(terms))
    if found is None and (numbered := re.fullmatch(r"(.{3,}?)[1-4]", _key(terms))):
        found = _synonyms().get(numbered[1])
    return found


def meaning(header: str, unit: str | None = None) -> Meaning | None:
    """The column that `header` names, if any. `unit` comes from a row of units."""
    text, header_unit = split_unit(header)
    if header_unit and re.fullmatch(r"[1-9]" if unit else r"[2-9]", header_unit):  # a logger's Tsoil(2)
        header_unit = None
    at_depth = r"(?i)(?:\bat\b|@)?[ _(]*(\d+(?:\.\d+)?) ?cm(?![a-z\d])"
    if header_unit and re.fullmatch(at_depth, header_unit):
        text, header_unit = f"{text} {header_unit}", None
    unit = header_unit or unit or None
    depth = re.search(at_depth, text[:200])
    name = text.replace(depth[0], " ") if depth else text
    found = _by_name(name)
    if found is None and unit is None and (suffix := re.fullmatch(r"(.+)[ _.]([^ _.]+)", name.strip()[:200])):
        found, unit = _by_name(suffix[1]), suffix[2]  # depth_cm
        if found is None or not any(units.converts(unit, target) for target in _targets(found.name)):
            return None
    if found is None:
        return None
    found = settle(replace(found, unit=unit))
    if depth and found.name in ("temperature", "moisture", "porosity"):
        return replace(found, name=f"{found.name}_{float(depth[1]):g}cm")
    return None if depth and found.name != WATER else found


def _targets(name: str) -> list[str]:
    known = columns().get(name, Column("1"))
    return [unit for unit in (known.unit, *(columns()[other].unit for other in known.alternatives)) if unit]


def settle(found: Meaning) -> Meaning:
    """Let the unit choose among the columns that one name may mean."""
    if not found.unit:
        return found
    if found.name in (WATER, "moisture"):
        if "wfps" in found.unit.lower():
            return replace(found, name="wfps")
        basis = units.water_basis(found.unit)
        return replace(
            found, name={"volume": "moisture", "mass": "gravimetric_moisture", None: found.name}[basis]
        )
    known = column(found.name) or Column()
    for other in known.alternatives if found.unit not in (known.unit, "TS") else ():
        if units.converts(found.unit, columns()[other].unit):
            return replace(found, name=other)
    return found
