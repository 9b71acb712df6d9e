"""The dense linear system of a radial basis function fit, and the choice of its shape."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, optimize
from scipy.linalg import lapack
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from spatialkrig._base.types import Floats
from spatialkrig.interpolate._kernels import Kernel
from spatialkrig.interpolate._observations import tolerance
from spatialkrig.interpolate._result import BLOCK_ENTRIES

# Each trial of a shape inverts a matrix, so it is made on at most this many neighbouring centres.
_SEARCH_CENTRES = 1000


@dataclass(frozen=True, eq=False)
class System:
    """Distinct centres with their values, their smoothing, and the polynomial terms at them."""

    kernel: Kernel
    centres: Floats
    y: Floats
    smoothing: Floats
    terms: Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """The coefficients of the kernels and the terms, and whether rounding left them accurate."""

    radial: Floats
    polynomial: Floats
    accurate: bool


def _equations(system: System, shape: float) -> tuple[Floats, Floats, Floats, float]:
    """The symmetric matrix and right side; the map back to the terms; the kernel's divisor."""
    count, dimension = system.centres.shape
    # Centres on a line, or few of them, do not determine every term: keep what they do.
    border, sizes, directions = np.linalg.svd(system.terms, full_matrices=False)
    kept = sizes > 1e-9 * sizes.max(initial=0)
    border, to_terms = border[:, kept], directions[kept].T / sizes[kept]
    matrix = np.zeros((count + border.shape[1],) * 2)
    block = matrix[:count, :count]
    step = max(1, BLOCK_ENTRIES // count)
    for start in range(0, count, step):
        distance = cdist(system.centres[start : start + step], system.centres)
        block[start : start + step] = system.kernel.function(distance, shape, dimension)
    block[np.diag_indices(count)] += (-1) ** system.kernel.order * system.smoothing
    scale = float(max(block.max(), -block.min())) or 1.0
    block /= scale
    matrix[:count, count:], matrix[count:, :count] = border, border.T
    return matrix, np.pad(system.y, [(0, border.shape[1]), (0, 0)]), to_terms, scale


def _is_accurate(matrix: Floats, solution: Floats, right: Floats, y: Floats) -> bool:
    with np.errstate(all="ignore"):
        return bool((np.abs(matrix @ solution - right) <= tolerance(y)).all())


def solve(system: System, shape: float) -> Solution:
    """The coefficients; where rounding swamps the system, those of a fit that nearly solves it."""
    matrix, right, to_terms, scale = _equations(system, shape)
    solution, singular = lapack.dgesv(matrix, right)[2:]
    accurate = not singular and _is_accurate(matrix, solution, right, system.y)
    if not accurate:
        solution = linalg.lstsq(matrix, right, cond=1e-14, lapack_driver="gelsy")[0]
        accurate = _is_accurate(matrix, solution, right, system.y)
    count = len(system.centres)
    return Solution(solution[:count] / scale, to_terms @ solution[count:], accurate)


def _leave_one_out_error(system: System, shape: float) -> float:
    """The root mean square of Rippa's residuals c_i / (A⁻¹)_ii; infinite if rounding rules."""
    matrix, right, _, _ = _equations(system, shape)
    factor, pivots, solution, singular = lapack.dgesv(matrix, right)
    if singular or not _is_accurate(matrix, solution, right, system.y):
        return np.inf
    if lapack.dgecon(factor, np.abs(matrix).sum(axis=0).max())[0] < 1e-15:
        return np.inf
    count = len(system.centres)
    work = int(lapack.dgetri_lwork(len(matrix))[0])
    diagonal = np.diag(lapack.dgetri(factor, pivots, lwork=work)[0])[:count, None]
    # A centre that the polynomial cannot do without has no such residual.
    defined = np.abs(diagonal[:, 0]) > 1e-12
    if not defined.any():
        return np.inf
    return float(np.sqrt(np.mean((solution[:count][defined] / diagonal[defined]) ** 2)))


def _central_part(system: System) -> System:
    """The centres nearest the middle, which unlike a random sample keep the data's spacing."""
    distance = cdist(np.median(system.centres, axis=0)[None], system.centres)[0]
    rows = np.argsort(distance)[:_SEARCH_CENTRES]
    columns: dict[str, Any] = {
        name: getattr(system, name)[rows] for name in ("centres", "y", "smoothing", "terms")
    }
    return replace(system, **columns)


def _best_shape(system: System) -> float:
    if len(system.centres) == 1:
        return 1.0
    gaps = KDTree(system.centres).query(system.centres, 2)[0][:, 1]
    extent = float(np.linalg.norm(np.ptp(system.centres, axis=0)))
    least = max(float(np.median(gaps)) / 4, extent / (40 * len(gaps)))
    # In powers of two times `least`, so that the search does not depend on the units.
    errors: list[float] = []
    for power in range(int(np.log2(8 * extent / least)) + 1):
        errors.append(_leave_one_out_error(system, least * 2.0**power))
        if np.isinf(errors[-1]):
            break
    best = int(np.argmin(errors))
    if np.isinf(errors[best]):
        return least
    refined = optimize.minimize_scalar(
        lambda power: min(_leave_one_out_error(system, least * 2.0**power), 2 * errors[best]),
        bounds=(max(best - 1, 0), min(best + 1, len(errors) - 1)),
        method="bounded",
        options={"xatol": 0.02},
    )
    return float(least * 2.0 ** (refined.x if refined.fun < errors[best] else best))


def solve_with_best_shape(system: System) -> tuple[Solution, float]:
    """The solution at the shape with the least leave-one-out error, and that shape."""
    shape = _best_shape(_central_part(system))
    solution = solve(system, shape)
    # All centres together are worse conditioned than a part of them; narrower kernels cure that.
    for _ in range(6):
        if solution.accurate:
            break
        shape *= 0.6
        solution = solve(system, shape)
    return solution, shape
