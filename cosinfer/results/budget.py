"""The result of a budget."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from cosinfer.results.result import Result

_STATISTICS = "mean", "sd", "q05", "q50", "q95"


class Budget(Result):
    """Totals with their uncertainty. `tree` holds the maps and the draws of each total."""

    _kind = "budget"
    _scratch: tempfile.TemporaryDirectory[str] | None = None  # holds the ensemble until it is saved

    @property
    def unit(self) -> str:
        return self._record["unit"]

    @property
    def total(self) -> dict[str, float]:
        """The net total's mean, sd and quantiles; positive is emission."""
        return self._of("net")

    def _of(self, quantity: str) -> dict[str, float]:
        row = next(
            row for row in self._record["summary"] if (row["by"], row["quantity"]) == ("total", quantity)
        )
        return {key: row[key] for key in _STATISTICS}

    def summary(self) -> pd.DataFrame:
        """Net flux, gross uptake and production: in all, and under each split."""
        return pd.DataFrame(self._record["summary"]).set_index(["by", "label", "quantity"])

    def _json(self) -> dict[str, Any]:
        own = {
            key: self._record[key]
            for key in ("variance", "coverage", "outside_fitted_range", "capped_moisture", "notes")
        }
        parts = [row for row in self._record["summary"] if row["by"] != "total"]
        totals = {
            "unit": self.unit,
            "total": self.total,
            "gross_uptake": self._of("gross_uptake"),
            "production": self._of("production"),
        }
        return totals | {"by": parts} | own | super()._json()

    def _write(self, folder: Path) -> None:
        super()._write(folder)
        if self._scratch:
            shutil.copyfile(Path(self._scratch.name) / "ensemble.nc", folder / "ensemble.nc")
