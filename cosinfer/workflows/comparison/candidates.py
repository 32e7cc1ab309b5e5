"""The candidates of a comparison, each planned on the same rows. Needs no JAX."""

import itertools
from collections import Counter
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from cosinfer.base.checkpoint import fingerprint
from cosinfer.base.errors import InputError, listing
from cosinfer.base.tomlfile import validate
from cosinfer.data.vocabulary import split_unit
from cosinfer.forward.definition import definition, sensor
from cosinfer.physics.tortuosity import ALL
from cosinfer.posterior.settings import Settings, gather, merge
from cosinfer.posterior.specification import Plan, known_names, lookup, make_plan, read_options, report_idle

_READ_BESIDES = "group", "series", "time"
_FIELDS = {*Settings.model_fields, "candidate"}


@dataclass
class Candidate:
    label: str
    plan: Plan
    prior: float  # probability beforehand


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _variants(values: dict[str, Any]) -> list[dict[str, Any]]:
    """Every combination of the listed tortuosities, noises and `set` values, for one model."""
    model = definition(str(values.get("model", "ogee")))
    fixed = dict(values.get("set", {}))
    named = (
        _listed(values.get("tortuosity") or fixed.pop("tortuosity", None))
        if "tortuosity" in model.options
        else [None]
    )
    tortuosities = [own for name in named for own in (ALL if name == "all" else [name])]
    return [
        values
        | {
            "model": model.model,
            "tortuosity": tortuosity,
            "noise": noise,
            "set": dict(zip(fixed, chosen, strict=True)),
        }
        for tortuosity, noise, *chosen in itertools.product(
            tortuosities, _listed(values.get("noise")), *map(_listed, fixed.values())
        )
    ]


def expand(given: dict[str, Any]) -> list[Settings]:
    """Each candidate's settings, without the names that only other candidates' models have."""
    models = _listed(given.get("model"))
    base, where = gather(given | {"model": models[0] if len(models) == 1 else None}, _FIELDS)
    entries = base.pop("candidate", None) or [{}]
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"{where}: 'candidate' must be a list of tables, each written as [[candidate]].")
    variants = []
    for entry in entries:
        own = merge(base, entry)
        for model in models if len(models) > 1 and "model" not in entry else _listed(own.get("model")):
            variants += _variants(gather(own | {"model": model}, _FIELDS)[0])
    every = [validate(Settings, values, where) for values in variants]
    names = {s.model: known_names(definition(s.model), [t.name for t in s.table if t.name]) for s in every}

    def knows(model: str, name: str) -> bool:
        return name in names[model] or name in definition(model).options or sensor(name) is not None

    unique = {}
    for settings in every:
        for name in (*settings.set, *settings.prior, *settings.pool):
            if not any(knows(model, name) for model in names):
                lookup(name, names[settings.model], definition(settings.model))
        own = {
            key: {n: v for n, v in getattr(settings, key).items() if knows(settings.model, n)}
            for key in ("set", "prior")
        }
        settings = settings.model_copy(
            update=own | {"pool": [name for name in settings.pool if knows(settings.model, name)]}
        )
        unique[settings.model_dump_json()] = settings
    return list(unique.values())


def _content(plan: Plan) -> str:
    """Equal for two plans only if they have the same posterior."""
    parts = [
        (
            repr(part.recipe),
            part.noise,
            part.constants,
            part.values(),
            part.rows,
            {name: part.frame[name].astype(str).to_numpy() for name in _READ_BESIDES if name in part.frame},
            {name: part.frame[name].to_numpy() for name in part.frame if name.startswith(part.observed)},
        )
        for part in plan.parts
    ]
    return fingerprint(parts, repr(plan.unknowns), repr(plan.start))


def _labels(plans: list[Plan]) -> list[str]:
    """The model and tortuosity, and whatever else tells a candidate from others of its model."""
    traits = []
    for plan in plans:
        noise = "+".join(dict.fromkeys(f"{part.noise}{', growing' * part.grows}" for part in plan.parts))
        priors = {name: f"~{text}" for name, text in plan.settings.prior.items()}
        settings = plan.settings
        headers = {
            name: "+".join(split_unit(text)[0] for text in texts) for name, texts in settings.column.items()
        }
        labelled = {
            "noise": noise,
            "group": settings.group,
            "series": settings.series,
            "pool": "+".join(settings.pool),
        }
        read = {
            "data": Path(settings.data or "").name,
            "sheet": settings.sheet,
            "ignore": "+".join(settings.ignore),
        }
        traits.append(plan.options | settings.set | priors | headers | labelled | read)
    labels = []
    for plan, own in zip(plans, traits, strict=True):
        peers = [other for peer, other in zip(plans, traits, strict=True) if peer.model is plan.model]
        differing = [
            k
            for k in own
            if k != "tortuosity"
            and own[k] != ""
            and (own[k] is not None or k == "group")
            and any(o.get(k) != own[k] for o in (traits if k == "noise" else peers))
        ]
        words = [
            plan.model.model,
            own.get("tortuosity"),
            *(f"{key}={own[key]}".replace("=~", "~") for key in differing),
        ]
        labels.append(" ".join(filter(None, words)))
    return [f"{label} #{n}" if labels.count(label) > 1 else label for n, label in enumerate(labels, 1)]


def _same_observations(plans: list[Plan], labels: list[str]) -> None:
    for plan, label in zip(plans[1:], labels[1:], strict=True):
        why = None
        if plan.gas != plans[0].gas:
            why = f"they model different gases ({plans[0].gas} and {plan.gas})"
        elif [p.observed for p in plan.parts] != [p.observed for p in plans[0].parts]:
            why = (
                f"they fit different columns ({plans[0].parts[0].observed} and {plan.parts[0].observed}); "
                "choose one with --observe"
            )
        elif not all(
            np.array_equal(a.frame[a.observed], b.frame[b.observed])
            for a, b in zip(plan.parts, plans[0].parts, strict=True)
        ):
            why = "they read different values from the data; give them the same reading options"
        elif any(
            a.recipe.setup == "closure" and not np.array_equal(a.rows["condition"], b.rows["condition"])
            for a, b in zip(plan.parts, plans[0].parts, strict=True)
        ):
            why = "they cut the rows into different closures; give each closure a label of its own"
        if why:
            raise InputError(
                f"'{labels[0]}' and '{label}' cannot be scored on the same rows in the same unit: {why}."
            )


def plan_candidates(
    data: Any, every: list[Settings], plan_one: Any = make_plan
) -> tuple[list[Candidate], list[str]]:
    """The candidates on the rows that all of them can use, and warnings about the settings."""
    plans, tables = list[Plan](), dict[str, Any]()
    for settings in every:
        # Candidates that read the file alike share one reading.
        key = repr(
            (
                settings.data,
                read_options(settings),
                settings.set,
                list(settings.prior),
                settings.group,
                settings.series,
                settings.table,
            )
        )
        try:
            plans.append(plan_one(tables.get(key, data), settings, lenient=True))
        except InputError as error:
            raise InputError(
                f"{settings.model} cannot be a candidate: {error}" if plans else str(error)
            ) from None
        tables[key] = (
            {p.name: p.table for p in plans[-1].parts}
            if plans[-1].parts[0].name
            else plans[-1].parts[0].table
        )
    if len({len(plan.parts) for plan in plans}) > 1:
        raise InputError(
            "The candidates have different numbers of tables, so they cannot be scored on the same rows."
        )
    shared = [
        reduce(np.intersect1d, [part.frame.index for part in parts])
        for parts in zip(*(p.parts for p in plans), strict=True)
    ]
    for number, plan in enumerate(plans):
        if plan.rows != sum(map(len, shared)):
            source = {p.name: p.table for p in plan.parts} if plan.parts[0].name else plan.parts[0].table
            plans[number] = make_plan(source, plan.settings, only=shared, lenient=True)
    # Settings that differ only in what a model does not use make one candidate, not two.
    plans = list({_content(plan): plan for plan in plans}.values())
    labels = _labels(plans)
    _same_observations(plans, labels)
    stated = {name for plan in plans for name in plan.idle}
    idle = {
        name
        for name in stated
        if all(name in p.idle or name not in {*p.settings.set, *p.settings.prior} for p in plans)
    }
    warnings = report_idle(idle, {name for plan in plans for name in plan.settings.prior})
    shares = Counter(plan.model.model for plan in plans)
    return [
        Candidate(label, plan, 1 / len(shares) / shares[plan.model.model])
        for label, plan in zip(labels, plans, strict=True)
    ], warnings


def require_several(candidates: list[Candidate]) -> None:
    if len(candidates) < 2:
        raise InputError(
            f"A comparison needs two candidates, and there is only {listing(c.label for c in candidates)}. "
            "Add --tortuosity all, or repeat --model, --tortuosity or --noise."
        )


def widened(plan: Plan, factor: float) -> Plan:
    """The plan with every prior `factor` times as wide."""
    unknowns = [
        replace(u, prior=u.prior.widened(factor), spread=u.spread and u.spread.widened(factor))
        for u in plan.unknowns
    ]
    return replace(plan, unknowns=unknowns)
