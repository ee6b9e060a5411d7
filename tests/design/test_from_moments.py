"""A law that is given by its mean and spread has them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import bayeskrig as bk

LAWS = "norm gumbel_r gumbel_l uniform logistic laplace lognorm gamma weibull_min invweibull"


@pytest.mark.parametrize("name", LAWS.split())
def test_quadrature_of_the_quantiles_gives_the_moments(name):
    law = bk.from_moments(name, mean=30, sd=4.5)
    mean = integrate.quad(law.ppf, 0, 1)[0]
    variance = integrate.quad(lambda q: (law.ppf(q) - mean) ** 2, 0, 1)[0]
    assert (mean, variance**0.5) == pytest.approx((30, 4.5), rel=1e-6)


@given(st.floats(1e-12, 1e12), st.floats(1e-3, 10))
def test_closed_forms(mean, cov):
    lognormal = bk.from_moments("lognorm", mean=mean, cov=cov)
    assert lognormal.median() == pytest.approx(mean / np.hypot(1, cov), rel=1e-6, abs=0)
    assert bk.from_moments("gamma", mean=mean, cov=cov).args[0] == pytest.approx(cov**-2)
    assert bk.from_moments("norm", mean=-mean, cov=cov).std() == pytest.approx(mean * cov, abs=0)


@pytest.mark.parametrize(
    ("name", "moments", "message"),
    [
        ("lognormal", {"mean": 1, "cov": 0.1}, "'lognorm'"),
        ("norm", {"mean": 1}, "either sd or cov"),
        ("norm", {"mean": 1, "sd": 1, "cov": 1}, "either sd or cov"),
        ("norm", {"mean": 0, "cov": 0.1}, "give sd, not cov"),
        ("norm", {"mean": 1, "cov": -0.1}, "cov must be"),
        ("gamma", {"mean": -1, "sd": 1}, "mean must be above 0"),
        ("invweibull", {"mean": 1, "cov": 50}, "cannot have a coefficient of variation of 50"),
    ],
)
def test_errors_say_what_is_wrong(name, moments, message):
    with pytest.raises(ValueError, match=message):
        bk.from_moments(name, **moments)
