"""The triangular algebra that the dense solver needs, done without holding the GIL.

It goes to LAPACK, except at the small sizes where the loops of `tiles` are quicker. SciPy's Python
wrappers hold the GIL, which would leave threads nothing to do. Matrices are C-ordered, so LAPACK
sees their transposes: the factor is the upper triangle U, with K = U'U, and right-hand sides are
rows. What lies below a diagonal means nothing.
"""

import ctypes
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy
from numba.extending import get_cython_function_address

from bayeskrig._base.arrays import Array
from bayeskrig._solvers import tiles

Routine: TypeAlias = Callable[..., None]

# SciPy can be built with 64-bit integers in these routines from 1.18 on, and then says so.
_BLAS = scipy.show_config(mode="dicts")["Build Dependencies"]["blas"]
_Integer = ctypes.c_int64 if _BLAS.get("cython blas ilp64") else ctypes.c_int

# Beyond this many rows a matrix outgrows the cache, and LAPACK's packing of blocks pays.
_MOST_TILED = 250
# For so few right-hand sides, a plain loop is done before BLAS has packed the factor.
_FEW_ROWS = 4


def _routine(library: str, name: str, arguments: int) -> Routine:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


_potrf = _routine("lapack", "dpotrf", 5)
_lauum = _routine("lapack", "dlauum", 5)
_pocon = _routine("lapack", "dpocon", 9)
_trmm = _routine("blas", "dtrmm", 11)
_trsm = _routine("blas", "dtrsm", 11)


def _integer(value: int) -> object:
    return ctypes.byref(_Integer(value))


def _block(matrix: Array) -> tuple[object, object]:
    """The address of a matrix, or of a block of one, and the step from row to row."""
    # from_buffer refuses read-only and strided rows, which LAPACK would corrupt.
    first = ctypes.c_double.from_buffer(matrix[0].data)
    step = max(matrix.strides[0] // matrix.itemsize, matrix.shape[1])
    return ctypes.byref(first), _integer(step)


def _in_place(routine: Routine, matrix: Array) -> bool:
    status = _Integer()
    routine(b"L", _integer(len(matrix)), *_block(matrix), ctypes.byref(status))
    return status.value == 0


def _apply(
    routine: Routine, triangle: Array, rows: Array, *, side: bytes, transpose: bytes, scale: float
) -> None:
    """Multiply or divide the rows by a triangle. `side` and `transpose` are as BLAS sees them."""
    count, n = map(_integer, rows.shape)
    alpha = ctypes.byref(ctypes.c_double(scale))
    routine(side, b"L", transpose, b"N", n, count, alpha, *_block(triangle), *_block(rows))


def cholesky(matrix: Array) -> bool:
    """Turn the upper triangle of K into U. False if K is not positive definite."""
    return tiles.cholesky(matrix) if len(matrix) <= _MOST_TILED else _in_place(_potrf, matrix)


def least_eigenvalue(factor: Array) -> float:
    """An estimate of 1/‖K⁻¹‖₁, a norm which is at most √n times the largest eigenvalue of K⁻¹."""
    n, norm, found = len(factor), ctypes.c_double(1.0), ctypes.c_double()
    work, places = (ctypes.c_double * (3 * n))(), (_Integer * n)()
    rest = map(ctypes.byref, (norm, found, work, places, _Integer()))
    _pocon(b"L", _integer(n), *_block(factor), *rest)
    return found.value


def inverse(factor: Array) -> Array:
    """A new matrix, with the upper triangle of K⁻¹."""
    if len(factor) <= _MOST_TILED:
        return tiles.gram(tiles.inverse_root(factor))
    _invert(matrix := factor.copy())
    _in_place(_lauum, matrix)
    return matrix


def inverse_diagonal(factor: Array) -> Array:
    """That of K⁻¹, for half the work of the whole."""
    if len(factor) <= _MOST_TILED:
        root = tiles.inverse_root(factor)
        return np.einsum("ij,ij->j", root, root)
    _invert(root := np.triu(factor))
    return np.vecdot(root, root)


def _invert(factor: Array) -> None:
    """Turn U into U⁻¹, by halves. OpenBLAS's dtrtri takes twice as long at a few hundred rows."""
    if len(factor) <= _MOST_TILED:
        factor[:] = tiles.inverse_root(factor.copy()).T
        return
    half = len(factor) // 2
    first, corner, second = factor[:half, :half], factor[:half, half:], factor[half:, half:]
    _invert(first)
    _apply(_trmm, first, corner, side=b"R", transpose=b"N", scale=1.0)
    _apply(_trsm, second, corner, side=b"L", transpose=b"N", scale=-1.0)
    _invert(second)


def solve_rows(factor: Array, rows: Array, *, back: bool = False) -> None:
    """Whiten each row r into U'⁻¹r; or, going `back`, turn it into U⁻¹r. It works in place."""
    if rows.ndim == 1:
        rows = rows[None]
    if len(rows) <= _FEW_ROWS and back:
        tiles.substitute_back(factor, rows)
    elif len(rows) <= _FEW_ROWS:
        tiles.substitute(factor, rows)
    elif len(factor) <= _MOST_TILED and not back:
        tiles.substitute_many(factor, rows)
    else:
        _apply(_trsm, factor, rows, side=b"L", transpose=b"T" if back else b"N", scale=1.0)
