"""The empirical variogram, and what the model expects of it."""

from matplotlib.axes import Axes

from spatialkrig._base.checks import check_integer
from spatialkrig._results.fit import Fit, view_of
from spatialkrig.plot import _canvas as canvas


def variogram(fit: Fit, *, bins: int = 15, ax: Axes | None = None) -> Axes:
    """Half the mean squared difference between observations, by distance, against the model's.

    The fitted trend is taken out first. The model's line is the expected value of the same
    statistic, so it allows for the weights, an anisotropy and the trend being estimated. At long
    distances one field differs widely from its expectation, so judge by the short ones.

    Counts, amounts and censored values are shown roughly on the latent scale, such as the logarithm
    of a count plus a half, and the model's line then comes from simulated data.

    Parameters
    ----------
    fit : Fit
        Of more than 2,000 rows a fixed sample is used, and the outliers of a robust fit are left
        out. For longitude and latitude, distance is in km over the ground.
    bins : int
        The number of distance classes, up to half the greatest distance.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Examples
    --------
    >>> sk.plot.variogram(example_fit).get_xlabel()
    'distance (km)'
    """
    view, bins = view_of(fit), check_integer("bins", bins, 1)
    observed, expected = view.variogram(bins)
    ax = canvas.axes_or_new(ax)
    ax.plot(*observed, "o", color=canvas.INK, markersize=4.5, label="data", zorder=3)
    ax.plot(*expected, color=canvas.BLUE, label="model")
    ax.set(xlim=(0, None), ylim=(0, 1.15 * max(observed[1].max(), expected[1].max())))
    response = view.latent_response
    name, unit = f"semivariance of {response.name}", canvas.unit_symbol(response.units)
    squared = f"{unit}²" if unit.lstrip("°").isalpha() else f"({unit})²"
    canvas.label(
        ax,
        across=canvas.with_unit("distance", view.frame.length_unit),
        up=canvas.with_unit(name, squared if unit else None),
    )
    canvas.legend(ax, loc="best")
    return ax
