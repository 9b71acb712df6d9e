"""How each covariate acts: curves with their bands, maps of slopes, and the errors of groups."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from spatialkrig._base.types import Floats
from spatialkrig._data.labels import find_name
from spatialkrig._data.nodata import numbers
from spatialkrig._data.places.grids import as_dataset
from spatialkrig._results.common import Shown
from spatialkrig._results.kinds import AnyFit, AnyView, one_view
from spatialkrig.plot import _canvas as canvas
from spatialkrig.plot._fields import held_at, layer_of
from spatialkrig.plot._maps import draw_map, shape_of
from spatialkrig.plot._marks import marks_of
from spatialkrig.plot._plane import grid_over_data

_BAND, _BAND_NAME = 1.96, "95% interval"
# Of many covariates, only so many are drawn unasked; of many groups, only so many are named.
_MOST_EFFECTS, _MOST_NAMED = 9, 30
_MOST_RUG = 2000
_COLUMNS, _PANEL_INCHES = 3, (4.6, 3.5)


@dataclass(frozen=True, eq=False)
class Drawing:
    """One panel: what `draws` it, its `title`, and for a map its height over its width."""

    draws: Callable[[Axes], object]
    title: str
    shape: float | None = None


def _name_of(array: xr.DataArray) -> str:
    return canvas.with_unit(array.attrs.get("long_name", array.name), array.attrs.get("units"))


def _line(result: xr.Dataset, along: Floats, across: str, ax: Axes) -> None:
    values, reach = result["effect"].values, _BAND * result["se"].values
    ax.plot(along, values, color=canvas.BLUE, lw=1.5 if len(along) < 1000 else 0.6, zorder=3)
    look: dict[str, Any] = {"color": canvas.BLUE, "alpha": 0.22, "lw": 0, "label": _BAND_NAME}
    ax.fill_between(along, values - reach, values + reach, **look)
    ax.set_xlim(along.min(), along.max())
    canvas.label(ax, across=across, up=_name_of(result["effect"]))
    canvas.legend(ax, loc="best")


def _curve(result: xr.Dataset, observed: Floats | None, ax: Axes) -> None:
    """A curve over one variable, with a rug of the `observed` values, and grey beyond them."""
    axis = result[result["effect"].dims[0]]
    if observed is not None:
        rug = np.unique(observed)[:: -(-len(observed) // _MOST_RUG)]
        look: dict[str, Any] = {"color": canvas.INK, "lw": 0.5, "alpha": 0.5}
        ax.vlines(rug, 0, 0.035, transform=ax.get_xaxis_transform(), **look)
        beyond = [(axis.values.min(), observed.min()), (observed.max(), axis.values.max())]
        for number, ends in enumerate(ends for ends in beyond if ends[0] < ends[1]):
            ax.axvspan(*ends, color="0.9", lw=0, label=None if number else "not observed")
    _line(result, axis.values, canvas.with_unit(axis.name, axis.attrs.get("units")), ax)
    canvas.label(ax, title=held_at(result["effect"]))


def _intervals(result: xr.Dataset, ax: Axes) -> None:
    """A dot and an interval for each class or group, in order of size."""
    result = result.sortby("effect")
    labels, places = result[result["effect"].dims[0]], np.arange(result["effect"].size)
    reach, is_few = _BAND * result["se"].values, len(places) <= _MOST_NAMED
    ends = result["effect"].values - reach, result["effect"].values + reach
    ax.hlines(places, *ends, color=canvas.BLUE, alpha=0.45, lw=2 if is_few else 0.5)
    canvas.dots(ax, np.column_stack([result["effect"], places]), 22, color=canvas.BLUE, zorder=3)
    ax.axvline(0, color="0.6", lw=0.8)
    names = [str(label)[:24] for label in labels.values] if is_few else []
    ax.set_yticks(places[: len(names)], names, fontsize="small", **canvas.LITERAL)
    up = str(labels.name) if is_few else f"{labels.name}, {len(places):,} in order of size"
    canvas.label(ax, across=_name_of(result["effect"]), up=up)


def _image(result: xr.Dataset, observed: Floats, ax: Axes) -> None:
    """A smooth of two variables, or of three at the middle of the third."""
    effect = result["effect"]
    effect = effect.isel({dim: effect.sizes[dim] // 2 for dim in effect.dims[2:]})
    across, up = (effect[dim] for dim in effect.dims)
    look: dict[str, Any] = {"cmap": canvas.SIGNED_COLOURS, "norm": CenteredNorm()}
    mesh = ax.pcolormesh(across, up, effect.values.T, rasterized=True, **look)
    canvas.colour_bar(ax, mesh, _name_of(effect))
    canvas.dots(ax, observed[:, :2], 5, color=canvas.INK, alpha=0.5)
    across_name, up_name = (canvas.with_unit(a.name, a.attrs.get("units")) for a in (across, up))
    canvas.label(ax, across=across_name, up=up_name, title=held_at(effect))


def _slope_drawings(view: AnyView, result: xr.Dataset, title: str) -> Iterator[Drawing]:
    """A map of a local slope and one of its standard error; along one coordinate, a curve."""
    if view.frame.dimension == 1:
        yield Drawing(partial(_curve, result, view.locations[:, 0]), title)
        return
    for name, colours in (("effect", canvas.VALUE_COLOURS), ("se", canvas.ERROR_COLOURS)):
        array = result[name] if name == "effect" else result[name].assign_attrs(long_name="s.e.")
        layer, marks = layer_of(array, view, 2), marks_of(view, None)
        draws = partial(draw_map, layer=layer, marks=marks, contours=False, cmap=colours)
        heading = title if name == "effect" else f"{title}, standard error"
        yield Drawing(draws, heading, shape_of(layer.plane, layer.bounds))


def _axis_over(observed: Floats, variable: str, grid: Any) -> Floats:
    """Even values over the `observed` ones, and over any that the `grid` has of the variable."""
    variables = {} if grid is None or hasattr(grid, "columns") else as_dataset(grid).variables
    if (found := find_name(variable, variables)) is not None:
        mapped = numbers(variable, variables[found])
        observed = np.append(observed, [np.nanmin(mapped), np.nanmax(mapped)])
    return np.linspace(observed.min(), observed.max(), 200)


def _drawings_of(fit: Any, view: AnyView, shown: Shown, grid: Any) -> Iterator[Drawing]:
    def over(grid: Any) -> xr.Dataset:
        result: xr.Dataset = fit.effect_grid(shown.name, grid, **view.selection)
        return result.isel(dict.fromkeys(view.replicate_dims, 0))

    observed = shown.observed
    if shown.is_slope:
        yield from _slope_drawings(
            view, over(grid_over_data(view) if grid is None else grid).squeeze(), shown.name
        )
    elif observed is None:
        result = over(None)
        is_curve = result[result["effect"].dims[0]].dtype.kind == "f" and "s(" in shown.name
        yield Drawing(
            partial(_curve, result, None) if is_curve else partial(_intervals, result), shown.name
        )
    elif observed.shape[1] > 1:
        yield Drawing(partial(_image, over(None), observed.to_numpy()), shown.name)
    else:
        variable, values = str(observed.columns[0]), observed.to_numpy()[:, 0]
        result = over({variable: _axis_over(values, variable, grid)})
        yield Drawing(partial(_curve, result, values), shown.name)


def drawings(fit: Any, view: AnyView, terms: Sequence[str] | None, grid: Any) -> list[Drawing]:
    """The panels of these `terms`, or of the fit's own terms and its clearest covariates."""
    shown = view.shown_effects(terms)
    chosen = shown if terms is not None else shown[:_MOST_EFFECTS]
    return [drawing for one in chosen for drawing in _drawings_of(fit, view, one, grid)]


def effects(
    fit: AnyFit,
    terms: str | Sequence[str] | None = None,
    *,
    grid: Any = None,
    variable: str | None = None,
) -> Figure:
    """A new figure with a panel for each effect: a curve in its 95% band, or the map of a slope.

    Classes and groups get a dot and an interval each. Of several replicates, it shows the first.

    Parameters
    ----------
    fit : Fit or JointFit
        The fitted model.
    terms : str or sequence of str, optional
        Names as `Fit.effect` takes them. By default the fit's terms and then its clearest
        covariates, up to nine.
    grid : xarray object or mapping, optional
        The grid of a map, as for `Fit.predict_grid`. Slopes are drawn on it, and each curve goes
        on over the values that its covariate has there, on grey where none was observed.
    variable : str, optional
        Which variable of a `JointFit`; by default the first.

    Examples
    --------
    >>> stations = sk.datasets.colorado_stations().dropna()
    >>> fit = sk.fit_formula("tmean ~ s(elev)", stations)
    >>> sk.plot.effects(fit, grid=sk.datasets.colorado_elevation()).savefig("effects.png")
    """
    from matplotlib import pyplot

    terms = [terms] if isinstance(terms, str) else terms
    if not (panels := drawings(fit, one_view(fit, variable), terms, grid)):
        raise ValueError(
            "the fit has no covariate or term whose effect could be drawn; a fit with time= shows "
            "its slopes in params"
        )
    columns = min(len(panels), _COLUMNS) if len(panels) != 4 else 2
    rows, (width, height) = math.ceil(len(panels) / columns), _PANEL_INCHES
    figure = pyplot.figure(figsize=(width * columns, height * rows), layout="constrained")
    for number, panel in enumerate(panels, 1):
        panel.draws(ax := figure.add_subplot(rows, columns, number))
        canvas.label(ax, title=", ".join(filter(None, [panel.title, ax.get_title()])))
    return figure
