"""The unconstrained coordinates in which PyMC samples, for many points at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph

from spatialkrig._base.types import Floats
from spatialkrig.bayes._model import Graph, vectors_of
from spatialkrig.bayes._versions import INTERPRETED


def _split(points: Any, origins: dict[str, Floats]) -> dict[str, Any]:
    columns, first = {}, 0
    for name, origin in origins.items():
        columns[name] = points[:, first : first + origin.size] if origin.ndim else points[:, first]
        first += origin.size
    return columns


@dataclass(frozen=True, eq=False)
class Unconstrained:
    """A model without its likelihood. A point is its value variables, end to end.

    `origins` are PyMC's starting values, in the middle of the priors, by free variable.
    """

    names: tuple[str, ...]
    function: Any
    origins: dict[str, Floats]

    @property
    def origin(self) -> Floats:
        """As a point."""
        return np.hstack(list(self.origins.values()))

    def split(self, points: Floats) -> dict[str, Floats]:
        """The columns of each free variable."""
        return _split(points, self.origins)

    def _evaluate(self, points: Floats) -> tuple[Floats, dict[str, Floats]]:
        with np.errstate(all="ignore"):
            log_prior, *values = self.function(points)
        return log_prior, dict(zip(self.names, values, strict=True))

    def variables(self, points: Floats) -> dict[str, Floats]:
        """The model's named variables at each of the (k, d) `points`."""
        return self._evaluate(points)[1]

    def prior(self, points: Floats) -> tuple[Floats, Floats]:
        """The log density of the prior at each point, and the likelihood's argument there."""
        log_prior, variables = self._evaluate(points)
        with np.errstate(all="ignore"):
            return log_prior, vectors_of(variables)


def coordinates_of(graph: Graph) -> Unconstrained:
    """Those of the graph's model."""
    model = graph.pymc
    with pytensor.config.change_flags(mode=INTERPRETED):
        starts = model.initial_point(0)
    origins = {free.name: starts[model.rvs_to_values[free].name] for free in model.free_RVs}
    points = pt.dmatrix()
    columns = dict(zip(model.value_vars, _split(points, origins).values(), strict=True))
    outputs = [model.logp(model.free_RVs), *model.replace_rvs_by_values(graph.variables)]
    function = pm.compile([points], vectorize_graph(outputs, columns), mode=INTERPRETED)
    return Unconstrained(tuple(variable.name for variable in graph.variables), function, origins)
