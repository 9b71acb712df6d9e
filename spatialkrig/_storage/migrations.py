"""Descriptions of earlier format versions, turned into the present one."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialkrig._base.types import Floats, Integers
from spatialkrig._data.crs import is_rotated
from spatialkrig._data.frame import Frame, describe_frame, surveyed
from spatialkrig._data.observed.covariates import described_covariates
from spatialkrig._storage import labels
from spatialkrig._storage.container import Arrays


def version_1_frame(*, names: Any, units: Any, geographic: Any, **others: Any) -> Frame:
    """The frame that the fields of version 1's coordinates describe."""
    geographic = geographic and tuple(geographic)
    map_axes = geographic or describe_frame(names).map_axes
    rotated = geographic is not None and is_rotated(others["crs"])
    return Frame(
        tuple(names), tuple(units), map_axes, geographic=geographic, rotated=rotated, **others
    )


def completed(frame: Frame, x: Floats, covariates: pd.DataFrame, needed: Any) -> Frame:
    """A `version_1_frame` with what that version left to the observations."""
    frame = frame if frame.geographic is None else surveyed(frame, x)[0]
    return replace(frame, covariates=described_covariates(covariates, tuple(needed)))


def were_only_counted(frame: Frame, name: str, index: Any, rows: Integers | None) -> bool:
    """Version 1 gave rows without labels their positions, which is evident only for bare arrays."""
    return not frame.named and name == "y" and rows is not None and np.array_equal(index, rows)


def _from_version_1(stored: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    data = dict[str, Any](stored["data"], origin=None)
    frame, terms = version_1_frame(**data.pop("coordinates")), data["covariates"]
    x, columns = (arrays.get(data["observations"][name]) for name in ("x", "covariates"))
    if "formula" in terms:
        table = labels.read_columns(terms["columns"], terms["rows"], arrays)
        data["covariates"] = terms | {"coordinates": frame.names}
        needed = [name for name in table if name not in frame.names]
    else:
        table, needed = pd.DataFrame(columns, columns=terms["names"]), terms["names"]
    data["frame"] = asdict(completed(frame, x, table, needed))
    index = labels.read_index(data["index"], arrays)
    rows = data["rows"] and arrays.get(data["rows"])
    if were_only_counted(frame, data["response"][0], index, rows):
        data["index"] = None
    data["observations"] = data["observations"] | {"qualifiers": {}}
    absent = {"widening": 1.0, "latent": None, "transforms": (), "log_slopes": None}
    return stored | {"data": data} | absent


def _from_version_2(stored: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    """That version had no added terms, and its means took in the widening of the error bars."""
    data = stored["data"]
    stored = stored | {"data": data | {"covariates": data["covariates"] | {"groupings": []}}}
    if "clock" in stored:
        return stored | {"field": stored["field"] | {"margin": 1.0}}
    if "variables" in stored:
        return stored | {"variables": [each | {"margin": 1.0} for each in stored["variables"]]}
    return stored | {"added": [], "margin": 1.0}


def migrated(version: int, stored: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    """The description of any kind of model, as the present version has it."""
    for step in (_from_version_1, _from_version_2)[version - 1 :]:
        stored = step(stored, arrays)
    return stored
