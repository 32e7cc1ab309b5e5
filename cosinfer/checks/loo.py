"""PSIS leave-one-out scores from all draws, a block of rows at a time."""

import tempfile
from typing import Any

import numpy as np
from scipy.special import logsumexp

from cosinfer.sampling.adaptation import Sample
from cosinfer.sampling.diagnostics import smoothed_weights

_BLOCK_VALUES = 4_000_000


def pointwise_scores(sample: Sample, rng: np.random.Generator) -> dict[str, Any]:
    """`elpd` and Pareto `k` of each row, or of each closure.

    Under serial noise a row's density is given the earlier rows only. Given both neighbours, any
    model would predict it well.
    """
    flat, total = sample.flat(), int(np.prod(sample.points.shape[:2]))
    efficiency = min(
        1.0, np.mean([np.mean(own["ess_bulk"]) for own in sample.diagnostics.by_name.values()]) / total
    )
    width, elpd, k = max(_BLOCK_VALUES // total, 1), [], []
    for number in range(len(sample.density.plan.parts)):
        # Densities come by draw and are needed by row, so a large table is turned round on disk.
        with tempfile.SpooledTemporaryFile(8 * _BLOCK_VALUES) as store:
            done = 0
            for batch in sample.density.pointwise(number, flat, rng, replicates=False):
                values = batch["log_likelihood"]
                for start in range(0, rows := values.shape[1], width):
                    block = np.ascontiguousarray(values[:, start : start + width])
                    store.seek(8 * (start * total + done * block.shape[1]))
                    store.write(block.data)
                done += len(values)
            store.seek(0)
            for start in range(0, rows, width):
                block = (
                    np.frombuffer(store.read(8 * total * min(width, rows - start)))
                    .reshape(total, -1)
                    .T.copy()
                )
                weights, tails = np.full(block.shape, -np.log(total)), np.zeros(len(block))
                for row in np.flatnonzero(np.ptp(block, axis=1) > 1e-9):
                    weights[row], tails[row] = smoothed_weights(
                        block[row], np.nan_to_num(efficiency, nan=1.0)
                    )
                elpd.append(logsumexp(weights + block, axis=1))
                k.append(tails)
    return {"elpd": np.concatenate(elpd), "k": np.concatenate(k)}
