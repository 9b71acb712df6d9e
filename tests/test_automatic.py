"""The model that is chosen when none is given."""

import pickle
import re
from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist
from support import assert_close, few_values_factor, waves, wavy

import spatialkrig as sk


def error(fit, new, truth):
    return float(np.sqrt(np.mean((fit.predict(new).prediction - truth) ** 2)))


@pytest.mark.parametrize("smooth", [False, True])
def test_it_nearly_matches_kriging_with_the_true_covariance(smooth):
    rng = np.random.default_rng(4)
    x = rng.uniform(size=(1200, 2))
    distance = cdist(x, x) / 0.1
    covariance = np.exp(-distance) * (1 + smooth * distance) + 0.04 * np.eye(len(x))
    y = np.linalg.cholesky(covariance) @ rng.normal(size=len(x))
    best = covariance[400:, :400] @ np.linalg.solve(covariance[:400, :400], y[:400])
    scores = sk.scores(y[400:], sk.fit(x[:400], y[:400]).predict(x[400:]))
    assert scores.rmse < 1.04 * np.sqrt(np.mean((best - y[400:]) ** 2))
    assert scores.coverage == pytest.approx(0.95, abs=0.025)


def test_it_is_deterministic_and_its_lattice_repeats_it():
    x, y = wavy()
    first, second = sk.fit(x, y), sk.fit(x, y)
    assert first.lattice == second.lattice and first.lam == second.lam
    again = sk.fit(x, y, lattice=first.lattice, lam=first.lam)
    assert_close(again.fittedvalues, first.fittedvalues, 1e-10)
    assert all(
        part in str(first.summary()) for part in ("Chosen from", "Variance by scale", "Range")
    )


def test_clusters_get_a_finer_lattice_and_a_budget_a_coarser_one():
    x = wavy(200)[0]
    clustered = np.vstack([x[:40], 0.4 + 0.1 * x[40:]])
    noise = np.random.default_rng(0).normal(0, 0.2, 200)
    even, tight = (sk.fit(points, waves(points) + noise) for points in (x, clustered))
    assert tight.scales.spacing.iloc[-1] < even.scales.spacing.iloc[-1] / 2
    assert 6 * 200 < even.scales.spacing.iloc[-1] ** -2 * 1.2 < 12 * 200
    for budget in (sk.Budget(seconds=0.02), sk.Budget(gigabytes=0.002)):
        cheap = sk.fit(x, waves(x) + noise, budget=budget)
        assert sum(cheap.lattice.n_basis) < sum(even.lattice.n_basis)
        assert "budget" in str(cheap.summary()) and "budget" not in str(even.summary())


@pytest.mark.parametrize("units", [(1e5, 1), (1, 1e3, 1e-3)])
def test_axes_in_very_different_units(units):
    (x, y), new = wavy(200, len(units), noise=0.1), wavy(300, len(units), seed=1)[0]
    assert error(sk.fit(x * units, y), new * units, waves(new)) < 0.17


def test_a_true_strip_stays_isotropic():
    x = wavy(250)[0] * [8, 1]
    fit = sk.fit(x, waves(x) + np.random.default_rng(0).normal(0, 0.1, 250))
    assert fit.lattice.geometry.anisotropy is None


@pytest.mark.parametrize("geometry", [sk.Ring([(0, 1)] * 2), sk.Cylinder([(0, 1)] * 3, buffer=2)])
def test_it_works_on_a_geometry_that_wraps(geometry):
    def truth(x):
        return np.sin(2 * np.pi * x[:, 0]) + np.cos(4 * x[:, -1])

    x, new = wavy(150, geometry.dimension)[0], wavy(100, geometry.dimension, seed=1)[0]
    fit = sk.fit(x, truth(x) + np.random.default_rng(0).normal(0, 0.1, 150), lattice=geometry)
    assert error(fit, new + np.eye(geometry.dimension)[0], truth(new)) < 0.12


def test_further_parameters_and_a_given_lam_are_honoured():
    x, y = wavy()
    plain = sk.fit(x, y)
    assert sk.fit(x, y, estimate=["anisotropy"]).llf > plain.llf
    assert sk.fit(x, y, lam=0.5).lam == 0.5
    assert sk.fit(x, y, lam=plain.lam).llf == pytest.approx(plain.llf, abs=0.01)


def matern(x, rng, reach=0.08):
    """Close to a field of smoothness 1.5 and variance 1, from its spectrum."""
    steps = rng.normal(size=(600, x.shape[1])) / np.sqrt(rng.chisquare(3, (600, 1)) / 3) / reach
    return np.cos(x @ steps.T + rng.uniform(0, 2 * np.pi, 600)).sum(axis=1) / np.sqrt(300)


def uneven(count, seed=0, noise_too=False):
    """A field whose scale grows tenfold from west to east."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(count, 2))
    scale = 10 ** (x[:, 0] - 0.5)
    return x, scale * matern(x, rng) + (scale if noise_too else 1) * rng.normal(0, 0.2, count)


@pytest.fixture(scope="module")
def learned():
    x, y = uneven(400)
    return x, y, sk.fit(x, y)


@pytest.mark.parametrize("noise_too", [False, True])
def test_intervals_hold_in_the_rough_and_in_the_calm_third(noise_too):
    x, y = uneven(5000, noise_too=noise_too)
    fit, plain = (sk.fit(x[:1000], y[:1000], stationary=flag) for flag in (False, True))
    thirds = [1000 + np.flatnonzero(side) for side in (x[1000:, 0] < 1 / 3, x[1000:, 0] > 2 / 3)]
    for rows in thirds:
        assert 0.92 <= sk.scores(y[rows], fit.predict(x[rows])).coverage <= 0.98
    assert sk.scores(y[thirds[1]], plain.predict(x[thirds[1]])).coverage < 0.9
    assert plain.lattice.surface is None and "Variance surface" in str(fit.summary())
    west, east = (fit.variability(x[rows]).median() for rows in thirds)
    assert 2.5 < east.roughness / west.roughness < 7
    assert (east.noise_sd / west.noise_sd > 3) == noise_too


def test_even_data_get_no_surface():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x = rng.uniform(size=(400, 2))
        y = matern(x, rng) + rng.normal(0, 0.2, 400)
        fit = sk.fit(x, y)
        assert fit.lattice.surface is None and fit.lattice.geometry.anisotropy is None
        assert fit.llf == sk.fit(x, y, stationary=True).llf


def test_a_surface_goes_with_its_lattice_into_files_and_other_fits(learned, tmp_path):
    x, y, fit = learned
    fit.save(tmp_path / "model.nc")
    again = sk.fit(x, y, lattice=fit.lattice, lam=fit.lam)
    expected = fit.predict_grid(shape=9)
    # A given lattice does not allow for its variances being estimated.
    narrower = expected / few_values_factor(len(y), 3) ** 0.5
    for copy, result in [
        (sk.load(tmp_path / "model.nc"), expected),
        (pickle.loads(pickle.dumps(fit)), expected),
        (again, narrower.assign(prediction=expected.prediction)),
    ]:
        assert copy.lattice.surface == fit.lattice.surface is not None
        xr.testing.assert_allclose(copy.predict_grid(shape=9), result, rtol=1e-8)
    xr.testing.assert_allclose(fit.predict_grid(shape=9, chunks=4).compute(), expected)
    assert sk.fit(x, y, lattice=fit.lattice, stationary=True).llf < fit.llf - 20
    parts = fit.components(x)
    assert_close(parts.polynomial + parts.levels.sum("level"), fit.fittedvalues, 1e-10)


@pytest.mark.filterwarnings("ignore:no measurement noise")
@pytest.mark.parametrize(
    "change",
    [
        {"a_wght": 5},
        {"levels": 5, "alpha": None},
        {"kernel": "wendland", "overlap": 2.5},
        {"geometry": sk.Rectangle(nc=4)},
    ],
)
def test_the_lattice_can_be_changed_and_passed_on(learned, change):
    x, y, fit = learned
    other = sk.fit(x[100:], y[100:], lattice=replace(fit.lattice, **change))
    assert error(other, x[:100], y[:100]) < 0.6 * y.std()


@pytest.mark.filterwarnings("ignore:the estimate of", "ignore:no measurement noise")
@pytest.mark.parametrize("name", ["alpha", "nu", "a_wght", "anisotropy"])
def test_any_name_can_be_estimated(learned, name):
    x, y, fit = learned
    assert sk.fit(x, y, estimate=name).llf > fit.llf - (15 if name == "nu" else 2)


def test_steps_share_a_surface():
    x = wavy(150)[0]
    rng, scale = np.random.default_rng(0), 10 ** (x[:, 0] - 0.5)
    days = [scale * (matern(x, rng, 0.2) + rng.normal(0, 0.2, 150)) for _ in range(4)]
    table = pd.DataFrame(np.tile(x, (4, 1)), columns=["x", "y"])
    table = table.assign(v=np.concatenate(days), day=np.arange(4).repeat(150)).sample(
        550, random_state=0
    )
    spreads = sk.map_by(
        table, "v ~ 1", by="day", coords=["x", "y"], shape=9, shared=True
    ).se_obs.median(["day", "y"])
    assert 3 < spreads[-2] / spreads[1] < 9


def test_a_direction_is_found_without_being_asked_for():
    rng, found = np.random.default_rng(0), []
    for _ in range(5):
        x = rng.uniform(size=(400, 2))
        along = x @ np.array([[np.cos(0.5), -np.sin(0.5)], [np.sin(0.5), np.cos(0.5)]])
        fit = sk.fit(x, matern(along / [3, 1], rng) + rng.normal(0, 0.1, 400), stationary=True)
        found.append(re.findall(r"angle (\d+) degrees, ratio (\d+.\d+)", str(fit.summary()))[0])
    angle, ratio = np.array(found, dtype=float).mean(axis=0)
    assert angle == pytest.approx(np.degrees(0.5), abs=4) and ratio == pytest.approx(3, rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_layers_are_followed_between_boreholes(seed):
    def layers(p):
        return np.sin(1.5 * p[:, 2] + p[:, 0] / 500) + 0.5 * np.sin(p[:, 1] / 250)

    rng = np.random.default_rng(seed)
    x = np.array([(*well, z) for well in rng.uniform(0, 1000, (25, 2)) for z in range(11)])
    new = rng.uniform([50, 50, 0], [950, 950, 10], (300, 3))
    assert error(sk.fit(x, layers(x) + rng.normal(0, 0.05, 275)), new, layers(new)) < 0.1


def test_the_globe_takes_a_depth(tmp_path):
    def truth(t):
        lon, lat = np.radians(t.lon), np.radians(t.lat)
        return (2 * np.cos(lat) * np.sin(lon) + np.sin(t.depth / 300)).values

    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        rng.uniform([-80, -180, 0], [80, 180, 2000], (900, 3)), columns=["lat", "lon", "depth"]
    )
    fit = sk.fit(table[:600], truth(table[:600]) + rng.normal(0, 0.05, 600))
    assert isinstance(fit.lattice.geometry, sk.Shell) and "along depth" in str(fit.summary())
    assert error(fit, table[600:], truth(table[600:])) < 0.2
    fit.save(tmp_path / "model.nc")
    grid = {"lon": [-180, 180, 540], "lat": [0, 89], "depth": [100, 900]}
    field = sk.load(tmp_path / "model.nc").predict_grid(grid, chunks=2).compute()
    xr.testing.assert_allclose(field, fit.predict_grid(grid))
    assert float(field.prediction.std("lon").max()) < 1e-9


def test_plots_far_apart_are_each_mapped_as_well_as_alone():
    (x, y), new = wavy(noise=0.1), 0.05 + 0.9 * wavy(300, seed=2)[0]
    other, values = wavy(seed=1, noise=0.1)
    both = sk.fit(np.vstack([x, other + 500]), np.append(y, values), degree=0)
    assert error(both, new, waves(new)) < 1.2 * error(sk.fit(x, y), new, waves(new))
    assert sum(both.lattice.n_basis) < 4000


@pytest.mark.filterwarnings("ignore:no spatial signal")
@pytest.mark.parametrize(("count", "noise"), [(12, 0.1), (12, 1), (60, 2)])
def test_intervals_hold_with_few_stations_or_little_signal(count, noise):
    inside = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x = rng.uniform(size=(count + 100, 2))
        field = matern(x, rng, 0.35)
        found = sk.fit(x[:count], field[:count] + rng.normal(0, noise, count)).predict(x[count:])
        inside.append(
            np.mean(abs(found.prediction.values - field[count:]) < 1.96 * found.se.values)
        )
    assert np.mean(inside) > 0.89


@pytest.mark.filterwarnings("ignore::spatialkrig.KrigingWarning")
@pytest.mark.parametrize(("dimension", "count"), [(1, 300), (2, 400)])
@pytest.mark.parametrize("wavenumber", [2, 6])
def test_exact_smooth_data_are_interpolated(dimension, count, wavenumber):
    x = np.random.default_rng(0).uniform(size=(count + 50, dimension))
    y = np.sin(wavenumber * x[:, 0]) * np.exp(x[:, -1])
    assert error(sk.fit(x[:count], y[:count]), x[count:], y[count:]) < 1e-3


@pytest.mark.parametrize("chunked", [False, True])
def test_noise_that_rises_smoothly_is_followed_and_stays_bounded_beyond_the_data(chunked):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(24_000, 2))
    y = np.sin(9 * x[:, 1]) + (0.1 + x[:, 0]) * rng.normal(size=len(x))
    fit = sk.fit(da.from_array(x, (12_000, 2)) if chunked else x, y, budget=sk.Budget(1))
    across = np.array([0.1, 0.5, 0.9, -1, 1.5, 9])
    found = fit.variability(np.column_stack([across, np.full(6, 0.5)])).noise_sd.values
    assert found[:3] == pytest.approx(0.1 + across[:3], rel=0.08)
    assert ((found[3:] > 0.04) & (found[3:] < 4)).all() and 0.3 < fit.tau < 0.8


def test_the_hull_of_data_in_a_shell_is_that_on_the_globe():
    rng = np.random.default_rng(0)
    x = rng.uniform([0, 60, 0], [360, 70, 100], (200, 3))
    fit = sk.fit(x, np.sin(np.radians(x[:, 0])) + rng.normal(0, 0.1, 200), lattice=sk.Shell())
    field = fit.predict_grid({"x": [90], "y": [30, 89], "z": [50]}, mask="hull")
    assert field.prediction.notnull().values.ravel().tolist() == [False, True]
