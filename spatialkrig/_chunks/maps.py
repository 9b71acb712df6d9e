"""A map as Dask arrays, whose tasks each get the part of the model that reaches their tile."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.checks import check_choice, listed
from spatialkrig._base.types import Floats
from spatialkrig._base.warnings import warn
from spatialkrig._chunks.graphs import (
    Chunks,
    Task,
    constant,
    dask,
    is_lazy,
    lazy_array,
    site_tiles,
    task,
    tile_slices,
)
from spatialkrig._data.places.ranges import range_cautions
from spatialkrig._data.places.sites import Sites
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.marginals import Marginals, Part, whole_part
from spatialkrig._model.fitted import Solved
from spatialkrig._model.predictions import beyond_cautions, predicted_layers, value_cautions
from spatialkrig._model.queries import Query
from spatialkrig._model.request import Request

# The cells of a tile for chunks="auto": seconds of work, and 8 MB a variable.
_AUTO_CELLS = 2**20
# Tiles that start within the same stretch of this many of the finest spacings share a part.
_SHARED_SPACINGS = 16
# About how many cells are looked at for a warning that the grid goes beyond the lattice.
_PROBES = 4096
NO_OPERATOR = (
    "chunks and operator cannot be combined: an operator's result is not a grid, and is computed a "
    "block at a time anyway; leave chunks out"
)


def _check_chunk(size: Any) -> None:
    """Require a number of cells, or −1 for all."""
    if isinstance(size, bool) or not isinstance(size, numbers.Integral):
        raise TypeError(f"chunks must be a whole number, or -1 for a single chunk, not {size!r}")
    if int(size) < 1 and size != -1:
        raise ValueError(f"chunks must be at least 1, or -1 for a single chunk, not {size}")


def read_chunks(chunks: Any, sites: Sites) -> Chunks:
    """The caller's `chunks` as the sizes along each dimension; one that is not named is whole."""
    if isinstance(chunks, list | tuple):
        raise TypeError(
            f"chunks must be one number, 'auto', or a mapping from {listed(sites.dims)} to "
            f"numbers, not {chunks!r}"
        )
    given = chunks if isinstance(chunks, Mapping) else dict.fromkeys(sites.dims, chunks)
    for dim, size in given.items():
        check_choice("the dimension in chunks", dim, sites.dims)
        # A tuple lists each chunk's size, as another array's `chunksizes` does.
        if isinstance(size, tuple) and sum(size) != sites.shape[sites.dims.index(dim)]:
            raise ValueError(f"chunks has {size} for {dim!r}, which do not add up to its length")
        for each in size if isinstance(size, tuple) else [size]:
            if size != "auto":
                _check_chunk(each)
    sizes = dask("dask.array.core").normalize_chunks(
        tuple(given.get(dim, -1) for dim in sites.dims), sites.shape, _AUTO_CELLS, np.uint8
    )
    return dict(zip(sites.dims, sizes, strict=True))


def _bounds_of_axes(embed: Callable[[Floats], Floats], axes: Sequence[Floats]) -> Floats:
    """The bounds of a product of axes, without visiting every cell.

    In every geometry, where an embedded coordinate peaks along the first axis that matters is the
    same on all lines of the grid. So a few lines along each axis in turn find the peaks.
    """
    kept = [axis[[0, len(axis) // 2, -1]] for axis in axes]
    for number in [*range(len(axes))] * 2:
        kept[number] = axes[number]
        mesh = np.stack(np.meshgrid(*kept, indexing="ij"), axis=-1)
        points = embed(mesh.reshape(-1, len(axes))).reshape(*mesh.shape[:-1], -1)
        kept[number] = axes[number][np.unique([points.argmin(number), points.argmax(number)])]
    points = points.reshape(-1, points.shape[-1])
    return np.array([points.min(axis=0), points.max(axis=0)])


def _bounds(embed: Callable[[Floats], Floats], tile: Sites) -> Floats | None:
    """The low and high corner of a tile in the solver's space; None if it has no location."""
    dims = [dim for variable in tile.locations for dim in variable.dims]
    if len(dims) == len(set(dims)) and all(variable.ndim <= 1 for variable in tile.locations):
        axes = [np.unique(v.values[~np.isnan(v.values)]) for v in tile.locations]
        return _bounds_of_axes(embed, axes) if all(map(len, axes)) else None
    points = np.vstack([embed(block.x) for block in tile.runs()] or [np.empty(0)])
    return np.array([points.min(axis=0), points.max(axis=0)]) if points.size else None


def _parts(model: Solved, sites: Sites, chunks: Chunks, variance: bool) -> list[Task]:
    """For each tile, the part that it needs. Only the parts go into the graph."""
    basis, whole = model.conditional.basis, whole_part(model.conditional, variance)
    boxes, geometry = model.conditional.terms.boxes(), basis.geometry
    spacing = geometry.spacing(len(basis.levels) - 1) / geometry.spacing(0)
    stretch, places = _SHARED_SPACINGS * spacing, replace(sites, coords={}, covariates={})
    places = replace(places, keep=None, mask=None)

    def embed(x: Floats) -> Floats:
        return geometry.embed(model.data.frame.to_model(x))

    @cache
    def part(low: tuple[float, ...], high: tuple[float, ...]) -> Task:
        above, below = boxes.high > low, boxes.low < high
        meets = np.where(boxes.low > boxes.high, above | below, above & below).all(axis=1)
        return constant("part", whole.restricted(np.flatnonzero(meets)))

    parts = []
    for slices in tile_slices(chunks):
        bounds = _bounds(embed, places.tile(slices))
        low, high = np.zeros_like(boxes.low[:2]) if bounds is None else bounds
        start, sides = np.floor(low / stretch) * stretch, np.ceil((high - low) / spacing) * spacing
        # The margins cover the rounding of a location at the very edge of a function.
        parts.append(part(tuple(start - spacing / 8), tuple(start + stretch + sides + spacing / 8)))
    return parts


def _warn_of_probes(model: Solved, query: Query, request: Request) -> None:
    """A task could warn only on its worker, so look at a thinned grid, edges included, now."""
    sites = query.sites
    probes = replace(sites, keep=None if is_lazy(sites.keep) else sites.keep).thinned(_PROBES)
    warn(*range_cautions(sites, query.frame))
    for block in replace(probes, covariates={}).runs():
        rows = model.conditional.basis.rows(query.frame.to_model(block.x))
        warn(*(f"at least {text}" for text in beyond_cautions(int(rows.beyond.sum()))))
    if not model.family.is_linear:
        values = np.zeros(1)
        if not is_lazy(probes.covariates):
            thinned = replace(query, sites=probes)
            values = predicted_layers(model.conditional, model.family, thinned, Request(False))[0]
        warn(*value_cautions(model, request, query, values))


def _predict_tile(shared: tuple[Any, ...], part: Part | Conditional, tile: Sites) -> Floats:
    terms, design, family, frame, covariates, request, lazy_covariates = shared
    query = Query(tile, frame, covariates)
    field = Marginals(terms, design, part) if isinstance(part, Part) else part
    arrays, _ = predicted_layers(field, family, query, request)
    if lazy_covariates:
        warn(*range_cautions(tile, frame, whole=False))
    return arrays.reshape(len(arrays), *tile.shape, design.replicates)


def predict_lazily(model: Solved, query: Query, request: Request, chunks: Any) -> xr.Dataset:
    """The requested variables over the query's grid, in `chunks`."""
    if query.operator is not None:
        raise ValueError(NO_OPERATOR)
    sites, design = query.sites, model.conditional.design
    chunks = read_chunks(chunks, sites)
    _warn_of_probes(model, query, request)
    tiles = site_tiles(sites, chunks)
    terms = model.conditional.terms.of_map.values()
    if query.has_blocks or not all(term.boxes_hold_map for term in terms):
        # The mean of a block, or a term away from its observations, needs more of G⁻¹ than a part.
        parts = [constant("field", model.conditional)] * len(tiles)
    else:
        parts = _parts(model, sites, chunks, request.needs_variance(model.family))
    reading = query.frame, query.covariates, request, is_lazy(sites.covariates)
    shared = constant("basis", (model.conditional.terms, design, model.family, *reading))
    blocks = [
        task("predict", _predict_tile, shared, *own) for own in zip(parts, tiles, strict=True)
    ]
    arrays = lazy_array(blocks, (len(request.layers), *chunks.values(), design.replicates))
    if model.data.response.replicates is None:
        arrays = arrays[..., 0]
    return request.labelled(arrays, query.layout, model.data.response, model.family)
