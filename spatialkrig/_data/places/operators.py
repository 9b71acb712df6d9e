"""Linear functionals of the field: a matrix over locations, or the means of labelled regions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from spatialkrig._base.checks import as_floats, counted
from spatialkrig._base.longitudes import near
from spatialkrig._base.types import Floats, Integers
from spatialkrig._data.conforming import names_in
from spatialkrig._data.crs import declared_crs
from spatialkrig._data.frame import Frame
from spatialkrig._data.labels import labels_of, table_attributes
from spatialkrig._data.matching import order_like, positions
from spatialkrig._data.nodata import decoded
from spatialkrig._data.places.areas import cell_areas
from spatialkrig._data.places.grids import as_dataset, grid_locations, on_grid
from spatialkrig._data.places.sites import Sites


@dataclass(frozen=True, eq=False)
class RegionOperator:
    """The area-weighted means of a grid's regions; `region_operator` makes one.

    Pass it as `operator` to `Fit.predict_grid`, or together with its `x` to `fit` or `Fit.predict`.

    Attributes
    ----------
    labels : pandas.Index
        The regions, sorted.

    Examples
    --------
    >>> zones = sk.region_operator(xr.DataArray(["a", "a", "b"], {"x": [0, 1, 2]}))
    >>> zones.matrix.toarray()
    array([[0.5, 0.5, 0. ],
           [0. , 0. , 1. ]])
    """

    labels: pd.Index
    _regions: xr.DataArray
    _areas: xr.DataArray

    @property
    def x(self) -> pd.DataFrame:
        """The coordinates of every cell of the grid, with the last dimension running fastest."""
        regions, labels = self._regions, labels_of(self._regions)
        # A curved grid has its coordinates beside its dimensions, which only count.
        curved = [name for name, c in regions.coords.items() if c.ndim > 1 and not regions.indexes]
        table = regions.rename("").to_dataframe().reset_index()[curved or list(regions.dims)]
        table.attrs = table_attributes({name: labels[name] for name in table if name in labels})
        return table

    @property
    def matrix(self) -> sparse.csr_array:
        """A row for each region, which sums to 1, and a column for each row of `x`."""
        return _mean_matrix(self._regions.values, self._areas.values, len(self.labels))


def _mean_matrix(regions: Any, areas: Floats, count: int) -> sparse.csr_array:
    cells = np.flatnonzero(regions.ravel() >= 0)
    rows, weights = regions.ravel()[cells], areas.ravel()[cells]
    shares = weights / np.bincount(rows, weights, count)[rows]
    return sparse.csr_array((shares, (rows, cells)), shape=(count, regions.size))


def region_operator(regions: xr.DataArray) -> RegionOperator:
    """The operator for the area-weighted mean of each region of a grid.

    Parameters
    ----------
    regions : xarray.DataArray
        Each cell's label, a number or a text; NaN or None for a cell in no region. A boolean array
        is one region. Cells are weighted by their true area on the ground.

    Examples
    --------
    >>> stations = sk.datasets.colorado_stations().dropna()
    >>> fit = sk.fit_formula("tmean ~ elev", stations, coords=["lon", "lat"], lattice=sk.Lattice())
    >>> grid = sk.datasets.colorado_elevation()
    >>> zones = sk.region_operator(xr.where(grid.elev > 2000, "mountains", "plains"))
    >>> fit.predict_grid(grid, operator=zones).prediction.to_series().round(1).to_dict()
    {'mountains': 2.2, 'plains': 9.3}
    """
    if not isinstance(regions, xr.DataArray):
        raise TypeError(f"regions must be an xarray DataArray, not {type(regions).__name__}")
    values = np.where(regions, True, np.array(None)) if regions.dtype == bool else regions.values
    present = decoded(regions).notnull().values.ravel()
    codes = np.full(regions.size, -1)
    codes[present], labels = pd.factorize(values.ravel()[present], sort=True)
    if not len(labels):
        raise ValueError("regions has no labelled cell")
    numbered = xr.DataArray(codes.reshape(regions.shape), regions.coords, regions.dims)
    return RegionOperator(pd.Index(list(labels)), numbered, cell_areas(numbered))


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
        order = _cells_at(operator._regions, x, frame) if len(x) == operator._regions.size else None
        operator, labels = operator.matrix, operator.labels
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


def grid_operator(operator: Any, sites: Sites) -> tuple[sparse.csr_array, pd.Index | None]:
    """`read_operator` over a grid's cells; regions are matched to them by their coordinates."""
    if not isinstance(operator, RegionOperator):
        labels = operator.index if isinstance(operator, pd.DataFrame) else None
        return _checked_matrix(operator, sites.size), labels
    sizes = dict(zip(sites.dims, sites.shape, strict=True))
    if sorted(operator._regions.shape) != sorted(sites.shape):
        raise ValueError(
            f"the regions are on a grid of {dict(operator._regions.sizes)}, not this one of {sizes}"
        )
    grid = xr.Dataset({"": (sites.dims, np.broadcast_to(0, sites.shape))}, sites.coords)
    regions, areas = (
        on_grid("the regions", array, grid, sites.dims).transpose(*sites.dims).values
        for array in (operator._regions, operator._areas)
    )
    return _mean_matrix(regions, areas, len(operator.labels)), operator.labels
