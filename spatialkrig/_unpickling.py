"""What an unpickler needs from any layer: the classes that need an extra, and those of version 1.

The modules of version 1 are gone, so `install` lets Python import each as a list of what stands for
its names today: the same thing in a new place, or a class that turns the old fields into the new
object. Classes whose modules remain, such as `Lattice`, must go on accepting their fields of then.
"""

import importlib
import sys
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from spatialkrig._data.frame import Frame
from spatialkrig._inference import conditional
from spatialkrig._lattice import basis
from spatialkrig._lattice.cartesian import Cartesian
from spatialkrig._results.fit import Fit
from spatialkrig._storage import pickles
from spatialkrig._storage.migrations import version_1_frame
from spatialkrig._storage.released import Fields, becoming, released_data, released_model


def _posterior(version: int, description: Any) -> Any:
    from spatialkrig.bayes._posterior import restored_posterior

    return restored_posterior(version, description)


def _fit(_model: Any, _progress: bool | None = None, **caches: Any) -> Fit:
    return Fit(_model, _progress)


def _likelihood(model: Any, samples_a_wght: bool) -> Any:
    from spatialkrig.bayes._marginal import Likelihood

    return Likelihood(Fit(model), samples_a_wght)


def _fitted_function(coordinates: Frame, **same: Any) -> Any:
    from spatialkrig.interpolate._result import FittedFunction

    return FittedFunction(frame=coordinates, **same)


# For each module: where its names have gone, and those that have changed. None if all have.
_MODULES: dict[str, tuple[str | None, dict[str, Any]]] = {
    "_labels": (None, {}),
    "_labels.coordinates": (None, {"Coordinates": becoming(version_1_frame)}),
    "_labels.operators": ("_data.places.regions", {}),
    "_labels.response": ("_data.response", {}),
    "_fitting.covariates": ("_data.observed.covariates", {}),
    "_fitting.data": (None, {"Data": becoming(released_data)}),
    "_fitting.fit": (None, {"Fit": becoming(_fit)}),
    "_fitting.formula": ("_data.observed.terms", {}),
    "_fitting.grid_data": ("_data.observed.from_grid", {}),
    "_fitting.lazy_arguments": ("_chunks.arguments", {}),
    "_fitting.lazy_data": (
        "_chunks.pieces",
        {"_observations": Fields, "_positions": "_chunks.data:_positions"},
    ),
    "_fitting.lazy_graphs": ("_chunks.graphs", {}),
    "_fitting.lazy_source": (None, {}),
    "_fitting.model": (None, {"Model": becoming(released_model)}),
    "_fitting.options": ("_model.options", {}),
    "_fitting.residuals": (None, {}),
    "_fitting.storage": (None, {}),
    "_fitting.storage.sums": (None, {}),
    "_inference.estimation": ("_inference.search.estimation", {}),
    "_inference.resolution": ("_inference.search.resolution", {}),
    "_inference.statistics": ("_inference.forms.statistics", {}),
    "_inference.transforms": (None, {}),
    "bayes._likelihood": (None, {"Likelihood": becoming(_likelihood)}),
    "interpolate._designs": ("interpolate._terms", {"Design": "interpolate._terms:Terms"}),
    "interpolate._interpolant": ("interpolate._result", {"Surface": becoming(_fitted_function)}),
}


def _counterpart(module: str, name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    moved, changed = _MODULES[module]
    counterpart = changed.get(name, Fields if moved is None else f"{moved}:{name}")
    if not isinstance(counterpart, str):
        return counterpart
    module, _, name = counterpart.partition(":")
    return getattr(importlib.import_module(f"spatialkrig.{module}"), name)


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        package, _dot, module = name.partition(".")
        known = package == "spatialkrig" and module in _MODULES
        return ModuleSpec(name, self, is_package=True) if known else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_counterpart, module.__name__.partition(".")[2])


def install() -> None:
    """Let pickles open a `Posterior`, and add version 1's modules behind all that really exist."""
    pickles.register_restorer("Posterior", _posterior)
    sys.meta_path.append(_Finder())
    # These modules remain, but not these names of theirs, which only a cache held.
    vars(basis)["Level"] = vars(conditional)["Surface"] = Fields
    Cartesian._restore = Cartesian.restore  # type: ignore[attr-defined]
