"""What all kinds of fit have in common, and what all their views do."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.atomic import PathLike
from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.data import Data, Measurements
from spatialkrig._data.response import Response
from spatialkrig._data.time.clock import Clock
from spatialkrig._families.family import Family
from spatialkrig._lattice.lattice import Lattice
from spatialkrig._model.fitted import Fitted
from spatialkrig._model.options import Options
from spatialkrig._storage.kinds import write_model


class Saved:
    """Any fit."""

    _model: Any

    @property
    def coords(self) -> tuple[str, ...]:
        """The names of the coordinates in space, in the order that unnamed columns must have."""
        return tuple(self._model.data.frame.names)

    @property
    def crs(self) -> str | None:
        """The reference system of the coordinates, if one is known."""
        frame: Frame = self._model.data.frame
        return frame.crs

    @property
    def converged(self) -> bool:
        """False if a search did not converge, or an estimate ended at its limit."""
        return not self._model.failures

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every warning that the fit gave."""
        return tuple(self._model.warnings)

    def save(self, path: PathLike) -> None:
        """Write the model to the netCDF file `path`, which `load` reads. It holds no pickle.

        Examples
        --------
        >>> example_fit.save("colorado.nc")
        >>> sk.load("colorado.nc").lam == example_fit.lam
        True
        """
        write_model(self._model, path)


class OfOneVariable(Saved):
    """A fit of one variable, with or without time."""

    @property
    def _fitted(self) -> Fitted:
        fitted: Fitted = self._model
        return fitted

    @property
    def nobs(self) -> int:
        """The number of rows that were used."""
        return self._fitted.data.source.count

    @property
    def family(self) -> str:
        """The family that was given."""
        return self._fitted.options.family

    @property
    def transform(self) -> str | None:
        """The transform that was given, or that "auto" chose."""
        return self._fitted.options.transform

    @property
    def power(self) -> float | None:
        """Under ``family="amount"``, the estimated p in y = max(latent value, 0)^p."""
        return None if self._fitted.family.has_fixed_power else self._fitted.family.power


@dataclass(frozen=True, eq=False)
class RowTimes:
    """The time of each row, as the `numbers` that the `clock` counts in."""

    clock: Clock
    numbers: Floats

    @property
    def labels(self) -> xr.Variable:
        """The times as results label them: dates, if the observations had dates."""
        return self.clock.labels(self.numbers)


@dataclass(frozen=True, eq=False)
class Shown:
    """An effect as a picture needs it.

    Attributes
    ----------
    name, variables
        What `Fit.effect` calls it, and the caller's columns that it depends on.
    is_slope
        Whether it is a slope that changes by place.
    observed
        The values that the variables had, unless they are labels.
    span
        For a curve or a varying slope, the values that it has at the middle 90% of the rows.
    """

    name: str
    variables: tuple[str, ...]
    is_slope: bool
    observed: pd.DataFrame | None
    span: tuple[float, float] | None


class View(ABC):
    """What the layers above may know of any fit beyond its public attributes.

    "Rows" are the observations in memory: all of them, or of a fit to chunks a sample. The defaults
    describe a fit that has no time and no other variable.
    """

    _model: Any

    @property
    def _fitted(self) -> Fitted:
        """The part of the model that the view is about."""
        fitted: Fitted = self._model
        return fitted

    @property
    def data(self) -> Data:
        """What the caller gave, in the caller's terms."""
        return self._fitted.data

    @property
    def frame(self) -> Frame:
        return self.data.frame

    @property
    def response(self) -> Response:
        return self.data.response

    @property
    def latent_response(self) -> Response:
        """The quantity that the trend and the field describe."""
        return self.response.under(self.family.scale)

    @property
    def rows(self) -> Measurements:
        return self.data.source.sample

    @property
    def rates(self) -> Floats:
        """The values of the rows as a map has them: a count over its exposure or trials."""
        return np.asarray(self.rows.y / self.rows.qualifiers.effort)

    @property
    def options(self) -> Options:
        """What the caller asked for."""
        options: Options = self._model.options
        return options

    @property
    def family(self) -> Family:
        return self._fitted.family

    @property
    def locations(self) -> Floats:
        """Where the field was observed, in the caller's order and in one run of longitudes."""
        return self.frame.in_one_run(self.rows.x)

    @property
    def row_locations(self) -> Floats:
        """The location of each row, in one run of longitudes."""
        return self.frame.in_one_run(self.rows.x)

    @property
    def replicate_dims(self) -> tuple[str, ...]:
        """The dimensions over which results hold replicates of one variable."""
        return self.response.dims

    @property
    def lattice(self) -> Lattice | None:
        """The lattice in the model's coordinates; None if no single one holds the whole field."""
        return None

    @property
    def transforms(self) -> tuple[tuple[str | None, float], ...]:
        """The transforms that "auto" compared, each with its AIC, if the fit has kept them."""
        return ()

    @property
    def exact(self) -> bool:
        """Whether the values lie on the trend, so that there are no errors to judge."""
        return False

    @property
    def search_warnings(self) -> tuple[str, ...]:
        """The fit's warnings that say why it has not converged."""
        return tuple(self._model.failures)

    @property
    @abstractmethod
    def limited(self) -> bool:
        """Whether the budget held the lattice back."""

    def variability(self, grid: Any) -> xr.Dataset | None:
        """Maps of the learned variance surface: `roughness`, and `noise_sd` where that is known.

        None if there is no surface to show.
        """
        return None

    # Effects

    def shown_effects(self, names: Sequence[str] | None) -> list[Shown]:
        """The effects with these names; by default the terms, and then the clearest covariates."""
        return []

    @property
    @abstractmethod
    def dropped_covariates(self) -> tuple[str, ...]:
        """The warning of each covariate that was left out as constant or collinear."""

    @property
    def shrunk_columns(self) -> int:
        """How many columns of the covariates have shrunk slopes."""
        return 0

    def term_variance(self, name: str) -> float:
        """The variance of the term with this name, at a typical observation."""
        raise KeyError(name)

    def advice_on_effects(self) -> Iterable[str]:
        """A sentence if ``effects="auto"`` would clearly help."""
        return ()

    # Times and stations

    @property
    def row_times(self) -> RowTimes | None:
        """When each row was observed; None for a fit without time."""
        return None

    @property
    def row_stations(self) -> Integers:
        """The number of each row's station. Without time, each row is a station to itself."""
        return np.arange(self.rows.count)

    @property
    def first_rows(self) -> Integers:
        """For each of the `locations`, its first index in ``rows.x``."""
        return np.arange(len(self.rows.x))

    @property
    def place_noun(self) -> str | None:
        """What a place with several observations is called; None if each stands alone."""
        return None

    # Variables

    def of(self, variable: object) -> Self:
        """The view of the variable with this name; for None, of the whole fit."""
        if variable is not None:
            raise ValueError("variable is for a fit of several variables, as cokrige gives")
        return self

    @property
    def whole(self) -> Self:
        """The view of all the fit's variables, with the rows that have any of them."""
        return self.of(None)

    @property
    def rows_in_whole(self) -> Integers | slice:
        """The index that takes this view's rows from the rows of the `whole`."""
        return slice(None)

    @property
    def other_variables(self) -> tuple[Self, ...]:
        """A view of each variable of the fit that this view leaves out."""
        return ()

    @property
    def variable_number(self) -> int:
        """The position of the view's first variable among the fit's."""
        return 0

    @property
    def selection(self) -> dict[str, str]:
        """The keywords that hold a prediction, or its ``sel``, to the view's first variable."""
        return {}

    def variable_in(self, array: xr.DataArray) -> str | None:
        """The name of the variable that part of a result shows, if it tells one of several."""
        return None

    # Robust fits

    @property
    def flags_outliers(self) -> bool:
        """Whether `outliers` tells which rows were set aside, so that none flagged means none."""
        return self.options.robust

    @property
    def outliers(self) -> Flags:
        """The rows that a robust fit has set aside."""
        return np.zeros(self.rows.count, bool)

    @property
    def kept_weights(self) -> Floats | None:
        """The share of its weight that a robust fit left to each row, if the fit tells that."""
        return None

    # Holding rows out

    @property
    def default_groups(self) -> str | None:
        """The name of the groups that are held out together by default; None for single rows."""
        return None

    def named_groups(self, name: str) -> Any:
        """A label for each row, under a grouping such as "stations" or "year"."""
        known, column = self.data.covariates, len(self.data.covariates.names)
        for grouping in known.groupings:
            if name == ":".join(grouping.columns):
                return self.rows.covariates[:, column]
            column += grouping.width
        raise TypeError(
            f"groups must have a label for each row, such as data[{name!r}], or name the groups of "
            "a term such as (1 | ship)"
        )

    @property
    def can_keep_variances(self) -> bool:
        """Whether a part of the rows can be fitted at the fitted variances, with no search."""
        return True

    @property
    def left_out_is_exact(self) -> bool:
        """Whether `left_out` is known to equal a fit without each row, at the fitted variances."""
        return False

    @abstractmethod
    def left_out(self) -> Any:
        """The fit's `loo` for the rows, with `observed` and `z_score`."""

    @abstractmethod
    def judge_held_out(
        self, rows: Measurements, rng: np.random.Generator
    ) -> tuple[Floats, float | None]:
        """For rows that the fit has not seen: columns of their predictions, standard errors and z
        scores, and the family's power if it has one.
        """

    @abstractmethod
    def label_held_out(self, columns: Floats) -> Any:
        """A labelled result with errors, from the columns of `judge_held_out` for all the rows."""
