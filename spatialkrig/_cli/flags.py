"""The flags of the commands, with their help."""

import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer


class TransformName(StrEnum):
    LOG = "log"
    SQRT = "sqrt"
    AUTO = "auto"


class FamilyName(StrEnum):
    GAUSSIAN = "gaussian"
    AMOUNT = "amount"
    POISSON = "poisson"
    BINOMIAL = "binomial"


class EffectsName(StrEnum):
    AUTO = "auto"
    LINEAR = "linear"


class About(StrEnum):
    FIELD = "field"
    OBSERVATION = "observation"


class PeriodName(StrEnum):
    MONTH = "month"
    SEASON = "season"
    YEAR = "year"
    DECADE = "decade"
    ALL = "all"


# The parser gives a flag a fixed number of values, so those of these flags are joined into one.
_SEVERAL = {"--coords": 2, "--shape": 2, "--resolution": 1, "--block": 1}
_JOINT = "\x1f"


def joined(arguments: list[str]) -> list[str]:
    """The arguments, with the up to three values of each such flag as one."""
    result, rest = [], list(arguments)
    while rest and rest[0] != "--":
        flag, equals, first = (word := rest.pop(0)).partition("=")
        if flag not in _SEVERAL:
            result.append(word)
            continue
        values = [first] if equals else []
        while rest and len(values) < 3 and not rest[0].startswith("--"):
            is_size = re.fullmatch(r"[\d.]+([eE][+-]?\d+)?[a-z]{0,3}", rest[0])
            is_more = (flag == "--coords" or is_size) and not Path(rest[0]).is_file()
            if len(values) >= _SEVERAL[flag] and not is_more:
                break
            values.append(rest.pop(0))
        if len(values) < _SEVERAL[flag]:
            raise typer.BadParameter(f"it takes {_SEVERAL[flag]} to 3 values", param_hint=flag)
        result += [flag, _JOINT.join(values)]
    return result + rest


def values_of(text: str | None) -> list[str]:
    """The reverse of `joined`, for one flag."""
    return [] if text is None else text.split(_JOINT)


def _option(panel: str, text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False
    )


_DATA, _MODEL, _TIME = "What to map", "The model", "Time"
_WHERE, _ADD, _WRITE, _READ = "Where", "Intervals and limits", "Outputs", "Reading the files"

Value = Annotated[
    str, _option(_DATA, "The column to map. Cells may be like <0.05 or >100.", "COLUMN")
]
Units = Annotated[str | None, _option(_DATA, "The unit of its values, such as mm.", "UNIT")]
Coords = Annotated[
    str | None,
    _option(
        _DATA,
        "The coordinates' columns, east first; a third is a height or depth. By default two are "
        "found by name.",
        "A B [C]",
    ),
]
Crs = Annotated[str | None, _option(_DATA, "Their reference system, such as EPSG:32613.", "CODE")]
Covariate = Annotated[
    list[str] | None,
    _option(
        _DATA,
        "A variable of --grid for the trend. If the stations lack it, it is read from the grid. "
        "Text is taken as classes. Repeatable.",
        "NAME",
    ),
]
Class = Annotated[
    list[str] | None,
    _option(
        _DATA, "A covariate whose numbers are codes of classes. Repeatable.", "NAME", "--class"
    ),
]
Secondary = Annotated[
    list[str] | None,
    _option(
        _DATA, "A related column to cokrige with, known at some stations. Repeatable.", "COLUMN"
    ),
]

Transform = Annotated[
    TransformName | None, _option(_MODEL, "For skewed values; auto takes the likeliest.")
]
Family = Annotated[
    FamilyName, _option(_MODEL, "For rain and other amounts with zeros, for counts, or for cases.")
]
Effects = Annotated[
    EffectsName | None,
    _option(
        _MODEL,
        "By default a covariate may bend, vary by place or be shrunk, as the data ask; with "
        "linear, and with --time, each has one slope.",
    ),
]
Group = Annotated[
    list[str] | None,
    _option(
        _MODEL, "Rows with one label here share an error, as a ship's do. Repeatable.", "COLUMN"
    ),
]
Exposure = Annotated[
    str | None, _option(_MODEL, "For poisson: the time, area or population of a count.", "COLUMN")
]
Trials = Annotated[str | None, _option(_MODEL, "For binomial: how many were examined.", "COLUMN")]
Error = Annotated[
    str | None, _option(_MODEL, "The known standard deviation of each value.", "COLUMN")
]
Weights = Annotated[str | None, _option(_MODEL, "Inverse relative error variances.", "COLUMN")]
Robust = Annotated[bool, _option(_MODEL, "Take the weight from outliers.", "", "--robust")]
Variable = Annotated[
    str | None, _option(_MODEL, "For a model of several variables; by default the first.", "NAME")
]

Time = Annotated[
    str | None, _option(_TIME, "The dates: one model in space and time gives a cube.", "COLUMN")
]
Period = Annotated[
    PeriodName | None, _option(_TIME, "For a model with time: the mean of each such period.")
]
By = Annotated[str | None, _option(_TIME, "A separate fit and map for each value.", "COLUMN")]
DateFormat = Annotated[
    str | None,
    _option(_TIME, "How dates are written, such as %d/%m/%Y, if they do not tell.", "FORM"),
]

Grid = Annotated[
    list[Path] | None,
    _option(
        _WHERE,
        "A raster, netCDF or a table of cells, in any reference system, with the covariates. The "
        "map is on the first. Repeatable.",
        "FILE",
    ),
]
GridCrs = Annotated[
    str | None,
    _option(_WHERE, "The reference system of files that declare none, and of a new grid.", "CODE"),
]
Resolution = Annotated[
    str | None,
    _option(_WHERE, "The size of a cell: in the grid's unit, or like 500m or 2km.", "DX [DY [DZ]]"),
]
Shape = Annotated[
    str | None, _option(_WHERE, "Or the number of cells over the stations.", "NX NY [NZ]")
]
At = Annotated[
    list[float] | None, _option(_WHERE, "A level of the third coordinate. Repeatable.", "VALUE")
]
Crop = Annotated[
    bool,
    _option(
        _WHERE, "Keep only the part of the grid around the stations or polygons.", "", "--crop"
    ),
]
Mask = Annotated[
    str | None,
    _option(
        _WHERE,
        "Map only within polygons, a raster's cells other than 0, or the stations' hull.",
        "FILE|hull",
    ),
]
Regions = Annotated[
    Path | None,
    _option(_WHERE, "Polygons, or a raster of codes: write a table of their means.", "FILE"),
]
RegionName = Annotated[str | None, _option(_WHERE, "The attribute that names the regions.", "NAME")]
Block = Annotated[
    str | None,
    _option(
        _WHERE,
        "Give the mean of each cell, or of a block of this size, not a point.",
        "cell|DX [DY [DZ]]",
    ),
]

Level = Annotated[float | None, _option(_ADD, "Add an interval, such as 0.95.", "SHARE")]
Threshold = Annotated[
    float | None, _option(_ADD, "Add the probability of exceeding this.", "VALUE")
]
Quantile = Annotated[
    list[float] | None, _option(_ADD, "Add a quantile, such as 0.9. Repeatable.", "SHARE")
]
Of = Annotated[About, _option(_ADD, "What those three are about. By default the field.")]

Out = Annotated[
    Path | None,
    _option(
        _WRITE, "A .nc, .tif, .csv or .gpkg. With no output named, map.nc or means.csv.", "FILE"
    ),
]
Predictions = Annotated[Path, _option(_WRITE, "A .csv, .gpkg, .nc or, on a grid, .tif.", "FILE")]
Report = Annotated[Path | None, _option(_WRITE, "An HTML report of the uncertainty.", "FILE")]
Title = Annotated[str | None, _option(_WRITE, "The report's title.", "TEXT")]
Author = Annotated[str | None, _option(_WRITE, "The report's author.", "TEXT")]
Save = Annotated[Path | None, _option(_WRITE, "The model, for the predict command.", "FILE")]

Missing = Annotated[
    list[str] | None,
    _option(_READ, "A code for a missing value, such as -999. Repeatable.", "CODE"),
]
Decimal = Annotated[str | None, _option(_READ, "The decimal mark: . or ,", "MARK")]
Separator = Annotated[str | None, _option(_READ, "What separates the fields.", "SIGN")]
Encoding = Annotated[str | None, _option(_READ, "The text's encoding, such as cp1252.", "NAME")]
HeaderRow = Annotated[int | None, _option(_READ, "The row of the column names, from 1.", "ROW")]
Sheet = Annotated[str | None, _option(_READ, "A workbook's sheet.", "NAME")]
Layer = Annotated[list[str] | None, _option(_READ, "A GeoPackage's layer. Repeatable.", "NAME")]
