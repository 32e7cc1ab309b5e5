"""What a design aims to learn, and the precision to expect of a set of runs."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from statistics import NormalDist
from typing import Protocol

import numpy as np
import pandas as pd

from cosinfer.base.arrays import Floats, Ints
from cosinfer.base.errors import choose
from cosinfer.designs.scenarios import Readings, Scenarios
from cosinfer.designs.search import Information
from cosinfer.posterior.parameters import Parameter

_SCENARIOS_A_PAIR = 25


class Aim(Protocol):
    information: Information  # by which the runs are chosen
    note: str  # on how to read the table

    def precision(self, runs: Ints) -> pd.DataFrame: ...


def _prior_precision(parameters: list[Parameter]) -> Floats:
    """Of normal priors on the scales of the links, with the same central 68 %."""
    spans = [np.ptp(p.link.to_line(p.prior.quantile([0.1587, 0.8413]))) for p in parameters]
    return np.diag((2 / np.array(spans)) ** 2)


def _scale(parameter: Parameter) -> str:
    """What its sd is of."""
    scales = {"identity": f"in {parameter.unit}", "logit": "of logit"}
    return scales.get(parameter.link.name, "of ln (relative)")


class Estimating:
    """To narrow the `target` parameters, or all of them. If `fitted`, the scenarios are a posterior's."""

    note = (
        "'expected' is the posterior sd of a fit to these runs alone, in the middle scenario; 8 in 10 lie "
        "from at_best to at_worst."
    )

    def __init__(self, scenarios: Scenarios, readings: Readings, target: list[str], fitted: bool) -> None:
        self._parameters, self._fitted = scenarios.parameters, fitted
        names = [parameter.name for parameter in self._parameters]
        wanted = [names.index(choose("--target", name, [*names, "tortuosity"])) for name in target]
        self.information = self._alone = Information(
            readings.slopes / readings.sd[..., None],
            _prior_precision(self._parameters)[None],
            wanted or list(range(len(names))),
        )
        if fitted:
            covariance = np.atleast_2d(np.cov(scenarios.points.T))
            self.information = replace(self._alone, prior=np.linalg.inv(covariance).astype(float)[None])

    def precision(self, runs: Ints) -> pd.DataFrame:
        low, middle, high = np.quantile(self._alone.sd(runs), [0.1, 0.5, 0.9], axis=0)
        columns = {
            "sd": [_scale(parameter) for parameter in self._parameters],
            "before": np.diag(np.linalg.inv(self.information.prior[0])) ** 0.5,
            "expected": middle,
            "at_best": low,
            "at_worst": high,
        }
        if self._fitted:
            columns["with_earlier_data"] = np.median(self.information.sd(runs), axis=0)
        return pd.DataFrame(columns, pd.Index([p.name for p in self._parameters], name="parameter"))


def _misfit_slopes(true: Readings, rival: Readings) -> Floats:
    """The gap between two forms as the slope of one more parameter, ahead of the rival's own."""
    few = slice(_SCENARIOS_A_PAIR)
    slopes = np.concatenate([(true.mean - rival.mean)[few, :, None], rival.slopes[few]], axis=-1)
    return slopes / true.sd[few, :, None]


class Discriminating:
    """To tell tortuosities apart, by the misfit that is left when a false one's parameters adjust."""

    note = "chance_right is the chance that the evidence prefers the true one of a pair."

    def __init__(self, scenarios: Scenarios, readings: Mapping[str, Readings]) -> None:
        self._names = list(readings)
        self._pairs = list(itertools.permutations(readings, 2))
        slopes = [_misfit_slopes(readings[true], readings[rival]) for true, rival in self._pairs]
        prior = np.diag([1.0, *np.diag(_prior_precision(scenarios.parameters))])
        self.information = Information(np.concatenate(slopes), prior[None], [0])

    def precision(self, runs: Ints) -> pd.DataFrame:
        # What the runs add to the gap's prior precision of 1 is the squared misfit, in sds of the noise.
        misfits = np.sqrt(np.maximum(self.information.sd(runs)[:, 0] ** -2 - 1, 0))
        by_pair = dict(zip(self._pairs, misfits.reshape(len(self._pairs), -1), strict=True))
        rows = {}
        for a, b in itertools.combinations(self._names, 2):
            either_way = np.concatenate([by_pair[a, b], by_pair[b, a]])
            rows[f"{a} against {b}"] = {
                "log_evidence_gap": np.median(either_way) ** 2 / 2,
                "chance_right": np.mean([NormalDist().cdf(misfit / 2) for misfit in either_way]),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("pair")
