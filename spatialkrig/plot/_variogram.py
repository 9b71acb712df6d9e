"""The empirical variogram, and what the model expects of it."""

import numpy as np
from matplotlib.axes import Axes
from scipy.spatial.distance import cdist

from spatialkrig._base.checks import check_integer
from spatialkrig._base.longitudes import unit_vectors
from spatialkrig._base.types import Floats, Integers
from spatialkrig._lattice.cartesian import Cartesian
from spatialkrig._lattice.lattice import level_weights
from spatialkrig._model.model import Model
from spatialkrig._results.estimates import Estimates
from spatialkrig._results.fit import Fit, model_of
from spatialkrig._results.scales import EARTH_RADIUS_KM, length_unit
from spatialkrig.plot import _canvas as canvas
from spatialkrig.plot._plane import evaluated_locations

_MOST_ROWS = 2000
# The model's covariance with one location costs a solve, whose size is that of the basis.
_SOLVED_ENTRIES = 10**7
_LEAST_ANCHORS = 30


def _distances(model: Model, rows: Integers) -> Floats:
    x, geographic = evaluated_locations(model)[rows], model.data.coordinates.geographic
    if geographic is not None:
        points = unit_vectors(x[:, list(geographic)])
        return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(cdist(points, points) / 2, 1)))
    geometry, first = model.lattice.geometry, np.abs(x[:, :1] - x[:, 0])
    if isinstance(geometry, Cartesian) and geometry.wraps:
        period = np.ptp(geometry.domain[0])
        first = np.minimum(first % period, -first % period)
    return np.asarray(np.hypot(first, cdist(x[:, 1:], x[:, 1:])))


def _expected(model: Model, rows: Integers, trend: Floats, anchors: int) -> Floats:
    """Half the variance of the difference between each residual and each of the first `anchors`."""
    conditional, x = model.conditional, model.source.sample.x[rows]
    noise = conditional.surface.noise
    variances = noise / model.data.source.sample.weights[rows]
    covariances = np.zeros((len(x), len(x[:anchors])))
    scales = Estimates(model).sigma2 * level_weights(model.lattice)
    for scale, level in zip(scales, conditional.basis.levels, strict=True):
        basis = level.rows(x)[0]
        variances = variances + scale * level.precision.variances(basis)
        covariances = covariances + scale * level.precision.covariances(basis, basis[:anchors])
    # Residuals lack what the estimated trend has taken out of the field and the noise.
    taken = trend @ (noise * conditional.surface.trend_covariance)
    variances = variances - (taken * trend).sum(axis=1)
    covariances = covariances - taken @ trend[:anchors].T
    return np.asarray((variances[:, None] + variances[:anchors]) / 2 - covariances)


def _binned(distances: Floats, values: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Mean distances and values in the bins, over the pairs below the diagonal."""
    pairs = np.tril(np.ones(values.shape, dtype=bool), -1)
    apart = distances[:, : values.shape[1]][pairs]
    counts, lags, totals = (
        np.histogram(apart, edges, weights=weights)[0] for weights in (None, apart, values[pairs])
    )
    return lags[counts > 0] / counts[counts > 0], totals[counts > 0] / counts[counts > 0]


def variogram(fit: Fit, *, bins: int = 15, ax: Axes | None = None) -> Axes:
    """Half the mean squared difference between observations, by distance, against the model's.

    The fitted trend is taken out first. The model's line is the expected value of the same
    statistic, so it allows for the weights, an anisotropy and the trend being estimated. At long
    distances one field differs widely from its expectation, so judge by the short ones.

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
    model, bins = model_of(fit), check_integer("bins", bins, 1)
    sample, response = model.source.sample, model.data.response
    if sample.operator is not None:
        raise ValueError(
            "fit has an operator, and averages or integrals have no distance between them; "
            "check it with plot.residuals and plot.calibration"
        )
    usable = np.flatnonzero(~Estimates(model).outliers[: sample.count])
    rows = np.random.default_rng(0).permutation(usable)[:_MOST_ROWS]
    trend = model.design.trend_columns(sample.x[rows], sample.covariates[rows])
    left = sample.y[rows] - trend @ model.conditional.surface.trend
    distances = _distances(model, rows)
    # Half the greatest distance, unless that leaves most of the pairs out.
    edges = np.linspace(0, max(distances.max() / 2, float(np.median(distances))), bins + 1)
    anchors = max(_SOLVED_ENTRIES // model.conditional.basis.size, _LEAST_ANCHORS)
    observed = _binned(distances, cdist(left, left, "sqeuclidean") / (2 * left.shape[1]), edges)
    expected = _binned(distances, _expected(model, rows, trend, anchors), edges)

    ax = canvas.axes_or_new(ax)
    ax.plot(*observed, "o", color=canvas.INK, markersize=4.5, label="data", zorder=3)
    ax.plot(*expected, color=canvas.BLUE, label="model")
    ax.set(xlim=(0, None), ylim=(0, 1.15 * max(observed[1].max(), expected[1].max())))
    transform, unit = model.options.transform, canvas.unit_symbol(response.units)
    name = (
        f"semivariance of {response.name if transform is None else f'{transform}({response.name})'}"
    )
    squared = f"{unit}²" if unit.lstrip("°").isalpha() else f"({unit})²"
    canvas.label(
        ax,
        across=canvas.with_unit("distance", length_unit(model)),
        up=canvas.with_unit(name, squared if unit and transform is None else None),
    )
    canvas.legend(ax, loc="best")
    return ax
