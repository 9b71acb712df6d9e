"""Fits with time: accuracy on real records, and speed on simulated networks."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measure import heading, in_fresh_process, row, timed

import spatialkrig as sk


def network(stations, steps):
    """Monthly records on a plane, with a fifth of them missing."""
    rng = np.random.default_rng(0)
    x, months = rng.uniform(size=(stations, 2)), np.arange(steps)[:, None]
    waves = np.cos(x @ (6 * rng.standard_t(3, (2, 300))) + rng.uniform(0, 7, 300)) / 150**0.5
    weather = rng.normal(size=(steps, 300))
    for step in range(1, steps):
        weather[step] = 0.5 * weather[step - 1] + 0.75**0.5 * weather[step]
    values = 8 * np.cos(np.pi * months / 6) + (weather + rng.normal(size=300)) @ waves.T
    values += rng.normal(0, 0.5, stations) + rng.normal(0, 0.3, values.shape)
    coords = {"x": ("station", x[:, 0]), "y": ("station", x[:, 1])}
    coords["time"] = pd.date_range("1900", periods=steps, freq="MS")
    return xr.DataArray(values, coords, ("time", "station")), rng.uniform(size=values.shape) < 0.8


def simulated(stations, steps, maps):
    cube, seen = network(stations, steps)
    # The first fit of a process loads compiled code.
    sk.fit_grid(cube[:12, :20], time="time")
    fit, fitting = timed(sk.fit_grid, cube.where(seen), time="time")
    found = {"form": fit.time_form, "fit": fitting + timed(getattr, fit, "llf")[1]}
    if maps:
        found["cube"] = timed(fit.predict_grid, shape=(50, 50))[1]
        gaps = cube.to_dataframe("value").reset_index()[~seen.ravel()]
        found |= sk.scores(gaps.value, fit.predict(gaps)).to_dict()
    return found


def speed(unit):
    columns = ("form", "fit, units", "a cube of 50 × 50, units", "GB", "gaps: RMSE", "coverage")
    heading("Simulated networks", "stations × months", *columns)
    for stations, steps, maps in ((200, 120, True), (200, 1200, False), (3000, 120, True)):
        found = in_fresh_process(simulated, stations, steps, maps)
        cube = f"{found['cube'] / unit:.0f}" if maps else ""
        cells = f"{found['fit'] / unit:.0f}", cube, f"{found['gigabytes']:.1f}"
        scores = (f"{found[name]:.3f}" if maps else "" for name in ("rmse", "coverage"))
        row(f"{stations:,} × {steps:,}", found["form"], *cells, *scores)


def temperatures(folder, unit):
    table = pd.read_csv(Path(folder, "daily_tmax.csv"))
    train, days = table[table.hidden == "no"], np.unique(table.date)[::7]
    test = table[(table.hidden != "no") & table.date.isin(days)].sort_values("date")
    fit, seconds = timed(sk.fit_formula, "value ~ 1", train, time="date")
    seconds += timed(getattr, fit, "llf")[1]
    alone = [
        sk.fit_formula("value ~ 1", train[train.date == day]).predict(rows)
        for day, rows in test.groupby("date")
    ]
    columns = ("gaps: RMSE", "coverage", "hidden stations: RMSE", "coverage")
    heading(f"daily_tmax, fitted in {seconds / unit:.0f} units", "model", *columns)
    for name, found in (("each day", xr.concat(alone, "point")), ("with time", fit.predict(test))):
        parts = (test.value[test.hidden == kind] for kind in ("gap", "station"))
        scores = [sk.scores(part, found.sel(point=part.index)) for part in parts]
        row(name, *(f"{one[score]:.3f}" for one in scores for score in ("rmse", "coverage")))


def wind(folder, unit):
    table = pd.read_csv(Path(folder, "wind.csv"))
    train, test = table[table.fold != 0], table[table.fold == 0]
    heading("wind", "model", "CRPS", "coverage", "fit, units")
    for name, options in (("without time", {}), ("with time", {"time": "time"})):
        fit, seconds = timed(sk.fit_formula, "value ~ 1", train, **options)
        scores = sk.scores(test.value, fit.predict(test))
        row(name, f"{scores.crps:.3f}", f"{scores.coverage:.3f}", f"{seconds / unit:.0f}")


def run(folder, unit):
    with warnings.catch_warnings(action="ignore", category=sk.KrigingWarning):
        if folder:
            temperatures(folder, unit)
            wind(folder, unit)
        speed(unit)
