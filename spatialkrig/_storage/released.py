"""Pickles of format version 1, which hold the private classes of that release.

Its modules are gone, so `install` lets Python import each as a list of what stands for its names
today: the same thing in a new place, or a class that turns the old fields into the new object.
Classes whose modules remain, such as `Lattice`, must go on accepting their fields of then.
"""

import importlib
import sys
from collections.abc import Callable
from dataclasses import fields, replace
from functools import cache, partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace
from typing import Any

import pandas as pd

from spatialkrig._base.types import Floats
from spatialkrig._chunks.data import measuring
from spatialkrig._chunks.source import ChunkedSource, ChunkGraph
from spatialkrig._data.frame import Frame
from spatialkrig._data.functions import for_model, modelled_lattice
from spatialkrig._data.observed.data import Data, Measurements
from spatialkrig._lattice import basis
from spatialkrig._lattice.cartesian import Cartesian
from spatialkrig._lattice.lattice import Lattice, with_functions
from spatialkrig._model.model import Model
from spatialkrig._storage.migrations import completed, version_1_frame, were_only_counted


def _today(place: str) -> Any:
    """The object at "module:name". Some lie above this layer, or need an extra."""
    module, _, name = place.partition(":")
    return getattr(importlib.import_module(f"spatialkrig.{module}"), name)


class _Fields(SimpleNamespace):
    """An object that is only read on the way to another, or that only a cache held."""


def _becoming(translate: Callable[..., Any]) -> type:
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


def _data(source: Any, coordinates: Frame, index: Any, labels: Any, **same: Any) -> Data:
    sample, terms = Measurements(**vars(source.sample)), same["covariates"]
    table = getattr(terms, "training", None)
    table = pd.DataFrame(sample.covariates, columns=terms.names) if table is None else table
    frame = completed(coordinates, sample.x, table, terms.needed)
    counted = were_only_counted(frame, same["response"].name, index, same["rows"])
    data = Data(sample, frame, labels=None if counted else index, **same)
    if not isinstance(source, _Fields):
        return data
    if not hasattr(source, "chunks"):
        return replace(data, source=ChunkedSource(source.count, sample))
    graph = cache(partial(_chunk_graph, source, labels, data))
    return replace(data, source=ChunkedSource(sum(source.counts), sample, graph))


def called_as_released(frame: Frame, function: Callable[[Floats], Any], x: Floats) -> Any:
    """That release gave functions the model's locations, and its estimates rest on that."""
    return function(frame.in_one_run(x)[:, frame.model_order])


def _model(data: Data, options: Any, estimate: Any, sums: Any, limited: bool, **same: Any) -> Model:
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


def _fit(_model: Model, _progress: bool | None = None, **caches: Any) -> Any:
    return _today("_results.fit:Fit")(_model, _progress)


def _likelihood(model: Model, samples_a_wght: bool) -> Any:
    return _today("bayes._marginal:Likelihood")(_fit(model), samples_a_wght)


def _fitted_function(coordinates: Frame, **same: Any) -> Any:
    return _today("interpolate._result:FittedFunction")(frame=coordinates, **same)


# For each module: where its names have gone, and those that have changed. None if all have.
_MODULES: dict[str, tuple[str | None, dict[str, Any]]] = {
    "_labels": (None, {}),
    "_labels.coordinates": (None, {"Coordinates": _becoming(version_1_frame)}),
    "_labels.operators": ("_data.places.regions", {}),
    "_labels.response": ("_data.response", {}),
    "_fitting.covariates": ("_data.observed.covariates", {}),
    "_fitting.data": (None, {"Data": _becoming(_data)}),
    "_fitting.fit": (None, {"Fit": _becoming(_fit)}),
    "_fitting.formula": ("_data.observed.terms", {}),
    "_fitting.grid_data": ("_data.observed.from_grid", {}),
    "_fitting.lazy_arguments": ("_chunks.arguments", {}),
    "_fitting.lazy_data": (
        "_chunks.pieces",
        {"_observations": _Fields, "_positions": "_chunks.data:_positions"},
    ),
    "_fitting.lazy_graphs": ("_chunks.graphs", {}),
    "_fitting.lazy_source": (None, {}),
    "_fitting.model": (None, {"Model": _becoming(_model)}),
    "_fitting.options": ("_model.options", {}),
    "_fitting.residuals": (None, {}),
    "_fitting.storage": (None, {}),
    "_fitting.storage.sums": (None, {}),
    "_inference.estimation": ("_inference.search.estimation", {}),
    "_inference.resolution": ("_inference.search.resolution", {}),
    "_inference.statistics": ("_inference.forms.statistics", {}),
    "_inference.transforms": (None, {}),
    "bayes._likelihood": (None, {"Likelihood": _becoming(_likelihood)}),
    "interpolate._designs": ("interpolate._terms", {"Design": "interpolate._terms:Terms"}),
    "interpolate._interpolant": ("interpolate._result", {"Surface": _becoming(_fitted_function)}),
}


def _counterpart(module: str, name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    moved, changed = _MODULES[module]
    found = changed.get(name, _Fields if moved is None else f"{moved}:{name}")
    return _today(found) if isinstance(found, str) else found


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        package, _dot, module = name.partition(".")
        known = package == "spatialkrig" and module in _MODULES
        return ModuleSpec(name, self, is_package=True) if known else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_counterpart, module.__name__.partition(".")[2])


def install() -> None:
    """Add the modules, behind all that really exist."""
    sys.meta_path.append(_Finder())
    # These modules remain, but not these names of theirs, which only a cache held.
    vars(basis)["Level"] = _Fields
    Cartesian._restore = Cartesian.restore  # type: ignore[attr-defined]
