"""One chain of NumPyro's NUTS in whitened coordinates, in stretches that can be stopped and resumed."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from cosinfer.base.checkpoint import Arrays, Checkpoint
from cosinfer.posterior.density import Form, Values, potential
from cosinfer.sampling.diagnostics import DEEPEST

STATISTICS = "lp", "energy", "acceptance_rate", "n_steps", "tree_depth", "diverging", "step_size"
STRETCH = 256
_STRETCH_SECONDS, _SAVE_SECONDS = 0.3, 2.0


@dataclass(frozen=True)
class Phase:
    """`warmup` transitions that tune the step size, then `draws` of every `thin`."""

    warmup: int
    draws: int
    acceptance: float
    thin: int = 1
    # The longest path, in posterior sds. On a well-whitened posterior NUTS can miss its U-turn at
    # some step sizes and circle ten times; half a circle is π.
    path: float = np.inf


def advance(form: Form, data: Values, frame: Values, state: Values, control: Values) -> tuple[Values, Any]:
    """Transitions `first` to `last`. Each takes its random numbers from its own number alone."""
    from numpyro.infer.hmc_util import IntegratorState, build_tree, dual_averaging, velocity_verlet

    def kinetic(mass: Any, momentum: Any) -> Any:
        return jnp.sum(momentum**2) / 2

    _, leapfrog = velocity_verlet(
        lambda z: potential(form, data, frame["centre"] + frame["factor"] @ z), kinetic
    )
    _, adapt = dual_averaging()
    size = len(frame["centre"])

    def transition(i: Any, carried: tuple[Values, Any]) -> tuple[Values, Any]:
        state, record = carried
        warming, tuner = i < control["warmup"], state["tuner"]
        step = jnp.exp(jnp.where(warming, tuner[0], tuner[1]))
        depth = jnp.clip(jnp.ceil(jnp.log2(control["path"] / step + 1)), 2, DEEPEST).astype(int)
        key = jax.random.fold_in(jax.random.wrap_key_data(control["key"], impl="threefry2x32"), i)
        for_momentum, for_tree = jax.random.split(key)
        here = IntegratorState(
            state["z"], jax.random.normal(for_momentum, (size,)), state["potential"], state["gradient"]
        )
        tree = build_tree(
            leapfrog, kinetic, here, jnp.ones(size), step, for_tree, max_tree_depth=(depth, DEEPEST)
        )
        accepted = tree.sum_accept_probs / tree.num_proposals
        tuner = jnp.where(warming, jnp.stack(adapt(control["acceptance"] - accepted, tuple(tuner))), tuner)
        state = {
            "z": tree.z_proposal,
            "potential": tree.z_proposal_pe,
            "gradient": tree.z_proposal_grad,
            "tuner": tuner,
        }
        numbers = (
            -tree.z_proposal_pe,
            tree.z_proposal_energy,
            accepted,
            tree.num_proposals,
            tree.depth,
            tree.diverging,
            step,
        )
        return state, record.at[i - control["first"]].set(
            jnp.concatenate([tree.z_proposal, jnp.array(numbers, float)])
        )

    record = jnp.zeros((STRETCH, size + len(STATISTICS)))
    return lax.fori_loop(control["first"], control["last"], transition, (state, record))


def start_state(z: Any, value: float, gradient: Any) -> Values:
    """A chain at `z`. The tuner is dual averaging's: log step, its average, mean error, count, anchor."""
    step = np.log(0.8 / len(z) ** 0.25)
    return {
        "z": z,
        "potential": np.float64(value),
        "gradient": gradient,
        "tuner": np.array([step, step, 0, 0, step + 0.7]),
    }


def control_for(phase: Phase, key: Any, first: int = 0, last: int = 0) -> Values:
    return {
        "key": key,
        "first": first,
        "last": last,
        "warmup": phase.warmup,
        "acceptance": phase.acceptance,
        "path": phase.path,
    }


def run_chain(
    program: Callable[[Values, Values], tuple[Values, Any]],
    state: Values,
    phase: Phase,
    key: Any,
    checkpoint: Checkpoint,
    tick: Callable[[int], None],
    stop: threading.Event,
) -> Any:
    """A row for every transition: the position, then `STATISTICS`."""
    total, records = phase.warmup + phase.draws * phase.thin, []
    saved: Arrays | None = checkpoint.get("chain")
    if saved is not None:
        records, state = [saved.pop("record")], saved
        tick(len(records[0]))
    done, length, last_saved = sum(map(len, records)), 2, time.monotonic()
    while done < total and not stop.is_set():
        length, began = min(length, total - done), time.monotonic()
        state, record = program(state, control_for(phase, key, done, done + length))
        records.append(record[:length])
        done += length
        tick(length)
        now = time.monotonic()
        length = int(np.clip(length * _STRETCH_SECONDS / (now - began + 1e-6), 1, min(8 * length, STRETCH)))
        if now - last_saved > _SAVE_SECONDS or done == total or stop.is_set():
            checkpoint.put("chain", state | {"record": np.concatenate(records)})
            last_saved = now
    return np.concatenate(records) if records else None
