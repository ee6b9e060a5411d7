"""Triangular algebra on matrices that fit in the processor's cache.

At such sizes LAPACK spends most of its time on packing blocks and on its unblocked edges. These
loops work in place on tiles of four rows, which they hold in registers. If the rows are no multiple
of four, the odd ones are the first, where there is next to nothing to do.
"""

import math
from typing import TypeAlias

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._kernels.lanes import WIDTH, Lanes, entry, full, load, store
from bayeskrig._numerics.jit import compiled, compiled_sum

Tile: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]

_ROWS = 4
# Numba compiles a function again for each plain integer that it is called with, but not for these.
_ZERO, _ALL = np.intp(0), np.intp(WIDTH)


@compiled
def cholesky(matrix: Array) -> bool:
    """Turn the upper triangle of K into U, with K = U'U. False if K is not positive definite."""
    n = len(matrix)
    odd = n % _ROWS
    if not _factorise_rows(matrix, _ZERO, odd, n):
        return False
    for i in range(odd, n, _ROWS):
        tile = _load_tile(matrix, i, i, n - i)
        tile = _less_products(tile, matrix, matrix, i, i, n - i, _ZERO, i)
        _store_tile(matrix, i, i, n - i, tile)
        if not _factorise_rows(matrix, i, i + _ROWS, min(i + WIDTH, n)):
            return False
        for j in range(i + WIDTH, n, WIDTH):
            _solve_tile(matrix, matrix, i, j, n - j, _ZERO)
    return True


@compiled
def inverse_root(factor: Array) -> Array:
    """U'⁻¹, which is lower triangular."""
    n = len(factor)
    root, odd = np.zeros((n, n)), n % _ROWS
    for i in range(n):
        root[i, i] = 1.0
    _solve_odd_rows(factor, root, min(n, WIDTH))
    for j in range(0, n, WIDTH):
        # The rows above the tile that holds the diagonal stay 0.
        for i in range(max(j - (j - odd) % _ROWS, odd), n, _ROWS):
            _solve_tile(factor, root, i, j, n - j, j)
    return root


@compiled
def gram(root: Array) -> Array:
    """R'R for a lower triangular R, in the upper triangle of a new matrix."""
    n = len(root)
    out, odd = np.empty((n, n)), n % _ROWS
    zeros = full(0.0), full(0.0), full(0.0), full(0.0)
    for j in range(0, n, WIDTH):
        for i in range(odd):
            total = full(0.0)
            for k in range(j, n):
                total = total + entry(root, (k, i)) * load(root, (k, j), n - j)
            store(out, (i, j), n - j, total)
        for i in range(odd, min(j + WIDTH, n), _ROWS):
            a, b, c, d = _less_products(zeros, root, root, i, j, n - j, max(i, j), n)
            _store_tile(out, i, j, n - j, (0.0 - a, 0.0 - b, 0.0 - c, 0.0 - d))
    return out


@compiled
def substitute(factor: Array, rows: Array) -> None:
    """Turn each row r into U'⁻¹r, in one pass over U."""
    n = len(factor)
    for i in range(n):
        for k in range(len(rows)):
            rows[k, i] /= factor[i, i]
            known = rows[k, i]
            # The lanes stay at the same places from step to step, so a load finds the last store.
            whole = n - (n - i - 1) // WIDTH * WIDTH
            for j in range(np.uintp(i + 1), np.uintp(whole)):
                rows[k, j] -= known * factor[i, j]
            for j in range(whole, n, WIDTH):
                rest = load(rows, (k, j), WIDTH) - known * load(factor, (i, j), WIDTH)
                store(rows, (k, j), WIDTH, rest)


@compiled
def substitute_many(factor: Array, rows: Array) -> None:
    """As `substitute`, with a row in each lane."""
    n = len(factor)
    columns = np.empty((n, WIDTH))
    for first in range(0, len(rows), WIDTH):
        count = min(len(rows) - first, WIDTH)
        for i in range(n):
            for lane in range(WIDTH):
                columns[i, lane] = entry(rows, (first + min(lane, count - 1), i))
        _solve_odd_rows(factor, columns, _ALL)
        for i in range(n % _ROWS, n, _ROWS):
            _solve_tile(factor, columns, i, _ZERO, _ALL, _ZERO)
        for lane in range(count):
            row = np.uintp(first + lane)
            for i in range(n):
                rows[row, i] = columns[i, lane]


@compiled_sum
def substitute_back(factor: Array, rows: Array) -> None:
    """Turn each row r into U⁻¹r, in one pass over U."""
    n = len(factor)
    for i in range(n - 1, -1, -1):
        for k in range(len(rows)):
            known = 0.0
            for j in range(np.uintp(i + 1), np.uintp(n)):
                known += factor[i, j] * rows[k, j]
            rows[k, i] = (rows[k, i] - known) / factor[i, i]


@compiled
def _load_tile(matrix: Array, i: int, j: int, count: int) -> Tile:
    return (
        load(matrix, (i, j), count),
        load(matrix, (i + 1, j), count),
        load(matrix, (i + 2, j), count),
        load(matrix, (i + 3, j), count),
    )


@compiled
def _store_tile(matrix: Array, i: int, j: int, count: int, tile: Tile) -> None:
    store(matrix, (i, j), count, tile[0])
    store(matrix, (i + 1, j), count, tile[1])
    store(matrix, (i + 2, j), count, tile[2])
    store(matrix, (i + 3, j), count, tile[3])


@compiled
def _less_products(
    tile: Tile, left: Array, right: Array, i: int, j: int, count: int, start: int, stop: int
) -> Tile:
    """The tile, less that of left'·right at (i, j), over the rows of both from `start` to `stop`.

    Terms are taken off one by one. What is left shrinks, and so rounds less than their sum would.
    """
    a, b, c, d = tile
    for k in range(start, stop):
        values = load(right, (k, j), count)
        a = a - entry(left, (k, i)) * values
        b = b - entry(left, (k, i + 1)) * values
        c = c - entry(left, (k, i + 2)) * values
        d = d - entry(left, (k, i + 3)) * values
    return a, b, c, d


@compiled
def _solve_tile(factor: Array, columns: Array, i: int, j: int, count: int, start: int) -> None:
    """Forward substitution in one tile. The rows above it are solved, and are 0 before `start`."""
    tile = _load_tile(columns, i, j, count)
    a, b, c, d = _less_products(tile, factor, columns, i, j, count, start, i)
    a = a * (1 / entry(factor, (i, i)))
    b = b - entry(factor, (i, i + 1)) * a
    b = b * (1 / entry(factor, (i + 1, i + 1)))
    c = c - entry(factor, (i, i + 2)) * a - entry(factor, (i + 1, i + 2)) * b
    c = c * (1 / entry(factor, (i + 2, i + 2)))
    d = d - entry(factor, (i, i + 3)) * a - entry(factor, (i + 1, i + 3)) * b
    d = (d - entry(factor, (i + 2, i + 3)) * c) * (1 / entry(factor, (i + 3, i + 3)))
    _store_tile(columns, i, j, count, (a, b, c, d))


@compiled
def _solve_odd_rows(factor: Array, columns: Array, count: int) -> None:
    """Forward substitution in the rows above the tiles, for the first `count` columns."""
    for i in range(len(factor) % _ROWS):
        values = load(columns, (i, 0), count)
        for k in range(i):
            values = values - factor[k, i] * load(columns, (k, 0), count)
        store(columns, (i, 0), count, values / factor[i, i])


@compiled
def _factorise_rows(matrix: Array, start: int, stop: int, end: int) -> bool:
    """Cholesky's steps for a few rows, as far as the column `end`. Earlier rows are subtracted."""
    for i in range(start, stop):
        for j in range(i, end):
            value = matrix[i, j]
            for k in range(start, i):
                value -= matrix[k, i] * matrix[k, j]
            if j > i:
                matrix[i, j] = value / matrix[i, i]
            elif value > 0:
                matrix[i, i] = math.sqrt(value)
            else:
                return False
    return True
