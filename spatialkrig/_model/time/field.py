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
from spatialkrig._families.predictive import Predictive
from spatialkrig._lattice.lattice import Lattice
from spatialkrig._model.time.patches import Entries, Patch, Wanted
from spatialkrig._model.time.terms import TimeTerms

# A location is a station's if they differ by less than single precision would.
_SAME_PLACE = 2e-7


@dataclass(frozen=True, eq=False)
class Latents:
    """The `mean` and `variance` of the field; the variance of what a station there would have as
    its `own`; and that of the `noise` at a weight of 1.

    Draws have a row each, no `variance`, and in `apart` a draw of what is the station's own.
    """

    mean: Floats
    variance: Any
    own: Any
    noise: Any
    apart: Any = 0.0

    def predictive(self, family: Family, effort: Any = 1.0) -> Predictive:
        """Single trials have no noise that could hold a station's own part, so the field does."""
        if family.has_noise:
            return Predictive(family, self.mean, self.variance, self.own + self.noise, effort)
        return Predictive(family, self.mean, self.variance + self.own, 0.0 * self.own, effort)

    def drawn(self, family: Family, effort: Any, of: str, rng: np.random.Generator) -> Floats:
        """From draws: those of the field, or of an observation."""
        noise = self.noise * family.has_noise
        if of == "field":
            return family.out_of(effort).expected(self.mean, self.own + noise)
        return Predictive(family, self.mean + self.apart, 0.0, noise, effort).draw(of, rng)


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

    def _marks(self, x: Floats, covariates: Floats) -> Floats:
        """Places as points, in which the covariates only tell stations at one location apart."""
        size = np.abs(self.data.source.sample.x[self.first_rows]).max(axis=0)
        place = np.nan_to_num(self.terms.place(self.trend_columns(x, covariates)))
        located = (
            self.data.frame.to_model(x)
            / np.maximum(_SAME_PLACE * size, 1e-300)[self.data.frame.model_order]
        )
        return np.hstack([np.clip(located, -1e100, 1e100), np.tanh(place) / 4 / place.shape[1]])

    @cached_property
    def _station_tree(self) -> Any:
        from scipy.spatial import KDTree

        rows = self.data.source.sample.take(self.first_rows)
        return KDTree(self._marks(rows.x, rows.covariates))

    def recognise(self, x: Floats, covariates: Floats) -> Integers:
        """The station that each place is, or −1."""
        marks = self._marks(x, covariates)
        distances, nearest = self._station_tree.query(marks, distance_upper_bound=1)
        return np.where(distances < 1, nearest, -1)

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
        """Each observation's, from all the others."""
