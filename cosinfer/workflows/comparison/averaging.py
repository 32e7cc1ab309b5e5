"""The model average: whole draws of the candidates' fits, in proportion to their probabilities."""

from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

from cosinfer.results.fit import Fit, allot, spaced
from cosinfer.results.result import statistics
from cosinfer.workflows.fitting import dataset


def _mixed(samples: list[Any], weights: Any, total: int) -> Any:
    counts = allot(np.array(weights) + 1e-300, total)
    return np.concatenate([own[spaced(len(own), n)] for own, n in zip(samples, counts, strict=True)])


def _elements(fits: list[Fit], group: str) -> dict[Any, dict[Any, dict[int, Any]]]:
    """By (variable, dimension) and by (column, label): the flat draws of each fit that has that number."""
    found: dict[Any, dict[Any, dict[int, Any]]] = defaultdict(lambda: defaultdict(dict))
    for number, fit in enumerate(fits):
        for name, variable in fit.tree[group].data_vars.items():
            dimension = variable.dims[2] if variable.ndim > 2 else ""
            labels = variable[dimension].to_numpy() if dimension else [""]
            for label, values in zip(labels, variable.to_numpy().reshape(-1, len(labels)).T, strict=True):
                found[name, dimension][dimension and fit._label_column(dimension), label][number] = values
    return found


def average(weights: list[float], fits: list[Fit]) -> tuple[dict[str, xr.Dataset], list[dict[str, Any]]]:
    """Draws, with NaN where a draw's candidate lacks a variable; and rows over those that have it."""
    shape = tuple(fits[0].tree["posterior"].sizes[key] for key in ("chain", "draw"))
    total, lengths = int(np.prod(shape)), [fit.tree["sample_stats"]["lp"].size for fit in fits]
    tables = [{row["name"]: row for row in fit._record["summary"]} for fit in fits]
    order = np.random.default_rng(0).permutation(total)  # leaves no chain to one candidate
    origin = _mixed([np.full(n, number) for number, n in enumerate(lengths)], weights, total)[order]
    groups, summary = (
        {"sample_stats": dataset({"candidate": origin.reshape(shape)}, {"candidate": {"unit": "1"}})},
        [],
    )
    for group in ("posterior", "derived"):
        draws, described, elements = {}, {}, _elements(fits, group)
        for (name, dimension), by_label in elements.items():
            keys = list(
                dict.fromkeys(
                    key for (_, own), others in elements.items() if own == dimension for key in others
                )
            )
            labels = [label for _, label in keys]
            shown = [f"{column}={label}" if labels.count(label) > 1 else label for column, label in keys]
            columns = []
            for key, label in zip(keys, shown, strict=True):
                having = by_label.get(key, {})
                samples = [having.get(number, np.full(1, np.nan)) for number in range(len(fits))]
                columns.append(_mixed(samples, weights, total)[order])
                if not having:
                    continue
                rows = [tables[number][f"{name}[{key[1]}]" if dimension else name] for number in having]
                shares = [weights[number] for number in having]
                summary.append(
                    {"name": f"{name}[{label}]" if dimension else name, "unit": rows[0]["unit"]}
                    | statistics(_mixed(list(having.values()), shares, total))
                    | {"ess_bulk": min(r["ess_bulk"] for r in rows), "r_hat": max(r["r_hat"] for r in rows)}
                    | {"weight": float(sum(shares)), "kind": rows[0]["kind"], "about": rows[0]["about"]}
                )
            variable = (
                name if name not in draws else f"{name}_by_{dimension}" if dimension else f"{name}_shared"
            )
            draws[variable] = np.stack(columns, axis=-1).reshape(*shape, *[-1] * bool(dimension))
            described[variable] = {
                "unit": rows[0]["unit"],
                "labels": shown if dimension else [],
                "dimension": dimension,
            }
        groups[group] = dataset(draws, described)
    return groups, summary
