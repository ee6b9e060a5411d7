"""Numbers that instruments and GIS programs write in place of a missing value."""

import re

import numpy as np

# These are matched against a number as `_spellings` writes it.
_NEARLY_ALWAYS = re.compile(r"-9{3,}(?:\.9+)?|-999\.25")
_WHEN_FAR_OUT = re.compile(r"-99(?:\.9+)?|9{3,}(?:\.9+)?|-(?:7777|8888)")
_INTEGER_LIMITS = [-(2.0**31), 1 - 2.0**31, -32768.0, -32767.0, 32767.0, 65535.0, 2.0**31 - 1]
_HUGE = 1e30  # Surfer's 1.70141e38, netCDF's 9.97e36, the largest float32
# From these on, a power of ten may be a code, such as GSLIB's -1e21.
_ROUND_BELOW, _ROUND_ABOVE = -1e9, 1e20
# Measurements can span many decades, so a huge code must dwarf them.
_DWARFING = 1e5


def suspected_codes(values: np.ndarray) -> list[np.floating]:
    """The values in a column that probably stand for "missing", however many rows hold them."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    exact = distinct.astype(float)
    size = np.abs(exact)
    with np.errstate(divide="ignore", invalid="ignore"):
        below_power = size / 10 ** np.round(np.log10(size))  # 0.999 for 999
    is_near_power = (size >= 99) & (below_power >= 0.99) & (below_power <= 1 + 1e-6)

    certain, possible = np.zeros((2, len(distinct)), bool)
    for at in np.flatnonzero(is_near_power | np.isin(size, [7777, 8888])):
        certain[at] = any(map(_NEARLY_ALWAYS.fullmatch, _spellings(distinct[at])))
        possible[at] = any(map(_WHEN_FAR_OUT.fullmatch, _spellings(distinct[at])))
    possible |= np.isin(exact, _INTEGER_LIMITS)
    is_round = is_near_power & ((exact <= _ROUND_BELOW) | (exact >= 0.99 * _ROUND_ABOVE))
    huge = (is_round | (size >= _HUGE)) & ~certain

    others = exact[~(certain | possible | huge)]
    codes = certain & ~_are_steps(exact, counts, certain)
    if others.size:
        low, high = others[0], others[-1]
        gap = np.maximum(low - exact, exact - high)
        codes |= possible & (gap > high - low) & (gap > size / 4)
    if huge.sum() <= 3:  # many different huge values are measurements
        if huge.all():
            codes |= (len(distinct) == 1) & ((exact < 0) | (size > 10 * _HUGE))
        else:
            codes |= huge & (size > _DWARFING * size[~huge].max())
    return list(distinct[codes])


def _spellings(value: np.floating) -> set[str]:
    """In full, and to the seven digits that survive a passage through float32."""
    spellings = {np.format_float_positional(value, trim="-")}
    if abs(value) < 1e7 and abs(float(np.float32(value)) - float(value)) <= 1e-8 * abs(
        float(value)
    ):
        spellings.add(np.format_float_positional(np.float32(value), trim="-"))
    return spellings


def _are_steps(distinct: np.ndarray, counts: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """Which values are one step of an even sequence, as -999 is in a grid's coordinates."""
    steps = np.zeros(len(distinct), bool)
    for at in np.flatnonzero(asked):
        around = slice(max(at - 3, 0), at + 4)
        gaps = np.diff(distinct[around])
        is_even = len(gaps) >= 3 and np.allclose(gaps, gaps[0])
        steps[at] = is_even and counts[at] <= np.median(counts[around])
    return steps
