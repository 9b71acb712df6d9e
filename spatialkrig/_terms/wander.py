"""An error that wanders along each group's rows, as on a survey line: ``(s(a) | g)``."""

import math
from dataclasses import dataclass

import numpy as np

from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._lattice import splines
from spatialkrig._terms.groups import UNNAMED
from spatialkrig._terms.keyed import KeyedTerm

# Each level's cells are so many times shorter than the last one's. Every function that crosses a
# place adds to the cost of the field there, so there are few levels, of quadratic splines.
_STEP, _WIDTH = 4, 3
# The finest cell is so many typical steps from one row to the next.
_ROWS_PER_CELL = 2.0
_MOST_LEVELS = 10
# An odd number, which spreads the groups' codes far apart among the keys.
_SCATTER = np.int64(0x1E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Wander(KeyedTerm):
    """Levels of splines for each group. Its columns are a group's code, and a place along it.

    The coarsest cells start at `origin`, and are as long as `cell`.
    """

    origin: float = 0.0
    cell: float = 1.0

    kind = "wander"
    fall = 0.0
    is_of_measurement = True

    def entries(self, inputs: Floats, level: int) -> tuple[Floats, Integers]:
        places = (inputs[:, 1:] - self.origin) / self.cell * _STEP**level
        values, keys, _ = splines.entries(
            places, _WIDTH, 0, np.zeros(0, np.int64), unit_length=True
        )
        return values, keys + inputs[:, :1].astype(np.int64) * _SCATTER

    def is_unnamed(self, inputs: Floats) -> Flags:
        return np.asarray(inputs[:, 0] == UNNAMED)

    @property
    def freedom(self) -> float:
        return float(np.median([len(keys) for keys in self.known]))


def wander_for(name: str, columns: tuple[int, ...], covariates: Floats, count: int) -> Wander:
    """The term for `count` observations, of which all or a sample have these `covariates`."""
    codes, places = np.unique(covariates[:, columns], axis=0).T
    within = np.diff(codes) == 0
    if not within.any():
        raise ValueError(
            f"the term {name} has no group with two different places along it, so nothing can "
            "wander; use (1 | g) for an offset"
        )
    ends = np.append(np.flatnonzero(~within), len(codes) - 1)
    starts = np.append(0, ends[:-1] + 1)
    length = float(np.average(places[ends] - places[starts], weights=ends - starts))
    finest = _ROWS_PER_CELL * float(np.median(np.diff(places)[within])) * len(covariates) / count
    levels = int(np.clip(1 + math.ceil(math.log(length / finest, _STEP)), 1, _MOST_LEVELS))
    cell = max(finest * _STEP ** (levels - 1), length)
    return Wander(name, columns, 1.0, levels, levels, origin=float(places.min()), cell=cell)
