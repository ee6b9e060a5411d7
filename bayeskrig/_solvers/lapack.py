"""The LAPACK routines that the dense solver needs, called without holding the GIL.

SciPy's Python wrappers hold it, which would leave threads nothing to do. Matrices are C-ordered,
so LAPACK sees their transposes: the factor is the upper triangle U, with K = U'U, and right-hand
sides are rows. Everything works in place.
"""

import ctypes
from collections.abc import Callable
from typing import TypeAlias

import scipy
from numba.extending import get_cython_function_address

from bayeskrig._base.arrays import Array

Routine: TypeAlias = Callable[..., None]

# SciPy can be built with 64-bit integers in these routines from 1.18 on, and then says so.
_BLAS = scipy.show_config(mode="dicts")["Build Dependencies"]["blas"]
_Integer = ctypes.c_int64 if _BLAS.get("cython blas ilp64") else ctypes.c_int


def _routine(library: str, name: str, arguments: int) -> Routine:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


_potrf = _routine("lapack", "dpotrf", 5)
_potri = _routine("lapack", "dpotri", 5)
_trsm = _routine("blas", "dtrsm", 11)
_ONE = ctypes.byref(ctypes.c_double(1.0))


def _integer(value: int) -> object:
    return ctypes.byref(_Integer(value))


def _address(array: Array) -> object:
    # from_buffer refuses read-only and strided arrays, which LAPACK would corrupt.
    return ctypes.byref(ctypes.c_double.from_buffer(array.data))


def _in_place(routine: Routine, matrix: Array) -> bool:
    n, status = _integer(len(matrix)), _Integer()
    routine(b"L", n, _address(matrix), n, ctypes.byref(status))
    return status.value == 0


def cholesky(matrix: Array) -> bool:
    """Turn the upper triangle of K into U. False if K is not positive definite."""
    return _in_place(_potrf, matrix)


def invert(factor: Array) -> None:
    """Turn U into the upper triangle of K⁻¹."""
    _in_place(_potri, factor)


def solve_rows(factor: Array, rows: Array, *, back: bool = False) -> None:
    """Whiten each row r into U'⁻¹r; or, going `back`, turn it into U⁻¹r."""
    if rows.size:
        n, count = _integer(len(factor)), _integer(rows.size // len(factor))
        transpose = b"T" if back else b"N"
        _trsm(b"L", b"L", transpose, b"N", n, count, _ONE, _address(factor), n, _address(rows), n)
