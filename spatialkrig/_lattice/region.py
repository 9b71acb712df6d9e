"""A part of the globe: a box in longitude and latitude, perhaps narrowed to a band."""

from dataclasses import dataclass

import numpy as np

from spatialkrig._base.longitudes import near, shortest_arc, unit_vectors
from spatialkrig._base.types import Floats

# A band is kept only if it cuts the area to this share or less, since it leaves the corners of
# the data's bounding box without nodes.
_BAND_SHARE = 0.2


def degrees_of(vectors: Floats) -> Floats:
    """The (longitude, latitude) of points in space."""
    x, y, z = vectors.T
    angles = np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return np.asarray(angles * (180 / np.pi))


def angle_between(first: Floats, second: Floats) -> Floats:
    """The angle in radians between unit vectors, accurate when it is tiny too."""
    apart, together = (np.linalg.norm(first + sign * second, axis=-1) for sign in (-1, 1))
    return np.asarray(2 * np.arctan2(apart, together))


@dataclass(frozen=True)
class Region:
    """In degrees. `band` is a pole's longitude and latitude, and two distances from it."""

    west: float
    east: float
    south: float
    north: float
    band: tuple[float, ...] | None = None

    def distance(self, vectors: Floats) -> Floats:
        """A lower bound in radians on how far unit vectors are from the region; 0 inside it."""
        longitude, latitude = degrees_of(vectors).T
        middle, half = (self.west + self.east) / 2, (self.east - self.west) / 2
        gap = np.maximum(np.abs(near(longitude, middle) - middle) - half, 0)
        turned = unit_vectors(np.column_stack([gap, latitude]))
        foot = np.clip(np.degrees(np.arctan2(turned[:, 2], turned[:, 0])), self.south, self.north)
        distance = np.full(len(vectors), np.inf)
        for candidate in (foot, np.full_like(foot, self.south), np.full_like(foot, self.north)):
            edge = unit_vectors(np.column_stack([np.zeros_like(foot), candidate]))
            distance = np.minimum(distance, angle_between(turned, edge))
        if self.band is None:
            return distance
        from_pole = angle_between(vectors, unit_vectors(np.array([self.band[:2]])))
        inner, outer = np.radians(self.band[2:])
        return np.asarray(np.maximum(distance, np.maximum(inner - from_pole, from_pole - outer)))

    def sides(self, margin: float = 0.0) -> Floats:
        """The sides in radians of a rectangle about as large as the region with a margin."""
        south = max(np.radians(self.south) - margin, -np.pi / 2)
        north = min(np.radians(self.north) + margin, np.pi / 2)
        girth = (
            (np.sin(north) - np.sin(south)) / (north - south) if north > south else np.cos(north)
        )
        length = min(np.radians(self.east - self.west) * girth + 2 * margin, 2 * np.pi * girth)
        box = np.array([length, north - south])
        if self.band is None:
            return box
        strip = np.array([np.hypot(*box), np.radians(self.band[3] - self.band[2]) + 2 * margin])
        return strip if strip.prod() < box.prod() else box

    def axes(self) -> Floats:
        """Rows that point east, north and up at the region's middle."""
        longitude, latitude = (self.west + self.east) / 2, (self.south + self.north) / 2
        east, up = unit_vectors(np.array([[longitude + 90, 0], [longitude, latitude]]))
        return np.array([east, np.cross(up, east), up])


def region_around(x: Floats) -> Region:
    """The region of the locations `x`, the same for longitudes in any convention."""
    vectors = unit_vectors(x)
    south, north = float(max(x[:, 1].min(), -90)), float(min(x[:, 1].max(), 90))
    # A pole has no longitude.
    longitudes = near(x[np.abs(x[:, 1]) < 90 - 1e-9, 0], 0.0)
    west, east = shortest_arc(longitudes) if len(longitudes) else (-180.0, 180.0)
    if east - west >= 180:
        # The data go around the axis, and so around a pole that is not far from them.
        west, east, height = -180.0, 180.0, north - south
        south = -90.0 if south + 90 <= 2 * height else south
        north = 90.0 if 90 - north <= 2 * height else north
    box = Region(west, east, south, north)
    # A plane that the points hug cuts the sphere in the circle along which they lie.
    pole = np.linalg.eigh(vectors.T @ vectors)[1][:, 0]
    pole = pole if pole[np.abs(pole).argmax()] > 0 else -pole
    distances = np.degrees(angle_between(vectors, pole))
    band = (*degrees_of(pole[None])[0].tolist(), float(distances.min()), float(distances.max()))
    narrowed = Region(west, east, south, north, band)
    thin = len(x) > 3 and narrowed.sides().prod() < _BAND_SHARE * box.sides().prod()
    return narrowed if thin else box
