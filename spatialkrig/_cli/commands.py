"""The commands' arguments and help, and how errors and warnings are shown."""

import io
import sys
import warnings
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from spatialkrig._cli import jobs
from spatialkrig._cli.inputs import given_columns, read_stations, with_steps
from spatialkrig._version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


class TransformName(StrEnum):
    LOG = "log"
    SQRT = "sqrt"
    AUTO = "auto"


class FamilyName(StrEnum):
    GAUSSIAN = "gaussian"
    AMOUNT = "amount"
    POISSON = "poisson"
    BINOMIAL = "binomial"


class Subject(StrEnum):
    FIELD = "field"
    OBSERVATION = "observation"


class MaskName(StrEnum):
    HULL = "hull"


class PeriodName(StrEnum):
    MONTH = "month"
    SEASON = "season"
    YEAR = "year"
    DECADE = "decade"
    ALL = "all"


def _option(panel: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


_READ, _MODEL, _MAP, _WRITE = "Reading the table", "The model", "The map", "Outputs"

Missing = Annotated[
    list[str] | None,
    _option(_READ, "A code for a missing value, such as -999. Repeatable.", "CODE"),
]
Decimal = Annotated[str | None, _option(_READ, "The decimal mark: . or ,", "MARK")]
Separator = Annotated[str | None, _option(_READ, "What separates the fields.", "SIGN")]
Encoding = Annotated[str | None, _option(_READ, "The text's encoding, such as cp1252.", "NAME")]
Sheet = Annotated[str | None, _option(_READ, "The workbook's sheet.", "NAME")]
HeaderRow = Annotated[int | None, _option(_READ, "The row of the column names, from 1.", "ROW")]
Level = Annotated[float | None, _option(_MAP, "Add an interval, such as 0.95.", "SHARE")]
Threshold = Annotated[
    float | None, _option(_MAP, "Add the probability of exceeding this.", "VALUE")
]
Quantile = Annotated[
    list[float] | None, _option(_MAP, "Add a quantile, such as 0.9. Repeatable.", "SHARE")
]
Of = Annotated[
    Subject,
    _option(_MAP, "What --level, --threshold and --quantile are about. By default the field."),
]
Exposure = Annotated[
    str | None, _option(_MODEL, "For poisson: the time, area or population of a count.", "COLUMN")
]
DateFormat = Annotated[
    str | None,
    _option(_READ, "How dates are written, such as %d/%m/%Y, if they do not tell.", "FORM"),
]
Periodic = Annotated[
    PeriodName | None, _option(_MAP, "For a model with time: the mean of each such period.")
]
Trials = Annotated[str | None, _option(_MODEL, "For binomial: how many were examined.", "COLUMN")]


def _request(level: Level, threshold: Threshold, quantile: Quantile, of: Of) -> dict[str, Any]:
    return {"level": level, "threshold": threshold, "quantiles": quantile or None, "of": of.value}


def _reading(context: typer.Context) -> dict[str, Any]:
    names = ("missing", "decimal", "separator", "encoding", "sheet", "header_row")
    given = {name: context.params[name] for name in names}
    return {name: value for name, value in given.items() if value not in (None, (), [])}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"spatialkrig {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Maps with honest uncertainty from scattered measurements."""


@app.command()
def demo(
    out: Annotated[Path, typer.Option(help="The folder to write to.", metavar="FOLDER")] = Path(
        "spatialkrig-demo"
    ),
) -> None:
    """Map Colorado's spring temperature, and write the map, a picture and a report."""
    jobs.demo(out)


@app.command("map", no_args_is_help=True)
def map_command(
    context: typer.Context,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Stations: CSV, xlsx, Parquet or netCDF.")
    ],
    value: Annotated[
        str, _option(_MODEL, "The column to map. Cells may be like <0.05 or >100.", "COLUMN")
    ],
    coords: Annotated[
        tuple[str, str] | None,
        _option(_MODEL, "The coordinates' columns, east first. By default found by name.", "A B"),
    ] = None,
    covariate: Annotated[
        list[str] | None,
        _option(_MODEL, "A column for the trend, also in --grid. Repeatable.", "NAME"),
    ] = None,
    secondary: Annotated[
        list[str] | None,
        _option(
            _MODEL,
            "A related column to cokrige with, known at some stations. Repeatable.",
            "COLUMN",
        ),
    ] = None,
    weights: Annotated[
        str | None, _option(_MODEL, "Inverse relative error variances.", "COLUMN")
    ] = None,
    crs: Annotated[
        str | None, _option(_MODEL, "The reference system, such as EPSG:32613.", "CODE")
    ] = None,
    transform: Annotated[
        TransformName | None, _option(_MODEL, "For skewed values; auto takes the likeliest.")
    ] = None,
    family: Annotated[
        FamilyName,
        _option(_MODEL, "For rain and other amounts with zeros, for counts, or for cases."),
    ] = FamilyName.GAUSSIAN,
    exposure: Exposure = None,
    trials: Trials = None,
    error: Annotated[
        str | None, _option(_MODEL, "The known standard deviation of each value.", "COLUMN")
    ] = None,
    robust: Annotated[
        bool,
        typer.Option("--robust", help="Take the weight from outliers.", rich_help_panel=_MODEL),
    ] = False,
    by: Annotated[
        str | None, _option(_MODEL, "A separate fit and map for each value.", "COLUMN")
    ] = None,
    time: Annotated[
        str | None,
        _option(_MODEL, "The dates: one model in space and time gives a cube.", "COLUMN"),
    ] = None,
    grid: Annotated[
        list[Path] | None,
        _option(
            _MAP, "The grid and its covariates: netCDF, GeoTIFF or a table. Repeatable.", "FILE"
        ),
    ] = None,
    shape: Annotated[
        tuple[int, int] | None, _option(_MAP, "An even grid over the data.", "NX NY")
    ] = None,
    mask: Annotated[MaskName | None, _option(_MAP, "Keep only the stations' convex hull.")] = None,
    level: Level = None,
    threshold: Threshold = None,
    quantile: Quantile = None,
    of: Of = Subject.FIELD,
    period: Periodic = None,
    out: Annotated[
        Path | None,
        _option(_WRITE, "The map: .nc, .tif or .csv. With no output named, map.nc.", "FILE"),
    ] = None,
    report: Annotated[
        Path | None, _option(_WRITE, "An HTML report of the uncertainty.", "FILE")
    ] = None,
    save: Annotated[
        Path | None, _option(_WRITE, "The model, for the predict command.", "FILE")
    ] = None,
    missing: Missing = None,
    decimal: Decimal = None,
    separator: Separator = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    header_row: HeaderRow = None,
    date_format: DateFormat = None,
) -> None:
    """Map a column of a station file, with standard errors.

    For example: spatialkrig map stations.csv --value rain --out rain.tif --report rain.html
    """
    outputs = jobs.Outputs(out if out or report or save else Path("map.nc"), report, save)
    outputs.check([file, *(grid or [])])
    others = {"weights": weights, "exposure": exposure, "trials": trials, "error": error}
    if by and time:
        raise ValueError("give --by for separate fits or --time for one model, not both")
    if (period and not time) or (date_format and not (by or time)):
        raise ValueError(f"{'--period' if period else '--date-format'} needs --time COLUMN")
    if secondary and (by or time):
        raise ValueError("--secondary cannot go with --by or --time")
    columns = value, coords, covariate or [], others, by or time, secondary or []
    stations = read_stations(file, _reading(context), *columns)
    stations = with_steps(stations, date_format, bool(time)) if by or time else stations
    mapping: dict[str, Any] = {"shape": shape, "mask": mask and mask.value}
    mapping |= _request(level, threshold, quantile, of)
    options = {"crs": crs, "transform": transform and transform.value, "robust": robust}
    options["family"] = family.value
    if time:
        mapping["period"] = period and period.value
    jobs.map_stations(stations, grid or [], outputs, mapping, options, is_timed=bool(time))


@app.command(no_args_is_help=True)
def predict(
    context: typer.Context,
    model: Annotated[
        Path, typer.Argument(metavar="MODEL", help="A file from map --save or fit.save.")
    ],
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A table or grid of locations and covariates.")
    ],
    out: Annotated[
        Path, _option(_WRITE, "The predictions: .csv, .nc or, on a grid, .tif.", "FILE")
    ],
    level: Level = None,
    threshold: Threshold = None,
    quantile: Quantile = None,
    of: Of = Subject.FIELD,
    period: Periodic = None,
    variable: Annotated[
        str | None, _option(_MAP, "For a model of several variables; by default the first.", "NAME")
    ] = None,
    exposure: Exposure = None,
    trials: Trials = None,
    missing: Missing = None,
    decimal: Decimal = None,
    separator: Separator = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    header_row: HeaderRow = None,
    date_format: DateFormat = None,
) -> None:
    """Predict at new locations from a saved model."""
    efforts = {"exposure": exposure, "trials": trials}
    request = _request(level, threshold, quantile, of)
    request |= {"period": period.value} if period else {}
    request |= {"variable": variable} if variable else {}
    jobs.predict(model, file, out, _reading(context), request, given_columns(efforts), date_format)


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {' '.join(str(message).split())}", file=sys.stderr)


def run(arguments: list[str]) -> int:
    """Run a command, and return the exit status. A user's mistake is one line, not a traceback."""
    with warnings.catch_warnings(action="default", category=UserWarning):
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            return int(app(arguments, prog_name="spatialkrig", standalone_mode=False) or 0)
        except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
            _say("error", str(error) or "the machine ran out of memory")
            return 1
        except typer.Abort:
            return 130
        except Exception as error:
            # The class of typer's usage errors is not public, and differs between its versions.
            if not hasattr(error, "format_message"):
                raise
            if error.format_message().strip():
                _say("error", f"{error.format_message()} (see --help)")
            return 2


def main() -> None:
    """The entry point of the ``spatialkrig`` command."""
    for stream in (sys.stdout, sys.stderr):
        # A console with a small code page must not fail on a station's name.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    sys.exit(run(sys.argv[1:]))
