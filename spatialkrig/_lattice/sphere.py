"""The sphere."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from spatialkrig._base.checks import as_floats, check_choice, check_integer
from spatialkrig._base.longitudes import check_latitudes, unit_vectors
from spatialkrig._base.types import Floats
from spatialkrig._lattice.geometry import (
    SPACING_FACTORS,
    Geometry,
    check_domain,
    frozen_matrix,
    no_domain,
)
from spatialkrig._lattice.icosahedral_grid import IcosahedralGrid
from spatialkrig._lattice.region import Region, region_around
from spatialkrig._solver.cost import Cost, estimate_cost

EARTH_RADIUS_KM = 6371.0
_FIRST_SPACING = 1.408
# Nodes along one spacing, as if they stood on a square grid of the same density.
NODES_PER_SPACING = _FIRST_SPACING * float(np.sqrt(10 / (4 * np.pi)))
# Beyond this grid, 30 cm on the Earth, rounding would blur the edges of the basis functions.
FINEST_GRID = 26

# Estimation rebuilds the basis on the same nodes many times.
_cached_grid = lru_cache(maxsize=12)(IcosahedralGrid)


@dataclass(frozen=True)
class Sphere(Geometry):
    """Longitude and latitude in degrees, in any convention. `a_wght` must be above 1.

    The nodes are those of a subdivided icosahedron that lie near the domain. The default trend is
    a constant, and a higher degree is a polynomial in latitude.

    Parameters
    ----------
    domain : ((west, east), (south, north)), optional
        By default the smallest such box around the data, with any pole that they surround.
        Across the date line, write (170, −170) or (170, 190).
    start_level : int, optional
        The grid of the coarsest level. Grid k has 10·4^(k−1) + 2 nodes on the whole globe, with a
        spacing of 1.408 / 2^(k−1) radians. By default there are about as many nodes in all as
        observations.
    buffer : int
        Nodes are kept up to this many spacings beyond the domain, on every level.
    distance : {"great_circle", "chordal"}
        The distance in the basis functions.
    band : (longitude, latitude, inner, outer), optional
        Narrows the domain to what lies between two distances, in degrees, from a point. A fit
        sets it for data along a thin, slanting strip.

    Examples
    --------
    >>> sk.Lattice(sk.Sphere([(-180, 180), (-90, 90)], start_level=2), levels=2).n_basis
    (42, 162)
    """

    domain: Any = None
    _: KW_ONLY
    start_level: int | None = None
    buffer: int = 4
    distance: str = "great_circle"
    band: Any = None

    dimension = 2
    floor = 1.0
    default_a_wght = 1.1
    default_degree = 0
    trend_axes = (1,)
    wraps = True

    def __post_init__(self) -> None:
        if self.domain is not None:
            bounds = check_domain("domain", self.domain, 2)
            check_latitudes(bounds[1])
            if bounds[1, 0] > bounds[1, 1]:
                raise ValueError(f"domain must have south below north, not {bounds[1].tolist()}")
            if bounds[0, 0] > bounds[0, 1]:
                bounds[0, 1] += 360 * np.ceil((bounds[0, 0] - bounds[0, 1]) / 360)
            object.__setattr__(self, "domain", frozen_matrix(bounds))
        if self.start_level is not None:
            object.__setattr__(
                self, "start_level", check_integer("start_level", self.start_level, 1)
            )
        object.__setattr__(self, "buffer", check_integer("buffer", self.buffer, 0))
        check_choice("distance", self.distance, ["great_circle", "chordal"])
        if self.band is not None:
            band = as_floats("band", self.band)
            if self.domain is None or band.shape != (4,) or not 0 <= band[2] <= band[3]:
                raise ValueError(
                    "band goes with a domain, and is (longitude, latitude, inner, outer) with "
                    f"0 ≤ inner ≤ outer, not {self.band!r}"
                )
            object.__setattr__(self, "band", tuple(band.tolist()))

    @property
    def is_settled(self) -> bool:
        return self.domain is not None and self.start_level is not None

    @property
    def region(self) -> Region:
        """The domain and band."""
        (west, east), (south, north) = self.domain
        return Region(west, min(east, west + 360), south, north, self.band)

    def settle(self, x: Floats, count: int, levels: int) -> Self:
        check_latitudes(x[:, 1])
        settled = self
        if self.domain is None:
            if np.ptp(unit_vectors(x), axis=0).max() < 1e-12:
                raise no_domain(x)
            region = region_around(x)
            domain = (region.west, region.east), (region.south, region.north)
            settled = replace(self, domain=domain, band=region.band)
        if self.start_level is None:
            sides = settled.region.sides()
            area_per_node = sides.prod() * sum(4.0**k for k in range(min(levels, 64))) / count
            # As on a rectangle: about a node for each observation, and 4 along the longest side.
            spacing = max(np.sqrt(area_per_node), sides.max() * 2.0 ** min(levels, 64) / count)
            spacing = min(spacing, sides.max() / 3) * NODES_PER_SPACING
            settled = replace(settled, start_level=min(grid_number(spacing), FINEST_GRID))
        return settled

    def coarsest(self, x: Floats) -> list[tuple[Self, float]]:
        settled = self.settle(x, 1, 1)
        if self.start_level is not None:
            return [(settled, 1.0)]
        level = min(grid_number(min(settled.region.sides().max(), 2.0) / 2), FINEST_GRID)
        return [(replace(settled, start_level=level), factor) for factor in SPACING_FACTORS]

    def node_distance(self, level: int) -> float:
        return self.spacing(level) / NODES_PER_SPACING

    def _number(self, level: int) -> int:
        return (self.start_level or 0) + level

    def spacing(self, level: int) -> float:
        return _FIRST_SPACING / 2.0 ** (self._number(level) - 1)

    def embed(self, x: Floats) -> Floats:
        return unit_vectors(x) @ self._axes.T / self.spacing(0)

    @cached_property
    def _axes(self) -> Floats:
        return self.region.axes()

    @property
    def embedded_axes(self) -> int:
        return 3

    def restore(self, points: Floats) -> Floats:
        x, y, z = (points @ self._axes).T
        return np.asarray(np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).T)

    def mesh(self, step: float) -> Floats:
        region, degrees = self.region, np.degrees(step * self.spacing(0))
        ends = (region.west, region.east), (region.south, region.north)
        axes = [np.append(np.arange(low, high, degrees), high) for low, high in ends]
        return self.embed(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2))

    def cells_over_domain(self, side: float) -> float:
        sides = np.radians(np.ptp(self.domain, axis=1)) / (side * self.spacing(0))
        return float(4 * np.prod(sides + 3))

    def grid(self, level: int) -> IcosahedralGrid:
        if self._number(level) > FINEST_GRID:
            raise ValueError(
                f"the sphere's finest grid is {FINEST_GRID}, but start_level and levels reach "
                f"{self._number(level)}; lower them, or use a Rectangle for so small an area"
            )
        spacings = self.spacing(level), self.spacing(0)
        chordal = self.distance == "chordal"
        return _cached_grid(self._number(level), *spacings, self.region, self.buffer, chordal)

    def cost(self, levels: range, reach: float) -> tuple[float, Cost]:
        spacings = np.array([self.spacing(level) for level in levels])
        sides = np.array([self.region.sides(max(self.buffer, 1) * step) for step in spacings])
        shapes = sides / spacings[:, None] * NODES_PER_SPACING
        closed = (self.region.east - self.region.west >= 360, False)
        cost = estimate_cost(shapes, 2 * reach * NODES_PER_SPACING, closed)
        return float(shapes.prod(axis=1).sum()), cost


def grid_number(spacing: float) -> int:
    """The icosahedral grid whose spacing is nearest to `spacing` radians."""
    return max(1, 1 + round(float(np.log2(_FIRST_SPACING / max(spacing, 1e-300)))))
