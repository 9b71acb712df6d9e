"""An offset for each group of rows, such as a ship or a laboratory: ``(1 | g)``."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from spatialkrig._base.checks import counted
from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._lattice.basis import Basis
from spatialkrig._lattice.cuboids import Cuboids
from spatialkrig._lattice.precision import Independence, Precision
from spatialkrig._lattice.rows import Absent, Rows
from spatialkrig._solver.dissection import Boxes, Pieces, hulls
from spatialkrig._terms.contract import AddedTerm

# The code of a row that names no group. It is of a new one, which no other row shares.
UNNAMED = -1
# The prior on the logarithm of the offsets' variance is flat above the noise's. Below, it has this
# spread, which keeps the variance of a few groups from zero.
_SPREAD_BELOW_NOISE = 2.5
# A row's piece reaches this share of the finest spacing around it, so that it still meets all its
# functions after rounding, or under the slightly turned axes of a derivative.
_MARGIN = 0.05


def _indicators(chosen: Flags, columns: Integers, width: int) -> sparse.csr_array:
    """A matrix in which only the `chosen` rows have an entry: a 1 in each of the `columns`."""
    starts = np.append(0, np.cumsum(chosen)).astype(np.int32)
    entries = np.ones(len(columns)), columns.astype(np.int32), starts
    return sparse.csr_array(entries, (len(chosen), width))


def _rank_among_groups(columns: Floats, firsts: Integers, members: Integers) -> int:
    """How many offsets a constant can imitate, with the `columns` that are even within each group.

    `firsts` has a row of each group, and `members` the group of each row.
    """
    even = columns[firsts][:, (columns == columns[firsts[members]]).all(axis=0)]
    even = even[:, np.ptp(even, axis=0) > 0]
    scaled = (even - even.mean(axis=0)) / np.ptp(even, axis=0)
    return int(np.linalg.matrix_rank(np.column_stack([np.ones(len(firsts)), scaled])))


@dataclass(frozen=True, eq=False)
class GroupOffsets(AddedTerm):
    """Independent offsets with one variance. Its one column holds a whole number for each group.

    Once it is placed, `known` are the ascending codes of the observations' groups, and `members`
    has the position among them of the observation at each of the locations `x`. There are
    `spare` more groups than the trend can imitate.
    """

    known: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    members: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    x: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    spare: int = 0

    kind = "group offsets"
    is_of_measurement = True

    def _codes(self, covariates: Floats) -> Integers:
        return covariates[:, self.columns[0]].astype(np.int64)

    def on(self, x: Floats, covariates: Floats) -> Self:
        codes = self._codes(covariates)
        known, firsts, members = np.unique(codes, return_index=True, return_inverse=True)
        spare = len(known) - _rank_among_groups(covariates[:, : self.columns[0]], firsts, members)
        if not spare or len(known) == len(members):
            confused = "the noise" if spare else "the trend"
            raise ValueError(
                f"the term {self.name} has {counted(len(known), 'group')} for "
                f"{counted(len(members), 'row')}, and its offsets cannot be told from {confused}; "
                "leave it out"
            )
        return replace(self, known=known, members=members, x=x, spare=spare)

    @property
    def freedom(self) -> float:
        return self.spare

    @cached_property
    def precisions(self) -> tuple[Precision | Independence, ...]:
        return (Independence(len(self.known)),)

    def _rows_of(self, codes: Integers) -> Rows:
        places = np.minimum(np.searchsorted(self.known, codes), len(self.known) - 1)
        is_known, is_unnamed = self.known[places] == codes, codes == UNNAMED
        keys, columns = np.unique(codes[is_new := ~is_known & ~is_unnamed], return_inverse=True)
        absent = Absent(_indicators(is_new, columns, len(keys)), keys) if len(keys) else None
        matrix = _indicators(is_known, places[is_known], len(self.known))
        return Rows(matrix, (absent,), 1.0 * is_unnamed[:, None], np.ones(len(codes)))

    def rows(self, x: Floats, covariates: Floats) -> Rows:
        return self._rows_of(self._codes(covariates))

    def mean_rows(self, blocks: Cuboids) -> Rows:
        return self._rows_of(np.full(len(blocks), UNNAMED))

    def boxes(self, field: Basis) -> Boxes:
        points, geometry = field.geometry.embed(self.x), field.geometry
        margin = _MARGIN * field.levels[-1].spacing / geometry.spacing(0)
        return hulls(Pieces(Boxes(points - margin, points + margin), self.members), len(self.known))

    def typical_variances(self, x: Floats, covariates: Floats) -> Floats:
        return np.ones(1)

    def prior(self, signals: Floats) -> tuple[Floats, Floats]:
        slope = (signals < 1) / _SPREAD_BELOW_NOISE
        return slope * np.log(signals), np.diag(slope)
