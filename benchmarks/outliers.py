"""The robust lattice fit on the Franke test of Amodio and others, and on clean data."""

import warnings

import numpy as np
from interpolators import franke_error, franke_sample
from measure import heading, row, timed
from small_data import simulated

import spatialkrig as sk


def franke_test(seed):
    fit, seconds = timed(sk.fit, *franke_sample(seed), robust=True)
    return franke_error(fit), fit.outliers[1000:].mean(), fit.outliers[:1000].mean(), seconds


def clean_cost(smoothness, seed):
    x, y, _ = simulated(1500, smoothness, 0.2, False, seed)
    fits = (sk.fit(x[:400], y[:400], robust=robust) for robust in (True, False))
    return np.divide(*(sk.scores(y[400:], fit.predict(x[400:])).rmse for fit in fits))


def run():
    heading("robust=True", "figure", "median", "worst")
    with warnings.catch_warnings(action="ignore"):
        errors, found, wrong, seconds = np.transpose([franke_test(seed) for seed in range(5)])
        costs = [clean_cost(smoothness, seed) for smoothness in (0.5, 1.5) for seed in range(3)]
    row("Franke, mean squared error, 5 samples", f"{np.median(errors):.1e}", f"{errors.max():.1e}")
    row("outliers flagged", f"{np.median(found):.1%}", f"{found.min():.1%}")
    row("other points flagged", f"{np.median(wrong):.1%}", f"{wrong.max():.1%}")
    row("seconds", f"{np.median(seconds):.0f}", f"{seconds.max():.0f}")
    row(
        "clean Matérn fields, RMSE over the plain fit's",
        f"{np.median(costs):.3f}",
        f"{max(costs):.3f}",
    )
