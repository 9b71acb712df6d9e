"""PyMC's No-U-Turn sampler, started and scaled by the approximate posterior."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import xarray as xr

from spatialkrig._base.checks import check_choice, check_integer, check_number, counted
from spatialkrig._base.progress import is_shown, progress_line
from spatialkrig._solver.threads import one_thread, worker_count
from spatialkrig.bayes._model import Graph, vectors_of
from spatialkrig.bayes._sampling.approximation import Approximation
from spatialkrig.bayes._sampling.pointwise import Samples, implied
from spatialkrig.bayes._sampling.softplus import in_softplus
from spatialkrig.bayes._versions import INTERPRETED, groups_of

_LARGEST_R_HAT = 1.01
_LEAST_EFFECTIVE = 100
_SCALING_DRAWS = 2000


@dataclass(frozen=True)
class Chains:
    """The options that only NUTS has; see `sample`."""

    tune: int
    chains: int
    target_accept: float
    cores: int | None
    mp_ctx: str | None

    def __post_init__(self) -> None:
        check_integer("tune", self.tune, 0)
        check_integer("chains", self.chains, 1)
        check_number("target_accept", self.target_accept, above=0, below=1)
        check_choice("mp_ctx", self.mp_ctx, [None, "fork", "forkserver", "spawn"])
        if self.cores is not None:
            check_integer("cores", self.cores, 1)


@contextmanager
def _without_log() -> Iterator[None]:
    """PyMC's lines would repeat ours."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _problems(posterior: xr.Dataset, statistics: xr.Dataset, accept: float) -> tuple[str, ...]:
    problems = []
    if divergences := int(statistics.diverging.sum()):
        problems.append(
            f"NUTS had {counted(divergences, 'divergence')}, so part of the posterior may be "
            f"missed; pass target_accept={1 - (1 - accept) / 5:.4g}, or tighter priors"
        )
    with np.errstate(all="ignore"):
        effective = az.ess(posterior).to_dataarray().min().item()
        r_hat = az.rhat(posterior).to_dataarray().max().item() if len(posterior.chain) > 1 else 1
    if not r_hat <= _LARGEST_R_HAT:
        problems.append(
            f"the chains disagree: R-hat is {r_hat:.3f}, where at most {_LARGEST_R_HAT} is good; "
            "pass more draws and a longer tune"
        )
    elif not effective >= _LEAST_EFFECTIVE:
        problems.append(
            f"the draws are worth only {effective:.0f} independent ones; pass more draws"
        )
    return tuple(problems)


def _run(
    graph: Graph,
    approximation: Approximation,
    draws: int,
    options: Chains,
    rng: np.random.Generator,
    progress: bool | None,
) -> Any:
    points = approximation.draw(_SCALING_DRAWS + options.chains, rng)
    model, by_name = in_softplus(graph.pymc, approximation.coordinates, points)
    columns = {model.rvs_to_values[free].name: by_name[free.name] for free in model.free_RVs}
    covariance = np.atleast_2d(np.cov(np.column_stack(list(columns.values())).T))
    starts = approximation.coordinates.variables(points[: options.chains])
    cores = min(options.cores or worker_count(), options.chains)
    # Chains in processes of their own use all the cores as it is.
    with model, _without_log(), one_thread() if cores > 1 else nullcontext():
        step = pm.NUTS(
            model.value_vars,
            scaling=covariance,
            is_cov=True,
            target_accept=options.target_accept,
            step_scale=0.5,
            initial_point={name: np.asarray(values[0]) for name, values in columns.items()},
            compile_kwargs={"mode": INTERPRETED},
        )
        return pm.sample(
            draws,
            tune=options.tune,
            chains=options.chains,
            cores=cores,
            blas_cores=cores if cores > 1 else None,
            mp_ctx=options.mp_ctx,
            step=step,
            nuts_sampler="pymc",
            initvals=[
                {free.name: starts[free.name][chain] for free in model.free_RVs}
                for chain in range(options.chains)
            ],
            random_seed=int(rng.integers(2**31)),
            progressbar=is_shown(progress),
            compute_convergence_checks=False,
        )


def nuts(
    graph: Graph,
    approximation: Approximation,
    draws: int,
    options: Chains,
    pointwise: bool,
    rng: np.random.Generator,
    progress: bool | None,
) -> Samples:
    """`draws` from each chain."""
    with pytensor.config.change_flags(mode=INTERPRETED), np.errstate(all="ignore"):
        groups = groups_of(_run(graph, approximation, draws, options, rng, progress))
    posterior, statistics = groups["posterior"], groups["sample_stats"]
    variables = {one.name: np.concatenate(posterior[one.name].values) for one in graph.variables}
    likelihood, vectors, results = graph.likelihood, vectors_of(variables), []
    with progress_line("drawing the trend", progress, len(vectors)) as tick:
        for vector in vectors:
            results.append(implied(likelihood, likelihood.required(vector), pointwise))
            tick()
    free = posterior[[variable.name for variable in graph.pymc.free_RVs]]
    return Samples(
        variables, results, statistics, _problems(free, statistics, options.target_accept)
    )
