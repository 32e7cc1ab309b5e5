"""Which rows can be used, and how they share conditions. Nothing is left out without a word."""

import re
from typing import Any

import numpy as np
import pandas as pd

from cosinfer.base.errors import InputError, count, listing
from cosinfer.data.table import Table
from cosinfer.forward.definition import sensors
from cosinfer.physics.sample import RULES, derive

Values = dict[str, Any]


def natural_order(labels: Any) -> list[str]:
    """Distinct labels, with 2 before 10."""
    return sorted(set(labels), key=lambda label: (re.sub(r"\d+", lambda m: m[0].zfill(20), label), label))


def header_of(table: Table, name: str) -> str:
    return next((entry["source"] for entry in table.account["columns"] if entry["name"] == name), name)


class Exclusions:
    """The rows that are left out, each under the first reason that applies."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame, self.reason = frame, np.full(len(frame), -1)
        self.reasons: list[str] = []

    @property
    def kept(self) -> Any:
        return self.reason < 0

    def add(self, reason: str, rows: Any) -> None:
        self.reason[self.kept & np.asarray(rows)] = len(self.reasons)
        self.reasons.append(reason)

    def counts(self, among: Any = True) -> dict[str, int]:
        totals = np.bincount(self.reason[among & ~self.kept], minlength=len(self.reasons))
        return {reason: int(n) for reason, n in zip(self.reasons, totals, strict=True) if n}

    def in_words(self, among: Any = True) -> str:
        return "; ".join(f"{count(n)} with {reason}" for reason, n in self.counts(among).items())

    def warnings(self, source: str, label: str | None, label_header: str) -> list[str]:
        if not self.kept.any():
            raise InputError(
                f"{source} has no usable row: {self.in_words()}. Fill those columns, or --set a value."
            )
        if self.kept.all():
            return []
        rows = listing(self.frame.index[~self.kept], 5)
        messages = [f"{source}: left out {self.in_words()} (rows {rows})."]
        if label:
            labels = self.frame[label]
            lost = natural_order(set(labels.dropna()) - set(labels[self.kept]))
            for name in lost[:10]:
                why = self.in_words((labels == name).to_numpy())
                messages.append(f"{label.capitalize()} {name} of '{label_header}' lost all its rows: {why}.")
            messages += [f"These lost all their rows too: {listing(lost[10:], 100)}."] * (len(lost) > 10)
        return messages


def wet_rows(values: Values, formulas: tuple[str, ...], n: int) -> tuple[Any, Any, Any, str]:
    """Which rows hold more water than pore space, with moisture, porosity and the moisture's name."""
    known = dict(values)
    for formula in formulas:
        if set(RULES[formula].inputs) <= set(known):
            known = derive(known, [formula])
    wet, moisture, porosity, culprit = np.zeros(n, bool), np.zeros(n), np.zeros(n), "moisture"
    for depth, name in sensors("moisture", known) or [(0.0, "moisture")]:
        layer = next((own for foot, own in sensors("porosity", known) if depth < foot), "porosity")
        if name in known:
            over = np.broadcast_to(known[name] > known.get(layer, np.inf) * (1 + 1e-9), n)
            moisture = np.where(wet, moisture, np.where(over, known[name], np.fmax(moisture, known[name])))
            porosity = np.where(over & ~wet, known.get(layer, 1.0), porosity)
            culprit = name if over.any() and not wet.any() else culprit
            wet = wet | over
    return wet, moisture, porosity, culprit


def share_by_closure(
    frame: pd.DataFrame, drivers: list[str], warnings: list[str]
) -> tuple[pd.DataFrame, Any]:
    """One condition for each closure, and each row's index into them."""
    keys = [name for name in ("group", "closure") if name in frame]
    index = frame.groupby(keys, sort=False).ngroup().to_numpy() if keys else np.zeros(len(frame), int)
    by = frame.groupby(index)
    conditions = (
        by[keys + [name for name in ("series", "time") if name in frame]].first().join(by[drivers].mean())
    )
    spread = (by[drivers].max() - by[drivers].min()).max()
    if varying := [name for name in drivers if spread[name] > 1e-9 * abs(conditions[name]).max()]:
        warnings.append(f"{listing(varying)} changed within closures; each closure uses its mean.")
    first = frame["elapsed"] == by["elapsed"].transform("min")
    if len(twice := frame.index[first & pd.Series(index, frame.index).where(first).duplicated()]):
        warnings.append(
            f"A closure starts more than once (rows {listing(twice, 5)}). If one label serves "
            "several closures, "
            "repeat --column closure=HEADER until the headers tell them apart."
        )
    return conditions, index


def share_by_time(frame: pd.DataFrame, drivers: list[str], source: str) -> tuple[pd.DataFrame, Any]:
    """One condition for each series and time, in order, with the `step` from the one before."""
    keys = [name for name in ("series", "time") if name in frame]
    index = frame.groupby(keys, sort=True).ngroup().to_numpy()
    conditions = frame.iloc[np.unique(index, return_index=True)[1]].copy()
    for name in drivers:
        if (other := conditions[name].to_numpy()[index] != frame[name].to_numpy()).any():
            raise InputError(
                f"{source}, row {frame.index[other][0]}: another row has the same time and a "
                f"different {name}, so "
                "they are not one soil column. Name what tells them apart with --series COLUMN."
            )
    conditions["step"] = gaps(conditions) * 86400
    return conditions, index


def gaps(ordered: pd.DataFrame) -> Any:
    """Days since the row before, in rows sorted by series and time; infinite where a series starts."""
    gap = (ordered["time"].diff() / pd.Timedelta(days=1)).to_numpy(copy=True)
    gap[0] = np.inf
    if "series" in ordered:
        gap[ordered["series"].ne(ordered["series"].shift()).to_numpy()] = np.inf
    return gap


def sign_warning(frame: pd.DataFrame, observed: str) -> list[str]:
    """Soil takes up more as the air holds more, so a flux that rises with it has the wrong sign."""
    flux, remedy = frame[observed], "If the file counts uptake as positive, add --uptake-positive."
    if observed == "deposition_velocity":
        negative = "Most deposition velocities are negative. Check their sign: uptake is positive here."
        return [negative] if (flux < 0).mean() > 0.75 else []
    score = 0.0
    if "mixing_ratio" in frame and frame["mixing_ratio"].nunique() > 1 and flux.nunique() > 1:
        score = frame["mixing_ratio"].rank().corr(flux.rank()) * (len(flux) - 1) ** 0.5
    if score > 3 and flux.median() > 0:
        return [
            "The sign of the flux looks reversed: it rises with the mixing ratio, but emission is "
            f"positive here. {remedy}"
        ]
    if score > -2 and (flux > 0).mean() > 0.75:
        return [
            "Check the sign of the flux: most values are positive, which here means that the soil "
            f"emits. {remedy}"
        ]
    return []
