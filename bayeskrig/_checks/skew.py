"""Whether a transform would make the values far likelier."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._checks.case import Case, CheckedModel
from bayeskrig._checks.check import Check, Grade, rounded
from bayeskrig._checks.typical_draw import TypicalDraw

# Shares of the span of the values, by which a shifted logarithm's pole lies beyond them.
_SHIFTS = 0.01, 0.05, 0.25, 1.0
# A value that so many rows share would have any density that a pole beside it gave.
_TIES = 3
# Gains in the log likelihood: in all, and for each row.
_NOTABLE, _NOTABLE_BY_ROW = 5.0, 0.04
_STRONG, _STRONG_BY_ROW = 12.0, 0.25
# The plain logarithm is proposed if it gains this share of the best.
_NEARLY = 0.85
# A smooth simulator may be far easier on another scale, and yet have honest intervals on its own.
# They fail when the errors at one end of the values are so many times those at the other.
_STRONG_RATIO = 2.5


class _Logarithm(NamedTuple):
    """The transform's `name`, the `side` of the tail that it shortens, and what it leads to."""

    name: str
    side: int
    gain: float
    draw: TypicalDraw


def skew(case: Case, model: CheckedModel) -> Check:
    draw = model.draw if model.family._is_gaussian else None
    if draw is None:
        return Check.passed("Not tested, as only Gaussian rows take a transform.")
    is_raw = not model.transform._name
    tried = list(_logarithms(draw, is_raw=is_raw))
    best = max(tried, key=lambda one: one.gain, default=None)
    if best is None or best.gain < max(_NOTABLE, _NOTABLE_BY_ROW * draw.df):
        if len({one.side for one in tried}) < 2:
            return Check.passed("Values that tie at one end leave a skew partly untested.")
        return Check.passed("No transform would make the values much likelier.")
    name, side, gain, mended = best
    if not is_raw:
        name = "boxcox" if model.transform._name == "shiftedlog" else "shiftedlog"
    elif any(one.name == "log" and one.gain > _NEARLY * gain for one in tried):
        name = "log"

    ratio = _ratio_of_errors(draw) ** side
    is_strong = gain > max(_STRONG, _STRONG_BY_ROW * draw.df) and ratio > _STRONG_RATIO
    ends = "high", "low"
    finding = f"{model.subject} is skewed towards {ends[side < 0]} values."
    if ratio > 1.5:
        finding += (
            f" Its errors are {rounded(ratio)} times as large among the {ends[side < 0]}est third "
            f"of the values as among the {ends[side > 0]}est, beside what the model expects."
        )
    finding += f" A transform would add about {rounded(gain)} to the log likelihood."
    remedy = case.refit(f'transform="{name}"')
    if draw.data.has_known_noise:
        remedy += " Then give noise_variance on the transformed scale."
    return Check(Grade.of_finding(is_strong=is_strong), finding, remedy, gain, lambda: mended)


def _logarithms(draw: TypicalDraw, *, is_raw: bool) -> Iterator[_Logarithm]:
    values, span = draw.values, np.ptp(draw.values)

    def tried(name: str, side: int, distances: Array) -> _Logarithm:
        logs = np.log(distances)
        # On this scale the Jacobian is 1. The mean is that of the values, for a known trend.
        bent = side * np.exp(logs.mean()) * (logs - logs.mean()) + values.mean()
        other = replace(draw, values=bent)
        return _Logarithm(name, side, draw.gain_from(other.squares), other)

    if is_raw and values.min() > 0 and np.sum(values == values.min()) < _TIES:
        yield tried("log", 1, values)
    for side in 1, -1:
        distances = side * values - np.min(side * values)
        if np.sum(distances == 0) < _TIES:
            for shift in _SHIFTS:
                yield tried("shiftedlog", side, distances + shift * span)


def _ratio_of_errors(draw: TypicalDraw) -> float:
    """The size of the scores in the third of the rows with the highest values, over the lowest."""
    order, third = np.argsort(draw.values), len(draw.values) // 3
    squares = np.square(draw.scores[order]) + 1e-12
    return float(np.sqrt(squares[-third:].mean() / squares[:third].mean()))
