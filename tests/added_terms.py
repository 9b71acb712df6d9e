"""The dense oracle for terms beside the main field, written from docs/model.md.

It takes from a fit only what its file holds: each term's knots or cells, and the variances.
"""

import numpy as np
import oracle
import pandas as pd
from scipy.interpolate import PchipInterpolator
from support import lattice_from, model_of, waves

GEOMETRY = {"kind": "Rectangle", "nc": 4, "buffer": 2}
PARAMETERS = {"levels": 2, "a_wght": 4.5, "alpha": (0.7, 0.3)}
LATTICE = lattice_from(GEOMETRY, **PARAMETERS)


def bend(a):
    return np.sin(2 * a) + 0.5 * a


def local_slope(table):
    return 1 + np.cos(3 * table.x) * np.sin(2 * table.y + 1)


def survey(count=100, seed=0, noise=0.2):
    """Values in which `a` bends, the slope of `b` varies, and six lines have errors that wander."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.uniform(size=(count, 2)), columns=["x", "y"])
    table = table.assign(a=rng.uniform(-2, 2, count), b=rng.normal(size=count))
    table = table.assign(line=np.arange(count) % 6, t=rng.uniform(0, 10, count))
    table["w"] = rng.uniform(0.5, 2, count)
    table["plain"] = waves(table[["x", "y"]].values) + rng.normal(0, noise, count)
    table["drift"] = 0.7 * np.sin(0.8 * table.t + 2 * table.line)
    return table.assign(
        bent=table.plain + bend(table.a),
        sloped=table.plain + local_slope(table) * table.b,
        twisted=table.plain + np.sin(table.a) * np.tanh(table.b),
        wandering=table.plain + table.drift,
        every=table.plain + bend(table.a) + local_slope(table) * table.b + table.drift,
    )


def _departure(far, cells):
    """The s.d. of f(far) − f(0) − 4 far (f(0) − f(−1/4)), for stationary splines f."""
    places = np.hstack([far, 0 * far, 0 * far - 0.25])
    weights = np.hstack([1 + 0 * far, -1 - 4 * far, 4 * far])
    covariances = oracle.b_spline(4 - cells * abs(places[:, None] - places[..., None]), 8)
    return np.sqrt(np.einsum("ni,nij,nj->n", weights, covariances, weights).clip(0))[:, None]


def _curve(term, a):
    knots = np.array(term["knots"])
    scale, width = PchipInterpolator(knots, np.linspace(0, 1, len(knots))), np.ptp(knots)
    below, above = (np.maximum(far, 0)[:, None] / width for far in (knots[0] - a, a - knots[-1]))
    for cells in 2 ** np.arange(1, term["levels"] + 1):

        def splines(values, cells=cells):
            return oracle.b_spline(cells * scale(values)[..., None] - np.arange(-3, cells), 4)

        part = splines(a.clip(knots[0], knots[-1]))
        for far, end, inward in ((below, knots[0], 1), (above, knots[-1], -1)):
            part = part + 4 * far * (splines(end) - splines(end + inward * width / 4))
        unknown = (_departure(far, cells) for far in (below, above))
        yield np.hstack([part, *unknown])


def _levels(term, table, inputs, field):
    """The matrix of each level of one term, at the rows of `table`."""
    if term["kind"] == "curve":
        yield from _curve(term, inputs[:, 0])
    elif term["kind"] == "varying slope":
        factors = (inputs - term["centre"]) / term["spread"]
        yield field.loadings(table[["x", "y"]].values) * factors
    elif term["kind"] == "shrunk slopes":
        yield (inputs - term["centres"]) / term["spreads"]
    for level in range(term["levels"]):
        if term["kind"] == "smooth":
            places = (inputs - term["origin"]) / term["sides"] * 2**level
            yield oracle.spline_loadings(places, [1], [6 - inputs.shape[1]])
        elif term["kind"] == "wander":
            places = (inputs[:, 1:] - term["origin"]) / term["cell"] * 4**level
            along = oracle.spline_loadings(places, [1], [3])
            yield np.hstack([along * (inputs[:, :1] == code) for code in np.unique(inputs[:, 0])])


class Dense:
    """Kriging with the terms of a `fit` to `table`, which reads these `columns` in this order.

    The rows of the `table` come first, and then those of `new`.
    """

    def __init__(self, fit, table, new, values, columns, free, reml=False, ratios=None):
        estimate, self.count = model_of(fit).estimate, len(table)
        self.rows = both = pd.concat([table, new], ignore_index=True)
        x = both[["x", "y"]].values
        ratios = estimate.ratios if ratios is None else ratios
        lam, rest = 1 / ratios[:2].sum(), iter(ratios[2:])
        coarsest = oracle.Field(x[: self.count], GEOMETRY, 1, 4.5, [1.0])
        self.parts = {"field": oracle.Field(x[: self.count], GEOMETRY, **PARAMETERS).loadings(x)}
        for term in (term.description() for term in estimate.added):
            inputs = both[columns].values[:, term["columns"]]
            levels = _levels(term, both, inputs, coarsest)
            self.parts[term["name"]] = np.hstack([np.sqrt(lam * next(rest)) * p for p in levels])
        self.loadings = np.hstack(list(self.parts.values()))
        self.trend = np.column_stack([oracle.polynomial(x, 1), both[free]])
        known = self.loadings[: self.count], self.trend[: self.count], table[values].values
        self.kriging = oracle.Kriging(*known, lam, table.w.values, reml)

    def only(self, *names):
        """The loadings of all rows, with zeros for the terms that are not named."""
        return np.hstack([part * (name in names) for name, part in self.parts.items()])

    def moments(self, loadings, trend):
        mean, covariance = self.kriging.predict(loadings, trend)
        return mean, np.sqrt(covariance.diagonal())
