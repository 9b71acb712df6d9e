"""The ragged arrays of the CF conventions (9.3.3 and 9.3.4), as one row for each observation."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from spatialkrig._base.types import Integers


def _owners(
    dataset: xr.Dataset, name: Hashable, source: str
) -> tuple[Hashable, Hashable, Integers]:
    """The dimension of the stations, that of the observations, and the station of each of those."""
    variable = dataset.variables[name]
    is_count = "sample_dimension" in variable.attrs
    other = str(variable.attrs["sample_dimension" if is_count else "instance_dimension"]).strip()
    is_known = variable.ndim == 1 and variable.dtype.kind in "fiu" and other in dataset.dims
    values = np.nan_to_num(variable.values, nan=is_count - 1) if is_known else np.array([-1])
    if is_known and other != variable.dims[0] and (values >= 0).all() and not (values % 1).any():
        if is_count and values.sum() == dataset.sizes[other]:
            return variable.dims[0], other, np.repeat(np.arange(len(values)), values.astype(int))
        if not is_count and (values < dataset.sizes[other]).all():
            return other, variable.dims[0], values.astype(int)
    raise ValueError(
        f"{source} is a ragged array, but its {name!r} does not match the dimension {other!r}, so "
        "the stations of its observations are not known; export it again"
    )


def unragged(dataset: xr.Dataset, source: str) -> xr.Dataset:
    """With all that belongs to a station or a profile repeated for each of its observations."""
    for attribute in ("instance_dimension", "sample_dimension"):
        for name in [n for n, v in dataset.variables.items() if attribute in v.attrs]:
            stations, rows, owners = _owners(dataset, name, source)
            dataset = dataset.drop_vars([name]).isel({stations: xr.Variable(rows, owners)})
    return dataset
