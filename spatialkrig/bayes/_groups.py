"""Draws as the labelled groups of an ArviZ result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.types import Floats
from spatialkrig._results.view import FitView
from spatialkrig.bayes._marginal import Likelihood

# The standard deviations of the added terms' levels, which only the likelihood needs.
TERM_LEVELS = "term_level_sigma"
# The dimension of each variable that may be a vector.
DIMENSIONS = dict.fromkeys(["level_sigma", "kappa", "a_wght"], "level")
DIMENSIONS |= {"term_sigma": "added_term", TERM_LEVELS: "term_level"}


def coordinates_of(likelihood: Likelihood) -> dict[str, Any]:
    """The labels along those of the `DIMENSIONS` that the model has."""
    coords: dict[str, Any] = {"level": np.arange(likelihood.lattice.levels)}
    if added := likelihood.problem.added:
        coords["added_term"] = [term.name for term in added]
        coords["term_level"] = np.arange(likelihood.problem.added_levels)
    return coords


def _by_chain(arrays: Mapping[str, tuple[tuple[str, ...], Floats]], chains: int) -> xr.Dataset:
    """Each array has the draws of all chains along its first axis, and then the named ones."""
    group = xr.Dataset(
        {
            name: (
                ("chain", "draw", *dims),
                values.reshape(chains, len(values) // chains, *values.shape[1:]),
            )
            for name, (dims, values) in arrays.items()
        }
    )
    return group.assign_coords({dim: np.arange(size) for dim, size in group.sizes.items()})


def parameter_group(
    variables: Mapping[str, Floats], chains: int, likelihood: Likelihood
) -> xr.Dataset:
    """The draws of scalars, and of vectors with an entry for each level or added term."""
    shown = {name: values for name, values in variables.items() if name != TERM_LEVELS}
    group = _by_chain(
        {k: ((DIMENSIONS[k],) if v.ndim > 1 else (), v) for k, v in shown.items()}, chains
    )
    labels = coordinates_of(likelihood).items()
    return group.assign_coords({dim: values for dim, values in labels if dim in group.dims})


def trend_group(likelihood: Likelihood, coefficients: Floats, chains: int) -> xr.Dataset:
    """Of (draws, terms, trends) coefficients."""
    response, design = likelihood.view.response, likelihood.problem.design
    dims = () if design.shared else response.dims
    values = coefficients if dims else coefficients[:, :, 0]
    labels = {"term": likelihood.slope_names} | dict.fromkeys(dims, response.replicates)
    return _by_chain({"trend": (("term", *dims), values)}, chains).assign_coords(labels)


def data_group(view: FitView, values: Floats, chains: int) -> xr.Dataset:
    """Of (draws, n, replicates) values, under the name of the response."""
    response, rows = view.response, view.data.index
    labels = dict.fromkeys(response.dims, response.replicates)
    # ArviZ looks observations up by their labels.
    if rows is not None and rows.nlevels == 1 and rows.is_unique:
        labels["point"] = np.asarray(rows)
    shaped = values if response.dims else values[:, :, 0]
    group = _by_chain({_name(view): (("point", *response.dims), shaped)}, chains)
    return group.assign_coords(labels)


def _name(view: FitView) -> str:
    response = view.response
    return "y" if response.name in ("chain", "draw", "point", *response.dims) else response.name


def observed_group(view: FitView) -> xr.Dataset:
    """The data, on their own scale."""
    return data_group(view, view.rows.y[None], 1).isel(chain=0, draw=0, drop=True)
