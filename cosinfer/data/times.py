"""Times in the forms that loggers, spreadsheets and people write."""

import re
import warnings
from collections.abc import Callable
from typing import TypeAlias

import pandas as pd

from cosinfer.base.errors import InputError
from cosinfer.data.cells import as_text

FORMS = (
    "day-first, month-first, excel, excel1904, doy (1 January is 1), doy0, unix, or a pattern "
    "such as %d.%m.%Y"
)
_ZONE = r"(?i)(\d:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?) ?(Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?)$"
_NUMERIC_DATE = r"^(?P<a>\d\d?)[./-] ?(?P<b>\d\d?)[./-] ?(?P<year>\d{4}|\d\d)\b[ ,T]*(?P<clock>.*)$"
_EPOCHS = {"excel": ("1899-12-30", 86400), "excel1904": ("1904-01-01", 86400), "unix": ("1970-01-01", 1)}
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}

# Makes the error for a row's number and what is wrong with its cell.
Refuse: TypeAlias = Callable[[int, str], InputError]
# For days of the year: a column of years, one year for all, or none.
Year: TypeAlias = pd.Series | float | None


def _from_numbers(values: pd.Series, form: str, year: Year, notes: list[str], refuse: Refuse) -> pd.Series:
    if form in ("doy", "doy0"):
        first_day = 1 if form == "doy" else 0
        days = values - first_day
        if (bad := (days < 0) | (days > 3660)).any():
            raise refuse(bad.idxmax(), "is no day of a year that starts at 1. If 1 January is 0, add [doy0]")
        if year is None:
            if (back := days.diff() < -330).any():
                raise refuse(
                    back.idxmax(), "runs into a new year, and no column gives the year. Add a 'year' column"
                )
            year = 2001 if days.max() < 365 else 2000
            notes.append(f"Days of the year come without a year, so {year} is nominal; --set year= names it.")
        notes.append(f"1 January is day {first_day} of the year.")
        years = pd.Series(year, index=values.index).round().astype("Int64").astype("str")
        start, seconds = pd.to_datetime(years, format="%Y", errors="coerce"), days * 86400
    elif since := re.fullmatch(r"(second|minute|hour|day)s? since (\d{4}-\d\d?-\d\d?(?:[ t][\d:]+)?)", form):
        start, seconds = pd.to_datetime(since[2].upper(), errors="coerce"), values * _SECONDS[since[1]]
    else:
        if form not in _EPOCHS:
            known = values.dropna()
            if known.between(20_000, 80_000).all():
                form = "excel"
            elif known.between(5e8, 5e9).all():
                form = "unix"
            else:
                raise refuse(
                    known.index[0],
                    "is a number whose origin is unknown. Add [doy] or [hours since 2024-01-01]",
                )
            notes.append(f"The times were read as {form} serial numbers.")
        start, seconds = (
            pd.Timestamp(_EPOCHS[form][0], tz="UTC" if form == "unix" else None),
            values * _EPOCHS[form][1],
        )
    if (bad := seconds.abs() > 8e9).any():
        raise refuse(bad.idxmax(), "is centuries from its origin. Name the form in brackets")
    # Fractions of a day are rounded in files; a millisecond either side of a second is that second.
    whole = seconds.round()
    return start + pd.to_timedelta(seconds.mask((seconds - whole).abs() < 0.05, whole).round(3), unit="s")


def _to_iso(text: pd.Series, form: str, notes: list[str], refuse: Refuse) -> pd.Series:
    """Rewrite dates such as 31/12/2024 with the year first."""
    dates = text.str.extract(_NUMERIC_DATE).dropna(subset="a")
    if dates.empty:
        return text
    a, b = dates["a"].astype(int), dates["b"].astype(int)
    if form not in ("day-first", "month-first"):
        if (a > 12).any() == (b > 12).any() and (a != b).any():
            row = (b > 12).idxmax() if (b > 12).any() else (a != b).idxmax()
            raise refuse(row, "may have the day or the month first. Add [day-first] or [month-first]")
        form = "month-first" if (b > 12).any() else "day-first"
        notes.append(f"Dates were read {form}.")
    day, month = (dates["a"], dates["b"]) if form == "day-first" else (dates["b"], dates["a"])
    year = dates["year"]
    year = year.mask(year.str.len() == 2, year.gt("69").map({True: "19", False: "20"}) + year)
    iso = (year + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + " " + dates["clock"]).str.strip()
    return iso.reindex(text.index).fillna(text)


def _parse(text: pd.Series, utc: bool) -> pd.Series:
    midnight = text.str.contains(r"[ T]24:00(?::00)?(?:$|[Z+-])")
    text = text.mask(midnight, text.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True))
    times = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=utc).dt.as_unit("us")
    # Month names and 12-hour clocks: slow, so only for what is left, and only with a whole date.
    rest = times.isna() & text.str.contains(
        r"^\d{4}\D\d\d?\D\d|[A-Za-z]{3}.*\d{4}|\d[ -][A-Za-z]{3,9}[ -]\d\d"
    )
    if rest.any():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            loose = text[rest].mask(text[rest].str.contains(r"\d [A-Z]{3,4}$"))  # CST names three zones
            times[rest] = pd.to_datetime(loose, format="mixed", errors="coerce", utc=utc).dt.as_unit("us")
    return times + pd.to_timedelta(midnight.astype(int), unit="D")


def _localise(times: pd.Series, zone: str, refuse: Refuse) -> pd.Series:
    try:
        local = times.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    except (KeyError, ValueError, OSError, TypeError):
        raise InputError(f"Unknown time zone '{zone}'. Write it like Europe/Berlin, UTC or +09:00.") from None
    if (unsure := local.isna() & times.notna()).any():
        try:
            local = times.dt.tz_localize(zone, ambiguous="infer")
        except ValueError:
            raise refuse(
                unsure.idxmax(),
                f"occurs twice or never in {zone}, where the clocks change. If the logger kept "
                "standard time, "
                "give --timezone a fixed offset such as +01:00; otherwise write the offset into the cell",
            ) from None
    return local.dt.tz_convert("UTC")


def read_times(
    cells: pd.Series, form: str | None, zone: str | None, year: Year, notes: list[str], refuse: Refuse
) -> pd.Series:
    """Times in UTC where the file or `zone` says where they are, and without a zone otherwise."""
    pattern, form = form or "", (form or "").strip().lower()
    zone = zone or ("UTC" if form == "utc" else None)
    if cells.dtype.kind == "M":
        times = cells
    else:
        text = as_text(cells)
        given = text.ne("")
        numeric = text[given].str.fullmatch(r"-?\d+([.,]\d*)?").all() and given.any()
        if "%" in pattern:
            try:
                times = pd.to_datetime(text, format=pattern, errors="coerce", utc="%z" in pattern)
            except (ValueError, re.error) as error:
                raise InputError(f"'{pattern}' is no pattern of a time: {error}.") from None
        elif (
            numeric and text[given].str.fullmatch(r"(19|20)\d{6}(\d{4}|\d{6})?").all() and form not in _EPOCHS
        ):
            times = pd.to_datetime(text.str.ljust(14, "0"), format="%Y%m%d%H%M%S", errors="coerce")
        elif numeric:
            values = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
            given &= values.ne(-9999)
            times = _from_numbers(values.where(given), form, year, notes, refuse)
        else:
            text = _to_iso(text.str.replace(r"(?i) ?(UTC|GMT)(?=[+-])", "", regex=True), form, notes, refuse)
            zoned = text.str.contains(re.sub(r"\((?!\?)", "(?:", _ZONE))
            text = text.str.replace(r" ?(UTC|GMT)$", "Z", regex=True)
            times = _parse(text.mask(zoned, ""), utc=False)
            if zoned.any():
                if zone is None and (bare := given & ~zoned).any():
                    raise refuse(
                        bare.idxmax(), "has no time zone, and other rows have one. Name it with --timezone"
                    )
                times = _localise(times, zone or "UTC", refuse).mask(
                    zoned, _parse(text.where(zoned, ""), utc=True)
                )
        if (bad := times.isna() & given).any():
            raise refuse(
                bad.idxmax(),
                f"is not a time that we can read. Correct it, or name its form in brackets: {FORMS}",
            )
    if times.dt.tz is not None:
        return times.dt.tz_convert("UTC").dt.as_unit("us")
    return (_localise(times, zone, refuse) if zone else times).dt.as_unit("us")
