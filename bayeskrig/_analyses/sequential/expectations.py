"""Expectations in closed form, under a standard Student or normal law T."""

import math

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array
from bayeskrig._kernels.compiled import exp_minus
from bayeskrig._numerics.jit import compiled, compiled_sum
from bayeskrig._results import student
from bayeskrig._results.mixture import Mixture

# Beyond this, with more degrees of freedom than this, the closed form cancels or underflows.
_FAR, _THIN = -5.0, 30
_LAGUERRE, _LAGUERRE_WEIGHTS = special.roots_laguerre(16)
_LEGENDRE = np.array(special.roots_sh_legendre(5))


def log_improvement(df: float, u: Array, power: int) -> Array:
    """log E(u - T)₊^power, which for a power of 0 is log P(T < u)."""
    u, result = np.clip(u, -1e8, 1e8), np.empty(u.shape)
    far = (u < _FAR) & (df > _THIN)
    result[far], result[~far] = _far(df, u[far], power), _near(df, u[~far], power)
    return result


def _near(df: float, u: Array, power: int) -> Array:
    """By parts, (ν - g)·I(g) = (ν - 2g + 1)·u·I(g - 1) + (g - 1)(ν + u²)·I(g - 2)."""
    moments = [student.cdf(np.array([df]), u)]
    if power:
        moments.append(u * moments[0] - _partial_mean(df, u))
    for g in range(2, power + 1):
        last, before = (1 + (1 - 2 * g) / df) * u * moments[-1], (1 + u**2 / df) * moments[-2]
        moments.append((last + (g - 1) * before) / (1 - g / df))
    return np.log(np.maximum(moments[power], 1e-300))


def _far(df: float, u: Array, power: int) -> Array:
    """Gauss and Laguerre's rule, in the fall x of the log density from u to u - t."""
    nu, sums = min(float(df), 1e30), np.zeros(u.size)
    _laguerre_sums(nu, u, power, np.expm1(2 * _LAGUERRE / (nu + 1)), _LAGUERRE_WEIGHTS, sums)
    return student.log_density(df, u) + np.log(sums)


@compiled
def _laguerre_sums(
    nu: float, u: Array, power: int, rates: Array, weights: Array, out: Array
) -> None:
    t, terms = np.empty(u.size), np.empty(u.size)
    for q in range(rates.size):
        for i in range(u.size):
            growth = (nu + u[i] ** 2) * rates[q]
            reached = math.sqrt(u[i] ** 2 + growth)
            t[i] = growth / (reached - u[i])
            terms[i] = weights[q] * (nu + reached**2) / ((nu + 1) * reached)
        for _ in range(power):
            for i in range(u.size):
                terms[i] *= t[i]
        for i in range(u.size):
            out[i] += terms[i]


def _partial_mean(df: float, u: Array) -> Array:
    """E[T; T < u]."""
    return -(1 + u**2 / df) / (1 - 1 / df) * np.exp(student.log_density(df, u))


def expected_distance(mixture: Mixture, values: Array, low: float, high: float) -> Array:
    """E min |Y - value|, counting only Y between `low` and `high`."""
    values, df = np.unique(values), float(mixture.df[0])
    # The distance is linear between the values and their midpoints: falling, rising, and so on.
    inner = np.sort(np.r_[values, (values[:-1] + values[1:]) / 2])
    knots, nearest = np.clip(np.r_[-np.inf, inner, np.inf], low, high), np.repeat(values, 2)
    signs, total = np.resize([-1.0, 1.0], nearest.size), np.zeros(len(mixture))
    for weights, loc, scale in zip(mixture.weights, mixture.loc, mixture.scale, strict=True):
        u = np.clip((knots - loc[:, None]) / scale[:, None], -1e12, 1e12)
        pieces = (loc[:, None] - nearest) * np.diff(student.cdf(np.array([df]), u))
        total += weights * ((pieces + scale[:, None] * np.diff(_partial_mean(df, u))) @ signs)
    return total


def misclassification_removed(margins: Array, learnt: Array, weights: Array) -> Array:
    """For each row of `learnt`, the weighted sum over points of p(1 - p) less its expected value.

    p is Φ(margin), and a run removes the share `learnt` of each point's variance. The bivariate
    normal probability is ∫ exp(-margin²/(2 - w²))/(π·√(2 - w²)) dw, from √(1 - learnt) to 1.
    """
    out = np.zeros(len(learnt))
    _misclassification_removed(margins**2, np.ascontiguousarray(learnt), weights, _LEGENDRE, out)
    return out / math.pi


@compiled_sum
def _misclassification_removed(
    squares: Array, learnt: Array, weights: Array, rule: Array, out: Array
) -> None:
    widths = np.empty(squares.size)
    for j in range(out.size):
        for i in range(widths.size):
            share = min(max(learnt[j, i], 0.0), 1.0)
            widths[i] = share / (1 + math.sqrt(1 - share))
        for q in range(rule.shape[1]):
            node, total = rule[0, q], 0.0
            for i in range(widths.size):
                inverse = 1 / (2 - (1 - node * widths[i]) ** 2)
                height = exp_minus(squares[i] * inverse) * math.sqrt(inverse)
                total += weights[i] * widths[i] * height
            out[j] += rule[1, q] * total
