"""Text tables as people save them."""

import gzip

import numpy as np
import pandas as pd
import pytest

from spatialkrig import KrigingWarning
from spatialkrig._data.tables import find_coordinates
from spatialkrig._files.columns import require_numeric
from spatialkrig._files.tables import read_table

CLEAN = """station,lon,lat,elev,tmean
007,-109.1,36.9,1580,4.75
012,-103.15,40.15,1385,
130,-105.28,39.22,2097,-6.125
"""
EXPECTED = pd.DataFrame(
    {
        "station": ["007", "012", "130"],
        "lon": [-109.1, -103.15, -105.28],
        "lat": [36.9, 40.15, 39.22],
        "elev": [1580, 1385, 2097],
        "tmean": [4.75, np.nan, -6.125],
    }
)
SPACED = CLEAN.replace(",\n", ",NA\n").replace(",", "   ")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def quoted(text, separator):
    return "\n".join('"' + line.replace(separator, '","') + '"' for line in text.splitlines())


DIALECTS = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": SPACED,
    "spaces under a title": "Mean spring temperature at some stations\n" + SPACED,
    "spaces under a commented header": "# one two three four five\n# " + SPACED,
    "spaces and decimal commas": SPACED.replace(".", ","),
    "spaces and comments": SPACED.replace("\n012", "\n# 2 were moved in May\n012"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": quoted(EUROPEAN, ";"),
    "quoted": quoted(CLEAN, ","),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "title": "Colorado, spring\n\n" + CLEAN,
    "padded title": "Colorado,,,,\nRows:,3,,,\n,,,,\n" + CLEAN,
    "comments": '# a, b, c, d, e, f\n# gauge,"8 inch\n' + CLEAN + "# the end, at last\n",
    "commented header": "# made today\n# " + CLEAN,
    "groups": "Site,Place,Place,Values,Values\n" + CLEAN,
    "separator line": "sep=;\n" + EUROPEAN,
    "fence": f"```csv\n{CLEAN}```\n",
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,,,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separator in the header": CLEAN.replace("tmean", "tmean,"),
    "padding": CLEAN.replace(",", " , "),
    "minus": CLEAN.replace("-", "\u2212"),
    "exponent": CLEAN.replace("4.75", "+475E-2"),
    "thousands spaces": EUROPEAN.replace("1580", "1\u00a0580"),
    **{word: CLEAN.replace(",\n", f",{word}\n") for word in ("NA", "NaN", "n/a", "NULL", "#N/A")},
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "in.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


@pytest.mark.parametrize("name", DIALECTS)
def test_dialect_gives_the_clean_table(read, name):
    pd.testing.assert_frame_equal(read(DIALECTS[name]), EXPECTED, check_exact=True)


def test_numbers_keep_every_digit_over_many_rows(read):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(4500, 3)), columns=list("xyz"))
    pd.testing.assert_frame_equal(read(frame.to_csv(index=False)), frame, check_exact=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("rain\n1,5\n2,25\n", {"rain": [1.5, 2.25]}),
        ("mean rain\n1.5\n2\n", {"mean rain": [1.5, 2.0]}),
        ("x,y,1990,1991\n1,2,3,4\n", {"x": [1], "y": [2], "1990": [3], "1991": [4]}),
        ("Rows,2\nx,y\n1,2\n3,4\n", {"x": [1, 3], "y": [2, 4]}),
        (",v\n0,5\n1,6\n", {"column_1": [0, 1], "v": [5, 6]}),
        ("id,v\n#1,5\n#2,6\n", {"id": ["#1", "#2"], "v": [5, 6]}),
        ("id,v\n1E5,5\n2,6\n", {"id": ["1E5", "2"], "v": [5, 6]}),
        ("k,v\n12345678901234567,5\n", {"k": ["12345678901234567"], "v": [5]}),
        ('name,v\n"A, 4 E\nnorth",5\nB,6\n', {"name": ["A, 4 E\nnorth", "B"], "v": [5, 6]}),
        ("a;b\n1,5;1,234\n2,5;2,345\n", {"a": [1.5, 2.5], "b": [1.234, 2.345]}),
        ('a,b\n1,"1,234"\n2,"2,345.5"\n', {"a": [1, 2], "b": [1234, 2345.5]}),
        ("a;b\n1;1.234\n2;2.345,5\n", {"a": [1, 2], "b": [1234, 2345.5]}),
    ],
)
def test_unusual_tables(read, text, expected):
    assert read(text).to_dict("list") == expected


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Zürich Süd"),
        ("cp1251", "Нижний Новгород и Москва"),
        ("cp932", "東京タワーの観測所"),
    ],
)
def test_code_page_is_guessed_aloud(read, encoding, name):
    content = CLEAN.replace("012", name).encode(encoding)
    with pytest.warns(KrigingWarning, match=f"row 3.*{encoding}.*encoding="):
        assert read(content).station[1] == name
    assert read(content, encoding=encoding).station[1] == name


@pytest.mark.parametrize(
    ("text", "cell", "point", "comma"),
    [
        ('a,b\n1.5,7\n2.5,"1,234"\n', "1,234", 1234, 1.234),
        ("a;b\n1;7\n2;1,234\n", "1,234", 1234, 1.234),
        ("a;b\n1,5;7\n2,5;1.234\n", "1.234", 1.234, 1234),
    ],
)
def test_ambiguous_number_is_not_guessed(read, text, cell, point, comma):
    message = f"row 3, column 'b': '{cell}' could be 1234 or 1.234.*--decimal"
    with pytest.warns(KrigingWarning, match=message):
        frame = read(text)
    assert require_numeric(frame, ["a"]).shape == (2, 1)
    with pytest.raises(ValueError, match=message):
        require_numeric(frame, ["b"])
    alone = f"b\n{cell}\n"
    assert read(alone, decimal=".").b[0] == point
    assert read(alone, decimal=",").b[0] == comma


@pytest.mark.parametrize("cell", ["about 3", "inf", "1e999", "#DIV/0!", "<0.5", '"39,2"'])
def test_bad_cell_is_placed_by_its_row_in_the_file(read, cell):
    with pytest.warns(KrigingWarning, match="row 7, column 'lat'"):
        frame = read("Title\n\n" + CLEAN.replace("\n130", "\n\n130").replace("39.22", cell))
    assert require_numeric(frame, [" LON "]).lon.tolist() == EXPECTED.lon.tolist()
    with pytest.raises(ValueError, match=f"in.csv, row 7, column 'lat': '{cell.strip(chr(34))}'"):
        require_numeric(frame, ["lon", "Lat"])


def test_labels_become_numbers_on_demand(read):
    assert require_numeric(read(CLEAN), ["station"]).station.tolist() == [7, 12, 130]
    with pytest.raises(ValueError, match=r"no column 'rain'.*'tmean'"):
        require_numeric(read(CLEAN), ["rain"])
    with pytest.raises(ValueError, match="no values in the column 'b'"):
        require_numeric(read("a,b\n1,\n2,\n"), ["b"])


@pytest.mark.parametrize("code", ["-999", "-9999", "-99.9", "9999"])
def test_sentinel(read, code):
    text = CLEAN.replace(",\n", f",{code}\n")
    with pytest.warns(KrigingWarning, match=f"row 3, column 'tmean'.*--missing={code}"):
        assert read(text).tmean[1] == float(code)
    for missing in (float(code), code, [code, "M"]):
        pd.testing.assert_frame_equal(read(text, missing=missing), EXPECTED)


def test_real_values_are_not_taken_for_sentinels(read):
    text = "lon,elev,v\n-99,999,-99\n-98,1400,M\n-97,600,3\n"
    frame = read(text, missing=[-99, "M"])
    np.testing.assert_array_equal(frame, [[-99, 999, np.nan], [-98, 1400, np.nan], [-97, 600, 3]])


def test_units_and_totals_are_not_data(read):
    text = CLEAN.replace("tmean\n", "tmean\n,-,-,m,(°C)\n") + "Total,-317,116,5062,-1\n"
    with pytest.warns(KrigingWarning, match="row 6.*'Total'"):
        frame = read(text)
    pd.testing.assert_frame_equal(frame, EXPECTED)
    assert frame.attrs["units"] == {"elev": "m", "tmean": "°C"}


def test_short_rows_and_repeated_names_warn(read):
    with pytest.warns(KrigingWarning, match="row 3: 4 cells under a header of 5"):
        pd.testing.assert_frame_equal(read(CLEAN.replace(",\n", "\n")), EXPECTED)
    with pytest.warns(KrigingWarning, match="repeats the column name 't'"):
        assert read("x,t,t\n1,2,3\n").to_dict("list") == {"x": [1], "t_2": [2], "t_3": [3]}


def test_layout_can_be_given(read):
    frame = read("a:b\n1990:1991\n1:2\n", header_row=2, separator=":")
    assert frame.to_dict("list") == {"1990": [1], "1991": [2]}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("\n \n", {}, "empty"),
        ("lon,lat\n", {}, "no rows of data"),
        (CLEAN.partition("\n")[2], {}, "no row of column names"),
        ("1.5 2.5 3\n2.5 3.5 4\n", {}, "no row of column names"),
        ("1,2\n3,4,5\n6,7,8\n", {}, "no row of column names"),
        (CLEAN.replace("4.75", "4,75"), {}, "row 2: 6 cells under a header of 5"),
        (SPACED.replace("40.15", ""), {}, "row 3: 4 cells under a header of 5"),
        (CLEAN.replace("012", '"012'), {}, "row 3: a quotation mark"),
        (CLEAN.replace("012", '"').replace("130", '"'), {}, "row 3: a quotation mark"),
        (bytes(range(256)), {}, "not a kind of file"),
        (b"a,b\n\xfc,1\n", {"encoding": "utf-8"}, "row 2: the text is not utf-8"),
        (CLEAN, {"encoding": "klingon"}, "encoding='klingon'"),
        (CLEAN, {"decimal": ";"}, "decimal=';'"),
        (CLEAN, {"separator": ";;"}, "one character"),
        (CLEAN, {"sheet": "A"}, "sheet= does not apply"),
        (CLEAN, {"header_row": 9}, "header_row=9"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(content, **options)
    assert "\n" not in str(caught.value)


def test_bad_paths(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.csv"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="a folder"):
        read_table(tmp_path)
    with pytest.raises(TypeError, match="name of a file"):
        read_table(3)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["LAT", "v", "Longitude"], ("Longitude", "LAT")),
        (["x", "y", "lat", "lon"], ("lon", "lat")),
        (["Y", "X", "year"], ("X", "Y")),
        (["Northing (m)", "Easting (m)"], ("Easting (m)", "Northing (m)")),
        (["utm_y", "utm_x"], ("utm_x", "utm_y")),
    ],
)
def test_coordinates_are_found_east_first(names, expected):
    assert find_coordinates(pd.DataFrame(columns=names)) == expected


@pytest.mark.parametrize(
    ("names", "message"), [(["lon", "v"], "no columns"), (["lon", "long", "lat"], "several")]
)
def test_coordinates_are_not_guessed(names, message):
    with pytest.raises(ValueError, match=f"{message}.*--coords"):
        find_coordinates(pd.DataFrame(columns=names))
