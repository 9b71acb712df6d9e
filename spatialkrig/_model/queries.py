"""The caller's new locations, grid or operator, as blocks of targets for the model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._data.frame import Frame
from spatialkrig._data.matching import row_labels
from spatialkrig._data.observed.covariates import Covariates
from spatialkrig._data.places.efforts import EFFORT, with_effort
from spatialkrig._data.places.masks import masked_grid_sites
from spatialkrig._data.places.operators import grid_operator, operator_grid, read_operator
from spatialkrig._data.places.points import point_labels, point_sites, row_sites
from spatialkrig._data.places.sites import BLOCK_SIZE, Sites
from spatialkrig._inference.conditional import Conditional, Targets
from spatialkrig._inference.marginals import Marginals
from spatialkrig._lattice.shell import Shell
from spatialkrig._lattice.sphere import Sphere
from spatialkrig._model.fitted import Fitted


@dataclass(frozen=True, eq=False)
class Query:
    """Where a result is wanted, and how a fit reads those places.

    With an `operator`, the result is those functionals of the field at the `sites`, under `labels`.
    """

    sites: Sites
    frame: Frame
    covariates: Covariates
    operator: sparse.csr_array | None = None
    labels: pd.Index | None = None

    @property
    def layout(self) -> Sites:
        """The shape and labels of the result."""
        return (
            self.sites
            if self.operator is None
            else row_sites(self.operator.shape[0], point_labels(self.labels))
        )

    @property
    def block_count(self) -> int:
        return 1 if self.operator is not None else -(-self.sites.size // BLOCK_SIZE)

    def complete_blocks(self) -> Iterator[tuple[Integers, Floats, Floats, Floats]]:
        """Positions, locations as modelled, covariates and efforts, where none is missing."""
        for block in self.sites.blocks():
            columns = self.covariates.columns(self.frame.in_convention(block.x), block.covariates)
            effort = block.covariates.get(EFFORT, np.ones(len(columns)))[:, None]
            complete = ~np.isnan(np.hstack([columns, effort])).any(axis=1)
            x = self.frame.to_model(block.x[complete])
            yield block.positions[complete], x, columns[complete], effort[complete]

    def weighed_blocks(self) -> Iterator[tuple[sparse.csr_array, Floats, Floats, Floats]]:
        """`complete_blocks` of the sites that the operator uses, with its columns for them."""
        assert self.operator is not None
        by_column = self.operator.tocsc()
        for positions, *arrays in self.complete_blocks():
            used = np.diff(by_column.indptr)[positions] > 0
            x, columns, effort = (array[used] for array in arrays)
            yield by_column[:, positions[used]].tocsr(), x, columns, effort

    def are_whole(self, entries: Integers) -> Flags:
        """Which functionals have all their sites, if `weighed_blocks` gave each so many entries."""
        assert self.operator is not None
        return np.asarray(entries == np.diff(self.operator.indptr))

    def targets(self, field: Conditional | Marginals) -> Iterator[tuple[Integers, Targets]]:
        """Positions in the flattened result, and their targets. Incomplete ones are left out."""
        if self.operator is None:
            for positions, x, columns, effort in self.complete_blocks():
                yield positions, replace(field.targets(x, columns), effort=effort)
            return
        count, nowhere = self.operator.shape[0], np.empty((0, self.frame.dimension))
        rows = field.basis.rows(nowhere).combined(sparse.csr_array((count, 0)))
        trend, mass = np.zeros((count, field.design.terms)), np.zeros(count)
        entries = np.zeros(count, int)
        for weights, x, columns, _ in self.weighed_blocks():
            part, added = field.targets(x, columns, weights), abs(weights).sum(axis=1)
            mass, entries = mass + added, entries + np.diff(weights.indptr)
            rows, trend = rows.plus(part.rows, added / np.maximum(mass, 1e-300)), trend + part.trend
        whole = np.flatnonzero(self.are_whole(entries))
        yield whole, Targets(rows.take(whole), trend[whole])


def query_at(model: Fitted, sites: Sites, *functionals: Any) -> Query:
    """For checked `sites`, and perhaps an operator over them with its labels."""
    return Query(sites, model.data.frame, model.data.covariates, *functionals)


def point_query(
    model: Fitted, x: Any, covariates: Any, operator: Any = None, **efforts: Any
) -> Query:
    """From the arguments of `predict`."""
    frame = model.data.frame
    sites = point_sites(x, frame, covariates, model.data.covariates.needed)
    sites = with_effort(sites, model.family, x, efforts)
    if operator is None:
        return query_at(model, sites)
    locations = np.column_stack([variable.values for variable in sites.locations])
    return query_at(model, sites, *read_operator(operator, locations, frame, row_labels(x)))


def grid_query(
    model: Fitted,
    grid: Any,
    shape: Any,
    mask: Any,
    covariates: Any,
    operator: Any = None,
    **efforts: Any,
) -> Query:
    """From the arguments of `predict_grid`."""
    if grid is None and shape is None:
        grid = model.data.grid if model.data.grid is not None else operator_grid(operator)
    if grid is None and isinstance(covariates, xr.Dataset | xr.DataArray) and shape is None:
        grid = covariates
    needs = {"covariates": covariates, "needed": model.data.covariates.needed}
    sites = _grid_sites(model, grid, shape=shape, mask=mask, **needs)
    sites = with_effort(sites, model.family, grid, efforts)
    return query_at(model, sites, *(() if operator is None else grid_operator(operator, sites)))


def bare_grid(model: Fitted, grid: Any, shape: Any, mask: Any) -> Sites:
    """The sites of `grid_query`, for a result that needs no covariates."""
    grid = model.data.grid if grid is None and shape is None else grid
    return _grid_sites(model, grid, shape=shape, mask=mask, needed=())


def _grid_sites(model: Fitted, grid: Any, **arguments: Any) -> Sites:
    frame, x = model.data.frame, model.data.source.sample.x
    spherical = isinstance(model.lattice.geometry, Sphere | Shell)
    return masked_grid_sites(grid, frame, x, spherical=spherical, **arguments)
