"""What each command does, apart from reading its arguments."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from spatialkrig import datasets
from spatialkrig._base.atomic import atomic_path, check_writable
from spatialkrig._cli.inputs import Stations, is_table, read_grids, read_places, with_dates
from spatialkrig._data.conforming import names_in
from spatialkrig._data.labels import find_name, labels_of
from spatialkrig._data.observed.table import read_locations
from spatialkrig._files.results import check_output, write_result
from spatialkrig._fitting.cokriging import cokrige
from spatialkrig._fitting.entry_points import fit, fit_formula, load
from spatialkrig._model.request import Request
from spatialkrig._report.report import report
from spatialkrig._results.joint_fit import JointFit
from spatialkrig._results.kinds import any_view
from spatialkrig._results.time_view import TimeView
from spatialkrig._series.map_by import map_by


@dataclass(frozen=True)
class Outputs:
    """The files to write; None for each that is not wanted."""

    result: Path | None = None
    report: Path | None = None
    model: Path | None = None

    def check(self, inputs: Sequence[Path]) -> None:
        """Refuse, before any long work, a file that cannot be written or would replace another."""
        if self.result is not None:
            check_output(self.result)
        taken = [path.resolve() for path in inputs]
        for path in filter(None, (self.result, self.report, self.model)):
            target = check_writable(path)
            if target in taken or any(
                t.exists() and target.exists() and t.samefile(target) for t in taken
            ):
                raise ValueError(f"{path} is also an input or another output; choose another name")
            taken.append(target)


def _write(outputs: Outputs, fitted: Any, field: xr.Dataset | None) -> None:
    if outputs.result is not None and field is not None:
        write_result(field, outputs.result)
        print(f"wrote {outputs.result}")
    if outputs.model is not None:
        fitted.save(outputs.model)
        print(f"wrote {outputs.model}")
    if outputs.report is not None:
        report(fitted, outputs.report, field)
        print(f"wrote {outputs.report}")


def demo(folder: Path) -> None:
    """Colorado spring temperature on elevation."""
    from spatialkrig.plot._maps import map_figure

    folder.mkdir(parents=True, exist_ok=True)
    outputs = Outputs(folder / "colorado.nc", folder / "colorado.html")
    outputs.check([])
    stations = datasets.colorado_stations().dropna().set_index("station")
    fitted = fit_formula("tmean ~ elev", stations, coords=["lon", "lat"])
    print(fitted.summary(), end="\n\n")
    field = fitted.predict_grid(datasets.colorado_elevation())
    with atomic_path(folder / "colorado.png") as temporary:
        map_figure(field, fitted).savefig(temporary, dpi=150)
    print(f"wrote {folder / 'colorado.png'}")
    _write(outputs, fitted, field)


def _map_steps(stations: Stations, mapping: dict[str, Any], options: dict[str, Any]) -> xr.Dataset:
    names = [stations.value, *stations.covariates]
    # Between backticks a name is only ever looked up, never evaluated.
    if any(sign in name for name in names for sign in "`\\"):
        raise ValueError("with --by, a column's name may hold neither ` nor \\; rename it")
    value, *covariates = (f"`{name}`" for name in names)
    formula = f"{value} ~ {' + '.join(covariates) or 1}"
    arguments = {"coords": stations.coords, **stations.others, **mapping, **options}
    maps = map_by(stations.table, formula, by=str(stations.by), **arguments)
    if options["transform"] == "auto":
        print(f"transform chosen from the data: {maps.attrs.get('transform', 'none')}")
    print(
        f"mapped {int((maps.failure == '').sum())} of {maps.failure.size} values of {stations.by}"
    )
    return maps


def _cokriged(stations: Stations, covariates: Any, options: dict[str, Any]) -> JointFit:
    """The transform is that of the value. If it has one, the others get their likeliest."""
    transform, table = options.pop("transform"), stations.table
    if options["family"] == "gaussian":
        del options["family"]
    transforms = dict.fromkeys(stations.secondaries, transform and "auto") | {
        stations.value: transform
    }
    values = table[[stations.value, *stations.secondaries]]
    return cokrige(
        table[stations.coords], values, covariates=covariates, transform=transforms, **options
    )


def map_stations(
    stations: Stations,
    grids: Sequence[Path],
    outputs: Outputs,
    mapping: dict[str, Any],
    options: dict[str, Any],
    is_timed: bool,
) -> None:
    """Fit, print the summary, and write the outputs. `mapping` are options of `predict_grid`.

    If it `is_timed`, the steps of the stations are the times of one model.
    """
    table, located = stations.table, stations.table[stations.coords]
    Request(True, mapping["level"], mapping["threshold"], mapping["of"], mapping["quantiles"])
    if grids and mapping["shape"]:
        raise ValueError("give --grid or --shape, not both")
    if outputs.result and stations.covariates and not grids:
        raise ValueError(
            f"a map needs the covariate {stations.covariates[0]!r} everywhere; give --grid with "
            "a file that has it"
        )
    if grids:
        frame = read_locations(located, options["crs"])[1]
        mapping = mapping | {"grid": read_grids(grids, {}, frame, stations.covariates)}
    if (is_timed or stations.secondaries) and outputs.report:
        raise ValueError("--report is for a fit without --time or --secondary")
    if is_timed:
        options = options | {"time": table[stations.by]}
    elif stations.by is not None:
        if outputs.report or outputs.model:
            raise ValueError("--report and --save are for one fit, and cannot go with --by")
        _write(outputs, None, _map_steps(stations, mapping, options))
        return
    covariates = table[stations.covariates] if stations.covariates else None
    others: dict[str, Any] = {
        n: table[c] if isinstance(c, str) else c for n, c in stations.others.items()
    }
    fitted: Any
    if stations.secondaries:
        fitted, mapping = (
            _cokriged(stations, covariates, others | options),
            mapping | {"variable": stations.value},
        )
    else:
        fitted = fit(located, table[stations.value], covariates=covariates, **others, **options)
    print(fitted.summary(), end="\n\n")
    mapped = (outputs.result or outputs.report) and (grids or not stations.covariates)
    _write(outputs, fitted, fitted.predict_grid(**mapping) if mapped else None)


def _times_in(table: pd.DataFrame, name: str, has_period: bool, form: str | None) -> Any:
    """The table's column of times; without one, every observed step."""
    if (found := find_name(name, table.columns) or find_name("time", table.columns)) is None:
        return slice(None)
    if has_period:
        raise ValueError(f"--period takes all steps at each place; drop the column {found!r}")
    return with_dates(table[found], form)


def predict(
    model: Path,
    places: Path,
    out: Path,
    reading: dict[str, Any],
    request: dict[str, Any],
    efforts: dict[str, str | float],
    date_format: str | None,
) -> None:
    """Predict from a saved model at a table's rows, or on a grid."""
    Outputs(out).check([model, places])
    fitted = load(model)
    view = any_view(fitted)
    if not isinstance(view, TimeView) and ("period" in request or date_format):
        raise ValueError("--period and --date-format need a model that was fitted with --time")
    if isinstance(fitted, JointFit):
        request = {"variable": fitted.variables[0]} | request
    elif "variable" in request:
        raise ValueError("--variable needs a model that was fitted with --secondary")
    data = view.data
    columns, request = [c for c in efforts.values() if isinstance(c, str)], request | efforts
    needed = (*data.covariates.needed, *columns)
    if not is_table(places) or out.suffix.lower() in (".tif", ".tiff"):
        result = fitted.predict_grid(read_grids([places], reading, data.frame, needed), **request)
    else:
        numeric = [*(known.name for known in data.frame.covariates), *columns]
        table = read_places(places, reading, data.frame, needed, numeric)
        if isinstance(view, TimeView):
            request |= {"time": _times_in(table, view.clock.name, "period" in request, date_format)}
        result = fitted.predict(table, **request).drop_vars("point")
        # The caller's other columns come along, so that the rows can be recognised.
        located = names_in(data.frame, labels_of(table), table.attrs.get("crs"))
        others = [
            n for n in table if n not in located and not find_name(n, [*result.variables, "point"])
        ]
        result = result.assign_coords({name: ("point", table[name].to_numpy()) for name in others})
    _write(Outputs(out), fitted, result)
