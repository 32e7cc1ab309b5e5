"""How long each step lasts, which month it is in, and what becomes of the gaps between steps."""

from dataclasses import dataclass
from typing import Literal

import cftime
import numpy as np

from cosinfer.base.arrays import Floats, Ints
from cosinfer.base.errors import InputError
from cosinfer.base.findings import Finding

DAY = 86400.0
EPOCH = "seconds since 1970-01-01"
MONTHS = "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"


@dataclass(frozen=True, kw_only=True)
class Timeline:
    seconds: Floats  # that each step stands for in the total
    start: Floats  # of each step itself, in `EPOCH` seconds
    length: Floats  # s
    filled: Floats  # the share of its `seconds` that fills gaps
    fills: Floats  # (steps, 2): the start and end of the period in which those gaps lie
    years: Floats  # `seconds` in years of its calendar, so that a whole year is 1 whatever its days
    year: Ints
    month: Ints  # 0 to 11
    coverage: float
    longest: float  # step, in s
    notes: list[str]
    findings: list[Finding]


def _month_edges(first: float, last: float, calendar: str) -> tuple[Floats, int]:
    """The start of every month from the year of `first` to past `last`, and that year."""
    start, end = (cftime.num2date(time, EPOCH, calendar).year for time in (first, last))
    dates = [
        cftime.datetime(year, month, 1, calendar=calendar)
        for year in range(start, end + 3)
        for month in range(1, 13)
    ]
    return np.asarray(cftime.date2num(dates, EPOCH, calendar), float), start


def _spans(times: Floats, series: Ints, edges: Floats, source: str) -> tuple[Floats, Floats, str]:
    """Each step's start and length where the file gives no bounds, and how they were chosen."""
    pairs, index, repeats = np.unique(
        np.stack([series, times], axis=1), axis=0, return_inverse=True, return_counts=True
    )
    following = np.where(np.diff(pairs[:, 0]) == 0, np.diff(pairs[:, 1]), np.nan)
    if np.isnan(following).all():
        raise InputError(
            f"{source} has a single time and no time bounds, so the length of its step is unknown. Add "
            "more times, or bounds."
        )
    usual = float(np.nanmedian(following))
    if 27.5 * DAY <= usual <= 31.5 * DAY and np.nanmin(following) >= 27.5 * DAY:
        month = np.searchsorted(edges, times, "right") - 1
        return (
            edges[month],
            np.diff(edges)[month] / repeats[index],
            "Each time stands for its calendar month.",
        )
    length = np.append(np.where(following <= 1.5 * usual, following, usual), usual)
    step = f"{usual / DAY:.4g} d" if usual >= DAY else f"{usual / 3600:.4g} h"
    return (
        times,
        (length / repeats)[index],
        f"Each time starts a step that lasts until the next, or {step} before a gap.",
    )


def timeline(
    times: Floats,
    bounds: Floats | None,
    calendar: str,
    gaps: Literal["fill", "omit"],
    source: str,
    series: Ints | None = None,
    extent: tuple[float, float] | None = None,
) -> Timeline:
    """From times in `EPOCH` seconds. Several `series` at one site are averaged.

    `extent` is the first and last time of a record whose end rows may have been left out.
    """
    series = np.zeros(len(times), int) if series is None else series
    known = np.concatenate([np.ravel(given) for given in (times, bounds, extent) if given is not None])
    edges, first_year = _month_edges(known.min(), known.max(), calendar)
    if bounds is None:
        start, length, note = _spans(times, series, edges, source)
    else:
        start, length = bounds.min(axis=1), np.ptp(bounds, axis=1)
        note = "The steps are those of the time bounds."
        order = np.argsort(start)
        if length.min() <= 0 or (start[order][1:] < (start + length)[order][:-1] - 1).any():
            raise InputError(
                f"{source}: the time bounds are empty or overlap, so steps would count twice. Correct "
                "or remove them."
            )
    begin, end = start.min(), (start + length).max()
    if extent is not None:
        begin, end = min(begin, extent[0]), max(end, extent[1] + np.median(length))
    month = np.searchsorted(edges, start + length / 2, "right") - 1
    seconds, notes, findings = length / len(np.unique(series)), [note], []
    own, fills = seconds, np.tile([begin, end], (len(start), 1))
    coverage = min(seconds.sum() / (end - begin), 1.0)
    if coverage < 1 - 1e-9:
        treatment = "The total is for the covered time alone (--gaps fill scales it up)."
        if gaps == "fill" and np.median(length) > DAY:
            seconds = seconds / coverage
            treatment = "The gaps take the mean flux of the covered time (--gaps omit leaves them out)."
        elif gaps == "fill":
            due, covered = np.diff(np.clip(edges, begin, end)), np.bincount(month, seconds, len(edges) - 1)
            seconds, fills = (
                seconds * due[month] / covered[month],
                np.clip(edges, begin, end)[np.stack([month, month + 1], axis=1)],
            )
            treatment = "Gaps take the mean flux of their calendar month (--gaps omit leaves them out)."
            if empty := int(((due > 0) & (covered == 0)).sum()):
                treatment += f" Months without any row ({empty}) are left out of the total and of its period."
        findings.append(
            Finding("budget.gaps", f"The drivers cover {coverage:.1%} of their period. {treatment}")
        )
    years = seconds / np.diff(edges[::12])[month // 12]
    notes.append(
        f"The total covers {seconds.sum() / DAY:,.5g} days, or {years.sum():.4g} yr of the "
        f"{calendar} calendar."
    )
    return Timeline(
        seconds=seconds,
        start=start,
        length=length,
        filled=np.maximum(1 - own / seconds, 0),
        fills=fills,
        years=years,
        year=first_year + month // 12,
        month=month % 12,
        coverage=float(coverage),
        longest=float(length.max()),
        notes=notes,
        findings=findings,
    )
