"""The covariance of observations at stations: a sum of processes that are each separable.

A process has a covariance in space, that of its group, times a(t) a(t′) exp(−|t − t′| / reach) in
time. The groups are the trend's coefficients, the passing field, the lasting field with each
station's offset, and the stations' drifts.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._inference.network.cycles import Cycles
from spatialkrig._solver.compiled import compiled

TREND, PASSING, LASTING, DRIFT = GROUPS = range(4)
# Variances by name, but for "reaches" (of the trend, the passing field and the drift) and the
# "seasons" of the field and of the noise: the cosine's and sine's parts of their logarithms.
Parameters = Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Network:
    """Observations in the order of their `steps`, which count the ascending `times`.

    Attributes
    ----------
    stations, steps, weights, known
        For each observation; `known` is a variance on top of its noise.
    place
        For each station, the columns of the trend whose coefficients change with time.
    levels
        Each level's covariance between the stations.
    """

    times: Floats
    stations: Integers
    steps: Integers
    weights: Floats
    known: Floats
    place: Floats
    levels: Floats
    cycles: Cycles

    @cached_property
    def starts(self) -> Integers:
        """The first observation of each step, and then their number."""
        return np.searchsorted(self.steps, np.arange(len(self.times) + 1))

    def in_cells(self, columns: Floats) -> Floats:
        """The observations' `columns`, summed over (steps, stations, columns)."""
        count, cells = len(self.steps), self.steps * len(self.place) + self.stations
        shape = len(self.times) * len(self.place), count
        summing = sparse.csc_array((np.ones(count), cells, np.arange(count + 1)), shape)
        return np.asarray(summing @ columns).reshape(len(self.times), len(self.place), -1)

    def take(self, rows: Flags) -> "Network":
        """Some observations, with only their own steps and stations."""
        times, steps = np.unique(self.steps[rows], return_inverse=True)
        kept, stations = np.unique(self.stations[rows], return_inverse=True)
        each = stations, steps, self.weights[rows], self.known[rows]
        levels = self.levels[:, kept[:, None], kept]
        return Network(self.times[times], *each, self.place[kept], levels, self.cycles)


@dataclass(frozen=True, eq=False)
class Process:
    """`factor` times its group's covariance, with a(t) as `load`. An infinite `reach` is static."""

    group: int
    factor: float
    reach: float
    load: Callable[[Floats], Floats]

    def summed(self, times: Floats, values: Floats) -> Floats:
        """Σ over t′ of exp(−|t − t′| / reach) times the `values` along their first axis."""
        if self.reach == np.inf:
            return np.asarray(values.sum(axis=0, keepdims=True))
        flat = np.ascontiguousarray(values).reshape(len(times), -1)
        return _both_ways(np.exp(-np.diff(times) / self.reach), flat).reshape(values.shape)

    def variance(self, times: Floats, weights: Floats) -> float:
        """That of its weighted sum over the ascending `times`, where it has variance 1 in space."""
        weights = weights * self.load(times)
        return self.factor * float((weights * self.summed(times, weights)).sum())


@compiled
def _both_ways(decays: Floats, values: Floats) -> Floats:
    total, later = values.copy(), np.zeros(values.shape[1])
    for step in range(1, len(values)):
        for column in range(values.shape[1]):
            total[step, column] += decays[step - 1] * total[step - 1, column]
    for step in range(len(values) - 2, -1, -1):
        for column in range(values.shape[1]):
            later[column] = decays[step] * (later[column] + values[step + 1, column])
            total[step, column] += later[column]
    return total


def _seasonal(cycles: Cycles, parts: Floats, times: Floats) -> Floats:
    return np.exp(cycles.waves(times) @ parts / 2)


def _wave(cycles: Cycles, column: int, times: Floats) -> Floats:
    return cycles.waves(times)[:, column]


@dataclass(frozen=True, eq=False)
class Structure:
    """A `network` under some `parameters`."""

    network: Network
    parameters: Parameters

    def with_known(self, known: Floats) -> "Structure":
        """With other known variances."""
        return replace(self, network=replace(self.network, known=known))

    def _scalar(self, name: str) -> float:
        return float(self.parameters[name][0]) if name in self.parameters else 0.0

    def _season(self, name: str) -> Callable[[Floats], Floats]:
        return partial(_seasonal, self.network.cycles, self.parameters.get(name, np.zeros(2)))

    @cached_property
    def processes(self) -> tuple[Process, ...]:
        """Those that change with time come first."""
        cycles, season = self.network.cycles, self._season("field seasons")
        of_trend, of_field, of_drift = self.parameters["reaches"].tolist()
        every = [
            Process(TREND, 1.0, of_trend, season),
            Process(PASSING, 1.0, of_field, season),
            Process(DRIFT, 1.0, of_drift, np.ones_like),
            Process(LASTING, 1.0, np.inf, np.ones_like),
            *(
                Process(LASTING, self._scalar("cycle"), np.inf, partial(_wave, cycles, k))
                for k in (0, 1)
            ),
            Process(PASSING, self._scalar("slope"), np.inf, cycles.line),
            Process(DRIFT, self._scalar("own slope"), np.inf, cycles.line),
        ]
        return tuple(process for process in every if process.factor)

    def level_variances(self, group: int) -> Floats:
        """Those of the group's field."""
        name = {PASSING: "passing", LASTING: "lasting"}.get(group)
        return np.zeros(len(self.network.levels)) if name is None else self.parameters[name]

    def own_variance(self, group: int) -> float:
        """What each station has to itself."""
        return self._scalar({LASTING: "offset", DRIFT: "drift"}.get(group, ""))

    @cached_property
    def covariances(self) -> tuple[Floats, ...]:
        """Each group's: between the stations, or the trend's coefficients."""
        levels, unit = self.network.levels, np.eye(len(self.network.place))
        return np.diag(self.parameters["trend"]), *(
            np.tensordot(self.level_variances(group), levels, 1) + self.own_variance(group) * unit
            for group in GROUPS[1:]
        )

    @cached_property
    def loads(self) -> Floats:
        """Of each process, at each step."""
        return np.array([process.load(self.network.times) for process in self.processes])

    def noise_at(self, times: Floats) -> Floats:
        """The variance of the noise at a weight of 1."""
        return self._scalar("noise") * self._season("noise seasons")(times) ** 2

    def own_at(self, times: Floats) -> Floats:
        """The variance of all that a station has to itself besides."""
        each = (self.own_variance(p.group) * p.factor * p.load(times) ** 2 for p in self.processes)
        return np.asarray(sum(each))

    @cached_property
    def noise(self) -> Floats:
        """The whole independent variance of each observation."""
        network = self.network
        return self.noise_at(network.times)[network.steps] / network.weights + network.known

    def _sum(self, number: int, cells: Floats) -> Floats:
        process, load = self.processes[number], self.loads[number]
        own = self.network.place.T @ cells if process.group == TREND else cells
        if process.reach == np.inf:
            return np.tensordot(process.factor * load[None], own, 1)
        return process.summed(self.network.times, own * load[:, None, None])

    def sums(self, columns: Floats) -> list[Floats]:
        """For each process, the observations' `columns` summed under its covariance in time.

        Each is (steps, size, columns), or for a static process has one step. Times the load and the
        covariance in space, that is the covariance of the process with the observations' columns.
        """
        cells = self.network.in_cells(columns)
        return [self._sum(number, cells) for number in range(len(self.processes))]

    def product(self, number: int, cells: Floats) -> Floats:
        """One process's covariance times columns, both `Network.in_cells`."""
        group = self.processes[number].group
        values = self.covariances[group] @ self._sum(number, cells)
        values = self.network.place @ values if group == TREND else values
        return np.asarray(self.loads[number][:, None, None] * values)

    def changed(self, other: "Structure") -> list[int]:
        """The processes that `other` has otherwise."""
        return [
            number
            for number, (one, its) in enumerate(zip(self.processes, other.processes, strict=True))
            if (one.factor, one.reach) != (its.factor, its.reach)
            or not np.array_equal(self.loads[number], other.loads[number])
            or not np.array_equal(self.covariances[one.group], other.covariances[one.group])
        ]
