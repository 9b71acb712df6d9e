"""How far the coefficients and the residuals of a fit scatter, place by place."""

from dataclasses import dataclass

import numpy as np

from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.forms.dense import DenseFactorisation
from spatialkrig._inference.forms.sparse import SparseFactorisation
from spatialkrig._inference.likelihood import Evaluation
from spatialkrig._inference.observations import CHUNK_ROWS
from spatialkrig._inference.pooled import PooledFactorisation
from spatialkrig._inference.problem import Problem
from spatialkrig._inference.search.ratios import Optimum
from spatialkrig._lattice.basis import Basis


@dataclass(frozen=True, eq=False)
class Scatter:
    """A row for each node of the main field, and for each observation.

    Attributes
    ----------
    x, level
        Its location and its level. The noise counts as one more level, last.
    squares, freedom
        Its square over its variance, and what that is expected to be. They have the same sum on
        each level, so that they tell only where the variance is too high, and not on which level.
    logarithms
        The logarithm of the surface's factor on its variance.
    """

    x: Floats
    level: Integers
    squares: Floats
    freedom: Floats
    logarithms: Floats


def located(basis: Basis, x: Floats, squares: Floats, freedom: Floats) -> list[Floats]:
    """The columns of a `Scatter`, from those of each node and then each observation at `x`."""
    scales = np.concatenate([level.node_scales**2 for level in basis.levels])
    sizes = [*(level.grid.size for level in basis.levels), len(x)]
    places = np.vstack([*(level.grid.locations() for level in basis.levels), x])
    levels = np.repeat(np.arange(len(sizes)), sizes)
    return [places, levels, squares, freedom, np.log(np.append(scales, basis.noise(x)))]


def balanced(parts: list[list[Floats]]) -> Scatter:
    """The `located` parts as one, with each level's squares scaled to sum to its freedom."""
    x, level, squares, freedom, logarithms = map(np.concatenate, zip(*parts, strict=True))
    shares = np.bincount(level, freedom) / np.maximum(np.bincount(level, squares), 1e-300)
    return Scatter(x, level, squares * shares[level], freedom, logarithms)


def _columns(part: Problem, evaluation: Evaluation, shares: Floats | None = None) -> list[Floats]:
    """`shares` are the noise's parts of the variances of stand-ins."""
    factored, rows = evaluation.factored, part.source.sample
    assert isinstance(factored, SparseFactorisation | DenseFactorisation)
    basis = factored.form.terms.field
    if shares is None:
        rows, shares = rows.take(slice(None, None, -(-rows.count // CHUNK_ROWS))), np.ones(1)
    of_nodes = np.array(factored.node_squares(evaluation.combination))[:, : basis.size]
    squares, freedom = factored.row_squares(evaluation.combination, rows)
    freedom = np.append(of_nodes[1], freedom * shares * (rows.weights > 0)) * part.design.replicates
    return located(basis, rows.x, np.append(of_nodes[0], squares * shares), freedom)


def scatter_of(problem: Problem, optimum: Optimum) -> Scatter:
    """The scatter of a fit whose coefficients are independent."""
    factored = optimum.evaluation.factored
    if optimum.sweep is not None:
        parts = [_columns(p.problem, p.evaluation, p.shares) for p in optimum.sweep.parts]
    else:
        each = factored.parts if isinstance(factored, PooledFactorisation) else [factored]
        parts = [
            _columns(part, Evaluation(part.design, its_fit, part.integrated))
            for part, its_fit in zip(problem.parts, each, strict=True)
        ]
    return balanced(parts)
