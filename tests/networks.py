"""Simulated networks of stations, and the dense model that they are checked against."""

import math

import numpy as np
import oracle
import pandas as pd
import xarray as xr

import spatialkrig as sk

ALPHA = (1.0, 0.4, 0.2)
LATTICE = sk.Lattice(
    sk.Rectangle([(0, 1)] * 2, nc=3),
    levels=3,
    alpha=ALPHA,
    kernel="spline",
    overlap=1.5,
    a_wght=math.inf,
)


def height(x):
    return 1000 + 600 * np.sin(9 * x[..., 0]) * np.cos(7 * x[..., 1])


def grid(size=6):
    axis = np.linspace(0.05, 0.95, size)
    cells = np.stack(np.meshgrid(axis, axis), axis=-1)
    return xr.Dataset({"elev": (("y", "x"), height(cells))}, {"x": axis, "y": axis})


def simulated(stations=25, steps=36, seed=0, size=6, kept=0.75):
    """Monthly records with exponential covariances, which no lattice has, and the true cube."""
    rng, cells = np.random.default_rng(seed), grid(size)
    located = cells.to_dataframe(["y", "x"]).reset_index()[["x", "y"]].to_numpy()
    x = np.vstack([rng.uniform(size=(stations, 2)), located])
    apart = np.linalg.norm(x[:, None] - x, axis=2)

    def field(reach, count):
        covariance = (1 + apart / reach) * np.exp(-apart / reach) + 1e-9 * np.eye(len(x))
        return rng.normal(size=(count, len(x))) @ np.linalg.cholesky(covariance).T

    def remembered(shocks, kept):
        for step in range(1, steps):
            shocks[step] = kept * shocks[step - 1] + np.sqrt(1 - kept**2) * shocks[step]
        return shocks

    months = np.arange(steps)[:, None]
    season, dates = (
        np.cos(np.pi * months / 6),
        pd.date_range("2001-01-01", periods=steps, freq="MS"),
    )
    truth = 15 - 8 * season - (0.006 - 0.002 * season) * height(x) + 0.01 * months * x[:, 0]
    truth = (
        truth + field(0.15, 1) + remembered(field(0.2, steps), 0.5) + rng.normal(size=(steps, 1))
    )
    own = 0.5 * rng.normal(size=stations) + 0.3 * remembered(
        rng.normal(size=(steps, stations)), 0.9
    )
    values = truth[:, :stations] + own + 0.3 * rng.normal(size=own.shape)
    # Half of the stations open late or close early.
    ends = rng.uniform(-1, 0.7, stations) * steps
    is_open = np.where(np.arange(stations) % 2, months >= ends, months[::-1] >= ends)
    step, station = np.indices(own.shape).reshape(2, -1)
    table = pd.DataFrame(
        {"station": station, "x": x[station, 0], "y": x[station, 1], "date": dates[step]}
    )
    table = table.assign(elev=height(x[station]), v=values.ravel())
    table["seen"] = (is_open & (rng.uniform(size=own.shape) < kept)).ravel()
    cube = xr.DataArray(
        truth[:, stations:].reshape(steps, size, size),
        {"time": dates, **cells.coords},
        ("time", "y", "x"),
    )
    return table, cube


def fitted(table, formula="v ~ elev", **options):
    return sk.fit_formula(formula, table[table.seen], coords=["x", "y"], time="date", **options)


def days(dates):
    return np.asarray((pd.DatetimeIndex(dates) - pd.Timestamp("1970")) / pd.Timedelta(days=1))


class Dense:
    """docs/model.md's station form as one matrix, for `LATTICE`, "v ~ elev + wet" and parameters.

    A row's `station` is −1 where it is a place on the map.
    """

    def __init__(self, rows, parameters):
        self.rows, self.p = rows, parameters
        self.steps, self.plain = np.unique(days(rows.date)), rows[["x", "y", "elev"]]
        self.noise = self.noise_of(rows) / rows.w.to_numpy()
        self.trend, matrix = self.trend_of(rows), self.covariance(rows, rows) + np.diag(self.noise)
        self.inverse, y = np.linalg.inv(matrix), rows.v.to_numpy()
        self.omega = np.linalg.inv(self.trend.T @ self.inverse @ self.trend)
        self.params = self.omega @ self.trend.T @ self.inverse @ y
        self.solved = self.inverse @ (y - self.trend @ self.params)
        self.llf = (
            -(
                np.linalg.slogdet(2 * np.pi * matrix)[1]
                + (y - self.trend @ self.params) @ self.solved
            )
            / 2
        )
        projector = (
            self.inverse - self.inverse @ self.trend @ self.omega @ self.trend.T @ self.inverse
        )
        self.loo_resid, self.loo_se = (
            self.solved / projector.diagonal(),
            projector.diagonal() ** -0.5,
        )

    def waves(self, rows, harmonic=1):
        angles = 2 * np.pi * harmonic * days(rows.date) / 365.2425
        return np.column_stack([np.cos(angles), np.sin(angles)])

    def line(self, rows):
        return (days(rows.date) - self.steps.mean()) / self.steps.std()

    def place(self, rows):
        scaled = (rows[self.plain.columns] - self.plain.mean()) / self.plain.std(ddof=0)
        return np.column_stack([np.ones(len(rows)), scaled])

    def noise_of(self, rows):
        return self.p["noise"] * np.exp(self.waves(rows) @ self.p["noise seasons"])

    def trend_of(self, rows):
        place, waves = self.place(rows), self.waves(rows)
        products = [place * waves[:, [0]], place * waves[:, [1]], self.waves(rows, 2)]
        return np.column_stack([place, *products, self.line(rows), rows.wet])

    def covariance(self, a, b):
        p, x = self.p, np.vstack([a[["x", "y"]], b[["x", "y"]]])
        passing, lasting = (
            oracle.spline_loadings(2 * x, p[n], [3] * 3) for n in ("passing", "lasting")
        )
        passing, lasting = (f[: len(a)] @ f[len(a) :].T for f in (passing, lasting))
        same = np.equal.outer(a.station.values, b.station.values) & (b.station.values >= 0)
        lags = np.abs(np.subtract.outer(days(a.date), days(b.date)))
        of_trend, of_field, of_drift = (np.exp(-lags / reach) for reach in p["reaches"])
        sizes = np.outer(*(np.exp(self.waves(rows) @ p["field seasons"] / 2) for rows in (a, b)))
        return (
            sizes * (self.place(a) * p["trend"] @ self.place(b).T * of_trend + passing * of_field)
            + (lasting + p["offset"] * same) * (1 + p["cycle"] * self.waves(a) @ self.waves(b).T)
            + p["slope"] * passing * np.outer(self.line(a), self.line(b))
            + p["drift"] * same * (of_drift + p["own slope"] * np.outer(self.line(a), self.line(b)))
        )

    def predict(self, rows):
        """The mean and the covariance."""
        cross, trend = self.covariance(rows, self.rows), self.trend_of(rows)
        rest = trend - cross @ self.inverse @ self.trend
        covariance = self.covariance(rows, rows) - cross @ self.inverse @ cross.T
        return trend @ self.params + cross @ self.solved, covariance + rest @ self.omega @ rest.T
