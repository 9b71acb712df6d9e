"""What a factorisation will cost, from the sizes of the grids alone."""

from dataclasses import dataclass

import numpy as np

from spatialkrig._base.types import Floats

# Passing one entry of an update matrix to its parent takes about as long as this many flops,
_FLOPS_PER_PASSED_ENTRY = 60
# and the interpreter's work for one front about as long as this many.
_FLOPS_PER_FRONT = 4e6


def front_work(own: float, boundary: float) -> float:
    """The time to eliminate `own` unknowns coupled to `boundary` others, in flops."""
    arithmetic = own**3 / 3 + own**2 * boundary + own * boundary**2
    return arithmetic + _FLOPS_PER_PASSED_ENTRY * boundary**2 / 2 + _FLOPS_PER_FRONT


@dataclass(frozen=True)
class Cost:
    """Estimates for one factorisation.

    Attributes
    ----------
    work
        Its time, in flops.
    memory
        Bytes for the factor, the largest fronts, and the sparse matrices beside them.
    """

    work: float
    memory: float


def memory_of(entries: float, largest: float, coupled: float) -> float:
    """From the entries of the factor, of the largest front, and of the sparse matrix.

    Each of the last is held some four times over.
    """
    return float(8 * entries + 32 * largest + 40 * min(coupled, entries))


def estimate_cost(shapes: Floats, width: float, closed: tuple[bool, ...]) -> Cost:
    """The cost for nested grids of the given `shapes` (levels, d) with `width` nodes to a box.

    It follows the dissection in closed form, taking all cells of one depth to be alike. An axis
    that is `closed` wraps around, so that its first cut has two sides.
    """
    parts = np.ones(shapes.shape[1])
    # Cuts fall between the nodes of the finest grid, which saves a row of it.
    widths = np.full((len(shapes), 1), width)
    widths[-1] = max(width - 1, 1)

    def cell(parts: Floats) -> tuple[float, float]:
        cuts = np.where(closed, np.where(parts > 1, parts, 0), parts - 1)
        inside = np.maximum((shapes - widths * cuts) / parts, 0).prod(axis=1).sum()
        reaching = np.minimum((shapes + widths * cuts) / parts, shapes).prod(axis=1).sum()
        return float(inside), float(reaching - inside)

    work = entries = largest = 0.0
    while True:
        inside, boundary = cell(parts)
        halved = np.where(np.arange(len(parts)) == np.argmax(shapes[-1] / parts), 2, 1) * parts
        child = cell(halved)
        own = inside - 2 * child[0]
        leaf = front_work(own, boundary) + 2 * front_work(*child) >= front_work(inside, boundary)
        own = inside if leaf else own
        work += parts.prod() * front_work(own, boundary)
        entries += parts.prod() * own * (own + boundary)
        largest = max(largest, (own + boundary) ** 2)
        if leaf:
            break
        parts = halved
    # An unknown overlaps (2 · width)^d of its own grid, half of which are stored with it, and
    # about as many of the coarser grids.
    coupled = shapes.prod(axis=1).sum() * (2 * width) ** shapes.shape[1] * 1.5
    return Cost(float(work), memory_of(entries, largest, coupled))
