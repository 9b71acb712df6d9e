"""What ``effects="auto"`` finds and leaves alone, and covariates that repeat each other."""

import pickle

import numpy as np
import pandas as pd
import pytest
from added_terms import LATTICE, Dense, survey
from support import assert_close, assert_same_map

import spatialkrig as sk
from spatialkrig._cli.commands import run
from spatialkrig._files.results import write_result
from spatialkrig.sklearn import LatticeKrigRegressor

NEW = survey(400, seed=9).query("abs(a) < 1.9 and abs(b) < 2").reset_index(drop=True)
LAYERS = [f"layer{number}" for number in range(120)]


def automatic(formula, table, **options):
    return sk.fit_formula(formula, table, effects="auto", **options)


def error(fit, values):
    return float((fit.predict(NEW).prediction - NEW[values].values).std())


@pytest.mark.parametrize(
    ("values", "found"),
    [("bent", ["s(a)"]), ("sloped", ["varying(b)"]), ("both", ["s(a)", "varying(b)"])],
)
def test_it_finds_what_there_is_and_is_then_that_formula(values, found):
    table = survey(250).eval("both = every - drift")
    fit = automatic(f"{values} ~ a + b", table)
    assert fit.terms.index[1:].tolist() == found
    named = sk.fit_formula(f"{values} ~ a + b + {' + '.join(found)}", table)
    assert_same_map(fit.predict(NEW), named.predict(NEW))


def test_straight_lines_are_nearly_always_left_as_they_are():
    kept = 0
    for seed in range(10):
        table = survey(150, seed).eval("v = plain + a - b")
        fit, linear = automatic("v ~ a + b", table), sk.fit_formula("v ~ a + b", table)
        kept += fit.fittedvalues.equals(linear.fittedvalues)
    assert kept >= 8


def test_a_weak_bend_is_found_behind_a_strong_one():
    table = survey(200, noise=0.1).eval("v = plain + 8 * sin(2 * a) + 0.08 * b ** 2")
    assert automatic("v ~ a + b", table).terms.index[1:].tolist() == ["s(a)", "s(b)"]


@pytest.mark.parametrize("options", [{}, {"lattice": LATTICE}, {"robust": True}])
def test_a_sample_of_many_rows_shows_what_there_is(options, monkeypatch):
    monkeypatch.setattr("spatialkrig._model.findings._MOST_ROWS", 400)
    table = survey(2500).eval("both = every - drift")
    fit = automatic("both ~ a + b", table, **options)
    assert fit.terms.index[1:].tolist() == ["s(a)", "varying(b)"]
    assert fit.nobs == 2500


def test_a_curve_that_only_follows_the_groups_is_not_believed():
    """Each ship sails for ten days, with an error that drifts. So the day explains much."""
    table, rng = survey(600), np.random.default_rng(2)
    table["day"] = 10 * table.line + table.t
    table["v"] = table.plain + rng.normal(0, 0.3, 6)[table.line] * (table.t - 5)
    assert "s(day)" in automatic("v ~ day", table).terms.index
    assert "s(day)" not in automatic("v ~ day + (1 | line)", table).terms.index


def test_a_true_curve_is_borne_out_by_the_groups():
    table = survey(300).eval("v = bent + line / 4")
    assert "s(a)" in automatic("v ~ a + (1 | line)", table).terms.index


def with_layers(table, seed):
    """Many layers with small effects, of which the last is a sum of two, and a class."""
    layers = pd.DataFrame(np.random.default_rng(seed).normal(size=(len(table), 120)), None, LAYERS)
    layers["layer119"] = layers.layer0 + layers.layer1
    table = table.join(layers).assign(soil=np.array(list("pqr"))[table.line % 3])
    weak = layers @ np.random.default_rng(0).normal(0, 0.02, 120)
    return table.assign(v=table.plain + weak + 3 * table.b + (table.soil == "q"))


@pytest.mark.filterwarnings("ignore:the covariate .* runs from")
def test_more_covariates_than_rows_are_shrunk_but_for_a_strong_one():
    table, new = with_layers(survey(110), 1), with_layers(NEW, 2)
    formula = f"v ~ b + soil + {' + '.join(LAYERS)}"
    with pytest.raises(ValueError, match="effects='auto' to shrink them"):
        sk.fit_formula(formula, table)
    fit = automatic(formula, table)
    scores = sk.scores(new.v, fit.predict(new))
    assert scores.rmse < 0.42 and scores.coverage > 0.92
    assert len(fit.params) == 126 and abs(fit.params["b"] - 3) < 3 * fit.bse["b"] < 0.2
    assert fit.terms.n_basis["shrunk slopes"] == 120 and str(fit.summary()).count("layer") <= 10


def test_shrunk_slopes_are_those_of_dense_algebra():
    table, new, columns = with_layers(survey(60), 1), with_layers(NEW[:5], 2), LAYERS[:30]
    table["v"] -= 3 * table.b
    fit = automatic(f"v ~ {' + '.join(columns)}", table, lattice=LATTICE, weights="w")
    dense = Dense(fit, table, new, "v", columns, [])
    assert_close(fit.llf, dense.kriging.llf, 1e-7)
    mean, errors = dense.moments(dense.loadings[60:], dense.trend[60:])
    assert_close(fit.predict(new).prediction, mean, 1e-7)
    assert_close(fit.predict(new).se, errors, 1e-7)
    steps = np.linalg.lstsq(
        dense.rows[columns] - table[columns].mean(), dense.only("shrunk slopes")
    )
    mean, errors = dense.moments(steps[0], np.zeros((30, 3)))
    assert_close(fit.params[columns], mean, 1e-7)
    assert_close(fit.bse[columns], errors, 1e-7)


def test_shrunk_classes_do_not_depend_on_which_comes_first():
    table = survey(150).assign(kind=np.arange(150) % 12).eval("v = plain + sin(kind) / 20")
    fits = [automatic("v ~ C(kind)", table.eval(f"kind = {each}")) for each in ("kind", "-kind")]
    assert "shrunk classes" in fits[0].terms.index
    assert_close(fits[0].fittedvalues, fits[1].fittedvalues, 1e-6)


def test_the_summary_of_a_linear_fit_says_when_it_would_clearly_help():
    table = survey(200).eval("straight = plain + a")
    advice = "effects='auto' would add s(a)"
    assert advice in " ".join(str(sk.fit_formula("bent ~ a", table).summary()).split())
    assert "effects=" not in str(sk.fit_formula("straight ~ a", table).summary())
    many = sk.fit_formula(
        f"v ~ {' + '.join(LAYERS[:40])}", with_layers(table, 1).eval("v = v - 3 * b")
    )
    assert "40 slopes are many for 200 rows" in str(many.summary())


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("a + double", "'double' is collinear with 'a' .* left out"),
        ("a + one", "'one' is constant .* left out"),
        ("one + a + east", "left out"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"time": "line", "time_form": "stations"}])
def test_a_spare_covariate_is_left_out_by_name(terms, message, options, tmp_path):
    table = pd.concat([survey(30).assign(line=k, bent=survey(30, k).bent) for k in range(4)])
    table = table.reset_index().eval("double = 2 * a + 1").eval("east = x").assign(one=1.0)
    with pytest.warns(sk.KrigingWarning) as caught:
        fit = sk.fit_formula(f"bent ~ {terms}", table, ["x", "y"], **options)
    assert any(pd.Series([str(warning.message) for warning in caught]).str.contains(message))
    with pytest.warns(sk.KrigingWarning):
        plain = sk.fit_formula("bent ~ a + one", table, ["x", "y"], **options)
    fit.save(tmp_path / "fit.nc")
    asked = {"time": table.line} if options else {}
    for copy in (fit, sk.load(tmp_path / "fit.nc")):
        assert_same_map(copy.predict(table, **asked), plain.predict(table, **asked), 1e-5)


def test_a_collinear_covariate_names_the_columns_that_make_it():
    table = survey()
    covariates = {"a": table.a, "b": 3 * table.a - table.x}
    with pytest.warns(sk.KrigingWarning, match="'b' is collinear with 'x', 'a'"):
        fit = sk.fit(table[["x", "y"]], table.plain, covariates=covariates)
    assert fit.params.index.tolist() == ["Intercept", "x", "y", "a"]


def test_a_class_that_a_fold_lacks_is_a_new_one_if_classes_are_shrunk():
    table = survey(150).assign(kind=["peat", *"pqr" * 49, "p", "q"])
    held_out = sk.cross_validate(automatic("plain ~ kind", table), rng=0)
    assert held_out.prediction.notnull().all() and held_out.se_obs[0] > held_out.se_obs.median()


def test_rs_spellings_are_fitted_without_a_word():
    table = survey(200)
    assert error(sk.fit_formula("bent ~ cr(a, df=6)", table), "bent") < 0.27
    product, spelt = (sk.fit_formula(f"sloped ~ {t}", table) for t in ("b * x", "b + b:x"))
    assert_same_map(product.predict(table), spelt.predict(table))


@pytest.mark.parametrize("effects", ["linear", "auto"])
def test_thousands_of_classes_are_refused_with_the_way_out(effects):
    table = survey(6000).assign(plot=np.arange(6000) % 2500)
    with pytest.raises(ValueError, match=r"'plot' has 2,500 classes.*\(1 \| plot\)"):
        sk.fit_formula("plain ~ C(plot)", table, effects=effects)


def test_the_regressor_takes_effects_and_an_older_one_has_linear_ones():
    table, columns = survey(200), ["x", "y", "a"]
    regressor = LatticeKrigRegressor(["x", "y"], effects="auto").fit(table[columns], table.bent)
    expected = automatic("bent ~ a", table).predict(NEW).prediction
    assert_close(regressor.predict(NEW[columns]), expected, 1e-8)
    del regressor.effects
    assert pickle.loads(pickle.dumps(regressor)).get_params()["effects"] == "linear"


@pytest.mark.parametrize(
    ("flags", "formula", "effects"),
    [
        ([], "every ~ a", "auto"),
        (["--effects", "linear"], "every ~ a", "linear"),
        (["--group", "LINE"], "every ~ a + (1 | line)", "auto"),
    ],
)
def test_the_command_line_finds_effects_and_takes_groups(flags, formula, effects, tmp_path):
    table = survey(200).assign(line=lambda rows: "line " + rows.line.astype(str))
    table.to_csv(path := tmp_path / "survey.csv", index=False)
    arguments = ["--value", "every", "--covariate", "a", "--save", str(tmp_path / "fit.nc")]
    assert run(["map", str(path), *arguments, *flags]) == 0
    expected = sk.fit_formula(formula, table, effects=effects)
    assert_same_map(sk.load(tmp_path / "fit.nc").predict(table), expected.predict(table), 1e-6)


def test_the_flag_of_extrapolation_is_a_tables_last_column(tmp_path):
    table = survey(80)
    result = sk.fit_formula("bent ~ s(a)", table, lattice=LATTICE).predict(
        table.eval("a = 1.05 * a")
    )
    write_result(result, tmp_path / "result.csv")
    written = pd.read_csv(tmp_path / "result.csv")
    assert written.columns[-4:].tolist() == ["prediction", "se", "se_obs", "extrapolated"]
    assert written.extrapolated.equals(~(1.05 * table.a).between(table.a.min(), table.a.max()))
