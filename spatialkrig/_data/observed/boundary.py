"""The few locations that decide the domain and the convex hull of a great many."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from spatialkrig._base.longitudes import near, unit_vectors
from spatialkrig._base.types import Floats, Integers

# Locations on a circle would all be corners of their hull.
_MOST_CORNERS = 2000


def extremes(columns: Floats) -> Integers:
    """The rows with the least and the greatest value of each column."""
    return np.concatenate([columns.argmin(axis=0), columns.argmax(axis=0)])


def _corners(points: Floats) -> Integers:
    from scipy.spatial import ConvexHull, QhullError

    if points.shape[1] not in (2, 3):
        return extremes(points)
    low, sides = points.min(axis=0), np.ptp(points, axis=0)
    try:
        corners = ConvexHull((points - low) / np.where(sides > 0, sides, 1)).vertices
    except QhullError:
        # They lie on a line or a plane. Their hull there is what the whole needs of them.
        centred = (points - points.mean(axis=0)) / np.where(sides > 0, sides, 1)
        corners = _corners(centred @ np.linalg.eigh(centred.T @ centred)[1][:, 1:])
    return np.concatenate([extremes(points), corners[:: -(-len(corners) // _MOST_CORNERS)]])


def _on_the_globe(x: Floats, east: int, north: int) -> Iterator[Integers]:
    """The model may cut the globe at any meridian, or take the hull along great circles."""
    longitudes, latitudes = near(x[:, east], 0.0), x[:, north]
    degrees = (np.floor(longitudes) + 180).astype(int)
    for values in (longitudes, -longitudes, latitudes, -latitudes):
        greatest = np.full(361, -np.inf)
        np.maximum.at(greatest, degrees, values)
        rows = np.flatnonzero(values == greatest[degrees])
        yield rows[np.unique(degrees[rows], return_index=True)[1]]
    for meridian in (0.0, 180.0):
        unwrapped = np.array(x)
        unwrapped[:, east] = near(x[:, east], meridian)
        if np.ptp(unwrapped[:, east]) < np.ptp(x[:, east]) - 1:
            yield _corners(unwrapped)
    vectors = unit_vectors(x[:, [east, north]])
    middle = vectors.mean(axis=0)
    heights = vectors @ middle
    if heights.min() > 1e-3:
        # Seen from the centre of the globe, great circles are straight.
        yield _corners(vectors @ linalg.null_space(middle[None]) / heights[:, None])


def boundary(x: Floats, geographic: tuple[int, int] | None) -> Integers:
    """Ascending rows of `x`. Those of a union are among those of its parts."""
    if not len(x):
        return np.empty(0, dtype=int)
    rows = [_corners(x)]
    if geographic is not None and np.abs(x[:, geographic[1]]).max() <= 90:
        rows += _on_the_globe(x, *geographic)
    return np.unique(np.concatenate(rows))
