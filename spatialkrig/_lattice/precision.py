"""The precision Q = BᵀB of one level's coefficients."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from spatialkrig._base.checks import as_floats
from spatialkrig._base.types import Floats
from spatialkrig._lattice.geometry import Grid, Matrix
from spatialkrig._lattice.profiles import PRECISION_REACH
from spatialkrig._lattice.regular_grid import RegularGrid
from spatialkrig._lattice.spectrum import Spectrum
from spatialkrig._solver.blas import NotPositiveDefiniteError
from spatialkrig._solver.cholesky import Cholesky, column_blocks, factorise
from spatialkrig._solver.inverse import selected_inverse
from spatialkrig._solver.pattern import Pattern

OfLocation: TypeAlias = Callable[[Floats], Any]
Centre: TypeAlias = float | Matrix | OfLocation

# A solve with Q takes as long for each node as this many readings of the spectrum's table.
_READINGS_PER_NODE = 100
# On a level with up to this many nodes, many pairs of locations share one.
_FEW_NODES = 400


def check_stencils(stencils: Floats) -> None:
    """Require what `a_wght` above its floor gives a plain stencil: a positive sum."""
    sums, centres = stencils.sum(axis=(-2, -1)), stencils[..., 1, 1]
    if not ((sums > 0) & (centres > 0)).all():
        raise ValueError(
            "a stencil in a_wght must have a positive centre, and entries that sum to more than 0, "
            f"but the least centre is {centres.min():g} and the least sum {sums.min():g}"
        )


def _autoregression(grid: Grid, centre: Centre, floor: float) -> sparse.csr_array:
    """B, from a number, a 3 × 3 stencil, or a function that gives either for each node."""
    values = as_floats("a_wght", centre(grid.locations()) if callable(centre) else centre)
    planar = isinstance(grid, RegularGrid) and len(grid.shape) == 2
    if isinstance(grid, RegularGrid) and planar and values.shape in ((3, 3), (grid.size, 3, 3)):
        check_stencils(values)
        stencils = np.broadcast_to(values, (grid.size, 3, 3))
        terms = [
            sparse.diags_array(stencils[:, i, j]) @ grid.shift((i - 1, j - 1))
            for i, j in np.ndindex(3, 3)
        ]
        return sparse.csr_array(sum(terms))
    if values.shape not in ((), (grid.size,), (grid.size, 1)):
        raise ValueError(
            f"a_wght must give one number for each of the {grid.size} nodes, or on a Rectangle or "
            f"Ring one 3 × 3 stencil for each, not shape {values.shape}"
        )
    if not (values > floor).all():
        raise ValueError(
            f"a_wght must be above {floor:g} at every node, those of the buffer outside the "
            f"domain too, but its least value is {values.min():g}"
        )
    diagonal = sparse.diags_array(np.broadcast_to(values.ravel(), grid.size))
    return sparse.csr_array(diagonal - grid.neighbours())


class Precision:
    """Q for the nodes of `grid`, under basis functions that reach `reach` spacings."""

    def __init__(self, grid: Grid, centre: Centre, floor: float, reach: float) -> None:
        self._grid, self._centre, self._floor, self._reach = grid, centre, floor, reach
        self.size, self._spectrum = grid.size, None
        if isinstance(grid, RegularGrid) and isinstance(centre, float):
            self._spectrum = Spectrum(grid.shape, grid.wraps, centre)

    @cached_property
    def root(self) -> sparse.csr_array:
        """B."""
        return _autoregression(self._grid, self._centre, self._floor)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """Q."""
        return sparse.csr_array(self.root.T @ self.root)

    def _factor(self, reach: float) -> Cholesky:
        analysis = self._grid.analysis(reach)
        try:
            return factorise(analysis, analysis.pattern.place(self.matrix))
        except NotPositiveDefiniteError:
            raise ValueError(
                "a_wght leaves the precision singular; raise it, or a stencil's centre, a little"
            ) from None

    @cached_property
    def factor(self) -> Cholesky:
        """The factor of Q, for solves and draws."""
        return self._factor(PRECISION_REACH)

    def draw(self, noise: Floats) -> Floats:
        """Turn columns of standard normal `noise` into coefficients."""
        return self.factor.draw(noise)

    def solve(self, columns: Floats) -> Floats:
        """Q⁻¹ times `columns`."""
        return self.factor.solve(columns)

    @cached_property
    def lone_spread(self) -> float:
        """The standard deviation of a coefficient that has no neighbour."""
        return 1 / float(self.root.diagonal().mean())

    @cached_property
    def log_determinant(self) -> float:
        """log |Q|."""
        return (self._spectrum or self.factor).log_determinant()

    @cached_property
    def _inverse(self) -> tuple[Pattern, Floats]:
        factor = self._factor(self._reach)
        return factor.analysis.pattern, selected_inverse(factor)

    def variances(self, rows: sparse.csr_array) -> Floats:
        """φ Q⁻¹ φᵀ for each row φ of the basis at one location."""
        if self._spectrum is not None:
            return self._spectrum.variances(rows)
        pattern, inverse = self._inverse
        return pattern.quadratic_forms(inverse, rows)

    def covariances(self, first: sparse.csr_array, second: sparse.csr_array) -> Floats:
        """first Q⁻¹ secondᵀ."""
        solving = _READINGS_PER_NODE * self._grid.size * second.shape[0]
        if self._spectrum is not None and first.nnz * second.nnz < solving:
            return self._spectrum.covariances(first, second)
        product = np.empty((first.shape[0], second.shape[0]))
        for block in column_blocks(self._grid.size, second.shape[0]):
            product[:, block] = first @ self.factor.solve(second[block].T.toarray())
        return product

    def __getstate__(self) -> dict[str, Any]:
        # A worker that evaluates the basis needs the inverse, but neither the factor nor Q.
        return {k: v for k, v in self.__dict__.items() if k not in ("factor", "matrix", "root")}


class Independence:
    """What `Precision` is for an infinite `a_wght`, scaled so that Q = I."""

    log_determinant = 0.0
    lone_spread = 1.0

    def __init__(self, size: int) -> None:
        self.size = size
        self.root = self.matrix = sparse.eye_array(size, format="csr")

    def draw(self, noise: Floats) -> Floats:
        return noise

    def solve(self, columns: Floats) -> Floats:
        return columns

    def variances(self, rows: sparse.csr_array) -> Floats:
        return np.asarray(rows.power(2).sum(axis=1))

    def covariances(self, first: sparse.csr_array, second: sparse.csr_array) -> Floats:
        if second.shape[1] > _FEW_NODES:
            return np.asarray((first @ second.T).toarray())
        return np.asarray(first @ second.T.toarray())
