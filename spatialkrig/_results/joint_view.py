"""The contract between a fit of several variables and the layers above it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from spatialkrig._base.entropy import is_outlier
from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._data.observed.data import Data, Measurements
from spatialkrig._families.predictive import Predictive
from spatialkrig._lattice.lattice import Lattice, basis_of
from spatialkrig._model.distribution import predictive_of_rows
from spatialkrig._model.joint.model import JointModel, Variable, VariableModel, measured_rows
from spatialkrig._model.joint.predictions import side_by_side
from spatialkrig._model.queries import bare_grid
from spatialkrig._results import residuals, terms
from spatialkrig._results.common import Shown, View
from spatialkrig._results.variation import Variation, joint_variation


@dataclass(frozen=True, eq=False)
class JointView(View):
    """The `View` of all variables, or of the variable with this `number` and its rows alone."""

    _model: JointModel
    number: int | None = None

    def of(self, variable: object) -> Self:
        return replace(self, number=None if variable is None else self._model.number_of(variable))

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self._model.variables

    @property
    def _fitted(self) -> JointModel | VariableModel:
        return self._model if self.number is None else self._model.each[self.number]

    @property
    def _numbers(self) -> list[int]:
        return list(range(len(self.variables))) if self.number is None else [self.number]

    @property
    def variable_number(self) -> int:
        return self._numbers[0]

    @property
    def selection(self) -> dict[str, str]:
        return {"variable": self.variables[self.variable_number].name}

    @property
    def other_variables(self) -> tuple[Self, ...]:
        every = range(len(self.variables))
        return tuple(replace(self, number=other) for other in every if other not in self._numbers)

    @property
    def rows_in_whole(self) -> Integers | slice:
        return slice(None) if self.number is None else measured_rows(self._model.data, self.number)

    def variable_in(self, array: xr.DataArray) -> str | None:
        if "variable" in array.coords and array["variable"].size == 1:
            return str(array["variable"].item())
        title = str(array.attrs.get("long_name"))
        names = [name for name in self._model.names if f" {name} " in f"{title} "]
        return max(names, key=len, default=None)

    @property
    def replicate_dims(self) -> tuple[str, ...]:
        """Empty, since the columns of the response are variables."""
        return ()

    @property
    def place_noun(self) -> str:
        return "sample"

    @property
    def lattice(self) -> Lattice:
        return self._model.lattice

    @property
    def limited(self) -> bool:
        return self._model.limited

    @property
    def outliers(self) -> Flags:
        factors = None if self.number is None else self.variables[self.number].factors
        return (
            is_outlier(factors) if factors is not None and self.options.robust else super().outliers
        )

    def variability(self, grid: Any) -> xr.Dataset | None:
        if self.number is None or (surface := self.variables[self.number].surface) is None:
            return None
        finest = basis_of(replace(self._model.lattice, surface=surface)).levels[-1]
        sites = bare_grid(self._fitted, grid, None, None)
        values = np.full(sites.size, np.nan)
        for some in sites.runs():
            values[some.positions] = finest.surface_at(self.frame.to_model(some.x))
        typical = np.median(finest.surface_at(self.frame.to_model(self.rows.x)))
        return sites.label({"roughness": np.sqrt(values / typical)}, self.latent_response)

    def shown_effects(self, names: Sequence[str] | None) -> list[Shown]:
        return terms.shown_effects(self._model.each[self.variable_number], names)

    @property
    def dropped_covariates(self) -> tuple[str, ...]:
        return tuple(text for own in self._model.joint.stack.designs for text in own.trend.dropped)

    @property
    def shrunk_columns(self) -> int:
        return terms.shrunk_columns(self._model.each[self.variable_number])

    def term_variance(self, name: str) -> float:
        return float(terms.terms_table(self._model.each[self.variable_number]).variance[name])

    def at_its_variances(self, data: Data) -> "JointView":
        """The view of a model with the same variances, given the `data` from `without`."""
        kept, measured = ~np.isnan(data.source.sample.y), self._model.measured
        variables = tuple(
            variable
            if variable.factors is None
            else replace(variable, factors=variable.factors[kept[measured[:, number], number]])
            for number, variable in enumerate(self.variables)
        )
        return replace(self, _model=replace(self._model, data=data, variables=variables))

    def variation(self, draws: int, rng: np.random.Generator) -> Variation:
        """The rows less their trends, and so many data sets like them from the model."""
        return joint_variation(self._model, draws, rng)

    def without(self, rows: Integers) -> Data:
        """The data of all variables, with NaN for the view's variables in these of its rows."""
        data = self._model.data
        y = np.array(data.source.sample.y)
        rows = rows if self.number is None else measured_rows(data, self.number)[rows]
        y[rows[:, None], self._numbers] = np.nan
        return replace(data, source=replace(data.source.sample, y=y), notes=())

    def predictives(self, rows: Measurements) -> list[Predictive]:
        """For each of its variables, the distribution of observations like `rows`."""
        models = (self._model.each[number].at_samples for number in self._numbers)
        return [
            predictive_of_rows(model.conditional, model.family, self.frame, rows)
            for model in models
        ]

    def judged(self, predictives: list[Predictive], y: Floats) -> Floats:
        """Columns of predictions, standard errors and z scores, with NaN where `y` has no value."""
        rng = np.random.default_rng(0)
        columns = [
            residuals.judged(predictive, values, 0, rng) + 0 * values
            for predictive, values in zip(predictives, y.T[:, :, None], strict=True)
        ]
        return np.stack(columns, axis=2).reshape(len(y), -1)

    def judge_held_out(self, rows: Measurements, rng: np.random.Generator) -> tuple[Floats, None]:
        return self.judged(self.predictives(rows), rows.y), None

    def label_held_out(self, columns: Floats) -> xr.Dataset:
        model = self._model
        if self.number is not None:
            return residuals.label_held_out(self._fitted, columns)
        results = []
        for number, variable in enumerate(model.each):
            rows = replace(self.rows, y=self.rows.y[:, [number]])
            data = replace(self.data, source=rows, response=variable.data.response)
            its_columns = columns[:, number :: len(model.each)]
            results.append(residuals.label_held_out(replace(variable, data=data), its_columns))
        return side_by_side(model, results)

    @property
    def left_out_is_exact(self) -> bool:
        return True

    def left_out(self) -> xr.Dataset:
        model, latents, predictives = self._model, self._model.left_out(), []
        for number in self._numbers:
            rows = measured_rows(model.data, number) if self.number is None else slice(None)
            measured = latents[number].predictive(model.each[number].family)
            columns = np.full((3, self.rows.count, 1), np.nan)
            columns[:, rows] = measured.mean, measured.variance, measured.noise
            predictives.append(Predictive(measured.family, *columns))
        return self.label_held_out(self.judged(predictives, self.rows.y))
