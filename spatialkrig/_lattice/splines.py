"""Tensor B-splines on an endless grid of cubes, whose nodes are known by integer keys.

Along an axis, function j covers the cells j to j + width − 1. So the cells of all levels nest, and
the functions at a point follow from its cell alone.
"""

import numpy as np

from spatialkrig._base.types import Floats, Integers
from spatialkrig._solver.compiled import compiled
from spatialkrig._solver.threads import slices

# From linear to quintic, as half the width in cells.
SPLINE_OVERLAPS = (1.0, 1.5, 2.0, 2.5, 3.0)
_BLOCK_POINTS = 8192
# A window may have this many nodes for each entry that goes into it.
_EMPTIEST = 10


def _bits(axes: int) -> int:
    """Of a key, for each axis. A float has no more digits than 48 to place a point in its cell."""
    return min(62 // axes, 48)


def most_cells(axes: int) -> int:
    """How many cells from the origin the observations may lie."""
    return (1 << _bits(axes) - 1) - 32


def keys_of(indices: Integers, period: int) -> Integers:
    """One number for each row of `indices`. The first axis repeats after `period`, unless 0."""
    axes = indices.shape[1]
    keys = np.zeros(len(indices), dtype=np.int64)
    for axis, column in enumerate(indices.T):
        index = column % period if period and axis == 0 else column
        keys = (keys << _bits(axes)) + index + 2 ** (_bits(axes) - 1)
    return keys


def indices_of(keys: Integers, axes: int) -> Integers:
    """The reverse of `keys_of`."""
    bits = _bits(axes)
    parts = keys[:, None] >> bits * np.arange(axes)[::-1]
    return np.asarray((parts & (2**bits - 1)) - 2 ** (bits - 1))


def distinct(keys: Integers) -> Integers:
    """Ascending. Sorting is several times quicker than the hashing of `numpy.unique`."""
    keys = np.sort(keys, axis=None)
    return np.asarray(keys[np.diff(keys, prepend=-1) != 0])


def cell_keys(points: Floats, period: int) -> Integers:
    """The cell of each point, which is given in units of a cell."""
    limit = most_cells(points.shape[1]) + 16
    return keys_of(np.floor(np.clip(points, -limit, limit)).astype(np.int64), period)


def shifted(keys: Integers, axes: int, period: int, steps: range) -> Integers:
    """All keys that are any of `steps` away from these, along each axis."""
    for unit in np.eye(axes, dtype=np.int64):
        indices = indices_of(keys, axes)
        keys = distinct(np.array([keys_of(indices + step * unit, period) for step in steps]))
    return keys


@compiled
def _heights(place: float, heights: Floats, unit_length: bool) -> None:
    """The splines over a cell at a `place` from 0 to 1 in it, by de Boor's recursion."""
    heights[0] = 1.0
    for degree in range(1, len(heights)):
        carried = 0.0
        for k in range(degree):
            share = heights[k] / degree
            heights[k] = carried + (k + 1 - place) * share
            carried = (place + degree - k - 1) * share
        heights[degree] = carried
    if unit_length:
        squares = 0.0
        for height in heights:
            squares += height**2
        for k in range(len(heights)):
            heights[k] /= np.sqrt(squares)


@compiled
def _entries(
    points: Floats, width: int, period: int, bits: int, unit_length: bool, known: Integers
) -> tuple[Floats, Integers, Integers]:
    count, axes = points.shape
    size, middle = width**axes, 1 << (bits - 1)
    values, keys = np.empty((count, size)), np.empty((count, size), np.int64)
    columns, heights = np.empty((count, size), np.int32), np.empty(width)
    for row in range(count):
        values[row, 0], keys[row, 0], filled = 1.0, 0, 1
        for axis in range(axes):
            # Places too far for a key share the outermost cells, which hold no observation.
            place = min(max(points[row, axis], 16.0 - middle), middle - 16.0)
            cell = int(np.floor(place))
            _heights(place - cell, heights, unit_length)
            for entry in range(filled - 1, -1, -1):
                value, key = values[row, entry], keys[row, entry] << bits
                for k in range(width):
                    index = cell - width + 1 + k
                    if period and axis == 0:
                        index %= period
                    values[row, entry * width + k] = value * heights[k]
                    keys[row, entry * width + k] = key + index + middle
            filled *= width
        if row and keys[row, 0] == keys[row - 1, 0]:
            for entry in range(size):
                columns[row, entry] = columns[row - 1, entry]
            continue
        found = -1
        for entry in range(size):
            # Keys come in runs, so the next one is most often the neighbour of the last.
            found += 1
            if found >= len(known) or known[found] != keys[row, entry]:
                found = np.searchsorted(known, keys[row, entry])
            is_known = found < len(known) and known[found] == keys[row, entry]
            columns[row, entry] = found if is_known else -1
    return values, keys, columns


def entries(
    points: Floats, width: int, period: int, known: Integers, *, unit_length: bool = False
) -> tuple[Floats, Integers, Integers]:
    """For each point, in units of a cell: the values and keys of the functions over it, and each
    one's place among the ascending keys `known`, or −1.

    The values sum to 1, or with `unit_length` their squares do.
    """
    bits = _bits(points.shape[1])
    return _entries(np.ascontiguousarray(points), width, period, bits, unit_length, known)


@compiled
def _windows(points: Floats, period: int, bits: int) -> tuple[Integers, Integers]:
    """The first and the last cell of each block, whose `points` are brought into one run."""
    count, size, axes = points.shape
    first, last = np.empty((count, axes), np.int64), np.empty((count, axes), np.int64)
    limit = (1 << (bits - 1)) - 16.0
    for block in range(count):
        for axis in range(axes):
            low, high = np.inf, -np.inf
            for point in range(size):
                place = min(max(points[block, point, axis], -limit), limit)
                if period and axis == 0:
                    place -= period * np.round((place - points[block, 0, 0]) / period)
                points[block, point, axis] = place
                low, high = min(low, place), max(high, place)
            first[block, axis], last[block, axis] = np.floor(low), np.floor(high)
    return first, last


@compiled
def _mean_entries(
    points: Floats,
    weights: Floats,
    first: Integers,
    shapes: Integers,
    spline: tuple[int, int, int, bool],
    known: Integers,
) -> tuple[Integers, Floats, Integers, Integers]:
    width, period, bits, unit_length = spline
    count, size, axes = points.shape
    rooms = np.ones(count, np.int64)
    for axis in range(axes):
        rooms *= shapes[:, axis]
    room, middle = min(rooms.sum(), count * size * width**axes), 1 << (bits - 1)
    counts, values, keys = np.zeros(count, np.int64), np.empty(room), np.empty(room, np.int64)
    columns, heights, total = np.empty(room, np.int32), np.empty(width), 0
    parts, places = np.empty(width**axes), np.empty(width**axes, np.uint64)
    window, steps = np.zeros(rooms.max() if count else 0), np.zeros(axes, np.int64)
    for block in range(count):
        for point in range(size):
            parts[0], places[0], filled = weights[block, point], 0, 1
            for axis in range(axes):
                cell = int(np.floor(points[block, point, axis]))
                _heights(points[block, point, axis] - cell, heights, unit_length)
                for entry in range(filled - 1, -1, -1):
                    part = parts[entry]
                    place = (
                        np.int64(places[entry]) * shapes[block, axis] + cell - first[block, axis]
                    )
                    for k in range(width):
                        if axis == axes - 1:
                            window[np.uint64(place + k)] += part * heights[k]
                        else:
                            parts[entry * width + k] = part * heights[k]
                            places[entry * width + k] = place + k
                filled *= width
        found, before = -1, total
        for place in range(rooms[block]):
            if window[place] != 0:
                key = 0
                for axis in range(axes):
                    index = first[block, axis] + steps[axis] - width + 1
                    key = (
                        (key << bits) + (index % period if period and not axis else index) + middle
                    )
                found += 1
                if found >= len(known) or known[found] != key:
                    found = int(np.searchsorted(known, key))
                is_known = found < len(known) and known[found] == key
                values[total], keys[total], window[place] = window[place], key, 0.0
                columns[total] = found if is_known else -1
                total += 1
            for axis in range(axes - 1, -1, -1):
                steps[axis] += 1
                if steps[axis] < shapes[block, axis]:
                    break
                steps[axis] = 0
        counts[block] = total - before
    return counts, values[:total], keys[:total], columns[:total]


def mean_entries(
    points: Floats, weights: Floats, width: int, period: int, known: Integers, unit_length: bool
) -> tuple[Integers, Floats, Integers, Integers] | None:
    """`entries` summed over the (blocks, points, axes) `points`: how many each block has, and then
    all in one run. None if the points are too far apart to be summed in a window of nodes.
    """
    bits, points = _bits(points.shape[2]), np.array(points, order="C")
    first, last = _windows(points, period, bits)
    shapes = last - first + width
    if (
        shapes.prod(axis=1, dtype=float) > _EMPTIEST * points.shape[1] * width ** points.shape[2]
    ).any():
        return None
    if period and (shapes[:, 0] > period).any():
        return None
    return _mean_entries(points, weights, first, shapes, (width, period, bits, unit_length), known)


def sums(points: Floats, width: int, period: int, known: Integers, values: Floats) -> Floats:
    """At each point, the sum of the splines with the keys `known`, each times its value."""
    padded, total = np.append(values, 0.0), np.empty(len(points))
    for run in slices(len(points), _BLOCK_POINTS):
        heights, _, places = entries(points[run], width, period, known)
        total[run] = np.einsum("ij,ij->i", heights, padded[places])
    return total
