"""Files of the command line: GDAL finds each cell where it belongs, or there is no file."""

import resource
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from support import assert_close, assert_same_map

import spatialkrig as sk
from spatialkrig._cli.commands import run

pytestmark = pytest.mark.usefixtures("folder")
MAP = ["map", "s.csv", "--value", "v"]
both_formats = pytest.mark.parametrize("out", ["o.nc", "o.tif"])


def raster(out):
    return rasterio.open(f"netcdf:{out}:prediction" if out.endswith("nc") else out)


def assert_placed(out, x, y, values, crs):
    with raster(out) as written:
        assert (written.crs and written.crs.to_epsg()) == crs
        assert_close([cell[0] for cell in written.sample(zip(x, y, strict=True))], values, 1e-6)


@both_formats
@pytest.mark.parametrize("turned", [False, True])
def test_a_grid_in_kilometres_is_written_in_its_systems_metres(stations, terrain, out, turned):
    table = stations.assign(x=stations.x / 1e3, y=stations.y / 1e3)
    table.to_csv("s.csv", index=False)
    grid = terrain.assign_coords({n: (n, terrain[n].values / 1e3, {"units": "km"}) for n in "xy"})
    (grid.transpose() if turned else grid).rio.write_crs(32613).to_netcdf("g.nc")
    assert run([*MAP, "--covariate", "elev", "--grid", "g.nc", "--out", out]) == 0
    cells = terrain.to_dataframe().reset_index()
    expected = sk.fit_formula("v ~ elev", stations, ["x", "y"]).predict(cells).prediction
    assert_placed(out, cells.x, cells.y, expected, 32613)


@both_formats
def test_degrees_west_are_written_in_the_west(stations, out):
    table = pd.DataFrame({"lon": stations.x / 1e4, "lat": stations.y / 1e5, "v": stations.v})
    table["v"] += 0.0065 * stations.elev
    pd.concat([pd.DataFrame([{"lon": "°W", "lat": "°S", "v": "mm"}]), table]).to_csv(
        "s.csv", index=False
    )
    assert run([*MAP, "--shape", "4", "3", "--out", out]) == 0
    cells = sk.fit_formula("v ~ 1", table).predict_grid(shape=(4, 3)).to_dataframe().reset_index()
    assert_placed(out, -cells.lon, -cells.lat, cells.prediction, 4326)


@pytest.mark.parametrize(("crs", "unit"), [(None, None), (2232, "US_survey_foot")])
def test_netcdf_axes_follow_cf_with_or_without_a_system(stations, crs, unit):
    stations.assign(v=stations.v + 0.0065 * stations.elev).to_csv("s.csv", index=False)
    assert run([*MAP, "--shape", "4", "3", "--out", "o.nc", *["--crs", str(crs)] * bool(crs)]) == 0
    field = xr.load_dataset("o.nc", mask_and_scale=False)
    assert field.x.attrs.get("units") == unit and "_FillValue" not in field.x.attrs
    cells = field.to_dataframe().reset_index()
    assert_placed("o.nc", cells.x, cells.y, cells.prediction, crs)


@pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")
def test_two_files_of_the_same_cells_make_one_grid(stations, terrain):
    stations = stations.assign(slope=np.cos(stations.elev), x=stations.x / 1e4, y=stations.y / 1e5)
    stations.rename(columns={"x": "lon", "y": "lat"}).to_csv("s.csv", index=False)
    grid = terrain.assign_coords(x=terrain.x.values / 1e4, y=terrain.y.values / 1e5)
    grid.elev.rio.write_crs(4326).rio.to_raster("elev.tif")
    slope = np.cos(grid.elev).drop_attrs().rename("slope").rename(x="lon", y="lat")
    slope.assign_coords(lon=slope.lon.astype("f4")).sortby("lat").to_netcdf("slope.nc")
    covariates = ["--covariate", "elev", "--covariate", "slope"]
    assert run([*MAP, *covariates, "--grid", "elev.tif", "--grid", "slope.nc"]) == 0
    fit = sk.fit_formula("v ~ elev + slope", sk.read_table("s.csv"))
    assert_same_map(
        xr.load_dataset("map.nc"), fit.predict_grid(slope, covariates={"elev": grid.elev}), 1e-6
    )


def test_quantiles_of_observations_and_classes_from_parquet(stations):
    table = stations.assign(cover=pd.Categorical(["11", "41", "82"] * 40))
    table.to_parquet("s.parquet")
    assert (
        run(
            [
                "map",
                "s.parquet",
                "--value",
                "v",
                "--covariate",
                "elev",
                "--covariate",
                "cover",
                "--save",
                "m.nc",
            ]
        )
        == 0
    )
    asked = ["--quantile", "0.1", "--quantile", "0.9", "--of", "observation"]
    assert run(["predict", "m.nc", "s.parquet", "--out", "o.nc", *asked]) == 0
    fit = sk.fit_formula("v ~ elev + cover", table, ["x", "y"])
    expected = fit.predict(table, quantiles=[0.1, 0.9], of="observation")
    assert_close(xr.load_dataset("o.nc").quantiles, expected.quantiles, 1e-6)


@pytest.mark.parametrize("output", ["--out=o.nc", "--out=o.tif", "--save=m.nc"])
def test_a_full_disk_is_one_line_and_no_file(stations, output):
    def small_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (8192, 8192))

    stations.assign(v=stations.v + 0.0065 * stations.elev).to_csv("s.csv", index=False)
    # The compiled loops must be in their cache before the disk is full.
    assert run([*MAP, "--crs", "32613", "--out", "warm.csv"]) == 0
    command = [sys.executable, "-B", "-m", "spatialkrig", *MAP, "--crs", "32613", output]
    done = subprocess.run(command, preexec_fn=small_disk, capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.count("\n") == 1
    assert f"cannot write {output.partition('=')[2]}" in done.stderr
    assert sorted(map(str, Path().iterdir())) == ["s.csv", "warm.csv"]
