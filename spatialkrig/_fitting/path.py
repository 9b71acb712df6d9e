"""The one path from checked data to a fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from spatialkrig._base.progress import progress_line
from spatialkrig._data.frame import Frame
from spatialkrig._data.functions import modelled_lattice
from spatialkrig._data.observed.data import Data
from spatialkrig._fitting.cautions import cautions
from spatialkrig._fitting.placement import candidate_geometries, place
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.design import Design
from spatialkrig._inference.forms.sparse import SparseFactorisation
from spatialkrig._inference.observations import Observations, Source
from spatialkrig._inference.problem import Problem
from spatialkrig._inference.robust import robust_factors
from spatialkrig._inference.search.automatic import Candidates, choose, propose
from spatialkrig._inference.search.estimation import Estimate, estimate
from spatialkrig._inference.search.ratios import Optimum, fixed_ratios
from spatialkrig._inference.search.resolution import Budget
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice, check_fits_in_memory, settled
from spatialkrig._model.model import Model, as_modelled, design_for
from spatialkrig._model.options import Options
from spatialkrig._results.fit import Fit


def _conditional(problem: Problem, found: Estimate, optimum: Optimum) -> Conditional:
    """The search's last factorisation, if it is of the sparse form; otherwise a new one."""
    if not isinstance(optimum.evaluation.factored, SparseFactorisation):
        optimum = fixed_ratios(problem, problem.sparse(found.lattice), found.ratios)
    return Conditional(optimum.evaluation)


def lattice_search(
    source: Source, frame: Frame, geometry: Geometry, options: Options
) -> tuple[Callable[[Problem], tuple[Estimate, Optimum]], Candidates]:
    """The search for observations like `source`, and the lattices that it starts from."""
    if isinstance(options.lattice, Lattice):
        lattice = settled(
            replace(modelled_lattice(options.lattice, frame), geometry=geometry),
            source.sample.x,
            source.count,
        )
        check_fits_in_memory(lattice)
        return partial(estimate, lattice=lattice, plan=options.plan), Candidates((lattice,), False)
    given = options.geometry is not None
    geometries = candidate_geometries(frame, source.sample.x, geometry, given)
    candidates = propose(source, geometries, options.budget or Budget())
    return partial(choose, candidates=candidates, plan=options.plan), candidates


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
    search, candidates = lattice_search(source, frame, geometry, options)
    with progress_line("fitting", progress) as tick:
        design = design_for(source, data, options, geometry)
        first = Problem(source, design, options.method == "reml", tick)
        latest: list[tuple[Estimate, Conditional]] = []

        def condition(observations: Source) -> Conditional:
            latest.clear()
            problem = (
                first if observations is source else first.with_observations(observations.sample)
            )
            found, optimum = search(problem)
            latest.append((found, _conditional(problem, found, optimum)))
            return latest[0][1]

        factors, steady = None, True
        if options.robust:
            data.in_memory("robust=True")
            factors, steady = robust_factors(source.sample, condition)
        else:
            condition(source)
    found, conditional = latest[0]
    if not steady:
        found = replace(found, failures=(*found.failures, "the robust weights did not converge"))
    found = replace(found, remarks=(*found.remarks, *cautions(data, options, conditional)))
    statistics = conditional.factored.form.statistics
    sums = None if isinstance(source, Observations) else (conditional.design, statistics)
    return Fit(
        Model(data, options, found, factors, candidates.limited, sums, conditional), progress
    )


def working_rows(data: Data, options: Options, geometry: Geometry) -> tuple[Source, Design]:
    """`data`, whose frame is placed, as a likelihood takes them."""
    source = as_modelled(data, options)
    return source, design_for(source, data, options, geometry)


def fit_trend_only(data: Data, options: Options, found: Estimate, noise: float) -> Fit:
    """The fit under a covariance that was `found` elsewhere, with τ² as `noise`."""
    model = Model(data, options, Estimate(found.lattice, found.lam, found.ratios))
    solved = replace(model.conditional, noise=noise / model.design.scale**2)
    own = replace(model.estimate, remarks=tuple(cautions(data, options, solved)))
    return Fit(replace(model, estimate=own, solved=solved))
