"""The labels of a term such as ``(1 | ship)``, and the numbers by which the model knows them."""

import datetime
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialkrig._base.checks import as_floats
from spatialkrig._base.types import Floats
from spatialkrig._data.observed.summands import Grouped
from spatialkrig._data.time.clock import read_times
from spatialkrig._terms.groups import UNNAMED


def _as_text(label: Any) -> str:
    """One spelling for labels that mean the same, as 7, 7.0 and "7" do, or a date and its text."""
    if isinstance(label, datetime.date | np.datetime64):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    is_whole = isinstance(label, float | np.floating) and float(label).is_integer()
    return str(int(label) if is_whole else label).strip()


def _labels_in(columns: Iterable[Any]) -> np.ndarray:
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


def _places_in(name: str, column: Any) -> Floats:
    """A column of numbers as it is, and one of dates as days."""
    is_numeric = pd.api.types.is_numeric_dtype(pd.Series(column).infer_objects())
    return as_floats(name, column) if is_numeric else read_times(pd.Series(column), name=name)[0]


def group_inputs(term: Grouped, columns: Mapping[str, Any], count: int) -> dict[str, Any]:
    """What travels with the covariates of so many rows for a `term`, from its `columns`."""
    groups = [columns[name] for name in term.columns] or [np.ones(count)]
    inputs = {term.name: _labels_in(groups)}
    if term.along:
        what = f"the column {term.along!r} of the term {term.name}"
        inputs[term.places_name] = _places_in(what, columns[term.along])
    return inputs


@dataclass(frozen=True)
class Grouping(Grouped):
    """A term with a bar, and the `labels` that the observations had."""

    labels: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        """How many columns its `numbers` have."""
        return 2 if self.along else 1

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(self.labels, dtype=object)

    def _codes(self, labels: Any) -> Floats:
        """The position of each known label. A new one has a code of its own, below `UNNAMED`."""
        labels = np.asarray(labels, dtype=object)
        codes = np.asarray(self._index.get_indexer(labels), dtype=float)
        is_new = (codes < 0) & pd.notna(labels)
        codes[codes < 0] = UNNAMED
        # A hash, so that a new group has the same draws wherever and whenever it is asked for.
        codes[is_new] -= 1 + (pd.util.hash_array(labels[is_new]) >> np.uint64(12))
        return codes

    def numbers(self, inputs: Mapping[str, Any], count: int) -> Floats:
        """The group code of each of `count` rows, and its place along the group if it has one.

        A row that lacks either among the `group_inputs` is `UNNAMED`.
        """
        codes = self._codes(inputs.get(self.name, np.full(count, None)))
        if not self.along:
            return codes[:, None]
        places = np.asarray(inputs.get(self.places_name, np.full(count, np.nan)), dtype=float)
        return np.column_stack([np.where(np.isnan(places), UNNAMED, codes), np.nan_to_num(places)])
