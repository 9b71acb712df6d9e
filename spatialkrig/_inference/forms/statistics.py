"""The sums over the observations that the sparse form needs. They add up over chunks."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats
from spatialkrig._inference.design import Design
from spatialkrig._inference.observations import Observations, Source
from spatialkrig._lattice.rows import Rows
from spatialkrig._solver.pattern import Pattern
from spatialkrig._terms.sum import TermSum


@dataclass(frozen=True, eq=False)
class Statistics:
    """ΦᵀWΦ on the pattern, ΦᵀWZ and ZᵀWZ.

    `log_noise` is the sum of the logarithms of the surface's factors on the noise. `held` is √W Φ,
    √W Z and those factors, for observations that make a single chunk in memory.
    """

    gram: Floats
    projected: Floats
    cross: Floats
    held: tuple[sparse.csr_array, Floats, Floats] | None = None
    log_noise: float = 0.0

    def __add__(self, other: "Statistics") -> "Statistics":
        sums = self.gram + other.gram, self.projected + other.projected, self.cross + other.cross
        return Statistics(*sums, log_noise=self.log_noise + other.log_noise)

    def misfit(self, pattern: Pattern, coefficients: Floats) -> Floats:
        """(Z − ΦU)ᵀ W (Z − ΦU)."""
        if self.held is not None:
            # Where the fit is nearly exact, the residuals keep digits that the sums below lose.
            residuals = self.held[1] - self.held[0] @ coefficients
            return np.asarray(residuals.T @ residuals)
        half = coefficients.T @ (pattern.multiply(self.gram, coefficients) / 2 - self.projected)
        return self.cross + half + half.T


def observed_rows(terms: TermSum, chunk: Observations) -> Rows:
    """Φ, for observations that must be within reach of every level."""
    rows = terms.rows(chunk.x, chunk.covariates)
    outside = rows.lost.any(axis=1)
    if outside.any():
        raise ValueError(
            f"observations lie beyond the lattice, for one at {chunk.x[outside][0].tolist()}; "
            "widen its domain or buffer, or leave the domain to the data"
        )
    return rows.combined(chunk.operator)


def weighted_rows(
    terms: TermSum, design: Design, chunk: Observations
) -> tuple[sparse.csr_array, Floats, Floats]:
    """√W Φ and √W Z, and the variance surface's factor on the noise of each row."""
    rows = observed_rows(terms, chunk)
    matrix, roots = rows.matrix, np.sqrt(chunk.weights / rows.noise)
    matrix.data *= np.repeat(roots, np.diff(matrix.indptr))
    return matrix, design.columns(chunk) * roots[:, None], rows.noise


def statistics_of(
    pattern: Pattern, held: tuple[sparse.csr_array, Floats, Floats], log_noise: float
) -> Statistics:
    """The sums over some `weighted_rows`, which the result goes on holding."""
    matrix, columns, _ = held
    return Statistics(
        pattern.gram(matrix), matrix.T @ columns, columns.T @ columns, held, log_noise
    )


def _summarise(
    terms: TermSum, design: Design, pattern: Pattern, hold: bool, chunk: Observations
) -> Statistics:
    held = weighted_rows(terms, design, chunk)
    sums = statistics_of(pattern, held, float(np.log(held[2][chunk.weights > 0]).sum()))
    return sums if hold else replace(sums, held=None)


def gather(
    source: Source, terms: TermSum, design: Design, pattern: Pattern, hold: bool = False
) -> Statistics:
    """The statistics, in one pass over the observations; with `hold`, all taken as one chunk."""
    if isinstance(source, Observations) and (hold or len(source.chunks()) == 1):
        return _summarise(terms, design, pattern, True, source)
    return source.reduce(partial(_summarise, terms, design, pattern, False), Statistics.__add__)
