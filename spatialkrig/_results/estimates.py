"""The numbers that describe a fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialkrig._base.entropy import is_outlier
from spatialkrig._base.types import Flags
from spatialkrig._model.model import Model


@dataclass(frozen=True, eq=False)
class Estimates:
    """See `Fit` for what each means."""

    model: Model

    @property
    def tau(self) -> float:
        return float(np.sqrt(self.model.conditional.surface.noise))

    @property
    def sigma2(self) -> float:
        return self.model.conditional.surface.noise / self.model.estimate.lam

    @property
    def llf(self) -> float:
        return self.model.conditional.evaluation.log_likelihood()

    @property
    def aic(self) -> float:
        design = self.model.design
        return 2 * (design.terms * design.trends + 1 + self.model.estimate.parameters - self.llf)

    @property
    def gcv(self) -> float:
        conditional, design = self.model.conditional, self.model.design
        mean_square = conditional.residual_squares / (design.count * design.replicates)
        return mean_square / max(1 - conditional.edf / design.count, 1e-16) ** 2

    @property
    def params(self) -> pd.Series | pd.DataFrame:
        design, replicates = self.model.design, self.model.data.response.replicates
        values, names = design.to_user @ self.model.conditional.surface.trend, design.trend.names
        if replicates is None or design.shared:
            return pd.Series(values[:, 0], list(names), name="params")
        return pd.DataFrame(values, list(names), replicates)

    @property
    def bse(self) -> pd.Series:
        design, surface = self.model.design, self.model.conditional.surface
        root = design.to_user @ np.linalg.cholesky(surface.trend_covariance)
        errors = np.sqrt(surface.noise) * np.linalg.norm(root, axis=1)
        return pd.Series(errors, list(design.trend.names), name="bse")

    @property
    def outliers(self) -> Flags:
        factors = self.model.factors
        return (
            np.zeros(self.model.data.source.count, bool) if factors is None else is_outlier(factors)
        )
