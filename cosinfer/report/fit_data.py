"""Figures that set a fit against its data."""

from typing import Any

import numpy as np
import pandas as pd

from cosinfer.base.errors import InputError, choose
from cosinfer.base.text import number
from cosinfer.data.vocabulary import column
from cosinfer.forward.definition import sensors
from cosinfer.observation.setup import plain_flux
from cosinfer.report.style import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    axes,
    axis_label,
    band,
    legend,
    literal,
    points,
    pretty_unit,
)
from cosinfer.results.fit import Fit

RESPONSES = (
    "moisture",
    "gravimetric_moisture",
    "temperature",
    "mixing_ratio",
    "inlet",
    "shortwave",
    "chlorophyll",
)


class View:
    """One table of a fit."""

    def __init__(self, fit: Fit, table: str | None = None) -> None:
        tables = {own.name: own for own in fit._record.tables}
        self.fit, self.record = fit, tables[choose("table", table, tables) if table else next(iter(tables))]
        self.name, self.suffix = (
            self.record.observed,
            f"_{self.record.name}" if self.record.name else "",
        )
        stored = fit.tree["constant_data"].data_vars
        own = {str(name): values for name, values in stored.items() if values.dims == (f"row{self.suffix}",)}
        self.rows = pd.DataFrame(
            {name.removesuffix(self.suffix): values.to_numpy() for name, values in own.items()}
        )
        for quantity in ("temperature", "moisture"):
            if (found := sensors(quantity, self.rows.columns)) and quantity not in self.rows:
                self.rows[quantity] = self.rows[found[0][1]]
        self.observed, self.fitted = self.get("observed_data"), self.get("fitted")
        self.residual = fit.tree["fitted"][f"residual{self.suffix}"].to_numpy()
        self.closures = self.record.as_setup().start_prior is not None

    def get(self, group: str) -> Any:
        values = self.fit.tree[group][self.name + self.suffix].to_numpy()
        return values.reshape(-1, values.shape[-1]) if values.ndim > 1 else values

    def varying(self) -> list[str]:
        """The drivers that a response can be drawn against."""
        names = [name for name in RESPONSES if name in self.rows and self.rows[name].nunique() > 1]
        return (
            []
            if self.record.as_setup().per_row and not self.closures
            else [n for n in names if n != "moisture" or "gravimetric_moisture" not in names]
        )

    def series(self) -> list[tuple[str, Any]]:
        """(label, row numbers in order of time) of each series."""
        labels = self.rows["series_label"] if "series_label" in self.rows else pd.Series("", self.rows.index)
        return [
            (str(label), own.sort_values("time").index.to_numpy())
            for label, own in self.rows.dropna(subset="time").groupby(labels)
        ]

    def curve(self, driver: str, draws: int = 300) -> tuple[Any, Any, str]:
        """A grid over the driver's range, draws of the response there, and the response's name."""
        from cosinfer.results.derived import Typical

        typical = Typical.of(self.record, self.fit._parameters.values(), self.fit._draws(draws))
        grid = np.linspace(self.rows[driver].min(), self.rows[driver].max(), 120)
        name = (
            self.name
            if not self.closures
            else {"mixed": "uptake_rate", "area": "deposition_velocity", "mass": "flux_per_mass"}[
                typical.recipe.basis
            ]
        )
        return grid, typical.at({driver: grid}, (name,), plain_flux() if self.closures else None)[name], name

    def adjusted(self, driver: str, grid: Any, draws: Any) -> Any:
        return self.observed - self.fitted + np.interp(self.rows[driver], grid, draws.mean(axis=0))

    def held(self, driver: str) -> str:
        """What a response to `driver` holds fixed, in words."""
        others = {
            name: value
            for name, value in self.record.typical.items()
            if name != driver and name in self.rows and self.rows[name].nunique() > 1
        }
        return ", ".join(
            f"{name.replace('_', ' ')} {number(value)} "
            f"{pretty_unit(getattr(column(name), 'unit', '1'))}".removesuffix(" –")
            for name, value in others.items()
        )

    def closure_rates(self, driver: str) -> tuple[Any, Any]:
        """Each closure's driver, and its exchange by a plain exponential fit of its own readings."""
        amount = "soil_volume" if self.record.recipe.basis == "mixed" else "area"
        keys, found = [name for name in ("group_label", "closure_label") if name in self.rows], []
        for _, own in self.rows[self.observed > 0].groupby(keys):
            if own["elapsed"].nunique() > 1 and amount in own:
                readings = self.observed[own.index]
                slope = np.polyfit(own["elapsed"], np.log(readings), 1, w=readings)[0]
                found.append((own[driver].mean(), -slope * own["volume"].mean() / own[amount].mean()))
        return tuple(np.reshape(found, (-1, 2)).T)  # type: ignore[return-value]


def draw_data(view: View, driver: str, grid: Any, draws: Any, ax: Any) -> None:
    if view.closures:
        points(ax, *view.closure_rates(driver), label="each closure alone")
    else:
        moved = (
            view.held(driver)
            or view.fit._record.groups
            or view.record.recipe.options.get("solver") == "transient"
        )
        points(
            ax,
            view.rows[driver],
            view.adjusted(driver, grid, draws),
            label="data, adjusted" if moved else "data",
        )


def response(fit: Fit, driver: str = "moisture", ax: Any = None, table: str | None = None) -> Any:
    """The observation against one driver, with the others at their medians, and its 90 % band.

    Each point is moved to those conditions: it is the curve there plus its own residual.
    """
    view = View(fit, table)
    grid, draws, name = view.curve(choose("driver that varies:", driver, view.varying()))
    ax = axes(ax, axis_label(driver), axis_label(name, "s-1" if name == "uptake_rate" else None))
    draw_data(view, driver, grid, draws, ax)
    band(ax, grid, draws, label="model, 90 % band")
    legend(ax)
    return ax


def time_series(fit: Fit, ax: Any = None, table: str | None = None) -> Any:
    """Measurements and the fitted mean through time, for the first six series."""
    from matplotlib import dates

    view = View(fit, table)
    if "time" not in view.rows:
        raise InputError("The fitted table has no times.")
    ax, series = axes(ax, "time (date)", axis_label(view.name)), view.series()[:6]
    for (label, rows), colour in zip(series, COLOURS, strict=False):
        fitted = pd.Series(view.fitted[rows], view.rows["time"][rows])
        fitted = (
            fitted.resample("D").mean() if len(rows) > 2000 and np.ptp(fitted.index).days > 60 else fitted
        )
        points(ax, view.rows["time"][rows], view.observed[rows], colour if len(series) > 1 else INK)
        ax.plot(
            fitted.index, fitted, color=colour, lw=1.2, zorder=4, label=" " + literal(label or "fitted", 20)
        )
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator := dates.AutoDateLocator(maxticks=7)))
    ax.xaxis.set_major_locator(locator)
    legend(ax, ncols=3)
    return ax


def closures(fit: Fit, ax: Any = None, table: str | None = None) -> Any:
    """Readings and their fit in six closures, spread over the table."""
    view = View(fit, table)
    if not view.closures:
        raise InputError("The fitted table has no closures.")
    ax = axes(ax, axis_label("elapsed"), axis_label(view.name))
    every = list(view.rows.sort_values("elapsed").groupby("closure_label"))
    for (label, own), colour in zip(every[:: -(-len(every) // 6)], COLOURS, strict=False):
        points(ax, own["elapsed"], view.observed[own.index], colour)
        ax.plot(own["elapsed"], view.fitted[own.index], color=colour, lw=1, label=" " + literal(label, 20))
    legend(ax)
    return ax


def observed_predicted(fit: Fit, ax: Any = None, table: str | None = None) -> Any:
    """Each observation against its posterior mean."""
    view = View(fit, table)
    ax = axes(ax, f"predicted {axis_label(view.name)}", f"observed {axis_label(view.name)}")
    points(ax, view.fitted, view.observed)
    ax.plot(span := [view.fitted.min(), view.fitted.max()], span, color=BLUE, lw=1)
    return ax


def residuals(fit: Fit, ax: Any = None, table: str | None = None) -> Any:
    """Standardised residuals against the prediction; under serial noise, those left after the drift."""
    view = View(fit, table)
    ax = axes(ax, f"predicted {axis_label(view.name)}", "residual (sd)")
    ax.axhspan(-1.645, 1.645, color=BLUE, alpha=0.12, lw=0)
    ax.axhline(0, color=BLUE, lw=1)
    points(ax, view.fitted, view.residual)
    return ax


def autocorrelation(fit: Fit, ax: Any = None, table: str | None = None) -> Any:
    """Correlation between residuals some rows apart: in time within each series, or in the file's order."""
    view = View(fit, table)
    timed = "time" in view.rows and not view.closures
    parts = [view.residual[rows] for _, rows in view.series()] if timed else [view.residual]
    lags = np.arange(1, min(max(map(len, parts)) // 4, 60) + 2)
    correlation = [
        sum(part[lag:] @ part[:-lag] for part in parts if len(part) > lag)
        / max(view.residual @ view.residual, 1e-300)
        for lag in lags
    ]
    ax = axes(ax, f"lag (rows, in {'time' if timed else 'the file’s'} order)", "correlation of residuals (–)")
    ax.axhspan(
        *(sign * 1.645 / np.sqrt(len(view.residual)) for sign in (-1, 1)), color=BLUE, alpha=0.15, lw=0
    )
    ax.vlines(lags, 0, correlation, color=INK)
    ax.axhline(0, color=BLUE, lw=1)
    ax.set_ylim(min(-0.5, min(correlation) - 0.05), 1)
    ax.xaxis.get_major_locator().set_params(integer=True)
    return ax


def predictive(fit: Fit, ax: Any = None, table: str | None = None) -> Any:
    """The data's distribution among those of data sets drawn from the posterior, and from the prior."""
    view = View(fit, table)
    ax, shares = axes(ax, axis_label(view.name), "share of rows below (–)"), np.linspace(0, 1, 101)[1:-1]
    for group, colour, alpha, n in (
        ("prior_predictive", GREY, 0.25, 20),
        ("posterior_predictive", BLUE, 0.2, 40),
    ):
        draws = view.get(group)
        lines = ax.plot(
            np.quantile(draws[:: max(len(draws) // n, 1)], shares, axis=1),
            shares,
            color=colour,
            alpha=alpha,
            lw=0.8,
        )
        lines[0].set(label=f"drawn from the {group.split('_')[0]}", alpha=0.7)
    ax.plot(own := np.quantile(view.observed, shares), shares, color=INK, lw=2, label="data")
    if np.ptp(own):
        ax.set_xlim(own[0] - 0.3 * np.ptp(own), own[-1] + 0.3 * np.ptp(own))
    legend(ax, loc="upper left")
    return ax
