"""A model's outputs for many draws of its parameters and many rows of drivers."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from cosinfer.base.programs import pad, padded_size, run
from cosinfer.forward import setups
from cosinfer.forward.recipe import Recipe
from cosinfer.posterior.parameters import Draws

Values = dict[str, Any]

_BATCH_VALUES = 1_100_000


def for_draws(recipe: Recipe, fixed: Values, names: Any, rows: Values) -> Callable[[Values], Values]:
    """A traceable function from one draw of `names` to the outputs. Prepares once if it can."""

    def split(values: Values, late: bool) -> Values:
        return {name: value for name, value in values.items() if recipe.is_late(name) == late}

    ready = setups.prepare(recipe, split(fixed, False)) if all(map(recipe.is_late, names)) else None

    def outputs(draw: Values) -> Values:
        values = fixed | draw
        return setups.outputs(
            recipe, ready or setups.prepare(recipe, split(values, False)), split(values, True), rows
        )

    return outputs


def _evaluate(
    static: tuple[Recipe, int, tuple[str, ...]], fixed: Values, draws: Draws, group: Any, rows: Values
) -> Values:
    recipe, size, wanted = static
    outputs = for_draws(recipe, fixed, draws.keys() - {""}, rows)

    def one(draw: Draws) -> Values:
        values = {name: value[group] if value.ndim else value for name, value in draw.items() if name}
        return {
            name: jnp.broadcast_to(value, size)
            for name, value in outputs(values).items()
            if not wanted or name in wanted
        }

    return lax.map(one, draws)


def evaluate(
    recipe: Recipe,
    fixed: Values,
    draws: Draws,
    n: int,
    group: Any = 0,
    rows: Values | None = None,
    wanted: tuple[str, ...] = (),
) -> Values:
    """Outputs shaped (draws, n), all or the `wanted` ones.

    `fixed` holds scalars and arrays over the conditions. Each of `draws` is (draws,), or (draws, groups)
    with `group` giving each condition's index.
    """
    total = len(next(iter(draws.values()))) if draws else 1
    conditions = max(map(np.size, [*fixed.values(), group]))
    conditions, size = conditions if "step" in fixed else padded_size(conditions), padded_size(n)
    if not rows:
        size = conditions = max(size, conditions)
    fixed = {name: pad(value, conditions) for name, value in fixed.items() if name not in draws}
    rows, group = {name: pad(value, size) for name, value in (rows or {}).items()}, pad(group, conditions)
    batch = 1 if total == 1 else int(np.clip(_BATCH_VALUES // size, 1, 1000))
    draws, results = draws or {"": np.zeros(1)}, []
    for at in range(0, total, batch):
        own = {name: pad(values[at : at + batch], batch) for name, values in draws.items()}
        results.append(run(_evaluate, (recipe, size, wanted), fixed, own, group, rows))
    return {name: np.concatenate([result[name][:, :n] for result in results])[:total] for name in results[0]}
