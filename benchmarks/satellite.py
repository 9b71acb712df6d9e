"""The land surface temperatures of Heaton and others (2019), and the globe beside them."""

import json
import shutil
import subprocess
import tempfile
import time
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import xarray as xr
from measure import heading, in_fresh_process, row, timed

import spatialkrig as sk
from spatialkrig._solver.cholesky import factorise

REFERENCE = json.loads((Path(__file__).parent / "satellite_reference.json").read_text())
PUBLISHED = sk.Lattice(sk.Rectangle(nc=REFERENCE["geometry"]["nc"]), **REFERENCE["lattice"])

R_JOB = """
library(LatticeKrig)
train <- read.csv("train.csv"); test <- read.csv("test.csv")
x <- as.matrix(train[, 1:2])
info <- LKrigSetup(x, NC = 40, nlevel = 4, a.wght = 10.25, nu = 0.1,
                   normalizeMethod = "exactKronecker")
fit <- LatticeKrig(x, train[, 3], LKinfo = info)
write(predict(fit, as.matrix(test[, 1:2])), "prediction.txt", ncolumns = 1)
"""


def read(path):
    """The training and the test rows, as tables of lon, lat and temperature."""
    import rdata

    with warnings.catch_warnings(action="ignore"):
        table = next(iter(rdata.read_rda(path).values())).astype(float)
    table = table.rename(columns={"Lon": "lon", "Lat": "lat"}).reset_index(drop=True)
    test = table[table.MaskTemp.isna() & table.TrueTemp.notna()]
    return table.dropna(subset="MaskTemp")[["lon", "lat", "MaskTemp"]], test[
        ["lon", "lat", "TrueTemp"]
    ]


def _warm_up():
    """Load the compiled loops, which are cached after their first use."""
    x = np.random.default_rng(0).uniform(size=(50, 2))
    sk.fit(x, x[:, 0] ** 2, lattice=sk.Lattice(), lam=1).predict(x)


def ours(train, test, lattice, named):
    _warm_up()
    x, new = (t.iloc[:, :2] if named else t.values[:, :2] for t in (train, test))
    start = time.perf_counter()
    fit = sk.fit(x, train.MaskTemp.values, lattice=lattice)
    prediction = fit.predict(new)
    figures = {"seconds": time.perf_counter() - start, "functions": sum(fit.lattice.n_basis)}
    return figures | dict(sk.scores(test.TrueTemp.values, prediction))


def gpboost(train, test):
    import gpboost

    def trend(table):
        return np.column_stack([np.ones(len(table)), table.values[:, :2]])

    start = time.perf_counter()
    model = gpboost.GPModel(
        gp_coords=train.values[:, :2], cov_function="matern", cov_fct_shape=0.5, gp_approx="vecchia"
    )
    model.fit(y=train.MaskTemp.values, X=trend(train))
    found = model.predict(gp_coords_pred=test.values[:, :2], X_pred=trend(test), predict_var=True)
    seconds = time.perf_counter() - start
    variables = {"prediction": ("point", found["mu"]), "se_obs": ("point", np.sqrt(found["var"]))}
    return {"seconds": seconds, **sk.scores(test.TrueTemp.values, xr.Dataset(variables))}


def latticekrig(train, test):
    with tempfile.TemporaryDirectory() as folder:
        train.to_csv(Path(folder, "train.csv"), index=False)
        test.to_csv(Path(folder, "test.csv"), index=False)
        seconds = timed(subprocess.run, ["Rscript", "-e", R_JOB], cwd=folder, check=True)[1]
        errors = np.loadtxt(Path(folder, "prediction.txt")) - test.TrueTemp.values
    return {"seconds": seconds, "mae": np.abs(errors).mean(), "rmse": np.sqrt((errors**2).mean())}


def has_latticekrig():
    probe = ["Rscript", "-e", "library(LatticeKrig)"]
    return shutil.which("Rscript") and subprocess.run(probe, capture_output=True).returncode == 0


def parts(train):
    """Agreement with R at its λ, one factorisation, and 100 draws."""
    fit = sk.fit(train.values[:, :2], train.MaskTemp, lattice=PUBLISHED, lam=REFERENCE["lam"])
    result, differences = fit.predict(REFERENCE["xnew"]), []
    for name, expected in REFERENCE["expected"].items():
        found = np.asarray(result[name] if name in result else getattr(fit, name))
        differences.append(np.abs(found - expected).max() / np.abs(expected).max())
    point = fit._model.conditional.factored
    system = point.form.analysis, point.form.system(point.ratios)
    return {
        "difference": max(differences),
        "factorisation": np.median([timed(factorise, *system)[1] for _ in range(5)]),
        "draws": timed(fit.simulate, train.values[:42_740, :2], draws=100, rng=0)[1],
    }


def globe():
    _warm_up()
    co2 = sk.datasets.global_co2()
    start = time.perf_counter()
    fit = sk.fit(co2[["lon", "lat"]], co2.co2, lattice=sk.Lattice(sk.Sphere(start_level=5)))
    field = fit.predict_grid({"lat": np.arange(-89.5, 90), "lon": np.arange(-179.5, 180)})
    seconds = time.perf_counter() - start
    steps = np.abs(field.prediction - field.prediction.roll(lon=1)).mean("lat").values
    return {
        "seconds": seconds,
        "seam": steps[0] / np.median(steps),
        "functions": sum(fit.lattice.n_basis),
    }


def run(path, unit, peers):
    train, test = read(path)
    names = ("mae", "rmse", "crps", "interval_score", "coverage")
    heading("Satellite data", "job", "seconds", "units", "GB", "MAE", "RMSE", "CRPS", "INT", "CVG")

    def show(job, figures):
        memory = f"{figures['gigabytes']:.1f}" if "gigabytes" in figures else ""
        scores = [f"{figures[name]:.3f}" if name in figures else "" for name in names]
        size = f", {figures['functions']:,} functions" if "functions" in figures else ""
        row(
            job + size,
            f"{figures['seconds']:.1f}",
            f"{figures['seconds'] / unit:.1f}",
            memory,
            *scores,
        )
        return figures["seconds"]

    job = show("LatticeKrig's settings", in_fresh_process(ours, train, test, PUBLISHED, False))
    show("automatic, plain columns", in_fresh_process(ours, train, test, None, False))
    show("automatic, lon and lat", in_fresh_process(ours, train, test, None, True))
    if peers and find_spec("gpboost"):
        show("GPBoost, Vecchia, Matérn 0.5", in_fresh_process(gpboost, train, test))
    if peers and has_latticekrig():
        show("R LatticeKrig, no standard errors", latticekrig(train, test))
    part, world = in_fresh_process(parts, train), in_fresh_process(globe)
    heading("Parts", "what", "figure")
    row("largest relative difference from R", f"{part['difference']:.1e}")
    row("one factorisation", f"{part['factorisation'] / unit:.2f} units")
    row("100 draws at 42,740 points", f"{part['draws'] / part['factorisation']:.2f} factorisations")
    row(
        f"global CO2, {world['functions']:,} functions, 1° map",
        f"{world['seconds'] / job:.2f} satellite jobs, {world['gigabytes']:.1f} GB",
    )
    row("its step across the date line", f"{world['seam']:.2f} of the median step")
