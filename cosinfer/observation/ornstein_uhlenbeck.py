"""The kernels of serial noise: residual = loading × z(t) + white noise.

z is a unit Ornstein–Uhlenbeck process. Rows of one series and time share a node of it. `decay` is
the time since the node before, over the time scale; it is huge where a series starts.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax

from cosinfer.base.arrays import Floats, Ints, Numeric

_RUN = 8  # nodes that one round of the reduction turns into one
_SHORT = 1024  # nodes that are quicker to go through one by one


def _reduce(
    diagonal: jax.Array, link: jax.Array, right: jax.Array
) -> tuple[jax.Array, jax.Array, tuple[jax.Array, jax.Array, jax.Array]]:
    """Eliminate all but the last node of every run, in all runs at once.

    Returns those nodes' shares of the log determinant and of the quadratic form, and the system left.
    """
    padded = [
        jnp.pad(part, (0, -len(part) % _RUN), constant_values=fill)
        for part, fill in ((diagonal, 1.0), (link, 0.0), (right, 0.0))
    ]
    runs = jnp.stack([part.reshape(-1, _RUN).T for part in padded], axis=1)

    def step(last: jax.Array, node: jax.Array) -> tuple[jax.Array, jax.Array]:
        # The middle entry becomes the node's link to the last node of the run before.
        ratio = node[1] / last[0]
        return jnp.stack([node[0] - ratio * node[1], -ratio * last[1], node[2] - ratio * last[2]]), last

    last, gone = lax.scan(step, runs[0], runs[1:])
    diagonal, link, right = last
    inverse, reach, pull = 1 / gone[:, 0], gone[:, 1], gone[:, 2]
    diagonal -= jnp.pad(jnp.sum(reach**2 * inverse, axis=0)[1:], (0, 1))
    right -= jnp.pad(jnp.sum(reach * pull * inverse, axis=0)[1:], (0, 1))
    return jnp.sum(jnp.log(gone[:, 0])), jnp.sum(pull**2 * inverse), (diagonal, link, right)


def _eliminate(*system: jax.Array) -> tuple[jax.Array, jax.Array]:
    """log det A and bᵀA⁻¹b, from the diagonal of a symmetric tridiagonal A, its links, and b.

    link[i] joins nodes i - 1 and i. This is cyclic reduction by eights, which compiles and runs about
    three times as fast as by twos.
    """
    log_det = quadratic = jnp.zeros(())
    while len(system[0]) > _SHORT:
        run_det, run_quadratic, system = _reduce(*system)
        log_det, quadratic = log_det + run_det, quadratic + run_quadratic

    def step(last: jax.Array, node: jax.Array) -> tuple[jax.Array, jax.Array]:
        ratio = node[1] / last[0]
        here = jnp.stack([node[0] - ratio * node[1], node[2] - ratio * last[1]])
        return here, here

    pivot, pull = lax.scan(step, jnp.array([1.0, 0.0]), jnp.stack(system, axis=1))[1].T
    return log_det + jnp.sum(jnp.log(pivot)), quadratic + jnp.sum(pull**2 / pivot)


def log_likelihood(
    residual: Numeric,
    loading: jax.Array,
    variance: Numeric,
    used: Floats,
    node: Floats | Ints | jax.Array,
    decay: Numeric,
) -> jax.Array:
    """The exact Gaussian log-likelihood of the `used` rows, in time and memory linear in their number."""
    weight, decay, node = used / variance, jnp.asarray(decay), jnp.asarray(node)
    terms = jnp.stack([weight * loading**2, weight * loading * residual], axis=-1)
    seen, pull = jax.ops.segment_sum(terms, node, len(decay)).T
    fresh = -jnp.expm1(-2 * decay)  # the variance of a node given the one before
    inverse = 1 / fresh
    diagonal = inverse + jnp.pad(inverse[1:] - 1, (0, 1)) + seen
    kept = jnp.exp(-decay)
    link = -kept * inverse
    # The quadratic form is taken about a rough z. About 0 it would be the difference of two huge
    # numbers wherever the white noise is small, and the mode finder would fall into the rounding.
    rough = pull / diagonal
    before = jnp.pad(rough[:-1], (1, 0))
    at_rough = jnp.sum(weight * (residual - loading * rough[node]) ** 2) + jnp.sum(
        inverse * (rough - kept * before) ** 2
    )
    log_det, gain = _eliminate(diagonal, link, link * before + jnp.pad((link * rough)[1:], (0, 1)))
    white = jnp.sum(used * jnp.log(2 * math.pi * variance))
    return -(white + log_det + jnp.sum(jnp.log(fresh)) + at_rough - gain) / 2


def forecasts(
    residual: jax.Array, loading: jax.Array, variance: jax.Array, decay: Numeric
) -> tuple[jax.Array, jax.Array]:
    """Mean and variance of each residual given those before it: a Kalman filter, for rows in order.

    Here `decay` is per row, and 0 where a time repeats. No gradient passes through this.
    """

    def step(
        state: tuple[jax.Array, jax.Array], row: tuple[jax.Array, ...]
    ) -> tuple[tuple[jax.Array, jax.Array], tuple[jax.Array, jax.Array]]:
        seen, load, white, kept = row
        mean, spread = kept * state[0], 1 - kept**2 * (1 - state[1])
        total = load**2 * spread + white
        return (mean + load * spread / total * (seen - load * mean), spread * white / total), (
            load * mean,
            total,
        )

    return lax.scan(step, (jnp.zeros(()), jnp.ones(())), (residual, loading, variance, jnp.exp(-decay)))[1]


def path(normal: Numeric, decay: Numeric) -> jax.Array:
    """A draw of z for rows in order, from independent standard normal numbers."""

    def step(last: jax.Array, row: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        now = row[0] * last + row[1]
        return now, now

    return lax.scan(step, jnp.zeros(()), (jnp.exp(-decay), jnp.sqrt(-jnp.expm1(-2 * decay)) * normal))[1]
