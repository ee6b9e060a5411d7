"""The law of one input, reduced to its quantile function."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from bayeskrig._base.arrays import Array
from bayeskrig._design.laws.over_time import in_days
from bayeskrig._io.frames import Time, to_pandas
from bayeskrig._priors.prior import Choice

# Beyond this normal score 1 - Φ rounds to 0, and many quantile functions return infinity.
FARTHEST = 8.0
# What SciPy's newer distributions call the methods of its frozen ones.
_NEWER = {"ppf": "icdf", "isf": "iccdf", "cdf": "cdf", "sf": "ccdf"}


@dataclass(frozen=True)
class Marginal:
    """Quantiles counted from below and from above.

    Text is coded by its place in `labels`, and `time` in days. A law of listed values also
    has those `atoms`, with their `shares` of the probability.
    """

    ppf: Callable[[Array], Array]
    isf: Callable[[Array], Array]
    labels: Array | None = None
    time: Time | None = None
    atoms: Array | None = None
    shares: Array | None = None

    def at(self, scores: Array) -> Array:
        """The values with these normal scores, as accurate in the upper tail as in the lower."""
        tail, upper = ndtr(-np.minimum(np.abs(scores), FARTHEST)), scores > 0
        values = np.empty(scores.shape)
        values[~upper], values[upper] = self.ppf(tail[~upper]), self.isf(tail[upper])
        return values

    def decode(self, values: Array) -> Array | pd.Index:
        if self.time:
            return self.time.from_days(values)
        return values if self.labels is None else self.labels[values.astype(int)]


@dataclass(frozen=True)
class Truncated:
    """A continuous SciPy distribution, given that its value lies between two bounds.

    Use it as the law of an input that cannot be negative, or at which a simulator has limits.

    Parameters
    ----------
    law : SciPy distribution
        A continuous distribution, such as ``stats.norm(30, 8)`` or ``stats.Normal(mu=30)``.
    low : float, default -inf
        The lower bound, in the units of the input.
    high : float, default inf
        The upper bound, in the units of the input.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> from scipy import stats
    >>> roughness = bk.Truncated(stats.norm(30, 8), low=15)
    >>> roughness.ppf([0, 0.5]).round(1)
    array([15. , 30.3])
    """

    law: Any
    low: float = -math.inf
    high: float = math.inf

    def __post_init__(self) -> None:
        if not is_distribution(self.law):
            raise TypeError(f"law must be a SciPy distribution; got {self.law!r}.")
        if hasattr(self.law, "pmf") and self.law.pmf(self._call("ppf", 0.5)) > 0:
            raise ValueError(
                "law must be continuous. Give a discrete law as a dict from value to probability."
            )
        if not self._between(self.low, self.high) > 0:
            raise ValueError(
                f"The law has no probability between low={self.low!r} and high={self.high!r}."
            )

    def cdf(self, x: ArrayLike) -> Array:
        """Give the probability of a value of `x` or less.

        Parameters
        ----------
        x : float or array_like
            Values of the input.

        Returns
        -------
        numpy.ndarray
            The probabilities, in the shape of `x`.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> from scipy import stats
        >>> bk.Truncated(stats.norm(), low=0).cdf([0, 1, 2]).round(3)
        array([0.   , 0.683, 0.954])
        """
        return self._between(self.low, np.clip(x, self.low, self.high)) / self._mass

    def sf(self, x: ArrayLike) -> Array:
        """Give the probability of a value above `x`. It is accurate far into the upper tail.

        Parameters
        ----------
        x : float or array_like
            Values of the input.

        Returns
        -------
        numpy.ndarray
            The probabilities, in the shape of `x`.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> from scipy import stats
        >>> bk.Truncated(stats.norm(), low=0).sf([0, 1, 2]).round(3)
        array([1.   , 0.317, 0.046])
        """
        return self._between(np.clip(x, self.low, self.high), self.high) / self._mass

    def ppf(self, q: ArrayLike) -> Array:
        """Give quantiles: the values that have the probability `q` below them.

        Parameters
        ----------
        q : float or array_like
            Probabilities from 0 to 1.

        Returns
        -------
        numpy.ndarray
            The values, in the shape of `q`.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> from scipy import stats
        >>> bk.Truncated(stats.norm(), low=0).ppf([0.5, 0.95]).round(2)
        array([0.67, 1.96])
        """
        levels = np.asarray(q, dtype=float)
        return self._splitting(levels, 1 - levels)

    def isf(self, q: ArrayLike) -> Array:
        """Give the values that have the probability `q` above them. It is the inverse of `sf`.

        Parameters
        ----------
        q : float or array_like
            Probabilities from 0 to 1.

        Returns
        -------
        numpy.ndarray
            The values, in the shape of `q`.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> from scipy import stats
        >>> bk.Truncated(stats.norm(), low=0).isf([0.5, 0.05]).round(2)
        array([0.67, 1.96])
        """
        levels = np.asarray(q, dtype=float)
        return self._splitting(1 - levels, levels)

    @property
    def _mass(self) -> Array:
        return self._between(self.low, self.high)

    def _call(self, name: str, argument: ArrayLike) -> Array:
        return _method(self.law, name)(argument)

    def _between(self, low: ArrayLike, high: ArrayLike) -> Array:
        # Differences of the smaller tail keep their digits.
        below, above = self._call("cdf", low), self._call("sf", low)
        return np.where(
            below < above, self._call("cdf", high) - below, above - self._call("sf", high)
        )

    def _splitting(self, below: Array, above: Array) -> Array:
        below = np.asarray(self._call("cdf", self.low) + below * self._mass)
        above = np.asarray(self._call("sf", self.high) + above * self._mass)
        values, upper = np.empty(below.shape), above < below
        values[~upper] = self._call("ppf", below[~upper])
        values[upper] = self._call("isf", above[upper])
        return np.clip(values, self.low, self.high)


def marginal(name: str, law: object) -> Marginal:
    """Any of the ways to write a law, as a `Marginal`."""
    if is_distribution(law) or _lists_labels(law):
        return _of_numbers_or_labels(name, law)
    numbers, time = in_days(name, law)
    if time and isinstance(numbers, tuple) and len(numbers) == 2 and not numbers[0] < numbers[1]:
        raise ValueError(f"The law of {name!r} must be (low, high), in order; got {law!r}.")
    return replace(_of_numbers_or_labels(name, numbers), time=time)


def _lists_labels(law: object) -> bool:
    """Text that is listed stays as it was written: a fit knows whether it means dates."""
    values = law if isinstance(law, Mapping | list | np.ndarray | pd.Series) else [law]
    return np.iterable(values) and all(isinstance(value, str) for value in values)


def _of_numbers_or_labels(name: str, law: Any) -> Marginal:
    what, law = f"The law of {name!r}", to_pandas(law)
    if is_distribution(law):
        return _of_distribution(what, law)
    if isinstance(law, Choice):
        return _of_values(what, law.values, law.weights)
    if isinstance(law, Mapping):
        return _of_values(what, list(law), list(law.values()))
    if isinstance(law, str | Real):
        return _of_values(what, [law], None)
    if not isinstance(law, tuple | list | np.ndarray | pd.Series) or np.ndim(law) != 1:
        raise TypeError(
            f"{what} must be a SciPy distribution, (low, high), a dict from category to "
            f"probability, an array of observed values or one fixed value; got {law!r}."
        )
    if len(law) == 2 and all(isinstance(end, Real) for end in law):
        return _uniform(what, *law)
    if isinstance(law, tuple):
        raise ValueError(
            f"{what} is a tuple, which must be (low, high); got {law!r}. Observed values go in a "
            "list or an array."
        )
    return _of_values(what, law, None)


def is_distribution(law: object) -> bool:
    return hasattr(law, "ppf") or hasattr(law, "icdf")


def _method(law: Any, name: str) -> Any:
    return getattr(law, name if hasattr(law, "ppf") else _NEWER[name], None)


def _of_distribution(what: str, law: Any) -> Marginal:
    ppf = _method(law, "ppf")
    try:
        median = ppf(0.5)
    except TypeError:
        median = math.nan
    if np.ndim(median) or not np.isfinite(median):
        raise ValueError(
            f"{what} must be one distribution with valid parameters, such as "
            f"scipy.stats.gamma(2, scale=3); its median is {median}."
        )
    return Marginal(ppf, _method(law, "isf") or (lambda q: ppf(1 - q)))


def _uniform(what: str, low: float, high: float) -> Marginal:
    if not -math.inf < low < high < math.inf:
        raise ValueError(f"{what} must be (low, high), finite and in order; got ({low}, {high}).")
    return Marginal(lambda q: low + q * (high - low), lambda q: high - q * (high - low))


def _of_values(what: str, given: Iterable[object], weights: Sequence[float] | None) -> Marginal:
    values = pd.Series(list(given))
    is_text = not pd.api.types.is_numeric_dtype(values)
    if values.empty or values.isna().any() or (not is_text and np.isinf(values).any()):
        raise ValueError(f"{what} must have at least one value, and none missing or infinite.")
    shares = pd.to_numeric(pd.Series(1.0 if weights is None else weights, values.index), "coerce")
    if not (shares.ge(0).all() and 0 < shares.sum() < math.inf):
        raise ValueError(
            f"{what} must map each category to a probability or a count; got {weights!r}."
        )
    table = shares[shares > 0].groupby(values, sort=not is_text).sum() / shares.sum()
    atoms = np.arange(len(table), dtype=float) if is_text else table.index.to_numpy(float)
    below, above = np.cumsum(table.to_numpy())[:-1], np.cumsum(table.to_numpy()[::-1])[:-1]
    return Marginal(
        lambda q: atoms[np.searchsorted(below, q)],
        lambda q: atoms[::-1][np.searchsorted(above, q, side="right")],
        table.index.to_numpy(object) if is_text else None,
        atoms=atoms,
        shares=table.to_numpy(),
    )
