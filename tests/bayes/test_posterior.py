"""Maps, draws and checks from a posterior."""

import gc
import pickle

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import assert_close, small_lattice, wavy

import spatialkrig as sk
from spatialkrig._inference.forms.sparse import SparseFactorisation, SparseForm

PLACES = np.array([[0.1, 0.2], [0.5, 0.5], [0.97, 0.02]])


def kriging(dense, places=PLACES):
    levels, trend = dense.level_covariances(places, dense.x), np.c_[np.ones(len(places)), places]
    return lambda level_sigma, tau: dense.predict(level_sigma, tau, levels, trend)


def moments(weights, means, variances):
    mean = weights @ means
    return mean, np.sqrt(weights @ (variances + (means - mean) ** 2))


def test_predictions_match_numerical_integration(small, posterior):
    means, variances = small.each(kriging(small.dense)).transpose(1, 0, 2)
    mean, spread = moments(small.weights, means, variances)
    result = posterior.predict(PLACES)
    assert (abs(result.prediction - mean) < 0.03 * spread).all()
    assert_close(result.se / spread, np.ones(3), 0.025)
    assert_close(result.se_obs**2 - result.se**2, np.full(3, small.weights @ small.tau**2), 0.05)


@pytest.mark.parametrize("transform", [None, "log"])
def test_the_mixture_of_all_draws_is_exact(small, transform):
    x, y = small.dense.x, small.dense.y[:, 0]
    fit = sk.fit(x, np.exp(y) if transform else y, lattice=small.fit.lattice, transform=transform)
    posterior = sk.bayes.sample(fit, method="laplace", draws=100, rng=0)
    draws, weights = posterior.idata.posterior.isel(chain=0), np.full(100, 0.01)
    each = np.array(list(map(kriging(small.dense), draws.level_sigma.values, draws.tau.values)))
    means, variances = each.transpose(1, 0, 2)

    def normal(means, variances):
        if transform:
            return stats.lognorm(np.sqrt(variances), scale=np.exp(means))
        return stats.norm(means, np.sqrt(variances))

    noises = draws.tau.values[:, None] ** 2
    field = normal(means + noises / 2 * (transform == "log"), variances)
    observed = normal(means, variances + noises)
    result = posterior.predict(PLACES, level=0.9, threshold=0.5, components=100)
    assert_close([result.prediction, result.se], moments(weights, *field.stats()), 1e-9)
    assert_close(result.se_obs, moments(weights, *observed.stats())[1], 1e-9)
    assert_close(weights @ field.cdf(result.lower), np.full(3, 0.05), 1e-7)
    assert_close(weights @ field.cdf(result.upper), np.full(3, 0.95), 1e-7)
    assert_close(result.p_exceed, weights @ field.sf(0.5), 1e-9)
    new = posterior.predict(PLACES, quantiles=0.3, threshold=0.5, of="observation", components=100)
    assert_close(weights @ observed.cdf(new.quantiles[0]), np.full(3, 0.3), 1e-7)
    assert_close(new.p_exceed, weights @ observed.sf(0.5), 1e-9)
    assert_close(
        posterior.predict(PLACES, se=False, components=100).prediction, result.prediction, 1e-12
    )


@pytest.mark.parametrize("of", ["field", "observation"])
def test_quantiles_of_amounts_are_those_of_the_draws(of):
    x, y = wavy(60, noise=0.5)
    with pytest.warns(sk.KrigingWarning, match="try family='amount'"):
        fit = sk.fit(x, np.maximum(y, 0) ** 2, lattice=small_lattice(), transform="sqrt")
    posterior = sk.bayes.sample(fit, method="laplace", draws=100, rng=0)
    result = posterior.predict(PLACES, quantiles=[0.1, 0.8], of=of, components=8)
    draws = posterior.simulate(PLACES, draws=40_000, rng=0, of=of, components=8)
    assert ((draws < result.quantiles).mean("draw") < result["quantile"] + 0.01).all()
    assert ((draws <= result.quantiles).mean("draw") > result["quantile"] - 0.01).all()
    assert_close(draws.std("draw"), result.se if of == "field" else result.se_obs, 0.03)


def test_a_zero_has_a_probability_and_leaves_the_other_densities_alone():
    x, y = wavy(40)
    rain, densities = (y - y.min()) ** 2 * 50, []
    for least in (0, 1e-14):
        fit = sk.fit(x, np.maximum(rain, least), lattice=small_lattice(), transform="sqrt")
        posterior = sk.bayes.sample(fit, method="laplace", draws=100, rng=0)
        densities.append(posterior.idata.log_likelihood.y.values[0])
    assert_close(*(each[:, rain > 0] for each in densities), 1e-4)
    left_out = fit.loo().isel(point=[rain.argmin()])
    assert densities[0][:, rain == 0].mean() == pytest.approx(
        -sk.scores([0], left_out).log_score, abs=0.5
    )


def test_a_grid_is_laid_out_as_that_of_a_fit(small, posterior):
    grid = {"y": [0.9, 0.5, 0.0], "x": [0.0, 0.3, 0.5, 0.7]}
    options = {"level": 0.8, "threshold": 0, "mask": "hull"}
    ours, theirs = posterior.predict_grid(grid, **options), small.fit.predict_grid(grid, **options)
    assert ours.attrs == theirs.attrs
    assert ours.isnull().identical(theirs.isnull())
    assert ours.lower.isnull().any()
    assert_close(ours.upper.sel(x=0.5, y=0.5), posterior.predict(PLACES, level=0.8).upper[1], 1e-9)
    drawn = posterior.simulate_grid(grid, draws=2, rng=1).sel(x=0.5, y=0.5)
    assert_close(drawn, posterior.simulate(PLACES, draws=2, rng=1)[:, 1], 1e-12)


def test_an_operator_averages_the_prediction(posterior):
    average = posterior.predict(PLACES, operator=np.full((1, 3), 1 / 3), components=4)
    each = posterior.predict(PLACES, components=4)
    assert_close(average.prediction, [each.prediction.mean()], 1e-12)
    assert average.se < each.se.mean()


def test_no_locations_and_distant_ones(posterior):
    assert posterior.predict(np.empty((0, 2)), level=0.9, components=2).lower.shape == (0,)
    with pytest.warns(sk.KrigingWarning, match="1 location beyond") as caught:
        far = posterior.predict([[9.0, 9.0]], level=0.9, components=4)
    assert len(caught) == 1
    assert far.se > posterior.idata.posterior.sigma.mean()
    with pytest.raises(ValueError, match="components"):
        posterior.predict(PLACES, components=0)


def test_draws_have_the_predicted_distribution(posterior):
    draws, result = (
        posterior.simulate(PLACES, draws=20_000, rng=0),
        posterior.predict(PLACES, level=0.9),
    )
    assert (abs(draws.mean("draw") - result.prediction) < 4 * result.se / np.sqrt(20_000)).all()
    assert_close(draws.std("draw") / result.se, np.ones(3), 0.025)
    assert (abs((draws > result.upper).mean("draw") - 0.05) < 0.007).all()


def test_replicated_data_have_the_predicted_spread(small, posterior):
    replicated = posterior.posterior_predictive(draws=20_000, rng=0).posterior_predictive.y[0]
    result = posterior.predict(small.dense.x)
    assert (abs(replicated.mean("draw") - result.prediction) < 0.03 * result.se_obs).all()
    assert_close(replicated.std("draw") / result.se_obs, np.ones(30), 0.025)


def test_prior_data_have_the_dense_covariance(dense, small):
    x, y = wavy(30)
    weights, trend = np.linspace(0.2, 2, 30), np.c_[np.ones(30), x]
    fit = sk.fit(x, y, weights=weights, lattice=small.fit.lattice)
    priors = {"tau": pm.LogNormal.dist(0, 1e-6), "level_sigma": pm.LogNormal.dist([0, 0.5], 1e-6)}
    result = sk.bayes.prior_predictive(fit, draws=3000, estimate="alpha", priors=priors, rng=0)
    roots = np.sqrt(weights)
    mean = trend @ np.linalg.lstsq(trend * roots[:, None], y * roots)[0]
    root = np.linalg.cholesky(
        dense(fit.lattice, x, y, trend, weights).covariance(np.exp([0, 0.5]), 1)
    )
    white = np.linalg.solve(root, (result.prior_predictive.y[0].values - mean).T)
    assert_close(white @ white.T / 3000, np.eye(30), 0.1)


def test_one_factorisation_is_held_at_a_time(posterior, monkeypatch):
    def held():
        return sum(type(thing) is SparseFactorisation for thing in gc.get_objects())

    gc.collect()
    before, counts, factor = held(), [], SparseForm.at
    monkeypatch.setattr(SparseForm, "at", lambda *a: counts.append(held()) or factor(*a))
    posterior.predict(PLACES, level=0.9, components=3)
    posterior.simulate(PLACES, draws=3, components=3)
    assert counts == [before] * 6


def test_a_posterior_can_be_pickled(posterior):
    copy = pickle.loads(pickle.dumps(posterior))
    assert copy.predict(PLACES, components=2).identical(posterior.predict(PLACES, components=2))
