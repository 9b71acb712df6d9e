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
from spatialkrig._inference.joint.conditional import Joint, VariableField
from spatialkrig._inference.joint.factors import Factors
from spatialkrig._inference.joint.stack import Stack, sample_numbers
from spatialkrig._inference.robust import downweighted
from spatialkrig._lattice.lattice import Lattice, geometry_of
from spatialkrig._lattice.surface import VarianceSurface
from spatialkrig._model.criterion import akaike, log_slopes
from spatialkrig._model.options import Options
from spatialkrig._model.working import as_modelled, design_for


@dataclass(frozen=True, eq=False)
class Variable:
    """`surface` is that of its own field. `widening` and `factors` are as in an `Estimate` and a
    `Model`.
    """

    name: str
    units: str | None
    transform: str | None
    surface: VarianceSurface | None = None
    widening: float = 1.0
    factors: Floats | None = None


def measured_rows(data: Data, number: int) -> Integers:
    """The rows that have a variable."""
    return np.flatnonzero(~np.isnan(data.source.sample.y[:, number]))


def variable_data(data: Data, number: int, variable: Variable) -> Data:
    """Those rows, with that variable alone."""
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
        designs.append(design_for(parts[-1], own, options, geometry_of(lattice)))
    surfaces = tuple(variable.surface for variable in variables)
    return Stack(tuple(parts), tuple(designs), tuple(samples[own] for own in measured.T), surfaces)


@dataclass(frozen=True, eq=False)
class JointModel:
    """What a `JointFit` holds. Its `data` have a column for each variable, with NaN for no value.

    Attributes
    ----------
    covariances
        Among the variables' latent values, for each level and then the noise.
    parameters, failures, remarks, limited
        As in an `Estimate`.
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
        return Joint(Factors(stack, self.lattice), working, self.options.method == "reml")

    @cached_property
    def each(self) -> list["VariableModel"]:
        return [
            VariableModel(
                variable_data(self.data, number, variable),
                replace(self.options, transform=variable.transform),
                self.joint.factors.lattices[0],
                self.joint.field(number, variable.widening),
            )
            for number, variable in enumerate(self.variables)
        ]

    def number_of(self, variable: object) -> int:
        """That of the variable with this name."""
        if (found := find_name(str(variable), self.names)) is None:
            raise ValueError(f"variable={variable!r} is not one of {listed(self.names)}")
        return self.names.index(str(found))

    @property
    def criterion(self) -> float:
        """Akaike's, on the data's scale."""
        slopes = sum(log_slopes(one.family, one.data.source.sample) for one in self.each)
        count = self.parameters + sum(design.terms for design in self.joint.stack.designs)
        return akaike(self.family, np.empty(0), self.joint.log_likelihood() + slopes, count)


@dataclass(frozen=True, eq=False)
class VariableModel:
    """One variable with its own rows, as a model that is `Solved`."""

    data: Data
    options: Options
    lattice: Lattice
    conditional: VariableField

    @property
    def family(self) -> Family:
        return self.options.distribution

    @property
    def at_samples(self) -> "VariableModel":
        """The same, for points that may be samples which lack it."""
        return replace(self, conditional=replace(self.conditional, fills_samples=True))
