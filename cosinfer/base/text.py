"""Numbers with the digits that they have earned, and text that stays text in a spreadsheet."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypedDict, TypeVar

if TYPE_CHECKING:
    import pandas as pd

Cell = TypeVar("Cell")

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


class Quantiles(TypedDict):
    """A median and its 90 % interval. Any record with these keys is one."""

    q05: float
    q50: float
    q95: float


def number(value: float | None, uncertainty: float | None = None) -> str:
    """`value` to the first or second digit of its uncertainty, or to three digits without one.

    >>> number(42584.6, 2301.8), number(1.1975e-10, 3.3e-11), number(1.63012, 0.004)
    ('42,600', '1.20e-10', '1.630')
    """
    if value is None or math.isnan(value):
        return "–"
    if value == 0 or math.isinf(value):
        return f"{value:g}"
    lead = math.floor(math.log10(abs(value)))
    last = lead - 2
    if uncertainty and math.isfinite(uncertainty):
        first = math.floor(math.log10(uncertainty))
        last = max(min(first - 1, lead - 1), min(first, lead - 3), lead - 5)
    if -3 <= lead < 7:
        return f"{round(value, -last):,.{max(-last, 0)}f}"
    return f"{value:.{lead - last}e}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def interval(row: Quantiles | Mapping[str, float]) -> str:
    """'median (low to high)' from a mapping with `q05`, `q50` and `q95`."""
    spread = (row["q95"] - row["q05"]) / 3.3
    if spread <= 1e-5 * abs(row["q50"]):
        return f"{number(row['q50'])} (no spread)"
    return f"{number(row['q50'], spread)} ({number(row['q05'], spread)} to {number(row['q95'], spread)})"


def inert(cell: Cell) -> Cell | str:
    """A cell that starts no formula: such text gets the leading apostrophe that spreadsheets use."""
    if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return "'" + cell
    return cell


def as_typed(cell: Cell) -> Cell | str:
    """Undo `inert`, so that our own CSV files read back with the labels that went in."""
    return cell[1:] if isinstance(cell, str) and cell[:1] == "'" and _FORMULA.match(cell[1:]) else cell


def to_csv(frame: pd.DataFrame) -> str:
    """A data frame as CSV at full precision, with ISO times and no live formula."""
    safe = frame.copy()
    for name in safe.columns:
        if safe[name].dtype.kind == "M":
            safe[name] = safe[name].map(lambda time: time.isoformat(), na_action="ignore")
        elif safe[name].dtype.kind not in "fiub":
            safe[name] = safe[name].map(inert)
    text: str = safe.rename(columns=inert).to_csv(index=False, lineterminator="\n")
    return text
