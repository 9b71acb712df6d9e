"""A fitted model: data, options and estimates, from which all else can be computed again."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from spatialkrig._base.entropy import is_outlier
from spatialkrig._base.progress import Tick, no_tick
from spatialkrig._base.types import Flags, Floats
from spatialkrig._data.frame import Frame
from spatialkrig._data.functions import for_caller, for_model
from spatialkrig._data.observed.data import Data, Measurements
from spatialkrig._families.catalogue import TRANSFORMS
from spatialkrig._families.family import Family
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.design import Design, build_design
from spatialkrig._inference.forms.statistics import Statistics
from spatialkrig._inference.observations import Observations, Source
from spatialkrig._inference.problem import Problem
from spatialkrig._inference.robust import downweighted
from spatialkrig._inference.search.estimation import Estimate
from spatialkrig._inference.search.ratios import fixed_ratios
from spatialkrig._inference.trend import build_trend, monomials
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice, basis_of, geometry_of, with_functions
from spatialkrig._model.options import Options


@dataclass(frozen=True, eq=False)
class Model:
    """What a `Fit` holds.

    Attributes
    ----------
    factors
        The robust weight of each row, if the fit is robust.
    sums
        For observations in chunks: all that is needed of them, so that no further pass is.
    solved
        The field given the data, where the search has left it; otherwise it is computed on use.
    """

    data: Data
    options: Options
    estimate: Estimate
    factors: Floats | None = None
    sums: tuple[Design, Statistics] | None = None
    solved: Conditional | None = None

    @property
    def lattice(self) -> Lattice:
        """As modelled: its functions take the model's locations."""
        return self.estimate.lattice

    @cached_property
    def callers_lattice(self) -> Lattice:
        """With the functions that the caller gave."""
        return with_functions(self.lattice, for_caller)

    @property
    def family(self) -> Family:
        return TRANSFORMS[self.options.transform]

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.data.notes, *self.estimate.failures, *self.estimate.remarks)

    @property
    def outliers(self) -> Flags:
        """For each row in memory, whether a robust fit has set it aside."""
        none = np.zeros(self.data.source.sample.count, bool)
        return none if self.factors is None else is_outlier(self.factors)

    @cached_property
    def source(self) -> Source:
        """The observations as the model sees them, under their final weights."""
        source = as_modelled(self.data, self.options)
        return source if self.factors is None else downweighted(source.sample, self.factors)

    @cached_property
    def design(self) -> Design:
        if self.solved is not None:
            return self.solved.design
        if self.sums is not None:
            return self.sums[0]
        return design_for(self.source, self.data, self.options, geometry_of(self.lattice))

    def problem(self, tick: Tick = no_tick) -> Problem:
        """The likelihood, for further evaluations."""
        known = {} if self.sums is None else {basis_of(self.lattice): self.sums[1]}
        return Problem(self.source, self.design, self.options.method == "reml", tick, known)

    @cached_property
    def conditional(self) -> Conditional:
        if self.solved is not None:
            return self.solved
        problem = self.problem()
        optimum = fixed_ratios(problem, problem.sparse(self.lattice), self.estimate.ratios)
        return Conditional(optimum.evaluation, self.estimate.noise(optimum.evaluation))


def _modelled_chunk(frame: Frame, family: Family, chunk: Measurements) -> Observations:
    family.check(chunk.y)
    x, y = frame.to_model(chunk.x), family.forward(chunk.y)
    return Observations(x, chunk.covariates, y, chunk.weights, chunk.operator)


def as_modelled(data: Data, options: Options) -> Source:
    """The observations in the model's coordinates and on its scale."""
    change = partial(_modelled_chunk, data.frame, TRANSFORMS[options.transform])
    modelled: Source = data.source.map(change)
    return modelled


def design_for(source: Source, data: Data, options: Options, geometry: Geometry) -> Design:
    """The working columns of `source`, which is `data` as modelled."""
    default = geometry.default_degree if options.trend is None else -1
    degree = default if options.degree is None else options.degree
    exponents = monomials(geometry.dimension, geometry.trend_axes, degree)
    names = [data.frame.names[axis] for axis in data.frame.model_order]
    trend = build_trend(
        source.sample, exponents, for_model(data.frame, options.trend), names, data.covariates.names
    )
    return build_design(source, trend, options.shared_trend)
