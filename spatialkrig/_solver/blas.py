"""SciPy's BLAS and LAPACK, in place on parts of column-major arrays and without the GIL.

The wrappers in `scipy.linalg.blas` copy any argument that is part of a larger array, and hold the
GIL, which would keep the subtrees from running side by side.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from spatialkrig._base.types import Floats


class NotPositiveDefiniteError(ArithmeticError):
    """Rounding has left a matrix without a Cholesky factor."""


@cache
def _routine(name: str) -> Any:
    capsule = {**cython_blas.__pyx_capi__, **cython_lapack.__pyx_capi__}[name]
    title = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = title(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return ctypes.CFUNCTYPE(None)(address)


def _call(name: str, *arguments: Any) -> None:
    """Call a Fortran routine; a matrix stands for its address and its leading dimension."""
    # 64-bit integers serve both integer widths of BLAS on a little-endian machine.
    passed: list[Any] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            if argument.size == 0:
                return
            rows, columns = argument.shape
            if argument.dtype != np.float64 or (rows > 1 and argument.strides[0] != 8):
                raise TypeError(f"{name} needs a column-major float64 matrix")
            leading = argument.strides[1] // 8 if columns > 1 else rows
            passed += [ctypes.c_void_p(argument.ctypes.data), ctypes.byref(ctypes.c_int64(leading))]
        elif isinstance(argument, float):
            passed.append(ctypes.byref(ctypes.c_double(argument)))
        elif isinstance(argument, int):
            passed.append(ctypes.byref(ctypes.c_int64(argument)))
        else:
            passed.append(argument)
    _routine(name)(*passed)


def _flag(transposed: bool) -> bytes:
    return b"T" if transposed else b"N"


def cholesky(matrix: Floats) -> None:
    """Replace the lower triangle of `matrix` by its Cholesky factor."""
    info = ctypes.c_int64(0)
    _call("dpotrf", b"L", len(matrix), matrix, ctypes.byref(info))
    if info.value != 0 or not np.isfinite(matrix.diagonal()).all():
        raise NotPositiveDefiniteError


def invert_from_factor(factor: Floats) -> None:
    """Replace the lower triangular L by the lower triangle of (L Lᵀ)⁻¹."""
    _call("dpotri", b"L", len(factor), factor, ctypes.byref(ctypes.c_int64(0)))


def divide(matrix: Floats, factor: Floats, *, transposed: bool) -> None:
    """matrix ← matrix L⁻¹, or matrix L⁻ᵀ."""
    _call("dtrsm", b"R", b"L", _flag(transposed), b"N", *matrix.shape, 1.0, factor, matrix)


def negative_square(out: Floats, matrix: Floats) -> None:
    """The lower triangle of out ← −matrix matrixᵀ."""
    if matrix.shape[1] == 0:
        out[:] = 0
    _call("dsyrk", b"L", b"N", *matrix.shape, -1.0, matrix, 0.0, out)


def negative_symmetric_product(
    out: Floats, lower: Floats, matrix: Floats, *, from_right: bool = False
) -> None:
    """out ← −S matrix, or −matrix S, for the symmetric S whose lower triangle is `lower`."""
    _call("dsymm", b"R" if from_right else b"L", b"L", *out.shape, -1.0, lower, matrix, 0.0, out)


def subtract_product(
    out: Floats, left: Floats, right: Floats, transposed: tuple[bool, bool] = (False, False)
) -> None:
    """out ← out − left right, with either factor transposed."""
    inner = left.shape[0 if transposed[0] else 1]
    _call("dgemm", *map(_flag, transposed), *out.shape, inner, -1.0, left, right, 1.0, out)
