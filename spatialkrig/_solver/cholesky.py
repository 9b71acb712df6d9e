"""The multifrontal Cholesky factorisation G = L Lᵀ, and what is done with the factor."""

from dataclasses import dataclass

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._solver import blas, fronts
from spatialkrig._solver.analysis import Analysis
from spatialkrig._solver.dissection import Front
from spatialkrig._solver.threads import slices
from spatialkrig._solver.traversal import downward, upward

# Numbers in one block of right-hand sides.
_BLOCK_ENTRIES = 2**24


def column_blocks(rows: int, columns: int) -> list[slice]:
    """Runs of columns of a dense matrix, each of a bounded size."""
    return slices(columns, max(1, _BLOCK_ENTRIES // max(rows, 1)))


@dataclass(frozen=True, eq=False)
class Cholesky:
    """The factor of G. Each front has a column-major panel: its own columns of L."""

    analysis: Analysis
    panels: dict[Front, Floats]

    def log_determinant(self) -> float:
        """log |G|."""
        return 2 * float(np.log(np.concatenate([p.diagonal() for p in self.panels.values()])).sum())

    def solve(self, columns: Floats) -> Floats:
        """G⁻¹ times the (m, k) `columns`."""
        return self._backward(self._forward(columns))

    def draw(self, noise: Floats) -> Floats:
        """Turn (m, k) standard normal `noise` into columns with covariance G⁻¹."""
        return self._backward(np.array(noise, order="C"))

    def column_forms(self, columns: Floats) -> Floats:
        """cᵀ G⁻¹ c for each column c."""
        half = self._forward(columns)
        return np.asarray(np.einsum("ik,ik->k", half, half))

    def _forward(self, columns: Floats) -> Floats:
        """L⁻¹ times `columns`, by rank."""
        ranked = np.ascontiguousarray(columns[self.analysis.pattern.order], dtype=np.float64)

        def visit(front: Front, updates: list[Floats]) -> Floats:
            panel, own = self.panels[front], front.own
            local = np.zeros((front.size, ranked.shape[1]))
            local[:own] = ranked[front.start : front.stop]
            for places, update in zip(front.places, updates, strict=True):
                local[places] += update
            blas.divide(local[:own].T, panel[:own], transposed=True)
            blas.subtract_product(local[own:].T, local[:own].T, panel[own:], (False, True))
            ranked[front.start : front.stop] = local[:own]
            return local[own:]

        upward(self.analysis.root, visit)
        return ranked

    def _backward(self, ranked: Floats) -> Floats:
        """L⁻ᵀ times `ranked`, which it overwrites, in the caller's order."""

        def visit(front: Front, _: None) -> list[None]:
            panel, own = self.panels[front], ranked[front.start : front.stop].T
            blas.subtract_product(own, ranked[front.boundary].T, panel[front.own :])
            blas.divide(own, panel[: front.own], transposed=False)
            return [None] * len(front.children)

        downward(self.analysis.root, None, visit)
        return ranked[self.analysis.pattern.rank]


def _empty_panels(root: Front) -> dict[Front, Floats]:
    # One allocation, which the system backs with huge pages: far fewer page faults.
    nodes = root.descendants()
    ends = np.cumsum([front.size * front.own for front in nodes])
    parts = np.split(np.zeros(ends[-1]), ends[:-1])
    return {
        f: part.reshape((f.size, f.own), order="F") for f, part in zip(nodes, parts, strict=True)
    }


def factorise(analysis: Analysis, values: Floats) -> Cholesky:
    """Factor the matrix that has `values` on the pattern.

    Raises `NotPositiveDefiniteError` if rounding has left it without a factor.
    """
    panels = _empty_panels(analysis.root)

    def visit(front: Front, updates: list[Floats]) -> Floats:
        panel, own = panels[front], front.own
        fronts.scatter_entries(panel.T, *analysis.entries(front), values)
        for places, update in zip(front.places, updates, strict=True):
            fronts.add_to_parent(panel.T, 0, update.T, places)
        blas.cholesky(panel[:own])
        blas.divide(panel[own:], panel[:own], transposed=True)
        remainder = np.empty((front.size - own,) * 2, order="F")
        blas.negative_square(remainder, panel[own:])
        for places, update in zip(front.places, updates, strict=True):
            fronts.add_to_parent(remainder.T, own, update.T, places)
        return remainder

    upward(analysis.root, visit)
    return Cholesky(analysis, panels)
