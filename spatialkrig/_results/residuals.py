"""Results with a value for each observation. They stay lazy where the observations are."""

from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.types import Floats
from spatialkrig._chunks.source import ChunkedSource
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.data import Measurements
from spatialkrig._data.places.points import labelled_points, point_labels, row_sites
from spatialkrig._data.places.sites import Sites
from spatialkrig._families.family import Family
from spatialkrig._families.latents import Latents
from spatialkrig._families.predictive import Predictive
from spatialkrig._families.qualifiers import Qualifiers
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.latent.evidence import known_variances
from spatialkrig._inference.leave_one_out import left_out_of_chunk
from spatialkrig._inference.marginals import Marginals, whole_part
from spatialkrig._inference.observations import Observations
from spatialkrig._model.distribution import predictive_of_rows
from spatialkrig._model.fitted import Fitted
from spatialkrig._model.model import Model
from spatialkrig._model.request import with_distribution


def _field(model: Model, variance: bool) -> Conditional | Marginals:
    """What each chunk is given. Chunks that are elsewhere are never sent the factor."""
    conditional = model.conditional
    if isinstance(model.source, Observations):
        return conditional
    return Marginals(conditional.terms, model.design, whole_part(conditional, variance))


def _fitted(
    field: Conditional | Marginals, family: Family, frame: Frame, chunk: Measurements
) -> Floats:
    return predictive_of_rows(field, family, frame, chunk, not family.is_linear).expected()


def _observed(model: Fitted) -> Any:
    return model.data.source.per_row(attrgetter("y"), model.data.source.sample.y.shape[1])


def fitted_and_residuals(model: Model) -> tuple[Any, Any]:
    """Two (n, replicates) arrays on the data's scale."""
    fitted = partial(
        _fitted, _field(model, not model.family.is_linear), model.family, model.data.frame
    )
    # A robust fit judges a row by the weight that it was given, not the one that it ended with.
    values = model.data.source.per_row(fitted, model.design.replicates)
    return values, _observed(model) - values


def _weights(chunk: Measurements) -> Floats:
    return chunk.weights[:, None]


def given_weights(model: Model) -> Any:
    """The caller's weight of each row."""
    return model.data.source.per_row(_weights, 1)[:, 0]


def row_layout(model: Fitted) -> Sites:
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


def by_row(model: Fitted, values: Any, name: str) -> Any:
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


def judged(held_out: Predictive, y: Floats, sides: Any, rng: np.random.Generator) -> Floats:
    """The predictions of the values `y`, their spreads and their z scores, side by side."""
    z = held_out.z_score(y, sides, 1 - rng.uniform(size=y.shape))
    return np.hstack([held_out.expected(), held_out.spread("observation") + 0 * y, z])


def label_held_out(model: Fitted, columns: Any) -> xr.Dataset:
    """All rows as `judged` by fits without them, with their values and errors."""
    observed, count = _observed(model), columns.shape[1] // 3
    prediction, spread, z = (columns[:, k * count : (k + 1) * count] for k in range(3))
    arrays = {"prediction": prediction, "se_obs": spread, "resid": observed - prediction}
    arrays |= {"observed": observed, "z_score": z}
    given = model.data.source.sample.qualifiers.given
    known = {
        name: ("point", v, {"long_name": name})
        for name, v in given.items()
        if name not in ("error", "time")
    }
    result = row_layout(model).label(arrays, model.data.response).assign_coords(known)
    return with_distribution(result, model.family, *known)


def _left_out(conditional: Conditional | Marginals, chunk: Observations) -> Floats:
    """The latent predictions, their variance, and the noise's at a weight of 1."""
    left_out = left_out_of_chunk(conditional, chunk)
    noise = conditional.solution.noise * conditional.basis.noise(chunk.x, chunk.operator)
    return np.column_stack([chunk.y - left_out.residuals, left_out.variances, noise])


def _held_out(
    family: Family, qualifiers: Qualifiers, margin: float, block: Floats
) -> tuple[Predictive, Floats]:
    """The distribution of the values in a `_left_out_block`, and those values."""
    y, mean = np.hsplit(block[:, :-3], 2)
    variance, noise, weights = np.hsplit(block[:, -3:], 3)
    latents = Latents(mean, variance, 0.0, noise, 0.0, variance * (1 - 1 / margin), margin)
    known = known_variances(family, y, qualifiers)[:, None]
    return latents.predictive(family, qualifiers.effort, weights, known), y


def _judged_block(family: Family, qualifiers: Qualifiers, margin: float, block: Floats) -> Floats:
    held_out, y = _held_out(family, qualifiers, margin, block)
    return judged(held_out, y, qualifiers.sides, np.random.default_rng(0))


def _left_out_block(model: Model) -> Any:
    """The values, their `_left_out` and their weights, side by side."""
    left_out = model.source.per_row(
        partial(_left_out, _field(model, True)), model.design.replicates + 2
    )
    return np.concatenate([_observed(model), left_out, given_weights(model)[:, None]], axis=1)


def left_out_scores(model: Model) -> tuple[float, float, float]:
    """The RMSE, CRPS and coverage of `loo`, for rows in memory."""
    block, qualifiers = _left_out_block(model), model.data.source.sample.qualifiers
    if model.design.exact or not (known := np.isfinite(block).all(axis=1)).any():
        return np.nan, np.nan, np.nan
    margin = model.conditional.margin
    held_out, y = _held_out(model.family, qualifiers.take(known), margin, block[known])
    errors, crps, _, covered, _ = held_out.scores(y, qualifiers.take(known).sides + 0 * y)
    return float(np.sqrt((errors**2).mean())), float(crps.mean()), float(covered.mean())


def loo(model: Model) -> xr.Dataset:
    """Each observation predicted from all the others."""
    count, block = model.design.replicates, _left_out_block(model)
    qualifiers = model.data.source.sample.qualifiers
    judge = partial(_judged_block, model.family, qualifiers, model.conditional.margin)
    if isinstance(block, np.ndarray):
        return label_held_out(model, judge(block))
    shape = {"chunks": (block.chunks[0], (3 * count,)), "meta": np.empty((0, 0))}
    return label_held_out(model, block.rechunk({1: -1}).map_blocks(judge, **shape))
