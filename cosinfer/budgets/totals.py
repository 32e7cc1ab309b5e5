"""From sums to a `Budget`: units, the split of the variance, and what the user must be told."""

import re
from typing import Any

import numpy as np

from cosinfer.base.errors import InputError, count, listing
from cosinfer.base.findings import Finding
from cosinfer.base.text import interval, number
from cosinfer.budgets.domains import Domain
from cosinfer.budgets.running import MAPS, Totals, axes
from cosinfer.budgets.settings import YEAR, Unit
from cosinfer.budgets.sources import GROUP_CHOICES
from cosinfer.budgets.timeline import MONTHS
from cosinfer.checks.verdict import failed_checks
from cosinfer.observation.rows import natural_order
from cosinfer.observation.sign import SIGN
from cosinfer.physics.gases import GASES
from cosinfer.physics.sample import RULES
from cosinfer.results.budget import Budget
from cosinfer.results.records import BudgetModel, BudgetRecord, TotalRow, statistics

_REGION = 1e8  # m2; beyond some 10 km across, one soil stands for others
_QUANTITIES = {"net": (1, -1), "gross_uptake": (0, 1), "production": (1, 0)}


def _scale(domain: Domain, totals: Totals, unit: Unit, split: str, label: str) -> float:
    """From mol to `unit`, for the whole or for one label of a split."""
    line, tally = domain.timeline, totals.tally
    steps: Any = slice(None)
    # Months share out a yearly total. A year, or any stretch of a shorter rate, has its own.
    if split in domain.time_labels and (split == "year" or not unit.yearly):
        steps = domain.time_labels[split] == label
    duration = line.years[steps].sum() * YEAR if unit.yearly else line.seconds[steps].sum()
    area = tally.get(f"area:{split}:{label}", tally["counted"]) / line.seconds.sum()
    extent = 1 / area if unit.per_area else domain.area or 1.0
    return unit.factor * extent / (duration if unit.per_time else 1.0)


def _variance(domain: Domain, totals: Totals) -> dict[str, float] | None:
    """Shares of the total's variance: within models, between them, and added by the drivers' errors."""
    exact = {
        n: totals.sums[key] @ _QUANTITIES["net"]
        for n in {own.source for own in domain.components}
        if (key := ("", f"source {n}")) in totals.sums
    }
    parts = dict.fromkeys(("parameters", "model_choice"), 0.0)
    for own in (own for own in domain.components if own.source in exact):
        values, weight = exact[own.source][own.positions], len(own.positions) / domain.settings.draws
        parts["parameters"] += weight * values.var() * (np.ptp(values) > 0)
        parts["model_choice"] += weight * (values.mean() - exact[own.source].mean()) ** 2 * (weight < 1)
    parts["drivers"] = (
        (totals.sums["", "total"] @ _QUANTITIES["net"] - sum(exact.values())).var() if domain.errors else 0.0
    )
    return (
        {name: value / sum(parts.values()) for name, value in parts.items()} if sum(parts.values()) else None
    )


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"


def _about_drivers(domain: Domain, totals: Totals) -> list[Finding]:
    tally, findings = totals.tally, []
    of = "of the area and time" if domain.grid else "of the time"

    def share(key: str) -> str:
        return _percent(tally[key] / tally["counted"])

    if domain.grid and (missing := 1 - tally["complete"] / tally["surface"]) > 1e-9:
        findings.append(
            Finding(
                "budget.gaps",
                f"The drivers have gaps over {_percent(missing)} {of}. These are left out, so they add "
                "nothing to the total.",
            )
        )
    if domain.grid and (unmapped := 1 - tally["counted"] / tally["complete"]) > 1e-9:
        findings.append(
            Finding(
                "budget.unmapped",
                f"No fit is mapped to the classes of {_percent(unmapped)} of the area, which is left out. "
                "A plain --fit FOLDER would cover it.",
            )
        )
    if tally["wet"] and domain.grid:
        findings.append(
            Finding(
                "budget.capped",
                f"Moisture was capped at porosity in {count(round(tally['wet steps']), 'cell-step')}, "
                f"{share('wet')} {of}.",
            )
        )
    if tally["frozen"]:
        treatment = (
            "is masked, and adds nothing"
            if domain.settings.mask_frozen
            else "is not masked, and exchanges as if thawed (--mask-frozen leaves it out)"
        )
        findings.append(Finding("budget.frozen", f"Soil below 0 °C, {share('frozen')} {of}, {treatment}."))
    for key in (key for key in tally if tally[key]):
        if key.startswith("range:"):
            findings.append(
                Finding(
                    "budget.outside_model_range",
                    f"Outside the model's stated range, {share(key)} {of}: {key[6:]}.",
                )
            )
        elif key.startswith("clipped:"):
            findings.append(
                Finding(
                    "budget.clipped",
                    f"Values of {key[8:]} within 0.01 of its bounds, as packing leaves them, were moved "
                    "onto the bounds.",
                )
            )
    return findings


def _about_parameters(
    domain: Domain, totals: Totals, outside: dict[str, float] | None
) -> tuple[list[str], list[Finding]]:
    """Notes and warnings on how far the parameters are being stretched."""
    notes, findings, tally = [], [], totals.tally
    wide = domain.grid is not None and tally["counted"] / domain.timeline.seconds.sum() > _REGION
    for own in domain.components:
        model = own.model
        parameters = [model.parameters[name] for name in own.inferred]
        if model.fit is None:
            notes += [
                f"{parameter.name} is drawn from its prior, {parameter.prior}." for parameter in parameters
            ]
        elif any(parameter.groups for parameter in parameters):
            choice = domain.settings.groups
            plain = GROUP_CHOICES.get(choice, f"The whole domain is the fitted group '{choice}'.")
            notes.append(
                "Each row takes its own group's values."
                if domain.grouped
                else f"{plain} --groups chooses otherwise."
            )
        elif wide:
            findings.append(
                Finding(
                    "budget.single_soil",
                    "The fit is to a single soil, which is stretched over a region. Variation between "
                    "soils is not in the interval; fit several with --group.",
                )
            )
        notes += [
            f"{name} is fixed at {value:g}."
            for name, value in own.constants.items()
            if name in model.constants
        ]
        derived = any(RULES[formula].target == "depth" for formula in own.inputs.recipe.formulas)
        depth = own.constants.get("depth", 0.0 if derived else np.inf)
        if depth < 0.5 and (domain.grid or model.fit):
            findings.append(
                Finding(
                    "budget.sample_depth",
                    "A sample's depth is being stretched over the field, as if the soil ended there. For "
                    "a deep soil: --set depth=inf.",
                )
            )
        elif domain.grid and model.fitted_to_samples:
            findings.append(
                Finding(
                    "budget.deep_soil",
                    "The fit was to samples of finite depth. Its parameters are stretched to a deep soil "
                    "here, which the data did not test.",
                )
            )
        if model.fit and not model.fit.converged:
            findings.append(
                Finding(
                    "budget.unconverged",
                    f"The fit of {model.label} did not converge, so this total is not to be trusted.",
                    severity="failure",
                )
            )
        elif model.fit and (failed := failed_checks(model.fit._record.findings, "model")):
            findings.append(
                Finding(
                    "budget.misfit",
                    f"The fit of {model.label} fails predictive checks ({listing(failed, 4)}), so the "
                    "interval may be too narrow.",
                )
            )
        findings += [f for f in model.fit._record.findings if f.code == SIGN] if model.fit else []
    if outside:
        names = listing(key[7:] for key in tally if key.startswith("fitted:") and tally[key])
        text = (
            f"{outside['net']:.0%} of the net total, and {outside['gross']:.0%} of the gross exchange, "
            "comes from drivers outside the range of the fitted data"
        )
        text += f" ({names})." if names else "."
        if outside["gross"] > 0.05:
            findings.append(Finding("budget.extrapolated", text))
        else:
            notes.append(text)
    for name, text in domain.settings.driver_sd.items():
        notes.append(f"{name} has an error of sd {text}, shared by all cells and times.")
    return notes, findings


def make_budget(
    domain: Domain, totals: Totals, unit: Unit, settings: dict[str, Any], findings: list[Finding]
) -> Budget:
    if ("", "total") not in totals.sums:
        raise InputError(
            f"No cell of {domain.source} has all its drivers and a share of the surface. Check its "
            "masks and fill values."
        )
    if not np.isfinite(totals.sums["", "total"]).all():
        raise InputError(
            f"The model gives no finite flux for some drivers of {domain.source}. Check their units "
            "and the fixed values."
        )
    data, summary = axes(domain), []
    for split in dict.fromkeys(["", *domain.settings.by, *domain.time_labels]):
        labels = natural_order(label for own, label in totals.sums if own == split) if split else ["total"]
        if split == "month" or split.startswith("lat"):
            labels.sort(
                key=lambda label: (
                    MONTHS.index(label)
                    if label in MONTHS
                    else float(label.split()[0])
                    if " to " in label
                    else 0
                )
            )
        values = np.stack(
            [totals.sums[split, label] * _scale(domain, totals, unit, split, label) for label in labels],
            axis=1,
        )
        dimension = f"by_{re.sub(r'[^A-Za-z0-9]+', '_', split)}"
        data.coords.update({dimension: np.array(labels, object)} if split else {})
        for quantity, signs in _QUANTITIES.items():
            own, attributes = (
                values @ signs,
                {"units": unit.text, "long_name": f"{quantity.replace('_', ' ')} in each draw"},
            )
            data[f"{quantity}_{dimension}" if split else quantity] = (
                (("draw", dimension), own, attributes) if split else ("draw", own[:, 0], attributes)
            )
            if not split or split in domain.settings.by:
                head = [
                    {"by": split or "total", "label": label if split else "all", "quantity": quantity}
                    for label in labels
                ]
                summary += [
                    row | statistics(column) | {"unit": unit.text}
                    for row, column in zip(head, own.T, strict=True)
                ]
    if grid := domain.grid:
        for name, values in zip(MAPS, totals.maps, strict=False):
            about = f"net upward flux per area of soil or sea, averaged over time: {name} over the draws"
            data[f"flux_{name}"] = (
                grid.space,
                values.reshape(grid.shape),
                {"units": "pmol m-2 s-1", "long_name": about},
            )
        data["surface_area"] = (
            grid.space,
            totals.maps[-1].reshape(grid.shape),
            {"units": "m2", "long_name": "area to which the flux applies"},
        )
    fits = [own.model.fit for own in domain.components if own.model.fit]
    whole, beyond = (totals.sums["", key].mean(axis=0) for key in ("total", "outside"))
    with np.errstate(all="ignore"):
        outside = (
            {"net": float(beyond @ (1, -1) / (whole @ (1, -1))), "gross": float(beyond.sum() / whole.sum())}
            if fits
            else None
        )
    notes, doubts = _about_parameters(domain, totals, outside)
    findings = list(dict.fromkeys([*findings, *_about_drivers(domain, totals), *doubts]))
    if unit.yearly and "month" in domain.settings.by:
        notes.append("The months' values are their shares of the yearly total, and add up to it.")
    if unit.yearly and domain.timeline.years.sum() < 0.95:
        findings.append(
            Finding(
                "budget.part_year",
                f"The drivers cover {domain.timeline.years.sum():.2g} years, so the yearly rate is that of "
                "this season alone.",
            )
        )
    variance, first, converged = (
        _variance(domain, totals),
        domain.components[0].model,
        all(fit.converged for fit in fits),
    )
    net: dict[str, Any] = summary[0]
    verdict = f"The net {GASES[first.gas].label} flux is " + (
        f"{interval(net)} {unit.text} (median and 90 % interval; negative is uptake)."
        if variance
        else f"{number(net['mean'], abs(net['mean']) / 100)} {unit.text} (negative is uptake). Every "
        "parameter is fixed, so it has no interval."
    )
    verdict += " It rests on the priors, not on data." * (
        not fits and bool(variance)
    ) + " Do not use it: a fit behind it did not converge." * (not converged)
    verdict += " The warnings say what the interval leaves out." * bool(findings and variance and converged)
    record = BudgetRecord(
        settings=settings,
        findings=findings,
        simulated=any(fit._record.simulated for fit in fits) or domain.simulated,
        converged=converged,
        grade="bad" if not converged else "caution" if findings or not fits else "good",
        verdict=verdict,
        source=domain.source,
        gas=first.gas,
        unit=unit.text,
        models=[
            BudgetModel(label=c.model.label, options=c.model.options, draws=c.model.n, classes=c.classes)
            for c in domain.components
        ],
        references=sorted({key for c in domain.components for key in c.model.model.references}),
        from_fit=bool(fits),
        summary=[TotalRow(**row) for row in summary],
        variance=variance,
        coverage=domain.timeline.coverage
        * (totals.tally["complete"] / totals.tally["surface"] if grid else 1),
        outside_fitted_range=outside,
        capped_moisture=round(totals.tally["wet steps"]),
        notes=list(dict.fromkeys([*domain.notes, *domain.timeline.notes, *notes])),
    )
    return Budget._build({"/": data}, record)
