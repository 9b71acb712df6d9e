"""Regions of the globe, and longitudes in any convention."""

import numpy as np
import oracle
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from support import assert_close, assert_same_map

import spatialkrig as sk


def degrees(vectors):
    return np.degrees([np.arctan2(vectors[:, 1], vectors[:, 0]), np.arcsin(vectors[:, 2])]).T


def rotated(x, *angles):
    return degrees(Rotation.from_euler("xyz", angles, degrees=True).apply(oracle.on_globe(x)))


def patch(width, height, count=250, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-0.5, 0.5, (count, 2)) * [width, height]
    truth = np.sin(8 * x[:, 0] / width) + np.cos(5 * x[:, 1] / max(width, height))
    return x, truth, truth + rng.normal(0, 0.05, count)


@pytest.mark.filterwarnings("ignore:no measurement noise")
@pytest.mark.parametrize(("turn", "published"), [(0, 0.0136), (-85, 0.00145)])
def test_the_polar_test(turn, published):
    lon, lat = (a.ravel() for a in np.meshgrid(np.linspace(-25, 15, 30), np.linspace(-10, 10, 15)))
    y = np.sin(2 * np.pi * (5 + lon) / 40) * np.sin(2 * np.pi * lat / 40)
    x = rotated(np.column_stack([lon, lat]), 0, turn, 0)
    assert x[:, 1].max() > 89 or not turn
    lattice = sk.Lattice(sk.Sphere(start_level=6), levels=2, alpha=(0.8, 0.2), a_wght=1.01)
    assert (sk.fit(x, y, lattice=lattice).resid ** 2).sum() <= published


@pytest.mark.parametrize(
    ("size", "angles", "geometry", "most"),
    [
        ((20, 20), (0, 90, 0), sk.Sphere(), 3000),
        ((20, 10), (0, -30, 180), sk.Sphere(), 2000),
        ((60, 0.0), (0, 0, 170), sk.Sphere(), 4000),
        ((60, 0.3), (45, -20, 100), sk.Sphere(start_level=7), 6000),
        ((0.5, 0.5), (0, -50, 10), sk.Sphere(start_level=11), 3000),
        ((0.002, 0.002), (0, -89.9995, 0), sk.Sphere(start_level=19), 9000),
    ],
    ids=["pole", "date line", "equator", "slanting strip", "level 11", "level 19 at the pole"],
)
def test_a_region_has_few_nodes_and_maps_its_field(size, angles, geometry, most):
    x, truth, y = patch(*size)
    x = rotated(x, *angles)
    fit = sk.fit(x[:200], y[:200], lattice=sk.Lattice(geometry))
    assert sum(fit.lattice.n_basis) < most
    result = fit.predict(x[200:])
    assert np.sqrt(np.mean((result.prediction - truth[200:]) ** 2)) < 0.08
    assert np.mean(np.abs(result.prediction - truth[200:]) < 2 * result.se) > 0.8


def test_a_region_with_a_wide_buffer_is_the_global_model():
    x, _, y = patch(40, 30)
    whole = sk.Sphere([(-180, 180), (-90, 90)], start_level=4)
    first, second = (
        sk.fit(x, y, lattice=sk.Lattice(geometry, levels=1, a_wght=3), lam=0.1)
        for geometry in (whole, sk.Sphere(start_level=4, buffer=9))
    )
    assert second.lattice.n_basis[0] < 0.8 * first.lattice.n_basis[0]
    assert_same_map(first.predict(x), second.predict(x), 1e-7)


@pytest.mark.parametrize(
    ("size", "lattice", "kind"),
    [
        ((30, 20), sk.Lattice(sk.Sphere(), levels=2), sk.Sphere),
        ((30, 20), sk.Lattice(sk.Ring(nc=40), levels=2), sk.Ring),
        ((30, 20), sk.Lattice(levels=2), sk.Rectangle),
        ((8, 5), None, sk.Rectangle),
        ((100, 50), None, sk.Sphere),
        ((360, 170), None, sk.Sphere),
    ],
)
def test_any_convention_and_column_order_gives_one_map(size, lattice, kind):
    x, _, y = patch(*size, count=90)
    frame = pd.DataFrame({"lon": x[:, 0] + 180, "lat": x[:, 1]})
    signed = frame.assign(lon=(frame.lon + 180) % 360 - 180)[["lat", "lon"]]
    first, second = sk.fit(frame, y, lattice=lattice), sk.fit(signed, y, lattice=lattice)
    assert isinstance(first.lattice.geometry, kind)
    assert_same_map(first.predict(signed), second.predict(frame), 1e-6)
    assert np.ptp(second.predict_grid(shape=(3, 4)).lon.values) <= size[0]


def test_a_pole_has_one_value_and_the_date_line_no_seam():
    x, _, y = patch(360, 180)
    x[0] = [77, 90]
    fit = sk.fit(x, y, lattice=sk.Lattice(sk.Sphere(), levels=2))
    field = fit.predict_grid({"y": [-90, 12, 90], "x": [-180, 0, 45, 180]})
    assert_same_map(field.isel(x=0), field.isel(x=3), 1e-12)
    for pole in (-90, 90):
        assert np.ptp(field.prediction.sel(y=pole).values) < 1e-12


def test_the_automatic_rectangle_measures_true_distances():
    x, rng = patch(6, 3)[0], np.random.default_rng(0)
    ground = x * [0.5, 1]
    distances = np.linalg.norm(ground[:, None] - ground, axis=2)
    y = np.linalg.cholesky(np.exp(-distances / 0.4) + 0.02 * np.eye(len(x))) @ rng.normal(size=250)
    places = x + np.array([10, 60])
    lattice = sk.fit(places, y, crs="EPSG:4326").lattice
    east, north = (
        lattice.covariance(places, places + step).diagonal().mean() for step in ([0.6, 0], [0, 0.3])
    )
    assert_close(east, north, 0.01)
    assert_close(lattice.geometry.anisotropy, [[2, 0], [0, 1]], 1e-3)


@pytest.mark.parametrize("lattice", [None, sk.Lattice(sk.Sphere())])
def test_a_latitude_beyond_the_pole_suggests_the_cause(lattice):
    x, _, y = patch(8, 8)
    frame = pd.DataFrame({"lon": x[:, 0] - 105, "lat": x[:, 1] + 39})
    with pytest.raises(ValueError, match=r"beyond ±90.*swapped.*projected"):
        sk.fit(frame.set_axis(["lat", "lon"], axis=1), y, lattice=lattice)
    with pytest.raises(ValueError, match="swapped"):
        sk.fit(frame, y, lattice=lattice).predict([[39, -105]])
