"""How predictions of held-out observations erred, against the error that they stated."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from scipy.special import ndtri
from scipy.stats import binom

from spatialkrig._base.checks import listed
from spatialkrig._base.types import Floats
from spatialkrig._model.request import DISTRIBUTION
from spatialkrig._results.kinds import AnyFit, any_view
from spatialkrig.plot import _canvas as canvas


def _predictions_and_z(held_out: AnyFit | xr.Dataset) -> tuple[Floats, Floats, str]:
    if isinstance(held_out, AnyFit):
        held_out = any_view(held_out).left_out()
    if not isinstance(held_out, xr.Dataset):
        raise TypeError(
            f"held_out must be a Fit or a result of cross_validate, not {type(held_out).__name__}"
        )
    if "z_score" not in held_out.data_vars or "prediction" not in held_out.data_vars:
        raise ValueError(
            f"held_out needs 'prediction' and 'z_score', but has "
            f"{listed(held_out.data_vars)}; pass the result of cross_validate, or the fit itself"
        )
    if DISTRIBUTION in held_out.coords and "variable" in held_out.dims:
        held_out = held_out.isel(variable=0).copy()
        held_out["prediction"].attrs = {"long_name": f"predicted {held_out['variable'].item()}"}
    prediction = held_out["prediction"]
    values = prediction.values.ravel()
    z = held_out["z_score"].transpose(*prediction.dims).values.ravel()
    known = np.isfinite(values) & np.isfinite(z)
    if not known.any():
        raise ValueError(
            "held_out has no residual to draw: no row could be predicted from the rest"
        )
    name = prediction.attrs.get("long_name", "prediction")
    return values[known], z[known], canvas.with_unit(name, prediction.attrs.get("units"))


def residuals(held_out: AnyFit | xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Errors of held-out predictions, in their own standard errors, against the prediction.

    A sound model shows no curve or funnel, with 95% of the dots in the shade.

    Parameters
    ----------
    held_out : Fit, TimeFit, JointFit or xarray.Dataset
        The result of `cross_validate`, or a fit, for its exact leave-one-out predictions. Of
        several variables the first is shown, unless you choose one with ``.sel(variable=…)``.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Examples
    --------
    >>> sk.plot.residuals(example_fit).get_xlabel()
    'predicted tmean (°C)'
    """
    predictions, z, name = _predictions_and_z(held_out)
    ax, reach = canvas.axes_or_new(ax), float(ndtri(0.975))
    ax.axhspan(-reach, reach, color=canvas.BLUE, alpha=0.13, lw=0, label="95% expected here")
    ax.axhline(0, color=canvas.BLUE, linewidth=0.8)
    canvas.dots(ax, np.column_stack([predictions, z]), 12, color=canvas.INK, alpha=0.7)
    if np.abs(z).max() > 12:
        # A gross outlier would flatten all the other dots into one line.
        ax.set_yscale("symlog", linthresh=4, linscale=1.5)
        ticks = np.array([0, 2, 4, *10.0 ** np.arange(1, np.log10(np.abs(z).max()) + 1)])
        ticks = np.union1d(ticks, -ticks[1:])
        ax.set_yticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    limit = 1.25 * max(float(np.abs(z).max()), 3.0)
    ax.set_ylim(-limit, limit)
    canvas.label(ax, across=name, up="error in standard errors")
    canvas.legend(ax, loc="best")
    return ax


def calibration(held_out: AnyFit | xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """How often each central interval held the observation, against how often it should have.

    A curve below the diagonal means intervals that are too narrow, and one above it too wide. The
    band is where chance would leave each point of the curve 95 times in 100, were the errors
    independent. A count, a zero or a censored value gets a random rank among those that it could
    have, so the diagonal is right for these too.

    Parameters
    ----------
    held_out, ax
        As in `residuals`.

    Examples
    --------
    >>> stated, achieved = sk.plot.calibration(example_fit).lines[-1].get_data()
    >>> bool(abs(achieved - stated).max() < 0.1)
    True
    """
    z, ax = _predictions_and_z(held_out)[1], canvas.axes_or_new(ax)
    stated = np.linspace(0, 1, 101)
    achieved = np.searchsorted(np.sort(np.abs(z)), ndtri((1 + stated) / 2)) / len(z)
    low, high = np.array(binom.interval(0.95, len(z), stated)) / len(z)
    ax.fill_between(stated, low, high, color=canvas.BLUE, alpha=0.13, lw=0, label="within chance")
    ax.plot([0, 1], [0, 1], color=canvas.BLUE, linewidth=0.8, label="ideal")
    ax.plot(stated, achieved, color=canvas.INK, label="this model")
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect=1)
    for ruler in (ax.xaxis, ax.yaxis):
        ruler.set_major_formatter(PercentFormatter(1, decimals=0))
    canvas.label(ax, across="stated probability of the interval", up="share of observations inside")
    canvas.legend(ax, loc="upper left")
    return ax
