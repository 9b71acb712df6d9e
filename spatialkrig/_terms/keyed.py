"""Terms with endless coefficients, known by keys, of which only those that are touched exist."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._lattice.basis import Basis
from spatialkrig._lattice.precision import Independence, Precision
from spatialkrig._lattice.rows import Absent, Rows
from spatialkrig._solver.dissection import Boxes, joined
from spatialkrig._terms.contract import DERIVED, AddedTerm
from spatialkrig._terms.footprint import Footprint


def _compressed(values: Floats, columns: Integers, chosen: Flags, width: int) -> sparse.csr_array:
    """The matrix with the `chosen` ones of each row's `values`, in these flat `columns`."""
    starts = np.append(0, np.cumsum(chosen.sum(axis=1))).astype(np.int32)
    entries = values[chosen], columns.astype(np.int32), starts
    return sparse.csr_array(entries, (len(values), width))


@dataclass(frozen=True, eq=False)
class KeyedTerm(AddedTerm):
    """A term with independent coefficients. It has those that the data's `footprint` touches.

    The data would carry as many levels as `deepest`.
    """

    deepest: int = 1
    footprint: Footprint | None = field(default=None, metadata=DERIVED)

    @abstractmethod
    def entries(self, inputs: Floats, level: int) -> tuple[Floats, Integers]:
        """The values and the keys of a level's functions, with a row for each row of `inputs`.

        Rows that share their first key on one level do so on all coarser ones, and share all keys.
        """

    def is_unnamed(self, inputs: Floats) -> Flags:
        """The rows that share no coefficient with others. Each level gives them the variance 1."""
        return np.zeros(len(inputs), bool)

    def wanted_levels(self, field_levels: int) -> int:
        return self.deepest

    def merged(self, footprint: Footprint) -> Footprint:
        """The `footprint` in the fewest pieces that serve any number of levels."""
        return footprint.merged(self.entries(footprint.inputs, self.deepest - 1)[1][:, 0])

    def _touched(self) -> Iterator[Integers]:
        assert self.footprint is not None
        return (self.entries(self.footprint.inputs, level)[1] for level in range(self.levels))

    @cached_property
    def known(self) -> list[Integers]:
        """The ascending keys of each level's coefficients."""
        firsts = ((keys, np.unique(keys[:, 0], return_index=True)[1]) for keys in self._touched())
        return [np.unique(keys[rows]) for keys, rows in firsts]

    @cached_property
    def precisions(self) -> tuple[Precision | Independence, ...]:
        return tuple(Independence(len(keys)) for keys in self.known)

    def rows(self, x: Floats, covariates: Floats) -> Rows:
        inputs, matrices, absent = covariates[:, self.columns], [], []
        is_unnamed = self.is_unnamed(inputs)[:, None]
        for level, known in enumerate(self.known):
            values, keys = self.entries(inputs, level)
            places = np.minimum(np.searchsorted(known, keys), len(known) - 1)
            is_known = (known[places] == keys) & ~is_unnamed
            matrices.append(_compressed(values, places[is_known], is_known, len(known)))
            new, columns = np.unique(keys[is_new := ~is_known & ~is_unnamed], return_inverse=True)
            unseen = _compressed(values, columns, is_new, len(new))
            absent.append(Absent(unseen, new) if len(new) else None)
        lost = np.repeat(1.0 * is_unnamed, self.levels, axis=1)
        return Rows(sparse.hstack(matrices, format="csr"), tuple(absent), lost, np.ones(len(x)))

    def boxes(self, field: Basis) -> Boxes:
        assert self.footprint is not None
        touched = list(map(np.searchsorted, self.known, self._touched()))
        return joined(self.footprint.boxes(field, touched))
