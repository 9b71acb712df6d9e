"""Anderson's acceleration of a fixed-point iteration."""

from dataclasses import dataclass, field

import numpy as np

from spatialkrig._base.types import Floats

_MEMORY = 4
# A residual that grows by this factor is a setback, after which the history is dropped. If a plain
# step led to one, or swung the residual back by this share of itself, the next are shorter.
_SETBACK, _SWING, _CAUTION, _LEAST_PACE = 1.5, 0.7, 0.7, 0.1
# After so many setbacks, plain steps go on alone until the residual is this share of its least.
_MOST_SETBACKS, _PROGRESS = 3, 0.3


@dataclass(eq=False)
class Acceleration:
    """The last few steps, and the `pace`: the share of a plain step that the caller should take."""

    pace: float = 1.0
    _targets: list[Floats] = field(default_factory=list)
    _residuals: list[Floats] = field(default_factory=list)
    _last: Floats | None = None
    _was_plain: bool = True
    _setbacks: int = 0
    _least: float = np.inf

    def forget(self) -> None:
        """Start again from a plain step."""
        self._targets, self._residuals, self._was_plain = [], [], True

    def see(self, residual: Floats) -> None:
        """How far the present point is from being fixed, with all entries in like units."""
        size, last, self._last = float(np.linalg.norm(residual)), self._last, residual
        if size < _PROGRESS * self._least:
            self._setbacks, self._least = 0, size
        if last is not None:
            grows = size > _SETBACK * np.linalg.norm(last)
            if self._was_plain and (grows or residual @ last < -_SWING * (last @ last)):
                self.pace = max(self.pace * _CAUTION, _LEAST_PACE)
            if grows:
                self._setbacks += 1
                self.forget()
        self._residuals = [*self._residuals[-_MEMORY:], residual]

    def leap(self, target: Floats) -> Floats:
        """What to add to `target`, where a plain step leads, so that the residual should vanish."""
        self._targets = [*self._targets[-_MEMORY:], target]
        self._was_plain = self._setbacks >= _MOST_SETBACKS or len(self._targets) < 2
        if self._was_plain:
            return np.zeros(len(target))
        changes = np.diff(self._residuals, axis=0).T
        mixture = np.linalg.lstsq(changes, self._residuals[-1], 1e-4)[0]
        return np.asarray(-mixture @ np.diff(self._targets, axis=0))
