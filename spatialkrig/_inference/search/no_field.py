"""The likelihood of stand-ins without any field, against which a signal is judged."""

from dataclasses import replace

import numpy as np

from spatialkrig._inference.design import build_design
from spatialkrig._inference.latent.evidence import standing_in
from spatialkrig._inference.latent.sweep import Sweep
from spatialkrig._inference.likelihood import trend_only_log_likelihood
from spatialkrig._inference.search.line_search import maximise

_TOLERANCE = 0.05


def without_field_log_likelihood(sweep: Sweep) -> float:
    """The log-likelihood of the trend alone, at the likeliest noise.

    The stand-ins stay, which is right where the field hardly matters.
    """
    assert sweep.given.latent is not None
    state, ones = sweep.state, np.ones(())

    def value(logarithm: float) -> float:
        total, tried = sweep.settled.constant, replace(state, noise=float(np.exp(logarithm)))
        for given, part in zip(sweep.given.parts, sweep.parts, strict=True):
            old = given.source.sample, given.design
            rows = standing_in(*old, part.evidence, tried, part.standins, ones)[0]
            design = build_design(rows, given.design.trend, given.design.shared)
            total += trend_only_log_likelihood(replace(design, noise=tried.noise), given.integrated)
        return total

    middle = float(np.log((sweep.given.latent.variance or 1) * sweep.given.design.mean_weight))
    if not state.family.has_noise:
        return value(middle)
    known = {place: value(place) for place in (middle - 1, middle)}
    return value(maximise(value, known, (middle - 15, middle + 5), _TOLERANCE)[0])
