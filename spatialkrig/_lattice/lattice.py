"""The model of the field, as a frozen value."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, fields, replace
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
from spatialkrig._lattice.basis import Basis
from spatialkrig._lattice.cartesian import Cartesian, plain_geometry
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.levels import BasisLevel, FullLevel, SplineLevel
from spatialkrig._lattice.parameters import (
    alpha_from_nu,
    check_a_wght,
    check_alpha,
    check_overlap,
    is_per_level,
)
from spatialkrig._lattice.precision import Independence, OfLocation, Precision
from spatialkrig._lattice.profiles import KERNELS, Profile
from spatialkrig._lattice.spline_grid import Cubes, Support
from spatialkrig._lattice.spline_nodes import SplineNodes, spline_nodes
from spatialkrig._lattice.surface import VarianceSurface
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
    geometry : Interval, Rectangle, Box, Ring, Cylinder, Sphere or Shell, optional
        By default one of the first three, by the number of coordinates.
    levels : int
        The number of lattices, each with half the spacing of the one before.
    a_wght : float, 3 × 3 stencil or function, or one of these for each level, optional
        The diagonal of the autoregression. Correlation reaches about 1/√(a_wght − floor) spacings,
        where the floor is twice the number of coordinates, or 1 on the sphere. By default the floor
        plus 0.01, and 1.1 on the sphere. On a Rectangle or Ring, ``stencil[1 + i, 1 + j]`` weighs
        the node i steps along the first axis and j along the second. A function takes the nodes as
        an (m, d) array and returns m numbers or m stencils. ``math.inf`` makes the coefficients
        independent.
    nu : float, optional
        Sets `alpha` proportional to 4^(−nu · level), summing to 1; larger is smoother. Default 1.
    alpha : sequence of float or function, optional
        The variance of each level, used as given. A function takes locations as an (n, d) array.
    overlap : float or sequence of float
        The radius of a basis function in node spacings, at least 1. For splines, 1, 1.5 and 2 are
        linear, quadratic and cubic. A sequence ends with the finest level, and its first entry
        serves all coarser ones.
    kernel : {"wendland", "triweight", "spline"}
        Its shape: (1 − r)⁶ (35 r² + 18 r + 3) / 3, (1 − r²)³, or a tensor B-spline. Splines go on
        without end, so they need no buffer, and a fit builds only those that its data touch.
    tensor : bool
        Whether it is a product over the axes, not a function of distance.
    normalize : bool
        Whether each level is scaled to the same variance everywhere.
    variance : function, optional
        A function of location that multiplies the variance of all levels.
    spacing_factor : float
        For splines on axes that do not wrap: what the geometry's spacings are multiplied by.
    surface : optional
        How the variances of the field and the noise change by place, as the automatic model has
        learned it; see `Fit.variability`. None makes the lattice stationary.
    support : optional
        Where splines have nodes, as a fit or `settle` has set it. None is the whole domain. With
        independent coefficients it changes `basis` and `nodes`, but not the field.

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
    overlap: Any = 2.5
    kernel: str = "wendland"
    tensor: bool = False
    normalize: bool = True
    variance: OfLocation | None = None
    spacing_factor: float = 1.0
    surface: VarianceSurface | None = None
    support: Support | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.geometry is not None and not isinstance(self.geometry, Geometry):
            raise TypeError(
                "geometry must be one of Interval(), Rectangle(), Box(), Ring(), Cylinder(), "
                f"Sphere() and Shell(), not {self.geometry!r}"
            )
        levels = check_integer("levels", self.levels, 1)
        check_number("levels", levels, below=_MOST_LEVELS + 1)
        check_choice("kernel", self.kernel, KERNELS)
        checked: dict[str, Any] = {
            "levels": levels,
            "overlap": check_overlap(self.overlap, self.kernel),
            "spacing_factor": check_number("spacing_factor", self.spacing_factor, above=0),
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
        if (
            self.spacing_factor != 1
            and isinstance(self.geometry, Cartesian)
            and self.geometry.wraps
        ):
            raise ValueError("spacing_factor must be 1 where an axis wraps; change nc instead")
        for name, kind in (("surface", VarianceSurface), ("support", Support)):
            if not isinstance(getattr(self, name), kind | None):
                raise TypeError(
                    f"{name} must be None or that of another lattice, not {getattr(self, name)!r}"
                )

    def __getstate__(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)}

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
        lattice = settled(self, locations, len(locations))
        return supported(lattice, Support(locations)) if len(locations) else lattice

    def _settled_as_it_is(self, x: Floats) -> "Lattice":
        """With the nodes that it has, if it has any."""
        has_nodes = self.geometry is not None and self.geometry.is_settled
        return settled(self, x, len(x)) if has_nodes else self.settle(x)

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
        """Φ: a row for each of the locations `x`, a column for each function, coarsest level first.

        Splines outside the `support` have no column, so use `covariance` for a variance there.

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
        lattice = self._called_like(x)._settled_as_it_is(self._locations("x", x))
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
        second = first if x2 is None else self._locations("x2", x2, first.shape[1])
        check_memory(24.0 * len(first) * len(second), "this covariance", "use fewer locations")
        both = first if x2 is None else np.vstack([first, second])
        lattice = self._called_like(x1)._for_moments(both)
        total = np.zeros((len(first), len(second)))
        for weight, level in zip(level_weights(lattice), basis_of(lattice).levels, strict=True):
            total += weight * level.covariances(first, second)
        return total

    def _for_moments(self, x: Floats) -> "Lattice":
        """Independent splines are the same field on any support, so build only what `x` needs."""
        return self.settle(x) if self.a_wght == np.inf else self._settled_as_it_is(x)

    def simulate(self, x: Any, draws: int = 1, rng: Seed = None) -> Floats:
        """Draws of the field for ``sigma2 = 1``, as a (draws, n) array.

        `x` has the n locations, `draws` is the number of fields, and `rng` is their seed.

        Examples
        --------
        >>> sk.Lattice(sk.Interval((0, 1), nc=8)).simulate([0.1, 0.2, 0.3], draws=2, rng=0).shape
        (2, 3)
        """
        locations, generator = self._locations("x", x), np.random.default_rng(rng)
        lattice = self._called_like(x)._for_moments(locations)
        basis, spreads = basis_of(lattice), np.sqrt(level_weights(lattice))
        rows, scales = basis.rows(locations), basis.per_function(spreads)[:, None]
        fields = np.empty((check_integer("draws", draws, 1), len(locations)))
        for block in column_blocks(basis.size, draws):
            count = len(fields[block])
            fields[block] = (rows.matrix @ (scales * basis.draw(count, generator))).T
            for spread, absent in zip(spreads, rows.absent, strict=True):
                if absent:
                    fields[block] += spread * absent.draw(generator.integers(2**62, size=count)).T
        return fields

    def _locations(self, name: str, x: Any, dimension: int | None = None) -> Floats:
        dimension = dimension if self.geometry is None else self.geometry.dimension
        locations = as_locations(name, x, dimension)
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
        key = replace(self, alpha=None, nu=None, support=None), self.support and self.support.digest
        return _BASES.get(key) or _BASES.setdefault(key, self._built_basis())

    def _built_basis(self) -> Basis:
        geometry = geometry_of(self)
        lattice = settled(self, np.empty((0, geometry.dimension)), 0)
        nodes = nodes_of(lattice)
        count = cost_of(self)[0] if nodes is None else nodes.size
        check_memory(1000 * count, f"a lattice of {count:,.0f} basis functions", _SMALLER)
        levels: list[BasisLevel] = []
        each = zip(level_a_wghts(lattice), _profiles(lattice), lattice.alpha, strict=True)
        for number, (centre, profile, weight) in enumerate(each):
            grid: Any = geometry.grid(number) if nodes is None else nodes.grids[number]
            candidates = (("alpha", weight), ("variance", self.variance))
            functions = tuple((name, value) for name, value in candidates if callable(value))
            precision = (
                Precision(grid, centre, geometry.floor, profile.reach)
                if profile.is_coupled
                else Independence(grid.size)
            )
            scaling = functions, self.surface, node_distance(self, number)
            kind = FullLevel if nodes is None else SplineLevel
            levels.append(kind(grid, precision, profile, self.normalize, *scaling))
        return Basis(geometry, tuple(levels), self.surface)


def level_a_wghts(lattice: Lattice) -> Any:
    """`a_wght`, with an entry for each level."""
    return lattice.a_wght if is_per_level(lattice.a_wght) else [lattice.a_wght] * lattice.levels


def _profiles(lattice: Lattice) -> tuple[Profile, ...]:
    given = np.atleast_1d(lattice.overlap).tolist()
    overlaps = (given[:1] * lattice.levels + given)[-lattice.levels :]
    return tuple(
        Profile(lattice.kernel, overlap, lattice.tensor, centre != np.inf)
        for overlap, centre in zip(overlaps, level_a_wghts(lattice), strict=True)
    )


def node_distance(lattice: Lattice, level: int) -> float:
    """The side of a square or cube that holds one node."""
    geometry = geometry_of(lattice)
    if lattice.kernel == "spline":
        return geometry.spacing(level) * lattice.spacing_factor
    return geometry.node_distance(level)


def cubes_of(lattice: Lattice, level: int) -> Cubes:
    """The cells of a level of splines."""
    return Cubes(geometry_of(lattice), lattice.spacing_factor / 2**level)


def supported(lattice: Lattice, support: Support) -> Lattice:
    """`lattice` with nodes only on `support`, if it is of splines."""
    if lattice.kernel != "spline" or lattice.support is support:
        return lattice
    return replace(lattice, support=support)


def nodes_of(lattice: Lattice) -> SplineNodes | None:
    """The nodes of a lattice of splines; None for any other kernel."""
    if lattice.kernel != "spline":
        return None
    geometry = geometry_of(lattice)
    support = lattice.support or Support(np.empty((0, geometry.dimension)), lattice.levels)
    return spline_nodes(geometry, lattice.spacing_factor, _profiles(lattice), support)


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
        if isinstance(value, tuple):
            return tuple(map(changed, value))
        return change(value) if callable(value) else value

    changes = {name: changed(getattr(lattice, name)) for name in ("a_wght", "alpha", "variance")}
    if all(value == getattr(lattice, name) for name, value in changes.items()):
        return lattice
    return replace(lattice, **changes)


def has_functions(lattice: Lattice) -> bool:
    """Whether any parameter is a function of location."""
    values: tuple[Any, ...] = lattice.a_wght, lattice.alpha, lattice.variance
    return any(callable(v) for each in values for v in (each if is_per_level(each) else [each]))


def cost_of(lattice: Lattice) -> tuple[float, Cost]:
    """About how many functions there are and what a factorisation costs; no matrix is built."""
    if (nodes := nodes_of(lattice)) is not None:
        return nodes.size, nodes.cost
    return geometry_of(lattice).cost(range(lattice.levels), float(np.max(lattice.overlap)))


def check_fits_in_memory(lattice: Lattice) -> None:
    """Refuse a lattice whose factorisation the machine cannot hold."""
    count, cost = cost_of(lattice)
    check_memory(cost.memory, f"a lattice of {count:,.0f} basis functions", _SMALLER)
