"""Which rows are held out together, when a further term is put to the test."""

import math
from dataclasses import dataclass

import numpy as np

from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.observations import Observations, weighted_centres
from spatialkrig._terms.sum import TermSum

# There are about this many blocks for each root of the number of rows. Wider ones would test a
# slope far from where it was learned.
_BLOCKS_PER_ROOT = 6
_LEAST_GROUPS = 3


@dataclass(frozen=True, eq=False)
class Units:
    """The `numbers` of each row's unit, from 0.

    A term must lower the held-out errors by `assurance` standard errors of that fall.
    """

    numbers: Integers
    assurance: float


def _blocks(points: Floats) -> Integers:
    """Compact blocks of about equally many points, by halving each along its longest side."""
    numbers = np.zeros(len(points), np.int64)
    for _ in range(round(math.log2(_BLOCKS_PER_ROOT * len(points) ** 0.5))):
        halves = np.zeros(len(points), np.int64)
        for rows in np.split(np.argsort(numbers), np.cumsum(np.bincount(numbers))[:-1]):
            along = points[rows, np.ptp(points[rows], axis=0).argmax()]
            halves[rows] = along > (middle := np.median(along))
            halves[rows] = halves[rows] if halves[rows].any() else along == middle
        numbers = np.unique(2 * numbers + halves, return_inverse=True)[1]
    return numbers


def units_of(terms: TermSum, rows: Observations) -> Units:
    """The groups of whichever of the `terms` has fewest, or else blocks of neighbouring rows.

    Blocks only veto what the likelihood proposes. A covariate may go with the groups, though, and
    then the likelihood counts one group's quirk once for each row. So groups must bear a term out.
    """
    codes = [rows.covariates[:, term.columns[0]] for term in terms.added if term.is_of_measurement]
    groups = [np.unique(column, return_inverse=True)[1] for column in codes]
    if groups := [numbers for numbers in groups if numbers.max() + 1 >= _LEAST_GROUPS]:
        return Units(min(groups, key=np.max), 1.0)
    points = terms.field.geometry.embed(rows.x)
    points = points if rows.operator is None else weighted_centres(rows.operator, points)
    return Units(_blocks(points), 0.0)
