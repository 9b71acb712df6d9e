"""What a variogram is made of: values less their trend, and the same of simulated data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame
from spatialkrig._data.response import Response
from spatialkrig._inference.conditional import Conditional, Targets
from spatialkrig._inference.joint.likelihood import JointProblem
from spatialkrig._lattice.cartesian import Cartesian
from spatialkrig._lattice.lattice import Lattice
from spatialkrig._model.distribution import measured
from spatialkrig._model.joint.model import JointModel
from spatialkrig._model.model import Model

# Of more rows than the first, a sample is used. Up to the second, the expected value is exact,
_MOST_ROWS, _MOST_EXACT = 100_000, 2000
# unless coupled coefficients would need solves of more than this many entries.
_SOLVED_ENTRIES = 5e7


@dataclass(frozen=True, eq=False)
class Variation:
    """Rows at `x`, in the caller's terms, of one variable for each of the `responses`.

    Attributes
    ----------
    values, simulated
        (rows, variables, replicates or draws), with NaN where a variable was not measured.
    covariance
        That of the values under the model, if it is known.
    period
        After how far the first coordinate comes round to itself; 0 if it does not.
    """

    frame: Frame
    responses: tuple[Response, ...]
    x: Floats
    values: Floats
    simulated: Floats | None = None
    covariance: Floats | None = None
    period: float = 0.0


def detrended(values: Floats, trend: Floats, weighed: Floats | None = None) -> Floats:
    """Less their least-squares fit; the generalised one if V⁻¹ times the trend is `weighed`."""
    weighed = trend if weighed is None else weighed
    return values - trend @ np.linalg.lstsq(weighed.T @ trend, weighed.T @ values)[0]


def _period(lattice: Lattice) -> float:
    geometry = lattice.geometry
    if isinstance(geometry, Cartesian) and geometry.wraps:
        return float(np.ptp(geometry.domain[0]))
    return 0.0


def _added_levels(field: Conditional, targets: Targets) -> list[tuple[sparse.csr_array, Any]]:
    """Each added level's basis at `targets` times its standard deviation, and its precision."""
    terms, solution = field.terms, field.solution
    levels = zip(
        terms.spans, np.sqrt(solution.noise * solution.ratios), terms.precisions, strict=True
    )
    each = [
        (targets.rows.matrix[:, span] * spread, precision) for span, spread, precision in levels
    ]
    return each[len(field.basis.levels) :]


def variation_of(model: Model, draws: int, rng: np.random.Generator) -> Variation:
    """The rows less their trend on the latent scale, without the outliers of a robust fit."""
    sample, field = model.source.sample, model.conditional
    if sample.operator is not None:
        raise ValueError(
            "fit has an operator, and averages or integrals have no distance between them; "
            "check it with plot.residuals and plot.calibration"
        )
    rows = np.sort(
        np.random.default_rng(0).permutation(np.flatnonzero(~model.outliers))[:_MOST_ROWS]
    )
    x, given, solution = sample.x[rows], model.data.source.sample.take(rows), field.solution
    targets, sigma2 = field.targets(x, sample.covariates[rows]), solution.noise / model.estimate.lam
    noise, trend = solution.noise * targets.rows.noise / given.weights, targets.trend
    is_plain = model.estimate.latent is None
    is_whole = is_plain and model.factors is None and len(rows) == model.data.source.count
    weighed = (
        (trend - targets.rows.matrix @ solution.absorbed) / noise[:, None] if is_whole else None
    )
    fields, covariance = np.sqrt(sigma2) * model.lattice.simulate(x, draws, rng).T, None
    added = _added_levels(field, targets)
    for matrix, precision in added:
        fields = fields + matrix @ precision.draw(rng.standard_normal((precision.size, draws)))
    if is_plain:
        values = sample.y[rows] - targets.offset
        simulated = fields + np.sqrt(noise)[:, None] * rng.standard_normal(fields.shape)
    else:
        # Counts and limits blur the latent values in a way that only a simulation shows.
        some = replace(model, data=model.data.take(rows))
        family = model.family.out_of(given.qualifiers.effort)
        latent = (trend @ solution.trend[:, :1] + targets.offset + fields).T[:, :, None]
        values = family.forward(given.y) - targets.offset
        simulated = family.forward(np.hstack(list(measured(some, latent, solution.noise, rng))))
        simulated = simulated - targets.offset
    is_quick = model.lattice.a_wght == np.inf or len(x) * field.basis.size <= _SOLVED_ENTRIES
    if is_plain and len(x) <= _MOST_EXACT and is_quick:
        covariance = sigma2 * model.lattice.covariance(x) + np.diag(noise)
        covariance += sum(precision.covariances(matrix, matrix) for matrix, precision in added)
        covariance = detrended(detrended(covariance, trend, weighed).T, trend, weighed)
    left = (detrended(each, trend, weighed)[:, None] for each in (values, simulated))
    responses = (replace(model.latent_response, replicates=None),)
    return Variation(
        model.data.frame,
        responses,
        given.x,
        next(left),
        next(left),
        covariance,
        _period(model.lattice),
    )


def joint_variation(model: JointModel, draws: int, rng: np.random.Generator) -> Variation:
    """With a row for each sample."""
    joint, stack = model.joint, model.joint.stack
    drawn = JointProblem(joint.factors, joint.restriction).simulated(
        joint.roots, rng.standard_normal, draws
    )
    table = np.full((len(stack.x), len(model.variables), 1 + draws), np.nan)
    for number, (span, design) in enumerate(zip(stack.spans, stack.designs, strict=True)):
        columns = design.columns(stack.parts[number])
        own = np.hstack([columns[:, -1:], np.sqrt(model.variables[number].widening) * drawn[span]])
        table[stack.samples[number], number] = design.scale * detrended(own, columns[:, :-1])
    frame = model.data.frame
    responses = tuple(one.data.response.under(one.family.scale) for one in model.each)
    return Variation(
        frame,
        responses,
        frame.from_model(stack.x),
        table[..., :1],
        table[..., 1:],
        None,
        _period(model.lattice),
    )
