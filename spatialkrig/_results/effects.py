"""The effect of a term or a covariate at the caller's values or places, as a labelled result."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import listed
from spatialkrig._base.memory import empty_result
from spatialkrig._data.labels import find_name
from spatialkrig._data.matching import row_labels
from spatialkrig._data.observed.groups import Grouping, group_inputs
from spatialkrig._data.places.grids import as_dataset
from spatialkrig._data.places.points import point_covariates, point_labels, point_sites
from spatialkrig._data.places.sites import Sites
from spatialkrig._data.tables import as_table, named_array
from spatialkrig._model.effects import Effect, GroupError, LocalSlope
from spatialkrig._model.queries import bare_grid

# An even grid over one, two or three variables has so many points along each.
_POINTS = (200, 60, 21)


def observed_values(effect: Effect, variable: str) -> pd.Series:
    """The values that one of its variables had among the observations."""
    data = effect.model.data
    return data.covariates.observed(variable, data.source.sample.covariates)


def unit_of_variable(effect: Effect, variable: str) -> str | None:
    """The unit that the observations had it in, if they said."""
    frame = effect.model.data.frame
    units = dict(zip(frame.names, frame.units, strict=True))
    return (units | {known.name: known.unit for known in frame.covariates}).get(variable)


def _attributes(effect: Effect) -> dict[str, str]:
    model = effect.model
    response = model.data.response.under(model.family.scale)
    title, unit = f"effect of {', '.join(effect.variables)} on {response.name}", response.units
    if isinstance(effect, GroupError):
        title = f"error in {response.name}"
    if isinstance(effect, LocalSlope):
        column = model.data.covariates.names[effect.columns[0]]
        per = unit_of_variable(effect, column)
        title, unit = f"slope of {response.name} in {column}", unit and per and f"{unit} / {per}"
    return {"long_name": title} | ({"units": unit} if unit else {})


def _labelled(effect: Effect, sites: Sites) -> xr.Dataset:
    """The effect at the `sites`. Only a local slope depends on their locations."""
    model, known = effect.model, effect.model.data.covariates
    frame, typical = model.data.frame, model.data.source.sample.x[0]
    values = empty_result(2, sites.size, model.conditional.design.replicates)
    places = sites.locations or tuple(xr.Variable((), value) for value in typical)
    for run in replace(sites, locations=places).runs():
        columns = known.columns_given(run.covariates, len(run.x))
        kept = ~np.isnan(columns).any(axis=1)
        mean, error = effect.at(frame.to_model(run.x[kept]), columns[kept])
        values[:, run.positions[kept]] = mean, error[:, None] + 0 * mean
    response = model.data.response.under(model.family.scale)
    result = sites.label({"prediction": values[0], "se": values[1]}, response)
    result, about = result.rename(prediction="effect"), _attributes(effect)
    result["effect"].attrs = about
    result["se"].attrs = about | {"long_name": f"standard error of the {about['long_name']}"}
    if isinstance(effect, LocalSlope) and effect.curves:
        own = "at each place's own value" if effect.follows_curve else "at its mean slope"
        result.attrs["comment"] = f"with {next(iter(effect.curves.values())).name} {own}"
    return result.assign_attrs(term=effect.name)


def _grouping(effect: Effect) -> Grouping:
    return next(one for one in effect.model.data.covariates.groupings if one.name == effect.name)


def _following(effect: LocalSlope, available: Any) -> LocalSlope:
    """The slope with its curve at each place's own value, if the `available` names give that."""
    has_all = all(find_name(name, available) is not None for name in effect.variables)
    return replace(effect, follows_curve=has_all and bool(effect.curves))


def _values_table(effect: Effect, x: Any) -> pd.DataFrame:
    """The caller's values of its variables. Bare values of a single one may be labels."""
    if (table := as_table(x, whole=True)) is not None:
        return table
    if len(effect.variables) == 1 and np.ndim(x) <= 1:
        return pd.DataFrame({effect.variables[0]: np.atleast_1d(x)})
    return named_array("x", x, lambda _: effect.variables, len(effect.variables))


def effect_at(effect: Effect, x: Any) -> xr.Dataset:
    """The result of `Fit.effect`."""
    frame = effect.model.data.frame
    if isinstance(effect, LocalSlope):
        table = as_table(x, whole=True)
        effect = _following(effect, [] if table is None else table.columns)
        return _labelled(
            effect, point_sites(x, frame, None, effect.variables * effect.follows_curve)
        )
    table = _values_table(effect, x)
    if lacking := [name for name in effect.variables if find_name(name, table.columns) is None]:
        raise ValueError(f"x lacks {listed(lacking)}, which the effect of {effect.name} needs")
    if isinstance(effect, GroupError):
        given = {name: table[find_name(name, table.columns)] for name in effect.variables}
        inputs = group_inputs(_grouping(effect), given, len(table)).items()
        columns = {name: xr.Variable("point", values) for name, values in inputs}
        shown = {name: xr.Variable("point", column.to_numpy()) for name, column in given.items()}
    else:
        shown = columns = point_covariates(table, None, frame, effect.variables, len(table))
    coords: dict[Hashable, xr.Variable] = {**point_labels(row_labels(x)), **shown}  # type: ignore[dict-item]
    return _labelled(effect, Sites(("point",), (len(table),), coords, (), columns))


def _over_axes(effect: Effect, axes: Mapping[str, Any], inputs: Mapping[str, Any]) -> xr.Dataset:
    """The effect over the product of `axes`, where its `inputs` are variables over those."""
    coords: dict[Hashable, xr.Variable] = {}
    for name, values in axes.items():
        unit = unit_of_variable(effect, name)
        coords[name] = xr.Variable(name, values, {"units": unit} if unit else {})
    shape = tuple(len(values) for values in axes.values())
    columns = inputs or {str(name): axis for name, axis in coords.items()}
    return _labelled(effect, Sites(tuple(axes), shape, coords, (), columns))


def _of_known_groups(effect: GroupError) -> xr.Dataset:
    """Every group's offset, or the error along the group that has most rows."""
    grouping = _grouping(effect)
    dim, labels = ":".join(grouping.columns) or "group", np.array(grouping.labels, object)
    if not grouping.along:
        return _over_axes(effect, {dim: labels}, {grouping.name: xr.Variable(dim, labels)})
    codes, places = effect.model.data.source.sample.covariates[:, effect.columns].T
    fullest = int(np.bincount(codes.astype(int)).argmax())
    places = places[codes == fullest]
    along = np.linspace(places.min(), places.max(), 10 * _POINTS[0])
    inputs = {
        grouping.name: xr.Variable((), labels[fullest]),
        grouping.places_name: xr.Variable(grouping.along, along),
    }
    result = _over_axes(effect, {grouping.along: along}, inputs)
    return result.assign_coords({dim: labels[fullest]}) if grouping.columns else result


def _even_axis(effect: Effect, variable: str) -> Any:
    values = observed_values(effect, variable)
    if variable in effect.model.data.covariates.classes:
        return values.drop_duplicates().sort_values().to_numpy()
    return np.linspace(values.min(), values.max(), _POINTS[min(len(effect.variables), 3) - 1])


def effect_over(effect: Effect, grid: Any, shape: Any, mask: Any) -> xr.Dataset:
    """The result of `Fit.effect_grid`."""
    model, variables = effect.model, effect.variables
    if isinstance(effect, LocalSlope):
        grid = model.data.grid if grid is None and shape is None else grid
        is_bare = grid is None or isinstance(grid, pd.DataFrame)
        effect = _following(
            effect, getattr(grid, "columns", []) if is_bare else as_dataset(grid).variables
        )
        return _labelled(
            effect, bare_grid(model, grid, shape, mask, variables * effect.follows_curve)
        )
    is_plain = isinstance(grid, Mapping) and not isinstance(grid, xr.Dataset)
    is_of_values = grid is None or (is_plain and set(grid) == set(variables))
    if (is_of_values or isinstance(effect, GroupError)) and (shape is not None or mask is not None):
        raise ValueError(f"shape and mask are for a map, and this effect of {effect.name} is none")
    if isinstance(effect, GroupError):
        if grid is not None:
            raise ValueError(f"{effect.name} is no part of a map; pass its labels to effect")
        return _of_known_groups(effect)
    if not is_of_values:
        return _labelled(effect, bare_grid(model, grid, shape, mask, variables))
    axes = {n: _even_axis(effect, n) if grid is None else np.ravel(grid[n]) for n in variables}
    return _over_axes(effect, axes, {})
