"""Lattices and options, in and out of a model file."""

from dataclasses import asdict, fields
from typing import Any

from spatialkrig._inference.search.resolution import Budget
from spatialkrig._lattice.cartesian import Box, Cylinder, Interval, Rectangle, Ring
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice
from spatialkrig._lattice.sphere import Sphere
from spatialkrig._model.options import Options

_KINDS = {
    kind.__name__: kind for kind in (Interval, Rectangle, Box, Ring, Cylinder, Sphere, Lattice)
}


def _values(owner: Any) -> dict[str, Any]:
    values = {field.name: getattr(owner, field.name) for field in fields(owner)}
    for name, value in values.items():
        if any(map(callable, value if isinstance(value, tuple) else [value])):
            raise ValueError(
                f"{name} is a Python function, which a model file cannot store because it holds "
                "no code; keep this fit with pickle instead, or use numbers"
            )
    return values


def write_lattice(lattice: Lattice | Geometry | None) -> dict[str, Any] | None:
    """A lattice or a geometry: its class's name and its arguments."""
    if lattice is None:
        return None
    if type(lattice) not in _KINDS.values():
        raise ValueError(f"a model file cannot store a {type(lattice).__name__}; use pickle")
    values = {"kind": type(lattice).__name__, **_values(lattice)}
    if isinstance(lattice, Lattice):
        values["geometry"] = write_lattice(lattice.geometry)
    return values


def read_lattice(stored: dict[str, Any] | None) -> Any:
    """What `write_lattice` was given."""
    if stored is None:
        return None
    arguments = {name: value for name, value in stored.items() if name != "kind"}
    if "geometry" in arguments:
        arguments["geometry"] = read_lattice(arguments["geometry"])
    return _KINDS[stored["kind"]](**arguments)


def write_options(options: Options) -> dict[str, Any]:
    """The options by name."""
    budget = options.budget and asdict(options.budget)
    return _values(options) | {"lattice": write_lattice(options.lattice), "budget": budget}


def read_options(stored: dict[str, Any]) -> Options:
    """What `write_options` was given."""
    budget = stored["budget"] and Budget(**stored["budget"])
    return Options(**dict[str, Any](stored, lattice=read_lattice(stored["lattice"]), budget=budget))
