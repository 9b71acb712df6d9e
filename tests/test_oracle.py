"""The fast path against the dense oracle, on random models and on each extension."""

import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import sparse
from support import assert_close, lattice_from, wavy

import spatialkrig as sk
from spatialkrig._inference import observations, problem
from spatialkrig._lattice import precision

PLANE = {"kind": "Rectangle", "nc": 6, "buffer": 2}
GLOBE = {"kind": "Sphere", "domain": [(-180, 180), (-90, 90)], "start_level": 2}
PLAIN = {"levels": 2, "a_wght": 4.6, "alpha": [0.7, 0.3]}
STENCIL = np.array([[-0.1, -1.2, 0.2], [-0.6, 5.0, -0.9], [0.3, -0.8, -0.4]])


def assert_agrees(fit, dense, result, expected, tolerance=1e-8):
    for name in ("llf", "sigma2", "tau", "edf", "gcv", "params", "bse", "resid"):
        assert_close(getattr(fit, name), getattr(dense, name), tolerance)
    assert_close(fit.loo().resid, dense.loo_resid, tolerance)
    assert_close(fit.loo().se_obs.values.T.reshape(-1, fit.nobs)[0], dense.loo_se, tolerance)
    mean, covariance = expected
    assert_close(result.prediction, mean, tolerance)
    se, se_obs = (result[name].values.T.reshape(-1, len(mean))[0] for name in ("se", "se_obs"))
    assert_close(se, np.sqrt(np.diag(covariance)), tolerance)
    assert_close(se_obs, np.sqrt(np.diag(covariance) + dense.tau**2), tolerance)


def check(x, y, new, geometry, parameters, lam=0.05, degree=1, weights=None, method="ml"):
    field, kind = oracle.Field(x, geometry, **parameters), geometry["kind"]
    trend = oracle.polynomial(x, degree, kind)
    dense = oracle.Kriging(field.loadings(x), trend, y, lam, weights, method == "reml")
    lattice = lattice_from(geometry, **parameters)
    fit = sk.fit(x, y, lattice=lattice, lam=lam, degree=degree, weights=weights, method=method)
    assert fit.lattice.n_basis == tuple(len(level.nodes) for level in field.levels)
    expected = dense.predict(field.loadings(new), oracle.polynomial(new, degree, kind))
    assert_agrees(fit, dense, fit.predict(new), expected)
    covariance = field.loadings(new) @ field.loadings(x).T
    assert_close(fit.lattice.covariance(new, x), covariance, 1e-9)


def random_model(seed):
    rng = np.random.default_rng(seed)
    kind = ["Interval", "Rectangle", "Box", "Ring", "Cylinder", "Sphere"][seed % 6]
    dimension = {"Interval": 1, "Box": 3, "Cylinder": 3}.get(kind, 2)
    levels = int(rng.integers(1, 3 if dimension == 3 else 4))
    points = rng.uniform(size=(110, dimension)) * rng.uniform(0.5, 1, dimension)
    nc = int(rng.integers(3, {1: 60, 2: 8, 3: 5}[dimension]))
    geometry = {"kind": kind, "nc": nc, "buffer": int(rng.integers(1, 5 - dimension + 1))}
    if kind in ("Ring", "Cylinder"):
        geometry["domain"] = [(0, 0.8)] + [(0, 1)] * (dimension - 1)
    elif kind == "Sphere":
        points = rng.uniform([-400, -90], [400, 90], (110, 2))
        geometry = GLOBE | {"start_level": int(rng.integers(1, 3))}
        geometry["distance"] = str(rng.choice(["chordal", "great_circle"]))
    elif seed % 4 == 1:
        geometry["anisotropy"] = np.eye(dimension) + rng.uniform(-0.3, 0.3, (dimension,) * 2)
    parameters = {
        "levels": levels,
        "a_wght": list(oracle.FLOORS[kind] + rng.lognormal(-1, 1, levels)),
        "alpha": list(rng.uniform(0.1, 2, levels)),
        "overlap": float(rng.choice([1.5, 2, 2.5, 3.2])),
        "kernel": str(rng.choice(["wendland", "triweight"])),
        "tensor": kind != "Sphere" and bool(rng.integers(2)),
        "normalize": bool(rng.integers(3)),
    }
    x, shares = points[:90], rng.dirichlet([0.3] * 4, 20)
    new = points[90:] if kind == "Sphere" else shares @ x[:4]
    y = rng.normal(size=(90, 3) if seed % 5 == 0 else 90)
    options = {
        "lam": float(rng.lognormal(-2, 1.5)),
        "degree": int(rng.integers(-1, 3)),
        "weights": rng.lognormal(size=90) if seed % 2 else None,
        "method": str(rng.choice(["ml", "reml"])),
    }
    return x, y, new, geometry, parameters, options


@pytest.mark.parametrize("seed", range(48))
def test_random_models(seed):
    *arguments, options = random_model(seed)
    check(*arguments, **options)


@pytest.mark.parametrize(
    "changes",
    [
        {"a_wght": lambda nodes: 4.2 + nodes[:, 0] ** 2},
        {"a_wght": [4.5, lambda nodes: 5 + np.sin(3 * nodes[:, 1]) / 2]},
        {"a_wght": STENCIL},
        {"a_wght": [STENCIL, STENCIL.T]},
        {"a_wght": lambda nodes: STENCIL * (1 + nodes[:, 0, None, None] ** 2)},
        {"alpha": [0.5, lambda x: 0.1 + x[:, 0]]},
        {"variance": lambda x: np.exp(x[:, 1]), "normalize": False},
        {"alpha": [0.0, 1.0]},
    ],
)
@pytest.mark.parametrize("geometry", [PLANE, PLANE | {"kind": "Ring", "domain": [(0, 1)] * 2}])
def test_non_stationary_models(geometry, changes):
    x, y = wavy()
    check(x, y, 0.1 + 0.8 * wavy(15, seed=1)[0], geometry, PLAIN | changes)


def test_a_non_stationary_sphere():
    x, y = wavy()
    changes = {"a_wght": lambda nodes: 1.1 + (nodes[:, 1] / 90) ** 2}
    check(x * [360, 180] - [0, 90], y, x[:9] * 80, GLOBE, PLAIN | changes, degree=0)


def test_anisotropy_by_angle_and_ratio():
    x, y = wavy()
    along, across = np.array([np.cos(0.5), np.sin(0.5)]), np.array([-np.sin(0.5), np.cos(0.5)])
    geometry = PLANE | {"anisotropy": np.column_stack([3 * along, across])}
    check(x, y, x[:9] * 0.5 + 0.2, geometry, PLAIN)
    by_angle = sk.Rectangle(anisotropy=sk.Anisotropy(np.degrees(0.5), 3))
    assert_close(by_angle.anisotropy, geometry["anisotropy"], 1e-15)


def test_a_trend_of_ones_own_with_covariates():
    (x, y), new = wavy(), 0.1 + 0.8 * wavy(15, seed=1)[0]
    field = oracle.Field(x, PLANE, **PLAIN)

    def own(x):
        return np.column_stack([np.exp(x[:, 0]), x[:, 1] ** 3])

    def columns(x):
        return np.column_stack([own(x), np.cos(9 * x[:, 0])])

    dense = oracle.Kriging(field.loadings(x), columns(x), y, 0.1)
    lattice = lattice_from(PLANE, **PLAIN)
    fit = sk.fit(x, y, trend=own, covariates=columns(x)[:, 2], lattice=lattice, lam=0.1)
    result = fit.predict(new, covariates=columns(new)[:, 2])
    assert_agrees(fit, dense, result, dense.predict(field.loadings(new), columns(new)))
    assert list(fit.params.index) == ["trend_1", "trend_2", "covariate_1"]


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_replicates_with_a_shared_trend_are_one_block_diagonal_model(method):
    x, new = wavy(60)[0], 0.1 + 0.8 * wavy(7, seed=1)[0]
    y = pd.DataFrame({day: wavy(60, seed=k)[1] + k for k, day in enumerate(["mon", "tue", "wed"])})
    field = oracle.Field(x, PLANE, **PLAIN)

    def stacked(x):
        return np.kron(np.eye(3), field.loadings(x)), np.tile(oracle.polynomial(x, 1), (3, 1))

    dense = oracle.Kriging(*stacked(x), y.values.T.ravel(), 0.1, reml=method == "reml")
    options = {"lattice": lattice_from(PLANE, **PLAIN), "lam": 0.1, "method": method}
    fit = sk.fit(x, y.rename_axis(columns="day"), shared_trend=True, **options)
    for name in ("llf", "sigma2", "params", "bse"):
        assert_close(getattr(fit, name), getattr(dense, name), 1e-8)
    (mean, covariance), result = dense.predict(*stacked(new)), fit.predict(new)
    assert result.prediction.dims == ("point", "day")
    assert list(result.day.values) == ["mon", "tue", "wed"]
    assert_close(result.prediction.T.values.ravel(), mean, 1e-8)
    assert_close(result.se.T.values.ravel(), np.sqrt(np.diag(covariance)), 1e-8)
    assert_close(fit.loo().resid.T.values.ravel(), dense.loo_resid, 1e-8)


@pytest.mark.parametrize(
    "geometry",
    [
        PLANE | {"nc": 16},
        PLANE | {"kind": "Ring", "nc": 16, "domain": [(0, 1)] * 2},
        GLOBE | {"start_level": 3},
    ],
)
def test_operators_in_the_data_and_in_the_prediction(geometry):
    rng, kind = np.random.default_rng(0), geometry["kind"]
    unit = rng.uniform(size=(500, 2))
    x = unit * [360, 170] - [0, 85] if kind == "Sphere" else unit
    near = np.linalg.norm(unit[:150, None] - unit, axis=2) < 0.07
    near[:3] |= rng.uniform(size=(3, 500)) < 0.02
    operator, wanted = near * rng.uniform(0.2, 1, near.shape), rng.normal(size=(4, 500))
    wanted[0, 2:] = 0
    y, extra, weights = rng.normal(size=150), rng.normal(size=500), rng.lognormal(size=150)
    parameters = PLAIN | {"a_wght": oracle.FLOORS[kind] + 0.5}
    used = x[near.any(axis=0)]
    loadings = oracle.Field(used, geometry, **parameters).loadings(x)
    trend = np.column_stack([oracle.polynomial(x, 1, kind), extra])
    dense = oracle.Kriging(operator @ loadings, operator @ trend, y, 0.2, weights)
    fit = sk.fit(
        x, y, operator=sparse.csr_matrix(operator), covariates=extra, weights=weights, degree=1,
        lattice=lattice_from(geometry, **parameters), lam=0.2,
    )  # fmt: skip
    result = fit.predict(x, covariates=extra, operator=wanted)
    assert_agrees(fit, dense, result, dense.predict(wanted @ loadings, wanted @ trend))


def test_observations_in_several_chunks(monkeypatch):
    monkeypatch.setattr(observations, "CHUNK_ROWS", 25)
    x, y = wavy()
    check(x, y, x[:9] * 0.5 + 0.2, PLANE, PLAIN, weights=1 + x[:, 0])


def test_a_tiny_lam_keeps_its_digits():
    x, y = wavy(40)
    field = oracle.Field(x, PLANE | {"nc": 12}, **PLAIN)
    dense = oracle.Kriging(field.loadings(x), oracle.polynomial(x, 1), y, 1e-10)
    fit = sk.fit(x, y, lattice=lattice_from(PLANE | {"nc": 12}, **PLAIN), lam=1e-10)
    assert_close(fit.sigma2, dense.sigma2, 1e-7)
    assert_close(fit.loo().resid, dense.loo_resid, 1e-4)


@pytest.mark.parametrize("estimate", [(), ("alpha",)])
def test_the_two_forms_of_the_likelihood_give_one_fit(monkeypatch, estimate):
    x, y = wavy()
    fits = []
    for dense in (True, False):
        monkeypatch.setattr(problem, "prefers_dense", lambda *_, dense=dense: dense)
        lattice = lattice_from(PLANE | {"nc": 3}, **PLAIN)
        fits.append(sk.fit(x, y, weights=1 + x[:, 0], lattice=lattice, estimate=estimate))
    assert_close(fits[0].lam, fits[1].lam, 1e-7)
    assert_close(fits[0].fittedvalues, fits[1].fittedvalues, 1e-8)


def test_basis_and_precision_are_those_of_the_covariance():
    x = wavy(30)[0]
    lattice = lattice_from(PLANE, **PLAIN).settle(x)
    basis, precision = lattice.basis(x).toarray(), lattice.precision().toarray()
    loadings = oracle.Field(x, PLANE, **PLAIN).loadings(x)
    assert_close(basis @ np.linalg.solve(precision, basis.T), loadings @ loadings.T, 1e-10)
    draws = lattice.simulate(x, 20_000, rng=0)
    assert_close(np.cov(draws.T), loadings @ loadings.T, 5 * np.sqrt(2 / 20_000))
    assert np.array_equal(lattice.simulate(x, 3, rng=0), lattice.simulate(x, 3, rng=0))


def test_conditional_draws_have_the_conditional_distribution():
    x, y = wavy(40)
    new = np.vstack([wavy(8, seed=1)[0], [[1.2, 1.1]]])
    field, count = oracle.Field(x, PLANE, **PLAIN), 20_000
    dense = oracle.Kriging(field.loadings(x), oracle.polynomial(x, 2), y, 0.3)
    mean, covariance = dense.predict(field.loadings(new), oracle.polynomial(new, 2))
    fit = sk.fit(x, y, lattice=lattice_from(PLANE, **PLAIN), lam=0.3, degree=2)
    draws = fit.simulate(new, draws=count, rng=1).values
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    assert np.abs(whitened.mean(axis=1)).max() < 4 / np.sqrt(count)
    assert_close(np.cov(whitened), np.eye(len(new)), 4 * np.sqrt(2 / count))


@pytest.mark.parametrize(
    "geometry",
    [
        {"kind": "Interval", "nc": 300, "buffer": 1},
        {"kind": "Rectangle", "nc": 42, "buffer": 0},
        {"kind": "Ring", "nc": 60, "buffer": 0, "domain": [(0, 0.99), (0, 0.2)]},
    ],
)
@pytest.mark.parametrize("excess", [0.05, 6, 1000])
def test_covariances_from_the_table_skip_only_what_is_negligible(geometry, excess, monkeypatch):
    monkeypatch.setattr(precision, "_READINGS_PER_NODE", np.inf)
    x = wavy(200, 1 if geometry["kind"] == "Interval" else 2)[0]
    x[:, 1:] *= 0.2 if geometry["kind"] == "Ring" else 1
    parameters = {"levels": 1, "a_wght": 2 * x.shape[1] + excess, "alpha": [1.0]}
    loadings = oracle.Field(x, geometry, **parameters).loadings(x)
    lattice = lattice_from(geometry, **parameters).settle(x)
    assert_close(lattice.covariance(x), loadings @ loadings.T, 1e-11)
    assert_close(lattice.covariance(x[:9], x), loadings[:9] @ loadings.T, 1e-11)
