"""The search for modes."""

import numpy as np

from cosinfer.sampling.laplace import search


def test_a_pit_that_rounding_digs_far_out_is_no_mode():
    def gradient(u):
        noise = -1e19 * (2 + np.sin(1e9 * u[0]))
        return (noise, np.zeros(1)) if u[0] > 1.2 else (u[0] ** 2 / 2, u)

    (mode,) = search(gradient, np.zeros(1), np.ones(1), np.random.default_rng(0))
    assert abs(mode.point[0]) < 1e-3
