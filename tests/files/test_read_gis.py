"""Points, polygons and rasters, each from a small file that GDAL writes."""

import gzip
import json
import pickle
import shutil
import struct
import zipfile
from pathlib import Path

import geopandas
import landscape
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import shapely
import xarray as xr
from landscape import terrain, write_raster
from support import assert_close, run_without

import spatialkrig as sk
from spatialkrig._data.tables import find_coordinates
from spatialkrig._files import windows

WELLS = geopandas.GeoDataFrame(
    {"name": ["Zürich", "b", None], "head": [1.5, np.nan, 3], "lon": [1.0, 2, 3], "lat": 5.0},
    geometry=[shapely.Point(5e5, 4e6), shapely.Point(5.1e5, 4.1e6), None],
    crs=32613,
)
ZONES = geopandas.GeoDataFrame({"zone": ["a"]}, geometry=[shapely.box(0, 0, 2, 1)], crs=4326)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (odd := tmp_path / "a!b #c").mkdir()
    monkeypatch.chdir(odd)


def written(frame, name):
    """By way of another folder, since GDAL's own writers misread the name of this one."""
    made = Path.cwd().parent / "made"
    made.mkdir(exist_ok=True)
    if name.endswith(".parquet"):
        frame.to_parquet(made / name)
    else:
        frame.to_file(made / name.replace(".zip", ".shp"))
    if name.endswith(".zip"):
        with zipfile.ZipFile(name, "w") as archive:
            for part in made.iterdir():
                archive.write(part, f"data/{part.name.upper()}")
                archive.writestr(f"__MACOSX/data/._{part.name}", "")
    else:
        shutil.copytree(made, ".", dirs_exist_ok=True)
    return name


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.zip", "a.geojson"])
def test_points(name):
    table = sk.read_table(written(WELLS, name))
    assert table.attrs["crs"] == "EPSG:32613" and find_coordinates(table) == ("x", "y")
    expected = [[5e5, 4e6, 1.5], [5.1e5, 4.1e6, np.nan], [np.nan, np.nan, 3]]
    np.testing.assert_array_equal(table[["x", "y", "head"]], expected)
    assert table.name[0] == "Zürich"


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.zip", "a.geojson", "a.parquet"])
def test_polygons(name):
    table = sk.read_table(written(ZONES, name))
    assert (
        table.crs == 4326 and table.geometry[0].equals(ZONES.geometry[0]) and table.zone[0] == "a"
    )


def test_layers_lines_heights_and_lost_parts():
    made = Path.cwd().parent / "all.gpkg"
    ZONES.to_file(made, layer="zones")
    for layer in ("old", "new"):
        WELLS.assign(layer=layer).to_file(made, layer=layer)
    with pytest.warns(sk.KrigingWarning, match="read the layer 'old' and not 'new'"):
        assert sk.read_table(made).layer[0] == "old"
    assert sk.read_table(made, layer="NEW").layer[0] == "new"
    with pytest.raises(ValueError, match="no layer 'x'; choose from 'zones'"):
        sk.read_table(made, layer="x")
    with pytest.raises(ValueError, match=r"holds 'LineString', but"):
        sk.read_table(written(ZONES.set_geometry(ZONES.boundary), "lines.gpkg"))
    high = ZONES.set_geometry([shapely.MultiPoint([(7, 46, 510)])], crs=4326).assign(lon=9.0)
    with pytest.warns(sk.KrigingWarning, match="'lon' differs from the points"):
        assert sk.read_table(written(high, "high.gpkg"))[["lon", "z"]].values.tolist() == [[7, 510]]
    written(WELLS, "a.shp")
    with pytest.raises(ValueError, match=r"the .dbf of a shapefile"):
        sk.read_table("a.dbf")
    Path("a.dbf").unlink()
    with pytest.raises(ValueError, match=r"lacks its .dbf"):
        sk.read_table("a.shp")


def test_without_the_extra_geojson_points_work_and_the_rest_says_what_to_install(tmp_path):
    point = {
        "type": "Feature",
        "properties": {"v": 1},
        "geometry": {"type": "Point", "coordinates": [7, 46]},
    }
    Path("p.json").write_text(f"{json.dumps(point)}\n{json.dumps(point)}\n")
    write_raster("e.asc", terrain(4326, 3), "AAIGrid")
    code = """import sys, spatialkrig as sk
print(sk.read_table("p.json").values.tolist())
for name in sys.argv[1:]:
    try:
        sk.read_table(name)
    except ImportError as error:
        print(error)"""
    names = [written(WELLS, "a.gpkg"), written(WELLS, "a.shp"), "e.asc"]
    done = run_without(
        {"pyogrio", "rasterio", "shapely", "pyproj", "geopandas"}, tmp_path, code, *names
    )
    assert done.stdout.startswith("[[7.0, 46.0, 1.0], [7.0, 46.0, 1.0]]"), done.stderr
    assert done.stdout.count('pip install "spatialkrig[geo]"') == 3


RASTERS = {
    "AAIGrid": "asc", "GSAG": "grd", "GSBG": "grd", "GS7BG": "grd", "HFA": "img", "ENVI": "dat",
    "EHdr": "flt", "SAGA": "sdat", "RST": "rst", "GPKG": "gpkg", "RRASTER": "grd", "ERS": "ers",
    "ZMap": "dat", "VRT": "vrt",
}  # fmt: skip


def write_surfer_7(path, source):
    """By hand, since GDAL 3.12 writes this format with as many rows as columns."""
    with rasterio.open(source) as raster:
        values, blank = raster.read(1, masked=True)[::-1].astype("<f8"), 1.70141e38
        geometry = *raster.xy(raster.height - 1, 0), *raster.res, values.min(), values.max()
        Path(f"{path}.aux.xml").write_text(f"<PAMDataset><SRS>{raster.crs.wkt}</SRS></PAMDataset>")
    header = struct.pack("<4sii", b"DSRB", 4, 1)
    header += struct.pack("<4siii8d", b"GRID", 72, *values.shape, *geometry, 0, blank)
    header += struct.pack("<4si", b"DATA", values.nbytes)
    Path(path).write_bytes(header + values.filled(blank).tobytes())


@pytest.mark.parametrize(("driver", "suffix"), RASTERS.items())
def test_rasters(driver, suffix):
    grid = terrain(32613, 7).astype("float32")
    write_raster("source.tif", grid.where(grid.x > grid.x[0], -9999), nodata=-9999)
    if driver == "GS7BG":
        write_surfer_7("elev.grd", "source.tif")
    else:
        rasterio.shutil.copy("source.tif", f"elev.{suffix}", driver)
    (found,) = (read := sk.read_grid(f"elev.{suffix}")).data_vars.values()
    assert found[:, 0].isnull().all()
    assert_close(found[:, 1:], grid[:, 1:], 1e-6)
    if driver != "ZMap":
        assert_close(np.r_[found.x, found.y], np.r_[grid.x, grid.y], 1e-9)
        assert "UTM" in read.spatial_ref.crs_wkt


def test_a_text_grid_keeps_every_digit_and_takes_a_system():
    Path("e.txt").write_text(
        "NCOLS 2\nNROWS 1\nXLLCENTER 5\nYLLCENTER 4\nCELLSIZE 2\n0.1 1234567.891\n"
    )
    grid = sk.read_grid("e.txt", crs=32613)
    assert grid.e.values.tolist() == [[0.1, 1234567.891]] and grid.x.values.tolist() == [5, 7]
    assert "13N" in grid.spatial_ref.crs_wkt
    text = Path("e.txt").read_text()
    Path("e.prj").write_text(grid.spatial_ref.crs_wkt)
    for wrapped in (text.encode("utf-8-sig"), text.encode("utf-16"), gzip.compress(text.encode())):
        Path("e.txt").write_bytes(wrapped)
        xr.testing.assert_equal(again := sk.read_grid("e.txt"), grid)
        assert "13N" in again.spatial_ref.crs_wkt
    write_raster("e.tif", terrain(4326, 3))
    with pytest.raises(ValueError, match="leave it out"):
        sk.read_grid("e.tif", crs=32613)


@pytest.mark.parametrize("name", ["e.tif", "e3.nc", "e4.nc"])
def test_a_large_grid_stays_on_disk_and_gives_the_same_values(name, monkeypatch):
    grid = terrain(32613, 30).round()
    grid[3, 4] = -5
    write_raster("e.tif", grid)
    packed = {"elev": {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}}
    grid.to_netcdf("e3.nc", engine="scipy", encoding=packed)
    grid.to_netcdf("e4.nc", engine="h5netcdf", encoding=packed)
    monkeypatch.setattr(windows, "_MOST_AT_ONCE", 100)
    (found,) = pickle.loads(pickle.dumps(sk.read_grid(name, missing=-5))).data_vars.values()
    assert not found.variable._in_memory
    for key in (np.s_[2:9, 3:5], np.s_[::-3, 4], np.s_[5, ::7], np.s_[[8, 3], [4, 1]], np.s_[:0]):
        xr.testing.assert_equal(found[key].variable, grid.where(grid > 0)[key].variable)
    table = landscape.stations()
    fits = [
        sk.fit(table[["lon", "lat"]], table.t, covariates=g, lattice=sk.Lattice(levels=1))
        for g in (found, grid.where(grid > 0))
    ]
    assert_close(fits[0].params, fits[1].params, 1e-9)
    assert not found.variable._in_memory
