"""A cube as Dask arrays, whose tasks each compute some periods on one tile."""

from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr

from spatialkrig._base.types import Floats
from spatialkrig._base.warnings import warn
from spatialkrig._chunks.graphs import constant, lazy_array, site_tiles, task, tile_slices
from spatialkrig._chunks.maps import NO_OPERATOR, read_chunks
from spatialkrig._data.places.sites import Sites
from spatialkrig._inference.network.periods import Periods
from spatialkrig._model.queries import Query
from spatialkrig._model.request import Request
from spatialkrig._model.time.field import TimeField
from spatialkrig._model.time.model import TimeModel
from spatialkrig._model.time.patches import Cube
from spatialkrig._model.time.predictions import labelled_layers, time_cautions, time_layers
from spatialkrig._model.time.queries import TimeQuery


def _predict_tile(
    request: Request, are_stations: bool, periods: Periods, field: TimeField, tile: Sites
) -> Floats:
    places = replace(tile, dims=tile.dims[1:], shape=tile.shape[1:])
    cube = Cube(periods, Query(places, field.data.frame, field.data.covariates), are_stations)
    return time_layers(field, cube, request).reshape(-1, len(periods), *places.shape)


def predict_cube_lazily(
    model: TimeModel, query: TimeQuery, request: Request, chunks: Any
) -> xr.Dataset:
    """The requested variables, in `chunks`."""
    cube, sites = query.wanted, query.query.sites
    assert isinstance(cube, Cube)
    if cube.operator is not None:
        raise ValueError(NO_OPERATOR)
    chunks = read_chunks(chunks, query.layout)
    in_time, *in_space = chunks.items()
    warn(*time_cautions(model, query))
    field, blocks = constant("model", model.field), []
    for (run,) in tile_slices(dict([in_time])):
        periods, steps = cube.periods.take(run).trimmed()
        covariates = {
            n: v.isel(time=steps, missing_dims="ignore") for n, v in sites.covariates.items()
        }
        dims, shape = ("time", *sites.dims), (len(steps), *sites.shape)
        stacked = replace(sites, dims=dims, shape=shape, covariates=covariates)
        tiles = site_tiles(stacked, {"time": (len(steps),), **dict(in_space)})
        own = partial(_predict_tile, request, cube.are_stations, periods)
        blocks += [task("predict", own, field, tile) for tile in tiles]
    layers = lazy_array(blocks, (len(request.layers), *chunks.values()))
    return labelled_layers(model, query, request, layers)
