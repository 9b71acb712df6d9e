"""A model with time, as the description that files and pickles hold."""

from dataclasses import asdict
from typing import Any

import numpy as np

from spatialkrig._data.functions import for_caller, for_model, modelled_lattice
from spatialkrig._data.observed.data import Data
from spatialkrig._data.time.clock import Clock
from spatialkrig._inference.latent.evidence import Standins
from spatialkrig._inference.network.cycles import Cycles
from spatialkrig._inference.trend import Trend
from spatialkrig._lattice.lattice import with_functions
from spatialkrig._model.options import Options
from spatialkrig._model.time.axis import AxisField
from spatialkrig._model.time.field import TimeField
from spatialkrig._model.time.model import TimeModel
from spatialkrig._model.time.stations import StationField
from spatialkrig._model.time.terms import TimeTerms
from spatialkrig._storage import models, settings
from spatialkrig._storage.container import Arrays
from spatialkrig._storage.migrations import migrated

_OF_TREND, _OF_TERMS = ("exponents", "centre", "offsets"), ("fixed", "centre", "spread", "kept")


def _write_terms(terms: TimeTerms, arrays: Arrays) -> dict[str, Any]:
    return {
        "trend": [arrays.put(f"trend_{name}", getattr(terms.trend, name)) for name in _OF_TREND],
        "names": terms.trend.names,
        "left_out": terms.trend.left_out,
        "own": [arrays.put(f"terms_{name}", getattr(terms, name)) for name in _OF_TERMS],
        "cycles": asdict(terms.cycles),
    }


def _read_terms(stored: dict[str, Any], arrays: Arrays, function: Any) -> TimeTerms:
    exponents, centre, offsets = map(arrays.get, stored["trend"])
    trend = Trend(
        exponents,
        function,
        centre,
        offsets,
        tuple(stored["names"]),
        tuple(stored.get("left_out", ())),
    )
    fixed, centre, spread, kept = map(arrays.get, stored["own"])
    return TimeTerms(trend, fixed, centre, spread, Cycles(**stored["cycles"]), kept)


def _write_field(field: TimeField, arrays: Arrays) -> dict[str, Any]:
    if isinstance(field, AxisField):
        return {
            "passing": models.described(field.passing, arrays.within("passing")),
            "lasting": field.lasting and models.described(field.lasting, arrays.within("lasting")),
            "effects": field.lasting and arrays.put("effects", field.effects),
        }
    assert isinstance(field, StationField)
    return {
        "lattice": settings.write_lattice(
            with_functions(field.nodes, for_caller), arrays, "lattice"
        ),
        "power": field.family.power,
        "standins": [arrays.put(f"standin_{name}", v) for name, v in vars(field.standins).items()],
        "parameters": {name: values.tolist() for name, values in field.parameters.items()},
        "constant": field.constant,
        "free": field.free,
        "limited": field.limited,
        "margin": field.margin,
    }


def _read_field(
    version: int, whole: dict[str, Any], arrays: Arrays, data: Data, options: Options
) -> TimeField:
    stored, family = whole["field"], options.distribution
    if whole["form"] == AxisField.form:
        passing, lasting = (
            stored[n] and models.restored(version, stored[n], arrays)
            for n in ("passing", "lasting")
        )
        parts = (arrays.get(stored["effects"]), family) if lasting else (None, None)
        return AxisField(data, _read_terms(whole["terms"], arrays, None), passing, lasting, *parts)
    return StationField(
        data,
        _read_terms(whole["terms"], arrays, for_model(data.frame, options.trend)),
        modelled_lattice(settings.read_lattice(stored["lattice"], arrays), data.frame),
        family.for_efforts(data.source.sample.qualifiers.effort).with_power(stored["power"]),
        Standins(*map(arrays.get, stored["standins"])),
        options.method == "reml",
        {name: np.array(values, dtype=float) for name, values in stored["parameters"].items()},
        float(stored["constant"]),
        int(stored["free"]),
        bool(stored["limited"]),
        float(stored["margin"]),
    )


def described(model: TimeModel, arrays: Arrays) -> dict[str, Any]:
    """The data, the options and the estimates. The smoother runs again on first use."""
    return {
        "clock": asdict(model.clock),
        "form": model.field.form,
        "reason": model.reason,
        "failures": model.failures,
        "remarks": model.remarks,
        "transforms": model.transforms,
        "options": settings.write_options(model.options, arrays),
        "data": models.write_data(model.data, arrays),
        "terms": _write_terms(model.field.terms, arrays),
        "field": _write_field(model.field, arrays),
    }


def restored(version: int, stored: dict[str, Any], arrays: Arrays) -> TimeModel:
    """What `described` was given, in this or an earlier `version`."""
    stored = migrated(version, stored, arrays)
    data = models.read_data(stored["data"], arrays, whole=True)
    options = settings.read_options(stored["options"], arrays)
    return TimeModel(
        _read_field(version, stored, arrays, data, options),
        Clock(**stored["clock"]),
        options,
        str(stored["reason"]),
        tuple(stored["failures"]),
        tuple(stored["remarks"]),
        tuple((name, value) for name, value in stored["transforms"]),
    )
