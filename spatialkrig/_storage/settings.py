"""Lattices, options and frames, in and out of a model file."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from spatialkrig._data.frame import Covariate, Frame
from spatialkrig._inference.search.resolution import Budget
from spatialkrig._lattice.cartesian import Box, Cylinder, Interval, Rectangle, Ring
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice
from spatialkrig._lattice.shell import Shell
from spatialkrig._lattice.sphere import Sphere
from spatialkrig._lattice.spline_grid import Support
from spatialkrig._lattice.surface import VarianceSurface
from spatialkrig._model.options import Options
from spatialkrig._storage.container import Arrays

KINDS = {
    kind.__name__: kind
    for kind in (Interval, Rectangle, Box, Ring, Cylinder, Sphere, Shell, Lattice)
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


def write_surface(surface: VarianceSurface, arrays: Arrays, name: str) -> dict[str, Any]:
    """A variance surface. Its arrays start with `name`."""
    return {
        "geometry": write_lattice(surface.geometry, arrays, name),
        "side": surface.side,
        "widening": surface.widening,
        "offsets": surface.offsets,
        "sizes": [len(keys) for keys in surface.keys],
        "keys": arrays.put(f"{name}_surface_keys", np.concatenate(surface.keys)),
        "values": arrays.put(f"{name}_surface_values", np.concatenate(surface.values)),
    }


def read_surface(stored: dict[str, Any], arrays: Arrays) -> VarianceSurface:
    """What `write_surface` was given."""
    ends = np.cumsum(stored["sizes"])[:-1]
    keys, values = (tuple(np.split(arrays.get(stored[part]), ends)) for part in ("keys", "values"))
    geometry = read_lattice(stored["geometry"], arrays)
    return VarianceSurface(
        geometry, stored["side"], keys, values, stored["widening"], tuple(stored["offsets"])
    )


def _infinity_as(word: Any, other: Any, a_wght: Any) -> Any:
    """JSON has no infinity, so it is written as a word."""
    if isinstance(a_wght, tuple | list):
        return [_infinity_as(word, other, value) for value in a_wght]
    return word if isinstance(a_wght, float | str) and a_wght == other else a_wght


def write_lattice(lattice: Lattice | Geometry | None, arrays: Arrays, name: str) -> Any:
    """A lattice or a geometry: its class's name and its arguments. Its arrays start with `name`."""
    if type(lattice) not in KINDS.values():
        if lattice is None or arrays.pickled:
            return lattice
        raise ValueError(f"a model file cannot store a {type(lattice).__name__}; use pickle")
    values = {"kind": type(lattice).__name__, **_values(lattice, arrays.pickled)}
    if isinstance(lattice, Lattice):
        support = lattice.support
        values |= {
            "geometry": write_lattice(lattice.geometry, arrays, name),
            "a_wght": _infinity_as("inf", np.inf, lattice.a_wght),
            "surface": lattice.surface and write_surface(lattice.surface, arrays, name),
            "support": support and [arrays.put(f"{name}_support", support.x), support.complete],
        }
    return values


def read_lattice(stored: Any, arrays: Arrays) -> Any:
    """What `write_lattice` was given."""
    if not isinstance(stored, dict):
        return stored
    arguments = {name: value for name, value in stored.items() if name != "kind"}
    if stored["kind"] == "Lattice":
        surface, support = stored.get("surface"), stored.get("support")
        arguments |= {
            "geometry": read_lattice(stored["geometry"], arrays),
            "a_wght": _infinity_as(np.inf, "inf", stored["a_wght"]),
            "surface": surface and read_surface(surface, arrays),
            "support": support and Support(arrays.get(support[0]), support[1]),
        }
    return KINDS[stored["kind"]](**arguments)


def write_options(options: Options, arrays: Arrays) -> dict[str, Any]:
    """The options by name."""
    return _values(options, arrays.pickled) | {
        "lattice": write_lattice(options.lattice, arrays, "given"),
        "budget": options.budget and asdict(options.budget),
    }


def read_options(stored: dict[str, Any], arrays: Arrays) -> Options:
    """What `write_options` was given."""
    lattice, budget = read_lattice(stored["lattice"], arrays), stored["budget"]
    return Options(**dict[str, Any](stored, lattice=lattice, budget=budget and Budget(**budget)))


def read_frame(stored: dict[str, Any]) -> Frame:
    """From its `dataclasses.asdict`, which JSON has turned into lists."""
    values: dict[str, Any] = {
        name: tuple(v) if isinstance(v, list) else v for name, v in stored.items()
    }
    values["covariates"] = tuple(Covariate(**one) for one in stored["covariates"])
    return Frame(**values)
