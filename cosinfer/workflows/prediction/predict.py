"""Predictions for new drivers, from a fit or from a model average."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from cosinfer.base.arrays import Draws, Floats, Ints
from cosinfer.base.errors import count, listing
from cosinfer.base.findings import Finding
from cosinfer.data.table import with_derived
from cosinfer.posterior.evaluator import evaluate
from cosinfer.posterior.experiment import Experiment
from cosinfer.posterior.tables import Source
from cosinfer.results.derived import output_heading
from cosinfer.results.fit import Posterior
from cosinfer.results.records import ComparisonRecord, FitRecord, TableRecord
from cosinfer.workflows.prediction.draws import ModelDraws, from_fits, require_group
from cosinfer.workflows.prediction.drivers import experiments_for, read_for_each, with_drivers

_CHUNK, _MANY_ROWS = 512, 2000


def _like(model: ModelDraws, experiment: Experiment) -> list[TableRecord]:
    """The fitted tables whose noise a new reading can have."""
    return [table for table in model.tables if table.setup == experiment.setup.name]


def _new_readings(
    model: ModelDraws, table: TableRecord, outputs: Draws, frame: pd.DataFrame, rng: np.random.Generator
) -> Floats:
    """(draws, rows), with the noise of one fitted table."""
    noise, values, labels = table.as_noise(), {}, tuple[str, ...]()
    for name in noise.inputs(table.as_setup()):
        if name in table.inferred:
            values[name] = model.draws[table.inferred[name]].reshape(model.n, -1)
            labels = labels or model.parameters[table.inferred[name]].series
        else:
            values[name] = np.full((model.n, 1), table.constants[name])
    stated = frame.get(f"{table.observed}_sd", pd.Series(0.0, frame.index)).fillna(0).to_numpy() ** 2
    series = pd.Index(labels, dtype=object).get_indexer(frame.get("series", pd.Series("", frame.index)))
    return noise.new_readings(rng, outputs[table.observed], outputs["gross"], stated, values, series)


def _soils(model: ModelDraws, experiment: Experiment, group: str | None) -> tuple[Ints, pd.DataFrame]:
    """Each condition's position among the soils that the parameters' effects tell apart, and those soils."""
    conditions = experiment.conditions
    labels = conditions["group"].fillna("") if "group" in conditions and group is None else group or ""
    covariates = [effect.column for name in experiment.inferred for effect in model.parameters[name].effects]
    frame = conditions.assign(group=labels)[list(dict.fromkeys(["group", *covariates]))]
    return frame.groupby(list(frame), sort=False, dropna=False).ngroup().to_numpy(), frame.drop_duplicates()


def _chunks(
    model: ModelDraws, experiment: Experiment, group: str | None, rng: np.random.Generator
) -> Iterator[Draws]:
    """Outputs (draws, rows) for successive rows, so that draws × rows is never held whole."""
    index, soils = _soils(model, experiment, group)
    draws = {name: model.parameters[name].in_soils(model.draws, soils, rng) for name in experiment.inferred}
    values, n, transient = experiment.values(), len(experiment.frame), experiment.inputs.transient
    for start in range(0, n, size := n if transient else _CHUNK):
        chunk = slice(start, start + size)
        rows = {name: array[chunk] for name, array in experiment.rows.items()}
        conditions: slice | Ints = slice(None) if transient else chunk
        if "condition" in rows and not transient:
            conditions, rows["condition"] = np.unique(rows["condition"], return_inverse=True)  # type: ignore[assignment]
        fixed = {
            name: np.asarray(value)[conditions] if np.ndim(value) else value for name, value in values.items()
        }
        outputs = evaluate(experiment.recipe, fixed, draws, min(size, n - start), index[conditions], rows)
        if tables := _like(model, experiment):
            frame, turn = experiment.frame.iloc[chunk], np.arange(model.n)
            each = np.array([_new_readings(model, table, outputs, frame, rng) for table in tables])
            outputs["observation"] = each[turn % len(tables), turn]
        yield outputs


def _summarised(outputs: tuple[Draws, ...], observed: str) -> pd.DataFrame:
    """One chunk's columns, from each model's draws."""
    names = [name for name in outputs[0] if name != "gross" and all(name in found for found in outputs)]
    joined, columns = {name: np.concatenate([found[name] for found in outputs]) for name in names}, {}
    readings = joined.pop("observation", None)
    for name in dict.fromkeys([observed, "flux", *joined]):
        if name in joined:
            columns[output_heading(name)] = joined[name].mean(axis=0)
            for kind, draws in (
                ("mean", joined[name]),
                ("observation", readings if name == observed else None),
            ):
                if draws is not None:
                    ends = output_heading(name, f"_{kind}_q05"), output_heading(name, f"_{kind}_q95")
                    columns |= dict(zip(ends, np.quantile(draws, [0.05, 0.95], axis=0), strict=True))
    return pd.DataFrame(columns)


def _cautions(model: ModelDraws, experiment: Experiment, group: str | None) -> list[Finding]:
    """Where one model is stretched beyond its paper, its fitted drivers, its groups or its tables."""
    parameters = [model.parameters[name] for name in experiment.inferred]
    typical = {parameter.name: float(np.median(model.draws[parameter.intercept])) for parameter in parameters}
    findings = [*experiment.findings, *experiment.out_of_range(typical)]
    drivers = with_derived(experiment.frame.assign(**experiment.table._constants))
    for name, (low, high) in model.fitted_ranges().items():
        if name in drivers and (beyond := (~drivers[name].between(low, high)).sum()):
            message = f"{count(beyond)} with {name} outside the fitted range, {low:.4g} to {high:.4g}."
            findings.append(Finding("prediction.extrapolated", message, subject=name))
    if groups := next(filter(None, (parameter.groups for parameter in parameters)), None):
        labels = _soils(model, experiment, group)[1]["group"].unique()
        if new := [label or "rows without a group" for label in labels if label not in groups.labels]:
            message = f"Predicted as a new group from the fitted population: {listing(new)}."
            findings.append(Finding("prediction.new_group", message))
    if len(tables := [table.name for table in _like(model, experiment)]) > 1:
        message = (
            f"The tables {listing(tables)} each have their own noise, and a new observation is taken to be "
            "from any of them."
        )
        findings.append(
            Finding("prediction.table", message, f"Which is it like? Name it, as in --table {tables[0]}.")
        )
    return findings


def predict(
    posterior: Posterior[FitRecord | ComparisonRecord],
    source: Source,
    given: Mapping[str, object],
    *,
    group: str | None,
    table: str | None,
    seed: int,
) -> tuple[pd.DataFrame, list[Finding]]:
    mixture, rng = posterior._mixture(), np.random.default_rng(seed)
    total = min(mixture[0][1].tree["sample_stats"]["lp"].size, 4000)
    models = from_fits(mixture, total, table)
    drivers = read_for_each(models, source, given)
    if len(drivers[0].table) > _MANY_ROWS and total > 1000:
        by_fit = {id(model.fit): read for model, read in zip(models, drivers, strict=True)}
        models = [model for model in from_fits(mixture, 1000, table) if id(model.fit) in by_fit]
        drivers = [by_fit[id(model.fit)] for model in models]
    if group is not None:
        require_group(models, group, ["new"])
    pairs = list(zip(models, experiments_for(models, drivers), strict=True))
    findings, first = [finding for pair in pairs for finding in _cautions(*pair, group)], pairs[0][1]
    if not posterior.converged:
        message = "A fit behind these predictions did not converge, so they are not to be trusted."
        findings.append(Finding("prediction.unconverged", message, severity="failure"))
    if posterior._record.simulated:
        findings.append(Finding("prediction.simulated", "The fit is to simulated data."))
    chunks = zip(*(_chunks(*pair, group, rng) for pair in pairs), strict=True)
    outputs = pd.concat(_summarised(chunk, first.observed) for chunk in chunks).set_axis(first.frame.index)
    frame = with_drivers(first.table, first.setup, outputs)
    frame.attrs["notes"] = [*first.table.account["notes"], *first.notes]
    return frame, findings
