"""The methods by which a fit shows its terms."""

from abc import ABC, abstractmethod
from typing import Any

import xarray as xr

from spatialkrig._model.effects import effect_named
from spatialkrig._model.fitted import Solved
from spatialkrig._results.effects import effect_at, effect_over


class WithEffects(ABC):
    """A fit whose covariates and terms can be looked at one by one."""

    @abstractmethod
    def _solved(self, variable: str | None) -> Solved:
        """The model of the variable with this name, or of the first."""

    def effect(self, term: str, x: Any, *, variable: str | None = None) -> xr.Dataset:
        """What one term or covariate adds, at some values or places.

        Under a transform or a family it is on the latent scale.

        Parameters
        ----------
        term : str
            A name from `terms`, or a covariate's own name, for its line or curve.

            - ``s(a)``, ``s(a, b)`` and ``a`` give the whole effect, with its straight part. Its
              mean over the observations is 0.
            - ``varying(a)`` gives the whole local slope. Beside ``s(a)`` that depends on a, so it
              is taken at the a in `x`, or if there is none with the curve's mean slope.
            - ``(1 | g)`` and ``(s(a) | g)`` give the error of a group.
        x : array, DataFrame or mapping
            The values of the term's columns. For ``varying(a)``, locations as in `predict`.
        variable : str, optional
            Which variable of a `JointFit`; by default the first.

        Returns
        -------
        xarray.Dataset
            `effect` and its standard error `se`, over ``point``.

        Examples
        --------
        >>> heights = example_fit.effect("elev", [1000, 2000]).effect
        >>> round(heights.diff("point").item(), 1), round(1000 * float(example_fit.params.elev), 1)
        (-6.8, -6.8)
        """
        return effect_at(effect_named(self._solved(variable), term), x)

    def effect_grid(
        self,
        term: str,
        grid: Any = None,
        *,
        shape: Any = None,
        mask: Any = None,
        variable: str | None = None,
    ) -> xr.Dataset:
        """`effect` as a map, or over a grid of the term's own columns.

        Parameters
        ----------
        term, variable
            As in `effect`.
        grid, shape, mask
            As in `predict_grid`; the grid holds any covariate that the effect needs. For a curve
            or a covariate, `grid` may instead map its columns to axes, and is by default an even
            grid over their observed values. ``(1 | g)`` takes no grid, and gives every group;
            ``(s(a) | g)`` gives the group with most rows.

        Examples
        --------
        >>> stations = sk.datasets.colorado_stations().dropna()
        >>> fit = sk.fit_formula("tmean ~ varying(elev)", stations)
        >>> lapse = fit.effect_grid("varying(elev)", sk.datasets.colorado_elevation())
        >>> lapse.effect.dims, lapse.effect.attrs["units"]
        (('lat', 'lon'), 'degC / m')
        """
        return effect_over(effect_named(self._solved(variable), term), grid, shape, mask)
