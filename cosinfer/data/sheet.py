"""A table as the file holds it, and finding it among titles, units and notes."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import pandas as pd

from cosinfer.base.errors import InputError, count, listing, suggest
from cosinfer.data import units
from cosinfer.data.vocabulary import meaning, split_unit, words

MAX_ROWS, MAX_COLUMNS, MAX_BYTES = 10_000_000, 5_000, 4_000_000_000
HEAD = 300  # rows searched for the header
NUMBER = re.compile(r"[+\-−–]?(\d+([.,]\d+)*\.?|[.,]\d+)([eE][+\-−]?\d+)? ?%?")
_SUMMARY = re.compile(r"(?i)(mean|average|total|sum|sd|std|stdev|median):?")


@dataclass
class Sheet:
    """Cells by column position, indexed by the row number that the user sees."""

    source: str
    headers: list[str]
    cells: pd.DataFrame
    units: dict[int, str] = field(default_factory=dict)
    aliases: dict[int, str] = field(default_factory=dict)  # what the file itself says that a column is
    title: str = ""  # the text above the header
    overridden: list[str] = field(default_factory=list)  # roles that a setting took over
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def locate(self, header: str) -> int | None:
        """The position of a header: as written, or else regardless of case, or else of its unit."""
        wanted = header.strip()
        for form in (str.strip, lambda h: h.strip().casefold(), lambda h: split_unit(h)[0].casefold()):
            found = [i for i, text in enumerate(self.headers) if form(text) in (wanted, wanted.casefold())]
            if len(found) > 1:
                raise InputError(
                    f"{self.source}: columns {listing(i + 1 for i in found)} are all called "
                    f"'{wanted}'. Rename one."
                )
            if found:
                return found[0]
        return None

    def find(self, header: str) -> int:
        position = self.locate(header)
        if position is None:
            raise InputError(
                f"{self.source} has no column '{header}'. {suggest(header, filter(None, self.headers))}"
            )
        return position

    def cell(self, position: int, row: int) -> str:
        """Where a cell is and what it holds, to open a message with."""
        value = str(self.cells.at[row, position])[:60]
        return f"{self.source}, column '{self.headers[position]}', row {row}: '{value}'"


def check_size(source: str, rows: int = 0, columns: int = 0, size: int = 0) -> None:
    for value, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (size, MAX_BYTES, "bytes"),
    ):
        if value > limit:
            raise InputError(
                f"{source} has {value:,} {what}, and the limit is {limit:,}. Split or average it first."
            )


def recognised(row: Sequence[str], mapped: Collection[str]) -> int:
    """How many of a row's cells read as headers."""
    texts = [cell for cell in row if cell and not NUMBER.fullmatch(cell)]
    return sum(text.casefold() in mapped or meaning(text) is not None for text in texts)


def _is_data(row: Sequence[str]) -> bool:
    filled = [cell for cell in row if cell]
    numbers = sum(NUMBER.fullmatch(cell) is not None for cell in filled)
    return numbers > 0 and 3 * numbers >= len(filled)


def find_header(rows: Sequence[Sequence[str]], mapped: Collection[str]) -> int:
    """The index of the row that holds the most known headers, or else the most text."""
    if rows[0] and rows[0][0] == "TOA5" and len(rows) > 1:
        return 1
    scores = []
    for index, row in enumerate(rows[:HEAD]):
        if not _is_data(row):
            row = [cell.lstrip("# ") for cell in row]
            scores.append((recognised(row, mapped), sum(map(bool, row)), -index))
    return -max(scores)[2] if scores else 0


def _is_units_row(row: Sequence[str]) -> bool:
    filled = [cell.strip("[]()") for cell in row if cell]
    if any(NUMBER.fullmatch(cell) and cell != "1" for cell in filled):
        return False
    named = [cell for cell in filled if cell != "1" and cell.casefold() not in words()["missing_words"]]
    return bool(named) and 2 * sum(map(units.is_unit, named)) >= len(named)


def from_grid(source: str, grid: pd.DataFrame, mapped: Collection[str]) -> Sheet:
    """Find the table in a grid of trimmed text cells. Every row that is passed over is reported."""
    filled = grid.ne("").sum(axis=1)
    grid, filled = grid[filled > 0], filled[filled > 0]
    if grid.empty:
        raise InputError(f"{source} is empty. It needs a header row and a row for each measurement.")
    head = grid.iloc[:HEAD].to_numpy().tolist()
    at = find_header(head, mapped)
    if _is_data(head[at]):
        raise InputError(
            f"{source} has no header row. Add one that names each column: 'temperature [degC]', …"
        )
    headers = [" ".join(cell.split()) for cell in head[at]]
    headers[0] = headers[0].lstrip("# ")
    sheet, first = Sheet(source, headers, grid), at + 1
    logger = head[0][0] == "TOA5"
    if first < len(head) and (logger or _is_units_row(head[first])):
        unwrapped = (split_unit(f"x {cell}")[1] if cell[:1] in ("[", "(") else cell for cell in head[first])
        sheet.units = {position: unit for position, unit in enumerate(unwrapped) if unit}
        sheet.notes.append(
            "Read as a Campbell TOA5 file." if logger else f"Row {grid.index[first]} gives the units."
        )
        first += 2 if logger else 1
    if at and not logger:
        sheet.title = " ".join(cell for row in head[:at] for cell in row)
        sheet.notes.append(f"The header is row {grid.index[at]}; the text above it was passed over.")
        if stray := [grid.index[i] for i in range(at) if _is_data(head[i]) and filled.iloc[i] > 2]:
            sheet.warnings.append(
                f"{source}: numbers above the header were not read (rows {listing(stray)})."
            )
    body, filled = grid.iloc[first:], filled.iloc[first:]
    skipped = pd.Series(False, index=body.index)
    key = int(grid.iloc[at].ne("").to_numpy().argmax())
    for again in head[at:first]:  # files that were joined end to end
        for row in body.index[body[key] == again[key]]:
            skipped[row] |= body.loc[row].tolist() == again
    width = sum(map(bool, headers))
    for row in body.index[(filled == 1) & (width > 2) | body[0].str.startswith("#")]:
        skipped[row] |= not any(NUMBER.fullmatch(cell) for cell in body.loc[row])
    for row in body.index[-6:]:
        skipped[row] |= _SUMMARY.fullmatch(body.at[row, key]) is not None
    if skipped.any():
        rows = listing(body.index[skipped])
        sheet.warnings.append(
            f"{source}: passed over {count(skipped.sum())} of notes, totals or headers ({rows})."
        )
    sheet.cells = body[~skipped]
    return sheet
