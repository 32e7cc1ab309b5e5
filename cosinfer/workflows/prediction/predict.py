"""Predictions for new drivers, from a fit or from a model average."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cosinfer.base.errors import count, listing
from cosinfer.data.table import with_derived
from cosinfer.data.vocabulary import column, columns
from cosinfer.posterior.evaluator import Values, evaluate
from cosinfer.posterior.experiment import Part
from cosinfer.results.derived import DERIVED
from cosinfer.results.fit import Fit
from cosinfer.workflows.prediction.draws import Carried, by_group, carry, check_group
from cosinfer.workflows.prediction.drivers import parts_for, read_drivers, read_for_each, with_drivers

_CHUNK, _MANY_ROWS = 512, 2000


def output_unit(name: str) -> str:
    return DERIVED[name][0] if name in DERIVED else columns()[name].unit


def _noise_draws(carried: Carried, part: Part, out: Values, rows: Any, rng: np.random.Generator) -> Any:
    """A new observation of each row, or None if the fit observed something else."""
    tables = [table for table in carried.tables if table["setup"] == part.recipe.setup]
    if not tables:
        return None
    each = np.array([_observation(carried, table, part, out, rows, rng) for table in tables])
    return each[np.arange(carried.n) % len(tables), np.arange(carried.n)]


def _observation(
    carried: Carried, table: dict[str, Any], part: Part, out: Values, rows: Any, rng: np.random.Generator
) -> Any:
    def value(name: str) -> Any:
        own = (
            carried.draws[table["unknowns"][name]]
            if name in table["unknowns"]
            else np.full(carried.n, table["constants"][name])
        )
        return own.reshape(carried.n, -1)

    mean, frame = out[part.observed], part.frame.iloc[rows]
    stated = frame.get(f"{part.observed}_sd", pd.Series(0.0, frame.index)).fillna(0).to_numpy()
    variance = (
        stated**2
        + value("sigma") ** 2
        + ((value("sigma_relative") * out["gross"]) ** 2 if table["grows"] else 0)
    )
    noise = np.sqrt(variance) * (
        rng.standard_t(value("nu"), mean.shape)
        if table["noise"] == "student"
        else rng.standard_normal(mean.shape)
    )
    if table["noise"] == "serial":  # a series that was not fitted takes the drift of any that was
        labels = carried.unknowns[table["unknowns"]["drift"]].labels if "drift" in table["unknowns"] else ()
        index = pd.Index(labels, dtype=object).get_indexer(frame.get("series", pd.Series("", frame.index)))
        index = np.where(index < 0, rng.integers(max(len(labels), 1), size=(carried.n, 1)), index)
        noise += (
            np.take_along_axis(value("drift"), index, axis=1) * out["gross"] * rng.standard_normal(mean.shape)
        )
    return mean + noise


def _chunks(
    carried: Carried,
    part: Part,
    inferred: list[str],
    group: str | None,
    rng: np.random.Generator,
    warnings: list[str],
) -> Iterator[Values]:
    """Outputs (draws, rows) for successive rows, so that draws × rows is never held whole."""
    labels = (
        part.conditions["group"].fillna("")
        if "group" in part.conditions and group is None
        else pd.Series(group or "", part.conditions.index)
    )
    index, names = pd.factorize(labels)
    draws = {name: carried.draws[name] for name in inferred}
    for name in inferred:
        if (unknown := carried.unknowns[name]).spread:
            draws[name] = by_group(unknown, carried.draws, list(names), rng)
            if new := [label or "rows without a group" for label in names if label not in unknown.labels]:
                warnings.append(f"Predicted as a new group from the fitted population: {listing(new)}.")
    values, n = part.values(), len(part.frame)
    for start in range(0, n, size := n if "step" in values else _CHUNK):
        rows = slice(start, start + size)
        own_rows = {name: own[rows] for name, own in part.rows.items()}
        which: Any = slice(None) if "step" in values else rows
        if "condition" in own_rows and "step" not in values:
            which, own_rows["condition"] = np.unique(own_rows["condition"], return_inverse=True)
        fixed = {name: value[which] if np.ndim(value) else value for name, value in values.items()}
        out = evaluate(part.recipe, fixed, draws, min(size, n - start), index[which], own_rows)
        observation = _noise_draws(carried, part, out, rows, rng)
        del out["gross"]
        yield out | ({} if observation is None else {"observation": observation})


def predict(
    mixture: list[tuple[float, Fit]], source: Any, group: str | None, seed: int, given: dict[str, Any]
) -> tuple[pd.DataFrame, list[str]]:
    best = mixture[0][1]
    like = given.pop("table", None)
    table, _ = read_drivers(source, best._record["settings"], given, like)
    total, rng = len(next(iter(best._draws().values()))), np.random.default_rng(seed)
    total = min(total, 4000 if len(table) <= _MANY_ROWS else 1000)
    carried = carry(mixture, total, like)
    parts = parts_for(carried, read_for_each(carried, source, given))
    first = parts[0][0]
    if group not in (None, "new"):
        check_group(carried, group, ["new"])
    warnings = [*table.account["warnings"], *first.warnings]
    warnings += (
        [] if best.converged else ["The fit did not converge, so these predictions are not to be trusted."]
    )
    if len(alike := [own["name"] for own in carried[0].tables if own["setup"] == first.recipe.setup]) > 1:
        warnings.append(
            f"The tables {listing(alike)} each have their own noise, and a new observation is taken to be "
            f"from any of them. Which is it like? Name it, as in --table {alike[0]}."
        )
    warnings += ["The fit is to simulated data."] * best._record["simulated"]
    warnings += first.range_warnings({name: float(np.median(carried[0].draws[name])) for name in parts[0][1]})
    drivers = with_derived(first.frame.assign(**table._constants))
    for name, (low, high) in carried[0].fitted_ranges().items():
        if name in drivers and column(name) and (beyond := (~drivers[name].between(low, high)).sum()):
            warnings.append(f"{count(beyond)} with {name} outside the fitted range, {low:.4g} to {high:.4g}.")
    pieces = []
    for outs in zip(
        *(_chunks(own, *part, group, rng, warnings) for own, part in zip(carried, parts, strict=True)),
        strict=True,
    ):
        joined = {
            name: np.concatenate([out[name] for out in outs])
            for name in outs[0]
            if all(name in out for out in outs)
        }
        piece = {}
        for name in dict.fromkeys([first.observed, "flux", *joined]):
            if name in joined and name != "observation":
                unit = output_unit(name)
                piece[f"{name} [{unit}]"] = joined[name].mean(axis=0)
                for kind, key in (
                    ("mean", name),
                    ("observation", "observation" if name == first.observed else ""),
                ):
                    if key in joined:
                        low, high = np.quantile(joined[key], [0.05, 0.95], axis=0)
                        piece |= {f"{name}_{kind}_q05 [{unit}]": low, f"{name}_{kind}_q95 [{unit}]": high}
        pieces.append(pd.DataFrame(piece))
    frame = with_drivers(table, pd.concat(pieces).set_axis(first.frame.index))
    frame.attrs["notes"] = [*table.account["notes"], *first.notes]
    return frame, list(dict.fromkeys(warnings))
