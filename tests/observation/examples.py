"""A small simulated table for each set-up. A new set-up adds its line here, and the tests of all cover it."""

import numpy as np
import pandas as pd

import cosinfer as ci
from cosinfer.observation.setup import SETUPS
from tests.helpers import drivers

SOIL = drivers(12, soil=list("abc") * 4, time=pd.date_range("2024-01-01", periods=12, freq="7h"))
JARS = SOIL[:4].assign(closure=list("wxyz"), **{"area [m2]": 0.03, "volume [L]": 4})
SEA = ci.read("seawater").frame[:12].assign(soil=SOIL["soil"], time=SOIL["time"])

EXAMPLES = {
    "flux": (SOIL, "ogee"),
    "flux_per_mass": (SOIL.assign(**{"bulk_density [g cm-3]": 1.3}), "ogee"),
    "deposition_velocity": (SOIL, "first-order"),
    "cuvette": (SOIL.assign(**{"inlet [ppt]": 500, "area [m2]": 0.0165, "flow [mol s-1]": 1e-3}), "ogee"),
    "closure": (JARS.merge(pd.DataFrame({"elapsed [s]": [0, 100, 300]}), how="cross"), "ogee"),
    "soil_air": (SOIL.assign(**{"sample_depth [cm]": np.tile([0.2, 1], 6)}), "cossm"),
    "seawater": (SEA, "launois"),
}


def example(setup):
    """Noiseless readings with every parameter at its prior's median, and the settings to fit them with."""
    (table, model), observed = EXAMPLES[setup], SETUPS[setup].observed
    simulated = ci.simulate(table, model, observe=observed)
    header = next(name for name in simulated if name.startswith(f"{observed} ["))
    return table.assign(**{header: simulated[header]}), {"model": model, "noise": "normal"}
