"""Reading a grid of covariates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.atomic import PathLike, as_path
from spatialkrig._base.checks import counted, listed
from spatialkrig._base.types import Floats, Integers
from spatialkrig._files.columns import find_coordinates, require_numeric
from spatialkrig._files.formats import file_format
from spatialkrig._files.geotiff import read_geotiff
from spatialkrig._files.missing import missing_codes, without_codes
from spatialkrig._files.netcdf import read_netcdf
from spatialkrig._files.tables import read_table

# A table may leave out cells, as over the sea, but one that fills less than this is scattered.
_LEAST_FILLED = 0.05


def _axis(values: Floats) -> tuple[Floats, Integers]:
    """The distinct values, with rounding errors merged, and where each value falls among them."""
    distinct, positions = np.unique(values, return_inverse=True)
    starts = np.diff(distinct, prepend=-np.inf) > 1e-6 * np.ptp(distinct)
    return distinct[starts], (np.cumsum(starts) - 1)[positions]


def _pivoted(frame: pd.DataFrame, coords: Sequence[str] | None) -> xr.Dataset:
    source, units = frame.attrs["source"], frame.attrs["units"]
    locations = require_numeric(frame, find_coordinates(frame) if coords is None else coords)
    names = list(locations.columns)
    if incomplete := int(locations.isna().any(axis=1).sum()):
        raise ValueError(
            f"{source} has {counted(incomplete, 'row')} without {listed(names)}; "
            "every row of a grid needs its coordinates"
        )
    dims = names[::-1]
    axes, positions = zip(*(_axis(locations[dim].to_numpy()) for dim in dims), strict=True)
    shape = tuple(len(axis) for axis in axes)
    unshared = len(shape) > 1 and min(shape) == len(frame) > 1
    if unshared or len(frame) < _LEAST_FILLED * np.prod(shape, dtype=float):
        raise ValueError(
            f"{source} is not a grid: its {len(frame):,} rows are scattered over "
            f"{' × '.join(f'{size:,}' for size in shape[::-1])} values of {listed(names)}; "
            "predict at them as points instead"
        )
    cells = pd.Index(np.ravel_multi_index(positions, shape))
    if cells.has_duplicates:
        repeated = locations.iloc[int(cells.duplicated().argmax())].to_dict()
        raise ValueError(f"{source} has more than one row at {repeated}; a grid has one per cell")
    filled = frame.drop(columns=names).set_axis(cells).reindex(range(int(np.prod(shape))))
    labelled = {name: {"units": units[name]} if name in units else {} for name in frame}
    return xr.Dataset(
        {name: (dims, c.to_numpy().reshape(shape), labelled[name]) for name, c in filled.items()},
        {dim: (dim, axes[k], labelled[dim]) for k, dim in enumerate(dims)},
    )


def read_grid(path: PathLike, *, coords: Sequence[str] | None = None, **options: Any) -> xr.Dataset:
    """Read a grid from netCDF, GeoTIFF, or a table with one row for each cell.

    Parameters
    ----------
    path
        The file.
    coords
        The coordinate columns of a table, east first; by default they are found by name. netCDF
        and GeoTIFF have their own axes.
    **options
        Those of `read_table`. Only `missing` applies to netCDF and GeoTIFF.

    Returns
    -------
    Dataset
        In memory, with NaN for missing cells and any reference system in ``spatial_ref``.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "elevation.csv"
    >>> _ = path.write_text("lon,lat,elev\\n7,46,510\\n8,46,620\\n7,47,430\\n")
    >>> read_grid(path).elev.values
    array([[510., 620.],
           [430.,  nan]])
    """
    path = as_path(path)
    kind = file_format(path)
    if kind in ("text", "workbook", "Parquet"):
        return _pivoted(read_table(path, **options), coords)
    missing = missing_codes(options.pop("missing", None))
    if given := [option for option, value in options.items() if value is not None]:
        raise ValueError(f"{given[0]}= does not apply to {path.name} ({kind}); leave it out")
    dataset = read_geotiff(path) if kind == "GeoTIFF" else read_netcdf(path, kind)
    for name, array in dict(dataset.data_vars).items():
        if array.dtype.kind in "fiu":
            values = without_codes(array.values.ravel(), name, missing, path.name)
            dataset[name] = array.copy(data=values.reshape(array.shape))
    return dataset
