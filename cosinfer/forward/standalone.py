"""A forward model as one pure JAX function, for use without tables or samplers."""

import html
from collections.abc import Mapping

import jax
import jax.numpy as jnp
from numpy.typing import ArrayLike

from cosinfer.base.arrays import Numeric, Values
from cosinfer.base.errors import InputError, choose
from cosinfer.forward.cover import cover_of, covered
from cosinfer.forward.definition import definition, implementation, sensor, sensors
from cosinfer.forward.describe import describe
from cosinfer.forward.exchange import at_surface, exchange, prepare
from cosinfer.physics.gases import PICO, ZERO_C, concentration
from cosinfer.physics.slab import Exchange, require_float64


def _per_ppt(drivers: Values) -> Numeric:
    return concentration(1.0, drivers["temperature"] + ZERO_C, drivers["pressure"])


class ForwardModel:
    """A model with its options chosen. Call it with drivers and parameters, by name.

    Values are in the units that `cosinfer models` lists, and broadcast against each other. It
    works under `jit`, `grad` and `vmap`, and needs JAX's float64 switched on.

    Args:
        name: That of a built-in or a registered model.
        **options: Its options, such as `tortuosity`.
    """

    def __init__(self, name: str = "ogee", **options: str | int) -> None:
        self._definition = definition(name)
        for option in options:
            choose(f"option of {name}", option, self._definition.options)
        self._options = self._definition.choose_options(options)

    def _split(self, given: Mapping[str, ArrayLike]) -> tuple[Values, Values]:
        """Every input, checked: those that are prepared, and the late ones."""
        require_float64()
        model = self._definition
        drivers, parameters = model.inputs(self._options, given)
        inputs = {**drivers, **parameters}
        for name in given:
            if not (model.profiles and sensor(name)):
                choose(f"input of {model.model} with these options", name, inputs)
        stated = {
            **{name: item.default for name, item in inputs.items() if item.default is not None},
            **given,
        }
        for name, item in inputs.items():
            covered = item.optional or (name != "porosity" and sensors(name, given))
            if name not in stated and not covered:
                raise InputError(f"{model.model} needs '{name}'. Pass it as a keyword.")
        values: Values = {name: jnp.asarray(value, float) for name, value in stated.items()}
        late = {name: values.pop(name) for name in list(values) if model.is_late(name)}
        return at_surface(values), late

    def _exchange(self, early: Values, late: Values) -> Exchange:
        model = self._definition.model
        bare = exchange(model, prepare(model, early, self._options), late)
        return covered(bare, cover_of(self._definition, self._options, early), late)

    def __call__(self, **values: ArrayLike) -> Exchange:
        """The `emission` (mol m-2 s-1) and the `deposition_velocity` (m s-1)."""
        return self._exchange(*self._split(values))

    def flux(self, **values: ArrayLike) -> jax.Array:
        """The net flux in pmol m-2 s-1, positive upward."""
        early, late = self._split(values)
        emission, velocity = self._exchange(early, late)
        return jnp.asarray(emission / PICO - velocity * (_per_ppt(early) / PICO) * early["mixing_ratio"])

    def profile(self, **values: ArrayLike) -> tuple[jax.Array, jax.Array]:
        """Depths (m) and the soil air's mixing ratio there (ppt), each as (rows, nodes)."""
        model = self._definition.model
        if "soil_mixing_ratio" not in self._definition.observes:
            raise InputError(f"{model} has no concentration profile. Use cossm.")
        for name in self._definition.cover().keys() & values.keys():
            raise InputError(f"The profile is that of a bare, thawed soil. Leave out {name}.")
        early, late = self._split(values)
        prepared = prepare(model, early, {**self._options, "sample_depths": ()})
        depths, below = implementation(model).profile(prepared, late)
        return depths, below / jnp.reshape(_per_ppt(early), (-1, 1))

    def __repr__(self) -> str:
        return describe(self._definition, self._options)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
