"""Blocks whose sides run along the coordinates, and the quadrature of a mean over them."""

from dataclasses import dataclass, replace
from functools import cache, reduce

import numpy as np
from scipy.special import roots_legendre

from spatialkrig._base.types import Floats, Integers
from spatialkrig._lattice.geometry import Geometry


@cache
def _rule(count: int) -> tuple[Floats, Floats]:
    nodes, weights = roots_legendre(count)
    return (nodes + 1) / 2, weights / 2


def product_rule(counts: Integers) -> tuple[Floats, Floats]:
    """Gauss's points in the unit cube, with so many along each axis, and their weights."""
    nodes, weights = zip(*map(_rule, counts.tolist()), strict=True)
    points = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, len(nodes))
    return points, reduce(np.multiply.outer, weights).ravel()


def within_limit(counts: Floats, most: float) -> Integers:
    """`counts`, with the greatest cut down until their product is at most `most`."""
    counts, ceiling = np.ceil(np.minimum(counts, 2000)).astype(int), 2000
    while np.prod(np.minimum(counts, ceiling), dtype=float) > most:
        ceiling = int(0.95 * ceiling)
    return np.asarray(np.minimum(counts, ceiling))


def in_spacings(geometry: Geometry, sides: Floats, spacing: float) -> Floats:
    """How many times `spacing` these sides are long; on the globe, at the equator."""
    steps = 1e-4 * np.diag(sides)
    # One of the two ways may cross the seam of an axis that wraps.
    ways = [geometry.embed(2 * way * steps) - geometry.embed(way * steps) for way in (1, -1)]
    lengths = 1e4 * np.linalg.norm(ways, axis=2).min(axis=0)
    return np.asarray((lengths * geometry.spacing(0) / spacing).round(4))


@dataclass(frozen=True, eq=False)
class Cuboids:
    """Blocks from the corners `low` to `high`, both (n, d).

    Attributes
    ----------
    latitude
        The axis, if any, whose cosine weighs the ground.
    sides, most
        What sets the quadrature of all blocks of one result: their longest sides, and the most
        points to a block.
    """

    low: Floats
    high: Floats
    latitude: int | None
    sides: Floats
    most: float

    def __len__(self) -> int:
        return len(self.low)

    def __getitem__(self, some: slice) -> "Cuboids":
        return replace(self, low=self.low[some], high=self.high[some])

    @property
    def centres(self) -> Floats:
        return (self.low + self.high) / 2

    def quadrature(self, counts: Integers) -> tuple[Floats, Floats]:
        """The (n, points, d) places, and their (n, points) weights, which sum to 1."""
        shares, weights = product_rule(counts)
        points = self.low[:, None] + shares * (self.high - self.low)[:, None]
        if self.latitude is None:
            return points, np.tile(weights, (len(self), 1))
        weights = weights * np.cos(np.radians(points[..., self.latitude]))
        return points, weights / weights.sum(axis=1, keepdims=True)
