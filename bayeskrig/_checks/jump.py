"""Whether the values jump across some boundary."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import listing
from bayeskrig._checks.case import Case, CheckedModel
from bayeskrig._checks.check import Check, Grade, rounded
from bayeskrig._checks.typical_draw import TypicalDraw
from bayeskrig._io.frames import rows_where
from bayeskrig._numerics.labels import HeldKernel, likely_labels

# Gains in the log likelihood, after paying for the boundary.
_NOTABLE, _STRONG = 8.0, 13.0
# In typical errors of a left-out row. Ragged labels can pick the high errors from mere noise, which
# gives a jump of about 4. A straight boundary cannot, so a smaller jump counts there.
_LEAST_HEIGHT, _LEAST_HEIGHT_IF_STRAIGHT, _STRONG_HEIGHT = 5.2, 3.0, 8.0
# Fewer rows that stand apart are outliers, or may be a smooth peak.
_FEWEST_ROWS, _FEWEST_IF_STRONG = 3, 5
# The share of a side's neighbours that are on that side, beyond what chance gives.
_TOGETHER = 0.2
# An input belongs to the boundary if it has this share of the greatest effect on the labels.
_INVOLVED = 0.15


class _Step(NamedTuple):
    """`labels` mark the smaller side, which is higher by `size`, or by `height` typical errors."""

    labels: Mask
    gain: float
    size: float
    height: float


def jump(case: Case, model: CheckedModel) -> Check:
    draw = model.draw if model.family._is_gaussian else None
    if draw is None or not (names := case.columns_of(draw.data).inputs):
        return Check.passed("Not tested, as that needs Gaussian rows and an input of numbers.")
    points = case.columns_of(draw.data).unit_points(names)
    if (step := max(_steps(draw, points), key=lambda one: one.gain, default=None)) is None:
        return Check.passed("The rows show no jump.")
    labels, is_clear = step.labels, step.gain > _STRONG and step.height > _STRONG_HEIGHT
    rows = rows_where(labels, draw.data.frame.index)
    return Check(
        Grade.of_finding(is_strong=is_clear and labels.sum() >= _FEWEST_IF_STRONG),
        f"{model.subject} jumps by about {rounded(abs(step.size))} across a boundary in "
        f"{listing(_involved(names, points, labels))}, with {rows} on its "
        f"{'upper' if step.size > 0 else 'lower'} side. A continuous field overshoots on both "
        "sides, and its intervals miss near the boundary.",
        _remedy(case, model),
        step.gain - _NOTABLE,
        lambda: draw.with_terms(1.0 * labels[:, None]),
    )


def _steps(draw: TypicalDraw, points: Array) -> Iterator[_Step]:
    held = HeldKernel(draw.precision, draw.weights / np.sqrt(draw.squares), float(draw.df))
    # The seed is fixed, so that a fit's grades do not change from call to call.
    rng, constant = np.random.default_rng(0), np.ones(len(points))
    for gain, found in likely_labels(points, draw.values, constant, held, rng):
        labels = found ^ (2 * found.sum() > found.size)
        if gain < _NOTABLE or labels.sum() < _FEWEST_ROWS:
            continue
        direction = draw.whitener @ labels
        size = direction @ draw.errors / (direction @ direction)
        left = np.square(draw.errors - size * direction).sum() + 1e-24 * draw.squares
        height = abs(size) / np.sqrt(left / draw.df / np.median(draw.diagonal))
        if _is_straight(points, labels):
            is_a_jump = height > _LEAST_HEIGHT_IF_STRAIGHT
        else:
            is_a_jump = height > _LEAST_HEIGHT and _lie_together(points, labels)
        if is_a_jump:
            yield _Step(labels, gain, float(size), float(height))


def _is_straight(points: Array, labels: Mask) -> bool:
    """Whether a plane parts the labels, but for one in ten of the fewer."""
    heights = points @ np.linalg.lstsq(points - points.mean(axis=0), 1.0 * labels)[0]
    return bool(labels[np.argsort(-heights)[: labels.sum()]].mean() >= 0.9)


def _lie_together(points: Array, labels: Mask) -> bool:
    """Whether the marked rows tend to be each other's neighbours, as outliers are not."""
    neighbours = KDTree(points).query(points[labels], 3)[1][:, 1:]
    return bool(labels[neighbours].mean() > labels.mean() + _TOGETHER)


def _involved(names: Sequence[str], points: Array, labels: Mask) -> list[str]:
    """The inputs on which the labels depend, by a parabola in each."""
    centred = points - points.mean(axis=0)
    terms = np.stack([centred, centred**2 - np.mean(centred**2, axis=0)], axis=1)
    slopes = np.linalg.lstsq(terms.reshape(len(points), -1), labels - labels.mean())[0]
    effects = np.std(np.sum(terms * slopes.reshape(2, -1), axis=1), axis=0)
    return [n for n, own in zip(names, effects, strict=True) if own >= _INVOLVED * effects.max()]


def _remedy(case: Case, model: CheckedModel) -> str:
    if model.has_regimes:
        return "The model has only two regimes. Name the sides in a column of text, as an input."
    call = "Regimes()" if model.interpolates else "Regimes(Kriging())"
    if case.is_automatic:
        return f"Add rows near that boundary, and fit {call}."
    return f"Fit {call}, or let Auto() choose the model."
