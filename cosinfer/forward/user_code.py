"""A digest of what users' registered functions compute, so that no stale program or run is used.

A function's identity or source would not do: it can read a constant that has changed since.
"""

import hashlib
import uuid
from collections.abc import Collection, Mapping

from cosinfer.base.arrays import Values
from cosinfer.forward.definition import Definition, implementation, registered
from cosinfer.physics.tortuosity import BUILT_IN, TORTUOSITIES, extra_inputs


def _traced(model: Definition, options: Mapping[str, str], names: Collection[str]) -> str:
    """The operations and constants of the users' functions among those that this model calls."""
    import jax

    def calls(rows: Values, numbers: Values) -> list[object]:
        results: list[object] = []
        if (tortuosity := options.get("tortuosity", BUILT_IN[0])) not in BUILT_IN:
            extra = dict.fromkeys(extra_inputs(tortuosity), rows["pressure"])
            results.append(TORTUOSITIES[tortuosity](rows["temperature"], rows["mixing_ratio"], **extra))
        if model in registered():
            late = {name: numbers.pop(name) for name in list(numbers) if model.is_late(name)}
            functions = implementation(model.model)
            results.append(functions.evaluate(functions.prepare(rows | numbers, dict(options)), late))
        return results

    drivers, parameters = (
        [name for name, item in inputs.items() if name in names or not item.optional]
        for inputs in model.inputs(options, names)
    )
    row, number = jax.ShapeDtypeStruct((2,), "float64"), jax.ShapeDtypeStruct((), "float64")
    with jax.enable_x64(True):
        return jax.jit(calls).lower(dict.fromkeys(drivers, row), dict.fromkeys(parameters, number)).as_text()


def digest(model: Definition, options: Mapping[str, str], names: Collection[str]) -> str:
    """Empty, and without JAX, if the model and its tortuosity are built in. `names` are at hand."""
    if model not in registered() and options.get("tortuosity", BUILT_IN[0]) in BUILT_IN:
        return ""
    try:
        return hashlib.sha256(f"{model!r}{_traced(model, options, names)}".encode()).hexdigest()
    except Exception:  # code that runs on the real rows alone is taken to be new each time
        return uuid.uuid4().hex
