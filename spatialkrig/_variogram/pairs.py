"""The pairs of rows that lie in a direction and within a distance, in bounded time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialkrig._base.longitudes import unit_vectors
from spatialkrig._base.types import Floats, Integers
from spatialkrig._data.frame import Frame
from spatialkrig._data.units import conversion
from spatialkrig._lattice.sphere import EARTH_RADIUS_KM

# So many pairs are looked at: all those of 10,000 rows. So many are held at a time.
_MOST_PAIRS, _BATCH = 5e7, 2**18
# A pair on the very edge of a direction, as on a grid, counts on both sides of it.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Lags:
    """Which pairs make one variogram.

    Attributes
    ----------
    kind
        What their distance is: "lateral", "vertical", or "all" for the straight line.
    edges
        Those of the bins, each of which has its upper one.
    band
        How far apart a pair may be the other way: up and down, or sideways.
    azimuth, tolerance
        In degrees clockwise from north; None for any direction.
    """

    kind: str
    edges: tuple[float, ...]
    band: float = np.inf
    azimuth: float | None = None
    tolerance: float = 90.0


@dataclass(frozen=True, eq=False)
class Ground:
    """Places as `lateral` points, which on the globe are in km from its centre, and `depths`.

    The first lateral axis comes round to itself after a `period`, unless that is 0.
    """

    lateral: Floats
    depths: Floats
    is_globe: bool
    period: float

    def take(self, rows: Integers) -> "Ground":
        return Ground(self.lateral[rows], self.depths[rows], self.is_globe, self.period)

    def offsets(self, first: Integers, second: Integers) -> Floats:
        """The lateral ones, with a row for each axis."""
        offsets = np.array([axis[second] - axis[first] for axis in self._axes])
        if self.period:
            offsets[0] -= self.period * np.round(offsets[0] / self.period)
        return offsets

    @cached_property
    def _axes(self) -> Floats:
        return np.ascontiguousarray(self.lateral.T)

    def lengths(self, offsets: Floats) -> Floats:
        """Over the ground."""
        lengths = np.sqrt(np.einsum("ij,ij->j", offsets, offsets))
        if self.is_globe:
            lengths = (
                2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(lengths / (2 * EARTH_RADIUS_KM), 1))
            )
        return np.asarray(lengths)

    def east_and_north(self, first: Integers, offsets: Floats) -> tuple[Floats, Floats]:
        """In proportion to the pair's; on the globe, at its middle."""
        if not self.is_globe:
            return offsets[0], offsets[1]
        middle = self._axes[:, first] + offsets / 2
        east = middle[0] * offsets[1] - middle[1] * offsets[0]
        return east, offsets[2] * np.sqrt((middle**2).sum(axis=0))

    def diagonal(self) -> float:
        """That of the box around the lateral points."""
        sides = np.ptp(self.lateral, axis=0)
        sides[0] = min(sides[0], self.period / 2 or np.inf)
        return float(self.lengths(sides[:, None])[0])


def ground_of(frame: Frame, x: Floats, period: float) -> Ground:
    """For locations in the caller's terms."""
    plane = (x * frame.signs)[:, frame.map_axes]
    depths = np.delete(x, frame.map_axes, axis=1).sum(axis=1)
    if frame.geographic is not None:
        return Ground(EARTH_RADIUS_KM * unit_vectors(plane), depths, True, 0.0)
    # Axes in two units of length are taken in that of the one up the map.
    factors = [
        conversion(frame.units[a], frame.units[frame.map_axes[-1]]) or 1 for a in frame.map_axes
    ]
    return Ground(plane * factors, depths, False, period * (frame.map_axes[0] == 0))


def _sweep(ground: Ground, lags: Lags) -> tuple[Integers, Integers]:
    """An order of the rows, and for each how many of the next may be near enough.

    Of the orders along each axis, it is the one that leaves the fewest.
    """
    reach = lags.edges[-1]
    across, down = {
        "lateral": (reach, lags.band),
        "vertical": (lags.band, reach),
        "all": (reach, reach),
    }[lags.kind]
    axes = [(axis, across) for axis in ground.lateral.T[bool(ground.period) :]]
    found = []
    for axis, limit in [*axes, (ground.depths, down)]:
        order = np.argsort(axis, kind="stable")
        ends = np.searchsorted(axis[order], axis[order] + limit * (1 + _ROUNDING), side="right")
        found.append((order, ends - np.arange(len(axis)) - 1))
    return min(found, key=lambda pair: int(pair[1].sum()))


def candidates(ground: Ground, lags: Lags) -> tuple[Iterator[tuple[Integers, Integers]], float]:
    """Batches of distinct pairs that include those of `lags`, and the share of all that they are.

    Of too many, each row takes every so many-th of its own, from a random start.
    """
    order, counts = _sweep(ground, lags)
    stride = max(int(np.ceil(counts.sum() / _MOST_PAIRS)), 1)
    starts = np.random.default_rng(0).integers(stride, size=len(order))
    counts = (counts - starts + stride - 1) // stride
    cuts = np.searchsorted(np.cumsum(counts), np.arange(_BATCH, counts.sum(), _BATCH))

    def batch(rows: Integers) -> tuple[Integers, Integers]:
        own = counts[rows]
        firsts = rows + 1 + starts[rows] - stride * (np.cumsum(own) - own)
        return order[rows].repeat(own), order[firsts.repeat(own) + stride * np.arange(own.sum())]

    return map(batch, np.split(np.arange(len(order)), cuts)), 1 / stride


def binned(
    ground: Ground, group: list[Lags], first: Integers, second: Integers
) -> Iterator[tuple[Integers, Integers, Integers, Floats]]:
    """For each of a `group` that differ only in direction: its pairs, their bins and distances."""
    lags, offsets = group[0], ground.offsets(first, second)
    across, down = ground.lengths(offsets), np.abs(ground.depths[second] - ground.depths[first])
    distances, other = (down, across) if lags.kind == "vertical" else (across, down)
    distances = np.hypot(across, down) if lags.kind == "all" else distances
    # Two rows at one place are in a first bin that starts at 0, but they are no vertical pair.
    is_above = distances > lags.edges[0] if lags.edges[0] or lags.kind == "vertical" else True
    kept = np.flatnonzero(is_above & (distances <= lags.edges[-1]) & (other <= lags.band))
    first, second, distances = first[kept], second[kept], distances[kept]
    found = first, second, np.searchsorted(lags.edges[1:], distances), distances
    if lags.azimuth is None:
        yield found
        return
    east, north = ground.east_and_north(first, offsets[:, kept])
    lengths = np.sqrt(east**2 + north**2)
    for one in group:
        azimuth, tolerance = np.radians([one.azimuth or 0, one.tolerance])
        along = np.abs(east * np.sin(azimuth) + north * np.cos(azimuth))
        own = np.flatnonzero(along >= lengths * (np.cos(tolerance) - _ROUNDING))
        yield found[0][own], found[1][own], found[2][own], found[3][own]
