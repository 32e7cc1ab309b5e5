import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cosinfer as ci
from cosinfer.posterior import coordinates
from cosinfer.posterior.parameters import Unknown
from cosinfer.posterior.priors import parse_prior
from tests.helpers import assert_recovers, drivers, measured


def test_groups_and_their_population(grouped):
    assert_recovers(grouped, {"f_CA[forest]": 9e4, "f_CA[desert]": 1.2e4, "P25[cropland]": 4e-10})
    draws = grouped._draws()
    np.testing.assert_allclose(
        draws["f_CA_mean"], draws["f_CA_median"] * np.exp(draws["f_CA_spread"] ** 2 / 2), rtol=1e-3
    )
    assert (
        stats.kstest(np.log(draws["f_CA_new"] / draws["f_CA_median"]) / draws["f_CA_spread"], "norm").pvalue
        > 1e-3
    )


@pytest.mark.parametrize("sizes", [(5, 5), (30, 30), (5, 5000)], ids=str)
def test_two_groups_that_agree_sample_well_at_any_size(sizes):
    data = pd.concat(measured(drivers(n, seed), seed).assign(soil=seed) for seed, n in enumerate(sizes))
    fit = ci.fit(data, group="soil")
    assert fit.converged and fit._record["divergences"] <= 4
    assert_recovers(fit, {"f_CA[1]": 4.2e4})


def test_any_tuning_of_the_coordinates_is_exact(float64):
    """The density of the coordinates is the model's prior times the map's Jacobian."""
    pooled = Unknown(
        "a",
        parse_prior("a", "lognormal(3, 1.5)"),
        spread=parse_prior("s", "lognormal(0.5, 0.75)"),
        labels=("x", "y", "z"),
    )
    unknowns = [
        pooled,
        Unknown("b", parse_prior("b", "lognormal(2, 2)")),
        Unknown("c", parse_prior("c", "normal(0.5, 0.2)").within(0.4, 1)),
    ]
    blocks, tuning, centre, _ = coordinates.lay_out(unknowns)
    tuning["a"] |= {"precision": np.array([0, 3, 4000.0]), "pull": np.array([0, 1, 5000.0])}
    tuning["a"]["knee"] = np.array([-1.0, 0.2, 9])
    tuning["b"]["priors"][0, -1] = 0.3
    u = centre + np.random.default_rng(0).standard_normal(len(centre))
    values, density = coordinates.constrain(blocks, tuning, u)
    jacobian = jax.jacfwd(
        lambda u: jnp.hstack(list(coordinates.constrain(blocks, tuning, u, jnp)[0].values()))
    )(u)
    prior = stats.lognorm(values["a_spread"], scale=values["a_median"]).logpdf(values["a"]).sum()
    prior += stats.lognorm(1.5, scale=3).logpdf(values["a_median"]) + stats.lognorm(0.75, scale=0.5).logpdf(
        values["a_spread"]
    )
    prior += stats.lognorm(2, scale=2).logpdf(values["b"]) + stats.truncnorm(-0.5, 2.5, 0.5, 0.2).logpdf(
        values["c"]
    )
    assert density == pytest.approx(prior + np.linalg.slogdet(jacobian)[1], rel=1e-9)
