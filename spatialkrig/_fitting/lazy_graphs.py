"""Building and running Dask graphs. Dask is imported on first use.

Tasks are plain functions. Whatever they share is part of the graph, never scattered to the workers,
so that the scheduler can recompute anything that a lost worker held.
"""

import itertools
import sys
import uuid
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from spatialkrig._base.extras import require
from spatialkrig._labels.sites import Sites
from spatialkrig._solver.threads import one_thread

Chunks: TypeAlias = Mapping[Hashable, tuple[int, ...]]

# Partial sums are as large as the model, so a task should hold only a few.
_BRANCHES = 4


def is_lazy(*values: Any) -> bool:
    """Whether any of the values is a Dask collection, or holds one."""
    for value in values:
        if isinstance(value, xr.DataArray):
            found = is_lazy(value.variable)
        elif isinstance(value, xr.Variable):
            found = value.chunks is not None
        elif isinstance(value, Mapping):
            found = is_lazy(*value.values())
        else:
            found = hasattr(type(value), "__dask_graph__")
        if found:
            return True
    return False


def dask(module: str = "dask") -> Any:
    """Dask, or one of its modules."""
    return require(module, "dask", "working in chunks")


def unique_name(label: str) -> str:
    """A name for tasks, which Dask's diagnostics show as `label`."""
    return f"{label}-{uuid.uuid4().hex}"


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function` on one thread, since the scheduler already runs a task on each core."""
    with one_thread():
        return function(*arguments)


def task(label: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """The delayed call. Dask looks into the `arguments`, so bind plain values with `partial`."""
    return dask().delayed(partial(alone, function))(*arguments, dask_key_name=unique_name(label))


def constant(label: str, value: Any) -> Any:
    """`value` as one node of the graph, which reaches a worker once however many tasks use it."""
    return task(label, partial(_same, value))


def _same(value: Any) -> Any:
    return value


def _fold(combine: Callable[[Any, Any], Any], *items: Any) -> Any:
    return reduce(combine, items)


def tree(label: str, combine: Callable[[Any, Any], Any], items: Sequence[Any]) -> Any:
    """The delayed `items` combined, each with its neighbours and in their order."""
    while len(items) > 1:
        items = [
            task(label, partial(_fold, combine), *items[start : start + _BRANCHES])
            for start in range(0, len(items), _BRANCHES)
        ]
    return items[0]


def compute(*delayed: Any) -> list[Any]:
    """The results, from whichever scheduler is active."""
    # Dask would advise scattering the model, which would not survive the loss of a worker.
    quiet = {"distributed.admin.large-graph-warning-threshold": "1 TB"}
    # Were distributed first imported inside this block, leaving it would erase all its settings.
    with dask().config.set(quiet if "distributed" in sys.modules else {}):
        return list(dask().compute(*delayed, optimize_graph=False))


def tile_slices(chunks: Chunks) -> Iterator[tuple[tuple[int, ...], tuple[slice, ...]]]:
    """Each tile's number and slice along every dimension, the last running fastest."""
    edges = [np.cumsum([0, *sizes]).tolist() for sizes in chunks.values()]
    for index in itertools.product(*(range(len(sizes)) for sizes in chunks.values())):
        yield index, tuple(slice(*ends[k : k + 2]) for ends, k in zip(edges, index, strict=True))


@dataclass(frozen=True, eq=False)
class Tiles:
    """A graph with the task ``(name, *index)`` for each tile."""

    name: str
    graph: Any
    chunks: Chunks

    def delayed(self) -> list[Any]:
        """The tasks, in the order of `tile_slices`."""
        return [
            dask("dask.delayed").Delayed((self.name, *index), self.graph, layer=self.name)
            for index, _ in tile_slices(self.chunks)
        ]


def _on_variables(
    function: Callable[..., Any],
    layouts: Sequence[tuple[Hashable, ...]],
    slices: tuple[slice, ...],
    *blocks: Any,
) -> Any:
    return alone(function, slices, list(map(xr.Variable, layouts, blocks)))


def tiled(
    label: str,
    function: Callable[[tuple[slice, ...], list[xr.Variable]], Any],
    variables: Sequence[xr.Variable],
    chunks: Chunks,
) -> Tiles:
    """`function` of each tile's slices and its part of the `variables`, which may be lazy."""
    name, layer, dims = unique_name(label), {}, list(chunks)
    arrays = [
        variable.to_base_variable()
        .chunk({dim: chunks.get(dim, -1) for dim in variable.dims}, name=unique_name("variable"))
        .data
        for variable in variables
    ]
    layouts = [variable.dims for variable in variables]
    for index, slices in tile_slices(chunks):
        place = dict(zip(dims, index, strict=True))
        keys = [
            (array.name, *(place.get(dim, 0) for dim in layout))
            for array, layout in zip(arrays, layouts, strict=True)
        ]
        layer[name, *index] = (partial(_on_variables, function, layouts, slices), *keys)
    return Tiles(name, with_layer(name, layer, arrays), chunks)


def with_layer(name: str, layer: Mapping[Any, Any], dependencies: Sequence[Any]) -> Any:
    """The graph of the Dask collections `dependencies`, with further tasks on top."""
    return dask("dask.highlevelgraph").HighLevelGraph.from_collections(name, layer, dependencies)


def _sites_of(
    bare: Sites, names: Sequence[str], slices: tuple[slice, ...], variables: list[xr.Variable]
) -> Sites:
    keep, *others = variables
    first = len(others) - len(names)
    return replace(
        bare,
        shape=tuple(part.stop - part.start for part in slices),
        locations=tuple(others[:first]),
        covariates=dict(zip(names, others[first:], strict=True)),
        keep=keep,
    )


def site_tiles(sites: Sites, chunks: Chunks) -> Tiles:
    """Each tile of `sites`, in memory and without labels."""
    keep = xr.Variable((), True) if sites.keep is None else sites.keep
    bare = Sites(sites.dims, sites.shape, {}, (), {}, mask=sites.mask)
    variables = [keep, *sites.locations, *sites.covariates.values()]
    return tiled("sites", partial(_sites_of, bare, list(sites.covariates)), variables, chunks)
