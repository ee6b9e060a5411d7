"""Noticing a constant, such as 1e10, that a simulator returns in place of a result."""

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import plural
from bayeskrig._io.frames import rows_where

# How far a value must lie from all the real ones, in units of their range. The less a value looks
# like a number that a person chose, the farther.
_FAR_NINES, _FAR_ROUND_AND_REPEATED, _FAR_ROUND, _FAR_REPEATED = 3, 10, 100, 1000
# The range of fewer values than this says little. Only a huge constant is then taken for a penalty.
_LEAST_VALUES, _HUGE = 3, 1e6
_LARGEST_OF_TYPE = (np.iinfo(np.int32).max, np.finfo(np.float32).max, np.finfo(float).max)


def penalty_warnings(values: pd.DataFrame) -> dict[str, str]:
    """A warning for each output that holds a penalty. `values` has the runs that succeeded."""
    warnings = {}
    for name, column in values.items():
        if not (found := penalised(column.to_numpy(dtype=float))).any():
            continue
        constants = " or ".join(dict.fromkeys(f"{value:g}" for value in column[found]))
        text = (
            f"{name!r} is {constants} in {found.sum()} of {plural(len(column), 'run')} "
            f"({rows_where(found, column.index)})"
        )
        if not found.all():
            text += f", and from {column[~found].min():.3g} to {column[~found].max():.3g} otherwise"
        warnings[str(name)] = (
            f"{text}. That looks like a penalty for invalid runs. The model takes it for a result, "
            "and can no longer tell the other values apart. Make the simulator return NaN there: "
            "the study then leaves those runs out and keeps away from them. If the value stands "
            "for a real result, such as a failure, give model=Regimes()."
        )
    return warnings


def penalised(values: Array) -> Mask:
    """Which values are penalties.

    A penalty is larger in size than every real value, and far from them all. It is also a round
    number, or a repeated one. A plateau is repeated too, but the other values lead up to it. A
    steep function is far from the rest, but neither round nor repeated.
    """
    distinct, counts = np.unique(values, return_counts=True)
    order = np.argsort(np.abs(distinct))
    distinct, counts = distinct[order], counts[order]
    least = np.inf
    # There may be several constants, so the search goes down to the first ordinary number.
    for k in reversed(range(distinct.size)):
        value, is_repeated = float(distinct[k]), bool(counts[k] > 1)
        if not (is_repeated or _is_round(value)):
            break
        if _stands_apart(value, distinct[:k], is_repeated=is_repeated):
            least = abs(value)
    return np.abs(values) >= least


def _stands_apart(value: float, smaller: Array, *, is_repeated: bool) -> bool:
    """`smaller` are the distinct values of lesser size, in rising order of size."""
    largest = float(np.abs(smaller).max(initial=0))
    if smaller.size < _LEAST_VALUES:
        return is_repeated and _is_round(value) and abs(value) >= _HUGE * max(largest, 1)
    if abs(value) < 3 * largest:
        return False
    low, high = float(smaller.min()), float(smaller.max())
    distance = max(value - high, low - value) / (high - low)
    if _is_nines(value):
        return distance >= _FAR_NINES
    if is_repeated:
        return distance >= (_FAR_ROUND_AND_REPEATED if _is_round(value) else _FAR_REPEATED)
    # A steep function can be round at a corner, but then the values below it also rise in leaps.
    leap = largest / max(abs(float(smaller[-3])), largest / _HUGE)
    return distance >= max(_FAR_ROUND, leap**2)


def _digits(value: float) -> str:
    """Its significant digits, to seven places, so that a penalty plus a result is still round."""
    return f"{abs(value):.6e}".partition("e")[0].replace(".", "").rstrip("0")


def _is_nines(value: float) -> bool:
    return abs(value) >= 99 and set(_digits(value)) == {"9"} and len(_digits(value)) > 1


def _is_round(value: float) -> bool:
    if any(f"{abs(value):.6e}" == f"{largest:.6e}" for largest in _LARGEST_OF_TYPE):
        return True
    return _is_nines(value) or (abs(value) >= 100 and len(_digits(value)) == 1)
