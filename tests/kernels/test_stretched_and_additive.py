"""`Stretched`, and what the contract of every kernel leaves out of `Additive` and `Anova`."""

import numpy as np
import pytest
import textbook
from kernel_cases import RANGES, check_gradient, check_paths, table

import bayeskrig as bk

pytestmark = pytest.mark.filterwarnings("ignore::bayeskrig.KrigingWarning")
X = table(20, 0, "ab")
Y = np.sin(4 * X["a"]) + X["b"] ** 2 + np.random.default_rng(1).normal(0, 0.05, 20)
KERNELS = [
    bk.Stretched(bk.Matern(2.5, RANGES), [1.5, -0.7]),
    bk.Stretched(bk.Matern(2.5, RANGES, product=True), 1.0),
    bk.Stretched(bk.Gaussian(RANGES, azimuth=30), 1.0),
    bk.Stretched(bk.Additive(bk.Matern(2.5, RANGES), group_share=[2, 1]), 1.0),
]


def test_the_right_stretch_is_the_logarithm():
    """The slope of log x at the least x is max/min times that at the greatest."""
    low, high = X.min(), X.max()
    rates = 2 / (low + high)
    stretched = bk.Stretched(bk.Matern(2.5, RANGES), list(np.log(high / low)))
    fit = bk.Kriging(stretched, variance=2, nugget=0.01).plug_in(X, Y)
    logs = np.log(X.to_numpy())
    K = 2 * textbook.correlation(logs, logs, RANGES * rates.to_numpy(), 2.5) + 0.01 * np.eye(20)
    assert fit.log_likelihood == pytest.approx(textbook.contrast_likelihood(K, np.ones((20, 1)), Y))


@pytest.mark.parametrize("along", ["", "ab"])
@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_gradients(kernel, along):
    check_gradient(kernel, "ab", along)


def test_paths():
    check_paths(KERNELS[0], "ab")


def test_an_additive_kernel_can_be_a_part_of_a_sum():
    kernel = bk.Matern(2.5) + bk.Additive(bk.Matern(2.5))
    found = bk.Kriging(kernel).plug_in(X, Y, "map", starts=1).parameters
    assert found["k2_group_share"].sum() == pytest.approx(1) and 0 < found["k2_share"] < 1


def test_only_the_ratios_of_the_groups_variances_count():
    equal, free = (
        bk.Kriging(bk.Additive(bk.Matern(2.5, RANGES), group_share=share)).plug_in(X, Y)
        for share in (1.0, None)
    )
    assert bk.likelihood_ratio_test(equal, free).df == 1
    with pytest.raises(ValueError, match="Unknown parameter"):
        free.profile("group_share[a]")


def on_a_globe(kernel):
    return lambda: bk.Kriging(bk.Geographic(kernel, "a", "b")).plug_in(X, Y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bk.Stretched(bk.Stretched()), "takes a stationary kernel"),
        (lambda: bk.Additive(bk.ThinPlate()), "takes a stationary kernel"),
        (lambda: bk.Additive(bk.Matern(isotropic=True)), "a range along each input"),
        (lambda: bk.Anova(product=False), "always a product"),
        (lambda: bk.Kriging(bk.Additive(groups=[["a", "q"]])).plug_in(X, Y), "Unknown input"),
        (on_a_globe(bk.Stretched()), "means nothing on a globe"),
        (on_a_globe(bk.Additive()), "means nothing on a globe"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
