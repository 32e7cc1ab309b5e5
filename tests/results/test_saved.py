"""tests/saved/2 holds a small simulated result of each kind in format 2. tests/release covers format 1."""

import numpy as np
import pandas as pd
import pytest

import cosinfer as ci
from cosinfer.results.migrations import FORMAT_VERSION
from tests.helpers import FLUX, HERE, bare
from tests.warned import SIMULATED, may_warn

SAVED = HERE / "saved" / "2"


def test_every_format_has_its_files():
    assert {path.name for path in SAVED.parent.iterdir()} == {str(n + 1) for n in range(FORMAT_VERSION)}


@pytest.mark.parametrize("kind", ["fit", "comparison", "budget", "calibration", "validation"])
def test_a_result_opens_whole(kind, tmp_path):
    result, table = ci.load(SAVED / kind), pd.read_csv(SAVED / kind / "summary.csv").select_dtypes("number")
    assert (result.tree.attrs["kind"], result.tree.attrs["format_version"]) == (kind, 2)
    np.testing.assert_allclose(result.summary()[table.columns], table)
    result.save(tmp_path, report=False)
    assert repr(ci.load(tmp_path)) == repr(result)


@may_warn(SIMULATED, "did not converge")  # it has few draws, to be small
def test_a_fit_predicts_with_the_discrepancy_that_it_learnt():
    fit, saved = ci.load(SAVED / "fit"), pd.read_csv(SAVED / "fit" / "predicted.csv")
    found, expected = bare(fit.predict(saved.filter(regex="^(?!flux)"))), bare(saved)
    np.testing.assert_allclose(found["flux"], saved[FLUX], rtol=1e-9)
    width = expected["flux_corrected_q95"] - expected["flux_corrected_q05"]
    assert (abs(found["flux_corrected"] - expected["flux_corrected"]) < 0.1 * width).all()
    assert fit._record.discrepancy[""].present
