"""From what the coordinates mean to the geometry that gives true distances."""

from dataclasses import replace

import numpy as np

from spatialkrig._base.longitudes import (
    central_meridian,
    check_latitudes,
    convention_of,
    shortest_arc,
)
from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame
from spatialkrig._inference.search.directions import Axes
from spatialkrig._lattice.cartesian import Cartesian, bounding_box, plain_geometry
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.shell import Shell
from spatialkrig._lattice.sphere import Sphere
from spatialkrig._model.options import Options

# A scaled rectangle serves while a degree of longitude changes its length by no more than this
# factor across the data, and they span no more than this many degrees.
_MOST_STRETCH = 1.2
_WIDEST_RECTANGLE = 60.0


def _is_wide(x: Floats, geographic: tuple[int, int]) -> bool:
    west, east = shortest_arc(x[:, geographic[0]])
    latitudes = x[:, geographic[1]]
    nearest = np.clip(0, latitudes.min(), latitudes.max())
    longest, shortest = np.cos(np.radians([nearest, np.abs(latitudes).max()]))
    return bool(east - west > _WIDEST_RECTANGLE or longest > _MOST_STRETCH * shortest)


def place(frame: Frame, x: Floats, options: Options) -> tuple[Frame, Geometry]:
    """The geometry for the locations `x`, perhaps unsettled, and how it sees the coordinates."""
    geometry, geographic = options.geometry, frame.geographic
    plain = plain_geometry(frame.dimension)()
    if geometry is not None:
        geometry.check_dimension(frame.dimension)
    if isinstance(geometry, Sphere | Shell) and geographic is None:
        if frame.crs is not None:
            raise ValueError(
                f"a {type(geometry).__name__} needs longitude and latitude, not crs={frame.crs!r}"
            )
        geographic = (0, 1)
    if geographic is None:
        return frame, geometry or plain
    chosen = options.automatic and geometry is None
    if (
        not (chosen or isinstance(geometry, Sphere | Shell))
        and np.abs(x[:, geographic[1]]).max() > 90
    ):
        # The caller has chosen a plane, on which these are just numbers with misleading names.
        return replace(frame, geographic=None), geometry or plain
    check_latitudes(x[:, geographic[1]])
    centre = central_meridian(x[:, geographic[0]])
    if chosen and frame.dimension == 2 and _is_wide(x, geographic):
        geometry = Sphere()
    elif chosen and max(geographic) == 1 and _is_wide(x, geographic):
        geometry = Shell()
    geometry = geometry or plain
    wraps = geometry.wraps
    swapped = geographic == (1, 0) and wraps
    frame = replace(
        frame, geographic=geographic, map_axes=geographic, centre=centre, swapped=swapped
    )
    if frame.convention is None:
        frame = replace(frame, convention=convention_of(x[:, geographic[0]]))
    if isinstance(geometry, Cartesian) and geometry.domain is not None and not wraps:
        frame = replace(frame, centre=float(np.mean(geometry.domain[geographic[0]])))
    around = wraps and frame.model_order[0] == geographic[0]
    if around and isinstance(geometry, Cartesian) and geometry.domain is None:
        others = bounding_box(frame.to_model(x))[1:]
        geometry = replace(geometry, domain=[(-180, 180), *others])
    return frame, geometry


def natural_axes(frame: Frame, x: Floats, geometry: Geometry, given: bool) -> tuple[Geometry, Axes]:
    """The automatic model's start for locations as it sees them, and the axes that it may scale."""
    if isinstance(geometry, Shell):
        return geometry, Axes(depth=3 if geometry.stretch is None else None)
    if (
        not isinstance(geometry, Cartesian)
        or geometry.anisotropy is not None
        or frame.dimension < 2
    ):
        return geometry, Axes()
    plane = tuple(sorted(frame.model_order.index(axis) for axis in frame.map_axes))
    depth = next((axis for axis in range(frame.dimension) if axis not in plane), None)
    plane = plane * (len(plane) == 2)
    if frame.geographic is not None and not given:
        east, north = (frame.model_order.index(axis) for axis in frame.geographic)
        middle, scales = (x[:, north].min() + x[:, north].max()) / 2, np.ones(frame.dimension)
        scales[east] = 1 / np.cos(np.radians(min(abs(middle), 89.0)))
        geometry = replace(geometry, anisotropy=np.diag(scales))
    return geometry, Axes(plane, depth, frame.crs is not None or frame.geographic is not None)


def placed_like(frame: Frame, other: Frame) -> Frame:
    """`frame`, seeing locations as the placed `other` does, so that they can share a lattice."""
    convention = other.convention if frame.convention is None else frame.convention
    return replace(other, covariates=frame.covariates, convention=convention)
