"""The compiled loops behind `Pattern`.

Indices are unsigned where a loop is hot, because Numba tests each signed one for wrapping around.
"""

from typing import Any, TypeAlias

import numpy as np

from spatialkrig._base.types import Floats, Integers
from spatialkrig._solver.compiled import compiled

Layout: TypeAlias = tuple[Integers, Any, Floats, Integers, Any, Any]


@compiled
def find_entries(starts: Integers, rows: Any, wanted: Integers, columns: Integers) -> Integers:
    """The position of each (wanted row, column), or −1."""
    positions = np.full(len(wanted), -1)
    for entry in range(len(wanted)):
        low, high = starts[columns[entry]], starts[columns[entry] + 1]
        while low < high:
            middle = (low + high) // 2
            if rows[middle] < wanted[entry]:
                low = middle + 1
            else:
                high = middle
        if low < starts[columns[entry] + 1] and rows[low] == wanted[entry]:
            positions[entry] = low
    return positions


@compiled
def first_ranks(row_starts: Integers, columns: Any, rank: Integers) -> Integers:
    """The least rank in each row."""
    firsts = np.full(len(row_starts) - 1, len(rank))
    for row in range(len(firsts)):
        for column in columns[row_starts[row] : row_starts[row + 1]]:
            firsts[row] = min(firsts[row], rank[column])
    return firsts


@compiled
def two_layouts(row_starts: Integers, columns: Any, data: Floats, rank: Integers) -> Layout:
    """Sparse rows by row with ascending ranks, and an index of the same entries by rank.

    Returns the rows' ends, ranks and values; then for each rank its span of the index, which
    gives an entry's row and its position in the first layout.
    """
    spans = np.zeros(len(rank) + 1, np.int64)
    for column in columns:
        spans[rank[column] + 1] += 1
    for j in range(len(rank)):
        spans[j + 1] += spans[j]
    owners, positions = np.empty(len(data), np.uint32), np.empty(len(data), np.uint32)
    cursors = spans.copy()
    for row in range(len(row_starts) - 1):
        for entry in range(row_starts[row], row_starts[row + 1]):
            j = rank[columns[entry]]
            owners[cursors[j]], positions[cursors[j]] = row, entry
            cursors[j] += 1
    ends = row_starts[:-1].copy()
    ranks, values = np.empty(len(data), np.uint32), np.empty(len(data))
    for j in range(len(rank)):
        for entry in range(spans[j], spans[j + 1]):
            position = ends[owners[entry]]
            ranks[position], values[position] = j, data[positions[entry]]
            positions[entry] = position
            ends[owners[entry]] += 1
    return ends, ranks, values, spans, owners, positions


@compiled
def add_gram(
    starts: Integers,
    rows: Any,
    total: Floats,
    ends: Integers,
    ranks: Any,
    values: Floats,
    spans: Integers,
    owners: Any,
    positions: Any,
) -> bool:
    """Add the outer product of each row to `total`, a column at a time.

    Returns False at the first column whose stored entries do not take all that was added to it.
    """
    column, tails = np.zeros(len(starts) - 1), values.copy()
    for row in range(len(ends)):
        for entry in range(ends[row] - 2, (ends[row - 1] if row else 0) - 1, -1):
            tails[entry] += tails[entry + 1]
    for j in range(len(column)):
        if spans[j] == spans[j + 1]:
            continue
        missing = size = 0.0
        for entry in range(spans[j], spans[j + 1]):
            first, row = positions[entry], owners[entry]
            scale = values[first]
            missing += scale * tails[first]
            for later in range(np.uint64(first), np.uint64(ends[row])):
                column[ranks[later]] += scale * values[later]
        for stored in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            value = column[rows[stored]]
            total[stored] += value
            missing, size = missing - value, size + abs(value)
            column[rows[stored]] = 0.0
        if abs(missing) > 1e-8 * size + 1e-200:
            return False
    return True


@compiled
def quadratic_forms(
    starts: Integers,
    rows: Any,
    matrix: Floats,
    ends: Integers,
    ranks: Any,
    values: Floats,
    spans: Integers,
    owners: Any,
    positions: Any,
) -> Floats:
    """r S rᵀ for each row r, a column of S at a time; entries that are not stored are NaN."""
    forms = np.zeros(len(ends))
    column = np.full(len(starts) - 1, np.nan)
    for j in range(len(column)):
        if spans[j] == spans[j + 1]:
            continue
        for stored in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            column[rows[stored]] = matrix[stored]
        column[j] /= 2
        for entry in range(spans[j], spans[j + 1]):
            first, row = positions[entry], owners[entry]
            inner = 0.0
            for later in range(np.uint64(first), np.uint64(ends[row])):
                inner += column[ranks[later]] * values[later]
            forms[row] += 2 * inner * values[first]
        for stored in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            column[rows[stored]] = np.nan
    return forms


@compiled
def symmetric_product(starts: Integers, rows: Any, matrix: Floats, dense: Floats) -> Floats:
    """S times the columns of `dense`."""
    product = np.zeros(dense.shape)
    for j in range(len(dense)):
        for k in range(dense.shape[1]):
            product[j, k] += matrix[starts[j]] * dense[j, k]
        for stored in range(starts[j] + 1, starts[j + 1]):
            i, value = rows[stored], matrix[stored]
            for k in range(dense.shape[1]):
                product[i, k] += value * dense[j, k]
                product[j, k] += value * dense[i, k]
    return product


@compiled
def product_diagonal(starts: Integers, rows: Any, first: Floats, second: Floats) -> Floats:
    """The diagonal of the product of two symmetric matrices."""
    diagonal = first[starts[:-1]] * second[starts[:-1]]
    for j in range(len(diagonal)):
        total = 0.0
        for stored in range(np.uint64(starts[j] + 1), np.uint64(starts[j + 1])):
            term = first[stored] * second[stored]
            diagonal[rows[stored]] += term
            total += term
        diagonal[j] += total
    return diagonal


@compiled
def submatrix(
    starts: Integers, rows: Any, matrix: Floats, kept: Integers
) -> tuple[Integers, Any, Floats]:
    """The columns and rows of the ascending ranks `kept`, renumbered from 0."""
    renumbered, most = np.full(len(starts) - 1, -1), 0
    for new, j in enumerate(kept):
        renumbered[j] = new
        most += starts[j + 1] - starts[j]
    new_starts, count = np.zeros(len(kept) + 1, np.int64), 0
    new_rows, values = np.empty(most, np.uint32), np.empty(most)
    for new, j in enumerate(kept):
        for stored in range(starts[j], starts[j + 1]):
            if renumbered[rows[stored]] >= 0:
                new_rows[count], values[count] = renumbered[rows[stored]], matrix[stored]
                count += 1
        new_starts[new + 1] = count
    return new_starts, new_rows[:count].copy(), values[:count].copy()


@compiled
def dense_forms(upper: Floats, starts: Integers, columns: Any, values: Floats) -> Floats:
    """r S rᵀ for compressed rows r with ascending columns, from the upper triangle of a dense S."""
    forms = np.zeros(len(starts) - 1)
    for row in range(len(forms)):
        for first in range(starts[row], starts[row + 1]):
            line = upper[columns[first]]
            inner = -line[columns[first]] * values[first] / 2
            for later in range(np.uint64(first), np.uint64(starts[row + 1])):
                inner += line[columns[later]] * values[later]
            forms[row] += 2 * inner * values[first]
    return forms
