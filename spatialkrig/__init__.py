"""Maps with honest uncertainty from scattered measurements.

Start with `fit`, `fit_formula` or `fit_grid`; each returns a `Fit`, or with times a `TimeFit`.
For several variables, `cokrige` returns a `JointFit`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from spatialkrig import _unpickling, datasets
from spatialkrig._base.warnings import KrigingWarning
from spatialkrig._data.places.regions import RegionOperator, region_operator
from spatialkrig._files.grids import read_grid
from spatialkrig._files.tables import read_table
from spatialkrig._fitting.cokriging import cokrige
from spatialkrig._fitting.entry_points import fit, fit_formula, fit_grid, load
from spatialkrig._inference.search.resolution import Budget
from spatialkrig._lattice.anisotropy import Anisotropy
from spatialkrig._lattice.cartesian import Box, Cylinder, Interval, Rectangle, Ring
from spatialkrig._lattice.lattice import Lattice
from spatialkrig._lattice.shell import Shell
from spatialkrig._lattice.sphere import Sphere
from spatialkrig._report.report import report
from spatialkrig._results.fit import Fit
from spatialkrig._results.joint_fit import JointFit
from spatialkrig._results.time_fit import TimeFit
from spatialkrig._series.map_by import map_by
from spatialkrig._storage import pickles as _pickles
from spatialkrig._validation.cross_validation import cross_validate
from spatialkrig._validation.scores import scores
from spatialkrig._variogram.variogram import variogram
from spatialkrig._version import __version__

if TYPE_CHECKING:
    from spatialkrig import bayes as bayes
    from spatialkrig import interpolate as interpolate
    from spatialkrig import plot as plot
    from spatialkrig import sklearn as sklearn

# Pickles name these, and not the private modules, which may move.
_unpickled = _pickles.unpickled
_unpickling.install()

__all__ = [
    "Anisotropy",
    "Box",
    "Budget",
    "Cylinder",
    "Fit",
    "Interval",
    "JointFit",
    "KrigingWarning",
    "Lattice",
    "Rectangle",
    "RegionOperator",
    "Ring",
    "Shell",
    "Sphere",
    "TimeFit",
    "__version__",
    "cokrige",
    "cross_validate",
    "datasets",
    "fit",
    "fit_formula",
    "fit_grid",
    "load",
    "map_by",
    "read_grid",
    "read_table",
    "region_operator",
    "report",
    "scores",
    "variogram",
]

# These load plotting or optional libraries, so they are imported on first use.
_SUBMODULES = ("bayes", "interpolate", "plot", "sklearn")


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES])
