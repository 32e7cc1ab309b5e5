"""A result as one self-contained HTML page, as a table for Jupyter, and as plain text."""

from functools import cache
from pathlib import Path
from typing import Any

from cosinfer.base.errors import count
from cosinfer.data.account import aligned
from cosinfer.physics.gases import GASES
from cosinfer.report.tables import tables


@cache
def _template(name: str) -> Any:
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    loader = FileSystemLoader(Path(__file__).with_name("templates"))
    return Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    ).get_template(name)


def _data(result: Any) -> list[dict[str, Any]]:
    """The records of the tables behind a result."""
    return getattr(
        (next(iter(result.fits.values())) if result._kind == "comparison" else result)._record, "tables", []
    )


def _title(result: Any) -> str:
    record, sources = (
        result._record,
        ", ".join(table.account["source"].replace("The data", "a data") for table in _data(result)),
    )
    if result._kind == "fit":
        tortuosity = f" ({record.options['tortuosity']})" if "tortuosity" in record.options else ""
        title = f"Fit of {record.model}{tortuosity} to {sources}"
    elif result._kind == "budget":
        title = f"{GASES[record.gas].label} budget over {record.source.replace('The data', 'a data')}"
    else:
        title = (
            f"Comparison on {sources}"
            if result._kind == "comparison"
            else f"Calibration on the drivers of {sources}"
        )
    return title + " (simulated data)" * record.simulated


def _context(result: Any) -> dict[str, Any]:
    return {
        "title": _title(result),
        "record": result._record,
        "warnings": result.warnings,
        "tables": tables(result),
    }


def render(result: Any) -> str:
    from cosinfer.report.gallery import figures
    from cosinfer.report.methods import Methods

    return _template("page.html").render(
        _context(result), data=_data(result), sections=figures(result), methods=Methods(result)
    )


def snippet(result: Any) -> str:
    return _template("snippet.html").render(_context(result))


def plain_text(result: Any) -> str:
    lines = [_title(result)]
    for data in _data(result):
        name = f"{data.name}: " if getattr(data, "name", "") else ""
        noise = f" Noise: {data.noise}." if result._kind == "fit" else ""
        lines += [f"{name}{count(data.rows_used)} used.{noise}", *(f"  {note}" for note in data.notes)]
    lines += [f"  {note}" for note in getattr(result._record, "notes", [])]
    for table in tables(result):
        if table.main:
            width = len(table.head) - (table.head[-1] == "meaning")
            lines += [
                "",
                table.title,
                *(f"  {line}" for line in aligned([row[:width] for row in (table.head, *table.rows)])),
            ]
            lines += [f"  {table.note}"] * bool(table.note)
    return "\n".join([*lines, "", result.verdict])
