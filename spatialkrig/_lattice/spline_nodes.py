"""The nodes of all levels of a spline lattice, and what they cost to factor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialkrig._base.types import Integers
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.profiles import Profile
from spatialkrig._lattice.spline_grid import SplineGrid, Support, spline_grids
from spatialkrig._solver.cost import Cost, memory_of
from spatialkrig._solver.dissection import Front, dissect, joined

_KEPT = 3


@dataclass(frozen=True, eq=False)
class SplineNodes:
    """Each level's nodes, and how far their boxes reach."""

    grids: tuple[SplineGrid, ...]
    reaches: tuple[float, ...]

    @property
    def size(self) -> int:
        return sum(grid.size for grid in self.grids)

    @cached_property
    def tree(self) -> tuple[Front, Integers]:
        """The solver's order of elimination."""
        return dissect(joined(list(map(SplineGrid.boxes, self.grids, self.reaches))))

    @cached_property
    def cost(self) -> Cost:
        """The cost of factoring these nodes alone."""
        return self.cost_on(self.tree[0])

    def cost_on(self, root: Front) -> Cost:
        """The cost along a real tree of elimination, as nodes may lie on tracks or in clusters."""
        fronts, dimension = root.descendants(), self.grids[0].cells.geometry.dimension
        widths, coupled = 2 * np.array(self.reaches), 0.0
        for level, grid in enumerate(self.grids):
            across = widths[: level + 1] + (widths[level] - 1) * 2.0 ** np.arange(-level, 1)
            each = across**dimension * widths[: level + 1] ** (grid.cells.axes - dimension)
            coupled += grid.size * (each.sum() - each[-1] / 2)
        entries = sum(front.own * front.size for front in fronts)
        largest = max(front.size for front in fronts) ** 2
        return Cost(root.work, memory_of(entries, largest, coupled))


def spline_nodes(
    geometry: Geometry, side: float, profiles: tuple[Profile, ...], support: Support
) -> SplineNodes:
    """Those on `support`, from cells with this `side` down."""
    key, built = (geometry, side, profiles), support.built
    nodes: SplineNodes | None = built.pop(key, None)
    if nodes is None:
        widths = tuple(round(2 * profile.overlap) for profile in profiles)
        grids = spline_grids(geometry, side, widths, support)
        nodes = SplineNodes(grids, tuple(profile.reach for profile in profiles))
    built[key] = nodes
    for oldest in list(built)[:-_KEPT]:
        built.pop(oldest, None)
    return nodes
