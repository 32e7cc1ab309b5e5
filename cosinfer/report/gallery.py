"""Which figures a report shows, with their captions, as images that need no other file."""

import base64
import io
import itertools
import warnings
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from cosinfer.forward.definition import model_names
from cosinfer.report import plots
from cosinfer.report.fit_data import View
from cosinfer.report.fit_parameters import scalar_priors
from cosinfer.report.style import MOST_POINTS

# Text stays text in the SVG, so the browser draws any script that a label is written in.
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "cosinfer",
    "font.size": 9,
    "text.usetex": False,
    "axes.formatter.limits": (-3, 6),
}
_MOST_PARAMETERS = 9

Section = tuple[str, list["Picture"]]


@dataclass
class Picture:
    uri: str
    caption: str
    wide: bool


def _picture(
    caption: str, draw: Any, *arguments: Any, height: float = 3.1, wide: bool = False, **options: Any
) -> Picture:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")
        figure, buffer = Figure(figsize=(7.6 if wide else 4.1, height), layout="constrained"), io.BytesIO()
        draw(*arguments, ax=figure.subplots(), **options)
        figure.savefig(buffer, format="svg", dpi=130, metadata={"Date": None})
    return Picture("data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode(), caption, wide)


def _response_caption(view: View, driver: str) -> str:
    caption = f"Response to {driver.replace('_', ' ')}" + (
        " in a typical group" if view.fit._record.groups else ""
    )
    held = view.held(driver)
    caption += f", held at {held}." if held else "."
    if view.closures:
        return f"{caption} Points are plain exponential fits of single closures, at their own conditions."
    return caption + " Each point is moved to these conditions: the curve plus its own residual." * bool(
        held or view.fit._record.groups
    )


def _against_data(fit: Any, table: str | None) -> list[Section]:
    view, of = View(fit, table), f": {table}" if table else ""
    thinned = f" {MOST_POINTS:,} rows are drawn, chosen at random." * (len(view.observed) > MOST_POINTS)
    # A model that is not registered in this process has no curves, but all that was stored.
    drivers = view.varying() if fit._record.model in model_names() else []
    shown = [
        _picture(_response_caption(view, name) + thinned, plots.response, fit, name, table=table)
        for name in drivers
    ]
    if view.closures:
        shown.append(
            _picture("Readings and their fit in some of the closures.", plots.closures, fit, table=table)
        )
    elif "time" in view.rows:
        caption = (
            "Measurements (points) and the fitted mean without drift (lines; daily means for a long record)."
        )
        shown.append(
            _picture(
                caption + " The first six series." * (len(view.series()) > 6),
                plots.time_series,
                fit,
                table=table,
                wide=True,
            )
        )
    shown.append(
        _picture(
            "Observed against predicted. Points should scatter evenly about the line." + thinned,
            plots.observed_predicted,
            fit,
            table=table,
        )
    )
    checked = [
        _picture(
            "Nine in ten residuals should lie in the band, without a pattern.",
            plots.residuals,
            fit,
            table=table,
        ),
        _picture(
            "Bars well outside the band mean that neighbouring rows share their errors.",
            plots.autocorrelation,
            fit,
            table=table,
        ),
        _picture(
            "The data should look like one more data set drawn from the posterior.",
            plots.predictive,
            fit,
            table=table,
        ),
    ]
    return [(f"The model against the data{of}", shown), (f"Predictive checks{of}", checked)]


def _of_fit(fit: Any) -> list[Section]:
    sections = [section for table in fit._record.tables for section in _against_data(fit, table.name or None)]
    names, flat = list(scalar_priors(fit))[:_MOST_PARAMETERS], fit._draws()
    pooled = [unknown for unknown in fit._parameters.values() if unknown.groups]
    ranks = {name: flat[name].argsort().argsort() for name in names}
    pairs = sorted(
        ((np.corrcoef(ranks[a], ranks[b])[0, 1], a, b) for a, b in itertools.combinations(names, 2)),
        key=lambda own: -abs(own[0]),
    )
    return [
        *sections,
        (
            "Groups",
            [
                _picture(
                    f"{u.name} by group: medians and 90 % intervals.",
                    plots.groups,
                    fit,
                    u.name,
                    height=min(2 + 0.11 * len(u.groups.labels), 11),
                )
                for u in pooled
            ],
        ),
        (
            "Prior against posterior",
            [
                _picture(
                    f"{name}: prior {scalar_priors(fit)[name]}.", plots.prior_posterior, fit, name, height=2.5
                )
                for name in names
            ],
        ),
        (
            "The most correlated pairs",
            [
                _picture(f"{a} and {b}: rank correlation {r:.2f}.", plots.pair, fit, a, b)
                for r, a, b in pairs[:3]
            ],
        ),
        (
            "Chains",
            [
                _picture(
                    f"The chains of {name} should overlap, without drift.",
                    plots.chains,
                    fit,
                    name,
                    height=2.2,
                )
                for name in names
            ],
        ),
    ]


def _of_comparison(comparison: Any) -> list[Section]:
    fits, record = comparison.fits, comparison._record
    label, best = next(iter(fits.items()))
    view, height = View(best), max(3.1, 1 + 0.22 * len(fits))
    shown = [
        _picture(
            "Probabilities with two standard errors, and under other priors.",
            plots.probabilities,
            comparison,
            height=height,
        )
    ]
    if all(fit._record.model in model_names() for fit in fits.values()):
        shown += [
            _picture(_response_caption(view, name), plots.candidate_responses, comparison, name)
            for name in view.varying()[:1]
        ]
    names = [
        row.name
        for row in record.summary
        if row.kind == "parameter" and not row.name.endswith(("_mean", "_new", "_spread"))
    ]
    caption = "{} under each candidate and on average: medians and 90 % intervals."
    shown += [
        _picture(caption.format(name), plots.averaged, comparison, name, height=height) for name in names[:4]
    ]
    return [
        ("The candidates", shown),
        *((f"{title} ({label})", pictures) for title, pictures in _against_data(best, None)),
    ]


def _of_budget(budget: Any) -> list[Section]:
    shown = (
        [
            _picture(
                "Net flux per area of soil or sea, averaged over time and draws. Blue is uptake.",
                plots.budget_map,
                budget,
                wide=True,
                height=3.6,
            )
        ]
        if "flux_mean" in budget.tree
        else []
    )
    if "by_month" in budget.tree.coords:
        shown.append(
            _picture(
                "The seasonal cycle with 90 % bands. Uptake is drawn downward.", plots.seasonal_cycle, budget
            )
        )
    return [
        (
            "The budget",
            [
                *shown,
                _picture(
                    "The net total in each draw, with its median and 90 % interval.",
                    plots.distribution,
                    budget,
                ),
            ],
        )
    ]


def _of_calibration(calibration: Any) -> list[Section]:
    names = [row.name for row in calibration._record.summary if row.sets][:24]
    return [
        (
            "Ranks",
            [
                _picture(
                    f"{name}: a calibrated line stays in the band, 99 times in 100.",
                    plots.ranks,
                    calibration,
                    name,
                    height=2.5,
                )
                for name in names
            ],
        )
    ]


def figures(result: Any) -> list[Section]:
    make = {
        "fit": _of_fit,
        "comparison": _of_comparison,
        "budget": _of_budget,
        "calibration": _of_calibration,
    }[result._kind]
    return [(title, pictures) for title, pictures in make(result) if pictures]
