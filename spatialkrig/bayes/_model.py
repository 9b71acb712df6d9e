"""The PyMC model of a fit's covariance parameters."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from spatialkrig._base.checks import check_choice
from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.search.estimation import check_estimable, ratios_of
from spatialkrig._lattice.lattice import geometry_of
from spatialkrig._lattice.parameters import is_per_level
from spatialkrig._results.fit import Fit, view_of
from spatialkrig._results.view import FitView
from spatialkrig.bayes._groups import DIMENSIONS, TERM_LEVELS, coordinates_of
from spatialkrig.bayes._marginal import Likelihood
from spatialkrig.bayes._operations import LogLikelihood
from spatialkrig.bayes._priors import chosen_priors, spread_prior

_SAMPLED = ("alpha", "nu", "a_wght")
# The likelihood's argument is the logarithms of their squares.
_ARGUMENTS = ("level_sigma", TERM_LEVELS, "tau", "kappa")


@dataclass(frozen=True, eq=False)
class Graph:
    """A PyMC model, and the likelihood that its one Potential calls."""

    pymc: Any
    likelihood: Likelihood

    @property
    def variables(self) -> list[Any]:
        """The parameters, free or not."""
        return [*self.pymc.free_RVs, *self.pymc.deterministics]

    @property
    def ties(self) -> Integers:
        """For each variance a number, which is the same for those that keep their proportions."""
        is_free = {"level_sigma", "nu"} & {variable.name for variable in self.pymc.free_RVs}
        levels, owners = self.likelihood.lattice.levels, self.likelihood.term_shares.nonzero()[0]
        return np.concatenate([np.arange(levels) * bool(is_free), levels + owners, [-1]])


def vectors_of(variables: Mapping[str, Any]) -> Floats:
    """The likelihood's argument for each draw of the model's variables, which have draws first."""
    given = {"tau": np.ones(len(variables["level_sigma"])), **variables}
    parts = [given[name] for name in _ARGUMENTS if name in given]
    return np.asarray(2 * np.log(np.column_stack(parts)))


def _check(view: FitView) -> None:
    view.data.in_memory("spatialkrig.bayes")
    if view.options.robust:
        raise ValueError(
            "fit is robust, and its weights depend on the data, so it has no likelihood to sample; "
            "fit again without fit.outliers, or use lattice_field with a Student-t likelihood"
        )
    latent = view.problem().latent
    if latent is not None and latent.evidence[0].separated.all():
        raise ValueError(
            "the values of fit are all on one side, or perfectly separated, so they say nothing of "
            "its variances; use the fit itself"
        )
    if view.exact:
        raise ValueError(
            "the y of fit is constant or lies exactly on the trend, so it has no variances to "
            "sample; use the fit itself"
        )


def _free_names(fit: Fit, estimate: Any) -> set[str]:
    if estimate is None:
        estimate = [name for name in view_of(fit).options.plan.names if name in _SAMPLED]
    names = [estimate] if isinstance(estimate, str) or not np.iterable(estimate) else list(estimate)
    for name in names:
        check_choice("estimate", name, _SAMPLED)
    check_estimable(fit.lattice, names)
    return set(names) - ({"alpha", "nu"} if fit.lattice.levels == 1 else set())


def _default_priors(likelihood: Likelihood, names: set[str]) -> dict[str, Any]:
    """Each standard deviation is expected to be one that would alone explain the scatter."""
    problem, lattice, priors = likelihood.problem, likelihood.lattice, {}
    scale = problem.design.scale
    if problem.latent is not None:
        # Zeros and limits hide much of the latent values' scatter.
        hidden = problem.latent.evidence[0].bounds(likelihood.view.family) != 0
        scale /= np.sqrt(max(1 - hidden.mean(), 0.25))
    if likelihood.view.options.lam is None and likelihood.view.family.has_noise:
        priors["tau"] = spread_prior(scale)
    if "a_wght" in names:
        size = likelihood.shape.start.shape if is_per_level(lattice.a_wght) else ()
        priors["kappa"] = pm.LogNormal.dist(0.0, 1.0, shape=size)
    if "nu" in names:
        priors["nu"] = pm.Normal.dist(1.0, 1.0)
    of_field, of_terms = np.split(likelihood.scatter, [lattice.levels])
    if "alpha" in names:
        priors["level_sigma"] = spread_prior(scale / np.sqrt(of_field))
    else:
        priors["sigma"] = spread_prior(scale / np.sqrt(of_field @ ratios_of(lattice, 1)))
    if problem.added:
        priors["term_sigma"] = spread_prior(scale / np.sqrt(likelihood.term_shares @ of_terms))
    return priors


def _derived(likelihood: Likelihood, free: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that follow from the free ones."""
    lattice, lam, derived = likelihood.fit.lattice, likelihood.view.options.lam, {}
    if "term_sigma" in free:
        owners, shares = likelihood.term_shares.argmax(axis=0), likelihood.term_shares.max(axis=0)
        derived[TERM_LEVELS] = free["term_sigma"][owners] * np.sqrt(shares)
    if "level_sigma" in free:
        derived["sigma"] = pt.sqrt(pt.sum(free["level_sigma"] ** 2))
    else:
        shares = ratios_of(lattice, 1.0)
        if "nu" in free:
            shares = pt.exp(-np.log(4) * np.arange(len(shares)) * free["nu"])
            shares = shares / shares.sum()
        derived["level_sigma"] = free["sigma"] * pt.sqrt(shares)
    sigma = {**free, **derived}["sigma"]
    if "tau" in free:
        derived["lam"] = (free["tau"] / sigma) ** 2
    elif lam is not None:
        derived["tau"] = np.sqrt(lam) * sigma
    if "kappa" in free:
        derived["a_wght"] = geometry_of(lattice).floor + free["kappa"] ** 2
    return derived


def build_graph(fit: Fit, estimate: Any, priors: Any) -> Graph:
    """From the arguments of `pymc_model`."""
    _check(view_of(fit))
    names = _free_names(fit, estimate)
    likelihood = Likelihood(fit, "a_wght" in names)
    chosen = chosen_priors(_default_priors(likelihood, names), priors)
    # With no parent, a model that the caller has open is left alone.
    with pm.Model(coords=coordinates_of(likelihood), model=None) as pymc:
        free = {
            name: pymc.register_rv(prior, name, dims=DIMENSIONS[name] if prior.ndim else None)
            for name, prior in chosen.items()
        }
        for name, value in _derived(likelihood, free).items():
            pm.Deterministic(name, value, dims=DIMENSIONS[name] if value.ndim else None)
        given = {"tau": pt.ones(()), **pymc.named_vars}
        parts = [given[name] for name in _ARGUMENTS if name in given]
        vector = 2 * pt.log(pt.concatenate([pt.atleast_1d(part) for part in parts]))
        pm.Potential("likelihood", LogLikelihood(likelihood)(vector)[0])
    return Graph(pymc, likelihood)


def pymc_model(
    fit: Fit,
    *,
    estimate: str | Iterable[str] | None = None,
    priors: Mapping[str, Any] | None = None,
) -> Any:
    """The PyMC model that `sample` draws from, to inspect, extend or sample in your own way.

    Its variables are the covariance parameters. The field and the trend are integrated out in the
    Potential ``"likelihood"``, which has an exact gradient.

    Parameters
    ----------
    fit, estimate, priors
        As in `sample`.

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> sk.bayes.pymc_model(example_fit).free_RVs
    [tau, sigma]
    >>> sk.bayes.pymc_model(example_fit, estimate=["alpha", "a_wght"]).free_RVs
    [tau, kappa, level_sigma]
    """
    return build_graph(fit, estimate, priors).pymc
