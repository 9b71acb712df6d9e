"""Maximum-entropy weights, shared by the robust lattice fit and the robust spline."""

import numpy as np

from spatialkrig._base.types import Flags, Floats


def entropy_weights(squares: Floats, rate: float) -> Floats:
    """Weights proportional to exp(−rate · squares), the largest being 1.

    Among all weights with a given weighted mean of `squares`, these have the greatest entropy.
    """
    return np.asarray(np.exp(-rate * (squares - squares.min())))


def is_outlier(weights: Floats) -> Flags:
    """Where a weight is under a tenth of the largest."""
    return np.asarray(weights < weights.max() / 10)
