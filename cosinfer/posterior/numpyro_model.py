"""A plan as an ordinary NumPyro model, for experts to build on."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from cosinfer.physics.slab import require_float64
from cosinfer.posterior.density import Density, log_likelihood
from cosinfer.posterior.priors import Prior
from cosinfer.posterior.specification import Plan


def _distribution(prior: Prior) -> Any:
    if prior.family.endswith("uniform"):
        return (dist.LogUniform if prior.family == "loguniform" else dist.Uniform)(prior.low, prior.high)
    logarithmic = prior.family == "lognormal"
    centre, *limits = (
        jnp.log(jnp.maximum(x, 0.0)) if logarithmic else x for x in (prior.a, prior.low, prior.high)
    )
    cut = prior.low > (0 if logarithmic else -float("inf")), prior.high < float("inf")
    low, high = (limit if is_cut else None for limit, is_cut in zip(limits, cut, strict=True))
    normal = dist.TruncatedNormal(centre, prior.b, low=low, high=high)
    return dist.TransformedDistribution(normal, dist.transforms.ExpTransform()) if logarithmic else normal


def as_numpyro(plan: Plan) -> Callable[[], None]:
    density = Density.of(plan)

    def model() -> None:
        require_float64()
        draw = {}
        for unknown in plan.unknowns:
            shape = (len(unknown.labels),) if unknown.labels else ()
            for name, prior in unknown.priors().items():
                draw[name] = numpyro.sample(
                    name, _distribution(prior).expand(() if unknown.spread else shape).to_event()
                )
            if unknown.spread:
                standard = numpyro.sample(f"{unknown.name}_standard", dist.Normal().expand(shape).to_event())
                arrays = {name: jnp.asarray(value) for name, value in draw.items()}
                values = unknown.in_groups(arrays, standard, True, jnp)
                draw[unknown.name] = numpyro.deterministic(unknown.name, values)
        numpyro.factor("observations", log_likelihood(density.form, density.data, draw))

    return model
