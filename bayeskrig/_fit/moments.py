"""The mean and variance of y, which under a transform may not exist."""

import numpy as np
from scipy import special

from bayeskrig._arrays import Array, Mask
from bayeskrig._fit import student
from bayeskrig._fit.mixture import Mixture
from bayeskrig._messages import plural
from bayeskrig._model.transforms import Transform

# The trapezoid rule in normal scores, which converges geometrically.
_SCORES = np.linspace(-8, 8, 81)
_MASSES = special.softmax(-(_SCORES**2) / 2)


def moment(transform: Transform, mixture: Mixture, order: int) -> Array:
    """The mean (order 0) or the variance (order 1) at each point."""
    if not transform._name:
        return mixture.variance() if order else np.where(mixture.df > 1, mixture.centre(), np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        means, variances = _by_component(transform, mixture)
        mean = mixture.average(means)
        value = mixture.average(variances + (means - mean) ** 2) if order else mean
    is_infinite = _is_heavy(transform, mixture, order) & mixture.scale.any(axis=0)
    return np.where(is_infinite | np.isnan(value), np.inf, value)


def caveats(
    transform: Transform, mixture: Mixture, order: int, has_sampled_variance: bool
) -> list[str]:
    if _is_heavy(transform, mixture[:1], order).any():
        return [
            "Under the Box-Cox transform the mean or the sd does not exist: with a power near or "
            "below 0 the upper tail is too heavy. Use median() and interval()."
            if mixture.bend
            else "Under the log transform the mean and sd do not exist: the variance is uncertain, "
            "and the exponential of a Student variable has an infinite mean. Use median() and "
            "interval(), or .transformed for the moments of log y."
        ]
    if transform._name == "log" and has_sampled_variance:
        return [
            "Under the log transform the mean and sd are those of the draws at hand. With an "
            "uncertain variance the true ones may be infinite: prefer median() and interval()."
        ]
    if not transform._name and (df := mixture.df.min(initial=np.inf)) <= order + 1:
        return [
            f"With so few rows the predictive Student law has {plural(int(df), 'degree')} of "
            f"freedom and no finite {'variance' if order else 'mean'}. Use interval()."
        ]
    return []


def _is_heavy(transform: Transform, mixture: Mixture, order: int) -> Mask:
    if not transform._is_logarithmic:
        return np.zeros(len(mixture), dtype=bool)
    power = np.min(mixture.bend.power, axis=0) if mixture.bend else 0.0
    return np.where(np.isinf(mixture.df), power < 0, power <= (order + 1) / mixture.df)


def _by_component(transform: Transform, mixture: Mixture) -> tuple[Array, Array]:
    if transform._name == "log":
        means = np.exp(mixture.loc + mixture.scale**2 / 2)
        return means, means**2 * np.expm1(mixture.scale**2)

    def at(score: float) -> Array:
        t = -np.sign(score) * student.ppf(mixture.df, special.ndtr(np.array([-abs(score)])))
        return transform._backward(mixture.bend.backward(mixture.loc + mixture.scale * t))

    medians, first, second = at(0.0), *np.zeros((2, *mixture.loc.shape))
    for score, mass in zip(_SCORES, _MASSES, strict=True):
        offsets = at(score) - medians
        first += mass * offsets
        second += mass * offsets**2
    return medians + first, second - first**2
