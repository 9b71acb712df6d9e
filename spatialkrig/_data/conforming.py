"""The one way in: any input is brought into a frame's terms, or refused."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from spatialkrig._base.checks import listed
from spatialkrig._base.warnings import warn
from spatialkrig._data import crs as systems
from spatialkrig._data.frame import MAP_UNITS, Frame, carries_its_sign, declared_frame
from spatialkrig._data.labels import (
    PROJECTED,
    ROTATED,
    TRUE,
    Label,
    Labels,
    declared_kind,
    find_name,
    pairs_of,
)
from spatialkrig._data.reprojection import carried, differ, system_of
from spatialkrig._data.units import conversion, is_degrees, sign


def _converted(what: str, values: Any, given: str | None, wanted: str | None) -> Any:
    factor = conversion(given, wanted)
    if factor is None:
        warn(
            f"{what} is in {given!r}, but the fit has it in {wanted!r}. Its numbers were used as "
            "they are; if the units differ, convert it first"
        )
    return values if factor in (None, 1) else values * np.float64(factor)


def _names_in_kind(frame: Frame, labels: Labels, crs: str | None) -> list[Hashable | None]:
    found = [find_name(name, labels) for name in frame.names]
    kinds = tuple(filter(None, map(frame.kind, frame.map_axes)))
    if len(kinds) < 2:
        return found
    if frame.geographic is not None and systems.is_geographic(crs):
        # Rasters call their axes x and y, and say elsewhere that these are degrees.
        system = ROTATED if systems.is_rotated(crs) else TRUE
        for pair in [] if pairs_of(labels, system) else pairs_of(labels, PROJECTED)[:1]:
            labels = {**labels, **{n: Label(None, k) for n, k in zip(pair, system, strict=True)}}
    others = ROTATED if kinds == TRUE else TRUE if kinds == ROTATED else ()
    pairs = pairs_of(labels, (kinds[0], kinds[1]))
    for side, axis in enumerate(frame.map_axes):
        if found[axis] is None or labels[found[axis]].standard_name in others:
            found[axis] = pairs[0][side] if len(pairs) == 1 else None
    return found


def names_in(frame: Frame, labels: Labels, crs: str | None = None) -> list[Hashable | None]:
    """For each coordinate, what an input in the system `crs` calls it, if it has it.

    Failing the frame's own kind of coordinates across and up, any whose system is known will do.
    """
    found = _names_in_kind(frame, labels, crs)
    if system_of(frame) is None or None not in [found[axis] for axis in frame.map_axes]:
        return found
    for kinds in (PROJECTED, ROTATED, TRUE):
        pairs = pairs_of(labels, kinds)
        if len(pairs) == 1 and differ(declared_frame({n: labels[n] for n in pairs[0]}, crs), frame):
            found[frame.map_axes[0]], found[frame.map_axes[1]] = pairs[0]
            break
    return found


def _lacking(frame: Frame, source: str, labels: Labels, name: str) -> ValueError:
    hint = ""
    if pairs_of(labels, ROTATED) and not frame.rotated:
        hint = ", around a rotated pole that it does not declare"
    elif system_of(frame) is not None and pairs_of(labels, PROJECTED):
        hint = ". To be reprojected, it must declare its reference system"
    elif frame.dimension > 1 and pairs_of(labels, TRUE):
        hint = ". For it to be reprojected, give the fit its crs= (--crs)"
    return ValueError(
        f"{source} lacks the coordinate {name!r}: the fit uses {listed(frame.names)}, and "
        f"{source} has {listed(labels)}{hint}"
    )


def frame_in(
    frame: Frame, source: str, labels: Labels, crs: str | None
) -> tuple[list[Hashable], Frame]:
    """What an input calls the frame's coordinates, and what it says that they are."""
    names = names_in(frame, labels, crs)
    if None in names:
        raise _lacking(frame, source, labels, frame.names[names.index(None)])
    own = declared_frame({name: labels[name] for name in names}, crs, frame)
    by_name = names == [find_name(name, labels) for name in frame.names]
    said = [labels[names[axis]] for axis in frame.map_axes]
    if by_name and own.crs is None and own.geographic and not any(map(declared_kind, said)):
        # The fit knows whether its own lon and lat are rotated, or even metres.
        own = replace(own, geographic=frame.geographic, rotated=frame.rotated)
    return list(names), own


def conform(
    frame: Frame, source: str, labels: Labels, crs: str | None, values: Callable[[Hashable], Any]
) -> dict[Hashable, Any]:
    """The coordinates of any input in the caller's terms, in order, under the input's names.

    `source` is what messages call the input, and `values` gives one of its variables as
    floats. What cannot be converted is refused, or warned of.
    """
    names, own = frame_in(frame, source, labels, crs)
    columns = {name: values(name) for name in names}
    moved = frame.map_axes if differ(own, frame) else ()
    if moved:
        pair = carried(own, frame, *(columns[names[axis]] for axis in own.map_axes))
        columns |= {names[axis]: column for axis, column in zip(moved, pair, strict=True)}
    for axis, name in enumerate(names):
        if axis in moved:
            continue
        column, given, wanted = columns[name], own.units[axis], frame.units[axis]
        if axis in (frame.geographic or ()) and not frame.rotated:
            side = frame.map_axes.index(axis)
            wanted = wanted if sign(wanted) < 0 else MAP_UNITS[side]
            # A reference system counts east and north.
            given = given or (own.crs and MAP_UNITS[side])
            if sign(wanted) > 0 and carries_its_sign(given, column):
                given = wanted
        if axis in frame.map_axes and systems.is_projected(frame.crs) and is_degrees(given):
            raise ValueError(
                f"{source} has {name!r} in degrees, but the fit is in "
                f"{systems.crs_name(str(frame.crs))}; to be reprojected, it must declare its "
                "reference system"
            )
        columns[name] = _converted(f"the coordinate {name!r} of {source}", column, given, wanted)
    return columns


def conform_covariate(frame: Frame, name: str, values: Any, unit: str | None) -> Any:
    """The values of a covariate in the unit that the observations had it in."""
    wanted = next((known.unit for known in frame.covariates if known.name == name), None)
    return _converted(f"the covariate {name!r}", values, unit, wanted)
