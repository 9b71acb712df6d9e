"""The means of regions, which are labelled cells or polygons."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from spatialkrig._base.checks import counted, listed
from spatialkrig._base.extras import require
from spatialkrig._base.longitudes import central_meridian
from spatialkrig._base.types import Floats
from spatialkrig._base.warnings import warn
from spatialkrig._data.crs import is_geographic
from spatialkrig._data.frame import Frame
from spatialkrig._data.labels import labels_of, table_attributes
from spatialkrig._data.nodata import decoded
from spatialkrig._data.places.areas import cell_areas
from spatialkrig._data.places.grids import as_dataset, grid_sites
from spatialkrig._data.places.polygons import (
    as_means,
    coverage,
    frame_of_shapes,
    own_points,
    read_shapes,
    shapes_in,
)
from spatialkrig._data.places.sites import Sites
from spatialkrig._data.reprojection import differ, map_frame
from spatialkrig._data.tables import check_length, column_of, has_geometry

# A polygon's edge runs through cells that a mask leaves out, so the map need cover only this share.
_ENOUGH = 0.95


@dataclass(frozen=True, eq=False)
class RegionOperator:
    """The area-weighted means of regions; `region_operator` makes one.

    Pass it as `operator` to `Fit.predict_grid`, or together with its `x` to `fit` or `Fit.predict`.

    Attributes
    ----------
    labels : pandas.Index
        The regions: those of a grid sorted, and polygons in their order.

    Examples
    --------
    >>> zones = sk.region_operator(xr.DataArray(["a", "a", "b"], {"x": [0, 1, 2]}))
    >>> zones.matrix.toarray()
    array([[0.5, 0.5, 0. ],
           [0. , 0. , 1. ]])
    """

    labels: pd.Index
    _regions: Any
    _areas: Any
    _shapes: Any = None
    _crs: str | None = None

    @cached_property
    def _own_points(self) -> tuple[Floats, sparse.csr_array]:
        return own_points(self._shapes, is_geographic(self._crs))

    @property
    def x(self) -> pd.DataFrame:
        """The coordinates of every cell of the grid, with the last dimension running fastest.

        For polygons without a grid, they are those of about a thousand points in each.
        """
        if self._regions is None:
            names = ["lon", "lat"] if is_geographic(self._crs) else ["x", "y"]
            points = pd.DataFrame(self._own_points[0], columns=names)
            points.attrs = {"crs": self._crs} if self._crs else {}
            return points
        regions, labels = self._regions, labels_of(self._regions)
        # A curved grid has its coordinates beside its dimensions, which only count.
        curved = [name for name, c in regions.coords.items() if c.ndim > 1 and not regions.indexes]
        table = regions.rename("").to_dataframe().reset_index()[curved or list(regions.dims)]
        table.attrs = table_attributes({name: labels[name] for name in table if name in labels})
        return table

    @property
    def matrix(self) -> sparse.csr_array:
        """A row for each region, which sums to 1, and a column for each row of `x`."""
        if self._shapes is None:
            return mean_matrix(self._regions.values, self._areas.values, len(self.labels))
        if self._regions is None:
            return self._own_points[1]
        frame = _frame_of(self._regions)
        return polygon_matrix(self, grid_sites(self._regions, frame, np.empty(0)), frame)


def mean_matrix(regions: Any, areas: Floats, count: int) -> sparse.csr_array:
    cells = np.flatnonzero(regions.ravel() >= 0)
    rows, weights = regions.ravel()[cells], areas.ravel()[cells]
    shares = weights / np.bincount(rows, weights, count)[rows]
    return sparse.csr_array((shares, (rows, cells)), shape=(count, regions.size))


def _frame_of(grid: xr.Dataset | xr.DataArray) -> Frame:
    if (frame := map_frame(grid)) is None:
        raise ValueError(
            f"grid needs axes named like lon and lat, or x and y, but has {listed(grid.coords)}"
        )
    return frame


def _plane(sites: Sites, frame: Frame) -> tuple[Frame, xr.Variable, xr.Variable]:
    """The cells' places across and up. A reprojected grid is straight only in its own terms."""
    own = map_frame(xr.Dataset(coords=sites.coords))
    if own is not None and differ(own, frame):
        across, up = (sites.coords[name].astype(float) for name in own.names)
        centre = central_meridian(across.values) if own.geographic else None
        return replace(own, centre=centre), across, up
    return frame, sites.locations[frame.map_axes[0]], sites.locations[frame.map_axes[1]]


def _usable_areas(sites: Sites) -> xr.DataArray:
    """Those of the cells, with 0 where a cell is masked or lacks a covariate."""
    usable = np.zeros(sites.size)
    for some in sites.runs():
        gaps = [pd.isna(values) for values in some.covariates.values()]
        usable[some.positions] = ~np.any([np.zeros(len(some.x), bool), *gaps], axis=0)
    cells = xr.DataArray(usable.reshape(sites.shape), sites.coords, sites.dims)
    return cells * cell_areas(cells)


def polygon_matrix(operator: RegionOperator, sites: Sites, frame: Frame) -> sparse.csr_array:
    """Each cell weighs as much as a polygon covers of it, all through any further dimension."""
    given = frame_of_shapes(frame, "regions", operator._crs)
    frame, across, up = _plane(sites, frame)
    shapes = shapes_in(frame, given, operator._shapes)
    plane = tuple(dict.fromkeys([*across.dims, *up.dims]))
    sizes = {dim: sites.shape[sites.dims.index(dim)] for dim in plane}
    if len(plane) != 2 or min(sizes.values()) < 2:
        raise ValueError("polygons need a grid with at least two cells each way across the map")
    if max(across.ndim, up.ndim) > 1:
        across, up = across.set_dims(sizes), up.set_dims(sizes)
    areas = _usable_areas(sites).variable
    counted_cells = areas.copy(data=np.arange(sites.size).reshape(sites.shape))
    numbers, weights = (
        one.transpose(*plane, ...).values.reshape(*sizes.values(), -1)
        for one in (counted_cells, areas)
    )
    rows, kept = [], []
    for shares, whole in coverage(shapes, across.values, up.values, bool(frame.geographic)):
        own, cells = shares.data[:, None] * weights[shares.coords], numbers[shares.coords]
        rows.append(
            sparse.csr_array((own[own > 0], cells[own > 0], [0, (own > 0).sum()]), (1, sites.size))
        )
        kept.append(shares.data @ (own > 0).any(axis=1) / whole)
    if not any(kept):
        raise ValueError(
            "none of the regions lies on the grid; check that they are in the units of "
            f"{listed(frame.names)}, with east first, or give them their reference system"
        )
    if len(short := np.flatnonzero(np.array(kept) < _ENOUGH)):
        warn(
            f"the map covers less than {_ENOUGH:.0%} of {counted(len(short), 'region')} "
            f"({listed(operator.labels[short], 5)}; of the first, {kept[short[0]]:.0%}). A mean is "
            "that of the part which it covers, and NaN if there is none"
        )
    return as_means(sparse.vstack(rows, format="csr"))


def _of_polygons(regions: Any, grid: Any, labels: Any) -> RegionOperator:
    own = regions.index if has_geometry(regions) else None
    if isinstance(regions, Mapping):
        own, regions = list(regions), regions.values()
    elif isinstance(labels, str) and isinstance(regions, pd.DataFrame):
        labels = column_of("regions", regions, labels)
    shapes, crs = read_shapes("regions", regions)
    index = pd.Index(next(one for one in (labels, own, range(len(shapes))) if one is not None))
    check_length("labels", index, "regions", len(shapes))
    if index.hasnans:
        raise ValueError("a polygon has no label; give it one, or leave it out")
    if index.has_duplicates:
        unite = require("shapely", "geo", "a polygon as regions").union_all
        united = [unite(shapes[index == label]) for label in index.unique()]
        shapes, index = read_shapes("regions", united)[0], index.unique()
    if grid is None:
        return RegionOperator(index, None, None, shapes, crs)
    grid = as_dataset(grid)
    sites = grid_sites(grid, _frame_of(grid), np.empty(0))
    cells = xr.DataArray(np.zeros(sites.shape, np.int8), sites.coords, sites.dims)
    return RegionOperator(index, cells, None, shapes, crs)


def region_operator(regions: Any, *, labels: Any = None, grid: Any = None) -> RegionOperator:
    """The operator for the area-weighted mean of each region.

    Parameters
    ----------
    regions : xarray.DataArray, GeoDataFrame, or shapely polygons
        A DataArray has each cell's label, a number or a text, and NaN or None for a cell in no
        region; a boolean one is one region. Polygons come singly, in a list, or in a mapping from
        their labels, and may overlap. They go on whichever grid `Fit.predict_grid` is given, where
        each cell counts by the true area that they cover of it.
    labels : str or sequence, optional
        What to call the polygons: a column's name, or a label for each. By default it is a
        GeoDataFrame's index. Polygons with one label are one region.
    grid : mapping or xarray object, optional
        For polygons: the grid whose cells are the operator's `x`, and the default for a map.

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
        each = regions.values() if isinstance(regions, Mapping) else regions
        each = each if isinstance(regions, Mapping | list | tuple) else [each]
        if not (len(each) and all(hasattr(type(one), "geom_type") for one in each)):
            raise TypeError(
                "regions must be an xarray DataArray of labels, a GeoDataFrame or shapely "
                f"polygons, not {type(regions).__name__}"
            )
        return _of_polygons(regions, grid, labels)
    if labels is not None or grid is not None:
        raise ValueError("labels and grid are for polygons; a DataArray has its own")
    values = np.where(regions, True, np.array(None)) if regions.dtype == bool else regions.values
    present = decoded(regions).notnull().values.ravel()
    codes = np.full(regions.size, -1)
    codes[present], found = pd.factorize(values.ravel()[present], sort=True)
    if not len(found):
        raise ValueError("regions has no labelled cell")
    numbered = xr.DataArray(codes.reshape(regions.shape), regions.coords, regions.dims)
    return RegionOperator(pd.Index(list(found)), numbered, cell_areas(numbered))
