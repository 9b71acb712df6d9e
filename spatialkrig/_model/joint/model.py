"""A fitted model of several variables, and each of them as a field of its own."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spatialkrig._base.checks import listed
from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._data.labels import find_name
from spatialkrig._data.observed.data import Data
from spatialkrig._data.response import Response
from spatialkrig._families.catalogue import TRANSFORMS
from spatialkrig._families.family import Family
from spatialkrig._families.latents import Latents
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.joint.conditional import Joint, VariableField
from spatialkrig._inference.joint.factors import Factors
from spatialkrig._inference.joint.stack import Stack, sample_numbers
from spatialkrig._inference.placing import placed_terms
from spatialkrig._inference.problem import Problem
from spatialkrig._inference.robust import downweighted
from spatialkrig._inference.same_place import tolerances
from spatialkrig._inference.search.ratios import highest_ratios
from spatialkrig._lattice.lattice import Lattice, geometry_of
from spatialkrig._lattice.surface import VarianceSurface
from spatialkrig._model.criterion import akaike, log_slopes
from spatialkrig._model.options import Options
from spatialkrig._model.working import as_modelled, design_for
from spatialkrig._terms.contract import AddedTerm


@dataclass(frozen=True, eq=False)
class Variable:
    """One of the variables of a joint model.

    Attributes
    ----------
    surface
        The variance surface of what it has of its own.
    widening, margin
        The factor on all its variances, and the part of that factor which its means leave out.
    factors
        What multiplies the weight of each of its values, if any were lowered.
    added, term_variances
        Its own terms beside the field, and the variance that each of their levels has in its own
        fit, before the `widening`.
    """

    name: str
    units: str | None
    transform: str | None
    surface: VarianceSurface | None = None
    widening: float = 1.0
    factors: Floats | None = None
    margin: float = 1.0
    added: tuple[AddedTerm, ...] = ()
    term_variances: tuple[float, ...] = ()


def measured_rows(data: Data, number: int) -> Integers:
    """The rows that have a variable."""
    return np.flatnonzero(~np.isnan(data.source.sample.y[:, number]))


def variable_data(data: Data, number: int, variable: Variable) -> Data:
    """The rows that have a variable, with that variable alone."""
    some = data.take(measured_rows(data, number))
    rows = replace(some.source.sample, y=some.source.sample.y[:, [number]])
    return replace(some, source=rows, response=Response(variable.name, variable.units))


def stack_of(
    data: Data, options: Options, variables: tuple[Variable, ...], lattice: Lattice
) -> Stack:
    """The values as modelled."""
    measured, parts, designs = ~np.isnan(data.source.sample.y), [], []
    rows, samples = measured.any(axis=1), np.full(len(measured), -1)
    samples[rows] = sample_numbers(data.frame.to_model(data.source.sample.x[rows]), measured[rows])
    for number, variable in enumerate(variables):
        own = variable_data(data, number, variable)
        part = as_modelled(own, replace(options, transform=variable.transform)).sample
        if (factors := variable.factors) is not None:
            part = (
                downweighted(part, factors)
                if options.robust
                else replace(part, weights=part.weights * factors)
            )
        parts.append(part)
        designs.append(design_for(parts[-1], own, options, geometry_of(lattice), variable.added))
    surfaces = tuple(variable.surface for variable in variables)
    added = tuple(placed_terms(v.added, part, {}) for v, part in zip(variables, parts, strict=True))
    pairs = zip(variables, designs, strict=True)
    variances = tuple(np.array(v.term_variances) / design.scale**2 for v, design in pairs)
    of_values = tuple(samples[own] for own in measured.T)
    return Stack(tuple(parts), tuple(designs), of_values, surfaces, added, variances)


@dataclass(frozen=True, eq=False)
class JointModel:
    """What a `JointFit` holds. Its `data` have a column for each variable, with NaN for no value.

    Attributes
    ----------
    covariances
        Among the variables' latent values, for each level and then the noise.
    parameters, failures, remarks, limited
        How many were estimated, why the search has not converged, what else the user is warned
        of, and whether the budget held the lattice back.
    """

    data: Data
    options: Options
    variables: tuple[Variable, ...]
    lattice: Lattice
    covariances: Floats
    parameters: int = 0
    failures: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    limited: bool = False

    exact = False

    @property
    def family(self) -> Family:
        """What labels a result of all variables."""
        return TRANSFORMS[None]

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.data.notes, *self.failures, *self.remarks)

    @property
    def names(self) -> list[str]:
        return [variable.name for variable in self.variables]

    @property
    def measured(self) -> Flags:
        """For each row and variable."""
        return np.asarray(~np.isnan(self.data.source.sample.y))

    @cached_property
    def joint(self) -> Joint:
        stack = stack_of(self.data, self.options, self.variables, self.lattice)
        scales = np.array([design.scale for design in stack.designs])
        working = self.covariances / np.outer(scales, scales)
        near = tolerances(self.data.source.sample.x)[self.data.frame.model_order]
        return Joint(Factors(stack, self.lattice), working, self.options.reported, near)

    @cached_property
    def each(self) -> list["VariableModel"]:
        return [
            VariableModel(
                variable_data(self.data, number, variable),
                replace(self.options, transform=variable.transform),
                self.joint.factors.lattices[0],
                self.joint.field(number, variable.widening, variable.margin),
            )
            for number, variable in enumerate(self.variables)
        ]

    def left_out(self) -> list[Latents]:
        """For each variable, its values as predicted from all others, with their given weights."""
        stack = self.joint.stack
        given = np.concatenate([variable.data.source.sample.weights for variable in self.each])
        predictions, latents = self.joint.left_out(given**-0.5 / stack.spreads), []
        for variable, design, part, span in zip(
            self.variables, stack.designs, stack.parts, stack.spans, strict=True
        ):
            mean, variance, noise = (values[span, None] for values in predictions)
            mean = part.y + design.scale * (mean - stack.columns[span, -1:])
            variance, noise = (variable.widening * design.scale**2 * v for v in (variance, noise))
            excess = variance * (1 - 1 / variable.margin)
            latents.append(Latents(mean, variance, 0.0, noise, 0.0, excess, variable.margin))
        return latents

    def alone(self, number: int) -> tuple[Lattice, Conditional]:
        """A variable's own lattice, and its fit to its own values under the joint variances."""
        stack, variances = self.joint.stack, self.covariances[:, number, number]
        surface = self.variables[number].surface
        lattice = replace(self.lattice, alpha=tuple(variances[:-1]), nu=None, surface=surface)
        problem = Problem(stack.parts[number], stack.designs[number], self.options.reported)
        variable = self.variables[number]
        problem = problem.with_terms(variable.added)
        ratios = np.append(variances[:-1], variable.term_variances) / variances[-1]
        optimum = highest_ratios(problem, problem.sparse(lattice), ratios)
        return lattice, Conditional(optimum.evaluation)

    def number_of(self, variable: object) -> int:
        """The position of the variable with this name."""
        if (found := find_name(str(variable), self.names)) is None:
            raise ValueError(f"variable={variable!r} is not one of {listed(self.names)}")
        return self.names.index(str(found))

    @property
    def criterion(self) -> float:
        """Akaike's, on the data's scale."""
        slopes = sum(log_slopes(one.family, one.data.source.sample) for one in self.each)
        count = self.parameters + sum(design.trend_size for design in self.joint.stack.designs)
        return akaike(self.family, np.empty(0), self.joint.log_likelihood() + slopes, count)


@dataclass(frozen=True, eq=False)
class VariableModel:
    """One variable with its own rows, as a model that is `Solved`."""

    data: Data
    options: Options
    lattice: Lattice
    conditional: VariableField

    exact = False

    @property
    def family(self) -> Family:
        return self.options.distribution

    @property
    def at_samples(self) -> "VariableModel":
        """The model for points that may be samples which lack it."""
        return replace(self, conditional=replace(self.conditional, fills_samples=True))
