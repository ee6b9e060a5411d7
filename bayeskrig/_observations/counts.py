"""Families for counts of events, and of cases among trials."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._kernels.kernel import parameter
from bayeskrig._observations.data import Data
from bayeskrig._observations.families import Given
from bayeskrig._observations.links import LinkFamily, softplus
from bayeskrig._observations.transforms import Logit
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import Scalar

# NumPy draws no Poisson count of a greater mean, and the count is then its mean to eight digits.
_LARGEST_MEAN = 1e16


@dataclass(frozen=True, repr=False)
class _Events(LinkFamily):
    exposure: str | float | None = None

    _is_discrete, _mean_name, _size_name = True, "rate", "exposure"

    def _check(self, data: Data) -> None:
        self._refuse(data.y < 0, data, "counts of 0 or more", "Is that a code for a missing value?")
        self._refuse(
            data.y % 1 != 0,
            data,
            "whole numbers",
            "For a rate, give the count itself, and name the time or area as the exposure. For "
            'amounts, use family="gamma" or "tweedie".',
        )


@dataclass(frozen=True, repr=False)
class Poisson(_Events):
    r"""Counts of events, perhaps over different times or areas.

    The field is the rate, which is the expected count for one unit of exposure.

    Parameters
    ----------
    exposure : str or float, optional
        The column that holds each count's time, area or population, or one number for all the
        rows. By default it is 1. To predict a new count, the points need this column too.

    See Also
    --------
    NegativeBinomial : For counts among which a few are very large.

    Notes
    -----
    Each row has a latent value η, which is the sum of the trend, the field, and a normal term of
    its own whose variance is the nugget. Then

    .. math:: y \sim \mathrm{Poisson}(\text{exposure} \cdot e^\eta).

    The nugget lets counts vary more than Poisson's law allows. It is inferred unless you give it.

    By default log(variance/v) ~ N(0, 2²), where v is the variance of log((y + ½)/exposure) over the
    rows, and log(nugget/variance) ~ N(-5, 4²).

    Examples
    --------
    Estimate the rate of gamma rays at one place, in counts per second.

    >>> import bayeskrig as bk
    >>> family = bk.families.Poisson(exposure="seconds")
    >>> model = bk.Kriging(bk.Exponential(range=100), nugget=0, family=family)
    >>> fit = model.plug_in(bk.datasets.rongelap(), "count")
    >>> print(fit.predict({"x": -5500, "y": -3300}, target="field").median().round())
    [7.]
    """

    _name, _title = "poisson", "a Poisson count"
    _has_nugget = True

    def _log_kernel(self, y: Array, latent: Array, given: Given) -> Array:
        return y * latent - given["size"] * np.exp(latent)

    def _log_constant(self, y: Array, given: Given) -> Array:
        return y * np.log(given["size"]) - special.gammaln(y + 1)

    def _cdf(self, y: Array, latent: Array, given: Given) -> Array:
        return special.gammaincc(y + 1, given["size"] * np.exp(latent))

    def _variance(self, mean: Array, given: Given) -> Array:
        return given["size"] * mean

    def _draw(self, latent: Array, given: Given, rng: np.random.Generator) -> Array:
        return poisson_counts(given["size"] * np.exp(latent), rng)


@dataclass(frozen=True, repr=False)
class NegativeBinomial(_Events):
    r"""Counts that vary more than Poisson counts do, with a few very large ones.

    The field is the rate, which is the expected count for one unit of exposure.

    Parameters
    ----------
    exposure : str or float, optional
        The column that holds each count's time, area or population, or one number for all the
        rows. By default it is 1.
    dispersion : float, Prior or Choice, optional
        A positive number. As it nears 0, the counts become Poisson counts. PyMC's ``alpha`` and R's
        ``size`` are its inverse. By default log(dispersion) ~ N(-1.5, 2²).

    Notes
    -----
    With the latent value η as the trend plus the field, a count has the mean and the variance

    .. math:: m = \text{exposure} \cdot e^\eta, \qquad m + \text{dispersion} \cdot m^2.

    There is no nugget unless you give one, because the data can hardly tell it from the dispersion.
    The default prior of the field's variance is as for `Poisson`.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> insects = [0, 2, 0, 1, 9, 3, 25, 6, 60, 14, 31, 120]
    >>> model = bk.Kriging(bk.Matern(2.5, range=10), family=bk.families.NegativeBinomial())
    >>> fit = model.plug_in(range(12), insects)
    >>> print(f"{fit.parameters['dispersion']:.1f}")
    0.7
    """

    dispersion: Scalar = parameter(kinds.COUNT_DISPERSION)

    _name, _title = "negative-binomial", "a negative binomial count"

    def _log_kernel(self, y: Array, latent: Array, given: Given) -> Array:
        odds = self._log_odds(latent, given)
        return y * odds - (y + 1 / given["dispersion"]) * softplus(odds)

    def _log_constant(self, y: Array, given: Given) -> Array:
        shape = 1 / given["dispersion"]
        return -special.betaln(y + 1, shape) - np.log(y + shape)

    def _cdf(self, y: Array, latent: Array, given: Given) -> Array:
        chance = special.expit(self._log_odds(latent, given))
        return 1 - special.betainc(y + 1, 1 / given["dispersion"], chance)

    def _variance(self, mean: Array, given: Given) -> Array:
        return given["size"] * mean + given["dispersion"] * (given["size"] * mean) ** 2

    def _draw(self, latent: Array, given: Given, rng: np.random.Generator) -> Array:
        means = rng.gamma(1 / given["dispersion"], np.exp(self._log_odds(latent, given)))
        return poisson_counts(means, rng)

    def _log_odds(self, latent: Array, given: Given) -> Array:
        return latent + np.log(given["size"] * given["dispersion"])


@dataclass(frozen=True, repr=False)
class _Cases(LinkFamily):
    _link = Logit()
    _is_discrete, _mean_name = True, "probability"

    def _log_kernel(self, y: Array, latent: Array, given: Given) -> Array:
        return y * latent - given["size"] * softplus(latent)

    def _log_constant(self, y: Array, given: Given) -> Array:
        return -special.betaln(y + 1, given["size"] - y + 1) - np.log(given["size"] + 1)

    def _cdf(self, y: Array, latent: Array, given: Given) -> Array:
        others = given["size"] - y
        below = special.betainc(np.maximum(others, 1), y + 1, special.expit(-latent))
        return np.where(others > 0, below, 1.0)

    def _variance(self, mean: Array, given: Given) -> Array:
        return given["size"] * mean * (1 - mean)

    def _draw(self, latent: Array, given: Given, rng: np.random.Generator) -> Array:
        return np.asarray(rng.binomial(given["size"].astype(int), special.expit(latent)), float)

    def _turning_point(self, y: Array, given: Given) -> Array:
        return np.log((y + 0.5) / (np.maximum(given["size"] - y, 0) + 0.5))

    def _largest(self, sizes: Array) -> Array:
        return sizes


@dataclass(frozen=True, repr=False)
class Binomial(_Cases):
    r"""The number of cases among a known number of trials.

    The field is the probability of a case. Give the number of cases as the response, not their
    share.

    Parameters
    ----------
    trials : str or int, optional
        The column that holds each row's number of trials, or one number for all the rows. By
        default it is 1. To predict a new count, the points need this column too.

    See Also
    --------
    Bernoulli : For one yes or no in each row.

    Notes
    -----
    Each row has a latent value η, which is the sum of the trend, the field, and a normal term of
    its own whose variance is the nugget. Then

    .. math:: y \sim \mathrm{Binomial}(\text{trials}, p), \qquad p = \frac{1}{1 + e^{-\eta}}.

    The nugget lets counts vary more than the binomial law allows. It is inferred unless you give
    it.

    By default log(variance/v) ~ N(0, 2²), where v is the variance of log((y + ½)/(trials - y + ½))
    over the rows, and log(nugget/variance) ~ N(-5, 4²).

    Examples
    --------
    Estimate the share of people who have a parasite, at one place.

    >>> import bayeskrig as bk
    >>> family = bk.families.Binomial(trials="examined")
    >>> model = bk.Kriging(bk.Geographic(bk.Exponential(range=100)), family=family)
    >>> fit = model.plug_in(bk.datasets.loaloa()[::4], "infected")
    >>> print(fit.predict({"lon": 11.5, "lat": 4.5}, target="field").median().round(1))
    [0.2]
    """

    trials: str | float | None = None

    _name, _title = "binomial", "a binomial count"
    _has_nugget, _size_name = True, "trials"

    @property
    def _valid_sizes(self) -> str:
        return "a whole number, 1 or more"

    def _takes_sizes(self, sizes: Array) -> Mask:
        return super()._takes_sizes(sizes) & (np.floor(sizes) == sizes)

    def _check(self, data: Data) -> None:
        self._refuse(
            (data.y < 0) | (data.y % 1 != 0),
            data,
            "whole numbers of 0 or more",
            "Give the number of cases, not their share, and name the trials.",
        )
        remedy = f"Are {data.response!r} and the trials {self.trials!r} swapped?"
        if self.trials is None:
            remedy = 'Name the column of trials, as in Binomial(trials="examined").'
        self._refuse(data.y > data.sizes, data, "no more cases than trials", remedy)


@dataclass(frozen=True, repr=False)
class Bernoulli(_Cases):
    r"""A response of yes or no, given as 1 and 0 or as True and False.

    The field is the probability of a yes.

    See Also
    --------
    Binomial : For several trials at each site. It is quicker than a row for each trial.

    Notes
    -----
    With the latent value η as the trend plus the field,

    .. math:: P(y = 1) = \frac{1}{1 + e^{-\eta}}.

    There is no nugget unless you give one, because single trials cannot show it. The default prior
    of the field's variance is as for `Binomial`.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> broke = [0, 0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1, 1]
    >>> model = bk.Kriging(bk.Matern(2.5, range=8), variance=4, family=bk.families.Bernoulli())
    >>> fit = model.plug_in({"load": range(14)}, broke)
    >>> print(fit.predict({"load": [1, 12]}, target="field").median().round(1))
    [0.2 0.8]
    """

    _name, _title = "bernoulli", "0 or 1"

    def _check(self, data: Data) -> None:
        remedy = "For cases among several trials, use the binomial family."
        self._refuse((data.y != 0) & (data.y != 1), data, "values of 0 or 1", remedy)

    def _one_sided(self, side: int) -> str:
        return "0" if side < 0 else "1"


def poisson_counts(means: Array, rng: np.random.Generator) -> Array:
    return np.where(means < _LARGEST_MEAN, rng.poisson(np.minimum(means, _LARGEST_MEAN)), means)
