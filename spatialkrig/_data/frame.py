"""What the columns of `x` are called and what they mean."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from spatialkrig._base.longitudes import check_latitudes, near
from spatialkrig._base.types import Floats
from spatialkrig._data.crs import axis_unit, is_geographic

_DEGREES = r"([ _.-]*[(\[]?(dd|deg|degrees?|°|wgs84)?[ _]*(e|n|east|north)?[)\]]?)"
_PREFIX = r"((decimal|dec|station|site)[ _.-]*)?"
_LONGITUDE = re.compile(_PREFIX + r"(lon|long|lng|longitude)" + _DEGREES, re.IGNORECASE)
_LATITUDE = re.compile(_PREFIX + r"(lat|latitude)" + _DEGREES, re.IGNORECASE)


def is_longitude(name: object) -> bool:
    """Whether `name` is one of the usual names of a longitude."""
    return _LONGITUDE.fullmatch(str(name).strip()) is not None


def is_latitude(name: object) -> bool:
    """Whether `name` is one of the usual names of a latitude."""
    return _LATITUDE.fullmatch(str(name).strip()) is not None


def default_names(dimension: int) -> tuple[str, ...]:
    """The names of unnamed coordinates."""
    if dimension <= 3:
        return ("x", "y", "z")[:dimension]
    return tuple(f"x{axis + 1}" for axis in range(dimension))


def find_name(name: str, available: Iterable[Hashable]) -> Hashable | None:
    """The entry of `available` that is `name`, exactly or else but for case and padding."""
    available = list(available)
    exact = [entry for entry in available if str(entry) == name]
    loose = [e for e in available if str(e).strip().casefold() == name.strip().casefold()]
    found = exact or loose
    return found[0] if len(found) == 1 else None


@dataclass(frozen=True)
class Frame:
    """The coordinates of a set of locations, in the caller's order.

    Attributes
    ----------
    names, units
        One for each column of `x`; an unknown unit is None.
    named
        False where the names are the default x, y, z.
    crs
        The coordinate reference system, if one was given.
    geographic
        The positions of the longitude and latitude columns, if there are such.
    centre
        A model on a plane sees longitudes within 180° of this meridian.
    swapped
        The model wants longitude first, and the caller's first two columns are the other way.
    """

    names: tuple[str, ...]
    units: tuple[str | None, ...]
    named: bool = False
    crs: str | None = None
    geographic: tuple[int, int] | None = None
    centre: float | None = None
    swapped: bool = False

    @property
    def dimension(self) -> int:
        return len(self.names)

    @property
    def length_unit(self) -> str:
        """The unit of spacings and ranges; empty if it is not known or not one for all axes."""
        if self.geographic is not None:
            return "km"
        return (self.units[0] or "") if len(set(self.units)) == 1 else ""

    @property
    def model_order(self) -> list[int]:
        """The caller's columns in the order that the model sees them."""
        return [1, 0, *range(2, self.dimension)] if self.swapped else list(range(self.dimension))

    def to_model(self, x: Floats) -> Floats:
        """The caller's locations as the model sees them."""
        if self.geographic is not None and self.centre is not None:
            check_latitudes(x[:, self.geographic[1]])
            x = np.array(x)
            x[:, self.geographic[0]] = near(x[:, self.geographic[0]], self.centre)
        return x[:, self.model_order] if self.swapped else x

    def find(self, axis: int, available: Iterable[Hashable]) -> Hashable | None:
        """The entry of `available` that names this axis; "lon" also answers to "longitude"."""
        available = list(available)
        found = find_name(self.names[axis], available)
        if found is None and self.geographic is not None and axis in self.geographic:
            matches = is_longitude if axis == self.geographic[0] else is_latitude
            aliases = [entry for entry in available if matches(entry)]
            return aliases[0] if len(aliases) == 1 else None
        return found

    def attributes(self, axis: int) -> dict[str, str]:
        """The CF attributes of one coordinate."""
        if self.geographic is not None and axis in self.geographic:
            name, unit = (
                ("longitude", "degrees_east")
                if axis == self.geographic[0]
                else ("latitude", "degrees_north")
            )
            return {"standard_name": name, "long_name": name, "units": unit}
        attributes = {"long_name": self.names[axis]}
        if self.crs is not None and axis in self.map_axes:
            letter = "xy"[self.map_axes.index(axis)]
            attributes["standard_name"] = f"projection_{letter}_coordinate"
        unit_name = self.units[axis]
        return attributes if unit_name is None else attributes | {"units": unit_name}

    @property
    def map_axes(self) -> tuple[int, ...]:
        """The columns that run across and up a map (one column in 1-D)."""
        if self.geographic is not None:
            return self.geographic
        first = tuple(name.strip().casefold() for name in self.names[:2])
        if first in (("y", "x"), ("northing", "easting")):
            return (1, 0)
        return tuple(range(min(self.dimension, 2)))


def describe_coordinates(
    dimension: int,
    names: Sequence[str] | None = None,
    units: Sequence[str | None] | None = None,
    crs: str | None = None,
) -> Frame:
    """Work out from names, units and `crs` which columns are longitude and latitude."""
    known = tuple(names or default_names(dimension))
    if len(set(known)) < len(known):
        raise ValueError(f"x has repeated column names: {list(known)}")
    if crs is not None and dimension < 2:
        raise ValueError(f"crs={crs!r} needs two coordinates, but x has one")
    labels = tuple(units or [None] * dimension)
    east = [a for a in range(dimension) if is_longitude(known[a]) or labels[a] == "degrees_east"]
    north = [a for a in range(dimension) if is_latitude(known[a]) or labels[a] == "degrees_north"]
    geographic = (east[0], north[0]) if len(east) == len(north) == 1 else None
    if crs is not None and not is_geographic(crs):
        geographic, labels = None, (axis_unit(crs), axis_unit(crs), *labels[2:])
    elif crs is not None and geographic is None:
        across, up = Frame(known, labels).map_axes
        geographic = (across, up)
    return Frame(known, labels, names is not None, crs, geographic)
