"""A Gaussian approximation of the likelihood, around one vector.

The data see a variance v only on top of some c from the noise and the other levels, so the
likelihood is far from Gaussian in log v: it is flat as v → 0. In (v + c)^(−1/3), where that of a
sample variance has no skew, it is nearly Gaussian, whether or not the data need the level.
"""

from dataclasses import dataclass

import numpy as np

from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.search.propagation import score_of_sweep
from spatialkrig.bayes._marginal import Likelihood, State

_POWER = -1 / 3
_SHAPE_STEP, _SCALE_STEP = 0.01, 0.2


@dataclass(frozen=True, eq=False)
class Expansion:
    """The log-likelihood's `value`, `gradient` and negative Hessian at `centre`.

    Attributes
    ----------
    shares
        v / (v + c) for each variance.
    shear
        Turns a change of the vector into the steps that the derivatives are by. A step in a_wght
        takes the level variances with it, along the ridge on which they make up for it.
    """

    centre: Floats
    value: float
    gradient: Floats
    information: Floats
    shares: Floats
    shear: Floats

    def __call__(self, vectors: Floats) -> Floats:
        """The approximate log-likelihood of each row."""
        steps, count = (vectors - self.centre) @ self.shear.T, len(self.shares)
        logarithms = np.log1p(self.shares * np.expm1(steps[:, :count]))
        steps[:, :count] = np.expm1(_POWER * logarithms) / (_POWER * self.shares)
        squares = ((steps @ self.information) * steps).sum(axis=1)
        return np.asarray(self.value + steps @ self.gradient - squares / 2)


def _without_negative_curvature(matrix: Floats) -> Floats:
    sizes = np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1e-300))
    scales = np.outer(sizes, sizes)
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 / scales)
    return np.asarray((vectors * np.abs(values)) @ vectors.T * scales)


def _curvature(state: State) -> tuple[Floats, Floats]:
    """The average information of the variances' logarithms, and their sums of squares."""
    if state.sweep is not None:
        score = score_of_sweep(state.sweep)
        return score.information, score.observed
    evaluation, squares = state.evaluation, state.evaluation.level_squares(state.noise)
    squares = np.append(squares, evaluation.squares / state.noise - squares.sum())
    return evaluation.information * evaluation.noise / state.noise, squares


def _shares(information: Floats, squares: Floats, ties: Integers) -> Floats:
    """N directions with the share s have a sum of squares N s, and N s² / 2 of information."""
    tied = 1.0 * (ties[:, None] == ties)
    own, squares = (tied @ information @ tied).diagonal(), tied @ squares
    return np.asarray(np.clip(2 * own / np.maximum(squares, 1e-300), 1e-30, 1))


def expand(likelihood: Likelihood, state: State, ties: Integers) -> Expansion:
    """The approximation at `state`, for one gradient, and one more for each a_wght.

    Variances with the same number in `ties` only ever change in proportion.
    """
    gradient, (average, squares) = likelihood.gradient(state), _curvature(state)
    levels, count, size = likelihood.levels, likelihood.levels + 1, len(gradient)
    information, ridge = np.zeros((2, size, size))
    information[:count, :count], shares = average, _shares(average, squares, ties)
    if state.sweep is not None:
        # Stand-ins give way as all variances rise together, which their own information misses.
        together = np.arange(size) < levels + likelihood.view.family.has_noise
        beside = likelihood.required(state.vector + _SCALE_STEP * together)
        bend = (gradient - likelihood.gradient(beside)) @ together / _SCALE_STEP
        bend += gradient[:count] @ (together[:count] * (1 - shares + _POWER * shares))
        pull = information @ together
        excess = 1 - np.clip(bend / (pull @ together), 0.05, 1)
        information -= excess * np.outer(pull, pull) / (pull @ together)
    for entry in range(count, size):
        beside = likelihood.required(state.vector + _SHAPE_STEP * (np.arange(size) == entry))
        change = (gradient - likelihood.gradient(beside)) / _SHAPE_STEP
        information[entry] = information[:, entry] = change
        field = slice(likelihood.lattice.levels)
        ridge[field, entry] = -change[field].sum() / information[field, field].sum()
    along = np.eye(size) + ridge
    return Expansion(
        centre=state.vector,
        value=state.value,
        gradient=gradient @ along,
        information=_without_negative_curvature(along.T @ information @ along),
        shares=shares,
        shear=np.eye(size) - ridge,
    )
