"""A fitted model with time."""

from dataclasses import dataclass

from spatialkrig._data.observed.data import Data
from spatialkrig._data.time.clock import Clock
from spatialkrig._families.family import Family
from spatialkrig._lattice.lattice import Lattice
from spatialkrig._model.criterion import akaike, log_slopes
from spatialkrig._model.options import Options
from spatialkrig._model.time.field import TimeField


@dataclass(frozen=True, eq=False)
class TimeModel:
    """What a `TimeFit` holds.

    Attributes
    ----------
    reason
        Why the field has its form.
    failures, remarks, transforms
        Why the search has not converged, what else the user is warned of, and each transform that
        "auto" tried, with its AIC.
    """

    field: TimeField
    clock: Clock
    options: Options
    reason: str
    failures: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    transforms: tuple[tuple[str | None, float], ...] = ()

    exact = False

    @property
    def data(self) -> Data:
        return self.field.data

    @property
    def family(self) -> Family:
        return self.field.family

    @property
    def lattice(self) -> Lattice:
        return self.field.lattice

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.data.notes, *self.failures, *self.remarks)

    def without_factor(self) -> "TimeModel":
        """The model itself: what its field holds is small beside a search."""
        return self

    @property
    def criterion(self) -> float:
        """Akaike's, on the data's scale."""
        rows, field = self.data.source.sample, self.field
        value = field.log_likelihood + log_slopes(self.family, rows)
        return akaike(self.family, rows.y, value, field.parameter_count)
