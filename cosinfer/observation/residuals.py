"""Tests of standardised residuals, shaped (draws, units).

Under the model each draw's are independent standard normal numbers, whatever the noise. So each test
has an exact distribution for replicated data, and its p-value is that tail averaged over the draws.
"""

import numpy as np

from cosinfer.base.arrays import Floats, Ints
from cosinfer.base.findings import Finding, check

ALARM = 0.005  # a p-value below this fails a check


def succession(
    scores: Floats, series: Ints, time: Floats, *, code: str, subject: str, remedy: str
) -> list[Finding]:
    """The correlation of each residual with the next of its series, if there are pairs enough."""
    from scipy.special import ndtr

    order = np.lexsort((time, series))
    pairs = series[order][1:] == series[order][:-1]
    if pairs.sum() < 5:
        return []
    ordered = scores[:, order]
    products = np.einsum("ij,ij,j->i", ordered[:, 1:], ordered[:, :-1], pairs / pairs.sum())
    correlation = products / (scores**2).mean(axis=1)
    p, mean = ndtr(-correlation * np.sqrt(pairs.sum())).mean(), correlation.mean()
    passed = p > ALARM or mean < 0.1
    message = (
        f"Successive residuals are nearly independent (correlation {mean:.2f})."
        if passed
        else f"The residuals are correlated in time ({mean:.2f} from one to the next), so the intervals "
        "are too narrow."
    )
    return [check(code, subject, passed, message, remedy)]
