"""Weighted sums over time, and their covariance at the stations given all observations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.network.kalman import Filter, Gain

# The memory for the sums that are computed together.
_BATCH_BYTES = 3e8


@dataclass(frozen=True, eq=False)
class Periods:
    """For each period, a row of `weights` over the `times`, which may be in any order."""

    times: Floats
    weights: sparse.csr_array

    def __len__(self) -> int:
        return int(self.weights.shape[0])

    def take(self, chosen: Integers | slice) -> "Periods":
        """Some of the periods, over the same times."""
        return Periods(self.times, self.weights[chosen])

    def trimmed(self) -> tuple["Periods", Integers]:
        """Over only the times that they use, and the places of those among all."""
        used = np.unique(self.weights.indices)
        return Periods(self.times[used], self.weights[:, used]), used

    def entries(self, period: int) -> tuple[Integers, Floats]:
        """The places of its times among all, in the order of time, and their weights."""
        span = slice(*self.weights.indptr[period : period + 2])
        steps = self.weights.indices[span]
        order = np.argsort(self.times[steps], kind="stable")
        return steps[order], self.weights.data[span][order]

    @property
    def ends(self) -> Floats:
        """The last time of each."""
        return np.maximum.reduceat(self.times[self.weights.indices], self.weights.indptr[:-1])

    @property
    def are_steps(self) -> bool:
        """Whether each is just one time."""
        return bool(self.weights.nnz == len(self) and (self.weights.data == 1).all())


def single_steps(times: Floats) -> Periods:
    """Each time by itself."""
    return Periods(times, sparse.eye_array(len(times), format="csr"))


def _run_of(passes: Filter, times: Floats) -> Integers:
    starts = passes.structure.network.times[[run.start for run in passes.runs]]
    return np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)


def batches(passes: Filter, periods: Periods) -> list[Integers]:
    """Periods that end within the same run of steps, and so are best computed together."""
    runs, most = _run_of(passes, periods.ends), max(int(_BATCH_BYTES / (8 * passes.size**2)), 1)
    groups = np.split(np.argsort(runs, kind="stable"), np.cumsum(np.bincount(runs))[:-1])
    return [some[start : start + most] for some in groups for start in range(0, len(some), most)]


def _selected(passes: Filter, groups: Sequence[int], time: float, matrix: Floats) -> Floats:
    """The rows of `matrix` summed over each group's processes, under their loads at that time."""
    pairs = list(zip(passes.structure.processes, passes.spans, strict=True))
    return np.vstack(
        [
            sum(
                one.load(np.array([time]))[0] * matrix[span]
                for one, span in pairs
                if one.group == g
            )
            for g in groups
        ]
    )


def covariances(passes: Filter, periods: Periods, groups: Sequence[int]) -> list[Floats]:
    """For each of one of the `batches`: that of its sum of the `groups`, one below the other.

    On the way forwards, each sum gathers its covariance with the error of the state. What the later
    steps tell of that state is then taken off on the way back. The fixed trend counts as known.
    """
    known, ends = passes.structure.network.times, periods.ends
    entries = periods.weights.tocoo()
    wanted = periods.times[entries.col]
    first, last = _run_of(passes, np.array([wanted.min(), wanted.max()])).tolist()
    steps = {known[step]: step for run in passes.runs[first : last + 1] for step in run}
    events, covariance = np.union1d(list(steps), wanted), passes.covariance_at(first)
    beyond = known[passes.runs[last + 1].start] if last + 1 < len(passes.runs) else events[-1]
    lags, gains = np.diff(events, append=beyond), dict[float, Gain]()
    crossed, found = dict[int, Floats](), dict[int, Floats]()
    for time, lag in zip(events, lags, strict=True):
        begun = [period for period in crossed if ends[period] >= time]
        if time in steps:
            gain = passes.update(covariance, steps[time])
            gains |= {time: gain} if time > ends.min() else {}
            for period in begun:
                told = gain.whitening @ (gain.loadings @ crossed[period])
                found[period] -= told.T @ told
                crossed[period] -= gain.matrix.T @ told
        for period, weight in zip(
            entries.row[wanted == time], entries.data[wanted == time], strict=True
        ):
            own = weight * _selected(passes, groups, time, covariance).T
            before = crossed.get(period, 0)
            half = weight * _selected(passes, groups, time, before + own / 2)
            crossed[period], found[period] = before + own, found.get(period, 0) + half + half.T
        passes.advance(covariance, lag)
        for period in crossed:
            passes.decay(crossed[period], lag * (ends[period] > time))
    information = passes.information_at(last + 1)
    for time, lag in zip(events[::-1], lags[::-1], strict=True):
        if time < ends.min():
            break
        passes.decay(information, lag, both=True)
        for period in np.flatnonzero(ends == time).tolist():
            found[period] -= crossed[period].T @ (information @ crossed.pop(period))
        if time in gains:
            gains.pop(time).inform(information)
    return [found[period] for period in range(len(periods))]
