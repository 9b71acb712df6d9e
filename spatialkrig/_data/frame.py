"""What a fit's coordinates and covariates are, and the way in and out of its terms.

Numbers pass through three sets of terms. Whatever comes in is brought into the *caller's*, those of
the observations, by `conform`. `Frame.to_model` turns these into the *model's*, with
longitudes in one run and first where the geometry needs that. A *map* counts east and north.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatialkrig._base.checks import listed
from spatialkrig._base.longitudes import check_latitudes, convention_of, near
from spatialkrig._base.types import Floats
from spatialkrig._data import crs as systems
from spatialkrig._data.labels import (
    PROJECTED,
    ROTATED,
    TRUE,
    Label,
    Labels,
    kind_of,
    pairs_of,
    with_named_unit,
)
from spatialkrig._data.units import is_degrees, length_name, metres, sign

MAP_UNITS = ("degrees_east", "degrees_north")


def default_names(dimension: int) -> tuple[str, ...]:
    """The names of unnamed coordinates."""
    if dimension <= 3:
        return ("x", "y", "z")[:dimension]
    return tuple(f"x{axis + 1}" for axis in range(dimension))


def carries_its_sign(unit: str | None, values: Any) -> bool:
    """People write −105 under °W, and mean 105° west."""
    return sign(unit) < 0 and bool(np.any(values < 0) and not np.any(values > 0))


@dataclass(frozen=True)
class Covariate:
    """A numeric covariate's unit, and its range among the observations."""

    name: str
    unit: str | None
    low: float
    high: float


@dataclass(frozen=True)
class Frame:
    """The coordinates, in the caller's order, and the covariates.

    Attributes
    ----------
    names, units
        One for each column of `x`; an unknown unit is None.
    map_axes
        The columns that run across and up a map (one column in 1-D).
    named
        False where the names are the default x, y, z.
    crs
        The coordinate reference system, if one is known.
    geographic, rotated
        The positions of longitude and latitude, if there are such, and whether their pole is not
        the Earth's.
    convention, centre
        The caller's longitudes lie within 180° of the first meridian, the model's of the second.
    swapped
        The model wants longitude first, and the caller's first two columns are the other way.
    """

    names: tuple[str, ...]
    units: tuple[str | None, ...]
    map_axes: tuple[int, ...]
    named: bool = False
    crs: str | None = None
    geographic: tuple[int, int] | None = None
    rotated: bool = False
    convention: float | None = None
    centre: float | None = None
    swapped: bool = False
    covariates: tuple[Covariate, ...] = ()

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
        """The caller's columns in the order that the model sees them, and the reverse."""
        return [1, 0, *range(2, self.dimension)] if self.swapped else list(range(self.dimension))

    @property
    def signs(self) -> Floats:
        """What turns the caller's coordinates into a map's: −1 for degrees west or south."""
        geographic = self.geographic or ()
        return np.array([sign(u) if a in geographic else 1.0 for a, u in enumerate(self.units)])

    def _near(self, x: Floats, meridian: float | None) -> Floats:
        if self.geographic is None or meridian is None:
            return x
        x = np.array(x)
        x[:, self.geographic[0]] = near(x[:, self.geographic[0]], meridian)
        return x

    def in_convention(self, x: Floats) -> Floats:
        """Locations with their longitudes as the caller wrote those of the observations."""
        return self._near(x, self.convention)

    def in_one_run(self, x: Floats) -> Floats:
        """Locations in the caller's order, with their longitudes as the model has them."""
        return self._near(x, self.centre)

    def to_model(self, x: Floats) -> Floats:
        """The caller's locations as the model sees them."""
        if self.geographic is not None and self.centre is not None:
            check_latitudes(x[:, self.geographic[1]])
        return self.in_one_run(x)[:, self.model_order] if self.swapped else self.in_one_run(x)

    def from_model(self, x: Floats) -> Floats:
        """The model's locations as the caller would write them."""
        return self.in_convention(x[:, self.model_order])

    def kind(self, axis: int) -> str | None:
        """The CF standard name of a coordinate that is known to span a map."""
        if self.dimension < 2 or axis not in self.map_axes:
            return None
        kinds = PROJECTED if self.geographic is None else ROTATED if self.rotated else TRUE
        kind = kinds[self.map_axes.index(axis)]
        by_name = self.named and kind_of(self.names[axis], Label(self.units[axis])) == kind
        return kind if self.geographic or self.crs or by_name else None

    def attributes(self, axis: int, *, on_map: bool = False) -> dict[str, str]:
        """The CF attributes of one coordinate, in the caller's terms or else a map's."""
        kind, unit = self.kind(axis), self.units[axis]
        if kind in ROTATED:
            return {"standard_name": kind, "long_name": f"rotated {kind[5:]}", "units": "degrees"}
        if kind in TRUE and sign(unit) < 0 and not on_map:
            return {"long_name": kind, "units": ("degrees_west", "degrees_south")[TRUE.index(kind)]}
        if kind in TRUE:
            return {"standard_name": kind, "long_name": kind, "units": MAP_UNITS[TRUE.index(kind)]}
        attributes = {"long_name": self.names[axis]}
        if kind is not None and (self.crs or metres(unit)):
            attributes["standard_name"] = kind
        if unit is not None:
            attributes["units"] = length_name(length) if (length := metres(unit)) else unit
        return attributes


def describe_frame(
    labels: Labels | Sequence[str],
    crs: str | None = None,
    *,
    named: bool = True,
    default: Frame | None = None,
) -> Frame:
    """Work out from names, labels and `crs` what some coordinates are.

    Where nothing tells, the first two span the map, or those that do so in `default`.
    """
    given = labels if isinstance(labels, Mapping) else dict.fromkeys(labels, Label())
    known = {name: with_named_unit(name, label) for name, label in given.items()}
    names, units = list(known), [label.unit for label in known.values()]
    if crs is not None and len(names) < 2:
        raise ValueError(f"crs={crs!r} needs two coordinates, but x has one")
    pairs = {kinds: pairs_of(known, kinds) for kinds in (TRUE, ROTATED, PROJECTED)}
    kinds = next((kinds for kinds, found in pairs.items() if len(found) == 1), None)
    axes = tuple(range(min(len(names), 2))) if default is None else default.map_axes
    axes = tuple(map(names.index, pairs[kinds][0])) if kinds else axes
    in_degrees = kinds in (TRUE, ROTATED) if crs is None else systems.is_geographic(crs)
    if crs is not None and not in_degrees:
        for axis in axes:
            if is_degrees(units[axis]):
                raise degrees_refused(crs, [names[axis]])
            units[axis] = units[axis] if metres(units[axis]) else systems.axis_unit(crs)
    geographic = (axes[0], axes[1]) if in_degrees else None
    rotated = in_degrees and (kinds == ROTATED or systems.is_rotated(crs))
    return Frame(tuple(map(str, names)), tuple(units), axes, named, crs, geographic, rotated)


def declared_frame(labels: Labels, crs: str | None, default: Frame | None = None) -> Frame:
    """That of some coordinates of an input, under the input's own `crs` if it is theirs.

    A projected or rotated grid may carry true longitudes and latitudes as well.
    """
    bare = describe_frame(labels, default=default)
    is_true = bare.geographic is not None and not bare.rotated
    if bare.dimension < 2 or (is_true and (systems.is_projected(crs) or systems.is_rotated(crs))):
        return bare
    return describe_frame(labels, crs, default=default)


def degrees_refused(crs: str, names: Sequence[Hashable]) -> ValueError:
    """The error for longitudes and latitudes under a projected system."""
    return ValueError(
        f"crs={systems.crs_name(crs)} is projected, but the coordinates {listed(names)} are in "
        "degrees. It says what they are, not what the map is in: leave it out, or give EPSG:4326"
    )


def surveyed(frame: Frame, x: Floats) -> tuple[Frame, tuple[str, ...]]:
    """`frame` with what only the observed locations tell, and what the caller is warned of."""
    if frame.crs is not None and frame.geographic is None and len(x):
        names, places = [frame.names[axis] for axis in frame.map_axes], x[:, frame.map_axes]
        called_so = tuple(kind_of(name, Label()) for name in names) == TRUE
        in_its_unit = frame.units[frame.map_axes[0]] == systems.axis_unit(frame.crs)
        if (called_so and (np.abs(places) <= [360, 90]).all()) or (
            in_its_unit and systems.are_degrees_of_its_area(frame.crs, places)
        ):
            raise degrees_refused(frame.crs, names)
    if frame.geographic is None or not len(x):
        return frame, ()
    units, notes = list(frame.units), []
    for axis, unit in zip(frame.geographic, MAP_UNITS, strict=True):
        if carries_its_sign(units[axis], x[:, axis]):
            notes.append(
                f"{frame.names[axis]!r} is labelled {units[axis]!r} and is negative as well, so "
                f"it was read as {unit}; label it so, or drop its signs"
            )
            units[axis] = unit
    convention = convention_of(x[:, frame.geographic[0]])
    return replace(frame, units=tuple(units), convention=convention), tuple(notes)
