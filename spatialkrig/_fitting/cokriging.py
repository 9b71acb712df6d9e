"""The way to a `JointFit`."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from spatialkrig._base.checks import listed
from spatialkrig._base.progress import progress_line
from spatialkrig._base.types import Floats
from spatialkrig._chunks.graphs import is_lazy
from spatialkrig._data.labels import find_name
from spatialkrig._data.observed.from_maps import covariates_at
from spatialkrig._data.observed.summands import summands_of
from spatialkrig._data.observed.variables import variable_table, variables_data
from spatialkrig._families.qualifiers import QUALIFIERS
from spatialkrig._fitting.entry_points import refuse, with_warnings
from spatialkrig._fitting.joint import joint_model
from spatialkrig._inference.search.resolution import Budget
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice
from spatialkrig._model.joint.model import Variable
from spatialkrig._model.options import Options, formula_options, options_from
from spatialkrig._results.joint_fit import JointFit

# The cost grows as the cube of their number, and the correlations to estimate as its square.
_MOST_VARIABLES = 10
_REFUSED = dict.fromkeys(
    ("family", "time_form", "operator", *QUALIFIERS), "that is for a fit of one variable"
) | dict.fromkeys(
    ("lam", "estimate", "shared_trend"), "each variable's trend and variances are always estimated"
)


def _transforms(transform: Any, names: list[str]) -> list[str | None]:
    if not isinstance(transform, Mapping):
        transform = dict.fromkeys(names, transform)
    own = {find_name(str(name), names): value for name, value in transform.items()}
    if None in own:
        raise ValueError(
            f"transform has {listed(transform)}, but the variables are {listed(names)}"
        )
    return [Options(transform=own.get(name)).transform for name in names]


def _whole_formula(right: str) -> str:
    """The caller's right side, with a stand-in for the left."""
    if not isinstance(right, str) or re.match(r"[^`\"']*[^\s`\"'~][^`\"']*~", right):
        raise ValueError(
            f"formula must be only a right side, such as '~ s(elev) + (1 | lab)', not {right!r}; "
            "the variables are the columns of table"
        )
    formula = f"y ~ {right.strip().removeprefix('~')}"
    for special in summands_of(formula).specials:
        if special.kind == "varying":
            raise ValueError(f"the term {special.name} cannot go with cokrige; use fit_formula")
    return formula


def cokrige(
    x: Any,
    table: Any,
    *,
    covariates: Any = None,
    weights: Any = None,
    transform: str | Mapping[str, str | None] | None = None,
    lattice: Lattice | Geometry | None = None,
    degree: int | None = None,
    trend: Callable[[Floats], Any] | None = None,
    method: str = "ml",
    crs: object = None,
    robust: bool = False,
    stationary: bool = False,
    budget: Budget | None = None,
    progress: bool | None = None,
    formula: str | None = None,
    effects: str = "linear",
    **others: Any,
) -> JointFit:
    """Fit several variables together, so that a cheap one helps to map an expensive one.

    They may be measured at the same places or at different ones. Their correlation is estimated at
    each scale, and in the noise of those that share a sample. Each has its own trend, variances and
    transform. A variable that is known everywhere serves better as a covariate of `fit`.

    Parameters
    ----------
    x : array, DataFrame or GeoDataFrame
        The locations, as for `fit`.
    table : DataFrame, mapping or array
        A column for each variable, with NaN where it was not measured; up to about six are
        practical. Put the one that matters most first. It sets any anisotropy, and a value of
        another that its neighbours contradict by over four standard deviations counts for less.
    covariates : array, DataFrame or grid, optional
        Further columns of every variable's trend, as in `fit`.
    formula : str, optional
        The right side of a formula, such as ``"~ s(elev) + (1 | lab)"``, in the columns of
        `covariates`. Each variable has its own curves and groups, with the variances that it has
        alone. ``varying`` is refused.
    effects : {"linear", "auto"}
        As in `fit`, for each variable, but without slopes that change from place to place.
    weights : array, optional
        Inverse relative error variances, one for each row.
    transform : {"log", "sqrt", "auto"} or mapping, optional
        One for all variables, or one for each of those that are named.
    lattice : Lattice or geometry, optional
        A `Lattice` gives the basis functions. The variances of its levels are always estimated.
    budget : Budget, optional
        For the joint fit, and for each variable's own fit before it. By default the joint one may
        take as many times longer than one variable as the square of their number.
    degree, trend, method, crs, robust, stationary, progress
        As in `fit`.
    **others
        Any other option of `fit` is refused, with the reason.

    Returns
    -------
    JointFit

    Examples
    --------
    >>> stations = sk.datasets.colorado_stations()
    >>> fit = sk.cokrige(stations[["lon", "lat"]], stations[["tmax", "elev"]])
    >>> fit.nobs.to_dict(), round(float(fit.correlations["tmax", "elev"]["field"]), 1)
    ({'tmax': 213, 'elev': 376}, -0.9)
    """
    refuse("cokrige", others, **_REFUSED)
    chosen = {"lattice": lattice, "budget": budget, "degree": degree, "trend": trend}
    options = options_from(
        chosen
        | {"method": method, "robust": robust, "stationary": stationary, "effects": effects}
        | others
    )
    if formula is not None:
        options = formula_options(formula := _whole_formula(formula), options)
    covariates = covariates if is_lazy(x) else covariates_at(x, table, covariates, crs)
    if is_lazy(x, table, covariates, weights):
        raise ValueError("cokrige needs the observations in memory; call .compute() on them first")
    names = list(table := variable_table("table", table))
    if not 2 <= len(names) <= _MOST_VARIABLES:
        raise ValueError(
            f"table must have a column for each of 2 to {_MOST_VARIABLES} variables, not "
            f"{len(names)} ({listed(names)}); for one variable, use fit"
        )
    data, units = variables_data(x, table, covariates, weights, crs, options.has_intercept, formula)
    asked = list(map(Variable, names, units, _transforms(transform, names)))

    def fitting() -> JointFit:
        with progress_line("fitting", progress) as tick:
            return JointFit(joint_model(data, options, asked, tick), progress)

    return with_warnings(data, progress, fitting)
