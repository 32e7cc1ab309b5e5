"""`read`: a table as every other function would understand it."""

from collections.abc import Mapping, Sequence
from typing import Literal

from cosinfer.base.errors import InputError, suggest
from cosinfer.base.tomlfile import validate
from cosinfer.data.options import ReadOptions
from cosinfer.data.table import Source, Table, load, split_constants
from cosinfer.data.vocabulary import columns
from cosinfer.observation.setup import all_setups
from cosinfer.workflows.keywords import Texts, keywords


def read(
    source: Source,
    *,
    column: Mapping[str, str | Sequence[str]] | None = None,
    ignore: Texts | None = None,
    filter: Texts | None = None,
    missing: Texts | float | Sequence[float] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    timezone: str | None = None,
    uptake_positive: bool | None = None,
    **values: object,
) -> Table:
    """Read a table into our names and units. Print the result to see how it was understood.

    Args:
        source: A path, a data set's name or a DataFrame.
        column: Maps our name to a header, as in `{"flux": "F_COS [pmol m-2 s-1]"}`. Several headers are
            joined into one label or time.
        ignore: Headers not to read.
        filter: Conditions such as `"qc == 0"`. Only the rows that pass are kept, and the others are
            counted.
        missing: Further marks of a missing value.
        sheet: The sheet of a workbook.
        encoding: The text's encoding, such as "cp1250".
        decimal: The decimal mark.
        timezone: The zone of times that state none, such as "Europe/Berlin" or "+09:00".
        uptake_positive: Whether the file counts uptake as a positive flux.
        **values: Drivers that are the same in all rows, as in `porosity=0.5`.

    Returns:
        A table, which every function takes in place of a path.
    """
    options = {key: value for key, value in keywords(locals(), but=("source",)).items() if key not in values}
    all_setups()  # a set-up may bring its own columns
    constants = split_constants(values)
    for name in values.keys() - constants.keys():
        raise InputError(
            f"read() takes no '{name}'. {suggest(name, [*ReadOptions.model_fields, *columns()])}"
        )
    return load(source, validate(ReadOptions, options, "read()"), constants)
