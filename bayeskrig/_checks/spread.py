"""Errors that are larger in one part of the data than the model says."""

from functools import partial

import numpy as np
from scipy import special

from bayeskrig._checks.case import Case, CheckedModel
from bayeskrig._checks.check import DAMNING, SUSPECT, Check, Grade, rounded
from bayeskrig._checks.contrast import greatest_contrast
from bayeskrig._checks.typical_draw import TypicalDraw, normals

_EDGE = special.ndtri(0.975)
# Errors may be this many times the stated sd before anyone would mind.
_LEAST_EXCESS = 1.2
# A region fails if the 95% intervals miss this share of its values, and at least so many.
_MISSED_SHARE, _MISSED_ROWS = 0.3, 6
# Noise with a smaller share of the errors' variance cannot be told from the field.
_LEAST_NOISE = 0.2
# Ratios of the noise's sd between two parts of the data.
_NOTABLE_RATIO, _STRONG_RATIO = 1.5, 3.0
# With less gain in the log likelihood than this, too few rows are behind the ratio.
_STRONG_GAIN = 12.0


def regions(case: Case) -> Check:
    if case.held_out is None:
        return Check.passed("Not tested, as no row can be left out.")
    passed = Check.passed("No region, and no stretch of an input, has too many misses.")
    data = case.data if case.rows.size == len(case.data) else case.data.take(case.rows)
    windows, scores = case.columns_of(data).windows, case.scores
    found = greatest_contrast(windows, scores, lambda: case.simulated_scores)
    if not found or max(found.inside, found.outside) < _LEAST_EXCESS:
        return passed
    draw = case.whole_draw
    is_by_row = case.groups.max() + 1 == case.groups.size == case.rows.size
    if draw and is_by_row and len(case.models) == 1 and case.models[0].family._is_gaussian:
        # Neighbours' errors are so much alike that these give a far sharper test.
        sharper = greatest_contrast(windows, draw.independent_scores, partial(normals, len(data)))
        chance = sharper.chance() if sharper else 1.0
    else:
        chance = found.chance()
    if chance > SUSPECT:
        return passed

    is_held, rows = np.abs(scores) <= _EDGE, found.window.rows
    worse = rows if found.inside > found.outside else ~rows
    is_large = np.count_nonzero(~is_held[worse]) >= max(_MISSED_SHARE * worse.sum(), _MISSED_ROWS)
    return Check(
        Grade.of_finding(is_strong=is_large and chance < DAMNING),
        f"The 95% intervals of {case.data.response!r} hold {is_held[rows].mean():.0%} of the "
        f"left-out values {found.window.where()}, and {is_held[~rows].mean():.0%} elsewhere. The "
        f"errors are {rounded(found.inside)} and {rounded(found.outside)} times their stated size.",
        case.refit(f"variance={found.setting}"),
        found.gain,
    )


def unevenness(case: Case, draw: TypicalDraw) -> float:
    """What a variance that differs by region would add to the log likelihood."""
    found = greatest_contrast(
        case.columns_of(draw.data).windows, draw.scores, draw.simulated_scores
    )
    return found.gain if found else 0.0


def noise(case: Case, model: CheckedModel) -> Check:
    draw = model.draw if model.family._is_gaussian else None
    if draw is None or draw.noise_share < _LEAST_NOISE:
        return Check.passed("The model has too little Gaussian noise for that to be tested.")
    windows = case.columns_of(draw.data).windows
    found = greatest_contrast(windows, draw.scores, draw.simulated_scores)
    if not found or found.ratio < _NOTABLE_RATIO or found.chance() > SUSPECT:
        return Check.passed("The noise is as large everywhere as the model says.")
    size = "larger" if found.inside > found.outside else "smaller"
    return Check(
        Grade.of_finding(is_strong=found.ratio > _STRONG_RATIO and found.gain > _STRONG_GAIN),
        f"The noise in {case.data.response!r} varies more than the model allows. The errors are "
        f"{rounded(found.ratio)} times {size} {found.window.where()} than elsewhere, so the "
        "intervals are too wide in one part and too narrow in the other.",
        case.refit(f"nugget={found.setting}"),
        found.gain,
    )
