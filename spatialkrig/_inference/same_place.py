"""When two locations are the same place: for the stations of a network, and for shared samples."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spatialkrig._base.types import Floats, Integers

# Locations are the same if they differ by less than single precision would make them,
_SINGLE_PRECISION = 2e-7
# but never by more than this share of the data's extent, as on a small plot far from the origin.
_OF_EXTENT = 1e-4


def place_numbers(*columns: Floats | Integers) -> Integers:
    """For each row, the rank of its values among the distinct rows of the `columns`."""
    table = np.column_stack(columns)
    order, numbers = np.lexsort(table.T[::-1]), np.empty(len(table), np.int64)
    numbers[order] = np.cumsum(np.diff(table[order], axis=0, prepend=np.nan).any(axis=1)) - 1
    return numbers


def tolerances(x: Floats) -> Floats:
    """Along each axis, how far a location may lie from one of `x`, as the caller wrote those."""
    extents = np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), np.inf)
    allowed = np.minimum(_SINGLE_PRECISION * np.abs(x).max(axis=0), _OF_EXTENT * extents)
    return np.asarray(np.maximum(allowed, 1e-300))


@dataclass(frozen=True, eq=False)
class KnownPlaces:
    """The places `x` with their `tolerances`; `traits` tell those at one location apart."""

    x: Floats
    tolerances: Floats
    traits: Floats

    def _points(self, x: Floats, traits: Floats) -> Floats:
        """Points that lie within a distance of 1 if their locations do, whatever their traits."""
        located = np.clip(x / self.tolerances, -1e100, 1e100)
        return np.hstack([located, np.tanh(np.nan_to_num(traits)) / 4 / max(traits.shape[1], 1)])

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._points(self.x, self.traits), balanced_tree=False)

    def find(self, x: Floats, traits: Floats) -> Integers:
        """The number of the known place that each location is; −1 for none, or two as near."""
        distances, nearest = self._tree.query(self._points(x, traits), 2, distance_upper_bound=1)
        return np.where(distances[:, 0] < distances[:, 1], nearest[:, 0], -1)
