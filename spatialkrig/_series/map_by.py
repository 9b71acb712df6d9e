"""One map for each step of a table or a cube."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spatialkrig._base.checks import check_choice, check_flag, counted, listed
from spatialkrig._base.memory import empty_result
from spatialkrig._base.warnings import warn
from spatialkrig._chunks.maps import read_chunks
from spatialkrig._data.frame import Frame
from spatialkrig._data.matching import positions
from spatialkrig._data.observed.qualifying import taken_qualifiers
from spatialkrig._data.places.blocks import check_one_mean, with_block
from spatialkrig._data.places.masks import masked_grid_sites
from spatialkrig._data.places.operators import grid_operator, operator_grid
from spatialkrig._data.places.points import point_labels
from spatialkrig._data.places.sites import Sites
from spatialkrig._fitting.entry_points import refuse
from spatialkrig._fitting.placement import place
from spatialkrig._lattice.shell import Shell
from spatialkrig._lattice.sphere import Sphere
from spatialkrig._model.options import Options, formula_options, options_from, with_exposure
from spatialkrig._model.request import Request, with_powers
from spatialkrig._series.outcome import FIGURES, Mapper, Outcome
from spatialkrig._series.running import coefficients_of, figures_of, lazy_outcomes, outcomes
from spatialkrig._series.sharing import likeliest_transform, share, term_names
from spatialkrig._series.steps import Steps, cube_steps, table_steps


def _at_steps(steps: Steps, name: str, value: Any) -> Any:
    """An xarray object that changes from step to step, matched to the steps by label."""
    by = steps.labels.name
    if not isinstance(value, xr.Dataset | xr.DataArray) or by not in value.dims:
        return value
    if value.get_index(by).equals(steps.labels):
        return value
    if by not in value.indexes and value.sizes[by] == len(steps.labels):
        return value
    found = positions(value.get_index(by), steps.labels)
    if len(absent := steps.labels[found < 0]):
        raise ValueError(f"{name} runs along {by!r}, but lacks {listed(map(str, absent), 3)}")
    return value.isel({by: found}).assign_coords({by: steps.labels})


def _sites(steps: Steps, options: Options, grid: Any, shape: Any, mask: Any, block: Any) -> Sites:
    """The one grid of all steps, behind a first dimension that counts them."""
    by = steps.labels.name
    frame, geometry = place(steps.frame, steps.boundary, options)
    sites = masked_grid_sites(
        _at_steps(steps, "grid", steps.grid if grid is None and shape is None else grid),
        frame,
        steps.boundary,
        mask=_at_steps(steps, "mask", mask),
        spherical=isinstance(geometry, Sphere | Shell),
        shape=shape,
        needed=steps.needed,
    )
    sites = with_block(sites, frame, block)
    sizes = {by: len(steps.labels)} | dict(zip(sites.dims, sites.shape, strict=True))
    coords = {
        **sites.coords,
        by: xr.Variable(by, steps.labels.to_numpy(), {"long_name": by, **steps.attributes}),
    }
    return replace(sites, dims=tuple(sizes), shape=tuple(sizes.values()), coords=coords)


def _functionals(operator: Any, sites: Sites, frame: Frame) -> tuple[Any, Sites]:
    """The operator over one step of the `sites`, if there is one, and the layout of the result."""
    if operator is None:
        return None, sites
    by, *dims = sites.dims
    coords = {name: variable for name, variable in sites.coords.items() if by not in variable.dims}
    # What changes from step to step cannot shape the operator of all.
    fixed = {
        name: variable for name, variable in sites.covariates.items() if by not in variable.dims
    }
    keep = None if sites.keep is None or by in sites.keep.dims else sites.keep
    one = Sites(tuple(dims), sites.shape[1:], coords, sites.locations, fixed, keep, sites.mask)
    matrix, labels = grid_operator(operator, one, frame)
    coords = {by: sites.coords[by], **point_labels(labels)}
    return matrix, Sites((by, "point"), (sites.shape[0], matrix.shape[0]), coords, (), {})


def _warn(steps: Steps, results: Sequence[Outcome]) -> None:
    """One warning for each kind of trouble, however many steps have it."""
    kinds = {
        "have no map (see `failure`)": [result.failure for result in results],
        "dropped rows (see `warnings`)": ["; ".join(result.notes) for result in results],
        "gave warnings (see `warnings`)": ["; ".join(result.remarks) for result in results],
    }
    if all(result.failure for result in results):
        raise ValueError(
            f"no step could be fitted, for any value of {steps.labels.name!r}; the first failed "
            f"because {results[0].failure}"
        )
    for kind, texts in kinds.items():
        if affected := [step for step, text in enumerate(texts) if text]:
            label = steps.labels[affected[:1]].astype(str)[0]
            warn(
                f"{len(affected):,} of {counted(len(texts), 'step')} {kind}; the first is "
                f"{steps.labels.name}={label}: {texts[affected[0]]}"
            )


def _steps(
    data: Any,
    formula: str | None,
    by: str,
    coords: Any,
    covariates: Any,
    weights: Any,
    crs: object,
    options: Options,
    others: dict[str, Any],
) -> Steps:
    if not isinstance(by, str):
        raise TypeError(f"by must be the name of one column or dimension, not {by!r}")
    if isinstance(data, xr.DataArray) != (formula is None):
        raise TypeError(
            "data must be a table with a formula such as 'ozone ~ 1', or a DataArray without one, "
            f"not a {type(data).__name__} with formula={formula!r}"
        )
    if formula is None:
        steps = cube_steps(data, by, coords, covariates, weights, crs, options, **others)
    else:
        refuse(
            "map_by on a table", {"covariates": covariates}, covariates="name them in the formula"
        )
        steps = table_steps(formula, data, by, coords, weights, crs, options, **others)
    if not len(steps.labels) or not len(steps.boundary):
        raise ValueError(
            f"there is no usable observation: none has a value, a location and a {by!r}"
        )
    if by in FIGURES.keys() - {"power"}:
        raise ValueError(f"by={by!r} is also the name of a result; rename it")
    return steps


def map_by(
    data: Any,
    formula: str | None = None,
    *,
    by: str,
    coords: Any = None,
    grid: Any = None,
    shape: Any = None,
    mask: Any = None,
    shared: bool = False,
    chunks: Any = None,
    se: bool = True,
    level: float | None = None,
    threshold: float | None = None,
    covariates: Any = None,
    weights: Any = None,
    crs: object = None,
    progress: bool | None = None,
    of: str = "field",
    quantiles: ArrayLike | None = None,
    operator: Any = None,
    block: Any = None,
    **options: Any,
) -> xr.Dataset:
    """Fit and map every step of a table or a cube, each with its own gaps, on one grid.

    The steps run in parallel on the active Dask scheduler, or without Dask one after another.
    A step that cannot be fitted is NaN, with its reason, and the others survive.

    Parameters
    ----------
    data : DataFrame, Dask DataFrame or xarray.DataArray
        A table as for `fit_formula`, or a cube whose steps are grids as for `fit_grid`.
    formula : str, optional
        For a table, such as ``"ozone ~ 1"``. A cube takes none.
    by : str
        The table's column, whose values are sorted (dates as dates), or the cube's dimension.
    coords, covariates, weights, crs
        As in `fit_formula` or `fit_grid`. A table's `weights` are a column's name. A cube's
        covariates and weights may run along `by`.
    grid, shape, mask
        As in `Fit.predict_grid`. By default the cube's own grid, or an even one over all steps.
        Covariates in `grid` may run along `by`. ``mask="hull"`` is the hull of all steps.
    shared : bool
        Whether all steps have one covariance (the lattice, λ and σ²), which maximises their joint
        likelihood. That steadies steps with few observations. Each always has its own trend,
        curves and groups. Automatic effects are then chosen on one step that has many rows.
    chunks : int or mapping, optional
        Return a lazy Dataset with this many steps to a chunk, or with these chunks by dimension.
        It gives no warning of its steps, so look at `failure` and `warnings`.
    operator : RegionOperator or matrix, optional
        As in `Fit.predict_grid`: give a series of area means in place of the maps. The errors of
        different steps are taken as independent; to average over time, fit with `time`.
    se, level, threshold, of, quantiles, block
        As in `Fit.predict_grid`.
    progress, **options
        As in `fit`. `exposure`, `trials`, `censored` and `error` are given as `weights` are, and
        counts are mapped as rates or probabilities. ``transform="auto"`` chooses one transform for
        all steps, from up to eight of them; it is the result's attribute ``transform``.

    Returns
    -------
    xarray.Dataset
        The variables of `Fit.predict_grid`, over `by` and the grid. Over `by` alone: `nobs`, `lam`,
        `tau`, `sigma2`, `converged`, and the texts `failure` and `warnings`, empty if all is well.
        Each term of the trend has its coefficient and standard error, as `params_elev` and
        `bse_elev`. `loo_rmse`, `loo_crps` and `loo_coverage` score each step's `Fit.loo`.

    Examples
    --------
    >>> ozone = sk.datasets.midwest_ozone().dropna().query("date < '1987-06-06'")
    >>> maps = sk.map_by(ozone, "ozone ~ 1", by="date", shape=(30, 20), shared=True)
    >>> dict(maps.prediction.sizes), maps.nobs.values.tolist()
    ({'date': 3, 'lat': 20, 'lon': 30}, [142, 146, 148])
    """
    check_choice("progress", progress, [None, True, False])
    refuse(
        "map_by", options, time="name the steps with by=, or give time= to fit_formula or fit_grid"
    )
    check_one_mean(operator, block)
    formula = formula and with_exposure(formula, options)
    others = taken_qualifiers(options)
    request, checked = Request(se, level, threshold, of, quantiles), options_from(options)
    checked = checked if formula is None else formula_options(formula, checked)
    steps = _steps(data, formula, by, coords, covariates, weights, crs, checked, others)
    if grid is None and shape is None and steps.grid is None:
        grid = operator_grid(operator)
    sites, response = _sites(steps, checked, grid, shape, mask, block), steps.response
    matrix, layout = _functionals(operator, sites, steps.frame)
    by = str(steps.labels.name)
    replicates = 1 if response.replicates is None else len(response.replicates)
    if chunks is None:
        maps = empty_result(len(request.layers), *layout.shape, replicates)
    else:
        chunks = read_chunks(
            {by: 1, **chunks} if isinstance(chunks, Mapping) else {by: chunks}, layout
        )
    if checked.transform == "auto":
        checked = replace(checked, transform=likeliest_transform(steps, checked))
    common = share(steps, checked, progress) if check_flag("shared", shared) else None
    notes = () if common is None else (*common.estimate.failures, *common.estimate.remarks)
    for note in (*steps.notes, *notes):
        warn(note)
    mapper = Mapper(checked, request, replicates, common, matrix)
    if chunks is None:
        results = outcomes(mapper, steps, sites, progress)
        _warn(steps, results)
        np.concatenate([result.maps for result in results], axis=1, out=maps)
        names = list(dict.fromkeys(name for result in results for name in result.coefficients))
        figures, terms = figures_of(results), coefficients_of(names, replicates, *results)
    else:
        names = term_names(steps, checked)
        maps, figures, terms = lazy_outcomes(mapper, steps, sites, names)
    result = request.labelled(
        maps if response.dims else maps[..., 0], layout, response, checked.distribution
    )
    powers = figures.pop("power")
    if not checked.distribution.has_fixed_power:
        result = with_powers(result, by, powers)
    if checked.transform is not None:
        result.attrs["transform"] = checked.transform
    for name, values in figures.items():
        result[name] = xr.Variable(by, values, {"long_name": FIGURES[name][1]})
    for number, name in enumerate(names):
        values, title = terms[:, number, :-1], f"coefficient of {name}"
        dims, values = (by, *response.dims), values if response.dims else values[:, 0]
        result[f"params_{name}"] = xr.Variable(dims, values, {"long_name": title})
        result[f"bse_{name}"] = xr.Variable(
            by, terms[:, number, -1], {"long_name": f"standard error of the {title}"}
        )
    if common is not None:
        result.attrs["pooled_steps"] = common.pooled
    return result if chunks is None else result.chunk(chunks)
