"""Maps of a prediction and of its standard error."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from spatialkrig._base.checks import check_flag
from spatialkrig._base.types import Floats
from spatialkrig._data.places.counting import cell_edges
from spatialkrig._results.fit import Fit, view_of
from spatialkrig._results.kinds import AnyFit, AnyView, any_view
from spatialkrig.plot import _canvas as canvas
from spatialkrig.plot._fields import Layer, layer_of, variable_of
from spatialkrig.plot._plane import Plane
from spatialkrig.plot._points import draw_stations

_COLOURS = {"se": canvas.ERROR_COLOURS, "se_obs": canvas.ERROR_COLOURS, "p_exceed": "cividis"}
# On a logarithmic latent scale, values that span more than this factor get logarithmic colours.
_WIDE_RATIO = 30


def draw_map(ax: Axes, layer: Layer, view: AnyView | None, contours: bool, **style: Any) -> None:
    """Colour the cells, and add contours at the colour bar's ticks and the model's stations."""
    across, up = map(cell_edges, layer.positions)
    if layer.plane.axes[1:] == (layer.plane.frame.geographic or ())[1:]:
        up = np.clip(up, -90, 90)
    values = np.ma.masked_invalid(layer.values)
    mesh = ax.pcolormesh(across, up, values, **dict[str, Any](rasterized=True) | style)
    ticks = np.asarray(canvas.colour_bar(ax, mesh, layer.name).get_ticks())
    heights = ticks[(ticks > values.min()) & (ticks < values.max())]
    if contours and len(heights):
        look: dict[str, Any] = {"colors": "white", "linewidths": 0.45, "linestyles": "solid"}
        ax.contour(*layer.positions, values, heights, alpha=0.55, **look)
    if view is not None:
        draw_stations(ax, view, layer.plane, float(layer.bounds[0].mean()))
    ax.set(xlim=(across.min(), across.max()), ylim=(up.min(), up.max()))
    layer.plane.draw_axes(ax, layer.bounds)
    canvas.label(ax, title=layer.held)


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
        several replicates, choose a slice with ``field.sel``. Masked cells stay blank.
    fit : Fit, TimeFit or JointFit, optional
        Its observations are marked, and the outliers of a robust fit circled.
    variable : str
        What to draw, such as ``"upper"`` or ``"p_exceed"``.
    contours : bool
        Whether to draw the contours.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    **style
        For ``pcolormesh``, such as `cmap`, `vmin`, `vmax` and `norm`.

    Examples
    --------
    >>> field = example_fit.predict_grid(sk.datasets.colorado_elevation())
    >>> round(sk.plot.surface(field, example_fit).get_aspect(), 2)
    1.29
    """
    view = None if fit is None else any_view(fit)
    layer = layer_of(variable_of(field, variable), view, 2)
    if not np.isfinite(layer.values).any():
        raise ValueError(
            f"field has no value of {variable!r} to draw; check its mask and covariates"
        )
    defaults: dict[str, Any] = {"cmap": _COLOURS.get(variable, canvas.VALUE_COLOURS)}
    if variable == "p_exceed" and "norm" not in style:
        defaults |= {"vmin": 0, "vmax": 1}
    contours, ax = check_flag("contours", contours), canvas.axes_or_new(ax)
    draw_map(ax, layer, view, contours, **defaults | style)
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


def side_by_side(plane: Plane, bounds: Floats, count: int) -> tuple[Figure, list[Axes]]:
    """A figure of a page's width for `count` maps of `bounds`; wide ones go one above another."""
    sides, aspect = np.ptp(bounds, axis=1), plane.aspect(bounds)
    shape = 0.75 if aspect is None or not sides.all() else aspect * sides[1] / sides[0]
    rows, columns = (count, 1) if shape < 0.5 else (1, count)
    height = np.clip(shape * (7.2 if columns == 1 else 3.7), 1.8, 4.6 if rows == 1 else 3.2) + 0.7
    figure = Figure((10, rows * height), layout=ConstrainedLayoutEngine(wspace=0.05))
    # The maps share their coordinates, but curves do not share their values.
    shared: dict[str, Any] = {"sharex": True, "sharey": len(plane.axes) > 1}
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).flat)


def map_figure(field: xr.Dataset, fit: Fit) -> Figure:
    """The prediction beside its standard error, if it has one, on a figure unknown to pyplot."""
    view = view_of(fit)
    layer = layer_of(variable_of(field, "prediction"), view, 2)
    figure, panels = side_by_side(layer.plane, layer.bounds, 1 + ("se" in field))
    values = np.ma.masked_invalid(layer.values)
    wide = view.family.scale.startswith("log(") and values.max() > _WIDE_RATIO * values.min() > 0
    titled = {"Prediction": surface, "Standard error": standard_error}
    for ax, (title, draw) in zip(panels, titled.items(), strict=False):
        draw(field, fit, ax=ax, norm="log" if wide else None)
        canvas.label(ax, title=", ".join(filter(None, [title, layer.held])))
        ax.label_outer()
    return figure
