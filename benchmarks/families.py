"""Counts, proportions, amounts and detection limits on real data, in processor time."""

import time
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measure import heading, row
from suite import true_lengths
from threadpoolctl import threadpool_limits

import spatialkrig as sk
from spatialkrig._families.catalogue import FAMILIES
from spatialkrig._families.predictive import Predictive

COUNTS = {
    "rongelap": "poisson",
    "loaloa": "binomial",
    "yelloweye": "poisson",
    "hemlock": "binomial",
}


def places(table):
    return table[[name for name in table if name in ("x", "y", "lon", "lat")]]


def efforts(table):
    return {name: table[name] for name in ("exposure", "trials") if name in table}


def folds(table):
    return [
        (table[table.fold != k], table[table.fold == k]) for k in sorted(set(table.fold) - {-1})
    ]


def ours(train, test, asked=None, **options):
    own = efforts if "family" in options else lambda _: {}
    fit = sk.fit(places(train), train.value, **own(train), **options)
    return fit.predict(places(test), **own(test), **(asked or {}))


def gpboost(train, test, family):
    """Laplace's method with Matérn 0.5 and a linear trend, and a nugget but for single trials."""
    import gpboost

    x, new = (true_lengths(places(table), places(train)) for table in (train, test))
    effort, wanted = (
        np.array([*efforts(t).values(), np.ones(len(t))][0], float) for t in (train, test)
    )
    is_single, counted = not efforts(train), family == "poisson"
    model = gpboost.GPModel(
        gp_coords=x,
        group_data=None if is_single else np.arange(len(x)),
        likelihood="poisson" if counted else "bernoulli_logit" if is_single else "binomial_logit",
        weights=None if counted or is_single else effort,
        cov_function="matern",
        cov_fct_shape=0.5,
        gp_approx="vecchia" if is_single else "none",
        num_parallel_threads=1,
    )
    trend, new_trend = (np.column_stack([np.ones(len(t)), t / x.std(axis=0)]) for t in (x, new))
    y, offset = (
        (train.value.values, np.log(effort)) if counted else (train.value.values / effort, None)
    )
    model.fit(y=y, X=trend, offset=offset)
    groups = None if is_single else -1 - np.arange(len(new))
    found = model.predict(
        gp_coords_pred=new,
        group_data_pred=groups,
        X_pred=new_trend,
        offset_pred=None if offset is None else np.zeros(len(new)),
        predict_var=True,
        predict_response=False,
    )
    # Its latent mean and variance, scored by the same integral as ours.
    return Predictive(FAMILIES[family], found["mu"], found["var"], 0.0, wanted)


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def scored(splits, score=lambda test, result: sk.scores(test.value, result), **options):
    """The mean scores over all held-out rows, and the seconds that fits and predictions took."""
    runs = [timed(ours, train, test, **options) for train, test in splits]
    each = [score(test, result) for (_, test), (result, _) in zip(splits, runs, strict=True)]
    sizes = [len(test) for _, test in splits]
    means = pd.DataFrame(each).mul(sizes, axis=0).sum() / sum(sizes)
    return means, sum(seconds for _, seconds in runs)


def counts(folder, peers):
    columns = ("log density", "s", "over the normal fit's", "GPBoost: log density", "s")
    heading("Counts and proportions", "set", *columns)
    for name, family in COUNTS.items():
        splits = folds(pd.read_csv(Path(folder, f"{name}.csv")))
        (scores, seconds), cells = scored(splits, family=family), []
        if peers and find_spec("gpboost"):
            runs = [timed(gpboost, train, test, family) for train, test in splits]
            pairs = zip(runs, splits, strict=True)
            logs = [found.log_density(test.value.values * 1.0) for (found, _), (_, test) in pairs]
            cells = [f"{np.concatenate(logs).mean():.3f}", f"{sum(run[1] for run in runs):.1f}"]
        ratio = seconds / scored(splits)[1]
        row(name, f"{-scores.log_score:.3f}", f"{seconds:.1f}", f"{ratio:.1f}", *cells)


def with_chances(test, result):
    wet = test.value.values > 0
    chances = {"wet": wet.mean(), "stated": float(result.p_exceed.mean())}
    brier = float(((result.p_exceed - wet) ** 2).mean())
    return pd.concat([sk.scores(test.value, result), pd.Series(chances | {"brier": brier})])


def amounts(folder):
    heading("Amounts", "set", "model", "CRPS", "above zero", "stated chance", "Brier score", "s")
    rain = pd.read_csv(Path(folder, "daily_rain.csv"))
    days = [folds(day)[0] for _, day in rain.groupby("date")][::6]
    sets = {
        "daily_rain": [(train, test) for train, test in days if (train.value > 0).sum() >= 5],
        "cod": folds(pd.read_csv(Path(folder, "cod.csv"))),
    }
    models = {"amount": {"family": "amount"}, "sqrt": {"transform": "sqrt"}, "normal": {}}
    for name, splits in sets.items():
        for model, options in models.items():
            asked = {"threshold": 0, "of": "observation"}
            found, seconds = scored(splits, with_chances, asked=asked, **options)
            shares = (f"{found[share]:.3f}" for share in ("wet", "stated", "brier"))
            row(name, model, f"{found.crps:.4g}", *shares, f"{seconds:.1f}")


def limits(folder):
    heading("Detection limits", "dioxin, under the logarithm", "log score", "s")
    splits = folds(pd.read_csv(Path(folder, "dioxin.csv")))
    for name, is_halved in (("censored", False), ("half the limit", True)):
        results, seconds = [], 0.0
        for train, test in splits:
            below = train.censored == 1
            given = train.assign(value=train.value.mask(below & is_halved, train.value / 2))
            found = timed(ours, given, test, transform="log", censored=None if is_halved else below)
            results, seconds = [*results, found[0]], seconds + found[1]
        held = pd.concat([test for _, test in splits])
        scores = sk.scores(held.value, xr.concat(results, "point"), censored=held.censored == 1)
        row(name, f"{scores.log_score:.3f}", f"{seconds:.1f}")


def run(folder, peers):
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        for options in ({}, {"family": "binomial"}):
            scored(folds(pd.read_csv(Path(folder, "loaloa.csv")))[:1], **options)
        counts(folder, peers)
        amounts(folder)
        limits(folder)
