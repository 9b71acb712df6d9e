"""One problem, through every entry point and in every disguise, gives one map."""

import dask.array as da
import dask.dataframe as dd
import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_close

import spatialkrig as sk
from spatialkrig._cli.commands import run
from spatialkrig.sklearn import LatticeKrigRegressor

LENGTHS = {"m": 1, "km": 1e3, "ft": 0.3048}
CONVENTIONS = [lambda lon: (lon + 180) % 360 - 180, lambda lon: lon % 360, lambda lon: lon - 360]
ENTRY_POINTS = {}


def entry_point(function):
    ENTRY_POINTS[function.__name__] = function
    return function


def problem(west):
    """Values on a grid with gaps, so that `fit_grid` can take them too."""
    rng = np.random.default_rng(0)
    cells = xr.Dataset(coords={"lat": 50 + np.arange(9) / 4, "lon": west + np.arange(13) / 4})
    cells["elev"] = ("lat", "lon"), rng.uniform(100, 2000, (9, 13))
    v = np.sin(3 * cells.lat) + np.cos(2 * (cells.lon - west)) - cells.elev / 200
    cells["v"] = (v + rng.normal(0, 0.2, (9, 13))).where(rng.uniform(size=(9, 13)) < 0.8)
    return cells


def disguised(cells, rng):
    """The same cells in another unit, convention, order and direction, with their true places."""
    unit = str(rng.choice(list(LENGTHS)))
    grid = cells.assign(elev=(cells.elev / LENGTHS[unit]).assign_attrs(units=unit))
    grid = grid.assign_coords(lon=CONVENTIONS[rng.integers(3)](grid.lon))
    steps = {dim: rng.permutation(size) for dim, size in grid.sizes.items()}
    return grid.isel(steps).transpose(*rng.permutation(["lon", "lat"]).tolist(), ...), steps


def as_table(grid, rng):
    table = grid.to_dataframe().reset_index().dropna().sample(frac=1, random_state=rng)
    table = table[rng.permutation(table.columns)]
    table.attrs["units"] = {"elev": grid.elev.units}
    return table


def coordinates(table):
    return [name for name in table if name in ("lon", "lat")]


@entry_point
def arrays(data, table, grid, rng):
    y, covariates = (table[n].sample(frac=1, random_state=rng) for n in ("v", ["elev"]))
    return sk.fit(table[coordinates(table)], y, covariates=covariates).predict_grid(grid)


@entry_point
def bare_arrays(data, table, grid, rng):
    elev = xr.DataArray(table.elev.values, attrs=data.elev.attrs)
    x = da.from_array(table[["lon", "lat"]].values, (40, 2))
    fit = sk.fit(x, table.v.tolist(), covariates={"elev": elev}, crs=4326)
    return fit.predict_grid(grid, chunks=5)


@entry_point
def formula(data, table, grid, rng):
    return sk.fit_formula("v ~ elev", table, coordinates(table)).predict_grid(grid)


@entry_point
def geodataframe(data, table, grid, rng):
    points = geopandas.points_from_xy(table.lon, table.lat, crs=4326)
    frame = geopandas.GeoDataFrame(table[["v", "elev"]], geometry=points)
    frame.attrs = table.attrs
    return sk.fit_formula("v ~ elev", frame).predict_grid(grid)


@entry_point
def chunked_dataset(data, table, grid, rng):
    points = table.to_xarray()
    points.elev.attrs = data.elev.attrs
    return sk.fit_formula("v ~ elev", points.chunk(index=30)).predict_grid(grid)


@entry_point
def dask_table(data, table, grid, rng):
    lazy = dd.from_pandas(table, 3)
    return sk.fit_formula("v ~ elev", lazy, coordinates(table)).predict_grid(grid)


@entry_point
def gridded(data, table, grid, rng):
    return sk.fit_grid(data.v, covariates=grid.elev).predict_grid(grid)


@entry_point
def steps_of_a_table(data, table, grid, rng):
    options = {"by": "day", "coords": coordinates(table), "grid": grid}
    return sk.map_by(table.assign(day=1), "v ~ elev", **options).isel(day=0)


@entry_point
def steps_of_a_cube(data, table, grid, rng):
    cube = data.v.expand_dims(day=[1])
    return sk.map_by(cube, by="day", covariates=data.elev, grid=grid).isel(day=0)


@entry_point
def regressor(data, table, grid, rng):
    features = table.drop(columns="v")
    model = LatticeKrigRegressor(coordinates(table)).fit(features, table.v)
    places = grid.to_dataframe().reset_index()[features.columns]
    places.attrs["units"] = {"elev": grid.elev.units}
    cells = pd.MultiIndex.from_frame(places[["lat", "lon"]])
    mean, spread = model.predict(places, return_std=True)
    result = pd.DataFrame({"prediction": mean, "se_obs": spread}, cells).to_xarray()
    return result.sel(lat=grid.lat, lon=grid.lon)


@entry_point
def command_line(data, table, grid, rng):
    units = pd.DataFrame([{"elev": data.elev.units, "v": "K", "lon": "°E", "lat": "°N"}])
    pd.concat([units, table])[table.columns].to_csv("table.csv", index=False)
    grid.to_netcdf("grid.nc")
    assert run(["map", "table.csv", "--value", "v", "--covariate", "elev", "--save", "m.nc"]) == 0
    assert run(["predict", "m.nc", "grid.nc", "--out", "map.nc"]) == 0
    return xr.load_dataset("map.nc")


@pytest.fixture(scope="module", params=[-1.5, 178.5], ids=["Greenwich", "date line"])
def plain(request):
    cells = problem(request.param)
    table = cells.to_dataframe().reset_index().dropna()
    return cells, sk.fit_formula("v ~ elev", table, ["lon", "lat"]).predict_grid(cells)


def undisguised(field, steps):
    return field.isel({d: np.argsort(order) for d, order in steps.items()}).transpose("lat", "lon")


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("name", ENTRY_POINTS)
@pytest.mark.parametrize("seed", range(3))
def test_every_entry_point_gives_the_same_map(plain, name, seed):
    (cells, expected), rng = plain, np.random.default_rng([seed, *name.encode()])
    data, (grid, steps) = disguised(cells, rng)[0], disguised(cells[["elev"]], rng)
    found = undisguised(ENTRY_POINTS[name](data, as_table(data, rng), grid, rng), steps)
    # The search stops within 0.001 of the greatest log-likelihood, by a path that rounding changes.
    assert_close(found.prediction, expected.prediction, 1e-4)
    assert_close(found.se_obs, expected.se_obs, 1e-3)


def test_a_posterior_gives_the_same_map(plain):
    rng, maps = np.random.default_rng(0), []
    for _ in range(3):
        data, (grid, steps) = disguised(plain[0], rng)[0], disguised(plain[0][["elev"]], rng)
        table = as_table(data, rng)
        fit = sk.fit_formula("v ~ elev", table, coordinates(table), lattice=sk.Lattice(sk.Sphere()))
        posterior = sk.bayes.sample(fit, method="laplace", draws=100, rng=0)
        maps.append(undisguised(posterior.predict_grid(grid, components=4), steps))
    for other in maps[1:]:
        assert_close(other.prediction, maps[0].prediction, 1e-4)
        assert_close(other.se, maps[0].se, 1e-3)


@pytest.mark.parametrize("form", ["stations", "axis"])
def test_a_fit_with_time_gives_the_same_cube(plain, form):
    rng, cells, cubes = np.random.default_rng(0), plain[0].isel(lat=slice(6), lon=slice(7)), []
    weather = xr.DataArray(rng.normal(size=(9, 2)), {"day": np.arange(9), "k": [1, 2]})
    passing = (weather * np.sin(weather.k * (cells.lat + cells.lon))).sum("k")
    cells["v"] = passing + rng.normal(0, 0.2, passing.shape) + cells.v
    for is_table in (True, False, True):
        data, (grid, steps) = disguised(cells, rng)[0], disguised(cells[["elev"]], rng)
        if is_table:
            fit = sk.fit_formula("v ~ elev", as_table(data, rng), time="day", time_form=form)
        else:
            fit = sk.fit_grid(data.v, time="day", covariates=data.elev, time_form=form)
        cubes.append(undisguised(fit.predict_grid(grid, period="all").isel(time=0), steps))
    for other in cubes[1:]:
        assert_close(other.prediction, cubes[0].prediction, 1e-3)
        assert_close(other.se, cubes[0].se, 1e-2)
