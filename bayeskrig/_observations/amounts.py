"""Families for amounts that are never negative, and whose spread grows with their mean."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._kernels.kernel import parameter
from bayeskrig._observations.counts import poisson_counts
from bayeskrig._observations.data import Data
from bayeskrig._observations.families import Given
from bayeskrig._observations.links import LinkFamily
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import Scalar

# Beyond this half deviance, the tail past y holds less than 1e-13, by Chernoff's bound.
_REMOTE = 30.0
# With more events than this, the saddlepoint formula is closer than the rounded series.
_MANY_EVENTS = 1e7


@dataclass(frozen=True, repr=False)
class Gamma(LinkFamily):
    r"""Positive amounts, whose sd is in proportion to their mean.

    The field is the mean amount.

    Parameters
    ----------
    shape : float, Prior or Choice, optional
        A positive number. The sd of an amount is its mean divided by √shape. By default
        log(shape) ~ N(1.5, 2²).

    See Also
    --------
    Tweedie : For amounts that can be exactly 0.

    Notes
    -----
    With the latent value η as the trend plus the field, y has a gamma law with the mean and the
    variance

    .. math:: m = e^\eta, \qquad m^2 / \text{shape}.

    There is no nugget unless you give one. By default log(variance/v) ~ N(0, 2²), where v is the
    variance of log y over the rows.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> amounts = [1.2, 0.7, 2.0, 1.6, 4.1, 2.6, 7.5, 5.2, 12.0, 7.7, 19.0, 13.0]
    >>> model = bk.Kriging(bk.Matern(2.5, range=10), family=bk.families.Gamma())
    >>> fit = model.plug_in(range(12), amounts)
    >>> print(fit.predict([5.5], target="field").median().round())
    [5.]
    """

    shape: Scalar = parameter(kinds.GAMMA_SHAPE)

    _name, _title = "gamma", "a gamma amount"

    def _check(self, data: Data) -> None:
        self._refuse(data.y < 0, data, "values above 0", "Is that a code for a missing value?")
        self._refuse(data.y == 0, data, "values above 0", 'family="tweedie" takes zeros too.')

    def _log_kernel(self, y: Array, latent: Array, given: Given) -> Array:
        log_ratio = np.log(y) - latent
        return given["shape"] * (log_ratio - np.expm1(log_ratio))

    def _log_constant(self, y: Array, given: Given) -> Array:
        shape = given["shape"]
        return shape * (np.log(shape) - 1) - special.gammaln(shape) - np.log(y)

    def _cdf(self, y: Array, latent: Array, given: Given) -> Array:
        return special.gammainc(given["shape"], given["shape"] * y * np.exp(-latent))

    def _variance(self, mean: Array, given: Given) -> Array:
        return mean**2 / given["shape"]

    def _draw(self, latent: Array, given: Given, rng: np.random.Generator) -> Array:
        return np.asarray(rng.gamma(given["shape"], np.exp(latent) / given["shape"]))

    def _turning_point(self, y: Array, given: Given) -> Array:
        return np.log(np.maximum(y, 1e-100))


@dataclass(frozen=True, repr=False)
class Tweedie(LinkFamily):
    r"""Amounts that are often exactly 0, such as a catch or a day's rain.

    Each amount is the sum of a Poisson number of gamma amounts. The field is the mean amount.

    Parameters
    ----------
    power : float, Prior or Choice, optional
        Above 1 and at most 1.99. Near 1 the law is like Poisson's, and near 2 it is like the gamma
        law. The default prior is uniform from 1.05 to 1.95. If the kernel has a power too, a fit
        calls this one ``tweedie_power``.
    dispersion : float, Prior or Choice, optional
        A positive number, in the unit of y raised to ``2 - power``. By default
        log(dispersion) ~ N(a/2, 4 + a²/9), where a is the logarithm of the mean of y.

    Notes
    -----
    Let the latent value η be the trend plus the field, p the power and φ the dispersion. The mean
    of y, its variance and the chance of a zero are

    .. math::

        m = e^\eta, \qquad \varphi \, m^p, \qquad
        \exp\left(-\frac{m^{2-p}}{\varphi \, (2 - p)}\right).

    There is no nugget unless you give one. By default log(variance/v) ~ N(0, 2²), where v is the
    variance of log y over the rows. If there are zeros, the lower quartile of the positive values
    is added to y for this purpose alone.

    Examples
    --------
    Find the chance of an empty net at two places.

    >>> import bayeskrig as bk
    >>> catch = [0, 0, 0.4, 0, 2.1, 5.3, 3.8, 7.9, 1.2, 0, 0.7, 0]
    >>> model = bk.Kriging(bk.Matern(1.5, range=4), family=bk.families.Tweedie(power=1.5))
    >>> fit = model.plug_in(range(12), catch)
    >>> print(fit.predict([1, 6]).cdf(0).round(1))
    [0.6 0.1]
    """

    power: Scalar = parameter(kinds.TWEEDIE_POWER)
    dispersion: Scalar = parameter(kinds.TWEEDIE_DISPERSION)

    _name, _title = "tweedie", "a Tweedie amount"

    def _check(self, data: Data) -> None:
        self._refuse(data.y < 0, data, "values of 0 or more", "Is that a code for a missing value?")

    def _log_kernel(self, y: Array, latent: Array, given: Given) -> Array:
        return -self._events(latent, given) - y / self._scale(latent, given)

    def _log_constant(self, y: Array, given: Given) -> Array:
        y, power, dispersion = np.broadcast_arrays(y, given["power"], given["dispersion"])
        found, is_positive = np.zeros(y.shape), y > 0
        own = {"power": power[is_positive], "dispersion": dispersion[is_positive]}
        log_y, shape = np.log(y[is_positive]), self._shape(own)
        events = self._events(log_y, own)
        log_z = np.log(events) + shape * np.log(shape * events)

        def log_term(count: Array, rows: Indices | slice) -> Array:
            gammas = special.gammaln(count + 1) + special.gammaln(count * shape[rows])
            return count * log_z[rows] - gammas

        top = log_term(np.maximum(np.round(events), 1), slice(None))

        def term(count: Array, rows: Indices) -> Array:
            return np.exp(np.minimum(log_term(count, rows) - top[rows], 50))

        total = _series(term, np.minimum(events, _MANY_EVENTS), own["power"])
        series = top + np.log(np.maximum(total, 1e-300))
        saddlepoint = events * (1 + shape) + np.log(events * shape / (1 + shape) / (2 * np.pi)) / 2
        found[is_positive] = np.where(events < _MANY_EVENTS, series, saddlepoint) - log_y
        return found

    def _cdf(self, y: Array, latent: Array, given: Given) -> Array:
        events, amounts = self._events(latent, given), y / self._scale(latent, given)
        events, amounts, power = np.broadcast_arrays(events, amounts, given["power"])
        shape = self._shape({"power": power})
        # The likeliest number of events, if y were the sum.
        likeliest = events ** (power - 1) * (amounts / shape) ** (2 - power)
        is_near = events + amounts - likeliest / (power - 1) < _REMOTE
        found = (amounts > events * shape).astype(float)
        events, amounts, shape = events[is_near], amounts[is_near], shape[is_near]

        def term(count: Array, rows: Indices) -> Array:
            chance = np.exp(
                count * np.log(events[rows]) - events[rows] - special.gammaln(count + 1)
            )
            return chance * special.gammainc(count * shape[rows], amounts[rows])

        found[is_near] = np.exp(-events) + _series(term, events, power[is_near])
        return np.minimum(found, 1.0)

    def _variance(self, mean: Array, given: Given) -> Array:
        return given["dispersion"] * mean ** given["power"]

    def _draw(self, latent: Array, given: Given, rng: np.random.Generator) -> Array:
        counts = poisson_counts(self._events(latent, given), rng)
        return np.asarray(rng.gamma(counts * self._shape(given), self._scale(latent, given)))

    def _typical(self, data: Data) -> Array:
        positive = data.y[data.y > 0]
        small = np.quantile(positive, 0.25, method="lower") if positive.size else 1.0
        return np.log(data.y + small * (positive.size < data.y.size))

    def _turning_point(self, y: Array, given: Given) -> Array:
        rest = 2 - given["power"]
        with np.errstate(divide="ignore"):
            # At the second of these, the mean number of events is a half.
            found = np.maximum(np.log(y), np.log(given["dispersion"] * rest / 2) / rest)
        return np.maximum(found, -100)

    def _events(self, latent: Array, given: Given) -> Array:
        """The mean number of events."""
        rest = 2 - given["power"]
        return np.exp(rest * latent) / (given["dispersion"] * rest)

    def _shape(self, given: Given) -> Array:
        """Of one event's amount."""
        return (2 - given["power"]) / (given["power"] - 1)

    def _scale(self, latent: Array, given: Given) -> Array:
        excess = given["power"] - 1
        return given["dispersion"] * excess * np.exp(np.maximum(excess * latent, -600))


def _series(term: Callable[[Array, Indices], Array], centres: Array, power: Array) -> Array:
    """For each row, the sum over 1, 2, ... events of terms that are small far from its centre.

    Where many terms matter they change slowly, so that every so many of them give the sum.
    """
    reach = 7 * np.sqrt(centres) + 6
    first = np.maximum(np.floor(centres - reach), 1)
    strides = np.where(first > 1, np.maximum(np.floor(0.7 * np.sqrt(centres * (power - 1))), 1), 1)
    counts = np.floor((centres + reach - first) / strides).astype(int) + 1
    rows = np.repeat(np.arange(centres.size), counts)
    steps = np.arange(rows.size) - (np.cumsum(counts) - counts)[rows]
    terms = term(first[rows] + steps * strides[rows], rows)
    return strides * np.bincount(rows, terms, centres.size)
