"""A model of several variables, as the description that files and pickles hold."""

from typing import Any

from spatialkrig._data.functions import for_caller, modelled_lattice
from spatialkrig._lattice.lattice import with_functions
from spatialkrig._model.joint.model import JointModel, Variable
from spatialkrig._storage import models, settings
from spatialkrig._storage.container import Arrays
from spatialkrig._storage.migrations import migrated
from spatialkrig._terms.catalogue import described_term


def _write_variable(variable: Variable, arrays: Arrays) -> dict[str, Any]:
    surface, factors = variable.surface, variable.factors
    return vars(variable) | {
        "surface": surface and settings.write_surface(surface, arrays, "own"),
        "factors": None if factors is None else arrays.put("factors", factors),
        "added": [term.description() for term in variable.added],
    }


def _read_variable(stored: dict[str, Any], arrays: Arrays) -> Variable:
    surface, factors = stored["surface"], stored["factors"]
    own = {
        "surface": surface and settings.read_surface(surface, arrays),
        "factors": factors and arrays.get(factors),
        "added": tuple(map(described_term, stored.get("added", ()))),
        "term_variances": tuple(stored.get("term_variances", ())),
    }
    return Variable(**stored | own)


def described(model: JointModel, arrays: Arrays) -> dict[str, Any]:
    """The data, the options and the estimates. The factor is computed again on first use."""
    return {
        "variables": [
            _write_variable(variable, arrays.within(f"variable_{number}"))
            for number, variable in enumerate(model.variables)
        ],
        "lattice": settings.write_lattice(
            with_functions(model.lattice, for_caller), arrays, "lattice"
        ),
        "covariances": arrays.put("covariances", model.covariances),
        "parameters": model.parameters,
        "failures": model.failures,
        "remarks": model.remarks,
        "limited": model.limited,
        "options": settings.write_options(model.options, arrays),
        "data": models.write_data(model.data, arrays),
    }


def restored(version: int, stored: dict[str, Any], arrays: Arrays) -> JointModel:
    """What `described` was given, in this or an earlier `version`."""
    stored = migrated(version, stored, arrays)
    data = models.read_data(stored["data"], arrays, whole=True)
    return JointModel(
        data,
        settings.read_options(stored["options"], arrays),
        tuple(_read_variable(variable, arrays) for variable in stored["variables"]),
        modelled_lattice(settings.read_lattice(stored["lattice"], arrays), data.frame),
        arrays.get(stored["covariances"]),
        int(stored["parameters"]),
        tuple(stored["failures"]),
        tuple(stored["remarks"]),
        bool(stored["limited"]),
    )
