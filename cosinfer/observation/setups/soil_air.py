"""Soil air that is drawn at a depth, from a model that has a concentration profile."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from cosinfer.base.arrays import Floats, Numeric, Values
from cosinfer.forward.definition import Definition
from cosinfer.observation.rows import Layout
from cosinfer.observation.setup import AIR_NOISE, Expectation, Setup, Units

if TYPE_CHECKING:
    from cosinfer.observation.soil import Soil


_MOST_DEPTHS = 40  # that each get a node of their own; past that the profile is interpolated


@dataclass(frozen=True)
class SoilAir(Setup):
    name = "soil_air"
    description = "soil air sampled at depth"
    observed = "soil_mixing_ratio"
    sigma_prior = AIR_NOISE
    precedence = 30
    per_row = ("sample_depth",)
    needs_model = True

    def is_implied(self, model: Definition, names: Collection[str]) -> bool:
        return "sample_depth" in names and self.observed in model.observes

    def lay_out(self, layout: Layout, drivers: list[str], ambient: float) -> Layout:
        sampled = layout.per_row["sample_depth"]
        depths = tuple(np.unique(sampled[sampled > 0]).tolist())
        return replace(
            layout,
            condition=np.arange(len(sampled)) if layout.condition is None else layout.condition,
            model_options={"sample_depths": depths if len(depths) <= _MOST_DEPTHS else ()},
        )

    def expect(self, soil: Soil, rows: Values) -> Expectation:
        import jax
        import jax.numpy as jnp

        sampled, profile = jnp.asarray(rows["sample_depth"]), soil.profile()
        shape = len(sampled), profile[0].shape[1]
        depths, below = (jnp.broadcast_to(array[rows["condition"]], shape) for array in profile)
        mixing_ratio = jax.vmap(jnp.interp)(sampled, depths, below) / soil.by_row(soil.per_ppt, rows)
        return Expectation(mixing_ratio, mixing_ratio)

    def activity(self, soil: Soil, rows: Values, reading: Numeric, gross: Numeric) -> Numeric:
        """For a profile that is exponential, with a slope at the top in proportion to the flux."""
        import jax.numpy as jnp

        above, below = soil.by_row(soil.drivers["mixing_ratio"], rows), jnp.maximum(reading, 1e-9)
        return jnp.where(below < above, below * jnp.log(above / below), below - above)

    def exchange(self, readings: Floats, layout: Layout, drivers: Mapping[str, Floats]) -> Units:
        return Units(readings - drivers["mixing_ratio"], layout.readings)
