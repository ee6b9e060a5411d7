"""Derivatives as observations, against the Gaussian kernel's explicit matrices."""

import numpy as np
import pandas as pd
import pytest
import textbook

import bayeskrig as bk

RANGES = np.array([0.3, 0.5])
X, POINTS = np.split(np.random.default_rng(0).random((13, 2)), [8])
MODEL = bk.Kriging(bk.Gaussian(RANGES), trend="linear", variance=2, nugget=0.01)


def function(X):
    a, b = X.T
    return 3 + np.sin(5 * a) * b, np.c_[5 * np.cos(5 * a) * b, np.sin(5 * a)]


Y, SLOPES = function(X)


def blocks(A, B):
    """Covariances of the values, then of each derivative."""
    pull = np.moveaxis((A[:, None] - B) / RANGES**2, 2, 0)
    k = 2 * textbook.correlation(A, B, RANGES, np.inf)
    both = [[((i == j) / RANGES[i] ** 2 - pull[i] * pull[j]) * k for j in (0, 1)] for i in (0, 1)]
    return np.block([[k, *(pull * k)], *([-pull[i] * k, *both[i]] for i in (0, 1))])


def basis(A):
    return np.r_[np.c_[np.ones(len(A)), A], np.repeat(np.eye(3)[1:], len(A), axis=0)]


def exact(points, seen, noise=0.0):
    K = blocks(X, X) + np.diag(np.repeat([0.01, 0, noise], 8))
    y, cross = np.r_[Y, SLOPES.T.ravel()][seen], blocks(points, X)[:, seen]
    mean, covariance = textbook.universal(
        K[np.ix_(seen, seen)], basis(X)[seen], y, cross, basis(points), blocks(points, points)
    )
    return mean.reshape(3, -1), covariance.diagonal().reshape(3, -1)


def test_values_and_slopes_with_gaps_and_known_noise(tmp_path):
    y, slopes, seen = Y.copy(), SLOPES.copy(), np.ones(24, bool)
    y[2] = slopes[5, 0] = np.nan
    seen[[2, 8 + 5]] = False
    MODEL.plug_in(X, y, gradients=slopes, noise_variance={"x2": 0.04}).save(tmp_path / "fit.nc")
    fit = bk.load(tmp_path / "fit.nc")
    paths = fit.paths(500, rng=0)
    for along, mean, variance in zip([None, "x1", "x2"], *exact(POINTS, seen, 0.04), strict=True):
        prediction = fit.predict(POINTS, "field", derivative=along)
        np.testing.assert_allclose(
            [prediction.mean(), prediction.var()], [mean, variance], rtol=1e-6
        )
        scores = (paths(POINTS, derivative=along) - mean) / np.sqrt(variance)
        np.testing.assert_allclose(np.mean(scores**2, axis=0), 1, atol=4 * (2 / 500) ** 0.5)


@pytest.mark.parametrize("refit", [False, True])
def test_a_run_is_left_out_with_its_gradient(refit):
    held_out = MODEL.plug_in(X, Y, gradients=SLOPES).loo(refit=refit)
    mean, variance = exact(X[[3]], np.tile(np.arange(8) != 3, 3))
    assert [held_out.mean()[3], held_out.var()[3]] == pytest.approx(
        [mean[0, 0], variance[0, 0] + 0.01]
    )


def test_named_columns_and_updates_give_the_same():
    table = pd.DataFrame(np.c_[X, Y, SLOPES], columns=["a", "b", "y", "da", "db"])
    named = {"b": "db", "a": "da"}
    grown = MODEL.plug_in(table[:5], "y", gradients=named).update(table[5:], "y", gradients=named)
    assert grown.inputs == ("a", "b")
    np.testing.assert_allclose(grown.predict(POINTS).mean(), exact(POINTS, np.ones(24, bool))[0][0])


def test_the_chain_rule_under_a_transform():
    settings = {"kernel": bk.Gaussian(RANGES), "variance": 1, "nugget": 0}
    logged = bk.Kriging(**settings, transform="log").plug_in(X, Y, gradients=SLOPES)
    by_hand = bk.Kriging(**settings).plug_in(X, np.log(Y), gradients=SLOPES / Y[:, None])
    np.testing.assert_allclose(
        logged.predict(POINTS).median(), np.exp(by_hand.predict(POINTS).mean())
    )
    assert logged.log_likelihood == pytest.approx(by_hand.log_likelihood - 3 * np.log(Y).sum())
    np.testing.assert_allclose(
        logged.paths(1, rng=0)(X, derivative="x1")[0], SLOPES[:, 0], atol=1e-3
    )
    with pytest.raises(ValueError, match=r"paths\(200\)\(X, derivative='x1'\)"):
        logged.predict(POINTS, derivative="x1")


@pytest.mark.filterwarnings("ignore:No structure")
def test_gradients_sharpen_the_default_posterior():
    model, points = bk.Kriging(nugget=0), np.random.default_rng(1).uniform(0.1, 0.9, (100, 2))
    fits = {"with": model.fit(X, Y, gradients=SLOPES, rng=0), "without": model.fit(X, Y, rng=0)}
    scores = bk.compare(fits, points, function(points)[0])
    assert scores.loc["with", "crps"] < scores.loc["without", "crps"] / 3
    assert fits["with"].converged


@pytest.mark.parametrize(
    ("model", "gradients", "message"),
    [
        (bk.Kriging(bk.Exponential()), SLOPES, "no derivative"),
        (MODEL, SLOPES[:, :1], "2 columns"),
        (MODEL, {"x3": Y}, "Unknown input in gradients 'x3'"),
        (MODEL, SLOPES * [1, np.inf], r"'d\(y\)/d\(x2\)' in rows 0"),
    ],
)
def test_refusals(model, gradients, message):
    with pytest.raises(ValueError, match=message):
        model.plug_in(X, Y, gradients=gradients)


@pytest.mark.parametrize(("transform", "slip"), [(None, 0.1), ("log", 0.0)])
def test_exact_derivatives_that_differ_at_one_site_are_named(transform, slip):
    # Under the log, one slope of y beside two values of y is two slopes of log y.
    x = np.array([0.0, 1.0, 2.0, 3.0, 1.0])
    y, slopes = 2 + np.sin(x) + [0, 0, 0, 0, 0.1], np.cos(x) + np.array([0, 0, 0, 0, slip])
    model = bk.Kriging(bk.Matern(2.5, 2), variance=1, nugget=0.01, transform=transform)
    with pytest.warns(bk.KrigingWarning) as heard:
        model.plug_in(x, y, gradients=slopes)
    assert "repeats of a site (rows 1 and 4)" in str(heard[0].message)
    assert not model.plug_in(x, y, gradients=slopes, noise_variance={"x1": 0.01}).warnings
