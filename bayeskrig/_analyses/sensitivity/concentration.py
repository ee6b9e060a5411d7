"""Noticing that a few runs carry the output's variance."""

import math

import numpy as np

from bayeskrig._analyses.integrals.response import CentralResponse
from bayeskrig._analyses.run_values import run_values
from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import plural
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._io.frames import rows_where

# "A few" is this share of the runs, but no more than so many.
_FEW_SHARE, _FEW = 0.075, 5
# The tails begin this many sds from the mean. Those of a normal law hold 26% of its variance.
_TAIL = 2
# The share of the variance that a few runs in the tails may carry without a warning.
_MOST = 0.6
# An emulator that knows the result to this relative sd has learnt the tail from the other runs.
_KNOWN = 0.005
_POINTS = 8192


def concentration_warnings(
    response: CentralResponse, relative_sd: float, rng: np.random.Generator
) -> list[str]:
    """A warning if the variance comes from a tail that only a few runs have seen.

    A stationary model spreads its doubt evenly, so it is too sure of such a tail. `relative_sd` is
    the emulator's uncertainty about the result, as a share of the variance.
    """
    if not response.fit or relative_sd < _KNOWN:
        return []
    normals = rng.standard_normal((_POINTS, len(response.laws)))
    outputs, values = response.centre(response.laws._points(normals))[0], run_values(response.fit)
    if not 0 < outputs.var() < np.inf:
        return []
    few, share = heaviest_runs(values, outputs)
    if share <= _MOST:
        return []
    where = rows_where(few, emulator_of(response.fit).data.frame.index)
    is_high = bool(values[few].mean() > np.median(values))
    return [
        f"{share:.0%} of the variance of {response.name} comes from values that only "
        f"{few.sum()} of {plural(values.size, 'run')} came near ({where}). The model knows little "
        "about that tail, so a result that depends on the variance may lie outside its interval. "
        + _remedy(response.fit, is_high=is_high)
    ]


def heaviest_runs(values: Array, outputs: Array) -> tuple[Mask, float]:
    """The few runs in the tails that carry the most variance, and their share of it.

    `outputs` are draws under the inputs' laws, which the runs need not follow. Each is credited to
    the run whose value is nearest, and runs with the same value share what is credited to it.
    """
    levels, own, ties = np.unique(values, return_inverse=True, return_counts=True)
    nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, outputs)
    squares = np.square(outputs - outputs.mean())
    in_tails = np.where(squares > _TAIL**2 * squares.mean(), squares, 0)
    shares = (np.bincount(nearest, in_tails, levels.size) / ties)[own] / squares.sum()
    few = np.zeros(values.size, bool)
    few[np.argsort(-shares)[: min(math.ceil(_FEW_SHARE * values.size), _FEW)]] = True
    return few & (shares > 0), float(shares[few].sum())


def _remedy(fit: Fit, *, is_high: bool) -> str:
    emulator = emulator_of(fit)
    if not emulator.processes().are_of_y:
        return "Add runs near those, or analyse the logarithm of the output."
    if is_high and emulator.data.y.min() > 0:
        return 'Fit with transform="log", or with Auto, which tries it. Or add runs near those.'
    return "Add runs near those. Auto, which tries transforms and jumps, may also fit better."
