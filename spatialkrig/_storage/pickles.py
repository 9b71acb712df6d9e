"""Pickles, which hold a versioned description and name nothing of the package but `unpickled`."""

import copyreg
from collections.abc import Callable
from dataclasses import asdict, fields
from functools import partial
from typing import Any

from spatialkrig._data.frame import Frame
from spatialkrig._data.places.regions import RegionOperator
from spatialkrig._data.response import Response
from spatialkrig._inference.search.resolution import Budget
from spatialkrig._lattice.anisotropy import Anisotropy
from spatialkrig._storage import kinds, settings
from spatialkrig._storage.container import FORMAT_VERSION, Arrays, check_version

_RESTORERS: dict[str, Callable[[int, Any], Any]] = {}


def unpickled(kind: str, version: int, description: Any) -> Any:
    """What every pickle calls. Its name and arguments must never change."""
    check_version("this pickle", version)
    return _RESTORERS[kind](version, description)


unpickled.__module__, unpickled.__qualname__ = "spatialkrig", "_unpickled"


def _reduced(name: str, describe: Callable[[Any], Any], value: Any) -> tuple[Any, ...]:
    return unpickled, (name, FORMAT_VERSION, describe(value))


def register_restorer(name: str, restore: Callable[[int, Any], Any]) -> None:
    """Open pickles of the class with this name by `restore`, from version and description."""
    _RESTORERS[name] = restore


def register(
    kind: type, describe: Callable[[Any], Any], restore: Callable[[int, Any], Any]
) -> None:
    """Pickle a class as what `describe` gives. `restore` takes the version and that description."""
    register_restorer(kind.__name__, restore)
    copyreg.pickle(kind, partial(_reduced, kind.__name__, describe))


def describe_model(model: kinds.AnyModel) -> dict[str, Any]:
    """What a model file holds, with the caller's functions and labels as they are."""
    arrays = Arrays(pickled=True)
    return {"model": kinds.described(model, arrays), "arrays": arrays.stored}


def restore_model(version: int, description: dict[str, Any]) -> Any:
    """What `describe_model` was given."""
    return kinds.restored(version, description["model"], Arrays(description["arrays"], True))


def _describe_lattice(lattice: Any) -> dict[str, Any]:
    arrays = Arrays(pickled=True)
    return {"lattice": settings.write_lattice(lattice, arrays, "lattice"), "arrays": arrays.stored}


def _restore_lattice(_: int, description: dict[str, Any]) -> Any:
    return settings.read_lattice(description["lattice"], Arrays(description["arrays"], True))


def _fields(value: Any) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in fields(value)}


def _built(kind: type, _: int, arguments: dict[str, Any]) -> Any:
    return kind(**arguments)


for _kind in settings.KINDS.values():
    register(_kind, _describe_lattice, _restore_lattice)
for _value in (Anisotropy, Budget, RegionOperator, Response):
    register(_value, _fields, partial(_built, _value))
register(Frame, asdict, lambda _, description: settings.read_frame(description))
