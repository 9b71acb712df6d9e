"""Results with a value for each observation. They stay lazy where the observations are."""

from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.types import Floats
from spatialkrig._chunks.source import ChunkedSource
from spatialkrig._data.observed.data import Measurements
from spatialkrig._data.places.points import labelled_points, point_labels, row_sites
from spatialkrig._data.places.sites import Sites
from spatialkrig._families.family import Family
from spatialkrig._families.predictive import Predictive
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.leave_one_out import leave_one_out
from spatialkrig._inference.marginals import Marginals, whole_part
from spatialkrig._inference.observations import Observations
from spatialkrig._model.model import Model, as_modelled
from spatialkrig._model.predictions import predictive_at
from spatialkrig._model.request import with_distribution


def _field(model: Model, variance: bool) -> Conditional | Marginals:
    """What each chunk is given. Chunks that are elsewhere are never sent the factor."""
    conditional = model.conditional
    if isinstance(model.source, Observations):
        return conditional
    return Marginals(conditional.basis, model.design, whole_part(conditional, variance))


def _fitted(field: Conditional | Marginals, family: Family, chunk: Observations) -> Floats:
    targets = field.targets(chunk.x, chunk.covariates, chunk.operator)
    return predictive_at(field, family, targets, chunk.weights, not family.is_linear).expected()


def _observed(model: Model) -> Any:
    return model.data.source.per_row(attrgetter("y"), model.design.replicates)


def fitted_and_residuals(model: Model) -> tuple[Any, Any]:
    """Two (n, replicates) arrays on the data's scale."""
    fitted = partial(_fitted, _field(model, not model.family.is_linear), model.family)
    # A robust fit judges a row by the weight that it was given, not the one that it ended with.
    values = as_modelled(model.data, model.options).per_row(fitted, model.design.replicates)
    return values, _observed(model) - values


def _weights(chunk: Measurements) -> Floats:
    return chunk.weights[:, None]


def given_weights(model: Model) -> Any:
    """The caller's weight of each row."""
    return model.data.source.per_row(_weights, 1)[:, 0]


def row_layout(model: Model) -> Sites:
    """The observations over the dimension ``point``."""
    data = model.data
    if isinstance(data.source, ChunkedSource):
        return row_sites(data.source.count, data.source.graph().labels)
    labels, rows = point_labels(data.index, counted=data.labels is None), data.source.sample
    return (
        labelled_points(rows.x, data.frame, labels)
        if rows.operator is None
        else row_sites(rows.count, labels)
    )


def by_row(model: Model, values: Any, name: str) -> Any:
    """(n,) or (n, replicates) values under the caller's row labels."""
    index, replicates = model.data.index, model.data.response.replicates
    if values.ndim == 2 and replicates is None:
        values = values[:, 0]
    if index is None:
        coords = dict.fromkeys(model.data.response.dims[: values.ndim - 1], replicates)
        return xr.DataArray(values, coords, ("point", *coords), name).assign_coords(
            row_layout(model).coords
        )
    if values.ndim == 2:
        return pd.DataFrame(values, index, replicates, copy=True)
    return pd.Series(values, index, name=name, copy=True)


def label_held_out(model: Model, held_out: Predictive) -> xr.Dataset:
    """The predictions of all rows from fits without them, with the rows' values and errors."""
    observed, prediction = _observed(model), held_out.expected()
    arrays = {
        "prediction": prediction,
        "se_obs": held_out.spread("observation"),
        "resid": observed - prediction,
        "observed": observed,
        "z_score": held_out.z_score(observed),
    }
    return with_distribution(row_layout(model).label(arrays, model.data.response), model.family)


def _left_out(conditional: Conditional | Marginals, chunk: Observations) -> Floats:
    """The predictions, their variance, and the surface's factor on the noise."""
    result = leave_one_out(conditional, chunk)
    noise = conditional.basis.noise(chunk.x, chunk.operator)
    return np.column_stack([chunk.y - result[:, :-1], result[:, -1], noise])


def loo(model: Model) -> xr.Dataset:
    """Each observation predicted from all the others."""
    left_out = partial(_left_out, _field(model, True))
    values = model.source.per_row(left_out, model.design.replicates + 2)
    noise = model.conditional.surface.noise * values[:, -1:] / given_weights(model)[:, None]
    return label_held_out(model, Predictive(model.family, values[:, :-2], values[:, -2:-1], noise))
