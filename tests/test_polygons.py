"""Regions as polygons, and a grid as a table of cells."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from support import assert_close, assert_same_map, small_lattice, wavy

import spatialkrig as sk

X, Y = wavy(100)
FIT = sk.fit(X, Y, lattice=small_lattice())
RING = shapely.Point(0.5, 0.5).buffer(0.3) - shapely.Point(0.45, 0.5).buffer(0.1)
SHAPES = {
    "ring": RING,
    "speck": shapely.box(0.61, 0.62, 0.62, 0.63),
    "two": shapely.box(0.1, 0.1, 0.3, 0.5) | shapely.box(0.6, 0.7, 0.9, 0.8),
}


def test_weights_are_the_areas_that_shapely_finds():
    east, north = np.linspace(0, 1, 12) ** 1.3, np.linspace(1, 0, 9)
    edges = [
        np.concatenate([[1.5 * a[0] - a[1] / 2], (a[1:] + a[:-1]) / 2, [1.5 * a[-1] - a[-2] / 2]])
        for a in (east, north)
    ]
    boxes = shapely.box(
        edges[0][:-1], edges[1][1:, None], edges[0][1:], edges[1][:-1, None]
    ).ravel()
    areas = np.array(
        [shapely.area(shapely.intersection(boxes, s)) / s.area for s in SHAPES.values()]
    )
    regions = sk.region_operator(SHAPES, grid={"y": north, "x": east})
    assert_close(regions.matrix.toarray(), areas, 1e-4)
    assert_same_map(
        FIT.predict_grid(operator=regions), FIT.predict(regions.x, operator=areas), 1e-4
    )


def test_a_rectangle_is_a_block_on_any_grid_or_none():
    regions = pickle.loads(pickle.dumps(sk.region_operator(shapely.box(0.2, 0.3, 0.6, 0.5))))
    expected, steps = FIT.predict([0.4, 0.4], block=(0.4, 0.2)), np.linspace(-0.5, 1.5, 240)
    i, j = np.meshgrid(steps, steps)
    turned = xr.Dataset(
        coords={
            "x": (("i", "j"), 0.8 * i + 0.6 * j - 0.2),
            "y": (("i", "j"), 0.8 * j - 0.6 * i + 0.4),
        }
    )
    for arguments in ({}, {"shape": 150}, {"grid": turned}):
        assert_same_map(FIT.predict_grid(operator=regions, **arguments), expected, 2e-3)
    assert_same_map(FIT.predict(regions.x, operator=regions), expected, 2e-3)


def test_labels_come_from_a_column_and_join_polygons():
    parts = [shapely.box(0.1, 0.1, 0.3, 0.5), RING, shapely.box(0.6, 0.7, 0.9, 0.8)]
    table = gpd.GeoDataFrame({"name": ["two", "ring", "two"]}, geometry=parts)
    found = FIT.predict_grid(operator=sk.region_operator(table, labels="name"), shape=40)
    expected = FIT.predict_grid(operator=sk.region_operator(SHAPES), shape=40)
    assert_same_map(found, expected.sel(point=["two", "ring"]))


def test_a_polygon_across_greenwich_on_a_grid_from_0_to_360():
    grid = {"lat": np.arange(-85.0, 90, 10), "lon": np.arange(5.0, 360, 10)}
    shape = gpd.GeoSeries([shapely.box(-10, 0, 20, 60)], crs=4326)
    weights = sk.region_operator(shape, grid=grid).matrix.toarray().reshape(18, 36)
    bands = np.diff(np.sin(np.radians(np.arange(0, 61, 10))))
    assert_close(weights[9:15, [35, 0, 1]], np.outer(bands / bands.sum(), [1 / 3] * 3), 1e-9)


@pytest.mark.parametrize("transform", [None, "log"])
def test_regions_that_the_map_does_not_cover_are_named(transform):
    fit = sk.fit(X, np.exp(Y), lattice=small_lattice(), transform=transform)
    steps = np.arange(0.05, 1, 0.1)
    shapes = [shapely.box(0.8, 0, 1.2, 1), shapely.box(3, 3, 4, 4), shapely.box(0.8, 0, 1, 1)]
    with pytest.warns(
        sk.KrigingWarning, match=r"less than 95% of 2 regions \(0, 1; of the first, 50%"
    ):
        found = fit.predict_grid({"x": steps, "y": steps}, operator=sk.region_operator(shapes))
    assert_close(found.prediction[0], found.prediction[2], 1e-9)
    assert found.isel(point=1).to_dataarray().isnull().all()
    with pytest.raises(ValueError, match="none of the regions lies on the grid"):
        fit.predict_grid(shape=9, operator=sk.region_operator(shapes[1]))


def test_a_table_of_cells_is_a_grid_with_gaps():
    table = pd.DataFrame({"East": X[:, 0], "North": X[:, 1], "v": Y, "soil": np.arange(100) % 3})
    fit = sk.fit_formula("v ~ C(soil)", table, lattice=small_lattice())
    steps = np.linspace(0, 1, 11)
    cells = pd.DataFrame(
        {"north": steps.repeat(11), "east": np.tile(steps, 11), "soil": np.arange(121) % 3}
    )
    cells = cells[(cells.east != 0.5) & (cells.east + cells.north < 1.5)].sample(
        frac=1, random_state=0
    )
    found = fit.predict_grid(cells)
    assert fit.coords == ("East", "North") and dict(found.sizes) == {"north": 11, "east": 11}
    assert found.prediction.count() == len(cells)
    listed = found.sel(east=xr.DataArray(cells.east.values), north=xr.DataArray(cells.north.values))
    assert_same_map(listed, fit.predict(cells))
    with pytest.raises(ValueError, match="grid is not a grid"):
        fit.predict_grid(table)


def test_groups_are_held_out_whole():
    table = pd.DataFrame({"x": X[:, 0], "y": X[:, 1], "v": Y, "line": np.arange(100) // 10})
    fit = sk.fit_formula("v ~ 1", table, lattice=small_lattice(), lam=0.1)
    held = sk.cross_validate(fit, folds=10, groups=table.line[::-1], rng=0)
    rest = sk.fit_formula("v ~ 1", table[table.line != 3], lattice=small_lattice(), lam=0.1)
    assert_close(held.prediction[30:40], rest.predict(table[30:40]).prediction, 1e-9)
