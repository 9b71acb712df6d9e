"""Fits to log y and √y, reported on the scale of y."""

import numpy as np
import pytest
from scipy import stats
from support import assert_close, small_lattice, wavy

import spatialkrig as sk

X, Y = wavy(noise=0.5)
BACK = {"log": np.exp, "sqrt": lambda z: np.maximum(z, 0) ** 2}


@pytest.mark.parametrize("name", BACK)
def test_every_variable_is_that_of_the_back_transformed_normal(name):
    back, modelled = BACK[name], np.maximum(Y, 0) if name == "sqrt" else Y
    fit = sk.fit(X, back(modelled), transform=name, lattice=small_lattice())
    plain = sk.fit(X, modelled, lattice=small_lattice())
    result, normal = fit.predict(X[:15], level=0.8, threshold=1.3), plain.predict(X[:15])
    mean, se, se_obs = (normal[variable].values for variable in ("prediction", "se", "se_obs"))
    z = np.linspace(-12, 12, 48_001)[:, None]

    def expected(values):
        return np.trapezoid(values * stats.norm.pdf(z), z, axis=0)

    def deviation(values):
        return np.sqrt(expected((values - expected(values)) ** 2))

    assert_close(result.prediction, expected(back(mean + z * se)), 1e-7)
    assert_close(result.se, deviation(back(mean + z * se)), 1e-7)
    assert_close(result.se_obs, deviation(back(mean + z * se_obs)), 1e-7)
    assert_close(result.lower, back(stats.norm.ppf(0.1, mean, se)), 1e-8)
    assert_close(result.upper, back(stats.norm.ppf(0.9, mean, se)), 1e-8)
    assert_close(result.p_exceed, expected(back(mean + z * se) > 1.3), 1e-3)
    assert (fit.predict(X, threshold=-1).p_exceed == 1).all()
    assert_close(fit.predict(X[:15], se=False).prediction, result.prediction, 1e-14)
    assert_close(fit.fittedvalues[:15], result.prediction, 1e-14)
    assert_close(fit.loo().prediction + fit.loo().resid, back(modelled), 1e-12)
    assert_close(fit.simulate(X, draws=2, rng=0), back(plain.simulate(X, draws=2, rng=0)), 1e-8)


def test_averages_are_refused_under_a_transform():
    fit = sk.fit(X, np.exp(Y), transform="log", lattice=small_lattice())
    with pytest.raises(ValueError, match="average the draws"):
        fit.predict(X, operator=np.ones(len(X)))
