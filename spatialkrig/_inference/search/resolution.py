"""How fine a lattice the data call for, and how fine a one the budget allows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spatialkrig._base.checks import check_number
from spatialkrig._base.memory import machine_memory
from spatialkrig._base.types import Floats
from spatialkrig._inference.forms.dense import dense_work
from spatialkrig._inference.observations import Source
from spatialkrig._inference.problem import COVARIANCE_FLOPS, prefers_dense
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice, cost_of, geometry_of

# The finest level has this many nodes to an observation, where observations are typically dense,
_NODES_PER_OBSERVATION = 6
# and no more than this many along an axis, beyond which a level could only imitate the noise,
_NODES_PER_GAP = 2.5
# but over the whole domain no more than this many, however tight the clusters.
_MOST_NODES_PER_OBSERVATION = 50
_NEIGHBOURS = 6
_MOST_LEVELS = 24
# The budget's seconds are those of a machine that factors at this many flops a second,
_NOMINAL_RATE = 65e9
# and choosing a model takes about as long as this many factorisations.
_FACTORISATIONS = 18


@dataclass(frozen=True)
class Budget:
    """What the automatic model may spend. The lattice is coarsened until it fits.

    Parameters
    ----------
    seconds : float
        The time for the factorisations, on two cores of a typical server. It is estimated from the
        lattice, not measured, so the same data give the same model on every machine.
    gigabytes : float
        The memory.

    Examples
    --------
    >>> sk.Budget(seconds=600)
    Budget(seconds=600.0, gigabytes=4.0)
    """

    seconds: float = 75.0
    gigabytes: float = 4.0

    def __post_init__(self) -> None:
        for name in ("seconds", "gigabytes"):
            object.__setattr__(self, name, check_number(name, getattr(self, name), above=0))


def _wanted_spacing(source: Source, geometry: Geometry) -> float:
    """The spacing that the data's density calls for."""
    from scipy.spatial import KDTree

    sample, dimension = source.sample, geometry.dimension
    points = np.unique(geometry.embed(sample.x), axis=0) * geometry.spacing(0)
    if len(points) < 2:
        return 1.0
    neighbours = min(_NEIGHBOURS, len(points) - 1)
    probes = points[:: max(1, len(points) // 5000)]
    radius = float(np.median(KDTree(points).query(probes, [neighbours + 1])[0]))
    ball = math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1) * radius**dimension
    # A sample is thinner than the whole; an operator's locations outnumber its observations.
    repeated = len(points) < len(sample.x) / 2 and sample.operator is None
    per_point = 1.0 if repeated else source.count / len(sample.x)
    nodes = min(_NODES_PER_OBSERVATION, _NODES_PER_GAP**dimension)
    return float((ball / neighbours / per_point / nodes) ** (1 / dimension))


def _seconds(source: Source, lattice: Lattice, models: int) -> float:
    functions, cost = cost_of(lattice)
    if not prefers_dense(source, lattice):
        return models * _FACTORISATIONS * cost.work / _NOMINAL_RATE
    searching = 4 * _FACTORISATIONS * dense_work(lattice.levels, source.count)
    building = 2 * COVARIANCE_FLOPS * functions * source.count
    return (models * (searching + building) + 3 * cost.work) / _NOMINAL_RATE


def _ladder(geometry: Geometry, x: Floats) -> Iterator[Lattice]:
    """Lattices from the coarsest to the finest."""
    starts = geometry.coarsest(x)
    for levels in range(1, _MOST_LEVELS + 1):
        for start in starts:
            if start.spacing(levels - 1) > start.least_spacing:
                yield Lattice(start, levels=levels)


def choose_resolution(
    source: Source, geometry: Geometry, budget: Budget, models: int = 1
) -> tuple[Lattice, bool]:
    """A lattice on `geometry`, and whether the budget, shared among `models`, held it back."""
    ladder = _ladder(geometry, source.sample.x)
    chosen = next(ladder)
    wanted = _wanted_spacing(source, geometry_of(chosen))
    memory = min(budget.gigabytes * 1e9, 0.8 * machine_memory())
    for finer in ladder:
        if geometry_of(chosen).node_distance(chosen.levels - 1) <= wanted and chosen.levels > 1:
            break
        finest = geometry_of(finer).cost(range(finer.levels - 1, finer.levels), finer.overlap)[0]
        if finest > _MOST_NODES_PER_OBSERVATION * max(source.count, 30):
            break
        if cost_of(finer)[1].memory > memory or _seconds(source, finer, models) > budget.seconds:
            return chosen, True
        chosen = finer
    return chosen, False
