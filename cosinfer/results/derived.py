"""A fitted model at typical conditions: its responses, and the quantities that follow from them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cosinfer.forward.definition import definition, sensor, sensors
from cosinfer.forward.recipe import THIN, Recipe
from cosinfer.forward.user_code import digest
from cosinfer.physics.gases import PICO, ZERO_C, concentration
from cosinfer.physics.sample import derive
from cosinfer.posterior.evaluator import Values, evaluate
from cosinfer.posterior.parameters import NOISE_NAMES, Draws

_SWEEP = 100
DERIVED = {
    "compensation_point": ("ppt", "mixing ratio at which uptake and production balance"),
    "optimum_moisture": ("m3 m-3", "where the deposition velocity peaks, under this model"),
    "optimum_gravimetric_moisture": ("g g-1", "where the deposition velocity peaks, under this model"),
    "optimum_temperature": ("degC", "where the deposition velocity peaks, under this model"),
    "penetration_depth": ("m", "over which the gas falls to 1/e in the soil"),
    "uptake_rate": ("s-1", "first-order rate per soil volume"),
    "gross_uptake": ("pmol m-2 s-1", "uptake without production"),
    "production": ("pmol m-2 s-1", "flux into air without the gas"),
    "production_share": ("1", "production over gross uptake"),
}


@dataclass
class Typical:
    """A steady soil with each driver at its median, and draws of a typical group's parameters."""

    recipe: Recipe
    fixed: dict[str, float]
    draws: Draws

    @classmethod
    def of(cls, table: dict[str, Any], draws: Draws) -> "Typical":
        saved = table["recipe"]
        model, fixed = definition(saved["model"]), dict(table["typical"])
        code = digest(model, saved["options"], {*fixed, *draws})
        recipe = Recipe(model.model, (), saved["setup"], saved["basis"], tuple(saved["formulas"]), code)
        steady = (
            {name: model.options[name].default for name in model.drivers["step"].when}
            if "step" in fixed
            else {}
        )
        for quantity in ("temperature", "moisture"):
            if found := sensors(quantity, fixed):
                fixed[quantity] = fixed[found[0][1]]
        fixed = {
            n: v for n, v in fixed.items() if n != "step" and (sensor(n) or ("porosity",))[0] == "porosity"
        }
        return cls(recipe.with_options(**saved["options"] | steady | {"sample_depths": None}), fixed, draws)

    def conditions(self) -> dict[str, float]:
        """Every input and all that follows from them, with inferred ones at their medians."""
        medians = {name: float(np.median(values)) for name, values in self.draws.items()}
        return derive(self.fixed | medians, self.recipe.formulas)

    def at(
        self, varied: Values, wanted: tuple[str, ...], setup: str | None = None, basis: str | None = None
    ) -> Values:
        """Outputs (draws, points) with some inputs varied."""
        recipe = replace(self.recipe, setup=setup or self.recipe.setup, basis=basis or self.recipe.basis)
        draws = {name: values for name, values in self.draws.items() if name not in varied}
        return evaluate(recipe, self.fixed | varied, draws, max(map(np.size, varied.values())), wanted=wanted)


def typical_of(table: dict[str, Any], unknowns: Any, flat: Draws) -> Typical:
    """From a fit's record of one table, its unknowns and its flat draws."""
    by_name = {unknown.name: unknown for unknown in unknowns}
    return Typical.of(
        table,
        {
            own: flat[by_name[name].typical]
            for own, name in table["unknowns"].items()
            if own not in NOISE_NAMES
        },
    )


def _peak(grid: Any, values: Any) -> Any:
    """Where each draw's curve peaks, by a parabola through its top; None if mostly at an end."""
    top = values.argmax(axis=1)
    if np.mean((top == 0) | (top == len(grid) - 1)) > 0.5:
        return None
    middle = np.clip(top, 1, len(grid) - 2)
    left, centre, right = (values[np.arange(len(values)), middle + step] for step in (-1, 0, 1))
    shift = np.clip((left - right) / (2 * np.minimum(left - 2 * centre + right, -1e-300)), -1, 1)
    return np.where(top == middle, grid[middle] + shift * (grid[1] - grid[0]), grid[top])


def derived_quantities(typical: Typical) -> Draws:
    """Those of `DERIVED` that the model and the set-up give."""
    model, base, basis = definition(typical.recipe.model), typical.conditions(), typical.recipe.basis
    water = next((name for name in ("moisture", "gravimetric_moisture") if name in model.drivers), None)
    sweeps = {}
    if model.surface == "soil":
        sweeps["temperature"] = np.linspace(-5, 55, _SWEEP)
        sweeps |= (
            {water: np.linspace(0, base.get("porosity", 0.5) if water == "moisture" else 0.5, _SWEEP)}
            if water
            else {}
        )
    # Points 0 to 2: the sample as it is, a thin layer of it, and a deep one. Then each sweep.
    varied: dict[str, Any] = {
        name: np.full(3 + _SWEEP * len(sweeps), base[name]) for name in {"temperature", *sweeps}
    }
    for number, (name, grid) in enumerate(sweeps.items()):
        varied[name][3 + number * _SWEEP :][:_SWEEP] = grid
    if slab := "depth" in model.drivers and ("depth" in base or basis == "mixed"):
        varied["depth"] = np.full(len(varied["temperature"]), THIN if basis == "mixed" else base["depth"])
        varied["depth"][1:3] = THIN, 1e3
    varied |= {"soil_mass": 1.0} if basis == "mass" else {}
    out = typical.at(varied, ("deposition_velocity", "production"), "flux", "area")
    velocity, made = out["deposition_velocity"], out["production"][:, 0]
    per_ppt = velocity[:, 0] * concentration(1 / PICO, base["temperature"] + ZERO_C, base["pressure"])
    found = {
        f"optimum_{name}": _peak(grid, velocity[:, 3 + n * _SWEEP :][:, :_SWEEP])
        for n, (name, grid) in enumerate(sweeps.items())
    }
    with np.errstate(all="ignore"):
        if basis == "area":
            found["gross_uptake"] = per_ppt * base["mixing_ratio"]
        if made.any():
            found |= {"production": made} if basis == "area" else {}
            found |= {
                "compensation_point": made / per_ppt,
                "production_share": made / per_ppt / base["mixing_ratio"],
            }
        if basis == "mixed":
            found["uptake_rate"] = velocity[:, 0] / THIN
        elif slab and "litter_depth" not in base:  # √(κD) / κ
            found["penetration_depth"] = velocity[:, 2] / (velocity[:, 1] / THIN)
    return {
        name: found[name]
        for name in DERIVED
        if found.get(name) is not None and np.isfinite(found[name]).all()
    }
