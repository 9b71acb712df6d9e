"""Whether each kind of number that a default fit prints is right, on seeded simulations.

It is the judge of every rule in the automatic model: run it before and after a change of one.
"""

import argparse
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from measure import heading, row
from simulation import CELLS, CENTRES, SLOPE, Setting, covariate_names, expected, field_of, survey
from threadpoolctl import threadpool_limits

import spatialkrig as sk

SETTINGS = (
    Setting("12 rows, no covariate", 200, rows=12, covariates=0),
    Setting("30 rows, 5 covariates", 200, rows=30, covariates=5),
    Setting("60 rows, 15 covariates", 100, rows=60, covariates=15),
    Setting("150 rows, 40 covariates", 60, rows=150, covariates=40),
    Setting("the usual survey", 60),
    Setting("1,500 rows", 12, rows=1500),
    Setting("rough: exponential", 60, covariance="exponential"),
    Setting("rough, with little noise", 60, covariance="exponential", noise=0.1),
    Setting("rough, 1,500 rows", 12, rows=1500, covariance="exponential"),
    Setting("spherical", 40, covariance="spherical"),
    Setting("smooth: Gaussian, with little noise", 40, covariance="Gaussian", noise=0.05),
    Setting("a short range, 0.15", 40, reach=0.15),
    Setting("a long range, 0.8", 40, reach=0.8),
    Setting("three times as long one way", 40, reach=0.6, stretch=3),
    Setting("clustered", 60, layout="clustered"),
    Setting("clustered and rough", 60, layout="clustered", covariance="exponential"),
    Setting("1,000 rows on 12 tracks", 12, rows=1000, layout="tracks"),
    Setting("much noise, 1.5", 60, noise=1.5),
    Setting("noise with heavy tails", 40, has_heavy_tails=True),
    Setting("500 rows, fivefold variation", 20, rows=500, uneven=True),
    Setting("5 groups", 100, rows=100, groups=5),
    Setting("40 groups", 40, groups=40),
    Setting("lognormal, 30 rows", 200, rows=30, covariates=0, noise=0.7, values="lognormal"),
    Setting("lognormal", 40, noise=0.7, values="lognormal"),
    Setting("sparse counts", 40, values="counts"),
)
OPTIONS = {"normal": {}, "lognormal": {"transform": "log"}, "counts": {"family": "poisson"}}
COVERAGES = ("observations", "field", "coefficients", "blocks", "area's mean", "area above")
RATIOS = ("nugget", "range", "total")
NEW_PLACES, BLOCKS_ACROSS, GRID_STEP, DRAWS = 300, 5, 16, 200


def _held(result, truth):
    return float(((result.lower.values <= truth) & (truth <= result.upper.values)).mean())


def _at_points(fit, new):
    scores = sk.scores(new.value, fit.predict(new))
    return {
        "CRPS": scores.crps,
        "observations": scores.coverage,
        "field": _held(fit.predict(new, level=0.95), new.truth.values),
    }


def _over_areas(fit, setting, truth, rng):
    """Each covariate is 0 over the whole map, and the limit is the true map's upper quartile."""
    zeros = dict.fromkeys(covariate_names(setting), 0.0)
    middles = (np.arange(BLOCKS_ACROSS) + 0.5) / BLOCKS_ACROSS
    places = pd.MultiIndex.from_product([middles] * 2, names=["x", "y"]).to_frame(index=False)
    blocks = fit.predict(places.assign(**zeros), block=1 / BLOCKS_ACROSS, level=0.95)
    means = truth.reshape((BLOCKS_ACROSS, CELLS // BLOCKS_ACROSS) * 2).mean(axis=(1, 3))
    thinned = slice(GRID_STEP // 2, None, GRID_STEP)
    axes, cells = dict.fromkeys("xy", CENTRES[thinned]), truth[thinned, thinned]
    maps = fit.simulate_grid(axes, covariates=zeros or None, draws=DRAWS, rng=rng).values
    limit = np.quantile(cells, 0.75)

    def holds(drawn, value):
        low, high = np.quantile(drawn, [0.025, 0.975], method="weibull")
        return float(low <= value <= high)

    return {
        "blocks": _held(blocks, means.ravel()),
        "area's mean": holds(maps.mean(axis=(1, 2)), cells.mean()),
        "area above": holds((maps > limit).mean(axis=(1, 2)), (cells > limit).mean()),
        "total": blocks.prediction.mean().item() / means.mean() if truth.min() > 0 else np.nan,
    }


def _of_parameters(fit, setting):
    names = covariate_names(setting)
    return {
        "coefficients": (abs(fit.params - SLOPE) < 1.96 * fit.bse)[names].mean(),
        "nugget": fit.nugget / setting.noise**2,
        "range": fit.practical_range / setting.reach,
    }


def replicate(setting, number):
    """The figures of one simulated survey. New observations are of new groups."""
    rng = np.random.default_rng([zlib.crc32(setting.name.encode()), number])
    field = field_of(setting, rng)
    table = survey(setting, field, setting.rows, setting.layout, rng)
    new = survey(replace(setting, groups=setting.groups and NEW_PLACES), field, NEW_PLACES, "", rng)
    terms = ["1", *covariate_names(setting), *["(1 | g)"] * bool(setting.groups)]
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        fit = sk.fit_formula(f"value ~ {' + '.join(terms)}", table, **OPTIONS[setting.values])
        return (
            _at_points(fit, new.drop(columns="g", errors="ignore"))
            | _over_areas(fit, setting, expected(setting, field), rng)
            | _of_parameters(fit, setting)
        )


def summary(figures):
    """Mean scores and coverages, the median nugget and range, and the mean total over the truth."""
    table = pd.DataFrame(figures)
    return table.mean().to_dict() | table[["nugget", "range"]].median().to_dict()


def run(workers=2, share=1.0):
    heading("Calibration", "survey", "replicates", "CRPS", *COVERAGES, *RATIOS)
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        for setting in SETTINGS:
            count = max(round(share * setting.replicates), 1)
            figures = summary(list(pool.map(partial(replicate, setting), range(count))))
            digits = dict.fromkeys(("CRPS", *COVERAGES[:2]), 3)
            names = ("CRPS", *COVERAGES, *RATIOS)
            cells = (f"{figures[name]:.{digits.get(name, 2)}f}" for name in names)
            row(setting.name, count, *(cell.replace("nan", "") for cell in cells))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--share", type=float, default=1.0, help="of the usual replicates")
    run(**vars(parser.parse_args()))
