"""Values at scattered places, such as the observations."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame
from spatialkrig._data.reprojection import differ
from spatialkrig._results.kinds import AnyFit, AnyView, one_view
from spatialkrig.plot import _canvas as canvas
from spatialkrig.plot._marks import MANY, choose_replicate, flag_marks, marks_of, within_scale
from spatialkrig.plot._plane import PLANES, map_plane
from spatialkrig.plot._projections import frame_map, is_projecting

_COLOUR_KEYWORDS = {"cmap", "norm", "vmin", "vmax"}


def _map_of_values(ax: Axes) -> QuadMesh | None:
    """A prediction that `surface` has drawn there."""
    meshes = (drawn for drawn in reversed(ax.collections) if isinstance(drawn, QuadMesh))
    return next((mesh for mesh in meshes if mesh.get_gid() == "prediction"), None)


def draw_values(
    ax: Axes, frame: Frame, x: Floats, values: Floats, name: str, **style: Any
) -> tuple[Floats, dict[str, Any]]:
    """Coloured dots at `x`, or in one dimension their heights; and where and how they were put."""
    plane = map_plane(frame)
    if (earlier := PLANES.get(ax)) and differ(earlier.frame, frame) and frame.dimension == 2:
        plane = replace(earlier, observed=frame)
    # On top of an earlier map, follow its convention for longitudes.
    is_on_map = ax.has_data() and not is_projecting(ax)
    points = plane.project(x, float(np.mean(ax.get_xlim())) if is_on_map else None)
    bounds = np.column_stack([points.min(axis=0), points.max(axis=0)])
    where = plane.placement(ax, style)
    if len(plane.axes) == 1:
        points = np.column_stack([points, values])
        canvas.dots(ax, points, 12, **{"color": canvas.INK} | style)
        canvas.label(ax, up=name)
    else:
        if is_projecting(ax):
            frame_map(ax, points, where, 0.04)
        look: dict[str, Any] = {"cmap": canvas.VALUE_COLOURS, "edgecolors": canvas.INK, "zorder": 3}
        look |= {"linewidths": 0.3 * (len(x) <= MANY)} | where
        if (mesh := _map_of_values(ax)) is not None and not _COLOUR_KEYWORDS & set(style):
            look |= {"cmap": mesh.cmap, "norm": mesh.norm}
            canvas.dots(ax, points, 30, c=within_scale(values, mesh.norm), **look | style)
        else:
            canvas.colour_bar(ax, canvas.dots(ax, points, 30, c=values, **look | style), name)
    plane.draw_axes(ax, bounds)
    return points, where


def draw_observations(ax: Axes, view: AnyView, replicate: Any, unit: object, **style: Any) -> None:
    """Draw the observed values of one variable as dots; with time, each station's mean."""
    column, title = choose_replicate(view, replicate)
    marks, name = marks_of(view, column), f"observed {view.response.name}"
    assert marks.values is not None
    if view.row_times is not None:
        stations = np.unique(view.row_stations, return_inverse=True)[1]
        means = np.bincount(stations, marks.values) / np.bincount(stations)
        marks = replace(marks_of(view, None, view.first_rows), values=means, sides=0 * means)
        name = f"mean {name}"
    name, values = canvas.with_unit(name, unit), np.asarray(marks.values)
    if np.any(view.rows.qualifiers.effort != 1):
        name += " per trial" if view.family.effort_name == "trials" else " per unit of exposure"
    has_own_scale = view.frame.dimension > 1 and "norm" not in style and not _map_of_values(ax)
    if marks.outliers.any() and has_own_scale:
        # One slipped decimal point would leave all the other dots the same colour.
        trusted = values[~marks.outliers]
        style = {"vmin": trusted.min(), "vmax": trusted.max()} | style
    points, where = draw_values(ax, view.frame, marks.x, values, name, **style)
    flag_marks(ax, marks, points, **where)
    if marks.sides.any():
        canvas.legend(ax, loc="best")
    canvas.label(ax, title=title)


def observations(
    fit: AnyFit,
    *,
    replicate: Any = None,
    ax: Axes | None = None,
    variable: str | None = None,
    **style: Any,
) -> Axes:
    """The observations: coloured dots on a map, or in one dimension against the coordinate.

    On the axes of a `surface`, they take its colours and its colour bar. A count is shown over its
    exposure or trials, and a censored value at its limit, in a triangle. The outliers of a robust
    fit are circled, and may lie beyond the colour scale. Three dimensions are seen from above, and
    an average or integral is drawn at the centre of what it covers.

    Parameters
    ----------
    fit : Fit, TimeFit or JointFit
        With time, each place shows its mean. If it took its data in chunks, a sample is drawn.
    replicate : label, optional
        Which replicate to show; by default the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw, which may be cartopy's axes; by default on a new figure.
    variable : str, optional
        Which of a `JointFit`'s variables to show; by default the first.
    **style
        For ``scatter``, such as `cmap`, `vmin`, `vmax` and `s`.

    Examples
    --------
    >>> sk.plot.observations(example_fit).get_xlabel()
    'longitude'
    """
    view = one_view(fit, variable)
    choose_replicate(view, replicate)
    draw_observations(ax := canvas.axes_or_new(ax), view, replicate, view.response.units, **style)
    return ax
