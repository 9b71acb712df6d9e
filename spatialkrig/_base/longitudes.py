"""Longitudes in any convention."""

import re

import numpy as np

from spatialkrig._base.types import Floats

_PREFIX = r"((decimal|dec|station|site)[ _.-]*)?"
_EAST_OR_NORTH = r"(dd|deg|degrees?|°|wgs84|dms)?[ _]*(e|n|east|north)?"
# Without a mark of degrees, lat_s could be a southern edge, and lats a plural.
_WEST_OR_SOUTH = r"(deg|degrees?|°)[ _]*(w|s|west|south)"
_SUFFIX = rf"([ _.-]*[(\[]?({_EAST_OR_NORTH}|{_WEST_OR_SOUTH})[)\]]?)"
# The last are the names of the USGS, whose plain lat_va is not in decimal degrees.
_LONGITUDE = re.compile(rf"{_PREFIX}(lon|long|lng|longitude){_SUFFIX}|dec_long_va", re.IGNORECASE)
_LATITUDE = re.compile(rf"{_PREFIX}(lat|latitude){_SUFFIX}|dec_lat_va", re.IGNORECASE)
# Longitudes are taken across the date line if that shortens their range by this many degrees.
_WORTH_UNWRAPPING = 20.0


def is_longitude(name: object) -> bool:
    """Whether `name` is one of the usual names of a longitude."""
    return _LONGITUDE.fullmatch(str(name).strip()) is not None


def is_latitude(name: object) -> bool:
    """Whether `name` is one of the usual names of a latitude."""
    return _LATITUDE.fullmatch(str(name).strip()) is not None


def check_latitudes(latitudes: Floats) -> None:
    """Refuse latitudes beyond the poles."""
    beyond = np.abs(latitudes) > 90 + 1e-9
    if beyond.any():
        raise ValueError(
            f"latitude {latitudes[beyond].flat[0]:g} is beyond ±90. Are longitude and latitude "
            "swapped (longitude comes first), or are the coordinates projected? Projected "
            "coordinates need a Rectangle, or their crs="
        )


def near(longitudes: Floats, centre: float) -> Floats:
    """The same meridians within 180° of `centre`; those already there keep their exact value."""
    offset = longitudes - centre
    return np.where(np.abs(offset) <= 180, longitudes, longitudes - 360 * np.round(offset / 360))


def shortest_arc(longitudes: Floats) -> tuple[float, float]:
    """West and east ends of the shortest arc that holds all `longitudes`.

    The caller's own range is kept unless another is shorter. Otherwise the west end lies in
    −180…180, and the east end may pass 180.
    """
    around = np.unique(np.where(np.abs(longitudes) == 180, -180.0, near(longitudes, 0.0)))
    gaps = np.diff(around, append=around[0] + 360)
    # Of equal gaps, as on a global grid, take the last: the same one in any convention.
    widest = int(np.flatnonzero(gaps >= gaps.max() - 1e-9)[-1])
    west, span = float(around[(widest + 1) % len(around)]), 360 - float(gaps[widest])
    low, high = float(longitudes.min()), float(longitudes.max())
    if high - low <= span + 1e-9:
        return low, high
    return west, west + span


def central_meridian(longitudes: Floats) -> float:
    """The middle of the longitudes, across the date line if that is clearly the shorter way."""
    west, east = shortest_arc(longitudes)
    if np.ptp(longitudes) - (east - west) < _WORTH_UNWRAPPING:
        west, east = longitudes.min(), longitudes.max()
    return float(west + east) / 2


def convention_of(longitudes: Floats) -> float:
    """A meridian such that `near` writes any longitude in the way that these are written."""
    own = central_meridian(longitudes)
    return next((m for m in (own, 0.0, 180.0) if (np.abs(longitudes - m) <= 180).all()), own)


def in_one_run(longitudes: Floats) -> Floats:
    """An axis that jumps at the date line or at Greenwich, continued across the jump."""
    rising = np.unique(longitudes[~np.isnan(longitudes)])
    gaps = np.diff(rising, append=rising[-1:])
    widest, rest = gaps.argmax(), np.sort(gaps)[:-1].max(initial=0)
    if gaps[widest] > max(360 - np.ptp(rising), 2 * rest):
        return np.where(longitudes <= rising[widest], longitudes + 360, longitudes)
    return longitudes


def unit_vectors(x: Floats) -> Floats:
    """Rows of (longitude, latitude) in degrees as points on the unit sphere."""
    check_latitudes(x[:, 1])
    longitude, latitude = np.radians(x[:, 0]), np.radians(x[:, 1])
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
