"""A model's outputs for many draws of its parameters and many rows of drivers."""

from collections.abc import Callable, Iterable, Mapping

import jax.numpy as jnp
import numpy as np
from jax import lax

from cosinfer.base.arrays import Draws, Floats, Ints, Numeric, Values
from cosinfer.base.padding import pad, padded_size
from cosinfer.base.programs import run
from cosinfer.observation.recipe import Recipe
from cosinfer.observation.soil import Soil, prepare

_BATCH_VALUES = 1_100_000


def for_draws(
    recipe: Recipe, fixed: Values, names: Iterable[str], rows: Values
) -> Callable[[Values], Values]:
    """A traceable function from one draw of `names` to the outputs. Prepares once if it can."""
    ready = prepare(recipe, recipe.split(fixed)[0]) if all(map(recipe.is_late, names)) else None

    def outputs(draw: Values) -> Values:
        early, late = recipe.split(fixed | draw)
        return Soil(recipe, ready or prepare(recipe, early), late).outputs(rows)

    return outputs


def by_condition(draw: Draws, soil: Ints) -> Values:
    """One draw, with each value that differs between soils taken for each condition's `soil`."""
    return {name: value[soil] if value.ndim else value for name, value in draw.items() if name}


def _evaluate(
    static: tuple[Recipe, int, tuple[str, ...]], fixed: Values, draws: Draws, soil: Ints, rows: Values
) -> Values:
    recipe, size, wanted = static
    outputs = for_draws(recipe, fixed, draws.keys() - {""}, rows)

    def one(draw: Draws) -> Values:
        found = outputs(by_condition(draw, soil))
        return {
            name: jnp.broadcast_to(value, size) for name, value in found.items() if name in (wanted or found)
        }

    every: Values = lax.map(one, draws)
    return every


def evaluate(
    recipe: Recipe,
    fixed: Mapping[str, Numeric],
    draws: Draws,
    n: int,
    soil: Ints | int = 0,
    rows: Mapping[str, Floats] | None = None,
    wanted: tuple[str, ...] = (),
) -> Draws:
    """Outputs shaped (draws, n), all or the `wanted` ones.

    `fixed` holds scalars and arrays over the conditions. Each of `draws` is (draws,), or (draws, soils)
    with `soil` giving each condition's index.
    """
    total = len(next(iter(draws.values()))) if draws else 1
    conditions = max(np.size(soil), *(np.size(value) for value in fixed.values()), 0)
    conditions, size = conditions if "step" in fixed else padded_size(conditions), padded_size(n)
    if not rows:
        size = conditions = max(size, conditions)
    padded = {name: pad(value, conditions) for name, value in fixed.items() if name not in draws}
    rows, soils = {name: pad(value, size) for name, value in (rows or {}).items()}, pad(soil, conditions)
    batch = 1 if total == 1 else int(np.clip(_BATCH_VALUES // size, 1, 1000))
    draws, results = draws or {"": np.zeros(1)}, []
    for at in range(0, total, batch):
        some = {name: pad(values[at : at + batch], batch) for name, values in draws.items()}
        results.append(run(_evaluate, (recipe, size, wanted), padded, some, soils, rows))
    return {name: np.concatenate([result[name][:, :n] for result in results])[:total] for name in results[0]}
