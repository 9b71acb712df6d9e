"""A fit to observations in chunks, in and out of a model file: their sums stand in for them."""

from dataclasses import fields
from typing import Any

import numpy as np
from scipy import sparse

from spatialkrig._inference.design import Design
from spatialkrig._inference.forms.statistics import Statistics
from spatialkrig._inference.trend import Trend
from spatialkrig._lattice.lattice import Lattice, basis_of
from spatialkrig._model.model import Model
from spatialkrig._solver.analysis import analyse
from spatialkrig._storage.container import Arrays


def _write_fields(owner: Any, arrays: Arrays, *skipped: str) -> dict[str, Any]:
    values = {f.name: getattr(owner, f.name) for f in fields(owner) if f.name not in skipped}
    return {
        name: arrays.put(f"sums_{name}", value) if isinstance(value, np.ndarray) else value
        for name, value in values.items()
    }


def _read_fields(stored: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    return {name: arrays.get(v) if isinstance(v, dict) else v for name, v in stored.items()}


def write_sums(model: Model, arrays: Arrays) -> dict[str, Any] | None:
    """The design and the statistics. ΦᵀWΦ goes by function, so the solver is free to change."""
    if model.sums is None:
        return None
    design, statistics = model.sums
    gram = analyse(basis_of(model.lattice).boxes()).pattern.lower(statistics.gram)
    entries = {"row": gram.row, "column": gram.col, "value": gram.data}
    return {
        "trend": _write_fields(design.trend, arrays, "function"),
        "design": _write_fields(design, arrays, "trend", "noise", "constant"),
        "statistics": _write_fields(statistics, arrays, "gram", "held"),
        "gram": {name: arrays.put(f"gram_{name}", values) for name, values in entries.items()},
    }


def read_sums(
    stored: dict[str, Any] | None, arrays: Arrays, lattice: Lattice, function: Any
) -> tuple[Design, Statistics] | None:
    """What `write_sums` was given, for the lattice and the trend's `function` as modelled."""
    if stored is None:
        return None
    parts = {name: _read_fields(part, arrays) for name, part in stored.items()}
    trend = Trend(
        function=function, **dict[str, Any](parts["trend"], names=tuple(parts["trend"]["names"]))
    )
    basis, gram = basis_of(lattice), parts["gram"]
    lower = sparse.coo_array((gram["value"], (gram["row"], gram["column"])), (basis.size,) * 2)
    values = analyse(basis.boxes()).pattern.place(lower)
    return Design(trend, **parts["design"]), Statistics(values, **parts["statistics"])
