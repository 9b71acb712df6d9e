"""Text that is more than separated fields under a header, and kinds of file that are not read."""

import gzip
import warnings
import zipfile
from io import BytesIO

import numpy as np
import pandas as pd
import pytest

import spatialkrig as sk
from spatialkrig._data.tables import find_coordinates
from spatialkrig._files.columns import require_numeric
from spatialkrig._files.text import conversion, delimited


@pytest.fixture
def read(tmp_path):
    def read(content, name="in.txt", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return sk.read_table(tmp_path / name, **options)

    return read


def test_gslib(read):
    text = (
        "Wells, 1999\n3  2 1 1\nXlocation   ft  F7.1\nY location\nGrade\n10 20 .5\n40\t50 -1.0e21\n"
    )
    with pytest.warns(sk.KrigingWarning, match="row 7, column 'Grade'.*code for no value"):
        table = read(text)
    assert table.values.tolist() == [[10, 20, 0.5], [40, 50, -1e21]]
    assert find_coordinates(table) == ("Xlocation", "Y location")
    assert table.attrs["units"] == {"Xlocation": "ft"}
    with pytest.raises(ValueError, match="row 8: 2 cells"):
        read(text + "1 2\n")


def test_rdb(read):
    header = (
        "# sites\n#\nsite_no\tlat_va\tdec_lat_va\tdec_long_va\talt_va\n15s\t16s\t16s\t16s\t8n\n"
    )
    table = read(header + "0101\t390600\t39.1\t-76.2\t 10.5\n0102\t391800\t39.3\t-76.4\t\n")
    assert list(table.site_no) == ["0101", "0102"] and table.alt_va.tolist()[0] == 10.5
    assert find_coordinates(table) == ("dec_long_va", "dec_lat_va")


@pytest.mark.parametrize("separator", " \t,")
@pytest.mark.parametrize(("quote", "names"), [('"', ["7", "a b"]), ("", ["1", "2"])])
def test_row_names_of_r(read, separator, quote, names):
    header = separator.join(f"{quote}{name}{quote}" for name in ("lon", "lat", "z"))
    rows = [
        separator.join([f"{quote}{n}{quote}", "7.1", "46", z])
        for n, z in zip(names, ["3", "NA"], strict=True)
    ]
    table = read("\n".join([header, *rows, ""]))
    assert list(table) == ["row", "lon", "lat", "z"] and list(table.lon) == [7.1, 7.1]
    assert table.z[0] == 3 and np.isnan(table.z[1])


def test_rows_that_are_too_long_for_another_reason_are_still_refused(read):
    with pytest.raises(ValueError, match="4 cells under a header of 3"):
        read("lon,lat,z\n7,46,3,5\n8,47,2,5\n")


LISTS = {
    "under the rule": """Stations of the network

Site    Name             Lat      Lon  Height
------- ------------ ------- -------- -------
 001000 UPPER HILL    46.125    7.500   320.0
 001001 LAKE          46.500   -8.250
 001002 OLD MILL 2    47.000    9.125    15.5
""",
    "beside the rule": """Station_id Lat Lon Height Name
---------- --------- --------- ------------- ---------------
001000      46.125   7.500  320.0 UPPER HILL
001001      46.500  -8.250        LAKE
001002      47.000   9.125   15.5 OLD MILL 2
""",
    "one long rule": """Site    Name         Lat      Lon    Height
===========================================
001000  UPPER HILL   46.125   7.500   320.0
001001  LAKE         46.500  -8.250
001002  OLD MILL 2   47.000   9.125    15.5
""",
    "boxed": """+--------+------------+--------+-------+--------+
| Site   | Name       | Lat    | Lon   | Height |
|--------|:-----------|--------|-------|--------|
| 001000 | UPPER HILL | 46.125 | 7.5   | 320    |
| 001001 | LAKE       | 46.5   | -8.25 |        |
| 001002 | OLD MILL 2 | 47     | 9.125 | 15.5   |
+--------+------------+--------+-------+--------+
""",
}


@pytest.mark.parametrize("text", LISTS.values(), ids=LISTS)
def test_station_lists_with_a_rule(read, text):
    table = read(text)
    assert list(table.Name) == ["UPPER HILL", "LAKE", "OLD MILL 2"] and table.shape == (3, 5)
    np.testing.assert_array_equal(
        table[["Lat", "Lon", "Height"]],
        [[46.125, 7.5, 320], [46.5, -8.25, np.nan], [47, 9.125, 15.5]],
    )


def test_notes_under_such_a_list_are_left_out_with_a_warning(read):
    with pytest.warns(sk.KrigingWarning, match="row 9: left out 2 lines.*3 stations"):
        assert (
            len(read(LISTS["under the rule"] + "\n3 stations\nCopyright 2020, no. 92 637 533\n"))
            == 3
        )


@pytest.mark.parametrize(
    ("lat", "lon"),
    [
        ("33°52′30″S", "70°07′30″W"),
        ("33° 52' 30\" S", "70° 7' 30'' W"),
        ("S 33°52.5'", "W070°07,5'"),
        ("-33 52 30", "-70 07 30.0"),
        ("-33:52:30", "−70:07:30"),
        ("33d52m30sS", "-70d7m30s"),
        ("33-52-30S", "070-07-30W"),
        ("335230S", "0700730W"),
        ("3352.50S", "07007.50W"),
        ("33.875s", "70.125 ° w"),
        ("-33.875 S", "-70.125°"),
    ],
)
def test_degrees_minutes_and_seconds(read, lat, lon):
    table = read(f"lat;lon;v\n{lat};{lon};1\n;;2\n12.5;8;3\n")
    np.testing.assert_allclose(table[["lat", "lon"]], [[-33.875, -70.125], [np.nan] * 2, [12.5, 8]])


def test_coordinates_in_several_columns_or_under_other_names(read):
    parts = "lat_deg,lat_min,lat_sec,ns,lon_deg,lon_min,v\n33,52,30,S,-0,30,1\n1,0,0,n,2,15.6,2\n"
    np.testing.assert_allclose(read(parts), [[-33.875, -0.5, 1], [1, 2.26, 2]])
    assert read("lat,NS,lon,EW\n33.5,S,70.25,W\n").values.tolist() == [[-33.5, -70.25]]
    table = read("Breite,Länge,power\n46°30'N,7°15'W,3\n")
    assert find_coordinates(table) == ("Länge", "Breite") and table["Länge"][0] == -7.25
    assert read("lon,lat,power,zone\n7,46,3.2 W,12N\n").power[0] == "3.2 W"
    assert read("lon (°W),lat\n7°30'W,46\n").attrs["units"] == {"lon (°W)": "degrees_east"}


@pytest.mark.parametrize("cell", ["46°75'N", "46°30'E", "-46.5N", "91°0'N", "46.5°30'N"])
def test_an_impossible_angle_is_named(read, cell):
    with pytest.warns(sk.KrigingWarning, match="stays text"):
        table = read(f"lon,lat\n7,46°10'N\n8,{cell}\n")
    with pytest.raises(ValueError, match=r"row 3, column 'lat'.*is not a latitude"):
        require_numeric(table, ["lat"])


def zipped(name):
    with BytesIO() as memory:
        with zipfile.ZipFile(memory, "w") as archive:
            archive.writestr(name, "lon,lat\n1,2\n")
        return memory.getvalue()


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("%PDF-1.4\n1 0 obj\n", "a PDF"),
        ("<!DOCTYPE html>\n<html>a,b\n1,2", "a web page"),
        ('<?xml version="1.0"?>\n<kml xmlns="k">1,2,3</kml>', "KML"),
        ('<?xml version="1.0"?>\n<gpx version="1.1"></gpx>', "GPX"),
        ("<rows>\n<row>1,2</row></rows>", "XML"),
        ('[{"lon": 1, "lat": 2},\n{"lon": 2, "lat": 3}]', "JSON, but not GeoJSON"),
        ('{"type": "Topology", "objects": {}}', "TopoJSON"),
        (gzip.compress(b"RDX3\nX\n"), "R's own data"),
        (gzip.compress(b"CDF\x01"), "packed or re-encoded netCDF"),
        (zipped("doc.kml"), "KMZ"),
        (zipped("word/document.xml"), "a Word document"),
        (zipped("a.csv"), "zip archive with no shapefile"),
        ('GEOGCS["WGS 84",DATUM["a",1,2]]', "a reference system"),
        (b"SQLite format 3\0" + bytes(100), "a SQLite database"),
        (bytes(range(256)) * 9, "not a kind of file that can be read"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_other_kinds_of_file_are_named(read, content, kind):
    with pytest.raises(ValueError, match=f"in.csv is .*{kind}"):
        read(content, "in.csv")


@pytest.mark.parametrize(
    "last",
    [
        "7,1.5,b",
        "007,1.5,b",
        "7,NA, b ",
        "7,1.5,3",
        '7,1.5,"a\nb"',
        "",
        "# end",
        ",,",
        "7,inf,b",
        '7,"1,5",b',
        "7,1",
    ],
)
def test_a_long_file_is_read_as_the_careful_way_reads_it(read, last, monkeypatch):
    def outcome():
        with pytest.warns() as caught:
            table = read(
                "n,v,kind\n" + "".join(f"{k},{k}.25,a\n" for k in range(2500)) + f"{last}\n8,2,c\n"
            )
            warnings.warn("done", stacklevel=1)
        return table, [str(one.message) for one in caught]

    quick, notes = outcome()
    monkeypatch.setattr(delimited, "_in_bulk", lambda *_: None)
    monkeypatch.setattr(conversion, "_plain_numbers", lambda *_: None)
    monkeypatch.setattr(conversion, "_is_all_text", lambda *_: False)
    careful, expected = outcome()
    pd.testing.assert_frame_equal(quick, careful)
    assert notes == expected and quick.attrs == careful.attrs
