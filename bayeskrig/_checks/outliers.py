"""Rows that all the others contradict."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Indices
from bayeskrig._base.messages import listing
from bayeskrig._checks.case import Case, CheckedModel
from bayeskrig._checks.check import SUSPECT, Check, Grade, rounded
from bayeskrig._checks.typical_draw import TypicalDraw
from bayeskrig._io.frames import rows_where
from bayeskrig._observations.data import Data
from bayeskrig._results.base import number

# More than this are no outliers, but a part of the data.
_MOST_SHARE, _MOST_ROWS = 0.1, 15
# An outlier fails the fit if it is so many sds off, and if the outliers widen the intervals by
# this factor. A simulator's sharp peak looks like a mild outlier, so exact runs need more.
_FAR, _WIDENING, _WIDENING_IF_EXACT = 6.0, 1.3, 3.0
# Among many noisy rows one outlier widens little, but at so many sds it spoils the map around it.
_ABSURD = 15.0


def outliers(case: Case, model: CheckedModel) -> Check:
    if not (model.family._is_gaussian or model.family._link):
        return Check.passed("The noise allows for outliers, and fit.outliers() lists them.")
    draw = model.draw if model.family._is_gaussian else None
    if draw is None:
        return _among_held_out(case, model)
    found = _in_draw(draw, model)
    if len(draw.data) == len(model.data):
        return found
    # The draw has only a sample of the rows, but its other checks must allow for those among them.
    return replace(_among_held_out(case, model), gain=found.gain, mend=found.mend)


def _in_draw(draw: TypicalDraw, model: CheckedModel) -> Check:
    rows, worst, squares = _peeled(draw)
    if not rows.size:
        return Check.passed("No row is far from what the others predict.")
    widening = np.sqrt(draw.squares / draw.df / max(squares / (draw.df - rows.size), 1e-300))
    finding = _finding(draw.data, rows, worst)
    if widening > 1.1:
        finding += f" Without that, errors would be at least {rounded(widening)} times smaller."
    # Each row is picked from among them all, and has a shift of its own.
    gain = draw.gain_from(squares) - rows.size * np.log(len(draw.data) * worst)
    mend = partial(draw.with_terms, 1.0 * np.equal.outer(np.arange(len(draw.data)), rows))
    return Check(_grade(model, worst, widening), finding, _remedy(model), gain, mend)


def _peeled(draw: TypicalDraw) -> tuple[Indices, float, float]:
    """The outliers, how many sds the worst lies from the clean rows, and their sum of squares.

    Rows are taken out one at a time, up to the last that is significant, since one outlier can
    hide another by widening the intervals. Taking one out also clears its neighbours.
    """
    size, errors = len(draw.data), draw.errors.copy()
    columns = draw.whitener / np.sqrt(draw.diagonal)
    lengths, pulls = np.square(columns).sum(axis=0), errors @ columns
    directions = np.zeros((0, size))
    rows, drops, count, squares = list[int](), list[float](), 0, draw.squares
    for taken in range(1, min(max(int(_MOST_SHARE * size), 1), _MOST_ROWS) + 1):
        row = int(np.argmax(np.where(lengths > 1e-6, pulls**2 / np.maximum(lengths, 1e-6), 0)))
        direction = columns[:, row] - (directions @ columns[:, row]) @ directions
        direction /= np.linalg.norm(direction) + 1e-300
        step, overlaps = errors @ direction, direction @ columns
        errors -= step * direction
        lengths, pulls = lengths - overlaps**2, pulls - step * overlaps
        directions = np.vstack([directions, direction])
        rows.append(row)
        drops.append(abs(float(step)))
        left, df = float(errors @ errors) + 1e-24 * draw.squares, draw.df - taken
        chance = 2 * (size - taken + 1) * special.stdtr(df, -abs(step) / np.sqrt(left / df))
        if chance < SUSPECT / taken:
            count, squares = taken, left
    worst = max(drops[:count], default=0.0) / np.sqrt(squares / (draw.df - count))
    return np.sort(rows[:count]).astype(int), float(worst), squares


def _among_held_out(case: Case, model: CheckedModel) -> Check:
    if (held_out := case.held_out) is None:
        return Check.passed("Not tested, as no row can be left out.")
    scores = np.abs(held_out._normal_scores())
    if not (is_wild := scores > -special.ndtri(SUSPECT / 2 / scores.size)).any():
        return Check.passed("No row is far from what the others predict.")
    widening = np.sqrt(np.mean(scores**2) / max(np.mean(scores**2 * ~is_wild), 1e-300))
    return Check(
        _grade(model, scores.max(), widening),
        _finding(case.data, held_out._rows[is_wild], scores.max()),
        _remedy(model),
    )


def _grade(model: CheckedModel, worst: float, widening: float) -> Grade:
    if model.interpolates:
        return Grade.of_finding(is_strong=worst > _FAR and widening > _WIDENING_IF_EXACT)
    return Grade.of_finding(is_strong=worst > _ABSURD or (worst > _FAR and widening > _WIDENING))


def _finding(data: Data, rows: Indices, worst: float) -> str:
    where = rows_where(np.isin(np.arange(len(data)), rows), data.frame.index)
    values = listing(map(number, data.y[rows]), 5).replace("'", "")
    return (
        f"The other rows contradict {where}, where {data.response!r} is {values}, by "
        f"{'up to ' if rows.size > 1 else ''}{rounded(worst)} standard deviations."
    )


def _remedy(model: CheckedModel) -> str:
    advice = "Correct a wrong value, or leave its row out."
    if model.interpolates:
        return f"{advice} If it is right, the response changes sharply there: add runs near it."
    if model.family._is_gaussian:
        return f'{advice} If such errors are part of the data, fit again with family="student".'
    return advice
