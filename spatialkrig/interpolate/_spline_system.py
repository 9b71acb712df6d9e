"""Weighted least squares on tensor-product B-splines, by sparse normal equations."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialkrig._base.types import Floats
from spatialkrig.interpolate._splines import Axis, design_matrix

# A coefficient with less data than this, counted in observations, leans on its neighbours.
_THIN_SUPPORT = 0.3
# Slopes count this much beside bends, so that a wide gap levels off.
_SLOPE_SHARE = 0.1
# The stiffness that keeps the equations regular, as a share of their mean diagonal.
_LEAST_STIFFNESS = 1e-11


@dataclass(frozen=True, eq=False)
class SplineSystem:
    """The design matrix, its transpose, and the differences of neighbouring coefficients."""

    design: Any
    transposed: Any
    differences: Any
    y: Floats

    def solve(self, weights: Floats, in_gaps: float, everywhere: float = 0.0) -> Floats:
        """The coefficients of least weighted squares plus a stiffness times squared differences.

        The stiffness `in_gaps` acts only around coefficients that the data hardly reach.
        """
        weighted = self.transposed.copy()
        weighted.data *= weights[weighted.indices]
        gram = weighted @ self.design
        thin = np.maximum(1 - weighted.sum(axis=1) / _THIN_SUPPORT, 0)
        stiffness = in_gaps * (abs(self.differences) @ thin) + everywhere
        stiffness += _LEAST_STIFFNESS * gram.diagonal().mean()
        penalty = self.differences.T @ (self.differences * stiffness[:, None])
        factor = splu(
            (gram + penalty).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        return np.asarray(factor.solve(weighted @ self.y))

    def resid(self, coefficients: Floats) -> Floats:
        """The values less the spline, one row for each."""
        return np.asarray(self.y - self.design @ coefficients)

    def squares(self, coefficients: Floats) -> Floats:
        """The squared length of each residual."""
        resid = self.resid(coefficients)
        return np.asarray(np.einsum("ij,ij->i", resid, resid))


def _differences(axis: Axis) -> Any:
    """First and second differences along one axis."""
    size = axis.size
    step = sparse.eye_array(size, k=1) - sparse.eye_array(size)
    if axis.periodic:
        step = step + sparse.eye_array(size, k=1 - size)
        return sparse.vstack([_SLOPE_SHARE * step, step @ step])
    step = step.tocsr()[:-1]
    if axis.degree > 0:
        # Coefficients crowd at clamped ends; by their spacing, a plane has no bend there.
        spans = axis.knots[axis.degree + 1 : -1] - axis.knots[1 : -axis.degree - 1]
        step = (step * (spans.max() / spans)[:, None]).tocsr()
    return sparse.vstack([_SLOPE_SHARE * step, step[1:] - step[:-1]])


def spline_system(axes: tuple[Axis, ...], x: Floats, y: Floats) -> SplineSystem:
    """The system for the values `y` at `x`."""
    identities = [sparse.eye_array(axis.size) for axis in axes]
    differences = [
        reduce(sparse.kron, [*identities[:place], _differences(axis), *identities[place + 1 :]])
        for place, axis in enumerate(axes)
    ]
    design = design_matrix(axes, x)
    return SplineSystem(design, design.T.tocsr(), sparse.vstack(differences).tocsr(), y)


def needed_bytes(axes: tuple[Axis, ...], rows: int) -> float:
    """Roughly the memory of the design matrix's copies and of the factor."""
    size, support = math.prod(a.size for a in axes), math.prod(a.degree + 1 for a in axes)
    widest = max(axes, key=lambda axis: axis.size)
    separator = size / widest.size * max(widest.degree, 2)
    return support * (64.0 * rows + 48.0 * size * 2.0 ** len(axes)) + 400.0 * separator**2
