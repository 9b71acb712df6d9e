"""Tables and grids from workbooks, Parquet, netCDF and GeoTIFF."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr

from spatialkrig import KrigingWarning, datasets
from spatialkrig._data.crs import declared_crs
from spatialkrig._data.tables import find_coordinates
from spatialkrig._files.columns import require_numeric
from spatialkrig._files.grids import read_grid
from spatialkrig._files.tables import read_table

STATIONS = pd.DataFrame({"id": ["007", "012"], "lon": [8.125, 7.5], "rain": [1.234, np.nan]})
PIXELS = rasterio.Affine(100, 0, 5e5, 0, -50, 4e6)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbook_under_a_cover_and_a_title(tmp_path):
    rows = [[], [None, "Rain"], [None, "id", " lon ", "rain"]]
    rows += [[None, "007", 8.125, 1.234], [], [None, "012", "7,5", "n/a"]]
    path = workbook(tmp_path / "in.xlsx", cover=[["Read me"], ["Please"]], data=rows)
    pd.testing.assert_frame_equal(read_table(path), STATIONS, check_exact=True)


def test_sheets_dates_and_bad_cells(tmp_path):
    first = [["day", "v"], [datetime.datetime(2020, 1, 2), 5]]
    second = [[], ["x", "v"], [1, 2.5], [2, 3.5], [3, "broken"]]
    path = workbook(tmp_path / "in.xlsx", May=first, June=second)
    with pytest.warns(KrigingWarning, match="'May' and not 'June'"):
        assert read_table(path).to_dict("list") == {"day": ["2020-01-02"], "v": [5]}
    with pytest.warns(KrigingWarning, match="sheet 'June', row 5, column 'v': 'broken'"):
        assert read_table(path, sheet="june").x.tolist() == [1, 2, 3]
    assert read_table(path, sheet=2, missing="broken").v.sum() == 6
    with pytest.raises(ValueError, match=r"no sheet 'July'.*'May', 'June'"):
        read_table(path, sheet="July")


def test_parquet_with_an_index_and_a_code(tmp_path):
    STATIONS.fillna(-999).set_index("id").to_parquet(tmp_path / "in.parquet")
    pd.testing.assert_frame_equal(read_table(tmp_path / "in.parquet", missing=-999), STATIONS)


@pytest.mark.parametrize(("values", "cell"), [([1.0, np.inf], "inf"), (["1.5", "x"], "x")])
def test_typed_columns_are_checked_too(tmp_path, values, cell):
    pd.DataFrame({"v": values}).to_parquet(tmp_path / "in.parquet")
    with pytest.raises(ValueError, match=f"row 2, column 'v': '{cell}'"):
        require_numeric(read_table(tmp_path / "in.parquet"), ["v"])


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_stations(tmp_path, engine):
    dataset = xr.Dataset(
        {
            "id": ("station", np.array([b"007", b"012"])),
            "lon": ("station", [8.125, 7.5]),
            "rain": ("station", [1.234, np.nan], {"units": "days"}),
        }
    )
    dataset.to_netcdf(tmp_path / "in.nc", engine=engine, encoding={"rain": {"_FillValue": -999}})
    frame = read_table(tmp_path / "in.nc")
    pd.testing.assert_frame_equal(frame, STATIONS)
    assert frame.attrs["units"] == {"rain": "days"}


def test_netcdf_grid_is_flattened(tmp_path):
    xr.Dataset(
        {
            "t": (("time", "b", "a"), [[[1.0, 2, 3], [4, 5, 6]]]),
            "edges": (("a", "n"), np.ones((3, 2))),
        },
        {
            "a": ("a", [10.0, 11, 12], {"units": "degrees_east", "bounds": "edges"}),
            "b": ("b", [51.0, 50], {"units": "degrees_north"}),
            "time": ("time", [3], {"units": "months since 1960-01-01"}),
        },
    ).to_netcdf(tmp_path / "in.nc", engine="h5netcdf")
    frame = read_table(tmp_path / "in.nc")
    assert find_coordinates(frame) == ("a", "b")
    assert frame.set_index(["a", "b", "time"]).t[11, 50, 3] == 5
    assert frame.shape == (6, 4)


def test_netcdf_projection_without_wkt(tmp_path):
    mapping = pyproj.CRS(32613).to_cf()
    del mapping["crs_wkt"]
    xr.Dataset(
        {"elev": (("y", "x"), [[1, -9999]], {"grid_mapping": "crs"}), "crs": ((), 0, mapping)},
        {"x": [0.0, 1], "y": [5.0]},
    ).to_netcdf(tmp_path / "in.nc", engine="scipy")
    grid = read_grid(tmp_path / "in.nc", missing=-9999)
    np.testing.assert_array_equal(grid.elev, [[1, np.nan]])
    assert list(grid.data_vars) == ["elev"]
    assert pyproj.CRS(declared_crs(grid)).to_epsg() == 32613


def raster(path, count=1, transform=PIXELS):
    profile = {"width": 3, "height": 2, "dtype": "int16", "nodata": -1, "crs": "EPSG:32613"}
    opened = rasterio.open(path, "w", "GTiff", count=count, transform=transform, **profile)
    opened.write(np.tile(np.int16([[1, 2, 3], [4, 5, -1]]), (count, 1, 1)))
    return opened


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "scipy", "h5netcdf", "tif"])
def test_truncated_file(tmp_path, kind):
    path = tmp_path / f"in.{kind}"
    if kind == "xlsx":
        workbook(path, data=[["a", "b"], [1, 2]])
    elif kind == "parquet":
        STATIONS.to_parquet(path)
    elif kind == "tif":
        raster(path).close()
    else:
        xr.Dataset({"v": ("n", np.arange(500.0))}).to_netcdf(path, engine=kind)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ValueError, match=f"in.{kind} cannot be read as"):
        read_table(path)


def test_geotiff_bands(tmp_path):
    with raster(tmp_path / "elev.tif", 2) as opened:
        opened.scales, opened.offsets, opened.units = (1, 0.5), (0, 10), ("m", "")
        opened.set_band_description(2, "slope")
    grid = read_grid(tmp_path / "elev.tif")
    np.testing.assert_array_equal(grid.elev, [[1, 2, 3], [4, 5, np.nan]])
    assert grid.slope.sel(x=500_150, y=3_999_925) == 12.5
    assert (dict(grid.sizes), grid.elev.units) == ({"y": 2, "x": 3}, "m")
    assert declared_crs(grid) == read_table(tmp_path / "elev.tif").attrs["crs"] == "EPSG:32613"


def test_geotiff_unnamed_bands_and_rotation(tmp_path):
    raster(tmp_path / "a.tif", 2).close()
    assert list(read_grid(tmp_path / "a.tif")) == ["a_1", "a_2"]
    raster(tmp_path / "b.tif", transform=rasterio.Affine(100, 5, 5e5, 5, -50, 4e6)).close()
    with pytest.raises(ValueError, match="rotated"):
        read_grid(tmp_path / "b.tif")


def test_long_table_in_any_order(tmp_path):
    elevation = datasets.colorado_elevation()
    rows = elevation.elev.to_dataframe().reset_index().sample(frac=1, random_state=0)
    rows[["elev", "lat", "lon"]].to_csv(tmp_path / "in.csv", index=False)
    xr.testing.assert_equal(read_grid(tmp_path / "in.csv").elev.variable, elevation.elev.variable)


def test_long_table_with_categories_and_rounding(tmp_path):
    (tmp_path / "in.csv").write_text(
        "a,b,soil\n0.3,1,clay\n0.4,1,sand\n0.30000000000000004,2,peat\n"
    )
    soil = read_grid(tmp_path / "in.csv", coords=["A", "b"]).soil
    assert soil.fillna("").values.tolist() == [["clay", "sand"], ["peat", ""]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,1,5\n2,3,6\n4,2,7", "not a grid"),
        ("1,1,5\n1,2,6\n1,2,7", "more than one row"),
        ("1,1,5\n,2,6\n1,2,7", "1 row without"),
    ],
)
def test_table_that_is_no_grid(tmp_path, rows, message):
    (tmp_path / "in.csv").write_text("x,y,v\n" + rows)
    with pytest.raises(ValueError, match=message):
        read_grid(tmp_path / "in.csv")
