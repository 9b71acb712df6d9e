"""The `block` of a prediction: how far the mean at each site reaches along each coordinate."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.checks import as_floats, check_choice, counted, listed
from spatialkrig._base.longitudes import in_one_run
from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame
from spatialkrig._data.labels import find_name
from spatialkrig._data.places.counting import cell_edges
from spatialkrig._data.places.sites import Sites
from spatialkrig._data.units import metres


def reach_names(dimension: int) -> list[list[str]]:
    """For the low and the high corner, the name of each coordinate's offset from the site.

    They travel with the covariates of the sites, under names that no formula can have.
    """
    return [[f"`{end} {axis}`" for axis in range(dimension)] for end in ("low", "high")]


def are_blocks(sites: Sites) -> bool:
    """Whether each site stands for the mean over a block."""
    return reach_names(1)[0][0] in sites.covariates


def block_of(sites: Sites) -> Any:
    """The sides that were asked for, or "cell"."""
    return sites.covariates[reach_names(1)[0][0]].attrs["block"]


def check_one_mean(operator: Any, block: Any) -> None:
    """Refuse two kinds of mean at once."""
    if operator is not None and block is not None:
        raise ValueError("give block or operator, not both: an operator is a mean of its own")


def _sides(block: Any, frame: Frame) -> Floats:
    if isinstance(block, Mapping):
        found = [find_name(name, block) for name in frame.names]
        if unknown := set(block) - set(found):
            raise ValueError(f"block has {listed(unknown)}, but the fit uses {listed(frame.names)}")
        block = [0 if name is None else block[name] for name in found]
    sides = as_floats("block", block)
    units = {metres(unit) or unit for unit in frame.units if unit}
    is_mixed = frame.dimension > 2 if frame.geographic else len(units) > 1
    shapes = [(frame.dimension,)] if is_mixed else [(frame.dimension,), ()]
    if sides.shape not in shapes or not (sides >= 0).all():
        raise ValueError(
            f"block must be {counted(frame.dimension, 'side')} of 0 or more, one for each of "
            f"{listed(frame.names)} and in its unit, not {block!r}"
        )
    sides = sides + np.zeros(frame.dimension)
    if frame.geographic is not None and (sides[list(frame.geographic)] > [360, 180]).any():
        raise ValueError(
            f"block={block!r} is larger than the globe; for longitude and latitude its sides are "
            "in degrees, of which one is about 111 km"
        )
    return sides


def _curved_reaches(location: xr.Variable, is_longitude: bool) -> list[xr.Variable]:
    """A turned cell counts as the upright block that spreads as far along each coordinate."""
    squares = np.zeros(location.shape)
    for axis in np.flatnonzero(np.array(location.shape) > 1):
        centres = location.values
        if is_longitude:
            # NaN would spread through the unwrapping.
            centres = centres + (
                np.unwrap(np.nan_to_num(centres), axis=int(axis), period=360) - centres
            )
        squares += np.gradient(centres, axis=axis) ** 2
    return [
        xr.Variable(location.dims, way * np.sqrt(np.nan_to_num(squares)) / 2) for way in (-1, 1)
    ]


def _cell_reaches(location: xr.Variable, is_longitude: bool) -> list[xr.Variable]:
    """A cell reaches halfway to its neighbours; along an axis of one value, nowhere."""
    if location.ndim > 1:
        return _curved_reaches(location, is_longitude)
    if location.size == 1:
        return [xr.Variable((), 0.0)] * 2
    centres = in_one_run(location.values) if is_longitude else location.values
    order = np.argsort(centres)
    edges = cell_edges(centres[order])
    ends = (end[np.argsort(order)] - centres for end in (edges[:-1], edges[1:]))
    return [xr.Variable(location.dims, end) for end in ends]


def with_block(sites: Sites, frame: Frame, block: Any) -> Sites:
    """The `sites` as the centres of the caller's `block`, unless that is None."""
    if block is None:
        return sites
    if isinstance(block, str):
        check_choice("block", block, ["cell"])
        dims = {dim for location in sites.locations for dim in location.dims}
        if dims == {"point"} or len(dims) < sum(bool(one.ndim) for one in sites.locations):
            raise ValueError(
                "block='cell' needs a grid with a dimension for each coordinate; give the block's "
                "sides instead, as block=(dx, dy)"
            )
        east = (frame.geographic or [None])[0]
        reaches = [_cell_reaches(v, axis == east) for axis, v in enumerate(sites.locations)]
    else:
        block = _sides(block, frame).tolist()
        reaches = [[xr.Variable((), way * side / 2) for way in (-1, 1)] for side in block]
    added = {
        name: xr.Variable(reaches[axis][end].dims, reaches[axis][end].data, {"block": block})
        for end, names in enumerate(reach_names(frame.dimension))
        for axis, name in enumerate(names)
    }
    return replace(sites, covariates={**sites.covariates, **added})


def longest_sides(sites: Sites, frame: Frame) -> Floats:
    """Along each coordinate."""
    pairs = zip(*reach_names(frame.dimension), strict=True)
    sides = (sites.covariates[high] - sites.covariates[low] for low, high in pairs)
    return np.array([np.nanmax(side.values, initial=0) for side in sides])


def corners(frame: Frame, x: Floats, given: Mapping[str, Any]) -> tuple[Floats, Floats]:
    """The low and high corners of the blocks at `x`, with its covariates. None passes a pole."""
    low, high = (
        x + np.column_stack([given[name] for name in names])
        for names in reach_names(frame.dimension)
    )
    for corner in (low, high) if frame.geographic is not None else ():
        assert frame.geographic is not None
        corner[:, frame.geographic[1]] = corner[:, frame.geographic[1]].clip(-90, 90)
    return low, high
