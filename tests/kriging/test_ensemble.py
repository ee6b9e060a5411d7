"""An ensemble's fit is the mixture of its members', and does all that a fit does."""

import pickle

import numpy as np
import pandas as pd
import pytest
import textbook
from scipy import special, stats

import bayeskrig as bk
from bayeskrig._fit.stacking import stacked

pytestmark = pytest.mark.filterwarnings("ignore:.*(not converge|No structure)", "ignore:Extrapol")
SITES, Y = textbook.noisy_wave(20)
X = pd.DataFrame(SITES, columns=["a", "b"])
POINTS = pd.DataFrame(np.random.default_rng(1).uniform(0.2, 0.8, (4, 2)), columns=["a", "b"])
QUICK = {"draws": 20, "rng": 0}


def member(range_=0.5, **settings):
    """Its posterior is exact, and takes no sampling."""
    return bk.Kriging(bk.Matern(2.5, range_), **{"nugget_ratio": 0.05} | settings)


MIXED = bk.Ensemble({"plain": member(), "log": member(transform="log"), "a": member(inputs=["a"])})


@pytest.fixture(scope="module")
def fit():
    return MIXED.fit(X, Y, **QUICK)


def test_predictions_are_the_mixture_of_the_members(fit):
    weights, found = fit.weights.to_numpy(), fit.predict(POINTS)
    own = [model.fit(X, Y, **QUICK).predict(POINTS) for model in MIXED.models.values()]
    means, variances = np.array([[one.mean(), one.var()] for one in own]).swapaxes(0, 1)
    between = weights @ (means - weights @ means) ** 2
    np.testing.assert_allclose(weights @ [one.cdf(found.ppf(0.9)) for one in own], 0.9)
    np.testing.assert_allclose(found.var(), weights @ variances + between)
    np.testing.assert_allclose(found.variance_parts()["models"], between)
    np.testing.assert_allclose(found.variance_parts().sum(axis=1), found.var())
    assert fit.predict(POINTS[:0]).variance_parts().shape == (0, 5)


def test_grids_covariances_averages_and_paths_agree_with_predictions(fit):
    field = fit.predict(POINTS, "field")
    grid = fit.predict_grid({"a": POINTS["a"], "b": POINTS["b"]}, "field")
    np.testing.assert_allclose(np.diag(grid["median"]), field.median(), rtol=1e-5)
    covariance, values = fit.covariance(POINTS), fit.paths(600, rng=0)(POINTS)
    np.testing.assert_allclose(covariance.diagonal(), field.var())
    assert stats.kstest(field.cdf(values)[:, 0], "uniform").pvalue > 0.01
    average = fit.average(POINTS, paths=300, rng=0).summary().iloc[0]
    assert average["mean"] == pytest.approx(field.mean().mean())
    assert average["sd"] == pytest.approx(np.sqrt(covariance.mean()), rel=0.15)


def test_the_covariance_is_that_of_a_posterior_with_the_same_weights():
    """With equal prior odds, the evidence weighs two ranges as one posterior over both does."""
    models = [bk.Kriging(bk.Matern(2.5, r, isotropic=True), nugget_ratio=0.05) for r in (0.4, 0.8)]
    pooled = bk.Ensemble(models, weights="evidence").fit(X, Y, **QUICK)
    kernel = bk.Matern(2.5, bk.Choice([0.4, 0.8]), isotropic=True)
    twin = bk.Kriging(kernel, nugget_ratio=0.05).fit(X, Y, **QUICK)
    heights = []
    for r in 0.4, 0.8:
        K = textbook.correlation(SITES, SITES, r, 2.5) + 0.05 * np.eye(20)
        log_det, squares = textbook.restricted_parts(K, np.ones((20, 1)), Y)
        heights.append(-(log_det + 19 * np.log(squares)) / 2)
    np.testing.assert_allclose(pooled.weights, special.softmax(heights), rtol=1e-6)
    np.testing.assert_allclose(pooled.covariance(POINTS), twin.covariance(POINTS), rtol=1e-6)
    ours, theirs = (one.average(POINTS, by=[0, 0, 1, 1]) for one in (pooled, twin))
    np.testing.assert_allclose(ours.summary(), theirs.summary(), rtol=1e-6)
    np.testing.assert_allclose(ours.covariance(), theirs.covariance(), rtol=1e-6)
    assert "The weights come from all the rows too" in repr(pooled.loo())
    assert "from all the rows too" in repr(bk.Ensemble([pooled.model]).fit(X, Y, **QUICK).loo())


def test_a_held_out_row_does_not_choose_its_own_weights(fit):
    own = np.array([one.loo().logpdf(Y) for one in fit.members.values()])
    np.testing.assert_allclose(fit.weights, stacked(own), atol=1e-7)
    expected = [stacked(np.delete(own, row, 1)) @ np.exp(own[:, row]) for row in range(20)]
    np.testing.assert_allclose(np.exp(fit.loo().logpdf(Y)), expected, rtol=1e-6)
    score = bk.compare({"all": fit}).loc["all", "log_score"]
    assert score == pytest.approx(-np.log(expected).mean())


def test_refitting_finds_the_weights_anew(fit):
    labels = np.arange(20) % 2
    expected = MIXED.fit(X[labels == 1], Y[labels == 1], **QUICK).predict(X[labels == 0]).ppf(0.8)
    found = fit.cross_validate(labels, refit=True).ppf(0.8)[labels == 0]
    np.testing.assert_allclose(found, expected)


def test_rows_that_a_member_cannot_hold_out_are_named():
    table = pd.concat([X, X[:1]], ignore_index=True).assign(g=["u"] * 19 + ["v", "u"])
    exact = bk.Kriging(bk.Matern(0.5, 0.5), inputs=["a", "b"], nugget=0)
    with pytest.warns(bk.KrigingWarning, match="exact repeat"):
        fit = bk.Ensemble([exact, member(trend=["g"])]).fit(table, np.r_[Y, Y[0]], **QUICK)
    with pytest.warns(bk.KrigingWarning, match="skips row (19|20)") as heard:
        held_out = fit.loo()
    assert len(heard) == 2 and len(held_out) == 19


def test_an_update_is_a_fit_to_all_the_rows(fit):
    updated = MIXED.fit(X[:15], Y[:15], **QUICK).update(X[15:], Y[15:])
    np.testing.assert_allclose(updated.predict(POINTS).interval(), fit.predict(POINTS).interval())


def test_units_and_the_order_of_rows_change_nothing(fit):
    other = MIXED.fit(X[::-1] + 6.2e6, 1e-9 * Y[::-1], **QUICK)
    np.testing.assert_allclose(other.weights, fit.weights, rtol=1e-5)
    found = other.predict(POINTS + 6.2e6).interval()
    np.testing.assert_allclose(1e9 * np.array(found), fit.predict(POINTS).interval(), rtol=1e-6)


def test_a_member_of_no_weight_takes_no_part():
    models = [member(inputs=["a"]), member(transform="log")]
    fit, alone = (m.fit(X, Y, **QUICK) for m in (bk.Ensemble(models, weights=[2, 0]), models[0]))
    for result in (
        lambda one: one.average(POINTS).summary(),
        lambda one: one.predict(POINTS, derivative="a").std(),
        lambda one: one.loo().residuals(),
    ):
        np.testing.assert_allclose(result(fit), result(alone))


def test_each_member_reads_the_table_as_it_would_alone():
    table = X.assign(code=pd.Categorical(np.arange(20) % 2))
    model = member([0.3, 2.0], trend=["code"])
    fit = bk.Ensemble({"b": member(inputs=["b"]), "all": model}).fit(table, Y, **QUICK)
    assert list(fit.X) == list(table)
    expected = model.fit(table, Y, **QUICK).predict(table).mean()
    np.testing.assert_allclose(fit.members["all"].predict(table).mean(), expected)


def test_a_row_that_one_member_drops_is_dropped_by_all():
    model = bk.Ensemble([member(inputs=["a"]), member()])
    with pytest.warns(bk.KrigingWarning, match="Dropped 1 row"):
        fit = model.fit(X.assign(b=X["b"].mask(X.index == 3)), Y, drop_missing=True, **QUICK)
    assert [len(one.y) for one in fit.members.values()] == [19, 19]


def test_a_counts_own_scatter_is_noise_beside_a_gaussian_member():
    counts = np.random.default_rng(0).poisson(Y)
    poisson = bk.Kriging(bk.Matern(2.5, 0.5), variance=0.2, nugget=0, family="poisson")
    fit = bk.Ensemble([poisson, member()], weights=[1, 1]).fit(X, counts, **QUICK)
    first, second = (one.predict(POINTS) for one in fit.members.values())
    expected = (first.mean() + second.variance_parts()["noise"]) / 2
    np.testing.assert_allclose(fit.predict(POINTS).variance_parts()["noise"], expected, rtol=1e-5)


def test_a_mean_that_does_not_exist_is_put_down_to_the_transform():
    fit = bk.Ensemble([member(), member(0.1, transform="log")]).fit(X[:5], np.exp(Y[:5]), **QUICK)
    with pytest.warns(bk.KrigingWarning, match="Under the log transform"):
        fit.average(POINTS, paths=40).summary()
    with pytest.raises(ValueError, match="There is no covariance of y"):
        fit.covariance(POINTS)


@pytest.mark.filterwarnings("ignore:The outputs were fitted as independent")
@pytest.mark.parametrize("y", ["y", ["y", "twice"]])
def test_nested_ensembles_are_saved_and_pickled_whole(y, tmp_path):
    model = bk.Ensemble({"in/ner": MIXED, "class": member(0.2)}, weights=[2, 1])
    fit = model.fit(X.assign(y=Y, twice=2 * Y)[["a", "b", *np.atleast_1d(y)]], y, **QUICK)
    fit.save(tmp_path / "fit.nc")
    for same in bk.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit)):
        assert repr(same) == repr(fit)
        ours, theirs = (one if y == "y" else one["twice"] for one in (same, fit))
        assert ours.model == model
        np.testing.assert_array_equal(ours.loo().pit(), theirs.loo().pit())
        np.testing.assert_array_equal(ours.paths(4, rng=0)(X), theirs.paths(4, rng=0)(X))


def test_the_report_names_the_members(fit, tmp_path):
    page = bk.report(fit, tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"<th>log</th><td>{fit.weights['log']:.1%}</td>" in page
    assert "averages over 3 models" in page


def fitting(models, rows=20, weights="stacking", **options):
    table = X.assign(y=Y, v=np.linspace(0.01, 0.02, 20))[:rows]
    return lambda: bk.Ensemble(models, weights=weights).fit(table, "y", **options, **QUICK)


KNOWN = {"variance": 1, "inputs": ["a", "b"]}
SCALES = [member(**KNOWN), member(**KNOWN, transform="log")]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bk.Ensemble([]), "models must be a dict"),
        (lambda: bk.Ensemble([bk.Matern()]), "must be a model that has not been fitted"),
        (lambda: bk.Ensemble(SCALES, weights=[1, -1]), "a number of 0 or more for each"),
        (lambda: bk.Ensemble(SCALES, weights="best"), "Unknown weights"),
        (lambda: bk.evidence(MIXED.fit(X, Y, **QUICK)), "has no one likelihood"),
        (fitting(SCALES, rows=2), "needs 3 rows or more"),
        (fitting(SCALES, weights="evidence"), "improper prior on 'coefficients'"),
        (fitting(SCALES, noise_variance=0.1), "different transforms"),
        (lambda: fitting(SCALES)().predict(POINTS, noise_variance=0.1), "different transforms"),
        (fitting([member(), member(trend=["v"])], noise_variance="v"), "would take 'v'"),
        (fitting([member(), bk.Kriging(family=bk.families.Poisson("v"))]), "share their exposure"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
