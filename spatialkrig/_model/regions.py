"""Means and sums over regions, where the field is not normal on the data's scale.

Their expected value is exact, and all else comes from draws with a fixed seed. An observation of
a region is here the operator applied to an observation at each of its sites, such as a total count.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from spatialkrig._base.progress import progress_line
from spatialkrig._base.types import Floats
from spatialkrig._families.family import Family
from spatialkrig._families.predictive import SUBJECTS
from spatialkrig._inference.conditional import Conditional
from spatialkrig._model.distribution import drawn_latents, predictive_at
from spatialkrig._model.queries import Query
from spatialkrig._model.request import Request
from spatialkrig._solver.threads import slices

# So many values are drawn in all, within these numbers of draws: a standard error is then right to
# between 3% and 1%.
_VALUES, _DRAWS = 2e7, (500, 4000)
_BATCH_ENTRIES = 2**23


def _expected(field: Conditional, family: Family, query: Query) -> tuple[Floats, int]:
    """Each region's expected value, or NaN if it lacks a site; and how many are beyond reach."""
    total, entries, beyond = np.zeros((query.layout.size, field.design.replicates)), 0, 0
    for weights, x, columns, effort in query.weighed_batches():
        targets = replace(field.targets(x, columns), effort=effort)
        total += weights @ predictive_at(field, family, targets).expected()
        entries, beyond = entries + np.diff(weights.indptr), beyond + field.beyond(targets)
    return np.where(query.are_whole(np.asarray(entries))[:, None], total, np.nan), beyond


def _drawn(
    field: Conditional, family: Family, query: Query, count: int, rng: np.random.Generator
) -> Floats:
    """(subjects, count, regions, replicates) values."""
    values = np.zeros((len(SUBJECTS), count, query.layout.size, field.design.replicates))
    drawn = field.draw(count, rng)
    for weights, x, columns, effort in query.weighed_batches():
        for run in slices(len(x), max(1, _BATCH_ENTRIES // (count * field.design.replicates))):
            targets = field.targets(x[run], columns[run])
            latents = drawn_latents(field, family, targets, drawn, rng)
            for total, of in zip(values, SUBJECTS, strict=True):
                each = latents.drawn(family, effort[run], of, rng).transpose(1, 0, 2)
                each = each.reshape(len(each), total[:, 0].size)
                total += (weights[:, run] @ each).reshape(-1, *total[:, 0].shape).transpose(1, 0, 2)
    return values


def _layer(name: Any, draws: dict[str, Floats], request: Request) -> Floats:
    if name in ("se", "se_obs"):
        return np.asarray(draws["field" if name == "se" else "observation"].std(axis=0, ddof=1))
    if name == "p_exceed" and request.threshold is not None:
        return np.asarray((draws[request.of] > request.threshold).mean(axis=0))
    return np.quantile(draws[request.of], request.probabilities[name], 0, method="inverted_cdf")


def region_layers(
    fields: Iterable[Conditional],
    count: int,
    family: Family,
    query: Query,
    request: Request,
    progress: bool | None,
) -> tuple[Floats, int]:
    """The request's (layers, regions, replicates) values under the equal mixture of `count` fields,
    and how many sites are beyond the lattice.
    """
    assert query.operator is not None
    rng, means, batches = np.random.default_rng(0), [], []
    with progress_line("drawing regions", progress) as tick:
        for field in fields:
            mean, beyond = _expected(field, family, query)
            means.append(mean)
            size = max(query.operator.nnz, field.terms.size) * field.design.replicates
            draws = -(-int(np.clip(_VALUES / size, *_DRAWS)) // count)
            each = max(1, 4 * _BATCH_ENTRIES // (field.terms.size * field.design.replicates))
            for batch in slices(draws, each) if request.layers[1:] else ():
                batches.append(_drawn(field, family, query, batch.stop - batch.start, rng))
                tick()
            # Only one factorisation is held at a time.
            del field
    expected = np.mean(means, axis=0)
    values = dict(zip(SUBJECTS, np.concatenate(batches, axis=1), strict=True)) if batches else {}
    others = [_layer(name, values, request) + 0 * expected for name in request.layers[1:]]
    return np.array([expected, *others]), beyond
