"""Every kind of fit, as the checks in `tests/common` need it. A new kind or term joins `KINDS`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import dask.dataframe as dd
import numpy as np
import pandas as pd
from support import model_of, waves

import spatialkrig as sk
from spatialkrig._fitting.path import fit_trend_only
from spatialkrig._inference.latent.evidence import Standins

PLACES = pd.DataFrame({"x": [0.2, 0.5, 0.8, 0.35], "y": [0.7, 0.5, 0.3, 0.15], "z": 0.5})
# Where the checks leave a row out. Each of these has a weight, an exposure and a trial count of 1.
PLAIN_ROWS = [3, 40, 77]


def _survey(x, latent, rng):
    """One latent field as every family sees it. The noise grows tenfold from west to east."""
    count, groups = len(x), rng.integers(9, size=len(x))
    table = pd.DataFrame({"x": x[:, 0], "y": x[:, 1], "z": np.sin(40 * x.sum(axis=1)), "g": groups})
    latent = latent + 0.3 * table.z.values
    noisy = latent + 0.15 * 10 ** (x[:, 0] - 0.5) * rng.normal(size=count)
    weights = np.where(np.isin(np.arange(count), PLAIN_ROWS), 1, rng.uniform(0.5, 2, count))
    counts = rng.poisson(np.exp(1.5 + noisy / 2))
    return table.assign(
        w=weights,
        normal=4 + noisy,
        other=4 + latent + rng.normal(0, 0.2, count),
        slipped=4 + noisy + 6 * (np.arange(count) == PLAIN_ROWS[0]),
        grouped=4 + noisy + rng.normal(0, 0.5, 9)[groups],
        bent=4 + noisy + table.z**2 + table.z * np.sin(5 * table.x),
        positive=np.exp(noisy / 2),
        amounts=np.maximum(noisy + 0.7, 0) ** 2,
        counts=counts,
        grouped_counts=rng.poisson(np.exp(1.5 + noisy / 2 + rng.normal(0, 0.4, 9)[groups])),
        presence=1 * (rng.logistic(size=count) < 2 * latent),
        limited=np.maximum(4 + noisy, 3.2),
        is_below=4 + noisy < 3.2,
        deviation=np.where(np.isin(np.arange(count), PLAIN_ROWS), 0, rng.uniform(0, 0.3, count)),
    )


@cache
def scattered():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(220, 2))
    return _survey(x, waves(x), rng)


@cache
def uneven(count):
    """A field that is calm in the west and wild in the east."""
    rng = np.random.default_rng(2)
    x = rng.uniform(size=(count, 2))
    return _survey(x, 6 * (x[:, 0] > 0.6) * np.sin(25 * x).prod(axis=1), rng)


@cache
def network():
    """20 stations at 8 times."""
    rng = np.random.default_rng(1)
    x, times = np.tile(rng.uniform(size=(20, 2)), (8, 1)), np.repeat(np.arange(8.0), 20)
    return _survey(x, waves(x) + 0.5 * np.sin(4 * x[:, 0] + times), rng).assign(t=times)


def by_formula(kind, table, **options):
    return sk.fit_formula(kind.formula, table, ["x", "y"], **options)


def in_chunks(kind, table, **options):
    return by_formula(kind, dd.from_pandas(table, npartitions=2), **options)


def sampled(kind, table, **options):
    import spatialkrig.bayes

    fit = by_formula(kind, table, **options)
    return spatialkrig.bayes.sample(fit, method="laplace", draws=50, rng=0, progress=False)


def jointly(kind, table, **options):
    """The kind's values, beside another variable that the rows with odd labels lack."""
    values = table[[kind.values]].assign(other=table.other.where(table.index % 2 == 0))
    columns = {name: table[value] for name, value in options.items() if _is_column(value, table)}
    if kind.terms != "z":
        columns |= {"formula": kind.terms, "covariates": table[["z", "g"]]}
    return sk.cokrige(table[["x", "y"]], values, **{"covariates": table[["z"]]} | options | columns)


def _is_column(value, table):
    return isinstance(value, str) and value in table


def _lattice_refit(kind, kept):
    """Stand-ins settle anew, and a robust fit keeps the weights that it gave."""
    model = model_of(kind.fitted)
    if kind.engine is in_chunks:
        model = replace(model, data=model_of(replace(kind, engine=by_formula).fitted).data)
    data, options = model.data.take(kept), replace(model.options, robust=False)
    if model.factors is not None:
        weights = model.source.sample.weights[kept]
        data = replace(data, source=replace(data.source, weights=weights))
    noise, greatest = (
        model_of(kind.fitted).conditional.solution.noise,
        kind.table[kind.values].max(),
    )
    return fit_trend_only(data, options, model.estimate, noise, greatest)


def _station_refit(kind, kept):
    model = model_of(kind.fitted)
    standins = Standins(model.field.standins.values[kept], model.field.standins.variances[kept])
    fewer = replace(model.field, data=model.data.take(kept), standins=standins)
    return sk.TimeFit(replace(model, field=fewer))


def _joint_refit(kind, kept):
    model = model_of(kind.fitted)
    first, *others = model.variables
    values = model.data.source.y.copy()
    values[np.setdiff1d(np.arange(len(values)), kept), 0] = np.nan
    first = replace(first, factors=None if first.factors is None else first.factors[kept])
    data = replace(model.data, source=replace(model.data.source, y=values))
    return sk.JointFit(replace(model, data=data, variables=(first, *others)))


@dataclass(frozen=True, eq=False)
class Kind:
    """A fit of the column `values` by an `engine`, whose methods are `asked` for one result.

    `refit` gives it for some of its rows with all variances held, if it has a `loo`. A kind that
    `has_standins` for its values is exact only for those.
    """

    name: str
    values: str
    options: dict = field(default_factory=dict)
    terms: str = "z"
    engine: Callable = by_formula
    rows: Callable = scattered
    refit: Callable | None = _lattice_refit
    asked: dict = field(default_factory=dict)
    has_standins: bool = False

    @property
    def formula(self):
        return f"{self.values} ~ {self.terms}"

    @property
    def table(self):
        return self.rows()

    def fit(self, table=None, **options):
        return self.engine(self, self.table if table is None else table, **self.options | options)

    @cached_property
    def fitted(self):
        return self.fit()

    def call(self, method, places, **arguments):
        """A method such as `predict` at the `places`, with what the kind must always be asked."""
        arguments = self.asked | arguments
        if "time" in arguments:
            arguments["time"] = places["t"] if "t" in places else np.full(len(places), 3.5)
        # Draws are always of all variables.
        variable = arguments.pop("variable", None) if method.__name__ == "simulate" else None
        result = method(places.drop(columns="t", errors="ignore"), **arguments)
        return result if variable is None else result.sel(variable=variable)


WEIGHED, GIVEN = {"weights": "w"}, sk.Lattice(sk.Rectangle(nc=5, buffer=2), levels=2, a_wght=4.5)
LOG, GROUPS = WEIGHED | {"transform": "log"}, "z + (1 | g)"
TERMS, AUTO = "s(z) + varying(z) + (s(y) | g)", WEIGHED | {"effects": "auto"}
IN_TIME = {"rows": network, "refit": _station_refit, "asked": {"time": None}}
JOINTLY = {"engine": jointly, "refit": _joint_refit}
KINDS = [
    Kind("automatic", "normal", WEIGHED),
    Kind("given lattice", "normal", WEIGHED | {"lattice": GIVEN}),
    Kind("log", "positive", LOG),
    Kind("square root", "positive", WEIGHED | {"transform": "sqrt"}),
    Kind("robust", "slipped", WEIGHED | {"robust": True}),
    Kind("known errors", "normal", WEIGHED | {"error": "deviation"}),
    Kind("censored", "limited", WEIGHED | {"censored": "is_below"}, has_standins=True),
    Kind("amounts", "amounts", WEIGHED | {"family": "amount"}, has_standins=True),
    Kind("counts", "counts", {"family": "poisson"}, has_standins=True),
    Kind("presence", "presence", {"family": "binomial"}, has_standins=True),
    Kind("groups", "grouped", WEIGHED, GROUPS),
    Kind("groups, given lattice", "grouped", WEIGHED | {"lattice": GIVEN}, GROUPS),
    Kind("groups, log", "grouped", LOG, GROUPS),
    Kind("groups, counts", "grouped_counts", {"family": "poisson"}, GROUPS, has_standins=True),
    Kind("terms", "bent", WEIGHED, TERMS),
    Kind("terms, given lattice", "bent", WEIGHED | {"lattice": GIVEN}, f"{TERMS} + offset(z)"),
    Kind("terms, log", "bent", LOG, f"{TERMS} + offset(z / 9)"),
    Kind("terms, counts", "grouped_counts", {"family": "poisson"}, TERMS, has_standins=True),
    Kind("terms, chunks", "bent", WEIGHED, TERMS, engine=in_chunks),
    Kind("terms, posterior", "bent", WEIGHED | {"lattice": GIVEN}, TERMS, sampled, refit=None),
    Kind("smooth", "bent", WEIGHED, "s(z, x)"),
    Kind("automatic effects", "bent", AUTO),
    Kind("shrunk slopes", "normal", AUTO, "z + I(2 * z) + I(z**2)"),
    Kind("chunks", "normal", WEIGHED, engine=in_chunks),
    Kind("posterior", "normal", WEIGHED | {"lattice": GIVEN}, engine=sampled, refit=None),
    Kind("stations", "normal", WEIGHED | {"time": "t"}, **IN_TIME),
    Kind("stations, log", "positive", LOG | {"time": "t"}, **IN_TIME),
    Kind("stations, counts", "counts", {"family": "poisson", "time": "t"}, **IN_TIME),
    Kind("cokriging", "normal", WEIGHED, asked={"variable": "normal"}, **JOINTLY),
    Kind(
        "cokriging, terms",
        "grouped",
        WEIGHED,
        "s(z) + (1 | g)",
        asked={"variable": "grouped"},
        **JOINTLY,
    ),
    Kind("cokriging, log", "positive", LOG, asked={"variable": "positive"}, **JOINTLY),
    Kind(
        "cokriging, robust",
        "slipped",
        WEIGHED | {"robust": True},
        asked={"variable": "slipped"},
        **JOINTLY,
    ),
]
