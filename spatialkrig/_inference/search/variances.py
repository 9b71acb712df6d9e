"""The variance surface: a smooth fit to the logarithm of the `Scatter` in each cell.

What the fit leaves uncertain is added to it. The surface is then the logarithm of the expected
variance, which is larger than the variance at the expected logarithm.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import digamma, polygamma

from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.search.scatter import Scatter
from spatialkrig._inference.search.smoothing import LEAST_CELLS, Smoothed, smoother_for
from spatialkrig._lattice.lattice import Lattice, cubes_of, geometry_of, node_distance
from spatialkrig._lattice.surface import VarianceSurface

# The cells are the smallest in which a typical observation has this many degrees of freedom,
_CELL_FREEDOM = 6.0
# but there are no more than so many.
_MOST_CELLS = 4000
# Halving a cell leaves a quarter of the observations on an area, and half of those on a line.
_FILLED, _MOST_COARSENING = 2.6, 2
# Where the data are constant, the variance would fall without end.
_LEAST_RATIO, _DEEPEST = 0.02, 7.0
# So many rows of a level are enough to settle its scale.
_ENOUGH_ROWS = 10_000


@dataclass(frozen=True, eq=False)
class Learned:
    """A surface, the `level` of its cells, and the two fits that it is made of.

    The `common` fit is to the field and the noise together, and the other to how far they are
    `apart`. Either is None if the data do not call for it.
    """

    surface: VarianceSurface
    level: int
    common: Smoothed | None
    apart: Smoothed | None

    @property
    def freedom(self) -> float:
        """Its effective number of parameters."""
        return sum(part.freedom for part in (self.common, self.apart) if part)


def _cell_numbers(lattice: Lattice, level: int, embedded: Floats) -> Integers:
    cells = cubes_of(lattice, level)
    # Gridded data lie on the edges of the lattice's own cells, where rounding would decide.
    return np.unique(cells.keys_at(embedded + 0.0137 * cells.side), return_inverse=True)[1]


def _typical(sums: np.ndarray) -> float:
    """The size of the cell in which the median observation lies."""
    sums = np.sort(sums)
    return float(sums[np.searchsorted(np.cumsum(sums), sums.sum() / 2)])


def _cell_level(lattice: Lattice, scatter: Scatter, embedded: Floats) -> int:
    """The finest whose cells tell enough.

    One track says little of the ground beside it, since its errors go together. So cells that hold
    only lines of observations are made larger, until several lines share one.
    """
    is_row, counts, finest = scatter.level == lattice.levels, [], lattice.levels - 1
    for level in range(lattice.levels + 1):
        numbers = _cell_numbers(lattice, level, embedded)
        counts.append(_typical(np.bincount(numbers[is_row])))
        sums = np.bincount(numbers, scatter.freedom)
        if level and (_typical(sums) < _CELL_FREEDOM or (sums > 1).sum() > _MOST_CELLS):
            finest = level - 1
            break
    for level in range(finest, max(finest - _MOST_COARSENING, 0), -1):
        if scatter.x.shape[1] == 1 or counts[level] >= _FILLED * counts[level + 1]:
            return level
    return max(finest - _MOST_COARSENING, min(finest, 2))


@dataclass(frozen=True, eq=False)
class _Sums:
    """In each cell: the squares, their freedom, and the mean logarithm of the present surface."""

    squares: Floats
    freedom: Floats
    logarithms: Floats

    @property
    def ratios(self) -> Floats:
        return self.squares / np.maximum(self.freedom, 1e-9)


def _sums(scatter: Scatter, numbers: Integers, chosen: Floats, used: Integers) -> _Sums:
    terms = scatter.squares, scatter.freedom, scatter.freedom * scatter.logarithms
    squares, freedom, weighted = np.array([np.bincount(numbers, t * chosen)[used] for t in terms])
    return _Sums(squares, freedom, weighted / np.maximum(freedom, 1e-300))


def _targets(field: _Sums, noise: _Sums, share: float) -> list[tuple[Floats, Floats, float]]:
    """The values, weights and least noise of both fits; the field has this `share`."""
    freedom = field.freedom + noise.freedom
    ratios = np.maximum((field.squares + noise.squares) / freedom, _LEAST_RATIO)
    apart = (field.logarithms - noise.logarithms) * (field.freedom * noise.freedom > 0)
    common = noise.logarithms + share * apart + (noise.freedom == 0) * field.logarithms
    # The logarithm of a chi-square over its freedom is low on average, by a known amount.
    halves = np.maximum(freedom, 1) / 2
    common = common + np.log(ratios * halves) - digamma(halves)
    common = np.maximum(common, np.quantile(common, 0.9) - _DEEPEST)
    precisions = field.freedom * noise.freedom / freedom / 2
    return [
        (common, np.minimum(freedom, 1) / polygamma(1, halves), 1.0),
        (
            apart + np.clip((field.ratios - noise.ratios) / ratios, -4, 4),
            precisions * (precisions > 0.1),
            0.0,
        ),
    ]


def learn(lattice: Lattice, scatter: Scatter, earlier: Learned | None) -> Learned | None:
    """A better surface than that of `lattice`, or None if the scatter is even."""
    geometry = geometry_of(lattice)
    embedded = geometry.embed(scatter.x)
    level = earlier.level if earlier else _cell_level(lattice, scatter, embedded)
    numbers = _cell_numbers(lattice, level, embedded)
    # Coarser functions average over several cells, so their squares tell of no single one.
    is_noise = scatter.level == lattice.levels
    is_field = (scatter.level >= level) & ~is_noise
    weights = scatter.freedom * (is_field | is_noise)
    freedom = np.bincount(numbers, weights)
    if len(used := np.flatnonzero(freedom > 0.5)) < LEAST_CELLS:
        return None
    totals = np.column_stack([np.bincount(numbers, weights * axis)[used] for axis in embedded.T])
    centres = geometry.restore(totals / freedom[used, None])
    smoother = smoother_for(centres, lattice, level + 1)
    field, noise = (_sums(scatter, numbers, chosen, used) for chosen in (is_field, is_noise))
    share = float(field.freedom.sum() / freedom[used].sum())
    starts = (earlier.common, earlier.apart) if earlier else (None, None)
    common, apart = (
        smoother.fit(*target, start)
        for target, start in zip(_targets(field, noise, share), starts, strict=True)
    )
    if common is None and apart is None:
        return None
    optimism = common.optimism if common else 0.0
    optimism += share * (1 - share) * apart.optimism if apart else 0.0
    surface = VarianceSurface(geometry, lattice.spacing_factor, (), (), float(np.exp(optimism)))
    for number, grid in enumerate(smoother.grids):
        # Each level makes up what the coarser ones lack at its nodes.
        nodes = grid.locations()
        values = -np.column_stack([surface.of_field(nodes, None), surface.of_noise(nodes)])
        for part, loadings in ((common, np.ones(2)), (apart, np.array([1 - share, -share]))):
            if part is not None:
                values += np.outer(part.means[number], loadings)
                values += np.outer(part.variances[number], loadings**2 / 2)
        surface = replace(
            surface, keys=(*surface.keys, grid.keys), values=(*surface.values, values)
        )
    at_cells = [surface.of_field(centres, None), surface.of_noise(centres)]
    of_field, of_noise = np.average(at_cells, axis=1, weights=freedom[used]).tolist()
    surface = replace(surface, offsets=(-of_field, -of_noise))
    return Learned(surface, level, common, apart)


def compensation(
    lattice: Lattice, scatter: Scatter, surface: VarianceSurface | None, added: int
) -> Floats:
    """The factors on the ratios that keep each level's scale right under a new `surface`.

    So many `added` levels follow the lattice's. They have no surface, but the noise's changes.
    """
    scales = np.ones(lattice.levels + 1)
    for level in range(len(scales)):
        own = np.flatnonzero(scatter.level == level)
        own = own[:: max(1, len(own) // _ENOUGH_ROWS)]
        squares, changes = scatter.squares[own] + 1e-100, -scatter.logarithms[own]
        if surface is not None and level == lattice.levels:
            changes += surface.of_noise(scatter.x[own])
        elif surface is not None:
            changes += surface.of_field(scatter.x[own], node_distance(lattice, level))
        scales[level] = squares @ np.exp(-changes) / squares.sum()
    return np.asarray(np.append(scales[:-1], np.ones(added)) / scales[-1])
