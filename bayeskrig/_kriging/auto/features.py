"""The features that are worth a trial, given the data and the best candidate so far."""

import math
from collections.abc import Collection, Iterator
from itertools import combinations

import numpy as np
from scipy import special

from bayeskrig._base.messages import listing
from bayeskrig._kernels.stationary import Matern
from bayeskrig._kriging.auto.candidate import Feature
from bayeskrig._kriging.auto.trial import Trial
from bayeskrig._observations.transforms import IDENTITY
from bayeskrig._priors.varying import Varying

# A value that so many rows share is no chance, and would give a bent scale an infinite density.
_TIES = 3
# Student noise is costly to try, so some row must first be this unlikely, among all the rows.
_OUTLIER = 0.005
# It is also twenty times as slow to sample, so it must gain this much, and this much for each row.
_STUDENT, _STUDENT_BY_ROW = 4.0, 0.05
# Beyond this many inputs, a second parameter for each would cost more than it could gain.
_MOST_INPUTS = 14
_ROWS_FOR_SMOOTH = 40
# A map in degrees is taken as flat, for its direction, up to this many degrees across.
_WIDEST_FLAT = 30

ANOVA = Feature("form", "anova", "ANOVA", "inputs that interact little")


def features_for(best: Trial, open_aspects: Collection[str]) -> list[Feature]:
    """`open_aspects` are those of the settings that the user has not given."""
    has_map = bool(best.candidate.layout.axes)
    found = [*_transforms(best), *_trends(best), *_noises(best), *_variances(best)]
    found += _of_a_map(best) if has_map else _of_a_simulator(best)
    given = {"family", "transform", "trend", "nugget"} - set(open_aspects)
    return [one for one in found if one.aspect not in given and one not in best.candidate.key]


def _transforms(best: Trial) -> Iterator[Feature]:
    plain, data = best.candidate.plain, best.problem.data
    # Known noise and a given nugget are on the scale of y.
    if plain._transform != IDENTITY or data.others or data.has_known_noise or plain._nuggets[0]:
        return
    y = data.y[data.censoring == 0]
    if data.y.min() > 0 and data.y.max() > 1.5 * data.y.min():
        yield Feature("transform", "log", "log", "the logarithm", cost=1.0)
    if data.y.min() >= 0 and not plain._noise.interpolates and np.sum(y == 0) < _TIES:
        yield Feature("transform", "sqrt", "sqrt", "the square root", cost=1.0)
    if y.size and max(np.sum(y == y.min()), np.sum(y == y.max())) < _TIES:
        yield Feature("transform", "shiftedlog", "shifted log", "a shifted logarithm")


def _trends(best: Trial) -> Iterator[Feature]:
    layout, data = best.candidate.layout, best.problem.data
    frame, room = data.frame, len(best.problem.rows.sites) / 2
    names = [name for name in data.numeric_inputs if frame[name].nunique() > 1]
    if names and len(names) + 1 <= room:
        linear = tuple(map(layout.term, names)) if layout.logs else "linear"
        yield Feature("trend", linear, "linear trend", "a linear trend")
    if layout.axes:
        if terms := tuple(layout.term(name) for name in layout.others if name in names):
            along = listing(layout.others)
            yield Feature("trend", terms, "covariate trend", f"a trend along {along}")
        return
    curved = [name for name in names if frame[name].nunique() > 2]
    squares = (*map(layout.term, names), *(f"{layout.term(name)}^2" for name in curved))
    if curved and len(squares) + 1 <= room:
        yield Feature("trend", squares, "curved trend", "a trend that is quadratic in each input")
    if names[1:] and curved == names and math.comb(len(names) + 2, 2) <= room:
        products = map("*".join, combinations(map(layout.term, names), 2))
        quadratic = (*squares, *products) if layout.logs else "quadratic"
        yield Feature("trend", quadratic, "quadratic trend", "a quadratic trend")


def _noises(best: Trial) -> Iterator[Feature]:
    model, data = best.candidate.model, best.problem.data
    if model._noise.interpolates or not model._family._is_gaussian:
        return
    for setting, name in _variations(best, "noise"):
        yield Feature("nugget", setting, name, "noise that {}")
    if not model._varying and not data.others and not data.has_known_noise:
        scores = best.held_out(list(np.arange(len(data))[:, None]))._normal_scores()
        if 2 * len(data) * special.ndtr(-np.abs(scores).max()) < _OUTLIER:
            phrase, cost = (
                "Student noise for a few outliers",
                _STUDENT + _STUDENT_BY_ROW * len(data),
            )
            yield Feature("family", "student", "Student noise", phrase, cost)


def _variances(best: Trial) -> Iterator[Feature]:
    for setting, name in _variations(best, "variance"):
        yield Feature("variance", setting, name, "a variance that {}")


def _variations(best: Trial, what: str) -> Iterator[tuple[Varying, str]]:
    layout, data = best.candidate.layout, best.problem.data
    if best.candidate.setting("family"):
        return  # With Student noise, so many more unknowns would take minutes.
    names = [name for name in data.numeric_inputs if data.frame[name].nunique() > 1]
    # A few inputs have about ten smooth terms, to which exact runs give a posterior of many peaks.
    has_room = len(data) >= _ROWS_FOR_SMOOTH and not best.problem.noise.interpolates
    if not best.problem.latent and 0 < len(names) <= _MOST_INPUTS and (has_room or len(names) > 3):
        yield Varying(), f"varying {what}"
    if layout.axes and (others := [name for name in layout.others if name in names]):
        yield Varying([layout.term(name) for name in others]), f"{what} by {', '.join(others)}"
    elif not layout.axes and 0 < len(names) <= 3:
        yield Varying([layout.term(name) for name in names]), f"sloping {what}"


def _of_a_map(best: Trial) -> Iterator[Feature]:
    layout, bounds = best.candidate.layout, best.problem.space.extent.bounds
    spans = [high - low for low, high in map(bounds.__getitem__, layout.axes)]
    if not layout.is_in_degrees or max(spans) <= _WIDEST_FLAT:
        yield Feature("azimuth", "unknown", "anisotropic", "a range that depends on direction", 1.0)
    yield Feature("scales", 2, "two scales", "structure on two scales", cost=1.0)
    if not best.problem.data.others:
        for setting, name in _variations(best, "range"):
            yield Feature("range", setting, name, "a range that {}")
    if layout.others:
        along = listing(layout.others)
        yield Feature("apart", "added", "added", f"the same effect of {along} everywhere", 1.0)
        yield Feature("apart", "both", "shared", f"an effect of {along} that sites share", 1.0)


def _of_a_simulator(best: Trial) -> Iterator[Feature]:
    candidate, data = best.candidate, best.problem.data
    d = len(data.numeric_inputs)
    if candidate.setting("range") or not 0 < d <= _MOST_INPUTS:
        return
    yield Feature("stretch", True, "stretched", "inputs that are stretched at one end")
    has_noise, is_plain = not best.problem.noise.interpolates, candidate.model.kernel == Matern()
    if (
        has_noise
        and is_plain
        and d <= 2
        and not (data.others or best.problem.latent)
        and len(data) >= _ROWS_FOR_SMOOTH
    ):
        yield Feature("range", Varying(), "varying range", "a range that {}")
    if d == 1:
        return
    if has_noise:  # Without noise, the plain model averages over both forms.
        yield Feature("form", "product", "product", "a product of effects", cost=0.5)
    yield ANOVA
