"""Generalised least squares on a network: the trend's fixed part, and the likelihood."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._inference.leave_one_out import LeftOut, left_out_of_inverse
from spatialkrig._inference.network.kalman import Filter
from spatialkrig._solver.threads import threads_for


@dataclass(frozen=True, eq=False)
class Regression:
    """The regression of the last of the `columns` on the others; by REML if `restricted`."""

    passes: Filter
    columns: Floats
    restricted: bool

    @cached_property
    def whitened(self) -> Floats:
        with threads_for(self.passes.size):
            return self.passes.whitened(self.columns)

    @cached_property
    def _triangle(self) -> Floats:
        return np.asarray(np.linalg.qr(self.whitened, mode="r"))

    @cached_property
    def root(self) -> Floats:
        """R such that the coefficients have the covariance R Rᵀ."""
        return np.asarray(np.linalg.inv(self._triangle[:-1, :-1]), dtype=float)

    @cached_property
    def coefficients(self) -> Floats:
        return np.asarray(self.root @ self._triangle[:-1, -1])

    @property
    def log_likelihood(self) -> float:
        sizes = np.abs(self._triangle.diagonal())
        total = len(self.columns) * np.log(2 * np.pi) + self.passes.log_determinant + sizes[-1] ** 2
        if self.restricted:
            total += np.log(sizes[:-1] ** 2 / (2 * np.pi)).sum()
        return -float(total) / 2

    @cached_property
    def orthogonal(self) -> Floats:
        """The `whitened` trend made orthonormal, and then the residuals."""
        trend = self.whitened[:, :-1]
        return np.column_stack(
            [trend @ self.root, self.whitened[:, -1] - trend @ self.coefficients]
        )

    @cached_property
    def solved(self) -> Floats:
        """V⁻¹ times the trend times `root`, and then V⁻¹ times the residuals."""
        with threads_for(self.passes.size):
            return self.passes.solved(self.orthogonal)

    def left_out(self, precisions: Floats, with_trend: bool = True) -> LeftOut:
        """Each row from all others, given the diagonal of V⁻¹; perhaps with the trend as known."""
        solved, trend = self.solved[:, -1:], self.solved[:, : -1 if with_trend else 0]
        return left_out_of_inverse(solved, precisions, trend, self.passes.structure.noise)
