"""The likelihood's algebra through the m × m matrix G = ΦᵀWΦ + P, where P_l = Q_l / ρ_l."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.design import Design
from spatialkrig._inference.forms.statistics import Statistics, statistics_of, weighted_rows
from spatialkrig._inference.observations import Observations, weighted_centres
from spatialkrig._solver.analysis import Analysis, analyse
from spatialkrig._solver.cholesky import Cholesky, column_blocks, factorise
from spatialkrig._solver.dissection import Front
from spatialkrig._solver.inverse import selected_inverse
from spatialkrig._terms.sum import TermSum

_PROBES, _SCALE_PROBES = 10, 24


def analyse_terms(
    terms: TermSum, observations: Observations, tree: tuple[Front, Integers] | None
) -> Analysis:
    """The structure of G, on the `tree` of the terms' boxes if that is known.

    A row of an operator couples all the functions that it touches.
    """
    if observations.operator is None:
        return analyse(terms.boxes(), tree)
    touched = terms.rows(observations.x, observations.covariates).matrix
    anchors = weighted_centres(observations.operator, terms.field.geometry.embed(observations.x))
    return analyse(terms.boxes().coupled(abs(observations.operator) @ abs(touched), anchors))


@dataclass(frozen=True, eq=False)
class SparseForm:
    """A `Form` whose cost follows the number of coefficients."""

    terms: TermSum
    design: Design
    analysis: Analysis
    statistics: Statistics

    @property
    def work(self) -> float:
        return self.analysis.root.work

    @cached_property
    def precisions(self) -> list[tuple[Integers, Floats]]:
        """Each level's Q, as positions on the pattern and values."""
        return [
            self.analysis.pattern.locate(precision.matrix, span.start)
            for precision, span in zip(self.terms.precisions, self.terms.spans, strict=True)
        ]

    def system(self, ratios: Floats) -> Floats:
        """G on the pattern."""
        values = self.statistics.gram.copy()
        for (positions, entries), ratio in zip(self.precisions, ratios, strict=True):
            values[positions] += entries / ratio
        return values

    def prior_log_determinant(self, ratios: Floats) -> float:
        """log |P|."""
        plain = sum(precision.log_determinant for precision in self.terms.precisions)
        return plain - float(np.log(ratios) @ self.terms.sizes)

    def innovations(self, ratios: Floats, coefficients: Floats) -> Floats:
        """B_l U_l / √ρ_l, level below level: a square root of UᵀPU."""
        levels = zip(self.terms.precisions, self.terms.spans, np.sqrt(ratios), strict=True)
        return np.vstack([q.root @ coefficients[span] / spread for q, span, spread in levels])

    def penalties(self, ratios: Floats, coefficients: Floats) -> Floats:
        """U_lᵀ P_l U_l for each level."""
        innovations = self.innovations(ratios, coefficients)
        return np.array([innovations[span].T @ innovations[span] for span in self.terms.spans])

    def misfit(self, coefficients: Floats) -> Floats:
        """(Z − ΦU)ᵀ W (Z − ΦU)."""
        return self.statistics.misfit(self.analysis.pattern, coefficients)

    @property
    def held(self) -> tuple[sparse.csr_array, Floats, Floats]:
        """√W Φ, √W Z and the factors on the noise, for observations that are all in memory."""
        assert self.statistics.held is not None
        return self.statistics.held

    @property
    def noise(self) -> Floats:
        """The surface's factor on the noise of each row."""
        return self.held[2]

    def reweighted(self, design: Design, factors: Floats, columns: Floats) -> "SparseForm":
        """The form with the weights times `factors`, under which √W Z is `columns`."""
        rows = self.held[0]
        entries = rows.data * np.repeat(np.sqrt(factors), np.diff(rows.indptr))
        held = (
            sparse.csr_array((entries, rows.indices, rows.indptr), rows.shape),
            columns,
            self.noise,
        )
        statistics = statistics_of(self.analysis.pattern, held, self.statistics.log_noise)
        form = replace(self, design=design, statistics=statistics)
        vars(form)["precisions"] = self.precisions
        return form

    def at(self, ratios: Floats) -> "SparseFactorisation":
        factor = factorise(self.analysis, self.system(ratios))
        return SparseFactorisation(self, ratios, factor, factor.solve(self.statistics.projected))


@dataclass(frozen=True, eq=False)
class SparseFactorisation:
    """A `Factorisation`, with the factor of G and the coefficients U = G⁻¹ ΦᵀWZ."""

    form: SparseForm
    ratios: Floats
    factor: Cholesky
    coefficients: Floats

    @cached_property
    def inverse(self) -> Floats:
        """G⁻¹ on the pattern."""
        return selected_inverse(self.factor)

    @cached_property
    def log_determinant(self) -> float:
        prior = self.form.prior_log_determinant(self.ratios)
        log_weights = self.form.design.log_weights - self.form.statistics.log_noise
        return self.factor.log_determinant() - prior - log_weights

    @cached_property
    def misfit(self) -> Floats:
        """Zᵀ V⁻¹ W⁻¹ V⁻¹ Z."""
        return self.form.misfit(self.coefficients)

    @cached_property
    def level_crosses(self) -> Floats:
        return self.form.penalties(self.ratios, self.coefficients)

    @property
    def cross(self) -> Floats:
        return np.asarray(self.misfit + self.level_crosses.sum(axis=0))

    @cached_property
    def level_traces(self) -> Floats:
        # A level's share of tr(G⁻¹ ΦᵀWΦ), not m_l − tr(G⁻¹ P_l): that difference would lose all
        # its digits for a level whose variance is nearly zero.
        pattern = self.form.analysis.pattern
        shares = pattern.product_diagonal(self.inverse, self.form.statistics.gram)
        return np.array([shares[span].sum() for span in self.form.terms.spans])

    @cached_property
    def rough_traces(self) -> Floats:
        # Hutchinson's estimate of m_l − tr(G⁻¹ P_l), with the same probes at every point. Its
        # variance is that of the level's own sum of squares, over the number of probes.
        terms, rng = self.form.terms, np.random.default_rng(0)
        probes, sizes = np.zeros((terms.size, len(terms.spans), _PROBES)), np.array(terms.sizes)
        for level, (precision, span) in enumerate(zip(terms.precisions, terms.spans, strict=True)):
            signs = 2.0 * rng.integers(2, size=(precision.size, _PROBES)) - 1
            probes[span, level] = precision.root.T @ signs
        forms = self.factor.column_forms(probes.reshape(terms.size, -1)).reshape(-1, _PROBES)
        return np.asarray(np.maximum(sizes - forms.mean(axis=1) / self.ratios, 1e-13 * sizes))

    def scale_derivatives(self, combination: Floats) -> tuple[float, float, float]:
        """For a factor on all ratios: two rough derivatives of log |V| by its logarithm, and the
        term cᵀP G⁻¹ Pc of the squares' second. With RᵀR = P and A = R G⁻¹ Rᵀ, the two are
        tr(I − A) and tr(A − A²), here by Hutchinson's estimate with the same probes at every point.
        """
        form, rng = self.form, np.random.default_rng(0)
        signs = 2.0 * rng.integers(2, size=(form.terms.size, _SCALE_PROBES)) - 1
        given = np.hstack([signs, form.innovations(self.ratios, self.coefficients @ combination)])
        levels = zip(form.terms.precisions, form.terms.spans, np.sqrt(self.ratios), strict=True)
        spread = np.vstack([q.root.T @ given[span] / root for q, span, root in levels])
        kept = form.innovations(self.ratios, self.factor.solve(spread))
        probed, products = kept[:, :_SCALE_PROBES], np.einsum("ik,ik->k", given, kept)
        trace = float(products[:_SCALE_PROBES].mean())
        squared = float(np.einsum("ik,ik->", probed, probed)) / _SCALE_PROBES
        return form.terms.size - trace, trace - squared, float(products[_SCALE_PROBES:].sum())

    def level_products(self, combination: Floats) -> Floats:
        # ΦᵀV⁻¹Φ = ΦᵀWΦ G⁻¹ P, with no difference of large terms.
        terms, pattern = self.form.terms, self.form.analysis.pattern
        count = len(terms.spans)
        products = np.zeros((count, count))
        for block in column_blocks(terms.size * count, combination.shape[1]):
            fields = self.coefficients @ combination[:, block]
            parts, priors = np.zeros((2, terms.size, count, fields.shape[1]))
            for level, (q, span) in enumerate(zip(terms.precisions, terms.spans, strict=True)):
                parts[span, level] = fields[span]
                priors[span, level] = q.matrix @ fields[span] / self.ratios[level]
            left = pattern.multiply(self.form.statistics.gram, parts.reshape(terms.size, -1))
            right = self.factor.solve(priors.reshape(terms.size, -1))
            products += np.tensordot(
                left.reshape(parts.shape), right.reshape(parts.shape), axes=([0, 2], [0, 2])
            )
        return np.asarray((products + products.T) / 2)

    @cached_property
    def solved(self) -> Floats:
        """W^(−1/2) V⁻¹ Z."""
        return np.asarray(self.form.held[1] - self.form.held[0] @ self.coefficients)

    @cached_property
    def diagonal(self) -> Floats:
        """The diagonal of (√W V √W)⁻¹, which is one less each row's leverage."""
        return 1 - self.form.analysis.pattern.quadratic_forms(self.inverse, self.form.held[0])

    def solve(self, columns: Floats) -> Floats:
        """(√W V √W)⁻¹ times `columns`."""
        rows = self.form.held[0]
        return np.asarray(columns - rows @ self.factor.solve(rows.T @ columns))

    def level_fits(self, combination: Floats) -> Floats:
        """√W ρ_l K_l V⁻¹ Z combination, as (n, levels, columns)."""
        terms, fields = self.form.terms, self.coefficients @ combination
        parts = np.zeros((terms.size, len(terms.spans), fields.shape[1]))
        for level, span in enumerate(terms.spans):
            parts[span, level] = fields[span]
        fits = self.form.held[0] @ parts.reshape(terms.size, -1)
        return np.asarray(fits.reshape(-1, *parts.shape[1:]))

    def node_squares(self, combination: Floats) -> tuple[Floats, Floats]:
        """For independent coefficients: the square of each over its ρ, summed over the columns of
        Z combination, and what one such square is expected to be, over τ².
        """
        ratios, pattern = self.form.terms.per_coefficient(self.ratios), self.form.analysis.pattern
        squares = ((self.coefficients @ combination) ** 2).sum(axis=1) / ratios
        return squares, np.maximum(1 - self.inverse[pattern.starts[pattern.rank]] / ratios, 0)

    def row_squares(self, combination: Floats, rows: Observations) -> tuple[Floats, Floats]:
        """The squared weighted residual of each of the `rows`, which are all observations or some
        of many, and what it is expected to be, over τ².
        """
        form = self.form
        matrix, columns, *_ = form.statistics.held or weighted_rows(form.terms, form.design, rows)
        residuals = columns @ combination - matrix @ (self.coefficients @ combination)
        leverages = form.analysis.pattern.quadratic_forms(self.inverse, matrix)
        return (residuals**2).sum(axis=1), np.maximum(1 - leverages, 0)

    def linearised(self, other: SparseForm) -> tuple[float, Floats]:
        change = other.system(self.ratios) - self.form.system(self.ratios)
        trace = self.form.analysis.pattern.product_diagonal(self.inverse, change).sum()
        penalty = other.penalties(self.ratios, self.coefficients).sum(axis=0)
        log_determinant = float(trace) - other.prior_log_determinant(self.ratios)
        return log_determinant, other.misfit(self.coefficients) + penalty
