"""The gradients of an observation, for draws of the parameters."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from cosinfer.base.programs import pad, padded_size, run
from cosinfer.forward.recipe import Recipe
from cosinfer.posterior.evaluator import Values, for_draws
from cosinfer.posterior.experiment import Part
from cosinfer.posterior.links import from_line, link_of
from cosinfer.posterior.parameters import Unknown


def _slopes(
    static: tuple[Recipe, str, int, tuple[Any, ...]], fixed: Values, rows: Values, points: Any
) -> Values:
    recipe, observed, size, scales = static
    outputs = for_draws(recipe, fixed, [name for name, _ in scales], rows)

    def expected(point: Any) -> tuple[Any, Values]:
        out = outputs(
            {
                name: from_line(link_of(low, high), point[n], low, high, jnp)
                for n, (name, (low, high)) in enumerate(scales)
            }
        )
        mean, gross = (jnp.broadcast_to(out[name], size) for name in (observed, "gross"))
        return mean, {"mean": mean, "gross": gross}

    jacobian, values = lax.map(jax.jacfwd(expected, has_aux=True), points)
    return values | {"slopes": jacobian}


def slopes(part: Part, unknowns: list[Unknown], points: Any) -> Values:
    """`mean`, `gross` (draws, rows) and `slopes` (draws, rows, unknowns), at `points` on the line."""
    n, size = len(part.frame), padded_size(len(part.frame))
    fixed, rows = (
        {name: pad(value, size) for name, value in own.items()} for own in (part.values(), part.rows)
    )
    static = (
        part.recipe,
        part.observed,
        size,
        tuple((unknown.name, unknown.scale_bounds) for unknown in unknowns),
    )
    return {
        name: np.nan_to_num(values[:, :n])
        for name, values in run(_slopes, static, fixed, rows, points).items()
    }
