"""A fitted model: data, options and estimates, from which all else can be computed again."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from spatialkrig._base.entropy import is_outlier
from spatialkrig._base.progress import Tick, no_tick
from spatialkrig._base.types import Flags, Floats
from spatialkrig._data.functions import for_caller
from spatialkrig._data.observed.data import Data
from spatialkrig._data.response import Response
from spatialkrig._families.family import Family
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.design import Design
from spatialkrig._inference.forms.statistics import Statistics
from spatialkrig._inference.latent.evidence import Latent, standing_in
from spatialkrig._inference.likelihood import Restriction
from spatialkrig._inference.observations import Observations, Source
from spatialkrig._inference.problem import Problem
from spatialkrig._inference.robust import downweighted
from spatialkrig._inference.search.estimation import Estimate
from spatialkrig._inference.search.ratios import fixed_ratios
from spatialkrig._lattice.lattice import (
    Lattice,
    basis_of,
    geometry_of,
    level_weights,
    with_functions,
)
from spatialkrig._model.criterion import akaike, log_slopes
from spatialkrig._model.options import Options
from spatialkrig._model.slopes import Slopes, slopes_in
from spatialkrig._model.working import Working, as_modelled, design_for, working_rows
from spatialkrig._terms.footprint import Footprint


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
    transforms
        If the transform was chosen from the data: each that was tried, with its AIC.
    log_slopes
        For observations in chunks, the transform's part of their log-likelihood.
    footprints
        For observations in chunks, where they meet the coefficients of each term.
    """

    data: Data
    options: Options
    estimate: Estimate
    factors: Floats | None = None
    sums: tuple[Design, Statistics] | None = None
    solved: Conditional | None = None
    transforms: tuple[tuple[str | None, float], ...] = ()
    log_slopes: float | None = None
    footprints: Mapping[str, Footprint] = field(default_factory=dict)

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
        latent = self.estimate.latent
        return self.options.distribution if latent is None else latent.family

    @property
    def latent_response(self) -> Response:
        """The quantity that the trend and the field describe."""
        return self.data.response.under(self.family.scale)

    @property
    def exact(self) -> bool:
        """Whether the values lie on the trend."""
        return self.design.exact

    @property
    def failures(self) -> tuple[str, ...]:
        return self.estimate.failures

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.data.notes, *self.estimate.failures, *self.estimate.remarks)

    @property
    def outliers(self) -> Flags:
        """For each row in memory, whether a robust fit has set it aside."""
        none = np.zeros(self.data.source.sample.count, bool)
        return none if self.factors is None else is_outlier(self.factors)

    @cached_property
    def _working(self) -> Working:
        return working_rows(self.data, self.options, geometry_of(self.lattice), self.estimate.added)

    @cached_property
    def _standing_in(self) -> tuple[Observations, Design]:
        working, state = self._working, self.estimate.latent
        assert state is not None and working.evidence is not None
        rows = working.source.sample
        factors = basis_of(self.lattice).noise(rows.x, rows.operator)
        return standing_in(
            rows, working.design, working.evidence, state, state.standins[0], factors
        )

    @cached_property
    def source(self) -> Source:
        """The normal observations that the model sees, under their final weights."""
        if self.estimate.latent is not None:
            return self._standing_in[0]
        source = as_modelled(self.data, self.options)
        return source if self.factors is None else downweighted(source.sample, self.factors)

    @cached_property
    def design(self) -> Design:
        if self.solved is not None:
            return self.solved.design
        if self.sums is not None:
            return self.sums[0]
        if self.estimate.latent is not None:
            return self._standing_in[1]
        return design_for(
            self.source, self.data, self.options, geometry_of(self.lattice), self.estimate.added
        )

    def normal_problem(self, restriction: Restriction, tick: Tick = no_tick) -> Problem:
        """The likelihood of the normal observations that the model sees."""
        known = {} if self.sums is None else {basis_of(self.lattice): self.sums[1]}
        terms = self.estimate.added, dict(self.footprints)
        return Problem(self.source, self.design, restriction, tick, known, None, *terms)

    def problem(self, tick: Tick = no_tick) -> Problem:
        """The likelihood that the search maximised, for further evaluations."""
        if (state := self.estimate.latent) is None:
            return self.normal_problem(self.options.searched, tick)
        problem = self._working.problem(self.options, tick)
        assert problem.latent is not None
        signal = (
            self.estimate.ratios @ problem.signal_per_ratio(self.lattice) / problem.design.count
        )
        variance = state.noise / problem.design.mean_weight * (signal + state.family.has_noise)
        return replace(problem, latent=Latent(problem.latent.evidence, state, float(variance)))

    def without_factor(self) -> "Model":
        """The same model, which computes its factorisation again when that is next needed."""
        return replace(self, solved=None)

    @property
    def criterion(self) -> float:
        """Akaike's criterion, on the data's scale."""
        design, family, source, slopes = self.design, self.family, self.data.source, self.log_slopes
        if slopes is None:
            # Only a fit to chunks from a version 1 file has a mere sample here.
            slopes = (
                log_slopes(family, source.sample) * int(source.count) / int(source.sample.count)
            )
        count = design.trend_size * design.trends + family.has_noise + self.estimate.parameters
        value = self.conditional.evaluation.log_likelihood() + slopes
        return akaike(family, source.sample.y, value, count)

    @property
    def level_variances(self) -> Floats:
        """What each level of the lattice adds to the field's variance at a typical observation."""
        typical = basis_of(self.lattice).typical_variances(self.source.sample.x)
        sigma2 = self.conditional.solution.noise / self.estimate.lam
        return np.asarray(sigma2 * level_weights(self.lattice) * typical)

    @cached_property
    def slopes(self) -> Slopes:
        """The coefficients of the trend's columns, and of any covariates that are shrunk."""
        return slopes_in(self.conditional, self.data)

    @cached_property
    def conditional(self) -> Conditional:
        if self.solved is not None:
            return self.solved
        problem = self.normal_problem(self.options.reported)
        optimum = fixed_ratios(problem, problem.sparse(self.lattice), self.estimate.ratios)
        return self.estimate.conditional(optimum.evaluation)
