"""Simulation-based calibration (Talts et al. 2018) on the user's own drivers."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special, stats

from cosinfer.base import progress
from cosinfer.base.checkpoint import Checkpoint
from cosinfer.base.errors import count, listing
from cosinfer.posterior.density import Density
from cosinfer.posterior.parameters import Draws, draw_prior
from cosinfer.posterior.specification import Plan
from cosinfer.results.calibration import Calibration
from cosinfer.sampling.adaptation import sample
from cosinfer.workflows.comparison.candidates import Candidate
from cosinfer.workflows.comparison.compare import bridge
from cosinfer.workflows.fitting import recorded_settings, shared_settings

_ALARM = 0.01  # the chance that a sound model fails, over all parameters
_MOST_ELEMENTS = 4  # of a parameter's groups or series; all behave alike


def _elements(plan: Plan, draws: Draws, with_noise: bool) -> dict[str, Any]:
    """Flat draws by the name of each scalar."""
    found = {}
    for unknown in plan.unknowns:
        for name in (
            dict.fromkeys([*unknown.priors(), unknown.name]) if with_noise or unknown.kind != "noise" else ()
        ):
            if draws[name].ndim == 1:
                found[name] = draws[name]
            else:
                found |= {
                    f"{name}[{label}]": draws[name][:, n]
                    for n, label in enumerate(unknown.labels[:_MOST_ELEMENTS])
                }
    return found


def _one_set(
    makers: list[Density], fitters: list[Density], priors: Any, names: list[str], seed: list[int]
) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    true = rng.choice(len(makers), p=priors)
    truth = draw_prior(makers[true].plan.unknowns, rng, 1)
    observed = [
        next(makers[true].pointwise(n, truth, rng))["free"][0] for n in range(len(makers[true].plan.parts))
    ]
    settings = fitters[0].plan.settings
    samples = [
        sample(fitter.observing(observed), settings.chains, settings.draws, [*seed, n + 1])
        for n, fitter in enumerate(fitters)
    ]
    evidence = [bridge(drawn, rng)["log_evidence"] for drawn in samples] if len(samples) > 1 else [0.0]
    weights = special.softmax(np.log(priors) + evidence)
    values = _elements(makers[true].plan, truth, True)
    posteriors = [_elements(drawn.density.plan, drawn.flat(), True) for drawn in samples]
    ranks = np.full(len(names), np.nan)
    for number, name in enumerate(names):
        if name in values:  # given that the true candidate has it, only those that have it count
            having = [n for n, own in enumerate(posteriors) if name in own]
            below = [np.mean(posteriors[n][name] < values[name]) for n in having]
            ranks[number] = special.softmax((np.log(priors) + evidence)[having]) @ below
    return {
        "rank": np.array(ranks),
        "true": true,
        "chosen": weights.argmax(),
        "converged": all(s.diagnostics.converged for s in samples),
    }


def calibrate(
    candidates: list[Candidate], makers: list[Plan], sets: int, warnings: list[str], checkpoint: Checkpoint
) -> Calibration:
    """Data come from `makers` and are fitted by `candidates`; several are averaged by their evidence."""
    plans, first = [candidate.plan for candidate in candidates], candidates[0].plan
    checkpoint.claim([plan.identity() for plan in (*plans, *makers)])
    alike = all(
        a.noise == b.noise
        for plan, maker in zip(plans, makers, strict=True)
        for a, b in zip(plan.parts, maker.parts, strict=True)
    )
    every = [_elements(plan, draw_prior(plan.unknowns, np.random.default_rng(0), 1), alike) for plan in plans]
    names = list(dict.fromkeys(name for own in every for name in own))
    fitters, making = [Density.of(plan) for plan in plans], [Density.of(plan) for plan in makers]
    priors, results = np.array([candidate.prior for candidate in candidates]), []
    with progress.task("Simulated data sets", sets) as tick, progress.hidden():
        for index in range(sets):
            seed = [first.settings.seed, index]
            results.append(checkpoint.once(index, lambda: _one_set(making, fitters, priors, names, seed)))  # noqa: B023
            tick(1)
    ranks, summary = np.array([result["rank"] for result in results]), []
    for name, column in zip(names, ranks.T, strict=True):
        own = column[~np.isnan(column)]
        n, inside = len(own), {level: int((np.abs(own - 0.5) <= level / 2).sum()) for level in (0.5, 0.9)}
        p = (
            [stats.binomtest(inside[0.9], n, 0.9).pvalue, stats.kstest(own, "uniform").pvalue]
            if n
            else [np.nan] * 2
        )
        row = {
            "name": name,
            "coverage_50": inside[0.5] / (n or np.nan),
            "coverage_90": inside[0.9] / (n or np.nan),
            "coverage_90_se": np.sqrt(0.09 / (n or np.nan)),
        }
        passed = bool(min(p) > _ALARM / 2 / len(names))
        summary.append(row | {"p_coverage": p[0], "p_uniform": p[1], "passed": passed, "sets": n})
    failed = [row["name"] for row in summary if row["sets"] and not row["passed"]]
    untested = [row["name"] for row in summary if not row["sets"]]
    unconverged = sum(not result["converged"] for result in results)
    covered = [row["coverage_90"] for row in summary if row["sets"]]
    figures = (
        f"the 90 % intervals held the true value in {min(covered):.0%} to {max(covered):.0%} of {sets} "
        "simulated data sets"
        if covered
        else "nothing was tested"
    )
    if failed:
        verdict = f"Not calibrated for {listing(failed)}: {figures}."
    elif untested:
        verdict = f"Not shown: no data set tested {listing(untested)}. Raise --sets. Otherwise {figures}."
    elif unconverged > 0.1 * sets:
        verdict = (
            f"Not shown: {unconverged} of the fits did not converge. Raise --draws. As it is, {figures}."
        )
    else:
        verdict = f"Calibrated: {figures}, which is 90 % within binomial error."
    calibrated = verdict.startswith("Calibrated")
    warnings = warnings + [
        f"{count(unconverged, 'data set')} had a fit that did not converge; they are counted all the same."
    ] * bool(unconverged)
    warnings += [f"{sets} data sets can show only a gross fault. Use 200 or more."] * (sets < 100)
    groups = {
        "ranks": xr.Dataset({"rank": (("set", "parameter"), ranks)}, {"parameter": np.array(names, object)})
    }
    labels = np.array([candidate.label for candidate in candidates], object)
    if len(candidates) > 1:
        table = np.zeros((len(labels), len(labels)), int)
        np.add.at(table, ([int(r["true"]) for r in results], [int(r["chosen"]) for r in results]), 1)
        groups["choices"] = xr.Dataset(
            {"count": (("true", "chosen"), table)}, {"true": labels, "chosen": labels}
        )
        verdict += f" The evidence chose the true candidate in {np.trace(table) / sets:.0%} of them."
    settings = shared_settings([recorded_settings(plan) for plan in plans]) | {"sets": sets}
    settings |= {} if alike else {"simulate_noise": makers[0].parts[0].noise}
    record = {
        "settings": settings,
        "labels": labels,
        "references": sorted({key for plan in plans for key in plan.model.references}),
        "noise": [first.parts[0].noise, makers[0].parts[0].noise],
        "tables": [
            {
                "account": part.table.account,
                "notes": part.notes,
                "left_out": part.left_out,
                "rows_used": len(part.frame),
            }
            for part in first.parts
        ],
        "summary": summary,
        "sets": sets,
        "calibrated": calibrated,
        "unconverged": unconverged,
        "simulated": True,
        "converged": unconverged <= 0.1 * sets,
        "grade": "good" if calibrated else "bad",
        "verdict": verdict,
        "warnings": warnings,
    }
    return Calibration._build(groups, record)
