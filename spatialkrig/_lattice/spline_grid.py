"""One level of spline nodes, of which only those that are needed exist."""

from dataclasses import dataclass, field
from functools import cached_property
from hashlib import blake2b
from typing import Any

import numpy as np
from scipy import sparse

from spatialkrig._base.memory import check_memory
from spatialkrig._base.types import Floats, Integers
from spatialkrig._lattice import splines
from spatialkrig._lattice.geometry import Geometry, Grid
from spatialkrig._solver.dissection import Boxes


@dataclass(frozen=True, eq=False)
class Support:
    """The locations `x` at which a spline lattice has nodes.

    So many of the coarsest levels as are `complete` have nodes over the whole domain as well.
    With `is_embedded`, `x` is in the space of `Geometry.embed`, and so moves with the geometry.
    """

    x: Floats
    complete: int = 0
    is_embedded: bool = False
    # The nodes of the latest lattices on this support, which their searches build many times.
    built: dict[Any, Any] = field(default_factory=dict, init=False)

    @cached_property
    def digest(self) -> bytes:
        """What tells it from other supports."""
        return blake2b(
            np.ascontiguousarray(self.x).data, salt=bytes([self.complete, self.is_embedded])
        ).digest()

    def __reduce__(self) -> tuple[Any, ...]:
        return Support, (self.x, self.complete, self.is_embedded)


@dataclass(frozen=True)
class Cubes:
    """The space of `Geometry.embed`, cut into cubes with this `side`."""

    geometry: Geometry
    side: float

    @property
    def axes(self) -> int:
        return self.geometry.embedded_axes

    @property
    def period(self) -> int:
        """How many there are around the first axis; 0 if it is open."""
        return round(self.geometry.period / self.side)

    def keys_at(self, embedded: Floats) -> Integers:
        """The cell of each point."""
        return splines.cell_keys(embedded / self.side, self.period)

    def over_domain(self) -> Integers:
        """Those that cover the geometry's domain."""
        count = self.geometry.cells_over_domain(self.side)
        check_memory(2000 * count, f"a level of {count:,.0f} basis functions", "reduce levels")
        keys = splines.distinct(self.keys_at(self.geometry.mesh(self.side)))
        # A curved surface cuts the corners of cells that hold no point of the mesh.
        is_curved = self.axes > self.geometry.dimension
        return splines.shifted(keys, self.axes, self.period, range(-1, 2)) if is_curved else keys


class SplineGrid(Grid):
    """The nodes of the splines, `width` cells wide, that reach the cells with the keys `used`."""

    def __init__(self, cells: Cubes, width: int, used: Integers) -> None:
        super().__init__()
        if 0 < cells.period < width:
            raise ValueError(
                f"splines of overlap={width / 2:g} need nc={width} or more around an axis that "
                "wraps"
            )
        self.cells, self.width, self._used = cells, width, used
        self.keys = splines.shifted(used, cells.axes, cells.period, range(1 - width, 1))

    @property
    def size(self) -> int:
        return len(self.keys)

    def _centres(self, keys: Integers) -> Floats:
        return np.asarray(splines.indices_of(keys, self.cells.axes) + self.width / 2)

    def used_centres(self) -> Floats:
        """The middle of each of the cells that it was built for, as embedded."""
        return np.asarray(splines.indices_of(self._used, self.cells.axes) + 0.5) * self.cells.side

    def locations_of(self, keys: Integers) -> Floats:
        """Any nodes, in the geometry's coordinates."""
        return self.cells.geometry.restore(self._centres(keys) * self.cells.side)

    def locations(self) -> Floats:
        return self.locations_of(self.keys)

    def boxes(self, reach: float) -> Boxes:
        centres, period = self._centres(self.keys), self.cells.period
        low, high = centres - reach, centres + reach
        if 0 < period <= 2 * reach:
            low[:, 0], high[:, 0] = -np.inf, np.inf
        elif period:
            low[:, 0] %= period
            high[:, 0] = period - (-high[:, 0] % period)
        return Boxes(low * self.cells.side, high * self.cells.side)

    def neighbours(self) -> sparse.csr_array:
        axes, pairs = self.cells.axes, []
        indices = splines.indices_of(self.keys, axes)
        for step in np.eye(axes, dtype=np.int64):
            following = splines.keys_of(indices + step, self.cells.period)
            places = np.minimum(np.searchsorted(self.keys, following), self.size - 1)
            found = np.flatnonzero(self.keys[places] == following)
            pairs.append([found, places[found]])
        rows, columns = np.hstack(pairs)
        # A full set of neighbours weighs as much as the floor of a_wght.
        weights = np.full(len(rows), self.cells.geometry.floor / (2 * axes))
        half = sparse.csr_array((weights, (rows, columns)), (self.size, self.size))
        return sparse.csr_array(half + half.T)

    def entries(self, embedded: Floats, unit_length: bool) -> tuple[Floats, Integers, Integers]:
        """As `splines.entries`, for embedded points."""
        points, period = embedded / self.cells.side, self.cells.period
        return splines.entries(points, self.width, period, self.keys, unit_length=unit_length)

    def mean_entries(
        self, embedded: Floats, weights: Floats, unit_length: bool
    ) -> tuple[Integers, Floats, Integers, Integers] | None:
        """As `splines.mean_entries`, for embedded points."""
        points, period = embedded / self.cells.side, self.cells.period
        return splines.mean_entries(points, weights, self.width, period, self.keys, unit_length)


def spline_grids(
    geometry: Geometry, side: float, widths: tuple[int, ...], support: Support
) -> tuple[SplineGrid, ...]:
    """The levels' nodes, from cells with this `side` down."""
    finest = Cubes(geometry, side / 2 ** (len(widths) - 1))
    embedded = support.x if support.is_embedded else geometry.embed(support.x)
    if np.abs(embedded).max(initial=side) / finest.side > splines.most_cells(finest.axes):
        raise ValueError(
            f"{len(widths)} levels of splines are too fine for locations so far apart, or so far "
            "from the domain; reduce levels, or leave the domain to the data"
        )
    used, grids = splines.distinct(finest.keys_at(embedded)), []
    for level in reversed(range(len(widths))):
        cells = Cubes(geometry, side / 2**level)
        own = np.union1d(used, cells.over_domain()) if level < support.complete else used
        grids.append(SplineGrid(cells, widths[level], own))
        used = splines.distinct(splines.keys_of(splines.indices_of(used, cells.axes) >> 1, 0))
    return tuple(reversed(grids))
