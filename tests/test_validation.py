"""Cross-validation, scores, and the scikit-learn regressor."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from sklearn.utils.estimator_checks import check_estimator
from support import assert_close, small_lattice, wavy

import spatialkrig as sk
from spatialkrig.sklearn import LatticeKrigRegressor

X, Y = wavy()


@pytest.mark.parametrize("lattice", [small_lattice(), None])
def test_each_fold_is_a_fresh_fit_to_the_others(lattice):
    weights, extra = 1 + X[:, 0], np.cos(30 * X[:, 1])
    fit = sk.fit(X, Y, weights=weights, covariates=extra, lattice=lattice)
    result = sk.cross_validate(fit, folds=3, rng=0)
    assert list(np.bincount(result.fold)) == [40] * 3
    held = result.fold.values == 1
    other = sk.fit(
        X[~held], Y[~held], weights=weights[~held], covariates=extra[~held], lattice=lattice
    )
    expected = other.predict(X[held], covariates=extra[held])
    assert_close(result.prediction[held], expected.prediction, 1e-12)
    assert_close(result.se_obs[held] ** 2, expected.se**2 + other.tau**2 / weights[held], 1e-12)
    assert_close(result.z_score * result.se_obs, Y - result.prediction, 1e-12)


def test_blocks_are_held_out_whole():
    fit = sk.fit(X, Y, lattice=small_lattice())
    folds = sk.cross_validate(fit, block=(0.25, 0.5), rng=0).fold
    cells = pd.DataFrame(np.floor((X - X.min(axis=0)) / [0.25, 0.5])).assign(fold=folds)
    assert (cells.groupby([0, 1]).fold.nunique() == 1).all() and cells.fold.nunique() == 5
    with pytest.raises(ValueError, match=r"more than the 1 block.*smaller block"):
        sk.cross_validate(fit, block=2)


def test_scores_follow_their_definitions():
    mean, spread, observed = np.array([0.0, 1, 2]), np.array([1, 0.2, 3]), np.array([0.5, 2, -1])
    prediction = xr.Dataset(
        {"prediction": ("point", mean), "se_obs": ("point", spread)}, {"point": [7, 8, 9]}
    )
    line = np.linspace(-30, 30, 600_001)[:, None]
    crps = np.trapezoid(
        (stats.norm.cdf(line, mean, spread) - (line >= observed)) ** 2, line, axis=0
    )
    low, high = stats.norm.interval(0.95, mean, spread)
    interval = high - low + 40 * (np.maximum(low - observed, 0) + np.maximum(observed - high, 0))
    expected = [1.5, np.sqrt(10.25 / 3), crps.mean(), interval.mean(), 2 / 3]
    expected.append(-stats.norm.logpdf(observed, mean, spread).mean())
    shuffled = pd.Series([*observed, np.nan], [7, 8, 9, 10])[::-1]
    for given in (observed, shuffled, shuffled.rename_axis("point").to_xarray()):
        assert_close(sk.scores(given, prediction), expected, 1e-5)
    with pytest.raises(ValueError, match="shape"):
        sk.scores(observed[:2], prediction)


def test_the_regressor_passes_scikit_learns_checks():
    with warnings.catch_warnings(action="ignore"):
        results = check_estimator(LatticeKrigRegressor(budget=sk.Budget(0.3)), on_fail=None)
    # A weight is an inverse variance. Two equal readings also say that the noise is small, so they
    # are not one reading of weight 2, and merging them would give another fit than sk.fit does.
    by_design = ["check_sample_weight_equivalence_on_dense_data"]
    assert [r["check_name"] for r in results if r["status"] == "failed"] == by_design
    assert sum(r["status"] == "passed" for r in results) > 50


def test_the_regressor_is_the_fit():
    features = pd.DataFrame({"c": np.cos(30 * X[:, 1]), "a": X[:, 0], "b": X[:, 1]})
    regressor = LatticeKrigRegressor(["a", "b"], lattice=small_lattice())
    mean, spread = regressor.fit(features, Y, 1 + X[:, 0]).predict(features, return_std=True)
    fit = sk.fit(X, Y, covariates=features.c, weights=1 + X[:, 0], lattice=small_lattice())
    assert_close(mean, fit.fittedvalues, 1e-7)
    assert_close(spread, fit.predict(X, covariates=features.c).se_obs, 1e-7)
