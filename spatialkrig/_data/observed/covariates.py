"""How the covariates at new locations become columns of the trend."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from spatialkrig._base.types import Floats
from spatialkrig._data.places.sites import numeric_columns


class Covariates(Protocol):
    """Plain columns, or the right side of a formula."""

    @property
    def needed(self) -> tuple[str, ...]:
        """What the caller must give at new locations."""

    @property
    def names(self) -> tuple[str, ...]:
        """The columns of the trend."""

    def columns(self, x: Floats, given: Mapping[str, Any]) -> Floats:
        """Those columns at the locations `x`, with NaN in each row where something is missing."""


@dataclass(frozen=True)
class PlainCovariates:
    """Numeric columns that enter the trend as they are."""

    names: tuple[str, ...]

    @property
    def needed(self) -> tuple[str, ...]:
        return self.names

    def columns(self, x: Floats, given: Mapping[str, Any]) -> Floats:
        return numeric_columns(given, len(x))
