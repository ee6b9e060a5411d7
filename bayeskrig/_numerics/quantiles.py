"""Quantiles of laws on the values from 0 up, from a distribution function that is costly."""

from collections.abc import Callable

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array, Indices

# A sum of many probabilities may never reach a level nearer to 1 than this.
_HIGHEST = 1 - 1e-13
_TINY, _HUGE = 1e-300, 1e300
_TOLERANCE = 1e-6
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
    """For each law, the least y whose `cdf` reaches its level. `cdf` takes some laws and their y.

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
