"""Linear functionals of the field: a matrix over locations, or the means of labelled regions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from spatialkrig._base.checks import as_floats, counted
from spatialkrig._base.types import Floats
from spatialkrig._data.crs import declared_crs, is_geographic
from spatialkrig._data.frame import is_latitude, is_longitude
from spatialkrig._data.places.grids import cell_edges, on_grid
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
        return self._regions.rename("").to_dataframe()[[]].reset_index()

    @property
    def matrix(self) -> sparse.csr_array:
        """A row for each region, which sums to 1, and a column for each row of `x`."""
        return _mean_matrix(self._regions.values, self._areas.values, len(self.labels))


def _mean_matrix(regions: Any, areas: Floats, count: int) -> sparse.csr_array:
    cells = np.flatnonzero(regions.ravel() >= 0)
    rows, weights = regions.ravel()[cells], areas.ravel()[cells]
    shares = weights / np.bincount(rows, weights, count)[rows]
    return sparse.csr_array((shares, (rows, cells)), shape=(count, regions.size))


def _widths(axis: xr.DataArray, in_degrees: tuple[bool, bool]) -> xr.DataArray:
    """Each cell reaches halfway to its neighbours."""
    centres = as_floats(f"the coordinate {axis.name!r}", axis.values)
    if len(centres) == 1:
        return xr.ones_like(axis, dtype=float)
    if in_degrees[0]:
        centres = np.unwrap(centres, period=360)
    steps = np.diff(centres)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise ValueError(f"the coordinate {axis.name!r} must rise or fall throughout; sort it")
    edges = cell_edges(centres)
    if in_degrees[1]:
        edges = np.sin(np.radians(np.clip(edges, -90, 90)))
    return axis.copy(data=np.abs(np.diff(edges)))


def region_operator(regions: xr.DataArray) -> RegionOperator:
    """The operator for the area-weighted mean of each region of a grid.

    Parameters
    ----------
    regions : xarray.DataArray
        Each cell's label, a number or a text; NaN or None for a cell in no region. A boolean array
        is one region. Cells of longitude and latitude are weighted by their true area.

    Examples
    --------
    >>> stations = sk.datasets.colorado_stations().dropna()
    >>> fit = sk.fit_formula("tmean ~ elev", stations, coords=["lon", "lat"], lattice=sk.Lattice())
    >>> grid = sk.datasets.colorado_elevation()
    >>> zones = sk.region_operator(xr.where(grid.elev > 2000, "mountains", "plains"))
    >>> fit.predict_grid(grid, operator=zones).prediction.to_series().round(1).to_dict()
    {'mountains': -5.8, 'plains': 1.0}
    """
    if not isinstance(regions, xr.DataArray):
        raise TypeError(f"regions must be an xarray DataArray, not {type(regions).__name__}")
    values = np.where(regions, True, np.array(None)) if regions.dtype == bool else regions.values
    codes, labels = pd.factorize(values.ravel(), sort=True)
    if not len(labels):
        raise ValueError("regions has no labelled cell")
    crs = declared_crs(regions)
    raster = crs is not None and is_geographic(crs)
    numbered = regions.copy(data=codes.reshape(regions.shape))
    areas = xr.ones_like(numbered, dtype=float)
    for dim in regions.dims:
        unit = regions[dim].attrs.get("units")
        east = is_longitude(dim) or unit == "degrees_east" or (raster and dim == "x")
        north = is_latitude(dim) or unit == "degrees_north" or (raster and dim == "y")
        areas = areas * _widths(regions[dim], (east, north))
    return RegionOperator(pd.Index(list(labels)), numbered, areas)


def read_operator(operator: Any, locations: int) -> tuple[sparse.csr_array, pd.Index | None]:
    """The caller's operator as a sparse matrix of its own, and the labels of its rows."""
    labels = operator.index if isinstance(operator, pd.DataFrame) else None
    if isinstance(operator, RegionOperator):
        operator, labels = operator.matrix, operator.labels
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
    return matrix, labels


def operator_grid(operator: Any) -> xr.DataArray | None:
    """The grid that an operator was made for, if it has one."""
    return operator._regions if isinstance(operator, RegionOperator) else None


def grid_operator(operator: Any, sites: Sites) -> tuple[sparse.csr_array, pd.Index | None]:
    """`read_operator` over a grid's cells; regions are matched to them by their coordinates."""
    if not isinstance(operator, RegionOperator):
        return read_operator(operator, sites.size)
    sizes = dict(zip(sites.dims, sites.shape, strict=True))
    if dict(operator._regions.sizes) != sizes:
        raise ValueError(
            f"the regions are on a grid of {dict(operator._regions.sizes)}, not this one of {sizes}"
        )
    grid = xr.Dataset(coords={d: sites.coords.get(d, np.arange(n)) for d, n in sizes.items()})
    regions, areas = (
        on_grid("the regions", array, grid, sites.dims).transpose(*sites.dims).values
        for array in (operator._regions, operator._areas)
    )
    return _mean_matrix(regions, areas, len(operator.labels)), operator.labels
