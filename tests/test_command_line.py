"""The commands, on files of their own."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from support import assert_close, assert_same_map

import spatialkrig as sk
from spatialkrig._cli.commands import run

STATIONS = sk.datasets.colorado_stations().dropna()[:90]
HEIGHTS = sk.datasets.colorado_elevation().isel(lon=slice(0, None, 20), lat=slice(0, None, 17))
MAP = ["map", "stations.csv", "--value", "tmean"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    STATIONS.to_csv("stations.csv", index=False)
    HEIGHTS.to_netcdf("heights.nc")


@pytest.fixture(scope="module")
def fit():
    return sk.fit_formula("tmean ~ elev", STATIONS, ["lon", "lat"])


def test_the_demo_runs_as_a_program_and_is_quiet_on_stderr():
    done = subprocess.run(
        [sys.executable, "-m", "spatialkrig", "demo"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "") and "Lattice kriging results" in done.stdout
    written = sorted(path.name for path in Path("spatialkrig-demo").iterdir())
    assert written == ["colorado.html", "colorado.nc", "colorado.png"]
    field = xr.load_dataset("spatialkrig-demo/colorado.nc")
    stations, heights = sk.datasets.colorado_stations(), sk.datasets.colorado_elevation()
    fit = sk.fit_formula("tmean ~ elev", stations.dropna(subset="tmean"), effects="auto")
    assert_same_map(field, fit.predict_grid(heights), 1e-6)
    # Above the highest station, the curve in elevation is rightly less sure.
    observed, peaks = field.se.where(~field.extrapolated), field.se.where(field.extrapolated)
    assert field.se.shape == (119, 205) and 0.1 < field.se.min() < observed.max() < 1.5
    assert peaks.max() > observed.max()


def test_map_save_and_predict_give_the_librarys_numbers(fit):
    outputs = ["--out", "map.nc", "--save", "model.nc", "--report", "report.html"]
    assert (
        run([*MAP, "--covariate", "ELEV", "--grid", "heights.nc", "--level", ".9", *outputs]) == 0
    )
    assert_same_map(xr.load_dataset("map.nc"), fit.predict_grid(HEIGHTS), 1e-9)
    assert "<html" in Path("report.html").read_text(encoding="utf-8")
    assert run(["predict", "model.nc", "heights.nc", "--out", "again.nc"]) == 0
    assert_same_map(xr.load_dataset("again.nc"), xr.load_dataset("map.nc"), 1e-12)
    places = STATIONS[:3].assign(station=["=1+1", "b", "c"]).rename(columns={"lon": "Longitude"})
    places.to_csv("places.csv", sep=";", decimal=",", index=False)
    assert run(["predict", "model.nc", "places.csv", "--out", "out.csv", "--threshold", "0"]) == 0
    table = pd.read_csv("out.csv")
    assert_close(table.p_exceed, fit.predict(places, threshold=0).p_exceed, 1e-8)
    assert list(table.station[1:]) == ["b", "c"] and not table.station[0].startswith("=")


def test_a_geotiff_in_and_out_keeps_each_value_in_its_place(fit, capsys):
    west, south, east, north = (HEIGHTS[n].values[k] for k in (0, -1) for n in ("lon", "lat"))
    across, up = (east - west) / 10, (north - south) / 6
    corner = rasterio.Affine(across, 0, west - across / 2, 0, -up, north + up / 2)
    with rasterio.open("dem.tif", "w", "GTiff", 11, 7, 1, "EPSG:4326", corner, "float64") as raster:
        raster.write(HEIGHTS.elev.values[::-1], 1)
    assert run([*MAP, "--covariate", "elev", "--grid", "dem.tif", "--out", "map.tif"]) == 0
    assert "taken as the covariate 'elev'" in capsys.readouterr().err
    cell = fit.predict_grid(HEIGHTS).isel(lon=8, lat=1)
    with rasterio.open("map.tif") as written:
        assert written.crs.to_epsg() == 4326 and written.transform.e < 0
        found = next(written.sample([(cell.lon.item(), cell.lat.item())]))
    assert_close(found[:2], [cell.prediction, cell.se], 1e-5)


def test_a_spreadsheets_dialect_and_missing_code_give_the_clean_map(capsys):
    assert run([*MAP, "--shape", "5", "3", "--out", "clean.csv"]) == 0
    table = pd.concat([STATIONS, STATIONS[:1].assign(tmean=-999)])[["lat", "tmean", "lon"]]
    text = "Frühling\r\n" + table.rename(columns=str.upper).to_csv(
        sep=";", decimal=",", index=False
    )
    Path("stations.csv").write_bytes(text.encode("utf-16"))
    assert run([*MAP, "--shape", "5", "3", "--out", "other.csv", "--missing", "-999"]) == 0
    assert "warning: dropped 1 of 91 rows" in capsys.readouterr().err
    assert_close(pd.read_csv("other.csv"), pd.read_csv("clean.csv"), 1e-12)


@pytest.mark.parametrize("by", [[], ["--by", "day"]])
def test_a_column_name_is_never_code(by):
    name = "{open('ran', 'w')} + $x^2$"
    table = STATIONS.rename(columns={"tmean": name}).assign(day=np.arange(90) % 2)
    table.to_csv("stations.csv", index=False)
    assert run(["map", "stations.csv", "--value", name, "--shape", "3", "2", *by]) == 0
    assert name in xr.load_dataset("map.nc").prediction.long_name and not Path("ran").exists()


def test_by_maps_each_date(capsys):
    ozone = sk.datasets.midwest_ozone().dropna().query("date < '1987-06-05'")
    pd.concat([ozone, ozone[:1].assign(date=pd.Timestamp("1988"))]).to_csv("ozone.csv", index=False)
    assert run(["map", "ozone.csv", "--value", "ozone", "--by", "date", "--shape", "4", "3"]) == 0
    maps = xr.load_dataset("map.nc")
    assert "mapped 2 of 3" in capsys.readouterr().out and maps.se[2].isnull().all()
    day = sk.fit_formula("ozone ~ 1", ozone[ozone.date == "1987-06-04"], ["lon", "lat"])
    assert_same_map(maps.sel(date="1987-06-04"), day.predict_grid(maps.se[0]), 1e-8)


def test_robust_names_the_station(capsys):
    STATIONS.assign(tmean=STATIONS.tmean.mask(STATIONS.index == 0, 47.2)).to_csv("stations.csv")
    assert run([*MAP, "--covariate", "elev", "--robust", "--save", "model.nc"]) == 0
    assert "Outliers (1): 'TEEC NOS POS'" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["map", "none.csv", "--value", "v"], "none.csv does not exist"),
        (["map", "stations.csv", "--value", "rain"], "no column 'rain'"),
        (["map", "stations.csv", "--value", "station"], "row 2, column 'station'"),
        (["map", "stations.csv", "--value", "lon"], "named twice"),
        (["map", "stations.csv"], "--value"),
        ([*MAP, "--colour"], "--colour"),
        ([*MAP, "--transform", "ln"], "'log', 'sqrt'"),
        ([*MAP, "--transform", "log"], "needs y above 0"),
        ([*MAP, "--level", "95"], "such as 0.95"),
        ([*MAP, "--covariate", "elev"], "give --grid"),
        ([*MAP, "--grid", "heights.nc", "--shape", "2", "2"], "not both"),
        ([*MAP, "--out", "stations.csv"], "also an input"),
        ([*MAP, "--out", "map.png"], ".nc"),
        ([*MAP, "--out", "map.nc", "--report", "no/report.html"], "does not exist"),
        ([*MAP, "--by", "elev", "--save", "model.nc"], "cannot go with --by"),
        (["predict", "heights.nc", "stations.csv", "--out", "o.csv"], "not a spatialkrig model"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_no_file(arguments, message, capsys):
    assert run(arguments) != 0
    errors = [
        line for line in capsys.readouterr().err.splitlines() if not line.startswith("warning")
    ]
    assert len(errors) == 1 and errors[0].startswith("error: ") and message in errors[0]
    assert sorted(path.name for path in Path().iterdir()) == ["heights.nc", "stations.csv"]


def test_version_and_help(capsys):
    assert run(["--version"]) == 0 and capsys.readouterr().out == f"spatialkrig {sk.__version__}\n"
    assert run(["map", "--help"]) == 0 and "Reading the files" in capsys.readouterr().out
