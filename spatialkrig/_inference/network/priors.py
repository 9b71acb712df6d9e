"""A network's parameters as one vector: where the search starts, and what holds it near there."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.network.structure import Network, Parameters
from spatialkrig._terms.priors import steepness

# The standard deviation of each logarithm's prior. Data soon outweigh these, which only keep
# what they say nothing of from running off.
_SPREADS = {
    "passing": 5.0,
    "lasting": 5.0,
    "reaches": 2.0,
    "field seasons": 1.0,
    "noise seasons": 1.0,
}
_SPREAD = 3.0
_SWEEPS = 20
# With less than this share of its first noise, a step's covariance would be lost in rounding.
_LEAST_NOISE = 1e-6


def two_way(
    stations: Integers, steps: Integers, values: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """An effect for each station and one for each step, whose sums are nearest the `values`."""

    def means(groups: Integers, rests: Floats) -> Floats:
        return np.bincount(groups, weights * rests) / np.bincount(groups, weights)

    of_steps = np.zeros(steps.max() + 1)
    for _ in range(_SWEEPS):
        of_stations = means(stations, values - of_steps[steps])
        of_steps = means(steps, values - of_stations[stations])
    level = np.average(of_steps[steps], weights=weights)
    return of_stations + level, of_steps - level


def _variance(values: Floats, weights: Floats) -> float:
    deviations = values - np.average(values, weights=weights)
    return float(np.average(deviations**2, weights=weights))


@dataclass(frozen=True, eq=False)
class Packing:
    """The `first` parameters. With `is_tied`, the levels of a field keep their proportions."""

    first: Parameters
    is_tied: bool

    def _size(self, name: str) -> int:
        return 1 if self.is_tied and name in ("passing", "lasting") else len(self.first[name])

    @property
    def size(self) -> int:
        """The number of free parameters."""
        return sum(map(self._size, self.first))

    def at(self, vector: Floats) -> Parameters:
        """The parameters whose logarithms differ from the first by `vector`."""
        parts = np.split(vector, np.cumsum([self._size(name) for name in self.first])[:-1])
        return {
            name: values + part if name.endswith("seasons") else values * np.exp(part)
            for (name, values), part in zip(self.first.items(), parts, strict=True)
        }

    @property
    def lowest(self) -> Floats:
        """The least vector that a search may reach."""
        limits = [np.log(_LEAST_NOISE) if name == "noise" else -np.inf for name in self.first]
        return np.repeat(limits, [self._size(name) for name in self.first])

    def prior(self) -> tuple[Floats, Floats]:
        """A and b such that |A vector + b|² / 2 is the penalty."""
        blocks, targets = [], []
        for name, values in self.first.items():
            matrix, target = np.eye(self._size(name)) / _SPREADS.get(name, _SPREAD), np.zeros(0)
            if name in ("passing", "lasting") and not self.is_tied:
                target, rows = steepness(values)
                matrix = np.vstack([rows, matrix])
            blocks.append(matrix)
            targets.append(np.append(target, np.zeros(len(matrix) - len(target))))
        return linalg.block_diag(*blocks), np.concatenate(targets)


def first_parameters(
    network: Network,
    residuals: Floats,
    least: float,
    shares: Floats,
    *,
    is_long: bool,
    has_noise: bool,
) -> Parameters:
    """From how the `residuals` from the trend differ by station and by step, but at `least`.

    `shares` are the levels' proportions. If the record `is_long`, each place gets a yearly cycle
    of its own, and each station a slope, as from its moves and new instruments.
    """
    stations, steps, weights = network.stations, network.steps, network.weights
    of_stations, of_steps = two_way(stations, steps, residuals, weights)
    effects = of_stations[stations], of_steps[steps]
    floor = max(0.02 * _variance(residuals, weights), least)
    lasting, common, passing = (
        max(_variance(part, weights), floor) for part in (*effects, residuals - sum(effects))
    )
    shares = shares / (shares @ network.levels.diagonal(0, 1, 2).mean(axis=1))
    lag, cycles = float(np.median(np.diff(network.times))), network.cycles
    found = {
        "passing": 0.7 * passing * shares,
        "lasting": 0.7 * lasting * shares,
        "trend": [common, *[0.1 * passing] * (network.place.shape[1] - 1)],
        "reaches": [lag, lag, 10 * lag],
        "offset": [0.2 * lasting],
        "drift": [0.1 * passing],
        "noise": [0.2 * passing * float(np.median(network.weights))] if has_noise else [],
        "cycle": [0.05] if is_long and cycles.harmonics else [],
        "slope": [0.02] if cycles.spread else [],
        "own slope": [0.3] if is_long and cycles.spread else [],
        "field seasons": [0.0, 0.0] if cycles.harmonics else [],
        "noise seasons": [0.0, 0.0] if cycles.harmonics and has_noise else [],
    }
    return {name: np.array(values) for name, values in found.items() if len(values)}


def widened(parameters: Parameters, factor: float) -> Parameters:
    """The parameters with the lasting variances, which are seen only once, times `factor`."""
    # The yearly cycle's variance is a share of the lasting one, and must stay as it is.
    powers = {"lasting": 1, "offset": 1, "cycle": -1}
    return {name: values * factor ** powers.get(name, 0) for name, values in parameters.items()}
