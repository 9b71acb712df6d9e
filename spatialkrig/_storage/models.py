"""A whole model, in and out of its file."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spatialkrig._base.atomic import PathLike
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.covariates import Covariates, PlainCovariates
from spatialkrig._data.observed.data import Data
from spatialkrig._data.observed.formula import FormulaCovariates, check_plain, plain_types
from spatialkrig._data.response import Response
from spatialkrig._inference.observations import Observations
from spatialkrig._inference.search.estimation import Estimate
from spatialkrig._model.model import Model
from spatialkrig._storage import labels, settings, sums
from spatialkrig._storage.container import Arrays, opened, write_file

_COLUMNS = ("x", "covariates", "y", "weights")
_OPERATOR = ("data", "indices", "indptr")


def _write_observations(observations: Observations, arrays: Arrays) -> dict[str, Any]:
    stored: dict[str, Any] = {n: arrays.put(n, getattr(observations, n)) for n in _COLUMNS}
    if (matrix := observations.operator) is not None:
        stored["operator"] = [arrays.put(f"operator_{n}", getattr(matrix, n)) for n in _OPERATOR]
    return stored


def _read_observations(stored: dict[str, Any], arrays: Arrays) -> Observations:
    x, covariates, y, weights = (arrays.get(stored[name]) for name in _COLUMNS)
    matrix = None
    if "operator" in stored:
        matrix = sparse.csr_array(tuple(map(arrays.get, stored["operator"])), (len(y), len(x)))
        matrix.check_format(full_check=True)
    return Observations(x, covariates, y, weights, matrix)


def _write_covariates(covariates: Covariates, arrays: Arrays) -> dict[str, Any]:
    if not isinstance(covariates, FormulaCovariates):
        return {"names": covariates.names}
    training = covariates.training
    check_plain(covariates.formula, training.columns)
    columns = {
        name: labels.write_values(f"formula_column_{number}", column, arrays)
        for number, (name, column) in enumerate(training.items())
    }
    return {"formula": covariates.formula, "rows": len(training), "columns": columns}


def _read_covariates(stored: dict[str, Any], arrays: Arrays, coordinates: Frame) -> Covariates:
    if "formula" not in stored:
        return PlainCovariates(tuple(stored["names"]))
    check_plain(stored["formula"], stored["columns"])
    columns = {
        n: labels.read_values(values, arrays).array for n, values in stored["columns"].items()
    }
    training = plain_types(pd.DataFrame(columns, pd.RangeIndex(stored["rows"])))
    return FormulaCovariates(stored["formula"], training, coordinates.names)


def _write_data(data: Data, arrays: Arrays) -> dict[str, Any]:
    replicates = labels.write_index("replicate_label", data.response.replicates, arrays)
    return {
        "count": int(data.source.count),
        "observations": _write_observations(data.source.sample, arrays),
        "coordinates": asdict(data.coordinates),
        "response": [data.response.name, data.response.units, replicates],
        "covariates": _write_covariates(data.covariates, arrays),
        "index": labels.write_index("row_label", data.index, arrays),
        "rows": None if data.rows is None else arrays.put("rows", data.rows),
        "notes": data.notes,
        "grid": labels.write_grid(data.grid, arrays),
    }


def _read_data(stored: dict[str, Any], arrays: Arrays, whole: bool) -> Data:
    observations = _read_observations(stored["observations"], arrays)
    coordinates = Frame(**{k: labels.restored(v) for k, v in stored["coordinates"].items()})
    name, units, replicates = stored["response"]
    return Data(
        observations if whole else sums.AbsentObservations(stored["count"], observations),
        coordinates,
        Response(name, units, labels.read_index(replicates, arrays)),
        _read_covariates(stored["covariates"], arrays, coordinates),
        labels.read_index(stored["index"], arrays),
        stored["rows"] and arrays.get(stored["rows"]),
        tuple(stored["notes"]),
        labels.read_grid(stored["grid"], arrays),
    )


def write_model(model: Model, path: PathLike) -> None:
    """Write the data, the options and the estimates. The factor is computed again on first use."""
    arrays, estimate = Arrays(), model.estimate
    description = {
        "lattice": settings.write_lattice(model.lattice),
        "lam": estimate.lam,
        "ratios": estimate.ratios.tolist(),
        "parameters": estimate.parameters,
        "failures": estimate.failures,
        "remarks": estimate.remarks,
        "limited": model.limited,
        "options": settings.write_options(model.options),
        "data": _write_data(model.data, arrays),
        "factors": None if model.factors is None else arrays.put("factors", model.factors),
        "sums": sums.write_sums(model, arrays),
    }
    write_file(path, description, arrays)


def read_model(path: PathLike) -> Model:
    """What `write_model` was given."""
    with opened(path) as (stored, arrays):
        lattice = settings.read_lattice(stored["lattice"])
        ratios = np.array(stored["ratios"], dtype=float).reshape(lattice.levels)
        notes = tuple(stored["failures"]), tuple(stored["remarks"])
        return Model(
            _read_data(stored["data"], arrays, whole=stored["sums"] is None),
            settings.read_options(stored["options"]),
            Estimate(lattice, float(stored["lam"]), ratios, int(stored["parameters"]), *notes),
            stored["factors"] and arrays.get(stored["factors"]),
            bool(stored["limited"]),
            sums.read_sums(stored["sums"], arrays, lattice),
        )
