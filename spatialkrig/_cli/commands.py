"""The commands, and how errors and warnings are shown."""

import io
import shlex
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from spatialkrig._base.warnings import recorded
from spatialkrig._cli import flags, jobs
from spatialkrig._cli.reading import Reading
from spatialkrig._cli.sources import GridFlags
from spatialkrig._cli.stations import Columns, given_columns, read_stations, with_steps
from spatialkrig._cli.targets import TargetFlags
from spatialkrig._report.subject import Run
from spatialkrig._version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


_MAP_EXAMPLES = """\b
A map and its report:
  spatialkrig map rain.csv --value rain --out rain.tif --report rain.html
On an elevation model in any reference system:
  spatialkrig map t.csv --value t --covariate elev --grid dem.tif --out t.tif
Cells of 500 m within a border:
  spatialkrig map wells.gpkg --value head --resolution 500m --mask basin.shp
Daily rain with its dry days, as monthly means:
  spatialkrig map d.csv --value rain --family amount --time day --period month
The chance that a cell's mean passes a limit:
  spatialkrig map soil.csv --value zinc --transform log --block cell \\
      --threshold 500
The mean of each county:
  spatialkrig map pm.csv --value pm --regions counties.zip --level 0.95
Two depths:
  spatialkrig map ctd.csv --value t --coords lon lat depth --at 10 --at 50
"""
_PREDICT_EXAMPLES = """\b
At new places, for a GIS:
  spatialkrig predict model.nc places.csv --out places.gpkg
With their elevations read from a grid:
  spatialkrig predict model.nc places.csv --grid dem.tif --out t.csv
On a grid:
  spatialkrig predict model.nc dem.tif --out map.tif
For regions:
  spatialkrig predict model.nc --regions counties.gpkg --out means.csv
"""


def _request(given: dict[str, Any]) -> dict[str, Any]:
    request = {name: given[name] for name in ("level", "threshold")}
    request |= {"quantiles": list(given["quantile"] or []) or None, "of": str(given["of"])}
    return request | ({"period": str(given["period"])} if given["period"] else {})


def _reading(given: dict[str, Any]) -> Reading:
    names = ("missing", "decimal", "separator", "encoding", "sheet", "header_row")
    options = {name: given[name] for name in names if given[name] not in (None, (), [])}
    return Reading(options, given["layer"] or [])


def _target(given: dict[str, Any]) -> TargetFlags:
    shape, resolution, block = (flags.values_of(given[n]) for n in ("shape", "resolution", "block"))
    paths = list(map(Path, given["grid"] or []))
    regions = given["regions"] and Path(given["regions"])
    grid = GridFlags(paths, given["grid_crs"], shape, resolution, given["at"] or [], given["crop"])
    target = TargetFlags(grid, given["mask"], regions, given["region_name"], block)
    target.check()
    return target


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
    context: typer.Context,
    out: Annotated[Path, typer.Option(help="The folder to write to.", metavar="FOLDER")] = Path(
        "spatialkrig-demo"
    ),
) -> None:
    """Map Colorado's spring temperature, and write the map, a picture and a report."""
    jobs.demo(out, context.obj)


@app.command("map", no_args_is_help=True, epilog=_MAP_EXAMPLES)
def map_command(
    context: typer.Context,
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="The stations: text, a workbook, netCDF, or a GIS's points."
        ),
    ],
    value: flags.Value,
    units: flags.Units = None,
    coords: flags.Coords = None,
    crs: flags.Crs = None,
    covariate: flags.Covariate = None,
    classes: flags.Class = None,
    secondary: flags.Secondary = None,
    grid: flags.Grid = None,
    grid_crs: flags.GridCrs = None,
    resolution: flags.Resolution = None,
    shape: flags.Shape = None,
    at: flags.At = None,
    crop: flags.Crop = False,
    mask: flags.Mask = None,
    regions: flags.Regions = None,
    region_name: flags.RegionName = None,
    block: flags.Block = None,
    level: flags.Level = None,
    threshold: flags.Threshold = None,
    quantile: flags.Quantile = None,
    of: flags.Of = flags.About.FIELD,
    out: flags.Out = None,
    report: flags.Report = None,
    title: flags.Title = None,
    author: flags.Author = None,
    save: flags.Save = None,
    transform: flags.Transform = None,
    family: flags.Family = flags.FamilyName.GAUSSIAN,
    exposure: flags.Exposure = None,
    trials: flags.Trials = None,
    error: flags.Error = None,
    weights: flags.Weights = None,
    robust: flags.Robust = False,
    time: flags.Time = None,
    period: flags.Period = None,
    by: flags.By = None,
    date_format: flags.DateFormat = None,
    missing: flags.Missing = None,
    decimal: flags.Decimal = None,
    separator: flags.Separator = None,
    encoding: flags.Encoding = None,
    header_row: flags.HeaderRow = None,
    sheet: flags.Sheet = None,
    layer: flags.Layer = None,
    effects: flags.Effects = None,
    group: flags.Group = None,
) -> None:
    """Map a column of a station file, with standard errors."""
    target, reading = _target(context.params), _reading(context.params)
    outputs = jobs.outputs_of(out, report, save, regions is not None)
    outputs.check([file, *target.inputs])
    if (title or author) and not report:
        raise ValueError(f"{'--title' if title else '--author'} needs --report FILE")
    if by and time:
        raise ValueError("give --by for separate fits or --time for one model, not both")
    if (period and not time) or (date_format and not (by or time)):
        raise ValueError(f"{'--period' if period else '--date-format'} needs --time COLUMN")
    if secondary and (by or time):
        raise ValueError("--secondary cannot go with --by or --time")
    if time and (group or effects == flags.EffectsName.AUTO):
        raise ValueError(f"{'--group' if group else '--effects auto'} cannot go with --time")
    reading.check([file, *target.inputs])
    columns = Columns(
        value,
        flags.values_of(coords),
        [*(covariate or []), *(name for name in classes or [] if name not in (covariate or []))],
        classes or [],
        secondary or [],
        given_columns({"weights": weights, "exposure": exposure, "trials": trials, "error": error}),
        by or time,
        group or [],
    )
    stations = read_stations(file, reading, columns, crs, target.grid)
    stations = with_steps(stations, date_format, bool(time)) if by or time else stations
    if units is not None:
        stations.table.attrs["units"] = {
            **stations.table.attrs.get("units", {}),
            stations.columns.value: units,
        }
    options = {"crs": crs, "transform": transform and transform.value, "robust": robust}
    options["family"] = family.value
    options["effects"] = str(effects or ("linear" if time else "auto"))
    whole = replace(context.obj, title=title, author=author, inputs=[file, *target.inputs])
    outputs = replace(outputs, run=replace(whole, rows=stations.rows))
    jobs.map_stations(
        stations, target, reading, outputs, _request(context.params), options, bool(time)
    )


@app.command(no_args_is_help=True, epilog=_PREDICT_EXAMPLES)
def predict(
    context: typer.Context,
    model: Annotated[
        Path, typer.Argument(metavar="MODEL", help="A file from map --save or fit.save.")
    ],
    out: flags.Predictions,
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="Points or a grid, in any reference system.", show_default=False
        ),
    ] = None,
    grid: flags.Grid = None,
    grid_crs: flags.GridCrs = None,
    resolution: flags.Resolution = None,
    shape: flags.Shape = None,
    at: flags.At = None,
    crop: flags.Crop = False,
    mask: flags.Mask = None,
    regions: flags.Regions = None,
    region_name: flags.RegionName = None,
    block: flags.Block = None,
    level: flags.Level = None,
    threshold: flags.Threshold = None,
    quantile: flags.Quantile = None,
    of: flags.Of = flags.About.FIELD,
    variable: flags.Variable = None,
    exposure: flags.Exposure = None,
    trials: flags.Trials = None,
    period: flags.Period = None,
    date_format: flags.DateFormat = None,
    missing: flags.Missing = None,
    decimal: flags.Decimal = None,
    separator: flags.Separator = None,
    encoding: flags.Encoding = None,
    header_row: flags.HeaderRow = None,
    sheet: flags.Sheet = None,
    layer: flags.Layer = None,
) -> None:
    """Predict at new places from a saved model."""
    target, reading = _target(context.params), _reading(context.params)
    inputs = [*filter(None, [file]), *target.inputs]
    if not inputs and not target.asks_for_a_grid:
        raise typer.BadParameter(
            "give the places, or --regions, --resolution or --shape", param_hint="FILE"
        )
    outputs = jobs.outputs_of(out, None, None, regions is not None)
    outputs.check([model, *inputs])
    reading.check(inputs)
    request = _request(context.params) | given_columns({"exposure": exposure, "trials": trials})
    request |= {"variable": variable} if variable else {}
    jobs.predict(model, file, target, reading, outputs, request, date_format)


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {' '.join(str(message).split())}", file=sys.stderr)


def run(arguments: list[str]) -> int:
    """Run a command, and return the exit status. A user's mistake is one line, not a traceback."""
    with warnings.catch_warnings(action="default", category=UserWarning), recorded() as given:
        started = Run(command=shlex.join(["spatialkrig", *arguments]), warnings=given)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            return int(
                app(
                    flags.joined(arguments),
                    prog_name="spatialkrig",
                    standalone_mode=False,
                    obj=started,
                )
                or 0
            )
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
