"""A fitted model: data, options and estimates, from which all else can be computed again."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

from spatialkrig._base.progress import Tick, no_tick, progress_line
from spatialkrig._base.types import Floats
from spatialkrig._fitting.data import Data
from spatialkrig._fitting.options import Options
from spatialkrig._fitting.placement import candidate_geometries, place
from spatialkrig._inference.automatic import Candidates, choose, propose
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.design import Design, build_design
from spatialkrig._inference.estimation import Estimate, estimate
from spatialkrig._inference.observations import Observations, Source
from spatialkrig._inference.problem import Problem
from spatialkrig._inference.ratios import Optimum, fixed_ratios
from spatialkrig._inference.resolution import Budget
from spatialkrig._inference.robust import downweighted, robust_factors
from spatialkrig._inference.sparse_form import SparsePoint
from spatialkrig._inference.statistics import Statistics
from spatialkrig._inference.transforms import TRANSFORMS, Transform
from spatialkrig._inference.trend import build_trend, monomials
from spatialkrig._labels.coordinates import Coordinates
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import (
    Lattice,
    basis_of,
    check_fits_in_memory,
    geometry_of,
    settled,
)


@dataclass(frozen=True, eq=False)
class Model:
    """What a `Fit` holds.

    Attributes
    ----------
    factors
        The robust weight of each row, if the fit is robust.
    limited
        Whether the budget kept the automatic lattice coarser than the data call for.
    sums
        For observations in chunks: all that is needed of them, so that no further pass is.
    """

    data: Data
    options: Options
    estimate: Estimate
    factors: Floats | None = None
    limited: bool = False
    sums: tuple[Design, Statistics] | None = None

    def __getstate__(self) -> dict[str, Any]:
        # The factor is quicker to compute than to send.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def lattice(self) -> Lattice:
        return self.estimate.lattice

    @property
    def transform(self) -> Transform:
        return TRANSFORMS[self.options.transform]

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.data.notes, *self.estimate.failures, *self.estimate.remarks)

    @cached_property
    def source(self) -> Source:
        """The observations as the model sees them, under their final weights."""
        source = as_modelled(self.data, self.options)
        return source if self.factors is None else downweighted(source.sample, self.factors)

    @cached_property
    def design(self) -> Design:
        if self.sums is not None:
            return self.sums[0]
        return design_for(self.source, self.data, self.options, geometry_of(self.lattice))

    def problem(self, tick: Tick = no_tick) -> Problem:
        """The likelihood, for further evaluations."""
        known = {} if self.sums is None else {basis_of(self.lattice): self.sums[1]}
        return Problem(self.source, self.design, self.options.method == "reml", tick, known)

    @cached_property
    def conditional(self) -> Conditional:
        problem = self.problem()
        optimum = fixed_ratios(problem, problem.sparse(self.lattice), self.estimate.ratios)
        return Conditional(optimum.evaluation)


def _modelled_chunk(
    coordinates: Coordinates, transform: Transform, chunk: Observations
) -> Observations:
    transform.check(chunk.y)
    return replace(chunk, x=coordinates.to_model(chunk.x), y=transform.forward(chunk.y))


def as_modelled(data: Data, options: Options) -> Source:
    """The observations in the model's coordinates and on its scale."""
    return data.source.map(
        partial(_modelled_chunk, data.coordinates, TRANSFORMS[options.transform])
    )


def design_for(source: Source, data: Data, options: Options, geometry: Geometry) -> Design:
    """The working columns of `source`, which is `data` as modelled."""
    default = geometry.default_degree if options.trend is None else -1
    degree = default if options.degree is None else options.degree
    exponents = monomials(geometry.dimension, geometry.trend_axes, degree)
    names = [data.coordinates.names[axis] for axis in data.coordinates.model_order]
    trend = build_trend(source.sample, exponents, options.trend, names, data.covariates.names)
    return build_design(source, trend, options.shared_trend)


def _conditional(problem: Problem, found: Estimate, optimum: Optimum) -> Conditional:
    """The search's last factorisation, if it is of the sparse form; otherwise a new one."""
    if not isinstance(optimum.evaluation.point, SparsePoint):
        optimum = fixed_ratios(problem, problem.sparse(found.lattice), found.ratios)
    return Conditional(optimum.evaluation)


def lattice_search(
    source: Source, coordinates: Coordinates, geometry: Geometry, options: Options
) -> tuple[Callable[[Problem], tuple[Estimate, Optimum]], Candidates]:
    """The search for observations like `source`, and the lattices that it starts from."""
    if isinstance(options.lattice, Lattice):
        lattice = settled(
            replace(options.lattice, geometry=geometry), source.sample.x, source.count
        )
        check_fits_in_memory(lattice)
        return partial(estimate, lattice=lattice, plan=options.plan), Candidates((lattice,), False)
    given = options.geometry is not None
    geometries = candidate_geometries(coordinates, source.sample.x, geometry, given)
    candidates = propose(source, geometries, options.budget or Budget())
    return partial(choose, candidates=candidates, plan=options.plan), candidates


def fit_model(data: Data, options: Options, progress: bool | None) -> Model:
    """The one path behind every way of fitting. It warns of nothing; see `Model.warnings`."""
    if options.transform is not None and data.source.sample.operator is not None:
        raise ValueError(
            "transform and operator cannot be combined: an average of the data is not an average "
            "of their transforms"
        )
    coordinates, geometry = place(data.coordinates, data.source.sample.x, options)
    data = replace(data, coordinates=coordinates)
    source = as_modelled(data, options)
    search, candidates = lattice_search(source, coordinates, geometry, options)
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
    statistics = conditional.point.form.statistics
    sums = None if isinstance(source, Observations) else (conditional.design, statistics)
    model = Model(data, options, found, factors, candidates.limited, sums)
    model.__dict__.update(conditional=conditional, design=conditional.design)
    return model
