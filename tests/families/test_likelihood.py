"""Likelihoods, estimates and marginals, against dense algebra and numerical integration."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from scipy import optimize, special, stats
from simulated import KINDS, efforts_of, observe, rows_of
from support import assert_close, assert_same_map, lattice_from, waves, wavy

import spatialkrig as sk
from spatialkrig._inference import problem

LINE = {"kind": "Interval", "domain": [(0, 1)], "nc": 2, "buffer": 0}
PLANE = {"kind": "Rectangle", "nc": 4, "buffer": 2}
TWO_NODES = {"levels": 1, "a_wght": 3.0, "alpha": [1.0], "overlap": 1.1}


def row_likelihoods(kind, y, options, fit, field):
    """(len(field), n): the noise is integrated out for each row and each value of the field."""
    tau = fit.tau
    if kind == "amount":
        root = y ** (1 / fit.power)
        slope = np.where(y > 0, root / np.maximum(y, 1e-99) / fit.power, 0)
        wet = stats.norm.pdf(root, field[:, None], tau) * slope
        return np.where(y > 0, wet, stats.norm.cdf(0, field[:, None], tau))
    if kind == "censored":
        sides, z = options["censored"], (np.log(y) - field[:, None]) / tau
        return np.where(sides == 0, stats.norm.pdf(z) / tau, stats.norm.cdf(-sides * z))
    nodes, weights = special.roots_hermitenorm(80)
    latent = field[:, None, None] + tau * nodes
    if kind == "poisson":
        each = stats.poisson.pmf(y[:, None], options["exposure"][:, None] * np.exp(latent))
    else:
        trials = options.get("trials", np.ones(len(y)))[:, None]
        each = stats.binom.pmf(1 * y[:, None], trials, special.expit(latent))
    return each @ weights / weights.sum()


@pytest.mark.filterwarnings("ignore:no spatial signal")
@pytest.mark.parametrize("kind", KINDS[:-1])
def test_the_likelihood_and_the_marginals_are_those_of_an_integral(kind):
    """Two coefficients and an intercept are few enough to integrate over on a grid."""
    rng = np.random.default_rng(1)
    x = rng.uniform(size=(40, 1))
    y, options = observe(kind, 2.2 * x[:, 0] - 1, rng, 0.5)
    lattice = lattice_from(LINE, **TWO_NODES)
    fit = sk.fit(x, y, lattice=lattice, degree=0, method="reml", **options)
    places = np.array([[0.05], [0.5], [0.9]])
    loadings = oracle.Field(x, LINE, **TWO_NODES).loadings(np.vstack([x, places]))
    design = np.column_stack([np.ones(43), np.sqrt(fit.sigma2) * loadings])
    values = np.linspace(-25, 25, 2501)
    table = np.log(row_likelihoods(kind, y, options, fit, values) + 1e-300)

    def log_joint(points):
        fields = points @ design[:40].T
        total = sum(np.interp(fields[..., i], values, table[:, i]) for i in range(40))
        return total + stats.norm.logpdf(points[..., 1:]).sum(axis=-1)

    # The grid is laid along the posterior's axes, which a coarser grid has found.
    centre, root = np.zeros(3), np.diag([2.5, 1, 1])
    for count in (41, 41, 51):
        steps = np.linspace(-7, 7, count)
        points = centre + np.stack(np.meshgrid(*[steps] * 3), -1).reshape(-1, 3) @ root.T
        logs = log_joint(points)
        llf = special.logsumexp(logs) + np.log(np.linalg.det(root) * (14 / (count - 1)) ** 3)
        weights = special.softmax(logs)
        centre, root = weights @ points, np.linalg.cholesky(np.cov(points.T, aweights=weights))
    assert fit.llf == pytest.approx(llf, abs=0.03)
    fields, z = points @ design[40:].T, np.linspace(-7, 7, 281)
    latent = values[:, None] + fit.tau * z
    back = {"amount": np.maximum(latent, 0) ** (fit.power or 1), "censored": np.exp(latent)}
    back = np.exp(latent) if kind == "poisson" else back.get(kind, special.expit(latent))
    expected = np.interp(fields, values, back @ special.softmax(-(z**2) / 2))
    mean = weights @ expected
    spread, result = np.sqrt(weights @ (expected - mean) ** 2), fit.predict(places)
    assert (abs(result.prediction - mean) < 0.03 * spread).all()
    assert_close(result.se, spread, 0.1)
    assert fit.bse.iloc[0] == pytest.approx(root[0, 0], rel=0.02)


@pytest.mark.parametrize("extra", ["plain", "replicates", "operator", "reml"])
def test_known_errors_are_exact(extra):
    (x, _), rng = wavy(90), np.random.default_rng(0)
    matrix = np.kron(np.eye(45), [0.5, 0.5]) if extra == "operator" else np.eye(90)
    error, weights = rng.uniform(0, 0.6, len(matrix)), rng.uniform(0.5, 2, len(matrix))
    noise = np.sqrt(error**2 + 0.09 / weights)
    y = (matrix @ waves(x) + noise * rng.normal(size=(3, len(matrix)))).T
    y = y if extra == "replicates" else y[:, 0]
    settings = {"levels": 2, "a_wght": 5.0, "alpha": [0.6, 0.4]}
    options = {"operator": matrix} if extra == "operator" else {}
    options["method"] = "reml" if extra == "reml" else "ml"
    fit = sk.fit(
        x, y, lattice=lattice_from(PLANE, **settings), error=error, weights=weights, **options
    )
    loadings, trend = oracle.Field(x, PLANE, **settings).loadings(x), oracle.polynomial(x, 1)

    def dense(sigma2, noise):
        """The oracle's scale is at its best, which the likelihood here must undo."""
        precisions = sigma2 / (noise / weights + error**2)
        found = oracle.Kriging(matrix @ loadings, matrix @ trend, y, 1, precisions, extra == "reml")
        ratio, freedom = found.sigma2 / sigma2, y.size - 3 * (extra == "reml")
        return found, found.llf + freedom * (1 + np.log(ratio) - ratio) / 2, ratio

    best = optimize.minimize(lambda logs: -dense(*np.exp(logs))[1], [0.0, -2.0], tol=1e-8)
    assert (fit.sigma2, fit.tau**2) == pytest.approx(np.exp(best.x), rel=3e-3)
    found, llf, ratio = dense(fit.sigma2, fit.tau**2)
    mean, covariance = found.predict(loadings[:9], trend[:9])
    result = fit.predict(x[:9])
    assert fit.llf == pytest.approx(llf, abs=1e-8)
    assert_close(result.prediction, mean, 1e-8)
    assert_close(result.se.values.reshape(9, -1)[:, 0] ** 2, covariance.diagonal() / ratio, 1e-8)
    assert_close(fit.loo().resid, found.loo_resid, 1e-8)
    assert_close(fit.loo().se_obs.values.reshape(len(y), -1)[:, 0], found.loo_se / ratio**0.5, 1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_both_forms_give_the_same_fit(kind, monkeypatch):
    x = wavy(200)[0]
    y, options = observe(kind, waves(x), np.random.default_rng(0))
    fits, lattice = [], lattice_from(PLANE, levels=2, a_wght=5)
    for is_dense in (True, False):
        monkeypatch.setattr(problem, "prefers_dense", lambda *_, is_dense=is_dense: is_dense)
        fits.append(sk.fit(x, y, lattice=lattice, estimate="alpha", **options))
    assert fits[0].llf == pytest.approx(fits[1].llf, abs=1e-5) and fits[0].converged
    assert_same_map(fits[0].predict(x), fits[1].predict(x), 1e-3)


@pytest.mark.parametrize("kind", ["poisson", "binomial", "censored"])
def test_estimates_are_at_the_peak_of_the_likelihood(kind):
    x, lattice = wavy(500)[0], lattice_from(PLANE, levels=3, a_wght=6, nu=0.5)
    y, options = observe(kind, 1.5 * lattice.simulate(x, rng=2)[0], np.random.default_rng(0), 0.6)
    fit = sk.fit(x, y, lattice=lattice, estimate="nu", **options)
    for change in (-0.3, 0.3):
        other = replace(fit.lattice, nu=fit.lattice.nu + change, alpha=None)
        assert sk.fit(x, y, lattice=other, **options).llf < fit.llf
    plain = sk.fit(x, y, lattice=fit.lattice, **options)
    for end in plain.lam_interval(0.9):
        fixed = sk.fit(x, y, lattice=fit.lattice, lam=end, **options)
        assert 2 * (plain.llf - fixed.llf) == pytest.approx(2.706, abs=0.01) and fixed.lam == end


@pytest.mark.parametrize("kind", KINDS)
def test_leaving_a_row_out_is_what_a_fit_without_it_predicts(kind):
    x, lattice = wavy(400)[0], lattice_from(PLANE, levels=2, a_wght=5)
    y, options = observe(kind, waves(x), np.random.default_rng(0))
    left_out = sk.fit(x, y, lattice=lattice, **options).loo()
    for row in np.argsort(left_out.prediction.values)[[100, 200, 300, 390]]:
        others = np.arange(400) != row
        fit = sk.fit(x[others], y[others], lattice=lattice, **rows_of(options, others))
        result = fit.predict(x[row], **efforts_of(rows_of(options, [row])))
        assert abs(result.prediction - left_out.prediction.values[row]) < 0.15 * result.se


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("kind", ["amount", "censored", "error", "poisson"])
def test_no_unit_changes_the_fit(kind, unit):
    x = wavy(150)[0]
    y, options = observe(kind, waves(x), np.random.default_rng(0))
    fit, scaled = sk.fit(x, y, **options), dict(options)
    for name in options.keys() & {"error", "exposure"}:
        scaled[name] = options[name] * (unit if name == "error" else 1 / unit)
    other = sk.fit(x, y if kind == "poisson" else y * unit, **scaled)
    for name in ("prediction", "se"):
        assert_close(other.predict(x)[name] / unit, fit.predict(x)[name], 2e-3)


@pytest.mark.parametrize("unit", [1, 1e-4])
def test_the_criterion_finds_the_family_in_any_unit(unit):
    x, rng = wavy(300)[0], np.random.default_rng(0)
    rain, counts = (observe(kind, waves(x), rng)[0] for kind in ("amount", "poisson"))
    with pytest.warns(sk.KrigingWarning, match="normal model cannot describe"):
        others = [sk.fit(x, unit * rain, transform=name).aic for name in (None, "sqrt")]
        normal = sk.fit(x, counts)
    amount = sk.fit(x, unit * rain, family="amount")
    assert amount.aic < min(others) and amount.power == pytest.approx(1.6, abs=0.25)
    assert sk.fit(x, counts, family="poisson").aic < normal.aic
