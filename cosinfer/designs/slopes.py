"""The gradients of an observation, for draws of the parameters."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from cosinfer.base.arrays import Values
from cosinfer.base.padding import pad, padded_size
from cosinfer.base.programs import run
from cosinfer.observation.recipe import Recipe
from cosinfer.posterior.evaluator import for_draws
from cosinfer.posterior.experiment import Experiment
from cosinfer.posterior.parameters import Parameter


def _slopes(
    static: tuple[Recipe, str, int, tuple[Any, ...]], fixed: Values, rows: Values, points: Any
) -> Values:
    recipe, observed, size, scales = static
    outputs = for_draws(recipe, fixed, [name for name, _ in scales], rows)

    def expected(point: Any) -> tuple[Any, Values]:
        out = outputs({name: link.from_line(point[n], jnp) for n, (name, link) in enumerate(scales)})
        mean, gross = (jnp.broadcast_to(out[name], size) for name in (observed, "gross"))
        return mean, {"mean": mean, "gross": gross}

    jacobian, values = lax.map(jax.jacfwd(expected, has_aux=True), points)
    return values | {"slopes": jacobian}


def slopes(part: Experiment, unknowns: list[Parameter], points: Any) -> Values:
    """`mean`, `gross` (draws, rows) and `slopes` (draws, rows, unknowns), at `points` on the line."""
    n, size = len(part.frame), padded_size(len(part.frame))
    fixed, rows = (
        {name: pad(value, size) for name, value in own.items()} for own in (part.values(), part.rows)
    )
    static = (
        part.recipe,
        part.observed,
        size,
        tuple((unknown.name, unknown.link) for unknown in unknowns),
    )
    return {
        name: np.nan_to_num(values[:, :n])
        for name, values in run(_slopes, static, fixed, rows, points).items()
    }
