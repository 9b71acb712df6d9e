"""Nested dissection by space: the elimination tree of unknowns that occupy boxes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._solver.cost import front_work


@dataclass(frozen=True, eq=False)
class Boxes:
    """Open boxes, with corners `low` and `high` of shape (m, axes).

    Where low > high a box wraps around that axis: it is all above `low` and all below `high`.
    An unknown that owns some of the `pieces` is coupled to others only within those.
    """

    low: Floats
    high: Floats
    pieces: "Pieces | None" = None

    def __getitem__(self, which: Integers) -> "Boxes":
        return Boxes(self.low[which], self.high[which])

    def unwrapped(self) -> "Boxes":
        """The smallest plain boxes that hold these."""
        wraps = self.low > self.high
        return Boxes(np.where(wraps, -np.inf, self.low), np.where(wraps, np.inf, self.high))

    def coupled(self, rows: sparse.csr_array, anchors: Floats) -> "Boxes":
        """Boxes grown until the unknowns in each of the `rows` all hold that row's anchor."""
        plain = self.unwrapped()
        touched = np.bincount(rows.indices, minlength=len(self.low))[:, None] > 0
        low, high = np.where(touched, plain.low, self.low), np.where(touched, plain.high, self.high)
        points = np.repeat(anchors, np.diff(rows.indptr), axis=0)
        np.minimum.at(low, rows.indices, np.nextafter(points, -np.inf))
        np.maximum.at(high, rows.indices, np.nextafter(points, np.inf))
        return Boxes(low, high)


@dataclass(frozen=True, eq=False)
class Pieces:
    """Small `boxes`, each of which lies within the box of the unknown that is its owner.

    An unknown that is scattered over a wide area then burdens only the fronts where it has a piece.
    """

    boxes: Boxes
    owners: Integers

    def reaching(self, axis: int, start: float, stop: float) -> "Pieces":
        """The pieces that reach into this stretch of an axis."""
        kept = np.flatnonzero(_reaching(self.boxes, axis, start, stop))
        return Pieces(self.boxes[kept], self.owners[kept])


def hulls(pieces: Pieces, count: int) -> Boxes:
    """For so many unknowns, the least boxes that hold their pieces. No piece may wrap."""
    low, high = np.full((2, count, pieces.boxes.low.shape[1]), np.inf)
    np.minimum.at(low, pieces.owners, pieces.boxes.low)
    np.minimum.at(high, pieces.owners, -pieces.boxes.high)
    return Boxes(low, -high, pieces)


def joined(parts: Sequence[Boxes]) -> Boxes:
    """One set of boxes after another."""
    low, high = np.vstack([part.low for part in parts]), np.vstack([part.high for part in parts])
    firsts = np.cumsum([0, *(len(part.low) for part in parts[:-1])])
    scattered = [(p.pieces, first) for p, first in zip(parts, firsts, strict=True) if p.pieces]
    if not scattered:
        return Boxes(low, high)
    owners = np.concatenate([pieces.owners + first for pieces, first in scattered])
    return Boxes(low, high, Pieces(joined([pieces.boxes for pieces, _ in scattered]), owners))


@dataclass(frozen=True, eq=False)
class Front:
    """One node of the tree. Unknowns are named by rank, their place in the order of elimination.

    Attributes
    ----------
    start, stop
        The ranks that this node eliminates.
    boundary
        The later ranks whose boxes reach into its cell, ascending.
    children
        The nodes of the two halves of its cell.
    places
        For each child, where that child's boundary stands among this node's ranks and boundary.
    work
        The time that its whole subtree takes, in flops.
    """

    start: int
    stop: int
    boundary: Integers
    children: tuple["Front", ...]
    places: tuple[Integers, ...]
    work: float

    @property
    def own(self) -> int:
        return self.stop - self.start

    @property
    def size(self) -> int:
        return self.own + len(self.boundary)

    def ranks(self) -> Integers:
        """Its own ranks, then its boundary."""
        return np.concatenate([np.arange(self.start, self.stop), self.boundary])

    def descendants(self) -> list["Front"]:
        """The nodes of its subtree in the order of elimination, itself last."""
        return [node for child in self.children for node in child.descendants()] + [self]


@dataclass(frozen=True, eq=False)
class _Cell:
    own: Integers
    boundary: Integers
    children: tuple["_Cell", ...] = ()

    def order(self) -> list[Integers]:
        return [part for child in self.children for part in child.order()] + [self.own]


def _best_cut(boxes: Boxes) -> tuple[int, float] | None:
    """The axis and place that leave the fewest boxes astride, for the balance they give."""
    best, least = None, np.inf
    for axis in range(boxes.low.shape[1]):
        highs = np.sort(boxes.high[:, axis])
        places = np.unique(highs)
        below = np.searchsorted(highs, places, side="right").astype(float)
        above = len(highs) - np.searchsorted(np.sort(boxes.low[:, axis]), places)
        balance = below * above
        scores = np.where(balance > 0, (len(highs) - below - above + 1) / (balance + 1), np.inf)
        if scores.min() < least:
            best, least = (axis, float(places[scores.argmin()])), scores.min()
    return best


def _reaching(boxes: Boxes, axis: int, start: float, stop: float) -> Flags:
    low, high = boxes.low[:, axis], boxes.high[:, axis]
    return np.where(low > high, (low < stop) | (high > start), (low < stop) & (high > start))


def _along_longest_side(unknowns: Integers, plain: Boxes) -> Integers:
    """A separator in order of place, so that a child's share of it is a few long runs."""
    corners = np.nan_to_num(plain.high[unknowns], posinf=0.0)
    if len(unknowns) == 0:
        return unknowns
    finest = corners[len(corners) // 2 :]
    return unknowns[np.argsort(corners[:, np.ptp(finest, axis=0).argmax()], kind="stable")]


def _split(
    boxes: Boxes,
    plain: Boxes,
    inside: Integers,
    boundary: Integers,
    cell: Floats,
    pieces: Pieces | None,
) -> _Cell:
    """The subtree of a `cell`, into which the `boundary` and the `pieces` reach."""
    candidates = plain[inside]
    cut = _best_cut(candidates)
    if cut is None:
        return _Cell(inside, boundary)
    axis, place = cut
    sides = candidates.high[:, axis] <= place, candidates.low[:, axis] >= place
    separator = inside[~(sides[0] | sides[1])]
    outer = np.concatenate([separator, boundary])
    halves = []
    for side, span in zip(sides, [(cell[axis, 0], place), (place, cell[axis, 1])], strict=True):
        half, reaches, near = cell.copy(), _reaching(boxes[outer], axis, *span), None
        half[axis] = span
        if pieces is not None:
            near = pieces.reaching(axis, *span)
            reaches &= np.isin(outer, near.owners) | ~np.isin(outer, pieces.owners)
        halves.append((inside[side], outer[reaches], half, near))
    divided = sum(front_work(len(within), len(around)) for within, around, *_ in halves)
    if divided + front_work(len(separator), len(boundary)) >= front_work(
        len(inside), len(boundary)
    ):
        return _Cell(inside, boundary)
    children = tuple(_split(boxes, plain, *half) for half in halves)
    return _Cell(_along_longest_side(separator, plain), boundary, children)


def _ranked(cell: _Cell, rank: Integers, start: int) -> Front:
    children = []
    for child in cell.children:
        children.append(_ranked(child, rank, start))
        start = children[-1].stop
    stop = start + len(cell.own)
    boundary = np.sort(rank[cell.boundary])
    ranks = np.concatenate([np.arange(start, stop), boundary])
    places = tuple(np.searchsorted(ranks, child.boundary) for child in children)
    work = front_work(stop - start, len(boundary)) + sum(child.work for child in children)
    return Front(start, stop, boundary, tuple(children), places, work)


def dissect(boxes: Boxes) -> tuple[Front, Integers]:
    """The root of the elimination tree, and the unknowns in their order of elimination.

    Space is cut in two again and again, and an unknown belongs to the smallest cell that holds
    its whole box. Two boxes that overlap both reach into some leaf, so their unknowns share every
    front from there up to the one that eliminates the first of them.
    """
    count, axes = boxes.low.shape
    space = np.tile([-np.inf, np.inf], (axes, 1))
    cell = _split(boxes, boxes.unwrapped(), np.arange(count), np.arange(0), space, boxes.pieces)
    order = np.concatenate(cell.order())
    return _ranked(cell, np.argsort(order), 0), order
