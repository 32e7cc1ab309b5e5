"""Sampling without tuning: a quick run from the mode, and more effort where diagnostics ask for it."""

import threading
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosinfer.base import progress
from cosinfer.base.checkpoint import Checkpoint
from cosinfer.base.programs import compiled, on_device
from cosinfer.base.resources import cores
from cosinfer.posterior.density import Density
from cosinfer.posterior.parameters import Draws
from cosinfer.sampling import nuts
from cosinfer.sampling.diagnostics import DEEPEST, MIN_ESS, Diagnostics, diagnose
from cosinfer.sampling.laplace import Mode, find_modes
from cosinfer.sampling.nuts import STATISTICS, Phase

# (transitions in each window that measures the posterior's shape, acceptance, thinning)
_EFFORTS = ((), 0.85, 1), ((100, 300), 0.93, 1), ((200, 600), 0.98, 3)
_QUICK_WARMUP, _QUICK_PATH = 120, 5.0


@dataclass
class Sample:
    density: Density  # in the coordinates of `points`
    modes: list[Mode]
    points: Any  # (chain, draw, coordinate)
    statistics: dict[str, Any]  # (chain, draw)
    draws: Draws  # (chain, draw, ...)
    diagnostics: Diagnostics
    attempts: int

    def flat(self) -> Draws:
        return {name: values.reshape(-1, *values.shape[2:]) for name, values in self.draws.items()}


def _run(
    density: Density,
    frame: dict[str, Any],
    starts: Any,
    phase: Phase,
    keys: Any,
    checkpoint: Checkpoint,
    label: str,
) -> tuple[Any, Any]:
    """All chains through one phase, on as many cores as there are. Returns points and statistics."""
    gradient, inverse = density.gradient(), np.linalg.inv(frame["factor"])
    states = []
    for start in starts:
        value, slope = gradient(start)
        states.append(nuts.start_state(inverse @ (start - frame["centre"]), value, frame["factor"].T @ slope))
    fixed = on_device((density.data, frame))
    program = compiled(nuts.advance, density.form, *fixed, states[0], nuts.control_for(phase, keys[0]))
    program(*fixed, states[0], nuts.control_for(phase, keys[0]))  # compiled here, not once in each thread
    stop, total = threading.Event(), len(starts) * (phase.warmup + phase.draws * phase.thin)
    with progress.task(label, total) as tick, ThreadPoolExecutor(min(cores(), len(starts))) as pool:
        chains = [
            pool.submit(
                nuts.run_chain,
                lambda *own: program(*fixed, *own),
                state,
                phase,
                key,
                checkpoint.within(n),
                tick,
                stop,
            )
            for n, (state, key) in enumerate(zip(states, keys, strict=True))
        ]
        try:
            while wait(chains, timeout=0.2).not_done:  # a plain wait would not hear Ctrl-C everywhere
                pass
        finally:
            stop.set()
    record = np.array([chain.result() for chain in chains])
    size = len(frame["centre"])
    return frame["centre"] + record[..., :size] @ frame["factor"].T, record[..., size:]


def _reshaped(frame: dict[str, Any], points: Any) -> dict[str, Any]:
    """A frame that whitens `points`, drawn toward the old one as far as they are few."""
    white = np.linalg.solve(frame["factor"], (points - frame["centre"]).reshape(-1, points.shape[-1]).T)
    covariance = np.atleast_2d(np.cov(white))
    trust = white.shape[1] / (white.shape[1] + 5 * len(white))
    shrunk = trust * covariance + (1 - trust) * np.diag(np.diag(covariance)) + 1e-6 * np.eye(len(white))
    return {"centre": points.mean(axis=(0, 1)), "factor": frame["factor"] @ np.linalg.cholesky(shrunk)}


def _starts(density: Density, modes: list[Mode], chains: int, rng: np.random.Generator) -> Any:
    """Points about the modes, wider apart than the posterior, so that R-hat can tell."""
    gradient, starts = density.gradient(), []
    for chain in range(chains):
        mode = modes[chain % len(modes)]
        offset = 1.5 * mode.factor @ rng.standard_normal(len(mode.point))
        for _ in range(30):
            if gradient(mode.point + offset)[0] < mode.potential + 10 + 2 * len(offset):
                break
            offset *= 0.7
        starts.append(mode.point + offset)
    return np.array(starts)


def sample(
    density: Density, chains: int, draws: int, seed: Any, checkpoint: Checkpoint | None = None
) -> Sample:
    """Draw from the posterior. The same seed gives the same draws, resumed or not."""
    rng, checkpoint = np.random.default_rng(seed), checkpoint or Checkpoint()
    with progress.task("Finding the mode", None):
        density, modes = find_modes(density, rng)
    frame, starts = (
        {"centre": modes[0].point, "factor": modes[0].factor},
        _starts(density, modes, chains, rng),
    )
    for attempt, (windows, acceptance, thin) in enumerate(_EFFORTS, 1):
        label = "Sampling" if attempt == 1 else f"Sampling with more care ({attempt} of {len(_EFFORTS)})"
        phases = [Phase(length, 0, acceptance) for length in windows]
        phases.append(
            Phase(200, draws, acceptance, thin)
            if windows
            else Phase(_QUICK_WARMUP, draws, acceptance, path=_QUICK_PATH)
        )
        for number, phase in enumerate(phases):
            keys = rng.integers(2**32, size=(chains, 2), dtype=np.uint32)
            points, record = _run(
                density, frame, starts, phase, keys, checkpoint.within(f"{attempt}.{number}"), label
            )
            starts = points[:, -1]
            if not phase.draws:
                frame = _reshaped(frame, points[:, phase.warmup // 4 :])
        record = record[:, phase.warmup :].reshape(chains, draws, thin, -1)
        statistics = dict(zip(STATISTICS, np.moveaxis(record[:, :, -1], -1, 0), strict=True))
        statistics |= {name: statistics[name].astype(int) for name in ("n_steps", "tree_depth")}
        statistics["diverging"] = record[..., STATISTICS.index("diverging")].any(axis=-1)
        limit = np.clip(np.ceil(np.log2(phase.path / statistics["step_size"] + 1)), 2, DEEPEST)
        statistics["reached_max_treedepth"] = statistics["tree_depth"] >= limit
        points = points[:, phase.warmup + thin - 1 :: thin]
        flat = density.constrain(points.reshape(chains * draws, -1))
        values = {name: array.reshape(chains, draws, *array.shape[1:]) for name, array in flat.items()}
        found = diagnose(values, statistics, len(modes))
        hopeless = (
            chains * draws < MIN_ESS and not found.divergences
        )  # more effort cannot make up for too few draws
        if (found.converged and (attempt > 1 or not found.divergences)) or hopeless:
            break
    return Sample(density, modes, points, statistics, values, found, attempt)
