"""The posterior density of a plan. Its structure is static and all its numbers are arguments.

So tortuosities, priors, simulated data sets and tables of a like size share one compiled program.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax

from cosinfer.base.programs import compiled, on_device, pad, padded_size, run
from cosinfer.forward import setups
from cosinfer.forward.recipe import Recipe
from cosinfer.observation import likelihood as noise
from cosinfer.posterior import coordinates
from cosinfer.posterior.experiment import Part
from cosinfer.posterior.parameters import NOISE_NAMES, Draws
from cosinfer.posterior.screening import gaps, natural_order
from cosinfer.posterior.specification import Plan

Values = dict[str, Any]

_NEVER = 1e30  # days between series; finite, so that its gradient is 0 and not NaN
_BATCH_VALUES = 1_000_000


@dataclass(frozen=True)
class PartForm:
    recipe: Recipe
    prepared: bool  # False if an inferred value has to go through `prepare`
    noise: noise.Noise
    unknowns: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Form:
    blocks: tuple[coordinates.Block, ...]
    parts: tuple[PartForm, ...]


def _expected(form: PartForm, data: Values, draw: Draws) -> tuple[Values, Values]:
    """What the model expects of each row, and the noise's parameters."""
    values = data["fixed"] | {own: draw[name] for own, name in form.unknowns}
    of_noise = {name: values.pop(name) for name in NOISE_NAMES if name in values}
    for own, _ in form.unknowns:
        if own in values and jnp.ndim(values[own]):
            values[own] = values[own][data["group"]]
    late = {name: values.pop(name) for name in list(values) if form.recipe.is_late(name)}
    prepared = data["prepared"] if form.prepared else setups.prepare(form.recipe, values)
    return setups.observe(form.recipe, prepared, late, data["rows"]), of_noise


def log_likelihood(form: Form, data: Values, draw: Draws) -> Any:
    parts = zip(form.parts, data["parts"], strict=True)
    return sum(noise.log_likelihood(part.noise, own, *_expected(part, own, draw)) for part, own in parts)


def potential(form: Form, data: Values, u: Any) -> Any:
    """Minus the log of prior × likelihood, with every constant and Jacobian, at the coordinates `u`."""
    draw, log_prior = coordinates.constrain(form.blocks, data["tuning"], u, jnp)
    return -(log_prior + log_likelihood(form, data, draw))


def _gradient(form: Form, data: Values, u: Any) -> Any:
    value, gradient = jax.value_and_grad(potential, argnums=2)(form, data, u)
    return jnp.append(gradient, value)


def _potentials(form: Form, data: Values, points: Any) -> Any:
    return lax.map(lambda u: potential(form, data, u), points)


def _constrain(blocks: tuple[coordinates.Block, ...], tuning: Values, points: Any) -> Draws:
    return jax.vmap(lambda u: coordinates.constrain(blocks, tuning, u, jnp)[0])(points)


def _pointwise(form: PartForm, data: Values, draws: Draws, normal: Any) -> Values:
    expected, of_noise = lax.map(lambda draw: _expected(form, data, draw), draws)
    return jax.vmap(lambda *own: noise.pointwise(form.noise, data, *own))(expected, of_noise, normal)


def group_index(part: Part, groups: list[str]) -> Any:
    return pd.Index(groups).get_indexer(part.conditions["group"])


def _serial_data(frame: pd.DataFrame, size: int) -> Values:
    labels = frame["series"] if "series" in frame else pd.Series("", frame.index)
    series = pd.Index(natural_order(labels.unique())).get_indexer(labels)
    order = np.lexsort((frame["time"].astype("int64"), series))
    gap, back = np.minimum(gaps(frame.iloc[order]), _NEVER), np.argsort(order)
    padding = np.arange(len(frame), size)
    return {
        "series": pad(series, size),
        "node": pad((np.cumsum(gap > 0) - 1)[back], size),
        "node_gap": pad(gap[gap > 0], size, _NEVER),
        "row_gap": pad(gap, size, _NEVER),
        "order": np.concatenate([order, padding]),
        "back": np.concatenate([back, padding]),
    }


def _part(part: Part, plan: Plan) -> tuple[PartForm, Values]:
    frame, size = part.frame, padded_size(len(part.frame))
    # Steps cost too much to pad, and their program is not kept.
    conditions = len(part.conditions) if "step" in part.needs.used else padded_size(len(part.conditions))
    values = {name: pad(value, conditions) for name, value in part.values().items()}
    stated = f"{part.observed}_sd"
    data = {
        "rows": {name: pad(value, size) for name, value in part.rows.items()},
        "observed": pad(frame[part.observed].to_numpy(float), size)
        if part.observed in frame
        else np.zeros(size),
        "variance": pad(frame[stated].fillna(0).to_numpy(float) ** 2, size) if stated in frame else 0.0,
        "used": pad(np.ones(len(frame)), size, 0),
        "count": float(len(frame)),
        "start": np.array([plan.start.a, plan.start.b]),
    }
    if plan.groups:
        data["group"] = pad(group_index(part, plan.groups), conditions)
    if part.noise == "serial":
        data |= _serial_data(frame, size)
    recipe = part.recipe
    if prepared := all(recipe.is_late(name) or name in NOISE_NAMES for name in part.unknowns):
        early = {name: values.pop(name) for name in list(values) if not recipe.is_late(name)}
        data["prepared"], recipe = run(setups.prepare, recipe, early), recipe.prepared()
    data["fixed"] = values | {name: part.constants[name] for name in NOISE_NAMES if name in part.constants}
    own_noise = noise.Noise(str(part.noise), part.grows, conditions if recipe.setup == "closure" else 0)
    return PartForm(recipe, prepared, own_noise, tuple(part.unknowns.items())), data


@dataclass(frozen=True)
class Density:
    """A plan's posterior, ready to evaluate."""

    plan: Plan
    form: Form
    data: Values
    centre: Any  # of the prior, in untuned coordinates
    width: Any

    @classmethod
    def of(cls, plan: Plan) -> "Density":
        blocks, tuning, centre, width = coordinates.lay_out(plan.unknowns)
        forms, parts = zip(*(_part(part, plan) for part in plan.parts), strict=True)
        return cls(
            plan, Form(blocks, forms), {"tuning": tuning, "parts": on_device(list(parts))}, centre, width
        )

    def tuned(self, tuning: Values) -> "Density":
        return replace(self, data=self.data | {"tuning": tuning})

    def observing(self, observed: list[Any]) -> "Density":
        """The same problem with other observations."""
        parts = zip(self.data["parts"], observed, strict=True)
        changed = [own | {"observed": on_device(pad(values, len(own["used"])))} for own, values in parts]
        return replace(self, data=self.data | {"parts": changed})

    def gradient(self) -> Any:
        """A function from coordinates to the potential and its gradient."""
        data = on_device(self.data)
        program = compiled(_gradient, self.form, data, self.centre)

        def call(u: Any) -> tuple[float, Any]:
            both = program(data, u)
            return both[-1], both[:-1]

        return call

    def log_posterior(self, points: Any) -> Any:
        """Log of prior × likelihood at each point; -inf where it cannot be computed."""
        data, size = on_device(self.data), 250
        batches = [
            run(_potentials, self.form, data, pad(points[at : at + size], size))
            for at in range(0, len(points), size)
        ]
        return np.nan_to_num(-np.concatenate(batches)[: len(points)], nan=-np.inf, neginf=-np.inf)

    def constrain(self, points: Any) -> Draws:
        draws = run(
            _constrain,
            self.form.blocks,
            self.data["tuning"],
            pad(points, padded_size(max(len(points), 4000))),
        )
        return {name: values[: len(points)] for name, values in draws.items()}

    def pointwise(
        self, number: int, draws: Draws, rng: np.random.Generator, replicates: bool = True
    ) -> Iterator[Values]:
        """`noise.pointwise` of one table for flat `draws`, a bounded batch at a time.

        Adds `replicate`, a draw of the observations, and turns `free` into one too.
        """
        form, data, part = self.form.parts[number], self.data["parts"][number], self.plan.parts[number]
        total, padded, rows = len(next(iter(draws.values()), [0])), len(data["used"]), len(part.frame)
        weight = padded * (61 if form.noise.closures else 1)
        size = (
            1
            if total == 1
            else int(np.clip(_BATCH_VALUES // weight, 4, 100 if "step" in part.needs.used else 500))
        )
        draws = {name: draws[name] for _, name in form.unknowns} or {"": np.zeros(total)}
        drifts = bool(form.noise.closures) or form.noise.kind == "serial"
        for at in range(0, total, size):
            batch, n = (
                {name: pad(values[at : at + size], size) for name, values in draws.items()},
                min(size, total - at),
            )
            normal = rng.standard_normal((size, padded if drifts else 1))
            result = {
                name: values[:n, :rows] for name, values in run(_pointwise, form, data, batch, normal).items()
            }
            if form.noise.closures:
                result["log_likelihood"] = result["log_likelihood"][:, : len(part.conditions)]
            if not replicates:
                yield result
                continue
            if part.noise == "student":
                result["nu"] = (
                    batch[part.unknowns["nu"]][:n, None]
                    if "nu" in part.unknowns
                    else np.full((n, 1), part.constants["nu"])
                )
            white = (
                rng.standard_t(result["nu"], (n, rows)) if "nu" in result else rng.standard_normal((n, rows))
            )
            white *= result.pop("scale")
            yield result | {"replicate": result.pop("centre") + white, "free": result["free"] + white}
