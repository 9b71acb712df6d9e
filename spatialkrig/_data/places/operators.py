"""The argument `operator`, as a matrix over the locations or the cells that it comes with."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from spatialkrig._base.checks import as_floats, counted, listed
from spatialkrig._base.longitudes import near
from spatialkrig._base.types import Floats, Integers
from spatialkrig._data.conforming import names_in
from spatialkrig._data.crs import declared_crs
from spatialkrig._data.frame import Frame
from spatialkrig._data.labels import labels_of
from spatialkrig._data.matching import order_like, positions
from spatialkrig._data.places.areas import cell_areas
from spatialkrig._data.places.grids import as_dataset, grid_locations, on_grid
from spatialkrig._data.places.polygons import as_means, frame_of_shapes, own_points, shapes_in
from spatialkrig._data.places.regions import RegionOperator, mean_matrix, polygon_matrix
from spatialkrig._data.places.sampling import needs_resampling
from spatialkrig._data.places.sites import Sites


def _cells_at(regions: xr.DataArray, x: Floats, frame: Frame) -> Integers | None:
    """The cell of each location, if they are the cells of the regions' grid in some order."""
    grid = as_dataset(regions)
    if None in names_in(frame, labels_of(grid), declared_crs(grid)):
        return None
    axes, steps = list(grid_locations("the regions", grid, frame).values()), {}
    if sorted(map(str, regions.dims)) != sorted(str(dim) for axis in axes for dim in axis.dims):
        return None
    for column, axis in enumerate(axes):
        own, given = axis.values, x[:, column]
        if frame.geographic is not None and column == frame.geographic[0]:
            own, given = near(own, 0.0), near(given, 0.0)
        steps[axis.dims[0]] = positions(pd.Index(own), pd.Index(given)) if axis.ndim == 1 else -1
    if any(np.any(step < 0) for step in steps.values()):
        return None
    cells = np.ravel_multi_index([steps[dim] for dim in regions.dims], regions.shape)
    return np.asarray(cells) if len(np.unique(cells)) == regions.size else None


def read_operator(
    operator: Any, x: Floats, frame: Frame, index: pd.Index | None
) -> tuple[sparse.csr_array, pd.Index | None]:
    """The caller's operator over `x`, whose labels are `index`, and the labels of its rows."""
    labels = order = None
    if isinstance(operator, xr.DataArray) and operator.ndim in (1, 2):
        unlabelled = operator.dims[-1] not in operator.indexes
        operator = operator.values if unlabelled else operator.to_pandas()
    if isinstance(operator, pd.Series):
        order = order_like("operator", operator.index, "x", index)
    elif isinstance(operator, pd.DataFrame):
        labels, order = operator.index, order_like("operator", operator.columns, "x", index)
    elif isinstance(operator, RegionOperator):
        cells, own, labels = operator._regions, operator.matrix, operator.labels
        if np.isnan(own.data).any():
            raise ValueError(
                f"the regions {listed(labels[np.isnan(own.sum(axis=1))])} have no cell"
            )
        order = _cells_at(cells, x, frame) if cells is not None and len(x) == cells.size else None
        operator = own
    matrix = _checked_matrix(operator, len(x))
    return matrix if order is None else matrix[:, order], labels


def _checked_matrix(operator: Any, locations: int) -> sparse.csr_array:
    if not sparse.issparse(operator):
        operator = np.atleast_2d(as_floats("operator", operator))
    if operator.ndim != 2 or operator.shape[1] != locations:
        raise ValueError(
            f"operator must be a matrix with {counted(locations, 'column')}, one for each "
            f"location, not of shape {operator.shape}"
        )
    matrix = sparse.csr_array(operator, dtype=np.float64, copy=True)
    if not np.isfinite(matrix.data).all():
        raise ValueError(
            "operator holds NaN or infinite entries; a location that plays no part has 0"
        )
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def operator_grid(operator: Any) -> xr.DataArray | None:
    """The grid that an operator was made for, if it has one."""
    return operator._regions if isinstance(operator, RegionOperator) else None


def polygon_points(operator: Any, frame: Frame) -> tuple[Floats, sparse.csr_array] | None:
    """For polygons on a map of two coordinates: locations that fill them, and the operator."""
    if not isinstance(operator, RegionOperator) or operator._shapes is None or frame.dimension > 2:
        return None
    shapes = shapes_in(frame, frame_of_shapes(frame, "regions", operator._crs), operator._shapes)
    points, matrix = own_points(shapes, frame.geographic is not None)
    return points[:, np.argsort(frame.map_axes)], matrix


def grid_operator(
    operator: Any, sites: Sites, frame: Frame
) -> tuple[sparse.csr_array, pd.Index | None]:
    """`read_operator` over a grid's cells; regions are matched to them by their coordinates."""
    if not isinstance(operator, RegionOperator):
        labels = operator.index if isinstance(operator, pd.DataFrame) else None
        return _checked_matrix(operator, sites.size), labels
    if operator._shapes is not None:
        return polygon_matrix(operator, sites, frame), operator.labels
    grid = xr.Dataset({"": (sites.dims, np.broadcast_to(0, sites.shape))}, sites.coords)
    if needs_resampling(operator._regions, grid):
        numbers = on_grid("the regions", operator._regions, grid, sites.dims, "classes").fillna(-1)
        regions = numbers.set_dims(grid.sizes).transpose(*sites.dims).values.astype(int)
        areas = cell_areas(grid[""]).values
        return as_means(mean_matrix(regions, areas, len(operator.labels))), operator.labels
    if sorted(operator._regions.shape) != sorted(sites.shape):
        raise ValueError(
            f"the regions are on a grid of {dict(operator._regions.sizes)}, not this one of "
            f"{dict(zip(sites.dims, sites.shape, strict=True))}"
        )
    regions, areas = (
        on_grid("the regions", array, grid, sites.dims).transpose(*sites.dims).values
        for array in (operator._regions, operator._areas)
    )
    return mean_matrix(regions, areas, len(operator.labels)), operator.labels
