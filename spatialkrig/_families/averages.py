"""The mean of the field over several places, where it is not normal on the data's scale."""

from functools import cache

import numpy as np
from numpy.polynomial import hermite_e
from scipy.special import factorial

from spatialkrig._base.types import Floats
from spatialkrig._families.family import Family
from spatialkrig._families.predictive import Predictive

_NODES = 20


@cache
def _hermite() -> tuple[Floats, Floats]:
    """Gauss's nodes, and what takes values there to the coefficients of the orthonormal
    polynomials, from the first degree on.
    """
    nodes, weights = hermite_e.hermegauss(_NODES)
    values = hermite_e.hermevander(nodes, _NODES - 1) / np.sqrt(factorial(np.arange(_NODES)))
    return nodes, (values * weights[:, None] / weights.sum())[:, 1:]


def spread_of_mean(points: Predictive, covariances: Floats, weights: Floats) -> Floats:
    """The standard deviation of the field's weighted mean over each group of `points`.

    They and the `weights` are over (groups, members), and `covariances` are their latent values'.
    Two functions of normal values with the correlation ρ have the covariance Σ aₙ bₙ ρⁿ, in their
    Hermite coefficients (Mehler's formula).
    """
    (nodes, projection), spreads = _hermite(), np.sqrt(points.variance)
    latent = points.mean[..., None] + spreads[..., None] * nodes
    terms = points.family.expected(latent, points.noise[..., None]) @ projection
    terms *= weights[..., None]
    sizes = np.maximum(spreads[:, :, None] * spreads[:, None], 1e-300)
    correlations, power = np.clip(covariances / sizes, -1, 1), np.ones(covariances.shape)
    total = np.zeros(len(terms))
    for term in terms.transpose(2, 0, 1):
        power *= correlations
        total += np.einsum("gi,gij,gj->g", term, power, term)
    return np.sqrt(np.maximum(total, 0))


def with_field_moments(rough: Predictive, expected: Floats, spread: Floats) -> Predictive:
    """The distribution of the family of `rough` whose field has these two moments.

    For the logarithm that is the lognormal, which a block's mean is known to follow closely. The
    variance is looked for from that of `rough`, which stays where there is none, as in a dry block.
    """
    from scipy.optimize.elementwise import find_root

    family: Family = rough.family
    mean, variance, noise = np.broadcast_arrays(rough.mean, rough.variance, rough.noise)

    def excess(root: Floats, expected: Floats, spread: Floats, noise: Floats) -> Floats:
        latent = family.latent_of_field(expected, root**2 + noise)
        return np.asarray(np.log(family.field_spread(latent, root**2, noise) / spread))

    with np.errstate(all="ignore"):
        found = find_root(
            lambda logarithm, *others: excess(np.exp(logarithm), *others),
            (np.log(variance) / 2 - 8, np.log(variance) / 2 + 0.7),
            args=(expected, spread, noise),
            tolerances={"fatol": 1e-7},
        )
        variance = np.where(found.success, np.exp(2 * found.x), variance)
        latent = family.latent_of_field(expected, variance + noise)
    return Predictive(family, np.where(np.isfinite(latent), latent, mean), variance, rough.noise)
