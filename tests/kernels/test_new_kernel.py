"""A stationary kernel that is written in one file gets a fit, a gradient, paths and saving."""

import sys
from dataclasses import dataclass

import numpy as np
import pytest
from kernel_cases import RANGES, check_gradient, check_paths, table
from scipy import special

import bayeskrig as bk
from bayeskrig import _kernels
from bayeskrig._base.modules import import_modules
from bayeskrig._kernels.kernel import Kernel, parameter
from bayeskrig._kernels.radial_profiles import RadialProfile, in_any_direction
from bayeskrig._kernels.registry import kernel_classes
from bayeskrig._kernels.stationary import Stationary
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import Scalar, Vector

pytestmark = pytest.mark.filterwarnings("ignore::bayeskrig.KrigingWarning")


@dataclass(frozen=True)
class HeavyTailProfile(RadialProfile):
    decay: float

    def correlate(self, squared):
        return np.exp(-self.decay * np.log1p(squared))

    def slope(self, squared):
        return -self.decay * self.correlate(squared) / (1 + squared)

    def frequencies(self, tail, d, rng):
        # |ω|²/4 is a product of two gamma variables, whose sum sets how far out it lies.
        total = special.gammainccinv(self.decay + d / 2, tail)
        share = rng.beta(self.decay, d / 2, tail.size)
        return in_any_direction(2 * total * np.sqrt(share * (1 - share)), d, rng)


@dataclass(frozen=True, repr=False)
class HeavyTail(Stationary):
    decay: Scalar = parameter(kinds.POSITIVE, prior=bk.Prior("LogNormal", mu=0, sigma=1))
    range: Vector = None

    def _profile(self, shape):
        return HeavyTailProfile(**shape)


X, POINTS = table(20, 0, "ab"), table(4, 1, "ab")
Y = np.sin(4 * X["a"]) + X["b"] ** 2 + np.random.default_rng(1).normal(0, 0.1, 20)


@pytest.mark.parametrize(
    "kernel",
    [
        HeavyTail(1.5, RANGES),
        HeavyTail(0.7, RANGES, product=True, azimuth=30),
        bk.Sum(HeavyTail(2, 0.5).on("log(a)"), HeavyTail(1, 0.3, isotropic=True), 0.4),
    ],
    ids=repr,
)
def test_gradient(kernel):
    check_gradient(kernel, "ab")


def test_paths():
    check_paths(HeavyTail(decay=1, range=[1, 6]), "ab")


def test_the_gradient_is_not_checked_at_unknown_values():
    with pytest.raises(AssertionError, match="Give every parameter"):
        check_gradient(HeavyTail(decay=1.5), "ab")


def test_fit_and_paths_match_the_same_kernel_under_another_name():
    ours, theirs = (
        bk.Kriging(kernel, variance=2, nugget=0.01).plug_in(X, Y)
        for kernel in (HeavyTail(2, RANGES), bk.RationalQuadratic(2, RANGES / 2))
    )
    assert ours.log_likelihood == pytest.approx(theirs.log_likelihood, rel=1e-10)
    expected, count = theirs.predict(POINTS, "field"), 400
    errors = (ours.paths(count, rng=0)(POINTS) - expected.mean()) / np.sqrt(expected.var())
    assert np.abs(errors.mean(axis=0)).max() < 4 / count**0.5
    np.testing.assert_allclose(errors.var(axis=0), 1, atol=4 * (2 / count) ** 0.5)


def test_posterior_is_saved(tmp_path):
    fit = bk.Kriging(HeavyTail()).fit(X, Y, draws=12, chains=1, rng=0)
    assert "LogNormal" in repr(fit.model)
    assert "decay" in fit.summary().index
    fit.save(tmp_path / "fit.nc")
    same = bk.load(tmp_path / "fit.nc")
    assert same.model == fit.model
    np.testing.assert_array_equal(same.predict(POINTS).mean(), fit.predict(POINTS).mean())


def test_a_new_file_in_the_package_is_found_without_an_import(tmp_path, monkeypatch):
    source = "from bayeskrig import Gaussian\n\nclass Newcomer(Gaussian): ...\n"
    (tmp_path / "newcomer.py").write_text(source)
    monkeypatch.setattr(Kernel, "_KINDS", kernel_classes())
    monkeypatch.setattr(_kernels, "__path__", [*_kernels.__path__, str(tmp_path)])
    import_modules.cache_clear()
    try:
        assert issubclass(kernel_classes()["Newcomer"], bk.Gaussian)
    finally:
        sys.modules.pop(f"{_kernels.__name__}.newcomer", None)
