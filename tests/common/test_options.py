"""Each option either acts on every kind of fit, or is refused by name."""

import inspect
import re
from functools import cache, partial

import numpy as np
import pytest
from kinds import GIVEN, KINDS, PLACES, uneven

import spatialkrig as sk

pytestmark = pytest.mark.filterwarnings("ignore::spatialkrig.KrigingWarning")

OF_FIT = [
    ("weights", "uneven"),
    ("lattice", sk.Lattice(sk.Rectangle(nc=4, buffer=2), levels=2, a_wght=5.0)),
    ("degree", 2),
    ("trend", lambda x: np.column_stack([x[:, 0] ** 0, np.cos(3 * x[:, 1])])),
    ("lam", 0.3),
    ("estimate", "alpha"),
    ("estimate", "nu"),
    ("estimate", "a_wght"),
    ("estimate", "anisotropy"),
    ("method", "reml"),
    ("transform", "sqrt"),
    ("robust", True),
    ("budget", sk.Budget(seconds=0.002)),
    ("stationary", True),
    ("family", "amount"),
    ("exposure", "effort"),
    ("trials", "effort"),
    ("censored", "is_high"),
    ("error", "uneven"),
    ("time_form", "axis"),
    ("effects", "auto"),
]
# These say what the data are, or how they are shown, and have tests of their own.
NOT_OF_THE_MODEL = {"x", "y", "covariates", "crs", "operator", "time", "progress", "misspelt"}
OF_PREDICTION = {
    "se": False,
    "level": 0.8,
    "threshold": 1.0,
    "quantiles": [0.1],
    "of": "observation",
    "block": 0.3,
    "operator": np.full((1, len(PLACES)), 1 / len(PLACES)),
    "exposure": 3.0,
    "trials": 3,
}
# One kind for each path from the data to a result.
PATHS = ("automatic", "given lattice", "robust", "censored", "counts", "presence", "groups")
PATHS += ("terms", "automatic effects")
PATHS += ("groups, counts", "chunks", "posterior", "stations", "stations, counts", "cokriging")


def test_every_option_of_a_fit_is_tried():
    # It takes replicates for a trend to be shared or not; see tests/test_oracle.py.
    tried = {name for name, _ in OF_FIT} | {"shared_trend"}
    assert tried | NOT_OF_THE_MODEL == set(inspect.signature(sk.fit).parameters)


def test_every_option_of_a_prediction_is_tried():
    assert {*OF_PREDICTION, "self", "x", "covariates"} == set(
        inspect.signature(sk.Fit.predict).parameters
    )


def has_effect(name, attempt, usual):
    """Whether the `attempt` gives another result than the `usual` one, or an error with `name`."""
    try:
        return not attempt().equals(usual)
    except (ValueError, TypeError) as error:
        assert re.search(name, str(error)), error
        return True


def is_so_already(kind, name, value):
    """Whether the fit has what the option asks for without it."""
    if name == "stationary":
        return kind.options.get("lattice") is GIVEN or "time" in kind.options
    if name == "effects" and "s(z)" in kind.terms:
        return True
    if (name, value) == ("estimate", "alpha"):
        return "time" in kind.options
    return kind.options.get(name) == value


def rows_for(kind, option):
    """Few rows are quick, but it takes more, and more uneven ones, to show a variance surface."""
    table = kind.table[:100]
    if option == "stationary":
        table = uneven(2000 if kind.name == "presence" else 500)
    if option == "effects":
        # The values are high at both ends of this covariate.
        size = table[kind.values].rank(pct=True) + np.random.default_rng(0).normal(0, 0.05, 100)
        table = table.assign(z=size.abs() * (-1) ** table.index.values)
    return table.assign(
        uneven=lambda rows: 0.1 + rows.y,
        effort=lambda rows: 1 + rows.index % 3,
        is_high=lambda rows: rows[kind.values] > rows[kind.values].quantile(0.8),
    )


def outcome(kind, table, **options):
    fit = kind.fit(table, **options)
    result = kind.call(fit.predict, PLACES).drop_vars("extrapolated", errors="ignore")
    return result.assign(llf=getattr(fit, "llf", 0))


@cache
def usual_outcome(kind, option):
    return outcome(kind, rows_for(kind, option))


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        pytest.param(
            kind, name, value, id=f"{kind.name}-{name}-{value if name == 'estimate' else ''}"
        )
        for kind in KINDS
        for name, value in OF_FIT
        if kind.name in PATHS and not is_so_already(kind, name, value)
    ],
)
def test_an_option_of_a_fit_acts_or_is_refused(kind, name, value):
    option = name if name in ("stationary", "effects") else None
    attempt = partial(outcome, kind, rows_for(kind, option), **{name: value})
    assert has_effect(name, attempt, usual_outcome(kind, option))


@pytest.mark.parametrize("name", OF_PREDICTION)
def test_an_option_of_a_prediction_acts_or_is_refused(kind, name):
    # Both `of` and an effort are about the distribution, so there must be an interval to change.
    base = {"level": 0.9} if name in ("of", "exposure", "trials") else {}
    usual = kind.call(kind.fitted.predict, PLACES, **base)
    changed = base | {name: OF_PREDICTION[name]}
    assert has_effect(name, lambda: kind.call(kind.fitted.predict, PLACES, **changed), usual)
