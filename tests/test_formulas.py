"""Formulas, and the summary."""

import numpy as np
import pandas as pd
import pytest
from support import assert_close, assert_same_map, small_lattice, wavy

import spatialkrig as sk

X, Y = wavy()
TABLE = pd.DataFrame(
    {"east": X[:, 0], "north": X[:, 1], "v": Y + 5, "wet days": 2 + np.cos(40 * X[:, 0])}
)
TABLE["soil"] = np.array(["clay", "loam", "sand"])[np.arange(len(X)) % 3]
TABLE["zone"] = np.arange(len(X)) % 2


def fit(formula, data=TABLE, **options):
    return sk.fit_formula(formula, data, ["east", "north"], lattice=small_lattice(), **options)


def test_terms_become_the_columns_that_they_name():
    result = fit("log(v) ~ log(`wet days`) + soil + C(zone) + I(east**3)")
    columns = [np.log(TABLE["wet days"]), TABLE.soil == "loam", TABLE.soil == "sand", TABLE.zone]
    columns = np.column_stack([*columns, X[:, 0] ** 3])
    same = sk.fit(X, np.log(TABLE.v), covariates=columns, lattice=small_lattice())
    assert_close(result.params, same.params, 1e-9)
    assert list(result.params.index[[0, 1, 4]]) == ["Intercept", "east", "soil[T.loam]"]
    few = TABLE[["soil", "zone", "wet days"]][2:3]
    assert_same_map(result.predict(X[2], covariates=few), same.predict(X[2], covariates=columns[2]))


def test_a_transform_remembers_the_training_data():
    result = fit("v ~ scale(`wet days`) + bs(east * north, df=4)")
    assert_close(result.predict(TABLE[:3]).prediction, result.fittedvalues[:3], 1e-12)


def test_missing_cells_drop_rows_and_unused_columns_do_not():
    holed = TABLE.assign(soil=TABLE.soil.mask(TABLE.index == 4), other=np.nan, w=1 + TABLE.east)
    with pytest.warns(sk.KrigingWarning, match="dropped 1 of 120"):
        result = fit("v ~ soil", holed, weights="w")
    assert result.llf == fit("v ~ soil", holed.drop(4), weights=holed.w.drop(4)).llf
    assert list(np.flatnonzero(result.predict(holed).se.isnull())) == [4]


def test_no_intercept_means_no_polynomial_and_two_names_mean_replicates():
    assert list(fit("v ~ soil - 1").params.index) == ["soil[clay]", "soil[loam]", "soil[sand]"]
    assert list(fit("v + w ~ 1", TABLE.assign(w=-Y)).params.columns) == ["v", "w"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit("v ~ elev"), "uses 'elev'.*it has 'east'"),
        (lambda: fit("v ~ log(elev)"), "uses 'elev'"),
        (lambda: fit("v"), "must be like"),
        (lambda: fit("v ~ (soil"), "cannot be read"),
        (lambda: fit("v ~ log(zone)"), "'log.zone.' is infinite or undefined"),
        (lambda: fit("v ~ 0", degree=1), "removes the intercept"),
        (lambda: fit("soil ~ 1"), "column 'soil'.*'clay'"),
        (lambda: sk.fit_formula("v ~ 1", TABLE, ["east", "up"]), "no column 'up'"),
        (lambda: sk.fit_formula("v ~ 1", TABLE.drop(columns="north")), "name the two with coords"),
        (lambda: fit("v ~ soil").predict(TABLE.assign(soil="peat")), "'peat'.*knows 'clay'"),
        (lambda: fit("v ~ C(zone)").predict(TABLE.assign(zone=7)), "has not seen"),
        (lambda: fit("v ~ 1").predict(TABLE[["east"]]), "lacks the coordinate 'north'"),
    ],
)
def test_errors_name_their_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_the_summary_gives_the_figures_as_text_and_html():
    stations = sk.datasets.colorado_stations().dropna()
    text = str(sk.fit_formula("tmin ~ elev", stations, lattice=sk.Lattice()).summary())
    assert all(part in text for part in ("tmin", "213", "-365.23", "-0.005822", "0.0003074"))
    marked = fit("v ~ `<b>`", TABLE.rename(columns={"zone": "<b>"})).summary()._repr_html_()
    assert "<table" in marked and "&lt;b&gt;" in marked and "<b>" not in marked


def test_scales_and_ranges_describe_the_covariance():
    lattice = sk.Lattice(sk.Rectangle([(0, 1)] * 2, nc=21), levels=2, a_wght=8, alpha=[3, 1])
    result = sk.fit(X, Y, lattice=lattice, lam=0.1)
    assert_close(result.scales.spacing, [0.05, 0.025], 1e-12)
    assert_close(result.scales.variance, result.sigma2 * np.array([3, 1]), 1e-12)
    covariance = lattice.covariance([0.5, 0.5], [0.5 + result.ranges["x"], 0.5]).item()
    assert covariance / 4 == pytest.approx(0.05, abs=0.005)
