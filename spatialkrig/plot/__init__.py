"""Maps, curves and checks of a fit, drawn with matplotlib.

Each function draws on `ax`, or on a new figure if there is none, and returns the axes. Only
`effects`, which has several panels, returns a figure.
"""

from spatialkrig.plot._curves import curve
from spatialkrig.plot._effects import effects
from spatialkrig.plot._errors import calibration, residuals
from spatialkrig.plot._levels import lattice, level
from spatialkrig.plot._maps import standard_error, surface
from spatialkrig.plot._points import observations
from spatialkrig.plot._variogram import variogram

__all__ = [
    "calibration",
    "curve",
    "effects",
    "lattice",
    "level",
    "observations",
    "residuals",
    "standard_error",
    "surface",
    "variogram",
]
