"""The contract between a fit with time and the layers above it."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from spatialkrig._base.types import Floats, Integers
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.data import Data, Measurements
from spatialkrig._data.time.clock import Clock
from spatialkrig._families.family import Family
from spatialkrig._families.predictive import Predictive
from spatialkrig._model.options import Options
from spatialkrig._model.time.model import TimeModel
from spatialkrig._model.time.predictions import as_observed, predictive_of_rows
from spatialkrig._results import residuals


@dataclass(frozen=True, eq=False)
class TimeView:
    """As `FitView`, whose names mean the same here."""

    _model: TimeModel

    @property
    def data(self) -> Data:
        return self._model.data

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
        return self._model.family

    @property
    def clock(self) -> Clock:
        return self._model.clock

    @property
    def form(self) -> str:
        return self._model.field.form

    @property
    def row_stations(self) -> Integers:
        return self._model.field.row_stations

    @property
    def row_locations(self) -> Floats:
        return self.frame.in_one_run(self.rows.x)

    @property
    def locations(self) -> Floats:
        """Those of the stations, each once."""
        return self.row_locations[self._model.field.first_rows]

    @property
    def search_warnings(self) -> tuple[str, ...]:
        return self._model.failures

    def predictive(self, rows: Measurements) -> Predictive:
        return predictive_of_rows(self._model.field, rows)

    def label_held_out(self, columns: Floats) -> xr.Dataset:
        times = self.clock.labels(self._model.field.row_times)
        result = residuals.label_held_out(self._model, columns)
        return result.assign_coords(time=("point", times.values, times.attrs))

    def left_out(self) -> xr.Dataset:
        field, rows = self._model.field, self.rows
        found, lots = as_observed(field, field.left_out(), rows), np.random.default_rng(0)
        return self.label_held_out(residuals.judged(found, rows.y, rows.qualifiers.sides, lots))
