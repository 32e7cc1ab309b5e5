"""The result of a simulation-based calibration."""

from typing import Any

import pandas as pd

from cosinfer.results.result import Result


class Calibration(Result):
    """Whether the intervals hold on data simulated from the priors. `summary` has the coverage."""

    _kind = "calibration"

    @property
    def choices(self) -> pd.DataFrame | None:
        """For several candidates: how often data made by each (rows) chose each (columns)."""
        return self.tree["choices"]["count"].to_pandas() if "choices" in self.tree.children else None

    def _json(self) -> dict[str, Any]:
        choices = None if self.choices is None else self.choices.to_dict("index")
        own = {key: self._record[key] for key in ("sets", "calibrated", "unconverged")}
        return super()._json() | own | {"parameters": self.summary().to_dict("index"), "choices": choices}
