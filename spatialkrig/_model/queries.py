"""The caller's new locations, grid or operator, as blocks of targets for the model."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from spatialkrig._base.checks import counted
from spatialkrig._base.types import Floats, Integers
from spatialkrig._base.warnings import warn
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.covariates import Covariates
from spatialkrig._data.places.masks import masked_grid_sites
from spatialkrig._data.places.operators import grid_operator, operator_grid, read_operator
from spatialkrig._data.places.sites import BLOCK_SIZE, Sites, point_sites, row_sites
from spatialkrig._inference.conditional import Targets, targets_at
from spatialkrig._inference.design import Design
from spatialkrig._lattice.basis import Basis, Rows
from spatialkrig._lattice.sphere import Sphere
from spatialkrig._model.model import Model


@dataclass(frozen=True, eq=False)
class Query:
    """Where a result is wanted.

    Attributes
    ----------
    sites
        Where the field is evaluated.
    operator
        The functionals of those values that are wanted, if not the values themselves.
    layout
        The shape and labels of the result.
    """

    sites: Sites
    operator: sparse.csr_array | None
    layout: Sites

    @property
    def block_count(self) -> int:
        return 1 if self.operator is not None else -(-self.sites.size // BLOCK_SIZE)

    def targets(
        self, coordinates: Frame, covariates: Covariates, basis: Basis, design: Design
    ) -> Iterator[tuple[Integers, Targets]]:
        """Positions in the flattened result, and their targets. Incomplete ones are left out."""
        if self.operator is None:
            for positions, x, columns in complete_blocks(self.sites, coordinates, covariates):
                yield positions, targets_at(basis, design, x, columns)
            return
        count, by_column = self.operator.shape[0], self.operator.tocsc()
        matrix = sparse.csr_array((count, basis.size))
        trend, lost = np.zeros((count, design.terms)), np.zeros((count, len(basis.levels)))
        unseen = np.diff(by_column.indptr) > 0
        for positions, x, columns in complete_blocks(self.sites, coordinates, covariates):
            used = unseen[positions]
            unseen[positions] = False
            part = targets_at(
                basis, design, x[used], columns[used], by_column[:, positions[used]].tocsr()
            )
            matrix, trend = matrix + part.rows.matrix, trend + part.trend
            lost = (np.sqrt(lost) + np.sqrt(part.rows.lost)) ** 2
        whole = np.flatnonzero(abs(self.operator) @ unseen.astype(float) == 0)
        yield whole, Targets(Rows(matrix[whole], lost[whole]), trend[whole])


def complete_blocks(
    sites: Sites, coordinates: Frame, covariates: Covariates
) -> Iterator[tuple[Integers, Floats, Floats]]:
    """Positions, locations as the model sees them and covariate columns, where none is missing."""
    for block in sites.blocks():
        columns = covariates.columns(block.x, block.covariates)
        complete = ~np.isnan(columns).any(axis=1)
        yield block.positions[complete], coordinates.to_model(block.x[complete]), columns[complete]


def beyond_note(count: int) -> str:
    """What is said of predictions that no basis function reaches."""
    return (
        f"{counted(count, 'location')} beyond the lattice, far outside the data, get the trend "
        "alone, with the field's full standard deviation. Check the coordinates' order and "
        "units, or widen the geometry's domain"
    )


def warn_beyond(count: int) -> None:
    """Warn of such predictions, if there are any."""
    if count:
        warn(beyond_note(count))


def _query(model: Model, sites: Sites, functionals: tuple[sparse.csr_array, Any] | None) -> Query:
    if functionals is None:
        return Query(sites, None, sites)
    if model.options.transform is not None:
        raise ValueError(
            "operator cannot be used on a fit with a transform, whose averages are not normal; "
            "average the draws of simulate or simulate_grid instead"
        )
    return Query(sites, functionals[0], row_sites(functionals[0].shape[0], functionals[1]))


def point_query(model: Model, x: Any, covariates: Any, operator: Any = None) -> Query:
    """From the arguments of `predict`."""
    sites = point_sites(x, model.data.coordinates, covariates, model.data.covariates.needed)
    return _query(model, sites, None if operator is None else read_operator(operator, sites.size))


def grid_query(
    model: Model, grid: Any, shape: Any, mask: Any, covariates: Any, operator: Any = None
) -> Query:
    """From the arguments of `predict_grid`."""
    if grid is None and shape is None:
        grid = model.data.grid if model.data.grid is not None else operator_grid(operator)
    if grid is None and isinstance(covariates, xr.Dataset | xr.DataArray) and shape is None:
        grid = covariates
    sites = masked_grid_sites(
        grid,
        model.data.coordinates,
        model.data.source.sample.x,
        mask=mask,
        spherical=isinstance(model.lattice.geometry, Sphere),
        shape=shape,
        covariates=covariates,
        needed=model.data.covariates.needed,
    )
    return _query(model, sites, None if operator is None else grid_operator(operator, sites))
