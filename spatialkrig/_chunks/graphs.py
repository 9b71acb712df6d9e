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

from spatialkrig._base.checks import quantity_in
from spatialkrig._base.extras import require
from spatialkrig._data.places.sites import Sites
from spatialkrig._solver.threads import one_thread, spans_of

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
            # A pint quantity has this method whatever it holds.
            found = hasattr(type(getattr(quantity_in(value), "magnitude", value)), "__dask_graph__")
        if found:
            return True
    return False


def dask(module: str = "dask") -> Any:
    """Dask, or one of its modules."""
    return require(module, "dask", "working in chunks")


@dataclass(frozen=True, eq=False, repr=False)
class Task:
    """A `function` of the results of `inputs`, or else the `key` in a Dask collection's `graph`.

    Dask's own delayed calls would each add a layer to the graph, and its work grows with the square
    of the layers.
    """

    key: Hashable
    function: Callable[..., Any] | None = None
    inputs: tuple["Task", ...] = ()
    graph: Any = None


def _unique_name(label: str) -> str:
    return f"{label}-{uuid.uuid4().hex}"


def _alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """The scheduler already runs a task on each core."""
    with one_thread():
        return function(*arguments)


def task(label: str, function: Callable[..., Any], *inputs: Task) -> Task:
    """A call on one thread, which Dask's diagnostics show as `label`."""
    return Task(_unique_name(label), partial(_alone, function), inputs)


def constant(label: str, value: Any) -> Task:
    """`value` as one node of the graph, which reaches a worker once however many tasks use it."""
    return Task(_unique_name(label), partial(_same, value))


def _flattened(keys: Any) -> list[Hashable]:
    return [key for part in keys for key in _flattened(part)] if isinstance(keys, list) else [keys]


def blocks_of(collection: Any) -> list[Task]:
    """The chunks of a Dask array, the last axis running fastest, or the partitions of a frame."""
    frame = hasattr(type(collection), "optimize")
    planned = collection.optimize() if frame else dask().optimize(collection)[0]
    graph = planned.__dask_graph__()
    return [Task(key, graph=graph) for key in _flattened(planned.__dask_keys__())]


def _graph(tasks: Sequence[Task]) -> dict[Hashable, Any]:
    graph: dict[Hashable, Any] = {}
    waiting, included, nodes = list(tasks), set(), dask("dask.task_spec")
    while waiting:
        one = waiting.pop()
        if one.function is None and id(one.graph) not in included:
            included.add(id(one.graph))
            graph.update(one.graph.items())
        elif one.function is not None and one.key not in graph:
            references = (nodes.TaskRef(given.key) for given in one.inputs)
            graph[one.key] = nodes.Task(one.key, one.function, *references)
            waiting += one.inputs
    return graph


def _same(value: Any) -> Any:
    return value


def _fold(combine: Callable[[Any, Any], Any], *items: Any) -> Any:
    return reduce(combine, items)


def tree(label: str, combine: Callable[[Any, Any], Any], items: Sequence[Task]) -> Task:
    """The results of `items` combined, each with its neighbours and in their order."""
    while len(items) > 1:
        items = [
            task(label, partial(_fold, combine), *items[start : start + _BRANCHES])
            for start in range(0, len(items), _BRANCHES)
        ]
    return items[0]


@dataclass(frozen=True, eq=False)
class _Collection:
    """Tasks as what Dask calls a custom collection."""

    graph: dict[Hashable, Any]
    keys: list[Hashable]

    def __dask_graph__(self) -> dict[Hashable, Any]:
        return self.graph

    def __dask_keys__(self) -> list[Hashable]:
        return self.keys

    def __dask_postcompute__(self) -> tuple[Any, tuple[()]]:
        return list, ()

    @property
    def __dask_scheduler__(self) -> Any:
        return dask("dask.threaded").get


def compute(*tasks: Task) -> list[Any]:
    """The results, from whichever scheduler is active."""
    # Dask would advise scattering the model, which would not survive the loss of a worker.
    quiet = {"distributed.admin.large-graph-warning-threshold": "1 TB"}
    # Were distributed first imported inside this block, leaving it would erase all its settings.
    with dask().config.set(quiet if "distributed" in sys.modules else {}):
        collection = _Collection(_graph(tasks), [one.key for one in tasks])
        return list(dask().compute(collection, optimize_graph=False)[0])


def lazy_array(blocks: Sequence[Task], chunks: Sequence[Any], dtype: Any = float) -> Any:
    """A Dask array of `blocks`. For each axis `chunks` has their sizes, or else its one length."""
    sizes = tuple(tuple(np.atleast_1d(each).tolist()) for each in chunks)
    name, graph, nodes = _unique_name("result"), _graph(blocks), dask("dask.task_spec")
    for index, block in zip(np.ndindex(*map(len, sizes)), blocks, strict=True):
        graph[name, *index] = nodes.Task((name, *index), _same, nodes.TaskRef(block.key))
    return dask("dask.array").Array(graph, name, sizes, meta=np.empty((0,) * len(sizes), dtype))


def tile_slices(chunks: Chunks) -> Iterator[tuple[slice, ...]]:
    """Each tile's slice along every dimension, the last running fastest."""
    return itertools.product(*map(spans_of, chunks.values()))


def _on_variables(
    function: Callable[..., Any],
    layouts: Sequence[tuple[Hashable, ...]],
    slices: tuple[slice, ...],
    *blocks: Any,
) -> Any:
    return function(slices, list(map(xr.Variable, layouts, blocks)))


def _blocks_by_tile(variable: xr.Variable, chunks: Chunks) -> list[Task]:
    """The block that each tile needs. Along a dimension that the variable lacks, tiles share it."""
    sizes = {dim: chunks.get(dim, -1) for dim in variable.dims}
    array = variable.to_base_variable().chunk(sizes, name=_unique_name("variable")).data
    blocks = blocks_of(array)
    numbers = xr.Variable(variable.dims, np.arange(len(blocks)).reshape(array.numblocks))
    counts = {dim: len(sizes) for dim, sizes in chunks.items()}
    return [blocks[k] for k in numbers.set_dims(counts | dict(numbers.sizes)).values.ravel()]


def tiled(
    label: str,
    function: Callable[[tuple[slice, ...], list[xr.Variable]], Any],
    variables: Sequence[xr.Variable],
    chunks: Chunks,
) -> list[Task]:
    """`function` of each tile's slices and its part of the `variables`, which may be lazy."""
    layouts = [variable.dims for variable in variables]
    blocks = [_blocks_by_tile(variable, chunks) for variable in variables]
    return [
        task(label, partial(_on_variables, function, layouts, slices), *own)
        for slices, *own in zip(tile_slices(chunks), *blocks, strict=True)
    ]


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


def site_tiles(sites: Sites, chunks: Chunks) -> list[Task]:
    """Each tile of `sites`, in memory and without labels."""
    keep = xr.Variable((), True) if sites.keep is None else sites.keep
    bare = Sites(sites.dims, sites.shape, {}, (), {}, mask=sites.mask)
    variables = [keep, *sites.locations, *sites.covariates.values()]
    return tiled("sites", partial(_sites_of, bare, list(sites.covariates)), variables, chunks)
