"""Results with a value for each observation. They stay lazy where the observations are."""

from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.types import Floats
from spatialkrig._data.places.sites import Sites, labelled_points, row_sites
from spatialkrig._families.transforms import Transform
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.leave_one_out import leave_one_out
from spatialkrig._inference.marginals import Marginals, whole_part
from spatialkrig._inference.observations import Observations
from spatialkrig._model.model import Model
from spatialkrig._model.request import Request


def _field(model: Model, variance: bool) -> Conditional | Marginals:
    """What each chunk is given. Chunks that are elsewhere are never sent the factor."""
    conditional = model.conditional
    if isinstance(model.source, Observations):
        return conditional
    return Marginals(conditional.basis, model.design, whole_part(conditional, variance))


def _fitted(
    conditional: Conditional | Marginals, transform: Transform, chunk: Observations
) -> Floats:
    """The fitted values and then the residuals, on the data's scale."""
    request = Request(se=False)
    targets = conditional.targets(chunk.x, chunk.covariates, chunk.operator)
    moments = conditional.moments(targets, variance=request.needs_variance(transform))
    fitted = request.variables(moments.mean, moments.variance, 0.0, transform)["prediction"]
    return np.column_stack([fitted, transform.inverse(chunk.y) - fitted])


def fitted_and_residuals(model: Model) -> tuple[Any, Any]:
    """Two (n, replicates) arrays."""
    count = model.design.replicates
    field = _field(model, Request(se=False).needs_variance(model.transform))
    both = model.source.per_row(partial(_fitted, field, model.transform), 2 * count)
    return both[:, :count], both[:, count:]


def _weights(chunk: Observations) -> Floats:
    return chunk.weights[:, None]


def given_weights(model: Model) -> Any:
    """The caller's weight of each row."""
    return model.data.source.per_row(_weights, 1)[:, 0]


def row_layout(model: Model) -> Sites:
    """The observations over the dimension ``point``."""
    data = model.data
    if isinstance(data.source, Observations) and data.source.operator is None:
        return labelled_points(data.source.x, data.coordinates, data.index)
    sites = row_sites(data.source.count, data.index)
    return replace(sites, coords={**sites.coords, **data.labels})


def by_row(model: Model, values: Any, name: str) -> Any:
    """(n,) or (n, replicates) values under the caller's row labels."""
    index, replicates = model.data.index, model.data.response.replicates
    if values.ndim == 2 and replicates is None:
        values = values[:, 0]
    if index is None:
        coords = dict.fromkeys(model.data.response.dims[: values.ndim - 1], replicates)
        return xr.DataArray(values, coords, ("point", *coords), name).assign_coords(
            model.data.labels
        )
    if values.ndim == 2:
        return pd.DataFrame(values, index, replicates, copy=True)
    return pd.Series(values, index, name=name, copy=True)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Predictions of observations that they were not fitted to, on the model's scale.

    `y` and `mean` are (n, replicates); the field's `variance` and each row's `noise` are (n,).
    """

    y: Any
    mean: Any
    variance: Any
    noise: Any


def label_held_out(model: Model, held_out: HeldOut) -> xr.Dataset:
    """`prediction`, `se_obs`, `resid` and `observed` on the data's scale, and `z_score`."""
    transform, mean = model.transform, held_out.mean
    prediction = transform.moments(mean, held_out.variance[:, None] + 0 * mean)[0]
    spread = transform.moments(mean, (held_out.variance + held_out.noise)[:, None] + 0 * mean)[1]
    residuals = transform.inverse(held_out.y) - prediction
    arrays = {"prediction": prediction, "se_obs": spread, "resid": residuals}
    arrays["observed"] = model.data.source.per_row(attrgetter("y"), model.design.replicates)
    arrays["z_score"] = (held_out.y - mean) / np.sqrt(held_out.variance + held_out.noise)[:, None]
    return row_layout(model).label(arrays, model.data.response)


def _left_out(conditional: Conditional | Marginals, chunk: Observations) -> Floats:
    result = leave_one_out(conditional, chunk)
    return np.column_stack([chunk.y - result[:, :-1], result[:, -1], chunk.y, chunk.weights])


def loo(model: Model) -> xr.Dataset:
    """Each observation predicted from all the others."""
    count = model.design.replicates
    values = model.source.per_row(partial(_left_out, _field(model, True)), 2 * count + 2)
    # A robust fit judges a row by the weight that it was given, not the one that it ended with.
    weights = values[:, -1] if model.factors is None else model.data.source.sample.weights
    noise = model.conditional.surface.noise / weights
    y, mean = values[:, count + 1 : -1], values[:, :count]
    return label_held_out(model, HeldOut(y, mean, values[:, count], noise))
