"""The lattice process as a term in the user's own PyMC model."""

from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialkrig._base.checks import as_floats, as_locations, counted, listed
from spatialkrig._base.types import Floats
from spatialkrig._lattice.lattice import Lattice, basis_of, geometry_of, level_weights
from spatialkrig.bayes._operations import Product


@dataclass(frozen=True, eq=False)
class _Synthesis:
    """Φ B⁻¹, which turns white noise on the nodes into the field at some locations.

    `columns` are the names of the coordinates, if they came in a table.
    """

    lattice: Lattice
    rows: sparse.csr_array
    columns: tuple[Hashable, ...] | None

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape[0], self.rows.shape[1]

    @cached_property
    def _factor(self) -> Any:
        # B has a fifth of the entries of Q, and SuperLU's solves spend no time in the interpreter.
        roots = [level.precision.root for level in basis_of(self.lattice).levels]
        return splu(sparse.block_diag(roots, format="csc"), permc_spec="MMD_AT_PLUS_A")

    @cached_property
    def _transpose(self) -> sparse.csr_array:
        return self.rows.T.tocsr()

    def times(self, vector: Floats, transposed: bool) -> Floats:
        if transposed:
            return np.asarray(self._factor.solve(self._transpose @ vector, "T"))
        return np.asarray(self.rows @ self._factor.solve(vector))


def _rows(lattice: Lattice, x: Any) -> sparse.csr_array:
    locations = as_locations("x", x, geometry_of(lattice).dimension)
    if np.isnan(locations).any():
        raise ValueError("x has missing values; leave those locations out")
    rows = basis_of(lattice).rows(locations)
    if (beyond := rows.lost.any(axis=1)).any():
        raise ValueError(
            f"x has {counted(int(beyond.sum()), 'location')} beyond the lattice, for one "
            f"{locations[beyond][0].tolist()}; give its geometry a domain that holds them all"
        )
    return rows.matrix


def _level_spreads(lattice: Lattice, sigma: Any) -> Any:
    if not isinstance(sigma, Variable):
        sigma = as_floats("sigma", sigma)
        if not (sigma >= 0).all():
            raise ValueError(f"sigma must be 0 or more, not {sigma.tolist()}")
    sigma = pt.as_tensor_variable(sigma)
    if sigma.ndim == 0:
        return sigma * np.sqrt(level_weights(lattice))
    if sigma.ndim > 1 or sigma.type.shape[0] not in (None, lattice.levels):
        raise ValueError(
            f"sigma has shape {sigma.type.shape}; give a scalar, or one value for each of the "
            f"lattice's {counted(lattice.levels, 'level')}"
        )
    return pt.specify_shape(sigma, (lattice.levels,))


def lattice_field(
    name: str, lattice: Lattice, x: Any, *, sigma: Any = 1.0, dims: str | None = None
) -> Any:
    """Add a Gaussian field with mean zero to the PyMC model that is open.

    The field is Σ σ_l Φ_l B_l⁻¹ z_l, where z is the standard normal variable
    ``name + "_innovations"``, with an entry for each basis function. A gradient costs two sparse
    products and solves, so the time grows about as the locations and the functions do.

    Parameters
    ----------
    name : str
        Of the Deterministic that holds the field.
    lattice : Lattice
        What it leaves None is settled from `x`.
    x : array or DataFrame
        The locations, (n,) or (n, d).
    sigma : float, array or PyMC variable
        A scalar multiplies the field, whose levels have the variances `alpha`. A vector gives each
        level's standard deviation, in place of a constant `alpha`.
    dims : str, optional
        The model's dimension along the locations.

    Returns
    -------
    TensorVariable
        The field at `x`. `field_at` gives it elsewhere.

    Examples
    --------
    >>> import pymc as pm
    >>> x, counts = np.arange(6.0), [0, 2, 5, 4, 1, 0]
    >>> with pm.Model() as model:
    ...     sigma = pm.HalfNormal("sigma")
    ...     field = sk.bayes.lattice_field("field", sk.Lattice(a_wght=2.5), x, sigma=sigma)
    ...     _ = pm.Poisson("counts", pm.math.exp(field), observed=counts)
    >>> model.free_RVs
    [sigma, field_innovations]
    """
    if not isinstance(name, str):
        raise TypeError(f"name must be text, not {type(name).__name__}; it is the first argument")
    if not isinstance(lattice, Lattice):
        raise TypeError(f"lattice must be a Lattice, such as Lattice(geometry), not {lattice!r}")
    if pm.Model.get_context(error_if_none=False) is None:
        raise TypeError("lattice_field needs an open model; call it inside `with pm.Model():`")
    lattice = lattice.settle(x)
    columns = tuple(x.columns) if isinstance(x, pd.DataFrame) else None
    synthesis = _Synthesis(lattice, _rows(lattice, x), columns)
    spreads, basis = _level_spreads(lattice, sigma), basis_of(lattice)
    innovations = pm.Normal(f"{name}_innovations", shape=basis.size)
    scaled = [spreads[level] * innovations[span] for level, span in enumerate(basis.spans)]
    return pm.Deterministic(name, Product(synthesis)(pt.concatenate(scaled)), dims=dims)


def _source(field: Any) -> Any:
    """The application of `Product` that `field` is a named copy of."""
    copy = getattr(field, "owner", None)
    source = copy.inputs[0].owner if copy is not None and field.name is not None else None
    if source is None or not isinstance(source.op, Product):
        raise TypeError(f"field must be what lattice_field returned, not {field!r}")
    return source


def field_at(field: Any, x: Any) -> Any:
    """The same field at other locations.

    Parameters
    ----------
    field : TensorVariable
        As `lattice_field` returned it.
    x : array or DataFrame
        Locations within the lattice. If both are tables, the columns are matched by name.

    Returns
    -------
    TensorVariable
        Use it in the model, or after sampling wrap it in a Deterministic and pass that to
        `pymc.compute_deterministics`.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     field = sk.bayes.lattice_field("field", sk.Lattice(), [0.0, 1.0, 3.0])
    >>> sk.bayes.field_at(field, [0.5, 2.0]).type.shape
    (2,)
    """
    source = _source(field)
    synthesis = source.op.matrix
    if synthesis.columns is not None and isinstance(x, pd.DataFrame):
        if missing := [name for name in synthesis.columns if name not in x]:
            raise ValueError(
                f"x lacks the coordinate {missing[0]!r}: the field uses "
                f"{listed(synthesis.columns)}, and x has {listed(x.columns)}"
            )
        x = x[list(synthesis.columns)]
    return Product(replace(synthesis, rows=_rows(synthesis.lattice, x)))(source.inputs[0])
