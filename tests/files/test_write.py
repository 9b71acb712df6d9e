"""Results on disk, as other programs read them."""

import csv
import os
import sys

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

from spatialkrig import KrigingWarning
from spatialkrig._base.atomic import atomic_path
from spatialkrig._data.crs import crs_coordinate, declared_crs
from spatialkrig._files.grids import read_grid
from spatialkrig._files.results import check_output, write_result
from spatialkrig._files.tables import read_table


def field(east=(-105, -104.5, -104, -103.5), north=(38, 39, 40), names=("lon", "lat"), crs=None):
    """A value that spells out its own place."""
    values = np.add.outer(north, 1000 * np.array(east, dtype=float))
    dims = names[::-1]
    variables = {"prediction": (dims, values, {"units": "mm"}), "se": (dims, -values)}
    return xr.Dataset(
        variables, {names[0]: list(east), names[1]: list(north)} | crs_coordinate(crs)
    )


@pytest.mark.parametrize("dims", [("lat", "lon"), ("lon", "lat")])
@pytest.mark.parametrize("flipped", [[], ["lat"], ["lon", "lat"]])
def test_geotiff_is_north_up(tmp_path, dims, flipped):
    dataset = field().transpose(*dims).isel(dict.fromkeys(flipped, slice(None, None, -1)))
    write_result(dataset, tmp_path / "map.TIF")
    with rasterio.open(tmp_path / "map.TIF") as raster:
        assert next(raster.sample([(-104.5, 40)])).tolist() == [-104_460, 104_460]
        assert raster.read(1)[0, 0] == -104_960
        assert tuple(raster.bounds) == (-105.25, 37.5, -103.25, 40.5)
        assert (raster.crs.to_epsg(), raster.descriptions) == (4326, ("prediction", "se"))
        assert np.isnan(raster.nodata)


def test_geotiff_has_a_band_for_each_time(tmp_path):
    steps = xr.DataArray([0, 0.5], {"time": pd.to_datetime(["2020-01-01", "2020-01-02"])})
    write_result(field(names=("x", "y"), crs="EPSG:32613") + steps, tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as raster:
        assert raster.crs.to_epsg() == 32613
        assert raster.descriptions[1:3] == ("prediction time=2020-01-02", "se time=2020-01-01")
        assert next(raster.sample([(-104, 38)], 2)) == -103_961.5


@pytest.mark.parametrize(
    ("east", "north", "place", "value"),
    [
        ((0, 0.333, 0.667, 1), (1, 2), (0.66, 2), 669),
        ((178, 179, -180, -179), (1, 2), (181, 1), -178_999),
        ((358, 359, 0, 1), (1, 2), (-1, 1), 359_001),
        ((250, 251, 252), (1, 2), (-109, 1), 251_001),
        ((5, 6, 7), (2,), (7, 2), 7002),
    ],
)
def test_geotiff_of_awkward_axes(tmp_path, east, north, place, value):
    write_result(field(east, north), tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as raster:
        assert next(raster.sample([place], 1)) == value


def test_geotiff_without_a_system_warns(tmp_path):
    with pytest.warns(KrigingWarning, match="no reference system"):
        write_result(field(names=("x", "y")), tmp_path / "map.tif")
    assert read_grid(tmp_path / "map.tif").prediction.sel(x=-104, y=39) == -103_961


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        (field(north=(1, 2, 4)), "steps of 'lat' run from 1 to 2"),
        (field((1,), (2,)), "two cells"),
        (field().stack(point=["lon", "lat"]).reset_index("point"), "needs a grid"),
    ],
)
def test_refused_geotiff_leaves_the_old_file(tmp_path, dataset, message):
    (tmp_path / "map.tif").write_text("old")
    with pytest.raises(ValueError, match=message):
        write_result(dataset, tmp_path / "map.tif")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_netcdf_follows_cf(tmp_path):
    dataset = field(names=("x", "y"), crs="EPSG:32613").assign_attrs(ok=True, none=None, lam=0.5)
    write_result(dataset, tmp_path / "map.nc")
    with h5netcdf.File(tmp_path / "map.nc") as file:
        assert "_FillValue" not in file["x"].attrs
        assert file["se"].attrs["grid_mapping"] == "spatial_ref"
        assert dict(file.attrs) == {"Conventions": "CF-1.10", "ok": "True", "lam": 0.5}
    back = read_grid(tmp_path / "map.nc")
    xr.testing.assert_equal(back, dataset)
    assert (declared_crs(back), back.prediction.units) == ("EPSG:32613", "mm")
    assert "grid_mapping" not in dataset.se.attrs


def test_netcdf_with_forbidden_names_and_mixed_labels(tmp_path):
    dataset = xr.Dataset(
        {"mg/l": ("=site", [1.0, 2]), "mg_l": ("=site", [3.0, 4])},
        {"=site": np.array(["Zürich", 7], object), "east m": ("=site", [5, 6])},
    )
    write_result(dataset, tmp_path / "out.nc")
    back = xr.load_dataset(tmp_path / "out.nc")
    assert (back["mg_l_"].original_name, back["mg_l_"].values.tolist()) == ("mg/l", [1, 2])
    assert back["mg_l"].sel(_site="Zürich") == 3
    assert back.coords["east_m"].values.tolist() == [5, 6]


def test_csv_round_trip_is_exact(tmp_path):
    dataset = (field(crs="EPSG:4326") / 7).where(lambda d: d.lat + d.lon != -65)
    write_result(dataset, tmp_path / "map.csv")
    assert set(read_table(tmp_path / "map.csv")) == {"lon", "lat", "prediction", "se"}
    xr.testing.assert_equal(read_grid(tmp_path / "map.csv"), dataset.drop_vars("spatial_ref"))


def test_csv_holds_no_formula(tmp_path):
    labels = ["=1+1", "@a", " +b", "-c", "-5", 'Zü,"x"', None]
    days = pd.to_datetime(["2020-01-02"] * 6 + [None])
    dataset = xr.Dataset(
        {"=v": ("point", [-1.5] * 6 + [np.nan]), "day": ("point", days)},
        {"point": np.array(labels, object)},
    )
    write_result(dataset, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["point", "'=v", "day"]
    assert [row[0] for row in rows] == ["'=1+1", "'@a", "' +b", "'-c", "-5", 'Zü,"x"', ""]
    assert (rows[0][1:], rows[-1][1:]) == (["-1.5", "2020-01-02"], ["", ""])


def test_output_is_checked_without_writing(tmp_path, monkeypatch):
    assert check_output(tmp_path / "map.tif") == tmp_path / "map.tif"
    with pytest.raises(FileNotFoundError, match="folder"):
        check_output(tmp_path / "absent" / "map.nc")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(ImportError, match=r"spatialkrig\[geo\]"):
        check_output(tmp_path / "map.tif")
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(ValueError, match="read-only"):
        check_output(tmp_path / "map.nc")
    assert not list(tmp_path.iterdir())


def test_interrupted_write_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), atomic_path(tmp_path / "a.nc") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_permissions_and_links_are_as_for_a_plain_write(tmp_path):
    plain, new, link = (tmp_path / name for name in ("plain", "new.nc", "link.nc"))
    plain.touch()
    write_result(field(), new)
    assert new.stat().st_mode == plain.stat().st_mode
    new.chmod(0o640)
    link.symlink_to(new)
    with atomic_path(link) as temporary:
        temporary.write_text("second")
    assert (new.read_text(), new.stat().st_mode & 0o777) == ("second", 0o640)
