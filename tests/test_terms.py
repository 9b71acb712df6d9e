"""Curves, varying slopes, wandering errors and offsets in a formula, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from added_terms import LATTICE, Dense, bend, local_slope, survey
from scipy import optimize
from support import assert_close, assert_same_map, model_of

import spatialkrig as sk

pytestmark = pytest.mark.filterwarnings("ignore:the covariate .* runs from")

# The second and the last lie beyond the observed a, and the third is on a new line.
NEW = pd.DataFrame({"x": [0.2, 0.5, 0.6, 0.8], "y": [0.3, 0.6, 0.2, 0.7], "a": [0, 2.9, 1, -2.3]})
NEW = NEW.assign(b=[0.5, -1, 2, 0], line=[0, 3, 9, 5], t=[1, 4, 5, 11.0])
# The values and terms of a formula, the columns in the fit's order, and those that have a slope.
CASES = [
    ("bent", "s(a)", ["a"], ["a"]),
    ("sloped", "varying(b)", ["b"], ["b"]),
    ("twisted", "s(a, b)", ["a", "b"], ["a", "b"]),
    ("twisted", "s(a, b, t)", ["a", "b", "t"], ["a", "b", "t"]),
    ("every", "s(a) + varying(b) + (s(t) | line)", ["a", "b", "line", "t"], ["a", "b"]),
]


def fitted(values, terms, table=None, **options):
    table = survey() if table is None else table
    options = {"lattice": LATTICE, "weights": "w"} | options
    return sk.fit_formula(f"{values} ~ {terms}", table, **options)


@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize("count", [70, 400])
@pytest.mark.parametrize(("values", "terms", "columns", "free"), CASES, ids=[c[1] for c in CASES])
def test_the_fit_is_that_of_dense_algebra(values, terms, columns, free, count, method):
    fit = fitted(values, terms, table := survey(count), method=method)
    dense = Dense(fit, table, NEW, values, columns, free, method == "reml")
    for name in ("llf", "sigma2", "edf", "resid"):
        assert_close(getattr(fit, name), getattr(dense.kriging, name), 1e-6)
    assert_close(fit.loo().resid, dense.kriging.loo_resid, 1e-6)
    mean, error = dense.moments(dense.loadings[count:], dense.trend[count:])
    result = fit.predict(NEW)
    assert_close(result.prediction, mean, 1e-6)
    assert_close(result.se_obs**2, error**2 + fit.nugget, 1e-6)


@pytest.mark.parametrize(("values", "terms", "columns", "free"), CASES[:3])
def test_the_variances_are_the_likeliest(values, terms, columns, free):
    fit = fitted(values, terms, table := survey(70))
    found = model_of(fit).estimate.ratios

    def loss(steps):
        ratios = found * np.exp(np.append(steps[0], steps))
        return -Dense(fit, table, NEW, values, columns, free, ratios=ratios).kriging.llf

    best = optimize.minimize(loss, np.zeros(len(found) - 1), options={"maxiter": 3})
    assert -best.fun < fit.llf + 1e-3


def both_terms():
    """A fit in which b bends and its slope varies, with its dense counterpart."""
    table = survey().eval("v = sloped + b ** 2 / 2")
    fit = fitted("v", "s(b) + varying(b)", table)
    return fit, Dense(fit, table, NEW, "v", ["b"], ["b"]), table


def straight_line(loadings, table):
    """The slope in b of each column, over the observations."""
    centred = (table.b - table.b.mean()).values
    return centred @ loadings[: len(table)] / (centred @ centred)


def slope_loadings(dense, table):
    """Those of the varying part of the slope, at all rows."""
    return dense.only("varying(b)") / (dense.rows.b.values - table.b.mean())[:, None]


def test_a_slope_in_params_is_the_whole_one_over_the_observations():
    fit, dense, table = both_terms()
    line = straight_line(dense.only("s(b)"), table) + slope_loadings(dense, table)[:100].mean(0)
    mean, error = dense.moments(line[None], np.eye(4)[[3]])
    assert_close([fit.params["b"], fit.bse["b"]], [mean[0], error[0]], 1e-6)


def test_the_effect_of_a_curve_is_centred_and_has_its_straight_part():
    fit, dense, table = both_terms()
    curve, centred = dense.only("s(b)"), (NEW.b - table.b.mean()).values
    loadings = curve[100:] - curve[:100].mean(axis=0)
    loadings += np.outer(centred, slope_loadings(dense, table)[:100].mean(axis=0))
    mean, error = dense.moments(loadings, np.outer(centred, np.eye(4)[3]))
    for term, values in (("s(b)", NEW), ("b", NEW.b.values), ("s( b )", {"b": NEW.b})):
        result = fit.effect(term, values)
        assert_close(result.effect, mean, 1e-6)
        assert_close(result.se, error, 1e-6)
    assert abs(fit.effect("s(b)", table).effect.mean()) < 1e-9


def test_the_effect_of_a_varying_slope_is_the_whole_local_slope():
    fit, dense, table = both_terms()
    step = 1e-4
    low, high = (fit.simulate(NEW.eval(f"b = b + {s}"), draws=4000, rng=0) for s in (-step, step))
    own, means = fit.effect("varying(b)", NEW), fit.predict(NEW.eval(f"b = b + {step}")).prediction
    assert_close(own.effect, (means - fit.predict(NEW).prediction) / step, 1e-3)
    assert_close(own.se, ((high - low) / (2 * step)).std("draw"), 0.05)
    loadings = slope_loadings(dense, table)[100:] + straight_line(dense.only("s(b)"), table)
    mean, error = dense.moments(loadings, np.eye(4)[[3] * 4])
    typical = fit.effect("varying(b)", NEW[["x", "y"]])
    assert_close(typical.effect, mean, 1e-6)
    assert_close(typical.se, error, 1e-6)
    assert "mean slope" in typical.attrs["comment"]


def test_the_error_of_a_line_is_known_on_it_and_unknown_on_a_new_one():
    fit = fitted("wandering", "(s(t) | line)", table := survey())
    dense = Dense(fit, table, NEW, "wandering", ["line", "t"], [])
    mean, error = dense.moments(dense.only("(s(t) | line)")[100:], np.zeros((4, 3)))
    result = fit.effect("(s(t) | line)", NEW)
    assert_close(result.effect, mean, 1e-6)
    assert_close(result.se, error, 1e-6)
    on_map = fit.predict(NEW[["x", "y"]])
    mean, error = dense.moments(dense.only("field")[100:], dense.trend[100:])
    assert_close(on_map.prediction, mean, 1e-6)
    variance = error**2 + fit.nugget + fit.terms.variance["(s(t) | line)"]
    assert_close(on_map.se_obs**2, variance, 1e-6)
    assert_same_map(fit.predict(NEW.assign(t=np.nan)), on_map)


def test_draws_of_a_new_line_wander_together():
    fit = fitted("wandering", "(s(t) | line)", survey(300))
    places = NEW.iloc[[0] * 4].assign(line=["new", "new", "new", "newer"], t=[3, 3, 7, 3])
    draws = fit.simulate(places, draws=10_000, rng=0, of="observation").values
    differences = (draws[:, 1:] - draws[:, :1]).var(axis=0) / 2 - fit.nugget
    shared = fit.terms.variance["(s(t) | line)"]
    assert abs(differences[0]) < 0.02 * shared < 0.3 * shared < differences[1]
    assert_close(differences[2], shared, 0.06)


def test_an_error_may_wander_along_dates_on_one_track():
    table = survey(150).eval("v = plain + sin(t)")
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(table.t.round(3), "D")
    expected = fitted("v", "(s(t) | one)", table.assign(t=table.t.round(3), one=1)).fittedvalues
    for times in (dates, dates.dt.strftime("%Y-%m-%dT%H:%M:%S.%f")):
        fit = fitted("v", "(s(t) | 1)", table.assign(t=times))
        assert_close(fit.predict(table.assign(t=times)).prediction, expected, 1e-4)


def test_the_automatic_model_recovers_each_term():
    fit = fitted("every", "s(a) + varying(b) + (s(t) | line)", table := survey(900), lattice=None)
    truths = {"s(a)": bend(table.a) - bend(table.a).mean(), "varying(b)": local_slope(table)}
    for term, truth in (truths | {"(s(t) | line)": table.drift}).items():
        result = fit.effect(term, table)
        errors = result.effect.values - truth.values
        assert errors.std() < 0.07 and (abs(errors) < 1.96 * result.se).mean() > 0.85


def test_beyond_the_observations_a_curve_goes_on_straight_and_less_surely():
    fit = fitted("bent", "s(a)", lattice=None)
    far = fit.effect("s(a)", np.arange(2, 7.0))
    assert abs(np.diff(far.effect, 2)).max() < 1e-9
    assert (np.diff(far.se) > 0).all() and far.se[1] > 5 * far.se[0]
    assert fit.predict(NEW).extrapolated.values.tolist() == [False, True, False, True]
    assert "extrapolated" not in fitted("bent", "a").predict(NEW).coords


@pytest.mark.parametrize("terms", ["s(a) + varying(b)", "s(a, b)"])
def test_no_shift_or_scale_of_a_covariate_matters(terms):
    def moved(table):
        return table.eval("a = 5e6 + 100 * a").eval("b = b / 1e9")

    fits = [fitted("every", terms, t, lattice=None) for t in (survey(), moved(survey()))]
    assert_same_map(fits[1].predict(moved(NEW)), fits[0].predict(NEW), 1e-4)


def test_a_term_may_hold_an_expression_or_a_coordinate():
    table = survey().assign(**{"big a": lambda rows: np.exp(rows.a)})
    expected, places = fitted("bent", "s(a)").predict(NEW), NEW.assign(**{"big a": np.exp(NEW.a)})
    for terms in ("s(log(`big a`))", "s(2 * a + 1)", "a + s(a) + s(a)"):
        assert_same_map(fitted("bent", terms, table).predict(places), expected, 1e-4)
    fit = fitted("v", "s(x)", table.eval("v = plain + sin(12 * x)"))
    places = pd.DataFrame({"x": 0.5 + np.linspace(-0.2, 0.2, 401)[1::2], "y": 0.5})
    block = fit.predict([[0.5, 0.5]], block=[0.4, 0])
    assert abs(block.prediction - fit.predict(places).prediction.mean()) < 0.05 * block.se


def test_an_offset_is_a_known_part_of_the_values():
    table = survey().eval("more = plain + 2 * a")
    fit, plain = fitted("more", "b + offset(2 * a)", table), fitted("plain", "b", table)
    assert_close(fit.params, plain.params, 1e-7)
    assert_close(fit.loo().resid, plain.loo().resid, 1e-7)
    for asked in ({}, {"block": 0.2}, {"operator": np.eye(4)}):
        expected = plain.predict(NEW, **asked)
        expected["prediction"] += 2 * NEW.a.values
        assert_same_map(fit.predict(NEW, **asked), expected, 1e-7)
    parts = fit.components(NEW)
    total = parts.polynomial + parts.covariates + parts.levels.sum("level")
    assert_close(total, fit.predict(NEW).prediction, 1e-9)


def test_the_logarithm_of_an_exposure_is_an_exposure():
    table, rng = survey(150), np.random.default_rng(0)
    table = table.assign(n=rng.poisson(10 * table.w * np.exp(table.plain)), logged=np.log(table.w))
    options = {"family": "poisson", "weights": None}
    expected = fitted("n", "b", table, exposure="w", **options)
    for terms in ("b + offset(log(w))", "offset(np.log(`w`)) + b"):
        assert_same_map(fitted("n", terms, table, **options).predict(NEW), expected.predict(NEW))
    general = fitted("n", "b + offset(logged)", table, **options)
    counts = expected.predict(NEW, exposure=3.0)
    assert_same_map(general.predict(NEW.assign(logged=np.log(3))), counts, 2e-3)
    with pytest.raises(ValueError, match=r"offset\(log\(w\)\) and exposure="):
        fitted("n", "offset(log(w))", table, exposure="w", **options)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("s(height)", r"the term s\(height\) uses 'height', but data has no such column"),
        ("varying(height)", r"the term varying\(height\) uses 'height'"),
        ("(s(far) | line)", r"the term \(s\(far\) \| line\) uses 'far'"),
        ("s(one)", r"the term s\(one\) .* 'one' is constant"),
        ("varying(one)", r"the term varying\(one\) .* 'one' is constant"),
        ("s(a, one)", r"the term s\(a, one\) .* 'one' is constant"),
        ("(s(one) | line)", r"the term \(s\(one\) \| line\) has no group with two different"),
        ("s(three)", r"the term s\(three\) has only 3 distinct values"),
        ("s(word)", r"the term s\(word\) needs one number in each row"),
        ("(s(word) | line)", r"'word' of the term \(s\(word\) \| line\)"),
        ("s(a, k=10)", r"'s\(a, k=10\)' has an option"),
        ("s(a, b, t, w)", "one to three different columns"),
        ("s(a, a)", "one to three different columns"),
        ("s()", "one to three different columns"),
        ("varying(a, b)", "must have one column"),
        ("b:s(a)", r"s\(\) must stand alone"),
        ("b - offset(a)", r"offset\(\) must stand alone"),
    ],
)
def test_a_term_that_cannot_be_fitted_is_named(terms, message):
    table = survey().assign(one=1, three=np.arange(100) % 3, word=["p", "q"] * 50)
    with pytest.raises(ValueError, match=message):
        fitted("bent", terms, table)


def test_a_row_without_a_label_or_a_place_on_its_line_is_dropped():
    table = survey().astype({"line": float})
    table.loc[5, "line"], table.loc[6, "t"] = np.nan, np.nan
    with pytest.warns(sk.KrigingWarning, match=r"dropped 2 .*\(s\(t\) \| line\)"):
        assert fitted("wandering", "(s(t) | line)", table).nobs == 98


def test_a_column_may_be_called_like_a_term():
    table = survey().rename(columns={"a": "s", "b": "offset"})
    assert fitted("bent", "s(s) + offset", table).params.index[3:].tolist() == ["s", "offset"]


def test_a_saved_term_runs_no_code(tmp_path):
    with pytest.raises(ValueError, match="runs no code"):
        fitted("bent", "s(np.arctan(a))").save(tmp_path / "fit.nc")
