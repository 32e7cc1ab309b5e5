"""A posterior's variables, and their table."""

from typing import Any

import numpy as np

from cosinfer.posterior.links import link_of
from cosinfer.posterior.parameters import Draws, Unknown
from cosinfer.results.result import statistics
from cosinfer.sampling.diagnostics import mixing

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


def population(unknowns: list[Unknown], draws: Draws, rng: np.random.Generator) -> Draws:
    """For each pooled unknown, the population's mean and the value in a new group."""
    found = {}
    for unknown in unknowns:
        if unknown.spread:
            found[f"{unknown.name}_mean"] = unknown.in_groups(draws, _NODES) @ _WEIGHTS / _WEIGHTS.sum()
            found[f"{unknown.name}_new"] = unknown.in_groups(
                draws, rng.standard_normal((*draws[unknown.typical].shape, 1))
            )[..., 0]
    return found


def variables(unknowns: list[Unknown]) -> dict[str, dict[str, Any]]:
    """Each posterior variable's kind, unit, meaning, prior and labels, in the order to show them."""
    found = {}
    for unknown in unknowns:
        own = {
            "kind": unknown.kind,
            "unit": unknown.unit,
            "about": unknown.about,
            "prior": "",
            "labels": (),
            "dimension": "",
        }
        labelled = {"labels": unknown.labels, "dimension": unknown.dimension}
        if not unknown.spread:
            found[unknown.name] = own | labelled | {"prior": str(unknown.prior)}
            continue
        scale = {"identity": "value", "logit": "logit"}.get(link_of(*unknown.scale_bounds), "logarithm")
        spread = {
            "about": f"sd of its {scale} between groups",
            "unit": unknown.unit if scale == "value" else "1",
        }
        found[unknown.typical] = own | {
            "about": f"{unknown.about}: median of the population",
            "prior": str(unknown.prior),
        }
        found[f"{unknown.name}_mean"] = own | {"about": "mean of the population"}
        found[f"{unknown.name}_spread"] = own | spread | {"prior": str(unknown.spread)}
        found[f"{unknown.name}_new"] = own | {"about": "prediction for a new group"}
        found[unknown.name] = own | labelled | {"kind": "group", "about": ""}
    return found


def summarise(
    described: dict[str, dict[str, Any]], draws: Draws, known: dict[str, dict[str, Any]]
) -> list[dict[str, Any]]:
    """A row for each element of `draws` (chain, draw, ...). `known` has columns computed already."""
    rows = []
    for name, about in described.items():
        values = draws[name].reshape(*draws[name].shape[:2], -1)
        extra = known.get(name, {})
        extra = extra if "r_hat" in extra else mixing(draws[name]) | extra
        for number, label in enumerate(about.get("labels") or [None]):
            columns = {
                key: float(np.ravel(extra[key])[number]) if key in extra else np.nan
                for key in ("ess_bulk", "ess_tail", "r_hat", "narrowed", "prior_sensitivity")
            }
            head = {"name": name if label is None else f"{name}[{label}]", "unit": about["unit"]}
            rows.append(
                head
                | statistics(values[..., number])
                | columns
                | {key: about.get(key, "") for key in ("prior", "kind", "about")}
            )
    return rows
