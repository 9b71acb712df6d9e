"""A smooth function of one covariate, ``s(a)``. Its straight part is in the trend."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats
from spatialkrig._lattice import splines
from spatialkrig._lattice.precision import Independence, Precision
from spatialkrig._lattice.rows import Rows
from spatialkrig._terms.contract import AddedTerm, complete_rows

# With fewer distinct values than this, a curve is only a class for each.
LEAST_VALUES = 4
_KNOTS = 9
_WIDTH = 4
# The coarsest level has two cells. The finest has about the root of the rows' number, within these.
_LEAST_CELLS, _MOST_CELLS = 8, 128
# Beyond the observations, a curve keeps its slope over this last share of their range.
_LAST_STRETCH = 0.25


def _departure(beyond: Floats, cells: int) -> Floats:
    """How far a level that went on as before would be from its straight continuation.

    That is a standard deviation, at these distances `beyond` an end, as shares of the range.
    """
    from scipy.interpolate import BSpline

    # On average, cubic splines at a distance covary as the spline of twice their width.
    overlap = BSpline.basis_element(np.arange(-_WIDTH, _WIDTH + 1), extrapolate=False)

    def variogram(distance: Floats | float) -> Floats:
        return np.asarray(overlap(0) - np.nan_to_num(overlap(cells * np.asarray(distance))))

    lever = beyond / _LAST_STRETCH
    halves = (1 + lever) * (variogram(beyond) + lever * variogram(_LAST_STRETCH))
    halves -= lever * variogram(beyond + _LAST_STRETCH)
    return np.asarray(np.sqrt(2 * np.maximum(halves, 0)))


@dataclass(frozen=True, eq=False)
class Curve(AddedTerm):
    """Levels of cubic splines with 2, 4, 8, … cells, on a scale that spaces the `knots` evenly.

    Beyond the knots it goes on straight. Each level has one more function for either side, which
    is 0 within the knots and grows outside, so that the standard error does. The data would carry
    as many levels as `deepest`.
    """

    deepest: int = 1
    knots: tuple[float, ...] = ()

    kind = "curve"
    fall = 2.0

    def wanted_levels(self, field_levels: int) -> int:
        return self.deepest

    @cached_property
    def _cells(self) -> list[int]:
        return [2 ** (level + 1) for level in range(self.levels)]

    @cached_property
    def precisions(self) -> tuple[Precision | Independence, ...]:
        return tuple(Independence(cells + _WIDTH + 1) for cells in self._cells)

    @cached_property
    def _scale(self) -> Any:
        from scipy.interpolate import PchipInterpolator

        return PchipInterpolator(self.knots, np.linspace(0, 1, len(self.knots)))

    def _within(self, values: Floats, cells: int) -> sparse.csr_array:
        """One level's splines at `values` within the knots. Its last two columns are empty."""
        places = np.clip(self._scale(values), 0, 1 - 1e-12)[:, None] * cells
        keys = splines.keys_of(np.arange(1 - _WIDTH, cells)[:, None], 0)
        heights, _, columns = splines.entries(places, _WIDTH, 0, keys)
        starts = np.arange(len(values) + 1, dtype=np.int32) * _WIDTH
        shape = len(values), len(keys) + 2
        return sparse.csr_array((heights.ravel(), columns.ravel(), starts), shape)

    def _level(self, values: Floats, cells: int) -> sparse.csr_array:
        ends = np.array([self.knots[0], self.knots[-1]])
        matrix, width = self._within(values.clip(*ends), cells), np.ptp(ends)
        beyond = np.maximum((values[:, None] - ends) * [-1, 1], 0) / width
        if not beyond.any():
            return matrix
        inner = ends + _LAST_STRETCH * width * np.array([1, -1])
        slopes = (self._within(ends, cells) - self._within(inner, cells)) / _LAST_STRETCH
        unknown = sparse.csr_array(_departure(beyond, cells))
        outer = sparse.eye_array(2, matrix.shape[1], k=matrix.shape[1] - 2)
        return sparse.csr_array(matrix + sparse.csr_array(beyond) @ slopes + unknown @ outer)

    def rows(self, x: Floats, covariates: Floats) -> Rows:
        levels = [self._level(covariates[:, self.columns[0]], cells) for cells in self._cells]
        return complete_rows(sparse.hstack(levels, format="csr"), self.levels)


def curve_for(name: str, column: int, covariates: Floats, count: int) -> Curve:
    """The curve for `count` observations, of which all or a sample have these `covariates`.

    Its scale is halfway between the values and their ranks. So it can bend most where the data are
    dense, and a long tail still has functions of its own.
    """
    values, counts = np.unique(covariates[:, column], return_counts=True)
    if len(values) < LEAST_VALUES:
        raise ValueError(
            f"the term {name} has only {len(values)} distinct values, too few for a curve; write "
            "the column plainly for a straight line, or within C() for a class"
        )
    ranks = np.cumsum(counts) - counts / 2
    scale = ((values - values[0]) / np.ptp(values) + (ranks - ranks[0]) / np.ptp(ranks)) / 2
    knots = np.unique(np.interp(np.linspace(0, 1, _KNOTS), scale, values))
    cells = min(np.clip(count**0.5, _LEAST_CELLS, _MOST_CELLS), len(values))
    levels = round(math.log2(cells))
    return Curve(name, (column,), 1.0, levels, levels, tuple(knots.tolist()))
