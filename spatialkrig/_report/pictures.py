"""The report's figures, as images inside the page."""

import base64
import io
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from spatialkrig import plot
from spatialkrig._data.conforming import frame_in
from spatialkrig._data.crs import declared_crs
from spatialkrig._data.labels import labels_of
from spatialkrig._data.observed.data import Measurements
from spatialkrig._lattice.cartesian import bounding_box
from spatialkrig._report.parts import Picture, in_words
from spatialkrig._results.fit import Fit, view_of
from spatialkrig._results.view import FitView
from spatialkrig.plot import _canvas as canvas
from spatialkrig.plot._fields import variable_of
from spatialkrig.plot._maps import map_figure, side_by_side
from spatialkrig.plot._plane import grid_over_data, map_plane
from spatialkrig.plot._points import choose_replicate, draw_values

# Text stays text, so that the reader's browser finds a font for any script.
STYLE: list[Any] = [
    "default",
    {"svg.fonttype": "none", "svg.hashsalt": "spatialkrig", "font.size": 10.5},
]
# A printed page shows no more cells than this along an axis, nor more dots than the other.
_MOST_CELLS, _MOST_DOTS = 1200, 20_000

_ERROR_WORDS = (
    "The standard error says how far the true value may be from the prediction: within two "
    "standard errors, about 19 times in 20. A single new measurement would add its own noise."
)


def _picture(figure: Figure, title: str, caption: str) -> Picture:
    for ax in figure.axes:
        # The contours of a rough map would take megabytes as lines.
        for drawn in ax.collections:
            drawn.set_rasterized(True)
    file = io.BytesIO()
    metadata = dict.fromkeys(["Date", "Creator", "Format", "Type"])
    figure.savefig(file, format="svg", dpi=170, bbox_inches="tight", metadata=metadata)
    encoded = base64.b64encode(file.getvalue()).decode()
    return Picture(f"data:image/svg+xml;base64,{encoded}", title, caption)


def _panels(*draws: Callable[..., Axes], height: float = 3.9) -> Figure:
    figure = Figure((10, height), layout=ConstrainedLayoutEngine(wspace=0.08))
    for ax, draw in zip(figure.subplots(1, len(draws), squeeze=False).flat, draws, strict=True):
        draw(ax=ax)
    return figure


def _one_slice(view: FitView, field: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The first replicate, the middle of a third axis, and no more cells than can be seen."""
    frame, prediction = view.frame, variable_of(field, "prediction")
    names = frame_in(frame, "field", labels_of(field), declared_crs(field))[0]
    axes = [field[names[axis]] for axis in frame.map_axes]
    shown = {dim for axis in axes for dim in axis.dims}
    spare = {d: size for d, size in prediction.sizes.items() if d not in shown and size > 1}
    # A vertical section has its third coordinate in place of one of the map's.
    if sum(prediction.sizes[dim] > 1 for dim in shown) < len(axes):
        spare = {dim: size for dim, size in spare.items() if dim in view.response.dims}
    field = field.isel({d: 0 if d in view.response.dims else n // 2 for d, n in spare.items()})
    if len(axes) > 1:
        field = field.thin({dim: -(-size // _MOST_CELLS) for dim, size in field.sizes.items()})
    drawn = [name for name in ("prediction", "se", "lower", "upper") if name in field]
    slices = in_words(map(str, spare)) if spare else ""
    return field[drawn].compute(), f" It is one slice along {slices}." * bool(spare)


def _own_field(fit: Fit) -> tuple[xr.Dataset, str] | None:
    """A prediction over the data, unless it would need covariates that the fit does not hold."""
    data = view_of(fit).data
    level = 0.95 if data.frame.dimension == 1 else None
    if data.grid is not None:
        return fit.predict_grid(level=level), ""
    if data.covariates.needed:
        return None
    sliced = " It is one slice, through the middle of the data." * (data.frame.dimension > 2)
    return fit.predict_grid(grid_over_data(view_of(fit)), level=level), sliced


def _at_observations(view: FitView) -> Picture:
    sample, response = view.rows, view.response
    rows = np.random.default_rng(0).permutation(len(sample.x))[:_MOST_DOTS]
    unit = np.ones((len(rows), 1))
    found = view.predictive(Measurements(sample.x[rows], sample.covariates[rows], unit, unit[:, 0]))
    values = {"prediction": found.expected(), "se": found.spread("field")}
    x = view.locations[rows]
    plane = map_plane(view.frame)
    figure, panels = side_by_side(plane, bounding_box(plane.project(x)), 2)
    styles = {"prediction": {}, "se": {"cmap": canvas.ERROR_COLOURS} if len(plane.axes) > 1 else {}}
    for ax, (variable, style) in zip(panels, styles.items(), strict=True):
        name = canvas.with_unit(response.attributes(variable)["long_name"], response.units)
        draw_values(ax, view, x, values[variable][:, 0], name, **style)
        canvas.label(ax, title=choose_replicate(view, None)[1])
        if len(plane.axes) > 1:
            ax.label_outer()
    some = f"{len(rows):,} of " * (len(rows) < len(sample.x))
    caption = (
        f"Predictions at {some}the observed places only. A full map needs "
        f"{in_words(view.data.covariates.needed)} everywhere, which this report was not given. "
    )
    return _picture(figure, "Prediction and standard error", caption + _ERROR_WORDS)


def prediction_picture(fit: Fit, field: xr.Dataset | None) -> Picture:
    """The maps or the curve, from `field` or else from the fit alone."""
    view, found = view_of(fit), _own_field(fit) if field is None else (field, "")
    if found is None:
        return _at_observations(view)
    field, sliced = _one_slice(view, found[0])
    dots = "Dots are the observations"
    dots += ", from all slices" * (view.frame.dimension > 2)
    dots += "; red rings, the outliers" * bool(view.outliers.any())
    if view.frame.dimension == 1:
        band = " The band is for the true curve, so noisy observations may lie outside it."
        caption = f"The line is the prediction.{sliced} {dots}.{band * (len(field) > 1)}"
        return _picture(_panels(partial(plot.curve, field, fit)), "Prediction", caption)
    missing = "The map was supplied without its standard error."
    caption = (
        f"The predicted map.{found[1]}{sliced} {dots}. {_ERROR_WORDS if 'se' in field else missing}"
    )
    return _picture(map_figure(field, fit), "Prediction and standard error", caption)


def data_picture(fit: Fit) -> Picture:
    """The observations, beside the variogram where there is one."""
    draws: list[Callable[..., Axes]] = [partial(plot.observations, fit)]
    caption = "The observations that were used."
    if view_of(fit).rows.operator is None:
        draws.append(partial(plot.variogram, fit))
        caption = (
            "Left: the observations that were used. Right: how much two of them differ once the "
            "trend is taken out, by the distance between them (the variogram). The model's line "
            "should follow the dots at short distances; at long ones some straying is normal."
        )
    return _picture(_panels(*draws), "Observations", caption)


def error_picture(held_out: xr.Dataset) -> Picture:
    """Calibration beside the residuals."""
    figure = _panels(partial(plot.calibration, held_out), partial(plot.residuals, held_out))
    caption = (
        "Left: an interval stated to hold the observation 80% of the time should do so 80% of the "
        "time, and so on. A curve below the diagonal means error bars that are too narrow; above "
        "it, too wide. Right: each error in units of its own error bar. The dots should form an "
        "even band, with no curve or funnel."
    )
    return _picture(figure, "Calibration and errors", caption)
