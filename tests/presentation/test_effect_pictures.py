"""The pictures of effects, the report's section on them, and where a map is extrapolated."""

import numpy as np
import pytest
import xarray as xr
from added_terms import LATTICE, survey
from pages import picture_words, words
from support import assert_close

import spatialkrig as sk

AXES = {"y": np.linspace(0, 1, 20), "x": np.linspace(0, 1, 30)}
# a passes its greatest observed value in the five easternmost columns.
GRID = xr.Dataset(coords=AXES).assign(a=lambda g: 2.35 * g.x + 0 * g.y, b=lambda g: g.y - g.x)


@pytest.fixture(scope="module")
def fit():
    formula = "every ~ s(a) + varying(b) + (s(t) | line) + (1 | line)"
    return sk.fit_formula(formula, survey(200), lattice=LATTICE)


def test_each_term_has_a_panel_with_its_own_numbers(fit):
    curve, slope, error, *groups = sk.plot.effects(fit, grid=GRID).axes
    titles = [ax.get_title() for ax in (curve, slope, error, *groups)]
    assert titles[:3] == ["s(a)", "varying(b)", "varying(b), standard error"]
    assert titles[3:] == ["(s(t) | line), line = 0", "(1 | line)", "b"]
    along, drawn = curve.lines[0].get_data()
    expected = fit.effect("s(a)", along)
    assert_close(drawn, expected.effect, 1e-9)
    band = curve.collections[-1].get_paths()[0].vertices[:, 1]
    assert_close(band.max(), (expected.effect + 1.96 * expected.se).max(), 1e-9)
    assert along.max() == 2.35 and curve.get_legend().get_texts()[0].get_text() == "not observed"
    slopes = fit.effect_grid("varying(b)", GRID).effect.transpose("y", "x")
    assert_close(slope.collections[0].get_array(), slopes, 1e-9)


def test_smooths_classes_and_slopes_along_a_line_are_drawn():
    table = survey(150).assign(soil=list("pq$") * 50)
    figure = sk.plot.effects(sk.fit_formula("twisted ~ s(a, b) + soil", table, lattice=LATTICE))
    assert [ax.get_title() for ax in figure.axes] == ["s(a, b)", "soil"]
    assert {label.get_text() for label in figure.axes[1].get_yticklabels()} == set("pq$")
    (ax,) = sk.plot.effects(sk.fit_formula("sloped ~ varying(b)", table, "x"), "varying(b)").axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "slope of sloped in b")


def test_what_has_no_effect_to_show_is_refused(fit):
    with pytest.raises(ValueError, match="no covariate or term"):
        sk.plot.effects(sk.fit_formula("plain ~ 1", survey(), lattice=LATTICE))
    with pytest.raises(ValueError, match=r"no term or covariate 's\(b\)'; it has 's\(a\)'"):
        sk.plot.effects(fit, "s(b)")
    with pytest.raises(ValueError, match="no part of a map"):
        fit.effect_grid("(1 | line)", GRID)
    with pytest.raises(ValueError, match="shape and mask are for a map"):
        fit.effect_grid("s(a)", mask="hull")


def test_a_map_is_hatched_where_it_is_extrapolated_and_the_report_says_so(fit, tmp_path):
    field = fit.predict_grid(GRID)
    assert (field.extrapolated == (field.x > 24.5 / 29)).all()
    (hatched,) = (one for one in sk.plot.surface(field).collections if one.get_gid() == "outside")
    assert_close(hatched.get_paths()[0].vertices[:, 0].min(), 24.5 / 29, 1e-6)
    sk.report(fit, tmp_path / "report.html", field)
    page = (tmp_path / "report.html").read_text()
    assert "On 17% of the map, hatched there" in words(page, "brief")
    section = words(page, "effects")
    assert "The effect of a is a smooth curve" in section and "The slope in b changes" in section
    assert {"s(a)", "varying(b)", "(1 | line)"} <= set(picture_words(page))
    assert "share an error that wanders along t" in words(page, "model")


def test_the_report_of_a_linear_fit_says_that_a_curve_would_help(tmp_path):
    sk.report(sk.fit_formula("bent ~ a", survey(), lattice=LATTICE), tmp_path / "report.html")
    assert "would add s(a)" in words((tmp_path / "report.html").read_text(), "effects")


def test_a_height_that_follows_the_ground_is_mapped_from_above(tmp_path):
    table = survey(80).eval("a = sin(5 * x) + y").eval("v = plain - a")
    ground = GRID.assign(a=np.sin(5 * GRID.x) + GRID.y)[["a"]]
    fit = sk.fit_formula("v ~ 1", table, ["x", "y", "a"])
    field = fit.predict_grid(ground)
    drawn = sk.plot.surface(field, fit).collections[0].get_array()
    assert_close(drawn, field.prediction.transpose("y", "x"), 1e-12)
    sk.report(fit, tmp_path / "report.html", field)
    assert "Prediction" in picture_words((tmp_path / "report.html").read_text())


def test_the_report_names_the_scale_of_an_effect(tmp_path):
    table = survey(80).eval("v = exp(bent)")
    fit = sk.fit_formula("v ~ s(a)", table, lattice=LATTICE, transform="log")
    sk.report(fit, tmp_path / "report.html")
    assert "model's scale, log(v)." in words((tmp_path / "report.html").read_text(), "effects")
