"""One chunk of a budget: every draw's flux, summed before anything else is done with it."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from cosinfer.base.arrays import Draws, Values
from cosinfer.base.padding import pad, padded_size
from cosinfer.base.programs import run
from cosinfer.budgets.chunk import Chunk, Errors, Piece
from cosinfer.observation.recipe import Recipe
from cosinfer.physics.gases import PICO
from cosinfer.posterior.evaluator import by_condition, for_draws

_TILE = 6144  # cells × times in one call: the working set of a draw stays in the processor's cache
_DRAWS = 250


def _sums(
    static: tuple[Recipe, tuple[Any, ...], bool],
    fixed: Values,
    weight: Any,
    outside: Any,
    group: Any,
    draws: Draws,
    errors: Draws,
) -> Any:
    recipe, uncertain, fields = static
    outputs = for_draws(recipe, fixed, {*draws, *errors} - {""}, {})

    def one(own: tuple[Draws, Draws]) -> Any:
        values = by_condition(own[0], group)
        for name, relative, bounds in uncertain:
            values[name] = jnp.clip(
                fixed[name] * jnp.exp(own[1][name]) if relative else fixed[name] + own[1][name], *bounds
            )
        out = outputs(values)
        made, taken = (
            jnp.broadcast_to(out[name], weight.size).reshape(weight.shape)
            for name in ("production", "gross_uptake")
        )
        if fields:
            return {"field": made - taken}
        both = jnp.stack([made * weight, taken * weight])
        return {
            "time": both.sum(axis=2),
            "cell": both.sum(axis=1),
            "outside": (both * outside).sum(axis=(1, 2)),
        }

    return lax.map(one, (draws, errors))


def _tiles(piece: Piece, ids: Any, errors: Errors, members: Any = None) -> Any:
    """(cells, results by draw) for one tile after another: sums in pmol, or the whole fields of `members`."""
    fields, chosen = members is not None, slice(None) if members is None else members
    times, cells = piece.weight.shape
    rows = times if "step" in piece.values or times <= 64 else padded_size(times)
    width = 1 if cells == 1 else min(max(_TILE // rows, 1), padded_size(cells))
    errors = {name: own for name, own in errors.items() if name in piece.values}
    uncertain = tuple((name, relative, tuple(bounds)) for name, (relative, _, bounds) in errors.items())
    for start in range(0, cells, width):
        part = slice(start, min(start + width, cells))

        def tile(array: Any, fill: Any = None, part: slice = part) -> Any:
            return pad(pad(np.broadcast_to(array, (times, cells))[:, part], rows, fill).T, width, fill).T

        fixed = {
            name: tile(value).ravel() if np.ndim(value) else value for name, value in piece.values.items()
        }
        draws, group = dict(piece.draws), tile(piece.group).ravel()
        if piece.by_cell:  # seeded by the cell, so that the chunking cannot matter
            parameters, population, seed = piece.by_cell
            shape = (len(piece.positions), len(parameters))
            normal = np.stack(
                [
                    np.random.default_rng([seed, 2, piece.source, int(cell)]).standard_normal(shape)
                    for cell in pad(ids[piece.cells[part]], width)
                ],
                axis=-1,
            )
            draws |= {
                parameter.name: parameter.groups.at(parameter, population, normal[:, n])
                for n, parameter in enumerate(parameters)
            }
            group = np.tile(np.arange(width), rows)
        draws = {name: values[chosen] for name, values in draws.items()}
        shifts = {name: values[piece.positions[chosen]] for name, (_, values, _) in errors.items()}
        n, results = len(piece.positions[chosen]) if draws or shifts else 1, []
        size = 1 if n == 1 else 10 if fields else _DRAWS
        for at in range(0, n, size):
            own = [
                {name: pad(values[at : at + size], size) for name, values in kind.items()}
                for kind in (draws or {"": np.zeros(n)}, shifts)
            ]
            results.append(
                run(
                    _sums,
                    (piece.recipe, uncertain, fields),
                    fixed,
                    tile(piece.weight, 0),
                    tile(piece.outside),
                    group,
                    *own,
                )
            )
        yield part, {name: np.concatenate([result[name] for result in results])[:n] for name in results[0]}


def integrate(chunk: Chunk) -> tuple[dict[tuple[str, str], Any], Any]:
    """In mol: production and gross uptake (draws, 2) by split and label, and the net (draws, cells)."""
    sums: dict[tuple[str, str], Any] = {}
    by_cell = np.zeros((chunk.total, len(chunk.ids)))

    def add(key: tuple[str, str], piece: Piece, values: Any) -> None:
        sums.setdefault(key, np.zeros((chunk.total, 2)))[piece.positions] += values * PICO

    # Each source's own total is without driver errors, to split the variance by.
    for piece in chunk.pieces:
        for part, result in _tiles(piece, chunk.ids, chunk.errors):
            cells = piece.cells[part]
            along = {
                "cell": result["cell"][..., : len(cells)],
                "time": result["time"][..., : len(piece.weight)],
            }
            by_cell[np.ix_(piece.positions, cells)] += (along["cell"][:, 0] - along["cell"][:, 1]) * PICO
            add(("", "total"), piece, along["cell"].sum(axis=-1))
            add(("", "outside"), piece, result["outside"])
            if not chunk.errors:
                add(("", f"source {piece.source}"), piece, along["cell"].sum(axis=-1))
            for split, (axis, labels) in chunk.labels.items():
                own = labels[cells] if axis == "cell" else labels
                for label in np.unique(own):
                    add((split, str(label)), piece, along[axis] @ (own == label))
        for _, result in _tiles(piece, chunk.ids, {}) if chunk.errors else ():
            add(("", f"source {piece.source}"), piece, result["cell"].sum(axis=-1))
    return sums, by_cell


def fields(chunk: Chunk, members: int) -> Any:
    """The net flux (pmol m-2 s-1) of the first `members` draws, as (members, times, cells)."""
    result = np.full((members, len(chunk.pieces[0].weight), len(chunk.ids)), np.nan, np.float32)
    for piece in chunk.pieces:
        if (chosen := piece.positions < members).any():
            for part, own in _tiles(piece, chunk.ids, chunk.errors, chosen):
                weight = piece.weight[:, part]
                field = own["field"][:, : weight.shape[0], : weight.shape[1]]
                result[np.ix_(piece.positions[chosen], range(len(weight)), piece.cells[part])] = np.where(
                    weight > 0, field, np.nan
                )
    return result
