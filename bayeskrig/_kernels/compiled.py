"""Inner loops, written so that the compiler can vectorise them.

Points are stored by axis here, shape (d, n). A symmetric matrix is *packed*: the entries above its
diagonal, row after row. The libm exponential and cosine work on one number at a time, so both are
replaced by polynomials that are as accurate.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._numerics.jit import compiled

# The slope of a rough profile is infinite at u² = 0, and finite here.
LEAST_SQUARE = 1e-100

_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(14))
_SIN_SERIES = tuple(
    (-1) ** k * (2 * math.pi) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10)
)
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10


@intrinsic
def _power_of_two(typing_context: Any, exponent: Any) -> Any:
    """2**exponent for a whole float, by writing the exponent's bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer, double = (context.get_value_type(t) for t in (types.int64, types.float64))
        biased = builder.fadd(arguments[0], double(2.0**52 + 1023))
        return builder.bitcast(builder.shl(builder.bitcast(biased, integer), integer(52)), double)

    return types.float64(types.float64), generate


@compiled
def exp_minus(x: float) -> float:
    """exp(-x) for x ≥ 0. It is 0 from x = 300, since denormal numbers slow LAPACK down."""
    k = np.rint(-1.4426950408889634 * x)
    r = (-x - k * _LOG2_HIGH) - k * _LOG2_LOW
    c, r2 = _EXP_SERIES, r * r
    r4 = r2 * r2
    # Estrin's scheme: short chains of operations that the processor overlaps.
    low = (c[2] + r * c[3]) + r2 * (c[4] + r * c[5])
    middle = (c[6] + r * c[7]) + r2 * (c[8] + r * c[9])
    high = (c[10] + r * c[11]) + r2 * (c[12] + r * c[13])
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    return series * _power_of_two(k) if x < 300.0 else 0.0


@compiled
def polynomial_decay(values: Array, rate: float, linear: float, square: float) -> None:
    """Replace each u² by (1 + linear·t + square·t²)·exp(-t), where t = rate·u."""
    for i in range(values.size):
        t = rate * math.sqrt(values[i])
        values[i] = (1.0 + t * (linear + t * square)) * exp_minus(t)


@compiled
def polynomial_decay_slope(squared: Array, rate: float, linear: float, square: float) -> Array:
    """The derivative of `polynomial_decay` in u², at each u² > 0."""
    out, half = np.empty(squared.size), rate * rate / 2
    for i in range(squared.size):
        t = rate * math.sqrt(squared[i])
        polynomial = (2 * square - linear) - square * t
        if linear != 1:
            polynomial += (linear - 1) / t
        out[i] = half * polynomial * exp_minus(t)
    return out


@compiled
def decay(values: Array, rate: float) -> None:
    """Replace each x by exp(-rate·x)."""
    for i in range(values.size):
        values[i] = exp_minus(rate * values[i])


@compiled
def piecewise(positions: Array, coefficients: Array) -> None:
    """Replace each position by a Chebyshev series: that of row k on the piece from k to k + 1."""
    for i in range(positions.size):
        piece = int(positions[i])
        x, row = 2 * (positions[i] - piece) - 1, coefficients[piece]
        ahead = further = 0.0
        for k in range(row.size - 1, 0, -1):
            ahead, further = row[k] - further + 2 * x * ahead, ahead
        positions[i] = row[0] - further + x * ahead


@compiled
def pack(matrix: Array, factor: float, packed: Array) -> None:
    start = 0
    for j in range(len(matrix)):
        row, target = matrix[j, j + 1 :], packed[start:]
        for i in range(row.size):
            target[i] = factor * row[i]
        start += row.size


@compiled
def look_up_within(codes: Indices, table: Array, out: Array) -> None:
    start = 0
    for j in range(1, codes.size):
        row, others, target = table[codes[j - 1]], codes[j:], out[start:]
        for i in range(others.size):
            target[i] = row[others[i]]
        start += others.size


@compiled
def sum_by_codes(rows: Indices, columns: Indices, weights: Array, size: int) -> Array:
    """A square table, with the sum of the weights that have each pair of codes."""
    table = np.zeros((size, size))
    for j in range(rows.size):
        target, source = table[rows[j]], weights[j]
        for i in range(columns.size):
            target[columns[i]] += source[i]
    return table


@compiled
def distances_among(groups: Array, weights: Array, out: Array) -> None:
    """Σ weights·Δ² for each pair of members, in each of many groups."""
    for i in range(groups.shape[1]):
        for j in range(i):
            pair = i * (i - 1) // 2 + j
            for lane in range(out.shape[1]):
                out[pair, lane] = weights[0] * (groups[0, i, lane] - groups[0, j, lane]) ** 2
            for k in range(1, weights.size):
                weight = weights[k]
                for lane in range(out.shape[1]):
                    out[pair, lane] += weight * (groups[k, i, lane] - groups[k, j, lane]) ** 2


@compiled
def apart_only(weights: Array, squared: Array) -> Array:
    """The weights, with 0 where u² is 0. Each u² is then raised to `LEAST_SQUARE` if below it."""
    out = np.empty(squared.size)
    for i in range(squared.size):
        out[i] = weights[i] if squared[i] > 0 else 0.0
        squared[i] = max(squared[i], LEAST_SQUARE)
    return out


@compiled
def _cosine(turns: float) -> float:
    """cos(2π·turns)."""
    x = 0.25 - abs(turns - np.rint(turns))
    c, x2 = _SIN_SERIES, x * x
    x4 = x2 * x2
    x8 = x4 * x4
    low = (c[0] + x2 * c[1]) + x4 * (c[2] + x2 * c[3])
    middle = (c[4] + x2 * c[5]) + x4 * (c[6] + x2 * c[7])
    return x * (low + x8 * (middle + x8 * (c[8] + x2 * c[9])))


@compiled
def cosines(turns: Array) -> None:
    """Replace each x by cos(2π·x)."""
    for i in range(turns.size):
        turns[i] = _cosine(turns[i])


@compiled
def sum_of_cosines(
    targets: Array, frequencies: Array, phases: Array, amplitudes: Array, out: Array
) -> None:
    """Add Σ amplitude·cos(2π(frequency·x + phase)) at each target to `out`.

    The terms are added in one order, so a target's value does not depend on its company.
    """
    d, m = targets.shape
    buffer = np.empty(256)
    for start in range(0, m, 256):
        block = out[start : start + 256]
        turns = buffer[: block.size]
        for w in range(phases.size):
            turns[:] = phases[w]
            for k in range(d):
                axis, frequency = targets[k, start : start + 256], frequencies[w, k]
                for i in range(turns.size):
                    turns[i] += frequency * axis[i]
            amplitude = amplitudes[w]
            for i in range(turns.size):
                block[i] += amplitude * _cosine(turns[i])


@compiled
def scale_within(factors: Array, packed: Array) -> None:
    """Multiply each pair's entry by the factors of its two points."""
    start = 0
    for j in range(factors.size):
        others, row = factors[j + 1 :], packed[start:]
        for i in range(others.size):
            row[i] *= factors[j] * others[i]
        start += others.size
