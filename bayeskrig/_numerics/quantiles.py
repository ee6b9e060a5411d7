"""Quantiles of laws whose distribution function is costly."""

from collections.abc import Callable

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array, Indices, Mask

# A sum of many probabilities may never reach a level nearer to 1 than this.
_HIGHEST = 1 - 1e-13
_TINY, _HUGE = 1e-300, 1e300
_TOLERANCE = 1e-6
_ROOT_2PI = np.sqrt(2 * np.pi)
# After so many secant steps, every other step halves the bracket.
_PATIENCE, _MOST_STEPS = 8, 200


def find_quantiles(
    cdf: Callable[[Indices, Array], Array],
    levels: Array,
    *,
    guesses: Array,
    spreads: Array,
    largest: Array,
    is_discrete: bool,
) -> Array:
    """For each law on the values from 0 up, the least y whose `cdf` reaches its level.

    `cdf` takes some laws and their y.
    The normal score of the distribution function is nearly linear in log y, with a slope of about
    1/`spreads`. So a few secant steps from the `guesses` are enough.
    """
    shift = 0.5 if is_discrete else 0.0
    low = np.zeros(levels.size)
    high = np.where(levels > cdf(np.arange(levels.size), low), largest, 0.0)
    left = np.flatnonzero((high > low + is_discrete) & (levels < 1))
    levels = np.minimum(levels, _HIGHEST)
    aims = np.log(guesses + shift + _TINY)
    last_logs, last_errors = np.full((2, levels.size), np.nan)
    for step in range(_MOST_STEPS):
        if not left.size:
            break
        y = np.exp(np.clip(aims[left], np.log(_TINY), np.log(_HUGE))) - shift
        middles = np.sqrt(low[left] + shift + _TINY) * np.sqrt(
            np.minimum(high[left], _HUGE) + shift
        )
        if step >= _PATIENCE and step % 2 == 0:
            y = middles - shift
        if is_discrete:
            y = np.clip(np.ceil(y), low[left] + 1, high[left] - 1)
        else:
            y = np.where((low[left] < y) & (y < high[left]), y, middles)

        reached = cdf(left, y)
        is_short = reached < levels[left]
        low[left[is_short]] = y[is_short]
        high[left[~is_short]] = y[~is_short]

        logs, errors = np.log(y + shift), _score(reached) - _score(levels[left])
        with np.errstate(all="ignore"):
            slopes = (logs - last_logs[left]) / (errors - last_errors[left])
        # Where the function looks flat, the steps grow until it no longer does.
        slopes = np.where((slopes > 0) & (slopes < np.inf), slopes, spreads[left] * 2.0**step)
        aims[left] = logs - np.clip(errors * slopes, -2.0 - step**2, 2.0 + step**2)
        last_logs[left], last_errors[left] = logs, errors

        is_done = high[left] - low[left] <= is_discrete + 1e-12 * low[left] + 1e10 * _TINY
        if not is_discrete:
            is_close = np.abs(errors) < _TOLERANCE
            high[left[is_close]] = np.exp(aims[left[is_close]])
            is_done |= is_close
        left = left[~is_done]
    return high


def _score(probabilities: Array) -> Array:
    return special.ndtri(np.clip(probabilities, _TINY, 1 - 1e-15))


def quantiles_between(
    tail: Callable[[Indices, Array, Mask], tuple[Array, Array]],
    levels: Array,
    low: Array,
    high: Array,
    guesses: Array,
) -> Array:
    """For each law, the quantile that is known to lie between `low` and `high`.

    `tail` takes some laws, their y, and whether the upper tail is wanted. It returns that tail's
    probability and the log density. Newton's method on the normal score falls back on bisection.
    """
    is_upper = levels > 0.5
    wanted, sides = _score(np.minimum(levels, 1 - levels)), np.where(is_upper, -1.0, 1.0)
    found = np.select([levels == 0, levels == 1], [low, high], guesses)
    left = np.flatnonzero((low < high) & (levels > 0) & (levels < 1))
    low, high = np.maximum(low, -_HUGE), np.minimum(high, _HUGE)
    found[left] = np.clip(found, low, high)[left]
    for step in range(_MOST_STEPS):
        if not left.size:
            break
        y = found[left]
        reached, log_density = tail(left, y, is_upper[left])
        errors = sides[left] * (_score(reached) - wanted[left])
        low[left], high[left] = np.where(errors < 0, [y, high[left]], [low[left], y])
        with np.errstate(all="ignore"):
            moved = y - errors * np.exp(-(_score(reached) ** 2) / 2 - log_density) / _ROOT_2PI
        middles = _middles(low[left], high[left])
        is_inside = (low[left] < moved) & (moved < high[left])
        is_close = is_inside & (np.abs(errors) < _TOLERANCE) | (errors == 0)
        # A bracket that has closed lies about a value with a probability of its own.
        is_closed = (middles <= low[left]) | (middles >= high[left])
        trusts_newton = is_close | is_inside & (step < _PATIENCE or step % 2 == 1)
        found[left] = np.where(trusts_newton, np.where(errors == 0, y, moved), middles)
        found[left[is_closed & ~is_close]] = high[left[is_closed & ~is_close]]
        left = left[~(is_close | is_closed)]
    return found


def _middles(low: Array, high: Array) -> Array:
    """The geometric mean, where the ends are orders of magnitude apart."""
    sizes = np.abs([low, high]) + _TINY
    is_far = (np.sign(low) * np.sign(high) >= 0) & (sizes.max(axis=0) / 1e6 > sizes.min(axis=0))
    return np.where(is_far, np.sign(low + high) * np.sqrt(sizes).prod(axis=0), low / 2 + high / 2)
