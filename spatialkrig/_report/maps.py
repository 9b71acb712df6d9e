"""The report's maps: the prediction, its error bar, its bounds and chances, and the variances."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from spatialkrig import plot
from spatialkrig._lattice.cartesian import bounding_box
from spatialkrig._report.mapped import Mapped
from spatialkrig._report.panels import panel
from spatialkrig._report.parts import Panel, Picture, in_words, number, quantity
from spatialkrig._report.subject import Subject
from spatialkrig.plot import _canvas as canvas
from spatialkrig.plot._fields import layer_of
from spatialkrig.plot._maps import draw_map, shape_of, wants_logarithms
from spatialkrig.plot._marks import MANY, marks_for
from spatialkrig.plot._plane import grid_over_data, map_plane
from spatialkrig.plot._points import draw_values

_CHANCES: dict[str, Any] = {"cmap": "cividis", "vmin": 0, "vmax": 1}


def _line(subject: Subject, array: xr.DataArray, ax: Axes) -> None:
    layer = layer_of(array, subject.view, 1)
    ax.plot(*layer.positions, layer.values, color=canvas.BLUE)
    layer.plane.draw_axes(ax, layer.bounds)
    canvas.label(ax, up=layer.name, title=layer.held)
    if array.name == "p_exceed":
        ax.set_ylim(-0.02, 1.02)


def _drawn(subject: Subject, array: xr.DataArray, x: Any, title: str, **style: Any) -> Panel:
    """As a map or a line; or if it is given its places `x`, as dots."""
    view, frame = subject.view, subject.view.frame
    style = {"cmap": canvas.VALUE_COLOURS} | style
    if "vmin" not in style and wants_logarithms(view, array.values):
        style["norm"] = "log"
    if x is not None:
        name = canvas.with_unit(array.attrs["long_name"], array.attrs.get("units"))
        x, style = frame.in_one_run(x), style if frame.dimension > 1 else {}
        shape = shape_of(map_plane(frame), bounding_box(map_plane(frame).project(x)))
        dots = partial(draw_values, frame=frame, x=x, values=array.values, name=name, **style)
        return panel(dots, title, shape if frame.dimension > 1 else None)
    if frame.dimension == 1:
        return panel(partial(_line, subject, array), title)
    layer, marks = layer_of(array, view, 2), marks_for(view, array)
    cells = partial(
        draw_map, layer=layer, marks=marks, contours=array.name == "prediction", **style
    )
    return panel(cells, title, shape_of(layer.plane, layer.bounds))


def _of_map(
    subject: Subject, mapped: Mapped, array: xr.DataArray, title: str, **style: Any
) -> Panel:
    return _drawn(subject, array, mapped.x if mapped.at_observations else None, title, **style)


def _span(array: xr.DataArray, unit: str | None) -> str:
    return f"{number(float(array.min()), 2)} to {quantity(float(array.max()), unit, 2)}"


def measurement_words(subject: Subject, mapped: Mapped) -> str:
    """What the checks are about."""
    effort, rows = subject.view.family.effort_name, subject.view.rows
    if effort is not None and mapped.effort != 1:
        size = f"{mapped.effort:,.4g}" if mapped.effort < 1e4 else f"{mapped.effort:,.0f}"
        return (
            "the share in a new sample of " + size
            if effort == "trials"
            else f"the rate in a new count at an exposure of {size}"
        )
    if effort is not None:
        return "a new count"
    return "a new measurement" + (" of weight 1" if (rows.weights != 1).any() else "")


def _error_map(subject: Subject, mapped: Mapped) -> tuple[list[Panel], str]:
    field, style = mapped.field, {"cmap": canvas.ERROR_COLOURS}
    if "se" not in field:
        return [], "The map was supplied without its standard error."
    if "se_obs" not in field:
        words = "The error bar is that of the true mean, which no single measurement can test."
        return [_of_map(subject, mapped, field["se"], "Error bar", **style)], words
    errors, what = field["se_obs"], measurement_words(subject, mapped)
    if mapped.measured is not None and mapped.effort != 1:
        errors = mapped.spread(mapped.measured.spread("observation") / mapped.effort, "se_obs", "")
    errors = errors.assign_attrs(long_name="standard error")
    words = (
        f"The error bar says how far {what} may be from the prediction, and it is the one that "
        "this report tests. "
        + ("About 19 in 20 lie within two of them. " if subject.view.family.is_linear else "")
        + "The true value, free of a measurement's noise, is known more closely, with a standard "
        f"error of {_span(field['se'], subject.unit)} (“se” in the results); no measurement can "
        "test that directly."
    )
    if "cell_methods" in field["prediction"].attrs:
        words += " The map is a mean over a period, and the tests are of single steps."
    if "block" in field.attrs:
        words += " The map has the means of blocks, and the tests are of single places."
    if np.any(subject.view.rows.qualifiers.error):
        words += " A measurement's own known error comes on top."
    return [_of_map(subject, mapped, errors, "Error bar of a measurement", **style)], words


def prediction_picture(subject: Subject, mapped: Mapped) -> Picture:
    """The map or the curve, beside the error bar of a measurement."""
    view, field = subject.view, mapped.field
    marks = marks_for(view, field["prediction"])
    dots = "Dots are the observations"
    if view.frame.dimension > 2:
        dots += ", from all slices"
    if view.frame.dimension == 2 and marks.values is not None and len(marks.x) <= MANY:
        dots += ", in the same colours"
    if marks.outliers.any():
        dots += "; red rings, the outliers"
    if mapped.at_observations:
        first = _of_map(subject, mapped, field["prediction"], "Prediction")
        caption = (
            f"Predictions at observed places only.{mapped.note} A full map needs "
            f"{in_words(view.data.covariates.needed)} everywhere, which this report was not given."
        )
    elif view.frame.dimension == 1:
        first = panel(lambda ax: plot.curve(field, subject.fit, ax=ax), "Prediction")
        caption = f"The line is the prediction.{mapped.note} {dots}."
        if "se" in field and mapped.of == "field":
            caption += " The band is for the true curve, so noisy observations may lie outside it."
    else:
        first = _of_map(subject, mapped, field["prediction"], "Prediction")
        caption = f"The predicted map.{mapped.note} {dots}."
    errors, words = _error_map(subject, mapped)
    return Picture([first, *errors], f"{caption} {words}")


def bounds_picture(subject: Subject, mapped: Mapped) -> Picture | None:
    """Both ends of the interval, in one scale of colours. A curve has them as its band."""
    if mapped.level is None or (subject.view.frame.dimension == 1 and not mapped.at_observations):
        return None
    low, high = mapped.field["lower"], mapped.field["upper"]
    style: dict[str, Any] = {"vmin": float(low.min()), "vmax": float(high.max())}
    if wants_logarithms(subject.view, np.array(list(style.values()))):
        style["norm"] = "log"
    ends = {"Lower bound": low, "Upper bound": high}
    ends = {title: array.assign_attrs(long_name=subject.name) for title, array in ends.items()}
    what = "the true value" if mapped.of == "field" else "a new measurement"
    return Picture(
        [_of_map(subject, mapped, array, title, **style) for title, array in ends.items()],
        f"At each place, {what} lies between these bounds with a probability of "
        f"{100 * mapped.level:g}%. That holds place by place, not for the whole map at once.",
    )


def chance_picture(subject: Subject, mapped: Mapped, limit: str) -> Picture:
    """The chance that was asked for; and that for a measurement, which can be tested."""
    title = f"chance of over {limit}"
    asked = mapped.field["p_exceed"].assign_attrs(long_name=title)
    if mapped.of == "observation":
        caption = f"The chance that a new measurement would exceed {limit}."
        return Picture([_of_map(subject, mapped, asked, "A measurement", **_CHANCES)], caption)
    panels = [_of_map(subject, mapped, asked, "The true value", **_CHANCES)]
    caption = f"The chance that the true value exceeds {limit}."
    if mapped.measured is not None and mapped.threshold is not None:
        chances = mapped.measured.exceedance(mapped.threshold * mapped.effort, "observation")
        measured = mapped.spread(chances, "p_exceed", title)
        panels.append(_of_map(subject, mapped, measured, "A measurement", **_CHANCES))
        caption = (
            f"The chance that the true value exceeds {limit}, and that "
            f"{measurement_words(subject, mapped)} would. Noise makes the second less sharp, and "
            "only the second can be tested."
        )
    return Picture(panels, caption)


def variance_picture(subject: Subject, mapped: Mapped) -> Picture | None:
    """The variance surface, if one was learned."""
    view, prediction = subject.view, mapped.field["prediction"]
    cells = grid_over_data(view) if mapped.at_observations else prediction.coords.to_dataset()
    if (surface := view.variability(cells)) is None:
        return None
    surface = surface.squeeze() if mapped.at_observations else surface.where(prediction.notnull())
    shown = {"Roughness": surface["roughness"].assign_attrs(long_name="times the typical")}
    caption = (
        "The model learned how the variation changes from place to place, and its error bars "
        "follow that. Roughness is the size of the finest detail of the pattern, over that at a "
        "typical observation."
    )
    if "noise_sd" in surface and surface["noise_sd"].max() > 0:
        noise = surface["noise_sd"].assign_attrs(long_name="standard deviation")
        shown["Noise"] = noise.assign_attrs(units=subject.latent_unit or "1")
        caption += " Noise is what a measurement adds there."
    style = {"cmap": canvas.ERROR_COLOURS}
    return Picture(
        [_drawn(subject, array, None, title, **style) for title, array in shown.items()], caption
    )
