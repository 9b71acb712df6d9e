"""Checked observations with their labels: what each way of fitting hands on."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.types import Integers
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.covariates import Covariates, PlainCovariates
from spatialkrig._data.observed.table import (
    Table,
    check_length,
    common_index,
    read_arrays,
    read_covariates,
    read_locations,
    read_values,
    read_weights,
    usable,
    usable_rows,
)
from spatialkrig._data.places.operators import read_operator
from spatialkrig._data.response import Response
from spatialkrig._inference.observations import Observations, Source


@dataclass(frozen=True, eq=False)
class Data:
    """The usable rows, in the caller's coordinates and on the caller's scale.

    Attributes
    ----------
    index, rows
        The caller's label and position of each row; None for observations that are not in memory.
    notes
        What the caller is warned of.
    grid
        The grid that the observations came on, with its covariates.
    labels
        For observations that are not in memory: lazy coordinates over ``point``.
    """

    source: Source
    coordinates: Frame
    response: Response
    covariates: Covariates
    index: pd.Index | None = None
    rows: Integers | None = None
    notes: tuple[str, ...] = ()
    grid: xr.Dataset | None = None
    labels: Mapping[Hashable, xr.Variable] = field(default_factory=dict)

    def in_memory(self, purpose: str) -> Observations:
        """The observations, for a `purpose` that needs them all at once."""
        if not isinstance(self.source, Observations):
            raise ValueError(
                f"{purpose} needs the observations in memory, but this fit took them in chunks; "
                "fit a sample of them instead"
            )
        return self.source

    def take(self, chosen: Integers) -> "Data":
        """Some of the rows."""
        observations = self.in_memory("choosing rows").take(chosen)
        assert self.index is not None and self.rows is not None
        index, rows = self.index[chosen], self.rows[chosen]
        return replace(self, source=observations, index=index, rows=rows, notes=())


def table_data(table: Table, note: str | None, covariates: Covariates | None = None) -> Data:
    """`Data` from usable rows, and the `note` on those that were dropped."""
    return Data(
        Observations(table.x, table.covariates, table.y, table.weights),
        table.coordinates,
        table.response,
        covariates or PlainCovariates(table.covariate_names),
        table.index,
        table.rows,
        () if note is None else (note,),
    )


def array_data(x: Any, y: Any, covariates: Any, weights: Any, crs: object, operator: Any) -> Data:
    """`Data` from the arguments of `fit`."""
    if operator is None:
        return table_data(
            *usable(read_arrays(x, y, covariates=covariates, weights=weights, crs=crs))
        )
    locations, coordinates = read_locations(x, crs)
    values, response = read_values(y)
    columns, names = read_covariates(covariates, len(locations))
    precisions = read_weights(weights, len(values))
    matrix, labels = read_operator(operator, len(locations))
    check_length("covariates", columns, "x", len(locations))
    check_length("weights", precisions, "y", len(values))
    check_length("y", values, "operator", matrix.shape[0])
    common_index(len(locations), x=x, covariates=covariates)
    named = None if labels is None else pd.Series(index=labels, dtype=float)
    index = common_index(len(values), y=y, weights=weights, operator=named)
    if (empty := np.diff(matrix.indptr) == 0).any():
        raise ValueError(f"operator row {empty.argmax()} is all zeros; leave that observation out")
    # The products carry a NaN to every observation that involves it.
    keep, omissions = usable_rows(
        y=values, x=matrix @ locations, covariates=matrix @ columns, weights=precisions
    )
    rows, note = np.flatnonzero(keep), omissions.note()
    observations = Observations(locations, columns, values, precisions, matrix).take(rows)
    notes = () if note is None else (note,)
    return Data(
        observations, coordinates, response, PlainCovariates(names), index[rows], rows, notes
    )
