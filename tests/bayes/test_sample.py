"""Both samplers, against numerical integration, on every kind of fit."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from support import assert_close, wavy

import spatialkrig as sk
from spatialkrig._inference import problem
from spatialkrig.bayes import _sample
from spatialkrig.bayes._model import build_graph
from spatialkrig.bayes._sampling import laplace as _laplace
from spatialkrig.bayes._sampling import nuts as _nuts
from spatialkrig.bayes._sampling.cost import cost_for
from spatialkrig.bayes._versions import groups_of, pareto_smoothed

SQUARE = sk.Lattice(sk.Rectangle([(0, 1), (0, 1)], nc=4, buffer=1), levels=2, a_wght=6)


def quick(fit, **options):
    return sk.bayes.sample(fit, method="laplace", draws=150, rng=0, **options)


def assert_left_out(posterior, reference, offset=0):
    draw = posterior.idata.posterior.isel(chain=-1, draw=7)
    (values,) = posterior.idata.log_likelihood.data_vars.values()
    expected = reference.left_out(draw.level_sigma.values, draw.tau.item())
    assert_close(values[-1, 7].values.reshape(expected.shape), expected + offset, 1e-7)


def test_nuts_in_spawned_processes_matches_numerical_integration(small, capfd):
    options = {"draws": 500, "tune": 100, "chains": 2, "cores": 2, "mp_ctx": "spawn"}
    posterior = sk.bayes.sample(small.fit, priors=small.priors, rng=0, **options)
    assert posterior.method == "nuts"
    assert posterior.idata.posterior.trend.shape == (2, 500, 3)
    assert not posterior.idata.sample_stats.diverging.any()
    small.check(posterior)
    assert_left_out(posterior, small.dense)
    (line,) = capfd.readouterr().err.splitlines()
    assert line.startswith("sampling by NUTS, 2 × 500 draws: about")


def test_laplace_matches_numerical_integration(small, posterior):
    small.check(posterior)
    assert posterior.summary().pareto_k.max() < 0.7


def test_importance_weights_correct_a_wrong_approximation(small, monkeypatch):
    monkeypatch.setattr(_laplace, "_WIDENING", 0.25)
    small.check(sk.bayes.sample(small.fit, method="laplace", priors=small.priors, rng=0))


def test_smoothing_finds_a_known_tail():
    ratios = (np.arange(1, 2001) / 2001) ** -0.5
    weights, shape = pareto_smoothed(np.log(ratios))
    assert abs(shape - 0.5) < 0.05
    assert_close(weights[200:] / weights[-1], ratios[200:] / ratios[-1], 1e-12)


def test_arviz_loo_matches_the_integrated_leave_one_out_density(small):
    posterior = sk.bayes.sample(small.fit, method="laplace", draws=4000, priors=small.priors, rng=0)
    rows = np.arange(30)
    whole = small.each(small.dense.log_likelihood)
    result = az.loo(posterior.idata, pointwise=True)
    pointwise = result.loo_i if hasattr(result, "loo_i") else result.elpd_i
    for row in (0, 11, 29):
        rest = small.each(lambda s, t, row=row: small.dense.log_likelihood(s, t, rows != row))
        assert abs(pointwise[row] + np.log(small.weights @ np.exp(rest - whole))) < 0.04


@pytest.mark.filterwarnings("ignore:The inplace keyword in DataFrame.sort_values")
def test_arviz_compare_prefers_the_fit_with_the_true_covariate():
    x, y = wavy(60)
    covariate = np.random.default_rng(1).uniform(size=60)
    fits = {
        "without": sk.fit(x, y + 3 * covariate, lattice=SQUARE),
        "with": sk.fit(x, y + 3 * covariate, covariates=covariate, lattice=SQUARE),
    }
    results = {k: sk.bayes.sample(fit, method="laplace", rng=0).idata for k, fit in fits.items()}
    assert list(az.compare(results).index) == ["with", "without"]


@pytest.mark.parametrize("is_dense", [True, False])
@pytest.mark.parametrize("shared", [True, False])
def test_weights_covariates_and_replicates(dense, monkeypatch, is_dense, shared):
    x, y = wavy(20)
    rng = np.random.default_rng(2)
    values = pd.DataFrame({"may": y, "june": rng.normal(1 - y, 0.2)}, index=np.arange(20) + 100)
    weights, height = rng.uniform(0.5, 3, 20), rng.normal(size=20)
    options = {"weights": weights, "covariates": height, "shared_trend": shared}
    fit = sk.fit(x, values, lattice=SQUARE, **options)
    monkeypatch.setattr(problem, "prefers_dense", lambda *_: is_dense)
    posterior = quick(fit, estimate="alpha")
    trend = np.c_[np.ones(20), x, height]
    assert_left_out(posterior, dense(SQUARE, x, values.values, trend, weights, shared=shared))
    assert posterior.idata.observed_data.y.sel(point=103, replicate="june") == values.june[103]
    coefficients = posterior.idata.posterior.trend.mean(("chain", "draw")).to_pandas()
    assert (fit.bse / 2 > abs(coefficients - fit.params).T).all(axis=None)


@pytest.mark.parametrize(
    ("geometry", "dimension", "trend_axes"),
    [
        (sk.Interval(nc=6), 1, [0]),
        (sk.Box(nc=3, buffer=0), 3, [0, 1, 2]),
        (sk.Ring([(0, 1), (0, 1)], nc=6, buffer=1), 2, [1]),
        (sk.Cylinder([(0, 1)] * 3, nc=5, buffer=0), 3, [1, 2]),
        (sk.Sphere(start_level=2), 2, []),
    ],
)
def test_every_geometry(dense, geometry, dimension, trend_axes):
    x, y = wavy(60, dimension)
    x = x * [180, 80] if isinstance(geometry, sk.Sphere) else x
    fit = sk.fit(x, y, lattice=sk.Lattice(geometry, levels=1), lam=0.05)
    posterior = quick(fit)
    assert_left_out(posterior, dense(fit.lattice, x, y, np.c_[np.ones(60), x[:, trend_axes]]))
    variables = posterior.idata.posterior
    assert_close(variables.tau**2, 0.05 * variables.sigma**2, 1e-12)
    # With lam fixed, only the scale is uncertain, and the mean does not depend on it.
    assert_close(posterior.predict(x, components=2).prediction, fit.fittedvalues, 1e-8)


def test_an_operator(dense):
    x, y = wavy(80, 1, noise=0.3)
    order = np.argsort(x[:, 0])
    x, operator = x[order], np.kron(np.eye(40), [0.5, 0.5])
    lattice = sk.Lattice(sk.Interval(nc=6), levels=2, a_wght=3)
    fit = sk.fit(x, operator @ y[order], operator=operator, lattice=lattice)
    posterior, trend = quick(fit), operator @ np.c_[np.ones(80), x]
    assert_left_out(posterior, dense(fit.lattice, x, operator @ y[order], trend, operator=operator))
    assert posterior.posterior_predictive(draws=2).posterior_predictive.y.shape == (1, 2, 40)


@pytest.mark.parametrize("transform", ["log", "sqrt"])
def test_the_density_of_transformed_data_is_on_their_own_scale(dense, transform):
    x, y = wavy(30)
    y = y[:, None] + 4
    values, slopes = (np.exp(y), np.exp(-y)) if transform == "log" else (y**2, 1 / (2 * y))
    posterior = quick(sk.fit(x, values[:, 0], lattice=SQUARE, transform=transform))
    assert_left_out(posterior, dense(SQUARE, x, y, np.c_[np.ones(30), x]), np.log(slopes))
    assert_close(posterior.idata.observed_data.y, values[:, 0], 1e-15)


def test_a_sampled_a_wght_reaches_the_densities_and_the_map(dense):
    x, y = wavy(30, 1)
    geometry, trend = sk.Interval((0, 1), nc=8), np.ones((30, 1))
    fit = sk.fit(x, y, lattice=sk.Lattice(geometry, levels=1, a_wght=2.5), degree=0)
    posterior = quick(fit, estimate="a_wght")
    draws = posterior.idata.posterior.isel(chain=0)

    def reference(draw):
        return dense(sk.Lattice(geometry, levels=1, a_wght=draws.a_wght[draw].item()), x, y, trend)

    assert draws.a_wght.std() > 0.1
    assert_left_out(posterior, reference(7))
    means = []
    for draw in range(150):
        one = reference(draw)
        spreads, tau = draws.level_sigma[draw].values, draws.tau[draw].item()
        means.append(one.predict(spreads, tau, one.levels, trend)[0])
    assert_close(posterior.predict(x, components=150).prediction, np.mean(means, axis=0), 1e-8)


@pytest.mark.parametrize(("noise", "message"), [(0, "no measurement noise"), (50, "no spatial")])
def test_fits_with_vanishing_variances(noise, message):
    with pytest.warns(sk.KrigingWarning, match=message):
        fit = sk.fit(*wavy(100, noise=noise), estimate="alpha")
    table = sk.bayes.sample(fit, method="laplace", draws=400, rng=0).summary()
    assert table.ess.min() > 200
    assert (
        table.lower["tau"] < max(noise, 0.002) and noise < table.upper["tau"] < 1.3 * noise + 0.01
    )


def test_units_and_seeds_change_nothing_else():
    x, y = wavy(40)
    plain, scaled = (quick(sk.fit(x, k * y, lattice=SQUARE, degree=-1)) for k in (1, 1e9))
    assert "trend" not in plain.idata.posterior
    assert_close(scaled.idata.posterior.tau / 1e9, plain.idata.posterior.tau, 1e-4)


def test_a_row_that_cannot_be_left_out_is_reported():
    x, y = wavy(30)
    fit = sk.fit(x, y, covariates=np.arange(30) == 4, lattice=SQUARE)
    with pytest.warns(sk.KrigingWarning, match="1 row cannot be predicted"):
        values = quick(fit).idata.log_likelihood.y
    assert np.flatnonzero((values == 0).any(("chain", "draw"))).tolist() == [4]


def test_short_chains_get_a_warning_that_says_what_to_do(small):
    options = {"draws": 50, "tune": 10, "chains": 1, "target_accept": 0.3}
    priors = {"tau": pm.Uniform.dist(0.9, 1.0), "sigma": pm.HalfStudentT.dist(3, 1)}
    with pytest.warns(sk.KrigingWarning, match="pass (more draws|target_accept)") as caught:
        posterior = sk.bayes.sample(small.fit, priors=priors, rng=0, **options)
    assert posterior.warnings == tuple(str(warning.message) for warning in caught)
    assert 0.9 < posterior.summary().lower["tau"] < 1


def test_each_diagnostic_has_its_warning():
    draws = xr.Dataset({"tau": (("chain", "draw"), np.random.default_rng(0).normal(size=(2, 900)))})
    calm = xr.Dataset({"diverging": draws.tau > 9})
    assert _nuts._problems(draws, calm, 0.9) == ()
    (apart,) = _nuts._problems(draws + xr.DataArray([0, 1], dims="chain"), calm, 0.9)
    assert "R-hat is 1.1" in apart
    (diverged,) = _nuts._problems(
        draws, xr.Dataset({"diverging": draws.tau == draws.tau.max()}), 0.9
    )
    assert "1 divergence" in diverged and "target_accept=0.98" in diverged


def test_a_poor_approximation_gets_a_warning(small, monkeypatch):
    monkeypatch.setattr(_laplace, "_WIDENING", 1000)
    with pytest.warns(sk.KrigingWarning, match=r"Pareto k is.*method='nuts'"):
        quick(small.fit)


def test_the_default_method_follows_the_cost(small, capsys):
    assert cost_for(build_graph(small.fit, None, None).likelihood).method(5200) == "nuts"
    posterior = sk.bayes.sample(small.fit, draws=100, tune=10**6, log_likelihood=False, rng=0)
    assert posterior.method == "laplace"
    assert "sampling by the Laplace method, 100 draws" in capsys.readouterr().err
    assert set(groups_of(posterior.idata)) == {"posterior", "sample_stats", "observed_data"}


def test_hours_of_work_are_announced_before_they_start(small, monkeypatch):
    monkeypatch.setattr(_sample, "approximate", lambda *_: pytest.fail("it started"))
    with (
        pytest.warns(sk.KrigingWarning, match=r"about \d+ h"),
        pytest.raises(pytest.fail.Exception),
    ):
        sk.bayes.sample(small.fit, method="nuts", tune=10**6, progress=False)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "advi"}, ValueError, "'nuts', 'laplace'"),
        ({"draws": 10}, ValueError, "draws must be at least 50"),
        ({"chains": 1.5}, TypeError, "chains"),
        ({"target_accept": 90}, ValueError, "target_accept"),
        ({"method": "laplace", "chains": 2}, ValueError, "options of NUTS"),
        ({"estimate": "anisotropy"}, ValueError, "'alpha', 'nu', 'a_wght'"),
        ({"estimate": ["alpha", "nu"]}, ValueError, "not both"),
        ({"log_likelihood": "yes"}, TypeError, "log_likelihood"),
    ],
)
def test_bad_options_are_refused(small, options, error, message):
    with pytest.raises(error, match=message):
        sk.bayes.sample(small.fit, **options)
