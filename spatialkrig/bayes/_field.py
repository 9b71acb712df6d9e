"""The lattice process as a term in the user's own PyMC model."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialkrig._base.checks import as_floats, as_locations, counted
from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame, surveyed
from spatialkrig._data.functions import modelled_lattice
from spatialkrig._data.observed.table import read_locations
from spatialkrig._data.places.points import locate
from spatialkrig._data.tables import as_table, has_geometry
from spatialkrig._fitting.placement import place
from spatialkrig._lattice.lattice import Lattice, basis_of, geometry_of, level_weights, supported
from spatialkrig._lattice.spline_grid import Support
from spatialkrig._model.options import Options
from spatialkrig.bayes._operations import Product

# A level of splines covers the whole domain, unless that takes more cells than this.
_CELLS_PER_LOCATION = 50


@dataclass(frozen=True, eq=False)
class _Synthesis:
    """Φ B⁻¹, which turns white noise on the nodes into the field at some locations.

    The `lattice` is as modelled, and the `frame` is that of the locations that settled it.
    """

    lattice: Lattice
    rows: sparse.csr_array
    frame: Frame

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


def _complete(locations: Floats) -> Floats:
    if np.isnan(locations).any():
        raise ValueError("x has missing values; leave those locations out")
    return locations


def _placed(lattice: Lattice, x: Any) -> tuple[Lattice, Frame, Floats]:
    """The settled lattice as modelled, the frame and the locations, as a fit would have them."""
    if lattice.geometry is not None and not has_geometry(x) and as_table(x) is None:
        x = as_locations("x", x, lattice.geometry.dimension)
    locations, frame = read_locations(x)
    if not len(_complete(locations)):
        raise ValueError("x has no locations to settle the lattice from")
    frame, geometry = place(surveyed(frame, locations)[0], locations, Options(lattice))
    lattice = replace(modelled_lattice(lattice, frame), geometry=geometry)
    x = frame.to_model(locations)
    lattice = lattice.settle(x)
    # A sampled field cannot gain nodes later, so `field_at` needs them all from the start.
    sides = lattice.spacing_factor / 2.0 ** np.arange(lattice.levels)
    counts = np.array([geometry_of(lattice).cells_over_domain(side) for side in sides])
    complete = int((counts <= _CELLS_PER_LOCATION * max(len(x), 400)).sum())
    return supported(lattice, Support(x, complete)), frame, locations


def _rows(lattice: Lattice, frame: Frame, locations: Floats) -> sparse.csr_array:
    rows = basis_of(lattice).rows(frame.to_model(_complete(locations)))
    if (beyond := rows.unexplained.any(axis=1)).any():
        raise ValueError(
            f"x has {counted(int(beyond.sum()), 'location')} beyond the lattice, for one "
            f"{locations[beyond][0].tolist()}; give its geometry a domain that holds them all, or "
            "pass them all to lattice_field"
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
        The locations, (n,) or (n, d), which are read as in `spatialkrig.fit`.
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
    lattice, frame, locations = _placed(lattice, x)
    synthesis = _Synthesis(lattice, _rows(lattice, frame, locations), frame)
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
        Locations within the lattice. They are matched to the field's as in `Fit.predict`.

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
    rows = _rows(synthesis.lattice, synthesis.frame, locate(x, synthesis.frame))
    return Product(replace(synthesis, rows=rows))(source.inputs[0])
