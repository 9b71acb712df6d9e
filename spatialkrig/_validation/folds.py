"""Which rows are held out together."""

from typing import Any

import numpy as np
import pandas as pd

from spatialkrig._base.checks import as_floats, check_choice, check_integer, counted
from spatialkrig._base.types import Floats, Integers, Seed
from spatialkrig._data.matching import row_labels
from spatialkrig._data.observed.data import Data
from spatialkrig._data.time.steps import PERIODS, period_keys
from spatialkrig._results.kinds import AnyView
from spatialkrig._results.time_view import TimeView


def _blocks(x: Floats, block: Any) -> Integers:
    sides = as_floats("block", block)
    if sides.shape not in ((), x.shape[1:]) or not (sides > 0).all():
        raise ValueError(
            "block must be the side of a block in the coordinates' units: one number above 0, "
            f"or one for each coordinate, not {block!r}"
        )
    return np.unique(np.floor((x - x.min(axis=0)) / sides), axis=0, return_inverse=True)[1].ravel()


def _named(view: AnyView, name: str) -> Any:
    if not isinstance(view, TimeView):
        raise TypeError(f"groups must have a label for each row, such as data[{name!r}]")
    check_choice("groups", name, ["stations", "steps", "rows", *PERIODS])
    times = view.row_numbers
    own = {"stations": view.row_stations, "steps": times, "rows": np.arange(len(times))}
    return own[name] if name in own else period_keys(name, view.clock, times)


def _of_used_rows(data: Data, groups: Any) -> Any:
    """From labels for the rows that were used, or for all that were given."""
    labels, values = row_labels(groups), np.asarray(groups)
    assert data.rows is not None
    if labels is not None and data.labels is not None and labels.is_unique:
        if ((found := labels.get_indexer(data.labels)) < 0).any():
            raise ValueError(f"groups lacks the rows {data.named(np.flatnonzero(found < 0))}")
        return values[found]
    if values.ndim == 1 and (len(values) == len(data.rows) or len(values) > data.rows.max()):
        return values if len(values) == len(data.rows) else values[data.rows]
    raise ValueError(
        f"groups must have a label for each of {len(data.rows):,} rows, not shape {values.shape}"
    )


def _groups(view: AnyView, block: Any, groups: Any) -> tuple[Integers, str]:
    """For each row the number of its group, and what such a group is called."""
    if block is not None and groups is not None:
        raise ValueError("give block or groups, not both")
    if block is not None:
        return _blocks(view.row_locations, block), "block"
    if groups is None and not isinstance(view, TimeView):
        return np.arange(view.rows.count), "row"
    groups = "stations" if groups is None else groups
    labels = _named(view, groups) if isinstance(groups, str) else _of_used_rows(view.data, groups)
    if ((codes := pd.factorize(labels, sort=True)[0]) < 0).any():
        raise ValueError(
            f"groups has no label for the rows {view.data.named(np.flatnonzero(codes < 0))}"
        )
    return codes, "group"


def folds_of(view: AnyView, folds: int, block: Any, groups: Any, rng: Seed) -> Integers:
    """The fold of each row."""
    view.data.in_memory("cross_validate")
    numbers, noun = _groups(view, block, groups)
    if check_integer("folds", folds, 2) > (count := int(numbers.max()) + 1):
        way_out = " or a smaller block" if noun == "block" else ""
        raise ValueError(
            f"folds={folds} is more than the {counted(count, noun)}; use fewer{way_out}"
        )
    return np.asarray(np.random.default_rng(rng).permutation(count)[numbers] % folds)
