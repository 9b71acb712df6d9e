"""How the covariates act, in words and pictures, and where the map leaves their observed range."""

from typing import Any

from spatialkrig._base.checks import counted
from spatialkrig._data.places.ranges import EXTRAPOLATED
from spatialkrig._report.limits import percent
from spatialkrig._report.mapped import Mapped
from spatialkrig._report.panels import panel
from spatialkrig._report.parts import Picture, in_words, number, quantity
from spatialkrig._report.subject import Subject
from spatialkrig._results.common import Shown
from spatialkrig.plot._effects import drawings


def _sentence(subject: Subject, shown: Shown) -> str:
    """What one curve or varying slope does."""
    assert shown.span is not None
    (low, high), variables = shown.span, in_words(shown.variables)
    if shown.is_slope:
        return (
            f"The slope in {variables} changes from place to place. At nine in ten observations it "
            f"lies between {number(low, 2)} and {number(high, 2)}."
        )
    return (
        f"The effect of {variables} is a smooth curve, not a straight line. Over the middle nine "
        f"tenths of the observations it makes a difference of "
        f"{quantity(high - low, subject.latent_unit, 2)}."
    )


def outside_sentence(mapped: Mapped) -> str:
    """On how much of the map a covariate lies outside its observed range; empty if on none."""
    if EXTRAPOLATED not in mapped.field.coords:
        return ""
    has_value = mapped.field["prediction"].notnull()
    if not (share := float((mapped.field[EXTRAPOLATED] & has_value).sum() / has_value.sum())):
        return ""
    return (
        f"On {percent(share, share)} of the map, hatched there, a covariate lies outside the range "
        "that was observed. Its effect is carried on straight, and no observation can test that."
    )


def effects_section(subject: Subject, mapped: Mapped) -> dict[str, Any] | None:
    """The section's sentences and picture; None if the fit has no effect to show."""
    view = subject.view
    cells = None if mapped.at_observations else mapped.field["prediction"].coords.to_dataset()
    if not (panels := drawings(subject.fit, view, None, cells)):
        return None
    shown = view.shown_effects(None)
    sentences = [_sentence(subject, one) for one in shown if one.span]
    if sentences and not view.family.is_linear:
        sentences.append(f"These sizes are on the model's scale, {view.latent_response.name}.")
    if shrunk := view.shrunk_columns:
        sentences.append(
            f"The covariates are many, or repeat each other, so {counted(shrunk, 'slope')} were "
            "drawn towards zero, each as far as the data leave it in doubt."
        )
    if view.options.effects == "auto" and view.data.covariates.names:
        kept = "These are the ones" if any(one.span for one in shown) else "There were none"
        sentences.append(
            f"Curves and slopes that change by place were tried. {kept} that improved the "
            "prediction of hidden observations, or that the analyst asked for."
        )
    sentences += view.advice_on_effects()
    caption = (
        "Each effect is what it adds with all else the same, around its mean. Bands and bars are "
        "95% intervals, and ticks or dots mark the observations. An effect that helps to predict "
        "need not be a cause."
    )
    pictures = [panel(one.draws, one.title, one.shape) for one in panels]
    return {"sentences": sentences, "picture": Picture(pictures, caption)}
