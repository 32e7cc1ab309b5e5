"""Opening any table: each format gives a `Sheet`."""

import datetime
import warnings
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from cosinfer.base.errors import InputError, listing, suggest
from cosinfer.data.options import ReadOptions
from cosinfer.data.sheet import HEAD, Sheet, check_size, from_grid, recognised
from cosinfer.data.textfile import read_text
from cosinfer.data.vocabulary import meaning, split_unit


def from_frame(frame: pd.DataFrame, source: str, first_row: int = 1) -> Sheet:
    check_size(source, *frame.shape)
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis(frame.index.name or "time")
    if levels := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(levels)
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(pd.RangeIndex(len(frame)) + first_row)
    return Sheet(source, [str(header).strip() for header in frame.columns], cells)


def _text(cell: object) -> str:
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()


def _workbook(path: Path, wanted: str | None, mapped: Collection[str]) -> Sheet:
    from python_calamine import CalamineWorkbook

    with path.open("rb") as handle:
        book = CalamineWorkbook.from_filelike(handle)

    def rows(name: str, most: int | None = None) -> list[list[str]]:
        page = book.get_sheet_by_name(name)
        check_size(path.name, page.total_height, page.total_width)
        return [[_text(cell) for cell in row] for row in page.to_python(skip_empty_area=False, nrows=most)]

    names = book.sheet_names
    if wanted is None:
        tables = [
            name for name in names if any(recognised(row, mapped) > 1 for row in rows(name, HEAD))
        ] or names
        if len(tables) > 1:
            raise InputError(
                f"{path.name} has several sheets that could hold the table: {listing(tables)}. "
                f"Choose one: --sheet '{tables[0]}'."
            )
        wanted = tables[0]
    elif wanted not in names:
        if not (wanted.isdecimal() and 1 <= int(wanted) <= len(names)):
            raise InputError(f"{path.name} has no sheet '{wanted}'. {suggest(wanted, names)}")
        wanted = names[int(wanted) - 1]
    grid = pd.DataFrame(rows(wanted), dtype="str")
    sheet = from_grid(path.name, grid.set_axis(grid.index + 1), mapped)
    sheet.notes.insert(0, f"Read the sheet '{wanted}'.")
    return sheet


def _parquet(path: Path) -> Sheet:
    import pyarrow.parquet as parquet

    check_size(path.name, parquet.read_metadata(path).num_rows)
    return from_frame(pd.read_parquet(path), path.name)


def _netcdf(path: Path) -> Sheet:
    import xarray as xr

    with xr.open_dataset(path, decode_timedelta=False, decode_coords="all") as dataset:
        bounds = [variable.encoding.get("bounds") for variable in dataset.variables.values()]
        table = dataset.drop_vars([name for name in bounds if name]).squeeze()
        check_size(path.name, max((variable.size for variable in table.variables.values()), default=0))
        sheet = from_frame(table.to_dataframe(), path.name)
        for position, name in enumerate(sheet.headers):
            attributes = table[name].attrs if name in table.variables else {}
            if "units" in attributes:
                sheet.units[position] = str(attributes["units"])
            standard = str(attributes.get("standard_name", ""))
            if meaning(name) is None and (found := meaning(standard)):
                sheet.aliases[position] = found.name
    return sheet


def _rds(path: Path) -> Sheet:
    import rdata

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "POSIXct": lambda seconds, attributes: pd.to_datetime(seconds, unit="s", utc=True).array,
        "Date": lambda days, attributes: pd.to_datetime(days, unit="D").array,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of R classes that it reads as their parents, such as tibbles
        frame = rdata.read_rds(path, constructor_dict=classes)
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{path.name} holds no data frame. Save the table alone, with saveRDS.")
    return from_frame(frame, path.name)


def open_sheet(path: Path, options: ReadOptions) -> Sheet:
    """Read `path` as what its first bytes say that it is, whatever its name."""
    mapped = {
        form.casefold()
        for headers in options.column.values()
        for h in headers
        for form in (h, split_unit(h)[0])
    }
    kind = "a table"
    try:
        check_size(path.name, size=path.stat().st_size)
        start = b""
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as handle:
                start = handle.read(8)
        if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            kind = "a workbook"
            return _workbook(path, options.sheet, mapped)
        if options.sheet is not None:
            raise InputError(f"{path.name} is no workbook, so it has no sheets. Leave out --sheet.")
        if start.startswith(b"PAR1"):
            kind = "Parquet"
            return _parquet(path)
        if start.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02")):
            kind = "NetCDF"
            return _netcdf(path)
        if path.suffix.lower() == ".rds":
            kind = "RDS"
            return _rds(path)
        return read_text(path.read_bytes(), path.name, options.encoding, mapped)
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"{path.name} cannot be read as {kind} ({str(error)[:200]}). It may be damaged; save it "
            "again, or as CSV."
        ) from None
