"""From tables and settings to all that a run needs. Every refusal of bad input happens here."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from cosinfer.base.checkpoint import fingerprint
from cosinfer.base.errors import InputError, choose, count, listing, suggest
from cosinfer.data.options import ReadOptions
from cosinfer.data.table import Table, constant, load, split_constants
from cosinfer.data.vocabulary import column, columns
from cosinfer.forward.definition import Definition, Input, common, definition, sensor
from cosinfer.posterior.experiment import Part, make_part
from cosinfer.posterior.links import link_of
from cosinfer.posterior.parameters import Unknown
from cosinfer.posterior.priors import Prior, parse_prior
from cosinfer.posterior.screening import natural_order
from cosinfer.posterior.settings import Settings, TableSettings

MAX_GROUPS = 2000
_NOISE_NAMES = {"normal": ["sigma"], "student": ["sigma", "nu"], "serial": ["sigma", "drift", "drift_time"]}


@dataclass
class Plan:
    settings: Settings
    model: Definition
    options: dict[str, str]
    parts: list[Part]
    unknowns: list[Unknown]
    groups: list[str]
    start: Prior  # of the mixing ratio at which a closure starts
    warnings: list[str]
    idle: set[str]  # names in the settings that play no part

    @property
    def gas(self) -> str:
        return self.model.gas_of(self.options)

    @property
    def rows(self) -> int:
        return sum(len(part.frame) for part in self.parts)

    def medians(self) -> dict[str, float]:
        return {unknown.name: unknown.prior.median for unknown in self.unknowns}

    def identity(self) -> str:
        """Changes whenever the data or the settings do."""
        hashes = [
            pd.util.hash_pandas_object(f).to_numpy() for p in self.parts for f in (p.frame, p.conditions)
        ]
        run = self.settings.model_dump(exclude={"data": True, "table": {"__all__": {"data"}}})
        return fingerprint(
            hashes, run, [(p.constants, repr(p.recipe)) for p in self.parts], repr(self.unknowns)
        )


def known_names(model: Definition, tables: Collection[str] = ()) -> dict[str, Input]:
    """Every number that `set` and `prior` may name."""
    drivers, parameters = model.all_inputs()
    noise = {"sigma": Input(), **common().noise}
    numeric = {
        name: Input(unit=c.unit, bounds=c.bounds) for name, c in columns().items() if c.kind == "number"
    }
    names = numeric | drivers | parameters | common().closure | noise
    names |= {f"{name}_{table}": item for name, item in noise.items() for table in tables}
    return (
        names | {f"{name}_spread": Input() for name in (*drivers, *parameters)} | {"start": Input(unit="ppt")}
    )


def lookup(name: str, known: dict[str, Input], model: Definition) -> Input:
    found = sensor(name)
    if (found[0] if found else name) not in known:
        choices = [own for own in (*model.parameters, *model.options, *known) if not own.endswith("_spread")]
        hint = suggest(name, [*known, *model.options, *Settings.model_fields])
        hint = (
            hint
            if hint.startswith("Did")
            else f"Its own are {listing(choices[: len(model.parameters) + len(model.options)], 30)}."
        )
        raise InputError(
            f"{model.model} has no parameter, option or driver '{name}'. {hint} See `cosinfer models "
            f"{model.model}`."
        )
    return known[found[0] if found else name]


def fixed_values(values: dict[str, Any], model: Definition, known: dict[str, Input]) -> dict[str, float]:
    """The numbers among `set`, checked and in their units."""
    numbers = {
        name: value for name, value in values.items() if name not in model.options and name != "tortuosity"
    }
    items = {name: lookup(name, known, model) for name in numbers}
    drivers = split_constants(numbers)
    return {
        name: drivers[name] if name in drivers else constant(name, numbers[name], item.unit, item.bounds)
        for name, item in items.items()
    }


def chosen_options(settings: Settings, model: Definition) -> dict[str, Any]:
    chosen = {name: value for name, value in settings.set.items() if name in (*model.options, "tortuosity")}
    chosen |= {"tortuosity": settings.tortuosity} if settings.tortuosity else {}
    if "tortuosity" in chosen and "tortuosity" not in model.options:
        raise InputError(f"{model.model} has no diffusion, so it takes no tortuosity. Leave that out.")
    return chosen


def read_options(settings: TableSettings) -> ReadOptions:
    return ReadOptions.model_construct(**{key: getattr(settings, key) for key in ReadOptions.model_fields})


def read_table(data: Any, settings: Settings, constants: dict[str, float], **more: Any) -> Table:
    """`data` as a table, which it may be already."""
    options = read_options(settings)
    if isinstance(data, Table):
        if changed := [
            k
            for k, v in options
            if v != ReadOptions.model_fields[k].default and v != getattr(data._options, k)
        ]:
            raise InputError(
                f"The table has been read already. Pass {listing(changed)} to read(), or give the path here."
            )
        return data
    drivers = {name: value for name, value in constants.items() if column(name)}
    labels = [name for name in (settings.group, settings.series) if name]
    return load(data, options, drivers, [name for name in settings.prior if column(name)], labels, **more)


def _sources(data: Any, settings: Settings) -> list[tuple[Any, Settings]]:
    own = {entry.name or f"table{number}": entry for number, entry in enumerate(settings.table, 1)}
    if len(own) < len(settings.table):
        raise InputError("Two [[table]] entries have the same name. Give each its own.")
    if own and data is not None and not isinstance(data, dict):
        raise InputError("The model file lists its own tables. Leave out the data argument.")
    named = {name: entry.data for name, entry in own.items()} | (data if isinstance(data, dict) else {})
    sources = [(settings.data if data is None else data, settings)] if not named else []
    for name, source in named.items():
        if not re.fullmatch(r"\w+", str(name)):
            raise InputError(
                f"The table name '{name}' becomes part of parameter names. Use letters, digits and _."
            )
        entry = own.get(name, TableSettings()).model_copy(update={"name": name})
        sources.append((source, settings.for_table(entry)))
    if any(source is None for source, _ in sources):
        raise InputError('No data is given. Name a file or a data set, or put data = "…" in the model file.')
    return sources


def bounded_prior(name: str, text: str, bounds: tuple[float, float]) -> Prior:
    prior = parse_prior(name, text)
    if prior.within(*bounds).mass < 1e-3 * prior.mass:
        raise InputError(
            f"The prior {name}={text} lies outside what is possible, {bounds[0]:g} to {bounds[1]:g}. "
            "Check its unit."
        )
    return prior.within(*bounds)


def unknown_for(name: str, item: Input, prior: str) -> Unknown:
    low, high = item.bounds
    # What can have either sign, or reaches up to zero from a finite bound, varies on its own scale.
    signed = low < 0 and not (low == -math.inf and high <= 0)
    return Unknown(
        name,
        bounded_prior(name, prior, item.bounds),
        item.unit,
        item.about,
        role=item.role,
        published=tuple(item.published),
        scale_bounds=(-math.inf, math.inf) if signed else item.bounds,
        limits=item.bounds if signed and item.bounds != (-math.inf, math.inf) else None,
    )


def _above_moisture(porosity: Unknown, parts: list[Part], text: str) -> Unknown:
    """An inferred porosity is at least the moisture of the rows that it stands for."""
    parts = [part for part in parts if "porosity" in part.unknowns]
    if porosity.spread:
        wettest = pd.concat(pd.Series(part.moisture, part.frame["group"]) for part in parts).groupby(level=0)
        return replace(porosity, floors=tuple(wettest.max().reindex(porosity.labels, fill_value=0.0)))
    bounds = max(float(part.moisture.max()) for part in parts), porosity.scale_bounds[1]
    return replace(porosity, prior=bounded_prior("porosity", text, bounds), scale_bounds=bounds)


def _noise_inputs(part: Part, gas: str) -> dict[str, Input]:
    names = _NOISE_NAMES[part.noise] + ["sigma_relative"] * part.grows if part.noise else []
    prior = common().sigma.get(part.observed, common().sigma["concentration"])
    sigma = Input(unit=columns()[part.observed].unit, prior=prior, about="white noise")
    return {name: common().noise.get(name, sigma) for name in names}


def _find_unknowns(
    parts: list[Part], priors: dict[str, str], known: dict[str, Input], model: Definition, gas: str
) -> tuple[dict[str, Unknown], set[str]]:
    """What is inferred, and which names of the settings were read. Fixed values go into each part."""
    unknowns, read = dict[str, Unknown](), set[str]()
    for part in parts:
        noise = _noise_inputs(part, gas)
        drivers = {name: lookup(name, known, model) for name in part.needs.used if name in priors}
        read |= {
            f"{part.observed}_sd",
            *part.rows,
            *part.needs.used,
            *part.needs.parameters,
            *noise,
            *map(part.own, noise),
        }
        for name, item in (drivers | part.needs.parameters | noise).items():
            shown = part.own(name) if name in noise else name
            if shown in part.constants:
                part.constants[name] = part.constants[shown]
            text = priors.get(shown, priors.get(name))
            if shown in part.constants or (name in part.constants and shown not in priors):
                continue
            if text is None and item.default is not None:
                part.constants[name] = item.default
            elif text := text or item.default_prior(gas):
                series = (
                    natural_order(part.frame["series"]) if name == "drift" and "series" in part.frame else []
                )
                part.constants.pop(name, None)
                part.unknowns[name] = shown
                unknowns[shown] = replace(
                    unknown_for(shown, item, text),
                    kind="noise" if name in noise else "parameter",
                    labels=tuple(series),
                    dimension=part.own("series") if series else "",
                )
        white = "sigma" in part.unknowns or part.constants.get("sigma", 1) > 0
        if not white and not (part.frame.get(f"{part.observed}_sd", pd.Series([0])) > 0).all():
            raise InputError(
                f"sigma=0 leaves rows without any noise. Give every row a {part.observed}_sd above 0, "
                "or leave sigma free."
            )
    return dict(sorted(unknowns.items(), key=lambda item: item[1].kind == "noise")), read


def _pool(
    unknowns: dict[str, Unknown], parts: list[Part], settings: Settings, known: dict[str, Input]
) -> list[str]:
    """Let the chosen unknowns differ between groups. Returns the groups."""
    if not any("group" in part.frame for part in parts):
        if settings.pool:
            raise InputError(
                "--pool chooses what differs between groups. Name the groups too, with --group COLUMN."
            )
        return []
    for part in parts:
        if "group" not in part.frame:
            part.frame, part.conditions = (
                part.frame.assign(group=part.name),
                part.conditions.assign(group=part.name),
            )
            part.notes.append(f"The table has no groups, and is one group, '{part.name}'.")
    groups = natural_order(label for part in parts for label in part.conditions["group"].dropna().unique())
    if len(groups) > MAX_GROUPS:
        raise InputError(
            f"--group makes {count(len(groups), 'group')}, and the limit is {MAX_GROUPS:,}. Name a "
            "column of labels."
        )
    free = [name for name, unknown in unknowns.items() if unknown.kind == "parameter"]
    names = [choose("inferred parameter to pool:", name, free) for name in settings.pool]
    if not (names := names or [name for name in free if name in known and known[name].pooled]):
        raise InputError(
            "No capacity is inferred, so nothing would differ between groups. Name what does with --pool."
        )
    for name in names:
        default = common().spread[
            "absolute" if link_of(*unknowns[name].scale_bounds) == "identity" else "relative"
        ]
        spread = bounded_prior(f"{name}_spread", settings.prior.get(f"{name}_spread", default), (0, math.inf))
        unknowns[name] = replace(unknowns[name], spread=spread, labels=tuple(groups), dimension="group")
    return groups


def make_plan(
    data: Any, settings: Settings, fitting: bool = True, only: list[Any] | None = None, lenient: bool = False
) -> Plan:
    """Read and check everything. With `lenient`, the caller answers for the names in `Plan.idle`."""
    model, sources = definition(settings.model), _sources(data, settings)
    known = known_names(model, [own.name for _, own in sources if own.name])
    chosen = chosen_options(settings, model)
    model.choose_options(chosen)
    for name, text in settings.prior.items():
        lookup(name, known, model)
        parse_prior(name, text)
        if name in settings.set:
            raise InputError(f"{name} is both fixed and given a prior. Keep one of them.")
    tables = []
    for source, own in sources:
        if own is not settings and chosen_options(own, model) != chosen:
            raise InputError(
                f"The table '{own.name}' sets an option of the model. Options are shared: put it under [set]."
            )
        constants = fixed_values(own.set, model, known)
        table = read_table(source, own, constants)
        tables.append(
            (table, own, {k: v for k, v in table._constants.items() if k not in own.prior} | constants)
        )
    warnings = []
    if "gas" in model.options and "gas" not in chosen and (gas := tables[0][0].account["gas"]):
        chosen["gas"] = gas
    options = model.choose_options(chosen)
    try:
        parts = [
            make_part(table, own, model, options, constants, own.prior, fitting, only=only and only[number])
            for number, (table, own, constants) in enumerate(tables)
        ]
    except InputError as error:
        error.warnings = tuple(text for table, _, _ in tables for text in table.account["warnings"])
        raise
    gas = model.gas_of(options)
    unknowns, read = _find_unknowns(parts, settings.prior, known, model, gas)
    groups = _pool(unknowns, parts, settings, known)
    if "porosity" in unknowns and "porosity" in settings.prior:
        unknowns["porosity"] = _above_moisture(unknowns["porosity"], parts, settings.prior["porosity"])
    idle = {name for _, _, constants in tables for name in constants} | set(settings.prior)
    idle -= read | {"year"} | ({"mixing_ratio"} if not fitting else set())
    idle -= set(settings.prior) & {"start", *(f"{u.name}_spread" for u in unknowns.values() if u.spread)}
    start = parse_prior("start", settings.prior.get("start", common().start[gas]))
    if start.family != "normal" or start.low > -math.inf:
        raise InputError("The prior of a closure's start must be normal(mean, sd), in ppt.")
    for part in parts:
        warnings += [*part.table.account["warnings"], *part.warnings]
        if fitting and "start" in part.rows and (abs(part.rows["start"] - start.a) > 3 * start.b).any():
            warnings.append(
                f"Closures start far from their prior, {start}. Widen it: --prior 'start=normal(MEAN, SD)'."
            )
    if len({part.frame["time"].dt.tz is None for part in parts if "time" in part.frame}) > 1:
        raise InputError("One table's times have a zone and another's do not. Give the latter its timezone.")
    if len(groups) == 1:
        warnings.append("There is only one group, so the spread between groups is its prior.")
    if fitting and not unknowns:
        raise InputError(
            "Every parameter is fixed, so there is nothing to infer. Use `simulate`, or free one."
        )
    if not lenient:
        warnings += report_idle(idle, settings.prior)
    return Plan(settings, model, options, parts, list(unknowns.values()), groups, start, warnings, idle)


def report_idle(idle: Collection[str], priors: Collection[str]) -> list[str]:
    """A prior that plays no part is refused; a fixed value that plays none is reported."""
    for name in sorted(set(idle) & set(priors)):
        raise InputError(
            f"{name} has a prior but plays no part with these options, columns and noise. Remove the prior."
        )
    return [
        f"{name} is set but plays no part with these options, columns and noise." for name in sorted(idle)
    ]
