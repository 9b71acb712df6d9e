"""Units, reference systems, orders and conventions: whatever comes in gets the fit's frame."""

import geopandas
import numpy as np
import pandas as pd
import pint
import pymc as pm
import pyproj
import pytest
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from support import assert_close, assert_same_map, small_lattice, wavy

import spatialkrig as sk

X, Y = wavy()
LATTICE = small_lattice()
UNITS = pint.UnitRegistry()
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


def fit(table, **options):
    return sk.fit_formula("v ~ elev", table, ["x", "y"], lattice=LATTICE, **options)


def in_unit(grid, name, unit, metres):
    changed = grid[name].variable.to_base_variable().copy(data=grid[name].values / metres)
    changed.attrs = {"units": unit}
    return (
        grid.assign_coords({name: changed}) if name in grid.coords else grid.assign({name: changed})
    )


def globe(lon=-106, lat=39, **units):
    table = pd.DataFrame({"lon": lon + 2 * X[:, 0], "lat": lat + 2 * X[:, 1], "v": Y})
    table.attrs["units"] = units
    return table


@pytest.mark.parametrize("name", ["x", "y", "elev"])
@pytest.mark.parametrize(
    ("unit", "metres"),
    [("km", 1e3), ("Feet", 0.3048), ("US_survey_foot", 1200 / 3937), ("metres", 1), ("0.5 m", 0.5)],
)
def test_lengths_are_converted(stations, terrain, name, unit, metres):
    fitted, grid = fit(stations), in_unit(terrain, name, unit, metres)
    expected = fitted.predict_grid(terrain)
    for found in (fitted.predict_grid(grid), fitted.predict_grid(grid, chunks=3)):
        assert_same_map(found, expected)
        assert found.x.equals(grid.x) and found.y.equals(grid.y)
    places = stations.assign(**{name: stations[name] / metres})
    places.attrs["units"][name] = unit
    assert_close(fitted.predict(places).prediction, fitted.fittedvalues, 1e-9)


def test_other_units_that_differ_are_both_named_and_synonyms_are_not(stations, terrain):
    stations.attrs["units"]["elev"] = "degC"
    fitted = fit(stations)
    expected = fitted.predict_grid(in_unit(terrain, "elev", "degree_Celsius", 1))
    with pytest.warns(sk.KrigingWarning, match="'elev' is in 'K', but the fit has it in 'degC'"):
        assert_same_map(fitted.predict_grid(in_unit(terrain, "elev", "K", 1)), expected)


def test_one_text_as_the_unit_of_a_whole_table_is_that_of_its_values(stations, terrain):
    expected = fit(stations).predict_grid(terrain)
    stations.attrs["units"] = "mm"
    found = fit(stations).predict_grid(terrain)
    assert_same_map(found, expected)
    assert found.prediction.units == "mm"


def test_kilometres_under_a_system_in_metres(stations, terrain):
    expected = fit(stations, crs=32613).predict_grid(terrain)
    table = stations.assign(x=stations.x / 1e3, y=stations.y / 1e3)
    table.attrs["units"] |= {"x": "km", "y": "km"}
    fitted, raster = fit(table, crs=32613), terrain.drop_attrs().rio.write_crs(32613)
    assert_same_map(fitted.predict_grid(raster), expected, 1e-6)
    points = geopandas.GeoDataFrame(
        stations, geometry=geopandas.points_from_xy(stations.x, stations.y), crs=32613
    )
    assert_close(fitted.predict(points).prediction, fitted.fittedvalues, 1e-9)
    west = geopandas.GeoSeries([shapely.box(0, 0, 505e3, 5e6)], crs=32613)
    assert (
        fitted.predict_grid(raster, mask=west).se.notnull().all("y").values.tolist()
        == [1] * 3 + [0] * 3
    )


def test_values_with_pint_units(stations, terrain):
    x = stations[["x", "y"]].to_numpy()
    fitted = sk.fit(
        x / 1e3 * UNITS.km,
        UNITS.Quantity(np.ma.masked_array(stations.v), "K"),
        covariates={"elev": stations.elev.to_numpy() * UNITS.m},
        lattice=LATTICE,
    )
    expected = fit(stations)
    found = fitted.predict(x * UNITS.m, covariates=(stations.elev.to_numpy() * UNITS.m).to("ft"))
    assert_close(found.prediction, expected.fittedvalues, 1e-7)
    assert found.prediction.units == "kelvin"
    grid = terrain.elev.drop_attrs(deep=False).copy(data=(terrain.elev.values * UNITS.m).to("km"))
    assert_same_map(fitted.predict_grid(grid), expected.predict_grid(terrain), 1e-6)
    assert sk.fit_grid(grid, lattice=LATTICE, lam=1).predict_grid().se.units == "kilometer"
    with pytest.raises(TypeError, match="each entry of y has a unit of its own"):
        sk.fit(x, pd.Series([value * UNITS.kelvin for value in Y], dtype=object))


@pytest.mark.parametrize("west", ["°W", "degrees_west", "deg W"])
def test_degrees_west_and_south(west):
    east = globe(-68, -37)
    table = east.assign(lon=-east.lon, lat=-east.lat)
    table.attrs["units"] = {"lon": west, "lat": "°S"}
    expected, fitted = (
        sk.fit_formula("v ~ 1", t, lattice=sk.Lattice(sk.Sphere())) for t in (east, table)
    )
    own = fitted.predict_grid(shape=(5, 4))
    xr.testing.assert_identical(own.lon, expected.predict_grid(shape=(5, 4)).lon)
    # The icosahedron is its own mirror image, so the two lattices are the same.
    assert_same_map(own, expected.predict_grid(own), 1e-5)
    assert_close(fitted.predict(table[["lon", "lat"]].values).prediction, fitted.fittedvalues, 1e-9)
    assert_close(expected.predict(table).prediction, expected.fittedvalues, 1e-9)
    assert fitted.predict(table).lon.units == "degrees_west"
    region = geopandas.GeoSeries([shapely.box(-70, -40, -67.2, -30)], crs=4326)
    assert (fitted.predict_grid(own, mask=region).se.notnull() == (own.lon < -67.2)).all()
    dots = sk.plot.surface(own, fitted).collections[-1].get_offsets()
    assert_close(dots, east[["lon", "lat"]], 1e-12)


def test_a_negative_longitude_under_degrees_west_is_not_turned_east():
    table = globe()
    table.attrs["units"] = {"lon": "°W"}
    with pytest.warns(sk.KrigingWarning, match="'lon' is labelled '°W' and is negative"):
        fitted = sk.fit_formula("v ~ 1", table, lattice=LATTICE)
    assert fitted.predict_grid(shape=3).lon.max() < -100
    assert_close(fitted.predict(table).prediction, fitted.fittedvalues, 1e-9)


@pytest.mark.parametrize("spelling", [("degrees_east", "degrees_north"), ("degree_E", "degreeN")])
def test_longitude_and_latitude_are_known_by_their_units(spelling):
    named = globe()
    expected, axes = (
        sk.fit_formula("v ~ 1", named),
        {"lon": [-105.5, -105], "lat": [39.5, 40, 40.5]},
    )
    table = named.rename(columns={"lon": "b", "lat": "a"})[["v", "a", "b"]]
    table.attrs["units"] = dict(zip("ba", spelling, strict=True))
    dataset = xr.Dataset(
        {"v": ("n", Y)},
        {k: ("n", table[k].values, {"units": table.attrs["units"][k]}) for k in "ab"},
    )
    for data in (table, dataset, dataset.chunk(n=50)):
        fitted = sk.fit_formula("v ~ 1", data)
        assert_same_map(fitted.predict_grid(axes), expected.predict_grid(axes), 1e-6)
        assert_close(expected.predict(data).prediction, expected.fittedvalues, 1e-9)
    mesh = np.meshgrid(*axes.values(), indexing="ij")
    curved = {f"c{k}": (("j", "i"), mesh[k], {"units": spelling[k]}) for k in (1, 0)}
    assert_same_map(expected.predict_grid(xr.Dataset(coords=curved)), expected.predict_grid(axes))


@pytest.mark.parametrize("names", [("rlon", "rlat"), ("lon", "lat"), ("x", "y")])
@pytest.mark.parametrize("told_by", ["parameters", "wkt", "standard names"])
def test_a_rotated_pole_is_never_true_longitude(names, told_by):
    axes = dict(zip(names, (np.linspace(-1, 1, 12), np.linspace(-1, 1, 10)), strict=True))
    values = xr.DataArray(Y.reshape(12, 10), axes)
    if told_by == "parameters":
        values.coords["pole"] = xr.Variable((), 0, POLE)
    elif told_by == "wkt":
        values = values.rio.write_crs(pyproj.CRS.from_cf(POLE))
    else:
        for name, kind in zip(names, ("longitude", "latitude"), strict=True):
            values[name].attrs["standard_name"] = f"grid_{kind}"
    fitted = sk.fit_grid(values, lattice=LATTICE, lam=1)
    for field in (fitted.predict_grid(), fitted.predict_grid(shape=3), fitted.predict([0, 0])):
        assert (field[names[0]].standard_name, field[names[0]].units) == (
            "grid_longitude",
            "degrees",
        )
    true = sk.fit_formula("v ~ 1", globe(-1, -1), lattice=LATTICE)
    if told_by == "standard names":
        with pytest.raises(ValueError, match="around a rotated pole"):
            true.predict_grid(values)
    else:
        way = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(POLE), 4326, always_xy=True)
        lon, lat = way.transform(*np.meshgrid(*axes.values(), indexing="ij"))
        there = sk.fit_formula("v ~ 1", globe(lon.mean() - 1, lat.mean() - 1), lattice=LATTICE)
        expected = there.predict(np.c_[lon.ravel(), lat.ravel()]).prediction
        found = there.predict_grid(values).prediction.transpose(*names)
        assert_close(found.values.ravel(), expected, 1e-9)
    lon, lat = (0.9 * axis.variable for axis in xr.broadcast(*(values[name] for name in names)))
    lon.attrs, lat.attrs = {"units": "degrees_east"}, {"units": "degrees_north"}
    found = true.predict_grid(values.assign_coords(a=lon, b=lat))
    assert_close(
        found.se.values.ravel(),
        true.predict(np.c_[lon.values.ravel(), lat.values.ravel()]).se,
        1e-12,
    )


@pytest.mark.parametrize("names", [["lon", "lat"], ["x", "y"]])
def test_degrees_under_a_projected_system_are_refused(names, stations):
    with pytest.raises(ValueError, match=r"EPSG:32613 is projected.*in degrees"):
        sk.fit(globe()[["lon", "lat"]].set_axis(names, axis=1), Y, crs=32613)
    metres = stations[["x", "y"]].set_axis(names, axis=1)
    fitted = sk.fit(metres, Y, crs=32613, lattice=LATTICE)
    assert fitted.predict_grid(shape=2)[names[0]].units == "m"
    metres.attrs["units"] = dict.fromkeys(names, "degrees")
    with pytest.raises(ValueError, match="in degrees, but the fit is in EPSG:32613"):
        fitted.predict(metres)


@pytest.mark.parametrize(
    "described",
    [
        "EPSG:32613+5703",
        "+proj=utm +zone=13 +ellps=WGS84 +towgs84=0,0,0 +units=m",
        pyproj.CRS(32613).to_wkt("WKT1_ESRI"),
    ],
)
def test_one_system_described_in_another_way_is_the_same(stations, terrain, described):
    fitted = fit(stations, crs=32613)
    assert_same_map(
        fitted.predict_grid(terrain.rio.write_crs(described)), fitted.predict_grid(terrain)
    )
    for other in (32614, 32713, 3857, 4326):
        with pytest.raises(ValueError, match=r"covers none|beyond ±90"):
            fitted.predict_grid(terrain, covariates=terrain.elev.rio.write_crs(other))
    with pytest.warns(sk.KrigingWarning, match="resampled"):
        fitted.predict_grid(terrain, covariates=terrain.elev.rio.write_crs(26713))


def test_one_grid_under_other_names_and_rounding_is_the_same(stations, terrain):
    fitted = fit(stations)
    expected = fitted.predict_grid(terrain)
    other = (
        in_unit(terrain, "x", "km", 1e3)
        .rename(x="Easting", y="Northing")
        .isel(Northing=slice(None, None, -1))
    )
    other = other.assign_coords(Northing=other.Northing + 0.4)
    found = fitted.predict_grid(
        terrain.coords.to_dataset(), covariates=other.elev.T, mask=other.elev > 0
    )
    assert_same_map(found, expected)
    assert_close(fitted.predict_grid(other).se[::-1], expected.se, 1e-3)


def test_functions_get_the_callers_order_and_convention():
    table = pd.DataFrame({"lat": 140 * X[:, 1] - 70, "lon": (200 * X[:, 0] - 100) % 360})
    values, seen = 30 * np.cos(np.radians(table.lat)) + Y, []

    def trend(x):
        seen.append(x)
        return np.c_[np.ones(len(x)), np.cos(np.radians(x[:, 0])), x[:, 1] > 180]

    def variance(x):
        return 1 + (x[:, 0] / 90) ** 2 + (x[:, 1] > 180)

    lattice = sk.Lattice(sk.Sphere(), levels=2, variance=variance)
    fitted = sk.fit(table, values, trend=trend, lattice=lattice)
    assert_close(seen[0], table, 1e-14)
    assert fitted.lattice.variance is variance and abs(fitted.params.iloc[1] - 30) < 5
    other = table.assign(lon=(table.lon + 180) % 360 - 180)[["lon", "lat"]]
    assert_close(fitted.predict(other).prediction, fitted.fittedvalues, 1e-9)
    plain = sk.Lattice(
        sk.Sphere(), levels=2, variance=lambda x: variance(np.c_[x[:, 1], x[:, 0] % 360])
    )
    same = sk.fit(other.values, values, covariates=trend(table.values), degree=-1, lattice=plain)
    assert fitted.llf == pytest.approx(same.llf, abs=1e-6)
    assert_close(lattice.covariance(table), plain.covariance(other.values), 1e-9)


def test_a_formula_gets_longitudes_in_the_convention_of_its_table():
    fitted = sk.fit_formula("v ~ np.sin(lon)", globe(), lattice=LATTICE)
    assert_close(fitted.predict(globe(254)).prediction, fitted.fittedvalues, 1e-9)


@pytest.mark.parametrize("geometry", [sk.Sphere(), sk.Rectangle()])
def test_a_pymc_term_reads_its_locations_as_a_fit_does(geometry):
    table = globe(179)[["lon", "lat"]]
    wrapped = table.assign(lon=(table.lon + 180) % 360 - 180)
    given = wrapped[["lat", "lon"]] if isinstance(geometry, sk.Sphere) else wrapped
    with pm.Model():
        first = sk.bayes.lattice_field("first", sk.Lattice(geometry, levels=1), table)
        second = sk.bayes.lattice_field("second", sk.Lattice(geometry, levels=1), given)
    terms = [first, second, sk.bayes.field_at(first, wrapped[["lat", "lon"]])]
    matrices = [(t.owner.inputs[0] if t.name else t).owner.op.matrix.rows.toarray() for t in terms]
    assert_close(matrices[1], matrices[0], 1e-9)
    assert_close(matrices[2], matrices[0], 1e-9)


def shares(regions):
    return sk.region_operator(regions).matrix.toarray().reshape(regions.shape)


def test_cells_have_their_true_areas():
    lat, lon = np.arange(10.0, 80, 2), np.array([0.0, 5, 10, 350, 355])
    true = np.cos(np.radians(lat))[:, None] * np.ones(5)
    named = xr.DataArray(np.ones(true.shape, bool), {"lat": lat, "lon": lon})
    by_units = named.rename(lat="a", lon="b")
    by_units.a.attrs["units"], by_units.b.attrs["units"] = "degreeN", "degree_east"
    raster = named.rename(lat="y", lon="x").rio.write_crs(4326)
    beside = xr.DataArray(named.values, {"lat": ("j", lat), "lon": ("i", lon)}, ("j", "i"))
    for regions in (named, by_units, raster, beside):
        assert_close(shares(regions), true / true.sum(), 1e-12)
    mesh = np.meshgrid(lat, np.arange(5.0), indexing="ij")
    curved = xr.DataArray(
        named.values, {"lat": (("j", "i"), mesh[0]), "lon": (("j", "i"), mesh[1])}, ("j", "i")
    )
    assert_close(shares(curved), true / true.sum(), 1e-3)
    north = np.linspace(1e6, 12e6, 20)
    mercator = xr.DataArray(np.ones((20, 2), bool), {"y": north, "x": [0, 1e5]}).rio.write_crs(3857)
    true = np.cosh(north / 6378137)[:, None] ** -2 * np.ones(2)
    assert_close(shares(mercator), true / true.sum(), 1e-2)


DECLARATIONS = {
    "fill": (-9999, {"_FillValue": -9999.0}),
    "fill in double precision": (np.float32(-3.4e38), {"_FillValue": -3.4e38}),
    "several codes": (-8, {"missing_value": [-9, -8]}),
    "range": (32766, {"valid_range": [0, 9000]}),
    "least": (-1, {"valid_min": 0}),
    "most": (9001, {"valid_max": 9000}),
    "never written": (9.969209968386869e36, {}),
}


@pytest.mark.parametrize("kind", DECLARATIONS)
@pytest.mark.parametrize("chunks", [None, 3])
def test_declared_nodata_is_missing(stations, terrain, kind, chunks):
    code, attributes = DECLARATIONS[kind]
    gap = terrain.elev.where(terrain.elev != terrain.elev[1, 2])
    coded = gap.fillna(code).astype("float32").assign_attrs(attributes)
    coded, fitted = coded.chunk(chunks) if chunks else coded, fit(stations)
    for call in (
        fitted.predict_grid,
        lambda elev: fitted.predict_grid(terrain, covariates=elev),
        lambda elev: fitted.predict(elev.stack(n=["y", "x"]).reset_index("n").to_dataset()),
        lambda elev: sk.fit_grid(elev, lattice=LATTICE, lam=1).predict_grid(),
        lambda elev: sk.map_by(elev.expand_dims(day=[1]), by="day", lattice=LATTICE, lam=1),
    ):
        xr.testing.assert_allclose(call(coded).prediction, call(gap).prediction, rtol=1e-6)


def test_packed_values_are_judged_as_stored_and_then_unpacked(stations, terrain, tmp_path):
    packed = (10 * (terrain.elev - 100)).astype("int16")
    packed[0, :3] = [32000, -5, -32767]
    packed.attrs = {"scale_factor": 0.1, "add_offset": 100.0, "valid_range": np.int16([0, 30000])}
    packed.to_netcdf(tmp_path / "packed.nc")
    expected = terrain.elev.copy()
    expected[0, :3] = np.nan
    np.testing.assert_allclose(sk.read_table(tmp_path / "packed.nc").elev, expected.values.ravel())
    fitted = fit(stations)
    for given in (packed, xr.load_dataarray(tmp_path / "packed.nc")):
        np.testing.assert_allclose(
            fitted.predict_grid(given).prediction, fitted.predict_grid(expected).prediction
        )


def test_a_valid_range_from_other_units_is_not_taken_for_gaps(stations, terrain):
    fitted = fit(stations)
    with pytest.warns(sk.KrigingWarning, match="most values of 'elev' lie outside the valid range"):
        found = fitted.predict_grid(terrain.elev.assign_attrs(valid_range=[0, 9]))
    assert_same_map(found, fitted.predict_grid(terrain))


@pytest.mark.parametrize("unit", ["degrees", "Degrees", "decimal degrees", "degs"])
def test_the_plural_of_degree_does_not_count_south(unit):
    expected = sk.fit_formula("v ~ 1", globe()).predict_grid(shape=3)
    named = globe().rename(columns={"lon": "lon_degrees", "lat": "lat (degrees)"})
    for table in (globe(lon=-106, lat=39), named):
        table.attrs["units"] = dict.fromkeys(["lon", "lat"], unit)
        field = sk.fit_formula("v ~ 1", table).predict_grid(shape=3)
        assert_same_map(field, expected)
        assert np.array_equal(field[field.se.dims[0]], expected.lat)
