"""A prediction along one coordinate, with its band."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from spatialkrig._base.checks import listed
from spatialkrig._base.types import Floats
from spatialkrig._results.kinds import AnyFit, AnyView, any_view
from spatialkrig.plot import _canvas as canvas
from spatialkrig.plot._fields import layer_of, variable_of
from spatialkrig.plot._marks import flag_marks, marks_for


def _band(field: xr.Dataset, view: AnyView | None) -> tuple[Floats, Floats, str] | None:
    def values(variable: str) -> Floats:
        return layer_of(field[variable], view, 1).values

    if "lower" in field and "upper" in field:
        subject = " for an observation" if field.attrs.get("of") == "observation" else ""
        share = f"{100 * field.attrs['level']:g}% " if "level" in field.attrs else ""
        return values("lower"), values("upper"), f"{share}interval{subject}"
    if "se" not in field:
        return None
    middle, reach = values("prediction"), 2 * values("se")
    return middle - reach, middle + reach, "± 2 standard errors"


def curve(field: xr.Dataset, fit: AnyFit | None = None, *, ax: Axes | None = None) -> Axes:
    """A prediction along one coordinate, with its band of uncertainty.

    Parameters
    ----------
    field : xarray.Dataset
        From `Fit.predict_grid` or `Fit.predict`, or one row of a map. The band runs from `lower` to
        `upper` if it has them, and otherwise two standard errors either way. Under a transform the
        errors are skewed, so predict with ``level=``.
    fit : Fit, TimeFit or JointFit, optional
        A fit in one dimension, whose observations are drawn too.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Examples
    --------
    >>> depth = np.linspace(0, 6, 40)
    >>> fit = sk.fit(depth, np.sin(depth) + np.random.default_rng(0).normal(0, 0.2, 40))
    >>> ax = sk.plot.curve(fit.predict_grid(level=0.9), fit)
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['prediction', '90% interval', 'observations']
    """
    prediction, view = variable_of(field, "prediction"), None if fit is None else any_view(fit)
    if view is not None and view.frame.dimension > 1:
        raise ValueError(
            f"fit has the coordinates {listed(view.frame.names)}, so its observations "
            "do not lie along a curve; leave fit out, or use plot.surface"
        )
    layer, band = layer_of(prediction, view, 1), _band(field, view)
    for dim in () if view is None else view.replicate_dims:
        if dim not in field.coords:
            raise ValueError(
                f"field does not say which {dim!r} it shows; keep that coordinate, or leave fit out"
            )
    marks, ax = None if view is None else marks_for(view, prediction), canvas.axes_or_new(ax)
    ax.plot(*layer.positions, layer.values, color=canvas.BLUE, label="prediction", zorder=4)
    if band is not None:
        lower, upper, name = band
        ax.fill_between(
            layer.positions[0], lower, upper, color=canvas.BLUE, alpha=0.22, lw=0, label=name
        )
    if marks is not None and marks.values is not None:
        points = np.column_stack([marks.x, marks.values])
        canvas.dots(ax, points, 10, color=canvas.INK, alpha=0.6, label="observations")
        flag_marks(ax, marks, points)
    layer.plane.draw_axes(ax, layer.bounds)
    canvas.label(ax, up=layer.name, title=layer.held)
    canvas.legend(ax, loc="best")
    return ax
