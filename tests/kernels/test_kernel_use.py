"""Building kernels from parts: names, priors, geography, and what is refused."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import textbook
from hypothesis import given
from hypothesis import strategies as st
from kernel_cases import table
from scipy import stats

import bayeskrig as bk
from bayeskrig._kernels.rotation import canonical, principal_axes

X = table(25, 0, "abc")
Y = np.sin(4 * X["a"]) + X["b"] + (X["c"] == "u") + np.random.default_rng(0).normal(0, 0.1, 25)


def test_parts_are_numbered():
    kernel = bk.Matern(2.5).on("a") + bk.Gaussian().on("b") + bk.Exponential(isotropic=True)
    names = bk.Kriging(kernel).plug_in(X[["a", "b"]], Y, starts=1).summary().index
    assert {"k1_range[a]", "k2_range[b]", "k3_range", "k2_share", "k3_share"} <= set(names)
    assert (
        repr(kernel) == "Matern(nu=2.5).on('a') + Gaussian().on('b') + Exponential(isotropic=True)"
    )


def test_default_shares_are_uniform_over_three_terms():
    model = bk.Kriging(
        bk.Gaussian(1) + bk.Gaussian(2) + bk.Gaussian(3), trend="zero", variance=1, nugget=1
    )
    prior = model.prior_predictive(X[["a"]][:2], draws=600, rng=0).prior
    second, third = (prior[name].to_numpy().ravel() for name in ("k2_share", "k3_share"))
    for share in third, second * (1 - third):
        assert stats.kstest(share, stats.beta(1, 2).cdf).pvalue > 0.01


def test_posterior_of_a_share_and_of_nu_matches_quadrature():
    x, y = textbook.noisy_wave(14, d=1)
    nu = bk.Prior("Uniform", lower=0.3, upper=4)
    model = bk.Kriging(bk.Matern(nu, 0.2) + bk.Gaussian(1.0), nugget_ratio=0.01)
    fit = model.fit(x, y, rng=0)
    nus, shares = 0.3 + 3.7 * (np.arange(30) + 0.5) / 30, (np.arange(100) + 0.5) / 100
    heights = np.empty((30, 100))
    for i, one in enumerate(nus):
        first, second = textbook.correlation(x, x, 0.2, one), textbook.correlation(x, x, 1, np.inf)
        for j, share in enumerate(shares):
            K = (1 - share) * first + share * second + 0.01 * np.eye(14)
            log_det, squares = textbook.restricted_parts(K, np.ones((14, 1)), y)
            heights[i, j] = np.exp(-log_det / 2) * squares**-6.5
    heights /= heights.sum()
    for name, values, masses in (
        ("k1_nu", nus, heights.sum(1)),
        ("k2_share", shares, heights.sum(0)),
    ):
        draws = fit.idata.posterior[name].to_numpy()
        error = draws.std() / np.sqrt(fit.summary().loc[name, "ess_bulk"])
        assert draws.mean() == pytest.approx(masses @ values, abs=4 * error)


def test_a_text_input_gets_a_kernel_of_categories():
    fit = bk.Kriging(bk.Matern(2.5), inputs=["a", "b", "c"]).plug_in(X, Y, starts=2)
    assert fit.model.kernel == bk.Matern(2.5) * bk.Categorical()
    assert fit.loo().summary()["q2"].item() > 0.8
    with pytest.raises(ValueError, match="'c' has 'new' in row 0"):
        fit.predict(X[:1].assign(c="new"))
    coded = X.assign(c=X["c"].map({"u": 1, "v": 2, "w": 3}))
    same = bk.Kriging(bk.Matern(2.5) * bk.Categorical().on("c")).plug_in(coded, Y, starts=2)
    assert same.log_likelihood == pytest.approx(fit.log_likelihood)


def test_symmetries_compose():
    kernel = bk.Symmetric(bk.Matern(2.5, 1.0), [{"a": "-a"}, {"a": "b", "b": "a"}])
    paths = bk.Kriging(kernel, nugget_ratio=0.01).plug_in(X[["a", "b"]] - 0.5, Y).paths(2, rng=0)
    values = paths([[0.1, 0.3], [0.1, -0.3], [-0.3, -0.1]])
    np.testing.assert_allclose(values, values[:, [0, 0, 0]], atol=1e-9)


@given(st.lists(st.floats(-400, 400), min_size=3, max_size=3), st.sampled_from([1, 3]))
def test_restating_an_anisotropy_keeps_it(angles, count):
    ranges, angles = np.array([1.0, 3.0, 2.0])[: 2 + (count > 1)], np.array(angles[:count])

    def metric(ranges, angles):
        axes = principal_axes(*angles)
        return axes.T @ np.diag(ranges**-2.0) @ axes

    lengths, turned = canonical(ranges, list(angles), reorder=True)
    assert lengths[0] == 3
    np.testing.assert_allclose(metric(lengths, turned), metric(ranges, angles), atol=1e-7)


def test_turning_the_map_turns_the_angle_even_across_north():
    rng = np.random.default_rng(0)
    sites = rng.random((50, 2))
    R = textbook.correlation(sites, sites, [0.9, 0.15], 1.5)
    y = rng.multivariate_normal(np.zeros(50), R)
    model = bk.Kriging(bk.Matern(1.5, azimuth="unknown"), nugget=0)
    maps = sites, sites[:, ::-1] * [1, -1]
    east, north = (model.fit(X, y, draws=4000, rng=0).summary() for X in maps)
    turn = (north - east).loc["azimuth", ["lower", "median", "upper"]] % 180
    np.testing.assert_allclose(turn, 90, atol=1)
    assert east.loc["azimuth", "lower"] < 90 < east.loc["azimuth", "upper"]
    assert north.loc["range[x1]", "median"] > 3 * north.loc["range[x2]", "median"]


def kilometres(here, there):
    """Simple kriging of one reading of 1 returns the correlation."""
    model = bk.Kriging(bk.Geographic(bk.Exponential(100)), trend="zero", variance=1, nugget=0)
    fit = model.plug_in(pd.DataFrame([here], columns=["lon", "lat"]), [1])
    return -100 * np.log(
        fit._emulator.predict(pd.DataFrame([there], columns=["lon", "lat"], dtype=float)).mean()[0]
    )


@pytest.mark.parametrize(
    ("here", "there", "expected"),
    [
        ((0, 60), (1, 60), 55.6),
        ((0, 0), (1, 0), 111.2),
        ((179.5, 0), (-179.5, 0), 111.2),
        ((350, 20), (-10, 20), 0),
    ],
)
def test_distances_on_the_globe(here, there, expected):
    assert kilometres(here, there) == pytest.approx(expected, abs=0.05)


def test_the_date_line_is_no_edge():
    places = pd.DataFrame({"lon": 170 + 20 * X["a"], "lat": 20 * X["b"]})
    wrapped = places.assign(lon=(places["lon"] + 180) % 360 - 180)
    model = bk.Kriging(bk.Geographic(bk.Matern(2.5)), trend="linear")
    one, other = model.plug_in(places, Y), model.plug_in(wrapped, Y)
    np.testing.assert_allclose(one.predict(wrapped).mean(), other.predict(places).mean(), rtol=1e-5)
    with pytest.warns(bk.KrigingWarning, match="Extrapolation"):
        other.predict({"lon": 0, "lat": 10})


def test_two_spellings_of_a_longitude_are_one_site():
    places = pd.DataFrame({"lon": [350, -10, 5, 12], "lat": [3, 3, 4, 9]})
    with pytest.raises(ValueError, match="inputs are the same in rows 0 and 1"):
        bk.Kriging(bk.Geographic(), nugget=0).fit(places, [1, 2, 3, 4])


def test_latitude_of_120_suggests_swapped_columns():
    with pytest.raises(ValueError, match=r"'lat' is 120.0 in row 1.*swapped"):
        bk.Kriging(bk.Geographic()).fit({"lon": [30, 31, 32], "lat": [85, 120, 88]}, [1, 2, 4])


def test_a_long_range_stays_valid_worldwide():
    rng = np.random.default_rng(0)
    places = {
        "lon": rng.uniform(-180, 180, 200),
        "lat": np.degrees(np.arcsin(rng.uniform(-1, 1, 200))),
    }
    fit = bk.Kriging(bk.Geographic(bk.Matern(2.5, 1e4)), nugget=0).plug_in(
        places, np.sin(np.radians(places["lat"]))
    )
    assert fit.jitter == 0
    assert fit.loo().summary()["q2"].item() > 0.999


@dataclass(frozen=True)
class Box(bk.CustomKernel):
    def covariance(self, a, b):
        return np.abs(a[:, None] - b).max(axis=2) < 0.4


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: bk.Kriging(bk.Cosine()), "valid kernel in up to 1 input"),
        (lambda: bk.Kriging(bk.Cubic(product=False)), "valid kernel in up to 1 input"),
        (lambda: bk.Kriging(bk.Matern(azimuth=1, dip=2)), "dip a third"),
        (lambda: bk.Matern(dip=2), "dip needs an azimuth"),
        (lambda: bk.Matern(azimuth="north"), 'or "unknown"'),
        (lambda: bk.Kriging(Box()), "Box is not a valid kernel in 2 dimensions"),
        (lambda: bk.Kriging(bk.Matern() * bk.ThinPlate()), "not multiplied"),
        (lambda: bk.Kriging(bk.ThinPlate().on("log(a)", "b")), "cannot take warped"),
        (lambda: bk.Kriging(bk.LinearVariogram(), trend="zero"), "needs a trend"),
        (lambda: bk.PowerVariogram(2), "below 2"),
        (lambda: bk.Polyharmonic(6), "order must be"),
        (
            lambda: bk.Kriging(bk.Matern().on("log(a - 0.5)", "b")),
            r"'log\(a - 0.5\)' is not finite at a = 0.",
        ),
        (lambda: bk.Kriging(bk.Matern().on("a", "d")), "Unknown column 'd'"),
        (
            lambda: bk.Kriging(bk.Matern().on("a"), inputs=["a", "b"]),
            "No part of the kernel sees 'b'",
        ),
        (lambda: bk.Kriging(bk.Matern() * bk.Categorical()), "needs an input that holds text"),
        (lambda: bk.Kriging(bk.Symmetric(bk.Matern(), {"a": "a + 1"})), "use Periodic"),
        (lambda: bk.Kriging(bk.Geographic(bk.Matern(range=[1, 2]), "a", "b")), "one range, in km"),
        (lambda: bk.Kriging(bk.Geographic()), "Unknown column in Geographic"),
        (lambda: bk.Kriging(bk.Coregional()), "two or more outputs"),
        (lambda: bk.Coregional() + bk.Matern(), "every term of a sum"),
        (lambda: bk.Kriging(bk.Coregional() * bk.Matern()), "outermost"),
        (lambda: bk.Sum(bk.Matern(), bk.Matern(), 1.5), "share must be"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(ValueError, match=message):
        model().plug_in(X[["a", "b"]], Y, starts=1)


def test_a_file_needs_its_custom_kernel(tmp_path, monkeypatch):
    from kernel_cases import Cauchy

    bk.Kriging(Cauchy(1.0), nugget_ratio=0.1).plug_in(X[["a", "b"]], Y).save(tmp_path / "own.nc")
    monkeypatch.delitem(Cauchy._KINDS, "custom Cauchy")
    with pytest.raises(ValueError, match=r"custom kernel Cauchy.*define or import"):
        bk.load(tmp_path / "own.nc")
