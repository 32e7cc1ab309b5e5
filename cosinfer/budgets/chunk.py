"""A share of a budget's work, as plain arrays that can go to another process."""

from dataclasses import dataclass
from typing import Any

from cosinfer.base.arrays import Draws, Values
from cosinfer.observation.recipe import Recipe
from cosinfer.posterior.parameters import Parameter

Errors = dict[str, tuple[bool, Any, tuple[float, float]]]


@dataclass
class Piece:
    """One component over the chunk's cells that it covers. Arrays are (times, cells)."""

    recipe: Recipe
    values: Values
    weight: Any  # m2 s; 0 where an element is left out
    outside: Any  # whether a driver lies outside the fitted range
    cells: Any  # positions among the chunk's cells
    draws: Draws
    positions: Any
    source: int
    group: Any = 0  # each element's column in draws of shape (draws, groups)
    by_cell: tuple[list[Parameter], Draws, int] | None = (
        None  # parameters that each cell draws for itself, and a seed
    )


@dataclass
class Chunk:
    pieces: list[Piece]
    total: int  # draws
    ids: Any  # each cell's number in the whole grid
    labels: dict[str, tuple[str, Any]]  # by what totals are split: ("time" or "cell", the labels)
    errors: Errors
