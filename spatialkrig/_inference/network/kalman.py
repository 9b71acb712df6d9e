"""The Kalman filter and its adjoint, which give V⁻¹ and log |V| in time linear in the steps.

The state holds every process at the stations. P is its covariance given the steps so far, and N the
information that the later ones have on it (Durbin and Koopman, "Time Series Analysis by State Space
Methods", 2012). Only every few steps is P kept, and the steps between are computed again.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats
from spatialkrig._inference.network.structure import TREND, Structure
from spatialkrig._solver.blas import NotPositiveDefiniteError
from spatialkrig._solver.threads import spans_of

# The memory for the kept matrices, and for the gains of all steps if they fit.
_KEPT_BYTES, _GAIN_BYTES = 6e8, 8e8
_SHORTEST_RUN = 16


@dataclass(frozen=True, eq=False)
class Gain:
    """One step: its `rows` among all, their `loadings` Z on the state, and L⁻¹ and L⁻¹ Z P.

    L Lᵀ is the covariance of those rows given the earlier steps.
    """

    rows: slice
    loadings: sparse.csr_array
    whitening: Floats
    matrix: Floats

    def inform(self, information: Floats) -> Floats:
        """Add this step to N, in place. Returns the diagonal of V⁻¹ for its rows."""
        weighted = self.matrix @ information
        middle = weighted @ self.matrix.T + np.eye(len(weighted))
        precision = self.whitening.T @ middle @ self.whitening
        half = self.loadings.T @ (self.whitening.T @ weighted - precision @ self.loadings / 2)
        information -= half
        information -= half.T
        return precision.diagonal().copy()


@dataclass(frozen=True, eq=False)
class Filter:
    """The passes over the steps, under one `structure`."""

    structure: Structure

    @cached_property
    def spans(self) -> list[slice]:
        """Each process's part of the state."""
        return spans_of(
            len(self.structure.covariances[one.group]) for one in self.structure.processes
        )

    @property
    def size(self) -> int:
        return int(self.spans[-1].stop)

    @cached_property
    def _reaches(self) -> Floats:
        """For each entry of the state that changes with time."""
        pairs = zip(self.structure.processes, self.spans, strict=True)
        each = [np.full(span.stop - span.start, one.reach) for one, span in pairs]
        return np.concatenate([reaches for reaches in each if reaches[0] < np.inf])

    @cached_property
    def runs(self) -> list[range]:
        """The steps from each kept matrix to the next."""
        count = len(self.structure.network.times)
        length = max(_SHORTEST_RUN, math.ceil(16 * count * self.size**2 / _KEPT_BYTES))
        length = min(length, max(_SHORTEST_RUN, math.ceil(3 * math.sqrt(count))))
        return [range(start, min(start + length, count)) for start in range(0, count, length)]

    def prior(self) -> Floats:
        """P before any observation."""
        covariance = np.zeros((self.size, self.size))
        for process, span in zip(self.structure.processes, self.spans, strict=True):
            covariance[span, span] = process.factor * self.structure.covariances[process.group]
        return covariance

    def decay(self, array: Floats, lag: float, *, both: bool = False) -> None:
        """Multiply the rows, and perhaps the columns, by what is left of the state after `lag`."""
        factors = np.exp(-lag / self._reaches)
        array[: len(factors)] *= factors[:, None]
        if both:
            array[:, : len(factors)] *= factors

    def advance(self, covariance: Floats, lag: float) -> None:
        """Move P on in time, in place."""
        self.decay(covariance, lag, both=True)
        for process, span in zip(self.structure.processes, self.spans, strict=True):
            if process.reach < np.inf:
                renewed = -math.expm1(-2 * lag / process.reach)
                covariance[span, span] += renewed * self.structure.covariances[process.group]

    def lag(self, step: int) -> float:
        """From this step to the next; 0 after the last."""
        times = self.structure.network.times
        return float(times[min(step + 1, len(times) - 1)] - times[step])

    def _loadings(self, step: int, rows: slice) -> sparse.csr_array:
        structure, stations = self.structure, self.structure.network.stations[rows, None]
        place, columns, values = structure.network.place[stations[:, 0]], [], []
        for process, span, load in zip(
            structure.processes, self.spans, structure.loads, strict=True
        ):
            is_trend = process.group == TREND
            columns.append(
                span.start + (0 * stations + range(place.shape[1]) if is_trend else stations)
            )
            values.append(load[step] * (place if is_trend else np.ones(stations.shape)))
        entries, indices = np.hstack(values), np.hstack(columns).ravel()
        starts = np.arange(len(entries) + 1) * entries.shape[1]
        return sparse.csr_array((entries.ravel(), indices, starts), (len(entries), self.size))

    def update(self, covariance: Floats, step: int) -> Gain:
        """Take a step's observations into P, in place."""
        rows = slice(*self.structure.network.starts[step : step + 2].tolist())
        loadings = self._loadings(step, rows)
        crossed = loadings @ covariance
        try:
            root = np.linalg.cholesky(loadings @ crossed.T + np.diag(self.structure.noise[rows]))
        except np.linalg.LinAlgError:
            raise NotPositiveDefiniteError from None
        whitening = _inverse_of_lower(root)
        matrix = whitening @ crossed
        covariance -= matrix.T @ matrix
        return Gain(rows, loadings, whitening, matrix)

    @cached_property
    def _first_pass(self) -> tuple[list[Floats], list[Gain], float]:
        network, covariance, kept, gains, total = self.structure.network, self.prior(), [], [], 0.0
        keeps_gains = 8 * len(network.steps) * (self.size + len(network.place)) < _GAIN_BYTES
        for run in self.runs:
            kept.append(covariance.copy())
            for step in run:
                gain = self.update(covariance, step)
                self.advance(covariance, self.lag(step))
                total -= 2 * float(np.log(gain.whitening.diagonal()).sum())
                if keeps_gains:
                    gains.append(gain)
        return kept, gains, total

    @property
    def log_determinant(self) -> float:
        """log |V|."""
        return self._first_pass[2]

    def covariance_at(self, run: int) -> Floats:
        """A copy of P at the start of a run."""
        return self._first_pass[0][run].copy()

    def gains(self, run: int, changing: list[Floats] | None = None) -> list[Gain]:
        """Those of one run. `changing` gets the rows of each step's P that change with time."""
        steps = self.runs[run]
        if changing is None and self._first_pass[1]:
            return self._first_pass[1][steps.start : steps.stop]
        covariance, gains = self.covariance_at(run), []
        for step in steps:
            if changing is not None:
                changing.append(covariance[: len(self._reaches)].copy())
            gains.append(self.update(covariance, step))
            self.advance(covariance, self.lag(step))
        return gains

    def whitened(self, columns: Floats) -> Floats:
        """V^(−1/2) times `columns`: their innovations over their standard deviations."""
        means, found = np.zeros((self.size, columns.shape[1])), np.empty_like(columns)
        for number, run in enumerate(self.runs):
            for step, gain in zip(run, self.gains(number), strict=True):
                found[gain.rows] = gain.whitening @ (columns[gain.rows] - gain.loadings @ means)
                means += gain.matrix.T @ found[gain.rows]
                self.decay(means, self.lag(step))
        return found

    def backwards(self, changing: list[Floats] | None = None) -> Iterator[tuple[int, Gain]]:
        """Each step and its gain, from the last. `changing` is as in `gains`."""
        for number in reversed(range(len(self.runs))):
            yield from zip(
                reversed(self.runs[number]), self.gains(number, changing)[::-1], strict=True
            )

    def solved(self, whitened: Floats) -> Floats:
        """V⁻¹ times the columns that were `whitened`."""
        pulls, found = np.zeros((self.size, whitened.shape[1])), np.empty_like(whitened)
        for step, gain in self.backwards():
            self.decay(pulls, self.lag(step))
            found[gain.rows] = gain.whitening.T @ (whitened[gain.rows] - gain.matrix @ pulls)
            pulls += gain.loadings.T @ found[gain.rows]
        return found

    @cached_property
    def _informed(self) -> tuple[dict[int, Floats], Floats]:
        information, kept = np.zeros((self.size, self.size)), {}
        precisions, starts = np.empty(len(self.structure.noise)), {run.start for run in self.runs}
        for step, gain in self.backwards():
            self.decay(information, self.lag(step), both=True)
            precisions[gain.rows] = gain.inform(information)
            if step in starts:
                kept[step] = information.copy()
        return kept, precisions

    @property
    def precisions(self) -> Floats:
        """The diagonal of V⁻¹."""
        return self._informed[1]

    def information_at(self, run: int) -> Floats:
        """A copy of N at the start of a run, that step included; zero past the last."""
        if run == len(self.runs):
            return np.zeros((self.size, self.size))
        return self._informed[0][self.runs[run].start].copy()


def _inverse_of_lower(root: Floats) -> Floats:
    """By halves, and so through NumPy's BLAS alone: SciPy's threads would fight with NumPy's."""
    if len(root) <= 48:
        return np.tril(np.linalg.inv(root))
    half, inverse = len(root) // 2, np.zeros_like(root)
    inverse[:half, :half] = _inverse_of_lower(root[:half, :half])
    inverse[half:, half:] = _inverse_of_lower(root[half:, half:])
    inverse[half:, :half] = -inverse[half:, half:] @ (root[half:, :half] @ inverse[:half, :half])
    return inverse
