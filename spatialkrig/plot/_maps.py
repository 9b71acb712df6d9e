"""Maps of a prediction and of its standard error."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from spatialkrig._base.checks import check_flag
from spatialkrig._base.types import Floats
from spatialkrig._data.places.counting import cell_edges
from spatialkrig._results.kinds import AnyFit, AnyView, any_view
from spatialkrig.plot import _canvas as canvas
from spatialkrig.plot._fields import Layer, layer_of, variable_of
from spatialkrig.plot._marks import Marks, draw_marks, marks_for
from spatialkrig.plot._plane import PLANES, Plane
from spatialkrig.plot._projections import frame_map, is_projecting

_COLOURS = {"se": canvas.ERROR_COLOURS, "se_obs": canvas.ERROR_COLOURS, "p_exceed": "cividis"}
# On a logarithmic latent scale, values that span more than this factor get logarithmic colours.
_WIDE_RATIO = 30


def draw_map(ax: Axes, layer: Layer, marks: Marks | None, contours: bool, **style: Any) -> QuadMesh:
    """Colour the cells, and add contours at the colour bar's ticks, and the observations."""
    across, up = map(cell_edges, layer.positions)
    if layer.plane.axes[1:] == (layer.plane.frame.geographic or ())[1:]:
        up = np.clip(up, -90, 90)
    values, where = np.ma.masked_invalid(layer.values), layer.plane.placement(ax, style)
    if is_projecting(ax):
        corners = np.meshgrid(across, up) if across.ndim == 1 else (across, up)
        rows, columns = (np.linspace(0, size - 1, 100).astype(int) for size in corners[0].shape)
        frame_map(
            ax, np.column_stack([c[np.ix_(rows, columns)].ravel() for c in corners]), where, 0
        )
    mesh = ax.pcolormesh(across, up, values, **dict[str, Any](rasterized=True) | where | style)
    ticks = np.asarray(canvas.colour_bar(ax, mesh, layer.name).get_ticks())
    heights = ticks[(ticks > values.min()) & (ticks < values.max())]
    if contours and len(heights):
        look: dict[str, Any] = {"colors": "white", "linewidths": 0.45, "linestyles": "solid"}
        ax.contour(*layer.positions, values, heights, alpha=0.55, **look, **where)
    if layer.outside is not None and layer.outside.any():
        hatching: dict[str, Any] = {"colors": "none", "hatches": ["//////"]}
        ax.contourf(*layer.positions, layer.outside, [0.5, 1.5], **hatching, **where).set_gid(
            "outside"
        )
    if marks is not None:
        points = layer.plane.project(marks.x, float(layer.bounds[0].mean()))
        # On a slice through three dimensions, most observations lie above or below it.
        is_flat = layer.plane.frame.dimension == 2
        draw_marks(ax, marks if is_flat else replace(marks, values=None), points, mesh, **where)
    if not where:
        ax.set(xlim=(across.min(), across.max()), ylim=(up.min(), up.max()))
    layer.plane.draw_axes(ax, layer.bounds)
    canvas.label(ax, title=layer.held)
    PLANES[ax] = layer.plane
    return mesh


def surface(
    field: xr.Dataset,
    fit: AnyFit | None = None,
    *,
    variable: str = "prediction",
    contours: bool = True,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """A map of a prediction, with contours at the ticks of its colour bar.

    Parameters
    ----------
    field : xarray.Dataset
        From `Fit.predict_grid`, with its axes in any order and direction. Of three dimensions or
        several replicates, choose a slice with ``field.sel``. Masked cells stay blank, and those
        that are `extrapolated` are hatched.
    fit : Fit, TimeFit or JointFit, optional
        Its observations are marked: on a map of the prediction, in the same colours. The outliers
        of a robust fit are circled.
    variable : str
        What to draw, such as ``"upper"`` or ``"p_exceed"``.
    contours : bool
        Whether to draw the contours.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure. On cartopy's axes the map is projected, from
        degrees or from its own reference system.
    **style
        For ``pcolormesh``, such as `cmap`, `vmin`, `vmax` and `norm`.

    Examples
    --------
    >>> field = example_fit.predict_grid(sk.datasets.colorado_elevation())
    >>> round(sk.plot.surface(field, example_fit).get_aspect(), 2)
    1.29
    """
    view = None if fit is None else any_view(fit)
    layer = layer_of(array := variable_of(field, variable), view, 2)
    if not np.isfinite(layer.values).any():
        raise ValueError(
            f"field has no value of {variable!r} to draw; check its mask and covariates"
        )
    defaults: dict[str, Any] = {"cmap": _COLOURS.get(variable, canvas.VALUE_COLOURS)}
    if variable == "p_exceed" and "norm" not in style:
        defaults |= {"vmin": 0, "vmax": 1}
    contours, ax = check_flag("contours", contours), canvas.axes_or_new(ax)
    marks = None if view is None else marks_for(view, array)
    draw_map(ax, layer, marks, contours, **defaults | style).set_gid(variable)
    return ax


def standard_error(
    field: xr.Dataset, fit: AnyFit | None = None, *, ax: Axes | None = None, **style: Any
) -> Axes:
    """A map of the standard error of a prediction: the darker, the less certain.

    Parameters
    ----------
    field, fit, ax, **style
        As in `surface`.

    Examples
    --------
    >>> field = example_fit.predict_grid(sk.datasets.colorado_elevation())
    >>> sk.plot.standard_error(field, example_fit).figure.savefig("standard_error.png")
    """
    return surface(field, fit, variable="se", ax=ax, **{"contours": False} | style)


def shape_of(plane: Plane, bounds: Floats) -> float:
    """The height of a map of `bounds` over its width."""
    sides, aspect = np.ptp(bounds, axis=1), plane.aspect(bounds)
    return 0.7 if aspect is None or not sides.all() else float(aspect * sides[1] / sides[0])


def wants_logarithms(view: AnyView, values: Any) -> bool:
    """Whether values of this fit are better shown in logarithmic colours."""
    known = np.ma.masked_invalid(values)
    is_logged = view.family.scale.startswith("log(")
    return bool(is_logged and known.count() and known.max() > _WIDE_RATIO * known.min() > 0)
