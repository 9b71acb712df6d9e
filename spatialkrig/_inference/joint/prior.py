"""The automatic model's prior on each variable's variances, and one on their correlations."""

import numpy as np

from spatialkrig._base.types import Floats, Integers
from spatialkrig._terms.priors import roughness

# As the inverse hyperbolic tangent of a partial correlation: it is within the first of that of the
# next level, and their mean within the second of zero. So few data give about one correlation for
# all scales, and many give each its own.
_CHANGE_SPREAD, _MEAN_SPREAD = 0.3, 1.2
# The noise is in part finer variation, and so has this share of the finest level's, give or take.
_NOISE_SHARE, _NOISE_SPREAD = 0.7, 0.6


def prior_residuals(roots: Floats, typical: Floats, order: Integers) -> Floats:
    """Those whose half sum of squares is the penalty on these A_l.

    `typical` is the variance that each variable's levels and noise give an observation at B = 1.
    """
    variances = (roots**2).sum(axis=2).T * typical
    ordered, lower = roots[:, order], np.tril_indices(len(order), -1)
    beyond = np.cumsum(ordered[:, :, :0:-1] ** 2, axis=2)[:, :, ::-1]
    angles = np.arcsinh(ordered[:, *lower] / np.sqrt(beyond[:, *lower]))
    fields, noise = angles[:-1], angles[-1]
    return np.concatenate(
        [
            *(roughness(own[:-1] / own[-1])[0] for own in variances),
            np.diff(fields, axis=0).ravel() / _CHANGE_SPREAD,
            fields.mean(axis=0) / _MEAN_SPREAD,
            (noise - _NOISE_SHARE * fields[-1]) / _NOISE_SPREAD,
        ]
    )
