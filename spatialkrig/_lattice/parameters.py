"""Checks of a lattice's per-level parameters."""

from typing import Any

import numpy as np

from spatialkrig._base.checks import as_floats, check_choice, check_number, counted
from spatialkrig._base.types import Floats
from spatialkrig._lattice.geometry import Geometry, frozen_matrix
from spatialkrig._lattice.precision import Centre, OfLocation, check_stencils
from spatialkrig._lattice.splines import SPLINE_OVERLAPS


def _is_sequence(value: Any) -> bool:
    return not isinstance(value, str | dict | set) and np.iterable(value)


def _is_stencil(value: Any) -> bool:
    """Whether `value` is rows of numbers, as opposed to one entry for each level."""
    return (
        _is_sequence(value)
        and len(value) > 0
        and all(_is_sequence(row) and not any(map(_is_sequence, row)) for row in value)
    )


def is_per_level(a_wght: Any) -> bool:
    """Whether `a_wght` has an entry for each level."""
    return _is_sequence(a_wght) and not _is_stencil(a_wght)


def _check_length(name: str, values: Any, levels: int) -> None:
    if len(values) != levels:
        raise ValueError(
            f"{name} has {counted(len(values), 'value')} but the lattice has "
            f"{counted(levels, 'level')}; give one for each level, or set levels={len(values)}"
        )


def _centre(value: Any, geometry: Geometry | None) -> Centre:
    if callable(value):
        return value  # type: ignore[no-any-return]
    if _is_stencil(value):
        stencil = as_floats("a_wght", value)
        if stencil.shape != (3, 3) or (geometry is not None and geometry.floor != 4):
            raise ValueError(
                f"a stencil in a_wght must be 3 × 3, on a Rectangle or Ring, not {stencil.tolist()}"
            )
        check_stencils(stencil)
        return frozen_matrix(stencil)
    if isinstance(value, float) and value == np.inf:
        return np.inf
    number = check_number("a_wght", value)
    if number <= (1 if geometry is None else geometry.floor):
        floors = "1 on a Sphere, 2 on an Interval, 4 on a Rectangle or Ring, 6 on a Box or Cylinder"
        floor = floors if geometry is None else f"{geometry.floor:g} for {type(geometry).__name__}"
        raise ValueError(f"a_wght must be above its floor ({floor}), not {number:g}")
    return number


def check_a_wght(
    a_wght: Any, levels: int, geometry: Geometry | None
) -> Centre | tuple[Centre, ...]:
    """One number, stencil or function, or a tuple of one for each level."""
    if not is_per_level(a_wght):
        return _centre(a_wght, geometry)
    _check_length("a_wght", a_wght, levels)
    return tuple(_centre(value, geometry) for value in a_wght)


def check_overlap(overlap: Any, kernel: str) -> float | tuple[float, ...]:
    """One number, or a tuple for the finest levels."""
    values = list(overlap) if _is_sequence(overlap) and len(overlap) else [overlap]
    checked = tuple(check_number("overlap", value, least=1) for value in values)
    for value in checked if kernel == "spline" else ():
        check_choice("with kernel='spline', overlap", value, SPLINE_OVERLAPS)
    return checked if len(checked) > 1 else checked[0]


def check_alpha(alpha: Any, levels: int) -> tuple[float | OfLocation, ...]:
    """A number or function for each level."""
    values = list(alpha) if _is_sequence(alpha) else [alpha]
    _check_length("alpha", values, levels)
    checked = tuple(v if callable(v) else check_number("alpha", v, least=0) for v in values)
    if not any(checked):
        raise ValueError(f"alpha must be above 0 on some level, not {checked}")
    return checked


def alpha_from_nu(nu: float, levels: int) -> Floats:
    """Weights proportional to 4^(−nu · level) that sum to 1."""
    exponents = -nu * np.arange(levels)
    weights = 4.0 ** (exponents - exponents.max())
    return np.asarray(weights / weights.sum())
