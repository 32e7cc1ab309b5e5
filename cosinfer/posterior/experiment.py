"""One table made ready for one model: its usable rows, their conditions, and what was assumed."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cosinfer.base.errors import InputError, choose, count, listing
from cosinfer.data.table import Table
from cosinfer.forward.definition import Definition, Input, implementation
from cosinfer.forward.recipe import SETUPS, Recipe
from cosinfer.observation.inputs import Needs, implied_setup, missing_input, needs, observed_setup
from cosinfer.physics.gases import GASES
from cosinfer.physics.sample import derive
from cosinfer.posterior import screening as row_tools
from cosinfer.posterior.screening import Exclusions, Values, header_of
from cosinfer.posterior.settings import NOISES, Settings


@dataclass
class Part:
    """`frame` has a row for each observation. The model runs once for each row of `conditions`."""

    name: str  # empty unless there are several tables
    table: Table
    needs: Needs
    frame: pd.DataFrame
    conditions: pd.DataFrame
    constants: dict[str, float]
    noise: str | None
    grows: bool
    notes: list[str]
    warnings: list[str]
    rows: Values = field(default_factory=dict)  # for `setups.observe`
    left_out: dict[str, int] = field(default_factory=dict)
    sign_in_doubt: bool = False
    moisture: Any = 0.0  # the highest of each row, which no porosity can be below
    unknowns: dict[str, str] = field(default_factory=dict)  # its name for an inferred value: the fit's name

    @property
    def recipe(self) -> Recipe:
        return self.needs.recipe

    @property
    def observed(self) -> str:
        return SETUPS[self.recipe.setup][0]

    def own(self, name: str) -> str:
        """The name that this table's copy of something has in a joint fit."""
        return f"{name}_{self.name}" if self.name else name

    def values(self) -> Values:
        """Every fixed input of the model."""
        columns = [name for name in self.needs.used if name in self.conditions and name not in self.constants]
        inputs = {
            name: value
            for name, value in self.constants.items()
            if name in (*self.needs.inputs, *self.needs.used)
        }
        return inputs | {name: self.conditions[name].to_numpy(float) for name in columns}

    def range_warnings(self, typical: dict[str, float]) -> list[str]:
        """Rows outside the model's stated range, with inferred inputs at `typical` values."""
        found = outside_range(self.needs, typical | self.values(), len(self.conditions))
        index = self.rows.get("condition", slice(None))
        return [
            f"{count(outside[index].sum())} outside the range of {self.recipe.model}: {reason} "
            f"(rows {listing(self.frame.index[outside[index]], 5)}). They are used all the same."
            for reason, outside in found.items()
            if outside[index].any()
        ]


def outside_range(needed: Needs, values: Values, shape: Any) -> dict[str, Any]:
    """By reason, which elements lie outside the range that the model's paper states."""
    values, found = derive(values, needed.recipe.formulas), {}
    for name, item in needed.inputs.items():
        if item.range and name in values:
            low, high = item.range
            found[f"{name} not within {low:g} to {high:g} {item.unit}"] = (values[name] < low) | (
                values[name] > high
            )
    if hasattr(functions := implementation(needed.recipe.model), "outside"):
        found |= functions.outside({"depth": 0.0} | values, dict(needed.recipe.options))
    return {reason: np.broadcast_to(outside, shape) for reason, outside in found.items()}


def _labelled(
    table: Table, settings: Settings, overridden: Collection[str], warnings: list[str]
) -> pd.DataFrame:
    """The table with `group` and `series` as the settings define them."""
    frame = table._given.drop(columns=list(overridden), errors="ignore")
    for name in set(overridden) & set(table._given):
        warnings.append(f"{name} is given as a setting, which overrides '{header_of(table, name)}'.")
    frame = (
        frame.assign(group=table._label(settings.group))
        if settings.group
        else frame.drop(columns="group", errors="ignore")
    )
    if settings.series:
        frame["series"] = table._label(settings.series)
    if "group" in frame and "series" not in frame:
        frame["series"] = frame["group"]
    elif "group" in frame and frame.groupby("series")["group"].nunique().gt(1).any():
        frame["series"] = frame["group"] + " / " + frame["series"]
    if "time" in frame and frame["time"].isna().all():
        return frame.drop(columns="time")
    if "time" in frame and "hour" not in frame and "hour" not in overridden:
        frame["hour"] = (frame["time"] - frame["time"].dt.normalize()) / pd.Timedelta(hours=1)
    return frame


def _noise(settings: Settings, setup: str, frame: pd.DataFrame, source: str) -> str:
    noise = choose(
        "noise", settings.noise or ("serial" if "time" in frame and setup != "closure" else "normal"), NOISES
    )
    if noise == "serial" and setup == "closure":
        raise InputError(
            "Serial noise is for a record of fluxes. For closures use --noise normal or student, and --group."
        )
    if noise == "serial" and "time" not in frame:
        raise InputError(
            f"Serial noise needs times, and {source} has none. Map them with --column time=HEADER."
        )
    return noise


def _gas_warnings(
    table: Table, model: Definition, gas: str, frame: pd.DataFrame, observed: str | None
) -> list[str]:
    source, ambient = table.account["source"], GASES[gas].mixing_ratio
    if table.account["gas"] not in (None, gas):
        own = table.account["gas"]
        raise InputError(
            f"{source} holds {GASES[own].label}, and {model.model} is set up for {GASES[gas].label}. "
            f"Use --model first-order --set gas={own}, or another model of that gas."
        )
    warnings = []
    for name in {"mixing_ratio", "inlet"} & set(frame):
        if not 0.01 < (ratio := frame[name].quantile(0.75) / ambient) < 100 and ratio > 0:
            warnings.append(
                f"{name} ('{header_of(table, name)}') is about {ratio:.2g} times ambient {GASES[gas].label}. "
                "Check the gas, and the unit: ppt, ppb or ppm."
            )
    if observed == "flux" and model.surface == "soil" and frame["flux"].abs().median() > 0.02 * 41 * ambient:
        warnings.append(
            "The fluxes are larger than air can carry to a soil. Check the unit of "
            f"'{header_of(table, 'flux')}'."
        )
    return warnings


def _refuse_wet(table: Table, frame: pd.DataFrame, found: tuple[Any, Any, Any, str]) -> InputError:
    wet, moisture, porosity, name = found
    first = int(wet.argmax())
    name = next((own for own in (name, "gravimetric_moisture", "wfps") if own in frame), name)
    return InputError(
        f"{table.account['source']}, column '{header_of(table, name)}', row {frame.index[first]}: moisture "
        f"{moisture[first]:.4g} is above the porosity, {porosity[first]:.4g} ({count(wet.sum())} like "
        "it). Correct "
        "either, leave such rows out with --wet-rows drop, or treat them as saturated with "
        "--wet-rows saturate."
    )


def _setup(
    model: Definition,
    settings: Settings,
    frame: pd.DataFrame,
    names: Collection[str],
    source: str,
    fitting: bool,
) -> str:
    if fitting:
        return observed_setup(model, frame.columns, source, settings.observe)
    by_column = {own[0]: name for name, own in SETUPS.items()}
    return (
        by_column[choose("observation", settings.observe, by_column)]
        if settings.observe
        else implied_setup(model, names)
    )


def _deep_where_blank(frame: pd.DataFrame, needed: Needs) -> list[str]:
    """An empty depth is a deep soil, for a model whose soil is deep by default."""
    if (
        "depth" not in frame
        or needed.inputs.get("depth", Input()).default != np.inf
        or needed.recipe.setup == "flux_per_mass"
    ):
        return []
    blank = frame.index[frame["depth"].isna()]
    frame["depth"] = frame["depth"].fillna(np.inf)
    told = f"{count(len(blank))} without a depth taken as deep soil (rows {listing(blank, 5)})."
    return [f"{told} To leave them out: --filter 'depth > 0'."] if len(blank) else []


def _exclude(
    part: Part, settings: Settings, driven_by: list[str], observed_by: list[str]
) -> tuple[Exclusions, Any, Any]:
    """The rows that lack a column or are too wet; which can still drive the soil; each one's moisture."""
    frame, exclusions = part.frame, Exclusions(part.frame)
    for name in filter(frame.__contains__, driven_by):
        exclusions.add(f"no {name}", frame[name].isna())
    driving = exclusions.kept  # a row without an observation still moves a transient column on
    for name in filter(frame.__contains__, observed_by):
        exclusions.add(f"no {name}", frame[name].isna())
    wet, moisture, porosity, name = row_tools.wet_rows(part.values(), part.recipe.formulas, len(frame))
    if (wet := wet & (driving if "step" in part.needs.used else exclusions.kept)).any():
        if settings.wet_rows == "refuse":
            raise _refuse_wet(part.table, frame, (wet, moisture, porosity, name))
        if settings.wet_rows == "drop":
            exclusions.add("moisture above porosity", wet)
            driving = driving & ~wet
        else:
            part.warnings.append(f"{count(wet.sum())} with moisture above porosity treated as saturated.")
    return exclusions, driving, moisture


def _share_conditions(part: Part, drivers: list[str], driving: pd.DataFrame, ambient: float) -> None:
    """Let the rows of one closure, or of one time of a transient column, share one run of the model."""
    kept, rows, stepped = part.frame, part.rows, "step" in part.needs.used
    if part.recipe.setup == "closure":
        if stepped:
            raise InputError("A transient column cannot be stepped inside closures. Use solver=steady.")
        part.conditions, rows["condition"] = row_tools.share_by_closure(kept, drivers, part.warnings)
        readings = kept.assign(index=rows["condition"], start=kept.get("mixing_ratio", ambient))
        first = readings.sort_values("elapsed").groupby("index")["start"].first()
        rows["start"] = first.fillna(ambient).to_numpy()[rows["condition"]]
    elif stepped:
        part.conditions, index = row_tools.share_by_time(driving, drivers, part.table.account["source"])
        rows["condition"] = index[driving.index.isin(kept.index)]
        part.notes.append("Each series starts from its steady state.")
    if part.recipe.setup == "soil_air":
        rows.setdefault("condition", np.arange(len(kept)))
        depths = np.unique(rows["sample_depth"][rows["sample_depth"] > 0]).tolist()
        part.needs.recipe = part.recipe.with_options(sample_depths=tuple(depths) if len(depths) <= 40 else ())


def make_part(
    table: Table,
    settings: Settings,
    model: Definition,
    options: dict[str, str],
    constants: dict[str, float],
    inferred: Collection[str],
    fitting: bool,
    setup: str | None = None,
    only: Any = None,
) -> Part:
    """Choose the set-up and the rows. `only` restricts them to some of the file's row numbers."""
    source, gas, warnings = table.account["source"], model.gas_of(options), list[str]()
    frame = _labelled(table, settings, {*constants, *inferred}, warnings)
    names = {*frame.columns, *constants, *inferred} | ({"step"} if "time" in frame else set())
    setup = setup or _setup(model, settings, frame, names, source, fitting)
    needed = needs(model, options, setup, names, source, per_mass=not fitting and "dry_mass" in names)
    observed, notes = SETUPS[setup][0], [f"Set-up: {SETUPS[setup][2]}.", *needed.notes]
    per_row = {"closure": ["elapsed"], "soil_air": ["sample_depth"]}.get(setup, [])
    frame = frame.assign(
        **{name: constants[name] for name in (*per_row, f"{observed}_sd") if name in constants}
    )
    for name in set(per_row) - set(frame):
        raise missing_input(name, model, source)
    warnings += _deep_where_blank(frame, needed)
    noise = _noise(settings, setup, frame, source) if fitting or settings.noise else None
    part = Part(
        settings.name or "",
        table,
        needed,
        frame,
        frame,
        needed.defaults | constants,
        noise,
        settings.noise_grows,
        notes,
        warnings,
    )
    drivers = [name for name in needed.used if name in frame]
    labels = (
        ["time", "series"] * ("step" in needed.used or noise == "serial")
        + ["group"] * fitting
        + ["closure"] * (setup == "closure")
    )
    exclusions, driving, moisture = _exclude(
        part, settings, drivers + labels, per_row + [observed, f"{observed}_sd"] * fitting
    )
    if only is not None:
        exclusions.add("something that another candidate cannot use", ~frame.index.isin(only))
    label = next((own for own in ("group", "series") if own in frame), None)
    warnings += exclusions.warnings(
        source, label, header_of(table, settings.group or settings.series or "series")
    )
    part.frame = part.conditions = frame[exclusions.kept]
    part.rows = {name: part.frame[name].to_numpy(float) for name in per_row}
    part.left_out, part.moisture = exclusions.counts(), moisture[exclusions.kept]
    _share_conditions(part, drivers, frame[driving], constants.get("mixing_ratio", GASES[gas].mixing_ratio))
    if np.isfinite(part.values().get("depth", 0.0)).all():
        needed.recipe = needed.recipe.with_options(finite=True)
    warnings += _gas_warnings(table, model, gas, part.frame, observed if fitting else None)
    if fitting and observed in ("flux", "flux_per_mass", "deposition_velocity") and model.surface == "soil":
        warnings += (doubts := row_tools.sign_warning(part.frame, observed))
        part.sign_in_doubt = bool(doubts)
    others = [name for own, (name, _, _) in SETUPS.items() if own not in (setup, "closure") and name in frame]
    if fitting and others:
        notes.append(f"{observed} is fitted, and {listing(others)} left aside; --observe chooses another.")
    return part
