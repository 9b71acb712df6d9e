"""The result of a fit of several variables."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from spatialkrig._base.types import Floats, Seed
from spatialkrig._data.functions import for_caller
from spatialkrig._lattice.anisotropy import Anisotropy
from spatialkrig._lattice.lattice import Lattice, with_functions
from spatialkrig._model import predictions
from spatialkrig._model.fitted import Solved
from spatialkrig._model.joint import predictions as joint
from spatialkrig._model.joint.model import JointModel
from spatialkrig._model.queries import Query, grid_query, point_query
from spatialkrig._model.request import Request
from spatialkrig._model.slopes import slopes_in
from spatialkrig._results import residuals, scales
from spatialkrig._results.common import Saved
from spatialkrig._results.effect_methods import WithEffects
from spatialkrig._results.joint_view import JointView
from spatialkrig._results.terms import terms_table
from spatialkrig._storage import pickles


@dataclass(frozen=True, eq=False, repr=False)
class JointFit(Saved, WithEffects):
    """A fitted model of several variables, as `cokrige` and `load` return it.

    What has the name of something in `Fit` means the same, with an entry for each variable. Results
    have a last dimension ``variable``, unless the argument `variable` names one.

    Examples
    --------
    >>> denver = example_joint_fit.predict({"lon": -105.0, "lat": 39.7})
    >>> round(denver.prediction.sel(variable="tmax").item())
    17
    """

    _model: JointModel
    _progress: bool | None = None

    def __repr__(self) -> str:
        counts = ", ".join(f"{name} ({count:,})" for name, count in self.nobs.items())
        return f"<JointFit of {counts}>"

    def _series(self, name: str, values: Any) -> pd.Series:
        return pd.Series(list(values), self._model.data.response.replicates, name=name)

    @property
    def variables(self) -> tuple[str, ...]:
        """Their names."""
        return tuple(self._model.names)

    @property
    def nobs(self) -> pd.Series:
        """The number of values of each variable."""
        return self._series("nobs", self._model.measured.sum(axis=0))

    @property
    def transform(self) -> dict[str, str | None]:
        """Each variable's transform, as it was given or as "auto" chose it."""
        return {variable.name: variable.transform for variable in self._model.variables}

    @property
    def lattice(self) -> Lattice:
        """The basis functions that all variables share. Their variances are in `covariances`."""
        return with_functions(self._model.lattice, for_caller)

    @property
    def llf(self) -> float:
        """The log-likelihood of all values; under a transform, of the transformed ones."""
        return self._model.joint.log_likelihood()

    @property
    def aic(self) -> float:
        """Akaike's criterion on the data's own scales."""
        return self._model.criterion

    def _trends(self, errors: bool) -> pd.DataFrame:
        columns = {}
        for one in self._model.each:
            slopes = slopes_in(one.conditional, one.data)
            values = slopes.errors if errors else slopes.values[:, 0]
            columns[one.data.response.name] = pd.Series(values, slopes.names)
        return pd.concat(columns, axis=1, sort=False).rename_axis(columns="variable")

    def _solved(self, variable: str | None) -> Solved:
        return self._model.each[0 if variable is None else self._model.number_of(variable)]

    @property
    def terms(self) -> pd.DataFrame:
        """The `variance` of each term in each variable, and its `n_basis`, as in `Fit.terms`."""
        tables = {one.data.response.name: terms_table(one) for one in self._model.each}
        for name, table in tables.items():
            table.loc["field"] = self.sill[name] - self.nugget[name], 0, self.scales.n_basis.sum()
        return pd.concat(tables, names=["variable"]).drop(columns="edf")

    @property
    def params(self) -> pd.DataFrame:
        """The trend's coefficients, with a column for each variable."""
        return self._trends(False)

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of `params`."""
        return self._trends(True)

    @cached_property
    def _covariances(self) -> Floats:
        model = self._model
        joint, wider = model.joint, [variable.widening for variable in model.variables]
        scales = np.sqrt(wider) * [design.scale for design in joint.stack.designs]
        typical = np.vstack([joint.factors.typical.T, np.ones(len(scales))])
        roots = joint.roots * scales[:, None] * np.sqrt(typical[:, None])
        return np.asarray(roots @ roots.transpose(0, 2, 1))

    @property
    def covariances(self) -> xr.DataArray:
        """What each level adds to the variables' covariance at a typical place, and then the noise.

        This is the linear model of coregionalisation, over ``level``, ``variable`` and ``other``.
        Under a transform it is that of the latent values.
        """
        names, levels = self._model.names, [*range(self._model.lattice.levels), "noise"]
        coords = {"level": np.array(levels, dtype=object), "variable": names, "other": names}
        return xr.DataArray(self._covariances.copy(), coords, name="covariances")

    @property
    def correlations(self) -> pd.DataFrame:
        """Those of each pair of variables, as ``correlations["zinc", "lead"]``.

        The rows are the levels from coarse to fine, whose spacings are in `scales`, then the whole
        "field", and the "noise". That is NaN for two variables that never share a sample.
        """
        levels, noise = self._covariances[:-1], self._covariances[-1]
        together = self._model.joint.stack.values_of >= 0
        each = np.array(
            [*levels, levels.sum(axis=0), np.where(together.T @ together, noise, np.nan)]
        )
        pairs, names = combinations(range(len(noise)), 2), self._model.names
        columns = {
            (names[i], names[j]): each[:, i, j] / np.sqrt(each[:, i, i] * each[:, j, j])
            for i, j in pairs
        }
        table = pd.DataFrame(
            columns, pd.Index([*range(len(levels)), "field", "noise"], name="level")
        )
        return table.rename_axis(columns=["variable", "other"])

    @property
    def scales(self) -> pd.DataFrame:
        """Each level's `spacing` (in km for degrees) and `n_basis`."""
        model = self._model
        return scales.spacings(model.lattice, model.data.frame, model.joint.stack.x)

    @property
    def nugget(self) -> pd.Series:
        """The variance of each variable's noise."""
        return self._series("nugget", self._covariances[-1].diagonal())

    @property
    def sill(self) -> pd.Series:
        """Each variable's whole variance around its trend, the nugget included."""
        return self._series("sill", self._covariances.sum(axis=0).diagonal())

    @property
    def practical_range(self) -> pd.Series:
        """Where each variable's correlation falls to 5%, in the map's longest direction."""
        model, found = self._model, []
        for number in range(len(model.variables)):
            lattice, alone = model.alone(number)
            lattice = scales.determined(lattice, alone) if model.options.automatic else lattice
            found.append(scales.practical_range(lattice, model.data.frame, model.joint.stack.x))
        return self._series("practical_range", found)

    @property
    def anisotropy(self) -> Anisotropy:
        """As in `Fit`; all variables share it."""
        model = self._model
        return scales.anisotropy(
            model.lattice, model.data.frame, model.joint.stack.x, model.options.automatic
        )

    @cached_property
    def fittedvalues(self) -> pd.DataFrame:
        """The expected value of each variable in each row that was used, measured there or not."""
        view = JointView(self._model)
        values = np.hstack([one.expected() for one in view.predictives(view.rows)])
        return residuals.by_row(self._model, values, "fittedvalues")

    @property
    def resid(self) -> pd.DataFrame:
        """The observations minus `fittedvalues`."""
        return self._model.data.source.sample.y - self.fittedvalues

    def summary(self) -> Any:
        """The variables with their nuggets, sills and ranges, the trends, and the correlations."""
        from spatialkrig._results.joint_summary import summarise_joint

        return summarise_joint(self, self._model)

    def _predict(
        self,
        query: Query,
        request: Request,
        threshold: Any,
        variable: str | None,
        chunks: Any = None,
    ) -> xr.Dataset:
        def predict(one: Any, own: Request) -> xr.Dataset:
            if chunks is None:
                return predictions.predict(one, query, own, self._progress)
            from spatialkrig._chunks.maps import predict_lazily

            return predict_lazily(one, query, own, chunks)

        model = self._model
        models = joint.models_for(model, query)
        requests = joint.requests_for(model, request, threshold)
        if variable is not None:
            return predict(models[number := model.number_of(variable)], requests[number])
        return joint.side_by_side(model, list(map(predict, models, requests)), request.of)

    def predict(
        self,
        x: Any,
        *,
        variable: str | None = None,
        covariates: Any = None,
        se: bool = True,
        level: float | None = None,
        threshold: Any = None,
        operator: Any = None,
        of: str = "field",
        quantiles: ArrayLike | None = None,
        block: Any = None,
    ) -> xr.Dataset:
        """Predict at scattered locations.

        At a sample that lacks a variable, this fills the gap. The prediction then includes what the
        sample's other values tell of its noise, and `se_obs` is the error of the filled value.

        Parameters
        ----------
        x, covariates, se, level, operator, of, quantiles, block
            As in `Fit.predict`.
        variable : str, optional
            Predict only this one. The result is then like that of a `Fit`, with its units.
        threshold : float or mapping, optional
            Adds `p_exceed`, the probability of a value above it. A mapping has one for each
            variable that it names.

        Examples
        --------
        >>> example_joint_fit.predict({"lon": -105.0, "lat": 39.7}).se.dims
        ('point', 'variable')
        """
        request = Request(se, level, None, of, quantiles)
        query = point_query(self._model, x, covariates, operator, block)
        return self._predict(query, request, threshold, variable)

    def predict_grid(
        self,
        grid: Any = None,
        *,
        variable: str | None = None,
        shape: Any = None,
        mask: Any = None,
        chunks: Any = None,
        covariates: Any = None,
        se: bool = True,
        level: float | None = None,
        threshold: Any = None,
        operator: Any = None,
        of: str = "field",
        quantiles: ArrayLike | None = None,
        block: Any = None,
    ) -> xr.Dataset:
        """Map the fields.

        Parameters
        ----------
        grid, shape, mask, chunks, covariates, se, level, operator, of, quantiles, block
            As in `Fit.predict_grid`.
        variable, threshold
            As in `predict`.

        Examples
        --------
        >>> example_joint_fit.predict_grid(shape=(30, 20), variable="tmax").prediction.units
        'degC'
        """
        request = Request(se, level, None, of, quantiles)
        query = grid_query(self._model, grid, shape, mask, covariates, operator, block)
        return self._predict(query, request, threshold, variable, chunks)

    def simulate(
        self,
        x: Any,
        *,
        covariates: Any = None,
        draws: int = 1,
        rng: Seed = None,
        of: str = "field",
        block: Any = None,
    ) -> xr.DataArray:
        """Joint draws of all variables, as are needed for the uncertainty of a ratio of two.

        Parameters
        ----------
        x, covariates, draws, rng, of, block
            As in `Fit.simulate`.

        Examples
        --------
        >>> example_joint_fit.simulate({"lon": -105.0, "lat": 39.7}, draws=9, rng=0).shape
        (9, 1, 2)
        """
        query = point_query(self._model, x, covariates, None, block)
        return joint.simulate(self._model, query, of, draws, rng, self._progress)

    def simulate_grid(
        self,
        grid: Any = None,
        *,
        shape: Any = None,
        mask: Any = None,
        covariates: Any = None,
        draws: int = 1,
        rng: Seed = None,
        of: str = "field",
        block: Any = None,
    ) -> xr.DataArray:
        """Joint draws of whole maps of all variables.

        Parameters
        ----------
        grid, shape, mask, covariates, draws, rng, of, block
            As in `Fit.simulate_grid`.

        Examples
        --------
        >>> example_joint_fit.simulate_grid(shape=(6, 4), draws=2, rng=0).dims
        ('draw', 'lat', 'lon', 'variable')
        """
        query = grid_query(self._model, grid, shape, mask, covariates, None, block)
        return joint.simulate(self._model, query, of, draws, rng, self._progress)

    def loo(self, *, variable: str | None = None) -> xr.Dataset:
        """Each value predicted from all others, the other variables of its own sample too.

        That tells how well a gap is filled. For the map, see `cross_validate`. With `variable`, the
        result has only that one and its rows.

        Examples
        --------
        >>> dict(example_joint_fit.loo(variable="tmax").sizes)
        {'point': 213}
        """
        return JointView(self._model).of(variable).left_out()[["prediction", "se_obs", "resid"]]


pickles.register(
    JointFit,
    lambda fit: pickles.describe_model(fit._model) | {"progress": fit._progress},
    lambda version, stored: JointFit(pickles.restore_model(version, stored), stored["progress"]),
)
