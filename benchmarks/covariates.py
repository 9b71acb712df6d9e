"""Automatic effects on real data, beside the linear fit, mgcv and a kriged forest."""

import shutil
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measure import heading, row, timed

import spatialkrig as sk

SETS = ("west_tmax", "croatia", "berne", "snow_load", "sand", "mackerel", "gambia")
NAMED = {
    "wind": "(s(time) | 1)",
    "magnetic": "(s(along) | line)",
    "river": "s(along, across)",
}
# With more covariates than this, mgcv gets a ridge in place of their smooths.
MOST_SMOOTHS = 20
MGCV = """
suppressMessages(library(mgcv))
d <- read.csv("table.csv", stringsAsFactors = TRUE)
formula <- as.formula(readLines("formula.txt"))
layers <- grep("^c[0-9]", names(d), value = TRUE)
d$ridge <- scale(model.matrix(reformulate(layers), d)[, -1, drop = FALSE])
ridge <- if ("ridge" %in% all.vars(formula)) list(ridge = list(diag(ncol(d$ridge))))
family <- if (all(d$value %in% 0:1)) binomial() else gaussian()
found <- matrix(NA, nrow(d), 2)
for (k in unique(d$fold)) {
  held <- d$fold == k
  fit <- bam(formula, family, d[!held, ], method = "fREML", select = TRUE, paraPen = ridge)
  new <- d[held, ]
  spread <- 0
  if (!is.null(d$group)) {
    new$group <- d$group[!held][1]
    spread <- fit$sig2 / fit$sp[["s(group)"]]
  }
  p <- predict(fit, new, type = "response", se.fit = TRUE, exclude = "s(group)")
  found[held, ] <- cbind(p$fit, sqrt(p$se.fit^2 + fit$sig2 + spread))
}
write.csv(found, "found.csv", row.names = FALSE)
"""


def coordinates(table):
    return [name for name in table if name in ("x", "y", "lon", "lat")]


def covariate_names(table):
    return [name for name in table if name not in (*coordinates(table), "value", "fold", "group")]


def is_binary(table):
    return table.value.isin([0, 1]).all()


def ours(terms, effects, train, test):
    family = "binomial" if is_binary(train) else "gaussian"
    options = {"coords": coordinates(train), "family": family, "effects": effects}
    result = sk.fit_formula(f"value ~ {' + '.join(terms) or 1}", train, **options).predict(test)
    return result.prediction.values, result.se_obs.values


def forest(train, test):
    """100 trees on the covariates and the coordinates, whose out-of-bag residuals are kriged."""
    from sklearn.ensemble import RandomForestRegressor

    places = coordinates(train)
    features = pd.get_dummies(pd.concat([train, test])[[*places, *covariate_names(train)]])
    trees = RandomForestRegressor(100, max_features=0.7, oob_score=True, random_state=0)
    trees.fit(features[: len(train)], train.value)
    left = sk.fit(train[places], train.value - trees.oob_prediction_).predict(test[places])
    return trees.predict(features[len(train) :]) + left.prediction.values, left.se_obs.values


def in_folds(method, table):
    """The prediction and its standard error for each row that is scored."""
    found = np.full((2, len(table)), np.nan)
    for fold in sorted(set(table.fold) - {-1}):
        held = (table.fold == fold).values
        found[:, held] = method(table[~held], table[held])
    return found


def mgcv_formula(table):
    """A smooth of the place, of each covariate, and of a lone covariate's slope; and the groups."""
    layers = [name for name in table if name.startswith("c")]
    places = len(table.drop_duplicates(["x", "y"]))
    terms = [f"s(x, y, k = {min(places // 3, 150)})"]
    if len(layers) > MOST_SMOOTHS:
        return " + ".join(["value ~ ridge", *terms])
    for name in layers:
        is_smooth = table[name].dtype.kind in "fi" and table[name].nunique() > 10
        terms.append(f"s({name})" if is_smooth else name)
    terms += [f"s(x, y, by = {layers[0]})"] * (len(layers) == 1)
    return "value ~ " + " + ".join(terms + ['s(group, bs = "re")'] * ("group" in table))


def mgcv(table):
    """What `in_folds` gives, or None if R lacks mgcv."""
    names = dict(zip(coordinates(table), "xy", strict=True))
    table = table.rename(columns=names | {n: f"c{k}" for k, n in enumerate(covariate_names(table))})
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "table.csv"), index=False)
        Path(folder, "formula.txt").write_text(mgcv_formula(table) + "\n")
        command = ["Rscript", "-e", MGCV]
        if not shutil.which("Rscript") or subprocess.run(command, cwd=folder).returncode:
            return None
        return pd.read_csv(Path(folder, "found.csv")).values.T


def scored(table, found):
    """The CRPS and the coverage; for values of 0 and 1, the Brier score alone."""
    if is_binary(table):
        return float(np.mean((found[0] - table.value) ** 2)), np.nan
    result = xr.Dataset({"prediction": ("point", found[0]), "se_obs": ("point", found[1])})
    scores = sk.scores(table.value.values, result)
    return float(scores.crps), float(scores.coverage)


def _automatic(name, table, unit, peers):
    terms, groups = covariate_names(table), ["(1 | group)"] * ("group" in table)
    found, seconds = timed(in_folds, partial(ours, terms, "linear"), table)
    base, covered = scored(table, found)
    found, spent = timed(in_folds, partial(ours, [*terms, *groups], "auto"), table)
    score, coverage = scored(table, found)
    cells = [f"{base:.4g}", f"{covered:.3f}", f"{score / base:.3f}", f"{coverage:.3f}"]
    cells += [f"{spent / seconds:.1f}", f"{spent / unit / table.fold.nunique():.1f}"]
    for method in (mgcv, partial(in_folds, forest)) if peers else ():
        found, taken = timed(method, table)
        if found is not None:
            cells += [f"{scored(table, found)[0] / base:.3f}", f"{taken / spent:.1f}"]
    row(name, *(cell.replace("nan", "") for cell in cells))


def run(folder, unit, peers):
    columns = ["linear: CRPS", "coverage", "auto: CRPS over linear's", "coverage"]
    columns += ["time over linear's", "units a fold"]
    columns += [f"{peer}: {what}" for peer in ("mgcv", "forest") for what in ("CRPS", "time")]
    with warnings.catch_warnings(action="ignore"):
        in_folds(partial(ours, ["dsea"], "auto"), pd.read_csv(Path(folder, "croatia.csv")))
        heading("Automatic effects", "set", *columns[: None if peers else -4])
        for name in SETS:
            _automatic(name, pd.read_csv(Path(folder, f"{name}.csv")), unit, peers)
        columns = ["without: CRPS", "coverage", "with: CRPS", "coverage", "time over without"]
        heading("Terms that are named", "set", "term", *columns)
        for name, term in NAMED.items():
            table = pd.read_csv(Path(folder, f"{name}.csv"))
            runs = [timed(in_folds, partial(ours, each, "linear"), table) for each in ([], [term])]
            scores = [scored(table, found) for found, _ in runs]
            cells = (cell for crps, held in scores for cell in (f"{crps:.4g}", f"{held:.3f}"))
            row(name, term.replace("|", "\\|"), *cells, f"{runs[1][1] / runs[0][1]:.1f}")
