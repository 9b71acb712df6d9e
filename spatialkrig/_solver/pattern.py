"""The entries that a symmetric matrix may have, and products with sparse rows on those entries.

A matrix on a pattern is a plain vector of values, so matrices add as vectors do.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats, Integers
from spatialkrig._solver import products
from spatialkrig._solver.threads import in_parallel, slices, worker_count

# Rows to a block: few enough for its two layouts to stay in the processor's cache.
_BLOCK_ROWS = 4096
# Each thread of a Gram matrix sums into its own copy.
_MOST_COPIES = 4


@dataclass(frozen=True, eq=False)
class Pattern:
    """A lower triangle in compressed columns, with the unknowns in their order of elimination.

    Attributes
    ----------
    rank
        Each unknown's place in that order. The methods take and return the caller's order.
    starts, rows
        Column j has the ranks ``rows[starts[j]:starts[j + 1]]``, ascending, so j comes first.
    """

    rank: Integers
    starts: Integers
    rows: Any

    @cached_property
    def order(self) -> Integers:
        """The unknown at each rank."""
        return np.argsort(self.rank)

    def locate(self, block: sparse.sparray, first: int = 0) -> tuple[Integers, Floats]:
        """The positions and values of a symmetric diagonal block that starts at unknown `first`."""
        entries = sparse.tril(block, format="coo")
        ranks = np.sort([self.rank[first + entries.row], self.rank[first + entries.col]], axis=0)
        positions = products.find_entries(self.starts, self.rows, ranks[1], ranks[0])
        if (positions < 0).any():
            raise AssertionError("the matrix couples unknowns whose boxes do not overlap")
        return positions, entries.data

    def place(self, matrix: sparse.sparray) -> Floats:
        """A symmetric matrix, of which the lower triangle is read, as values on the pattern."""
        positions, entries = self.locate(matrix)
        values = np.zeros(len(self.rows))
        values[positions] = entries
        return values

    def lower(self, values: Floats) -> sparse.coo_array:
        """The nonzero entries of the lower triangle: the inverse of `place`."""
        stored = np.flatnonzero(values)
        columns = np.searchsorted(self.starts, stored, side="right") - 1
        pairs = np.sort(self.order.astype(np.int32)[np.array([self.rows[stored], columns])], axis=0)
        return sparse.coo_array((values[stored], (pairs[1], pairs[0])), (len(self.rank),) * 2)

    def product_diagonal(self, first: Floats, second: Floats) -> Floats:
        """The diagonal of the product of two matrices."""
        return products.product_diagonal(self.starts, self.rows, first, second)[self.rank]

    def multiply(self, values: Floats, dense: Floats) -> Floats:
        """The product of a matrix and the columns of `dense`."""
        ranked = np.ascontiguousarray(dense[self.order])
        return products.symmetric_product(self.starts, self.rows, values, ranked)[self.rank]

    def gram(self, rows: sparse.csr_array) -> Floats:
        """RᵀR, for rows R whose unknowns all overlap one another."""
        blocks = self._blocks(rows)

        def accumulate(share: slice) -> Floats:
            total = np.zeros(len(self.rows))
            for block in blocks[share]:
                layout = self._layout(rows, block)
                if not products.add_gram(self.starts, self.rows, total, *layout):
                    raise AssertionError("a row couples unknowns whose boxes do not overlap")
            return total

        copies = min(worker_count(), _MOST_COPIES)
        total, *others = in_parallel(accumulate, slices(len(blocks), -(-len(blocks) // copies)))
        for other in others:
            total += other
        return total

    def quadratic_forms(self, values: Floats, rows: sparse.csr_array) -> Floats:
        """r S rᵀ for each row r; NaN where that needs an entry of S outside the pattern."""
        forms = np.empty(rows.shape[0])

        def fill(block: Integers) -> None:
            layout = self._layout(rows, block)
            forms[block] = products.quadratic_forms(self.starts, self.rows, values, *layout)

        in_parallel(fill, self._blocks(rows))
        return forms

    def restricted(self, values: Floats, unknowns: Integers) -> tuple["Pattern", Floats]:
        """The pattern and values of the submatrix of `unknowns`, numbered as they are given."""
        ranks = np.sort(self.rank[unknowns])
        part = products.submatrix(self.starts, self.rows, values, ranks)
        return Pattern(np.searchsorted(ranks, self.rank[unknowns]), part[0], part[1]), part[2]

    def _blocks(self, rows: sparse.csr_array) -> list[Integers]:
        """The rows in blocks of neighbours, which touch few columns."""
        leaves = products.first_ranks(*_arrays(rows)[:2], self.rank)
        order = np.argsort(leaves, kind="stable")
        return [order[run] for run in slices(len(order), _BLOCK_ROWS)]

    def _layout(self, rows: sparse.csr_array, block: Integers) -> products.Layout:
        return products.two_layouts(*_arrays(rows[block]), self.rank)


def _arrays(rows: sparse.csr_array) -> tuple[Any, Any, Floats]:
    """The arrays of `rows` in fixed types, so that each loop is compiled once."""
    columns = rows.indices.astype(np.int32, copy=False).view(np.uint32)
    return rows.indptr.astype(np.int64), columns, rows.data
