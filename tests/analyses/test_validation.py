import numpy as np
import pandas as pd
import pytest
import textbook
from scipy import stats

import bayeskrig as bk

X, Y = textbook.noisy_wave(16)
KERNEL = bk.Matern(1.5, [0.4, 0.9])
NORMAL = bk.Prior("Normal", mu=1, sigma=2, times_variance=True)


@pytest.mark.parametrize("folds", [16, np.arange(16) % 3], ids=["loo", "3 folds"])
@pytest.mark.parametrize(
    ("settings", "noise"),
    [
        ({"trend": "linear"}, None),
        ({"trend": "linear", "coefficients": NORMAL, "transform": "log"}, None),
        ({"coefficients": 3, "variance": 0.5}, np.linspace(0.01, 0.1, 16)),
    ],
)
def test_closed_form_equals_fitting_without_each_fold(folds, settings, noise):
    model = bk.Kriging(KERNEL, nugget_ratio=0.05, **settings)
    fit = model.fit(X, Y, noise_variance=noise, draws=10, rng=0)
    quick, slow = fit.cross_validate(folds), fit.cross_validate(folds, refit=True)
    np.testing.assert_allclose(quick.interval(0.99), slow.interval(0.99), rtol=1e-8)
    assert (quick.refitted, slow.refitted) == (False, True)


def test_refitting_estimates_the_parameters_again():
    model, labels = bk.Kriging(bk.Matern(2.5, isotropic=True)), np.arange(16) % 4
    held_out = model.plug_in(X, Y).cross_validate(labels, refit=True)
    with pytest.warns(bk.KrigingWarning, match="Extrapolation"):
        direct = model.plug_in(X[labels != 1], Y[labels != 1]).predict([*X[labels == 1], [9, 9]])
    np.testing.assert_allclose(held_out.mean()[labels == 1], direct.mean()[:-1])


def test_residuals_are_standard_when_the_model_is_right():
    rng = np.random.default_rng(0)
    sites = rng.random((400, 2))
    K = 4 * textbook.correlation(sites, sites, 0.2, 0.5) + 0.3 * np.eye(400)
    y = 5 + 9 * sites[:, 0] + np.linalg.cholesky(K) @ rng.standard_normal(400)
    fit = bk.Kriging(bk.Exponential(0.2), trend="linear", variance=4, nugget=0.3).plug_in(sites, y)
    held_out, white = fit.loo(), fit.decorrelated_residuals()
    assert white.size == 397
    assert white @ white == pytest.approx(
        textbook.restricted_parts(K, np.c_[np.ones(400), sites], y)[1]
    )
    assert stats.kstest(white, "norm").pvalue > 0.01
    assert stats.kstest(held_out.pit(), "uniform").pvalue > 0.01
    np.testing.assert_allclose(held_out.standardised(), stats.norm.ppf(held_out.pit()), atol=1e-9)


def test_hold_out_scores_match_their_definitions():
    fit = bk.Kriging(KERNEL, variance=1, nugget=0.02).plug_in(X, Y)
    points, y = textbook.noisy_wave(30, seed=1)
    prediction = fit.predict(points)
    mean, sd = prediction.mean(), prediction.std()
    z = (y - mean) / sd
    expected = {
        "rmse": np.sqrt(np.mean((y - mean) ** 2)),
        "q2": 1 - np.mean((y - mean) ** 2) / y.var(),
        "crps": np.mean(
            sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
        ),
        "log_score": -stats.norm.logpdf(y, mean, sd).mean(),
        "coverage": np.mean(np.abs(z) < stats.norm.ppf(0.75)),
        "width": 2 * stats.norm.ppf(0.75) * sd.mean(),
        "refitted": True,
    }
    assert bk.compare({"a": fit}, points, y, level=0.5).loc["a"].to_dict() == pytest.approx(
        expected
    )


def test_compare_gives_every_fit_the_same_folds_and_names_the_scheme():
    fit = bk.Kriging(KERNEL, nugget_ratio=0.05).plug_in(X, Y)
    table = bk.compare({"a": fit, "b": fit}, folds=4, rng=np.random.default_rng(1))
    assert table.loc["a"].equals(table.loc["b"])
    assert (table.attrs["scheme"], table["refitted"].any()) == ("4-fold", False)
    assert bk.compare({"a": fit}).loc["a", "crps"] == fit.loo().summary()["crps"].item()
    assert bk.compare({"a": fit}, refit=True)["refitted"].all()
    with pytest.raises(ValueError, match="'b' was fitted to other rows"):
        bk.compare({"a": fit, "b": fit.model.plug_in(X[1:], Y[1:])})


def test_a_row_that_the_trend_needs_is_skipped_by_name():
    table = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "soil": ["clay"] * 15 + ["sand"]})
    fit = bk.Kriging(KERNEL, trend=["soil"], nugget_ratio=0.05).plug_in(table, Y)
    with pytest.warns(bk.KrigingWarning, match="skips row 15"):
        assert len(fit.loo()) == 15
