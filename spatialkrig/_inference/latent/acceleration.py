"""Anderson's acceleration of a fixed-point iteration."""

from dataclasses import dataclass, field

import numpy as np

from spatialkrig._base.types import Floats

_MEMORY = 4
# The history is dropped when a residual grows by this factor, and the next steps are shorter.
_SETBACK, _CAUTION, _LEAST_PACE = 1.5, 0.7, 0.1


@dataclass(eq=False)
class Acceleration:
    """The last few steps, and the `pace`: the share of a plain step that the caller should take."""

    pace: float = 1.0
    _targets: list[Floats] = field(default_factory=list)
    _residuals: list[Floats] = field(default_factory=list)

    def forget(self) -> None:
        """Start again from plain steps."""
        self._targets, self._residuals = [], []

    def see(self, residual: Floats) -> None:
        """How far the present point is from being fixed, with all entries in like units."""
        if self._residuals and residual @ residual > _SETBACK**2 * (self._residuals[-1] ** 2).sum():
            self.pace = max(self.pace * (_CAUTION if len(self._residuals) == 1 else 1), _LEAST_PACE)
            self.forget()
        self._residuals = [*self._residuals[-_MEMORY:], residual]

    def leap(self, target: Floats) -> Floats:
        """What to add to `target`, where a plain step leads, so that the residual should vanish."""
        self._targets = [*self._targets[-_MEMORY:], target]
        changes = np.diff(self._residuals, axis=0).T
        mixture = np.linalg.lstsq(changes, self._residuals[-1], 1e-4)[0]
        return np.asarray(-mixture @ np.diff(self._targets, axis=0))
