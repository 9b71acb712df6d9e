"""What each command does, apart from reading its arguments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from spatialkrig import datasets
from spatialkrig._base.atomic import atomic_path, check_writable
from spatialkrig._base.checks import listed
from spatialkrig._cli.lengths import block_of
from spatialkrig._cli.reading import Reading
from spatialkrig._cli.sources import GridFlags, has_axes, open_sources
from spatialkrig._cli.stations import Columns, Stations, read_points, with_dates, with_lacking
from spatialkrig._cli.targets import Outline, Target, TargetFlags, read_target
from spatialkrig._data.conforming import names_in
from spatialkrig._data.crs import crs_text
from spatialkrig._data.frame import declared_frame
from spatialkrig._data.labels import find_name, labels_of
from spatialkrig._data.observed.table import read_locations
from spatialkrig._data.tables import column_of
from spatialkrig._files.columns import require_numeric
from spatialkrig._files.results import check_output, write_result
from spatialkrig._fitting.cokriging import cokrige
from spatialkrig._fitting.entry_points import fit, fit_formula, load
from spatialkrig._model.request import Request
from spatialkrig._report.report import check_report_path, write_report
from spatialkrig._report.subject import Run, Subject
from spatialkrig._results.kinds import any_view, one_view
from spatialkrig._series.map_by import map_by

_RASTERS = (".tif", ".tiff")
_BARE = Run()


@dataclass(frozen=True)
class Outputs:
    """The files to write; None for each that is not wanted. `means` are those of regions."""

    result: Path | None = None
    report: Path | None = None
    model: Path | None = None
    means: Path | None = None
    run: Run = _BARE

    def check(self, inputs: Sequence[Path]) -> None:
        """Refuse, before any long work, a file that cannot be written or would replace another."""
        for path in filter(None, (self.result, self.means)):
            check_output(path)
        if self.report is not None:
            check_report_path(self.report)
        taken = [path.resolve() for path in inputs]
        for path in filter(None, (self.result, self.report, self.model, self.means)):
            target = check_writable(path)
            if target in taken or any(
                t.exists() and target.exists() and t.samefile(target) for t in taken
            ):
                raise ValueError(f"{path} is also an input or another output; choose another name")
            taken.append(target)


def outputs_of(out: Path | None, report: Path | None, model: Path | None, regions: bool) -> Outputs:
    """With `regions`, `out` is their table, unless it can only hold the map."""
    if not regions:
        return Outputs(out if out or report or model else Path("map.nc"), report, model)
    if out is not None and out.suffix.lower() in _RASTERS:
        return Outputs(out, report, model, out.with_name(f"{out.stem}-regions.csv"))
    return Outputs(None, report, model, out or Path("means.csv"))


def _write(outputs: Outputs, fitted: Any, field: xr.Dataset | None, **asked: Any) -> None:
    if outputs.result is not None and field is not None:
        write_result(field, outputs.result)
        print(f"wrote {outputs.result}")
    if outputs.model is not None:
        fitted.save(outputs.model)
        print(f"wrote {outputs.model}")
    if outputs.report is not None:
        subject = Subject(fitted, one_view(fitted, None), outputs.run)
        write_report(subject, outputs.report, field, asked)
        print(f"wrote {outputs.report}")


def demo(folder: Path, run: Run) -> None:
    """Colorado spring temperature on elevation."""
    from matplotlib.figure import Figure

    from spatialkrig import plot

    folder.mkdir(parents=True, exist_ok=True)
    outputs = Outputs(folder / "colorado.nc", folder / "colorado.html", run=run)
    outputs.check([])
    stations = datasets.colorado_stations().dropna().set_index("station")
    fitted = fit_formula("tmean ~ elev", stations, coords=["lon", "lat"], effects="auto")
    print(fitted.summary(), end="\n\n")
    field = fitted.predict_grid(datasets.colorado_elevation())
    figure = Figure((10, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    plot.surface(field, fitted, ax=left).set_title("Prediction")
    plot.standard_error(field, fitted, ax=right).set(title="Standard error", ylabel="")
    with atomic_path(folder / "colorado.png") as temporary:
        figure.savefig(temporary, dpi=150)
    print(f"wrote {folder / 'colorado.png'}")
    _write(outputs, fitted, field)


def _means(target: Target, outputs: Outputs, predict: Callable[..., xr.Dataset]) -> None:
    """Write the table of the regions, if there are any."""
    if target.regions is None or outputs.means is None:
        return
    operator = target.regions.operator(target.arguments["grid"])
    means = predict(operator=operator, **target.arguments)
    write_result(target.regions.labelled(means, outputs.means.suffix == ".gpkg"), outputs.means)
    print(f"wrote {outputs.means}")


def _formula(columns: Columns) -> str:
    """Between backticks a name is only ever looked up, never evaluated."""
    names = [columns.value, *columns.covariates, *columns.groups]
    if any(sign in name for name in names for sign in "`\\"):
        flag = "--by" if columns.by else "--group"
        raise ValueError(f"with {flag}, a column's name may hold neither ` nor \\; rename it")
    terms = [
        *(f"`{name}`" for name in columns.covariates),
        *(f"(1 | `{g}`)" for g in columns.groups),
    ]
    return f"`{columns.value}` ~ {' + '.join(terms) or 1}"


def _map_steps(stations: Stations, options: dict[str, Any], **mapping: Any) -> xr.Dataset:
    columns, formula = stations.columns, _formula(stations.columns)
    arguments = {"coords": list(columns.coords), **columns.others, **mapping, **options}
    maps = map_by(stations.table, formula, by=str(columns.by), **arguments)
    if options["transform"] == "auto":
        print(f"transform chosen from the data: {maps.attrs.get('transform', 'none')}")
    print(f"mapped {int((maps.failure == '').sum())} of {maps.failure.size} values of {columns.by}")
    return maps


def _fitted(stations: Stations, options: dict[str, Any]) -> Any:
    table, columns = stations.table, stations.columns
    if columns.groups and not columns.secondaries:
        return fit_formula(_formula(columns), table, columns.coords, **columns.others, **options)
    named = [*columns.covariates, *columns.groups]
    covariates = table[named] if named else None
    options = options | {
        n: table[c] if isinstance(c, str) else c for n, c in columns.others.items()
    }
    if not columns.secondaries:
        return fit(stations.located, table[columns.value], covariates=covariates, **options)
    # The transform is that of the value. If it has one, the others get their likeliest.
    transform = options["transform"]
    options["transform"] = dict.fromkeys(columns.secondaries, transform and "auto")
    options["transform"][columns.value] = transform
    if options["family"] == "gaussian":
        del options["family"]
    if columns.groups:
        options["formula"] = _formula(columns).removeprefix(f"`{columns.value}` ")
    values = table[[columns.value, *columns.secondaries]]
    return cokrige(stations.located, values, covariates=covariates, **options)


def map_stations(
    stations: Stations,
    flags: TargetFlags,
    reading: Reading,
    outputs: Outputs,
    request: dict[str, Any],
    options: dict[str, Any],
    is_timed: bool,
) -> None:
    """Fit, print the summary, and write the outputs. `request` has options of `predict_grid`.

    If it `is_timed`, the steps of the stations are the times of one model.
    """
    columns = stations.columns
    Request(True, request["level"], request["threshold"], request["of"], request["quantiles"])
    can_map = bool(flags.grid.paths or not columns.covariates)
    if (outputs.result or outputs.means) and not can_map:
        raise ValueError(
            f"a map needs the covariate {columns.covariates[0]!r} everywhere; give --grid with "
            "a file that has it"
        )
    x = read_locations(stations.located, options["crs"])[0]
    outline = Outline(stations.frame, x, columns.covariates if can_map else (), stations.classes)
    target = read_target(flags, reading, stations.sources, outline)
    if columns.by is not None and not is_timed:
        if outputs.report or outputs.model:
            raise ValueError("--report and --save are for one fit, and cannot go with --by")
        fitted, predict = None, partial(_map_steps, stations, options, **request)
    else:
        fitted = _fitted(
            stations, options | ({"time": stations.table[columns.by]} if is_timed else {})
        )
        print(fitted.summary(), end="\n\n")
        request = request | ({"variable": columns.value} if columns.secondaries else {})
        predict = partial(fitted.predict_grid, **request)
    _means(target, outputs, predict)
    field = predict(**target.arguments) if (outputs.result or outputs.report) and can_map else None
    _write(outputs, fitted, field, **{name: request[name] for name in ("level", "threshold", "of")})


def _times_in(table: pd.DataFrame, name: str, has_period: bool, form: str | None) -> Any:
    """The table's column of times; without one, every observed step."""
    if (found := find_name(name, table.columns) or find_name("time", table.columns)) is None:
        return slice(None)
    if has_period:
        raise ValueError(f"--period takes all steps at each place; drop the column {found!r}")
    return with_dates(table[found], form)


def _places(
    path: Path, reading: Reading, flags: GridFlags, outline: Outline
) -> tuple[pd.DataFrame, list[str]]:
    """A table with numbers in its coordinates and covariates, and the names of the first."""
    table, frame = read_points(path, reading).frame, outline.frame
    if "crs" not in table.attrs and flags.crs is not None:
        table.attrs["crs"] = crs_text(flags.crs)
    found = names_in(frame, labels_of(table), table.attrs.get("crs"))
    located = [str(name or own) for name, own in zip(found, frame.names, strict=True)]
    if flags.paths:
        flat = require_numeric(table, [located[axis] for axis in frame.map_axes])
        own = declared_frame(labels_of(flat), table.attrs.get("crs"))
        crs = own.crs or (None if own.geographic else frame.crs)
        third = [located[axis] for axis in outline.third]
        sources = open_sources(flags, reading, frame, [*outline.needed, *third], third)
        table = with_lacking(
            table, [*outline.needed, *third], list(outline.classes), flat, crs, sources
        )
    for name in outline.needed:
        column_of(path.name, table, name)
    numeric = [name for name in outline.needed if name not in outline.classes]
    return table.assign(**dict(require_numeric(table, [*located, *numeric]).items())), located


def _with_other_columns(result: xr.Dataset, table: pd.DataFrame, located: list[str]) -> xr.Dataset:
    """The caller's other columns come along, so that the rows can be recognised."""
    for name in [name for name in table if name not in located]:
        own, values = name, table[name].to_numpy()
        if (
            name in result.coords
            and result[name].shape == values.shape
            and (result[name] == values).all()
        ):
            continue
        while find_name(own, [*result.variables, *result.dims]):
            own += "_input"
        result = result.assign_coords({own: ("point", values)})
    return result


def predict(
    model: Path,
    places: Path | None,
    flags: TargetFlags,
    reading: Reading,
    outputs: Outputs,
    request: dict[str, Any],
    date_format: str | None,
) -> None:
    """Predict from a saved model at a table's rows, on a grid, or for regions."""
    fitted = load(model)
    view = any_view(fitted)
    times = view.row_times
    if times is None and ("period" in request or date_format):
        raise ValueError("--period and --date-format need a model that was fitted with --time")
    if "variable" in request and "variable" not in view.selection:
        raise ValueError("--variable needs a model that was fitted with --secondary")
    request = view.selection | request
    efforts = [request[n] for n in ("exposure", "trials") if isinstance(request.get(n), str)]
    known, frame = view.data.covariates, view.data.frame
    outline = Outline(frame, view.locations, [*known.needed, *efforts], known.classes)
    is_raster = outputs.result is not None and outputs.result.suffix.lower() in _RASTERS
    if places is None or has_axes(places) or is_raster or flags.asks_for_a_grid:
        grids = replace(flags.grid, paths=[*filter(None, [places]), *flags.grid.paths])
        if outline.needed and not grids.paths:
            raise ValueError(f"the model needs {listed(outline.needed)} everywhere; give a grid")
        third = [frame.names[axis] for axis in outline.third]
        wanted = [*outline.needed, *(third if not grids.levels else [])]
        sources = open_sources(grids, reading, frame, wanted, third)
        target = read_target(replace(flags, grid=grids), reading, sources, outline)
        on_cells = partial(fitted.predict_grid, **request)
        _means(target, outputs, on_cells)
        _write(outputs, fitted, on_cells(**target.arguments) if outputs.result else None)
        return
    table, located = _places(places, reading, flags.grid, outline)
    if times is not None:
        request |= {"time": _times_in(table, times.clock.name, "period" in request, date_format)}
    if flags.block:
        request |= {"block": block_of(flags.block, frame, outline.latitude)}
    result = fitted.predict(table, **request).drop_vars("point")
    _write(outputs, fitted, _with_other_columns(result, table, located))
