"""The result of a comparison."""

from typing import Any

import pandas as pd

from cosinfer.base.errors import InputError
from cosinfer.base.text import to_csv
from cosinfer.results.fit import Fit, Posterior


class Comparison(Posterior):
    """Candidates ranked by evidence. `summary` and `predict` give their model average."""

    _kind = "comparison"

    @property
    def ranking(self) -> pd.DataFrame:
        """The candidates, best first. One whose evidence is unsound comes last, without a probability."""
        return pd.DataFrame(self._record["candidates"]).drop(columns="node").set_index("label")

    @property
    def fits(self) -> dict[str, Fit]:
        """Each candidate's own fit, in the order of the ranking."""
        return {row["label"]: Fit(self.tree[row["node"]].copy()) for row in self._record["candidates"]}

    def summary(self) -> pd.DataFrame:
        """The model-averaged posterior. `weight` is the probability of the candidates that have each row."""
        return super().summary() if self._record["summary"] else pd.DataFrame(index=pd.Index([], name="name"))

    def _mixture(self) -> list[tuple[float, Fit]]:
        rows, fits = self._record["candidates"], self.fits
        if not rows[0]["sound"]:
            raise InputError(
                "No candidate of this comparison has a sound evidence, so it has no average. Run it "
                "with more --draws."
            )
        return [(row["probability"], fits[row["label"]]) for row in rows if row["sound"]]

    def _json(self) -> dict[str, Any]:
        rows = [
            {key: value for key, value in row.items() if key != "node"} for row in self._record["candidates"]
        ]
        return {
            "candidates": rows,
            "score": self._record["score"],
            "prior_widths": self._record["prior_widths"],
        } | super()._json()

    def _write(self, folder: Any) -> None:
        super()._write(folder)
        (folder / "ranking.csv").write_text(to_csv(self.ranking.reset_index()), encoding="utf-8")
