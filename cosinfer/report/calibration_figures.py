"""Figures of a calibration."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cosinfer.base.errors import InputError, choose
from cosinfer.report.style import BLUE, INK, axes, literal
from cosinfer.results.calibration import Calibration

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def ranks(calibration: Calibration, name: str, ax: Axes | None = None) -> Axes:
    """Where the true value fell in its posterior. Calibrated ranks stay in the band, 99 times in 100.

    Args:
        calibration: From `calibrate` or `load`.
        name: A row of its `summary()`.
        ax: The axes to draw on. By default those of a new figure.

    Returns:
        The axes.
    """
    from scipy.stats import kstwo

    table = calibration.tree["ranks"]["rank"]
    by_set = table.sel(parameter=choose("parameter", name, table["parameter"].to_numpy())).to_numpy()
    tested = np.sort(by_set[~np.isnan(by_set)])
    if not len(tested):
        raise InputError(f"No data set tested {name}, so it has no ranks. Raise --sets.")
    ax = axes(ax, f"rank of the true {literal(name)} (–)", "share below, less the rank (–)")
    limit, grid = kstwo.ppf(0.99, len(tested)), np.linspace(0, 1, 501)
    ax.axhspan(-limit, limit, color=BLUE, alpha=0.15, lw=0)
    ax.axhline(0, color=BLUE, lw=1)
    ax.plot(grid, np.searchsorted(tested, grid, "right") / len(tested) - grid, color=INK)
    ax.set_xlim(0, 1)
    return ax
