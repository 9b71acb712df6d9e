"""The caller's new places and times, as what is wanted of a field and how it is labelled."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import listed
from spatialkrig._base.types import Floats
from spatialkrig._data.conforming import conform_covariate
from spatialkrig._data.labels import find_name
from spatialkrig._data.matching import row_labels, rows_like
from spatialkrig._data.nodata import decoded
from spatialkrig._data.places.efforts import EFFORT
from spatialkrig._data.places.grids import on_grid
from spatialkrig._data.places.sites import Sites
from spatialkrig._data.tables import as_table, check_length
from spatialkrig._data.time.clock import Clock, read_times
from spatialkrig._data.time.steps import Timeline, labels_for, over_periods, timeline_at
from spatialkrig._data.units import unit_of
from spatialkrig._model.queries import Query, grid_query, point_query
from spatialkrig._model.time.model import TimeModel
from spatialkrig._model.time.patches import Cube, Wanted, scattered


@dataclass(frozen=True, eq=False)
class TimeQuery:
    """What is `wanted` at the places of a `query`, and the `layout` of the result."""

    wanted: Wanted
    query: Query
    layout: Sites


def cube_of(query: Query, line: Timeline, are_stations: bool) -> TimeQuery:
    """Each place in each period."""
    layout, dim = query.layout, line.labels.dims[0]
    if dim in (*layout.coords, *layout.dims):
        raise ValueError(f"the result needs the name {dim!r} for its steps; rename that coordinate")
    shape, coords = (len(line.periods), *layout.shape), {dim: line.labels, **layout.coords}
    layout = replace(layout, dims=(dim, *layout.dims), shape=shape, coords=coords)
    return TimeQuery(Cube(line.periods, query, are_stations), query, layout)


def _column_of(x: Any, name: str | None, clock: Clock) -> Any:
    table = as_table(x, whole=True)
    columns = [] if table is None else list(table.columns)
    for wanted in (clock.name, "time") if name is None else (name,):
        if table is not None and (found := find_name(wanted, columns)) is not None:
            return table[found]
    return name


def points_query(
    model: TimeModel,
    x: Any,
    time: Any,
    period: Any,
    covariates: Any,
    operator: Any = None,
    **efforts: Any,
) -> TimeQuery:
    """From the arguments of `TimeFit.predict`."""
    query, clock = point_query(model, x, covariates, operator, **efforts), model.clock
    if operator is not None or period is not None or isinstance(time, slice) or query.has_blocks:
        line = over_periods(timeline_at(time, clock, model.field.times), period, clock)
        return cube_of(query, line, operator is None)
    if time is None or isinstance(time, str):
        time = _column_of(x, time, clock)
    if time is None:
        raise ValueError(
            f"the fit has times, so give time=, or a column {clock.name!r} in x; time=slice(None) "
            "gives every observed step at each place"
        )
    sites = query.sites
    if sites.size > 1 and isinstance(time, pd.Series):
        time = rows_like("time", time, "x", row_labels(x))
    times = read_times(time, clock)[0]
    labels = labels_for(time, times, clock)
    if sites.size == 1 and len(times) > 1:
        sites = sites.tile([np.zeros(len(times), int)])
        sites = replace(sites, coords={n: v for n, v in sites.coords.items() if n != "point"})
    elif len(times) == 1:
        times, labels = times[np.zeros(sites.size, int)], labels[np.zeros(sites.size, int)]
    check_length("time", times, "x", sites.size)
    located = np.column_stack([variable.values for variable in sites.locations])
    given = {n: v.set_dims({"point": sites.size}).values for n, v in sites.covariates.items()}
    columns = query.covariates.columns(query.frame.in_convention(located), given)
    effort = given.get(EFFORT, np.ones(sites.size))[:, None]
    coords = {**sites.coords, "time": xr.Variable("point", labels.data, labels.attrs)}
    return TimeQuery(
        scattered(located, columns, effort, times), query, replace(sites, coords=coords)
    )


def _labelled(value: Any) -> Any:
    """A Series over time, such as a climate index, as an array."""
    if isinstance(value, pd.Series) and value.index.nlevels == 1:
        return xr.DataArray(
            value.to_numpy(), {"time": value.index.rename("time")}, "time", value.name
        )
    return value


def _time_of(value: Any, clock: Clock) -> Hashable | None:
    """The name of the coordinate or dimension that counts the steps of an xarray object."""
    if not isinstance(value, xr.Dataset | xr.DataArray):
        return None
    names = [name for name in (*value.coords, *value.dims) if value[name].ndim == 1]
    dated = [name for name in value.dims if value[name].dtype.kind == "M"]
    return next((name for name in (clock.name, "time", *dated) if name in names), None)


def _at_first(value: Any, clock: Clock) -> Any:
    if (name := _time_of(value, clock)) is not None:
        value = value.isel({value[name].dims[0]: 0}, drop=True)
    is_labelled = isinstance(value, xr.Dataset | xr.DataArray)
    scalars = [
        n for n in ("time", clock.name) if is_labelled and n in value.coords and not value[n].ndim
    ]
    return value.drop_vars(set(scalars)) if scalars else value


def _at_times(name: str, value: xr.DataArray, clock: Clock, line: Timeline) -> xr.DataArray:
    """Over the dimension ``time``, matched by label."""
    own, times = value[_time_of(value, clock)], line.periods.times
    steps = np.arange(len(times))
    if own.name in value.coords or len(own) != len(times):
        known = pd.Index(read_times(own, clock, f"the time of {name!r}")[0])
        if not known.is_unique:
            raise ValueError(f"the covariate {name!r} has a time twice")
        if ((steps := known.get_indexer(times)) < 0).any():
            absent = line.steps.values[steps < 0]
            raise ValueError(
                f"the covariate {name!r} runs along time, but lacks {listed(map(str, absent), 3)}"
            )
    value = value.isel({own.dims[0]: steps})
    value = value.drop_vars(
        [n for n, c in value.coords.items() if own.dims[0] in c.dims or n == "time"]
    )
    return value.rename({own.dims[0]: "time"})


def _steps_of(model: TimeModel, grid: Any, time: Any) -> Timeline:
    """By default, those of the grid if it has any."""
    name, clock = _time_of(grid, model.clock), model.clock
    known: Floats = model.field.times if name is None else read_times(grid[name], clock)[0]
    return timeline_at(grid[name] if time is None and name is not None else time, clock, known)


def grid_places(
    model: TimeModel, grid: Any, time: Any, covariates: Any, operator: Any, **arguments: Any
) -> tuple[Query, Timeline, bool]:
    """From the arguments of `TimeFit.predict_grid`; also whether the sites are the fit's own."""
    clock, needed = model.clock, model.data.covariates.needed
    shape, mask = arguments.pop("shape"), arguments.pop("mask")
    is_own = grid is None and shape is None and model.data.grid is not None
    grid = model.data.grid if is_own else grid
    if is_own and clock.of_cftime is not None:
        labels = clock.labels(read_times(grid[clock.name], clock)[0])
        grid = grid.assign_coords(
            {clock.name: (grid[clock.name].dims, labels.values, labels.attrs)}
        )
    if (
        grid is None
        and shape is None
        and operator is None
        and isinstance(covariates, xr.Dataset | xr.DataArray)
    ):
        grid = covariates
    if isinstance(grid, Mapping) and not isinstance(grid, xr.Dataset) and time is None:
        time = next((grid[name] for name in (clock.name, "time") if name in grid), None)
        grid = {name: axis for name, axis in grid.items() if name not in (clock.name, "time")}
    for name, value in {"mask": mask, **arguments}.items():
        own = grid.get(value) if isinstance(grid, xr.Dataset) and isinstance(value, str) else value
        if _time_of(own, clock) is not None:
            raise ValueError(f"{name} cannot change with time; select one step of it")
    if covariates is not None and not isinstance(covariates, Mapping) and len(needed) == 1:
        covariates = {needed[0]: covariates}
    if isinstance(covariates, Mapping):
        covariates = {name: _labelled(value) for name, value in covariates.items()}
    given = covariates if isinstance(covariates, dict) else {}
    first = {name: _at_first(value, clock) for name, value in given.items()} or covariates
    query = grid_query(model, _at_first(grid, clock), shape, mask, first, operator, **arguments)
    line, sites, moving = _steps_of(model, grid, time), query.sites, {}
    dims, sizes = ("time", *sites.dims), (len(line.periods), *sites.shape)
    cells = xr.Dataset({"cells": (dims, np.broadcast_to(0, sizes))}, sites.coords)
    for name in needed:
        source = given if find_name(name, given) is not None else grid
        source = (
            source.to_dataset(name=source.name or "")
            if isinstance(source, xr.DataArray)
            else source
        )
        value = source[find_name(name, getattr(source, "variables", source))]
        if _time_of(value, clock) is not None:
            way: Any = "classes" if name in model.data.covariates.classes else "values"
            value = _at_times(name, decoded(value), clock, line)
            variable = on_grid(f"the covariate {name!r}", value, cells, dims, way)
            moving[name] = conform_covariate(query.frame, name, variable, unit_of(variable))
    sites = replace(sites, covariates={**sites.covariates, **moving})
    return replace(query, sites=sites), line, is_own and operator is None
