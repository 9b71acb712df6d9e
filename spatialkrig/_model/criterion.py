"""Akaike's criterion of a model, on the data's own scale."""

from functools import partial
from operator import add

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._data.observed.data import Measurements
from spatialkrig._families.family import Family
from spatialkrig._model.model import Model


def log_slopes(family: Family, chunk: Measurements) -> float:
    """The transform's part of the log-likelihood of some rows."""
    if not family.is_exact:
        return 0.0
    rows = family.exact_rows(chunk.y, chunk.qualifiers.sides) & (chunk.weights > 0)[:, None]
    return float(family.log_slope(chunk.y)[rows].sum())


def _all_log_slopes(model: Model) -> float:
    """What turns the log-likelihood of transformed data into that of the data."""
    source = model.data.source
    if model.log_slopes is not None:
        return model.log_slopes
    # Only a fit to chunks from a version 1 file has a mere sample here.
    return log_slopes(model.family, source.sample) * int(source.count) / int(source.sample.count)


def summed_log_slopes(model: Model) -> float:
    """`Model.log_slopes`, by one pass over observations in chunks, to be kept."""
    if model.family.is_linear:
        return 0.0
    return float(model.data.source.reduce(partial(log_slopes, model.family), add))


def criterion(model: Model) -> float:
    """Akaike's, on the data's scale."""
    design, family = model.design, model.family
    value = model.conditional.evaluation.log_likelihood() + _all_log_slopes(model)
    count = design.terms * design.trends + family.has_noise + model.estimate.parameters
    return akaike(family, model.data.source.sample.y, value, count)


def akaike(family: Family, y: Floats, value: float, count: int) -> float:
    """From the log-likelihood of `y`, and the `count` of parameters besides the family's own."""
    if not family.has_fixed_power:
        # Other models have a density at zero. So here the probability of a zero is spread over
        # what lies below the least other value, and the criterion compares in any unit.
        value -= (y == 0).sum() * np.log(y[y > 0].min() if y.any() else 1)
        count += 1
    return float(2 * (count - value))
