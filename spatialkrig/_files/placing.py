"""A result as a GIS needs it: up and across last, east and north, in its system's own units."""

from collections.abc import Hashable
from dataclasses import replace

import xarray as xr

from spatialkrig._data.crs import WGS84, axis_unit, crs_coordinate, declared_crs, is_projected
from spatialkrig._data.frame import declared_frame
from spatialkrig._data.labels import coordinate_pairs, labels_of
from spatialkrig._data.units import conversion


def map_axes(dataset: xr.Dataset) -> tuple[Hashable, Hashable] | None:
    """The coordinates that run across and up, if each has a dimension of its own."""
    labels, coords = labels_of(dataset), dataset.coords
    flat = {n: labels[n] for n, c in coords.items() if c.ndim == 1 and c.dtype.kind in "fiu"}
    apart = [(a, u) for a, u in coordinate_pairs(flat) if coords[a].dims != coords[u].dims]
    return apart[0] if apart else None


def placed(dataset: xr.Dataset) -> xr.Dataset:
    """The same cells, at the same places on the Earth. Longitude and latitude get EPSG:4326."""
    if (pair := map_axes(dataset)) is None:
        return dataset
    labels, crs = labels_of(dataset), declared_crs(dataset)
    frame = declared_frame({name: labels[name] for name in pair}, crs)
    factors = frame.signs
    if frame.crs is not None and is_projected(frame.crs):
        unit = axis_unit(frame.crs)
        factors = factors * [conversion(own, unit) or 1 for own in frame.units]
        frame = replace(frame, units=(unit, unit))
    for axis, name in enumerate(pair):
        given = dataset[name].variable
        attributes = {"long_name": str(name)} | given.attrs | frame.attributes(axis, on_map=True)
        attributes |= {"axis": "XY"[axis]} if given.dims == (name,) else {}
        values = given.values if factors[axis] == 1 else given.values * factors[axis]
        dataset = dataset.assign_coords({name: (given.dims, values, attributes)})
    if crs is None and frame.geographic is not None and not frame.rotated:
        dataset = dataset.assign_coords(crs_coordinate(WGS84))
    return dataset.transpose(..., *(dataset[name].dims[0] for name in reversed(pair)))
