"""Whether the bands of curves and varying slopes hold, and what automatic effects gain or cost.

This is the calibration study's part for the terms beside the main field.
"""

import argparse
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from measure import heading, row
from simulation import CELLS, SLOPE, Setting, covariate_names, field_of, survey
from threadpoolctl import threadpool_limits

import spatialkrig as sk

NEW_PLACES, LINES = 300, 12
CURVES = {
    "straight": lambda a: 0 * a,
    "gentle": lambda a: 0.15 * a**2,
    "wave": lambda a: np.sin(2 * a),
    "kink": lambda a: 1.5 * np.maximum(a - 0.3, 0),
    "step": lambda a: 1.0 * (a > 0.3),
}


@dataclass(frozen=True)
class Case:
    """A survey in which the first covariate has a `curve`, and a slope that varies by `slopes`.

    If it `follows_ground`, that covariate is a skewed field, as a height is. An error with the
    standard deviation `wander` runs along each of the survey's lines. A fit has these `terms`, or
    if there are none, automatic effects.
    """

    setting: Setting
    terms: str = ""
    curve: str = "straight"
    slopes: float = 0.0
    follows_ground: bool = False
    wander: float = 0.0
    twist: float = 0.0


CASES = (
    Case(Setting("s(a): straight", 40), "s(c0)"),
    Case(Setting("s(a): gentle, 60 rows", 60, rows=60), "s(c0)", "gentle"),
    Case(Setting("s(a): a wave", 40), "s(c0)", "wave"),
    Case(Setting("s(a): a kink, 1,000 rows", 12, rows=1000), "s(c0)", "kink"),
    Case(Setting("s(a): a step", 40), "s(c0)", "step"),
    Case(Setting("s(a): a wave of a height", 40), "s(c0)", "wave", follows_ground=True),
    Case(Setting("s(a): heavy tails", 40, has_heavy_tails=True), "s(c0)", "wave"),
    Case(Setting("s(a): counts", 24, rows=300, values="counts"), "s(c0)", "wave"),
    Case(Setting("s(a, b)", 24, rows=300), "s(c0, c1)", twist=1),
    Case(Setting("varying(a): constant", 40), "varying(c0)"),
    Case(Setting("varying(a)", 40), "varying(c0)", slopes=0.5),
    Case(Setting("varying(a): 1,000 rows", 12, rows=1000), "varying(c0)", slopes=0.5),
    Case(Setting("varying(a): clustered", 40, layout="clustered"), "varying(c0)", slopes=0.5),
    Case(Setting("varying(a): a height", 40), "varying(c0)", slopes=0.5, follows_ground=True),
    Case(Setting("wandering lines", 12, 1000, layout="tracks"), "(s(t) | line)", wander=0.5),
    Case(Setting("auto: straight", 60)),
    Case(Setting("auto: straight, 40 rows", 100, rows=40)),
    Case(Setting("auto: straight, heavy tails", 60, has_heavy_tails=True)),
    Case(Setting("auto: straight, fivefold variation", 20, rows=500, uneven=True)),
    Case(Setting("auto: straight, a height", 60), follows_ground=True),
    Case(Setting("auto: gentle", 40), curve="gentle"),
    Case(Setting("auto: a wave, 10 groups", 40, groups=10), curve="wave"),
    Case(Setting("auto: a wave and a varying slope", 40), curve="wave", slopes=0.5),
    Case(Setting("auto: 100 rows, 40 covariates", 40, rows=100, covariates=40)),
)  # fmt: skip
COLUMNS = ("CRPS over linear's", "observations", "field", "effect", "effect beyond", "found")


def _with_effects(case, table, layers, rng):
    """The table with its covariate's `curve` and local `slope`, which are in its values."""
    ground, slopes = (layer[*(table[["x", "y"]].values * CELLS).astype(int).T] for layer in layers)
    plain = SLOPE * table.c0
    a = 2 * np.exp(ground / 2) - 2 if case.follows_ground else table.c0
    table = table.assign(c0=a, curve=SLOPE * a + CURVES[case.curve](a))
    table["curve"] += case.twist * np.sin(a) * np.tanh(2 * table.c1) + case.twist * SLOPE * table.c1
    table["slope"] = SLOPE + case.slopes * slopes
    added = table.curve - case.twist * SLOPE * table.c1 + case.slopes * slopes * a - plain
    if case.setting.values == "counts":
        rates = table.truth * np.exp(added)
        noise = case.setting.noise
        scatter = np.exp(rng.normal(-(noise**2) / 2, noise, len(table)))
        return table.assign(truth=rates, value=rng.poisson(rates * scatter))
    return table.assign(truth=table.truth + added, value=table.value + added)


def _with_wander(case, table, rng):
    """Each line's error is a random walk that returns, with a reach of a fifth of the line."""
    table = table.assign(t=table.x, line=(table.y * LINES).astype(int))
    gaps = abs(table.t.values[:, None] - table.t.values)
    covariance = np.exp(-gaps / 0.2) * (table.line.values[:, None] == table.line.values)
    root = np.linalg.cholesky(covariance + 1e-9 * np.eye(len(table)))
    error = case.wander * root @ rng.standard_normal(len(table))
    return table.assign(value=table.value + error, error=error)


def _share_held(result, truth):
    return float((abs(result.effect.values - truth) < 1.96 * result.se.values).mean())


def _of_effect(case, fit, table, new):
    """The share of places at which the band of the term holds its truth."""
    if case.wander:
        return {"effect": _share_held(fit.effect(case.terms, table), table.error.values)}
    if case.slopes or "varying" in case.terms:
        has_both = {"s(c0)", "varying(c0)"} <= set(fit.terms.index)
        if "varying(c0)" not in fit.terms.index or has_both:
            return {}
        return {"effect": _share_held(fit.effect("varying(c0)", new), new.slope.values)}
    term, centre = case.terms or "c0", table.curve.mean()
    figures = {"effect": _share_held(fit.effect(term, new), new.curve.values - centre)}
    if term == "s(c0)":
        far = np.array([table.c0.min(), table.c0.max()]) + 0.2 * np.ptp(table.c0) * np.array(
            [-1, 1]
        )
        truth = SLOPE * far + CURVES[case.curve](far) - centre
        figures["effect beyond"] = _share_held(fit.effect(term, far), truth)
    return figures


def replicate(case, number):
    """The figures of one simulated survey. New observations are of new groups and lines."""
    setting = case.setting
    rng = np.random.default_rng([zlib.crc32(setting.name.encode()), number])
    field = field_of(setting, rng)
    layers = [field_of(Setting("", 1, reach=reach), rng) for reach in (0.2, 0.8)]
    table = _with_effects(
        case, survey(setting, field, setting.rows, setting.layout, rng), layers, rng
    )
    apart = replace(setting, groups=setting.groups and NEW_PLACES)
    new = _with_effects(case, survey(apart, field, NEW_PLACES, "", rng), layers, rng)
    new = new.drop(columns="g", errors="ignore")
    if case.wander:
        table = _with_wander(case, table, rng)
        new["value"] += rng.normal(0, case.wander, len(new))
    plain = " + ".join([*covariate_names(setting), *["(1 | g)"] * bool(setting.groups)])
    options = {"family": "poisson"} if setting.values == "counts" else {}
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        linear = sk.fit_formula(f"value ~ {plain}", table, **options)
        options["effects"] = "linear" if case.terms else "auto"
        fit = sk.fit_formula(f"value ~ {plain} + {case.terms or 1}", table, **options)
        scores, bounds = sk.scores(new.value, fit.predict(new)), fit.predict(new, level=0.95)
        is_held = (bounds.lower.values <= new.truth) & (new.truth <= bounds.upper.values)
        return _of_effect(case, fit, table, new) | {
            "CRPS over linear's": scores.crps / sk.scores(new.value, linear.predict(new)).crps,
            "observations": scores.coverage,
            "field": is_held.mean(),
            "found": np.nan if case.terms else fit.terms.index.str.match(r"s\(|varying").any(),
        }


def run(workers=2, share=1.0, only=""):
    heading("Calibration of effects", "survey", "replicates", *COLUMNS)
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        for case in (case for case in CASES if only in case.setting.name):
            count = max(round(share * case.setting.replicates), 1)
            figures = pd.DataFrame(pool.map(partial(replicate, case), range(count)), dtype=float)
            means = figures.mean().reindex(COLUMNS)
            cells = (f"{mean:.{3 if name in COLUMNS[:3] else 2}f}" for name, mean in means.items())
            row(case.setting.name, count, *(cell.replace("nan", "") for cell in cells))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--share", type=float, default=1.0, help="of the usual replicates")
    parser.add_argument("--only", default="", help="the surveys whose names hold this text")
    run(**vars(parser.parse_args()))
