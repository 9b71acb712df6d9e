"""Akaike's criterion of a model, on the data's own scale."""

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._data.observed.data import Measurements
from spatialkrig._families.family import Family


def log_slopes(family: Family, chunk: Measurements) -> float:
    """The transform's part of the log-likelihood of some rows."""
    if not family.is_exact:
        return 0.0
    rows = family.exact_rows(chunk.y, chunk.qualifiers.sides) & (chunk.weights > 0)[:, None]
    return float(family.log_slope(chunk.y)[rows].sum())


def akaike(family: Family, y: Floats, value: float, count: int) -> float:
    """The criterion for a log-likelihood `value`, and a `count` of parameters but the family's."""
    if not family.has_fixed_power:
        # Other models have a density at zero. So here the probability of a zero is spread over
        # what lies below the least other value, and the criterion compares in any unit.
        value -= (y == 0).sum() * np.log(y[y > 0].min() if y.any() else 1)
        count += 1
    return float(2 * (count - value))
