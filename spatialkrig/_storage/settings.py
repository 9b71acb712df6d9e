"""Lattices, options and frames, in and out of a model file."""

from dataclasses import asdict, fields
from typing import Any

from spatialkrig._data.frame import Covariate, Frame
from spatialkrig._inference.search.resolution import Budget
from spatialkrig._lattice.cartesian import Box, Cylinder, Interval, Rectangle, Ring
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice
from spatialkrig._lattice.sphere import Sphere
from spatialkrig._model.options import Options

KINDS = {
    kind.__name__: kind for kind in (Interval, Rectangle, Box, Ring, Cylinder, Sphere, Lattice)
}


def _values(owner: Any, pickled: bool) -> dict[str, Any]:
    values = {field.name: getattr(owner, field.name) for field in fields(owner)}
    for name, value in values.items():
        if not pickled and any(map(callable, value if isinstance(value, tuple) else [value])):
            raise ValueError(
                f"{name} is a Python function, which a model file cannot store because it holds "
                "no code; keep this fit with pickle instead, or use numbers"
            )
    return values


def write_lattice(lattice: Lattice | Geometry | None, pickled: bool) -> Any:
    """A lattice or a geometry: its class's name and its arguments."""
    if type(lattice) not in KINDS.values():
        if lattice is None or pickled:
            return lattice
        raise ValueError(f"a model file cannot store a {type(lattice).__name__}; use pickle")
    values = {"kind": type(lattice).__name__, **_values(lattice, pickled)}
    if isinstance(lattice, Lattice):
        values["geometry"] = write_lattice(lattice.geometry, pickled)
    return values


def read_lattice(stored: Any) -> Any:
    """What `write_lattice` was given."""
    if not isinstance(stored, dict):
        return stored
    arguments = {name: value for name, value in stored.items() if name != "kind"}
    if "geometry" in arguments:
        arguments["geometry"] = read_lattice(arguments["geometry"])
    return KINDS[stored["kind"]](**arguments)


def write_options(options: Options, pickled: bool) -> dict[str, Any]:
    """The options by name."""
    lattice, budget = (
        write_lattice(options.lattice, pickled),
        options.budget and asdict(options.budget),
    )
    return _values(options, pickled) | {"lattice": lattice, "budget": budget}


def read_options(stored: dict[str, Any]) -> Options:
    """What `write_options` was given."""
    budget = stored["budget"] and Budget(**stored["budget"])
    return Options(**dict[str, Any](stored, lattice=read_lattice(stored["lattice"]), budget=budget))


def read_frame(stored: dict[str, Any]) -> Frame:
    """From its `dataclasses.asdict`, which JSON has turned into lists."""
    values: dict[str, Any] = {
        name: tuple(v) if isinstance(v, list) else v for name, v in stored.items()
    }
    values["covariates"] = tuple(Covariate(**one) for one in stored["covariates"])
    return Frame(**values)
