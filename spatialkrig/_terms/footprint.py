"""Where the observations that touch each coefficient of a term lie, as boxes for the solver."""

import itertools
from dataclasses import dataclass

import numpy as np

from spatialkrig._base.types import Floats, Integers
from spatialkrig._lattice.basis import Basis
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.splines import cell_keys
from spatialkrig._solver.dissection import Boxes, Pieces, hulls

# A piece reaches this share of the finest spacing around it, so that it still meets all its
# functions after rounding, or under the slightly turned axes of a derivative.
_MARGIN = 0.05
# Pieces of one coefficient are merged within a square of so many finest spacings.
_MERGED = 4
# A block is embedded by so many points along each side.
_MESH = 5


def _least_boxes(keys: Integers, low: Floats, high: Floats) -> tuple[Integers, Floats, Floats]:
    """One row of each distinct key, and the corners of the box around all rows of that key."""
    order = np.argsort(keys, kind="stable")
    ranked = keys[order]
    starts = np.flatnonzero(np.append(True, ranked[1:] != ranked[:-1])[: len(keys)])
    corners = np.minimum.reduceat(low[order], starts), np.maximum.reduceat(high[order], starts)
    return order[starts], *corners


@dataclass(frozen=True, eq=False)
class Footprint:
    """Pieces of the observations, each within a block from `low` to `high` of the model's axes.

    All rows of a piece touch the same coefficients as its `inputs`, which are the columns that the
    term reads. In memory each row is a piece.
    """

    inputs: Floats
    low: Floats
    high: Floats

    def __add__(self, other: "Footprint") -> "Footprint":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Footprint(*map(np.vstack, pairs))

    def merged(self, cells: Integers) -> "Footprint":
        """The footprint with one piece for each of the distinct `cells` that it has pieces in."""
        firsts, low, high = _least_boxes(cells, self.low, self.high)
        return Footprint(self.inputs[firsts], low, high)

    def _embedded(self, geometry: Geometry) -> tuple[Floats, Floats]:
        """The corners of boxes that hold the pieces, in the space that the solver cuts."""
        if np.array_equal(self.low, self.high):
            return (points := geometry.embed(self.low)), points
        axes = self.low.shape[1]
        shares = np.array(list(itertools.product(np.linspace(0, 1, _MESH), repeat=axes)))
        mesh = self.low + shares[:, None] * (self.high - self.low)
        points = geometry.embed(mesh.reshape(-1, axes)).reshape(*[_MESH] * axes, len(self.low), -1)
        over_mesh = tuple(range(axes))
        # Between its points a block may bulge, on the globe, or pass the seam of an axis.
        bulge = sum(np.abs(np.diff(points, 2, axis)).max(axis=over_mesh) for axis in over_mesh)
        return points.min(axis=over_mesh) - bulge, points.max(axis=over_mesh) + bulge

    def boxes(self, field: Basis, touched: list[Integers]) -> list[Boxes]:
        """The boxes of each level, for which `touched` has the coefficients of each piece."""
        low, high = self._embedded(field.geometry)
        spacing = field.levels[-1].spacing / field.geometry.spacing(0)
        low, high = low - _MARGIN * spacing, high + _MARGIN * spacing
        squares = np.unique(cell_keys(low / spacing / _MERGED, 0), return_inverse=True)[1]
        levels = []
        for owners in touched:
            # Pieces that share their first coefficient share all.
            firsts, *corners = _least_boxes(owners[:, 0] * len(squares) + squares, low, high)
            each, flat = owners.shape[1], owners[firsts].ravel()
            keys = flat * len(squares) + squares[firsts].repeat(each)
            kept, first, last = _least_boxes(keys, *(one.repeat(each, axis=0) for one in corners))
            levels.append(hulls(Pieces(Boxes(first, last), flat[kept]), int(flat.max()) + 1))
        return levels
