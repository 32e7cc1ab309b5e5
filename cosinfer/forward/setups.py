"""What an instrument records over a soil with a given emission and deposition velocity.

Outputs are in the units of the table's columns.
"""

from typing import Any

import jax
import jax.numpy as jnp

from cosinfer.base.arrays import Values
from cosinfer.forward.definition import implementation, sensors
from cosinfer.forward.recipe import SETUPS, THIN, Recipe
from cosinfer.physics.gases import PICO, ZERO_C, concentration
from cosinfer.physics.sample import derive
from cosinfer.physics.slab import Exchange, require_float64

_OF_SETUP = "mixing_ratio", "soil_mass", "area", "inlet", "flow", "volume"


def complete(recipe: Recipe, values: Values) -> Values:
    """The values with all that follows from them. Moisture never exceeds porosity."""
    values = derive(values, recipe.formulas)
    for quantity in ("temperature", "moisture"):
        if found := sensors(quantity, values):
            values.setdefault(quantity, values[found[0][1]])
    if "moisture" in values and "porosity" in values and not sensors("porosity", values):
        values["moisture"] = jnp.where(
            values["moisture"] > values["porosity"], values["porosity"], values["moisture"]
        )
    if recipe.basis == "mixed":
        values["depth"] = THIN
        if "soil_volume" in values:
            values["area"] = values["soil_volume"] / THIN
        if "bulk_density" in values:
            values["soil_mass"] = values["bulk_density"] * 1e6 * THIN
    elif recipe.basis == "mass":
        values |= {"soil_mass": 1.0, "area": values.get("dry_mass", 1.0)}
    return values


def prepare(recipe: Recipe, values: Values) -> Values:
    """All that depends on the drivers alone."""
    require_float64()
    values = complete(recipe, values)
    prepared = {name: values[name] for name in _OF_SETUP if name in values}
    prepared["per_ppt"] = concentration(1.0, values["temperature"] + ZERO_C, values["pressure"])
    prepared["model"] = implementation(recipe.model).prepare(values, dict(recipe.options))
    return prepared


def exchange(recipe: Recipe, prepared: Values, late: Values) -> Exchange:
    return Exchange(*implementation(recipe.model).evaluate(prepared["model"], late))


def _closure(pair: Exchange, prepared: Values, late: Values, rows: Values) -> Values:
    """dx/dt = supply - rate x, solved as x = mean + loading x0 for the unknown start x0."""
    height = prepared["volume"] / prepared["area"]
    leak = late.get("leak_rate", 0.0)
    rate = pair.deposition_velocity / height + leak
    from_outside = leak * late.get("ambient", prepared["mixing_ratio"]) + late.get("blank", 0.0)
    supply = pair.emission / prepared["per_ppt"] / height + from_outside
    decay = _at(rate, rows) * rows["elapsed"]
    short = decay < 1e-5
    safe = jnp.where(short, 1.0, decay)
    filled = jnp.where(short, 1 - decay / 2 + decay**2 / 6, -jnp.expm1(-safe) / safe)
    return {"mean": _at(supply, rows) * rows["elapsed"] * filled, "loading": jnp.exp(-decay)}


def _at(value: Any, rows: Values) -> Any:
    """A value of the conditions, for each observed row."""
    return value[rows["condition"]] if "condition" in rows and jnp.size(value) > 1 else value


def observe(recipe: Recipe, prepared: Values, late: Values, rows: Values) -> Values:
    """The expected observation (`mean`) and its size without cancellation (`gross`).

    `rows` describes the observed rows where several share their conditions: the index of their
    `condition`, and their `elapsed` time or `sample_depth`.
    """
    functions, per_ppt = implementation(recipe.model), prepared["per_ppt"]
    if recipe.setup == "soil_air":
        depths, below = functions.profile(prepared["model"], late)
        shape = (len(rows["sample_depth"]), depths.shape[1])
        depths, below = (jnp.broadcast_to(part[rows["condition"]], shape) for part in (depths, below))
        mean = jax.vmap(jnp.interp)(rows["sample_depth"], depths, below) / _at(per_ppt, rows)
        return {"mean": mean, "gross": mean}
    if recipe.setup == "seawater":
        mean = gross = functions.seawater(prepared["model"], late) * 1e9
    else:
        pair = exchange(recipe, prepared, late)
        if recipe.setup == "closure":
            return _closure(pair, prepared, late, rows)
        made, taken_per_ppt = pair.emission / PICO, pair.deposition_velocity * (per_ppt / PICO)
        if recipe.setup == "deposition_velocity":
            mean = gross = pair.deposition_velocity
        elif recipe.setup == "cuvette":  # flow (outlet - inlet) = area F(outlet)
            exposure = prepared["area"] / prepared["flow"]
            mean = (prepared["inlet"] + exposure * made) / (1 + exposure * taken_per_ppt)
            gross = exposure * (made + taken_per_ppt * mean)
        else:
            scale = 3600 / prepared["soil_mass"] if recipe.setup == "flux_per_mass" else 1.0
            taken = taken_per_ppt * prepared["mixing_ratio"]
            mean, gross = (made - taken) * scale, (made + taken) * scale
    return {"mean": _at(mean, rows), "gross": _at(gross, rows)}


def outputs(recipe: Recipe, prepared: Values, late: Values, rows: Values) -> Values:
    """Every output by its column's name, and the observation's `gross` size."""
    seen = observe(recipe, prepared, late, rows)
    if recipe.setup == "closure":
        seen["mean"] += seen["loading"] * rows["start"]
    result = {SETUPS[recipe.setup][0]: seen["mean"], "gross": seen.get("gross", seen["mean"])}
    pair = Exchange(*(_at(part, rows) for part in exchange(recipe, prepared, late)))
    around = seen["mean"] if recipe.setup in ("cuvette", "closure") else _at(prepared["mixing_ratio"], rows)
    per_ppt = _at(prepared["per_ppt"], rows)
    made, taken = pair.emission / PICO, pair.deposition_velocity * per_ppt * around / PICO
    if recipe.basis == "area":
        result |= {
            "flux": made - taken,
            "deposition_velocity": pair.deposition_velocity,
            "gross_uptake": taken,
            "production": made,
        }
    if "soil_mass" in prepared:
        result["flux_per_mass"] = (made - taken) * 3600 / _at(prepared["soil_mass"], rows)
    if recipe.basis == "mixed":
        result["uptake_rate"] = pair.deposition_velocity / THIN
    if hasattr(functions := implementation(recipe.model), "seawater"):
        result["seawater_ocs"] = _at(functions.seawater(prepared["model"], late), rows) * 1e9
    return result
