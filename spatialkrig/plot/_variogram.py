"""The empirical variogram, and what the model expects of it."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from spatialkrig._base.checks import check_integer, listed
from spatialkrig._results.fit import Fit
from spatialkrig._results.joint_fit import JointFit
from spatialkrig._variogram.lags import read_lags
from spatialkrig._variogram.pairs import ground_of
from spatialkrig._variogram.variogram import DRAWS, labelled, of_fit
from spatialkrig.plot import _canvas as canvas

_COLOURS = (canvas.BLUE, "#d95f02", "#1b9e77", "#7570b3", "#e7298a", "#8c6d31")
_MARKERS = "os^Dv<"
# The numbers of pairs are written beside so many dots at most.
_MOST_NUMBERS = 20
_SOME_ROWS = 2000


def variogram_of(fit: Fit | JointFit, bins: int, variable: int = 0) -> xr.Dataset:
    """Up to half the greatest distance, unless that leaves most of the pairs out."""
    variation = of_fit(fit, DRAWS, 0)
    ground = ground_of(variation.frame, variation.x, variation.period)
    rows = np.random.default_rng(0).permutation(len(variation.x))[:_SOME_ROWS]
    distances = ground.lengths(ground.offsets(rows.repeat(len(rows)), np.tile(rows, len(rows))))
    cutoff = max(distances.max() / 2, float(np.median(distances))) or None
    lags = read_lags(variation.frame, ground, bins, cutoff, None, None, None, None)
    found = labelled(variation, ground, lags, variation.frame.dimension > 2)
    return found.isel(variable=variable, missing_dims="ignore")


def _draw(ax: Axes, line: xr.Dataset, name: str, number: int) -> None:
    """One variogram; only one among several has a `name`."""
    line, colour = line.isel(bin=line["pairs"].values > 0), _COLOURS[number % len(_COLOURS)]
    x, y = line["distance"].values, line["semivariance"].values
    look: dict[str, Any] = {
        "color": colour if name else canvas.INK,
        "marker": _MARKERS[number % len(_MARKERS)],
    }
    is_joined = bool(name) and "model" not in line
    ax.plot(x, y, lw=0.7 * is_joined, markersize=4.5, label=name or "data", zorder=3, **look)
    if "model" in line:
        ax.plot(x, line["model"].values, color=colour, label="" if name else "model")
        shade: dict[str, Any] = {"color": colour, "alpha": 0.08 if name else 0.13, "lw": 0}
        ax.fill_between(
            x, line["lower"], line["upper"], label="" if name else "95% envelope", **shade
        )
    for place in (
        zip(x, y, line["pairs"].values, strict=True) if not name and len(x) <= _MOST_NUMBERS else ()
    ):
        count = f"{place[2] / 1e3:,.0f}k" if place[2] >= 1e4 else str(place[2])
        ax.annotate(
            count,
            place[:2],
            (0, 5),
            textcoords="offset points",
            ha="center",
            size="xx-small",
            color="0.4",
        )


def _distance_label(line: xr.Dataset, kind: str) -> str:
    unit = (
        line["distance_units"].item()
        if "distance_units" in line.coords
        else line["distance"].attrs.get("units")
    )
    return canvas.with_unit(f"{kind}distance", unit)


def variogram(fit: Fit | JointFit | xr.Dataset, *, bins: int = 15, ax: Axes | None = None) -> Axes:
    """Half the mean squared difference between observations, by distance.

    A single variogram has the number of pairs beside each dot. That of a fit has the trend taken
    out, and the model's line is the expected value of the same statistic. So it allows for the
    weights, an anisotropy and the trend being estimated. One field strays far from that at long
    distances, which the envelope shows.

    Counts, amounts and censored values are shown roughly on the latent scale, such as the logarithm
    of a count plus a half.

    Parameters
    ----------
    fit : xarray.Dataset, Fit or JointFit
        The result of `sk.variogram`, or a fit. Of several variables, choose one with
        ``.sel(variable=…)``; a `JointFit` shows its first. Vertical distances are along the top.
    bins : int
        For a fit: the number of distance classes, up to half the greatest distance.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Examples
    --------
    >>> sk.plot.variogram(sk.variogram(example_fit, directions=[0, 90])).get_xlabel()
    'distance (km)'
    """
    found = (
        fit if isinstance(fit, xr.Dataset) else variogram_of(fit, check_integer("bins", bins, 1))
    )
    if not {"semivariance", "pairs", "distance"} <= set(found.data_vars):
        raise ValueError(f"this is no result of sk.variogram: it has {listed(found.data_vars)}")
    if "variable" in found.dims:
        raise ValueError(
            f"the variogram has the variables {listed(found['variable'].values)}; choose one with "
            ".sel(variable=…)"
        )
    ax, lines = canvas.axes_or_new(ax), [found]
    if "direction" in found.dims:
        lines = [found.isel(direction=k) for k in range(found.sizes["direction"])]
    names = [str(line.coords.get("direction", xr.DataArray("")).item()) for line in lines]
    names = [f"{float(name):g}°" if name[-1:].isdigit() else name for name in names]
    keys = []
    for number, (line, name) in enumerate(zip(lines, names, strict=True)):
        own = ax.twiny() if name == "vertical" and len(lines) > 1 else ax
        _draw(own, line, name * (len(lines) > 1), number)
        kind = "vertical " if name == "vertical" else ("lateral " if "vertical" in names else "")
        canvas.label(own, across=_distance_label(line, kind))
        own.set_xlim(
            0,
            1.03
            * float(
                found["end"].max() if own is ax and "vertical" not in names else line["end"].max()
            ),
        )
        keys += (
            own.get_legend_handles_labels()[0][-1:]
            if len(lines) > 1
            else ax.get_legend_handles_labels()[0]
        )
    shown = np.append(found[[n for n in ("semivariance", "model") if n in found]].to_dataarray(), 0)
    ax.set_ylim(
        1.15 * np.nanmin(shown),
        1.25 * np.nanmax(shown) if np.nanmax(shown) or np.nanmin(shown) else 1,
    )
    attributes = found["semivariance"].attrs
    title = (
        f"semivariance of {found['variable'].item()}"
        if "variable" in found.coords
        else attributes.get("long_name", "semivariance")
    )
    unit = canvas.unit_symbol(attributes.get("units", "").removesuffix("^2").strip("()"))
    squared = f"{unit}²" if unit.lstrip("°").isalpha() else f"({unit})²"
    canvas.label(
        ax,
        up=canvas.with_unit(title, squared if unit else None),
        title=names[0] * (len(lines) == 1 and names != ["all"]),
    )
    if len(keys) > 1:
        canvas.legend(ax, handles=keys, loc="best")
    return ax
