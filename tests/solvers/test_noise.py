"""Replicates and re-interpolation."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
import textbook

import bayeskrig as bk
from bayeskrig._base.messages import unheard
from bayeskrig._solvers import lapack
from bayeskrig._solvers.replicates import Replicates

RNG = np.random.default_rng(0)
SITES, POINTS = RNG.random((9, 2)), RNG.uniform(0.2, 0.8, (4, 2))
X = SITES[RNG.permutation(np.repeat(np.arange(9), [1, 2, 6, 3, 1, 4, 5, 2, 3]))]
Y = 3 + np.sin(4 * X[:, 0]) + RNG.normal(0, 0.2, len(X))


def everything(model, noise):
    fit = model.plug_in(X, Y, noise_variance=noise)
    folds = fit.cross_validate(4, rng=0)
    return fit, [
        fit.log_likelihood,
        *fit.predict(POINTS).interval(),
        *fit.loo().interval(),
        *folds.interval(),
        np.sum(fit.decorrelated_residuals() ** 2),
        len(fit.decorrelated_residuals()),
        fit.fisher_information().to_numpy(),
    ]


@pytest.mark.parametrize(
    ("settings", "noise"),
    [
        ({"trend": "linear"}, None),
        ({"coefficients": 3}, 0.01 + 0.02 * (np.arange(27) % 9 == 0)),
        ({"transform": "boxcox"}, None),
    ],
    ids=["trend", "known noise", "boxcox"],
)
def test_folding_changes_nothing(settings, noise):
    model = bk.Kriging(bk.Matern(2.5, 0.4), **settings)
    fit, folded = everything(model, noise)
    assert len(fit._problem.rows.sites) < 13
    with mock.patch.object(Replicates, "find", return_value=None):
        _, whole = everything(model, noise)
    for ours, expected in zip(folded, whole, strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"coefficients": [3, 0.5, -0.2]},
        {"coefficients": bk.Prior("Normal", mu=1, sigma=2), "variance": 1.0},
        {"transform": "boxcox"},
        {"solver": "vecchia", "neighbours": 30},
    ],
    ids=["flat", "known", "normal", "boxcox", "vecchia"],
)
def test_a_covariate_may_change_between_visits(settings):
    rng = np.random.default_rng(2)
    table = pd.DataFrame(X, columns=["a", "b"]).assign(t=rng.normal(size=27))
    points = pd.DataFrame(POINTS, columns=["a", "b"]).assign(t=[0, 1, -1, 0.5])
    model = bk.Kriging(bk.Matern(2.5, 0.4), inputs=["a", "b"], trend=["t", "a"], **settings)
    noise = 0.01 + 0.02 * (X[:, 0] > 0.5)

    def numbers():
        method = "map" if "variance" in settings else "reml"
        fit = model.plug_in(table, Y + 0.5 * table["t"], method, noise_variance=noise)
        found = [fit.log_likelihood, *fit.predict(points).interval(), *fit.loo().interval()]
        found += [*fit.cross_validate(4, rng=0).interval(), fit.paths(1, rng=0)(points).shape]
        found += [np.sum(fit.decorrelated_residuals() ** 2), len(fit.decorrelated_residuals())]
        if not settings:
            found += [fit.fisher_information().to_numpy(), fit.interpolant().lagrange(points)]
        return len(fit._problem.rows.sites), found

    size, folded = numbers()
    with mock.patch.object(Replicates, "find", return_value=None), unheard():
        _, whole = numbers()
    assert size == 9
    for ours, expected in zip(folded, whole, strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-3, atol=1e-5)


def test_vecchia_warns_of_repeats_that_cannot_be_folded():
    model = bk.Kriging(bk.Matern(2.5, 0.4), variance=1, nugget=0.1, solver="vecchia")
    with pytest.warns(bk.KrigingWarning, match="27 rows lie at 9 sites"):
        model.plug_in(X, Y, noise_variance=np.linspace(0.01, 0.02, 27))


def test_cost_follows_the_distinct_sites():
    many = np.repeat(SITES, 2500, axis=0)
    y = np.sin(4 * many[:, 0]) + np.random.default_rng(1).normal(0, 0.2, len(many))
    with mock.patch.object(lapack, "cholesky", wraps=lapack.cholesky) as cholesky:
        fit = bk.Kriging(bk.Matern(2.5, 0.5)).fit(many, y, rng=0)
    assert {call.args[0].shape for call in cholesky.call_args_list} == {(9, 9)}
    assert fit.summary().loc["nugget", "median"] == pytest.approx(0.04, rel=0.03)
    assert fit.paths(200, rng=0)(SITES).std(axis=0).mean() == pytest.approx(0.2 / 50, rel=0.1)


def test_simulated_replicates_have_the_models_covariance():
    model = bk.Kriging(bk.Gaussian(0.5), trend="zero", variance=1, nugget=0.5)
    x = np.array([[0.0], [0.5], [0], [0.5], [0]])
    y = model.prior_predictive(x, draws=3000, rng=0).prior_predictive["y"].to_numpy()[0]
    expected = textbook.correlation(x, x, 0.5, np.inf) + 0.5 * np.eye(5)
    np.testing.assert_allclose(y.T @ y / 3000, expected, atol=4 * 1.5 * (2 / 3000) ** 0.5)


def test_reinterpolation_is_kriging_of_the_smoothed_values():
    sites, y = textbook.noisy_wave(20)
    kernel = bk.Matern(2.5, 0.5)
    noisy = bk.Kriging(kernel, nugget_ratio=0.05).plug_in(sites, y, "ml")
    exact = bk.Kriging(kernel, nugget=0).plug_in(sites, noisy.predict(sites).mean(), "ml")
    np.testing.assert_allclose(
        noisy.predict(POINTS, "reinterpolated").interval(), exact.predict(POINTS).interval()
    )
    assert noisy.predict(sites, "reinterpolated").std().max() < 1e-6
