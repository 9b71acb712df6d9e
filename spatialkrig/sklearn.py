"""A scikit-learn regressor. It needs the ``sklearn`` extra."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from spatialkrig._base.checks import as_floats, counted, listed, quantity_in
from spatialkrig._base.extras import require
from spatialkrig._base.types import Floats
from spatialkrig._base.warnings import warn
from spatialkrig._data.labels import label_of, labels_of, table_attributes
from spatialkrig._data.matching import aligned
from spatialkrig._data.observed.table import read_weights
from spatialkrig._data.tables import is_category
from spatialkrig._fitting.entry_points import fit

if not TYPE_CHECKING:
    require("sklearn", "sklearn", "LatticeKrigRegressor")

from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["LatticeKrigRegressor"]


def _classes_in(X: Any) -> dict[int, pd.Series]:
    """The columns of type ``category``, by position."""
    columns = [column for _, column in X.items()] if isinstance(X, pd.DataFrame) else []
    return {number: column for number, column in enumerate(columns) if is_category(column)}


def _with_codes(X: Any) -> Any:
    """`X` as scikit-learn can check it: without units, and with classes as numbers."""
    X = X if quantity_in(X) is None else as_floats("X", X)
    if isinstance(X, pd.DataFrame):
        X = X.copy(deep=False)
        for number, (_, column) in enumerate(X.items()):
            if is_category(column):
                X.isetitem(number, column.cat.codes.where(column.notna()))
    return X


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
        cannot tell apart are left out, with a warning, unless `effects` is "auto". A column of type
        ``category`` is a factor.
    lattice, degree, lam, estimate, method, crs, robust, budget, effects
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
        effects: str = "linear",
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
        self.effects = effects

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A regressor that was pickled before it had `effects` has linear ones.
        super().__setstate__({"effects": "linear"} | state)

    def _names(self) -> list[str]:
        default = [f"x{column}" for column in range(self.n_features_in_)]
        return list(getattr(self, "feature_names_in_", default))

    def _table(self, X: Any, features: Floats) -> pd.DataFrame:
        """The checked `features` with the labels, units and classes that `X` had."""
        table = pd.DataFrame(
            features, X.index if isinstance(X, pd.DataFrame) else None, self._names()
        )
        for number, column in _classes_in(X).items():
            table.isetitem(number, column.array)
        labels = (
            labels_of(X).values() if isinstance(X, pd.DataFrame) else [label_of(X)] * table.shape[1]
        )
        table.attrs = table_attributes(dict(zip(table, labels, strict=True)))
        return table

    def _coordinate_columns(self, classes: list[int]) -> list[int]:
        names = self._names()
        if self.coords is None:
            numeric = [column for column in range(len(names)) if column not in classes]
            return numeric if len(names) <= 3 else numeric[:2]
        wanted = [self.coords] if np.ndim(self.coords) == 0 else list(self.coords)
        for column in wanted:
            if column not in names and column not in range(len(names)):
                raise ValueError(f"coords has {column!r}, but the columns are {listed(names)}")
        return [names.index(column) if column in names else int(column) for column in wanted]

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the values `y`, whose coordinates and covariates are the columns of `X`.

        A `sample_weight` is an inverse relative error variance. So a weight of 2 is one better
        measurement, and not the same as a row that occurs twice.
        """
        if isinstance(X, pd.DataFrame):
            X, y, sample_weight = aligned(X=X, y=y, sample_weight=sample_weight).values()
        unit, name = label_of(y).unit, getattr(y, "name", None)
        y = y if quantity_in(y) is None else as_floats("y", y)
        features, values = validate_data(
            self, _with_codes(X), y, y_numeric=True, ensure_min_samples=2, dtype=np.float64
        )
        weights = read_weights(sample_weight, len(values))
        if len(weights) != len(values) or np.isnan(weights).any() or not weights.any():
            raise ValueError(
                f"sample_weight must be {counted(len(values), 'number')}, not all zero, but has "
                f"{len(weights)}, of which {np.count_nonzero(weights > 0)} are above zero"
            )
        table, classes = self._table(X, features), list(_classes_in(X))
        coords = self._coordinate_columns(classes)
        others = [
            column for column in range(features.shape[1]) if column not in (*coords, *classes)
        ]
        is_linear = self.effects != "auto"
        usable = _independent(features[weights > 0], coords, others) if is_linear else others
        kept = sorted([*usable, *classes])
        if dropped := [table.columns[column] for column in others if column not in kept]:
            warn(f"left out the covariates {listed(dropped)}: they are collinear, or rows too few")
        options = self.get_params(deep=False)
        del options["coords"]
        covariates = table.iloc[:, kept] if kept else None
        response = pd.Series(values, table.index, name=name)
        response.attrs["units"] = unit
        self.fit_ = fit(
            table.iloc[:, coords], response, covariates=covariates, weights=weights, **options
        )
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The predictions at `X` and, with `return_std`, a new observation's standard deviation."""
        check_is_fitted(self)
        features = validate_data(self, _with_codes(X), reset=False, dtype=np.float64)
        result = self.fit_.predict(self._table(X, features), se=bool(return_std))
        mean = result.prediction.values
        return (mean, result.se_obs.values) if return_std else mean
