"""The main field and the terms that are added to it, as one set of coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from spatialkrig._base.types import Flags, Floats
from spatialkrig._lattice.basis import Basis
from spatialkrig._lattice.cuboids import Cuboids
from spatialkrig._lattice.precision import Independence, Precision
from spatialkrig._lattice.rows import Rows
from spatialkrig._solver.dissection import Boxes, joined
from spatialkrig._solver.threads import spans_of
from spatialkrig._terms.contract import AddedTerm, Term, complete_rows
from spatialkrig._terms.field import MainField


def _side_by_side(parts: Sequence[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    return Rows(
        sparse.hstack([part.matrix for part in parts], format="csr"),
        tuple(absent for part in parts for absent in part.absent),
        np.hstack([part.lost for part in parts]),
        parts[0].noise,
    )


def _no_rows(count: int, term: Term) -> Rows:
    """So many rows of zeros, with a column for each coefficient of a `term`."""
    size = sum(precision.size for precision in term.precisions)
    return complete_rows(sparse.csr_array((count, size)), len(term.precisions))


@dataclass(frozen=True, eq=False)
class TermSum:
    """Levels and coefficients are numbered term by term, those of the main `field` first.

    The terms with the numbers `unused` belong to another variable, and are zero in these rows.
    """

    field: Basis
    added: tuple[AddedTerm, ...] = ()
    unused: tuple[int, ...] = ()

    @cached_property
    def beside_field(self) -> tuple[AddedTerm, ...]:
        """The `added` terms, with whatever they take from the main field."""
        return tuple(term.over(self.field) for term in self.added)

    @property
    def used(self) -> dict[int, AddedTerm]:
        """The added terms that are not `unused`, by their numbers."""
        return {k: term for k, term in enumerate(self.beside_field, 1) if k not in self.unused}

    @property
    def of_map(self) -> dict[int, AddedTerm]:
        """The `used` terms that are part of the map."""
        return {number: term for number, term in self.used.items() if not term.is_of_measurement}

    @property
    def each(self) -> tuple[Term, ...]:
        return MainField(self.field), *self.beside_field

    @cached_property
    def precisions(self) -> tuple[Precision | Independence, ...]:
        """Q for each level."""
        return tuple(precision for term in self.each for precision in term.precisions)

    @cached_property
    def sizes(self) -> list[int]:
        """The number of coefficients on each level."""
        return [precision.size for precision in self.precisions]

    @property
    def size(self) -> int:
        return sum(self.sizes)

    @cached_property
    def spans(self) -> list[slice]:
        """The coefficients of each level."""
        return spans_of(self.sizes)

    @cached_property
    def levels_of_terms(self) -> list[slice]:
        """The levels of each term."""
        return spans_of(len(term.precisions) for term in self.each)

    def per_level(self, values: Sequence[float]) -> Floats:
        """A value for each term, repeated for each of its levels."""
        return np.repeat(values, [len(term.precisions) for term in self.each])

    def per_coefficient(self, values: Floats) -> Floats:
        """A value for each level, repeated for each of its coefficients."""
        return np.repeat(values, self.sizes)

    @cached_property
    def of_measurement(self) -> Flags:
        """For each level, whether its term belongs to an observation and not to the map."""
        return self.per_level([term.is_of_measurement for term in self.each]).astype(bool)

    def rows(self, x: Floats, covariates: Floats) -> Rows:
        """The matrix Φ of all terms at the locations `x`."""
        added = {number: term.rows(x, covariates) for number, term in self.used.items()}
        return self.only({0: self.field.rows(x), **added}, len(x))

    def mean_rows(
        self, blocks: Cuboids, x: Floats, covariates: Floats, means: sparse.csr_array
    ) -> Rows:
        """The means of Φ over blocks. For the added terms, they are these `means` of points `x`."""
        added = {k: term.rows(x, covariates).combined(means) for k, term in self.used.items()}
        return self.only({0: self.field.mean_rows(blocks), **added}, len(blocks))

    def only(self, parts: Mapping[int, Rows], count: int) -> Rows:
        """So many rows of Φ, which are zero but for these `parts`, by the number of their term."""
        return _side_by_side(
            [parts.get(number) or _no_rows(count, term) for number, term in enumerate(self.each)]
        )

    def beyond(self, rows: Rows) -> Flags:
        """Which of the `rows` no function of the main field reaches."""
        if not self.added:
            return rows.beyond
        return np.asarray(np.diff(rows.matrix[:, : self.field.size].indptr) == 0)

    def boxes(self) -> Boxes:
        """Where each coefficient lives, for the solver."""
        return joined([term.boxes(self.field) for term in self.each])

    def typical_variances(self, x: Floats, covariates: Floats) -> Floats:
        """The variance that each level gives a typical one of these rows, at a ratio of 1."""
        return np.concatenate([term.typical_variances(x, covariates) for term in self.each])

    def prior(self, signals: Floats) -> tuple[Floats, Floats]:
        """The residuals and derivatives of every term's `Term.prior`, one below the other."""
        pairs = zip(self.each, self.levels_of_terms, strict=True)
        residuals, slopes = zip(*(term.prior(signals[span]) for term, span in pairs), strict=True)
        return np.concatenate(residuals), linalg.block_diag(*slopes)
