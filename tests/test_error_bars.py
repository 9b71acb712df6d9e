"""Error bars, means and ranges against the truth that made the data."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from support import assert_close, few_values_factor, model_of, waves

import spatialkrig as sk
from spatialkrig._inference.robust import _WIDTH, _consistency, _of_rows

pytestmark = pytest.mark.filterwarnings("ignore::spatialkrig.KrigingWarning")


@pytest.mark.parametrize(("rows", "columns"), [(30, 5), (50, 20), (100, 20)])
def test_intervals_cover_with_many_covariates(rows, columns):
    observations, coefficients = [], []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        x, z = rng.uniform(size=(rows + 200, 2)), rng.normal(size=(rows + 200, columns))
        y = waves(x) + z.sum(axis=1) + rng.normal(0, 0.5, len(x))
        fit = sk.fit(x[:rows], y[:rows], covariates=z[:rows])
        observations.append(
            sk.scores(y[rows:], fit.predict(x[rows:], covariates=z[rows:])).coverage
        )
        coefficients.append((abs(fit.params - 1) < 1.96 * fit.bse).iloc[3:].mean())
    assert 0.925 < np.mean(observations) < 0.975
    assert 0.91 < np.mean(coefficients) < 0.985


@pytest.mark.parametrize("rows", [12, 49, 50, 200])
def test_one_rule_widens_the_error_bars_at_any_number_of_rows(rows):
    rng = np.random.default_rng(rows)
    x = rng.uniform(size=(rows, 2))
    y = waves(x) + rng.normal(0, 0.2, rows)
    fit = sk.fit(x, y, stationary=True)
    plain = sk.fit(x, y, lattice=fit.lattice, lam=fit.lam)
    assert_close(fit.nugget / plain.nugget, few_values_factor(rows, 3), 1e-8)


def test_one_value_beyond_the_trend_is_too_few_for_error_bars():
    x = np.random.default_rng(0).uniform(size=(4, 2))
    with pytest.warns(sk.KrigingWarning, match="one value beyond the trend's 3 terms"):
        sk.fit(x, [1.0, 2, 4, 2])


def test_the_mean_under_a_logarithm_leaves_the_widening_out():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(25, 2))
    logarithms = 2 * waves(x) + rng.normal(size=25)
    fit, latent = sk.fit(x, np.exp(logarithms), transform="log"), sk.fit(x, logarithms)
    places = rng.uniform(size=(9, 2))
    normal, margin = latent.predict(places), model_of(latent).estimate.margin
    assert margin == pytest.approx(few_values_factor(25, 3))
    expected = np.exp(normal.prediction + normal.se_obs**2 / margin / 2)
    assert_close(fit.predict(places).prediction, expected, 1e-6)


def matern_survey(reach, seed, variables=1):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(250, 2))
    distances = 4.7439 * cdist(x, x) / reach
    covariance = (1 + distances) * np.exp(-distances) + 0.04 * np.eye(250)
    return x, np.linalg.cholesky(covariance) @ rng.normal(size=(250, variables))


@pytest.mark.parametrize("reach", [0.15, 0.3, 0.5])
def test_the_practical_range_is_within_a_third_of_the_truth(reach):
    fits = [sk.fit(x, y[:, 0]) for x, y in (matern_survey(reach, seed) for seed in range(9))]
    assert_close(np.median([fit.practical_range for fit in fits]) / reach, 1, 1 / 3)
    assert_close(np.median([fit.ranges for fit in fits]) / reach, 1, 1 / 3)


def test_the_practical_ranges_of_several_variables_are_too():
    surveys = (matern_survey(0.3, seed, 2) for seed in range(12))
    reaches = [
        sk.cokrige(x, pd.DataFrame(y, columns=["a", "b"])).practical_range for x, y in surveys
    ]
    assert_close(np.median(reaches) / 0.3, 1, 1 / 3)


@pytest.mark.parametrize("robust", [False, True])
def test_cokriging_predicts_a_slip_from_the_other_values(robust):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(90, 2))
    table = pd.DataFrame(waves(x)[:, None] + rng.normal(0, 0.1, (90, 2)), columns=["a", "b"])
    table.loc[7, "b"] += 3
    left_out = sk.cokrige(x, table, robust=robust).loo(variable="b")
    assert_close(left_out.resid[7], 3, 0.15)
    assert left_out.se_obs[7] < 2 * left_out.se_obs.median()


@pytest.mark.parametrize("replicates", [1, 3, 20])
def test_robust_weights_leave_the_variance_of_normal_errors_unbiased(replicates):
    squares = np.random.default_rng(0).chisquare(1, (400_000 // replicates, replicates))
    factors = np.exp(-_of_rows(squares) / (2 * _WIDTH**2))
    assert_close(_consistency(replicates), (factors[:, None] * squares).mean(), 0.005)


def test_a_robust_fit_of_replicates_keeps_tau_and_flags_a_slip():
    rng = np.random.default_rng(0)
    lattice = sk.Lattice(sk.Rectangle(nc=5, buffer=2), levels=2, a_wght=4.5)
    x = rng.uniform(size=(150, 2))
    y = np.sin(5 * x[:, :1] + rng.uniform(0, 6, 20)) + rng.normal(0, 0.1, (150, 20))
    plain, robust = (sk.fit(x, y, lattice=lattice, robust=each) for each in (False, True))
    assert_close(robust.tau / plain.tau, 1, 0.015)
    y[7, 0] += 3
    assert np.flatnonzero(sk.fit(x, y, lattice=lattice, robust=True).outliers).tolist() == [7]
