"""What is known of each row's value besides the number itself."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from spatialkrig._base.types import Floats


@dataclass(frozen=True, eq=False)
class Qualifiers:
    """The arguments of `fit` with these names, each as an (n,) array, or None if not given.

    `censored` is −1 where the value is at most y, +1 where it is at least y, and otherwise 0.
    `time` is in the terms of a `Clock`.
    """

    exposure: Floats | None = None
    trials: Floats | None = None
    censored: Floats | None = None
    error: Floats | None = None
    time: Floats | None = None

    @property
    def given(self) -> dict[str, Floats]:
        """Those that are not None, by name."""
        return {name: value for name, value in vars(self).items() if value is not None}

    @property
    def effort(self) -> Any:
        """What each count is out of, its exposure or its trials, as a column; otherwise 1."""
        effort = self.trials if self.exposure is None else self.exposure
        return 1.0 if effort is None else effort[:, None]

    @property
    def sides(self) -> Any:
        """`censored` as a column, or 0."""
        return 0.0 if self.censored is None else self.censored[:, None]

    def take(self, rows: slice | np.ndarray) -> "Qualifiers":
        """Those of some rows."""
        return Qualifiers(**{name: values[rows] for name, values in self.given.items()})


QUALIFIERS = tuple(field.name for field in fields(Qualifiers))
UNQUALIFIED = Qualifiers()
