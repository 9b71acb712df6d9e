"""What all kinds of fit have in common, and what all their views do."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from spatialkrig._base.atomic import PathLike
from spatialkrig._base.types import Flags, Floats
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.data import Data, Measurements
from spatialkrig._data.response import Response
from spatialkrig._families.family import Family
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


class View(ABC):
    """What the layers above may know of any fit beyond its public attributes.

    "Rows" are the observations in memory: all of them, or of a fit to chunks a sample.
    """

    _model: Any

    @property
    def _own(self) -> Fitted:
        fitted: Fitted = self._model
        return fitted

    @property
    def data(self) -> Data:
        """What the caller gave, in the caller's terms."""
        return self._own.data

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
        return self._own.family

    @property
    def locations(self) -> Floats:
        """Where the field was observed, in the caller's order and in one run of longitudes."""
        return self.frame.in_one_run(self.rows.x)

    @property
    def row_locations(self) -> Floats:
        """One for each row."""
        return self.frame.in_one_run(self.rows.x)

    @property
    def outliers(self) -> Flags:
        """The rows that a robust fit has set aside."""
        return np.zeros(self.rows.count, bool)

    @property
    def search_warnings(self) -> tuple[str, ...]:
        """Those of the fit's warnings that say why it has not converged."""
        return tuple(self._model.failures)

    @property
    @abstractmethod
    def limited(self) -> bool:
        """Whether the budget held the lattice back."""

    @abstractmethod
    def left_out(self) -> Any:
        """The fit's `loo` for the rows, with `observed` and `z_score`."""

    @abstractmethod
    def label_held_out(self, columns: Floats) -> Any:
        """All the observations as `judged`, with their errors."""
