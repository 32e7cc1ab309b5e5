"""The posterior's mode and its curvature, from which the chains start and take their scales."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosinfer.base.errors import InputError
from cosinfer.posterior import coordinates
from cosinfer.posterior.density import Density

_STARTS = 6
_RIVAL_SHARE = 0.01  # of the best mode's mass; a smaller mode cannot move an interval

Gradient = Callable[[Any], tuple[float, Any]]


@dataclass
class Mode:
    point: Any
    potential: float
    hessian: Any

    @property
    def factor(self) -> Any:
        """L, with L Lᵀ the covariance of the Laplace approximation."""
        return np.linalg.inv(np.linalg.cholesky(self.hessian)).T

    @property
    def log_mass(self) -> float:
        return -self.potential - np.linalg.slogdet(self.hessian)[1] / 2

    def distance(self, point: Any) -> float:
        return float(np.sqrt((point - self.point) @ self.hessian @ (point - self.point)))


def _descend(gradient: Gradient, start: Any, width: Any) -> tuple[Any, float]:
    from scipy.optimize import minimize

    def scaled(step: Any) -> tuple[float, Any]:
        value, slope = gradient(start + width * step)
        # Far out the model may overflow. A wall that slopes back lets the line search recover.
        finite = np.isfinite(value) and np.isfinite(slope).all()
        return (value, slope * width) if finite else (1e30 * (1 + step @ step), 2e30 * step)

    options = {"maxcor": 30, "maxiter": 1000, "ftol": 1e-12, "gtol": 1e-3}
    found = minimize(scaled, np.zeros_like(start), jac=True, method="L-BFGS-B", options=options)
    return start + width * found.x, float(found.fun)


def _curvature(gradient: Gradient, point: Any, width: Any) -> Any:
    """The Hessian by differences of the gradient, made positive definite."""
    steps = np.diag(1e-5 * width)
    scaled = np.array(
        [(gradient(point + step)[1] - gradient(point - step)[1]) * width / 2e-5 for step in steps]
    )
    values, vectors = np.linalg.eigh(np.nan_to_num(scaled + scaled.T, posinf=0, neginf=0) / 2)
    # No direction is taken to be more than twice as wide as the prior.
    return (vectors * np.maximum(np.abs(values), 0.25)) @ vectors.T / np.outer(width, width)


def _mode(gradient: Gradient, start: Any, width: Any) -> Mode:
    point, value = _descend(gradient, start, width)
    return Mode(point, value, _curvature(gradient, point, width))


def find_modes(density: Density, rng: np.random.Generator) -> tuple[Density, list[Mode]]:
    """The density in tuned coordinates, and its modes that matter, the heaviest first."""
    gradient, width = density.gradient(), density.width
    tries = _STARTS if len(width) <= 12 else 2
    # Each coordinate is started once in each stretch of its prior.
    strata = np.array([rng.permutation(np.linspace(-1.5, 1.5, tries - 1)) for _ in width]).T * (
        1 if tries > 2 else 0.5
    )
    ends = sorted(
        (_descend(gradient, density.centre + width * z, width) for z in [0 * width, *strata]),
        key=lambda end: end[1],
    )
    if ends[0][1] >= 1e30:
        raise InputError(
            "The model gives no finite likelihood anywhere in the prior. Check the units, and any "
            "fixed values."
        )
    modes: list[Mode] = []
    for point, value in ends:
        if value < ends[0][1] + 12 and all(mode.distance(point) > 4 for mode in modes):
            # Without a valley between them, two ends are one mode on a long ridge.
            between = [
                max(gradient(m.point + s * (point - m.point))[0] for s in (0.25, 0.5, 0.75)) for m in modes
            ]
            if all(highest > value + 1 for highest in between):
                modes.append(Mode(point, value, _curvature(gradient, point, width)))
    modes.sort(key=lambda mode: -mode.log_mass)
    modes = [mode for mode in modes if mode.log_mass > modes[0].log_mass + np.log(_RIVAL_SHARE)]
    tuned = coordinates.retune(
        density.plan.unknowns, density.form.blocks, density.data["tuning"], modes[0].point, modes[0].hessian
    )
    if tuned is None or len(modes) > 1:
        return density, modes
    density = density.tuned(tuned[0])
    return density, [_mode(density.gradient(), tuned[1], width)]
