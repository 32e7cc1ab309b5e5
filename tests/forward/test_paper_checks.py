"""Each model against what its own paper states."""

import numpy as np
import pytest

import cosinfer as ci
from cosinfer.forward import cossm, kesselmeier, launois, ogee
from cosinfer.physics.ladder import steady
from cosinfer.physics.tortuosity import TORTUOSITIES
from tests.helpers import AIR

pytestmark = pytest.mark.usefixtures("float64")
CELSIUS = np.linspace(0, 40, 4001)
SOIL = {"temperature": 20.0, "moisture": 0.15, "porosity": 0.5, "f_CA": 3e4, "P25": 0.0}


def peak(grid, values):
    return grid[np.argmax(values)]


def velocity(model="ogee", options=None, **values):
    return np.asarray(ci.ForwardModel(model, **options or {})(**values).deposition_velocity)


def test_the_two_tortuosities_without_a_reference_table():
    assert TORTUOSITIES["power"](0.3, 0.5, 2.5) == pytest.approx(TORTUOSITIES["moldrup-repacked"](0.3, 0.5))
    assert TORTUOSITIES["yonemura"](0.3, 0.5) == pytest.approx(0.09575, rel=1e-4)


class TestOgee:
    def test_solubility_and_optima(self):
        assert ogee.solubility(298.15) == pytest.approx(0.52, abs=0.005)
        assert peak(CELSIUS, ogee.enzyme_response(CELSIUS + 273.15)) == pytest.approx(24.7, abs=0.05)
        assert peak(CELSIUS, ogee.enzyme_response(CELSIUS + 273.15, 288.15)) == pytest.approx(15, abs=0.01)
        assert peak(CELSIUS, velocity(**SOIL | {"temperature": CELSIUS})) == pytest.approx(22, abs=0.2)

    @pytest.mark.parametrize(
        ("name", "share"), [("penman", 1 / 2), ("millington-quirk", 0.3 / 1.3), ("moldrup-repacked", 2 / 7)]
    )
    def test_optimum_moisture(self, name, share):
        moisture = np.linspace(0, 0.5, 5001)
        assert peak(
            moisture, velocity(options={"tortuosity": name}, **SOIL | {"moisture": moisture})
        ) == pytest.approx(0.5 * share, abs=2e-4)

    def test_deep_soil_sees_only_the_root_of_uptake_times_diffusion(self):
        assert velocity(**SOIL | {"f_CA": 12e4}) == pytest.approx(2 * velocity(**SOIL))
        assert velocity(**SOIL, dispersion=4) == pytest.approx(2 * velocity(**SOIL))

    @pytest.mark.parametrize(("grams", "uptake"), [(200, 7.3), (400, 8.9)])
    def test_figure_5(self, grams, uptake):
        sample = {"depth": grams / 0.85 / 165.1 / 100, "porosity": 1 - 0.85 / 2.66, "moisture": 0.11 * 0.85}
        flux = ci.ForwardModel().flux(**sample, temperature=17, mixing_ratio=600, f_CA=26000, P25=0)
        assert -flux == pytest.approx(uptake, abs=0.1)

    def test_enzyme_rate(self):
        thin = velocity(
            options={"rate": "enzyme"},
            temperature=20,
            moisture=0.2,
            porosity=0.5,
            ph=8.2,
            depth=1e-6,
            CA=330e-6,
            P25=0,
        )
        rate = thin / 1e-6 / (ogee.solubility(293.15) * 0.2)
        assert rate / ogee.uncatalysed_rate(298.15, 4.5) == pytest.approx(36700, rel=2e-3)

    def test_redox_switches_production(self):
        model, values = ci.ForwardModel(), SOIL | {"P25": 1e-10}
        share = model(**values, redox=np.array([-400, -100, -80, 400])).emission / model(**values).emission
        np.testing.assert_allclose(share, [1, 0.5, 1 / (1 + np.e), 0], atol=1e-6)

    @pytest.mark.parametrize(
        ("name", "relative"), [("penman", 0.33), ("millington-quirk", 0.5 ** (4 / 3)), ("moldrup", 0.25)]
    )
    def test_saturated_soil_diffuses_through_its_water(self, name, relative):
        found = velocity(options={"liquid_tortuosity": name}, **SOIL | {"temperature": 25, "moisture": 0.5})
        solubility = 2.1e-4 * 8.314462618 * 298.15
        assert found == pytest.approx(
            np.sqrt(3e4 * 2.15e-5 * solubility * 0.5 * solubility * 1.94e-9 * relative), rel=2e-4
        )


class TestCossm:
    @pytest.mark.parametrize(("t_eq", "optimum"), [(15, 12.8), (10, 7.9)])
    def test_optimum_temperature(self, t_eq, optimum):
        thin = {
            "moisture": 0.14,
            "porosity": 0.4,
            "depth": 1e-7,
            "V_SU_max": 1.9,
            "V_SP_max": 0,
            "w_opt": 0.14,
            "T_eq": t_eq,
        }
        response = velocity("cossm", temperature=CELSIUS, **thin) / 1e-7 / cossm.solubility(CELSIUS + 273.15)
        assert peak(CELSIUS, response) == pytest.approx(optimum, abs=0.06)
        assert response.max() == pytest.approx(1, abs=1e-6)

    def test_solubility(self):
        assert cossm.solubility(298.15) == pytest.approx(0.487, abs=5e-4)

    def test_figure_9(self):
        filled = np.linspace(0, 1, 1001)
        found = velocity(
            "cossm",
            temperature=15,
            moisture=0.35 * filled,
            porosity=0.35,
            b=4.9,
            V_SU_max=0.01,
            V_SP_max=0,
            w_opt=0.14,
            T_eq=15,
        )
        assert peak(filled, found) == pytest.approx(0.21, abs=0.005)

    def test_incubation_converts_to_a_capacity(self):
        """Sect. 3.1 takes k_H as 1, both responses as 1, and 1,330 kg of soil in a m3."""
        best = float(cossm.optimum_temperature(288.15))
        rate = velocity(
            "cossm",
            temperature=best - 273.15,
            moisture=0.2,
            porosity=0.5,
            depth=1e-7,
            V_SU_max=2.6e-2,
            V_SP_max=0,
            w_opt=0.2,
            T_eq=15,
        )
        assert rate / 1e-7 / cossm.solubility(best) * 2.04e-8 / 1330 * 1e12 == pytest.approx(0.21, abs=0.002)

    def test_figure_11(self):
        """Ten times the capacity hardly matters below 10 cm, and matters much above."""

        def flux(factor, where):
            capacity = np.where(where(np.asarray(depths)), factor * 0.01, 0.01)
            return steady(
                cossm._ladder((prepared["layers"], late | {"V_SU_max": capacity}))
            ).deposition_velocity.item()

        late = {"V_SP_max": 0, "w_opt": 0.14, "T_eq": 15}
        values = {"temperature": 15, "moisture": 0.1, "porosity": 0.35, "V_SU_max": 0.01}
        model = ci.ForwardModel("cossm")
        prepared = cossm.prepare(model._split(values | late)[0], model._options | {"sample_depths": ()})
        depths = prepared["nodes"] - prepared["layers"]["thickness"]
        assert flux(10, lambda z: z > 0.1) == pytest.approx(flux(1, lambda z: z > 0.1), rel=1e-3)
        assert flux(10, lambda z: z < 0.1) > 3 * flux(1, lambda z: z < 0.1)


class TestKesselmeier:
    def test_optima(self):
        percent = np.linspace(1, 40, 3901)
        warmth, water = kesselmeier.temperature_factor(CELSIUS), kesselmeier.water_factor(percent)
        assert peak(CELSIUS, warmth) == pytest.approx(17.3, abs=0.05)
        assert peak(percent, water) == pytest.approx(12.6, abs=0.05)
        assert warmth.max() * water.max() == pytest.approx(0.138, abs=5e-4)

    def test_error_formula_against_sampling(self):
        rng = np.random.default_rng(0)
        inlet, outlet, flow, mass = (
            mean * rng.normal(1, sd, 400_000)
            for mean, sd in ((600, 0.06), (350, 0.06), (1, 0.05), (1, 0.005))
        )
        flux = flow * (outlet - inlet) / mass
        assert kesselmeier.relative_error(600, 350) == pytest.approx(flux.std() / 250, rel=0.01)

    def test_normalising_gives_the_flux_at_500_ppt(self):
        soil = {"temperature": 17, "gravimetric_moisture": 0.12, "soil_mass": 1e4, "F0": 50}
        clean, low, standard = ci.ForwardModel("kesselmeier").flux(
            **soil, mixing_ratio=np.array([0, 280, 500])
        )
        assert kesselmeier.normalise(low, 280, clean) == pytest.approx(standard)


class TestEhhalt:
    @staticmethod
    def of(texture, moisture, layers=2, activity=1, **more):
        return velocity(
            "ehhalt",
            {"texture": texture, "layers": layers},
            temperature=15,
            porosity=0.38,
            moisture=moisture,
            A=activity,
            **more,
        )

    @pytest.mark.parametrize(
        ("texture", "optimum", "dry", "loss"), [("sand", 0.063, 0.03, 0.36), ("loam", 0.114, 0.05, 0.24)]
    )
    def test_optimum_and_dry_layer(self, texture, optimum, dry, loss):
        moisture = np.linspace(0, 0.38, 3801)
        assert peak(moisture, self.of(texture, moisture)) == pytest.approx(optimum, abs=6e-4)
        assert 1 - self.of(texture, dry) / self.of(texture, dry, layers=1) == pytest.approx(loss, abs=0.006)

    def test_field_line(self):
        moisture = np.linspace(0.10, 0.25, 16)
        np.testing.assert_allclose(
            100 * self.of("loam", moisture, activity=2), 0.065 - 0.2 * moisture, atol=0.006
        )

    def test_blend_sample_and_threshold(self):
        assert self.of("blend", 0.1, sand_fraction=0.3) == pytest.approx(
            0.3 * self.of("sand", 0.1) + 0.7 * self.of("loam", 0.1)
        )
        assert self.of("loam", 0.05, depth=5.0) == pytest.approx(self.of("loam", 0.05, layers=1))
        assert self.of("loam", 0.1, layers=1, f_threshold=0.3) == 0


class TestLaunois:
    SEA = {
        "temperature": 18,
        "chlorophyll": 0.3,
        "shortwave": 200,
        "wind_speed": 7,
        "mixed_layer_depth": 50,
        "photo_scale": 1,
        "dark_scale": 1,
    }

    def test_schmidt_number_and_dark_production(self):
        assert launois.schmidt(25.0) == pytest.approx(454, abs=0.5)
        assert launois.dark_production(301.0, 0.05) * 3600 / 1000 == pytest.approx(1.3, abs=0.05)

    def test_absorption_at_one_milligram(self):
        expected = {
            "morel-gentili": 0.065 * np.exp(0.9),
            "preiswerk": 0.0448 * 26 / 74 * np.exp(1.62),
            "modis": np.exp(-1.634),
        }
        for form, value in expected.items():
            assert launois.absorption(1.0, form) == pytest.approx(value)
            measured = {name: v for name, v in self.SEA.items() if name != "chlorophyll"} | {"a350": value}
            assert ci.ForwardModel("launois").flux(**measured) == pytest.approx(
                ci.ForwardModel("launois", absorption=form).flux(**self.SEA | {"chlorophyll": 1})
            )

    def test_column_against_finite_differences_and_the_mixed_limit(self):
        column, kelvin, n = ci.ForwardModel("launois", mixing="column"), 291.15, 1000
        assert column.flux(**self.SEA, eddy_diffusivity=1e4) == pytest.approx(
            ci.ForwardModel("launois").flux(**self.SEA).item(), rel=1e-5
        )
        a350, h, z = launois.absorption(0.3, "morel-gentili"), 50 / n, (np.arange(n) + 0.5) * 50 / n
        source = 2.1 * 0.044 * 200 * a350 * np.exp(-a350 / 0.68 * z) * (z < 30) + launois.dark_production(
            kelvin, a350
        )
        loss = launois.hydrolysis(kelvin, launois.ion_product(kelvin, 35, "lennartz") * 10**8.1, "elliott")
        transfer = 1 / (1 / launois.transfer_velocity(18, 7) + h / 2 / 1e-3)
        saturated = 500 * AIR / kelvin / np.exp(12.722 - 3496 / kelvin)
        link = np.diag(np.full(n - 1, 1e-3 / h), 1)
        matrix = np.diag((link + link.T).sum(axis=1) + loss * h + transfer * (z < h)) - link - link.T
        water = np.linalg.solve(matrix, source * h + transfer * saturated * (z < h))
        assert column.flux(**self.SEA, eddy_diffusivity=1e-3) == pytest.approx(
            float(transfer * (water[0] - saturated)), rel=2e-3
        )

    def test_full_ice_seals_the_sea(self):
        assert ci.ForwardModel("launois").flux(**self.SEA, ice_fraction=1) == 0


@pytest.mark.parametrize(
    ("gas", "in_air"),
    [
        ("cos", 1.27e-5 * (288.15 / 298.15) ** 1.5),
        ("h2", 6.11e-5 * (288.15 / 273.15) ** 1.75),
        ("ch4", 1.952e-5 * (288.15 / 273.15) ** 1.81),
    ],
)
def test_first_order(gas, in_air):
    found = ci.ForwardModel("first-order", gas=gas)(
        temperature=15, moisture=0.2, porosity=0.5, pressure=90000, k25=0.01, Q10=2
    )
    assert found == pytest.approx((0, np.sqrt(0.005 * in_air * 101325 / 90000 * 0.3 ** (10 / 3) / 0.25)))
