"""The maximum of a smooth function of one variable, in as few evaluations as may be.

Brent's method fits parabolas and stops by the width of its bracket. Here each evaluation is a
factorisation, so the polynomial goes through up to five points, and the search stops by the gain
that it promises: about half as many evaluations.
"""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.polynomial import Polynomial

_MOST_STEPS = 60


def _peak(values: dict[float, float], best: float, low: float, high: float) -> tuple[float, float]:
    """Where in [low, high] the polynomial through the points nearest `best` peaks, and its gain."""
    finite = [place for place, value in values.items() if np.isfinite(value)]
    nearest = sorted(finite, key=lambda place: abs(place - best))[:5]
    if len(nearest) < 3:
        return (low if best == min(values) else high), np.inf
    heights = [values[place] - values[best] for place in nearest]
    curve = Polynomial.fit(nearest, heights, len(nearest) - 1, full=True)[0]
    roots = np.asarray(curve.deriv().roots(), dtype=complex)
    turns = roots.real[(roots.imag == 0) & (roots.real > low) & (roots.real < high)]
    place = max([low, high, *turns], key=curve)
    return float(place), float(curve(place) - curve(best))


def maximise(
    function: Callable[[float], float],
    starts: Iterable[float],
    limits: tuple[float, float],
    tolerance: float,
) -> tuple[float, bool]:
    """The place of the maximum within `limits`, and whether it was found to `tolerance` in value.

    `starts` are two or more places within the limits. `function` is −inf where it fails.
    """
    values = {place: function(place) for place in starts}
    for _ in range(_MOST_STEPS):
        places = sorted(values)
        best = max(places, key=values.__getitem__)
        at, stride = places.index(best), 2 * max(places[-1] - places[0], 0.25)
        low = places[at - 1] if at else max(best - min(stride, 4.0), limits[0])
        high = places[at + 1] if best < places[-1] else min(best + min(stride, 4.0), limits[1])
        place, gain = _peak(values, best, low, high)
        closest = min(abs(other - best) for other in places if other != best)
        # A polynomial through distant points may agree with `best` by chance.
        if gain < tolerance and closest < 0.3:
            return float(best), True
        if gain < tolerance or min(abs(place - other) for other in places) < 1e-7:
            wider = low if best - low > high - best else high
            if abs(wider - best) < 1e-4:
                return float(best), True
            place = best + (wider - best) * min(0.38, 0.2 / abs(wider - best))
        values[place] = function(place)
    return float(max(values, key=values.__getitem__)), False
