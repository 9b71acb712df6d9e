"""Maps, curves and checks of a fit, drawn with matplotlib.

Each function draws on `ax`, or on a new figure if there is none, and returns the axes.
"""

from spatialkrig.plot._curves import curve
from spatialkrig.plot._errors import calibration, residuals
from spatialkrig.plot._levels import lattice, level
from spatialkrig.plot._maps import standard_error, surface
from spatialkrig.plot._points import observations
from spatialkrig.plot._variogram import variogram

__all__ = [
    "calibration",
    "curve",
    "lattice",
    "level",
    "observations",
    "residuals",
    "standard_error",
    "surface",
    "variogram",
]
