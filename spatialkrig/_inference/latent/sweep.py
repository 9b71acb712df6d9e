"""One sweep of expectation propagation: the normal model of the stand-ins, and better ones.

All stand-ins are matched at once, each to what the others predict of its latent value. Once they no
longer change, the gradient of the likelihood is that of their normal model, with no further term.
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
from spatialkrig._inference.likelihood import Evaluation
from spatialkrig._inference.pooled import PooledFactorisation, PooledForm, PooledProblem
from spatialkrig._inference.problem import Problem

# A row that alone determines a term of the trend is still predicted, if hardly at all.
_LEAST_REST = 1e-10


@dataclass(frozen=True, eq=False)
class Swept:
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
        """Over their standard deviations given the field."""
        solved = self.factored.solved @ self.evaluation.combination
        return np.asarray(solved / np.sqrt(self.evaluation.noise))

    @cached_property
    def rests(self) -> Floats:
        """One less the leverages. A trend at its likeliest counts as known."""
        trend = self.factored.solved[:, : self.problem.design.terms]
        of_trend = ((trend @ self.evaluation.trend_covariance) * trend).sum(axis=1)
        rests = self.factored.rests - self.problem.restricted * of_trend
        return np.asarray(np.clip(rests, _LEAST_REST, 1))

    def products(self, columns: Floats) -> Floats:
        """Of each two of the (n, k, replicates) `columns`, under the precision of the residuals."""
        flat, terms = columns.reshape(len(columns), -1), self.problem.design.terms
        trend = self.factored.solved[:, :terms]
        solved = self.factored.solve(flat)
        solved -= trend @ (self.evaluation.trend_covariance @ (trend.T @ flat))
        return np.asarray(np.einsum("nkr,nlr->kl", columns, solved.reshape(columns.shape)))

    @cached_property
    def _matched(self) -> tuple[Standins, float, Floats]:
        own, family = self.standins, self.state.family
        mean = own.values[:, 0] - self.residuals[:, 0] * np.sqrt(self.totals) / self.rests
        variance = np.maximum(self.totals / self.rests - own.variances, 1e-9 * self.totals)
        better, tilted, rows = self.evidence.matched(family, mean, variance)
        mismatch, constant = own.against(tilted, rows, mean, variance)
        if not family.has_fixed_power:
            constant += float(family.log_slope(self.evidence.y[~rows]).sum())
        return better, constant, mismatch

    @property
    def better(self) -> Standins:
        return self._matched[0]

    @property
    def constant(self) -> float:
        """Its part of `Propagated.constant`."""
        return self._matched[1]

    @property
    def mismatch(self) -> Floats:
        """How far the latent values' moments are off; half its square is a log-likelihood."""
        return self._matched[2]


@dataclass(frozen=True, eq=False)
class Sweep:
    """The `parts` of a problem under one `state`."""

    given: Problem
    state: Propagated
    parts: Sequence[Swept]

    @cached_property
    def mismatch(self) -> Floats:
        return np.concatenate([part.mismatch for part in self.parts])

    @cached_property
    def settled(self) -> Propagated:
        """The state, with the constant that belongs to it."""
        return replace(self.state, constant=sum(part.constant for part in self.parts))

    @cached_property
    def problem(self) -> Problem:
        """That of all the stand-ins."""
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
            form = replace(form, forms=[one.form for one in each])
            whole = PooledFactorisation(form, each[0].ratios, each)
            return Evaluation(self.problem.design, whole, self.given.restricted)
        return Evaluation(self.problem.design, each[0], self.given.restricted)


def _swept(
    given: Problem, form: Form, evidence: Evidence, state: Propagated, own: Standins, ratios: Floats
) -> Swept:
    assert isinstance(form, DenseForm | SparseForm)
    rows, factors = given.source.sample, form.noise
    normal, design = standing_in(rows, given.design, evidence, state, own, factors)
    shares, roots = normal.weights / rows.weights, np.sqrt(normal.weights / factors)
    form = form.reweighted(design, shares, design.columns(normal) * roots[:, None])
    evaluation = Evaluation(design, form.at(ratios), given.restricted)
    problem = replace(given, source=normal, design=design, latent=None)
    totals, shares = state.noise / roots**2, shares * state.family.has_noise
    return Swept(evidence, state, own, problem, evaluation, totals, shares)


def sweep(problem: Problem, form: Form, state: Propagated, ratios: Floats) -> Sweep:
    """Raises `NotPositiveDefiniteError` where rounding prevents it."""
    assert problem.latent is not None
    problem.tick()
    forms = form.forms if isinstance(form, PooledForm) else [form]
    each = zip(problem.parts, forms, problem.latent.evidence, state.standins, strict=True)
    parts = [_swept(part, one, evidence, state, own, ratios) for part, one, evidence, own in each]
    return Sweep(problem, state, parts)
