"""Any forward model, run in its two stages."""

from collections.abc import Mapping

import jax.numpy as jnp

from cosinfer.base.arrays import Values
from cosinfer.forward.definition import implementation, sensors
from cosinfer.forward.soil import Options
from cosinfer.physics.slab import Exchange


def at_surface(values: Values) -> Values:
    """The values with a profile's top sensors as the surface's, and with moisture at most the porosity."""
    values = dict(values)
    for quantity in ("temperature", "moisture"):
        if found := sensors(quantity, values):
            values.setdefault(quantity, values[found[0][1]])
    if "moisture" in values and "porosity" in values and not sensors("porosity", values):
        moisture, porosity = values["moisture"], values["porosity"]
        values["moisture"] = jnp.where(moisture > porosity, porosity, moisture)
    return values


def prepare(model: str, values: Values, options: Options) -> object:
    """All that depends on the drivers alone, in whatever form the model likes."""
    return implementation(model).prepare(values, dict(options))


def exchange(model: str, prepared: object, late: Mapping[str, object]) -> Exchange:
    """Emission and deposition velocity, from the parameters that the model marks `late`."""
    return Exchange(*implementation(model).evaluate(prepared, late))
