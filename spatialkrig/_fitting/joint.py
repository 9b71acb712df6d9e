"""From checked data of several variables to their model.

Each variable is first fitted alone. That chooses its transform, learns its variance surface and its
robust weights, and gives a start. The first variable also gives the lattice its directions, so that
its map is no worse than its own would be.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spatialkrig._base.progress import Tick
from spatialkrig._base.types import Floats
from spatialkrig._data.observed.data import Data
from spatialkrig._fitting.cautions import cautions
from spatialkrig._fitting.combinations import check_combination
from spatialkrig._fitting.path import placed_model, search_start
from spatialkrig._fitting.placement import place
from spatialkrig._fitting.pooling import bare_rows
from spatialkrig._inference.few_values import widening_for
from spatialkrig._inference.joint.factors import Factors
from spatialkrig._inference.joint.likelihood import MOST_DENSE, JointProblem
from spatialkrig._inference.joint.search import likeliest_covariances, typical_variances
from spatialkrig._inference.joint.surfaces import own_surfaces
from spatialkrig._inference.leave_one_out import left_out_of_rows
from spatialkrig._inference.problem import Problem
from spatialkrig._inference.search.automatic import Automatic
from spatialkrig._inference.search.resolution import Budget, choose_resolution, default_budget, load
from spatialkrig._lattice.cartesian import Cartesian
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice, node_distance
from spatialkrig._lattice.shell import Shell
from spatialkrig._lattice.surface import VarianceSurface
from spatialkrig._model.joint.model import JointModel, Variable, stack_of, variable_data
from spatialkrig._model.model import Model
from spatialkrig._model.options import Options

# The joint search takes this share of the factorisations that a budget allows for: with the dense
# form, and with the sparse.
_DENSE_SHARE, _SPARSE_SHARE = 0.04, 0.8
_MOST_SECONDS = 300.0
# The first variable keeps its own lattice if it has this share of the places.
_NEARLY_ALL = 0.8
# A value of a later variable that its neighbours contradict by more standard deviations than this
# loses weight, since a slip in it would be copied into the map of the first.
_FAR_OFF = 4.0
# The noise of a value must stay finite.
_LEAST_FACTOR = 1e-12


@dataclass(frozen=True, eq=False)
class _Alone:
    """What is kept of a variable's own fit: the `model` has no factor."""

    model: Model
    variable: Variable
    level_variances: Floats
    noise: float
    cautions: list[str]

    def variances_on(self, lattice: Lattice) -> Floats:
        """About those that it would have on the levels of another lattice, and of the noise."""
        own, other = (
            -np.log2([node_distance(one, level) for level in range(one.levels)])
            for one in (self.model.lattice, lattice)
        )
        floor = 1e-6 * (self.level_variances.sum() + self.noise)
        logarithms = np.interp(other, own, np.log(self.level_variances + floor))
        levels = np.exp(logarithms - np.maximum(other - own[-1], own[0] - other).clip(0))
        return np.append(
            levels, floor + self.noise + self.level_variances[own > other[-1] + 0.5].sum()
        )


def _doubted(model: Model) -> Floats | None:
    """Factors on the weights, which bring each leave-one-out error within `_FAR_OFF`."""
    field, rows = model.conditional, model.source.sample
    left_out = left_out_of_rows(field, rows)
    noise = field.solution.noise * field.basis.noise(rows.x) / rows.weights
    excess = np.fmax(left_out.residuals[:, 0] ** 2 - _FAR_OFF**2 * (left_out.variances + noise), 0)
    return noise / (noise + excess) if excess.any() else None


def _alone(
    data: Data,
    options: Options,
    variable: Variable,
    geometry: Geometry,
    is_first: bool,
    others: int,
    tick: Tick,
) -> _Alone:
    options = replace(options, transform=variable.transform)
    try:
        if not data.source.count:
            raise ValueError("it has no value; leave it out")
        check_combination(data, options)
        model = placed_model(data, options, geometry, tick, varying=False)
        if model.design.exact:
            raise ValueError("it is constant, or lies exactly on the trend; leave it out")
    except ValueError as error:
        raise ValueError(f"the variable {variable.name!r} cannot be fitted: {error}") from error
    factors = model.factors if is_first or options.robust else _doubted(model)
    factors = None if factors is None else np.maximum(factors, _LEAST_FACTOR)
    surface, field = model.lattice.surface, model.conditional
    wider = widening_for(model.problem(), others)
    variable = Variable(
        variable.name, variable.units, model.options.transform, surface, wider, factors
    )
    ratios = model.estimate.ratios[model.lattice.levels :]
    variances = tuple((ratios * field.solution.noise / field.margin).tolist())
    variable = replace(variable, added=model.estimate.added, term_variances=variances)
    found = model.level_variances, field.solution.noise / model.design.mean_weight
    doubts = cautions(data, model.options, field, None)
    return _Alone(model.without_factor(), variable, *found, doubts)


def _budget(counts: Sequence[int], places: int, geometry: Geometry, given: Budget | None) -> Budget:
    """That of one variable whose lattice all can afford.

    A factorisation grows as the cube of their number, and its memory as the square. A rare variable
    counts for less, since it has fewer nodes.
    """
    fields = float(((np.array(counts) / places) ** 0.25).sum().clip(1))
    cost = fields**3 * (_DENSE_SHARE if sum(counts) <= MOST_DENSE else _SPARSE_SHARE)
    one = given or default_budget(places, geometry)
    whole = one.seconds if given else min(len(counts) ** 2 * one.seconds, _MOST_SECONDS)
    return Budget(min(one.seconds, whole / cost), one.gigabytes / fields**2)


def _lattice(x: Floats, start: Automatic, alone: Sequence[_Alone]) -> tuple[Lattice, bool]:
    """For the places `x`, and whether anything held it back."""
    first, geometry = alone[0].model, start.geometry
    problem = Problem(bare_rows(x), first.design, first.options.searched)
    own = replace(first.lattice, surface=None)
    budget = _budget([one.model.data.source.count for one in alone], len(x), geometry, start.budget)
    if first.data.source.count >= _NEARLY_ALL * len(x) and load(problem, own, budget) <= 3:
        return problem.near(own), first.estimate.limited
    if isinstance(own.geometry, Shell) and isinstance(geometry, Shell):
        geometry = replace(geometry, stretch=own.geometry.stretch)
    if isinstance(own.geometry, Cartesian) and isinstance(geometry, Cartesian):
        geometry = replace(geometry, anisotropy=own.geometry.anisotropy)
    return choose_resolution(problem, geometry, budget)


def _under_surface(variable: Variable, surface: VarianceSurface | None) -> Variable:
    """The variable with its final variance surface, and the widening that goes with that."""
    widening = variable.widening * (surface.widening if surface else 1)
    return replace(variable, surface=surface, widening=widening, margin=widening)


def joint_model(data: Data, options: Options, asked: Sequence[Variable], tick: Tick) -> JointModel:
    """Fit all variables together. It warns of nothing; see `JointModel.warnings`."""
    rows = data.source.sample
    x = rows.x[~np.isnan(rows.y).all(axis=1)]
    frame, geometry = place(data.frame, x, options)
    data, x = replace(data, frame=frame), frame.to_model(x)
    start = search_start(bare_rows(x), frame, geometry, options)
    # An axis that wraps must have one period for all.
    geometry = start.geometry if start.geometry and geometry.wraps else geometry
    alone = [
        _alone(
            variable_data(data, number, one),
            options,
            one,
            geometry,
            not number,
            len(asked) - 1,
            tick,
        )
        for number, one in enumerate(asked)
    ]
    lattice, limited = _lattice(x, start, alone) if isinstance(start, Automatic) else (start, False)
    variables = tuple(one.variable for one in alone)
    factors = Factors(stack := stack_of(data, options, variables, lattice), lattice)
    scales = np.array([design.scale for design in stack.designs])
    first = np.array([one.variances_on(lattice) for one in alone]) / scales[:, None] ** 2
    first = (first / typical_variances(factors)).T[:, None] * np.eye(len(alone))
    covariances, converged = likeliest_covariances(
        JointProblem(factors, options.searched), first, tick
    )
    if options.automatic and any(stack.field_surfaces[1:]):
        stack = replace(stack, surfaces=tuple(own_surfaces(factors, covariances)))
        problem = JointProblem(factors := Factors(stack, lattice), options.searched)
        covariances, converged = likeliest_covariances(problem, covariances, tick)
    variables = tuple(map(_under_surface, variables, stack.surfaces))
    remarks = {text: f"{one.variable.name}: {text}" for one in alone[::-1] for text in one.cautions}
    return JointModel(
        data,
        options,
        variables,
        replace(factors.lattices[0], surface=None),
        covariances * np.outer(scales, scales),
        len(covariances) * len(scales) * (len(scales) + 1) // 2
        + sum(len(variable.term_variances) for variable in variables),
        (() if converged else ("the search for the maximum likelihood did not converge",)),
        tuple(remarks.values())[::-1],
        limited,
    )
