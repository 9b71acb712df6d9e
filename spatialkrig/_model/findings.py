"""The curves, varying slopes and free slopes that a model's covariates call for."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from spatialkrig._base.progress import Tick, no_tick
from spatialkrig._base.types import Floats
from spatialkrig._data.observed.data import Data
from spatialkrig._inference.forms.contract import Form
from spatialkrig._inference.forms.dense import DenseForm
from spatialkrig._inference.forms.sparse import SparseForm
from spatialkrig._inference.observations import Observations
from spatialkrig._inference.problem import Problem, prefers_dense
from spatialkrig._inference.search.estimation import likeliest_ratios
from spatialkrig._inference.search.held_out import units_of
from spatialkrig._inference.search.resolution import default_budget, load
from spatialkrig._inference.search.scoring import scoring_for
from spatialkrig._inference.search.screening import Candidate, Screen, columns_of
from spatialkrig._lattice.basis import Basis
from spatialkrig._lattice.lattice import Lattice, geometry_of
from spatialkrig._model.model import Model
from spatialkrig._model.terms import shrunk_terms
from spatialkrig._model.working import working_rows
from spatialkrig._terms.contract import AddedTerm
from spatialkrig._terms.curve import LEAST_VALUES, curve_for
from spatialkrig._terms.varying import varying_for

# A lone candidate must raise the log-likelihood by this much, which chance does once in 25. One of
# k must add log k to that.
_EVIDENCE = 1.5
# A screen takes at most so many rows, and the coarser functions of each candidate: within these
# limits, its share of so many.
_MOST_ROWS, _FUNCTIONS, _ALL_FUNCTIONS = 5000, (30, 250), 2000
# A slope may vary for only so many covariates, those whose slopes are clearest.
_MOST_VARYING = 8
# The variances under which candidates are judged are within this much of the likeliest.
_TOLERANCE = 0.5
# Terms that lower the errors by less than this share cannot have hidden others.
_HIDING = 0.02


@dataclass(frozen=True, eq=False)
class Findings:
    """Further `terms`, and the columns of shrunk covariates whose slopes should be `free`.

    Together they lower the size of held-out errors by about this `share`.
    """

    terms: tuple[AddedTerm, ...] = ()
    free: tuple[int, ...] = ()
    share: float = 0.0

    def __add__(self, other: "Findings") -> "Findings":
        share = 1 - (1 - self.share) * (1 - other.share)
        return Findings(self.terms + other.terms, self.free + other.free, share)


def _possible_terms(model: Model, varying: bool) -> list[list[AddedTerm]]:
    """The curves that the covariates could have, and the varying slopes."""
    data, covariates = model.data, model.data.source.sample.covariates
    names, roles = data.covariates.names, data.covariates.roles
    scores = {k: model.slopes.z_score(names[k]) for k in roles.numeric}
    # The field takes the part of any function of a coordinate.
    usable = [k for k in scores if np.isfinite(scores[k]) and names[k] not in data.frame.names]
    bent = [k for k in usable if len(np.unique(covariates[:, k])) >= LEAST_VALUES]
    bent = [k for k in bent if k not in roles.columns_of("s")]
    clearest = sorted(sorted(usable, key=lambda k: -scores[k])[:_MOST_VARYING])
    clearest = [k for k in clearest if varying and k not in roles.columns_of("varying")]
    return [
        [curve_for(f"s({names[k]})", k, covariates, data.source.count) for k in bent],
        [varying_for(f"varying({names[k]})", k, covariates) for k in clearest],
    ]


def _screened_rows(model: Model) -> Data:
    """The model's data in memory, or a sample of them, under their robust weights."""
    rows = model.data.source.sample
    if model.factors is not None:
        rows = replace(rows, weights=model.source.sample.weights).take(model.factors > 0)
    if rows.count > _MOST_ROWS:
        rows = rows.take(np.sort(np.random.default_rng(0).permutation(rows.count)[:_MOST_ROWS]))
    return replace(model.data, source=rows)


def _screened_lattice(problem: Problem, model: Model) -> Lattice:
    """The model's lattice. If automatic, it loses the levels that a sample could not afford."""
    lattice, count = model.lattice, problem.source.count
    if not model.options.automatic or model.source.count <= _MOST_ROWS:
        return lattice
    budget = default_budget(count, geometry_of(lattice))
    while lattice.levels > 2 and load(problem, lattice, budget) > 1:
        lattice = replace(lattice, levels=lattice.levels - 1, alpha=lattice.alpha[:-1], nu=None)
    return problem.near(lattice)


def _start(problem: Problem, lattice: Lattice, model: Model) -> Floats:
    """The model's own ratios, and for each new term ones that make it as large as the noise."""
    terms, ratios = problem.terms(lattice), model.estimate.ratios
    start = problem.design.count / problem.signal_per_ratio(lattice)
    fitted = model.conditional.terms
    known = {
        t.name: ratios[levels]
        for t, levels in zip(fitted.each, fitted.levels_of_terms, strict=True)
    }
    for term, levels in zip(terms.each, terms.levels_of_terms, strict=True):
        start[levels] = known.get(term.name, start[levels])[: levels.stop - levels.start]
    return start


def _screen(problem: Problem, form: Form, ratios: Floats) -> Screen:
    assert isinstance(form, DenseForm | SparseForm)
    return Screen(problem, form, ratios, units_of(form.terms, problem.source.sample))


def _own_screen(model: Model, tick: Tick) -> Screen:
    """The model as it is, for observations that are all in memory."""
    problem, form = (
        model.normal_problem(model.options.searched, tick),
        model.conditional.factored.form,
    )
    is_dense = prefers_dense(problem.source, model.lattice, problem.added_levels)
    return _screen(
        problem, problem.dense(model.lattice) if is_dense else form, model.estimate.ratios
    )


def _refitted_screen(model: Model, found: Findings, tick: Tick) -> Screen:
    """A rough fit on the model's lattice, with its terms and what has been `found`."""
    data, lattice, added = _screened_rows(model), model.lattice, model.estimate.added
    if found.free:
        added = (*shrunk_terms(model.data, found.free), *(t for t in added if not t.replaced))
    sized = (replace(term, levels=term.wanted_levels(lattice.levels)) for term in found.terms)
    working = working_rows(data, model.options, geometry_of(lattice), (*added, *sized))
    problem = working.problem(model.options, tick)
    if problem.latent is not None and data.source.count == model.data.source.count:
        problem = replace(problem, latent=model.problem().latent)
    lattice = _screened_lattice(problem, model)
    form, scoring = problem.form(lattice), scoring_for(problem, lattice, smooth=True)
    optimum = likeliest_ratios(problem, form, _start(problem, lattice, model), scoring, _TOLERANCE)
    if optimum.sweep is None:
        return _screen(problem, form, optimum.ratios)
    return _screen(optimum.sweep.problem, optimum.sweep.parts[0].factored.form, optimum.ratios)


def _shrunk_columns(data: Data, problem: Problem) -> dict[str, tuple[int, ...]]:
    """The columns of each covariate that is shrunk, under the name of its first."""
    shrunk, roles = {k for term in problem.added for k in term.replaced}, data.covariates.roles
    each = [(column,) for column in roles.numeric] + list(roles.classes)
    return {data.covariates.names[one[0]]: one for one in each if one and shrunk.issuperset(one)}


def _candidates(
    kinds: list[list[AddedTerm]], free: dict[str, tuple[int, ...]], field: Basis, rows: Observations
) -> Iterator[Candidate]:
    for terms in kinds:
        for term in terms:
            most = int(np.clip(_ALL_FUNCTIONS / len(terms), *_FUNCTIONS))
            columns = columns_of(term, field, rows, most)
            yield Candidate(term.name, columns, _EVIDENCE + math.log(len(terms)))
    for name, positions in free.items():
        columns = rows.covariates[:, positions] - rows.covariates[:, positions].mean(axis=0)
        columns = columns if rows.operator is None else rows.operator @ columns
        yield Candidate(name, columns, _EVIDENCE + math.log(len(free)))


def findings_of(model: Model, rounds: int, tick: Tick = no_tick, varying: bool = True) -> Findings:
    """What the covariates of `model` call for beyond its own terms.

    A missing term swells the field's variance, which can hide a weaker one. So the variances are
    estimated again with what was found, in up to so many `rounds`. No slope may vary unless
    `varying`.
    """
    found = Findings()
    if model.exact or not model.data.covariates.names:
        return found
    kinds = _possible_terms(model, varying)
    is_whole = isinstance(model.source, Observations) and model.source.count <= _MOST_ROWS
    for _ in range(rounds if any(kinds) or model.estimate.added else 0):
        is_own = is_whole and not found.share
        screen = _own_screen(model, tick) if is_own else _refitted_screen(model, found, tick)
        free, rows = _shrunk_columns(model.data, screen.problem), screen.problem.source.sample
        chosen = screen.chosen(_candidates(kinds, free, screen.form.terms.field, rows))
        share = 1 - math.prod(1 - share for share in chosen.values())
        found += Findings(
            tuple(term for terms in kinds for term in terms if term.name in chosen),
            tuple(column for name in free if name in chosen for column in free[name]),
            share,
        )
        if share < _HIDING:
            break
        kinds = [[term for term in terms if term.name not in chosen] for terms in kinds]
    return found
