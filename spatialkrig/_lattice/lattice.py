"""The model of the field, as a frozen value."""

from collections.abc import Callable
from dataclasses import KW_ONLY, astuple, dataclass, fields, replace
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse

from spatialkrig._base.checks import (
    as_locations,
    check_choice,
    check_flag,
    check_integer,
    check_number,
)
from spatialkrig._base.longitudes import is_latitude, is_longitude
from spatialkrig._base.memory import check_memory
from spatialkrig._base.types import Floats, Seed
from spatialkrig._base.warnings import warn
from spatialkrig._lattice.basis import Basis, Level
from spatialkrig._lattice.cartesian import Cartesian, plain_geometry
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.parameters import alpha_from_nu, check_a_wght, check_alpha, is_per_level
from spatialkrig._lattice.precision import OfLocation, Precision
from spatialkrig._lattice.profiles import KERNELS, Profile
from spatialkrig._solver.cholesky import column_blocks
from spatialkrig._solver.cost import Cost

# Lattices that differ only in their levels' weights share a basis, while any of them is in use.
_BASES: WeakValueDictionary[object, Basis] = WeakValueDictionary()
_MOST_LEVELS = 60
_SMALLER = "reduce levels, nc (on a sphere, start_level) or buffer"


def _swapped(x: Floats) -> Floats:
    return x[:, [1, 0, *range(2, x.shape[1])]]


@dataclass(frozen=True)
class Lattice:
    """A Gaussian field: basis functions on nested lattices, with a sparse precision.

    ``Lattice()`` is LatticeKrig's default model. What is left None is settled from the data;
    `Fit.lattice` and `settle` give the settled one.

    Parameters
    ----------
    geometry : Interval, Rectangle, Box, Ring, Cylinder or Sphere, optional
        By default one of the first three, by the number of coordinates.
    levels : int
        The number of lattices, each with half the spacing of the one before.
    a_wght : float, 3 × 3 stencil or function, or one of these for each level, optional
        The diagonal of the autoregression. Correlation reaches about 1/√(a_wght − floor) spacings,
        where the floor is twice the number of coordinates, or 1 on the sphere. By default the floor
        plus 0.01, and 1.1 on the sphere. On a Rectangle or Ring, ``stencil[1 + i, 1 + j]`` weighs
        the node i steps along the first axis and j along the second. A function takes the nodes as
        an (m, d) array and returns m numbers or m stencils.
    nu : float, optional
        Sets `alpha` proportional to 4^(−nu · level), summing to 1; larger is smoother. Default 1.
    alpha : sequence of float or function, optional
        The variance of each level, used as given. A function takes locations as an (n, d) array.
    overlap : float
        The radius of a basis function in node spacings, at least 1.
    kernel : {"wendland", "triweight"}
        Its shape: (1 − r)⁶ (35 r² + 18 r + 3) / 3, or (1 − r²)³.
    tensor : bool
        Whether it is a product over the axes, not a function of distance.
    normalize : bool
        Whether each level is scaled to the same variance everywhere.
    variance : function, optional
        A function of location that multiplies the variance of all levels.

    Examples
    --------
    >>> lattice = sk.Lattice(sk.Interval((0, 10), nc=6), levels=2, a_wght=2.5)
    >>> lattice.covariance([5.0, 6.0]).round(2)
    array([[1.  , 0.95],
           [0.95, 1.  ]])
    """

    geometry: Geometry | None = None
    _: KW_ONLY
    levels: int = 3
    a_wght: Any = None
    nu: float | None = None
    alpha: Any = None
    overlap: float = 2.5
    kernel: str = "wendland"
    tensor: bool = False
    normalize: bool = True
    variance: OfLocation | None = None

    def __post_init__(self) -> None:
        if self.geometry is not None and not isinstance(self.geometry, Geometry):
            raise TypeError(
                "geometry must be one of Interval(), Rectangle(), Box(), Ring(), Cylinder() and "
                f"Sphere(), not {self.geometry!r}"
            )
        levels = check_integer("levels", self.levels, 1)
        check_number("levels", levels, below=_MOST_LEVELS + 1)
        check_choice("kernel", self.kernel, KERNELS)
        checked: dict[str, Any] = {
            "levels": levels,
            "overlap": check_number("overlap", self.overlap, least=1),
            "tensor": check_flag("tensor", self.tensor),
            "normalize": check_flag("normalize", self.normalize),
        }
        if self.a_wght is not None:
            checked["a_wght"] = check_a_wght(self.a_wght, levels, self.geometry)
        if self.nu is not None:
            checked["nu"] = check_number("nu", self.nu)
        if self.alpha is not None:
            checked["alpha"] = check_alpha(self.alpha, levels)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self._check_combinations()

    def _check_combinations(self) -> None:
        if self.nu is not None and self.alpha is not None:
            implied = alpha_from_nu(self.nu, self.levels)
            if any(map(callable, self.alpha)) or not np.allclose(self.alpha, implied, 1e-9, 0):
                raise ValueError(
                    f"nu={self.nu:g} sets alpha to {implied.round(4).tolist()}, but alpha is "
                    f"{self.alpha}; give one of them, and None for the other"
                )
        if self.tensor and not isinstance(self.geometry, Cartesian | None):
            raise ValueError("tensor=True needs axes, which a Sphere has not; use tensor=False")
        if self.variance is not None and not callable(self.variance):
            raise TypeError(
                f"variance must be a function of location, not {self.variance!r}; "
                "a constant variance is estimated, as sigma2"
            )

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def settle(self, x: Any) -> "Lattice":
        """The lattice that a fit to the locations `x` would use, with nothing left None.

        Examples
        --------
        >>> sk.Lattice().settle([0.0, 1.0, 3.0]).geometry
        Interval(domain=((0.0, 3.0),), nc=4, buffer=5, anisotropy=None, extent=None)
        """
        locations = self._locations("x", x)
        if not len(locations) and not (self.geometry and self.geometry.is_settled):
            raise ValueError("x has no locations to settle the lattice from")
        return settled(self, locations, len(locations))

    @property
    def n_basis(self) -> tuple[int, ...]:
        """The number of basis functions on each level."""
        return tuple(level.grid.size for level in basis_of(self).levels)

    def nodes(self) -> tuple[Floats, ...]:
        """The centres of the basis functions: for each level an (m, d) array, in `basis` order.

        Examples
        --------
        >>> sk.Lattice(sk.Interval((0, 1), nc=3, buffer=1), levels=1).nodes()[0].ravel()
        array([-0.5,  0. ,  0.5,  1. ,  1.5])
        """
        return tuple(level.grid.locations().copy() for level in basis_of(self).levels)

    def basis(self, x: Any) -> sparse.csr_array:
        """Φ: a row for each location, a column for each function, coarsest level first.

        Examples
        --------
        >>> sk.Lattice(sk.Interval((0, 1), nc=5), levels=2).basis([0.2, 0.7, 0.9]).shape
        (3, 34)
        """
        if self.geometry is None or not self.geometry.is_settled:
            warn(
                "the lattice takes its nodes from these locations, so other locations would give "
                "another basis; call lattice.settle(x) first"
            )
        lattice = self._called_like(x).settle(x)
        basis = basis_of(lattice)
        rows = basis.rows(self._locations("x", x)).matrix
        rows.data *= basis.per_function(np.sqrt(level_weights(lattice)))[rows.indices]
        rows.sort_indices()
        return rows

    def precision(self) -> sparse.csr_array:
        """Q: the precision of the coefficients of `basis`, one diagonal block for each level.

        Examples
        --------
        >>> two_nodes = sk.Interval((0, 1), nc=2, buffer=0)
        >>> sk.Lattice(two_nodes, levels=1, a_wght=3).precision().toarray()
        array([[10., -6.],
               [-6., 10.]])
        """
        blocks = [level.precision.matrix for level in basis_of(self).levels]
        return sparse.csr_array(sparse.block_diag(blocks, format="csr"))

    def covariance(self, x1: Any, x2: Any = None) -> Floats:
        """Φ(x1) Q⁻¹ Φ(x2)ᵀ: the field's covariance for ``sigma2 = 1``. `x2` defaults to `x1`.

        Examples
        --------
        >>> lattice = sk.Lattice(sk.Rectangle([(0, 1), (0, 1)], nc=6), a_wght=5)
        >>> lattice.covariance([[0.5, 0.5]], [[0.5, 0.5], [0.6, 0.5], [1.0, 0.5]]).round(2)
        array([[1.  , 0.88, 0.24]])
        """
        first = self._locations("x1", x1)
        second = (
            first
            if x2 is None
            else as_locations(
                "x2", self._locations("x2", x2) if hasattr(x2, "columns") else x2, first.shape[1]
            )
        )
        check_memory(24.0 * len(first) * len(second), "this covariance", "use fewer locations")
        lattice = self._called_like(x1).settle(first if x2 is None else np.vstack([first, second]))
        total = np.zeros((len(first), len(second)))
        for weight, level in zip(level_weights(lattice), basis_of(lattice).levels, strict=True):
            rows = level.rows(first)[0]
            others = rows if x2 is None else level.rows(second)[0]
            total += weight * level.precision.covariances(rows, others)
        return total

    def simulate(self, x: Any, draws: int = 1, rng: Seed = None) -> Floats:
        """Draws of the field for ``sigma2 = 1``, as a (draws, n) array.

        Examples
        --------
        >>> sk.Lattice(sk.Interval((0, 1), nc=8)).simulate([0.1, 0.2, 0.3], draws=2, rng=0).shape
        (2, 3)
        """
        lattice, generator = self.settle(x), np.random.default_rng(rng)
        rows, basis = lattice.basis(x), basis_of(lattice._called_like(x))
        fields = np.empty((check_integer("draws", draws, 1), rows.shape[0]))
        for block in column_blocks(rows.shape[1], draws):
            fields[block] = (rows @ basis.draw(len(fields[block]), generator)).T
        return fields

    def _locations(self, name: str, x: Any) -> Floats:
        locations = as_locations(
            name, x, None if self.geometry is None else self.geometry.dimension
        )
        if np.isnan(locations).any():
            raise ValueError(f"{name} has missing values; leave those locations out")
        return _swapped(locations) if self._has_latitude_first(x) else locations

    def _has_latitude_first(self, x: Any) -> bool:
        """Whether a table's columns are the other way round from how the geometry takes them."""
        first, second, *_ = [*list(getattr(x, "columns", [])), None, None]
        around = self.geometry is not None and self.geometry.wraps
        return around and is_latitude(first) and is_longitude(second)

    def _called_like(self, x: Any) -> "Lattice":
        """The lattice whose functions get their columns in the order of `x`."""
        if not self._has_latitude_first(x):
            return self
        return with_functions(self, lambda function: lambda places: function(_swapped(places)))

    @cached_property
    def _basis(self) -> Basis:
        if has_functions(self):
            return self._built_basis()
        key = astuple(replace(self, alpha=None, nu=None, geometry=None)), self.geometry
        return _BASES.get(key) or _BASES.setdefault(key, self._built_basis())

    def _built_basis(self) -> Basis:
        geometry = geometry_of(self)
        count, _ = cost_of(self)
        check_memory(1000 * count, f"a lattice of {count:,.0f} basis functions", _SMALLER)
        lattice = settled(self, np.empty((0, geometry.dimension)), 0)
        profile = Profile(self.kernel, self.overlap, self.tensor)
        centres = lattice.a_wght if is_per_level(lattice.a_wght) else [lattice.a_wght] * self.levels
        levels = []
        for number, (centre, weight) in enumerate(zip(centres, lattice.alpha, strict=True)):
            grid = geometry.grid(number)
            candidates = (("alpha", weight), ("variance", self.variance))
            surfaces = tuple((name, value) for name, value in candidates if callable(value))
            precision = Precision(grid, centre, geometry.floor, profile.reach)
            levels.append(Level(grid, precision, profile, self.normalize, surfaces))
        return Basis(geometry, tuple(levels))


def settled(lattice: Lattice, x: Floats, count: int) -> Lattice:
    """`lattice` with nothing left None, for `count` observations that span the locations `x`."""
    geometry = lattice.geometry or plain_geometry(x.shape[1])()
    geometry.check_dimension(x.shape[1])
    changes: dict[str, Any] = {}
    if not geometry.is_settled:
        changes["geometry"] = geometry.settle(x, count, lattice.levels)
    if lattice.a_wght is None:
        changes["a_wght"] = geometry.default_a_wght
    if lattice.alpha is None:
        changes["nu"] = 1.0 if lattice.nu is None else lattice.nu
        changes["alpha"] = alpha_from_nu(changes["nu"], lattice.levels)
    return replace(lattice, **changes) if changes else lattice


def geometry_of(lattice: Lattice) -> Geometry:
    """The geometry, which must be settled."""
    if lattice.geometry is None or not lattice.geometry.is_settled:
        raise ValueError(
            "the lattice has no nodes yet: give its geometry a domain and nc (or start_level), "
            "or use lattice.settle(x) or fit.lattice"
        )
    return lattice.geometry


def basis_of(lattice: Lattice) -> Basis:
    """The basis functions, built on first use."""
    return lattice._basis


def level_weights(lattice: Lattice) -> Floats:
    """The constant part of each level's weight; a function's values are part of the basis."""
    return np.array([1.0 if callable(weight) else weight for weight in lattice.alpha])


def reweighted(lattice: Lattice, *, alpha: Any = None, nu: float | None = None) -> Lattice:
    """A lattice with constant weights under other ones."""
    return replace(lattice, alpha=alpha if nu is None else alpha_from_nu(nu, lattice.levels), nu=nu)


def with_functions(lattice: Lattice, change: Callable[[Any], Any]) -> Lattice:
    """The lattice with `change` applied to each parameter that is a function of location."""

    def changed(value: Any) -> Any:
        return (
            tuple(map(changed, value))
            if isinstance(value, tuple)
            else change(value)
            if callable(value)
            else value
        )

    names = ("a_wght", "alpha", "variance")
    changes = {name: changed(getattr(lattice, name)) for name in names}
    return (
        lattice
        if all(changes[n] == getattr(lattice, n) for n in names)
        else replace(lattice, **changes)
    )


def has_functions(lattice: Lattice) -> bool:
    """Whether any parameter is a function of location."""
    values: tuple[Any, ...] = lattice.a_wght, lattice.alpha, lattice.variance
    return any(callable(v) for each in values for v in (each if is_per_level(each) else [each]))


def cost_of(lattice: Lattice) -> tuple[float, Cost]:
    """About how many functions there are and what a factorisation costs; nothing is built."""
    return geometry_of(lattice).cost(range(lattice.levels), lattice.overlap)


def check_fits_in_memory(lattice: Lattice) -> None:
    """Refuse a lattice whose factorisation the machine cannot hold."""
    count, cost = cost_of(lattice)
    check_memory(cost.memory, f"a lattice of {count:,.0f} basis functions", _SMALLER)
