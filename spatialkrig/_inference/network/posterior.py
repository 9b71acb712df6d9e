"""A network's processes given the observations: at any place, and summed over any times."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._inference.network.periods import Periods, covariances
from spatialkrig._inference.network.regression import Regression
from spatialkrig._inference.network.structure import GROUPS, Process, Structure
from spatialkrig._solver.threads import threads_for


def _between(process: Process, known: Floats, sums: Floats, times: Floats) -> Floats:
    """`Structure.sums` at any times, which follow from those at the steps on either side."""
    later = np.clip(np.searchsorted(known, times), 1, len(known) - 1)
    inside = np.clip(times, known[0], known[-1])
    back, on = (inside - known[later - 1]) / process.reach, (known[later] - inside) / process.reach
    scale = np.exp(-np.abs(times - inside) / process.reach) / np.expm1(-2 * (back + on))
    first = scale * np.exp(-back) * np.expm1(-2 * on)
    second = scale * np.exp(-on) * np.expm1(-2 * back)
    return np.asarray(first[:, None, None] * sums[later - 1] + second[:, None, None] * sums[later])


def group_sums(
    structure: Structure, sums: Sequence[Floats], times: Floats, weights: Floats
) -> list[Floats]:
    """For each group, its processes' `Structure.sums`, under their loads, summed over `times`."""
    found = [np.zeros(())] * len(GROUPS)
    for process, own in zip(structure.processes, sums, strict=True):
        loads = weights * process.load(times)
        if process.reach == np.inf:
            total = loads.sum() * own[0]
        else:
            total = np.tensordot(loads, _between(process, structure.network.times, own, times), 1)
        found[process.group] = found[process.group] + total
    return found


@dataclass(frozen=True, eq=False)
class Period:
    """All that a prediction of one period's sum needs.

    Attributes
    ----------
    sums
        The `group_sums` of `Regression.solved`, or of its last column.
    spreads, noise
        The variance of each group's sum, over that in space; and that of the noise's sum.
    covariance
        That of the groups' sums at the stations, if it is wanted.
    """

    sums: list[Floats]
    spreads: Floats
    noise: float
    covariance: Floats | None


@dataclass(frozen=True, eq=False)
class NetworkSmoother:
    """A `fit`, ready for predictions."""

    fit: Regression

    @property
    def structure(self) -> Structure:
        return self.fit.passes.structure

    @cached_property
    def _sums(self) -> list[Floats]:
        return self.structure.sums(self.fit.solved)

    def periods(self, periods: Periods, groups: Sequence[int], variance: bool) -> list[Period]:
        """One of the `batches`, for the first so many `groups`."""
        structure, found = self.structure, []
        sums = self._sums if variance else [own[..., -1:] for own in self._sums]
        with threads_for((passes := self.fit.passes).size):
            each = covariances(passes, periods, groups) if variance else [None] * len(periods)
        for number, covariance in enumerate(each):
            steps, weights = periods.entries(number)
            times, spreads = periods.times[steps], np.zeros(len(GROUPS))
            for process in structure.processes:
                spreads[process.group] += process.variance(times, weights)
            noise = float(weights**2 @ structure.noise_at(times))
            found.append(
                Period(group_sums(structure, sums, times, weights), spreads, noise, covariance)
            )
        return found
