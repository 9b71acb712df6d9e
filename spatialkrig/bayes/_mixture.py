"""Predictions and draws from an equal mixture of fields, with one factorisation at a time."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr, ndtri

from spatialkrig._base.memory import check_memory
from spatialkrig._base.progress import progress_line
from spatialkrig._base.types import Floats
from spatialkrig._families.transforms import TRANSFORMS
from spatialkrig._inference.conditional import Conditional
from spatialkrig._model.predictions import drawn_arrays, empty_result, labelled, predicted_arrays
from spatialkrig._model.queries import Query, warn_beyond
from spatialkrig._model.request import Request
from spatialkrig._solver.cholesky import column_blocks
from spatialkrig.bayes._marginal import Likelihood


def mixture_quantile(means: Floats, spreads: Floats, probability: float) -> Floats:
    """For each column, that of the equal mixture of the normal distributions in its rows."""
    quantiles = np.full(means.shape[1], np.nan)
    known = np.flatnonzero(~np.isnan(means[0]))

    def excess(value: Floats, columns: np.ndarray) -> Floats:
        standard = (value - means[:, columns]) / np.maximum(spreads[:, columns], 1e-150)
        return np.asarray(ndtr(standard).mean(axis=0) - probability)

    for block in column_blocks(8 * len(means), len(known)):
        columns = known[block]
        each = means[:, columns] + ndtri(probability) * spreads[:, columns]
        low, high = each.min(axis=0), each.max(axis=0)
        root = find_root(excess, (low, high), args=(columns,), tolerances={"fatol": 1e-10})
        # Where the components agree to rounding, their quantiles enclose no change of sign.
        quantiles[columns] = np.where(root.success, root.x, low)
    return quantiles


class _Pool:
    """The mean and standard deviation of a mixture, as its components arrive."""

    def __init__(self) -> None:
        self.count = 0
        self.mean = self.squares = np.zeros(())

    def add(self, mean: Floats, spread: Floats) -> None:
        self.count += 1
        change = mean - self.mean
        self.mean = self.mean + change / self.count
        self.squares = self.squares + spread**2 + change * (mean - self.mean)

    @property
    def spread(self) -> Floats:
        return np.asarray(np.sqrt(self.squares / self.count))


def _component(
    likelihood: Likelihood, vector: Floats, query: Query, variance: bool
) -> tuple[Floats, Floats, float, int]:
    """On the model's scale: means, standard errors, τ², and the sites beyond the lattice."""
    conditional = likelihood.conditional(vector)
    arrays, beyond = predicted_arrays(conditional, TRANSFORMS[None], query, Request(variance))
    return arrays[0], arrays[1] if variance else 0 * arrays[0], conditional.surface.noise, beyond


def predict(
    likelihood: Likelihood, vectors: Floats, query: Query, request: Request, progress: bool | None
) -> xr.Dataset:
    """The requested variables of the mixture over `vectors`."""
    view, transform = likelihood.view, TRANSFORMS[likelihood.view.options.transform]
    shape = query.layout.size, view.rows.y.shape[1]
    # Only quantiles need all components at once.
    held = 0 if request.level is None else len(vectors)
    check_memory(16.0 * held * shape[0] * shape[1], "level", "pass fewer components or locations")
    means, spreads = np.empty((2, held, shape[0] * shape[1]))
    field, observed, beyond = _Pool(), _Pool(), 0
    exceeding = np.zeros(())
    with progress_line("predicting", progress, len(vectors)) as tick:
        for number, vector in enumerate(vectors):
            mean, spread, noise, beyond = _component(
                likelihood, vector, query, request.needs_variance(transform)
            )
            field.add(*transform.moments(mean, spread**2))
            observed.add(*transform.moments(mean, spread**2 + noise))
            if request.threshold is not None:
                exceedance = Request(False, None, request.threshold)
                own = exceedance.variables(mean, spread[:, 0] ** 2, noise, transform)
                exceeding = exceeding + own["p_exceed"] / len(vectors)
            if held:
                means[number], spreads[number] = mean.ravel(), spread.ravel()
            tick()
    warn_beyond(beyond)
    result = {"prediction": field.mean, "se": field.spread, "se_obs": observed.spread}
    result["p_exceed"] = np.minimum(exceeding, 1)
    if request.level is not None:
        for name, sign in (("lower", -1), ("upper", 1)):
            quantiles = mixture_quantile(means, spreads, (1 + sign * request.level) / 2)
            result[name] = transform.inverse(quantiles.reshape(shape))
    arrays = [result[name] for name in request.names]
    return labelled(arrays, query.layout, view.response, request)


def draw_in_turn(
    likelihood: Likelihood,
    vectors: Floats,
    values: Floats,
    draw: Callable[[Conditional, int], Floats],
    rng: np.random.Generator,
    progress: bool | None,
) -> Floats:
    """Fill `values` with draws, shared evenly and at random among the components."""
    owners = rng.permutation(rng.permutation(len(vectors))[np.arange(len(values)) % len(vectors)])
    used = np.unique(owners)
    with progress_line("simulating", progress, len(used)) as tick:
        for owner in used:
            own = np.flatnonzero(owners == owner)
            conditional = likelihood.conditional(vectors[owner])
            for batch in column_blocks(conditional.basis.size * values.shape[2], len(own)):
                values[own[batch]] = draw(conditional, len(own[batch]))
            # Only one factorisation is held at a time.
            del conditional
            tick()
    return values


def simulate(
    likelihood: Likelihood,
    vectors: Floats,
    query: Query,
    draws: int,
    rng: np.random.Generator,
    progress: bool | None,
) -> xr.DataArray:
    """Draws of the field."""
    view, streams, beyond = likelihood.view, rng.spawn(2), 0
    transform = TRANSFORMS[view.options.transform]

    def draw(conditional: Conditional, count: int) -> Floats:
        nonlocal beyond
        values, beyond = drawn_arrays(conditional, transform, query, count, streams)
        return values

    values = empty_result(draws, query.layout.size, view.rows.y.shape[1])
    draw_in_turn(likelihood, vectors, values, draw, rng, progress)
    warn_beyond(beyond)
    return query.layout.label_draws(values, view.response)
