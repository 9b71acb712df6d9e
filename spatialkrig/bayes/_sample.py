"""From a fit to its posterior."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from spatialkrig._base.checks import check_choice, check_flag, check_integer
from spatialkrig._base.memory import check_memory
from spatialkrig._base.progress import progress_line
from spatialkrig._base.types import Seed
from spatialkrig._base.warnings import warn
from spatialkrig._results.fit import Fit
from spatialkrig.bayes._groups import data_group, observed_group, parameter_group, trend_group
from spatialkrig.bayes._marginal import Likelihood
from spatialkrig.bayes._model import build_graph, vectors_of
from spatialkrig.bayes._posterior import Posterior
from spatialkrig.bayes._sampling.approximation import approximate
from spatialkrig.bayes._sampling.cost import cost_for, duration
from spatialkrig.bayes._sampling.laplace import laplace
from spatialkrig.bayes._sampling.nuts import Chains, nuts
from spatialkrig.bayes._sampling.pointwise import Samples, log_densities
from spatialkrig.bayes._versions import inference_data

_NUTS_DRAWS = 1000
_DEFAULT_CHAINS = Chains(tune=300, chains=4, target_accept=0.9, cores=None, mp_ctx=None)
# Fewer leave no tail to smooth, and no halves of a chain to compare.
_LEAST_DRAWS = 50
_LONG_SECONDS = 3600


def _announce(plan: str, seconds: float, progress: bool | None) -> None:
    line = f"sampling by {plan}: about {duration(seconds)} of processor time"
    if seconds > _LONG_SECONDS:
        warn(f"{line}. For less, pass method='laplace' with few draws, or fit a coarser lattice")
    elif progress is not False:
        print(line, file=sys.stderr)


def _inference_data(likelihood: Likelihood, samples: Samples, rng: np.random.Generator) -> Any:
    chains = samples.statistics.sizes["chain"]
    posterior = parameter_group(samples.variables, chains, likelihood)
    if likelihood.slope_names:
        trends = np.array([draw.draw_trend(rng) for draw in samples.implied])
        posterior = posterior.merge(trend_group(likelihood, trends, chains))
    groups = {
        "posterior": posterior,
        "sample_stats": samples.statistics,
        "observed_data": observed_group(likelihood.view),
    }
    if samples.implied[0].pointwise is not None:
        groups["log_likelihood"] = data_group(
            likelihood.view, log_densities(samples.implied), chains
        )
    return inference_data(groups)


def sample(
    fit: Fit,
    *,
    method: str = "auto",
    draws: int | None = None,
    tune: int = _DEFAULT_CHAINS.tune,
    chains: int = _DEFAULT_CHAINS.chains,
    estimate: str | Iterable[str] | None = None,
    priors: Mapping[str, Any] | None = None,
    log_likelihood: bool | None = None,
    target_accept: float = _DEFAULT_CHAINS.target_accept,
    cores: int | None = None,
    mp_ctx: str | None = None,
    rng: Seed = None,
    progress: bool | None = None,
) -> Posterior:
    """Sample the covariance parameters of a fit, with the field and the trend integrated out.

    The trend has a flat prior. The nodes, the anisotropy and a `lam` that was given stay the fit's.
    So do its terms, and within each term the shares of its levels.

    Parameters
    ----------
    fit : Fit
        The data and the model. It must not be robust, nor have taken its data in chunks.
    method : {"auto", "nuts", "laplace"}
        PyMC's No-U-Turn sampler, or a Gaussian approximation at the posterior mode that importance
        sampling corrects. "auto" takes NUTS if that needs at most 15 minutes of processor time.
    draws : int, optional
        For NUTS those of each chain, by default 1,000. The Laplace method gives one chain and
        takes a likelihood for each draw; by default from 100 to 1,000, by their cost.
    tune, chains, target_accept, cores, mp_ctx
        For NUTS, as in `pymc.sample`. `cores` is by default the number of BLAS threads.
    estimate : sequence of {"alpha", "nu", "a_wght"}, optional
        The parameters of the lattice to sample; by default those that the fit estimated.
    priors : mapping, optional
        PyMC distributions, such as ``{"tau": pm.HalfNormal.dist(0.5)}``, in the units of y. The
        free parameters are `tau`; `level_sigma` with "alpha" and else `sigma`; `nu`; and with
        "a_wght", `kappa` = √(a_wght − floor). Terms such as ``s(elev)`` or ``(1 | ship)`` have
        `term_sigma`, their standard deviations at a typical observation, over ``added_term``.
    log_likelihood : bool, optional
        Whether to compute the density of each observation given all others, for `arviz.loo`. By
        default it is left out if it would take more than a few minutes, or 1 GB.
    rng : int or numpy.random.Generator, optional
        The seed.
    progress : bool, optional
        One line on stderr gives the method and its cost, unless this is False. An estimate of more
        than an hour is always a warning.

    Returns
    -------
    Posterior

    Warns
    -----
    KrigingWarning
        Of divergences, a high R-hat or Pareto k, or too few effective draws.

    Examples
    --------
    >>> posterior = sk.bayes.sample(example_fit, method="laplace", draws=100, rng=0)
    >>> print(posterior.summary().loc["tau", "mean"].round(1))
    0.8
    """
    check_choice("method", method, ["auto", "nuts", "laplace"])
    check_choice("progress", progress, [None, True, False])
    options = Chains(tune, chains, target_accept, cores, mp_ctx)
    if method == "laplace" and options != _DEFAULT_CHAINS:
        raise ValueError(
            "tune, chains, target_accept, cores and mp_ctx are options of NUTS, but "
            "method='laplace'; leave them out"
        )
    if draws is not None:
        check_integer("draws", draws, _LEAST_DRAWS)
    if log_likelihood is not None:
        check_flag("log_likelihood", log_likelihood)
    generator, graph = np.random.default_rng(rng), build_graph(fit, estimate, priors)
    likelihood = graph.likelihood
    cost, iterations = cost_for(likelihood), chains * (tune + (draws or _NUTS_DRAWS))
    method = cost.method(iterations) if method == "auto" else method
    if method == "nuts":
        draws = draws or _NUTS_DRAWS
        total, plan = chains * draws, f"NUTS, {chains} × {draws:,} draws"
        seconds = cost.nuts(iterations) + total * cost.value
    else:
        total = draws = draws or cost.laplace_draws
        plan, seconds = f"the Laplace method, {draws:,} draws", cost.laplace(draws)
    values = likelihood.view.rows.y.size
    pointwise = cost.affords_pointwise(total, values) if log_likelihood is None else log_likelihood
    if pointwise:
        check_memory(16.0 * total * values, "log_likelihood=True", "pass fewer draws")
    elif log_likelihood is None:
        plan += " (without the pointwise log-likelihood, which log_likelihood=True adds)"
    _announce(plan, seconds + pointwise * cost.pointwise(total), progress)
    with progress_line("finding the mode", progress) as tick:
        approximation = approximate(graph, tick)
    if method == "nuts":
        samples = nuts(graph, approximation, draws, options, pointwise, generator, progress)
    else:
        samples = laplace(likelihood, approximation, draws, pointwise, generator, progress)
    for problem in samples.problems:
        warn(problem)
    idata = _inference_data(likelihood, samples, generator)
    vectors = vectors_of(samples.variables)
    return Posterior(idata, method, samples.problems, likelihood, vectors, progress)
