"""An offset for each group of rows, such as a ship or a laboratory: ``(1 | g)``."""

from dataclasses import dataclass

import numpy as np

from spatialkrig._base.checks import counted
from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._terms.keyed import KeyedTerm

# The code of a row that names no group. It is of a new one, which no other row shares.
UNNAMED = -1


@dataclass(frozen=True, eq=False)
class GroupOffsets(KeyedTerm):
    """Independent offsets with one variance. Its one column holds a whole number for each group.

    There are `spare` more groups than the trend can imitate.
    """

    spare: int = 0

    kind = "group offsets"
    is_of_measurement = True

    def entries(self, inputs: Floats, level: int) -> tuple[Floats, Integers]:
        return np.ones(inputs.shape), inputs.astype(np.int64)

    def is_unnamed(self, inputs: Floats) -> Flags:
        return np.asarray(inputs[:, 0] == UNNAMED)

    @property
    def freedom(self) -> float:
        return self.spare


def _rank_among_groups(columns: Floats, firsts: Integers, members: Integers) -> int:
    """How many offsets a constant can imitate, with the `columns` that are even within each group.

    `firsts` has a row of each group, and `members` the group of each row.
    """
    even = columns[firsts][:, (columns == columns[firsts[members]]).all(axis=0)]
    even = even[:, np.ptp(even, axis=0) > 0]
    scaled = (even - even.mean(axis=0)) / np.ptp(even, axis=0)
    return int(np.linalg.matrix_rank(np.column_stack([np.ones(len(firsts)), scaled])))


def offsets_for(
    name: str, column: int, covariates: Floats, trend: Floats, count: int
) -> GroupOffsets:
    """The term for `count` observations, of which all or a sample have these `covariates`.

    `trend` holds those of the covariates that have a free slope.
    """
    known, firsts, members = np.unique(covariates[:, column], True, True)
    spare = len(known) - _rank_among_groups(trend, firsts, members)
    if not spare or len(known) == count:
        raise ValueError(
            f"the term {name} has {counted(len(known), 'group')} for {counted(count, 'row')}, and "
            f"its offsets cannot be told from {'the noise' if spare else 'the trend'}; leave it out"
        )
    return GroupOffsets(name, (column,), spare=spare)
