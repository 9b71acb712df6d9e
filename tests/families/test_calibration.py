"""Intervals and probabilities of the automatic model, on data from each family."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.spatial.distance import cdist
from simulated import KINDS, efforts_of, observe, rows_of
from support import waves

import spatialkrig as sk

LIMITS = {"poisson": 1, "binomial": 4, "presence": 0, "amount": 0, "censored": 1.2, "error": 0.3}


def matern(x, rng):
    scaled = cdist(x, x) * 3**0.5 / 0.2
    root = np.linalg.cholesky((1 + scaled) * np.exp(-scaled) + 1e-9 * np.eye(len(x)))
    return root @ rng.normal(size=len(x))


@pytest.mark.parametrize("kind", KINDS)
def test_intervals_cover_and_probabilities_hold(kind):
    covered, chances, ranks, train, new = [], [], [], slice(400), slice(400, None)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.uniform(size=(700, 2))
        field = matern(x, rng)
        y, options = observe(kind, field, rng)
        fit = sk.fit(x[train], y[train], **rows_of(options, train))
        # The field is the mean of an observation, with an effort of 1 and no limit.
        latent = field[new, None] + 0.35 * stats.norm.ppf((np.arange(400) + 0.5) / 400)
        means = {
            "binomial": stats.logistic.cdf(latent),
            "presence": stats.logistic.cdf(2 * field[new, None]),
            "amount": 4 * np.maximum(latent, 0) ** 1.6,
            "error": latent,
        }
        truth, result = (
            means.get(kind, np.exp(latent)).mean(axis=1),
            fit.predict(x[new], level=0.95),
        )
        covered.append(((result.lower <= truth + 1e-4) & (truth <= result.upper)).mean())
        asked = {
            "threshold": LIMITS[kind],
            "of": "observation",
            **efforts_of(rows_of(options, new)),
        }
        seen = field[new] + rng.normal(0, 0.35, 300) if kind == "error" else y[new]
        stated = fit.predict(x[new], **asked).p_exceed
        chances.append(pd.DataFrame({"stated": stated, "seen": seen > LIMITS[kind]}))
        ranks.append(sk.plot.calibration(fit, ax=Figure().subplots()).lines[-1].get_data())
    assert 0.92 < np.mean(covered) < 0.985
    classes = pd.concat(chances).pipe(
        lambda t: t.groupby(pd.qcut(t.stated, 5, duplicates="drop")).mean()
    )
    assert (classes.stated - classes.seen).abs().max() < 0.05
    stated, achieved = np.mean(ranks, axis=0)
    assert np.abs(stated - achieved).max() < 0.03


GEOMETRIES = {
    "line": (None, [1]),
    "box": (None, [1, 1, 1]),
    "ring": (sk.Ring([(0, 1), (0, 1)]), [1, 1]),
    "sphere": (sk.Sphere(), [360, 80]),
    "shell": (sk.Shell(), [360, 80, 500]),
    "wendland sphere": (sk.Lattice(sk.Sphere(start_level=2), levels=2), [360, 80]),
    "wendland box": (sk.Lattice(sk.Box(nc=4, buffer=1), levels=1), [1, 1, 1]),
}


@pytest.mark.parametrize(("name", "kind"), list(zip(GEOMETRIES, [*KINDS, "amount"], strict=True)))
def test_every_geometry_finds_a_field_and_a_covariate(name, kind):
    (lattice, sides), rng = GEOMETRIES[name], np.random.default_rng(0)
    unit, cover = rng.uniform(size=(900, len(sides))), rng.normal(size=900)
    field = np.sin(2 * np.pi * unit[:, 0]) * (1 if len(sides) == 1 else np.cos(2 * unit[:, -1]))
    y, options = observe(kind, field + 0.5 * cover, rng)
    fit = sk.fit(unit * sides, y, covariates=cover, lattice=lattice, **options)
    parts = fit.components(unit * sides, covariates=cover)
    assert np.corrcoef(parts.polynomial + parts.levels.sum("level"), field)[0, 1] > 0.9
    factor = {"presence": 2, "amount": 4 ** (1 / (fit.power or 1))}.get(kind, 1)
    assert fit.params.iloc[-1] / factor == pytest.approx(0.5, abs=0.12)


def test_known_errors_that_explain_all_leave_no_further_noise():
    rng = np.random.default_rng(0)
    x, error = rng.uniform(size=(500, 2)), rng.choice([0.02, 1.0], 500)
    y = waves(x) + error * rng.normal(size=500)
    fit, blind = sk.fit(x, y, error=error), sk.fit(x, y)
    own, other = ((f.fittedvalues - waves(x)).std() for f in (fit, blind))
    assert fit.tau < 0.01 and own < 0.2 * other
