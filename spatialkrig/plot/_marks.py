"""The observations that go with a map or a curve, and how they are marked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from spatialkrig._base.checks import listed
from spatialkrig._base.types import Flags, Floats
from spatialkrig._data.response import readable
from spatialkrig._results.kinds import AnyView
from spatialkrig.plot import _canvas as canvas

# Outlines around more dots than this would hide the colours.
MANY = 800


@dataclass(frozen=True, eq=False)
class Marks:
    """Places in the caller's terms; with their `values`, if those compare with what is drawn."""

    x: Floats
    values: Floats | None
    outliers: Flags
    sides: Floats


def choose_replicate(view: AnyView, replicate: Any) -> tuple[int, str]:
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
    matches = np.arange(len(labels))[0 if replicate is None else labels.get_loc(replicate)]
    if matches.size != 1:
        raise ValueError(f"replicate={replicate!r} matches {matches.size} columns; name just one")
    return matches.item(), f"{labels.name} = {readable(labels[matches.item()])}"


def marks_of(view: AnyView, column: int | None, rows: Any = slice(None)) -> Marks:
    """Some of the rows, with the values of a replicate or with none."""
    values = None if column is None else view.rates[rows, column]
    sides = np.ravel(view.rows.qualifiers.sides) + np.zeros(view.rows.count)
    return Marks(view.row_locations[rows], values, view.outliers[rows], sides[rows])


def marks_for(view: AnyView, array: xr.DataArray) -> Marks:
    """The observations of the same variable, replicate and time as one slice of a result."""
    view = view.of(view.variable_in(array) or view.selection.get("variable"))
    effort = view.family.effort_name
    is_value = array.name == "prediction" and not (effort and effort in array.coords)
    column = 0 if is_value else None
    for dim in view.response.dims if is_value else ():
        labels: Any = array[dim].values.ravel() if dim in array.coords else []
        column = choose_replicate(view, labels[0])[0] if len(labels) == 1 else None
    if (times := view.row_times) is None:
        return marks_of(view, column)
    is_step = (
        "time" in array.coords and array["time"].size == 1 and "cell_methods" not in array.attrs
    )
    if is_step and (rows := times.labels.values == array["time"].values.ravel()[0]).any():
        return marks_of(view, column, rows)
    return marks_of(view, None, view.first_rows)


def flag_marks(ax: Axes, marks: Marks, points: Floats, **where: Any) -> None:
    """Circle the outliers, and point a triangle to where each value lies that is only a limit."""
    hollow: dict[str, Any] = {"facecolors": "none", "zorder": 4, **where}
    if marks.outliers.any():
        look = hollow | {"edgecolors": canvas.RED, "linewidths": 1.3}
        canvas.dots(ax, points[marks.outliers], 80, label="outliers", **look)
    for side, marker, label in ((-1, "v", "at most"), (1, "^", "at least")):
        if marks.values is not None and (rows := marks.sides == side).any():
            look = hollow | {"edgecolors": canvas.INK, "linewidths": 0.6, "marker": marker}
            canvas.dots(ax, points[rows], 110, label=label, **look)


def draw_marks(ax: Axes, marks: Marks, points: Floats, mesh: Any, **where: Any) -> None:
    """On a map, in the colours of its `mesh` if they have values and there is room."""
    # A dark dot in a light ring shows on every colour.
    look: dict[str, Any] = {"color": canvas.INK, "edgecolors": "white", "linewidths": 0.4}
    size = 9 if len(points) > 100 else 16
    if len(points) > MANY:
        look = {"color": canvas.INK, "alpha": max(0.08, min(0.5, 1500 / len(points)))}
    elif marks.values is not None:
        look = {"c": within_scale(marks.values, mesh.norm), "cmap": mesh.cmap, "norm": mesh.norm}
        look, size = look | {"edgecolors": "white", "linewidths": 0.5}, 2 * size
    canvas.dots(ax, points, size, label="observations", zorder=3, **look, **where)
    flag_marks(ax, marks, points, **where)


def within_scale(values: Floats, norm: Any) -> Floats:
    """A logarithmic scale has no colour for a zero, which gets the lowest."""
    return np.where(np.ma.getmaskarray(norm(values)), norm.vmin, values)
