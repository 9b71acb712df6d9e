"""A small fit, its posterior by numerical integration, and dense algebra to check against."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import special, stats
from support import wavy

import spatialkrig as sk

# First, so that ArviZ is imported without its notice.
import spatialkrig.bayes


@dataclass
class Dense:
    """y ~ N(T β, Σ v_l K_l + τ² / w) for each column of y, with a flat prior on β."""

    lattice: sk.Lattice
    x: np.ndarray
    y: np.ndarray
    trend: np.ndarray
    weights: np.ndarray | float = 1.0
    operator: np.ndarray | None = None
    shared: bool = False

    def __post_init__(self):
        self.y = self.y.reshape(len(self.y), -1)
        self.levels = self.level_covariances(self.x, self.x)
        if self.operator is not None:
            self.levels = self.operator @ self.levels @ self.operator.T
        count = self.y.shape[1]
        self.columns = np.kron(np.ones((count, 1)) if self.shared else np.eye(count), self.trend)

    def level_covariances(self, first, second):
        units = np.eye(self.lattice.levels)
        lattices = [replace(self.lattice, alpha=unit, nu=None) for unit in units]
        return np.array([lattice.covariance(first, second) for lattice in lattices])

    def covariance(self, level_sigma, tau):
        one = np.tensordot(np.square(level_sigma), self.levels, 1)
        one += np.eye(len(one)) * tau**2 / self.weights
        return np.kron(np.eye(self.y.shape[1]), one)

    def log_likelihood(self, level_sigma, tau, keep=slice(None)):
        covariance = self.covariance(level_sigma, tau)[keep][:, keep]
        y, columns = self.y.T.ravel()[keep], self.columns[keep]
        solved = np.linalg.solve(covariance, columns)
        information = columns.T @ solved
        residuals = y - columns @ np.linalg.solve(information, solved.T @ y)
        determinants = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
        squares = residuals @ np.linalg.solve(covariance, residuals)
        return -((len(y) - len(information)) * np.log(2 * np.pi) + determinants + squares) / 2

    def left_out(self, level_sigma, tau):
        """The density of each value given the others, as a ratio of two likelihoods."""
        rows = np.arange(self.y.size)
        others = [self.log_likelihood(level_sigma, tau, rows != row) for row in rows]
        return self.log_likelihood(level_sigma, tau) - np.reshape(others, self.y.T.shape).T

    def predict(self, level_sigma, tau, levels, trend):
        """Universal kriging of one replicate, where the field has a variance of 1 on each level."""
        cross = np.tensordot(np.square(level_sigma), levels, 1)
        corner = np.zeros((self.trend.shape[1],) * 2)
        system = np.block([[self.covariance(level_sigma, tau), self.trend], [self.trend.T, corner]])
        right = np.hstack([cross, trend]).T
        solved = np.linalg.solve(system, right)
        variance = np.sum(np.square(level_sigma)) - (solved * right).sum(axis=0)
        return solved[: len(self.y)].T @ self.y[:, 0], variance


@pytest.fixture(scope="session")
def dense():
    return Dense


@dataclass
class Integrated:
    """A fit with two free parameters, and their posterior on a grid."""

    fit: sk.Fit
    dense: Dense
    priors: dict
    tau: np.ndarray
    sigma: np.ndarray
    weights: np.ndarray

    def each(self, function):
        """function(level_sigma, tau) at each node of the grid."""
        shares = np.sqrt(self.fit.lattice.alpha)
        return np.array(
            [function(s * shares, t) for s, t in zip(self.sigma, self.tau, strict=True)]
        )

    def check(self, posterior):
        """Means and spreads, to four Monte Carlo standard errors."""

        def slope(level_sigma, tau):
            levels = np.zeros((2, 1, len(self.dense.y)))
            mean, variance = self.dense.predict(level_sigma, tau, levels, np.array([[0, 1.0, 0]]))
            return mean[0], variance[0] - np.sum(level_sigma**2)

        table = posterior.summary()
        exact = {"tau": (self.tau, 0), "sigma": (self.sigma, 0), "trend[x]": self.each(slope).T}
        for name, (means, variances) in exact.items():
            mean = self.weights @ means
            spread = np.sqrt(self.weights @ ((means - mean) ** 2 + variances))
            error = spread / np.sqrt(table.loc[name, "ess"])
            assert error < 0.07 * spread
            assert abs(table.loc[name, "mean"] - mean) < 4 * error
            assert abs(table.loc[name, "sd"] - spread) < 4 * error


@pytest.fixture(scope="session")
def small():
    import pymc as pm

    x, y = wavy(30, noise=0.4)
    geometry = sk.Rectangle([(0, 1), (0, 1)], nc=4, buffer=1)
    fit = sk.fit(x, y, lattice=sk.Lattice(geometry, levels=2, a_wght=6))
    tau, sigma = (
        a.ravel() for a in np.meshgrid(np.geomspace(0.05, 2, 45), np.geomspace(0.1, 8, 35))
    )
    priors = {"tau": pm.LogNormal.dist(-1, 0.7), "sigma": pm.HalfNormal.dist(2)}
    case = Integrated(
        fit, Dense(fit.lattice, x, y, np.c_[np.ones(30), x]), priors, tau, sigma, None
    )
    log_prior = stats.lognorm(0.7, scale=np.exp(-1)).logpdf(tau) + stats.halfnorm(0, 2).logpdf(
        sigma
    )
    log_cell = np.log(tau * sigma)
    case.weights = special.softmax(case.each(case.dense.log_likelihood) + log_prior + log_cell)
    return case


@pytest.fixture(scope="session")
def posterior(small):
    return spatialkrig.bayes.sample(small.fit, method="laplace", priors=small.priors, rng=0)
