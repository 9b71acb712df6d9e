"""The data and the model in a pickle of format version 1, from the fields that they had then.

Later pickles of such a fit name `called_as_released`, so that must keep its place.
"""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import cache, partial
from types import SimpleNamespace
from typing import Any

import pandas as pd

from spatialkrig._base.types import Floats
from spatialkrig._chunks.data import measuring
from spatialkrig._chunks.source import ChunkedSource, ChunkGraph
from spatialkrig._data.frame import Frame
from spatialkrig._data.functions import for_model, modelled_lattice
from spatialkrig._data.observed.data import Data, Measurements
from spatialkrig._lattice.lattice import Lattice, with_functions
from spatialkrig._model.model import Model
from spatialkrig._storage.migrations import completed, were_only_counted


class Fields(SimpleNamespace):
    """An object that is only read on the way to another, or that only a cache held."""


def becoming(translate: Callable[..., Any]) -> type:
    """A class whose objects turn into `translate` of their fields, as pickle hands these over."""

    class Released:
        def __setstate__(self: Any, state: dict[str, Any]) -> None:
            new = translate(**state)
            self.__class__ = type(new)
            self.__init__(*(getattr(new, field.name) for field in fields(new)))

    return Released


def _chunk_graph(old: Any, labels: Any, data: Data) -> ChunkGraph:
    pieces = [chunk.inputs[1] for chunk in old.chunks]
    return ChunkGraph(measuring(pieces, old.counts, data), old.counts, labels)


def released_data(source: Any, coordinates: Frame, index: Any, labels: Any, **same: Any) -> Data:
    sample, terms = Measurements(**vars(source.sample)), same["covariates"]
    table = getattr(terms, "training", None)
    table = pd.DataFrame(sample.covariates, columns=terms.names) if table is None else table
    frame = completed(coordinates, sample.x, table, terms.needed)
    counted = were_only_counted(frame, same["response"].name, index, same["rows"])
    data = Data(sample, frame, labels=None if counted else index, **same)
    if not isinstance(source, Fields):
        return data
    if not hasattr(source, "chunks"):
        return replace(data, source=ChunkedSource(source.count, sample))
    graph = cache(partial(_chunk_graph, source, labels, data))
    return replace(data, source=ChunkedSource(sum(source.counts), sample, graph))


def called_as_released(frame: Frame, function: Callable[[Floats], Any], x: Floats) -> Any:
    """Call `function` as version 1 did.

    It gave functions the model's locations, and its estimates rest on that.
    """
    return function(frame.in_one_run(x)[:, frame.model_order])


def released_model(
    data: Data, options: Any, estimate: Any, sums: Any, limited: bool, **same: Any
) -> Model:
    frame, x = data.frame, data.source.sample.x
    differs = frame.swapped or not (frame.in_one_run(x) == frame.in_convention(x)).all()

    def kept(function: Any) -> Any:
        return partial(called_as_released, frame, function) if differs and function else function

    given = options.lattice
    lattice = with_functions(given, kept) if isinstance(given, Lattice) else given
    options = replace(options, lattice=lattice, trend=kept(options.trend))
    lattice = modelled_lattice(with_functions(estimate.lattice, kept), frame)
    if sums is not None:
        trend = replace(sums[0].trend, function=for_model(frame, options.trend))
        sums = replace(sums[0], trend=trend), sums[1]
    return Model(
        data, options, replace(estimate, lattice=lattice, limited=limited), sums=sums, **same
    )
