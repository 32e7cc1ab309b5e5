"""The result of a fit."""

from typing import Any

import numpy as np
import pandas as pd

from cosinfer.base.errors import warn
from cosinfer.posterior.parameters import Draws, Unknown
from cosinfer.results.result import Result


def allot(weights: Any, total: int) -> Any:
    """Whole numbers in proportion to `weights` that add up to `total`."""
    return np.diff(np.round(np.cumsum(weights) / np.sum(weights) * total).astype(int), prepend=0)


def spaced(available: int, n: int) -> Any:
    """`n` indices spread evenly over `available`, repeating if they must."""
    return np.arange(n) * available // max(n, 1)


def label_column(settings: dict[str, Any], dimension: str) -> str:
    keys = ("group",) if dimension == "group" else ("series", "group")
    entries = [settings | table for table in settings.get("table") or [{}]]
    headers = [next((entry[key] for key in keys if entry.get(key)), dimension) for entry in entries]
    return "+".join(dict.fromkeys(headers))


class Posterior(Result):
    """What can make predictions: a fit, or a comparison through its model average."""

    def _mixture(self) -> list[tuple[float, "Fit"]]:
        """The fits behind it, with their probabilities."""
        raise NotImplementedError

    def predict(
        self, drivers: Any, *, group: str | None = None, seed: int = 0, **settings: Any
    ) -> pd.DataFrame:
        """Flux, deposition velocity, gross uptake and production for new drivers, with 90 % intervals.

        `flux` is the posterior mean. `flux_mean_q05` and `flux_mean_q95` bound that mean;
        `flux_observation_q05` and `flux_observation_q95` bound a new measurement, noise included.
        Each row takes its group from the column that the fit used, or all take `group`; one that
        was not fitted is a new group. Other keywords are those of `read`.
        """
        from cosinfer.workflows.prediction.predict import predict

        frame, warnings = predict(self._mixture(), drivers, group, seed, settings)
        warn(warnings)
        return frame

    def _json(self) -> dict[str, Any]:
        rows: dict[str, dict[str, Any]] = {"parameters": {}, "derived": {}}
        for row in self._record["summary"]:
            rows["derived" if row["kind"] == "derived" else "parameters"][row["name"]] = {
                k: v for k, v in row.items() if k != "name"
            }
        return super()._json() | {key: self._record[key] for key in ("rows_used", "divergences")} | rows


class Fit(Posterior):
    """A posterior with its checks. `tree` follows ArviZ's schema."""

    _kind = "fit"

    @property
    def checks(self) -> pd.DataFrame:
        """Every check of the sampler, the model and the information in the data."""
        return pd.DataFrame(self._record["checks"]).set_index("name")

    @property
    def _unknowns(self) -> dict[str, Unknown]:
        return {record["name"]: Unknown.from_record(record) for record in self._record["unknowns"]}

    def _label_column(self, dimension: str) -> str:
        """The header that the labels of the groups, or of some series, come from."""
        return label_column(self._record["settings"], dimension)

    def _draws(self, n: int | None = None) -> Draws:
        """Flat posterior draws: all, or `n` spread over the chains."""
        posterior = self.tree["posterior"]
        flat = {
            str(name): own.to_numpy().reshape(-1, *own.shape[2:]) for name, own in posterior.data_vars.items()
        }
        return flat if n is None else {name: values[spaced(len(values), n)] for name, values in flat.items()}

    def _mixture(self) -> list[tuple[float, "Fit"]]:
        return [(1.0, self)]

    def _json(self) -> dict[str, Any]:
        record = self._record
        tables = [
            {key: table[key] for key in ("name", "setup", "noise", "rows_used", "left_out", "notes", "means")}
            for table in record["tables"]
        ]
        about = {
            "model": record["model"],
            "tortuosity": record["options"].get("tortuosity"),
            "noise": tables[0]["noise"],
        }
        return about | super()._json() | {"checks": record["checks"], "tables": tables}
