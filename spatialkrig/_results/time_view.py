"""The contract between a fit with time and the layers above it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.checks import check_choice
from spatialkrig._base.types import Floats, Integers
from spatialkrig._data.observed.data import Measurements
from spatialkrig._data.time.clock import Clock
from spatialkrig._data.time.steps import PERIODS, period_keys
from spatialkrig._model.time.model import TimeModel
from spatialkrig._model.time.predictions import left_out, predictive_of_rows
from spatialkrig._results import residuals
from spatialkrig._results.common import RowTimes, View


@dataclass(frozen=True, eq=False)
class TimeView(View):
    """A `View` with times and stations."""

    _model: TimeModel

    @property
    def clock(self) -> Clock:
        return self._model.clock

    @property
    def dropped_covariates(self) -> tuple[str, ...]:
        return self._model.field.terms.trend.dropped

    @property
    def limited(self) -> bool:
        return self._model.field.limited

    @property
    def transforms(self) -> tuple[tuple[str | None, float], ...]:
        return self._model.transforms

    @property
    def row_times(self) -> RowTimes:
        return RowTimes(self.clock, self._model.field.row_times)

    @property
    def form(self) -> str:
        """The fit's `time_form`: "stations" or "axis"."""
        return self._model.field.form

    @property
    def row_stations(self) -> Integers:
        return self._model.field.row_stations

    @property
    def first_rows(self) -> Integers:
        return self._model.field.first_rows

    @property
    def locations(self) -> Floats:
        """The location of each station."""
        return self.row_locations[self.first_rows]

    @property
    def place_noun(self) -> str:
        return "station"

    @property
    def flags_outliers(self) -> bool:
        return False

    @property
    def can_keep_variances(self) -> bool:
        return False

    @property
    def default_groups(self) -> str:
        return "stations"

    def named_groups(self, name: str) -> Any:
        check_choice("groups", name, ["stations", "steps", "rows", *PERIODS])
        times = self.row_times.numbers
        labels = {"stations": self.row_stations, "steps": times, "rows": np.arange(len(times))}
        return labels[name] if name in labels else period_keys(name, self.clock, times)

    def judge_held_out(
        self, rows: Measurements, rng: np.random.Generator
    ) -> tuple[Floats, float | None]:
        predictive = predictive_of_rows(self._model.field, rows)
        columns = residuals.judged(predictive, rows.y, rows.qualifiers.sides, rng)
        return columns, predictive.family.power

    def label_held_out(self, columns: Floats) -> xr.Dataset:
        times = self.row_times.labels
        result = residuals.label_held_out(self._model, columns)
        return result.assign_coords(time=("point", times.values, times.attrs))

    def left_out(self) -> xr.Dataset:
        predictive, rows, lots = left_out(self._model.field), self.rows, np.random.default_rng(0)
        return self.label_held_out(
            residuals.judged(predictive, rows.y, rows.qualifiers.sides, lots)
        )
