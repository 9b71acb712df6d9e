"""The likelihood of the covariance parameters, with the field and the trend integrated out.

Its argument is one vector of logarithms: of the variance of each level of each term and of τ², in
the user's units, and then of a_wght − floor if that is sampled. Single trials have no noise, and τ²
is then held at 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._inference.conditional import Conditional, Targets
from spatialkrig._inference.forms.contract import Form
from spatialkrig._inference.latent.sweep import Sweep
from spatialkrig._inference.likelihood import Evaluation, Restriction
from spatialkrig._inference.problem import LARGEST_SIGNAL, SMALLEST_SIGNAL, Problem
from spatialkrig._inference.search.estimation import ratios_of
from spatialkrig._inference.search.propagation import score_of_sweep, settled_fit
from spatialkrig._inference.search.shape import Shape
from spatialkrig._lattice.lattice import Lattice
from spatialkrig._model.slopes import slope_names, slope_targets
from spatialkrig._results.fit import Fit, view_of
from spatialkrig._results.view import FitView
from spatialkrig._solver.blas import NotPositiveDefiniteError
from spatialkrig._terms.sum import TermSum

# Beyond these, a logarithm has no exponential in floating point, or a_wght no digits.
_LARGEST_LOGARITHM = 300.0
_LARGEST_SHAPE = 16.0
# Stand-ins are within this much log-likelihood of their end.
_SETTLED = 1e-3


@dataclass(frozen=True, eq=False)
class State:
    """The fit at one `vector`; `noise` is τ² in the working units. It holds a factorisation.

    Where observations need stand-ins, the `evaluation` is theirs, from the last `sweep`.
    """

    vector: Floats
    form: Form
    evaluation: Evaluation
    noise: float
    sweep: Sweep | None = None

    @property
    def value(self) -> float:
        """The log-likelihood."""
        return self.evaluation.log_likelihood(self.noise)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The restricted likelihood of the data of `fit`, on its lattice."""

    fit: Fit
    samples_a_wght: bool

    def __getstate__(self) -> dict[str, Any]:
        return {"fit": self.fit, "samples_a_wght": self.samples_a_wght}

    @property
    def view(self) -> FitView:
        return view_of(self.fit)

    @property
    def lattice(self) -> Lattice:
        return self.view.lattice

    @property
    def levels(self) -> int:
        """How many levels all terms have."""
        return self.lattice.levels + self.problem.added_levels

    @cached_property
    def problem(self) -> Problem:
        return replace(self.view.problem(), restriction=Restriction.TREND)

    @cached_property
    def shape(self) -> Shape:
        return Shape(self.lattice, (("a_wght",) if self.samples_a_wght else ()), None)

    @cached_property
    def _signal(self) -> Floats:
        return self.problem.signal_per_ratio(self.lattice)

    @cached_property
    def _form(self) -> Form:
        return self.problem.form(self.lattice)

    @cached_property
    def _sparse_form(self) -> Form:
        return self.problem.sparse(self.lattice)

    def lattice_at(self, vector: Floats) -> Lattice:
        """The basis functions; the level variances are not part of them."""
        return self.shape.at(vector[self.levels + 1 :])

    def at(self, vector: Floats, *, sparse: bool = False) -> State | None:
        """The fit, by default in the cheaper form; None where rounding prevents it."""
        variances, shape = np.split(vector, [self.levels + 1])
        logarithms = variances - 2 * np.log(self.problem.design.scale)
        if not ((abs(logarithms) < _LARGEST_LOGARITHM).all() and all(abs(shape) < _LARGEST_SHAPE)):
            return None
        ratios = np.exp(logarithms[:-1] - logarithms[-1])
        if ratios @ self._signal > LARGEST_SIGNAL:
            return None
        if self.samples_a_wght:
            form = (self.problem.sparse if sparse else self.problem.form)(self.lattice_at(vector))
        else:
            form = self._sparse_form if sparse else self._form
        noise, latent = float(np.exp(logarithms[-1])), self.problem.latent
        if latent is None:
            evaluation = self.problem.evaluate(form, ratios)
            return None if evaluation is None else State(vector, form, evaluation, noise)
        # Always from the fit's stand-ins, so that the value depends on the vector alone.
        start = replace(latent.state, noise=float(np.exp(variances[-1])))
        try:
            optimum = settled_fit(self.problem, form, start, ratios, _SETTLED)
        except NotPositiveDefiniteError:
            return None
        return State(vector, form, optimum.evaluation, noise, optimum.sweep)

    def required(self, vector: Floats, *, sparse: bool = False) -> State:
        """The fit at a vector that cannot be done without."""
        state = self.at(vector, sparse=sparse)
        if state is None:
            raise ValueError(
                f"the likelihood cannot be computed at tau={np.exp(vector[self.levels] / 2):.3g}, "
                "where the noise is too small beside the field; give tau a prior that keeps it "
                "larger, or fit with lam"
            )
        return state

    def conditional(self, vector: Floats) -> Conditional:
        """The distribution of the field."""
        state = self.required(vector, sparse=True)
        return Conditional(state.evaluation, state.noise)

    def gradient(self, state: State) -> Floats:
        """The derivative of `State.value` by each entry of the vector."""
        evaluation, noise = state.evaluation, state.noise
        of_levels = evaluation.gradient(noise)
        of_all = (evaluation.squares / noise - evaluation.freedom) / 2
        of_noise, problem = of_all - of_levels.sum(), self.problem
        if state.sweep is not None:
            score, problem = score_of_sweep(state.sweep), state.sweep.problem
            of_noise = (score.observed[-1] - score.expected[-1]) / 2
        shape = state.vector[self.levels + 1 :]
        of_shape = self.shape.gradient(problem, state.form, evaluation, shape, noise)
        return np.concatenate([of_levels, [of_noise], of_shape])

    @cached_property
    def scatter(self) -> Floats:
        """The weighted scatter about the trend that a variance of 1 gives, for each level.

        It is far below 1 for a level so smooth that the trend takes up most of it.
        """
        ratios = SMALLEST_SIGNAL / self._signal
        form = self.problem.form(self.lattice) if self.samples_a_wght else self._form
        evaluation = Evaluation(self.problem.design, form.at(ratios), self.problem.integrated)
        freedom = np.maximum(evaluation.level_freedom(), 1e-6 * SMALLEST_SIGNAL)
        return np.asarray(freedom / ratios / evaluation.freedom)

    @cached_property
    def term_shares(self) -> Floats:
        """The variance of each added level, in the row of its term, if that term's is 1.

        The levels of a term keep the shares that the fit gave them.
        """
        first, typical = self.lattice.levels, self._signal / self.problem.design.count
        typical = typical / self.problem.design.mean_weight
        terms = self.problem.terms(self.lattice)
        owned = terms.per_level(range(len(terms.each))) == np.arange(1, len(terms.each))[:, None]
        ratios = owned * np.maximum(self.view.ratios, 1 / self._signal)
        return np.asarray((ratios / (ratios @ typical)[:, None])[:, first:])

    def slopes_on(self, terms: TermSum) -> tuple[list[str], Targets]:
        """The `slope_targets` under these `terms`, which change only with a_wght."""
        if self.samples_a_wght or "_slopes" not in vars(self):
            vars(self)["_slopes"] = slope_targets(self.problem.design, terms, self.view.data)
        slopes: tuple[list[str], Targets] = vars(self)["_slopes"]
        return slopes

    @property
    def slope_names(self) -> list[str]:
        """The names of the coefficients, as `Fit.params` has them."""
        problem = self.problem
        return slope_names(problem.design.trend, problem.added, self.view.data.covariates.names)

    @property
    def start(self) -> Floats:
        """The fit's estimates, with those that vanish raised to where the data could tell."""
        ratios, first = self.view.ratios, self.lattice.levels
        of_field = self.fit.sigma2 * ratios_of(self.lattice, 1.0)
        variances = np.append(of_field, ratios[first:] * of_field.sum() / ratios[:first].sum())
        noise = max(self.fit.tau**2, 1e-8 * float(variances @ self._signal))
        if self.problem.latent is not None:
            # Beside the stand-ins' own variances, a noise far below the field's changes nothing.
            noise = max(noise, 0.02 * float(variances @ self._signal) / self.problem.design.count)
        noise = noise if self.view.family.has_noise else 1.0
        variances = np.maximum(variances, noise / self._signal)
        return np.concatenate([np.log([*variances, noise]), self.shape.start])
