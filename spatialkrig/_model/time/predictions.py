"""Predictions and draws at places and times."""

from collections.abc import Iterator
from dataclasses import fields, replace
from functools import partial

import numpy as np
import xarray as xr
from scipy import sparse

from spatialkrig._base.memory import empty_result
from spatialkrig._base.progress import Tick, no_tick, progress_line
from spatialkrig._base.types import Floats, Integers, Seed
from spatialkrig._base.warnings import warn
from spatialkrig._data.observed.data import Measurements
from spatialkrig._data.places.ranges import range_cautions
from spatialkrig._data.response import readable
from spatialkrig._families.latents import Latents
from spatialkrig._families.predictive import SUBJECTS, Predictive
from spatialkrig._inference.network.periods import single_steps
from spatialkrig._lattice.lattice import geometry_of, node_distance
from spatialkrig._model.blocks import point_counts
from spatialkrig._model.distribution import as_observed
from spatialkrig._model.draws import Drawn, Streams, check_draws, draw_all, even_batches, streams_of
from spatialkrig._model.predictions import beyond_cautions, value_cautions
from spatialkrig._model.request import Request
from spatialkrig._model.time.field import TimeField
from spatialkrig._model.time.model import TimeModel
from spatialkrig._model.time.patches import Cube, Wanted, scattered
from spatialkrig._model.time.queries import TimeQuery
from spatialkrig._solver.threads import slices

# Numbers in one batch of draws, apart from those at the places; and the most draws in one.
_BATCH_ENTRIES, _BATCH_DRAWS = 2**26, 250
# So many values are drawn for sums that are not normal, within these numbers of draws: a standard
# error is then right to between 5% and 2%.
_VALUES, _DRAWS = 5e7, (200, 2000)
_PROBES = 2000


def _draws_at_once(field: TimeField, steps: int) -> int:
    return int(np.clip(_BATCH_ENTRIES // field.draw_size(steps), 1, _BATCH_DRAWS))


def _summing(cube: Cube, steps: Integers, positions: Integers) -> tuple[Integers, sparse.csr_array]:
    """The values that some entries go into, and the matrix that takes them there."""
    in_time = cube.periods.weights[:, steps].tocoo()
    rows, entries, weights = positions[in_time.col], in_time.col, in_time.data
    starts = cube.stride * in_time.row.astype(np.int64)
    if cube.operator is not None:
        in_space = cube.operator[:, rows].tocoo()
        rows, chosen = in_space.row, in_space.col
        entries, weights, starts = entries[chosen], weights[chosen] * in_space.data, starts[chosen]
    values, numbers = np.unique(starts + rows, return_inverse=True)
    return values, sparse.csr_array((weights, (numbers, entries)), (len(values), len(steps)))


def _expected_sums(field: TimeField, cube: Cube, tick: Tick) -> Floats:
    """Exactly, from each step at each site."""
    sites, total, reached = cube.query.sites, np.zeros(cube.size), np.zeros(cube.size, bool)
    if cube.operator is not None:
        used = np.diff(cube.operator.indptr).reshape(sites.shape) > 0
        keep = xr.Variable(sites.dims, used)
        sites = replace(sites, keep=keep if sites.keep is None else keep & sites.keep)
    query = replace(cube.query, sites=sites, operator=None, rows=None)
    each = Cube(single_steps(cube.periods.times), query, cube.are_stations)
    for index, latents, effort in field.latents(each, True):
        values, matrix = _summing(cube, *np.divmod(index, each.stride))
        total[values] += matrix @ latents.predictive(field.family, effort).expected()
        reached[values] = True
        tick()
    return np.where(reached, total, np.nan)


def _drawn_sums(
    field: TimeField, cube: Cube, draws: int, streams: Streams, tick: Tick
) -> Iterator[Floats]:
    """Batches of (subjects, draws, values)."""
    rng, times = streams.by_place, cube.periods.times
    for batch in slices(draws, max(1, _BATCH_ENTRIES // 4 // cube.size)):
        for some in slices(batch.stop - batch.start, _draws_at_once(field, len(times))):
            total = np.zeros((len(SUBJECTS), cube.size, some.stop - some.start))
            draw = field.drawer(times, some.stop - some.start, streams.coefficients)
            for patch in cube.patches(field.recognise):
                for entries, latents in draw(patch):
                    values, matrix = _summing(cube, entries.steps, entries.positions)
                    for sums, of in zip(total, SUBJECTS, strict=True):
                        sums[values] += (
                            matrix @ latents.drawn(field.family, entries.effort[:, 0], of, rng).T
                        )
                tick()
            yield total.transpose(0, 2, 1)


def _layers_of_draws(field: TimeField, cube: Cube, request: Request, tick: Tick) -> Floats:
    """For sums that are not normal. Only quantiles need all draws at once."""
    expected = _expected_sums(field, cube, tick)
    if not request.layers[1:]:
        return expected[None]
    draws = int(np.clip(_VALUES / len(cube.periods.times) / cube.query.sites.size, *_DRAWS))
    kept = empty_result(draws * bool(request.probabilities), cube.size)
    squares, above, done = np.zeros((len(SUBJECTS), cube.size)), np.zeros(cube.size), 0
    for batch in _drawn_sums(field, cube, draws, Streams(*[np.random.default_rng(0)] * 2), tick):
        own = batch[SUBJECTS.index(request.of)]
        squares += ((batch - expected) ** 2).sum(axis=1)
        above += (own > (request.threshold or 0)).sum(axis=0)
        kept[done : done + len(own)], done = own[: len(kept)], done + len(own)
    found = dict(zip(("se", "se_obs"), np.sqrt(squares / draws), strict=True))
    found |= {"prediction": expected, "p_exceed": above / draws}
    for name, share in request.probabilities.items():
        found[name] = np.quantile(kept, share, 0, method="inverted_cdf")
    return np.array([found[name] + 0 * expected for name in request.layers])


def _as_means(field: TimeField, wanted: Wanted, of: str) -> Wanted:
    """Blocks as an operator over the points of a quadrature."""
    if not (isinstance(wanted, Cube) and wanted.query.has_blocks):
        return wanted
    if of != "field":
        raise ValueError("with time, a block has only the field's mean; leave of= out")
    lattice = field.lattice
    finest = node_distance(lattice, lattice.levels - 1)
    counts = point_counts(wanted.query, geometry_of(lattice), finest)
    return Cube(wanted.periods, wanted.query.as_operator(counts), False)


def time_layers(field: TimeField, wanted: Wanted, request: Request, tick: Tick = no_tick) -> Floats:
    """The (layers, values) of the request."""
    wanted = _as_means(field, wanted, request.of)
    family, is_summed = field.family, wanted.operator is not None or not wanted.periods.are_steps
    if isinstance(wanted, Cube) and is_summed and not family.is_linear:
        layers = _layers_of_draws(field, wanted, request, tick)
    else:
        layers = empty_result(len(request.layers), wanted.size)
        for index, latents, effort in field.latents(wanted, request.needs_variance(family)):
            found = latents.predictive(family, effort).take(
                known := ~np.isnan(latents.mean * effort)
            )
            layers[:, index[known]] = [request.layer(found, name) for name in request.layers]
            tick()
    if isinstance(wanted, Cube) and wanted.operator is not None:
        layers[:, ~np.tile(wanted.whole(), len(wanted.periods))] = np.nan
    return layers


def time_cautions(model: TimeModel, query: TimeQuery) -> list[str]:
    """What the caller should know of the places and the times of any result."""
    sites, known, times = query.query.sites, model.field.times, query.wanted.periods.times
    if any("time" in variable.dims for variable in sites.covariates.values()):
        sites = replace(sites, dims=("time", *sites.dims), shape=(len(times), *sites.shape))
    cautions = range_cautions(sites, query.query.frame)
    for block in replace(query.query.sites, covariates={}).thinned(_PROBES).runs():
        beyond = model.field.beyond(block.x) if len(block.x) else 0
        cautions += [f"at least {text}" for text in beyond_cautions(beyond)]
    margin = max(0.1 * np.ptp(known), 2 * np.median(np.diff(known)))
    if (far := (times < known[0] - margin) | (times > known[-1] + margin)).any():
        first, last, example = map(
            readable, model.clock.labels(np.append(known[[0, -1]], times[far][0])).values
        )
        cautions.append(
            f"the observations run from {first} to {last}, and {far.sum():,} of the times, such as "
            f"{example}, lie far outside that. There the straight line in time is extrapolated"
        )
    return cautions


def labelled_layers(
    model: TimeModel, query: TimeQuery, request: Request, layers: Floats
) -> xr.Dataset:
    """The Dataset of `time_layers`."""
    # A mean over a period has no distribution of the family's kind, like one over a region.
    layout = query.layout if query.wanted.periods.are_steps else replace(query.layout, locations=())
    result = request.labelled(layers, layout, model.data.response, model.family)
    if not query.wanted.periods.are_steps:
        result["prediction"].attrs["cell_methods"] = f"{query.layout.dims[0]}: mean"
    return result.drop_vars("se_obs", errors="ignore") if query.query.has_blocks else result


def predict(
    model: TimeModel, query: TimeQuery, request: Request, progress: bool | None
) -> xr.Dataset:
    """The requested variables."""
    with progress_line("predicting", progress) as tick:
        layers = time_layers(model.field, query.wanted, request, tick)
    warn(*time_cautions(model, query), *value_cautions(model, request, query.query, layers[0]))
    return labelled_layers(model, query, request, layers)


def _sample(
    field: TimeField, wanted: Wanted, of: str, count: int, streams: Streams
) -> Iterator[Drawn]:
    """So many draws of what is `wanted`."""
    if isinstance(wanted, Cube) and wanted.operator is not None:
        sums = np.vstack(
            [batch[0] for batch in _drawn_sums(field, wanted, count, streams, no_tick)]
        )
        whole = np.flatnonzero(np.tile(wanted.whole(), len(wanted.periods)))
        yield Drawn(whole, sums[:, whole, None])
        return
    draw = field.drawer(wanted.periods.times, count, streams.coefficients)
    for patch in wanted.patches(field.recognise):
        for entries, latents in draw(patch):
            effort = entries.effort[:, 0]
            filled = replace(
                latents, mean=np.nan_to_num(latents.mean), excess=np.nan_to_num(latents.excess)
            )
            values = filled.drawn(field.family, np.nan_to_num(effort), of, streams.by_place)
            values = np.where(np.isnan(latents.mean * effort), np.nan, values)
            yield Drawn(wanted.stride * entries.steps + entries.positions, values[..., None])


def simulate(
    model: TimeModel, query: TimeQuery, of: str, draws: int, rng: Seed, progress: bool | None
) -> xr.DataArray:
    """Draws at single steps."""
    field, draws = model.field, check_draws(draws, of)
    wanted = _as_means(field, query.wanted, of)
    steps, sampler = len(wanted.periods.times), partial(_sample, field, wanted, of)
    batches = even_batches(sampler, draws, _draws_at_once(field, steps)) if steps else []
    values = draw_all((draws, wanted.size, 1), batches, streams_of(rng), progress)[0]
    warn(*time_cautions(model, query))
    return query.layout.label_draws(values, model.data.response, of)


def _as_columns(latents: Latents) -> Latents:
    return Latents(*(np.reshape(getattr(latents, part.name), (-1, 1)) for part in fields(latents)))


def left_out(field: TimeField) -> Predictive:
    """The distribution of each observation, given all the others."""
    return as_observed(_as_columns(field.left_out()), field.family, field.data.source.sample)


def predictive_of_rows(field: TimeField, rows: Measurements, variance: bool = True) -> Predictive:
    """The distribution of observations like `rows`."""
    wanted = scattered(rows.x, rows.covariates, 1.0, np.asarray(rows.qualifiers.time))
    names = [part.name for part in fields(Latents)]
    parts = np.full((len(names), rows.count), np.nan)
    for index, latents, _ in field.latents(wanted, variance):
        parts[:, index] = np.broadcast_arrays(*(getattr(latents, name) for name in names))
    return as_observed(Latents(*parts[..., None]), field.family, rows)
