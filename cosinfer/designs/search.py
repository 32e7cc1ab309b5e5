"""Choosing runs by their Fisher information, averaged over scenarios (a Bayesian Ds-optimal design)."""

from dataclasses import dataclass

import numpy as np

from cosinfer.base.arrays import Floats, Ints

_PASSES = 5


@dataclass(frozen=True)
class Information:
    """What each possible run would teach, in each of many scenarios."""

    slopes: Floats  # (scenarios, runs, parameters): the observation's gradient over the noise's sd
    prior: Floats  # (scenarios, parameters, parameters): precision before any run
    wanted: list[int]  # the parameters to learn about; the others are nuisances

    def precision(self, runs: Ints | list[int]) -> Floats:
        slopes = self.slopes[:, runs]
        return self.prior + slopes.transpose(0, 2, 1) @ slopes

    def sd(self, runs: Ints | list[int]) -> Floats:
        """(scenarios, parameters) after `runs`, by the Laplace approximation."""
        return np.sqrt(np.diagonal(np.linalg.inv(self.precision(runs)), axis1=1, axis2=2))

    def _gains(self, runs: list[int]) -> Floats:
        """How far each further run would lower the mean log determinant of the wanted covariance."""
        precision, gains = self.precision(runs), np.zeros(self.slopes.shape[1])
        nuisance = [index for index in range(precision.shape[-1]) if index not in self.wanted]
        for sign, kept in ((1, list(range(precision.shape[-1]))), (-1, nuisance)):
            if kept:
                slopes = self.slopes[..., kept]
                leverage = ((slopes @ np.linalg.inv(precision[:, kept][:, :, kept])) * slopes).sum(axis=-1)
                gains = gains + sign * np.log1p(np.maximum(leverage, 0)).mean(axis=0)
        return gains

    def best(self, n: int) -> list[int]:
        """`n` runs: added one by one, then each exchanged for a better one while there is any."""
        runs: list[int] = []
        for _ in range(n):
            runs.append(int(self._gains(runs).argmax()))
        for _ in range(_PASSES):
            before = sorted(runs)
            for run in set(runs):  # repeats of one run are alike
                runs.remove(run)
                gains = self._gains(runs)
                runs.append(int(gains.argmax()) if gains.max() > gains[run] + 1e-9 else run)
            if sorted(runs) == before:
                break
        return runs
