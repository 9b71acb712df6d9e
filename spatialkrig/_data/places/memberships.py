"""The groups that new rows name, such as the ship that will take a measurement."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from spatialkrig._data.labels import find_name
from spatialkrig._data.matching import aligned
from spatialkrig._data.observed.groups import Grouping, group_inputs
from spatialkrig._data.places.sampling import beside_maps, maps_among
from spatialkrig._data.places.sites import Sites
from spatialkrig._data.tables import as_table, check_length


def _column(name: str, *sources: Any) -> Any:
    """The column with this name in the first of the `sources` that has one, or None."""
    for table in (as_table(source, whole=True) for source in sources if source is not None):
        if table is not None and (spelt := find_name(name, table.columns)) is not None:
            return table[spelt]
    return None


def names_groups(covariates: Any, groupings: Sequence[Grouping]) -> bool:
    """Whether the argument `covariates` holds the labels of any of the `groupings`."""
    names = [name for grouping in groupings for name in grouping.variables]
    return not maps_among(covariates) and any(_column(n, covariates) is not None for n in names)


def with_groups(sites: Sites, groupings: Sequence[Grouping], x: Any, covariates: Any) -> Sites:
    """The `sites` of the points `x`, with the labels that stand in `covariates` or beside `x`."""
    covariates = beside_maps(covariates) if maps_among(covariates) else covariates
    for grouping in groupings:
        sources = aligned(x=x, covariates=covariates).values()
        columns = {name: _column(name, *reversed(sources)) for name in grouping.variables}
        if all(column is not None for column in columns.values()):
            for name, column in columns.items():
                check_length(f"the column {name!r} of {grouping.name}", column, "x", sites.size)
            inputs = group_inputs(grouping, columns, sites.size).items()
            added = {name: xr.Variable("point", values) for name, values in inputs}
            sites = replace(sites, covariates={**sites.covariates, **added})
    return sites
