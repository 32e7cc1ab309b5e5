"""What all saved results share: one NetCDF file, its format version, and safe saving and loading.

A result is an xarray DataTree, and a JSON record in one of its attributes. Loading runs nothing.
"""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from cosinfer.base import VERSION
from cosinfer.base.output import RESULT, staged
from cosinfer.base.text import to_csv

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def statistics(values: Any) -> dict[str, float]:
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    sd = np.std(values, ddof=1) if np.ptp(values) > 0 else 0.0
    return {
        "mean": float(np.mean(values)),
        "sd": float(sd),
        "q05": float(low),
        "q50": float(median),
        "q95": float(high),
    }


def _relative(data: Any, folder: Path) -> Any:
    """A data path as seen from the model file, so that the two can move together."""
    if isinstance(data, list):
        return [_relative(entry, folder) for entry in data]
    try:
        return Path(os.path.relpath(data, folder.resolve())).as_posix() if os.path.isabs(data) else data
    except ValueError:  # on another drive
        return data


class Result:
    """A fit, a comparison, a budget or a calibration."""

    _kind: ClassVar[str]

    def __init__(self, tree: "xr.DataTree") -> None:
        self.tree: Any = tree
        self._record: dict[str, Any] = json.loads(tree.attrs["record"])

    @classmethod
    def _build(cls, groups: dict[str, Any], record: dict[str, Any]) -> Any:
        import xarray as xr

        tree = xr.DataTree.from_dict(groups)
        text = json.dumps(record, default=_plain)
        tree.attrs |= {
            "format_version": FORMAT_VERSION,
            "kind": cls._kind,
            "cosinfer_version": VERSION,
            "record": text,
        }
        return cls(tree)

    @property
    def verdict(self) -> str:
        """Whether to trust the result, in plain words."""
        return self._record["verdict"]

    @property
    def warnings(self) -> list[str]:
        return list(self._record["warnings"])

    @property
    def converged(self) -> bool:
        """Whether the sampler's diagnostics passed in every fit behind this result."""
        return self._record["converged"]

    def summary(self) -> pd.DataFrame:
        """The result's main table, as in `summary.csv`."""
        frame = pd.DataFrame(self._record["summary"])
        return frame.set_index(frame.columns[0])

    def _json(self) -> dict[str, Any]:
        return {key: self._record[key] for key in ("verdict", "converged", "simulated", "warnings")}

    def _model_file(self, folder: Path) -> str:
        import tomli_w

        settings = json.loads(json.dumps(self._record["settings"]))
        nested = [settings.get(key) for key in ("table", "candidate") if isinstance(settings.get(key), list)]
        for entry in (settings, *(entry for entries in nested for entry in entries)):
            if "data" in entry:
                entry["data"] = _relative(entry["data"], folder)
        for key in {"fit"} & set(settings):
            settings[key] = [
                f"{name}{mark}{_relative(path, folder)}"
                for name, mark, path in (e.rpartition("=") for e in settings[key])
            ]
        command = {"comparison": "compare", "calibration": "calibrate"}.get(self._kind, self._kind)
        data = "" if "data" in settings or nested else "DATA "
        return (
            f"# Repeat this run with: cosinfer {command} {data}--model model.toml -o "
            f"FOLDER\n\n{tomli_w.dumps(settings)}"
        )

    def _write(self, folder: Path) -> None:
        (folder / "summary.csv").write_text(to_csv(self.summary().reset_index()), encoding="utf-8")

    def save(self, folder: str | Path, *, force: bool = False, report: bool = True) -> None:
        """Write `result.nc`, `summary.csv`, `model.toml` and `report.html`, all of them or none.

        A result that is already there is replaced only with `force`. If this one failed its
        diagnostics, the old one is kept in `previous/`.
        """
        folder = Path(folder)
        with staged(folder, force, keep_previous=not self.converged) as draft:
            # From memory: HDF5 can crash the process when a disk fills up beneath it.
            (draft / RESULT).write_bytes(self.tree.to_netcdf(engine="h5netcdf"))
            (draft / "model.toml").write_text(self._model_file(folder), encoding="utf-8")
            self._write(draft)
            if report:
                from cosinfer.report.page import render

                (draft / "report.html").write_text(render(self), encoding="utf-8")

    def _repr_html_(self) -> str:
        from cosinfer.report.page import snippet

        return snippet(self)

    def __repr__(self) -> str:
        from cosinfer.report.page import plain_text

        return plain_text(self)
