"""Cokriging beside kriging alone and beside gstat, and the cost of blocks and variograms."""

import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measure import heading, row, timed

import spatialkrig as sk

# Cokriging with a linear model of coregionalisation, whose range is fitted to the first variable.
GSTAT = """
suppressMessages({library(gstat); library(sp)})
table <- read.csv("table.csv")
table$pressure <- table$pressure / sd(table$pressure) * sd(table$value)
coordinates(table) <- ~lon + lat
proj4string(table) <- CRS("+proj=longlat +datum=WGS84")
for (shape in c("Exp", "Sph")) for (fold in unique(table$fold)) {
    held <- table$fold == fold
    first <- fit.variogram(variogram(value ~ 1, table[!held, ]), vgm(shape))
    alone <- gstat(NULL, "value", value ~ 1, table[!held, ])
    both <- gstat(alone, "second", pressure ~ 1, table[!held, ])
    model <- vgm(1, shape, first$range[2], 1)
    both <- fit.lmc(variogram(both), both, model, correct.diagonal = 1.01)
    both <- gstat(both, "second", pressure ~ 1, table, model = both$model$second)
    table@data[held, shape] <- predict(both, table[held, ], debug.level = 0)$value.pred
}
write.csv(table@data, "found.csv")
"""


def gstat_errors(table):
    """The RMSE for each shape of variogram; none if R lacks gstat."""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "table.csv"), index=False)
        if (
            not shutil.which("Rscript")
            or subprocess.run(["Rscript", "-e", GSTAT], cwd=folder, capture_output=True).returncode
        ):
            return {}
        found = pd.read_csv(Path(folder, "found.csv"))
    return {shape: np.sqrt(((found[shape] - found.value) ** 2).mean()) for shape in ("Exp", "Sph")}


def predicted(table, known, held, second):
    """At the `held` rows, from the `known` values and the `second` variable in all rows."""
    x = table[["lon", "lat"]]
    if second is None:
        return sk.fit(x[known], table.value[known]).predict(x[held])
    values = pd.DataFrame({"value": table.value.where(known), "second": second})
    return sk.cokrige(x, values).predict(x[held], variable="value")


def compared(name, table, kept, seconds, unit):
    alone = None
    for label, second in {"none": None, **seconds}.items():
        folds = [table.fold == fold for fold in sorted(set(table.fold) - {-1})]
        parts = [timed(predicted, table, kept & ~held, held, second) for held in folds]
        found = xr.concat([part for part, _ in parts], "point")
        scores = sk.scores(table.value[table.fold >= 0], found)
        alone, units = alone or scores.rmse, np.mean([time for _, time in parts]) / unit
        figures = scores.rmse, scores.rmse / alone, scores.coverage
        row(name, label, *(f"{figure:.3f}" for figure in figures), f"{units:.1f}")
    return alone


def cokriging(folder, unit, peers):
    heading("Cokriging", "set", "second variable", "RMSE", "over alone", "coverage", "units a fit")
    table, rng = pd.read_csv(Path(folder, "argo.csv")), np.random.default_rng(0)
    kept = rng.uniform(size=len(table)) < 0.1
    lon, lat = np.radians(table.lon), np.radians(table.lat)
    places = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    waves = np.cos(places @ (8 * rng.standard_t(3, (3, 200))) + rng.uniform(0, 7, 200))
    unrelated = waves.sum(axis=1) / 10 + rng.normal(0, 0.3, len(table))
    compared("argo", table, kept, {"temp200": table.temp200, "unrelated": unrelated}, unit)
    table = pd.read_csv(Path(folder, "forecast_errors.csv"))
    alone = compared("forecast_errors", table, table.fold >= 0, {"pressure": table.pressure}, unit)
    for shape, error in gstat_errors(table).items() if peers else ():
        row("", f"pressure, by gstat ({shape})", f"{error:.3f}", f"{error / alone:.3f}", "", "")


def field(count):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(count, 2))
    waves = zip(8 * rng.standard_t(2, (100, 2)), rng.uniform(0, 7, 100), strict=True)
    return x, sum(np.cos(x @ way + phase) for way, phase in waves) / 14 + rng.normal(0, 0.1, count)


def blocks():
    heading("Cell means on 200 × 200, over the time of the point map", "points", "plain", "log")
    for count in (500, 30_000):
        x, y, ratios = *field(count), []
        for fit in (sk.fit(x, y), sk.fit(x, np.exp(y), transform="log")):
            # The first of each loads compiled code, and computes the selected inverse.
            fit.predict_grid(shape=5), fit.predict([0.5, 0.5], block=0.01)
            ratios.append(timed(fit.predict_grid, block="cell")[1] / timed(fit.predict_grid)[1])
        row(f"{count:,}", *(f"{ratio:.1f}" for ratio in ratios))


def variograms(unit):
    heading("A variogram in four directions", "points", "units")
    sk.variogram(*field(50))
    for count in (10_000, 1_000_000):
        row(f"{count:,}", f"{timed(sk.variogram, *field(count), directions=4)[1] / unit:.1f}")


def run(folder, unit, peers):
    with warnings.catch_warnings(action="ignore", category=sk.KrigingWarning):
        if folder:
            cokriging(folder, unit, peers)
        blocks()
        variograms(unit)
