"""Which further terms a fit calls for, judged without fitting any of them.

With the fit's covariance V held, a candidate is a few more columns B with normal coefficients. Its
likelihood then needs only BᵀV⁻¹B, and so do its predictions of rows that are held out. Likelihood
alone is no safe judge: a curve in the date can take up the errors of the ships that sailed then.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.forms.dense import DenseFactorisation, DenseForm
from spatialkrig._inference.forms.sparse import SparseFactorisation, SparseForm
from spatialkrig._inference.observations import Observations
from spatialkrig._inference.problem import Problem
from spatialkrig._inference.search.held_out import Units
from spatialkrig._lattice.basis import Basis
from spatialkrig._solver.threads import spans_of
from spatialkrig._terms.contract import AddedTerm

_FOLDS = 5
# A row that is held out keeps this share of its weight, so that the fit still gives its residual.
_HELD_OUT = 1e-8
# The variances that are tried, over that at which a candidate's best direction is half shrunk.
_VARIANCES = np.geomspace(1e-2, 1e7, 64)
# A direction that would keep less than this share of its estimate is dropped.
_NEGLIGIBLE = 0.02
# At most so many candidates, the likeliest, are tested on held-out rows.
_MOST_TESTED = 16


@dataclass(frozen=True, eq=False)
class Candidate:
    """Further `columns` for the observations, whose coefficients would share one variance.

    It must raise the log-likelihood by `evidence`.
    """

    name: str
    columns: Floats
    evidence: float


def columns_of(term: AddedTerm, field: Basis, rows: Observations, most: int) -> Floats:
    """A term's matrix beside this main `field`, for independent coefficients with one variance.

    It has as many levels as fit into the `most` columns, each scaled as the term's prior expects.
    """
    term = replace(term, levels=term.wanted_levels(len(field.levels))).over(field)
    ends = np.cumsum([precision.size for precision in term.precisions])
    term = replace(term, levels=max(int((ends <= most).sum()), 1)).over(field)
    matrix = term.rows(rows.x, rows.covariates).combined(rows.operator).matrix
    roots = (
        np.exp(-term.fall * level / 2) * precision.draw(np.eye(precision.size))
        for level, precision in enumerate(term.precisions)
    )
    return np.asarray(matrix @ linalg.block_diag(*roots))


@dataclass(frozen=True, eq=False)
class _Sums:
    """The `cross` products under V⁻¹ of the trend, the values, and candidates' columns after those.

    The first are `trend_size` columns, and the next `replicates`.
    """

    cross: Floats
    trend_size: int
    replicates: int

    @property
    def values(self) -> Integers:
        return self.trend_size + np.arange(self.replicates)

    def combination(self, precisions: Floats, wanted: Integers) -> Floats:
        """What turns all columns into the residuals of the `wanted` ones from all that is fitted.

        Each column has a prior precision: 0 in the trend, and infinite if it is not fitted.
        """
        fitted = np.flatnonzero(np.isfinite(precisions))
        # Without the held-out rows, a class may have none left to tell its slope.
        system = self.cross[np.ix_(fitted, fitted)] * (1 + 1e-10 * np.eye(len(fitted)))
        combination = np.zeros((len(precisions), len(wanted)))
        combination[wanted, np.arange(len(wanted))] = 1
        combination[fitted] = -np.linalg.solve(
            system + np.diag(precisions[fitted]), self.cross[np.ix_(fitted, wanted)]
        )
        return combination


@dataclass(frozen=True, eq=False)
class _Gain:
    """The most that a candidate raises the log-likelihood, and the `variance` that does so.

    The `directions` among its coefficients are all that matter there.
    """

    value: float
    variance: float
    directions: Floats


def _gain(problem: Problem, cross: Floats) -> _Gain:
    """The most that a candidate raises the log-likelihood, over the variances that are tried.

    `cross` has the products under V⁻¹ of the residuals of the values and of the candidate's
    columns, in that order.
    """
    design = problem.design
    count = design.replicates
    strengths, directions = np.linalg.eigh(cross[count:, count:])
    strengths, total = np.maximum(strengths, 0), np.trace(cross[:count, :count])
    variances = _VARIANCES[:, None] / max(strengths[-1], np.finfo(float).tiny ** 0.5)
    squares = ((directions.T @ cross[count:, :count]) ** 2).sum(axis=1)
    explained = (variances / (1 + variances * strengths)) @ squares
    if design.noise is None:
        freedom = (design.count - design.trend_size) * count
        fits = -freedom * np.log(np.maximum(1 - explained / total, 1e-12))
    else:
        fits = explained * design.scale**2 / design.noise
    gains = (fits - count * np.log1p(variances * strengths).sum(axis=1)) / 2
    variance = float(variances[gains.argmax(), 0])
    return _Gain(float(gains.max()), variance, directions[:, variance * strengths > _NEGLIGIBLE])


@dataclass(frozen=True, eq=False)
class Screen:
    """A fit at these `ratios` to normal observations in memory, which are held out by `units`."""

    problem: Problem
    form: DenseForm | SparseForm
    ratios: Floats
    units: Units

    def _weighted(self, columns: Floats) -> Floats:
        return columns * np.sqrt(self.problem.source.sample.weights / self.form.noise)[:, None]

    def _at(self, columns: Floats, factors: Floats) -> DenseFactorisation | SparseFactorisation:
        weighted = columns * np.sqrt(factors)[:, None]
        return self.form.reweighted(self.problem.design, factors, weighted).at(self.ratios)

    def _likeliest(self, working: Floats, candidates: Iterable[Candidate]) -> list[Candidate]:
        """The candidates that have their evidence alone, with only the directions that matter."""
        design, passed = self.problem.design, []
        factored = self._at(working, np.ones(len(working)))
        size, solved = design.trend_size, factored.solved
        trend = linalg.solve_triangular(
            np.linalg.cholesky(factored.cross[:size, :size]), solved[:, :size].T, lower=True
        )
        for candidate in candidates:
            columns = self._weighted(candidate.columns)
            both = np.hstack([working[:, size:], columns])
            cross = both.T @ np.hstack([solved[:, size:], factored.solve(columns)])
            taken = trend @ both
            gain = _gain(self.problem, cross - taken.T @ taken)
            if gain.value > candidate.evidence:
                passed.append((gain.value, replace(candidate, columns=columns @ gain.directions)))
        return [candidate for _, candidate in sorted(passed, key=lambda pair: -pair[0])]

    def _without(self, columns: Floats, held: Integers) -> tuple[_Sums, Floats]:
        """The sums without the `held` rows, and those rows' residuals from the fitted terms."""
        design, factors = self.problem.design, np.ones(len(columns))
        factors[held] = _HELD_OUT
        self.problem.tick()
        weighted = columns * np.sqrt(factors)[:, None]
        solved = self._at(columns[:, :0], factors).solve(weighted)
        sums = _Sums(weighted.T @ solved, design.trend_size, design.replicates)
        return sums, solved[held] / np.sqrt(_HELD_OUT)

    def chosen(self, candidates: Iterable[Candidate]) -> dict[str, float]:
        """The candidates that raise the likelihood and lower held-out errors, each beside those
        before it; and for each, by what share it lowers the mean held-out error.
        """
        design = self.problem.design
        working = self._weighted(design.columns(self.problem.source.sample))
        if not (tested := self._likeliest(working, candidates)[:_MOST_TESTED]):
            return {}
        parts = [working, *(candidate.columns for candidate in tested)]
        columns, spans = np.hstack(parts), spans_of(part.shape[1] for part in parts)[1:]
        folds = [np.flatnonzero(self.units.numbers % _FOLDS == fold) for fold in range(_FOLDS)]
        whole = self._without(columns, np.arange(0))[0]
        trials = [(held, *self._without(columns, held)) for held in folds if len(held)]

        def errors(precisions: Floats) -> Floats:
            """The sum of the sizes of the held-out residuals in each unit."""
            sizes = np.zeros(len(columns))
            for held, sums, residuals in trials:
                combination = sums.combination(precisions, sums.values)
                sizes[held] = np.abs(residuals @ combination).sum(axis=1)
            return np.asarray(np.bincount(self.units.numbers, sizes), float)

        def gain_of(span: slice) -> _Gain:
            wanted = np.append(whole.values, np.arange(span.start, span.stop))
            return _gain(self.problem, whole.cross[wanted] @ whole.combination(precisions, wanted))

        precisions = np.where(np.arange(columns.shape[1]) < design.trend_size, 0, np.inf)
        waiting, present, chosen = dict(zip(tested, spans, strict=True)), errors(precisions), {}
        while waiting:
            gains = {candidate: gain_of(span) for candidate, span in waiting.items()}
            best = max(gains, key=lambda candidate: gains[candidate].value - candidate.evidence)
            if gains[best].value <= best.evidence:
                break
            tried = precisions.copy()
            tried[waiting.pop(best)] = 1 / gains[best].variance
            falls = present - errors(tried)
            if falls.sum() > self.units.assurance * falls.std(ddof=1) * np.sqrt(len(falls)):
                chosen[best.name] = float(falls.sum() / present.sum())
                precisions, present = tried, present - falls
        return chosen
