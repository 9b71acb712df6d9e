"""What a column or variable says of itself, and what kind of coordinate that makes it."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from spatialkrig._base.longitudes import is_latitude, is_longitude
from spatialkrig._data.crs import declared_crs, is_rotated
from spatialkrig._data.units import DEGREES, direction, metres, unit_of

# The kinds of coordinates that span a map, across and up, by their CF standard names.
TRUE = ("longitude", "latitude")
ROTATED = ("grid_longitude", "grid_latitude")
PROJECTED = ("projection_x_coordinate", "projection_y_coordinate")
_STANDARD_NAMES = (*TRUE, *ROTATED, *PROJECTED)

_PLANE = (
    r"(utm|coord|point)?[ _.-]*(?:{})[ _.-]*(utm|coord(inate)?|loc(ation)?)?"
    r"[ _.-]*[(\[]?(k?m|ft)?[)\]]?"
)
_PLANE_NAMES = (("east(ing)?s?", "north(ing)?s?"), ("x", "y"))
_ROTATED_NAMES: tuple[Hashable, Hashable] = ("rlon", "rlat")
_UNIT_IN_NAME = rf".+?[ _(\[]+(k?m|ft|{DEGREES}[ _]*(w|(?<![eg])s|west|south))[)\]]?"


@dataclass(frozen=True)
class Label:
    """The `unit`, CF `standard_name` and CF `axis` of a column or variable, where it has them."""

    unit: str | None = None
    standard_name: str | None = None
    axis: str | None = None


Labels: TypeAlias = Mapping[Hashable, Label]


def label_of(value: Any) -> Label:
    """That of one array."""
    attributes = getattr(value, "attrs", {})
    standard = str(attributes.get("standard_name"))
    axis = str(attributes.get("axis")).upper()
    return Label(
        unit_of(value, getattr(value, "name", None)),
        standard if standard in _STANDARD_NAMES else None,
        axis if axis in ("X", "Y") else None,
    )


def labels_of(holder: pd.DataFrame | xr.Dataset | xr.DataArray) -> dict[Hashable, Label]:
    """Those of a table's columns, or of an xarray object's variables."""
    if isinstance(holder, pd.DataFrame):
        units, standard = (holder.attrs.get(key) for key in ("units", "standard_names"))
        units = units if isinstance(units, dict) else {}
        return {
            name: Label(
                unit_of(holder.iloc[:, k].array) or (units.get(name) and str(units[name])),
                (standard or {}).get(name),
            )
            for k, name in enumerate(holder.columns)
        }
    variables = holder.variables if isinstance(holder, xr.Dataset) else holder.coords
    labels = {name: label_of(variable) for name, variable in variables.items()}
    if is_rotated(declared_crs(holder)):
        # Rasters label the axes of any system in degrees as true longitude and latitude.
        axes = {name: label for name, label in labels.items() if name in holder.dims}
        pairs = coordinate_pairs(axes) or (
            [_ROTATED_NAMES] if set(_ROTATED_NAMES) <= set(axes) else []
        )
        for pair in pairs[:1]:
            labels |= {n: Label("degrees", kind) for n, kind in zip(pair, ROTATED, strict=True)}
    return labels


def table_attributes(labels: Labels) -> dict[str, Any]:
    """The ``attrs`` from which `labels_of` reads these labels of a table's columns."""
    units = {name: label.unit for name, label in labels.items() if label.unit is not None}
    # A standard name is the only sure mark of a rotated pole.
    standard = {
        name: kind_of(name, label)
        for name, label in labels.items()
        if label.standard_name or label.axis
    }
    return {"units": units} | ({"standard_names": standard} if standard else {})


def with_named_unit(name: Hashable, label: Label) -> Label:
    """The label of a coordinate, with the unit of a name such as "x (km)" or "lon (°W)"."""
    found = re.fullmatch(_UNIT_IN_NAME, str(name).strip(), re.IGNORECASE)
    return replace(label, unit=found[1].lower()) if found and label.unit is None else label


def _is_called(name: Hashable, words: str) -> bool:
    return re.fullmatch(_PLANE.format(words), str(name).strip(), re.IGNORECASE) is not None


def declared_kind(label: Label) -> str | None:
    """The CF standard name that a label gives, or that its unit implies."""
    way = direction(label.unit)
    return label.standard_name or (way and TRUE[way in ("north", "south")])


def kind_of(name: Hashable, label: Label) -> str | None:
    """The CF standard name of a coordinate that spans a map, from its label or else its name."""
    if declared := declared_kind(label):
        return declared
    if is_longitude(name) or is_latitude(name):
        return (PROJECTED if metres(label.unit) else TRUE)[is_latitude(name)]
    for side, letter in enumerate("XY"):
        if label.axis == letter or any(_is_called(name, words[side]) for words in _PLANE_NAMES):
            return PROJECTED[side]
    return None


def pairs_of(labels: Labels, kinds: tuple[str, str]) -> list[tuple[Hashable, Hashable]]:
    """Every (across, up) pair of these `kinds`; of several, those with the most telling names."""
    across, up = ([n for n, label in labels.items() if kind_of(n, label) == kind] for kind in kinds)
    pairs = list(product(across, up))
    declared = [p for p in pairs if all(declared_kind(labels[n]) or labels[n].axis for n in p)]
    if len(declared) == 1:
        return declared
    if kinds != PROJECTED:
        return [p for p in pairs if is_longitude(p[0]) and is_latitude(p[1])] or pairs
    named = ([p for p in pairs if all(map(_is_called, p, words))] for words in _PLANE_NAMES)
    return next(filter(None, named), [p for p in pairs if is_longitude(p[0])] or declared)


def coordinate_pairs(labels: Labels | Iterable[Hashable]) -> list[tuple[Hashable, Hashable]]:
    """Every (across, up) pair of the most telling kind among labels, or among bare names."""
    known = labels if isinstance(labels, Mapping) else dict.fromkeys(labels, Label())
    return next(filter(None, (pairs_of(known, kinds) for kinds in (TRUE, ROTATED, PROJECTED))), [])


def find_name(name: str, available: Iterable[Hashable]) -> Hashable | None:
    """The entry of `available` that is `name`, exactly or else but for case and padding."""
    available = list(available)
    exact = [entry for entry in available if str(entry) == name]
    loose = [e for e in available if str(e).strip().casefold() == name.strip().casefold()]
    found = exact or loose
    return found[0] if len(found) == 1 else None
