"""A smooth function of two or three covariates, which is a second field in them: ``s(a, b)``."""

from dataclasses import dataclass

import numpy as np

from spatialkrig._base.types import Floats, Integers
from spatialkrig._lattice import splines
from spatialkrig._terms.keyed import KeyedTerm


@dataclass(frozen=True, eq=False)
class Smooth(KeyedTerm):
    """Levels of tensor splines, each with half the spacing of the last. Its plane is in the trend.

    The coarsest cells start at `origin`, and have these `sides`.
    """

    origin: tuple[float, ...] = ()
    sides: tuple[float, ...] = ()

    kind = "smooth"
    boxes_hold_map = False

    @property
    def freedom(self) -> float:
        """It is a field, so the widening of all variances serves it as it does the main one."""
        return np.inf

    def entries(self, inputs: Floats, level: int) -> tuple[Floats, Integers]:
        places = (inputs - self.origin) / self.sides * 2**level
        # A cubic spline in three columns would put 64 entries in each row, on each level.
        width = 4 if len(self.columns) == 2 else 3
        return splines.entries(places, width, 0, np.zeros(0, np.int64), unit_length=True)[:2]


def smooth_for(name: str, columns: tuple[int, ...], covariates: Floats) -> Smooth:
    """The term with one level, of two cells across the range of each of its `covariates`."""
    inputs = covariates[:, columns]
    origin, sides = inputs.min(axis=0), np.ptp(inputs, axis=0) / 2
    return Smooth(name, columns, origin=tuple(origin.tolist()), sides=tuple(sides.tolist()))
