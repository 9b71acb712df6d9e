"""Means over blocks, against the dense oracle and against many points."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracle import Field, Kriging, polynomial, spline_loadings
from simulated import observe
from support import assert_close, assert_same_map, small_lattice, waves, wavy

import spatialkrig as sk

X, Y = wavy(150)
CENTRES = np.array([[0.3, 0.4], [0.52, 0.5], [0.9, 0.15], [1.1, 0.6]])
SPLINES = {"kernel": "spline", "overlap": 2, "a_wght": np.inf, "alpha": (0.6, 0.3, 0.1)}
SQUARE = sk.Rectangle([(0, 1), (0, 1)], nc=4)


def filled(centres, sides, count=24):
    """Many points in each block, and the matrix of their means."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    shares = np.stack(np.meshgrid(*[nodes / 2] * len(sides)), axis=-1).reshape(-1, len(sides))
    weights = np.prod(np.meshgrid(*[weights / 2] * len(sides)), axis=0).ravel()
    points = (centres[:, None] + shares * sides).reshape(-1, len(sides))
    return points, np.kron(np.eye(len(centres)), weights)


def spline_oracle(y, points, lam):
    loadings = spline_loadings(3 * np.vstack([X, points]), SPLINES["alpha"], [4] * 3)
    kriging = Kriging(loadings[: len(X)], polynomial(X, 1), y, lam)
    return kriging, *kriging.predict(loadings[len(X) :], polynomial(points, 1))


@pytest.mark.parametrize("sides", [(0.02, 0.03), (0.15, 0.1), (0.5, 0.0)])
def test_blocks_of_splines_against_the_oracle(sides):
    points, means = filled(CENTRES, sides)
    kriging, mean, covariance = spline_oracle(Y, points, 0.05)
    fit = sk.fit(X, Y, lattice=sk.Lattice(SQUARE, **SPLINES), lam=0.05)
    found, variances = fit.predict(CENTRES, block=sides), np.diag(means @ covariance @ means.T)
    assert_close(found.prediction, means @ mean, 1e-3)
    assert_close(found.se / np.sqrt(variances), np.ones(4), 2e-3)
    assert_close(found.se_obs**2 - found.se**2, np.full(4, kriging.tau**2), 1e-9)
    assert found.attrs["block"] == list(sides)


def test_blocks_of_wendland_functions_against_the_oracle():
    geometry, points_and_means = (
        {"kind": "Rectangle", "nc": 5, "buffer": 2},
        filled(CENTRES, (0.2, 0.1)),
    )
    field, (points, means) = Field(X, geometry, 2, 4.5, (0.8, 0.2)), points_and_means
    kriging = Kriging(field.loadings(X), polynomial(X, 2), Y, 0.1)
    mean, covariance = kriging.predict(field.loadings(points), polynomial(points, 2))
    found = sk.fit(X, Y, lattice=small_lattice(), lam=0.1, degree=2).predict(
        CENTRES, block=(0.2, 0.1)
    )
    assert_close(found.prediction, means @ mean, 1e-3)
    assert_close(found.se, np.sqrt(np.diag(means @ covariance @ means.T)), 1e-3)


def test_lognormal_blocks_against_the_closed_form():
    points, means = filled(CENTRES, (0.2, 0.15))
    kriging, mean, covariance = spline_oracle(2 * Y, points, 0.05)
    expected = np.exp(mean + (covariance.diagonal() + kriging.tau**2) / 2)
    variances = np.diag(means @ (np.outer(expected, expected) * np.expm1(covariance)) @ means.T)
    fit = sk.fit(X, np.exp(2 * Y), lattice=sk.Lattice(SQUARE, **SPLINES), lam=0.05, transform="log")
    found = fit.predict(CENTRES, block=(0.2, 0.15))
    assert_close(found.prediction / (means @ expected), np.ones(4), 1e-3)
    assert_close(found.se / np.sqrt(variances), np.ones(4), 2e-3)


@pytest.mark.parametrize(
    ("kind", "side"),
    [("poisson", 0.1), ("presence", 0.1), ("amount", 0.1), ("censored", 0.1), ("poisson", 0.6)],
)
def test_blocks_of_a_family_are_the_means_of_draws_at_many_points(kind, side):
    y, options = observe(kind, waves(X), np.random.default_rng(0))
    fit = sk.fit(X, y, lattice=sk.Lattice(SQUARE, **SPLINES), **options)
    centres = np.array([[0.3, 0.4], [0.3, 0.7], [0.45, 0.7]])
    points, means = filled(centres, (side, side), 14)
    draws = fit.simulate(points, draws=6000, rng=0).values @ means.T
    found = fit.predict(centres, block=side, level=0.8)
    assert_close(
        found.prediction / (means @ fit.predict(points).prediction.values), np.ones(3), 2e-3
    )
    assert_close(found.se / draws.std(axis=0), np.ones(3), 0.06)
    inside = (draws > found.lower.values) & (draws < found.upper.values)
    assert_close(inside.mean(axis=0), np.full(3, 0.8), 0.04)
    assert_close(
        fit.simulate(centres, block=side, draws=20, rng=1),
        fit.simulate(points, draws=20, rng=1).values @ means.T,
        3e-3,
    )


@pytest.fixture(scope="module")
def globe():
    rng = np.random.default_rng(0)
    places = pd.DataFrame({"lat": rng.uniform(20, 90, 300), "lon": rng.uniform(-180, 180, 300)})
    return sk.fit(
        places, np.sin(np.radians(2 * places.lon)) + places.lat / 20 + rng.normal(0, 0.1, 300)
    )


def test_blocks_on_the_globe_weigh_the_ground_and_end_at_the_pole(globe):
    centres = np.array([[60.0, 179.0], [87.5, 0.0]])
    points, means = filled(centres[:1], (10, 20))
    polar = filled(np.array([[86.25, 0.0]]), (7.5, 20))[0]
    for centre, within in zip(centres, (points, polar), strict=True):
        weights = means * np.cos(np.radians(within[:, 0]))
        expected = globe.predict(within, operator=weights / weights.sum())
        found = globe.predict(centre, block={"lon": 20, "lat": 10})
        assert_close([found.prediction, found.se], [expected.prediction, expected.se], 2e-4)


@pytest.mark.parametrize("transform", [None, "log"])
def test_every_cell_of_a_grid_is_the_block_at_its_centre(transform):
    x, y = wavy(1500)
    fit = sk.fit(x, np.exp(y), transform=transform)
    grid = {"y": np.linspace(0.99, 0.01, 50), "x": np.linspace(0.01, 0.99, 50)}
    cells = fit.predict_grid(grid, block="cell", mask="hull")
    some = cells.isel(x=xr.DataArray([3, 24, 25, 40]), y=xr.DataArray([9, 24, 30, 25]))
    assert_same_map(some, fit.predict(np.column_stack([some.x, some.y]), block=0.02), 1e-7)
    lazy = fit.predict_grid(grid, block="cell", mask="hull", chunks=30)
    xr.testing.assert_allclose(lazy.compute(), cells, rtol=1e-6)
    assert (cells.se < fit.predict_grid(grid).se).mean() > 0.9


def test_an_uneven_grid_has_cells_that_meet_halfway():
    fit = sk.fit(X[:, 0], Y, lattice=small_lattice(1))
    cells = fit.predict_grid({"x": [0.2, 0.3, 0.7]}, block="cell").isel(x=[1])
    assert_same_map(cells, fit.predict([0.375], block=0.25), 1e-3)


def test_a_covariate_is_the_blocks_mean_and_a_formulas_coordinates_vary():
    table = pd.DataFrame({"x": X[:, 0], "y": X[:, 1], "v": Y, "z": np.cos(40 * X[:, 0])})
    fit = sk.fit_formula("v ~ z + I(x**2)", table, lattice=small_lattice())
    points, means = filled(CENTRES[:2], (0.4, 0.1))
    within = pd.DataFrame(points, columns=["x", "y"]).assign(z=np.repeat([1, -1], len(points) // 2))
    found = fit.predict(
        pd.DataFrame(CENTRES[:2], columns=["x", "y"]).assign(z=[1, -1]), block=(0.4, 0.1)
    )
    assert_same_map(found, fit.predict(within, operator=means), 1e-3)


@pytest.mark.parametrize("transform", [None, "log"])
def test_blocks_through_time_and_by_steps(transform):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(np.tile(X[:30], (6, 1)), columns=["x", "y"]).assign(
        t=np.repeat(range(6), 30)
    )
    table["v"] = np.exp(waves(table.values[:, :2]) / 3 + rng.normal(0, 0.1, 180))
    fit, grid = (
        sk.fit_formula("v ~ 1", table, time="t", transform=transform),
        {"x": [0.3, 0.5], "y": [0.4, 0.5]},
    )
    points, means = filled(np.array([[0.5, 0.4]]), (0.2, 0.1), 10)
    expected = fit.predict(pd.DataFrame(points, columns=["x", "y"]), operator=means).isel(point=0)
    found = fit.predict_grid(grid, block="cell").sel(x=0.5, y=0.4)
    assert_close(found.prediction, expected.prediction, 1e-3)
    assert_close(found.se, expected.se, 2e-3 if transform is None else 0.07)
    draws = fit.simulate_grid(grid, block="cell", draws=500, rng=0).sel(x=0.5, y=0.4)
    assert_close(draws.std("draw"), expected.se, 0.13)
    options = {"lattice": small_lattice(), "lam": 0.1, "transform": transform}
    steps = sk.map_by(table, "v ~ 1", by="t", grid=grid, block="cell", **options)
    alone = sk.fit_formula("v ~ 1", table[table.t == 2], **options).predict_grid(grid, block="cell")
    assert_same_map(steps.sel(t=2), alone)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"block": "cell"}, "needs a grid"),
        ({"block": "cells"}, "choose from 'cell'"),
        ({"block": (1, 2, 3)}, "2 sides of 0 or more, one for each of 'lat', 'lon'"),
        ({"block": -1}, "0 or more"),
        ({"block": 1000}, "sides are in degrees"),
        ({"block": {"x": 1}}, "block has 'x'"),
        ({"block": 1, "operator": [[1]]}, "not both"),
    ],
)
def test_a_block_that_cannot_be_is_refused(globe, arguments, message):
    with pytest.raises(ValueError, match=message):
        globe.predict([50, 0], **arguments)
