"""NumPyro's own MCMC gives the answers that ours does."""

import json

import numpy as np
import pytest

import cosinfer as ci
from tests.helpers import EXACT, INCUBATION, assert_exact, cli
from tests.warned import PARETO, may_warn


@may_warn(PARETO)
def test_the_posterior_and_the_evidence_are_the_exact_ones():
    found = ci.compare(INCUBATION, tortuosity=["moldrup-repacked", "moldrup-undisturbed"], sampler="numpyro")
    for (_, row), fit in zip(found.ranking.iterrows(), found.fits.values(), strict=True):
        assert_exact(fit, row["tortuosity"])
        for estimate in ("log_evidence", "check_log_evidence"):
            assert row[estimate] == pytest.approx(EXACT.loc[row["tortuosity"], "log_evidence"], abs=0.05)


def test_it_uses_none_of_our_chains_and_agrees_on_groups(grouped, monkeypatch):
    monkeypatch.delattr("cosinfer.sampling.nuts.run_chain")
    stock = ci.fit("soils", group="soil", sampler="numpyro", chains=2, draws=1500)
    theirs, ours = (fit.summary().query("kind == 'group'") for fit in (stock, grouped))
    assert stock.converged and set(stock.tree["posterior"]) == set(grouped.tree["posterior"])
    assert ((theirs["q50"] - ours["q50"]).abs() < 0.2 * ours["sd"]).all()
    np.testing.assert_allclose(theirs["sd"], ours["sd"], rtol=0.15)


def test_from_the_command_line_with_a_normal_prior_on_a_tiny_rate(tmp_path):
    prior = "P25=normal(1e-10, 1e-10)"
    done = cli(
        "fit", INCUBATION, "--sampler", "numpyro", "--prior", prior, "--chains", 2, "-o", tmp_path, "--json"
    )
    ours = ci.fit(INCUBATION, prior=dict([prior.split("=")])).summary().loc["P25"]
    assert abs(json.loads(done.stdout)["parameters"]["P25"]["mean"] - ours["mean"]) < 0.15 * ours["sd"]
    assert 'sampler = "numpyro"' in (tmp_path / "model.toml").read_text()
    assert "stock MCMC" in (tmp_path / "report.html").read_text(encoding="utf-8")
