"""The automatic model's penalty on level variances that zigzag from one scale to the next.

A few hundred observations say little about each variance alone, and maximum likelihood then sets
some to zero and others too high. The spectra of natural fields change smoothly with scale, so the
penalty is a normal prior on differences of the variances' logarithms. It is worth a few units of
log-likelihood, which larger data simply outweigh.
"""

import numpy as np

from spatialkrig._base.types import Floats

# From level to level the logarithm falls as for nu = 1, give or take so much,
_FALL, _FALL_SPREAD = float(np.log(4)), 3.0
# and that fall changes by about this much.
_BEND_SPREAD = 1.5


def roughness(ratios: Floats) -> tuple[Floats, Floats]:
    """Residuals whose half sum of squares is the penalty, and their derivatives by each log ρ."""
    falls, bends = (np.diff(np.eye(len(ratios)), order, axis=0) for order in (1, 2))
    matrix = np.vstack([falls / _FALL_SPREAD, bends / _BEND_SPREAD])
    residuals = matrix @ np.log(ratios)
    residuals[: len(falls)] += _FALL / _FALL_SPREAD
    return residuals, matrix


def penalty(ratios: Floats) -> float:
    """What is taken from the log-likelihood."""
    return float((roughness(ratios)[0] ** 2).sum() / 2)
