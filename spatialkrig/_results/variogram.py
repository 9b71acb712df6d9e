"""The empirical variogram of a fit's residuals, and what the model expects of it."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from spatialkrig._base.longitudes import unit_vectors
from spatialkrig._base.types import Floats, Integers
from spatialkrig._lattice.cartesian import Cartesian
from spatialkrig._lattice.sphere import EARTH_RADIUS_KM
from spatialkrig._model.distribution import measured
from spatialkrig._model.model import Model

_MOST_ROWS = 2000
# The model's covariance with one location costs a solve, whose size is that of the basis.
_SOLVED_ENTRIES = 10**7
_LEAST_ANCHORS = 30
_DRAWS = 60


def _distances(model: Model, rows: Integers) -> Floats:
    x, geographic = (
        model.data.source.sample.x[rows],
        model.data.frame.geographic,
    )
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
    variances = noise * conditional.basis.noise(x) / model.data.source.sample.weights[rows]
    covariances = np.zeros((len(x), len(x[:anchors])))
    for scale, level in zip(noise * model.estimate.ratios, conditional.basis.levels, strict=True):
        variances = variances + scale * level.variances(x)
        covariances = covariances + scale * level.covariances(x, x[:anchors])
    # Residuals lack what the estimated trend has taken out of the field and the noise.
    taken = trend @ (noise * conditional.surface.trend_covariance)
    variances = variances - (taken * trend).sum(axis=1)
    covariances = covariances - taken @ trend[:anchors].T
    return np.asarray((variances[:, None] + variances[:anchors]) / 2 - covariances)


def _plain_and_simulated(model: Model, rows: Integers, trend: Floats) -> tuple[Floats, ...]:
    """The rows' plain latent values, and those of data from the model, each less its own trend.

    Counts and limits blur the latent values in a way that only a simulation shows.
    """
    some = replace(model, data=model.data.take(rows))
    given, surface, rng = (
        some.data.source.sample,
        model.conditional.surface,
        np.random.default_rng(0),
    )
    fields = model.lattice.simulate(model.source.sample.x[rows], _DRAWS, rng)[:, :, None]
    latent = trend @ surface.trend[:, :1] + np.sqrt(surface.noise / model.estimate.lam) * fields
    family = model.family.out_of(given.qualifiers.effort)
    simulated = np.hstack(list(measured(some, latent, surface.noise, rng)))
    own, others = (family.forward(values) for values in (given.y, simulated))
    return tuple(each - trend @ np.linalg.lstsq(trend, each)[0] for each in (own, others))


def _halved_squares(residuals: Floats) -> Floats:
    return np.asarray(cdist(residuals, residuals, "sqeuclidean") / (2 * residuals.shape[1]))


def _binned(distances: Floats, values: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Mean distances and values in the bins, over the pairs below the diagonal."""
    pairs = np.tril(np.ones(values.shape, dtype=bool), -1)
    apart = distances[:, : values.shape[1]][pairs]
    counts, lags, totals = (
        np.histogram(apart, edges, weights=weights)[0] for weights in (None, apart, values[pairs])
    )
    return lags[counts > 0] / counts[counts > 0], totals[counts > 0] / counts[counts > 0]


def variograms(model: Model, bins: int) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
    """Distances and semivariances, as observed and as expected."""
    sample = model.source.sample
    if sample.operator is not None:
        raise ValueError(
            "fit has an operator, and averages or integrals have no distance between them; "
            "check it with plot.residuals and plot.calibration"
        )
    usable = np.flatnonzero(~model.outliers)
    rows = np.random.default_rng(0).permutation(usable)[:_MOST_ROWS]
    trend = model.design.trend_columns(sample.x[rows], sample.covariates[rows])
    distances = _distances(model, rows)
    # Half the greatest distance, unless that leaves most of the pairs out.
    edges = np.linspace(0, max(distances.max() / 2, float(np.median(distances))), bins + 1)
    if model.estimate.latent is not None:
        pair = (_halved_squares(left) for left in _plain_and_simulated(model, rows, trend))
        return _binned(distances, next(pair), edges), _binned(distances, next(pair), edges)
    left = sample.y[rows] - trend @ model.conditional.surface.trend
    anchors = max(_SOLVED_ENTRIES // model.conditional.basis.size, _LEAST_ANCHORS)
    observed = _binned(distances, _halved_squares(left), edges)
    expected = _binned(distances, _expected(model, rows, trend, anchors), edges)
    return observed, expected
