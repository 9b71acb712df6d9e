"""Newton's step for a family's power, which turns the values into latent ones."""

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._inference.latent.evidence import Propagated, Standins
from spatialkrig._inference.latent.sweep import Sweep, SweptRows

# A few values above zero say little of the power, so its logarithm has a normal prior.
_TYPICAL, _SPREAD = 2.0, 0.5
_LIMITS, _LONGEST_STEP = (0.5, 12.0), 0.25


def power_penalty(power: float | None) -> float:
    """What the prior takes from the log-likelihood."""
    return 0.0 if power is None else float(np.log(power / _TYPICAL) / _SPREAD) ** 2 / 2


def _terms(part: SweptRows, middle: float) -> tuple[Floats, Floats]:
    """The gradient and the information, by the logarithms of the exponent and of the unit."""
    family = part.state.family
    latent, exact = part.evidence.plain(family)[:, 0], part.evidence.exact(family)
    logs = np.log(np.where(latent > 0, latent, 1)) - middle
    changes = np.column_stack([latent * logs, latent]) / np.sqrt(part.totals)[:, None]
    gradient = [(1 + logs[exact]).sum(), exact.sum()] - part.residuals[:, 0] @ changes
    return gradient, part.products(changes[:, :, None]) + exact.sum() * np.array([[2, 1], [1, 1]])


def power_step(sweep: Sweep) -> tuple[float, float, float]:
    """The next power, the factor that the latent scale takes with it, and the promised gain."""
    power = sweep.state.family.power
    assert power is not None
    plain = np.concatenate([part.evidence.plain(sweep.state.family) for part in sweep.parts])
    middle = float(np.log(plain[plain > 0]).mean()) if plain.any() else 0.0
    each = zip(*(_terms(part, middle) for part in sweep.parts), strict=True)
    gradient, information = (np.sum(terms, axis=0) for terms in each)
    # The variances follow a change of unit, so take the direction that needs none of them.
    follows = -information[0, 1] / max(information[1, 1], 1e-300)
    slope = gradient[0] + follows * gradient[1] + np.log(power / _TYPICAL) / _SPREAD**2
    bend = max(information[0, 0] + follows * information[0, 1], 0) + _SPREAD**-2
    step = np.clip(slope / bend, -_LONGEST_STEP, _LONGEST_STEP)
    following = float(np.clip(power * np.exp(-step), *_LIMITS))
    step = np.log(power / following)
    factor = float(np.exp(np.expm1(step) * middle - follows * step))
    return following, factor, float(step * slope - bend * step**2 / 2)


def with_power(sweep: Sweep, state: Propagated, power: float, factor: float) -> Propagated:
    """`state` under another power. Each stand-in keeps its place beside its row's plain value."""
    family, standins = state.family.with_power(power), []
    for part, own in zip(sweep.parts, state.standins, strict=True):
        offsets = factor * (own.values - part.evidence.plain(state.family))
        standins.append(Standins(part.evidence.plain(family) + offsets, factor**2 * own.variances))
    return Propagated(family, tuple(standins), factor**2 * state.noise)
