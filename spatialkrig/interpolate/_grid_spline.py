"""Tensor-product spline interpolation on a rectilinear grid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import make_interp_spline

from spatialkrig._base.checks import check_choice, counted
from spatialkrig._base.longitudes import near, shortest_arc
from spatialkrig._base.types import Floats
from spatialkrig.interpolate._arguments import bounds_of, integers_per_axis, per_axis
from spatialkrig.interpolate._gridded import Gridded, mesh, read_gridded
from spatialkrig.interpolate._result import FittedFunction
from spatialkrig.interpolate._splines import Axis, Spline, half_a_step_beyond, spline_function


@dataclass(frozen=True, eq=False)
class GridSpline(Spline):
    """The result of `grid_spline`: an `Interpolant` that also has a `derivative`.

    Attributes
    ----------
    degree : tuple of int
        The degree along each axis; lower than asked for where an axis has too few points.

    Examples
    --------
    >>> from spatialkrig import interpolate
    >>> interpolate.grid_spline(([0, 1, 2, 3], [0, 1]), [[0, 1], [1, 2], [8, 9], [27, 28]])
    GridSpline(degree=(3, 1))
    """

    degree: tuple[int, ...]


def _unwrapped(grid: Gridded) -> Gridded:
    """The grid with its longitudes in one piece, and ready for those of any convention."""
    if grid.frame.geographic is None:
        return grid
    place = grid.frame.geographic[0]
    longitudes = grid.axes[place]
    steps = np.diff(longitudes)
    # An ordered axis with a leap of over half the globe is a region cut by the seam.
    whole = ((steps > 0).all() or (steps < 0).all()) and (np.abs(steps) <= 180).all()
    west, east = (longitudes.min(), longitudes.max()) if whole else shortest_arc(longitudes)
    if east - west > 360:
        return grid
    centre = float(west + east) / 2
    axes = (*grid.axes[:place], near(longitudes, centre), *grid.axes[place + 1 :])
    return replace(grid, axes=axes, frame=replace(grid.frame, centre=centre))


def _through(points: Floats, values: Floats, degree: int, ends: str) -> tuple[Axis, Floats]:
    """The spline through `values` along their first dimension, at ascending `points`."""
    if len(points) == 1:
        return Axis(bounds_of(points[:, None])[0], 0), values
    if ends == "natural" and degree == 3:
        spline = make_interp_spline(points, values, 3, bc_type="natural")
    else:
        spline = make_interp_spline(points, values, min(degree, len(points) - 1))
    return Axis(spline.t, int(spline.k)), spline.c


def grid_spline(
    axes: Any, values: Any = None, *, degree: Any = 3, ends: Any = "not-a-knot"
) -> GridSpline:
    """The tensor-product spline through values on a rectilinear grid.

    Parameters
    ----------
    axes : mapping of names to axes, sequence of axes, or DataArray
        Axes may be uneven and in any order or direction. A DataArray on its own brings both
        axes and values. With a DataArray as `values`, this may name the dimensions to use.
    values : array_like or DataArray
        One dimension for each axis, and optionally a last one for components.
    degree : int or sequence of int
        1 is bilinear and 3 bicubic. An axis with too few points gets the highest degree it can.
    ends : {"not-a-knot", "natural"} or a sequence of these
        Natural ends have no curvature, and exist for degrees 1 and 3. Not-a-knot ends keep the
        full order of accuracy up to the edge.

    Returns
    -------
    GridSpline

    Examples
    --------
    >>> import numpy as np
    >>> from spatialkrig import interpolate
    >>> x, y = np.arange(5.0), np.arange(4.0)
    >>> spline = interpolate.grid_spline({"x": x, "y": y}, np.outer(x**3, y))
    >>> spline([1.5, 2]).round(6)
    array([6.75])
    """
    if values is None:
        if not isinstance(axes, xr.DataArray):
            raise TypeError("values is missing; give axes and values, or one DataArray")
        axes, values = None, axes
    grid = _unwrapped(read_gridded(axes, values, ("axes", "values")))
    if missing := int(np.isnan(grid.values).sum()):
        raise ValueError(
            f"values has {counted(missing, 'missing value')}, but grid_spline needs a full grid; "
            "robust_spline and spatialkrig.fit_grid take a grid with gaps"
        )
    degrees = integers_per_axis("degree", degree, len(grid.axes), 1)
    conditions = per_axis("ends", ends, len(grid.axes))
    coefficients, pieces, reach = grid.values, [], []
    for place, name in enumerate(grid.frame.names):
        check_choice("ends", conditions[place], ["not-a-knot", "natural"])
        if conditions[place] == "natural" and degrees[place] not in (1, 3):
            raise ValueError(f"ends='natural' needs degree 1 or 3, not {degrees[place]}")
        points, first, counts = np.unique(grid.axes[place], return_index=True, return_counts=True)
        if counts.max() > 1:
            raise ValueError(
                f"axes has {points[counts.argmax()]:.8g} more than once along {name!r}; "
                "average or drop the repeats, or use robust_spline"
            )
        lines = np.moveaxis(coefficients, place, 0)[first]
        axis, lines = _through(points, lines, degrees[place], conditions[place])
        coefficients = np.moveaxis(lines, 0, place)
        pieces.append(axis)
        reach.append(half_a_step_beyond(points) if len(points) > 1 else axis.reach)
    corners = mesh([(axis.min(), axis.max()) for axis in grid.axes])
    function = spline_function(tuple(pieces), coefficients)
    surface = FittedFunction(function, grid.frame, grid.response, corners, np.array(reach))
    return GridSpline(surface, tuple(axis.degree for axis in pieces))
