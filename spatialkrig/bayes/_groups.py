"""Draws as the labelled groups of an ArviZ result."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.types import Floats
from spatialkrig._model.model import Model
from spatialkrig._results.residuals import row_layout


def _by_chain(arrays: Mapping[str, tuple[tuple[str, ...], Floats]], chains: int) -> xr.Dataset:
    """Each array has the draws of all chains along its first axis, and then the named ones."""
    group = xr.Dataset(
        {
            name: (
                ("chain", "draw", *dims),
                values.reshape(chains, len(values) // chains, *values.shape[1:]),
            )
            for name, (dims, values) in arrays.items()
        }
    )
    return group.assign_coords({dim: np.arange(size) for dim, size in group.sizes.items()})


def parameter_group(variables: Mapping[str, Floats], chains: int) -> xr.Dataset:
    """Of scalars, and of vectors with an entry for each level."""
    return _by_chain({k: (("level",) * (v.ndim - 1), v) for k, v in variables.items()}, chains)


def trend_group(model: Model, coefficients: Floats, chains: int) -> xr.Dataset:
    """Of (draws, terms, trends) coefficients."""
    response = model.data.response
    dims = () if model.design.shared else response.dims
    values = coefficients if dims else coefficients[:, :, 0]
    labels = {"term": list(model.design.trend.names)} | dict.fromkeys(dims, response.replicates)
    return _by_chain({"trend": (("term", *dims), values)}, chains).assign_coords(labels)


def data_group(model: Model, values: Floats, chains: int) -> xr.Dataset:
    """Of (draws, n, replicates) values, under the name of the response."""
    response, rows = model.data.response, row_layout(model).coords
    labels = dict.fromkeys(response.dims, response.replicates)
    # ArviZ looks observations up by their labels.
    if "point" in rows and pd.Index(rows["point"].values).is_unique:
        labels["point"] = rows["point"].values
    shaped = values if response.dims else values[:, :, 0]
    group = _by_chain({_name(model): (("point", *response.dims), shaped)}, chains)
    return group.assign_coords(labels)


def _name(model: Model) -> str:
    response = model.data.response
    return "y" if response.name in ("chain", "draw", "point", *response.dims) else response.name


def observed_group(model: Model) -> xr.Dataset:
    """The data, on their own scale."""
    return data_group(model, model.data.source.sample.y[None], 1).isel(chain=0, draw=0, drop=True)
