"""The report's pictures of the data, and of the checks."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy.special import ndtri
from scipy.stats import binomtest

from spatialkrig import plot
from spatialkrig._base.types import Floats
from spatialkrig._lattice.cartesian import bounding_box
from spatialkrig._report.breakdown import Distances, Regions
from spatialkrig._report.limits import Reliability
from spatialkrig._report.panels import panel
from spatialkrig._report.parts import Panel, Picture
from spatialkrig._report.subject import Subject
from spatialkrig._report.trials import Trial
from spatialkrig._results.common import RowTimes
from spatialkrig.plot import _canvas as canvas
from spatialkrig.plot._maps import shape_of, wants_logarithms
from spatialkrig.plot._plane import map_plane
from spatialkrig.plot._points import draw_observations
from spatialkrig.plot._variogram import variogram_of

_LOOKS: tuple[dict[str, Any], ...] = (
    {"color": canvas.BLUE, "marker": "o"},
    {"color": "#d95f02", "marker": "s"},
)


def _shape(subject: Subject) -> float | None:
    plane = map_plane(subject.view.frame)
    bounds = bounding_box(plane.project(subject.view.row_locations))
    return max(shape_of(plane, bounds), 0.56) if len(plane.axes) > 1 else None


def _through_time(subject: Subject, row_times: RowTimes, ax: Axes) -> None:
    """Draw the median of the observations at each step, in a band of their spread."""
    view, labels = subject.view, row_times.labels.values
    times = labels if labels.dtype.kind in "fiuM" else row_times.numbers
    steps = pd.Series(view.rates[:, 0]).groupby(times).quantile(np.array([0.1, 0.5, 0.9])).unstack()
    look: dict[str, Any] = {"color": canvas.BLUE, "alpha": 0.22, "lw": 0}
    ax.fill_between(steps.index, steps[0.1], steps[0.9], label="80% of the places", **look)
    ax.plot(steps.index, steps[0.5], color=canvas.BLUE, lw=0.8, label="median")
    if labels.dtype.kind == "M":
        ax.xaxis.set_major_locator(ticks := AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ticks))
    across = "time" if times is labels else "days"
    canvas.label(ax, across=across, up=canvas.with_unit(f"observed {subject.name}", subject.unit))
    canvas.legend(ax, loc="best")


def _variogram(subject: Subject, ax: Axes) -> None:
    variogram = variogram_of(subject.fit, 15, subject.view.variable_number)
    if subject.run.units and subject.view.family.is_linear:
        variogram["semivariance"].attrs["units"] = f"({subject.unit})^2"
    plot.variogram(variogram, ax=ax)


def data_picture(subject: Subject) -> Picture:
    """The observations, beside their course in time or their variogram."""
    view = subject.view
    is_logged = view.frame.dimension > 1 and wants_logarithms(view, view.rates[~view.outliers, 0])
    style: dict[str, Any] = {"norm": "log"} if is_logged and view.rates.min() > 0 else {}
    dots = partial(draw_observations, view=view, replicate=None, unit=subject.unit, **style)
    panels = [panel(dots, "Observations", _shape(subject))]
    caption = "The observations that were used."
    if (times := view.row_times) is not None:
        panels.append(panel(partial(_through_time, subject, times), "Through time"))
        caption = "The mean of the observations at each place, and their spread at each step."
    elif view.rows.operator is None:
        panels.append(panel(partial(_variogram, subject), "Variogram"))
        caption += (
            " The variogram shows how much two of them differ once the trend is taken out, by the "
            "distance between them. The model's line should follow the dots at short distances; at "
            "long ones some straying is normal."
        )
    return Picture(panels, caption)


def error_picture(subject: Subject, held_out: xr.Dataset) -> Picture:
    """Calibration beside the residuals."""
    about = {"long_name": f"predicted {subject.name}", "units": subject.unit}
    named = held_out.assign(prediction=held_out["prediction"].assign_attrs(about))
    return Picture(
        [
            panel(lambda ax: plot.calibration(named, ax=ax), "Calibration"),
            panel(lambda ax: plot.residuals(named, ax=ax), "Errors"),
        ],
        "An interval stated to hold the observation 80% of the time should do so 80% of the time, "
        "and so on. A calibration curve below the diagonal means error bars that are too narrow; "
        "above it, too wide. The errors, each in units of its own error bar, should form an even "
        "band with no curve or funnel.",
    )


def _shares(ax: Axes, x: Floats, shares: Floats, counts: Floats, name: str, number: int) -> None:
    """Each with the range that its count leaves open."""
    ends = np.array(
        [
            binomtest(round(s * n), int(n)).proportion_ci(method="wilson")
            for s, n in zip(shares, counts, strict=True)
        ]
    )
    reach = np.abs(ends.T - shares)
    ax.errorbar(x, shares, reach, lw=1, elinewidth=0.7, ms=5, label=name.lower(), **_LOOKS[number])
    ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _by_distance(subject: Subject, distances: Distances, trials: Sequence[Trial], ax: Axes) -> None:
    ax.axhline(0.95, color=canvas.INK, lw=0.8, ls="--", label="ideal")
    for number, (trial, parts) in enumerate(zip(trials, distances.parts, strict=True)):
        x, shares, counts = np.array([[d, p.coverage, p.count] for d, p in parts]).T
        _shares(ax, x, shares, counts, trial.name, number)
    ax.set_ylim(min(ax.get_ylim()[0], 0.8), 1.005)
    ax.set_xlim(left=0)
    across = canvas.with_unit("distance from the nearest observation", subject.distance_unit)
    canvas.label(ax, across=across, up="held by the 95% interval")
    canvas.legend(ax, loc="best")


def _by_region(subject: Subject, regions: Regions, trial: Trial, ax: Axes) -> None:
    plane = map_plane(subject.view.frame)
    points = plane.project(subject.view.row_locations)
    stations = subject.view.row_stations[trial.rows]
    z = np.abs(trial.every["z_score"].values.reshape(len(trial.rows), -1))
    missed = pd.Series((z > ndtri(0.975)).mean(axis=1)).groupby(stations)
    first = pd.Series(trial.rows).groupby(stations).first().to_numpy()
    # A place that has many values counts as missed if one in five was.
    is_missed = missed.mean().to_numpy() >= 0.2
    shades = np.array(["#9aa5b1", "#cbd2d9"])[regions.numbers[first] % 2]
    canvas.dots(ax, points[first][~is_missed], 14, c=shades[~is_missed])
    canvas.dots(ax, points[first][is_missed], 14, color=canvas.RED)
    for number, part in enumerate(regions.parts[0]):
        if part is not None:
            box = {
                "boxstyle": "round",
                "fc": "white",
                "ec": canvas.RED if part.is_poor else "0.6",
                "alpha": 0.85,
            }
            across, up = np.median(points[regions.numbers == number], axis=0)
            ax.text(
                across, up, f"{part.coverage:.0%}", ha="center", va="center", bbox=box, zorder=5
            )
    plane.draw_axes(ax, bounding_box(points))


def coverage_picture(
    subject: Subject, trials: Sequence[Trial], regions: Regions | None, distances: Distances | None
) -> Picture | None:
    """Where the intervals held."""
    panels: list[Panel] = []
    caption = []
    if regions is not None and subject.view.frame.dimension > 1:
        draw = partial(_by_region, subject, regions, trials[0])
        panels.append(panel(draw, "Coverage by region", _shape(subject)))
        many = trials[0].every["z_score"].size > len(np.unique(subject.view.row_stations))
        caption.append(
            "The numbers on the map are the shares of single places that their 95% intervals held. "
            f"Red dots were missed{' at least one time in five' if many else ''}."
        )
    if distances is not None:
        panels.append(
            panel(partial(_by_distance, subject, distances, trials), "Coverage by distance")
        )
        caption.append("A bar is the range that so many values leave open, were they independent.")
    return Picture(panels, " ".join(caption)) if panels else None


def reliability_picture(reliability: Reliability, trials: Sequence[Trial]) -> Picture:
    """How often a chance came true."""

    def draw(ax: Axes) -> None:
        ax.plot([0, 1], [0, 1], color=canvas.INK, lw=0.8, ls="--", label="ideal")
        for number, (trial, every) in enumerate(zip(trials, reliability.classes, strict=True)):
            # The share among a handful is only noise; the table has those.
            if len(classes := every[every[:, 2] >= 5]):
                _shares(ax, classes[:, 0], classes[:, 1], classes[:, 2], trial.name, number)
        ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        canvas.label(ax, across="stated chance of exceeding the limit", up="share that did")
        canvas.legend(ax, loc="upper left")

    caption = (
        "Of the observations that were given a chance of 30%, about 30% should exceed the limit."
    )
    return Picture([panel(draw, "How the chances held")], caption)
