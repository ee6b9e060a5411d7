"""Intrinsic kriging, and kriging as kernel interpolation and ridge regression."""

import numpy as np
import pytest
import textbook
from peers import Case, assert_matches
from scipy.interpolate import CubicSpline, RBFInterpolator
from sklearn.kernel_ridge import KernelRidge

import bayeskrig as bk

X, Y = textbook.noisy_wave(30)
POINTS = np.random.default_rng(5).uniform(0.1, 0.9, (12, 2))


@pytest.mark.parametrize("name", ["gstat_meuse_ok_linear", "gstat_meuse_ok_power"])
def test_variograms_match_gstat(name):
    case = Case(name)
    variogram = case.spec["variogram"]
    kernel = bk.LinearVariogram() if "linear" in name else bk.PowerVariogram(variogram["power"])
    model = bk.Kriging(kernel, inputs=["x", "y"], variance=variogram["slope"], nugget=0.05)
    # The last two points are data sites, where gstat's nugget is part of the value.
    prediction = model.plug_in(case.X, case.y).predict(case.points[:-2])
    assert_matches(prediction.mean(), case.outputs["mean"][:-2])
    assert_matches(prediction.var(), case.outputs["variance"][:-2])


@pytest.mark.parametrize("name", ["fields_topo_tps", "fields_topo_tps_smooth"])
def test_thin_plates_match_fields(name):
    case = Case(name)
    model = bk.Kriging(bk.ThinPlate(), nugget_ratio=8 * np.pi * case.spec["lambda"])
    assert_matches(model.plug_in(case.X, "z").predict(case.points).mean(), case.outputs["mean"])


@pytest.mark.parametrize("ridge", [0, 0.01])
@pytest.mark.parametrize(
    ("kernel", "name"),
    [
        (bk.ThinPlate(), "thin_plate_spline"),
        (bk.LinearVariogram(), "linear"),
        (bk.Polyharmonic(3), "cubic"),
        (bk.Polyharmonic(5), "quintic"),
        (bk.Multiquadric(0.25), "multiquadric"),
    ],
)
def test_splines_match_scipy(kernel, name, ridge):
    options = {"epsilon": 4} if name == "multiquadric" else {}
    expected = RBFInterpolator(X, Y, kernel=name, smoothing=ridge, **options)(POINTS)
    assert_matches(
        bk.Kriging(kernel, nugget_ratio=ridge).plug_in(X, Y).interpolant()(POINTS), expected
    )


def test_order_three_is_the_natural_cubic_spline():
    x, at = np.sort(X[:12, 0]), np.linspace(0.1, 0.8, 9)
    spline = CubicSpline(x, np.sin(6 * x), bc_type="natural")
    fit = bk.Kriging(bk.Polyharmonic(3), nugget=0).plug_in(x, np.sin(6 * x))
    assert_matches(fit.predict(at).mean(), spline(at))
    assert_matches(fit.predict(at, derivative="x1").mean(), spline(at, 1))
    fine = np.linspace(x[0], x[-1], 20_001)
    assert 12 * fit.interpolant().norm ** 2 == pytest.approx(
        np.trapezoid(spline(fine, 2) ** 2, fine), rel=1e-5
    )


def test_ridge_regression_matches_scikit_learn():
    model = bk.Kriging(bk.Gaussian(0.5), trend="zero", nugget_ratio=0.03)
    ours, theirs = (
        model.plug_in(X, Y).interpolant(),
        KernelRidge(0.03, kernel="rbf", gamma=2).fit(X, Y),
    )
    assert ours.ridge == 0.03
    assert_matches(ours.weights, theirs.dual_coef_)
    assert_matches(ours.lagrange(POINTS) @ Y, theirs.predict(POINTS))


@pytest.mark.parametrize("ridge", [0, 0.01])
def test_the_error_bound_holds_and_is_sharp(ridge):
    def kernel(A, B):
        return textbook.correlation(A, B, 0.4, 1.5)

    model = bk.Kriging(bk.Matern(1.5, 0.4), trend="zero", variance=5, nugget_ratio=ridge)
    spline = model.plug_in(X, Y).interpolant()
    # The worst function for a point is the kernel's own error in predicting it.
    centres, weights = np.r_[POINTS[:1], X], np.r_[1, -spline.lagrange(POINTS[:1])[0]]
    norm = np.sqrt(weights @ kernel(centres, centres) @ weights)
    assert spline.power(POINTS[:1])[0] == pytest.approx(norm)

    weights = np.random.default_rng(0).normal(size=len(centres)) / 20 + weights
    norm = np.sqrt(weights @ kernel(centres, centres) @ weights)
    spline = model.plug_in(X, kernel(X, centres) @ weights).interpolant()
    errors = np.abs(spline(POINTS) - kernel(POINTS, centres) @ weights)
    assert (errors <= spline.bound(POINTS, norm) * (1 + 1e-9)).all()
    assert ridge or errors[0] == pytest.approx(spline.bound(POINTS, norm)[0])
    with pytest.raises(ValueError, match="norm must be at least"):
        spline.bound(POINTS, spline.norm / 2)


def test_posterior_on_contrasts_matches_quadrature():
    powers = np.arange(0.3, 1.95, 0.2)
    fit = bk.Kriging(bk.PowerVariogram(bk.Choice(powers), 1), nugget_ratio=0.05).fit(X, Y, rng=0)
    h, variances = np.linalg.norm(X[:, None] - X, axis=2), np.geomspace(0.02, 20, 40)

    def height(power, variance):
        K = variance * (0.05 * np.eye(30) - h**power)
        return np.exp(textbook.contrast_likelihood(K, np.ones((30, 1)), Y))

    masses = np.array([sum(height(power, v) for v in variances) for power in powers])
    np.testing.assert_allclose(fit._weights, masses / masses.sum(), rtol=1e-4)


@pytest.mark.parametrize(
    "kernel", [bk.ThinPlate(), bk.PowerVariogram(), bk.Multiquadric()], ids=repr
)
def test_units_and_origin_do_not_matter(kernel):
    model = bk.Kriging(kernel)
    one, other = model.plug_in(X, Y, "map"), model.plug_in(6e6 + 3000 * X, Y, "map")
    np.testing.assert_allclose(
        one.predict(POINTS).interval(), other.predict(6e6 + 3000 * POINTS).interval(), rtol=1e-4
    )


def test_sites_on_a_line_cannot_determine_a_plane():
    with pytest.raises(ValueError, match=r"needs the trend term 'x2'.*on one line"):
        bk.Kriging(bk.ThinPlate()).fit(X[:, [0, 0]] * [1, 2], Y)


def test_plain_likelihood_is_refused():
    with pytest.raises(ValueError, match=r'intrinsic.*method="reml"'):
        bk.Kriging(bk.ThinPlate()).plug_in(X, Y, "ml")
