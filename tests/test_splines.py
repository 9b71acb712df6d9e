"""Spline lattices, with nodes only where the data are, against the dense oracle."""

import math
from dataclasses import replace

import dask.array as da
import numpy as np
import oracle
import pytest
from support import assert_close, few_values_factor, small_lattice, wavy

import spatialkrig as sk

ALPHA = (1.0, 0.5, 0.3, 0.2)
GLOBE = [(-180, 180), (-90, 90)]


def splines(geometry, **options):
    settings = {"levels": 4, "alpha": ALPHA, "overlap": 1.5, "a_wght": math.inf} | options
    return sk.Lattice(geometry, kernel="spline", **settings)


def on_globe(geometry, x):
    """The package may turn the globe as it likes, but must keep every straight distance."""
    points, depth = geometry.embed(x), getattr(geometry, "stretch", 0) / 6371 * x[:, 2:]
    true = np.column_stack([oracle.on_globe(x[:, :2]), depth]) / 0.704
    assert_close(*(np.linalg.norm(p[:, None] - p, axis=2) for p in (points, true)), 1e-12)
    return points


TURN = np.array([[2.0, 0.5], [0.3, 1.0]])
TURNED = sk.Rectangle([(0, 1)] * 2, nc=3, anisotropy=TURN, extent=[(0, 1), (0, 1)])
# The geometry, the range of the locations, their place in cells, and the period.
CASES = {
    "line": (sk.Interval((0, 1), nc=5), [1], lambda _, x: 4 * x, 0),
    "plane": (sk.Rectangle([(0, 1)] * 2, nc=3), [1, 1], lambda _, x: 2 * x, 0),
    "turned": (TURNED, [1, 1], lambda _, x: 2 * np.linalg.solve(TURN, x.T).T, 0),
    "box": (sk.Box([(0, 1)] * 3, nc=2), [1, 1, 1], lambda _, x: x, 0),
    "ring": (sk.Ring([(0, 1)] * 2, nc=4), [3, 1], lambda _, x: 4 * x, 4),
    "cylinder": (sk.Cylinder([(0, 1)] * 3, nc=5), [3, 0.4, 0.2], lambda _, x: 5 * x, 5),
    "sphere": (sk.Sphere(GLOBE, start_level=2), [360, 90], on_globe, 0),
    "shell": (sk.Shell([*GLOBE, (0, 9)], start_level=2, stretch=300), [360, 90, 9], on_globe, 0),
}


def assert_agrees(fit, expected, loadings, trend, new):
    mean, covariance = expected.predict(loadings, trend)
    found = fit.predict(new)
    assert_close([fit.llf, fit.edf], [expected.llf, expected.edf], 1e-9)
    assert_close(found.prediction, mean, 1e-8)
    assert_close(fit.loo().resid, expected.loo_resid, 1e-8)
    widening = fit.tau / expected.tau
    assert_close(found.se, widening * np.sqrt(covariance.diagonal()), 1e-8)
    assert_close(fit.loo().se_obs, widening * expected.loo_se, 1e-8)
    return widening**2 * covariance


@pytest.mark.filterwarnings("ignore:.*beyond the lattice")
@pytest.mark.parametrize("overlap", [1, 2, (2, 1.5, 1)])
@pytest.mark.parametrize("name", CASES)
def test_a_fit_is_exact_at_the_data_and_in_the_gaps(name, overlap):
    (geometry, sides, cells, period), rng = CASES[name], np.random.default_rng(0)
    x = np.vstack([rng.uniform(0, 0.5, (30, len(sides))), rng.uniform(0, 0.9, (12, len(sides)))])
    x, y, weights = x * sides, rng.normal(size=30), rng.uniform(0.5, 2, 30)
    widths = (4, 4, 3, 2) if isinstance(overlap, tuple) else (2 * overlap,) * 4
    loadings = oracle.spline_loadings(cells(geometry, x), ALPHA, widths, period)
    expected = oracle.Kriging(loadings[:30], np.ones((30, 1)), y, 0.3, weights)
    lattice = splines(geometry, overlap=overlap)
    fit = sk.fit(x[:30], y, weights=weights, lattice=lattice, lam=0.3, degree=0)
    assert fit.tau == pytest.approx(expected.tau, rel=1e-10)
    assert sum(fit.lattice.n_basis) == loadings[:30].any(axis=0).sum() < loadings.shape[1]
    covariance = assert_agrees(fit, expected, loadings[30:], np.ones((12, 1)), x[30:])
    assert_close(fit.lattice.covariance(x), loadings @ loadings.T, 1e-10)
    operator = rng.normal(size=(3, 12))
    found = fit.predict(x[30:], operator=operator).se ** 2
    assert_close(found, (operator @ covariance @ operator.T).diagonal(), 1e-8)


@pytest.fixture(scope="module")
def gappy():
    x, y = wavy(60)
    return sk.fit(0.3 * x, y, lattice=splines(CASES["plane"][0]), lam=0.1, degree=0)


def test_draws_in_a_gap_have_the_right_covariance_and_agree_between_calls(gappy):
    new = np.array([[0.8, 0.8], [0.82, 0.8], [0.8, 0.87], [0.2, 0.2]])
    draws = gappy.simulate(new, draws=6000, rng=0).values
    differences = np.vstack([np.eye(4), np.eye(4)[1:] - np.eye(4)[0]])
    expected = gappy.predict(new, operator=differences).se
    np.testing.assert_allclose((draws @ differences.T).std(axis=0), expected, rtol=0.04)
    many = np.vstack([new, np.random.default_rng(0).uniform(size=(70_000, 2)), new])
    again = gappy.simulate(many, draws=2, rng=0).values
    assert_close(again[:, :4], again[:, -4:], 1e-12)
    assert_close(again[:, :4], gappy.simulate(new, draws=2, rng=0), 1e-12)


def test_a_mean_over_many_blocks_of_a_gap_is_exact(gappy):
    few = np.random.default_rng(0).uniform(size=(7, 2))
    mean = gappy.predict(few.repeat(10_000, axis=0), operator=np.full((1, 70_000), 1 / 70_000))
    assert_close(mean.se, gappy.predict(few, operator=np.full((1, 7), 1 / 7)).se, 1e-9)


@pytest.mark.parametrize("name", ["plane", "ring", "sphere"])
@pytest.mark.parametrize("a_wght", [math.inf, 4.5])
def test_without_data_the_nodes_cover_the_domain(name, a_wght):
    geometry, sides = CASES[name][:2]
    lattice = splines(geometry, levels=2, alpha=(2, 1), a_wght=a_wght)
    x = np.random.default_rng(0).uniform(size=(200, 2)) * sides
    basis = lattice.basis(x).toarray()
    covariance = basis @ np.linalg.solve(lattice.precision().toarray(), basis.T)
    assert_close(covariance.diagonal(), np.full(200, 3), 1e-9)
    assert_close(lattice.covariance(x), covariance, 1e-9)
    assert lattice.simulate(x[:3], 4000, rng=0).var() == pytest.approx(3, rel=0.08)


def test_coupled_splines_fit_as_their_own_covariance_says():
    x, y = wavy(70)
    fit = sk.fit(0.4 * x[:50], y[:50], lattice=splines(TURNED, a_wght=4.5), lam=0.2, degree=0)
    places = np.vstack([0.4 * x[:50], 0.7 * x[50:]])
    values, vectors = np.linalg.eigh(fit.lattice.covariance(places))
    loadings = vectors * np.sqrt(np.maximum(values, 0))
    assert_close((loadings**2).sum(axis=1), np.full(70, 2), 1e-9)
    expected = oracle.Kriging(loadings[:50], np.ones((50, 1)), y[:50], 0.2)
    assert_agrees(fit, expected, loadings[50:], np.ones((20, 1)), places[50:])


def test_an_infinite_a_wght_is_the_limit_for_any_kernel():
    x = wavy(9)[0]
    limit, large = (small_lattice(a_wght=value).covariance(x) for value in (math.inf, 1e9))
    assert_close(limit, large, 1e-7)


@pytest.mark.parametrize("chunked", [False, True])
def test_a_learned_surface_is_exact_too(chunked):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(420, 2)) * np.r_[np.ones(400), np.full(20, 1.3)][:, None]
    y = 10 ** x[:400, 0] * (np.sin(20 * x[:400, 1] + 9 * x[:400, 0]) + rng.normal(0, 0.3, 400))
    given = da.from_array(x[:400], (150, 2)) if chunked else x[:400]
    fit = sk.fit(given, y, lattice=sk.Rectangle([(0, 1)] * 2, nc=3, anisotropy=np.eye(2)))
    lattice, surface = fit.lattice, fit.lattice.surface

    def logarithms(cells, column, levels):
        total = surface.offsets[column]
        for level, (keys, values) in enumerate(zip(surface.keys, surface.values, strict=True)):
            nodes = np.column_stack(np.divmod(keys, 2**31)) - 2**30
            heights = oracle.b_spline(cells[:, None] * 2**level - nodes, 3).prod(axis=2)
            total = total + (level < levels) * heights @ values[:, column]
        return total

    def scale(nodes, level):
        return np.exp(logarithms(nodes, 0, level + 1))

    given = (2 * np.atleast_1d(lattice.overlap)).astype(int).tolist()
    widths = given[:1] * (lattice.levels - len(given)) + given
    loadings = oracle.spline_loadings(2 * x, lattice.alpha, widths, scale=scale)
    noise, trend = np.exp(logarithms(2 * x, 1, 99)), oracle.polynomial(x, 1)
    expected = oracle.Kriging(loadings[:400], trend[:400], y, fit.lam, 1 / noise[:400])
    widening = surface.widening * few_values_factor(400, 3)
    assert fit.tau == pytest.approx(expected.tau * widening**0.5, rel=1e-8)
    assert 0.5 < np.median(noise) < 2, "tau is that of a typical place"
    assert_agrees(fit, expected, loadings[400:], trend[400:], x[400:])
    found, spreads = fit.predict(x[400:]), fit.variability(x[400:])
    assert_close(found.se_obs**2 - found.se**2, fit.tau**2 * noise[400:], 1e-8)
    assert_close(spreads.noise_sd**2, fit.tau**2 * noise[400:], 1e-8)
    assert_close(spreads.field_sd**2, fit.sigma2 * (loadings[400:] ** 2).sum(axis=1), 1e-8)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: splines(None, overlap=1.2), "overlap=1.2.*choose from 1.0, 1.5"),
        (lambda: splines(sk.Ring([(0, 1)] * 2, nc=3), overlap=2).n_basis, "nc=4 or more"),
        (lambda: splines(CASES["ring"][0], spacing_factor=1.3), "where an axis wraps"),
        (lambda: splines(None, levels=40, alpha=None).settle(wavy()[0]).n_basis, "too fine"),
        (lambda: splines(CASES["plane"][0], levels=25, alpha=None).n_basis, "memory"),
        (lambda: replace(splines(CASES["shell"][0]), kernel="wendland").n_basis, "only splines"),
        (lambda: sk.Lattice(surface=np.exp), "that of another lattice"),
        (lambda: sk.Shell(stretch=0), "stretch must be above 0"),
    ],
)
def test_errors_name_their_cause(build, message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        build()
