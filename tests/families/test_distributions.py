"""Each family's distribution, against sums and integrals over a fine grid of latent values."""

import itertools

import numpy as np
import pytest
from scipy import integrate, special, stats

from spatialkrig._families.amount import Amount
from spatialkrig._families.binomial import Binomial
from spatialkrig._families.lognormal import LogNormal
from spatialkrig._families.poisson import Poisson
from spatialkrig._families.predictive import Predictive

Z = np.linspace(-11, 11, 20_001)
WEIGHTS = stats.norm.pdf(Z) / stats.norm.pdf(Z).sum()
COUNTS = [
    (Poisson(), effort, mean, variance)
    for effort, mean, variance in [
        (1, -3, 0.01),
        (1, 0, 1),
        (2.5, 1, 0.3),
        (300, 1, 0.2),
        (900, 0, 1e-4),
        (1, -6, 4),
    ]
] + [
    (Binomial(), *case)
    for case in itertools.chain(
        [(1, -2, 9), (1, 0.4, 0.01), (12, 2, 0.7), (400, -3, 2), (400, 0, 1e-3), (5, -7, 25)]
    )
]


def one(family, mean, variance, noise=0.0, effort=1.0):
    return Predictive(family, *np.array([[mean], [variance], [noise], [effort]], dtype=float))


def given(family, effort, latent):
    if isinstance(family, Poisson):
        return stats.poisson(effort * np.exp(latent))
    return stats.binom(effort, special.expit(latent))


@pytest.mark.parametrize(("family", "effort", "mean", "variance"), COUNTS)
def test_a_count_has_the_mixture_of_its_distributions(family, effort, mean, variance):
    found = one(family, mean, variance / 4, 3 * variance / 4, effort)
    each = given(family, effort, mean + variance**0.5 * Z[::4, None])
    weights, top = 4 * WEIGHTS[::4], int(found.quantile(1 - 1e-7, "observation")[0])
    counts = np.unique(np.geomspace(1, top + 2, 250).astype(int)) - 1
    below = weights @ each.cdf(counts)
    expected = weights @ each.mean()[:, 0]
    spread = np.sqrt(weights @ (each.var() + (each.mean() - expected) ** 2)[:, 0])
    assert found.expected() == pytest.approx(expected, rel=1e-6)
    assert found.spread("observation") == pytest.approx(spread, rel=1e-6)
    assert found.exceedance(counts + 0.3, "observation") == pytest.approx(1 - below, abs=2e-6)
    for probability in (0.025, 0.5, 0.975):
        at = found.quantile(probability, "observation")[0]
        assert weights @ each.cdf(at - 1)[:, 0] < probability <= weights @ each.cdf(at)[:, 0]
    masses = weights @ each.pmf(counts[counts <= top])
    logs = found.log_density(counts[counts <= top] * 1.0)
    assert logs[masses > 1e-12] == pytest.approx(np.log(masses[masses > 1e-12]), abs=2e-4)
    again = Predictive(
        family,
        *family.out_of(found.effort).with_moments(found.expected(), found.spread("observation")),
        0.0,
        found.effort,
    )
    assert again.exceedance(counts, "observation") == pytest.approx(1 - below, abs=1e-5)
    steps = 1 - found.exceedance(np.arange(top + 1), "observation")
    for y in {0, round(expected), top}:
        crps = ((steps - (np.arange(top + 1) >= y)) ** 2).sum()
        assert found.crps(np.array([y * 1.0])) == pytest.approx(crps, rel=2e-3, abs=1e-6)


@pytest.mark.parametrize(
    ("family", "effort", "y"),
    [
        *((Poisson(), *case) for case in [(1, 0), (1e-4, 0), (50, 0), (1, 3), (300, 9000)]),
        *((Binomial(), *case) for case in [(1, 0), (1, 1), (30, 30), (30, 4), (1e5, 7e4)]),
    ],
)
@pytest.mark.parametrize(("mean", "variance"), [(0, 1), (-8, 16), (3, 0.01), (9, 2), (0, 100)])
def test_the_latent_value_given_a_count(family, effort, y, mean, variance):
    latent = np.sinh(np.linspace(-5.2, 5.2, 400_001))
    logs = given(family, effort, np.clip(latent, -90, 35)).logpmf(y)
    logs += stats.norm.logpdf(latent, mean, variance**0.5) + np.log(np.gradient(latent))
    weights = special.softmax(logs)
    found = family.out_of(effort).tilted(np.array([y * 1.0]), 0, np.array([mean]), variance)
    spread = np.sqrt(weights @ (latent - weights @ latent) ** 2)
    assert found.log_mass == pytest.approx(special.logsumexp(logs), abs=2e-3)
    assert found.mean == pytest.approx(weights @ latent, abs=2e-3 * spread)
    assert np.sqrt(found.variance) == pytest.approx(spread, rel=2e-3)


@pytest.mark.parametrize(("side", "limit"), [(-1, 0.3), (-1, 40), (1, 2), (1, 1e6)])
def test_the_latent_value_beyond_a_limit(side, limit):
    z = (np.log(limit) - 1) / 0.5
    exact = stats.truncnorm(*((z, np.inf) if side > 0 else (-np.inf, z)), 1, 0.5)
    found = LogNormal().tilted(np.array([limit]), side, np.ones(1), np.full(1, 0.25))
    assert found.log_mass == pytest.approx(stats.norm.logcdf(-side * z))
    assert (found.mean, found.variance) == pytest.approx((exact.mean(), exact.var()), rel=1e-6)


@pytest.mark.parametrize("power", [0.7, 1, 2.6, 7])
@pytest.mark.parametrize("z", [-12, -2, 0, 1.5, 5, 59, 61, 1e4])
def test_the_moments_of_an_amount(power, z):
    def mean_of(function):
        def weighted(t):
            return function((0.3 * t) ** power) * stats.norm.pdf(t - z)

        ends = max(z - 12, 0), max(z, 0) + 12
        return integrate.quad(weighted, *ends, epsabs=0, epsrel=1e-11, limit=200)[0]

    expected = mean_of(lambda y: y)
    spread = np.sqrt(mean_of(lambda y: (y - expected) ** 2) + stats.norm.cdf(-z) * expected**2)
    found, family = one(Amount(power), 0.3 * z, 0.09), Amount(power)
    assert found.expected() == pytest.approx(expected, rel=1e-8, abs=0)
    assert found.spread("observation") == pytest.approx(spread, rel=1e-7, abs=0)
    assert found.spread("field") == pytest.approx(spread, rel=1e-3 if z < -5 else 2e-4, abs=0)
    mean, variance = family.with_moments(np.array([expected]), np.array([spread]))
    assert (mean, variance) == pytest.approx((0.3 * z, 0.09), rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("family", [Amount(1.3), Amount(4), Poisson(), Binomial()])
@pytest.mark.parametrize(("mean", "variance", "noise"), [(-3, 0.4, 1), (0.2, 2, 0.05), (2, 0.1, 3)])
def test_the_field_is_the_mean_of_an_observation_given_it(family, mean, variance, noise):
    def observed(latent):
        if isinstance(family, Amount):
            return np.maximum(latent, 0) ** family.power
        return given(family, 7, latent).mean()

    def field(latent):
        return observed(latent[:, None] + noise**0.5 * Z) @ WEIGHTS

    found, weights = one(family, mean, variance, noise, 7), 50 * WEIGHTS[::50]
    values = field(mean + variance**0.5 * Z[::50])
    spread = np.sqrt(weights @ (values - weights @ values) ** 2)
    upper = field(stats.norm.ppf([0.9], mean, variance**0.5))
    assert found.expected() == pytest.approx(weights @ values, rel=1e-5)
    assert found.spread("field") == pytest.approx(spread, rel=1e-5)
    assert found.quantile(0.9, "field") == pytest.approx(upper, rel=1e-5)
    assert found.exceedance(upper, "field") == pytest.approx(0.1, rel=1e-4)


@pytest.mark.parametrize("family", [Amount(1.5), Poisson(), Binomial(), LogNormal()])
def test_z_scores_of_draws_are_standard_normal_even_where_values_tie(family):
    rng = np.random.default_rng(0)
    found = Predictive(family, rng.normal(-0.5, 1, 20_000), 0.3, 0.2, 3.0)
    y, sides = found.draw("observation", rng), 0
    if isinstance(family, LogNormal):
        y, sides = np.clip(y, 0.4, 3), 1.0 * (y > 3) - (y < 0.4)
    assert stats.kstest(found.z_score(y, sides, rng.uniform(size=20_000)), "norm").statistic < 0.012


@pytest.mark.parametrize("side", [-1, 1])
def test_the_crps_of_a_limit_counts_only_the_side_that_is_known(side):
    found = one(LogNormal(), 0.2, 0.5).crps(np.array([1.5]), np.array([side]))
    true = stats.lognorm(0.5**0.5, scale=np.exp(0.2))
    chance, ends = (true.cdf, (0, 1.5)) if side > 0 else (true.sf, (1.5, np.inf))
    assert found == pytest.approx(integrate.quad(lambda t: chance(t) ** 2, *ends)[0], rel=2e-3)
