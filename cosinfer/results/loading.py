"""Opening a saved result. Loading runs nothing from the file."""

from pathlib import Path
from typing import Any

from cosinfer.base.errors import InputError
from cosinfer.base.output import RESULT
from cosinfer.results.budget import Budget
from cosinfer.results.calibration import Calibration
from cosinfer.results.comparison import Comparison
from cosinfer.results.fit import Fit, Posterior
from cosinfer.results.result import FORMAT_VERSION

_KINDS = {kind._kind: kind for kind in (Fit, Comparison, Calibration, Budget)}


def load(path: str | Path) -> Any:
    """The fit, comparison, budget or calibration saved in a folder or in its `result.nc`."""
    path = Path(path) / RESULT if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"There is no result at {path}. Name the folder that a run wrote with -o.")
    import xarray as xr

    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as opened:
            tree = opened.load()
        version = int(tree.attrs["format_version"])
        if version <= FORMAT_VERSION:
            return _KINDS[tree.attrs["kind"]](tree)
    except Exception as error:  # HDF5 has many ways to say that a file is damaged
        cause = "it is not one of cosinfer's" if isinstance(error, KeyError) else "it is truncated or damaged"
        raise InputError(
            f"Cannot load {path}: {cause}. Copy it again, or repeat the run from its model.toml."
        ) from None
    raise InputError(
        f"{path} has format version {version}, newer than this cosinfer reads ({FORMAT_VERSION}). "
        "Upgrade cosinfer."
    )


def as_posterior(source: Any) -> Posterior:
    found = load(source) if isinstance(source, str | Path) else source
    if not isinstance(found, Posterior):
        what = source if isinstance(source, str | Path) else f"a {type(source).__name__}"
        raise InputError(f"Parameters come from a fit or a comparison, and {what} is neither.")
    return found
