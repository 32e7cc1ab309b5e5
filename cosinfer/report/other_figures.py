"""Figures of comparisons, budgets and calibrations."""

from typing import Any

import numpy as np
import pandas as pd

from cosinfer.base.errors import InputError, choose
from cosinfer.report.fit_data import View, draw_data
from cosinfer.report.style import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    ORANGE,
    axes,
    axis_label,
    band,
    forest,
    legend,
    literal,
)
from cosinfer.results.budget import Budget
from cosinfer.results.calibration import Calibration
from cosinfer.results.comparison import Comparison

_DASHES = "-", "--", "-.", ":"


def _short(comparison: Comparison) -> dict[str, str]:
    """Candidates' labels without the model's name, where all have the same."""
    rows = comparison._record.candidates
    alike = len({row.model for row in rows}) == 1
    return {row.label: row.label.removeprefix(row.model).strip() if alike else row.label for row in rows}


def probabilities(comparison: Comparison, ax: Any = None) -> Any:
    """Each candidate's probability with two standard errors, and under priors half and twice as wide."""
    ranking, ax = comparison.ranking, axes(ax, "probability (–)")
    at = np.arange(len(ranking))
    ax.barh(
        at,
        ranking["probability"].astype(float).fillna(0),
        xerr=2 * ranking["probability_se"].astype(float).fillna(0),
        color=BLUE,
        height=0.6,
    )
    for name, marker in (("half", "<"), ("twice", ">")):
        ax.plot(
            ranking[f"probability_{name}"].astype(float),
            at,
            marker,
            color=ORANGE,
            ms=5,
            label=f"priors {name} as wide",
            clip_on=False,
        )
    names = [
        literal(short, 34) + ("" if sound else " (unsound)")
        for short, sound in zip(_short(comparison).values(), ranking["sound"], strict=True)
    ]
    ax.set_yticks(at, names, fontsize=8)
    ax.set(xlim=(0, 1), ylim=(len(at) - 0.4, -0.6))
    legend(ax, loc="lower right")
    return ax


def candidate_responses(comparison: Comparison, driver: str = "moisture", ax: Any = None) -> Any:
    """The first seven candidates' responses to one driver, over the data as the best one adjusts them."""
    short, views = _short(comparison), {label: View(fit) for label, fit in list(comparison.fits.items())[:7]}
    best = next(iter(views.values()))
    grid, draws, name = best.curve(choose("driver that varies:", driver, best.varying()))
    ax = axes(ax, axis_label(driver), axis_label(name, "s-1" if name == "uptake_rate" else None))
    draw_data(best, driver, grid, draws, ax)
    for number, (label, view) in enumerate(views.items()):
        if driver in view.rows:
            band(
                ax,
                *view.curve(driver)[:2],
                COLOURS[number],
                literal(short[label], 30),
                ls=_DASHES[number % 4],
                lw=1.3,
            )
    legend(ax)
    return ax


def averaged(comparison: Comparison, name: str = "f_CA", ax: Any = None) -> Any:
    """A parameter under each candidate that has it, beside the model average; 90 % intervals."""
    average, short = comparison.summary(), _short(comparison)
    choose("parameter", name, average.index)
    rows = {
        short[label]: table.loc[name]
        for label, fit in comparison.fits.items()
        if name in (table := fit.summary()).index
    }
    rows["model average"], ax = average.loc[name], axes(ax, axis_label(name, average.loc[name, "unit"]))
    forest(
        ax,
        list(rows),
        pd.DataFrame(rows.values()),
        [BLUE] * (len(rows) - 1) + [ORANGE],
    )
    return ax


def budget_map(budget: Budget, statistic: str = "mean", ax: Any = None) -> Any:
    """The time-averaged flux in each cell: "mean", "q05", "q50" or "q95" over the draws."""
    if "flux_mean" not in budget.tree:
        raise InputError("This budget is for a site, so it has no map.")
    field = budget.tree[f"flux_{choose('statistic', statistic, ('mean', 'q05', 'q50', 'q95'))}"]
    named = {own.attrs.get("standard_name"): own for own in field.coords.values()}
    limit = float(np.nanquantile(np.abs(field), 0.99)) or 1.0
    colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "rasterized": True}
    if {"latitude", "longitude"} <= set(named):
        ax, lat, lon = axes(ax, "longitude (°E)", "latitude (°N)"), named["latitude"], named["longitude"]
        if np.ptp(lon.to_numpy()) > 300:
            lon = (lon + 180) % 360 - 180
        if field.ndim == 2 and lat.ndim == lon.ndim == 1 and min(field.shape) > 1:
            (x, across), (y, up) = (np.unique(own, return_index=True) for own in (lon, lat))
            drawn = ax.pcolormesh(
                x, y, field.transpose(*lat.dims, *lon.dims).to_numpy()[np.ix_(up, across)], **colours
            )
        else:
            drawn = ax.scatter(
                *(own.broadcast_like(field).transpose(*field.dims).to_numpy().ravel() for own in (lon, lat)),
                c=field.to_numpy().ravel(),
                s=6,
                **colours,
            )
    else:
        ax = axes(ax, "cell (number)", "cell (number)")
        drawn = ax.pcolormesh(field.to_numpy().reshape(-1, field.shape[-1]), **colours)
    ax.set_facecolor("#dddddd")
    ax.figure.colorbar(drawn, ax=ax, label=axis_label("flux"), extend="both")
    return ax


def seasonal_cycle(budget: Budget, ax: Any = None) -> Any:
    """Net flux, gross uptake and production by month, with 90 % bands."""
    if "by_month" not in budget.tree.coords:
        raise InputError("This budget's steps are longer than a month, so it has no seasonal cycle.")
    months, ax = (
        budget.tree["by_month"].to_numpy(),
        axes(ax, "month", axis_label("flux by month", budget.unit)),
    )
    for quantity, sign, colour, dash in (
        ("net", 1, INK, "-"),
        ("gross_uptake", -1, BLUE, "--"),
        ("production", 1, ORANGE, ":"),
    ):
        band(
            ax,
            np.arange(len(months)),
            sign * budget.tree[f"{quantity}_by_month"].to_numpy(),
            colour,
            quantity.replace("_", " "),
            ls=dash,
            marker=".",
        )
    ax.set_xticks(np.arange(len(months)), months, fontsize=7.5)
    ax.axhline(0, color=GREY, lw=0.6)
    legend(ax)
    return ax


def distribution(budget: Budget, ax: Any = None) -> Any:
    """The draws of the net total, with their median and 90 % interval."""
    draws, ax = (
        budget.tree["net"].to_numpy(),
        axes(ax, axis_label("net total", budget.unit), "draws (number)"),
    )
    low, high = np.quantile(draws, [0.002, 0.998])
    margin = abs(low) * 0.01 + 1e-300 if high - low <= 1e-9 * abs(low) else 0
    ax.hist(draws, 41, range=(low - margin, high + margin), color=BLUE, alpha=0.8)
    for key, dash in (("q05", ":"), ("q50", "-"), ("q95", ":")):
        ax.axvline(budget.total[key], color=INK, ls=dash, lw=1)
    return ax


def ranks(calibration: Calibration, name: str, ax: Any = None) -> Any:
    """Where the true value fell in its posterior. Calibrated ranks stay in the band, 99 times in 100."""
    from scipy.stats import kstwo

    table = calibration.tree["ranks"]["rank"]
    own = np.sort(table.sel(parameter=choose("parameter", name, table["parameter"].to_numpy())).to_numpy())
    own = own[~np.isnan(own)]
    if not len(own):
        raise InputError(f"No data set tested {name}, so it has no ranks. Raise --sets.")
    ax, limit = (
        axes(ax, f"rank of the true {literal(name)} (–)", "share below, less the rank (–)"),
        kstwo.ppf(0.99, len(own)),
    )
    ax.axhspan(-limit, limit, color=BLUE, alpha=0.15, lw=0)
    ax.axhline(0, color=BLUE, lw=1)
    ax.plot(grid := np.linspace(0, 1, 501), np.searchsorted(own, grid, "right") / len(own) - grid, color=INK)
    ax.set_xlim(0, 1)
    return ax
