"""A fit to observations in chunks, in and out of a model file: their sums stand in for them."""

from dataclasses import fields
from typing import Any

import numpy as np
from scipy import sparse

from spatialkrig._data.functions import for_model
from spatialkrig._inference.design import Design
from spatialkrig._inference.forms.statistics import Statistics
from spatialkrig._inference.placing import placed_terms
from spatialkrig._inference.trend import Trend
from spatialkrig._lattice.lattice import basis_of
from spatialkrig._model.model import Model
from spatialkrig._solver.analysis import analyse
from spatialkrig._solver.pattern import Pattern
from spatialkrig._storage.container import Arrays
from spatialkrig._terms.footprint import Footprint
from spatialkrig._terms.sum import TermSum


def _write_fields(owner: Any, arrays: Arrays, *skipped: str) -> dict[str, Any]:
    values = {f.name: getattr(owner, f.name) for f in fields(owner) if f.name not in skipped}
    return {
        name: arrays.put(f"sums_{name}", value) if isinstance(value, np.ndarray) else value
        for name, value in values.items()
    }


def _read_fields(stored: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    return {name: arrays.get(v) if isinstance(v, dict) else v for name, v in stored.items()}


def _pattern(model: Model) -> Pattern:
    placed = placed_terms(model.estimate.added, model.source, dict(model.footprints))
    return analyse(TermSum(basis_of(model.lattice), placed).boxes()).pattern


def write_footprints(model: Model, arrays: Arrays) -> dict[str, Any]:
    """Where the observations met each term, by the term's name."""
    return {
        name: _write_fields(footprint, arrays.within(f"term_{number}"))
        for number, (name, footprint) in enumerate(model.footprints.items())
    }


def read_footprints(stored: dict[str, Any], arrays: Arrays) -> dict[str, Footprint]:
    """What `write_footprints` was given."""
    return {name: Footprint(**_read_fields(fields, arrays)) for name, fields in stored.items()}


def write_sums(model: Model, arrays: Arrays) -> dict[str, Any] | None:
    """The design and the statistics. ΦᵀWΦ goes by function, so the solver is free to change."""
    if model.sums is None:
        return None
    design, statistics = model.sums
    gram = _pattern(model).lower(statistics.gram)
    entries = {"row": gram.row, "column": gram.col, "value": gram.data}
    return {
        "trend": _write_fields(design.trend, arrays, "function"),
        "design": _write_fields(design, arrays, "trend", "noise", "constant"),
        "statistics": _write_fields(statistics, arrays, "gram", "held"),
        "gram": {name: arrays.put(f"gram_{name}", values) for name, values in entries.items()},
    }


def read_sums(
    stored: dict[str, Any] | None, arrays: Arrays, model: Model
) -> tuple[Design, Statistics] | None:
    """What `write_sums` was given, for a `model` that has all but its sums."""
    if stored is None:
        return None
    parts = {name: _read_fields(part, arrays) for name, part in stored.items()}
    listed = {name: tuple(v) for name, v in parts["trend"].items() if isinstance(v, list)}
    trend = Trend(
        function=for_model(model.data.frame, model.options.trend),
        **dict[str, Any](parts["trend"], **listed),
    )
    pattern, gram = _pattern(model), parts["gram"]
    entries, size = (gram["value"], (gram["row"], gram["column"])), len(pattern.rank)
    values = pattern.place(sparse.coo_array(entries, (size, size)))
    return Design(trend, **parts["design"]), Statistics(values, **parts["statistics"])
