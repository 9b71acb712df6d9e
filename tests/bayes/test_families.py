"""The posterior under a family, on the likelihood that expectation propagation gives."""

import numpy as np
import pytest
from simulated import KINDS, efforts_of, observe
from support import small_lattice, waves, wavy

import spatialkrig as sk
from spatialkrig.bayes import _marginal
from spatialkrig.bayes._versions import groups_of

X = wavy(100)[0]


def fitted(kind):
    y, options = observe(kind, waves(X), np.random.default_rng(0), 0.5)
    return sk.fit(X, y, lattice=small_lattice(), method="reml", **options), y, options


@pytest.mark.parametrize("kind", KINDS)
def test_the_gradient_is_that_of_the_settled_likelihood(kind, monkeypatch):
    monkeypatch.setattr(_marginal, "_SETTLED", 1e-14)
    likelihood = _marginal.Likelihood(fitted(kind)[0], True)
    vector = likelihood.start + np.array([0.3, -0.4, 0.2 * (kind != "presence"), 0.1])
    differences = [
        (likelihood.at(vector + step).value - likelihood.at(vector - step).value) / 2e-3
        for step in 1e-3 * np.eye(4)
    ]
    gradient = likelihood.gradient(likelihood.at(vector))
    used = [0, 1, 3] if kind == "presence" else [0, 1, 2, 3]
    assert gradient[used] == pytest.approx(np.array(differences)[used], abs=2e-4)


@pytest.mark.parametrize("kind", ["poisson", "presence", "amount", "censored"])
def test_a_posterior_predicts_as_its_fit_does_with_wider_bars(kind):
    fit, y, options = fitted(kind)
    posterior = sk.bayes.sample(fit, method="laplace", draws=400, rng=0, progress=False)
    asked = {"level": 0.9, "of": "observation", **efforts_of(options)}
    own, mixed = fit.predict(X, **asked), posterior.predict(X, components=8, **asked)
    assert (abs(mixed.prediction - own.prediction) / own.se).mean() < 0.25
    assert 0.9 < (mixed.se / own.se).median() < 1.3 and ("tau" in posterior.summary().index) == (
        fit.tau > 0
    )
    draws = posterior.simulate(
        X, draws=2000, components=8, rng=0, of="observation", **efforts_of(options)
    )
    assert (draws <= mixed.upper).mean() > 0.945 and (draws < mixed.upper).mean() < 0.955
    mean = posterior.predict(X, operator=np.full(100, 0.01), components=8, **efforts_of(options))
    assert mean.prediction.item() == pytest.approx(float(mixed.prediction.mean()))
    pointwise = groups_of(posterior.idata)["log_likelihood"].y.mean().item()
    assert pointwise == pytest.approx(-sk.scores(y, fit.loo()).log_score, abs=0.05)
    again = groups_of(posterior.posterior_predictive(draws=50, components=8, rng=0))
    assert again["posterior_predictive"].y.mean().item() == pytest.approx(y.mean(), rel=0.2)


@pytest.mark.filterwarnings("ignore:the chains disagree", "ignore:the draws are worth")
def test_nuts_and_the_laplace_method_agree_on_counts():
    fit = fitted("poisson")[0]
    quiet = {"rng": 0, "progress": False, "log_likelihood": False}
    nuts = sk.bayes.sample(fit, method="nuts", draws=300, tune=100, chains=1, **quiet).summary()
    laplace = sk.bayes.sample(fit, method="laplace", draws=400, **quiet).summary()
    assert (abs(nuts["mean"] - laplace["mean"]) / laplace.sd)[["tau", "sigma"]].max() < 0.4
