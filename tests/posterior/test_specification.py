"""What is refused or reported before any sampling."""

import numpy as np
import pandas as pd
import pytest

import cosinfer as ci
from cosinfer.base.findings import texts
from cosinfer.base.resources import shipped
from cosinfer.posterior.settings import settings_from
from cosinfer.posterior.specification import specify
from tests.helpers import FLUX, drivers

DATA = drivers(12, **{FLUX: -np.arange(1.0, 13)}, plot=list("AAAABBBBCCCC"))


def specified(data=DATA, **settings):
    return specify(data, settings_from(settings))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"f_ca": 1}, "Did you mean 'f_CA'"),
        ({"prior": {"porosty": "normal(0.5, 0.1)"}}, "Did you mean 'porosity'"),
        ({"tortuosity": "penmann"}, "Did you mean 'penman'"),
        ({"model": "oge"}, "Did you mean 'ogee'"),
        ({"group": "plto"}, "Did you mean 'plot'"),
        ({"column": {"flx": "plot"}}, "Did you mean 'flux'"),
        ({"noize": "student"}, "Did you mean 'noise'"),
        ({"prior": {"f_CA": "lognormal(-1, 1)"}}, "positive"),
        ({"prior": {"porosity": "uniform(0.1, 0.2)"}}, "outside what is possible"),
        ({"prior": {"nu": "lognormal(4, 1)"}}, "plays no part"),
        ({"f_CA": 1, "prior": {"f_CA": "lognormal(1, 1)"}}, "both fixed and given a prior"),
        ({"f_CA": -1}, "outside 0"),
        ({"porosity": 50}, "outside"),
        (
            {"porosity": 0.2},
            r"column 'moisture \[m3 m-3\]', row \d+: moisture 0\.\d+ is above.*--wet-rows drop.*saturate",
        ),
        ({"ignore": "porosity"}, "no porosity.*--set porosity="),
        ({"ignore": "flux"}, "no column to fit"),
        ({"noise": "serial"}, "needs times"),
        ({"sigma": 0}, "without any noise"),
        ({"f_CA": 1, "P25": 0, "sigma": 1}, "nothing to infer"),
        ({"tortuosity": "all"}, "compare"),
        ({"draws": 0}, "'draws' is 0"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(ci.InputError, match=message):
        specified(**settings)


def test_rows_left_out_are_counted_and_a_lost_group_is_named():
    data = DATA.copy()
    data.loc[8:, "temperature [degC]"], data.loc[0, FLUX] = np.nan, np.nan
    found = specified(data, group="plot")
    assert found.groups == ["A", "B"] and found.experiments[0].left_out == {"no temperature": 4, "no flux": 1}
    assert "Group C of 'plot' lost all its rows: 4 rows with no temperature." in texts(found.findings)


def test_overrides_idle_settings_and_wet_rows_are_reported():
    text = " ".join(texts(specified(porosity="30 %", b=4, wet_rows="saturate").findings))
    assert (
        "overrides 'porosity [m3 m-3]'" in text
        and "b is set but plays no part" in text
        and "treated as saturated" in text
    )
    assert specified(porosity=0.3, wet_rows="drop").rows == (DATA["moisture [m3 m-3]"] <= 0.3).sum()


def test_a_table_of_another_gas_is_refused_or_adopted():
    methane = DATA.rename(columns={FLUX: "CH4 flux [nmol m-2 s-1]"}).drop(columns="mixing_ratio [ppt]")
    with pytest.raises(ci.InputError, match="holds CH4"):
        specified(methane)
    assert specified(methane, model="first-order").gas == "ch4"


def test_zoned_and_unzoned_tables_are_not_joined():
    times = pd.date_range("2024-01-01", periods=12)
    with pytest.raises(ci.InputError, match="zone"):
        specified({"a": DATA.assign(time=times), "b": DATA.assign(time=times.tz_localize("UTC"))})


def test_series_without_pooling():
    found = specified(DATA.assign(time=pd.date_range("2024-01-01", periods=12)), series="plot")
    assert not found.groups and {p.name: p.series for p in found.parameters}["drift"] == ("A", "B", "C")


def test_rows_outside_the_models_range_are_reported():
    dry = pd.DataFrame({"temperature [degC]": [15, 45], "moisture [m3 m-3]": [0.025, 0.2], "porosity": 0.38})
    with pytest.warns(ci.CosinferWarning) as caught:
        ci.simulate(dry, "ehhalt")
    text = " ".join(str(warning.message) for warning in caught)
    assert (
        "dry layer thicker than 5 cm (rows 1)" in text
        and "temperature not within -25 to 40 degC (rows 2)" in text
    )


def test_model_files(tmp_path):
    path = tmp_path / "m.toml"
    path.write_bytes(
        '\ufefftortuosity = "penman"\r\n[set]\r\nP25 = 0\r\n[prior]\r\nQ10 = "lognormal(2, 0.2)"\r\n'.encode()
    )
    found = specified(model=path, Q10=2)
    assert found.options["tortuosity"] == "penman" and [u.name for u in found.parameters] == ["f_CA", "sigma"]
    for text, message in (
        ("tortuosty = 'x'", "'tortuosty'.*'tortuosity'"),
        ("seed = 'a'", "'seed' is 'a'"),
        ("[prior]\nf_CA = normal(1, 2)", "f_CA = normal"),
    ):
        path.write_text(text)
        with pytest.raises(ci.InputError, match=message):
            specified(model=path)


def test_an_edited_copy_of_a_ready_made_model(tmp_path):
    text = (shipped("models") / "ogee.toml").read_text(encoding="utf-8")
    (tmp_path / "mine.toml").write_text(
        text.replace("lognormal(3e4, 1.5)", "lognormal(5e4, 1)"), encoding="utf-8"
    )
    assert str(specified(model=tmp_path / "mine.toml").parameters[0].prior) == "lognormal(50000, 1)"
