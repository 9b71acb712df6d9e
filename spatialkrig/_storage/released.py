"""Pickles of format version 1, which name the private modules of that release.

Those modules are gone, so `install` lets Python import each as a list of today's counterparts.
"""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "_labels": "_data",
    "_labels.coordinates": "_data.frame",
    "_labels.response": "_data.response",
    "_labels.operators": "_data.places.operators",
    "_fitting.covariates": "_data.observed.covariates",
    "_fitting.data": "_data.observed.data",
    "_fitting.formula": "_data.observed.formula",
    "_fitting.grid_data": "_data.observed.from_grid",
    "_fitting.model": "_model.model",
    "_fitting.options": "_model.options",
    "_fitting.fit": "_results.fit",
    "_fitting.residuals": "_results.residuals",
    "_fitting.lazy_arguments": "_chunks.arguments",
    "_fitting.lazy_data": "_chunks.data",
    "_fitting.lazy_graphs": "_chunks.graphs",
    "_fitting.lazy_source": "_chunks.source",
    "_fitting.storage": "_storage",
    "_fitting.storage.sums": "_storage.sums",
    "_inference.transforms": "_storage.released",
    "_inference.statistics": "_inference.forms.statistics",
    "_inference.estimation": "_inference.search.estimation",
    "_inference.resolution": "_inference.search.resolution",
    "bayes._likelihood": "_storage.released",
    "interpolate._designs": "interpolate._terms",
    "interpolate._interpolant": "interpolate._result",
}
_RENAMED = {"Coordinates": "Frame", "Design": "Terms", "Surface": "FittedFunction"}


class Unused:
    """Stands for what only a cache held."""


class Likelihood:
    def __setstate__(self, state: dict[str, Any]) -> None:
        fit = importlib.import_module("spatialkrig").Fit(state["model"])
        self.__class__ = importlib.import_module("spatialkrig.bayes._marginal").Likelihood
        self.__init__(fit, state["samples_a_wght"])  # type: ignore[misc]


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        known = name.startswith("spatialkrig.") and name.partition(".")[2] in _MOVED
        return ModuleSpec(name, self, is_package=True) if known else None

    def exec_module(self, module: ModuleType) -> None:
        moved = importlib.import_module(f"spatialkrig.{_MOVED[module.__name__.partition('.')[2]]}")
        vars(module)["__getattr__"] = lambda name: getattr(
            moved, _RENAMED.get(name) or name, *[] if name.startswith("__") else [Unused]
        )


def install() -> None:
    """Add the modules, behind all that really exist."""
    sys.meta_path.append(_Finder())
