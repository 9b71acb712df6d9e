"""The automatic model against an exact Matérn process, and its speed on small data."""

import warnings

import numpy as np
import xarray as xr
from measure import heading, row, timed
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

import spatialkrig as sk

SMOOTHNESS = (0.5, 1.5, 2.5)


def matern(distance, smoothness):
    scaled = distance * np.sqrt(2 * smoothness)
    return (1 + (smoothness > 1) * scaled + (smoothness > 2) * scaled**2 / 3) * np.exp(-scaled)


def exact_process(x, y, trend, new, new_trend):
    """Universal kriging with the likeliest range, noise and smoothness."""
    distances = cdist(x, x)

    def conditioned(logs, smoothness):
        matrix = matern(distances / np.exp(logs[0]), smoothness) + np.exp(logs[1]) * np.eye(len(y))
        root = linalg.cholesky(matrix, lower=True)
        whitened = linalg.solve_triangular(root, np.column_stack([trend, y]), lower=True)
        beta = np.linalg.lstsq(whitened[:, :-1], whitened[:, -1])[0]
        residuals = whitened[:, -1] - whitened[:, :-1] @ beta
        loss = len(y) * np.log(np.mean(residuals**2)) / 2 + np.log(root.diagonal()).sum()
        return loss, root, whitened[:, :-1], beta, residuals

    size = np.log(distances.max())
    start, bounds = [size - 2.3, -2.5], [(size - 7, size + 2), (-14, 5)]
    searches = {
        smoothness: optimize.minimize(
            lambda logs, s: conditioned(logs, s)[0], start, (smoothness,), bounds=bounds, tol=1e-7
        )
        for smoothness in SMOOTHNESS
    }
    smoothness = min(searches, key=lambda s: searches[s].fun)
    logs = searches[smoothness].x
    _, root, columns, beta, residuals = conditioned(logs, smoothness)
    cross = matern(cdist(x, new) / np.exp(logs[0]), smoothness)
    cross = linalg.solve_triangular(root, cross, lower=True)
    rest = new_trend - cross.T @ columns
    variance = 1 + np.exp(logs[1]) - (cross**2).sum(axis=0)
    variance += (rest * np.linalg.solve(columns.T @ columns, rest.T).T).sum(axis=1)
    mean, spread = new_trend @ beta + cross.T @ residuals, np.sqrt(variance * np.mean(residuals**2))
    return xr.Dataset({"prediction": ("point", mean), "se_obs": ("point", spread)})


def simulated(count, smoothness, noise, clustered, seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(count, 2))
    if clustered:
        members = count * 4 // 5
        x[:members] = x[-12:][rng.integers(12, size=members)] + rng.normal(0, 0.03, (members, 2))
    covariance = matern(cdist(x, x) / 0.15, smoothness) + noise**2 * np.eye(count)
    return x, linalg.cholesky(covariance, lower=True) @ rng.normal(size=count), None


def from_stations(table, value, covariate=None):
    x = table[["lon", "lat"]].values
    x = (x - x.mean(axis=0)) * [np.cos(np.radians(x[:, 1].mean())), 1]
    return x, table[value].values, covariate and table[[covariate]].values


def cases():
    colorado, ozone = sk.datasets.colorado_stations().dropna(), sk.datasets.midwest_ozone().dropna()
    yield "Colorado", [from_stations(colorado, "tmean")]
    yield "Colorado on elevation", [from_stations(colorado, "tmean", "elev")]
    yield (
        "ozone, every 9th day",
        [from_stations(day, "ozone") for _, day in ozone.groupby("date")][::9],
    )
    for smoothness, noise in [(0.5, 0.2), (1.5, 0.2), (2.5, 0.2), (2.5, 0.03)]:
        for clustered in (False, True):
            name = f"Matérn {smoothness}, noise {noise}, {'clustered' if clustered else 'even'}"
            yield name, [simulated(300, smoothness, noise, clustered, 100 + k) for k in range(3)]


def crps_ratio(x, y, covariates):
    """Our 5-fold CRPS over the exact process's, on the same folds."""
    held_out = sk.cross_validate(sk.fit(x, y, covariates=covariates), rng=0)
    trend = np.column_stack([np.ones(len(y)), x, *([] if covariates is None else [covariates])])
    total = 0.0
    for fold in range(5):
        test = held_out.fold.values == fold
        exact = exact_process(x[~test], y[~test], trend[~test], x[test], trend[test])
        total += sk.scores(y[test], exact).crps * test.mean()
    return sk.scores(y, held_out).crps / total


def accuracy():
    from threadpoolctl import threadpool_limits

    heading("5-fold CRPS over an exact Matérn process's", "data", "sets", "mean", "worst")
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        for name, sets in cases():
            ratios = [crps_ratio(*data) for data in sets]
            row(name, len(ratios), f"{np.mean(ratios):.3f}", f"{max(ratios):.3f}")


def speed(unit):
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    heading("Small data", "job", "seconds", "ratio")
    stations = sk.datasets.colorado_stations().dropna()
    seconds = min(timed(sk.fit_formula, "tmean ~ elev", stations)[1] for _ in range(3))
    row("Colorado", f"{seconds:.2f}", f"{seconds / unit:.2f} units")
    for smoothness in SMOOTHNESS:
        x, y, _ = simulated(500, smoothness, 0.2, False, 0)
        seconds = min(timed(sk.fit, x, y)[1] for _ in range(3))
        row(f"500 points, Matérn {smoothness}", f"{seconds:.2f}", f"{seconds / unit:.2f} units")
    for clustered in (False, True):
        x, y, _ = simulated(1700, 1.5, 0.2, clustered, 0)
        kernel = kernels.ConstantKernel() * kernels.Matern(nu=1.5) + kernels.WhiteKernel()
        peer = timed(GaussianProcessRegressor(kernel, normalize_y=True).fit, x, y)[1]
        seconds = timed(sk.fit, x, y)[1]
        name = f"1,700 points, {'clustered' if clustered else 'even'}"
        row(
            name,
            f"{seconds:.2f}",
            f"{seconds / peer:.2f} of GaussianProcessRegressor's {peer:.1f} s",
        )
