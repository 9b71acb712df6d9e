"""The steps of a series as independent sets of rows under one covariance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spatialkrig._base.progress import Tick
from spatialkrig._base.types import Floats
from spatialkrig._inference.latent.start import first_latent
from spatialkrig._inference.observations import Observations
from spatialkrig._inference.pooled import PooledProblem, pooled_problem
from spatialkrig._model.options import Options
from spatialkrig._model.working import Working


def spread_order(count: int) -> list[int]:
    """All steps, in an order whose every beginning is spread evenly over them."""
    return sorted(range(count), key=lambda step: f"{step:032b}"[::-1])


def bare_rows(x: Floats) -> Observations:
    """Rows that only tell where observations are."""
    return Observations(x, np.empty((len(x), 0)), np.zeros((len(x), 1)), np.ones(len(x)))


def pooled(
    typical: Observations, sets: Sequence[Working], options: Options, tick: Tick
) -> PooledProblem:
    """The problem of all `sets`, whose locations are like the `typical` ones."""
    latent, pairs = None, [(one.source, one.design) for one in sets]
    if any(one.evidence for one in sets):
        # A step without a censored value still takes its part.
        evidence = [one.evidence or one.exact_evidence(options) for one in sets]
        pairs = [(source, replace(design, exact=False)) for source, design in pairs]
        latent = first_latent(options.distribution, evidence)
    return pooled_problem(
        typical, pairs, options.searched, tick, latent, [one.added for one in sets]
    )
