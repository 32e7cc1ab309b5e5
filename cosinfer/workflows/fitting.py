"""From a sample to a `Fit`: predictive draws, checks, derived quantities and the verdict."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cosinfer.base import progress
from cosinfer.base.errors import listing
from cosinfer.checks import identifiability as information
from cosinfer.checks import predictive as checks
from cosinfer.data.table import with_derived
from cosinfer.data.vocabulary import column
from cosinfer.posterior.density import Density
from cosinfer.posterior.experiment import Part
from cosinfer.posterior.parameters import NOISE_NAMES, Draws, draw_prior
from cosinfer.posterior.specification import Plan
from cosinfer.results import summaries
from cosinfer.results.derived import DERIVED, derived_quantities, typical_of
from cosinfer.results.fit import Fit, spaced
from cosinfer.sampling.adaptation import Sample

# Values in each of the predictive draws and the log-likelihood; with the prior's, some 50 MB in all.
STORED_VALUES = 2_800_000
_LEAST_DRAWS, _CHECKED_DRAWS, _PRIOR_DRAWS = 40, 400, 1000


def recorded_settings(plan: Plan) -> dict[str, Any]:
    """Settings that repeat the run, with what `read` was told and the defaults that were chosen."""
    settings = plan.settings.plain()
    own_entries = {
        entry.get("name") or f"table{n}": entry for n, entry in enumerate(settings.pop("table", []), 1)
    }
    settings |= {"tortuosity": plan.options["tortuosity"]} if "tortuosity" in plan.options else {}
    for part in plan.parts:
        entry, table = own_entries.get(part.name, {}) if part.name else settings, part.table
        entry |= table._options.model_dump(exclude_defaults=True) | (
            {"noise": part.noise} if part.noise else {}
        )
        entry |= {} if isinstance(table._origin, pd.DataFrame) else {"data": str(table._origin)}
        if constants := {
            name: value for name, value in table._constants.items() if name not in plan.settings.prior
        }:
            entry["set"] = constants | entry.get("set", {}) | ({} if part.name else settings.get("set", {}))
        if part.name:
            settings.setdefault("table", []).append(entry | {"name": part.name})
    return settings


def shared_settings(every: list[dict[str, Any]]) -> dict[str, Any]:
    """Several candidates' settings as one model file's."""
    shared = {key: value for key, value in every[0].items() if all(own.get(key) == value for own in every)}
    own_keys = [{key: value for key, value in own.items() if key not in shared} for own in every]
    return shared | ({"candidate": own_keys} if len(every) > 1 else {})


def _drivers(part: Part) -> pd.DataFrame:
    """The observed rows' drivers and labels, with moisture, porosity and depth where they follow."""
    names = [*part.needs.used, *part.rows, f"{part.observed}_sd", "time", "group", "series", "closure"]
    frame = part.frame[[name for name in dict.fromkeys(names) if name in part.frame]]
    return with_derived(
        frame.assign(**{name: part.constants[name] for name in part.needs.used if name in part.constants})
    )


def table_record(part: Part) -> dict[str, Any]:
    drivers = _drivers(part).select_dtypes("number")
    values = {name: value for name, value in part.values().items() if name not in NOISE_NAMES}
    return {
        "name": part.name,
        "account": part.table.account,
        "setup": part.recipe.setup,
        "observed": part.observed,
        "recipe": asdict(part.recipe) | {"options": dict(part.recipe.options)},
        "noise": part.noise,
        "grows": part.grows,
        "unknowns": part.unknowns,
        "constants": part.constants,
        "defaults": list(part.needs.defaults),
        "typical": {name: float(np.quantile(value, 0.5, method="lower")) for name, value in values.items()},
        "ranges": {name: [values.min(), values.max()] for name, values in drivers.items()},
        "rows_used": len(part.frame),
        "left_out": part.table.account["excluded"] | part.left_out,
        "notes": [*part.table.account["notes"], *part.notes],
    }


def _gather(
    density: Density, number: int, draws: Draws, rng: np.random.Generator, keys: Any
) -> dict[str, Any]:
    batches = [
        {key: batch[key] for key in keys if key in batch} for batch in density.pointwise(number, draws, rng)
    ]
    return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}


def _examine(
    sample: Sample, number: int, prior: Draws, stored: int, rng: np.random.Generator
) -> tuple[dict[str, xr.Dataset], list[Any], list[Any]]:
    """One table's share of ArviZ's groups, its checks, and its groups' means."""
    density, (chains, length) = sample.density, sample.points.shape[:2]
    part = density.plan.parts[number]
    kept = spaced(length, min(length, max(stored // density.plan.rows, _LEAST_DRAWS) // chains or 1))
    draws = {name: values[:, kept].reshape(-1, *values.shape[2:]) for name, values in sample.draws.items()}
    terms = _gather(
        density, number, draws, rng, ("mean", "replicate", "standard", "log_likelihood", "given_start", "nu")
    )
    few = spaced(len(terms["mean"]), min(len(terms["mean"]), _CHECKED_DRAWS))
    scores = checks.normal_scores({key: terms[key][few] for key in ("standard", "nu") if key in terms})
    fitted = terms["mean"].mean(axis=0)
    means = checks.group_means(part, fitted, terms["replicate"])
    first = min(_PRIOR_DRAWS, max(len(terms["mean"]) // 4, _LEAST_DRAWS // 2))
    before = _gather(
        density, number, {name: values[:first] for name, values in prior.items()}, rng, ("free",)
    )["free"]

    row, name = part.own("row"), part.own(part.observed)
    unit, rows = {"units": getattr(column(part.observed), "unit", "")}, {row: part.frame.index.to_numpy()}
    sampled = {"chain": np.arange(chains), "draw": kept}

    def by_draw(values: Any, dimension: str, attributes: dict[str, str]) -> tuple[Any, ...]:
        return ("chain", "draw", dimension), values.reshape(chains, len(kept), -1), attributes

    closures = part.recipe.setup == "closure"
    about = (
        "given the earlier rows of its series"
        if part.noise == "serial"
        else "given a draw of its closure's start"
        if closures
        else "of a row"
    )
    constant = {}
    for own, values in _drivers(part).items():
        if values.dtype.kind == "M":
            zone = {"time_zone": "UTC" if values.dt.tz else "not stated"}
            constant[part.own(own)] = (row, values.dt.tz_localize(None).to_numpy("datetime64[ns]"), zone)
        elif values.dtype.kind == "f":
            constant[part.own(own)] = (row, values.to_numpy(), {"units": getattr(column(own), "unit", "1")})
        else:
            constant[part.own(f"{own}_label")] = (row, values.fillna("").to_numpy(object), {})
    likelihood = by_draw(
        terms["given_start" if closures else "log_likelihood"],
        row,
        {"long_name": f"log density {about}"},
    )
    about_whole = {"long_name": "log density of a whole closure"}
    whole = (
        {part.own("whole_closure"): by_draw(terms["log_likelihood"], part.own("closure"), about_whole)}
        if closures
        else {}
    )
    groups = {
        "observed_data": xr.Dataset({name: (row, part.frame[part.observed].to_numpy(), unit)}, rows),
        "constant_data": xr.Dataset(constant, rows),
        "posterior_predictive": xr.Dataset({name: by_draw(terms["replicate"], row, unit)}, sampled | rows),
        "log_likelihood": xr.Dataset({name: likelihood}, sampled | rows | whole),
        "prior_predictive": xr.Dataset(
            {name: (("chain", "draw", row), before[None], unit)},
            {"chain": [0], "draw": np.arange(first)} | rows,
        ),
        "fitted": xr.Dataset(
            {name: (row, fitted, unit), part.own("residual"): (row, scores.mean(axis=0), {"units": "1"})},
            rows,
        ),
    }
    return groups, checks.predictive_checks(part, scores, means), means


def dataset(draws: Draws, described: dict[str, dict[str, Any]]) -> xr.Dataset:
    """Arrays shaped (chain, draw, ...) with their units and labels."""
    variables, coordinates = {}, dict[str, Any]()
    for name, about in described.items():
        if name in draws:
            labelled = {about["dimension"]: np.array(about["labels"], object)} if about.get("labels") else {}
            attributes = {"units": about["unit"]} | (
                {"long_name": about["about"]} if about.get("about") else {}
            )
            variables[name] = ("chain", "draw", *labelled), draws[name], attributes
            coordinates |= labelled | {
                "chain": np.arange(draws[name].shape[0]),
                "draw": np.arange(draws[name].shape[1]),
            }
    return xr.Dataset(variables, coordinates)


def _verdict(lines: list[dict[str, Any]], converged: bool, doubts: int) -> tuple[str, str]:
    failed = {
        kind: [line["name"] for line in lines if line["kind"] == kind and not line["passed"]]
        for kind in ("sampler", "model", "information")
    }
    if not converged:
        return (
            "bad",
            f"Do not use these numbers: the sampler did not converge ({listing(failed['sampler'])}). "
            "The warnings say what to do.",
        )
    if failed["model"]:
        return "caution", (
            f"Use with caution. The sampler converged, but the model does not describe the data in every way "
            f"({listing(failed['model'], 4)}), so the intervals hold only as far as the model does."
        )
    if failed["information"] or failed["sampler"]:
        return (
            "caution",
            "The sampler converged and the model describes the data, but the data leave some things "
            "open. Read the warnings.",
        )
    return "good", "The sampler converged and every check passed." + (
        " Read the warnings about the data." if doubts else ""
    )


def make_fit(sample: Sample, seed: Any, stored: int = STORED_VALUES) -> Fit:
    plan, rng, flat = sample.density.plan, np.random.default_rng([*np.ravel(seed), 1]), sample.flat()
    shape, described = sample.points.shape[:2], summaries.variables(plan.unknowns)
    posterior = sample.draws | summaries.population(plan.unknowns, sample.draws, rng)
    prior = draw_prior(plan.unknowns, rng, _PRIOR_DRAWS)
    lines, tables, shares, warnings = sample.diagnostics.checks(), [], [], list(plan.warnings)
    with progress.task("Checking", None):
        for number, part in enumerate(plan.parts):
            share, own_lines, means = _examine(sample, number, prior, stored, rng)
            shares.append(share)
            lines += own_lines
            tables.append(table_record(part) | {"means": means})
            warnings += part.range_warnings(
                {u.name: float(np.median(flat[u.typical])) for u in plan.unknowns}
            )
        measured = information.measure(plan, flat)
        lines += information.information_checks(plan, flat, measured)
        typical = typical_of(tables[0], plan.unknowns, flat)
        derived = {
            name: np.broadcast_to(values, np.prod(shape)).reshape(shape)
            for name, values in derived_quantities(typical).items()
        }
    of_derived = {
        name: {"unit": DERIVED[name][0], "about": DERIVED[name][1], "kind": "derived"} for name in derived
    }
    for name in derived:
        if name.startswith("optimum") and np.std(derived[name]) < 0.01 * abs(np.mean(derived[name])):
            of_derived[name]["about"] = (
                "where the deposition velocity peaks; set by the model's form more than by the data"
            )
    known = {name: own | measured.get(name, {}) for name, own in sample.diagnostics.by_name.items()}
    # Derived quantities mix as their parameters do, so their diagnostics are not computed again.
    known |= {name: {"r_hat": np.nan} for name in derived}
    groups = {
        name: xr.merge([share[name] for share in shares], join="exact", compat="equals") for name in shares[0]
    }
    groups |= {
        "posterior": dataset(posterior, described),
        "sample_stats": dataset(sample.statistics, {name: {"unit": "1"} for name in sample.statistics}),
        "prior": dataset({name: values[None] for name, values in prior.items()}, described),
        "derived": dataset(derived, of_derived),
        "log_prior": dataset(
            {
                name: own.log_density(sample.draws[name])
                for u in plan.unknowns
                for name, own in u.priors().items()
            },
            {name: about | {"unit": "1"} for name, about in described.items()},
        ),
    }
    converged = sample.diagnostics.converged
    grade, verdict = _verdict(lines, converged, len(warnings))
    if any(part.sign_in_doubt for part in plan.parts) and grade == "good":
        grade, verdict = (
            "caution",
            "The sampler converged and the checks passed, but the sign of the data is in doubt. Read "
            "the warnings.",
        )
    elif any(part.sign_in_doubt for part in plan.parts):
        verdict += " Also, the sign of the data is in doubt."
    record = {
        "settings": recorded_settings(plan),
        "model": plan.model.model,
        "title": plan.model.title,
        "references": plan.model.references,
        "options": plan.options,
        "gas": plan.gas,
        "simulated": any(part.table.account["simulated"] for part in plan.parts),
        "unknowns": [unknown.to_record() for unknown in plan.unknowns],
        "groups": plan.groups,
        "tables": tables,
        "typical": {
            name: value
            for name, value in typical.conditions().items()
            if name not in typical.draws and column(name)
        },
        "rows_used": plan.rows,
        "summary": summaries.summarise(described | of_derived, posterior | derived, known),
        "checks": lines,
        "divergences": sample.diagnostics.divergences,
        "attempts": sample.attempts,
        "converged": converged,
        "grade": grade,
        "verdict": verdict,
        "warnings": warnings + [line["detail"] for line in lines if not line["passed"]],
    }
    return Fit._build(groups, record)
