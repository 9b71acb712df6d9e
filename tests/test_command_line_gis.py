"""The commands on a GIS's files, in several reference systems."""

import subprocess
import sys
from pathlib import Path

import geopandas
import landscape
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from landscape import SYSTEMS, height, moved, terrain, write_raster
from support import assert_close, assert_same_map

import spatialkrig as sk
from spatialkrig._cli.commands import run

STATIONS = landscape.stations()
POINTS = geopandas.GeoDataFrame(
    STATIONS[["t"]], geometry=geopandas.points_from_xy(STATIONS.lon, STATIONS.lat), crs=4326
)
HALVES = geopandas.GeoDataFrame(
    {"code": [7, 3], "NAME": ["west", "east"]},
    geometry=[shapely.box(w, 39.2, w + 0.3, 39.8).segmentize(0.01) for w in (-105.8, -105.5)],
    crs=4326,
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    STATIONS.to_csv("s.csv", index=False)
    write_raster("elev.tif", terrain(32613, 40))
    HALVES.to_crs(3857).to_file("halves.gpkg")


@pytest.fixture(scope="module")
def fit():
    return sk.fit_formula("t ~ elev", STATIONS)


@pytest.fixture(scope="module")
def bare():
    return sk.fit_formula("t ~ 1", STATIONS)


def mapped(line, stations="s.csv", out="out.nc"):
    assert run(["map", stations, "--value", "t", *line.split(), "--out", out]) == 0
    return xr.load_dataset(out) if out.endswith(".nc") else None


def placed_values(path, fit):
    """The first band where GDAL puts it, and the library's prediction there, among the stations."""
    with rasterio.open(path) as raster:
        values, rows = raster.read(1), np.indices(raster.shape).reshape(2, -1)
        lon, lat = map(np.array, moved(raster.crs, 4326, *raster.xy(*rows)))
    inner = (abs(lon + 105.5) < 0.4) & (abs(lat - 39.5) < 0.4)
    places = pd.DataFrame({"lon": lon, "lat": lat, "elev": height(lon, lat)})[inner]
    return values.ravel()[inner], fit.predict(places, se=False).prediction.values


FORMATS = [
    ("csv", "tif", "GTiff"),
    ("gpkg", "asc", "AAIGrid"),
    ("shp", "grd", "GS7BG"),
    ("geojson", "nc", None),
]


@pytest.mark.parametrize("turn", range(3))
@pytest.mark.parametrize("kind", range(4))
def test_three_systems_and_four_formats_give_one_map_in_its_place(fit, turn, kind):
    (table, raster, driver), flags = FORMATS[kind], ""
    own, other = SYSTEMS[turn], SYSTEMS[(turn + kind) % 3]
    points, grid = POINTS.to_crs(own), terrain(other, 100)
    if table == "csv":
        points.get_coordinates().assign(t=points.t).to_csv("p.csv", index=False)
        flags = f"--crs EPSG:{own}"
    else:
        points.to_file(f"p.{table}")
    if driver:
        write_raster(f"dem.{raster}", grid, driver)
    else:
        grid.to_netcdf("dem.nc")
    mapped(f"--covariate elev --grid dem.{raster} {flags}", f"p.{table}", "out.tif")
    found, expected = placed_values("out.tif", fit)
    # The map spans 10 degrees, and a slip of one cell would show as 0.3.
    assert len(found) > 4000 and np.abs(found - expected).max() < 0.06
    assert (
        run(["map", f"p.{table}", "--value", "t", *flags.split(), "--grid", f"dem.{raster}"]) == 0
    )
    with rasterio.open("netcdf:map.nc:se") as ours, rasterio.open("out.tif") as tiff:
        assert_close(ours.bounds, tiff.bounds, 1e-9)
        assert ours.crs.to_epsg() == tiff.crs.to_epsg() == other


def test_resolution_in_metres_on_a_grid_or_in_a_system_of_choice(fit, bare):
    mapped("--covariate elev --grid elev.tif --resolution 5km", out="out.tif")
    with rasterio.open("out.tif") as raster:
        assert raster.res == (5000, 5000) and not np.mod(raster.bounds, 5000).any()
    assert_close(*placed_values("out.tif", fit), 0.015)
    mapped("--grid-crs EPSG:32613 --resolution 4000 8000", out="out.tif")
    assert_close(*placed_values("out.tif", bare), 1e-7)
    field = mapped("--resolution 11.1195km --units degC")
    assert_close(np.diff(field.lat), np.full(9, 0.1), 1e-9)
    assert_close(np.diff(field.lon)[0] * np.cos(np.radians(39.5)), 0.1, 1e-3)
    assert field.se.units == "degC"


def test_masks_of_polygons_and_of_cells(fit):
    grid = terrain(32613, 40)
    expected = fit.predict_grid(grid, mask=HALVES)
    field = mapped("--covariate elev --grid elev.tif --mask halves.gpkg")
    assert np.array_equal(field.se.isnull(), expected.se.isnull())
    assert_same_map(field.fillna(0), expected.fillna(0), 1e-7)
    cropped = mapped("--covariate elev --grid elev.tif --mask halves.gpkg --crop")
    assert cropped.se.size < 0.6 * field.se.size and cropped.se.count() == field.se.count()
    write_raster("keep.tif", grid.copy(data=expected.se.notnull()).astype("uint8"))
    for flags in ("--mask keep.tif", "--mask keep.tif --grid elev.tif"):
        assert np.array_equal(mapped(flags).se.isnull(), expected.se.isnull())
    own = mapped("--mask halves.gpkg --shape 20 30")
    assert_close([own.lon.min(), own.lat.max()], [-105.8, 39.8], 1e-9)


def test_regions_give_a_table_beside_or_in_place_of_the_map(fit, bare):
    zones = sk.region_operator(HALVES, labels="NAME")
    expected = fit.predict_grid(terrain(32613, 40), operator=zones)
    flags = "--covariate elev --grid elev.tif --regions halves.gpkg"
    mapped(f"{flags} --save model.nc", out="t.tif")
    mapped(f"{flags} --region-name code", out="t.gpkg")
    table, layer = pd.read_csv("t-regions.csv"), geopandas.read_file("t.gpkg")
    assert (
        list(table.NAME) == ["west", "east"]
        and list(layer.code) == [7, 3]
        and Path("t.tif").exists()
    )
    assert layer.crs == 3857 and layer.geom_equals(HALVES.to_crs(3857)).all()
    assert (
        run(["predict", "model.nc", "elev.tif", "--regions", "halves.gpkg", "--out", "p.csv"]) == 0
    )
    for found in (table, layer, pd.read_csv("p.csv")):
        assert_same_map(found, expected, 1e-4)
    assert run(["map", "s.csv", "--value", "t", "--regions", "halves.gpkg"]) == 0
    assert_same_map(pd.read_csv("means.csv"), bare.predict_grid(operator=zones), 1e-4)
    write_raster("zones.tif", terrain(4326, 30, lambda lon, _: 1 + (lon > -105.5)).astype("uint8"))
    assert list(mapped("--regions zones.tif").region) == [1, 2]


def test_classes_as_text_or_codes_and_one_that_no_station_has(capsys):
    def cover(lon, lat):
        return np.where(lat > 40.01, 99.0, np.where(lon > -105.5, 30.0, 10.0))

    write_raster("cover.tif", terrain(4326, 106, cover))
    table = STATIONS.assign(cover=cover(STATIONS.lon, STATIONS.lat), t=lambda s: s.t + s.cover / 10)
    table.drop(columns="cover").to_csv("s.csv", index=False)
    field = mapped("--covariate elev --class cover --grid elev.tif --grid cover.tif")
    said = capsys.readouterr()
    for note in ("no column 'cover'", "by the nearest cell", "no station has the 'cover' 99"):
        assert note in said.err
    assert "cover[T.30" in said.out and 0.8 < field.se.notnull().mean() < 1
    words = {10: "wood", 30: "grass"}
    table.assign(cover=table.cover.map(words)).to_csv("s.csv", index=False)
    cells = pd.DataFrame(
        {"lon": [-105.7, -105.3] * 2, "lat": [39.3, 39.3, 39.6, 39.6], "elev": 2500}
    )
    cells.assign(cover=["wood", "grass"] * 2).to_csv("cells.csv", index=False)
    expected = sk.fit_formula("t ~ elev + C(cover)", table).predict(
        cells.assign(cover=[10, 30] * 2)
    )
    found = mapped("--covariate elev --covariate cover --grid cells.csv").prediction
    assert_close(found.values.ravel(), expected.prediction, 1e-5)


def test_a_third_coordinate_from_a_grid_or_at_levels():
    fit = sk.fit_formula("t ~ 1", STATIONS, ["lon", "lat", "elev"])
    field = mapped("--coords lon lat elev --grid elev.tif")
    assert_same_map(field, fit.predict_grid(terrain(32613, 40)), 1e-7)
    levels = mapped("--coords lon lat elev --at 2600 --at 2200 --shape 4 5")
    assert dict(levels.se.sizes) == {"lat": 5, "lon": 4, "elev": 2}
    assert_same_map(levels, fit.predict_grid({n: levels[n].values for n in levels.se.dims}), 1e-7)
    assert mapped("--coords lon lat elev --shape 4 5 3").se.shape == (3, 5, 4)
    assert run(["map", "--coords", "lon", "lat", "s.csv", "--shape", "3", "3", "--value", "t"]) == 0


def test_blocks(bare):
    assert_same_map(
        mapped("--shape 6 5 --block cell"), bare.predict_grid(shape=(6, 5), block="cell"), 1e-7
    )
    expected = bare.predict_grid(shape=(6, 5), block=(0.1, 0.2))
    assert_same_map(mapped("--shape 6 5 --block 0.1 22.239km"), expected, 1e-7)


def test_points_in_another_system_go_to_a_geopackage_with_all_their_columns(fit):
    fit.save("model.nc")
    places = POINTS.to_crs(26753)[:5].assign(point=list("abcde"), se=1, fid=0)
    places.to_file("places.geojson")
    assert (
        run(["predict", "model.nc", "places.geojson", "--grid", "elev.tif", "--out", "o.gpkg"]) == 0
    )
    found = geopandas.read_file("o.gpkg")
    assert found.crs == 26753 and found.distance(places).max() < 1e-6
    assert list(found.point_input) == list("abcde") and list(found.se_input) == [1] * 5
    assert_close(found.prediction, fit.fittedvalues[:5], 0.01)


def test_reading_options_reach_every_input_that_they_suit(fit):
    STATIONS.to_csv("s.csv", sep=":", decimal=",", index=False)
    cells = terrain(4326, 5).rename(x="lon", y="lat").drop_vars("spatial_ref")
    table = cells.to_dataframe().reset_index()
    table.loc[0, "elev"] = -1
    for options in ({"sep": ":", "decimal": ","}, {}):
        table.to_csv("cells.csv", index=False, **options)
        field = mapped("--covariate elev --grid cells.csv --separator : --decimal , --missing=-1")
        expected = fit.predict_grid(cells.where(cells != cells[0, 0]).sortby("lat"))
        assert_same_map(field.fillna(0), expected.fillna(0), 1e-7)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("s.csv --covariate elev --grid bare.asc", "name its system with --grid-crs"),
        ("s.csv --resolution 500", "it is in degrees"),
        ("s.csv --resolution fine", "sizes such as"),
        ("s.csv --resolution 1e-7", "give a larger --resolution"),
        ("s.csv --at 5", "third coordinate"),
        ("s.csv --layer a", "no input has a layer 'a'"),
        ("s.csv --sheet a --grid elev.tif", "sheet= does not apply"),
        ("s.csv --regions halves.gpkg --region-name x", "no column 'x'"),
        ("s.csv --mask points.gpkg", "holds no polygons"),
        ("s.csv --grid halves.gpkg", "holds polygons, not a grid"),
        ("halves.gpkg", "holds polygons, not points"),
        ("points.gpkg --crs EPSG:32613", "leave it out"),
    ],
)
def test_mistakes_name_their_remedy(line, message, capsys):
    write_raster("bare.asc", terrain(32613, 5), "AAIGrid", placed=False)
    POINTS.to_file("points.gpkg")
    assert run(["map", *line.split(), "--value", "t"]) == 1
    assert message in capsys.readouterr().err and not Path("map.nc").exists()


def test_a_continent_is_read_only_around_the_stations_under_a_cap_on_memory(fit):
    corner = terrain(32613, 300)
    step, size = float(corner.x[1] - corner.x[0]), {"width": 200_000, "height": 150_000}
    where = rasterio.Affine(step, 0, corner.x[0] - step / 2, 0, -step, corner.y[0] + step / 2)
    layout = {"tiled": True, "blockxsize": 1024, "blockysize": 1024, "sparse_ok": True}
    about = {"count": 1, "dtype": "float32", "nodata": -1, "crs": "EPSG:32613", "transform": where}
    with rasterio.open("elev.tif", "w", "GTiff", bigtiff="yes", **size, **layout, **about) as file:
        file.write(corner.values, 1, window=((0, corner.shape[0]), (0, 300)))
    STATIONS.drop(columns="elev").to_csv("s.csv", index=False)
    capped = """import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
from spatialkrig.__main__ import main
main()"""
    line = "map s.csv --value t --covariate elev --grid elev.tif --out out.tif"
    done = subprocess.run(
        [sys.executable, "-c", capped, *line.split()], capture_output=True, text=True
    )
    assert done.returncode == 0 and "only those around the stations" in done.stderr, done.stderr
    assert_close(*placed_values("out.tif", fit), 0.002)


def test_a_covariate_along_time_is_resampled_onto_a_grid_in_another_system():
    days = pd.concat([STATIONS.assign(day=d, cloud=np.sin(d * STATIONS.lat)) for d in (1, 2)])
    days.assign(t=days.t + days.cloud).to_csv("s.csv", index=False)
    steps = [terrain(4326, 200, lambda _, lat, d=d: np.sin(d * lat), 0.1) for d in (1, 2)]
    xr.concat(steps, pd.Index([1, 2], name="day")).rename("cloud").to_netcdf("cloud.nc")
    field = mapped("--by day --covariate elev --covariate cloud --grid elev.tif --grid cloud.nc")
    grid = terrain(32613, 40).to_dataset()
    lat = moved(32613, 4326, *np.meshgrid(grid.x, grid.y))[1]
    second = sk.fit_formula("I(t + cloud) ~ elev + cloud", days[days.day == 2])
    expected = second.predict_grid(grid.assign(cloud=(("y", "x"), np.sin(2 * lat))))
    assert_same_map(field.sel(day=2), expected, 1e-4)
