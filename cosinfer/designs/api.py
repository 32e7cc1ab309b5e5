"""`design`: propose the runs that teach the most, or score the user's own."""

import html
import itertools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from cosinfer.base.errors import InputError, choose, listing, warn
from cosinfer.base.findings import texts
from cosinfer.base.output import refusal, write_whole
from cosinfer.base.text import number, to_csv
from cosinfer.base.tomlfile import Several
from cosinfer.data.account import aligned
from cosinfer.data.table import constant, split_constants
from cosinfer.data.vocabulary import column, columns, heading
from cosinfer.designs.search import Information
from cosinfer.physics.tortuosity import ALL
from cosinfer.posterior.experiment import Experiment
from cosinfer.posterior.names import fixed_values
from cosinfer.posterior.parameters import Parameter
from cosinfer.posterior.priors import parse_prior
from cosinfer.posterior.settings import Settings, settings_of
from cosinfer.results.loading import as_posterior
from cosinfer.workflows.prediction.draws import ModelDraws, from_fits, from_priors
from cosinfer.workflows.prediction.drivers import experiment_for, read_drivers, with_drivers

_DRAWS, _DRAWS_A_PAIR, _MOST_POINTS = 200, 25, 5000
_LEVELS = {"temperature": 7, "moisture": 11, "gravimetric_moisture": 11, "wfps": 11}  # 3 for the others


class DesignSettings(Settings):
    fit: Several = []
    table: str | None = None  # type: ignore[assignment]
    runs: int = Field(24, ge=1, le=2000)
    ranges: dict[str, Any] = {}  # "LOW:HIGH", a pair, or "A,B,C"
    target: Several = []


@dataclass
class Design:
    """`runs` has an empty column for the measurements; `precision` says what to expect of them."""

    runs: pd.DataFrame
    precision: pd.DataFrame
    notes: list[str]
    warnings: list[str]

    def save(self, path: str | Path, *, force: bool = False) -> None:
        """Write the runs as a CSV that goes straight to `fit` once it is filled in."""
        path = Path(path)
        if path.exists() and not force:
            raise InputError(
                f"{path} exists, and may hold measurements. Choose another file, or replace it with --force."
            )
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(path, to_csv(self.runs).encode())
        except OSError as error:
            raise refusal(path, error) from None

    def __repr__(self) -> str:
        table = self.precision.reset_index()
        cells = [
            [number(cell) if isinstance(cell, float) else str(cell) for cell in row]
            for row in table.to_numpy().tolist()
        ]
        return "\n".join(
            [
                f"Expected from these {len(self.runs)} runs:",
                *aligned([list(table.columns), *cells]),
                *self.notes,
            ]
        )

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _levels(name: str, reach: Any) -> Any:
    known = column(
        choose("driver of --range", name, [own for own, item in columns().items() if item.kind == "number"])
    )
    assert known is not None
    span = ":" in reach or ".." in reach if isinstance(reach, str) else np.size(reach) == 2
    texts = re.split(r":|\.\.|,", reach) if isinstance(reach, str) else np.ravel(reach).tolist()
    values = [constant(name, text, known.unit, known.bounds) for text in texts]
    if span and (len(values) != 2 or not values[0] < values[1] < math.inf):
        raise InputError(
            f"--range {name}={reach} needs a lower and a higher limit, as in 5:35, or levels, as in 10,20,30."
        )
    return (
        np.array([float(f"{x:.4g}") for x in np.linspace(values[0], values[1], _LEVELS.get(name, 3))])
        if span
        else np.array(values)
    )


def _possible_runs(settings: DesignSettings) -> pd.DataFrame:
    if not settings.ranges:
        raise InputError(
            "Say what the lab can reach, as in --range temperature=5:35 --range moisture=0.05:0.4, or "
            "name a design to score."
        )
    levels = {heading(name): _levels(name, reach) for name, reach in settings.ranges.items()}
    if math.prod(map(len, levels.values())) > _MOST_POINTS:
        raise InputError(
            f"The ranges make more than {_MOST_POINTS:,} possible runs. Fix a driver, or list its "
            "levels, as in 10,20,30."
        )
    return pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))


def _points(carried: ModelDraws, unknowns: list[Parameter], rng: np.random.Generator) -> Any:
    """(draws, unknowns) on their own scales. The next experiment's soil is a new group."""
    values = [u.in_group(carried.draws, "", rng) for u in unknowns]
    return np.stack(
        [u.link.to_line(own) for u, own in zip(unknowns, values, strict=True)],
        axis=1,
    )


def _prior_precision(unknowns: list[Parameter]) -> Any:
    spans = [np.ptp(u.link.to_line(u.prior.quantile([0.1587, 0.8413]))) for u in unknowns]
    return np.diag((2 / np.array(spans)) ** 2)


def _noise(
    carried: ModelDraws, part: Experiment, stated: dict[str, float], notes: list[str]
) -> tuple[float, float]:
    """The noise's sd, and its share that grows with the flux."""
    relative = stated.get("sigma_relative", 0.0)
    if "sigma" in stated:
        if stated["sigma"] <= 0:
            raise InputError("A design needs noise above zero: --set sigma=VALUE.")
        return stated["sigma"], relative
    table, *others = [own for own in carried.tables if own.observed == part.observed] or [None]
    if others:
        raise InputError(
            f"The fit's tables each have their own noise. Name one, as in --table {table.name}, or "
            "state the noise with --set sigma=VALUE."
        )
    if table and "sigma" in table.inferred:
        sigma = float(np.median(carried.draws[table.inferred["sigma"]]))
    elif table and table.constants["sigma"] > 0:
        sigma = table.constants["sigma"]
    else:
        text = part.setup.sigma_prior
        sigma = parse_prior("sigma", text[carried.gas] if isinstance(text, dict) else text).median
    notes.append(
        f"The noise is taken to be sigma = {number(sigma)}, from "
        f"{'the fit' if table else 'its prior'}; --set sigma= states your own."
    )
    return sigma, relative


def _about_parameters(
    found: dict[str, Any], unknowns: list[Parameter], points: Any, fitted: bool, target: list[str]
) -> tuple[Information, Any]:
    names, prior = [unknown.name for unknown in unknowns], _prior_precision(unknowns)
    wanted = [names.index(choose("--target", name, [*names, "tortuosity"])) for name in target] or list(
        range(len(names))
    )
    alone = Information(found["slopes"] / found["sd"][..., None], prior[None], wanted)
    together = replace(alone, prior=np.linalg.inv(np.atleast_2d(np.cov(points.T)))[None]) if fitted else alone

    def table(runs: Any) -> pd.DataFrame:
        low, middle, high = np.quantile(alone.sd(runs), [0.1, 0.5, 0.9], axis=0)
        scales = [
            {"identity": f"in {u.unit}", "logit": "of logit"}.get(u.link.name, "of ln (relative)")
            for u in unknowns
        ]
        frame = pd.DataFrame(
            {
                "sd": scales,
                "before": np.diag(np.linalg.inv(together.prior[0])) ** 0.5,
                "expected": middle,
                "at_best": low,
                "at_worst": high,
            }
        )
        frame = frame.assign(with_earlier_data=np.median(together.sd(runs), axis=0)) if fitted else frame
        return frame.set_axis(pd.Index(names, name="parameter"))

    return together, table


def _about_tortuosity(
    by_name: dict[str, dict[str, Any]], unknowns: list[Parameter]
) -> tuple[Information, Any]:
    """For each true form and rival: the misfit that is left when the rival's parameters adjust."""
    pairs, few = list(itertools.permutations(by_name, 2)), slice(_DRAWS_A_PAIR)
    gaps = [
        np.concatenate(
            [(by_name[true]["mean"] - by_name[rival]["mean"])[few, :, None], by_name[rival]["slopes"][few]],
            axis=-1,
        )
        / by_name[true]["sd"][few, :, None]
        for true, rival in pairs
    ]
    information = Information(
        np.concatenate(gaps), np.diag([1.0, *np.diag(_prior_precision(unknowns))])[None], [0]
    )

    def table(runs: Any) -> pd.DataFrame:
        distance = np.sqrt(np.maximum(information.sd(runs)[:, 0] ** -2 - 1, 0)).reshape(len(pairs), -1)
        rows = {}
        for a, b in itertools.combinations(by_name, 2):
            own = distance[[pairs.index((a, b)), pairs.index((b, a))]].ravel()
            rows[f"{a} against {b}"] = {
                "log_evidence_gap": np.median(own) ** 2 / 2,
                "chance_right": np.mean([NormalDist().cdf(d / 2) for d in own]),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("pair")

    return information, table


def make_design(
    earlier: Any, own_runs: Any, given: dict[str, Any], when_checked: Callable[[], None] = lambda: None
) -> Design:
    """`when_checked` is called once the input has passed, before JAX is imported."""
    settings = settings_of(DesignSettings, given)
    earlier, own_runs = (
        settings.fit[0] if earlier is None and settings.fit else earlier,
        settings.data if own_runs is None else own_runs,
    )
    if own_runs is not None and settings.ranges:
        raise InputError("Give ranges to get a design, or a design to score it, but not both.")
    rng, notes = np.random.default_rng(settings.seed), list[str]()
    reading = settings.reading().model_dump(exclude_defaults=True) | {
        "wet_rows": settings.wet_rows,
        "set": split_constants(settings.set),
    }
    if own_runs is None:  # the levels are the user's own words, so no unit of theirs is in doubt
        runs = _possible_runs(settings)
        reading |= {"column": {name: [heading(name)] for name in settings.ranges}, "wet_rows": "drop"}
    drivers = read_drivers(runs if own_runs is None else own_runs, Settings(), reading)
    table = drivers.table
    if earlier is None:
        carried = from_priors(settings, table._given.columns, _DRAWS, rng)
    else:
        carried = from_fits([(1.0, as_posterior(earlier)._mixture()[0][1])], _DRAWS, settings.table)[0]
        order = np.random.default_rng(settings.seed).permutation(_DRAWS)
        carried = replace(carried, draws={name: values[order] for name, values in carried.draws.items()})
        notes.append(f"The parameters are drawn from the earlier fit of {carried.label}.")
    stated = fixed_values(settings.set, carried.model)
    part = experiment_for(carried, drivers.stating(stated))
    inferred = list(part.inferred)
    if part.setup.start_prior or part.inputs.transient or not inferred:
        raise InputError(
            "The planner needs a free parameter, and runs that stand alone: fluxes or cuvettes, not "
            "closures or a transient record."
        )
    if unused := [name for name in settings.ranges if name not in part.inputs.used]:
        raise InputError(f"{carried.model.model} does not read {listing(unused)}. Leave out that range.")
    when_checked()
    from cosinfer.designs.slopes import slopes

    unknowns = [carried.parameters[name] for name in inferred]
    points, (sigma, relative) = _points(carried, unknowns, rng), _noise(carried, part, stated, notes)

    def evaluated(own: Experiment) -> dict[str, Any]:
        found = slopes(own, unknowns, points)
        return found | {"sd": np.hypot(sigma, relative * found["gross"])}

    if "tortuosity" in settings.target:
        if "tortuosity" not in carried.options or len(settings.target) > 1 or "n" in inferred:
            raise InputError(
                "--target tortuosity stands alone, and needs a model with one of the fixed tortuosities."
            )
        variants = {name: replace(carried, options=carried.options | {"tortuosity": name}) for name in ALL}
        information, expected = _about_tortuosity(
            {name: evaluated(experiment_for(own, drivers.stating(stated))) for name, own in variants.items()},
            unknowns,
        )
        notes.append("chance_right is the chance that the evidence prefers the true one of a pair.")
    else:
        information, expected = _about_parameters(
            evaluated(part), unknowns, points, earlier is not None, settings.target
        )
        notes.append(
            "'expected' is the posterior sd of a fit to these runs alone, in the middle scenario; 8 "
            "in 10 lie from at_best to at_worst."
        )
    chosen = (
        np.arange(len(part.frame))
        if own_runs is not None
        else rng.permutation(information.best(settings.runs))
    )
    constants = {
        name: value
        for name, value in part.constants.items()
        if column(name) and (name in part.inputs.used or name in table._constants)
    }
    frame = with_drivers(
        replace(table, _constants=constants),
        part.setup,
        pd.DataFrame({heading(part.observed): np.nan}, table._given.index),
    )
    frame = frame.iloc[table._given.index.get_indexer(part.frame.index[chosen])].reset_index(drop=True)
    if own_runs is None:
        frame.insert(0, "run", np.arange(1, len(frame) + 1))
        notes.append(
            "The runs are in random order. They repeat the few most telling conditions, so add some "
            "between them to check the model."
        )
    findings = [*part.findings, *part.out_of_range({u.name: u.prior.median for u in unknowns})]
    warnings = [text.replace("The data frame:", "Of the possible runs,") for text in texts(findings)]
    return Design(frame, expected(chosen), [*part.notes[1:], *notes], warnings)


def design(earlier: Any = None, score: Any = None, **settings: Any) -> Design:
    """Propose `runs` measurements within `ranges`, or score the table `score`.

    earlier: a fit or a comparison (its best candidate), or its folder; None for the priors of `model=`.
    settings: `ranges`, such as {"temperature": (5, 35), "depth": "0.01,0.02"}; `runs`; `target`, the
        parameters to learn about or "tortuosity"; `sigma`, the noise; and constant drivers.
    """
    result = make_design(earlier, score, settings)
    warn(result.warnings)
    return result
