"""A whole model, as the description that files and pickles hold."""

from dataclasses import asdict, replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from spatialkrig._chunks.data import reread
from spatialkrig._chunks.source import ChunkedSource, no_graph
from spatialkrig._data.functions import modelled_lattice
from spatialkrig._data.observed.covariates import Covariates, PlainCovariates
from spatialkrig._data.observed.data import Data, Measurements
from spatialkrig._data.observed.formula import check_plain
from spatialkrig._data.observed.groups import Grouping
from spatialkrig._data.observed.terms import FormulaCovariates, plain_types
from spatialkrig._data.response import Response
from spatialkrig._families.qualifiers import Qualifiers
from spatialkrig._inference.latent.evidence import Propagated, Standins
from spatialkrig._inference.search.estimation import Estimate
from spatialkrig._model.model import Model
from spatialkrig._model.options import Options
from spatialkrig._storage import labels, settings, sums
from spatialkrig._storage.container import Arrays
from spatialkrig._storage.migrations import migrated
from spatialkrig._terms.catalogue import described_term

_COLUMNS = ("x", "covariates", "y", "weights")
_OPERATOR = ("data", "indices", "indptr")


def _write_observations(observations: Measurements, arrays: Arrays) -> dict[str, Any]:
    stored: dict[str, Any] = {n: arrays.put(n, getattr(observations, n)) for n in _COLUMNS}
    stored["qualifiers"] = {n: arrays.put(n, v) for n, v in observations.qualifiers.given.items()}
    if (matrix := observations.operator) is not None:
        stored["operator"] = [arrays.put(f"operator_{n}", getattr(matrix, n)) for n in _OPERATOR]
    return stored


def _read_observations(stored: dict[str, Any], arrays: Arrays) -> Measurements:
    x, covariates, y, weights = (arrays.get(stored[name]) for name in _COLUMNS)
    matrix = None
    if "operator" in stored:
        matrix = sparse.csr_array(tuple(map(arrays.get, stored["operator"])), (len(y), len(x)))
        matrix.check_format(full_check=True)
    qualifiers = Qualifiers(**{name: arrays.get(v) for name, v in stored["qualifiers"].items()})
    return Measurements(x, covariates, y, weights, matrix, qualifiers)


def _write_latent(state: Propagated, arrays: Arrays) -> dict[str, Any]:
    standins = {
        name: arrays.put(f"standin_{name}", v) for name, v in vars(state.standins[0]).items()
    }
    return standins | {
        "noise": state.noise,
        "constant": state.constant,
        "power": state.family.power,
    }


def _read_latent(
    stored: dict[str, Any], arrays: Arrays, data: Data, options: Options
) -> Propagated:
    family = options.distribution.for_efforts(data.source.sample.qualifiers.effort)
    standins = Standins(arrays.get(stored["values"]), arrays.get(stored["variances"]))
    family = family.with_power(stored["power"])
    return Propagated(family, (standins,), float(stored["noise"]), float(stored["constant"]))


def _write_covariates(covariates: Covariates, arrays: Arrays) -> dict[str, Any]:
    if not isinstance(covariates, FormulaCovariates):
        return {"names": covariates.names}
    training = covariates.training
    if not arrays.pickled:
        check_plain(covariates.formula, training.columns)
    columns = {
        name: labels.write_values(f"formula_column_{number}", column, arrays)
        for number, (name, column) in enumerate(training.items())
    }
    return {
        "formula": covariates.formula,
        "coordinates": covariates.coordinates,
        "rows": len(training),
        "columns": columns,
        "groupings": [asdict(grouping) for grouping in covariates.groupings],
    }


def _read_covariates(stored: dict[str, Any], arrays: Arrays) -> Covariates:
    if "formula" not in stored:
        return PlainCovariates(tuple(stored["names"]))
    if not arrays.pickled:
        check_plain(stored["formula"], stored["columns"])
    training = plain_types(labels.read_columns(stored["columns"], stored["rows"], arrays))
    groupings = tuple(
        Grouping(tuple(grouping["columns"]), grouping.get("along"), tuple(grouping["labels"]))
        for grouping in stored["groupings"]
    )
    return FormulaCovariates(stored["formula"], training, tuple(stored["coordinates"]), groupings)


def write_data(data: Data, arrays: Arrays) -> dict[str, Any]:
    """The observations in memory, and all their labels."""
    replicates = labels.write_index("replicate_label", data.response.replicates, arrays)
    origin = data.source.origin if isinstance(data.source, ChunkedSource) else None
    return {
        "count": int(data.source.count),
        "observations": _write_observations(data.source.sample, arrays),
        "frame": asdict(data.frame),
        "response": [data.response.name, data.response.units, replicates],
        "covariates": _write_covariates(data.covariates, arrays),
        "index": labels.write_index("row_label", data.labels, arrays),
        "rows": None if data.rows is None else arrays.put("rows", data.rows),
        "notes": data.notes,
        "grid": labels.write_grid(data.grid, arrays),
        "origin": origin if arrays.pickled else None,
    }


def read_data(stored: dict[str, Any], arrays: Arrays, whole: bool) -> Data:
    """What `write_data` was given; unless it is `whole`, those rows were a sample."""
    sample = _read_observations(stored["observations"], arrays)
    name, units, replicates = stored["response"]
    data = Data(
        sample,
        settings.read_frame(stored["frame"]),
        Response(name, units, labels.read_index(replicates, arrays)),
        _read_covariates(stored["covariates"], arrays),
        labels.read_index(stored["index"], arrays),
        stored["rows"] and arrays.get(stored["rows"]),
        tuple(stored["notes"]),
        labels.read_grid(stored["grid"], arrays),
    )
    if whole:
        return data
    count, origin = stored["count"], stored["origin"] if arrays.pickled else None
    graph = no_graph if origin is None else cache(partial(reread, origin, count, data))
    return replace(data, source=ChunkedSource(count, sample, graph, origin))


def described(model: Model, arrays: Arrays) -> dict[str, Any]:
    """The data, the options and the estimates. The factor is computed again on first use."""
    estimate = model.estimate
    return {
        "lattice": settings.write_lattice(model.callers_lattice, arrays, "lattice"),
        "lam": estimate.lam,
        "ratios": estimate.ratios.tolist(),
        "parameters": estimate.parameters,
        "failures": estimate.failures,
        "remarks": estimate.remarks,
        "limited": estimate.limited,
        "widening": estimate.widening,
        "margin": estimate.margin,
        "added": [term.description() for term in estimate.added],
        "latent": estimate.latent and _write_latent(estimate.latent, arrays),
        "transforms": model.transforms,
        "log_slopes": model.log_slopes,
        "options": settings.write_options(model.options, arrays),
        "data": write_data(model.data, arrays),
        "factors": None if model.factors is None else arrays.put("factors", model.factors),
        "sums": sums.write_sums(model, arrays),
        "footprints": sums.write_footprints(model, arrays),
    }


def restored(version: int, stored: dict[str, Any], arrays: Arrays) -> Model:
    """What `described` was given, in this or an earlier `version`."""
    stored = migrated(version, stored, arrays)
    data = read_data(stored["data"], arrays, whole=stored["sums"] is None)
    options = settings.read_options(stored["options"], arrays)
    lattice = modelled_lattice(settings.read_lattice(stored["lattice"], arrays), data.frame)
    ratios, added = np.array(stored["ratios"], dtype=float), stored["added"]
    estimate = Estimate(
        lattice,
        float(stored["lam"]),
        ratios.reshape(-1 if added else lattice.levels),
        int(stored["parameters"]),
        tuple(stored["failures"]),
        tuple(stored["remarks"]),
        bool(stored["limited"]),
        float(stored["widening"]),
        stored["latent"] and _read_latent(stored["latent"], arrays, data, options),
        tuple(map(described_term, added)),
        float(stored["margin"]),
    )
    model = Model(
        data,
        options,
        estimate,
        stored["factors"] and arrays.get(stored["factors"]),
        transforms=tuple((name, value) for name, value in stored["transforms"]),
        log_slopes=stored["log_slopes"],
        footprints=sums.read_footprints(stored.get("footprints", {}), arrays),
    )
    return replace(model, sums=sums.read_sums(stored["sums"], arrays, model))
