"""A parameter as a sum of effects, and the maps that it rests on."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cosinfer as ci
from cosinfer.posterior.density import Density
from cosinfer.posterior.links import Link, cut_normal, log_normal_mass, squeeze
from cosinfer.posterior.parameters import Slope
from cosinfer.posterior.priors import parse_prior
from cosinfer.posterior.settings import settings_from
from cosinfer.posterior.specification import specify
from cosinfer.sampling.samplers import draw
from cosinfer.workflows.fitting import make_fit
from tests.helpers import FLUX, TRUTH, assert_recovers, drivers, measured
from tests.warned import SIMULATED, may_warn

BOUNDS = st.sampled_from([(-np.inf, np.inf), (2.0, np.inf), (-np.inf, -3.0), (-1.0, 0.5)])
LIMITS = st.tuples(st.floats(-20, 20), st.floats(0.01, 50) | st.just(1e30)).map(lambda a: (a[0], a[0] + a[1]))


@given(BOUNDS, st.floats(-10, 10))
def test_a_link_rises_within_its_bounds_and_can_be_undone(bounds, y):
    link = Link(*bounds)
    assert bounds[0] < link.from_line(y) < link.from_line(y + 0.1) < bounds[1]
    assert link.to_line(link.from_line(y)) == pytest.approx(y, abs=1e-9)


@given(LIMITS, st.floats(-4, 4), st.booleans())
def test_a_cut_normal_is_scipys(limits, z, mirrored):
    low, high = (-limits[1], -limits[0]) if mirrored else limits
    exact = stats.truncnorm(low, high)
    assert cut_normal(z, low, high) == pytest.approx(exact.ppf(stats.norm.cdf(z)), abs=1e-7)
    middle = exact.median()
    assert log_normal_mass(low, high) == pytest.approx(
        stats.norm.logpdf(middle) - exact.logpdf(middle), abs=1e-7
    )


@given(LIMITS, st.floats(-8, 8))
def test_squeezing_keeps_within_the_limits_and_has_its_stated_slope(limits, offset):
    (below, _), (value, slope), (above, _) = (
        squeeze(limits[0] + offset + h, *limits, 1.0, np) for h in (-1e-3, 0, 1e-3)
    )
    assert limits[0] < value < limits[1]
    assert np.exp(slope) == pytest.approx((above - below) / 2e-3, rel=1e-4)


@may_warn(SIMULATED)
def test_a_slope_beside_groups_is_fitted_saved_and_predicted(tmp_path):
    """ln f_CA rises by 0.4 for each unit of pH, within each of two soils."""
    soils = {"a": 2e4, "b": 6e4}
    data = pd.concat(
        measured(drivers(10, seed), seed, 0.3, f_CA=soils[soil] * np.exp(0.4 * (ph - 6))).assign(
            soil=soil, ph=ph
        )
        for seed, (soil, ph) in enumerate((soil, ph) for soil in soils for ph in (4.5, 6, 7.5))
    )
    plain = specify(data, settings_from({"group": "soil", "pool": "f_CA"}))
    f_CA, *others = plain.parameters
    sloped = replace(f_CA, effects=(*f_CA.effects, Slope("ph", parse_prior("slope", "normal(0, 1)"), 6.0)))
    make_fit(draw(Density.of(replace(plain, parameters=[sloped, *others])), 0), 0).save(
        tmp_path, report=False
    )
    fit = ci.load(tmp_path)
    assert_recovers(fit, {"f_CA_slope[ph]": 0.4, "f_CA[a]": 2e4, "f_CA[b]": 6e4})
    exact = [
        ci.simulate(drivers(1), **TRUTH | {"f_CA": 6e4 * np.exp(0.4 * step)})[FLUX][0] for step in (-1, 1)
    ]
    new = pd.concat([drivers(1)] * 2).assign(soil="b", ph=[5, 7])
    np.testing.assert_allclose(fit.predict(new)[FLUX], exact, rtol=0.05)
