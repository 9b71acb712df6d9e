"""The stretch of depth, and a direction on the plane, for the automatic model.

A lattice's likelihood jitters as its nodes slide over the data, and each try needs a new basis. So
the axes are scaled beforehand, under a powered exponential covariance on small patches of the
data, some dense and some wide. Each patch has its own mean and variance.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.observations import weighted_centres
from spatialkrig._inference.problem import Problem
from spatialkrig._lattice.cartesian import Cartesian
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.shell import Shell
from spatialkrig._solver import blas
from spatialkrig._solver.threads import one_thread

_PATCH, _MOST_PATCHES, _MOST_COLUMNS = 64, 32, 16
# The widest patches are drawn from about this many rows.
_THINNEST = 500
# A patch in which more than this share of the values are equal tells nothing.
_MOST_TIED = 0.85
# A direction must raise the log-likelihood by this much: chance does so less than once in 100.
_EVIDENCE = 5.0
# Sides this unequal may be in different units, so the search also starts from equal ones.
_SUSPECT_ASPECT = 4.0
# Of the logarithms of the range and of the noise's share, and of the power.
_SHAPE_START, _SHAPE_LIMITS = [0.0, -2.0, 1.5], [(-5.0, 4.0), (-12.0, 4.0), (0.3, 2.0)]
# Up to 20 to 1 on the plane, and 3,000 times either way from equal sides in depth.
_PLANE_LIMIT, _DEPTH_LIMIT = 1.5, 8.0
# Once neighbouring layers are independent, any further stretch is as likely, and would leave the
# ground between them unmapped. A normal prior with this share of the limit takes the least.
_SPREAD_PER_LIMIT = 0.2


@dataclass(frozen=True)
class Axes:
    """Which of the embedded axes may be scaled.

    Attributes
    ----------
    plane
        The two between which a direction is looked for, or none.
    depth
        The one whose stretch is always estimated, if any.
    comparable
        Whether those of the plane are known to be in one unit.
    """

    plane: tuple[int, ...] = ()
    depth: int | None = None
    comparable: bool = False


@dataclass(frozen=True, eq=False)
class _Patch:
    """For each pair of rows, the products of their offsets along each two axes; and the values.

    Equal values, such as zeros, would be infinitely likely without noise, so it has `least_noise`.
    """

    products: Floats
    values: Floats
    least_noise: float


class _Set(NamedTuple):
    """Rows: their embedded `points`, their detrended `values`, and their first `plain` one."""

    points: Floats
    values: Floats
    plain: Floats


def _sorted_rows(problem: Problem, points: Floats) -> _Set:
    """The rows, whose locations are at `points`, in an order that the caller's cannot change."""
    rows = problem.source.sample
    values = problem.design.columns(rows)[:, problem.design.trend_size :][:, :_MOST_COLUMNS]
    if rows.operator is not None:
        points = weighted_centres(rows.operator, points)
    squares = ((points - points.mean(axis=0)) ** 2).sum(axis=1)
    order = np.lexsort([values[:, 0].round(6), squares.round(6), rows.y[:, 0]])
    order = order[rows.weights[order] > 0.1 * np.median(rows.weights)]
    return _Set(points[order], values[order], rows.y[order, 0])


def _patch_rows(points: Floats, count: int) -> list[Integers]:
    """Sets of neighbours that share no row, each among a thinner sample than the last."""
    rng, patches = np.random.default_rng(0), []
    # Rounding must not decide between the equal distances of a grid.
    points = points + 1e-6 * rng.normal(size=(len(points), 1))
    left = rng.permutation(len(points))
    for share in np.geomspace(1, min(1, _THINNEST / len(points)), count):
        some = left[: max(round(share * len(left)), _PATCH)]
        distances = ((points[some] - points[some[0]]) ** 2).sum(axis=1)
        nearest = np.argpartition(distances, min(_PATCH, len(some)) - 1)[:_PATCH]
        patches.append(some[nearest])
        left = np.delete(left, nearest)
    return patches


def _patches(sets: list[_Set], scales: Floats) -> list[_Patch]:
    patches = []
    for points, values, plain in sets[:_MOST_PATCHES]:
        count = min(max(round(len(points) / _PATCH), 1), max(_MOST_PATCHES // len(sets), 1))
        for rows in _patch_rows(points * scales, count):
            offsets = points[rows, None] - points[rows]
            products = (offsets[..., None] * offsets[..., None, :]).reshape(len(rows) ** 2, -1)
            tied = (np.unique(plain[rows], return_counts=True)[1].max() - 1) / len(rows)
            varies = np.ptp(values[rows], axis=0).max() > 1e-9 and tied < _MOST_TIED
            if len(rows) > 4 and varies and products.any():
                patches.append(_Patch(products, values[rows], tied**2))
    return patches


def _deviance(patch: _Patch, shape: Floats, metric: Floats) -> tuple[float, Floats, Floats]:
    """Minus the restricted log-likelihood, and its derivatives by `shape` and by `metric`."""
    (count, columns), (reach, noise, power) = patch.values.shape, shape
    squares = np.maximum(patch.products @ metric.ravel(), 1e-100)
    logarithms = np.log(squares) / 2 - reach
    scaled = np.minimum(np.exp(power * logarithms), 40)
    correlations = np.exp(-scaled)
    factor = np.array(correlations.reshape(count, count), order="F")
    factor[np.diag_indices(count)] += np.exp(noise) + patch.least_noise
    blas.cholesky(factor)
    determinant = 2 * np.log(factor.diagonal()).sum()
    blas.invert_from_factor(factor)
    inverse = np.where(np.tri(count, dtype=bool), factor, factor.T)
    sums = inverse.sum(axis=1)
    inverse -= np.outer(sums, sums / sums.sum())
    solved = inverse @ patch.values
    misfit, freedom = float((solved * patch.values).sum()), (count - 1) * columns
    value = columns * (determinant + np.log(sums.sum())) + freedom * np.log(misfit)
    slopes = (columns * inverse - freedom / misfit * solved @ solved.T) / 2
    falls = slopes.ravel() * correlations * scaled
    by_shape = [power * falls.sum(), np.exp(noise) * slopes.trace(), -falls @ logarithms]
    return value / 2, np.array(by_shape), -power / 2 * (falls / squares) @ patch.products


@dataclass(frozen=True, eq=False)
class _Scaling:
    """The map expm(Σ θ · generator) diag(scales) of the embedded space, with each θ's limit."""

    scales: Floats
    generators: Floats
    limits: tuple[float, ...]

    def matrix(self, weights: Floats) -> Floats:
        return np.asarray(linalg.expm(np.tensordot(weights, self.generators, 1)) * self.scales)

    def best(self, patches: list[_Patch], shape: Floats) -> tuple[Floats, Floats, Floats]:
        """The likeliest map and shape, and each patch's deviance."""
        from scipy.optimize import minimize

        def metric(weights: Floats) -> Floats:
            return self.matrix(weights).T @ self.matrix(weights)

        def each(vector: Floats) -> list[Floats]:
            found = metric(vector[3:])
            parts = zip(*(_deviance(patch, vector[:3], found) for patch in patches), strict=True)
            return [np.array(part) for part in parts]

        def objective(vector: Floats) -> tuple[float, Floats]:
            values, by_shape, by_metric = (part.sum(axis=0) for part in each(vector))
            weights, steps = vector[3:], 1e-6 * np.eye(len(self.limits))
            changes = [(metric(weights + s) - metric(weights - s)).ravel() / 2e-6 for s in steps]
            pulls = weights / (_SPREAD_PER_LIMIT * np.array(self.limits)) ** 2
            by_weights = np.array([change @ by_metric for change in changes]) + pulls
            # The first step is as long as the gradient, so bring that to a moderate size.
            size = 10 * len(patches)
            return float(values + pulls @ weights / 2) / size, np.append(
                by_shape, by_weights
            ) / size

        start = np.append(shape, np.zeros(len(self.limits)))
        bounds = _SHAPE_LIMITS + [(-limit, limit) for limit in self.limits]
        options = {"ftol": 0, "gtol": 3e-3, "maxfun": 50}
        found = minimize(objective, start, jac=True, bounds=bounds, options=options).x
        return self.matrix(found[3:]), found[:3], each(found)[0]


def _scaling(scales: Floats, plane: tuple[int, ...], depth: int | None, turns: bool) -> _Scaling:
    unit, generators = np.eye(len(scales)), []
    if plane:
        first, second = unit[list(plane)]
        generators = [np.diag(first - second), np.outer(first, second) + np.outer(second, first)]
        generators = generators if turns else generators[:1]
    limits = [_PLANE_LIMIT] * len(generators)
    if depth is not None:
        generators, limits = [*generators, np.diag(unit[depth])], [*limits, _DEPTH_LIMIT]
    return _Scaling(scales, np.reshape(generators, (-1, *unit.shape)), tuple(limits))


def _is_clear(gains: Floats) -> bool:
    """Heavy tails inflate a likelihood ratio, so many patches must also agree with each other."""
    agree = len(gains) < 8 or gains.sum() > 2.5 * np.sqrt(len(gains)) * gains.std(ddof=1)
    return bool(gains.sum() > _EVIDENCE and agree)


def _likeliest_map(sets: list[_Set], axes: Axes, turns: bool) -> Floats:
    sides = np.ptp(np.vstack([one.points for one in sets]), axis=0)
    equal = np.where(sides > 0, sides.max() / np.maximum(sides, 1e-300), 1)
    natural, plane = np.ones(len(sides)), list(axes.plane)
    if axes.depth is not None:
        others = np.delete(sides, axes.depth).max()
        natural[axes.depth] = others / sides[axes.depth] if others and sides[axes.depth] else 1
    suspect = (
        plane and not axes.comparable and np.ptp(np.log(equal[plane])) > np.log(_SUSPECT_ASPECT)
    )
    if not (patches := _patches(sets, equal if suspect else natural)):
        return np.diag(natural)

    def fitted(scales: Floats, plane: tuple[int, ...], shape: Floats) -> list[Floats]:
        # Lengths are counted in a typical patch's size, so that one start suits all data.
        metric = np.diag(scales**2).ravel()
        size = np.sqrt(np.median([(patch.products @ metric).mean() for patch in patches]))
        return list(_scaling(scales / size, plane, axes.depth, turns).best(patches, shape))

    matrix, shape, plain = fitted(natural, (), np.array(_SHAPE_START))
    if plane:
        start = (equal, axes.plane, np.array(_SHAPE_START)) if suspect else None
        turned, _, deviances = fitted(*start or (matrix.diagonal(), axes.plane, shape))
        matrix = turned if _is_clear(plain - deviances) else matrix
    return matrix


def likeliest_stretches(problem: Problem, points: Floats) -> Floats:
    """The factor on each of two or three axes under which the values vary alike along all.

    The `points` stand in for the locations of the sample, and have the same range on each axis.
    """
    if problem.design.exact:
        return np.ones(points.shape[1])
    axes = Axes((0, 1), 2 if points.shape[1] == 3 else None, True)
    with one_thread():
        return _likeliest_map([_sorted_rows(problem, points)], axes, False).diagonal()


def scaled_geometry(problem: Problem, geometry: Geometry, axes: Axes) -> Geometry:
    """`geometry`, with the stretches that the data call for."""
    x = problem.source.sample.x
    if (not axes.plane and axes.depth is None) or problem.design.exact:
        return geometry
    settled = geometry.coarsest(x)[0][0]
    parts = problem.parts[:_MOST_PATCHES]
    sets = [_sorted_rows(part, settled.embed(part.source.sample.x)) for part in parts]
    with one_thread():
        matrix = _likeliest_map(sets, axes, not geometry.wraps)
    kept = (axes.plane or (0,))[-1]
    matrix = matrix / matrix[kept, kept]
    if isinstance(settled, Shell) and isinstance(geometry, Shell):
        return replace(geometry, stretch=(settled.stretch or 1) * matrix[3, 3])
    assert isinstance(settled, Cartesian) and isinstance(geometry, Cartesian)
    if (matrix == np.eye(len(matrix))).all():
        return geometry
    anisotropy = settled.matrix @ np.linalg.inv(matrix)
    # What rounding leaves off the diagonal would count as a turn of the axes.
    return replace(geometry, anisotropy=anisotropy * (matrix != 0))
