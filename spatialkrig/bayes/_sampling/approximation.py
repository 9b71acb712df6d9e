"""The posterior mode, and the approximate posterior there: the exact priors times an `Expansion`.

It costs next to nothing to evaluate, so it can be maximised and sampled at leisure.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

from spatialkrig._base.progress import Tick
from spatialkrig._base.types import Floats, Integers
from spatialkrig.bayes._model import Graph
from spatialkrig.bayes._sampling.expansion import Expansion, expand
from spatialkrig.bayes._sampling.unconstrained import Unconstrained, coordinates_of

_MOST_STEPS = 30
_MOST_HALVINGS = 8
# A mode that is short of the top by this much is a third of a standard deviation from it.
_TOLERANCE = 0.05
_DIFFERENCE = 1e-4
_CLOUD = 20_000
_ROUNDS = 3
_TAIL_FREEDOM = 5


def resampled(weights: Floats, count: int, rng: np.random.Generator) -> Integers:
    """Positions in proportion to `weights`, with as few repeats as can be, in random order."""
    totals = np.cumsum(weights)
    steps = (np.arange(count) + rng.random()) / count
    return rng.permutation(np.searchsorted(totals / totals[-1], steps))


@dataclass(frozen=True, eq=False)
class Approximation:
    """The approximate posterior over the model's coordinates, and a point near its top."""

    coordinates: Unconstrained
    expansion: Expansion
    mode: Floats
    power: float = 1.0

    def log_likelihood(self, vectors: Floats) -> Floats:
        """The approximate one for each row. A `power` below 1 widens it."""
        return self.power * self.expansion(vectors)

    def log_density(self, points: Floats) -> Floats:
        """Of each row, up to a constant."""
        log_prior, vectors = self.coordinates.prior(points)
        with np.errstate(all="ignore"):
            values = log_prior + self.log_likelihood(vectors)
        return np.where(np.isfinite(values), values, -1e100)

    def _descent(self, point: Floats) -> tuple[float, Floats]:
        steps = _DIFFERENCE * np.eye(len(point))
        values = -self.log_density(np.vstack([point, point + steps, point - steps]))
        above, below = np.split(values[1:], 2)
        return values[0], (above - below) / (2 * _DIFFERENCE)

    def top(self) -> Floats:
        """Its own maximum."""
        with np.errstate(all="ignore"):
            return np.asarray(optimize.minimize(self._descent, self.mode, jac=True).x)

    def _covariance(self) -> Floats:
        steps = 10 * _DIFFERENCE * np.eye(len(self.mode))
        rows = [self._descent(self.mode + s)[1] - self._descent(self.mode - s)[1] for s in steps]
        values, vectors = np.linalg.eigh(np.array(rows) / (20 * _DIFFERENCE))
        return np.asarray((vectors / np.maximum(np.abs(values), 0.1)) @ vectors.T)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, d) points, resampled from a far larger cloud that is fitted to it in rounds."""
        mean, covariance = self.mode, self._covariance()
        for _ in range(_ROUNDS):
            root = np.linalg.cholesky(covariance)
            cloud = stats.multivariate_t(np.zeros(len(mean)), df=_TAIL_FREEDOM)
            standard = cloud.rvs(max(_CLOUD, 20 * count), rng).reshape(-1, len(mean))
            points = mean + standard @ root.T
            weights = special.softmax(self.log_density(points) - cloud.logpdf(standard))
            mean = weights @ points
            covariance = 0.1 * covariance + (weights * (points - mean).T) @ (points - mean)
        return np.asarray(points[resampled(weights, count, rng)])


def approximate(graph: Graph, tick: Tick) -> Approximation:
    """Climb from the fit to the posterior mode; each step goes to the top of the approximation."""
    likelihood, coordinates = graph.likelihood, coordinates_of(graph)
    first = expand(likelihood, likelihood.required(likelihood.start), graph.ties)
    current, height = Approximation(coordinates, first, coordinates.origin), -np.inf
    for _ in range(_MOST_STEPS):
        tick()
        target = current.top()
        if current.log_density(target[None])[0] < height + _TOLERANCE:
            return Approximation(coordinates, current.expansion, target)
        following = _step(graph, current, height, target)
        if following is None:
            break
        current, height = following, following.log_density(following.mode[None])[0]
    return current


def _step(
    graph: Graph, current: Approximation, height: float, target: Floats
) -> Approximation | None:
    """The approximation at the farthest point towards `target` that is above `height`."""
    for halvings in range(_MOST_HALVINGS):
        point = current.mode + (target - current.mode) / 2**halvings
        (log_prior,), (vector,) = current.coordinates.prior(point[None])
        state = graph.likelihood.at(vector)
        if state is not None and log_prior + state.value > height:
            expansion = expand(graph.likelihood, state, graph.ties)
            return Approximation(current.coordinates, expansion, point)
        # Only one factorisation is held at a time.
        del state
    return None
