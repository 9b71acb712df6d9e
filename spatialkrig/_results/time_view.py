"""The contract between a fit with time and the layers above it."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from spatialkrig._base.types import Floats, Integers
from spatialkrig._data.observed.data import Measurements
from spatialkrig._data.time.clock import Clock
from spatialkrig._families.predictive import Predictive
from spatialkrig._model.time.model import TimeModel
from spatialkrig._model.time.predictions import as_observed, predictive_of_rows
from spatialkrig._results import residuals
from spatialkrig._results.common import View


@dataclass(frozen=True, eq=False)
class TimeView(View):
    """A `View` with times and stations."""

    _model: TimeModel

    @property
    def clock(self) -> Clock:
        return self._model.clock

    @property
    def limited(self) -> bool:
        return self._model.field.limited

    @property
    def transforms(self) -> tuple[tuple[str | None, float], ...]:
        return self._model.transforms

    @property
    def row_numbers(self) -> Floats:
        """The time of each row, as the clock counts it."""
        return self._model.field.row_times

    @property
    def row_times(self) -> xr.Variable:
        """As results label them."""
        return self.clock.labels(self.row_numbers)

    @property
    def form(self) -> str:
        return self._model.field.form

    @property
    def row_stations(self) -> Integers:
        return self._model.field.row_stations

    @property
    def locations(self) -> Floats:
        """Those of the stations, each once."""
        return self.row_locations[self._model.field.first_rows]

    def predictive(self, rows: Measurements) -> Predictive:
        return predictive_of_rows(self._model.field, rows)

    def label_held_out(self, columns: Floats) -> xr.Dataset:
        times = self.row_times
        result = residuals.label_held_out(self._model, columns)
        return result.assign_coords(time=("point", times.values, times.attrs))

    def left_out(self) -> xr.Dataset:
        field, rows = self._model.field, self.rows
        found, lots = as_observed(field, field.left_out(), rows), np.random.default_rng(0)
        return self.label_held_out(residuals.judged(found, rows.y, rows.qualifiers.sides, lots))
