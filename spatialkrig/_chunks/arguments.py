"""Arguments with a row for each observation, lazy or not, cut at the same rows."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import counted, quantity_in
from spatialkrig._chunks.graphs import Task, blocks_of, compute, constant, is_lazy, task
from spatialkrig._data.nodata import decoded


@dataclass(frozen=True, eq=False)
class _Blocks:
    """An argument, or the column `key` of one, as blocks of rows.

    `lengths` is None while they are unknown, and `label` puts back what xarray knew of a block.
    """

    name: str
    key: Any
    blocks: list[Any]
    lengths: list[int] | None
    label: Callable[[Any], Any] | None = None


def is_lazy_frame(value: Any) -> bool:
    """Whether `value` is a Dask DataFrame or Series."""
    return is_lazy(value) and hasattr(type(value), "map_partitions")


def _blocks(name: str, key: Any, value: Any) -> _Blocks:
    if quantity_in(value) is not None and not hasattr(value, "index"):
        dims = ("point", "replicate")[: value.ndim]
        value = value if isinstance(value, xr.DataArray) else xr.DataArray(value, dims=dims)
    if isinstance(value, xr.DataArray) and value.ndim:
        value = decoded(value)
        coords = {dim: value.get_index(dim) for dim in value.dims[1:]}
        label = partial(
            xr.DataArray, coords=coords, dims=value.dims, name=value.name, attrs=value.attrs
        )
        return replace(_blocks(name, key, value.data), label=label)
    if is_lazy_frame(value):
        return _Blocks(name, key, blocks_of(value), None)
    if is_lazy(value) and not hasattr(type(value), "rechunk"):
        raise TypeError(
            f"{name} must be a Dask array, DataFrame or Series, not {type(value).__name__}; "
            "convert it with from_delayed, or compute it"
        )
    if not (value.ndim if is_lazy(value) else np.ndim(value)):
        raise ValueError(f"{name} must have a row for each observation, not be {value!r}")
    if not is_lazy(value):
        return _Blocks(name, key, [value], [len(value)])
    whole_rows = value.rechunk(dict.fromkeys(range(1, value.ndim), -1))
    lengths = None if np.isnan(value.shape[0]) else list(whole_rows.chunks[0])
    return _Blocks(name, key, blocks_of(whole_rows), lengths)


def _measured(columns: Sequence[_Blocks]) -> list[list[int]]:
    """The lengths of all blocks, at the cost of one pass if some are unknown."""
    counts = [task("count", len, block) for c in columns if c.lengths is None for block in c.blocks]
    found = iter(compute(*counts) if counts else [])
    lengths = [column.lengths or [next(found) for _ in column.blocks] for column in columns]
    for column, own in zip(columns, lengths, strict=True):
        if sum(own) != sum(lengths[0]):
            raise ValueError(
                f"{column.name} has {counted(sum(own), 'row')} but {columns[0].name} has "
                f"{sum(lengths[0]):,}: their lengths must be the same"
            )
    return lengths


def _rows(run: slice, block: Any) -> Any:
    return block.iloc[run] if isinstance(block, pd.Series | pd.DataFrame) else block[run]


def _cut(column: _Blocks, lengths: Sequence[int], edges: Sequence[int]) -> list[Task]:
    starts, parts = np.cumsum([0, *lengths]), []
    for start, stop in itertools.pairwise(edges):
        number = min(int(np.searchsorted(starts, start, side="right")), len(lengths)) - 1
        block, run = column.blocks[number], slice(start - starts[number], stop - starts[number])
        if not isinstance(block, Task):
            parts.append(constant("rows", _rows(run, block)))
        else:
            whole = stop - start == lengths[number]
            parts.append(block if whole else task("rows", partial(_rows, run), block))
    return parts


def _check_same_labels(labelled: Mapping[str, pd.Index]) -> None:
    """One chunk cannot tell other labels from shuffled ones, which would give a wrong map."""
    for (first, index), (second, other) in itertools.pairwise(labelled.items()):
        if not index.equals(other):
            raise ValueError(
                f"{first} and {second} have different row labels; take them from one DataFrame, "
                "or pass arrays (.to_dask_array()) to match rows by position"
            )


def _call(function: Callable[..., Any], columns: Sequence[_Blocks], *blocks: Any) -> Any:
    arguments: dict[str, Any] = {}
    labelled = {}
    for column, block in zip(columns, blocks, strict=True):
        if isinstance(block, pd.Series | pd.DataFrame):
            labelled[column.name if column.key is None else repr(column.key)] = block.index
        value = block if column.label is None else column.label(block)
        if column.key is None:
            arguments[column.name] = value
        else:
            arguments.setdefault(column.name, {})[column.key] = value
    _check_same_labels(labelled)
    return function(**arguments)


def per_chunk(function: Callable[..., Any], **arguments: Any) -> list[Task]:
    """Calls of `function` on each chunk of those `arguments` that are not None."""
    columns = [
        _blocks(name, key, column)
        for name, value in arguments.items()
        if value is not None
        for key, column in (value.items() if isinstance(value, Mapping) else [(None, value)])
    ]
    parts = [columns[0].blocks]
    if len(columns) > 1:
        lengths = _measured(columns)
        edges = [0, *(sorted({*np.concatenate([np.cumsum(own) for own in lengths])} - {0}) or [0])]
        parts = [_cut(c, own, edges) for c, own in zip(columns, lengths, strict=True)]
    call = partial(_call, function, [replace(column, blocks=[]) for column in columns])
    return [task("read", call, *blocks) for blocks in zip(*parts, strict=True)]
