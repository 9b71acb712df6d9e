"""Running all steps: one after another, on Dask's scheduler, or lazily."""

import importlib.util
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from spatialkrig._base.progress import progress_line
from spatialkrig._base.types import Floats
from spatialkrig._chunks.graphs import Task, compute, constant, dask, lazy_array, site_tiles, task
from spatialkrig._data.places.sites import Sites
from spatialkrig._series.outcome import FIGURES, Mapper, Outcome
from spatialkrig._series.steps import Steps

_LABEL = "map-step"


def _tasks(mapper: Mapper, steps: Steps, sites: Sites) -> list[Task]:
    chunks = {dim: (size,) for dim, size in zip(sites.dims, sites.shape, strict=True)}
    tiles = site_tiles(sites, chunks | {sites.dims[0]: (1,) * len(steps.labels)})
    shared = constant("options", mapper)
    readers = steps.readers if steps.lazy else [constant("step", read) for read in steps.readers]
    return [task(_LABEL, Mapper.outcome, shared, *own) for own in zip(readers, tiles, strict=True)]


def outcomes(mapper: Mapper, steps: Steps, sites: Sites, progress: bool | None) -> list[Outcome]:
    """Every step's outcome. The first dimension of `sites` counts the steps."""
    with progress_line("mapping", progress, len(steps.labels)) as tick:
        if importlib.util.find_spec("dask") is not None:
            # Only the schedulers of this process report; a cluster has its dashboard.
            report = dask("dask.callbacks").Callback(
                posttask=lambda key, *_: str(key).startswith(_LABEL) and tick()
            )
            with report:
                return compute(*_tasks(mapper, steps, sites))
        results, bare = [], replace(sites, coords={})
        for step, read in enumerate(steps.readers):
            tile = bare.tile([slice(step, step + 1), *[slice(None)] * (len(sites.dims) - 1)])
            results.append(mapper.outcome(read, tile))
            tick()
        return results


def figures_of(results: Sequence[Outcome]) -> dict[str, Any]:
    """Each of the `FIGURES`, as an array over the steps."""
    return {
        name: np.array([getattr(result, name) for result in results], dtype)
        for name, (dtype, _) in FIGURES.items()
    }


def _figure(name: str, result: Outcome) -> Any:
    return figures_of([result])[name]


def coefficients_of(names: Sequence[str], replicates: int, *results: Outcome) -> Floats:
    """Over (steps, names, replicates and then the standard error); NaN if a step lacks one."""
    absent = np.full(replicates, np.nan), np.nan
    each = [
        [np.append(*result.coefficients.get(name, absent)) for name in names] for result in results
    ]
    return np.reshape(each, (len(results), len(names), replicates + 1))


def lazy_outcomes(
    mapper: Mapper, steps: Steps, sites: Sites, names: Sequence[str]
) -> tuple[Any, dict[str, Any], Any]:
    """The maps, the `FIGURES` and `coefficients_of` as Dask arrays, with a chunk for each step."""
    results = _tasks(mapper, steps, sites)
    each = (1,) * len(results)
    maps = [task("maps", attrgetter("maps"), result) for result in results]
    figures = {
        name: lazy_array([task(name, partial(_figure, name), r) for r in results], (each,), dtype)
        for name, (dtype, _) in FIGURES.items()
    }
    layers, _, *others = mapper.shape(sites)
    read = partial(coefficients_of, names, mapper.replicates)
    terms = lazy_array(
        [task("terms", read, r) for r in results], (each, len(names), mapper.replicates + 1)
    )
    return lazy_array(maps, (layers, each, *others)), figures, terms
