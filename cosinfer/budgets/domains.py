"""A site or a grid as a series of chunks, with an account of what was left out or changed."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cosinfer.base.checkpoint import fingerprint
from cosinfer.base.errors import InputError, choose, listing
from cosinfer.base.findings import Finding
from cosinfer.budgets.chunk import Chunk, Errors, Piece
from cosinfer.budgets.grid import Block, Grid
from cosinfer.budgets.settings import BudgetSettings
from cosinfer.budgets.sources import Component, driver_errors
from cosinfer.budgets.timeline import DAY, MONTHS, Timeline, timeline
from cosinfer.observation.inputs import find_inputs
from cosinfer.observation.setup import plain_flux
from cosinfer.physics.sample import derive, route
from cosinfer.posterior.screening import Wetness
from cosinfer.workflows.prediction.drivers import Drivers, experiments_for

_CELL_DRAWS = 4_000_000  # draws × cells that are held for the maps
_SLAB = 24  # steps of a grid in one chunk


class Domain:
    """`blocks` divide the cells; `chunks` divides a block's times, and counts into `tally`."""

    source: str
    blocks: list[Any]
    timeline: Timeline
    errors: Errors
    notes: list[str]
    findings: list[Finding]
    time_labels: dict[str, Any]
    grid: Grid | None = None
    area: float | None = None  # m2 of a site, if it is given
    grouped = False  # whether the rows name their own groups
    simulated = False

    def __init__(self, components: list[Component], settings: BudgetSettings) -> None:
        self.components, self.settings = components, settings

    def _label_times(self) -> None:
        line = self.timeline
        self.time_labels = {"year": line.year.astype(str)} if "year" in self.settings.by else {}
        if line.longest < 32 * DAY:
            self.time_labels["month"] = np.array(MONTHS)[line.month]
        elif "month" in self.settings.by:
            raise InputError(
                f"{self.source} has steps of more than a month, so it cannot be split --by month."
            )
        self.errors = driver_errors(self.settings, self.components)

    def _piece(
        self, own: Component, values: dict[str, Any], weight: Any, cells: Any, tally: Counter[str]
    ) -> Piece:
        """`values` are finite everywhere; `weight` says which elements count."""
        model, recipe, share = own.model, own.inputs.recipe, own.model.n / self.settings.draws
        values = own.constants | values
        draws = own.draws(self.settings.groups, self.settings.seed)
        known = derive({name: np.median(drawn) for name, drawn in draws.items()} | values, recipe.formulas)
        flat = {name: np.broadcast_to(value, weight.shape).ravel() for name, value in known.items()}
        celsius = next(
            flat[name] for name in sorted(flat, key=len) if name.startswith("temperature")
        ).reshape(weight.shape)
        flags = {
            "wet": Wetness.of(flat, (), weight.size).wet.reshape(weight.shape),
            "frozen": (celsius < 0) & (model.model.surface == "soil"),
        }
        flags |= {
            f"range:{reason}": rows for reason, rows in own.inputs.outside_range(known, weight.shape).items()
        }
        outside = np.zeros(weight.shape, bool)
        for name, (low, high) in model.fitted_ranges().items():
            if name in known:
                flags[f"fitted:{name}"] = beyond = np.broadcast_to(
                    (known[name] < low) | (known[name] > high), weight.shape
                )
                outside |= beyond
        for name, flag in flags.items():
            tally[name] += share * (weight * flag).sum()
        tally["wet steps"] += share * ((weight > 0) & flags["wet"]).sum()
        tally["counted"] += share * weight.sum()
        weight = weight * ~flags["frozen"] if self.settings.mask_frozen else weight
        piece = Piece(recipe, values, weight, outside, cells, draws, own.positions, own.source)
        if self.settings.groups == "cells" and (
            pooled := [model.parameters[n] for n in own.inferred if model.parameters[n].groups]
        ):
            piece.by_cell = pooled, model.draws, self.settings.seed
        return piece

    def chunks(self, block: Any, tally: Counter[str]) -> Iterator[tuple[slice, Chunk, Any]]:
        """(times, the chunk, the m2 s that each of its cells covers)."""
        raise NotImplementedError

    def identity(self) -> str:
        raise NotImplementedError


class Site(Domain):
    """One square metre through a table's times."""

    def __init__(
        self, readings: list[Drivers], components: list[Component], settings: BudgetSettings
    ) -> None:
        super().__init__(components, settings)
        table = readings[0].table
        self.simulated = table.account["simulated"]
        self.source, self.blocks = table.account["source"], [None]
        if settings.classes or settings.ensemble:
            raise InputError(
                f"{self.source} is a site's table. --classes and --ensemble need a grid; `predict` "
                "gives a site's fluxes."
            )
        if "time" not in table._given or table._given["time"].isna().all():
            raise InputError(
                f"{self.source} has no time column, and a total needs one. Map it: --column time=HEADER."
            )
        self._parts = experiments_for([component.model for component in components], readings, plain_flux())
        for component, experiment in zip(components, self._parts, strict=True):
            component.inputs, component.inferred = experiment.inputs, list(experiment.inferred)
            component.constants = {name: v for name, v in experiment.values().items() if not np.ndim(v)}
        first = self._parts[0]
        if any(not p.conditions.index.equals(first.conditions.index) for p in self._parts):
            raise InputError(
                "Steady and transient candidates need the rows in order of series and time. Sort the table."
            )
        self._timed = first.conditions["time"].notna().to_numpy()
        rows = first.conditions[self._timed]

        def seconds(times: pd.Series) -> Any:
            return (
                (times.dt.tz_localize(None) - pd.Timestamp("1970-01-01")) / pd.Timedelta(seconds=1)
            ).to_numpy()

        series, every = (
            pd.factorize(rows["series"])[0] if "series" in rows else None,
            seconds(table._given["time"].dropna()),
        )
        self.timeline = timeline(
            seconds(rows["time"]),
            None,
            "proleptic_gregorian",
            settings.gaps,
            self.source,
            series,
            (every.min(), every.max()),
        )
        self.notes = [*table.account["notes"], *first.notes[1:]]
        self.findings = [finding for experiment in self._parts for finding in experiment.findings]
        if untimed := (~self._timed).sum():
            self.findings.append(
                Finding("data.rows_left_out", f"Rows without a time ({untimed}) are left out.")
            )
        self.notes += ["The series (chambers) are averaged."] * (series is not None and bool(series.any()))
        self._label_times()
        for name in (name for name in settings.by if name not in ("month", "year")):
            self.time_labels[name] = table._label(name).loc[rows.index].fillna("missing").to_numpy(str)
        self.area = table._constants.get("area")
        self.grouped = any("group" in part.conditions for part in self._parts) and settings.groups == "new"

    def chunks(self, block: Any, tally: Counter[str]) -> Iterator[tuple[slice, Chunk, Any]]:
        steps = int(self._timed.sum())
        length = (
            steps
            if any("step" in own.inputs.used for own in self.components)
            else min(self.settings.chunk, 8192)
        )
        columns = [
            {name: value[self._timed, None] for name, value in part.values().items() if np.ndim(value)}
            for part in self._parts
        ]
        groups = [
            pd.factorize(part.conditions["group"][self._timed].fillna(""))
            if self.grouped and "group" in part.conditions
            else (None, [])
            for part in self._parts
        ]
        for start in range(0, steps, length):
            times, pieces = slice(start, start + length), []
            weight = self.timeline.seconds[times, None]
            for own, values, (index, labels) in zip(self.components, columns, groups, strict=True):
                piece = self._piece(
                    own,
                    {name: value[times] for name, value in values.items()},
                    weight,
                    np.zeros(1, int),
                    tally,
                )
                if index is not None:
                    piece.draws, piece.group = (
                        own.draws("new", self.settings.seed, list(labels)),
                        index[times, None],
                    )
                pieces.append(piece)
            tally["surface"] += weight.sum()
            splits = {name: ("time", own[times]) for name, own in self.time_labels.items()}
            yield (
                times,
                Chunk(pieces, self.settings.draws, np.zeros(1, int), splits, self.errors),
                weight.sum(axis=0),
            )

    def identity(self) -> str:
        return fingerprint([part.values() for part in self._parts], self.timeline.seconds, self.time_labels)


class Region(Domain):
    """The cells of a grid."""

    def __init__(
        self, grid: Grid, stated: dict[str, float], components: list[Component], settings: BudgetSettings
    ) -> None:
        super().__init__(components, settings)
        self.grid, self.source, self._mapped = (
            grid,
            grid.source,
            [label for own in components for label in own.classes],
        )
        self._grid, self.notes, self.findings = grid, [], []
        self.simulated = "simulated" in str(grid.dataset.attrs.get("title", "")).lower()
        for own in components:
            model = own.model
            constants, inferred = model.applied(grid.names, stated)
            names = {*grid.names, *constants, *inferred}
            if route("depth", names) is None:
                names -= {"dry_mass"}
            if (steady := model.model.steady(model.options)) != model.options:
                message = (
                    "The model was fitted as a transient column. On a grid each step is taken to be steady."
                )
                self.findings.append(Finding("budget.steady", message))
            own.inputs = find_inputs(model.model, steady, plain_flux(), names, grid.source)
            read, defaults = {*own.inputs.declared, *own.inputs.used}, own.inputs.parameter_defaults
            own.inferred = [name for name in inferred if name in read]
            own.constants = {
                n: v
                for n, v in (defaults | own.inputs.defaults | constants).items()
                if n in read and n not in own.inferred
            }
            self.notes += own.inputs.notes
            self.findings += [
                Finding(
                    "settings.override",
                    f"{name} is given as a setting, which overrides the grid's.",
                    subject=name,
                )
                for name in grid.names & {*own.constants, *own.inferred}
            ]
        fitted = [own.model.fit._settings.column for own in components if own.model.fit and own.source == 0]
        if differing := [
            name for name in sorted(grid.names) if len({repr(read.get(name)) for read in fitted}) > 1
        ]:
            message = (
                f"The candidates were fitted to different columns of {listing(differing)}, and all of them "
                "take the grid's one variable."
            )
            self.findings.append(Finding("budget.columns", message, "Use the fit whose column it is like."))
        self._drivers = list(dict.fromkeys(name for own in components for name in self._reads(own)))
        times, bounds, calendar = grid.use(self._drivers, components[0].model.model.surface)
        self.timeline = timeline(times, bounds, calendar, settings.gaps, grid.source)
        self.notes += grid.notes
        self._label_times()
        self._splits = [name for name in settings.by if name not in ("month", "year")]
        self._slab = min(len(times), _SLAB, settings.chunk)
        self.blocks = grid.blocks(min(settings.chunk // self._slab, _CELL_DRAWS // settings.draws))
        for name in self._splits:
            grid.class_labels(name, self.blocks[0])
        if settings.classes:
            present = {
                label
                for block in grid.blocks(2_000_000)
                for label in np.unique(grid.class_labels(settings.classes, block))
            }
            for label in self._mapped:
                choose(f"class of {settings.classes}:", label, sorted(present))

    def _reads(self, own: Component) -> list[str]:
        return [name for name in own.inputs.used if name not in (*own.constants, *own.inferred)]

    def chunks(self, block: Block, tally: Counter[str]) -> Iterator[tuple[slice, Chunk, Any]]:
        grid = self._grid
        ids: Any = np.ravel_multi_index(np.mgrid[tuple(block.values())].reshape(len(block), -1), grid.shape)
        splits = {name: ("cell", grid.class_labels(name, block)) for name in self._splits}
        classes = (
            grid.class_labels(self.settings.classes, block)
            if self.settings.classes
            else np.full(len(ids), "")
        )
        for start in range(0, len(self.timeline.seconds), self._slab):
            times = slice(start, start + self._slab)
            area, masked = grid.surface_area(block, times)
            weight = area * self.timeline.seconds[times, None]
            drivers = {
                name: np.broadcast_to(grid.read(name, block, times), weight.shape) for name in self._drivers
            }
            complete = (weight > 0) & ~np.isnan(sum(drivers.values(), np.zeros(weight.shape)))
            pieces, covered = [], np.zeros(len(ids))
            for own in self.components:
                chosen = np.isin(classes, own.classes) | (own.elsewhere & ~np.isin(classes, self._mapped))
                if len(cells := np.flatnonzero(chosen & complete.any(axis=0))):
                    usable = complete[:, cells]
                    first = np.unravel_index(usable.argmax(), usable.shape)
                    values = {
                        name: np.where(usable, drivers[name][:, cells], drivers[name][:, cells][first])
                        for name in self._reads(own)
                    }
                    pieces.append(self._piece(own, values, weight[:, cells] * usable, cells, tally))
                    covered[cells] = (weight[:, cells] * usable).sum(axis=0)
            tally["surface"] += (weight if masked else weight * complete.any(axis=0)).sum()
            tally["complete"] += (weight * complete).sum()
            for name, (_, labels) in splits.items():
                for label in np.unique(labels[covered > 0]):
                    tally[f"area:{name}:{label}"] += covered[labels == label].sum()
            tally.update({f"clipped:{name}": 1 for name in grid.clipped})
            if pieces:
                labels = splits | {name: ("time", own[times]) for name, own in self.time_labels.items()}
                yield times, Chunk(pieces, self.settings.draws, ids, labels, self.errors), covered

    def identity(self) -> str:
        """Reads every driver once, which costs little beside a thousand draws of each."""
        grid, digest = self._grid, ""
        for block in grid.blocks(500_000 // self._slab):
            names = [*self._splits, *filter(None, [self.settings.classes])]
            digest = fingerprint(
                digest,
                [grid.class_labels(name, block) for name in names],
                grid.surface_area(block, slice(0, 1))[0],
            )
            for start in range(0, len(self.timeline.seconds), self._slab):
                digest = fingerprint(
                    digest,
                    [grid.read(name, block, slice(start, start + self._slab)) for name in grid.variables],
                )
        return fingerprint(digest, self.timeline.seconds)
