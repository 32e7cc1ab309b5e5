"""Fit every candidate, weigh them by evidence, and average them."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax

from cosinfer.base import progress
from cosinfer.base.checkpoint import Checkpoint
from cosinfer.base.errors import count, listing
from cosinfer.base.text import number
from cosinfer.checks.loo import pointwise_scores
from cosinfer.posterior.density import Density
from cosinfer.posterior.parameters import log_prior
from cosinfer.posterior.specification import Plan
from cosinfer.results.comparison import Comparison
from cosinfer.results.fit import Fit
from cosinfer.results.result import statistics
from cosinfer.sampling import evidence
from cosinfer.sampling.adaptation import Sample, sample
from cosinfer.sampling.laplace import find_modes
from cosinfer.workflows.comparison.averaging import average
from cosinfer.workflows.comparison.candidates import Candidate, widened
from cosinfer.workflows.fitting import STORED_VALUES, make_fit, shared_settings

WIDTHS = {"half": 0.5, "twice": 2.0}
_CLOSE = np.log(10)  # candidates within a factor of 10 of the best cannot be told from it
_MOVED = 3  # sds


def bridge(drawn: Sample, rng: np.random.Generator) -> dict[str, Any]:
    return evidence.bridge(drawn.density.log_posterior, drawn.points, drawn.statistics["lp"], rng)


def _weigh(drawn: Sample, seed: list[int], checkpoint: Checkpoint) -> dict[str, Any]:
    """Both estimates of the evidence, the evidence under other priors, and the pointwise scores."""
    rng, plan, flat, mode = (
        np.random.default_rng([*seed, 2]),
        drawn.density.plan,
        drawn.flat(),
        drawn.modes[0],
    )
    found = bridge(drawn, rng) | evidence.importance(
        drawn.density.log_posterior, mode.point, mode.factor, rng
    )
    for name, factor in WIDTHS.items():
        change = evidence.reweighted(log_prior(plan.unknowns, flat, factor) - log_prior(plan.unknowns, flat))
        if change is None and drawn.diagnostics.converged:
            again = sample(
                Density.of(widened(plan, factor)),
                plan.settings.chains,
                plan.settings.draws,
                [*seed, 3],
                checkpoint.within(name),
            )
            refitted = bridge(again, rng)
            if again.diagnostics.converged and refitted["settled"]:
                change = refitted["log_evidence"] - found["log_evidence"]
        found[f"log_evidence_{name}"] = found["log_evidence"] + (np.nan if change is None else change)
    return found | pointwise_scores(drawn, rng)


def _row(candidate: Candidate, fit: Fit, found: dict[str, Any]) -> dict[str, Any]:
    row = {
        "label": candidate.label,
        "model": fit._record["model"],
        "tortuosity": candidate.plan.options.get("tortuosity"),
    }
    row |= {"noise": candidate.plan.parts[0].noise, "prior_probability": candidate.prior}
    row |= {key: np.asarray(value).item() for key, value in found.items() if np.ndim(value) == 0}
    gap = abs(row["log_evidence"] - row["check_log_evidence"])
    flags = {
        "its fit did not converge": not fit.converged,
        "its bridge estimate did not converge": not row.pop("settled"),
        f"its two estimates of the evidence differ by {gap:.2f}": row["check_reliable"]
        and gap > 0.1 + 4 * np.hypot(row["log_evidence_se"], row["check_se"]),
    }
    failed = [
        line["name"] for line in fit._record["checks"] if line["kind"] == "model" and not line["passed"]
    ]
    elpd = found["elpd"]
    return row | {
        "sound": not any(flags.values()),
        "flag": "; ".join(text for text, raised in flags.items() if raised),
        "elpd_loo": elpd.sum(),
        "elpd_loo_se": np.sqrt(len(elpd) * elpd.var()),
        "high_pareto_k": int((~(found["k"] <= 0.7)).sum()),
        "failed_checks": ", ".join(failed),
    }


def _add_probabilities(rows: list[dict[str, Any]], rng: np.random.Generator) -> None:
    sound = [row for row in rows if row["sound"]]
    for row in rows:
        row |= dict.fromkeys(("probability", "probability_se", *(f"probability_{name}" for name in WIDTHS)))
    if not sound:
        return

    def of(key: str) -> Any:
        return np.array([row[key] for row in sound])

    before = np.log(of("prior_probability"))
    jittered = of("log_evidence") + of("log_evidence_se") * rng.standard_normal((4000, len(sound)))
    columns = {
        f"probability{end}": softmax(before + of(f"log_evidence{end}"))
        for end in ("", *(f"_{name}" for name in WIDTHS))
    }
    columns["probability_se"] = softmax(before + jittered, axis=1).std(axis=0)
    for index, row in enumerate(sound):
        row |= {key: float(values[index]) for key, values in columns.items()}


def _independent_estimates(plan: Plan, rng: np.random.Generator) -> dict[str, dict[str, float]]:
    """What independent noise would make of the parameters, by the Laplace approximation."""
    drifting = {
        shown for part in plan.parts for name, shown in part.unknowns.items() if name.startswith("drift")
    }
    parts = [
        replace(p, noise="normal", unknowns={k: v for k, v in p.unknowns.items() if v not in drifting})
        if p.noise == "serial"
        else p
        for p in plan.parts
    ]
    unknowns = [unknown for unknown in plan.unknowns if unknown.name not in drifting]
    if not unknowns:
        return {}
    density, (mode, *_) = find_modes(Density.of(replace(plan, parts=parts, unknowns=unknowns)), rng)
    draws = density.constrain(mode.point + rng.standard_normal((2000, len(mode.point))) @ mode.factor.T)
    return {name: statistics(values) for name, values in draws.items() if values.ndim == 1}


def _noise_shifts(
    rows: list[dict[str, Any]], fits: dict[str, Fit], best: Plan, rng: np.random.Generator
) -> list[str]:
    estimates: dict[Any, dict[str, dict[str, Any]]] = {}
    for row in rows:
        if row["sound"]:
            own = {
                line["name"]: line
                for line in fits[row["label"]]._record["summary"]
                if line["kind"] in ("parameter", "group")
            }
            estimates.setdefault((row["model"], row["tortuosity"]), {}).setdefault(row["noise"], own)
    first = next(iter(estimates.values()), {})
    if list(first) == ["serial"]:
        first["normal"] = _independent_estimates(best, rng)
    found = {}
    for by_noise in estimates.values():
        for (one, a), (other, b) in itertools.combinations(by_noise.items(), 2):
            for name in (name for name in a if name in b and name not in found):
                if (
                    moved := abs(a[name]["q50"] - b[name]["q50"]) / np.hypot(a[name]["sd"], b[name]["sd"])
                ) > _MOVED:
                    values = (
                        f"{number(a[name]['q50'], a[name]['sd'])} with {one} noise, "
                        f"{number(b[name]['q50'], b[name]['sd'])} with {other}"
                    )
                    found[name] = (
                        f"{name} moves by {moved:.0f} sd between noise models ({values}), so its "
                        "interval under either is not the whole uncertainty."
                    )
    return list(found.values())[:8]


def _verdict(rows: list[dict[str, Any]]) -> tuple[str, str]:
    best = rows[0]
    if not best["sound"]:
        return "bad", "Do not use this comparison: no candidate has a sound estimate of its evidence."
    close = [
        row for row in rows if row["sound"] and row["probability"] > best["probability"] * np.exp(-_CLOSE)
    ]
    if len(close) > 1:
        names = [f"{row['label']} ({row['probability']:.0%})" for row in close]
        text = (
            f"{', '.join(names[:-1])} and {names[-1]} cannot be told apart by these data. Use the "
            "model average."
        )
    else:
        text = (
            f"The data favour {best['label']} (probability "
            f"{min(best['probability'], 0.99):.0%}{' or more' * (best['probability'] > 0.99)})."
        )
    if unsound := sum(not row["sound"] for row in rows):
        return "bad", f"{text} But {count(unsound, 'candidate')} could not be ranked, and might be better."
    if best["failed_checks"]:
        return (
            "caution",
            f"{text} But even the best fails predictive checks ({best['failed_checks']}): all may be "
            "wrong, and the ranking with them.",
        )
    return "good", f"{text} The best passes its predictive checks."


def _prior_widths(rows: list[dict[str, Any]]) -> tuple[str, bool]:
    sound = [row for row in rows if row["sound"]]
    if not sound:
        return "", False
    if unknown := [name for name in WIDTHS if np.isnan(sound[0][f"probability_{name}"])]:
        return (
            f"The ranking with priors {' or '.join(unknown)} as wide is unknown, as a fit with them did not "
            "converge. Raise --draws.",
            True,
        )
    leaders = {name: max(sound, key=lambda row, key=f"probability_{name}": row[key]) for name in WIDTHS}  # type: ignore[misc]
    moves = [
        f"with priors {name} as wide, {row['label']} leads ({row[f'probability_{name}']:.0%})"
        for name, row in leaders.items()
    ]
    largest = max(abs(row[f"probability_{name}"] - row["probability"]) for row in sound for name in WIDTHS)
    return (
        f"No probability moves by more than {largest:.2f} with the priors' width: {'; '.join(moves)}.",
        largest > 0.25,
    )


def compare(candidates: list[Candidate], warnings: list[str], checkpoint: Checkpoint) -> Comparison:
    checkpoint.claim([candidate.plan.identity() for candidate in candidates])
    seed, rows, fits, scores = candidates[0].plan.settings.seed, [], {}, {}
    with progress.task("Candidates", len(candidates)) as tick:
        for index, candidate in enumerate(candidates):
            settings, own = candidate.plan.settings, checkpoint.within(index)
            drawn = sample(Density.of(candidate.plan), settings.chains, settings.draws, [seed, index], own)
            found = own.once("evidence", lambda: _weigh(drawn, [seed, index], own))  # noqa: B023
            fits[candidate.label] = make_fit(drawn, [seed, index], STORED_VALUES // len(candidates))
            scores[candidate.label] = found["elpd"]
            rows.append(_row(candidate, fits[candidate.label], found) | {"node": f"candidates/c{index}"})
            tick(1)
    rng = np.random.default_rng([seed, len(candidates)])
    _add_probabilities(rows, rng)
    rows.sort(
        key=lambda row: (
            not row["sound"],
            -np.nan_to_num(row["log_evidence"] + np.log(row["prior_probability"]), nan=-np.inf),
        )
    )
    best, leader = rows[0], max(rows, key=lambda row: (row["sound"], row["elpd_loo"]))
    for row in rows:
        differences = scores[row["label"]] - scores[leader["label"]]
        row |= {"elpd_diff": differences.sum(), "elpd_diff_se": np.sqrt(len(differences) * differences.var())}
    plan = next(candidate.plan for candidate in candidates if candidate.label == best["label"])
    widths, unsteady = _prior_widths(rows)
    raised_by: dict[str, list[str]] = {}
    for row in rows:
        for text in fits[row["label"]].warnings:
            raised_by.setdefault(text, []).append(row["label"])
    warnings = warnings + [
        text if len(labels) == len(rows) else f"{', '.join(labels)}: {text}"
        for text, labels in raised_by.items()
    ]
    warnings += [
        f"{row['label']} is not ranked: {row['flag']}. Raise --draws." for row in rows if not row["sound"]
    ]
    if unchecked := [row["label"] for row in rows if row["sound"] and not row["check_reliable"]]:
        warnings.append(
            f"The second estimator was too noisy to confirm the evidence of {listing(unchecked)}."
        )
    if shaky := [f"{row['label']} ({row['high_pareto_k']})" for row in rows if row["high_pareto_k"]]:
        warnings.append(
            f"Some rows have a Pareto k above 0.7, so elpd_loo is unreliable for: {listing(shaky)}."
        )
    warnings += [widths] * unsteady + _noise_shifts(rows, fits, plan, rng)
    ranked = [row for row in rows if row["sound"]]
    weights = [row["probability"] for row in ranked]
    groups, summary = average(weights, [fits[row["label"]] for row in ranked]) if ranked else ({}, [])
    groups |= {row["node"]: fits[row["label"]].tree for row in rows}
    grade, verdict = _verdict(rows)
    noises = {part.noise for candidate in candidates for part in candidate.plan.parts}
    score = "leave-one-closure-out" if plan.parts[0].recipe.setup == "closure" else "leave-one-out"
    record = {
        "settings": shared_settings([fits[candidate.label]._record["settings"] for candidate in candidates]),
        "candidates": rows,
        "summary": summary,
        "score": "one-step-ahead: each row is predicted from earlier rows only"
        if "serial" in noises
        else score,
        "prior_widths": widths,
        "rows_used": plan.rows,
        "divergences": sum(fit._record["divergences"] for fit in fits.values()),
        "simulated": fits[best["label"]]._record["simulated"],
        "converged": all(row["sound"] for row in rows),
        "grade": grade,
        "verdict": verdict,
        "warnings": warnings,
    }
    return Comparison._build(groups, record)
