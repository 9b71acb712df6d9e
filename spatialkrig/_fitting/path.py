"""The one path from checked data to a fit."""

from dataclasses import replace
from functools import partial
from operator import add

import numpy as np

from spatialkrig._base.progress import Tick, no_tick, progress_line
from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame
from spatialkrig._data.functions import modelled_lattice
from spatialkrig._data.observed.data import Data
from spatialkrig._fitting.cautions import cautions
from spatialkrig._fitting.combinations import check_combination
from spatialkrig._fitting.placement import natural_axes, place
from spatialkrig._fitting.transforms import with_likeliest_transform
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.forms.sparse import SparseFactorisation
from spatialkrig._inference.latent.evidence import Propagated
from spatialkrig._inference.observations import Observations, Source
from spatialkrig._inference.problem import Problem
from spatialkrig._inference.robust import judge
from spatialkrig._inference.search.automatic import Automatic, choose
from spatialkrig._inference.search.estimation import Estimate, Plan, estimate
from spatialkrig._inference.search.propagation import settled_fit
from spatialkrig._inference.search.ratios import Optimum, fixed_ratios, highest_ratios
from spatialkrig._inference.search.resolution import default_budget
from spatialkrig._inference.search.sizing import with_coarsest_terms, with_deeper_terms
from spatialkrig._lattice.cartesian import Cartesian
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice, check_fits_in_memory, geometry_of, settled
from spatialkrig._model.criterion import log_slopes
from spatialkrig._model.findings import findings_of
from spatialkrig._model.model import Model
from spatialkrig._model.options import Options
from spatialkrig._model.terms import terms_for
from spatialkrig._model.working import Working, as_modelled, working_rows
from spatialkrig._results.fit import Fit
from spatialkrig._terms.contract import AddedTerm
from spatialkrig._terms.keyed import KeyedTerm

# Stand-ins are within this much log-likelihood of their end.
_SETTLED = 1e-4
# Terms are looked for, and the variances estimated with them, at most so many times.
_ROUNDS = 3


def _conditional(
    problem: Problem, best: Estimate, optimum: Optimum, options: Options
) -> tuple[Estimate, Conditional]:
    """The terms given the data, from the search's last factorisation if that can serve."""
    is_sparse = isinstance(optimum.evaluation.factored, SparseFactorisation)
    if not (is_sparse and np.array_equal(optimum.ratios, best.ratios)):
        at = highest_ratios if options.lam is None and not optimum.sweep else fixed_ratios
        problem = problem if optimum.sweep is None else optimum.sweep.problem
        problem = problem.with_terms(best.added)
        optimum = at(problem, problem.sparse(best.lattice), best.ratios)
        lam = best.lam * (best.ratios[0] / optimum.ratios[0])
        best = replace(best, ratios=optimum.ratios, lam=float(lam))
    # A model keeps the likelihood that it reports, whose τ² may differ from the search's.
    searched = optimum.evaluation
    reported = replace(searched, integrated=options.reported.columns(searched.design))
    best = replace(best, widening=best.widening * (searched.noise / reported.noise))
    return best, best.conditional(reported)


def _automatic(source: Source, frame: Frame, geometry: Geometry, options: Options) -> Automatic:
    # Settling refuses locations that are all equal, and warns once of a period that is guessed.
    spanning = geometry.coarsest(source.sample.x)[0][0]
    if isinstance(geometry, Cartesian) and isinstance(spanning, Cartesian) and geometry.wraps:
        geometry = replace(geometry, domain=spanning.domain)
    start = natural_axes(frame, source.sample.x, geometry, options.geometry is not None)
    return Automatic(*start, options.plan, options.budget, options.stationary)


def search_start(
    source: Source, frame: Frame, geometry: Geometry, options: Options
) -> Automatic | Lattice:
    """What a search starts from, for observations like `source`."""
    if not isinstance(options.lattice, Lattice):
        return _automatic(source, frame, geometry, options)
    lattice = replace(modelled_lattice(options.lattice, frame), geometry=geometry)
    lattice = settled(lattice, source.sample.x, source.count)
    if lattice.kernel != "spline":
        check_fits_in_memory(lattice)
    return replace(lattice, surface=None) if options.stationary else lattice


def search(
    problem: Problem, start: Automatic | Lattice, plan: Plan, earlier: Estimate | None = None
) -> tuple[Estimate, Optimum]:
    """The best model. An `earlier` estimate for the same places speeds that up."""
    if isinstance(start, Automatic):
        return choose(problem, start, earlier)
    lattice = problem.near(start)
    if earlier:
        return estimate(problem.with_terms(earlier.added), lattice, plan, earlier.ratios)
    budget = default_budget(problem.source.count, geometry_of(lattice))
    return estimate(with_deeper_terms(with_coarsest_terms(problem), lattice, budget), lattice, plan)


def _robust(
    first: Problem, start: Automatic | Lattice, options: Options
) -> tuple[Estimate, Conditional, Floats]:
    """A surface would excuse an outlier as a rough place, so it is learned once they are known.

    The automatic lattice is then chosen anew too, since outliers hide the data's directions.
    """
    given, latest = first.source.sample, list[tuple[Estimate, Conditional]]()

    def condition(stage: Automatic | Lattice, observations: Observations) -> Conditional:
        earlier = latest.pop()[0] if latest else None
        problem = first.with_observations(observations)
        earlier = None if earlier and earlier.failures else earlier
        latest.append(
            _conditional(problem, *search(problem, stage, options.plan, earlier), options)
        )
        return latest[0][1]

    judgement = None
    for stage in (
        [replace(start, stationary=True), start] if isinstance(start, Automatic) else [start]
    ):
        latest.clear()
        judgement = judge(given, partial(condition, stage), judgement)
    assert judgement is not None
    best, conditional = latest[0]
    if not judgement.is_settled:
        best = replace(best, failures=(*best.failures, "the robust weights did not converge"))
    return best, conditional, judgement.factors


def _completed(
    data: Data, options: Options, best: Estimate, solved: Conditional, working: Working
) -> Model:
    remarks = (*best.remarks, *cautions(data, options, solved, working.evidence))
    model = Model(data, options, replace(best, remarks=remarks), solved=solved)
    if isinstance(working.source, Observations):
        return model
    sums = solved.design, solved.factored.form.statistics
    slopes = partial(log_slopes, model.family)
    summed = 0.0 if model.family.is_linear else float(data.source.reduce(slopes, add))
    keyed = (term for term in solved.terms.added if isinstance(term, KeyedTerm))
    footprints = {term.name: term.footprint for term in keyed if term.footprint}
    return replace(model, sums=sums, log_slopes=summed, footprints=footprints)


def _fitted_with(
    data: Data, options: Options, geometry: Geometry, tick: Tick, added: tuple[AddedTerm, ...]
) -> Model:
    start = search_start(as_modelled(data, options), data.frame, geometry, options)
    working, factors = working_rows(data, options, geometry, added), None
    problem = working.problem(options, tick)
    if options.robust:
        data.in_memory("robust=True")
        best, solved, factors = _robust(problem, start, options)
    else:
        best, solved = _conditional(problem, *search(problem, start, options.plan), options)
    return replace(_completed(data, options, best, solved, working), factors=factors)


def _fitted(data: Data, options: Options, geometry: Geometry, tick: Tick, varying: bool) -> Model:
    """The model with its formula's terms, and with any that ``effects="auto"`` finds."""
    model = _fitted_with(data, options, geometry, tick, terms_for(data, options))
    if options.effects != "auto" or not (found := findings_of(model, _ROUNDS, tick, varying)).share:
        return model
    # Only one factor is held at a time.
    del model
    added = *found.terms, *terms_for(data, options, found.free)
    return _fitted_with(data, options, geometry, tick, added)


def placed_model(
    data: Data, options: Options, geometry: Geometry, tick: Tick, varying: bool = True
) -> Model:
    """The `fitted_model` of checked data whose frame is placed.

    Unless `varying`, automatic effects include no slope that changes by place.
    """
    fitted = partial(_fitted, data, geometry=geometry, tick=tick, varying=varying)
    return with_likeliest_transform(data, options, fitted)


def fitted_model(data: Data, options: Options, tick: Tick) -> Model:
    """The one path behind every way of fitting. It warns of nothing; see `Model.warnings`."""
    check_combination(data, options)
    frame, geometry = place(data.frame, data.source.sample.x, options)
    return placed_model(replace(data, frame=frame), options, geometry, tick)


def fit_quietly(data: Data, options: Options, progress: bool | None) -> Fit:
    """The `fitted_model` as a `Fit`."""
    with progress_line("fitting", progress) as tick:
        return Fit(fitted_model(data, options, tick), progress)


def fit_with_terms(data: Data, options: Options, added: tuple[AddedTerm, ...]) -> Fit:
    """A quiet fit with the terms that were `added` to a fit of more rows, and no others."""
    frame, geometry = place(data.frame, data.source.sample.x, options)
    return Fit(_fitted_with(replace(data, frame=frame), options, geometry, no_tick, added), False)


def fit_trend_only(
    data: Data, options: Options, best: Estimate, noise: float, greatest: float
) -> Fit:
    """The fit under a covariance that was found to be the `best` elsewhere, with τ² as `noise`.

    `greatest` is the largest size of a value there.
    """
    check_combination(data, options)
    working = working_rows(data, options, geometry_of(best.lattice), best.added)
    if working.evidence is not None:
        working = replace(working, evidence=replace(working.evidence, greatest=greatest))
    problem = working.problem(options, no_tick)
    of_step = Estimate(problem.near(best.lattice), best.lam, best.ratios, limited=best.limited)
    of_step = replace(of_step, margin=best.margin, added=best.added)
    if working.evidence is None:
        optimum = fixed_ratios(problem, problem.sparse(of_step.lattice), of_step.ratios)
    else:
        family = options.distribution if best.latent is None else best.latent.family
        fitted = noise if best.latent is None else best.latent.noise
        state = Propagated(family, (working.evidence.first_standins(family),), fitted)
        optimum = settled_fit(
            problem, problem.form(of_step.lattice), state, of_step.ratios, _SETTLED
        )
        of_step = replace(of_step, latent=optimum.latent)
    of_step, solved = _conditional(problem, of_step, optimum, options)
    solved = replace(solved, noise=noise / solved.design.scale**2)
    return Fit(_completed(data, options, of_step, solved, working))
