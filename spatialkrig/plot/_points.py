"""Values at scattered places: the observations, and the stations on a map."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from spatialkrig._base.checks import listed
from spatialkrig._base.types import Floats
from spatialkrig._data.response import readable
from spatialkrig._results.fit import Fit, view_of
from spatialkrig._results.kinds import AnyView
from spatialkrig._results.view import FitView
from spatialkrig.plot import _canvas as canvas
from spatialkrig.plot._plane import Plane, map_plane

# Outlines around more dots than this would hide the colours.
_MANY = 800


def choose_replicate(view: FitView, replicate: Any) -> tuple[int, str]:
    """The column of the replicate with this label, by default the first, and a title for it."""
    labels = view.response.replicates
    if labels is None:
        if replicate is not None:
            raise ValueError(f"replicate={replicate!r} was given, but the fit has no replicates")
        return 0, ""
    if replicate is not None and replicate not in labels:
        raise ValueError(
            f"replicate={replicate!r} is not one of the fit's; choose from "
            f"{listed(map(readable, labels))}"
        )
    found = np.arange(len(labels))[0 if replicate is None else labels.get_loc(replicate)]
    if found.size != 1:
        raise ValueError(f"replicate={replicate!r} matches {found.size} columns; name just one")
    return found.item(), f"{labels.name} = {readable(labels[found.item()])}"


def ring_outliers(ax: Axes, view: FitView, points: Floats) -> None:
    """Circle the rows that a robust fit has set aside."""
    if (flagged := view.outliers).any():
        rings: dict[str, Any] = {"facecolors": "none", "edgecolors": canvas.RED, "linewidths": 1.3}
        canvas.dots(ax, points[flagged], 80, label="outliers", zorder=4, **rings)


def mark_censored(ax: Axes, view: FitView, points: Floats) -> None:
    """Put a triangle around each value that is only a limit, pointing to where it lies."""
    look: dict[str, Any] = {"facecolors": "none", "edgecolors": canvas.INK, "linewidths": 0.6}
    for side, marker, label in ((-1, "v", "at most"), (1, "^", "at least")):
        if (rows := np.ravel(view.rows.qualifiers.sides == side)).any():
            canvas.dots(ax, points[rows], 110, marker=marker, label=label, zorder=4, **look)


def draw_stations(ax: Axes, view: AnyView, plane: Plane, centre: float) -> None:
    """Mark where the observations are, on a map around the longitude `centre`."""
    points = plane.project(
        view.row_locations if isinstance(view, FitView) else view.locations, centre
    )
    # A dark dot in a light ring shows on every colour.
    look: dict[str, Any] = {"edgecolors": "white", "linewidths": 0.4}
    if len(points) > _MANY:
        look = {"alpha": max(0.08, min(0.5, 3000 / len(points)))}
    canvas.dots(
        ax,
        points,
        9 if len(points) > 100 else 16,
        color=canvas.INK,
        label="observations",
        zorder=3,
        **look,
    )
    if isinstance(view, FitView):
        ring_outliers(ax, view, points)


def draw_values(
    ax: Axes, view: FitView, x: Floats, values: Floats, name: str, **style: Any
) -> Floats:
    """Coloured dots at `x`, or in one dimension their heights. Returns where they were drawn."""
    plane = map_plane(view.frame)
    # On top of an earlier map, follow its convention for longitudes.
    points = plane.project(x, float(np.mean(ax.get_xlim())) if ax.has_data() else None)
    bounds = np.column_stack([points.min(axis=0), points.max(axis=0)])
    if len(plane.axes) == 1:
        points = np.column_stack([points, values])
        canvas.dots(ax, points, 12, **{"color": canvas.INK} | style)
        canvas.label(ax, up=name)
    else:
        look: dict[str, Any] = {"cmap": canvas.VALUE_COLOURS, "edgecolors": canvas.INK, "zorder": 3}
        look |= {"linewidths": 0.3 * (len(x) <= _MANY)}
        canvas.colour_bar(ax, canvas.dots(ax, points, 30, c=values, **look | style), name)
    plane.draw_axes(ax, bounds)
    return points


def observations(fit: Fit, *, replicate: Any = None, ax: Axes | None = None, **style: Any) -> Axes:
    """The observations: coloured dots on a map, or in one dimension against the coordinate.

    A count is shown over its exposure or trials, and a censored value at its limit, in a triangle.
    The outliers of a robust fit are circled, and may lie beyond the colour scale. Three dimensions
    are seen from above, and an average or integral is drawn at the centre of what it covers.

    Parameters
    ----------
    fit : Fit
        If it took its data in chunks, a sample of them is drawn.
    replicate : label, optional
        Which replicate to show; by default the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    **style
        For ``scatter``, such as `cmap`, `vmin`, `vmax` and `s`.

    Examples
    --------
    >>> sk.plot.observations(example_fit).get_xlabel()
    'longitude'
    """
    view = view_of(fit)
    column, title = choose_replicate(view, replicate)
    response, ax = view.response, canvas.axes_or_new(ax)
    name = canvas.with_unit(f"observed {response.name}", response.units)
    values, efforts = view.rates[:, column], view.rows.qualifiers.effort
    if np.any(efforts != 1):
        name += " per trial" if view.family.effort_name == "trials" else " per unit of exposure"
    if view.options.robust and view.frame.dimension > 1 and "norm" not in style:
        # One slipped decimal point would leave all the other dots the same colour.
        trusted = values[~view.outliers]
        style = {"vmin": trusted.min(), "vmax": trusted.max()} | style
    points = draw_values(ax, view, view.row_locations, values, name, **style)
    ring_outliers(ax, view, points)
    mark_censored(ax, view, points)
    if np.any(view.rows.qualifiers.sides):
        canvas.legend(ax, loc="best")
    canvas.label(ax, title=title)
    return ax
