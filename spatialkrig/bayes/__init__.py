"""Bayesian inference in PyMC. It needs the extra: ``pip install "spatialkrig[bayes]"``.

`sample` turns a `Fit` into a `Posterior`, whose maps allow for the uncertainty of the variances.
`lattice_field` puts the lattice process into your own PyMC model, for data that are not normal.
"""

import warnings

from spatialkrig._base.extras import require

# ArviZ 0.23 announces version 1 once a day, and this package works with both.
with warnings.catch_warnings(action="ignore", category=FutureWarning):
    require("arviz", "bayes", "spatialkrig.bayes")
    require("pymc", "bayes", "spatialkrig.bayes")

from spatialkrig.bayes._field import field_at, lattice_field
from spatialkrig.bayes._model import pymc_model
from spatialkrig.bayes._posterior import Posterior
from spatialkrig.bayes._replicated import prior_predictive
from spatialkrig.bayes._sample import sample

__all__ = ["Posterior", "field_at", "lattice_field", "prior_predictive", "pymc_model", "sample"]
