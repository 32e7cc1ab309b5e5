"""The likelihood of one table's observations, given what the model expects of them."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from cosinfer.observation import ornstein_uhlenbeck as serial

Values = dict[str, Any]

# Trapezoid nodes for a closure's start, in sds: close at the centre, and out to 45 for heavy tails.
_T = np.linspace(-4.5, 4.5, 61)
_NODES, _LOG_WEIGHTS = np.sinh(_T)[None, :], np.log(np.cosh(_T) * (_T[1] - _T[0]))[None, :]


@dataclass(frozen=True)
class Noise:
    kind: str
    grows: bool
    closures: int  # 0 unless rows come in closures with unknown starts


def _variance(noise: Noise, stated: Any, gross: Any, values: Values) -> Any:
    variance = stated + values["sigma"] ** 2
    return variance + (values["sigma_relative"] * gross) ** 2 if noise.grows else variance


def _white(noise: Noise, residual: Any, variance: Any, values: Values) -> Any:
    """The log density of independent noise. For `student`, `variance` is the squared scale."""
    if noise.kind != "student":
        return -(residual**2 / variance + jnp.log(2 * math.pi * variance)) / 2
    nu = values["nu"]
    constant = lax.lgamma((nu + 1) / 2) - lax.lgamma(nu / 2)
    return (
        constant
        - jnp.log(math.pi * nu * variance) / 2
        - (nu + 1) / 2 * jnp.log1p(residual**2 / (nu * variance))
    )


def _starts(noise: Noise, data: Values, expected: Values, values: Values) -> tuple[Any, Any]:
    """Each closure's log-likelihood with its start integrated out, and a function that draws the start.

    A reading is linear in the start, so with normal noise the integral has a closed form. Otherwise
    it is a quadrature about a robust estimate.
    """
    index, used, loading = data["rows"]["condition"], data["used"], expected["loading"]
    prior_mean, prior_sd = data["start"]
    rest = data["observed"] - expected["mean"]

    def total(terms: Any) -> Any:
        return jax.ops.segment_sum(terms, index, noise.closures)

    def estimate(weight: Any) -> tuple[Any, Any]:
        precision = total(weight * loading**2) + 1 / prior_sd**2
        return (total(weight * loading * rest) + prior_mean / prior_sd**2) / precision, lax.rsqrt(precision)

    def prior(start: Any) -> Any:
        return -(((start - prior_mean) / prior_sd) ** 2 + jnp.log(2 * math.pi * prior_sd**2)) / 2

    variance = _variance(noise, data["variance"], data["observed"], values)
    centre, width = estimate(used / variance)
    if noise.kind == "normal" and not noise.grows:
        at_centre = total(used * _white(noise, rest - loading * centre[index], variance, values)) + prior(
            centre
        )
        return at_centre + jnp.log(2 * math.pi * width**2) / 2, lambda normal: centre + width * normal
    for _ in range(5 if noise.kind == "student" else 0):
        misfit = (rest - loading * centre[index]) ** 2 / variance
        centre, width = estimate(used / variance * (values["nu"] + 1) / (values["nu"] + misfit))
    centre, width = lax.stop_gradient((centre[:, None], width[:, None]))
    starts = centre + width * _NODES
    means = expected["mean"][:, None] + loading[:, None] * starts[index]
    variance = _variance(noise, jnp.reshape(data["variance"], (-1, 1)), means, values)
    terms = total(used[:, None] * _white(noise, data["observed"][:, None] - means, variance, values))
    terms += prior(starts) + jnp.log(width) + _LOG_WEIGHTS

    def draw(normal: Any) -> Any:
        shares = jax.nn.softmax(terms, axis=1)
        return jax.vmap(jnp.interp)(
            (1 + lax.erf(normal / math.sqrt(2))) / 2, shares.cumsum(axis=1) - shares / 2, starts
        )

    return jnp.where(total(used) > 0, jax.nn.logsumexp(terms, axis=1), 0.0), draw


def _loading(data: Values, gross: Any, values: Values) -> Any:
    return gross * (values["drift"][data["series"]] if jnp.ndim(values["drift"]) else values["drift"])


def log_likelihood(noise: Noise, data: Values, expected: Values, values: Values) -> Any:
    if noise.closures:
        return jnp.sum(_starts(noise, data, expected, values)[0])
    residual, variance = (
        data["observed"] - expected["mean"],
        _variance(noise, data["variance"], expected["gross"], values),
    )
    if noise.kind == "serial":
        loading, decay = _loading(data, expected["gross"], values), data["node_gap"] / values["drift_time"]
        return serial.log_likelihood(residual, loading, variance, data["used"], data["node"], decay)
    if noise.kind == "normal" and jnp.ndim(variance) == 0:  # one logarithm serves all rows
        return (
            -(
                jnp.sum(data["used"] * residual**2) / variance
                + data["count"] * jnp.log(2 * math.pi * variance)
            )
            / 2
        )
    return jnp.sum(data["used"] * _white(noise, residual, variance, values))


def pointwise(noise: Noise, data: Values, expected: Values, values: Values, normal: Any) -> Values:
    """For one draw of the parameters, and a standard normal number for each row:

    mean: the expected observation. centre: that plus a draw of any drift; white noise of sd `scale`
    makes it a replicate. free: the same without help from the observations (a closure starts at its
    first reading). standard: the residual in sds, given all earlier rows if the noise is serial.
    log_likelihood: by row, or by closure; its sum is the whole log-likelihood.
    """
    mean, gross, ones = expected["mean"], expected.get("gross"), jnp.ones_like(data["observed"])
    if noise.closures:
        densities, draw = _starts(noise, data, expected, values)
        free = mean + expected["loading"] * data["rows"]["start"]
        gross = mean = mean + expected["loading"] * draw(normal[: noise.closures])[data["rows"]["condition"]]
    residual, variance = data["observed"] - mean, _variance(noise, data["variance"], gross, values) * ones
    result = {"mean": mean * ones, "centre": mean * ones, "scale": jnp.sqrt(variance)}
    if noise.kind == "serial":
        order, back, decay = data["order"], data["back"], data["row_gap"] / values["drift_time"]
        loading = _loading(data, gross, values) * ones
        result["centre"] += loading * serial.path(normal, decay)[back]
        expected_residual, variance = (
            x[back] for x in serial.forecasts(residual[order], loading[order], variance[order], decay)
        )
        residual -= expected_residual
    if not noise.closures:
        densities, free = _white(noise, residual, variance, values), result["centre"]
    else:
        result["given_start"] = _white(noise, residual, variance, values)
    return result | {"free": free, "standard": residual / jnp.sqrt(variance), "log_likelihood": densities}
