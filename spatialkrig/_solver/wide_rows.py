"""R G⁻¹ Rᵀ for sparse rows that join unknowns which are not coupled, as the mean of a block does.

A row is eliminated up the tree only where it is not zero, and only until all that is left of it
lies on one front's boundary. G⁻¹ there comes down the tree, as for the selected inverse. So a
narrow row costs about as much as the front that holds it, however large the system is.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._solver import blas
from spatialkrig._solver.cholesky import Cholesky
from spatialkrig._solver.compiled import compiled
from spatialkrig._solver.dissection import Front
from spatialkrig._solver.inverse import children_blocks, own_columns
from spatialkrig._solver.threads import slices
from spatialkrig._solver.traversal import downward, upward

# The most numbers in one front's right-hand sides, should all rows reach it.
_MOST_ENTRIES = 2**27


@compiled
def _touched(rows: Any, members: int, is_open: Flags) -> Flags:
    touched = np.zeros(len(is_open), np.bool_)
    for row in rows:
        touched[row // members] = is_open[row // members]
    return touched


@compiled
def _add_columns(
    local: Floats, active: Integers, spans: Any, rows: Any, values: Floats, members: int
) -> None:
    """Add the entries of a front's own unknowns, whose columns are the `spans`, if `active`."""
    for j in range(len(spans) - 1):
        place = 0
        for entry in range(spans[j], spans[j + 1]):
            group = rows[entry] // members
            while place < len(active) and active[place] < group:
                place += 1
            if place < len(active) and active[place] == group:
                local[j, place, rows[entry] % members] += values[entry]


@compiled
def _finish(
    rest: Floats,
    groups: Integers,
    finished: Flags,
    boundary: Integers,
    stop: int,
    matrix: tuple[Any, Any, Floats],
) -> None:
    """Keep `finished` only the groups whose entries from `stop` on all lie on the `boundary`, and
    add those entries to their `rest`.
    """
    starts, ranks, values = matrix
    members = rest.shape[2]
    # Ranks are far too many for a table of their own, so they share one by their last bits.
    mask = 4 * (1 << int(np.log2(len(boundary) + 1) + 1)) - 1
    table = np.full(mask + 1, -1)
    for place in range(len(boundary)):
        slot = (boundary[place] * 2654435761) & mask
        while table[slot] >= 0:
            slot = (slot + 1) & mask
        table[slot] = place
    for number in range(len(groups)):
        first = groups[number] * members
        for is_adding in (False, True):
            for member in range(members * finished[number]):
                for entry in range(starts[first + member], starts[first + member + 1]):
                    if ranks[entry] < stop:
                        continue
                    slot = (np.int64(ranks[entry]) * 2654435761) & mask
                    while table[slot] >= 0 and boundary[table[slot]] != ranks[entry]:
                        slot = (slot + 1) & mask
                    if table[slot] < 0:
                        finished[number] = False
                        break
                    if is_adding:
                        rest[table[slot], number, member] += values[entry]


def _products(left: Floats, right: Floats) -> Floats:
    """For arrays over (unknowns, groups, members): each group's matrix of inner products."""
    if left.shape[2] == 1:
        return np.asarray(np.einsum("ig,ig->g", left[..., 0], right[..., 0])[:, None, None])
    return np.asarray(left.transpose(1, 2, 0) @ right.transpose(1, 0, 2))


def _some(array: Floats, groups: Flags) -> Floats:
    return array.take(np.flatnonzero(groups), axis=1, mode="clip")


def _flat(array: Floats) -> Floats:
    """The same memory as a column-major matrix, with a column for each unknown."""
    return array.reshape(len(array), array.shape[1] * array.shape[2]).T


@dataclass(frozen=True, eq=False)
class _Open:
    """The ascending `groups` that go on past a subtree, which starts at the rank `first`: what is
    left of them on its boundary, and their forms so far.
    """

    first: int
    groups: Integers
    rest: Floats
    forms: Floats


def _add_boundaries(factor: Cholesky, ended: dict[Front, _Open], forms: Floats) -> None:
    """Add ρ S ρᵀ for the rests ρ that have `ended` at each front."""
    needed: set[Front] = set()
    for front in factor.analysis.root.descendants():
        if front in ended or needed.intersection(front.children):
            needed.add(front)

    def visit(front: Front, outer: Any) -> list[Any]:
        if (part := ended.pop(front, None)) is not None:
            product = np.empty_like(part.rest)
            blas.negative_symmetric_product(
                _flat(product), outer, _flat(part.rest), from_right=True
            )
            forms[part.groups] -= _products(product, part.rest)
        if not needed.intersection(front.children):
            return [None] * len(front.children)
        return children_blocks(front, own_columns(factor.panels[front], outer), outer)

    downward(factor.analysis.root, np.empty((0, 0)), visit)


def _batch_forms(factor: Cholesky, rows: sparse.csr_array, members: int, is_many: bool) -> Floats:
    ranks = factor.analysis.pattern.rank.astype(np.int32)[rows.indices]
    starts, count = rows.indptr.astype(np.int64), rows.shape[0] // members
    by_rank = sparse.csr_array((rows.data, ranks, rows.indptr), rows.shape).tocsc()
    spans, owners = by_rank.indptr.astype(np.int64), by_rank.indices.astype(np.int32, copy=False)
    lowest, filled = np.zeros(count, int), np.diff(starts[::members]) > 0
    lowest[filled] = np.minimum.reduceat(ranks, starts[:-1:members][filled])
    forms, ended = np.zeros((count, members, members)), dict[Front, _Open]()
    is_open = np.ones(count, bool)

    def visit(front: Front, children: list[_Open]) -> _Open:
        first, own = children[0].first if children else front.start, front.own
        touched = _touched(owners[spans[front.start] : spans[front.stop]], members, is_open)
        for child in children:
            touched[child.groups] = True
        active = np.flatnonzero(touched)
        local = np.zeros((front.size, len(active), members))
        sums = np.zeros((len(active), members, members))
        for places, child in zip(front.places, children, strict=True):
            columns = np.searchsorted(active, child.groups)
            local[np.ix_(places, columns)] += child.rest
            sums[columns] += child.forms
        _add_columns(
            local, active, spans[front.start : front.stop + 1], owners, by_rank.data, members
        )
        panel, rest = factor.panels[front], local[own:]
        blas.divide(_flat(local[:own]), panel[:own], transposed=True)
        blas.subtract_product(_flat(rest), _flat(local[:own]), panel[own:], (False, True))
        sums += _products(local[:own], local[:own])
        done = (lowest[active] >= first) & (is_many or front is factor.analysis.root)
        _finish(rest, active, done, front.boundary, front.stop, (starts, ranks, rows.data))
        forms[active[done]], is_open[active[done]] = sums[done], False
        if done.any() and len(rest):
            ended[front] = _Open(first, active[done], _some(rest, done), sums[:0])
        return _Open(first, active[~done], _some(rest, ~done), sums[~done])

    upward(factor.analysis.root, visit)
    if ended:
        _add_boundaries(factor, ended, forms)
    return forms


def wide_forms(factor: Cholesky, rows: sparse.csr_array, members: int = 1) -> Floats:
    """R G⁻¹ Rᵀ for each group R of so many rows in a run, as (groups, members, members)."""
    largest = max(front.size for front in factor.panels)
    runs = slices(rows.shape[0] // members, max(1, _MOST_ENTRIES // (largest * members)))
    # Few rows go to the root sooner than G⁻¹ comes down from it.
    is_many = rows.shape[0] > largest
    parts = (rows[r.start * members : r.stop * members] if runs[1:] else rows for r in runs)
    return np.concatenate([_batch_forms(factor, part, members, is_many) for part in parts])
