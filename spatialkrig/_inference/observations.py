"""Observations as arrays, and the contract for those that come in chunks."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats
from spatialkrig._solver.threads import slices

Summary = TypeVar("Summary")
Row = TypeVar("Row", bound="RowArrays", covariant=True)
Other = TypeVar("Other", bound="RowArrays")

# A chunk's basis takes 1 to 2 kB a row.
CHUNK_ROWS = 131_072


def weighted_centres(operator: sparse.csr_array, points: Floats) -> Floats:
    """For each row of an operator, the middle of the `points` that it weighs."""
    shares = abs(operator)
    return np.asarray((shares @ points) / shares.sum(axis=1)[:, None])


class RowSource(Protocol[Row]):
    """Observations that can be summed over, though perhaps never held at once."""

    @property
    def count(self) -> int:
        """The number of rows."""

    @property
    def sample(self) -> Row:
        """Rows in memory that are spread as all are, and include the outermost locations."""

    def reduce(
        self,
        summarise: Callable[[Row], Summary],
        combine: Callable[[Summary, Summary], Summary],
    ) -> Summary:
        """One pass: `summarise` each chunk, and `combine` the results in any grouping."""

    def map(self, change: Callable[[Row], Other]) -> Any:
        """A source of the same kind, with `change` applied to each chunk."""

    def per_row(self, function: Callable[[Row], Floats], width: int) -> Any:
        """The (rows, width) results of `function` on the chunks; lazy if the observations are."""


@dataclass(frozen=True, eq=False)
class RowArrays:
    """n observations of the field at k locations.

    Attributes
    ----------
    x, covariates
        (k, d) and (k, q).
    y, weights
        (n, replicates) and (n,). A row of zero weight has no effect.
    operator
        The (n, k) matrix that turns the field into what was observed; None for the identity.
    """

    x: Floats
    covariates: Floats
    y: Floats
    weights: Floats
    operator: sparse.csr_array | None = None

    @property
    def count(self) -> int:
        return len(self.y)

    @property
    def sample(self) -> Self:
        return self

    def take(self, rows: slice | np.ndarray) -> Self:
        """Some rows, with only the locations that they need."""
        if self.operator is None:
            return type(self)(self.x[rows], self.covariates[rows], self.y[rows], self.weights[rows])
        operator = self.operator[rows]
        used = np.unique(operator.indices)
        return type(self)(
            self.x[used], self.covariates[used], self.y[rows], self.weights[rows], operator[:, used]
        )

    def chunks(self) -> list[slice]:
        """Runs of rows whose basis takes a bounded amount of memory."""
        locations_per_row = max(1.0, len(self.x) / max(self.count, 1))
        return slices(self.count, max(1, int(CHUNK_ROWS / locations_per_row)))

    def reduce(
        self,
        summarise: Callable[[Self], Summary],
        combine: Callable[[Summary, Summary], Summary],
    ) -> Summary:
        return functools.reduce(combine, (summarise(self.take(run)) for run in self.chunks()))

    def map(self, change: Callable[[Self], Other]) -> Other:
        return change(self)

    def per_row(self, function: Callable[[Self], Floats], width: int) -> Floats:
        return np.concatenate([function(self.take(run)) for run in self.chunks()])


@dataclass(frozen=True, eq=False)
class Observations(RowArrays):
    """Rows as modelled: in the geometry's coordinates, and on the latent scale."""


Source: TypeAlias = RowSource[Observations]
