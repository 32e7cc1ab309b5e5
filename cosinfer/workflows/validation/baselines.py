"""What a spreadsheet would predict: a mean, or a linear regression, with its classical intervals."""

import numpy as np
import pandas as pd

from cosinfer.base.arrays import Bools, Floats


def _draws(x: Floats, y: Floats, new: Floats, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The least-squares prediction at `new`, and draws (n, rows) of new readings."""
    centre = x.mean(axis=0)
    scale = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    design, wanted = (np.c_[np.ones(len(rows)), (rows - centre) / scale] for rows in (x, new))
    left, singular, right = np.linalg.svd(design, full_matrices=False)
    kept = singular > 1e-8 * singular[0]
    along, spare = wanted @ right[kept].T / singular[kept], max(len(y) - kept.sum(), 1)
    explained = left[:, kept].T @ y
    sd = np.sqrt(((y - left[:, kept] @ explained) ** 2).sum() / rng.chisquare(spare, (n, 1)))
    errors = rng.standard_normal((n, kept.sum())) @ along.T + rng.standard_normal((n, len(new)))
    return along @ explained, along @ explained + sd * errors


def regression(
    x: Floats, y: Floats, series: pd.Series, held: Bools, n: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """For the held rows: each series' own fit, or that of all rows for a series with too few.

    Without any columns in `x` it is a mean.
    """
    labels = series.to_numpy()
    enough = [label for label, rows in series[~held].value_counts().items() if rows >= x.shape[1] + 3]
    model = np.where(np.isin(labels, enough), pd.Index(enough).get_indexer(labels), -1)
    mean, draws = np.zeros(held.sum()), np.zeros((n, held.sum()))
    for number in np.unique(model[held]):
        fitted, wanted = ~held & ((model == number) | (number < 0)), model[held] == number
        mean[wanted], draws[:, wanted] = _draws(x[fitted], y[fitted], x[held][wanted], n, rng)
    return mean, draws
