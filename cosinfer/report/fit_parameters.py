"""Figures of a fit's parameters."""

from typing import Any

import numpy as np

from cosinfer.base.errors import choose
from cosinfer.posterior.priors import Prior
from cosinfer.report.style import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    axes,
    axis_label,
    forest,
    legend,
    log_if_wide,
    points,
)
from cosinfer.results.fit import Fit


def scalar_priors(fit: Fit) -> dict[str, Prior]:
    """The single-valued variables that have a prior of their own."""
    priors = {name: prior for unknown in fit._parameters.values() for name, prior in unknown.priors().items()}
    return {name: prior for name, prior in priors.items() if fit.tree["posterior"][name].ndim == 2}


def _variable(fit: Fit, name: str) -> tuple[Any, str]:
    values = fit.tree["posterior"][choose("parameter", name, scalar_priors(fit))]
    return values.to_numpy(), axis_label(name, values.attrs["units"])


def prior_posterior(fit: Fit, name: str, ax: Any = None) -> Any:
    """A parameter's prior and posterior, each scaled to its peak, with published values marked."""
    values, label = _variable(fit, name)
    prior, ax = scalar_priors(fit)[name], axes(ax, label, "density over its peak (–)")
    published = next((u.published for u in fit._parameters.values() if u.intercept == name), ())
    low, high = prior.quantile([0.01, 0.99])
    span = min(low, np.quantile(values, 0.001)), max(high, np.quantile(values, 0.999))
    logarithmic = log_if_wide(ax, span)
    space: Any = np.geomspace if logarithmic else np.linspace
    grid = space(*span, 300)
    density = np.exp(prior.log_density(grid)) * (grid if logarithmic else 1)
    ax.plot(grid, density / density.max(), color=GREY, label="prior")
    counts, edges = np.histogram(values, space(*np.quantile(values, [0.001, 0.999]) * [1, 1 + 1e-12], 36))
    ax.stairs(counts / max(counts.max(), 1), edges, fill=True, color=BLUE, alpha=0.8, label="posterior")
    ax.stairs(counts / max(counts.max(), 1), edges, color=BLUE)
    if published:
        ax.plot(published, [1.07] * len(published), "v", color=ORANGE, label="published")
    ax.set_ylim(0, 1.38)
    ax.set_yticks([0, 0.5, 1])
    legend(ax, ncols=3, loc="upper center")
    return ax


def pair(fit: Fit, x: str, y: str, ax: Any = None) -> Any:
    """Posterior draws of two parameters against each other, with divergent ones marked."""
    (across, x_label), (up, y_label) = _variable(fit, x), _variable(fit, y)
    ax, diverging = axes(ax, x_label, y_label), fit.tree["sample_stats"]["diverging"].to_numpy().astype(bool)
    points(ax, across.ravel(), up.ravel(), BLUE)
    if diverging.any():
        ax.plot(across[diverging][:300], up[diverging][:300], "x", color=ORANGE, label="diverged")
        legend(ax)
    log_if_wide(ax, np.quantile(across, [0.05, 0.95]))
    log_if_wide(ax, np.quantile(up, [0.05, 0.95]), "y")
    return ax


def groups(fit: Fit, name: str, ax: Any = None) -> Any:
    """A pooled parameter in each group, then the population's median and a new group; 90 % intervals."""
    unknown = fit._parameters[
        choose("pooled parameter", name, [key for key, own in fit._parameters.items() if own.groups])
    ]
    rows = fit.summary().loc[
        [*(f"{name}[{label}]" for label in unknown.groups.labels), unknown.intercept, f"{name}_new"]
    ]
    ax = axes(ax, axis_label(name, unknown.unit))
    colours = [BLUE] * len(unknown.groups.labels) + [ORANGE] * 2
    forest(
        ax,
        [*unknown.groups.labels, "population median", "a new group"],
        rows,
        colours,
    )
    return ax


def chains(fit: Fit, name: str, ax: Any = None) -> Any:
    """A parameter's draws in each chain. They should overlap, without drift."""
    values, label = _variable(fit, name)
    ax, step = axes(ax, "draw (number)", label), max(values.shape[1] // 1000, 1)
    for own, colour in zip(values, COLOURS, strict=False):
        ax.plot(np.arange(len(own))[::step], own[::step], color=colour, lw=0.4, alpha=0.7, rasterized=True)
    log_if_wide(ax, np.quantile(values, [0.05, 0.95]), "y")
    return ax
