"""Which rows are held out together."""

from typing import Any

import numpy as np
import pandas as pd

from spatialkrig._base.checks import as_floats, check_integer, counted
from spatialkrig._base.types import Floats, Integers, Seed
from spatialkrig._data.matching import row_labels
from spatialkrig._data.observed.data import Data
from spatialkrig._results.kinds import AnyView


def _blocks(x: Floats, block: Any) -> Integers:
    sides = as_floats("block", block)
    if sides.shape not in ((), x.shape[1:]) or not (sides > 0).all():
        raise ValueError(
            "block must be the side of a block in the coordinates' units: one number above 0, "
            f"or one for each coordinate, not {block!r}"
        )
    return np.unique(np.floor((x - x.min(axis=0)) / sides), axis=0, return_inverse=True)[1].ravel()


def _of_used_rows(data: Data, groups: Any) -> Any:
    """The group of each row that was used, from labels for those rows or for all given rows."""
    labels, values = row_labels(groups), np.asarray(groups)
    assert data.rows is not None
    if labels is not None and data.labels is not None and labels.is_unique:
        if ((positions := labels.get_indexer(data.labels)) < 0).any():
            raise ValueError(f"groups lacks the rows {data.named(np.flatnonzero(positions < 0))}")
        return values[positions]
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
    groups = view.default_groups if groups is None else groups
    if groups is None:
        return np.arange(view.rows.count), "row"
    labels = (
        view.named_groups(groups) if isinstance(groups, str) else _of_used_rows(view.data, groups)
    )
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
