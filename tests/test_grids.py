"""Grids in and out: layout, labels, masks and regions."""

import tracemalloc

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from support import assert_close, assert_same_map, small_lattice, waves, wavy

import spatialkrig as sk

X, Y = wavy()


@pytest.fixture(scope="module")
def plain():
    return sk.fit(X, Y, lattice=small_lattice())


@pytest.fixture(scope="module")
def heights():
    return sk.datasets.colorado_elevation().isel(lon=slice(0, None, 12), lat=slice(0, None, 9))


def assert_matches_points(fit, field, grid=None):
    table = (field if grid is None else field.assign(elev=grid.elev)).to_dataframe().reset_index()
    assert_same_map(table, fit.predict(table), 1e-12)


@pytest.mark.parametrize(
    "change",
    [
        lambda grid: grid,
        lambda grid: grid.transpose("lon", "lat"),
        lambda grid: grid.isel(lat=slice(None, None, -1)),
        lambda grid: grid.isel(lon=[7, 0, 1, 12]),
        lambda grid: grid.isel(lat=[3]),
        lambda grid: grid.isel(lat=3),
        lambda grid: grid.assign_coords(lon=grid.lon.astype("float32")),
        lambda grid: grid.assign_coords(lon=grid.lon + 360),
        lambda grid: grid.rename(lon="Longitude", lat="latitude"),
        lambda grid: grid.stack(cell=["lon", "lat"]).reset_index("cell"),
    ],
)
def test_a_grid_keeps_the_callers_layout(example_fit, heights, change):
    grid = change(heights)
    for given in (grid, grid.elev):
        field = example_fit.predict_grid(given)
        assert field.se.dims == grid.elev.dims
        assert field.coords.to_dataset().equals(grid.coords.to_dataset())
        assert_matches_points(example_fit, field, grid)


def test_two_dimensional_coordinates_and_an_extra_dimension(example_fit, heights):
    lon, lat = xr.broadcast(heights.lon, heights.lat)
    rises = xr.DataArray([0, 100], dims="case")
    grid = xr.Dataset(
        {"elev": (("case", "j", "i"), (rises + heights.elev).values)},
        {"lon": (("i", "j"), lon.values), "lat": (("i", "j"), lat.values)},
    )
    field = example_fit.predict_grid(grid)
    assert field.se.dims == ("case", "j", "i")
    assert_close(field.prediction[0], example_fit.predict_grid(heights).prediction, 1e-12)


def test_covariates_beside_the_grid_are_matched_by_label(example_fit, heights):
    axes = {"lon": heights.lon, "lat": heights.lat[::-1]}
    field = example_fit.predict_grid(axes, covariates={"elev": heights.elev})
    assert field.se.dims == ("lon", "lat")
    assert_matches_points(example_fit, field, heights)
    with pytest.warns(sk.KrigingWarning, match="resampled onto the grid bilinearly"):
        between = example_fit.predict_grid(axes | {"lon": [-105.01]}, covariates=heights.elev)
    assert_same_map(
        between.transpose("lat", "lon"),
        example_fit.predict_grid(heights.interp(lon=[-105.01], lat=axes["lat"])).transpose(
            "lat", "lon"
        ),
    )


def test_axes_go_by_name_and_shape_by_the_order_of_the_coordinates(plain):
    field = plain.predict_grid({"y": [0.2, 0.9], "x": [0.1, 0.5, 0.6]})
    assert field.se.dims == ("y", "x")
    assert_matches_points(plain, field)
    even = plain.predict_grid(shape=(7, 3))
    assert dict(even.se.sizes) == {"y": 3, "x": 7}
    assert_close(even.x[[0, -1]], [X[:, 0].min(), X[:, 0].max()], 1e-15)
    with pytest.raises(ValueError, match="grid lacks the coordinate 'y'"):
        plain.predict_grid({"x": [0.1], "north": [0.2]})


def test_results_carry_names_units_and_their_crs(example_fit, heights, tmp_path):
    field = example_fit.predict_grid(heights, level=0.9, threshold=0)
    assert list(field) == ["prediction", "se", "se_obs", "lower", "upper", "p_exceed"]
    assert field.se.attrs == {"long_name": "standard error of predicted tmean", "units": "degC"}
    assert field.lon.attrs["standard_name"] == "longitude" and field.attrs["level"] == 0.9
    assert_close(field.upper - field.prediction, 1.6448536269514722 * field.se, 1e-12)
    assert list(example_fit.predict_grid(heights, se=False)) == ["prediction"]
    projected = sk.fit(X * 1e4 + [5e5, 4e6], Y, lattice=small_lattice(), crs=32613)
    projected.predict_grid(shape=(3, 4)).to_netcdf(tmp_path / "map.nc")
    with xr.open_dataset(tmp_path / "map.nc", decode_coords="all") as saved:
        assert "UTM zone 13N" in saved.spatial_ref.attrs["crs_wkt"] and saved.x.units == "m"
        with pytest.warns(sk.KrigingWarning, match="beyond the lattice"):
            other = sk.fit(X * 1e4 + [5e5, 4e6], Y, lattice=small_lattice(), crs=32614)
            assert "UTM zone 13N" in other.predict_grid(saved).spatial_ref.attrs["crs_wkt"]


def test_memory_does_not_grow_with_the_grid_beyond_the_result(plain):
    def overhead(side):
        tracemalloc.start()
        result = plain.predict_grid(shape=(side, 256), se=False)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - result.nbytes

    assert overhead(2048) < 1.2 * overhead(512)


def test_masks(plain):
    whole = plain.predict_grid(shape=(15, 11))
    cells = shapely.points(*np.meshgrid(whole.x, whole.y))
    triangle = shapely.Polygon([(0, 0), (1, 0.1), (0.2, 0.8)])
    hull = shapely.MultiPoint(X).convex_hull
    masks = [("hull", hull), (triangle, triangle), (geopandas.GeoSeries([triangle]), triangle)]
    masks += [
        ([(0, 0), (1, 0.1), (0.2, 0.8)], triangle),
        (whole.x < 0.5, shapely.box(0, 0, 0.5, 1)),
    ]
    for mask, shape in masks:
        kept = plain.predict_grid(shape=(15, 11), mask=mask)
        assert np.array_equal(kept.se.notnull(), shapely.intersects(shape, cells))
        assert_close(kept.se.fillna(whole.se), whole.se, 1e-13)


def test_the_hull_on_a_sphere_holds_the_pole_that_the_data_surround():
    x = X * [360, 10] + [0, 70]
    fit = sk.fit(x, Y, lattice=sk.Lattice(sk.Sphere(), levels=1), lam=0.1)
    field = fit.predict_grid({"x": [0, 180], "y": [60, 90]}, mask="hull")
    assert field.se.notnull().values.tolist() == [[False, True]] * 2


def test_a_geodataframe_brings_its_points_and_crs():
    points = geopandas.points_from_xy(*(X * 1e4 + [5e5, 4e6]).T)
    frame = geopandas.GeoDataFrame({"v": Y, "c": X[:, 0] ** 2}, geometry=points, crs=32613)
    fit = sk.fit_formula("v ~ c", frame, lattice=small_lattice())
    same = sk.fit(X, Y, covariates=frame.c, lattice=small_lattice())
    assert fit.crs == "EPSG:32613"
    assert_close(fit.predict(frame).prediction, same.fittedvalues, 1e-6)
    assert_close(fit.predict(frame.to_crs(4326)).prediction, same.fittedvalues, 1e-6)


def gridded():
    axes = {"lat": np.linspace(1, 0, 14), "lon": np.linspace(0, 1, 17)}
    table = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame()
    table["v"] = waves(table.values) + np.random.default_rng(0).normal(0, 0.1, len(table))
    table["c"] = np.cos(30 * table.lon * table.lat)
    table.loc[table.lon.between(0.3, 0.4), "v"] = np.nan
    return table, table[["v", "c"]].to_xarray().sel(lat=axes["lat"])


def test_fit_grid_is_a_fit_to_the_cells_that_have_values():
    table, grid = gridded()
    grid.v.attrs["units"] = "mm"
    fit = sk.fit_grid(grid.v, covariates=grid.c.T, weights=1 + grid.lon, lattice=small_lattice())
    kept = table.dropna()
    same = sk.fit_formula(
        "v ~ c", kept, ["lat", "lon"], weights=1 + kept.lon, lattice=small_lattice()
    )
    assert fit.llf == pytest.approx(same.llf, abs=1e-9) and fit.resid.index.equals(kept.index)
    filled = fit.predict_grid()
    assert filled.se.dims == grid.v.dims and filled.se.units == "mm"
    assert_same_map(filled, same.predict_grid(grid), 1e-7)


def test_a_dimension_of_dates_counts_the_replicates():
    values = gridded()[1].v
    days = pd.Index(pd.date_range("2020", periods=2), name="time")
    field = sk.fit_grid(xr.concat([values, -values], days), lattice=small_lattice()).predict_grid()
    assert field.prediction.dims == ("lat", "lon", "time") and field.indexes["time"].equals(days)
    assert_close(field.prediction[..., 0], -field.prediction[..., 1], 1e-10)


def test_regional_means_are_weighted_by_area_and_have_their_own_error(example_fit, heights):
    zones = xr.where(heights.elev > 2200, "high", "low").where(heights.lon > -108)
    operator = sk.region_operator(zones.T.isel(lat=slice(None, None, -1)))
    means = example_fit.predict_grid(heights, operator=operator)
    assert list(means.point.values) == ["high", "low"]
    field, draws = (
        example_fit.predict_grid(heights),
        example_fit.simulate_grid(heights, draws=3000, rng=0),
    )
    for zone in ("high", "low"):
        areas = np.cos(np.radians(heights.lat)) * (zones == zone)
        expected = field.prediction.weighted(areas).mean()
        assert_close(means.prediction.sel(point=zone), expected, 1e-6)
        spread = draws.weighted(areas).mean(["lon", "lat"]).std()
        assert_close(means.se.sel(point=zone), spread, 4 / np.sqrt(6000))
    cells = operator.x.merge(heights.to_dataframe().reset_index())
    assert_same_map(example_fit.predict(cells, operator=operator), means, 1e-10)
    holed = heights.where((heights.elev < heights.elev.max()) & (heights.lon > -108))
    assert list(example_fit.predict_grid(holed, operator=operator).se.isnull()) == [True, False]


def test_a_field_is_recovered_from_its_regional_means():
    axis = (np.arange(30) + 0.5) / 30
    grid = xr.Dataset(coords={"x": axis, "y": axis})
    operator = sk.region_operator(np.floor(grid.x * 10) * 10 + np.floor(grid.y * 10))
    truth = waves(operator.x.values)
    means = operator.matrix @ truth + np.random.default_rng(0).normal(0, 0.02, 100)
    result = sk.fit(operator.x, means, operator=operator).predict(operator.x)
    assert np.sqrt(np.mean((result.prediction - truth) ** 2)) < 0.04


def test_a_seed_gives_the_same_fields_on_a_grid_and_at_points(plain):
    draws = plain.simulate_grid({"x": [0.1, 0.7], "y": [0.4]}, draws=3, rng=7)
    assert draws.dims == ("draw", "x", "y")
    assert_close(draws[:, 1, 0], plain.simulate([0.7, 0.4], draws=3, rng=7)[:, 0], 1e-13)
