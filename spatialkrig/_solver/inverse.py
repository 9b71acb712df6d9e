"""The selected inverse: the entries of G⁻¹ on the pattern of G."""

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._solver import blas, fronts
from spatialkrig._solver.cholesky import Cholesky
from spatialkrig._solver.dissection import Front
from spatialkrig._solver.traversal import downward


def own_columns(panel: Floats, outer: Floats) -> Floats:
    """A front's own columns of S = G⁻¹, from its panel [L₁; L₂] and S₂₂ on its boundary.

    With Y = L₂ L₁⁻¹ they are S₂₁ = −S₂₂ Y and S₁₁ = (L₁ L₁ᵀ)⁻¹ − Yᵀ S₂₁.
    """
    own = panel.shape[1]
    ratio = np.array(panel[own:], order="F")
    blas.divide(ratio, panel[:own], transposed=False)
    columns = np.empty_like(panel, order="F")
    columns[:own] = panel[:own]
    blas.invert_from_factor(columns[:own])
    blas.negative_symmetric_product(columns[own:], outer, ratio)
    # Only the lower triangle is wanted, so go by strips that skip most of the upper one.
    for start in range(0, own, 256):
        strip = slice(start, start + 256)
        blas.subtract_product(
            columns[start:own, strip], ratio[:, start:], columns[own:, strip], (True, False)
        )
    return columns


def children_blocks(front: Front, columns: Floats, outer: Floats) -> list[Floats]:
    """S on the boundary of each child, from the front's `own_columns` and S on its boundary."""
    blocks = [np.empty((len(places),) * 2, order="F") for places in front.places]
    for places, block in zip(front.places, blocks, strict=True):
        fronts.take_from_parent(columns.T, 0, block.T, places)
        fronts.take_from_parent(outer.T, front.own, block.T, places)
    return blocks


def selected_inverse(factor: Cholesky) -> Floats:
    """The values of G⁻¹ on the pattern, for about twice the cost of the factorisation."""
    analysis = factor.analysis
    values = np.empty(len(analysis.places))

    def visit(front: Front, outer: Floats) -> list[Floats]:
        columns = own_columns(factor.panels[front], outer)
        fronts.gather_entries(columns.T, *analysis.entries(front), values)
        return children_blocks(front, columns, outer)

    downward(analysis.root, np.empty((0, 0)), visit)
    return values
