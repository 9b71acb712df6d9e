"""The package's sparse algebra as PyTensor operations."""

from typing import Any, Protocol

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from spatialkrig._base.types import Floats
from spatialkrig.bayes._marginal import Likelihood
from spatialkrig.bayes._versions import call_from_numba


def _doubles(vector: Any) -> Any:
    return pt.cast(pt.as_tensor_variable(vector, ndim=1), "float64")


class LogLikelihood(Op):  # type: ignore[misc]
    """The value and the gradient of a `Likelihood`, from one factorisation."""

    __props__ = ("likelihood",)

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood

    def __str__(self) -> str:
        return "LogLikelihood"

    def make_node(self, vector: Any) -> Any:
        return Apply(self, [_doubles(vector)], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        vector = np.array(inputs[0])
        state = self.likelihood.at(vector)
        outputs[0][0] = np.array(-np.inf if state is None else state.value)
        outputs[1][0] = np.zeros(len(vector)) if state is None else self.likelihood.gradient(state)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0], "there is no second derivative")]
        return [cotangents[0] * outputs[1]]

    L_op = pullback


class LinearMap(Protocol):
    """A matrix that is never formed."""

    @property
    def shape(self) -> tuple[int, int]:
        """Its rows and columns."""

    def times(self, vector: Floats, transposed: bool) -> Floats:
        """It, or its transpose, times `vector`."""


class Product(Op):  # type: ignore[misc]
    """A `LinearMap` times a vector."""

    __props__ = ("matrix", "transposed")

    def __init__(self, matrix: LinearMap, transposed: bool = False) -> None:
        self.matrix, self.transposed = matrix, transposed

    def __str__(self) -> str:
        return "LatticeProduct"

    def make_node(self, vector: Any) -> Any:
        result = pt.tensor(dtype="float64", shape=(self.matrix.shape[self.transposed],))
        return Apply(self, [_doubles(vector)], [result])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.matrix.times(inputs[0], self.transposed)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [Product(self.matrix, not self.transposed)(cotangents[0])]

    L_op = pullback


call_from_numba(LogLikelihood)
call_from_numba(Product)
