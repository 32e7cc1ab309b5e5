"""`budget`: check everything, then sum."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from cosinfer.base.checkpoint import Checkpoint
from cosinfer.base.errors import InputError
from cosinfer.budgets.domains import Domain, Region, Site
from cosinfer.budgets.grid import Grid, open_grid
from cosinfer.budgets.settings import BudgetSettings, parse_unit
from cosinfer.budgets.sources import components, posteriors
from cosinfer.data.table import split_constants
from cosinfer.physics.gases import GASES
from cosinfer.posterior.settings import TableSettings, settings_from
from cosinfer.posterior.specification import report_idle
from cosinfer.results.budget import Budget
from cosinfer.workflows.api import finish
from cosinfer.workflows.jobs import Job
from cosinfer.workflows.prediction.drivers import read_drivers, read_for_each


def _domain(parameters: Any, drivers: Any, settings: BudgetSettings) -> tuple[Domain, list[str]]:
    fits = posteriors(parameters, settings)
    if opened := open_grid(drivers):
        grid = Grid(*opened, settings.column, settings.ignore)
        found, stated = components(fits, settings, grid.names)
        domain: Domain = Region(grid, stated, found, settings)
        domain.simulated = "simulated" in str(grid.dataset.attrs.get("title", "")).lower()
    else:
        fitted = next(iter(fits.values()))._mixture()[0][1]._record["settings"] if fits else {}
        given = settings.model_dump(
            include=set(TableSettings.model_fields) - {"data", "set", "noise"}, exclude_defaults=True
        )
        given = {"wet_rows": "saturate"} | given | {"set": split_constants(settings.set)}
        table, _ = read_drivers(drivers, fitted, given, settings.like)
        found, stated = components(fits, settings, table._given.columns)
        readings = read_for_each([own.carried for own in found], drivers, given)
        for own, _ in readings:
            own._constants = own._constants | stated
        domain = Site(readings, found, settings)
        domain.simulated = table.account["simulated"]
    read = {name for own in found for name in (*own.constants, *own.inferred)} | {"area", "year"}
    return domain, report_idle({*stated, *settings.prior} - read, settings.prior)


def budget_job(parameters: Any, drivers: Any, given: dict[str, Any]) -> Job:
    client = given.pop("scheduler") if not isinstance(given.get("scheduler"), str | None) else None
    settings = settings_from(given, BudgetSettings)
    drivers = settings.data if drivers is None else drivers
    drivers = drivers[0] if isinstance(drivers, list | tuple) and len(drivers) == 1 else drivers
    if drivers is None:
        raise InputError("No drivers are given. Name a site's table or a grid.")
    if settings.ensemble > settings.draws:
        raise InputError(
            f"--ensemble {settings.ensemble} needs as many --draws, and there are {settings.draws}."
        )
    domain, warnings = _domain(parameters, drivers, settings)
    warnings += [*domain.warnings, *domain.timeline.warnings]
    gas = domain.components[0].carried.gas
    unit = parse_unit(settings.unit, gas, domain.grid is not None)
    if isinstance(domain, Site) and not unit.per_area and not domain.area:
        raise InputError(
            f"A site has no area, so its total cannot be in {unit.text}. Use a unit per m2 or ha, or "
            "--set area=M2."
        )
    recorded = settings.model_dump(exclude_defaults=True, exclude={"scheduler"}) | {"seed": settings.seed}
    recorded["fit"] = [
        f"{name}{mark}{Path(path).resolve()}"
        for name, mark, path in (text.rpartition("=") for text in settings.fit)
    ]
    if isinstance(drivers, str | Path | list | tuple):
        paths = [
            str(Path(p).resolve() if Path(p).exists() else p)
            for p in (drivers if isinstance(drivers, list | tuple) else [drivers])
        ]
        recorded["data"] = paths if len(paths) > 1 else paths[0]
    cells = int(np.prod(domain.grid.shape)) if domain.grid else 1

    def run(checkpoint: Checkpoint) -> Budget:
        from cosinfer.budgets.running import add_up, write_ensemble
        from cosinfer.budgets.totals import make_budget

        if checkpoint.folder:
            sources = [
                (own.carried.draws, own.constants, repr(own.needs.recipe), own.classes)
                for own in domain.components
            ]
            checkpoint.claim(
                domain.identity(),
                sources,
                settings.model_dump(exclude={"scheduler", "data", "fit", "unit", "ensemble"}),
            )
        totals = add_up(domain, client or settings.scheduler, checkpoint)
        result = make_budget(
            domain, totals, unit, {key: value for key, value in recorded.items() if value != []}, warnings
        )
        if settings.ensemble:
            result._scratch = tempfile.TemporaryDirectory()
            write_ensemble(
                domain,
                settings.ensemble,
                GASES[gas].label,
                totals.maps[-1],
                Path(result._scratch.name) / "ensemble.nc",
            )
        return result

    return Job(run, 3_000_000 + cells * (40 + 4 * settings.ensemble * len(domain.timeline.seconds)), warnings)


def budget(
    parameters: Any, drivers: Any = None, *, resume: str | Path | None = None, **settings: Any
) -> Budget:
    """The total flux of a site or a grid, with its uncertainty.

    parameters: a fit or a comparison, or its folder; a dict of these by class, with `classes=` naming
        the variable; or None for the priors and fixed values of `model=`.
    drivers: a site's table, or a NetCDF or Zarr grid (a path, a list of paths, or an xarray Dataset).
    settings: `unit`, `by`, `draws`, `groups`, `driver_sd`, `gaps`, `mask_frozen`, `ensemble`, `chunk`,
        `scheduler` (an address or a Dask client), `seed`, and what `fit` takes to read and fix drivers.
    """
    return finish(budget_job(parameters, drivers, settings), resume)
