"""Everything about a system that its values do not change: the tree and the pattern."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialkrig._base.memory import check_memory
from spatialkrig._base.types import Floats, Integers
from spatialkrig._solver.compiled import compiled
from spatialkrig._solver.dissection import Boxes, Front, dissect
from spatialkrig._solver.pattern import Pattern
from spatialkrig._solver.threads import in_parallel, slices


@dataclass(frozen=True, eq=False)
class Analysis:
    """The structure shared by all matrices on one set of boxes.

    Attributes
    ----------
    root
        The elimination tree.
    pattern
        Every pair of unknowns whose boxes overlap.
    places
        For each entry of the pattern, its row within the front that eliminates its column.
    """

    root: Front
    pattern: Pattern
    places: Any

    def entries(self, front: Front) -> tuple[Integers, Any]:
        """The spans of a front's columns in the pattern, and `places`."""
        return self.pattern.starts[front.start : front.stop + 1], self.places


@compiled
def _overlaps(low: Floats, high: Floats, own: int) -> tuple[Integers, Any]:
    """For each of the first `own` boxes (corners by axis), the count and places of the boxes
    from itself on that overlap it."""
    axes, size = low.shape
    counts, places = np.zeros(own, np.int64), np.empty(own * size + 1, np.uint32)
    meets, total = np.empty(size, np.uint8), 0
    for j in range(own):
        later = meets[j:]
        later[:] = 1
        for axis in range(axes):
            lows, highs = low[axis, j:], high[axis, j:]
            start, stop = lows[0], highs[0]
            needed = 1 if start > stop else 2
            for i in range(len(later)):
                # A box that wraps needs only one of the two conditions, and two such need none.
                held = (lows[i] < stop) + (start < highs[i]) + (lows[i] > highs[i])
                later[i] &= held >= needed
        before = total
        for i in range(len(later)):
            places[total] = i + j
            total += later[i]
        counts[j] = total - before
    return counts, places[:total].copy()


def analyse(boxes: Boxes, tree: tuple[Front, Integers] | None = None) -> Analysis:
    """Order the unknowns, unless their `tree` is known, and find which pairs may be coupled."""
    root, order = tree or dissect(boxes)
    fronts = root.descendants()
    check_memory(
        8.0 * sum(f.size * f.own for f in fronts) + 16.0 * max(f.size for f in fronts) ** 2,
        f"the factorisation for {len(order):,} basis functions",
        "reduce levels, nc (on a sphere, start_level) or the areas that operator rows span",
    )

    def overlaps(front: Front) -> tuple[Integers, Any, Any]:
        ranks = front.ranks()
        near = boxes[order[ranks]]
        counts, places = _overlaps(near.low.T.copy(), near.high.T.copy(), front.own)
        return counts, places, ranks.astype(np.uint32)[places]

    runs = in_parallel(lambda run: [overlaps(f) for f in fronts[run]], slices(len(fronts), 64))
    counts, places, rows = map(np.concatenate, zip(*(f for run in runs for f in run), strict=True))
    starts = np.concatenate([[0], np.cumsum(counts)])
    return Analysis(root, Pattern(np.argsort(order), starts, rows), places)
