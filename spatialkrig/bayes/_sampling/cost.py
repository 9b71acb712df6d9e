"""What the work will cost, in seconds of one core.

It is estimated from the lattice, not measured, so the same call makes the same choices anywhere.
"""

from dataclasses import dataclass

import numpy as np

from spatialkrig._inference.forms.dense import dense_work
from spatialkrig._inference.problem import covariance_work, prefers_dense
from spatialkrig.bayes._marginal import Likelihood

_FLOPS_PER_SECOND = 25e9
_INTERPRETER_SECONDS = 5e-4
# Adding an observation's functions on one level to the sparse system.
_GATHERING_SECONDS = 5e-6
# Stand-ins settle in about so many sweeps, each with these costs in all and for each row.
_SWEEPS, _SWEEP_SECONDS, _MATCHING_SECONDS = 4, 2e-3, 5e-6
_GRADIENTS_PER_DRAW = 7
# Those of the search for the mode, and the one that scales the priors.
_OPENING_GRADIENTS = 5
_MOST_NUTS_SECONDS = 900.0
_LAPLACE_SECONDS = 300.0
_POINTWISE_SECONDS = 300.0
_POINTWISE_BYTES = 1e9
_MIXTURE_SECONDS = 30.0


@dataclass(frozen=True)
class SamplingCost:
    """Seconds for the likelihood's `value`, with its `gradient`, and for one `map` with errors."""

    value: float
    gradient: float
    map: float

    def nuts(self, iterations: int) -> float:
        """For that many, over all chains and with the tuning."""
        return (_OPENING_GRADIENTS + _GRADIENTS_PER_DRAW * iterations) * self.gradient

    def laplace(self, draws: int) -> float:
        return _OPENING_GRADIENTS * self.gradient + draws * self.value

    def pointwise(self, draws: int) -> float:
        """Leaving each observation out takes the same inverse as a gradient."""
        return 3 * draws * self.value

    def method(self, iterations: int) -> str:
        """The default one."""
        return "nuts" if self.nuts(iterations) <= _MOST_NUTS_SECONDS else "laplace"

    @property
    def laplace_draws(self) -> int:
        """The default number."""
        return int(np.clip(round(_LAPLACE_SECONDS / self.pointwise(1), -2), 100, 1000))

    def affords_pointwise(self, draws: int, values: int) -> bool:
        """Whether the log-likelihood of that many values is computed by default."""
        small = 8 * draws * values <= _POINTWISE_BYTES
        return small and self.pointwise(draws) <= 1.5 * _POINTWISE_SECONDS

    @property
    def components(self) -> int:
        """The default number of maps in a prediction."""
        return int(np.clip(_MIXTURE_SECONDS / self.map, 8, 64))


def cost_for(likelihood: Likelihood) -> SamplingCost:
    """That of this likelihood, in the form that it will take."""
    source, lattice = likelihood.problem.source, likelihood.lattice
    sparse = likelihood.problem.whole_cost(lattice)
    work, building = sparse.work, _GATHERING_SECONDS * likelihood.levels * source.count
    if prefers_dense(source, lattice, likelihood.problem.added_levels):
        work = dense_work(likelihood.levels, source.count)
        building = 2 * covariance_work(lattice, source.count) / _FLOPS_PER_SECOND
    factoring = _INTERPRETER_SECONDS + work / _FLOPS_PER_SECOND
    if likelihood.view.has_standins:
        # Each sweep takes the inverse, which then gives the gradient at no further cost.
        factoring = _SWEEPS * (3 * factoring + _SWEEP_SECONDS + _MATCHING_SECONDS * source.count)
    # A new a_wght needs a new basis, and each of its derivatives two more.
    shapes = len(likelihood.shape.names)
    building = (building + 10 * _INTERPRETER_SECONDS) * (shapes > 0)
    return SamplingCost(
        value=factoring + building,
        gradient=(1 if likelihood.view.has_standins else 3) * factoring
        + (1 + 2 * shapes) * building,
        map=(3 * _SWEEPS if likelihood.view.has_standins else 3)
        * (_INTERPRETER_SECONDS + sparse.work / _FLOPS_PER_SECOND),
    )


def duration(seconds: float) -> str:
    """As it reads in a message."""
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.0f} h"
