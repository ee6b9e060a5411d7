"""Patterns that are left in what the model takes for noise."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import listing
from bayeskrig._checks.case import Case, CheckedModel
from bayeskrig._checks.check import SUSPECT, Check, Grade, rounded
from bayeskrig._checks.typical_draw import TypicalDraw
from bayeskrig._observations.places import site_axes

_LEAST_NOISE = 0.2
# The share of the errors' variance that a pattern explains.
_NOTABLE_SHARE, _STRONG_SHARE = 0.1, 0.45
_CERTAIN = 1e-6
_MOST_WAVES, _MOST_LEVELS, _MOST_COLUMNS = 100, 60, 12
# Rows whose values have this rank correlation with their order may have been sorted by value.
_SORTED = 0.9


@dataclass(frozen=True, eq=False)
class _Pattern:
    """The `terms` that would describe it, which are the best of so many `tries`."""

    terms: Array
    finding: str
    remedy: str
    tries: int = 1


def structure(case: Case, model: CheckedModel) -> Check:
    draw = model.draw
    if draw is None or draw.noise_share < _LEAST_NOISE:
        return Check.passed("The model leaves too little to noise for a pattern to hide there.")
    patterns = [*_along_columns(case, draw), *_among_neighbours(case, draw), *_in_order(draw)]
    tests = [draw.test_terms(pattern.terms) for pattern in patterns]
    chances = [len(tests) * one.tries * p for one, (p, _) in zip(patterns, tests, strict=True)]
    best = int(np.argmin(chances)) if chances else None
    if best is None or chances[best] > SUSPECT or tests[best][1] < _NOTABLE_SHARE:
        return Check.passed("The errors show no pattern along an input, or among neighbours.")
    pattern, chance, share = patterns[best], chances[best], tests[best][1]
    return Check(
        Grade.of_finding(is_strong=share > _STRONG_SHARE and chance < _CERTAIN),
        f"The errors in {case.data.response!r} {pattern.finding}. That explains {share:.0%} of "
        "their variance, which the model takes for noise.",
        pattern.remedy,
        -np.log(max(chance, 1e-300)),
        lambda: draw.with_terms(pattern.terms),
    )


def _along_columns(case: Case, draw: TypicalDraw) -> Iterator[_Pattern]:
    names = case.columns_of(draw.data).numbers
    of_a_site = _site_columns(case, draw)
    for name, values in names.items():
        levels, labels = np.unique(values, return_inverse=True)
        if levels.size < 3:
            continue
        shares = (values - levels[0]) / (levels[-1] - levels[0])
        if name in draw.data.inputs:
            remedy = case.refit(f"a shorter range along {name!r}, or with the range left unknown")
        else:
            remedy = case.refit(f"{name!r} among the inputs")
        curves = np.cos(np.pi * np.outer(shares, np.arange(1, 5)))
        yield _Pattern(curves, f"follow a curve along {name!r}", remedy)
        if len(names) <= _MOST_COLUMNS and levels.size >= 12:
            yield _wave(draw, name, values)
        is_shared = levels.size <= min(len(values) / 2, _MOST_LEVELS) and name in draw.data.inputs
        if is_shared and len(names) > 1 and name not in of_a_site:
            finding = f"are alike in the rows that share a value of {name!r}"
            kernel = f"Matern() + Matern(0.5).on({name!r})"
            yield _Pattern(_indicators(labels), finding, f"Fit again with the kernel {kernel}.")


def _wave(draw: TypicalDraw, name: str, values: Array) -> _Pattern:
    """The sine wave along a column that the errors follow best."""
    span = np.ptp(values)
    cycles = np.arange(2, min(np.unique(values).size / 2, _MOST_WAVES), 0.25)
    # Each wave is the one before it, turned a little further.
    turns = np.exp(0.5j * np.pi * (values - values.min()) / span)
    waves = turns[:, None] ** 7 * np.cumprod(np.tile(turns[:, None], cycles.size), axis=1)
    best = np.abs(draw.weights @ waves).argmax()
    period = rounded(span / cycles[best])
    return _Pattern(
        terms=np.c_[waves[:, best].real, waves[:, best].imag],
        finding=f"repeat along {name!r}, with a period of about {period}",
        remedy=f"Fit again with the kernel Matern() + Periodic(period={span / cycles[best]:.4g})"
        f".on({name!r}).",
        tries=cycles.size,
    )


def _among_neighbours(case: Case, draw: TypicalDraw) -> Iterator[_Pattern]:
    data, columns = draw.data, case.columns_of(draw.data)
    if not (names := columns.inputs):
        return
    by_sample = np.zeros(max(case.data.samples.max(), data.samples.max()) + 1, int)
    by_sample[case.data.samples] = case.groups
    sites = by_sample[data.samples]
    if 3 <= np.unique(sites).size <= 0.8 * sites.size:
        columns_of_site = ", ".join(map(repr, _site_columns(case, draw) or names))
        remedy = f"Fit again with the kernel Matern() + Matern(0.5).on({columns_of_site})."
        yield _Pattern(_indicators(sites), "are alike in the rows of one site", remedy)
    points = columns.unit_points(names)
    finding = f"are alike in rows that lie close together in {listing(names, 4)}"
    remedy = case.refit("the ranges left unknown and a second scale, as in Matern() + Matern()")
    order = np.lexsort(points.T)
    for size in 3, 8:
        centres = points[order[:: max(size, len(points) // (2 * _MOST_LEVELS))]]
        yield _Pattern(_indicators(KDTree(centres).query(points)[1]), finding, remedy)


def _site_columns(case: Case, draw: TypicalDraw) -> tuple[str, ...]:
    if case.groups.max() + 1 == case.groups.size:
        return ()
    return site_axes(draw.data, [name for name in case.axes if name in draw.data.inputs])


def _in_order(draw: TypicalDraw) -> Iterator[_Pattern]:
    """A drift of the instrument, or a change between batches."""
    places, ranks = np.argsort(np.argsort([draw.data.samples, draw.values]))
    if abs(np.corrcoef(places, ranks)[0, 1]) < _SORTED:
        yield _Pattern(
            terms=np.cos(np.pi * np.outer(places / places.size, np.arange(1, 4))),
            finding="drift with the order of the rows",
            remedy="If that is the order of measuring, add the time or the batch to the trend.",
        )


def _indicators(labels: Indices) -> Array:
    return np.equal.outer(labels, np.unique(labels)).astype(float)
