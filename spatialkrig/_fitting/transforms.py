"""The choice of a transform from the data."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from spatialkrig._data.observed.data import Data
from spatialkrig._families.catalogue import TRANSFORMS
from spatialkrig._model.model import Model
from spatialkrig._model.options import Options
from spatialkrig._model.time.model import TimeModel

Fitted = TypeVar("Fitted", Model, TimeModel)


def possible_transforms(data: Data) -> list[str | None]:
    """Those that the values allow. A sample of chunks holds the least of all."""
    rows = data.source.sample
    if rows.operator is not None:
        return [None]
    return [name for name, family in TRANSFORMS.items() if family.fault(rows.y) is None]


def with_likeliest_transform(
    data: Data, options: Options, fitted: Callable[[Options], Fitted]
) -> Fitted:
    """The model under `options`; for ``transform="auto"``, that of the transform of least AIC."""
    if options.transform != "auto":
        return fitted(options)
    best, tried = None, dict[str | None, float]()
    for transform in possible_transforms(data):
        # Only one factor is held at a time.
        best = best and best.without_factor()
        model = fitted(replace(options, transform=transform))
        value = model.criterion
        if best is None or value < min(tried.values()):
            best = model
        tried[transform] = value
        del model
    assert best is not None
    return replace(best, transforms=tuple(tried.items()))
