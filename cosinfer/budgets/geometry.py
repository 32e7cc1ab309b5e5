"""A grid's axes: its times, its latitudes and the area of its cells."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import cftime
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cosinfer.base.arrays import Floats
from cosinfer.base.errors import InputError
from cosinfer.budgets.timeline import EPOCH

EARTH_RADIUS = 6_371_000.0  # m
_NAMES = {"latitude": ("lat", "latitude", "nav_lat"), "longitude": ("lon", "longitude", "nav_lon")}


class TimeAxis(NamedTuple):
    dimension: str
    times: Floats  # in `EPOCH` seconds
    bounds: Floats | None  # the same, (times, 2)
    calendar: str


def coordinate(dataset: xr.Dataset, which: str) -> xr.DataArray | None:
    """The latitude or the longitude, by its name, standard name or unit."""
    unit = "north" if which == "latitude" else "east"
    for name, variable in dataset.variables.items():
        described = variable.attrs.get("standard_name") == which or str(
            variable.attrs.get("units", "")
        ).endswith(unit)
        if (
            (str(name).lower() in _NAMES[which] or described)
            and "bnds" not in str(name)
            and "bounds" not in str(name)
        ):
            return dataset[name]
    return None


def bounds_of(dataset: xr.Dataset, variable: xr.DataArray) -> NDArray[np.generic] | None:
    names = [
        variable.attrs.get("bounds"),
        variable.attrs.get("climatology"),
        variable.encoding.get("bounds"),
        f"{variable.name}_bnds",
        f"{variable.name}_bounds",
    ]
    found = next((dataset[name] for name in names if name in dataset.variables), None)
    return None if found is None else found.transpose(*variable.dims, ...).to_numpy()


def time_axis(dataset: xr.Dataset, dimensions: Sequence[Hashable], source: str) -> TimeAxis:
    """The first of `dimensions` that holds times."""
    for name in dimensions:
        axis = dataset[name]
        decoded = axis.dtype.kind == "M" or (axis.size and isinstance(axis.to_numpy()[0], cftime.datetime))
        if decoded or " since " in str(axis.attrs.get("units", "")):
            break
    else:
        raise InputError(
            f"{source} has no usable time axis among {', '.join(map(str, dimensions))}. A total needs "
            "one whose units "
            "read like 'days since 2001-01-01', with bounds if there is only one step."
        )
    calendar = str(
        axis.attrs.get("calendar", getattr(axis.to_numpy()[0], "calendar", "proleptic_gregorian"))
    ).lower()

    def seconds(values: NDArray[Any]) -> Floats:  # of numbers, or of NumPy's or cftime's dates
        if values.dtype.kind == "M":
            return np.asarray((values - np.datetime64("1970-01-01")) / np.timedelta64(1, "s"))
        dates = values if values.dtype.kind == "O" else cftime.num2date(values, axis.attrs["units"], calendar)
        return np.ma.filled(np.ma.asarray(cftime.date2num(dates, EPOCH, calendar), float), np.nan)

    stated = bounds_of(dataset, axis)
    try:
        times, bounds = seconds(axis.to_numpy()), None if stated is None else seconds(stated)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"{source}: the time axis '{name}' cannot be read ({error}). Write it in days or hours "
            "since a date."
        ) from None
    if not np.isfinite(times).all() or not len(times):
        raise InputError(
            f"{source}: the time axis '{name}' is empty or has missing values. Give every step a time."
        )
    return TimeAxis(str(name), times, bounds, calendar)


def _edges(centres: Floats) -> Floats:
    middles = (centres[1:] + centres[:-1]) / 2
    edges = np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
    return np.stack([edges[:-1], edges[1:]], axis=1)


def cell_areas(dataset: xr.Dataset, source: str, notes: list[str]) -> tuple[xr.DataArray, xr.DataArray]:
    """Two factors, along latitude and along longitude, whose product is each cell's area (m2)."""
    lat, lon = coordinate(dataset, "latitude"), coordinate(dataset, "longitude")
    remedy = "Add a variable cell_area in m2, or map one with --column cell_area=NAME."
    if lat is None or lon is None or lat.ndim != 1 or lon.ndim != 1 or lat.dims == lon.dims:
        raise InputError(
            f"{source} has no latitude and longitude axes from which to take cell areas. {remedy}"
        )
    north, east = bounds_of(dataset, lat), bounds_of(dataset, lon)
    if (north is None and lat.size < 2) or (east is None and lon.size < 2):
        raise InputError(f"{source} has a single latitude or longitude without bounds. {remedy}")
    notes.append(
        f"Cell areas follow from the cells' {'centres' if north is None else 'bounds'}, on a sphere of "
        "radius 6,371 km."
    )
    if north is None:
        order = np.argsort(lat.to_numpy())
        north = _edges(lat.to_numpy()[order].astype(float))[np.argsort(order)]
        # The last row of a Gaussian grid stops a little short of the pole.
        north = np.where(
            90 - np.abs(north) < np.ptp(north, axis=1, keepdims=True) / 2, np.sign(north) * 90, north
        )
    if east is None:
        around, first, index = np.unique(
            lon.to_numpy().astype(float) % 360, return_index=True, return_inverse=True
        )
        cut = np.diff(around, append=around[0] + 360).argmax() + 1  # a region may straddle any meridian
        width = np.roll(np.ptp(_edges(np.concatenate([around[cut:], around[:cut] + 360])), axis=1), cut)[
            index
        ]
        width[np.setdiff1d(np.arange(lon.size), first)] = 0  # 360 repeats 0
    else:
        width = np.ptp(east.astype(float), axis=1)
        width = np.where((width > 180) & (lon.size > 1), 360 - width, width)
    height = np.ptp(np.sin(np.radians(np.clip(north.astype(float), -90, 90))), axis=1)
    return xr.DataArray(EARTH_RADIUS**2 * height, dims=lat.dims), xr.DataArray(
        np.radians(width), dims=lon.dims
    )
