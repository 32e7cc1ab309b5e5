"""A flow-through cuvette at steady state: flow × (outlet − inlet) = area × F(outlet)."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from cosinfer.base.arrays import Floats, Numeric, Values
from cosinfer.forward.definition import Definition
from cosinfer.observation.rows import Layout
from cosinfer.observation.setup import Enclosure, Expectation, Units

if TYPE_CHECKING:
    from cosinfer.observation.soil import Soil


@dataclass(frozen=True)
class Cuvette(Enclosure):
    name = "cuvette"
    description = "a flow-through cuvette, whose soil sees the outlet air"
    observed = "outlet"
    precedence = 20
    drivers = ("inlet", "flow")
    exchange_unit = "pmol s-1"

    def is_implied(self, model: Definition, names: Collection[str]) -> bool:
        return "inlet" in names

    def expect(self, soil: Soil, rows: Values) -> Expectation:
        made, taken_per_ppt = soil.rates()
        exposure = soil.drivers["area"] / soil.drivers["flow"]
        outlet = (soil.drivers["inlet"] + exposure * made) / (1 + exposure * taken_per_ppt)
        gross = exposure * (made + taken_per_ppt * outlet)
        return Expectation(soil.by_row(outlet, rows), soil.by_row(gross, rows))

    def activity(self, soil: Soil, rows: Values, reading: Numeric, gross: Numeric) -> Numeric:
        """The uptake of a richer outlet takes some of it back."""
        return gross / soil.by_row(1 + soil.drivers["area"] / soil.drivers["flow"] * soil.rates()[1], rows)

    def exchange(self, readings: Floats, layout: Layout, drivers: Mapping[str, Floats]) -> Units:
        return Units(drivers["flow"] * (readings - drivers["inlet"]), layout.readings)
