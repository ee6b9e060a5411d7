"""The standard Student law, or the normal one if `df`, which is per point, is infinite."""

from functools import lru_cache

import numpy as np
from scipy import special
from scipy.interpolate import CubicHermiteSpline

from bayeskrig._base.arrays import Array

_REACH, _KNOTS_PER_UNIT = 30, 256


def log_density(df: Array | float, z: Array) -> Array:
    if np.isinf(df).all():
        return -(z**2 + np.log(2 * np.pi)) / 2
    df = _shared(df)
    return -special.betaln(df / 2, 0.5) - np.log(df) / 2 - (df + 1) / 2 * np.log1p(z**2 / df)


def cdf(df: Array, z: Array) -> Array:
    """Mixtures call this so often that a table, good to 11 digits, beats SciPy tenfold."""
    if np.isinf(df).all():
        return special.ndtr(z)
    if (df := _shared(df)).size > 1:
        return special.stdtr(df, z)
    steps = np.abs(z) * _KNOTS_PER_UNIT
    beyond = ~(steps < _REACH * _KNOTS_PER_UNIT)
    steps[beyond] = 0
    knots = steps.astype(np.intp)
    steps -= knots
    cubic, square, linear, constant = (row.take(knots) for row in _log_tail(df.item()))
    tail = np.exp(((cubic * steps + square) * steps + linear) * steps + constant)
    tail[beyond] = special.stdtr(df.item(), -np.abs(z[beyond]))
    return np.where(z > 0, 1 - tail, tail)


def ppf(df: Array, q: Array) -> Array:
    if np.isinf(df).all():
        return special.ndtri(q)
    return np.maximum(special.stdtrit(_shared(df), _shared(q)), -1e150)


@lru_cache(maxsize=16)
def _log_tail(df: float) -> Array:
    """The coefficients of a cubic for log P(Z > z) between each pair of knots."""
    knots = np.arange(_REACH * _KNOTS_PER_UNIT + 1)
    z = knots / _KNOTS_PER_UNIT
    log_tail = np.log(special.stdtr(df, -z))
    slopes = -np.exp(log_density(df, z) - log_tail) / _KNOTS_PER_UNIT
    return CubicHermiteSpline(knots, log_tail, slopes).c


def _shared(values: Array | float) -> Array:
    """One value for all the points, if they have the same."""
    values = np.atleast_1d(values)
    return values[:1] if (values == values[0]).all() else values
