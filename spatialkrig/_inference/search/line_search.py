"""The maximum of a smooth function of one variable, in as few evaluations as may be.

Brent's method fits parabolas and stops by the width of its bracket. Here each evaluation is a
factorisation, so the polynomial goes through up to five points, and the search stops by the gain
that it promises: about half as many evaluations. Rough derivatives halve them again.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial

_MOST_STEPS = 60
_MOST_NEWTON_STEPS = 8
# Newton's steps are of a length between these, and end with one below the third after one below the
# fourth: a quartic then follows the function closely.
_SHORTEST, _LONGEST, _NEAR, _SPAN = 0.01, 2.0, 0.15, 0.8
_NO_GUIDE = Polynomial([0.0])


def approach(
    function: Callable[[float], tuple[float, float, float]],
    place: float,
    limits: tuple[float, float],
) -> tuple[dict[float, float], Polynomial]:
    """Newton's steps from `place`, for a `function` that gives a value and two rough derivatives.

    Returns values, and a guide that differs from the function by little more than a straight line
    near them. The errors of the derivatives must change smoothly with the place.
    """
    values, earlier = {}, None
    for _ in range(_MOST_NEWTON_STEPS):
        values[place], slope, bend = function(place)
        if not np.isfinite(values[place]):
            break
        step = float(np.clip(slope / max(-bend, 1e-300), -_LONGEST, _LONGEST))
        if earlier and abs(step) < _NEAR and abs(place - earlier[0]) < _SPAN:
            ends = sorted([earlier, (place, slope, bend)])
            return {end[0]: values[end[0]] for end in ends}, _quartic(*ends)
        earlier = place, slope, bend
        place = float(np.clip(place + np.copysign(max(abs(step), _SHORTEST), step), *limits))
        if place in values:
            break
    return values, _NO_GUIDE


def _quartic(first: tuple[float, float, float], second: tuple[float, float, float]) -> Polynomial:
    """One that has the given first and second derivatives at two places."""
    span = second[0] - first[0]
    rise, start, end = second[1] - first[1], span * first[2], span * second[2]
    slopes = [first[1], start, 3 * rise - 2 * start - end, start + end - 2 * rise]
    return Polynomial(slopes, domain=[first[0], second[0]], window=[0, 1]).integ()


def _peak(
    values: dict[float, float], guide: Polynomial, best: float, low: float, high: float
) -> tuple[float, float]:
    """Where in [low, high] the polynomial through the points nearest `best` peaks, and its gain."""
    finite = [place for place, value in values.items() if np.isfinite(value)]
    nearest = sorted(finite, key=lambda place: abs(place - best))[:5]
    if len(nearest) < (3 if guide is _NO_GUIDE else 2):
        return (low if best == min(values) else high), np.inf
    heights = [values[place] - values[best] - guide(place) for place in nearest]
    curve = Polynomial.fit(nearest, heights, len(nearest) - 1, full=True)[0]
    curve += guide.convert(domain=curve.domain, window=curve.window)
    roots = np.asarray(curve.deriv().roots(), dtype=complex)
    turns = roots.real[(roots.imag == 0) & (roots.real > low) & (roots.real < high)]
    place = max([low, high, *turns], key=curve)
    return float(place), float(curve(place) - curve(best))


def maximise(
    function: Callable[[float], float],
    known: dict[float, float],
    limits: tuple[float, float],
    tolerance: float,
    guide: Polynomial = _NO_GUIDE,
) -> tuple[float, bool]:
    """The place of the maximum within `limits`, and whether it was found to `tolerance` in value.

    `known` are its values at some places within the limits. `function` is −inf where it fails.
    """
    values = dict(known)
    for _ in range(_MOST_STEPS):
        places = sorted(values)
        best = max(places, key=values.__getitem__)
        at, stride = places.index(best), 2 * max(places[-1] - places[0], 0.25)
        low = places[at - 1] if at else max(best - min(stride, 4.0), limits[0])
        high = places[at + 1] if best < places[-1] else min(best + min(stride, 4.0), limits[1])
        place, gain = _peak(values, guide, best, low, high)
        closest = min((abs(other - best) for other in places if other != best), default=np.inf)
        # A polynomial through distant points may agree with `best` by chance.
        if gain < tolerance and closest < 0.3 and len(values) > 2:
            return float(best), True
        if gain < tolerance or min(abs(place - other) for other in places) < 1e-7:
            wider = low if best - low > high - best else high
            if abs(wider - best) < 1e-4:
                return float(best), True
            place = best + (wider - best) * min(0.38, 0.2 / abs(wider - best))
        values[place] = function(place)
    return float(max(values, key=values.__getitem__)), False
