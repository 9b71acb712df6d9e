"""The sums over the observations that the sparse form needs. They add up over chunks."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats
from spatialkrig._inference.design import Design
from spatialkrig._inference.observations import Observations, Source
from spatialkrig._lattice.basis import Basis
from spatialkrig._solver.pattern import Pattern


@dataclass(frozen=True, eq=False)
class Statistics:
    """ΦᵀWΦ on the pattern, ΦᵀWZ and ZᵀWZ.

    `held` is √W Φ and √W Z, for observations that make a single chunk in memory.
    """

    gram: Floats
    projected: Floats
    cross: Floats
    held: tuple[sparse.csr_array, Floats] | None = None

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(
            self.gram + other.gram, self.projected + other.projected, self.cross + other.cross
        )

    def misfit(self, pattern: Pattern, coefficients: Floats) -> Floats:
        """(Z − ΦU)ᵀ W (Z − ΦU)."""
        if self.held is not None:
            # Where the fit is nearly exact, the residuals keep digits that the sums below lose.
            residuals = self.held[1] - self.held[0] @ coefficients
            return np.asarray(residuals.T @ residuals)
        half = coefficients.T @ (pattern.multiply(self.gram, coefficients) / 2 - self.projected)
        return self.cross + half + half.T


def observed_rows(basis: Basis, chunk: Observations) -> sparse.csr_array:
    """Φ, for observations that must be within reach of every level."""
    rows = basis.rows(chunk.x)
    outside = rows.lost.any(axis=1)
    if outside.any():
        raise ValueError(
            f"observations lie beyond the lattice, for one at {chunk.x[outside][0].tolist()}; "
            "widen its domain or buffer, or leave the domain to the data"
        )
    return rows.combined(chunk.operator).matrix


def _summarise(
    basis: Basis, design: Design, pattern: Pattern, hold: bool, chunk: Observations
) -> Statistics:
    matrix, roots = observed_rows(basis, chunk), np.sqrt(chunk.weights)
    matrix.data *= np.repeat(roots, np.diff(matrix.indptr))
    columns = design.columns(chunk) * roots[:, None]
    held = (matrix, columns) if hold else None
    return Statistics(pattern.gram(matrix), matrix.T @ columns, columns.T @ columns, held)


def gather(source: Source, basis: Basis, design: Design, pattern: Pattern) -> Statistics:
    """The statistics, in one pass over the observations."""
    hold = isinstance(source, Observations) and len(source.chunks()) == 1
    return source.reduce(partial(_summarise, basis, design, pattern, hold), Statistics.__add__)
