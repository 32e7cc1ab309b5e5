"""A budget's maps and whole flux fields, as CF datasets on the drivers' grid."""

from pathlib import Path

import numpy as np
import xarray as xr

from cosinfer.base import progress
from cosinfer.base.arrays import Floats
from cosinfer.budgets import geometry, kernel
from cosinfer.budgets.domain import Domain, Tally
from cosinfer.budgets.grid import Grid
from cosinfer.budgets.running import MAPS, Totals

_FLUX_UNIT = "pmol m-2 s-1"
_KEPT_ATTRIBUTES = "units", "calendar", "standard_name", "long_name"


def axes(grid: Grid | None, with_time: bool = False) -> xr.Dataset:
    """The grid's coordinates. A site has none."""
    frame = xr.Dataset(attrs={"Conventions": "CF-1.8"})
    if grid is None:
        return frame
    geographic = {
        coordinate.name: {"standard_name": which, "units": unit}
        for which, unit in (("latitude", "degrees_north"), ("longitude", "degrees_east"))
        if (coordinate := geometry.coordinate(grid.dataset, which)) is not None
    }
    for name in dict.fromkeys([*grid.space, *geographic, *([grid.time] if with_time else [])]):
        if name in grid.dataset.variables and set(grid.dataset[name].dims) <= {*grid.space, grid.time}:
            axis = grid.dataset[name]
            attributes = {key: value for key, value in axis.attrs.items() if key in _KEPT_ATTRIBUTES}
            frame.coords[name] = axis.dims, axis.to_numpy(), attributes | geographic.get(name, {})
    bounds = geometry.bounds_of(grid.dataset, grid.dataset[grid.time]) if with_time else None
    if bounds is not None and bounds.dtype.kind in "fi":
        frame[f"{grid.time}_bnds"] = (grid.time, "bnds"), bounds
        frame[grid.time].attrs["bounds"] = f"{grid.time}_bnds"
    return frame


def _on_grid(grid: Grid, values: Floats, unit: str, about: str) -> xr.Variable:
    return xr.Variable(grid.space, values.reshape(grid.shape), {"units": unit, "long_name": about})


def _area_map(grid: Grid, area: Floats) -> xr.Variable:
    return _on_grid(grid, area, "m2", "area to which the flux applies")


def maps_of(grid: Grid, totals: Totals) -> dict[str, xr.Variable]:
    """Each statistic of the cells' mean flux, and their area."""
    maps = {}
    for name, values in zip(MAPS, totals.flux_maps, strict=True):
        about = f"net upward flux per area of soil or sea, averaged over time: {name} over the draws"
        maps[f"flux_{name}"] = _on_grid(grid, values, _FLUX_UNIT, about)
    return maps | {"surface_area": _area_map(grid, totals.area)}


def write_ensemble(domain: Domain, members: int, gas: str, area: Floats, path: Path) -> None:
    """Whole flux fields of the first `members` draws, written a chunk at a time."""
    import h5netcdf

    grid = domain.grid
    assert grid is not None
    member = xr.Variable("member", np.arange(members), {"standard_name": "realization"})
    frame = axes(grid, with_time=True).assign(surface_area=_area_map(grid, area))
    frame.assign_coords(member=member).to_netcdf(path, engine="h5netcdf")
    with h5netcdf.File(path, "a") as file, progress.task("Writing the ensemble", len(domain.blocks)) as tick:
        dimensions = "member", grid.time, *grid.space
        flux = file.create_variable("flux", dimensions, "f4", fillvalue=np.float32("nan"))
        about = f"net upward flux of {gas}, per area of soil or sea"
        flux.attrs.update({"units": _FLUX_UNIT, "long_name": about})
        for block in domain.blocks:
            for chunk in domain.chunks(block, Tally()):
                fields = kernel.fields(chunk, members)
                where = slice(None), chunk.times, *block.slices.values()
                flux[where] = fields.reshape(*fields.shape[:2], *block.sizes.values())
            tick(1)
