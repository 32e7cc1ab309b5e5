"""What all figures share: colours, labels with units, and text that is never read as mathematics."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cosinfer.base.arrays import Floats
from cosinfer.data.vocabulary import column

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Place: TypeAlias = Literal["upper left", "upper center", "lower right"]

# Okabe and Ito's colours, which readers with any usual colour blindness can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
COLOURS = BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, "#000000"
INK, GREY = "#222222", "#888888"
MOST_POINTS = 4000
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def literal(label: object, most: int = 48) -> str:
    """A user's text for matplotlib, which would otherwise typeset what stands between dollar signs."""
    text = str(label)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def pretty_unit(unit: str) -> str:
    """
    >>> pretty_unit("pmol m-2 s-1")
    'pmol m⁻² s⁻¹'
    """
    words = []
    for word in unit.split():
        symbol = word.rstrip("-0123456789")
        has_power = word[0].islower() or word.startswith("L-")  # and is no formula, such as H2
        words.append(symbol + word[len(symbol) :].translate(_RAISED) if has_power else word)
    return {"degC": "°C", "1": "–"}.get(unit, " ".join(words))


def axis_label(name: str, unit: str | None = None) -> str:
    """A column's name in words, or a parameter's as it is, with its unit."""
    if unit is None:
        known = column(name)
        name, unit = name.replace("_", " "), known.unit if known else "1"
    return literal(f"{name} ({pretty_unit(unit)})", 80)


def axes(ax: Axes | None, x: str = "", y: str = "") -> Axes:
    """`ax`, or new axes, labelled."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(4.6, 3.4), layout="constrained")[1]
    ax.set(xlabel=x, ylabel=y)
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=5)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def points(ax: Axes, x: Floats, y: Floats, colour: str = INK, label: str | None = None) -> None:
    """A scatter of at most `MOST_POINTS`, smaller and fainter the more they are."""
    keep = np.sort(np.random.default_rng(0).permutation(len(y))[:MOST_POINTS])
    size, alpha = (4, 0.75) if len(keep) < 300 else (2.5, 0.45) if len(keep) < 1500 else (1.8, 0.3)
    ax.plot(
        np.asarray(x)[keep],
        np.asarray(y)[keep],
        "o",
        ms=size,
        mew=0,
        alpha=alpha,
        color=colour,
        label=label,
        rasterized=len(keep) > 300,
    )


def band(
    ax: Axes,
    x: ArrayLike,
    draws: Floats,
    colour: str = BLUE,
    label: str | None = None,
    *,
    dash: str | None = None,
    width: float | None = None,
    marker: str | None = None,
) -> None:
    """The median of `draws` (draws, x) and their 90 % band."""
    low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    ax.fill_between(x, low, high, color=colour, alpha=0.25, lw=0, zorder=3)
    ax.plot(x, middle, color=colour, label=label, zorder=4, ls=dash, lw=width, marker=marker)


def forest(ax: Axes, labels: list[str], rows: pd.DataFrame, colours: list[str]) -> None:
    """The intervals of a summary's `rows`, from the top down."""
    low, middle, high = (rows[key].to_numpy(float) for key in ("q05", "q50", "q95"))
    at = np.arange(len(labels))
    ax.hlines(at, low, high, colors=colours, lw=2 if len(labels) < 30 else 1)
    ax.scatter(middle, at, c=colours, s=18 if len(labels) < 30 else 8, zorder=3)
    step = math.ceil(len(labels) / 90)
    ax.set_yticks(
        at[::step], [literal(label, 32) for label in labels[::step]], fontsize=8 if len(labels) < 30 else 6.5
    )
    ax.set_ylim(len(labels) - 0.4, -0.6)
    log_if_wide(ax, np.concatenate([low, high]))


def log_if_wide(ax: Axes, values: Floats | tuple[float, float], which: Literal["x", "y"] = "x") -> bool:
    """Make an axis logarithmic if the values span more than a factor of 30. Returns whether they do."""
    wide = bool(np.min(values) > 0 and np.max(values) > 30 * np.min(values))
    ax.set(**{f"{which}scale": "log" if wide else "linear"})
    if not wide:
        ax.locator_params(axis=which, nbins=5)
    return wide


def legend(ax: Axes, *, ncols: int = 1, loc: Place | None = None) -> None:
    ax.legend(frameon=True, framealpha=0.8, edgecolor="none", fontsize=7.5, ncols=ncols, loc=loc)


def date_ticks(ax: Axes) -> None:
    from matplotlib import dates

    # matplotlib.dates has no annotations.
    locator = dates.AutoDateLocator(maxticks=7)  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_locator(locator)
