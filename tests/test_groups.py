"""Offsets for groups of rows, ``(1 | g)``, against dense algebra and the truth."""

import numpy as np
import oracle
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize
from support import assert_close, assert_same_map, lattice_from, model_of, waves

import spatialkrig as sk
import spatialkrig.bayes

GEOMETRY = {"kind": "Rectangle", "nc": 4, "buffer": 2}
PARAMETERS = {"levels": 2, "a_wght": 4.5, "alpha": (0.7, 0.3)}
LATTICE = lattice_from(GEOMETRY, **PARAMETERS)
NEW = pd.DataFrame({"x": [0.2, 0.5, 0.5, 0.8], "y": [0.3, 0.6, 0.6, 0.7], "z": [0, 1, 1, -1.0]})


def survey(count=90, ships=7, spread=0.6, seed=0):
    """Each ship works all over the square, and each laboratory takes samples from all ships."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(count, 2))
    ship, lab = np.arange(count) % ships, rng.integers(4, size=count)
    table = pd.DataFrame({"x": x[:, 0], "y": x[:, 1], "z": rng.normal(size=count)})
    table = table.assign(ship=[f"ship {k}" for k in ship], lab=lab, w=rng.uniform(0.5, 2, count))
    table["truth"] = waves(x) + 0.4 * table.z
    table["shared"] = rng.normal(0, spread, ships)[ship]
    table["v"] = table.truth + table.shared + rng.normal(0, 0.2, count)
    return table.assign(both=table.v + rng.normal(0, 0.4, 4)[lab])


class Dense:
    """Kriging in which each of `groupings` adds its variance to the rows that share a label."""

    def __init__(self, table, values, groupings, lam, ratios, reml=False):
        self.table, self.groupings, self.ratios = table, groupings, ratios
        self.field = oracle.Field(table[["x", "y"]].values, GEOMETRY, **PARAMETERS)
        self.kriging = oracle.Kriging(
            *self.rows(table), table[values].values, lam, table.w.values, reml
        )

    def rows(self, table):
        x, parts = table[["x", "y"]].values, []
        for name, ratio in zip(self.groupings, self.ratios, strict=True):
            labels = np.array(table.get(name, [None] * len(x)), object)
            parts.append(
                np.sqrt(ratio) * (labels[:, None] == np.array(self.table[name].unique(), object))
            )
        trend = np.column_stack([oracle.polynomial(x, 1), table.z])
        return np.hstack([self.field.loadings(x), *parts]), trend


def fitted(table, values="v", groupings=("ship",), **options):
    formula = f"{values} ~ z + " + " + ".join(f"(1 | {name})" for name in groupings)
    return sk.fit_formula(formula, table, weights="w", **{"lattice": LATTICE} | options)


def dense_beside(fit, table, values="v", groupings=("ship",), reml=False):
    ratios = fit.terms.variance.values[1:] / fit.sigma2
    return Dense(table, values, groupings, fit.lam, ratios, reml)


@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize(("values", "groupings"), [("v", ["ship"]), ("both", ["ship", "lab"])])
@pytest.mark.parametrize("count", [60, 500])
def test_the_fit_is_that_of_dense_algebra_at_its_greatest_likelihood(
    count, values, groupings, method
):
    table = survey(count)
    fit = fitted(table, values, groupings, method=method)
    dense = dense_beside(fit, table, values, groupings, method == "reml")
    for name in ("llf", "params", "bse", "sigma2", "edf", "resid"):
        assert_close(getattr(fit, name), getattr(dense.kriging, name), 1e-7)
    assert_close(fit.loo().resid, dense.kriging.loo_resid, 1e-7)
    assert_close(fit.loo().se_obs, dense.kriging.loo_se, 1e-7)
    assert_close(fit.terms.edf.sum() + 4, fit.edf, 1e-7)

    def loss(logarithms):
        lam, *ratios = np.exp(logarithms)
        return -Dense(table, values, groupings, lam, ratios, method == "reml").kriging.llf

    start = np.log([fit.lam, *dense.ratios])
    assert -optimize.minimize(loss, start, options={"maxiter": 3}).fun < fit.llf + 1e-3


def test_a_known_group_has_its_offset_and_any_other_row_is_of_a_new_group():
    fit = fitted(table := survey())
    dense, variance = dense_beside(fit, table), fit.terms.variance["(1 | ship)"]
    for labels, is_new in [({}, 1), ({"ship": ["ship 2", "ship 9", None, "ship 0"]}, [0, 1, 1, 0])]:
        places = NEW.assign(**labels)
        result, (mean, covariance) = fit.predict(places), dense.kriging.predict(*dense.rows(places))
        assert_close(result.prediction, mean, 1e-8)
        assert_close(result.se**2, covariance.diagonal(), 1e-8)
        observed = covariance.diagonal() + fit.tau**2 + variance * np.array(is_new)
        assert_close(result.se_obs**2, observed, 1e-8)


def test_a_map_has_no_offset_whether_it_is_lazy_or_not():
    fit, axes = fitted(survey()), {"x": [0.2, 0.5], "y": [0.3, 0.6]}
    points = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    expected = fit.predict(points.assign(z=0.0))
    for chunks in (None, 1):
        result = fit.predict_grid(axes, covariates={"z": 0.0}, chunks=chunks)
        assert_same_map(result.stack(point=["x", "y"]), expected)


def test_observations_of_one_new_group_share_their_offset_in_draws():
    fit = fitted(survey())
    places = NEW.iloc[[1] * 5].assign(ship=["new", "new", "newer", None, None])
    draws = fit.simulate(places, draws=20_000, rng=0, of="observation").values
    differences = (draws[:, [0, 0, 3]] - draws[:, [1, 2, 4]]).var(axis=0) / 2
    shared = fit.terms.variance["(1 | ship)"]
    np.testing.assert_allclose(differences, fit.tau**2 + shared * np.array([0, 1, 1]), rtol=0.05)
    assert np.ptp(fit.simulate(places, draws=5, rng=0).values, axis=1).max() < 1e-12


def test_the_parts_of_a_prediction_add_up_with_the_offset():
    fit, places = fitted(survey()), NEW.assign(ship="ship 2")
    parts = fit.components(places)
    total = (
        parts.polynomial + parts.covariates + parts.levels.sum("level") + parts.terms.sum("term")
    )
    assert_close(total, fit.predict(places).prediction, 1e-10)
    shift = fit.predict(places).prediction - fit.predict(NEW).prediction
    assert_close(parts.terms.sel(term="(1 | ship)"), shift, 1e-10)


def test_the_automatic_model_finds_the_variances_and_maps_better_for_them():
    table = survey(1200, 300)
    fit, plain = fitted(table, lattice=None), sk.fit_formula("v ~ z", table)
    assert_close(fit.terms.variance["(1 | ship)"], table.shared.var(), 0.1)
    assert fit.terms.n_basis["(1 | ship)"] == 300
    places = table[["x", "y", "z"]]
    errors = [(each.predict(places).prediction - table.truth.values).std() for each in (fit, plain)]
    assert errors[0] < 0.6 * errors[1]


def test_groups_that_share_nothing_cost_no_accuracy():
    table = survey(300, 30, spread=0)
    fit, plain = fitted(table, lattice=None), sk.fit_formula("v ~ z", table, weights="w")
    assert fit.terms.variance["(1 | ship)"] < 0.1 * fit.nugget
    assert_same_map(fit.predict(NEW), plain.predict(NEW), 0.1)


@pytest.mark.parametrize("family", ["poisson", "binomial", "amount"])
def test_every_family_finds_the_variance_of_the_offsets(family):
    table, rng = survey(800, 40), np.random.default_rng(1)
    latent = table.v.values
    table["seen"] = {
        "poisson": rng.poisson(np.exp(latent + 1)),
        "binomial": rng.binomial(12, 1 / (1 + np.exp(-latent))),
        "amount": np.maximum(latent + 1, 0) ** 2,
    }[family]
    trials = {"trials": 12} if family == "binomial" else {}
    fit = sk.fit_formula("seen ~ z + (1 | ship)", table, family=family, **trials)
    assert_close(fit.terms.variance["(1 | ship)"], table.shared.var() * (1 + 6 / 39), 0.25)


def test_a_covariate_of_the_groups_costs_their_variance_a_degree_of_freedom():
    table = survey().assign(tonnes=lambda rows: (rows.index % 7) ** 2)
    for terms, freedom in [("z", 6), ("z + tonnes", 5)]:
        fit = sk.fit_formula(f"v ~ {terms} + (1 | ship)", table)
        assert model_of(fit).estimate.added[0].widening == 1 + 6 / freedom


def test_a_block_takes_no_group():
    fit = sk.fit_formula("v ~ (1 | ship)", survey(), lattice=LATTICE)
    with pytest.raises(ValueError, match="takes no group"):
        fit.predict([[0.5, 0.5]], covariates={"ship": ["ship 2"]}, block=0.1)


def test_a_robust_fit_flags_a_slip_and_not_a_ship():
    table = survey(200, spread=2)
    table.loc[17, "v"] += 3
    assert np.flatnonzero(fitted(table, lattice=None, robust=True).outliers).tolist() == [17]


def test_groups_on_the_globe():
    table = survey(300).eval("lon = 360 * x - 180").eval("lat = 160 * y - 80")
    table["v"] = table.v - waves(table[["x", "y"]].values) + np.cos(np.radians(table.lon))
    fit = sk.fit_formula("v ~ z + (1 | ship)", table, ["lon", "lat"])
    places = table[["lon", "lat", "z"]]
    offsets = fit.fittedvalues.values - fit.predict(places).prediction.values
    assert np.std(offsets - table.shared) < 0.05


def test_the_spelling_and_the_order_of_labels_do_not_matter():
    table = survey()
    expected = fitted(table, "both", ["lab"]).predict(NEW.assign(lab=2))
    spellings = [table.lab * 1.0, table.lab.astype(str), table.lab.astype("category")]
    for labels in spellings:
        fit = fitted(table.assign(lab=labels).iloc[::-1], "both", ["lab"])
        assert_same_map(fit.predict(NEW.assign(lab="2")), expected, 1e-5)


def test_nested_and_combined_groups():
    table = survey(300).assign(pair=lambda rows: rows.ship + "/" + rows.lab.astype(str))
    nested, spelt = fitted(table, "both", ["ship/lab"]), fitted(table, "both", ["ship", "pair"])
    assert nested.terms.index.tolist() == ["field", "(1 | ship)", "(1 | ship:lab)"]
    assert_close(nested.terms, spelt.terms, 1e-4)


def test_the_summary_and_the_report_name_the_term(tmp_path):
    fit = fitted(survey(), lattice=None)
    assert "(1 | ship)" in str(fit.summary())
    sk.report(fit, tmp_path / "report.html", fit.predict_grid(shape=9, covariates={"z": 0.0}))
    assert "(1 | ship)" in (tmp_path / "report.html").read_text()


def test_held_out_groups_are_new_ones():
    table = survey(240, 12)
    fit = fitted(table)
    rows, ships = (sk.cross_validate(fit, rng=0, groups=each) for each in (None, table.ship))
    assert_close(rows.se_obs.mean(), 0.23, 0.2)
    assert_close(ships.se_obs.mean() ** 2, table.shared.var() + 0.04, 0.35)


def test_each_step_of_a_series_has_its_own_offsets():
    table = pd.concat([survey(seed=step).assign(step=step) for step in range(2)])
    axes = xr.Dataset(coords={"x": [0.2, 0.5], "y": [0.3, 0.6]})
    maps = sk.map_by(table, "v ~ (1 | ship)", by="step", grid=axes, lattice=LATTICE)
    last = sk.fit_formula("v ~ (1 | ship)", survey(seed=1), lattice=LATTICE)
    assert_same_map(maps.sel(step=1), last.predict_grid(axes))


def test_a_row_without_a_label_is_dropped_with_a_warning():
    table = survey()
    table.loc[5, "ship"] = None
    with pytest.warns(sk.KrigingWarning, match="dropped 1 .*ship"):
        assert fitted(table).nobs == 89


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("v ~ (1 | boat)", "'boat', but data has no such column"),
        ("v ~ (1 | one)", r"\(1 \| one\) has 1 group .* from the trend"),
        ("v ~ C(ship) + (1 | ship)", r"\(1 \| ship\) has 7 groups .* from the trend"),
        ("v ~ (1 | z)", r"\(1 \| z\) has 90 groups for 90 rows.* from the noise"),
        ("v ~ (z | ship)", r"'\(z \| ship\)' is not one that can be fitted"),
        ("v ~ z * (1 | ship)", "is not one that can be fitted"),
    ],
)
def test_a_term_that_cannot_be_fitted_is_named(formula, message):
    with pytest.raises(ValueError, match=message):
        sk.fit_formula(formula, survey().assign(one=1))


def test_groups_are_refused_with_time():
    with pytest.raises(ValueError, match=r"the term \(1 \| ship\)"):
        sk.fit_formula("v ~ (1 | ship)", survey().assign(step=np.arange(90) % 3), time="step")


def test_a_group_in_one_place_couples_only_the_functions_there():
    table = survey(4000)
    table["site"] = (table.x * 30).astype(int) * 30 + (table.y * 30).astype(int)
    lattice = sk.Lattice(sk.Rectangle(nc=12, buffer=2), levels=3)
    fits = [sk.fit_formula(f, table, lattice=lattice) for f in ("v ~ z", "v ~ z + (1 | site)")]
    work = [model_of(fit).conditional.factored.form.work for fit in fits]
    assert work[1] < 2 * work[0]
