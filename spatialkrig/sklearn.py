"""A scikit-learn regressor. It needs the ``sklearn`` extra."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from spatialkrig._base.checks import counted, listed
from spatialkrig._base.extras import require
from spatialkrig._base.types import Floats
from spatialkrig._base.warnings import warn
from spatialkrig._data.observed.table import read_weights
from spatialkrig._fitting.entry_points import fit

if not TYPE_CHECKING:
    require("sklearn", "sklearn", "LatticeKrigRegressor")

from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["LatticeKrigRegressor"]


def _merged(features: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Identical rows as one of their summed weight: to scikit-learn, that is the same."""
    rows, groups = np.unique(
        np.column_stack([features, y])[weights > 0], axis=0, return_inverse=True
    )
    summed = np.bincount(groups.ravel(), weights[weights > 0])
    return rows[:, :-1], rows[:, -1], summed.astype(np.float64)


def _independent(features: Floats, coords: list[int], others: list[int]) -> list[int]:
    """Those of the columns `others` that add something to a linear trend and to each other."""
    centred = features - features.mean(axis=0)
    scaled = centred / np.maximum(np.abs(centred).max(axis=0), 1e-300)
    kept: list[int] = []
    for column in others:
        trial = scaled[:, [*coords, *kept, column]]
        # The intercept and the noise take a degree of freedom each.
        if np.linalg.matrix_rank(trial, rtol=1e-8) == trial.shape[1] <= len(trial) - 2:
            kept.append(column)
    return kept


class LatticeKrigRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Lattice kriging for pipelines, grid searches and scikit-learn's cross-validation.

    Parameters
    ----------
    coords : sequence of int or str, optional
        The columns of X that are coordinates, by position or name. By default all of up to three
        columns, and otherwise the first two. The others are covariates; those that the rows
        cannot tell apart are left out, with a warning.
    lattice, degree, lam, estimate, method, crs, robust, budget
        As in `spatialkrig.fit`.

    Attributes
    ----------
    fit_ : spatialkrig.Fit
        The fitted model.

    Examples
    --------
    >>> from spatialkrig.sklearn import LatticeKrigRegressor
    >>> stations = sk.datasets.colorado_stations().dropna()
    >>> features = stations[["lon", "lat", "elev"]]
    >>> regressor = LatticeKrigRegressor(coords=["lon", "lat"]).fit(features, stations.tmean)
    >>> mean, deviation = regressor.predict(features[:5], return_std=True)
    >>> mean.shape, deviation.shape
    ((5,), (5,))
    """

    def __init__(
        self,
        coords: Any = None,
        *,
        lattice: Any = None,
        degree: int | None = None,
        lam: float | None = None,
        estimate: Any = (),
        method: str = "ml",
        crs: object = None,
        robust: bool = False,
        budget: Any = None,
    ) -> None:
        self.coords = coords
        self.lattice = lattice
        self.degree = degree
        self.lam = lam
        self.estimate = estimate
        self.method = method
        self.crs = crs
        self.robust = robust
        self.budget = budget

    def _names(self) -> list[str]:
        default = [f"x{column}" for column in range(self.n_features_in_)]
        return list(getattr(self, "feature_names_in_", default))

    def _coordinate_columns(self) -> list[int]:
        names = self._names()
        if self.coords is None:
            return list(range(len(names) if len(names) <= 3 else 2))
        wanted = [self.coords] if np.ndim(self.coords) == 0 else list(self.coords)
        for column in wanted:
            if column not in names and column not in range(len(names)):
                raise ValueError(f"coords has {column!r}, but the columns are {listed(names)}")
        return [names.index(column) if column in names else int(column) for column in wanted]

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. A `sample_weight` is an inverse relative error variance."""
        features, values = validate_data(
            self, X, y, y_numeric=True, ensure_min_samples=2, dtype=np.float64
        )
        weights = read_weights(sample_weight, len(values))
        if len(weights) != len(values) or np.isnan(weights).any() or not weights.any():
            raise ValueError(
                f"sample_weight must be {counted(len(values), 'number')}, not all zero, but has "
                f"{len(weights)}, of which {np.count_nonzero(weights > 0)} are above zero"
            )
        features, values, weights = _merged(features, values.astype(np.float64), weights)
        table, coords = pd.DataFrame(features, columns=self._names()), self._coordinate_columns()
        others = [column for column in range(features.shape[1]) if column not in coords]
        kept = _independent(features, coords, others)
        if dropped := [table.columns[column] for column in others if column not in kept]:
            warn(f"left out the covariates {listed(dropped)}: they are collinear, or rows too few")
        options = self.get_params(deep=False)
        del options["coords"]
        covariates = table.iloc[:, kept] if kept else None
        self.fit_ = fit(
            table.iloc[:, coords], values, covariates=covariates, weights=weights, **options
        )
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The predictions and, with `return_std`, the standard deviation of a new observation."""
        check_is_fitted(self)
        features = validate_data(self, X, reset=False, dtype=np.float64)
        result = self.fit_.predict(
            pd.DataFrame(features, columns=self._names()), se=bool(return_std)
        )
        mean = result.prediction.values
        return (mean, result.se_obs.values) if return_std else mean
