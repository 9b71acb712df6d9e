"""The contract between a fit of several variables and the layers above it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.entropy import is_outlier
from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._data.observed.data import Data, Measurements
from spatialkrig._families.predictive import Predictive
from spatialkrig._lattice.lattice import basis_of
from spatialkrig._model.distribution import predictive_of_rows
from spatialkrig._model.joint.model import JointModel, Variable, VariableModel, measured_rows
from spatialkrig._model.joint.predictions import side_by_side
from spatialkrig._model.queries import bare_grid
from spatialkrig._results import residuals
from spatialkrig._results.common import View
from spatialkrig._results.variation import Variation, joint_variation


@dataclass(frozen=True, eq=False)
class JointView(View):
    """That of all variables, or of the one with this `number` and its rows alone."""

    _model: JointModel
    number: int | None = None

    def of(self, variable: object) -> "JointView":
        """That of the variable with this name; for None, of all."""
        return replace(self, number=None if variable is None else self._model.number_of(variable))

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self._model.variables

    @property
    def _own(self) -> JointModel | VariableModel:
        return self._model if self.number is None else self._model.each[self.number]

    @property
    def _numbers(self) -> list[int]:
        return list(range(len(self.variables))) if self.number is None else [self.number]

    @property
    def limited(self) -> bool:
        return self._model.limited

    @property
    def outliers(self) -> Flags:
        factors = None if self.number is None else self.variables[self.number].factors
        return (
            is_outlier(factors) if factors is not None and self.options.robust else super().outliers
        )

    def roughness(self, grid: Any) -> xr.Dataset | None:
        """As in `Fit.variability_grid`, if the variable has a variance surface."""
        if self.number is None or (surface := self.variables[self.number].surface) is None:
            return None
        finest = basis_of(replace(self._model.lattice, surface=surface)).levels[-1]
        sites = bare_grid(self._own, grid, None, None)
        values = np.full(sites.size, np.nan)
        for some in sites.runs():
            values[some.positions] = finest.surface_at(self.frame.to_model(some.x))
        typical = np.median(finest.surface_at(self.frame.to_model(self.rows.x)))
        return sites.label({"roughness": np.sqrt(values / typical)}, self.latent_response)

    def at_its_variances(self, data: Data) -> "JointView":
        """That of the same model, given the `data` from `without`."""
        kept, measured = ~np.isnan(data.source.sample.y), self._model.measured
        variables = tuple(
            one if one.factors is None else replace(one, factors=one.factors[kept[own, number]])
            for number, (one, own) in enumerate(zip(self.variables, measured.T, strict=True))
        )
        return replace(self, _model=replace(self._model, data=data, variables=variables))

    def variation(self, draws: int, rng: np.random.Generator) -> Variation:
        return joint_variation(self._model, draws, rng)

    def without(self, rows: Integers) -> Data:
        """The data of all variables, less those of the view's own in these of its rows."""
        data = self._model.data
        y = np.array(data.source.sample.y)
        rows = rows if self.number is None else measured_rows(data, self.number)[rows]
        y[rows[:, None], self._numbers] = np.nan
        return replace(data, source=replace(data.source.sample, y=y), notes=())

    def predictives(self, rows: Measurements) -> list[Predictive]:
        """For each of its variables, the distribution of observations like `rows`."""
        each = (self._model.each[number].at_samples for number in self._numbers)
        return [predictive_of_rows(one.conditional, one.family, self.frame, rows) for one in each]

    def judged(self, found: list[Predictive], y: Floats) -> Floats:
        """As `residuals.judged`, with NaN for what was not measured."""
        rng = np.random.default_rng(0)
        pairs = zip(found, y.T[:, :, None], strict=True)
        each = [residuals.judged(one, values, 0, rng) + 0 * values for one, values in pairs]
        return np.stack(each, axis=2).reshape(len(y), -1)

    def label_held_out(self, columns: Floats) -> xr.Dataset:
        model = self._model
        if self.number is not None:
            return residuals.label_held_out(self._own, columns)
        results = []
        for number, one in enumerate(model.each):
            rows = replace(self.rows, y=self.rows.y[:, [number]])
            own = replace(one, data=replace(self.data, source=rows, response=one.data.response))
            results.append(residuals.label_held_out(own, columns[:, number :: len(model.each)]))
        return side_by_side(model, results)

    def left_out(self) -> xr.Dataset:
        model, found = self._model, []
        (errors, variances), stack = model.joint.left_out(), model.joint.stack
        for number in self._numbers:
            span, scale = stack.spans[number], stack.designs[number].scale
            own = measured_rows(model.data, number) if self.number is None else slice(None)
            mean, variance = np.full((2, self.rows.count, 1), np.nan)
            mean[own, 0] = stack.parts[number].y[:, 0] - scale * errors[span]
            variance[own, 0] = scale**2 * model.variables[number].widening * variances[span]
            if (factors := model.variables[number].factors) is not None:
                # A robust fit judges a value by the weight that it was given.
                noise = scale**2 * model.each[number].conditional.basis.noise(stack.parts[number].x)
                excess = noise * stack.spreads[span] ** 2 * (1 - factors)
                variance[own, 0] = np.maximum(variance[own, 0] - excess, variance[own, 0] * factors)
            found.append(Predictive(model.each[number].family, mean, variance, 0.0))
        return self.label_held_out(self.judged(found, self.rows.y))
