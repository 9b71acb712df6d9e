"""Data as the model would have them, before and after it has seen the real ones."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm

from spatialkrig._base.checks import check_integer
from spatialkrig._base.memory import empty_result
from spatialkrig._base.types import Floats, Seed
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.forms.statistics import observed_rows
from spatialkrig._model.draws import Drawn, Streams, draw_all
from spatialkrig._results.fit import Fit, view_of
from spatialkrig.bayes._groups import data_group, observed_group, parameter_group
from spatialkrig.bayes._marginal import Likelihood
from spatialkrig.bayes._mixture import mixed_batches
from spatialkrig.bayes._model import build_graph, vectors_of
from spatialkrig.bayes._versions import INTERPRETED, inference_data


def replicated_data(
    likelihood: Likelihood,
    vectors: Floats,
    draws: int,
    rng: np.random.Generator,
    progress: bool | None,
) -> Floats:
    """(draws, n, replicates) new measurements of the same field at the same places."""
    view, observations = likelihood.view, likelihood.problem.source.sample

    def sample(conditional: Conditional, count: int, _: Streams) -> Iterator[Drawn]:
        drawn = conditional.draw(count, rng)
        fields = [
            drawn.at(conditional.targets(chunk.x, chunk.covariates, chunk.operator), rng)
            for chunk in map(observations.take, observations.chunks())
        ]
        values = view.measured(np.concatenate(fields, axis=1), conditional.solution.noise, rng)
        yield Drawn(slice(None), values)

    batches = mixed_batches(likelihood, vectors, draws, partial(partial, sample), rng)
    shape = draws, observations.count, observations.y.shape[1]
    return draw_all(shape, batches, Streams(rng, rng), progress)[0]


def _prior_data(likelihood: Likelihood, vectors: Floats, rng: np.random.Generator) -> Floats:
    design, observations = likelihood.problem.design, likelihood.problem.source.sample
    columns = design.trend_columns(observations.x, observations.covariates, observations.operator)
    values = empty_result(len(vectors), *observations.y.shape)
    fixed = columns @ design.baseline + design.known_part(
        observations.covariates, observations.operator
    )
    terms = rows = None
    for value, vector in zip(values, vectors, strict=True):
        if rows is None or terms is None or likelihood.samples_a_wght:
            terms = likelihood.problem.terms(likelihood.lattice_at(vector))
            rows = observed_rows(terms, observations).matrix
        *variances, noise = np.exp(vector[: likelihood.levels + 1])
        spreads = terms.per_coefficient(np.sqrt(variances))[:, None]
        normal = rng.standard_normal((design.replicates, terms.size)).T
        drawn = [
            q.draw(normal[span]) for q, span in zip(terms.precisions, terms.spans, strict=True)
        ]
        value[:] = likelihood.view.measured(fixed + rows @ (spreads * np.vstack(drawn)), noise, rng)
    return values


def prior_predictive(
    fit: Fit,
    *,
    draws: int = 200,
    estimate: str | Iterable[str] | None = None,
    priors: Mapping[str, Any] | None = None,
    rng: Seed = None,
) -> Any:
    """Draws of the parameters from their priors, and of the data that they would give.

    The trend's flat prior has no draws, so the trend is held at its least-squares estimate.

    Parameters
    ----------
    fit, estimate, priors, rng
        As in `sample`.
    draws : int
        The number of data sets.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        With the groups ``prior``, ``prior_predictive`` and ``observed_data``.

    Examples
    --------
    >>> sk.bayes.prior_predictive(example_fit, draws=20, rng=0).prior_predictive.tmean.shape
    (1, 20, 213)
    """
    check_integer("draws", draws, 1)
    generator, graph = np.random.default_rng(rng), build_graph(fit, estimate, priors)
    drawn = pm.draw(graph.variables, draws, random_seed=generator, mode=INTERPRETED)
    variables = {
        variable.name: np.reshape(values, (draws, *[-1] * variable.ndim))
        for variable, values in zip(graph.variables, drawn, strict=True)
    }
    view, data = view_of(fit), _prior_data(graph.likelihood, vectors_of(variables), generator)
    return inference_data(
        {
            "prior": parameter_group(variables, 1, graph.likelihood),
            "prior_predictive": data_group(view, data, 1),
            "observed_data": observed_group(view),
        }
    )
