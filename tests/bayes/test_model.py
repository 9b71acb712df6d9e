"""The likelihood inside PyMC, and the priors."""

import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.gradient import NullTypeGradError
from support import assert_close, wavy

import spatialkrig as sk
from spatialkrig._inference import problem
from spatialkrig.bayes._versions import INTERPRETED

LATTICE = sk.Lattice(sk.Rectangle([(0, 1), (0, 1)], nc=4, buffer=1), levels=2, a_wght=6)
POINT = {"tau_log__": np.array(0.7), "level_sigma_log__": np.array([1.6, 0.2])}


def value_and_gradient(model, point, mode=INTERPRETED):
    value = model.logp(model.potentials)
    outputs = [value, *pytensor.grad(value, model.value_vars)]
    value, *parts = pytensor.function(model.value_vars, outputs, mode=mode)(**point)
    return value, np.hstack(parts)


@pytest.mark.parametrize("is_dense", [True, False])
def test_value_and_gradient_match_a_dense_pymc_model(dense, monkeypatch, is_dense):
    x, y = wavy(25)
    weights, trend = np.linspace(0.5, 3, 25), np.c_[np.ones(25), x]
    fit = sk.fit(x, 7 * y, weights=weights, lattice=LATTICE, estimate="alpha")
    monkeypatch.setattr(problem, "prefers_dense", lambda *_: is_dense)
    levels = dense(LATTICE, x, y, trend).levels
    # The trend drops out of these contrasts.
    contrasts = np.linalg.svd(trend)[0][:, 3:]
    with pm.Model() as reference:
        tau, spreads = pm.HalfFlat("tau"), pm.HalfFlat("level_sigma", shape=2)
        covariance = pt.tensordot(spreads**2, levels, 1) + tau**2 * np.diag(1 / weights)
        normal = pm.MvNormal.dist(np.zeros(22), contrasts.T @ covariance @ contrasts)
        constant = -np.linalg.slogdet(trend.T @ trend)[1] / 2
        pm.Potential("likelihood", pm.logp(normal, 7 * y @ contrasts) + constant)
    ours = value_and_gradient(sk.bayes.pymc_model(fit), POINT)
    for actual, expected in zip(ours, value_and_gradient(reference, POINT), strict=True):
        assert_close(actual, expected, 1e-9)


@pytest.mark.parametrize("a_wght", [6, (6, 4.5)])
def test_gradient_by_nu_and_a_wght_matches_dense_differences(dense, a_wght):
    x, y = wavy(25)
    fit = sk.fit(x, y, lattice=replace(LATTICE, a_wght=a_wght))
    kappa = np.full(np.shape(a_wght), -0.3)
    point = {"tau_log__": -1.0, "kappa_log__": kappa, "nu": 0.4, "sigma_log__": 0.3}

    def exact(vector):
        centres = (4 + np.exp(2 * vector[1:-2])).reshape(kappa.shape).tolist()
        lattice = sk.Lattice(LATTICE.geometry, levels=2, a_wght=centres, nu=vector[-2]).settle(x)
        spreads = np.exp(vector[-1]) * np.sqrt(lattice.alpha)
        return dense(lattice, x, y, np.c_[np.ones(25), x]).log_likelihood(
            spreads, np.exp(vector[0])
        )

    vector = np.hstack(list(point.values()))
    slopes = [(exact(vector + s) - exact(vector - s)) / 2e-5 for s in 1e-5 * np.eye(len(vector))]
    model = sk.bayes.pymc_model(fit, estimate=["nu", "a_wght"])
    value, gradient = value_and_gradient(model, {k: np.array(v) for k, v in point.items()})
    assert_close(value, exact(vector), 1e-10)
    assert_close(gradient, slopes, 1e-6)


def test_the_default_backend_gives_the_same_without_a_warning(small):
    model = sk.bayes.pymc_model(small.fit, estimate="alpha")
    likelihood, vector = model["likelihood"].owner.op, pt.dvector()
    at = np.array([0.3, -1, -2])
    compiled = pytensor.function([vector], likelihood(vector))(at)
    assert_close(compiled[0], small.dense.log_likelihood(np.exp(at[:2] / 2), np.exp(-1)), 1e-10)
    assert_close(compiled[1], likelihood(at)[1].eval(mode=INTERPRETED), 1e-12)


def test_a_second_derivative_is_refused_and_not_zero(small):
    model = sk.bayes.pymc_model(small.fit)
    with pytest.raises(NullTypeGradError, match="no second derivative"):
        model.d2logp(negate_output=False)


@pytest.mark.parametrize("tau", [-40.0, -400.0, 200.0, np.nan])
def test_impossible_values_have_no_likelihood(small, tau):
    likelihood = sk.bayes.pymc_model(small.fit)["likelihood"].owner.op
    assert likelihood(np.array([0, 0, 2 * tau]))[0].eval(mode=INTERPRETED) == -np.inf


def test_a_pickled_likelihood_leaves_its_matrices_behind():
    fit = sk.fit(*wavy(300), lattice=LATTICE)
    likelihood, at = sk.bayes.pymc_model(fit)["likelihood"].owner.op, np.zeros(3)
    value, packed = likelihood(at)[0].eval(mode=INTERPRETED), pickle.dumps(likelihood)
    assert len(packed) < 8 * 300**2 / 10
    assert pickle.loads(packed)(at)[0].eval(mode=INTERPRETED) == value


@pytest.mark.parametrize(
    ("options", "estimate", "free"),
    [
        ({}, None, ["tau", "sigma"]),
        ({"estimate": "alpha"}, None, ["tau", "level_sigma"]),
        ({"estimate": "alpha"}, (), ["tau", "sigma"]),
        ({"lam": 0.1}, "nu", ["nu", "sigma"]),
        ({"lattice": None}, None, ["tau", "level_sigma"]),
    ],
)
def test_what_the_fit_estimated_is_free(options, estimate, free):
    fit = sk.fit(*wavy(40), **{"lattice": LATTICE} | options)
    with pm.Model() as outer:
        model = sk.bayes.pymc_model(fit, estimate=estimate)
    assert [variable.name for variable in model.free_RVs] == free
    assert not outer.named_vars


def test_default_priors_expect_each_part_to_explain_the_scatter(dense):
    x, y = wavy(40)
    weights, trend = np.linspace(1, 9, 40), np.c_[np.ones(40), x]
    fit = sk.fit(x, 1e6 * y, weights=weights, lattice=replace(LATTICE, normalize=False))
    roots = np.sqrt(weights)[:, None]
    contrasts = roots * np.linalg.svd(roots * trend)[0][:, 3:]
    scatter = np.sum((1e6 * y @ contrasts) ** 2) / 40
    shown = [
        np.trace(contrasts.T @ k @ contrasts) / 37 for k in dense(fit.lattice, x, y, trend).levels
    ]
    model = sk.bayes.pymc_model(fit, estimate="alpha")
    for name, expected in (("tau", scatter), ("level_sigma", scatter / np.array(shown))):
        shape, scale = (one.eval(mode=INTERPRETED) for one in model[name].owner.inputs[-2:])
        assert_close((shape * scale) ** 2, expected, 1e-5)


def test_priors_replace_the_defaults_and_can_be_used_again(small):
    narrow, each = pm.Uniform.dist(2, 2.1), pm.Uniform.dist([1, 3], [1.1, 3.1])
    for spreads, expected in ((narrow, [2, 2]), (each, [1, 3]), (each, [1, 3])):
        priors = {"tau": narrow, "level_sigma": spreads}
        prior = sk.bayes.prior_predictive(small.fit, draws=9, estimate="alpha", priors=priors).prior
        assert (prior.tau.values // 1 == 2).all()
        assert (prior.level_sigma.values // 1 == expected).all()
        assert len(np.unique(prior.level_sigma)) == 18


@pytest.mark.parametrize(
    ("priors", "error", "message"),
    [
        ({"noise": pm.HalfNormal.dist()}, ValueError, "'noise'.*'tau', 'sigma'"),
        ({"tau": 0.5}, TypeError, r"priors\['tau'\].*\.dist"),
        ({"tau": pm.Normal.dist()}, ValueError, "negative"),
        ({"tau": pm.HalfFlat.dist()}, ValueError, "improper"),
        ({"tau": pm.Poisson.dist(3)}, ValueError, "discrete"),
        ({"tau": pm.HalfNormal.dist(shape=3)}, ValueError, r"shape \(3,\)"),
        ([pm.HalfNormal.dist()], TypeError, "must map names"),
    ],
)
def test_bad_priors_are_refused(small, priors, error, message):
    with pytest.raises(error, match=message):
        sk.bayes.pymc_model(small.fit, priors=priors)


def test_fits_without_a_likelihood_are_refused():
    x, y = wavy(40)
    with pytest.raises(ValueError, match=r"robust.*Student-t"):
        sk.bayes.sample(sk.fit(x, y, lattice=LATTICE, robust=True))
    with pytest.warns(sk.KrigingWarning, match="constant"):
        flat = sk.fit(x, 0 * y, lattice=LATTICE)
    with pytest.raises(ValueError, match="exactly on the trend"):
        sk.bayes.sample(flat)
    with pytest.raises(TypeError, match="fit must be"):
        sk.bayes.sample(y)


def test_without_the_extra_the_error_says_how_to_install_it():
    code = "import sys; sys.modules['arviz'] = None; import spatialkrig; spatialkrig.bayes"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install "spatialkrig[bayes]"' in result.stderr
