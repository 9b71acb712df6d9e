"""Values that do not suit the family or the transform that they were fitted with."""

from collections.abc import Iterator

import numpy as np

from spatialkrig._base.checks import counted
from spatialkrig._data.observed.data import Data
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.latent.evidence import Evidence
from spatialkrig._model.options import Options

# Zeros, or small counts, are many from this share of the rows, if there are at least so many.
_MANY, _SEVERAL = 0.15, 5
# Values this many times below all others stand for zero.
_LOG_GAP = 10.0
# The share by which the noise of a weight of 1 may raise a prediction above the data's own mean.
_WEIGHT_BIAS = 0.25


def _another_family(data: Data) -> Iterator[str]:
    y = data.source.sample.y
    small = (y <= 1) if (is_whole := bool((y == np.round(y)).all())) else (y == 0)
    if y.min() < 0 or small.mean() < _MANY or small.sum() < _SEVERAL:
        return
    if not is_whole:
        kind, advice = "zero", "family='amount', as for rain or catches"
    elif y.max() == 1:
        kind, advice = "0 or 1", "family='binomial'"
    else:
        kind = "counts of 0 or 1"
        advice = "family='poisson', or 'binomial' with trials=; for a rounded amount, 'amount'"
    yield (
        f"{small.mean():.0%} of the values are {kind}, which a normal model cannot describe, so "
        f"its probabilities and intervals are wrong; try {advice}"
    )


def _separation(data: Data, options: Options, evidence: Evidence) -> Iterator[str]:
    bounds, rows = evidence.bounds(options.distribution), np.flatnonzero(evidence.separated)
    if not len(rows):
        return
    if (bounds == bounds[0]).all():
        kind = "zero" if bounds[0] < 0 else "the greatest possible"
        kind = "censored" if np.any(evidence.qualifiers.sides) else kind
        cause = f"all values are {kind}, so they only bound the map from one side"
    else:
        cause = (
            f"the trend alone separates {counted(len(rows), 'row')} ({data.named(rows)}) "
            "perfectly, as when a class of a covariate has only zeros, so the data do not bound "
            "its coefficients"
        )
    yield f"{cause}. A weak prior keeps the map finite; do not rely on how extreme it is"


def _sides_mistaken(data: Data) -> Iterator[str]:
    rows = data.source.sample
    if (sides := rows.qualifiers.censored) is None or not (sides > 0).any() or sides.all():
        return
    if sides.min() == 0 and np.median(rows.y[sides > 0]) < np.median(rows.y[sides == 0]):
        yield (
            "censored is +1, which means at least y, for values that are lower than most others. "
            "If they lie below a detection limit, give True or -1"
        )


def _under_a_transform(data: Data, options: Options, conditional: Conditional) -> Iterator[str]:
    rows, family = data.source.sample, options.distribution
    least = rows.y == rows.y.min()
    if (
        options.transform == "log"
        and rows.qualifiers.censored is None
        and 1 < least.sum() < least.size
        and rows.y[~least].min() > _LOG_GAP * rows.y.min()
    ):
        yield (
            f"{least.mean():.0%} of the values are {rows.y.min():g}, far below all others. If that "
            "constant stands for zero, its logarithm decides the map; give the zeros, with "
            "family='amount', or if it is a detection limit, say so with censored="
        )
    factors = conditional.basis.noise(data.frame.to_model(rows.x))[:, None]
    latent, noise = family.forward(rows.y), conditional.solution.noise * factors
    own, unit = (
        family.expected(latent, noise / w).sum() for w in (rows.weights[:, None], np.ones(1))
    )
    if (rows.weights != 1).any() and not 1 / (1 + _WEIGHT_BIAS) < unit / own < 1 + _WEIGHT_BIAS:
        yield (
            f"under a transform the map is the mean of observations of weight 1, and these weights "
            f"are about {np.median(rows.weights):.3g}, so it is {unit / own:.3g} times that of the "
            "data; divide the weights by a typical one, unless 1 is what you mean"
        )


def kind_cautions(data: Data, options: Options, evidence: Evidence | None) -> Iterator[str]:
    """Those of the `family_cautions` that need no fit."""
    if evidence is not None:
        yield from _separation(data, options, evidence)
        yield from _sides_mistaken(data)
    if options.distribution.is_exact and not np.any(data.source.sample.qualifiers.sides):
        yield from _another_family(data)


def family_cautions(
    data: Data, options: Options, conditional: Conditional, evidence: Evidence | None
) -> Iterator[str]:
    """What the caller is warned of."""
    yield from kind_cautions(data, options, evidence)
    if options.transform is not None:
        yield from _under_a_transform(data, options, conditional)
