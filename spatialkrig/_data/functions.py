"""The caller's functions of location get locations in the caller's terms, not the model's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame
from spatialkrig._lattice.lattice import Lattice, with_functions


@dataclass(frozen=True)
class InCallersTerms:
    """The caller's `function` of location, made to take the model's locations."""

    function: Callable[[Floats], Any]
    frame: Frame

    def __call__(self, x: Floats) -> Any:
        return self.function(self.frame.from_model(x))


def for_model(frame: Frame, function: Any) -> Any:
    """`function` as the model calls it; None stays None."""
    if function is None or frame.geographic is None:
        return function
    return InCallersTerms(function, replace(frame, covariates=()))


def for_caller(function: Any) -> Any:
    """What `for_model` was given."""
    return function.function if isinstance(function, InCallersTerms) else function


def modelled_lattice(lattice: Lattice, frame: Frame) -> Lattice:
    """The caller's lattice, with functions that take the model's locations."""
    return with_functions(lattice, partial(for_model, frame))
