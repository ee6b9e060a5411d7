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
    """Counts whose mean is exposure·rate, where log(rate) = trend + field + nugget.

    The nugget is estimated unless it is given. It lets counts vary more than Poisson's law allows.

    Parameters
    ----------
    exposure
        The column with each count's time, area or population, or one number. By default it is 1.

    Examples
    --------
    >>> Poisson(exposure="seconds")
    Poisson(exposure='seconds')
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
    """Counts of mean m = exposure·rate and variance m + dispersion·m², with a log link.

    There is no nugget unless one is given.

    Parameters
    ----------
    exposure
        The column with each count's time, area or population, or one number. By default it is 1.
    dispersion
        A number, a `Prior`, a `Choice`, or None for the default prior. At 0 the counts would be
        Poisson's. PyMC's `alpha` and R's `size` are its inverse.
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
    """Cases among so many trials, where logit(probability) = trend + field + nugget.

    The nugget is estimated unless it is given. It lets counts vary more than the binomial law
    allows.

    Parameters
    ----------
    trials
        The column with each row's number of trials, or one number. By default it is 1.

    Examples
    --------
    >>> Binomial(trials="examined")
    Binomial(trials='examined')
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
    """Values of 0 and 1, or of False and True, where logit(probability) = trend + field.

    There is no nugget unless one is given, since single trials cannot show it.
    """

    _name, _title = "bernoulli", "0 or 1"

    def _check(self, data: Data) -> None:
        remedy = "For cases among several trials, use the binomial family."
        self._refuse((data.y != 0) & (data.y != 1), data, "values of 0 or 1", remedy)

    def _one_sided(self, side: int) -> str:
        return "0" if side < 0 else "1"


def poisson_counts(means: Array, rng: np.random.Generator) -> Array:
    return np.where(means < _LARGEST_MEAN, rng.poisson(np.minimum(means, _LARGEST_MEAN)), means)
