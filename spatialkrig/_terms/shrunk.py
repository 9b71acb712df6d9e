"""Slopes that share one variance, in place of a free slope for each of many covariates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._lattice.precision import Independence, Precision
from spatialkrig._lattice.rows import Rows
from spatialkrig._terms.contract import AddedTerm, complete_rows


@dataclass(frozen=True, eq=False)
class ShrunkSlopes(AddedTerm):
    """Independent slopes for the columns less their `centres` and over their `spreads`: a ridge.

    Columns with the same number in `factors`, unless that is −1, mark all but the first class of
    one covariate. It is then the classes' own effects that are independent, the first one's too.
    """

    centres: tuple[float, ...] = ()
    spreads: tuple[float, ...] = ()
    factors: tuple[int, ...] = ()

    kind = "shrunk slopes"

    @property
    def replaced(self) -> tuple[int, ...]:
        return self.columns

    @property
    def freedom(self) -> float:
        return len(self.columns)

    @cached_property
    def precisions(self) -> tuple[Precision | Independence, ...]:
        return (Independence(len(self.columns)),)

    @cached_property
    def _slopes(self) -> Floats:
        """The matrix that turns its coefficients into the slopes of its columns."""
        factors = np.array(self.factors)
        # Contrasts with the first class all share that class's effect.
        shared = (factors[:, None] == factors) & (factors >= 0)
        root = np.linalg.cholesky(np.eye(len(factors)) + shared)
        return np.asarray(root / np.array(self.spreads)[:, None])

    def rows(self, x: Floats, covariates: Floats) -> Rows:
        return complete_rows((covariates[:, self.columns] - self.centres) @ self._slopes, 1)

    def straight_part(self, x: Floats, covariates: Floats) -> Floats:
        return np.vstack([-np.array(self.centres) @ self._slopes, self._slopes])


def shrunk_for(
    columns: Sequence[int], classes: Sequence[Sequence[int]], covariates: Floats
) -> Iterator[ShrunkSlopes]:
    """The terms for these `columns` of the observations' `covariates`, none of them constant.

    `classes` has the columns that mark the classes of each covariate that has any. They have a
    variance of their own, since a class is in no way like one standard deviation of a number.
    """
    factor_of = {column: number for number, marks in enumerate(classes) for column in marks}
    for name, are_classes in (("shrunk slopes", False), ("shrunk classes", True)):
        if chosen := tuple(column for column in columns if (column in factor_of) == are_classes):
            values = covariates[:, chosen]
            yield ShrunkSlopes(
                name,
                chosen,
                centres=tuple(values.mean(axis=0).tolist()),
                spreads=(1.0,) * len(chosen) if are_classes else tuple(values.std(axis=0).tolist()),
                factors=tuple(factor_of.get(column, -1) for column in chosen),
            )
