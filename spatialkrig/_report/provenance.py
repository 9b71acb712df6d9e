"""What is needed to repeat a run."""

import hashlib
import platform
from dataclasses import fields
from importlib.metadata import version

import numpy as np

from spatialkrig._data.observed.terms import FormulaCovariates
from spatialkrig._report.accuracy import FOLDS, SEED
from spatialkrig._results.fit import Fit, view_of
from spatialkrig._results.view import FitView
from spatialkrig._version import __version__

_LIBRARIES = (
    "numpy",
    "scipy",
    "numba",
    "pandas",
    "xarray",
    "formulaic",
    "statsmodels",
    "matplotlib",
)


def _fingerprint(view: FitView) -> str:
    sample, digest = view.rows, hashlib.sha256()
    arrays = [
        sample.x,
        sample.covariates,
        sample.y,
        sample.weights,
        *sample.qualifiers.given.values(),
    ]
    if sample.operator is not None:
        arrays += [sample.operator.data, sample.operator.indices, sample.operator.indptr]
    for array in arrays:
        digest.update(np.asarray(array, dtype="<f8").tobytes())
    return digest.hexdigest()[:16] + " (of the sample)" * (sample.count < view.data.source.count)


def settings(fit: Fit, refitted: bool) -> dict[str, str]:
    """The call's options, what they led to, and the versions of the software."""
    view = view_of(fit)
    covariates, options = view.data.covariates, view.options
    given = {"formula": covariates.formula} if isinstance(covariates, FormulaCovariates) else {}
    arguments = {**given, "coords": list(fit.coords), "crs": fit.crs}
    arguments |= {option.name: getattr(options, option.name) for option in fields(options)}
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    return {
        "Options": ", ".join(f"{name}={value!r}" for name, value in arguments.items()),
        "Fitted lattice": repr(fit.lattice),
        "Estimates": (
            f"lam={fit.lam!r}, sigma2={fit.sigma2:.6g}, tau={fit.tau:.6g}, edf={fit.edf:.6g}, "
            f"llf={fit.llf:.3f}, converged={fit.converged}"
        ),
        "Scores": f"cross_validate(fit, folds={FOLDS}, rng={SEED})" if refitted else "fit.loo()",
        "Data checksum": _fingerprint(view),
        "Software": f"spatialkrig {__version__}, Python {platform.python_version()}, {libraries}",
        "System": f"{platform.system()} {platform.machine()}",
    }
