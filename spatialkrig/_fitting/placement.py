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
from spatialkrig._lattice.cartesian import Cartesian, Cylinder, bounding_box, plain_geometry
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.sphere import Sphere
from spatialkrig._model.options import Options

# A scaled rectangle serves while a degree of longitude changes its length by no more than this
# factor across the data, and they span no more than this many degrees.
_MOST_STRETCH = 1.2
_WIDEST_RECTANGLE = 60.0
# Axes this unequal may be in different units, so both readings are tried.
_SUSPECT_ASPECT = 4.0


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
    if isinstance(geometry, Sphere) and geographic is None:
        if frame.crs is not None:
            raise ValueError(f"a Sphere needs longitude and latitude, not crs={frame.crs!r}")
        geographic = (0, 1)
    if geographic is None:
        return frame, geometry or plain
    chosen = options.automatic and geometry is None
    if not (chosen or isinstance(geometry, Sphere)) and np.abs(x[:, geographic[1]]).max() > 90:
        # The caller has chosen a plane, on which these are just numbers with misleading names.
        return replace(frame, geographic=None), geometry or plain
    check_latitudes(x[:, geographic[1]])
    centre = central_meridian(x[:, geographic[0]])
    if chosen and frame.dimension == 2 and _is_wide(x, geographic):
        geometry = Sphere()
    elif chosen and max(geographic) == 1 and np.diff(shortest_arc(x[:, geographic[0]]))[0] > 300:
        geometry = Cylinder()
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


def candidate_geometries(
    frame: Frame, x: Floats, geometry: Geometry, given: bool
) -> list[Geometry]:
    """The scalings of the axes that the automatic model tries, for locations as it sees them."""
    if not isinstance(geometry, Cartesian) or geometry.anisotropy is not None:
        return [geometry]
    sides, natural = np.ptp(x, axis=0), np.ones(geometry.dimension)
    tied = []
    if frame.geographic is not None and not given:
        tied = [frame.model_order.index(axis) for axis in frame.geographic]
        middle = (x[:, tied[1]].min() + x[:, tied[1]].max()) / 2
        natural[tied[0]] = 1 / np.cos(np.radians(min(abs(middle), 89.0)))
    elif frame.crs is not None or frame.geographic is not None:
        tied = list(frame.map_axes)
    lengths = sides / natural
    free = [axis for axis in range(geometry.dimension) if axis not in tied and sides[axis] > 0]
    reference = lengths[tied].max() if tied else lengths[0 if geometry.wraps else lengths.argmax()]
    if not free or reference == 0:
        scalings = [natural]
    else:
        equalised = natural.copy()
        equalised[free] = sides[free] / reference
        unequal = np.abs(np.log(equalised[free])).max() > np.log(_SUSPECT_ASPECT)
        # Degrees are never the unit of a third axis.
        scalings = [natural] * (frame.geographic is None) + [equalised] * bool(unequal)
        scalings = scalings or [equalised]
    return [
        geometry if (s == 1).all() else replace(geometry, anisotropy=np.diag(s)) for s in scalings
    ]


def placed_like(frame: Frame, other: Frame) -> Frame:
    """`frame`, seeing locations as the placed `other` does, so that they can share a lattice."""
    convention = other.convention if frame.convention is None else frame.convention
    return replace(other, covariates=frame.covariates, convention=convention)
