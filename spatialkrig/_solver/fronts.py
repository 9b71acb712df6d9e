"""The compiled loops that move entries into, between and out of dense fronts.

Fronts are column-major and hold a lower triangle. Each loop takes them transposed, as row-major
arrays, so that ``front[j]`` is column j and Numba sees a single array type.
"""

from typing import Any

import numpy as np

from spatialkrig._base.types import Floats, Integers
from spatialkrig._solver.compiled import compiled


@compiled
def scatter_entries(panel: Floats, spans: Integers, places: Any, values: Floats) -> None:
    """Set a front's own columns from a matrix on the pattern."""
    for j in range(len(panel)):
        column = panel[j]
        for stored in range(np.uint64(spans[j]), np.uint64(spans[j + 1])):
            column[places[stored]] = values[stored]


@compiled
def gather_entries(panel: Floats, spans: Integers, places: Any, values: Floats) -> None:
    """Set a matrix on the pattern from a front's own columns."""
    for j in range(len(panel)):
        column = panel[j]
        for stored in range(np.uint64(spans[j]), np.uint64(spans[j + 1])):
            values[stored] = column[places[stored]]


@compiled
def _run_ends(places: Integers) -> Integers:
    """For each position, where the run of consecutive places that holds it ends."""
    ends = np.empty(len(places), np.int64)
    end = len(places)
    for i in range(len(places) - 1, -1, -1):
        ends[i] = end
        if i > 0 and places[i - 1] != places[i] - 1:
            end = i
    return ends


@compiled
def add_to_parent(parent: Floats, first: int, child: Floats, places: Integers) -> None:
    """Add a child's matrix to the part of its parent's front that starts at (first, first)."""
    ends = _run_ends(places)
    for j in range(len(places)):
        if not 0 <= places[j] - first < len(parent):
            continue
        i = j
        while i < len(places):
            source, target = child[j][i : ends[i]], parent[places[j] - first][places[i] - first :]
            for k in range(len(source)):
                target[k] += source[k]
            i = ends[i]


@compiled
def take_from_parent(parent: Floats, first: int, child: Floats, places: Integers) -> None:
    """Copy into a child's matrix from the part of its parent's front at (first, first)."""
    ends = _run_ends(places)
    for j in range(len(places)):
        if not 0 <= places[j] - first < len(parent):
            continue
        i = j
        while i < len(places):
            target, source = child[j][i : ends[i]], parent[places[j] - first][places[i] - first :]
            for k in range(len(target)):
                target[k] = source[k]
            i = ends[i]
