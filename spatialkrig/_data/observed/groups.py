"""The labels of a term such as ``(1 | ship)``, and the codes by which the model knows them."""

import datetime
import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialkrig._base.types import Floats
from spatialkrig._data.observed.formula import term_name
from spatialkrig._terms.groups import UNNAMED


def _as_text(label: Any) -> str:
    """One spelling for labels that mean the same, as 7, 7.0 and "7" do, or a date and its text."""
    if isinstance(label, datetime.date | np.datetime64):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    is_whole = isinstance(label, float | np.floating) and float(label).is_integer()
    return str(int(label) if is_whole else label).strip()


def labels_in(columns: Iterable[Any]) -> np.ndarray:
    """For each row of the `columns`, the text of its group's label, or None if it has none."""
    codes, labels = [], []
    for column in columns:
        numbers, distinct = pd.factorize(pd.Series(column))
        codes.append(numbers)
        labels.append([*map(_as_text, distinct), ""])
    combinations, numbers = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    texts: list[str | None] = []
    for combination in combinations:
        parts = [its_labels[code] for its_labels, code in zip(labels, combination, strict=True)]
        texts.append((json.dumps(parts) if parts[1:] else parts[0]) if all(parts) else None)
    return np.array(texts, dtype=object)[numbers.ravel()]


@dataclass(frozen=True)
class Grouping:
    """The `columns` whose values make the groups, and the `labels` that the observations had."""

    columns: tuple[str, ...]
    labels: tuple[str, ...]

    @property
    def name(self) -> str:
        return term_name(self.columns)

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(self.labels, dtype=object)

    def codes(self, labels: Any) -> Floats:
        """The position of each known label. A new one has a code of its own, below `UNNAMED`."""
        labels = np.asarray(labels, dtype=object)
        codes = np.asarray(self._index.get_indexer(labels), dtype=float)
        is_new = (codes < 0) & pd.notna(labels)
        codes[codes < 0] = UNNAMED
        # A hash, so that a new group has the same draws wherever and whenever it is asked for.
        codes[is_new] -= 1 + (pd.util.hash_array(labels[is_new]) >> np.uint64(12))
        return codes
