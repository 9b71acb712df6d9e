"""How any place is tied to the stations of a network."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.network.posterior import Period
from spatialkrig._inference.network.regression import Regression
from spatialkrig._inference.network.structure import GROUPS, LASTING, Structure
from spatialkrig._lattice.basis import Basis
from spatialkrig._lattice.rows import Rows

# A direction with less than this share of the greatest variance is only rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Ties:
    """For each group after the trend, and some places or functionals of them.

    Attributes
    ----------
    crossed, weights
        Their covariance with the stations, and the weights that predict them from those.
    rests, own
        The variance that this prediction misses, and what a new station there would add to it.
    """

    crossed: list[Floats]
    weights: list[Floats]
    rests: Floats
    own: Floats

    def take(self, rows: Integers | slice) -> "Ties":
        """Some of the places."""
        some = ([matrix[rows] for matrix in each] for each in (self.crossed, self.weights))
        return Ties(next(some), next(some), self.rests[rows], self.own[rows])

    @property
    def lasting(self) -> Floats:
        """The lasting variance that the stations do not tell: the field's, and a new offset's."""
        return np.asarray(self.rests[:, LASTING] + self.own[:, LASTING])

    def moments(
        self, period: Period, fit: Regression, place: Floats, trend: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The mean, its variance, and that of what a new station would add besides its noise.

        `place` are the columns whose coefficients change, and `trend` the fixed ones summed over
        the period.
        """
        crossed = [place * fit.passes.structure.parameters["trend"], *self.crossed]
        explained: Any = sum(
            matrix @ sums for matrix, sums in zip(crossed, period.sums, strict=False)
        )
        mean, own = trend @ fit.coefficients + explained[:, -1], self.own @ period.spreads
        if period.covariance is None:
            return mean, np.zeros(len(mean)), own
        weights = np.hstack([place, *self.weights])
        variance = np.einsum("ij,ij->i", weights @ period.covariance, weights)
        of_trend = ((trend @ fit.root - explained[:, :-1]) ** 2).sum(axis=1)
        return mean, np.maximum(variance, 0) + self.rests @ period.spreads + of_trend, own


@dataclass(frozen=True, eq=False)
class Surroundings:
    """A structure's fields: their `basis`, and its rows at the `stations`."""

    structure: Structure
    basis: Basis
    stations: sparse.csr_array

    @cached_property
    def roots(self) -> list[tuple[Floats, Floats]]:
        """For each group, R with its covariance as R Rᵀ, and the pseudo-inverse of Rᵀ."""
        found = []
        for covariance in self.structure.covariances:
            sizes = np.sqrt(covariance.diagonal())[:, None]
            values, vectors = np.linalg.eigh(covariance / sizes / sizes.T)
            kept = values > _ROUNDING * values[-1]
            vectors, roots = vectors[:, kept], np.sqrt(values[kept])
            found.append((sizes * vectors * roots, vectors / sizes / roots))
        return found

    def ties(self, rows: Rows, stations: Integers, groups: int) -> Ties:
        """For the first so many `groups`. Where `stations` is not −1, a place is that station."""
        structure, is_known, fields = self.structure, stations >= 0, GROUPS[1:groups]
        count, variances = self.stations.shape[0], rows.unexplained
        crossed = [np.zeros((len(stations), count)) for _ in fields]
        for number, (level, span) in enumerate(
            zip(self.basis.levels, self.basis.spans, strict=True)
        ):
            own = rows.matrix[:, span]
            variances[:, number] += level.precision.variances(own)
            between = level.precision.covariances(own, self.stations[:, span])
            for group, matrix in zip(fields, crossed, strict=True):
                matrix += structure.level_variances(group)[number] * between
        weights, rests = [], np.zeros((len(stations), len(GROUPS)))
        for group, matrix in zip(fields, crossed, strict=True):
            white = matrix @ self.roots[group][1]
            weights.append(white @ self.roots[group][1].T)
            rests[:, group] = variances @ structure.level_variances(group) - (white**2).sum(axis=1)
            weights[-1][is_known] = np.eye(count)[stations[is_known]]
            matrix[is_known] = structure.covariances[group][stations[is_known]]
        own = np.outer(~is_known, [structure.own_variance(group) for group in GROUPS])
        return Ties(crossed, weights, np.maximum(rests, 0) * ~is_known[:, None], own)
