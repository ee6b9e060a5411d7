"""Kriging inside scikit-learn, and scikit-learn's regressors inside `compare`."""

import copy

import front
import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import bayeskrig as bk
from bayeskrig.sklearn import KrigingRegressor

QUICK = bk.Kriging(bk.Matern(2.5, 3.0), nugget_ratio=0.1)


@pytest.mark.filterwarnings("ignore::bayeskrig.KrigingWarning")
@parametrize_with_checks([KrigingRegressor(QUICK, method="reml")])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.floors
def test_regressor_is_the_posterior_with_the_names_of_the_data():
    fit = front.line()
    regressor = KrigingRegressor(fit.model, random_state=0).fit(fit.X, fit.y)
    prediction = fit.predict(fit.X)
    found = copy.deepcopy(regressor).predict(fit.X, return_std=True)
    np.testing.assert_allclose(found, [prediction.mean(), prediction.std()])
    assert (regressor.fit_.inputs, regressor.fit_.y.name) == ((front.SCRIPT,), front.DOLLARS)


def test_under_a_transform_it_gives_the_median_and_a_finite_spread():
    X, y = front.line().X, np.exp(front.line().y)
    model = bk.Kriging(QUICK.kernel, nugget_ratio=0.1, transform="log")
    regressor = KrigingRegressor(model, random_state=np.random.RandomState(0)).fit(X, y)
    centre, spread = regressor.predict(X, return_std=True)
    prediction = regressor.fit_.predict(X)
    np.testing.assert_allclose(centre, prediction.median())
    np.testing.assert_allclose(prediction.sf(centre + spread), 0.16, atol=0.05)


def test_baseline_is_scored_as_scikit_learn_would():
    fit, neighbours = front.line(), KNeighborsRegressor(2)
    row = bk.compare({"kriging": fit, "neighbours": neighbours}).loc["neighbours"]
    errors = fit.y - cross_val_predict(neighbours, fit.X, fit.y, cv=LeaveOneOut())
    assert row["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert row["crps"] == pytest.approx(np.mean(np.abs(errors)))
    assert np.isnan(row["coverage"])
    assert not hasattr(neighbours, "n_features_in_")


def test_baseline_with_an_sd_scores_like_the_same_kriging():
    X, y = front.line().X, front.line().y
    model = bk.Kriging(bk.Gaussian(1.5), trend="zero", variance=1.0, nugget=0.04)
    theirs = GaussianProcessRegressor(kernels.RBF(1.5) + kernels.WhiteKernel(0.04), optimizer=None)
    table = bk.compare({"ours": model.plug_in(X, y), "theirs": make_pipeline(theirs)}, folds=4)
    scores = table.drop(columns="refitted")
    np.testing.assert_allclose(scores.loc["theirs"], scores.loc["ours"], rtol=1e-6)


def test_baseline_sees_categories_on_a_hold_out_set():
    X = front.line().X.assign(soil=["clay", "sand"] * 10)
    y = X[front.SCRIPT] + 5 * (X["soil"] == "sand")
    fit = bk.Kriging(QUICK.kernel, trend=["soil"], nugget_ratio=0.1).plug_in(X[:-1], y[:-1])
    table = bk.compare({"kriging": fit, "linear": LinearRegression()}, X[-1:], y[-1:])
    assert table.loc["linear", "rmse"] == pytest.approx(0, abs=1e-9)
