"""A SciPy law from its mean and its spread, which is how design codes state one."""

import math

from scipy import optimize, stats
from scipy.stats.distributions import rv_frozen

from bayeskrig._base.messages import check_number, check_option

# These have one form, which is shifted and stretched.
_SHIFTED = "norm", "gumbel_r", "gumbel_l", "uniform", "logistic", "laplace"
# These start at 0, and have a shape, with a value on either side of any that is of use.
_POSITIVE = {
    "lognorm": (1e-6, 5.0),
    "gamma": (1e-3, 1e12),
    "weibull_min": (0.1, 1e5),
    "invweibull": (2.01, 1e5),
}


def from_moments(
    law: str, *, mean: float, sd: float | None = None, cov: float | None = None
) -> rv_frozen:
    """Make a SciPy distribution from its mean, and its sd or its coefficient of variation.

    SciPy's own parameters are easy to misread. For example, the ``loc`` and the ``scale`` of a
    lognormal or a Gumbel law are not its mean and its standard deviation.

    Parameters
    ----------
    law : str
        SciPy's name for the law. ``"norm"``, ``"gumbel_r"``, ``"gumbel_l"``, ``"uniform"``,
        ``"logistic"`` and ``"laplace"`` may have any mean. ``"lognorm"``, ``"gamma"``,
        ``"weibull_min"`` and ``"invweibull"`` (Fréchet's law) start at 0, so their mean must be
        above 0.
    mean : float
        The mean of the input itself, and not of its logarithm.
    sd : float, optional
        Its standard deviation. Give this or `cov`.
    cov : float, optional
        Its coefficient of variation, which is the sd over the size of the mean. Write 5% as 0.05.

    Returns
    -------
    frozen SciPy distribution
        A law for `Laws` or `Truncated`, or for any analysis that takes laws.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> load = bk.from_moments("gumbel_r", mean=100, cov=0.25)
    >>> print(f"{load.mean():.1f}, {load.std():.1f}, {load.ppf(0.98):.1f}")
    100.0, 25.0, 164.8
    """
    check_option("law for a mean and a spread:", law, [*_SHIFTED, *_POSITIVE])
    check_number("mean", mean)
    sd, family = _sd(mean, sd, cov), getattr(stats, law)
    if law in _SHIFTED:
        scale = sd / family.std()
        return family(loc=mean - scale * family.mean(), scale=scale)
    if mean <= 0:
        raise ValueError(f"The law {law!r} starts at 0, so its mean must be above 0; got {mean!r}.")

    def excess(log_shape: float) -> float:
        shape = math.exp(log_shape)
        return family.std(shape) / family.mean(shape) - sd / mean

    low, high = map(math.log, _POSITIVE[law])
    if not excess(low) * excess(high) < 0:
        raise ValueError(
            f"The law {law!r} cannot have a coefficient of variation of {sd / mean:g}. Check the "
            "mean and the spread, or choose another law."
        )
    shape = math.exp(optimize.brentq(excess, low, high))
    return family(shape, scale=mean / family.mean(shape))


def _sd(mean: float, sd: float | None, cov: float | None) -> float:
    if sd is not None and cov is None:
        check_number("sd", sd, above=0)
    elif cov is not None and sd is None:
        check_number("cov", cov, above=0)
        sd = cov * abs(mean)
    else:
        raise ValueError("Give either sd or cov with the mean, but not both.")
    if sd == 0:
        raise ValueError("With a mean of 0, give sd, not cov.")
    return sd
