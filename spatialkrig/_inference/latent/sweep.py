"""One sweep of expectation propagation on a lattice: the normal model of the stand-ins.

Once they no longer change, the gradient of the likelihood is that of their normal model, with no
further term.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._inference.forms.contract import Form
from spatialkrig._inference.forms.dense import DenseFactorisation, DenseForm
from spatialkrig._inference.forms.sparse import SparseFactorisation, SparseForm
from spatialkrig._inference.latent.evidence import Evidence, Propagated, Standins, standing_in
from spatialkrig._inference.latent.matching import Match, match
from spatialkrig._inference.leave_one_out import left_out_of_evaluation
from spatialkrig._inference.likelihood import Evaluation
from spatialkrig._inference.pooled import PooledFactorisation, PooledForm, PooledProblem
from spatialkrig._inference.problem import Problem


@dataclass(frozen=True, eq=False)
class SweptRows:
    """One set of rows: the `problem` of its `standins`, and their fit.

    `totals` are the stand-ins' whole variances given the field, and `shares` the noise's part.
    """

    evidence: Evidence
    state: Propagated
    standins: Standins
    problem: Problem
    evaluation: Evaluation
    totals: Floats
    shares: Floats

    @property
    def factored(self) -> DenseFactorisation | SparseFactorisation:
        factored = self.evaluation.factored
        assert isinstance(factored, DenseFactorisation | SparseFactorisation)
        return factored

    @cached_property
    def residuals(self) -> Floats:
        """The stand-ins' residuals, over their standard deviations given the field."""
        solved = self.factored.solved @ self.evaluation.combination
        return np.asarray(solved / np.sqrt(self.evaluation.noise))

    @property
    def unfitted(self) -> Floats:
        """One less each row's leverage. Columns of the trend at their likeliest count as known."""
        trend = self.evaluation.whitened_trend(self.factored.solved, whole=False)
        return np.asarray(np.clip(self.factored.diagonal - (trend**2).sum(axis=1), 0, 1))

    def products(self, columns: Floats) -> Floats:
        """The inner products of (n, k, replicates) `columns`, under the residuals' precision."""
        flat = columns.reshape(len(columns), -1)
        trend = self.evaluation.whitened_trend(self.factored.solved, whole=True)
        solved = self.factored.solve(flat) - trend @ (trend.T @ flat)
        return np.asarray(np.einsum("nkr,nlr->kl", columns, solved.reshape(columns.shape)))

    @cached_property
    def match(self) -> Match:
        """How the stand-ins compare with those that the other rows call for."""
        evaluation, deviations = self.evaluation, np.sqrt(self.totals)
        left_out = left_out_of_evaluation(
            evaluation, evaluation.noise, deviations, whole_trend=False
        )
        return match(self.evidence, self.state.family, self.standins, left_out, self.totals)


@dataclass(frozen=True, eq=False)
class Sweep:
    """The `parts` of a problem under one `state`."""

    given: Problem
    state: Propagated
    parts: Sequence[SweptRows]

    @property
    def matches(self) -> list[Match]:
        return [part.match for part in self.parts]

    @cached_property
    def settled(self) -> Propagated:
        """The state, with the constant that belongs to it."""
        return replace(self.state, constant=sum(part.constant for part in self.matches))

    @cached_property
    def problem(self) -> Problem:
        """The normal problem whose observations are the stand-ins of all parts."""
        members, constant = [part.problem for part in self.parts], self.settled.constant
        if not isinstance(self.given, PooledProblem):
            return replace(members[0], design=replace(members[0].design, constant=constant))
        logs = sum(member.design.log_weights for member in members)
        design = replace(self.given.design, noise=self.state.noise, constant=constant)
        return replace(
            self.given, design=replace(design, log_weights=logs), members=members, latent=None
        )

    def evaluation(self, form: Form) -> Evaluation:
        """The fit of all the stand-ins, for the `form` that was swept."""
        each = [part.factored for part in self.parts]
        if isinstance(form, PooledForm):
            form = replace(form, forms=[factored.form for factored in each])
            whole = PooledFactorisation(form, each[0].ratios, each)
            return Evaluation(self.problem.design, whole, self.given.integrated)
        return Evaluation(self.problem.design, each[0], self.given.integrated)


def _swept(
    given: Problem,
    form: Form,
    evidence: Evidence,
    state: Propagated,
    standins: Standins,
    ratios: Floats,
) -> SweptRows:
    assert isinstance(form, DenseForm | SparseForm)
    rows, factors = given.source.sample, form.noise
    normal, design = standing_in(rows, given.design, evidence, state, standins, factors)
    shares, roots = normal.weights / rows.weights, np.sqrt(normal.weights / factors)
    form = form.reweighted(design, shares, design.columns(normal) * roots[:, None])
    evaluation = Evaluation(design, form.at(ratios), given.integrated)
    problem = replace(given, source=normal, design=design, latent=None)
    totals, shares = state.noise / roots**2, shares * state.family.has_noise
    return SweptRows(evidence, state, standins, problem, evaluation, totals, shares)


def sweep(problem: Problem, form: Form, state: Propagated, ratios: Floats) -> Sweep:
    """Fit the stand-ins of `state`; where rounding prevents it, `NotPositiveDefiniteError`."""
    assert problem.latent is not None
    problem.tick()
    forms = form.forms if isinstance(form, PooledForm) else [form]
    each = zip(problem.parts, forms, problem.latent.evidence, state.standins, strict=True)
    parts = [
        _swept(part, its_form, evidence, state, standins, ratios)
        for part, its_form, evidence, standins in each
    ]
    return Sweep(problem, state, parts)
