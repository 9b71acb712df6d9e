"""The contract between a fit of several variables and the layers above it."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from spatialkrig._base.types import Floats, Integers
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.data import Data, Measurements
from spatialkrig._families.family import Family
from spatialkrig._families.predictive import Predictive
from spatialkrig._model.distribution import predictive_of_rows
from spatialkrig._model.joint.model import JointModel, Variable, VariableModel, measured_rows
from spatialkrig._model.joint.predictions import side_by_side
from spatialkrig._model.options import Options
from spatialkrig._results import residuals
from spatialkrig._results.variation import Variation, joint_variation


@dataclass(frozen=True, eq=False)
class JointView:
    """As `FitView`, whose names mean the same here: of all variables, or of the one with this
    `number` and its rows alone.
    """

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
    def data(self) -> Data:
        return self._own.data

    @property
    def frame(self) -> Frame:
        return self.data.frame

    @property
    def rows(self) -> Measurements:
        return self.data.source.sample

    @property
    def options(self) -> Options:
        return self._model.options

    @property
    def family(self) -> Family:
        return self._own.family

    @property
    def locations(self) -> Floats:
        return self.frame.in_one_run(self.rows.x)

    row_locations = locations

    @property
    def search_warnings(self) -> tuple[str, ...]:
        return self._model.failures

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
