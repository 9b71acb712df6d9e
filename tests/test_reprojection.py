"""Grids, masks, points and covariates in other reference systems, against pyproj and the truth."""

import geopandas
import landscape
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from landscape import SYSTEMS, height, moved, terrain
from support import assert_close, assert_same_map, small_lattice

import spatialkrig as sk

STATIONS = landscape.stations()
MODEL = {"lattice": small_lattice(), "lam": 0.01}
AREA = shapely.Polygon([(-105.8, 39.2), (-105.2, 39.3), (-105.4, 39.8)])


def stations_in(crs):
    if crs == 4326:
        return STATIONS
    x, y = moved(4326, crs, STATIONS.lon, STATIONS.lat)
    return STATIONS.drop(columns=["lon", "lat"]).assign(x=x, y=y)


def fit_in(crs, formula="t ~ elev"):
    return sk.fit_formula(formula, stations_in(crs), crs=None if crs == 4326 else crs, **MODEL)


def cells_of(grid, source, target):
    across, up = moved(source, target, *np.meshgrid(grid.x, grid.y))
    return np.c_[across.ravel(), up.ravel()]


@pytest.mark.parametrize("own", SYSTEMS)
@pytest.mark.parametrize("other", SYSTEMS)
def test_a_grid_in_any_system_keeps_its_cells_and_gets_the_values_there(own, other):
    fit, grid = fit_in(own), terrain(other, 12)
    field = fit.predict_grid(grid)
    expected = fit.predict(cells_of(grid, other, own), covariates=grid.values.ravel())
    assert_close(field.prediction.values.ravel(), expected.prediction, 1e-9)
    assert_close(field.se.values.ravel(), expected.se, 1e-8)
    xr.align(field, grid, join="exact")
    assert field.spatial_ref.crs_wkt.count(str(other)) and field.se.dims == ("y", "x")
    assert_same_map(fit.predict_grid(grid, chunks=5).compute(), field)


def test_kilometres_and_degrees_west_are_understood_on_the_way():
    grid, west = terrain(32613, 8), STATIONS.assign(lon=-STATIONS.lon)
    expected = fit_in(4326).predict_grid(grid)
    west.attrs["units"] = {"lon": "degrees_west"}
    in_km = grid.assign_coords({n: (n, grid[n].values / 1e3, {"units": "km"}) for n in "xy"})
    assert_same_map(sk.fit_formula("t ~ elev", west, **MODEL).predict_grid(in_km), expected, 1e-7)
    turned = sk.fit_formula("t ~ elev", STATIONS.assign(lon=STATIONS.lon + 360), **MODEL)
    assert_same_map(turned.predict_grid(grid), expected, 1e-7)


@pytest.mark.parametrize("own", SYSTEMS[1:])
def test_points_in_another_system_come_back_as_they_were_given(own):
    fit = fit_in(own)
    points = geopandas.points_from_xy(STATIONS.lon, STATIONS.lat, crs=4326)
    frame = geopandas.GeoDataFrame(STATIONS[["elev"]], geometry=points)
    for places in (STATIONS, frame, frame.to_crs(3857)):
        assert_close(fit.predict(places).prediction, fit.fittedvalues, 1e-7)
    result = fit.predict(STATIONS)
    assert np.array_equal(result.lon, STATIONS.lon) and "WGS 84" in result.spatial_ref.crs_wkt
    unnamed = sk.fit(stations_in(own)[["x", "y"]].values, STATIONS.t, crs=own, **MODEL)
    assert_close(unnamed.predict(STATIONS[["lat", "lon"]]).prediction, unnamed.fittedvalues, 1e-7)


def test_what_declares_no_system_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match="must declare its reference system"):
        fit_in(4326).predict_grid(terrain(32613, 4).drop_vars("spatial_ref"))
    with pytest.raises(ValueError, match="give the fit its crs="):
        sk.fit_formula("t ~ 1", stations_in(32613), **MODEL).predict(STATIONS)
    with pytest.raises(ValueError, match="no way from"):
        mars = {"spatial_ref": ((), 0, {"crs_wkt": "ESRI:103883"})}
        fit_in(4326).predict_grid(terrain(32613, 4).assign_coords(mars))


@pytest.mark.parametrize("crs", SYSTEMS)
def test_a_mask_and_regions_in_any_system_cover_the_same_ground(crs):
    fit, grid = fit_in(4326), terrain(32613, 40)
    area = geopandas.GeoSeries([AREA.segmentize(0.001)], crs=4326).to_crs(crs)
    inside = shapely.intersects_xy(AREA, *cells_of(grid, 32613, 4326).T)
    field = fit.predict_grid(grid, mask=area)
    assert np.array_equal(field.se.notnull().values.ravel(), inside)
    fine = fit.predict_grid(terrain(4326, 200), mask=AREA).prediction.mean()
    means = fit.predict_grid(grid, operator=sk.region_operator(area))
    assert abs(means.prediction.item() - fine) < 0.02
    bare = fit_in(32613, "t ~ 1")
    own = bare.predict_grid(operator=sk.region_operator(area)).prediction.item()
    assert abs(own - bare.predict_grid(grid, operator=sk.region_operator(area)).prediction) < 0.02


def test_a_polygon_on_the_far_side_of_a_projection_covers_nothing():
    far = geopandas.GeoSeries([AREA, shapely.box(70, -3, 80, 3)], crs=4326)
    with pytest.warns(sk.KrigingWarning, match="covers less than"):
        means = fit_in(32613).predict_grid(terrain(32613, 9), operator=sk.region_operator(far))
    assert means.prediction.notnull().values.tolist() == [True, False]


def test_grids_of_flags_and_labels_are_resampled_by_the_nearest_cell():
    fit, grid = fit_in(4326), terrain(32613, 20, margin=-0.2)
    eastern = terrain(4326, 53, lambda lon, _: lon > -105.5)
    is_eastern = cells_of(grid, 32613, 4326)[:, 0].reshape(grid.shape) > -105.51
    with pytest.warns(sk.KrigingWarning, match="by the nearest cell"):
        field = fit.predict_grid(grid, mask=eastern)
        means = fit.predict_grid(
            grid, operator=sk.region_operator(eastern.copy(data=np.where(eastern, "E", "W")))
        )
    assert (field.se.notnull() != is_eastern).mean() < 0.04
    assert_close(means.prediction.sel(point="E"), field.prediction.mean(), 1e-9)


@pytest.mark.parametrize("crs", SYSTEMS)
def test_covariates_are_read_from_a_grid_at_stations_points_and_cells(crs):
    dem, expected = terrain(crs, 150).assign_attrs(units="m"), fit_in(4326)
    bare = STATIONS.drop(columns="elev").set_axis(np.arange(80)[::-1])
    for fit in (
        sk.fit_formula("t ~ elev", bare, covariates=dem.to_dataset(), **MODEL),
        sk.fit(bare[["lon", "lat"]], bare.t, covariates=dem, **MODEL),
        sk.fit(bare[["lon", "lat"]].values, bare.t, covariates={"elev": dem}, crs=4326, **MODEL),
    ):
        assert abs(fit.params["elev"] / expected.params["elev"] - 1) < 0.005
    feet = (dem / 0.3048).assign_attrs(units="ft")
    assert_close(fit.predict(bare, covariates=feet).prediction, fit.fittedvalues, 1e-9)
    grid = terrain(3857, 9, margin=0)
    with pytest.warns(sk.KrigingWarning, match="resampled onto the grid bilinearly$"):
        field = expected.predict_grid(grid[:-1].coords.to_dataset(), covariates=dem)
    assert_same_map(field, expected.predict_grid(grid[:-1]), 2e-3)


def read_at(grid, lon, lat):
    """The values of `grid`, from a fit whose prediction is its covariate."""
    table = STATIONS.assign(t=STATIONS.elev + 1e-6 * STATIONS.t)
    fit = sk.fit_formula("t ~ elev", table, **MODEL)
    return fit.predict({"lon": lon, "lat": lat}, covariates=grid, se=False).prediction.values


def test_sampling_is_exact_on_a_plane_and_gives_nothing_in_holes_or_beyond_the_edge():
    lon, lat = np.linspace(-105.9, -105.1, 9), np.linspace(39.9, 39.1, 9)
    grid = xr.DataArray(np.add.outer(60 * lat, -lon), {"lat": lat, "lon": lon}, name="elev")
    x, y = np.array([-105.83, -105.2, -105.96, -105.52]), np.array([39.17, 39.66, 39.5, 39.52])
    holed = grid.where((grid.lon != lon[4]) | (grid.lat != lat[4]))
    shuffled = holed.isel(lon=[3, 1, 8, 0, 2, 4, 7, 6, 5]).T
    curved = holed.rename(lon="i", lat="j").drop_vars(["i", "j"])
    curved.coords.update(
        {n: (("j", "i"), v) for n, v in zip(("lon", "lat"), np.meshgrid(lon, lat), strict=True)}
    )
    for each in (holed, shuffled, holed.assign_coords(lon=lon + 360), holed.chunk(3), curved):
        found = read_at(each, x, y)
        assert_close(found[:2], (60 * y - x)[:2], 1e-5)
        assert np.isnan(found[2:]).all()


def test_classes_are_never_averaged():
    zones = terrain(32613, 15, lambda lon, _: np.where(lon < -105.5, 10.0, 30.0)).rename("zone")
    fit = sk.fit_formula("t ~ C(zone)", STATIONS, covariates=zones, **MODEL)
    assert [name for name in fit.params.index if "zone" in name] == ["C(zone)[T.30.0]"]
    with pytest.warns(sk.KrigingWarning, match="by the nearest cell"):
        assert fit.predict_grid(shape=30, covariates=zones).se.notnull().all()


def test_a_grid_that_covers_nothing_is_refused_and_counts_are_not_resampled():
    elsewhere = terrain(32613, 5).assign_coords(x=lambda grid: grid.x + 3e5)
    with pytest.raises(ValueError, match=r"covers none.*x 7\d{5}.* lon -105"):
        sk.fit(STATIONS[["lon", "lat"]], STATIONS.t, covariates=elsewhere)
    counts = sk.fit(STATIONS[["lon", "lat"]], np.exp(STATIONS.t / 3).round(), family="poisson")
    with pytest.raises(ValueError, match="give it on the same cells"):
        counts.predict_grid(terrain(4326, 5), exposure=terrain(32613, 5))


def test_a_reprojected_cell_is_a_block_of_its_own_size():
    grid = terrain(32613, 8, margin=-0.1)
    fit = fit_in(26753, "t ~ 1")
    field, step = fit.predict_grid(grid, block="cell"), float(grid.x[1] - grid.x[0]) / 0.3048
    expected = fit.predict(cells_of(grid, 32613, 26753), block=step)
    assert_close(field.se.values.ravel(), expected.se, 2e-3)


def test_series_and_cubes_go_onto_a_grid_in_another_system():
    days = pd.concat(
        [STATIONS.assign(day=d, t=STATIONS.t + np.sin(d * STATIONS.lon)) for d in range(4)]
    )
    grid = terrain(32613, 5, margin=-0.1)
    fit = sk.fit_formula("t ~ elev", days.reset_index(), time="day")
    places = pd.DataFrame(cells_of(grid, 32613, 4326), columns=["lon", "lat"])
    expected = fit.predict(places.assign(elev=height(places.lon, places.lat)), time=2)
    cube = fit.predict_grid(grid).prediction.sel(time=2)
    assert_close(cube.values.ravel(), expected.prediction.values.ravel(), 1e-8)
    maps = sk.map_by(days, "t ~ elev", by="day", grid=grid, **MODEL)
    assert_same_map(maps.sel(day=0), fit_in(4326).predict_grid(grid), 1e-7)
