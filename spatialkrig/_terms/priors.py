"""The automatic model's penalties on level variances that no natural field or effect would have.

A few hundred observations say little about each variance alone, and maximum likelihood then sets
some to zero and others too high. With a dozen, it often finds no field or no noise at all, and the
error bars collapse. So the penalty is a normal prior on the logarithms: on their differences, since
spectra change smoothly with scale, and on the ratio of field to noise. It is worth a few units of
log-likelihood, which larger data simply outweigh.
"""

import numpy as np

from spatialkrig._base.types import Floats

# From level to level the logarithm falls by so much, give or take so much,
_FALL, _FALL_SPREAD = 1.0, 2.5
# and that fall changes by about this much.
_BEND_SPREAD = 1.2
# The logarithm of the field's variance over the noise's, and its spread,
_SIGNAL, _SIGNAL_SPREAD = 2.0, 2.1
# but data that push it past this are as good as exact, and the noise is then free to vanish.
_EXACT = 8.0
# The prior on the logarithm of an added term's variance is flat above the noise's. Below, it has
# this spread, which keeps a variance that rests on few values from zero.
_SPREAD_BELOW_NOISE = 2.5


def steepness(variances: Floats, fall: float = _FALL) -> tuple[Floats, Floats]:
    """The residuals and derivatives of `roughness` that only compare levels with each other."""
    falls, bends = (np.diff(np.eye(len(variances)), order, axis=0) for order in (1, 2))
    matrix = np.vstack([falls / _FALL_SPREAD, bends / _BEND_SPREAD])
    residuals = matrix @ np.log(variances)
    residuals[: len(falls)] += fall / _FALL_SPREAD
    return residuals, matrix


def roughness(signals: Floats) -> tuple[Floats, Floats]:
    """Residuals whose half sum of squares is the penalty, and their derivatives by each log ρ.

    `signals` are the levels' variances over the noise's, at a typical observation.
    """
    residuals, matrix = steepness(signals)
    # The trend takes up most of the coarsest level, whose variance would so come for free.
    counted = signals * (np.arange(len(signals)) >= min(1, len(signals) - 1))
    signal = float(np.log(counted.sum()))
    slopes = counted / counted.sum() * (signal < _EXACT)
    return (
        np.append(residuals, (min(signal, _EXACT) - _SIGNAL) / _SIGNAL_SPREAD),
        np.vstack([matrix, slopes / _SIGNAL_SPREAD]),
    )


def term_prior(signals: Floats, fall: float) -> tuple[Floats, Floats]:
    """What `roughness` is for an added term, whose log variance should `fall` so much by level."""
    residuals, matrix = steepness(signals, fall)
    slope = (signals.sum() < 1) / _SPREAD_BELOW_NOISE
    return (
        np.append(residuals, slope * np.log(signals.sum())),
        np.vstack([matrix, slope * signals / signals.sum()]),
    )
