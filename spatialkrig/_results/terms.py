"""The terms of a fitted model, as a table and in words."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialkrig._base.checks import counted
from spatialkrig._model.effects import Effect, GroupError, LocalSlope, effect_named, effects_of
from spatialkrig._model.findings import findings_of
from spatialkrig._model.fitted import Solved
from spatialkrig._model.model import Model
from spatialkrig._model.slopes import slopes_in, typical_rows
from spatialkrig._model.terms import shrunk_terms
from spatialkrig._results.common import Shown
from spatialkrig._results.effects import observed_values

# So many observations show how far an effect reaches.
_ROWS = 2000
# Automatic effects would clearly help if they lowered held-out errors by this share.
_CLEAR = 0.03


def terms_table(model: Solved) -> pd.DataFrame:
    """Each term's variance at a typical observation, its degrees of freedom, and its size."""
    field, rows = model.conditional, model.data.source.sample
    terms, solution = field.terms, field.solution
    typical = terms.typical_variances(model.data.frame.to_model(rows.x), rows.covariates)
    columns = {"variance": solution.noise * solution.ratios * typical, "edf": field.level_edf}
    owners = terms.per_level(range(len(terms.each)))
    table = pd.DataFrame(columns | {"n_basis": terms.sizes}).groupby(owners).sum()
    names = {0: "field"} | {number: term.name for number, term in terms.used.items()}
    return table.loc[list(names)].set_axis(pd.Index(names.values(), name="term"))


def _effect_spans(model: Solved) -> dict[str, tuple[float, float]]:
    """The range of each curve and varying slope over the middle 90% of the observations."""
    x, covariates = (part[:: -(-len(part) // _ROWS)] for part in typical_rows(model.data))
    effects, spans = effects_of(model), {}
    for term in model.conditional.terms.used.values():
        if (effect := effects.get(term.name)) is not None and not isinstance(effect, GroupError):
            effect = (
                replace(effect, follows_curve=True) if isinstance(effect, LocalSlope) else effect
            )
            low, high = np.quantile(effect.at(x, covariates)[0], [0.05, 0.95])
            spans[term.name] = float(low), float(high)
    return spans


def shown_effects(model: Solved, names: Sequence[str] | None) -> list[Shown]:
    """The effects with these names; by default the terms, and then the clearest covariates."""
    known, spans = model.data.covariates, _effect_spans(model)
    if names is None:
        slopes, effects = slopes_in(model.conditional, model.data), effects_of(model).values()
        terms = {term.name for term in model.conditional.terms.used.values()}
        smoothed = {
            k for one in effects if one.name in terms and type(one) is Effect for k in one.columns
        }
        plain = [one for one in effects if one.name not in terms and not smoothed & {*one.columns}]
        plain.sort(key=lambda one: -max(slopes.z_score(known.names[k]) for k in one.columns))
        chosen = [*(one for one in effects if one.name in terms), *plain]
    else:
        chosen = [effect_named(model, name) for name in names]

    def shown(effect: Effect) -> Shown:
        variables, observed = effect.variables, None
        if not isinstance(effect, GroupError) and not set(variables) & set(classes):
            observed = pd.DataFrame({name: observed_values(effect, name) for name in variables})
        is_slope = isinstance(effect, LocalSlope)
        return Shown(effect.name, variables, is_slope, observed, spans.get(effect.name))

    classes = known.classes
    return list(map(shown, chosen))


def shrunk_columns(model: Solved) -> int:
    """How many columns of the covariates have shrunk slopes."""
    return sum(len(term.replaced) for term in model.conditional.terms.used.values())


def advice_on_effects(model: Model) -> Iterator[str]:
    """A sentence that advises automatic effects, if they would clearly help a linear fit."""
    data, design = model.data, model.design
    if model.options.effects == "auto" or model.exact:
        return
    # Each free slope adds one part in n to the squared error, and so half of that to the error.
    slopes = sum(len(term.replaced) for term in shrunk_terms(data))
    if slopes / (design.count - design.trend_size) / 2 > _CLEAR:
        yield (
            f"{counted(slopes, 'slope')} are many for {counted(design.count, 'row')}. "
            "effects='auto' would shrink them, and probably predict better."
        )
    elif (found := findings_of(model, 1)).share > _CLEAR:
        yield (
            "The covariates do not act as straight lines. effects='auto' would add "
            f"{' and '.join(term.name for term in found.terms)}, and lower held-out errors by "
            f"about {found.share:.0%}."
        )
