"""The one path from checked data to a fit."""

from dataclasses import replace
from functools import partial

from spatialkrig._base.progress import progress_line
from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame
from spatialkrig._data.functions import modelled_lattice
from spatialkrig._data.observed.data import Data
from spatialkrig._fitting.cautions import cautions
from spatialkrig._fitting.placement import natural_axes, place
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.design import Design
from spatialkrig._inference.forms.sparse import SparseFactorisation
from spatialkrig._inference.observations import Observations, Source
from spatialkrig._inference.problem import Problem
from spatialkrig._inference.robust import judge
from spatialkrig._inference.search.automatic import Automatic, choose
from spatialkrig._inference.search.estimation import Estimate, Plan, estimate
from spatialkrig._inference.search.ratios import Optimum, fixed_ratios, highest_ratios
from spatialkrig._lattice.cartesian import Cartesian
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice, check_fits_in_memory, settled
from spatialkrig._model.model import Model, as_modelled, design_for
from spatialkrig._model.options import Options
from spatialkrig._results.fit import Fit


def _conditional(
    problem: Problem, found: Estimate, optimum: Optimum, options: Options
) -> tuple[Estimate, Conditional]:
    """The search's last factorisation, if it is of the sparse form; otherwise a new one."""
    if not isinstance(optimum.evaluation.factored, SparseFactorisation):
        at = highest_ratios if options.lam is None else fixed_ratios
        optimum = at(problem, problem.sparse(found.lattice), found.ratios)
        lam = found.lam * (found.ratios[0] / optimum.ratios[0])
        found = replace(found, ratios=optimum.ratios, lam=float(lam))
    return found, Conditional(optimum.evaluation, found.noise(optimum.evaluation))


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
    return estimate(problem, problem.near(start), plan, earlier.ratios if earlier else None)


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
    found, conditional = latest[0]
    if not judgement.is_settled:
        found = replace(found, failures=(*found.failures, "the robust weights did not converge"))
    return found, conditional, judgement.factors


def fit_quietly(data: Data, options: Options, progress: bool | None) -> Fit:
    """The one path behind every way of fitting. It warns of nothing; see `Fit.warnings`."""
    if options.transform is not None and data.source.sample.operator is not None:
        raise ValueError(
            "transform and operator cannot be combined: an average of the data is not an average "
            "of their transforms"
        )
    frame, geometry = place(data.frame, data.source.sample.x, options)
    data = replace(data, frame=frame)
    source = as_modelled(data, options)
    start, factors = search_start(source, frame, geometry, options), None
    with progress_line("fitting", progress) as tick:
        design = design_for(source, data, options, geometry)
        problem = Problem(source, design, options.method == "reml", tick)
        if options.robust:
            data.in_memory("robust=True")
            found, conditional, factors = _robust(problem, start, options)
        else:
            found, optimum = search(problem, start, options.plan)
            found, conditional = _conditional(problem, found, optimum, options)
    found = replace(found, remarks=(*found.remarks, *cautions(data, options, conditional)))
    statistics = conditional.factored.form.statistics
    sums = None if isinstance(source, Observations) else (conditional.design, statistics)
    return Fit(Model(data, options, found, factors, sums, conditional), progress)


def working_rows(data: Data, options: Options, geometry: Geometry) -> tuple[Source, Design]:
    """`data`, whose frame is placed, as a likelihood takes them."""
    source = as_modelled(data, options)
    return source, design_for(source, data, options, geometry)


def fit_trend_only(data: Data, options: Options, found: Estimate, noise: float) -> Fit:
    """The fit under a covariance that was `found` elsewhere, with τ² as `noise`."""
    own = Estimate(found.lattice, found.lam, found.ratios, limited=found.limited)
    model = Model(data, options, own)
    model = replace(model, estimate=replace(own, lattice=model.problem().near(own.lattice)))
    solved = replace(model.conditional, noise=noise / model.design.scale**2)
    own = replace(model.estimate, remarks=tuple(cautions(data, options, solved)))
    return Fit(replace(model, estimate=own, solved=solved))
