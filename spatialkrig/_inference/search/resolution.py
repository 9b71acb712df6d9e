"""How fine a lattice the data call for, and how fine a one the budget allows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from spatialkrig._base.checks import check_number
from spatialkrig._base.memory import machine_memory
from spatialkrig._base.types import Floats
from spatialkrig._inference.observations import Source
from spatialkrig._inference.problem import Problem, prefers_dense
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice, geometry_of, node_distance, settled
from spatialkrig._lattice.splines import most_cells
from spatialkrig._solver.cost import Cost

# The finest level has this many nodes to an observation, where observations are typically dense,
_NODES_PER_OBSERVATION = 6
# and no more than this many along an axis, beyond which a level could only imitate the noise.
_NODES_PER_GAP = 2.5
_NEIGHBOURS = 6
_MOST_LEVELS = 40
# The budget's seconds are those of a machine that factors at this many flops a second,
_NOMINAL_RATE = 65e9
# and choosing a model takes about as long as this many factorisations.
_FACTORISATIONS = 60
# A lattice that is factored only once may cost this many times as much.
_ONCE_ONLY = 3
# Without a budget, a fit may take so many seconds, and so many more for each row, or for the root
# of their number if that is less.
_LEAST_SECONDS, _SECONDS_PER_ROW, _SECONDS_PER_ROOT = 1.2, 4.5e-4, 0.048


@dataclass(frozen=True)
class Budget:
    """What the automatic model may spend. The lattice is coarsened until it fits.

    A fit without a budget takes less than this one's default unless its data are very many.

    Parameters
    ----------
    seconds : float
        The time for the search, on two cores of a typical server. It is estimated from the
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


def default_budget(count: int, geometry: Geometry, factor: float = 1.0) -> Budget:
    """For so many observations. The last step of resolution costs most and gains least."""
    more = factor * min(_SECONDS_PER_ROW * count, _SECONDS_PER_ROOT * count**0.5)
    # Through a volume or over the globe, a factorisation buys less resolution than on a plane.
    more *= 1 if geometry.embedded_axes < 3 else 2.5
    return Budget(min(_LEAST_SECONDS + more, Budget().seconds))


def wanted_spacing(source: Source, points: Floats, dimension: int, widest: float) -> float:
    """The spacing that the density of `source` calls for, whose sample lies at these `points`.

    They fill a space of this `dimension`. If they are all equal, the spacing is the `widest`.
    """
    from scipy.spatial import KDTree

    sample = source.sample
    points = points[np.lexsort(points.T)]
    points = points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)]
    if len(points) < 2:
        return widest
    neighbours = min(_NEIGHBOURS, len(points) - 1)
    probes = points[:: max(1, len(points) // 5000)]
    tree = KDTree(points, balanced_tree=False)
    radius = float(np.median(tree.query(probes, [neighbours + 1])[0]))
    ball = math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1) * radius**dimension
    # A sample is thinner than the whole; an operator's locations outnumber its observations.
    repeated = len(points) < len(sample.x) / 2 and sample.operator is None
    per_point = 1.0 if repeated else source.count / len(sample.x)
    nodes = min(_NODES_PER_OBSERVATION, _NODES_PER_GAP**dimension)
    return float((ball / neighbours / per_point / nodes) ** (1 / dimension))


def _deepest(source: Source, geometry: Geometry) -> int:
    """The number of the finest level whose cells can still be counted."""
    extent = max(float(np.abs(geometry.embed(source.sample.x)).max()), geometry.period, 2.0)
    # Twice the extent leaves room for the other geometries of the ladder.
    return min(int(math.log2(most_cells(geometry.embedded_axes) / extent / 2)), _MOST_LEVELS)


def share_of(cost: Cost, budget: Budget) -> tuple[float, float]:
    """The shares of the budget's time and of its memory that a search takes, at this `cost`."""
    memory = min(budget.gigabytes * 1e9, 0.8 * machine_memory())
    return _FACTORISATIONS * cost.work / _NOMINAL_RATE / budget.seconds, cost.memory / memory


def load(problem: Problem, lattice: Lattice, budget: Budget) -> float:
    """The share of the budget that a lattice takes, in time or in memory."""
    return max(share_of(problem.cost(lattice), budget))


def smoothest(problem: Problem, lattice: Lattice, budget: Budget) -> Lattice:
    """`lattice`, with cubic or else quadratic splines throughout if the budget allows."""
    used = load(problem, lattice, budget)
    # They have thicker separators, and so at least this much more work.
    for overlap, least in ((2.0, 2), (1.5, 1.5)):
        smoother = replace(lattice, overlap=overlap)
        if least * used < 1 and load(problem, smoother, budget) <= 1:
            return smoother
    return lattice


def deepened(problem: Problem, lattice: Lattice, budget: Budget) -> Lattice:
    """`lattice` with up to two further levels, of linear splines, as far as the budget allows."""
    geometry, overlaps = geometry_of(lattice), np.atleast_1d(lattice.overlap).tolist()
    for more in range(min(2, _deepest(problem.source, geometry) + 1 - lattice.levels), 0, -1):
        levels, overlap = lattice.levels + more, (*overlaps, *[1.0] * more)
        deeper = replace(lattice, levels=levels, overlap=overlap, alpha=(1,) * levels, nu=None)
        if load(problem, deeper, budget) <= 1:
            return problem.near(deeper)
    return lattice


def quintic(problem: Problem, lattice: Lattice, budget: Budget) -> Lattice:
    """`lattice` with quintic splines, if they fit around any axis that wraps and into the budget.

    That allows them more than others where the search is dense, and factors them only once.
    """
    smoother = replace(lattice, overlap=3)
    if 0 < geometry_of(lattice).period < 6 or geometry_of(lattice).embedded_axes > 2:
        return lattice
    allowed = _ONCE_ONLY if prefers_dense(problem.source, problem.near(smoother)) else 1
    return smoother if load(problem, smoother, budget) <= allowed else lattice


@dataclass(frozen=True, eq=False)
class _Ladder:
    """Lattices from the coarsest to the finest, by their step, and what each costs."""

    problem: Problem
    starts: list[tuple[Geometry, float]]
    budget: Budget

    def lattice(self, step: int, overlap: object) -> Lattice:
        geometry, factor = self.starts[step % len(self.starts)]
        return Lattice(
            geometry,
            levels=1 + step // len(self.starts),
            kernel="spline",
            overlap=overlap,
            a_wght=np.inf,
            spacing_factor=factor,
        )

    def highest(self, overlap: object, first: int, last: int) -> int:
        """The highest step up to `last` that the budget allows, searching from `first`.

        The cost needs the real nodes, so each try is aimed by how the cost has grown so far.
        """
        per_level = len(self.starts)
        growth = (2 * self.starts[0][0].dimension - 1) / per_level
        allowed, refused, step, earlier = 0, last + 1, first, None
        while refused - allowed > 1:
            room = -math.log2(load(self.problem, self.lattice(step, overlap), self.budget))
            allowed, refused = (step, refused) if room >= 0 else (allowed, step)
            if earlier is not None:
                growth = max((earlier[1] - room) / (step - earlier[0]), 0.5 / per_level)
                if 0 <= room < growth:
                    break
            earlier, stride = (step, room), min(math.floor(room / growth), 2 * per_level)
            step = min(max(step + stride, allowed + 1), refused - 1)
        return allowed


def choose_resolution(problem: Problem, geometry: Geometry, budget: Budget) -> tuple[Lattice, bool]:
    """A lattice on `geometry`, and whether anything held it back."""
    source = problem.source
    ladder = _Ladder(problem, geometry.coarsest(source.sample.x), budget)
    coarsest, per_level = ladder.starts[0][0], len(ladder.starts)
    points = coarsest.embed(source.sample.x) * coarsest.spacing(0)
    spacing = wanted_spacing(source, points, coarsest.dimension, coarsest.spacing(0))
    halvings = math.log2(node_distance(ladder.lattice(0, 1), 0) / spacing)
    wanted = max(math.ceil(per_level * halvings - 1e-6), per_level)
    step = min(wanted, per_level * (_deepest(source, coarsest) + 1) - 1)
    # Few observations have few nodes at any resolution, so the wanted one is cheap to try.
    first = step if source.count <= 2000 else max(min(step - 3 * per_level, 6 * per_level), 1)
    # Creases would show in the gaps, so only the finest levels are linear.
    overlap: object = (1.5, *[1.0] * max(coarsest.embedded_axes - 1, 1))
    step = ladder.highest(overlap, first, step)
    lattice = settled(ladder.lattice(step, overlap), source.sample.x, source.count)
    lattice = smoothest(problem, lattice, budget) if step == wanted else lattice
    return problem.near(lattice), step < wanted
