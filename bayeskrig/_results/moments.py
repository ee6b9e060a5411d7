"""The mean and variance of y.

Under a transform they may not exist: the exponential of a Student variable has no mean, though
only for values that are far too rare to matter. So the law is cut at two far tails. If both cuts
give the same moment, that is the answer. If not, the moment is reported as infinite.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array, chunks
from bayeskrig._base.messages import plural
from bayeskrig._observations.transforms import Transform
from bayeskrig._results import student
from bayeskrig._results.mixture import Mixture

# The cuts as normal scores, which leave out tails of 1e-9 and of 1e-12.
_INNER_CUT, _OUTER_CUT = 6.0, 7.0
_AGREEMENT = 0.01
_NONE = np.zeros(0)
# The trapezoid rule in normal scores converges geometrically.
_SCORES = np.linspace(0, _OUTER_CUT, 36)


def mean_and_variance(transform: Transform, mixture: Mixture, tail_df: float) -> Array:
    """A row for each. The tails are judged as Student's with at most `tail_df` degrees of freedom,
    since a few draws of an uncertain variance do not show how heavy they are.
    """
    found = np.empty((2, len(mixture)))
    for points in chunks(len(mixture), len(mixture.loc)):
        part = mixture[points]
        if transform._name:
            with np.errstate(invalid="ignore", over="ignore"):
                found[:, points] = _through(transform, part, tail_df)
        else:
            found[:, points] = np.where(part.df > 1, part.centre(), np.nan), part.variance()
    return found


def warnings_for(
    transform: Transform, df: Array, *, means: Array = _NONE, spreads: Array = _NONE
) -> list[str]:
    """Why some of these means, or else of these variances or sds, are not finite."""
    if not np.isfinite(means).all():
        values, moment, fault = means, "mean", "the mean and sd do not exist"
    elif not np.isfinite(spreads).all():
        values, moment, fault = spreads, "variance", "the sd does not exist"
    else:
        return []
    if not transform._name:
        return [
            f"With so few rows the predictive Student law has {plural(int(df.min()), 'degree')} "
            f"of freedom and no finite {moment}. Use interval()."
        ]
    return [
        f"Under the {transform._title} transform {fault} for {np.sum(~np.isfinite(values)):,} of "
        f"{plural(values.size, 'prediction')}: the upper tail is too heavy. Medians, intervals "
        "and probabilities are not affected. Use median() and interval(), or .transformed for the "
        "moments on the Gaussian scale."
    ]


def _through(transform: Transform, mixture: Mixture, tail_df: float) -> Array:
    has_closed_form = transform._name == "log" and np.isinf(mixture.df).all()
    if has_closed_form:
        means = np.exp(mixture.loc + mixture.scale**2 / 2)
        found = _pooled(mixture, means, means**2 * np.expm1(mixture.scale**2))
    else:
        found = _where_cuts_agree(transform, mixture)
    if (tail_df < mixture.df).any():
        heavier = replace(mixture, df=np.minimum(mixture.df, tail_df))
        found[np.isinf(_where_cuts_agree(transform, heavier))] = np.inf
    return np.where(np.isnan(found), np.inf, found)


def _where_cuts_agree(transform: Transform, mixture: Mixture) -> Array:
    def at(t: Array | float) -> Array:
        return transform._backward(mixture.own_scale.backward(mixture.loc + mixture.scale * t))

    masses = np.exp(-(_SCORES**2) / 2)
    masses /= 2 * masses.sum() - masses[0]
    # Sums about the median keep the digits of a small variance.
    medians, first, second = at(0.0), np.zeros(mixture.loc.shape), np.zeros(mixture.loc.shape)
    cuts = []
    for score, mass in zip(_SCORES[1:], masses[1:], strict=True):
        t = student.ppf(mixture.df, special.ndtr(np.array([-score])))
        for offsets in at(t) - medians, at(-t) - medians:
            first += mass * offsets
            second += mass * offsets**2
        if np.isclose(score, [_INNER_CUT, _OUTER_CUT]).any():
            cuts.append(_pooled(mixture, medians + first, second - first**2))
    inner, outer = cuts
    # Where a moment truly exists, the cuts differ only if y is almost surely at a bound.
    exists = np.array([[1], [2]]) * transform._growth < mixture.df
    exists |= np.isinf(mixture.df) & mixture.own_scale.keeps_y_finite
    is_settled = exists | (np.abs(outer - inner) <= _AGREEMENT * np.abs(inner))
    is_settled[1] &= is_settled[0]
    return np.where(is_settled, outer, np.inf)


def _pooled(mixture: Mixture, means: Array, variances: Array) -> Array:
    mean = mixture.average(means)
    return np.array([mean, mixture.average(variances + (means - mean) ** 2)])
