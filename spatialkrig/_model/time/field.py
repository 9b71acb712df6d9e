"""What each form of a model with time must provide, on the latent scale."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from spatialkrig._base.types import Floats, Integers
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.data import Data
from spatialkrig._families.family import Family
from spatialkrig._families.latents import Latents
from spatialkrig._inference.same_place import KnownPlaces, tolerances
from spatialkrig._lattice.lattice import Lattice
from spatialkrig._model.time.patches import Entries, Patch, Wanted
from spatialkrig._model.time.terms import TimeTerms

# Draws at the entries of a patch, some steps at a time.
Drawer = Callable[[Patch], Iterator[tuple[Entries, Latents]]]


@dataclass(frozen=True, eq=False)
class TimeField(ABC):
    """The field in space and time, given the `data`, whose frame is placed."""

    form: ClassVar[str]
    data: Data
    terms: TimeTerms

    @cached_property
    def times(self) -> Floats:
        """Those of the observations, distinct and ascending."""
        return np.unique(self.row_times)

    @property
    def row_times(self) -> Floats:
        return np.asarray(self.data.source.sample.qualifiers.time)

    def trend_columns(self, x: Floats, covariates: Floats) -> Floats:
        """Those in space, at the caller's locations."""
        return self.terms.trend.columns(self.data.frame.to_model(x), covariates)

    @cached_property
    def row_stations(self) -> Integers:
        rows = self.data.source.sample
        return self.terms.stations(self.data.frame.to_model(rows.x), rows.covariates)

    @cached_property
    def first_rows(self) -> Integers:
        """The first of each station."""
        return np.unique(self.row_stations, return_index=True)[1]

    @cached_property
    def _stations(self) -> KnownPlaces:
        """Stations at one location are told apart by the covariates that are fixed at each."""
        rows, frame = self.data.source.sample.take(self.first_rows), self.data.frame
        traits = self.terms.place(self.trend_columns(rows.x, rows.covariates))
        return KnownPlaces(frame.to_model(rows.x), tolerances(rows.x)[frame.model_order], traits)

    def recognise(self, x: Floats, covariates: Floats) -> Integers:
        """The station that each place is, or −1."""
        traits = self.terms.place(self.trend_columns(x, covariates))
        return self._stations.find(self.data.frame.to_model(x), traits)

    @property
    def names(self) -> list[str]:
        """Those of the `coefficients`."""
        return [*self.terms.trend.names, *self.terms.timed_names]

    @property
    def seasonal_cycles(self) -> dict[str, Floats]:
        """For each part whose size follows the year, the cycle's cosine and sine coefficients."""
        return {}

    def ranges_off_lattice(self, correlation: float) -> dict[str, float]:
        """Where the passing field falls to this `correlation`, along axes that `lattice` lacks.

        A range is infinite if it lies beyond the data.
        """
        return {}

    @property
    @abstractmethod
    def form_in_words(self) -> str:
        """How time enters the model, as a phrase for the summary."""

    @property
    @abstractmethod
    def lattice_points(self) -> tuple[Frame, Floats]:
        """The frame of the axes of `lattice`, and the observed points along them, as modelled."""

    @property
    @abstractmethod
    def family(self) -> Family: ...

    @property
    @abstractmethod
    def lattice(self) -> Lattice:
        """That of the field which changes with time, as modelled."""

    @property
    @abstractmethod
    def limited(self) -> bool:
        """Whether the budget held that lattice back."""

    @property
    @abstractmethod
    def log_likelihood(self) -> float:
        """Under a transform, that of the transformed data."""

    @property
    @abstractmethod
    def parameter_count(self) -> int:
        """How many were estimated, apart from the family's own."""

    @property
    @abstractmethod
    def coefficients(self) -> tuple[Floats, Floats]:
        """Those of the `terms` in the caller's units, and their standard errors."""

    @property
    @abstractmethod
    def variances(self) -> pd.Series:
        """The typical variance of each part of an observation."""

    @abstractmethod
    def beyond(self, x: Floats) -> int:
        """How many of the caller's locations no basis function reaches."""

    @abstractmethod
    def latents(self, wanted: Wanted, variance: bool) -> Iterator[tuple[Integers, Latents, Any]]:
        """The indices of some values, their distribution and their efforts."""

    @abstractmethod
    def draw_size(self, steps: int) -> int:
        """About how many numbers one draw at so many steps holds, wherever it is."""

    @abstractmethod
    def drawer(self, times: Floats, count: int, rng: np.random.Generator) -> Drawer:
        """So many fields at the steps `times`. A seed gives the same ones at any places."""

    @abstractmethod
    def left_out(self) -> Latents:
        """Each observation's latent value, from all the others."""
