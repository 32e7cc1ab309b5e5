"""OCS dissolved in the surface water."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from cosinfer.base.arrays import Values
from cosinfer.observation.setup import Expectation, Setup

if TYPE_CHECKING:
    from cosinfer.observation.soil import Soil


@dataclass(frozen=True)
class Seawater(Setup):
    name = "seawater"
    description = "OCS in surface seawater"
    observed = "seawater_ocs"
    sigma_prior = "lognormal(5, 1.5)"
    precedence = 40
    needs_model = True

    def expect(self, soil: Soil, rows: Values) -> Expectation:
        dissolved = soil.by_row(soil.dissolved(), rows)
        return Expectation(dissolved, dissolved)
