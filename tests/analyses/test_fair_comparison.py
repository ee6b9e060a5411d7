"""No model in the report's comparison has seen the rows that it is scored on."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeskrig as bk
from bayeskrig._analyses.fair_comparison import Difference, FairComparison, _fold_labels
from bayeskrig._emulator.fit import emulator_of
from bayeskrig._kriging.refitting import law_without, work_of_refit
from bayeskrig._results.prediction import Prediction

pytestmark = pytest.mark.filterwarnings("ignore::bayeskrig.KrigingWarning")

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.random((30, 2)), columns=["a", "b"])
Y = 3 + np.sin(5 * X["a"].to_numpy()) + RNG.normal(0, 0.1, 30)
KERNEL = bk.Matern(1.5, bk.Choice([0.2, 0.5, 1.5]), isotropic=True)
EXACT = bk.Kriging(KERNEL, nugget_ratio=bk.Choice([0.01, 0.1]))
BRIEF = {"chains": 1, "draws": 40, "rng": 0}


def pair(X=X, y=Y):
    return {"Bayesian": EXACT.fit(X, y, **BRIEF), "plug-in": EXACT.plug_in(X, y)}


def test_the_scores_are_those_of_refitting_by_site():
    fits = pair(pd.concat([X, X]), np.r_[Y, Y + np.linspace(-0.1, 0.1, 30)])
    labels = _fold_labels(emulator_of(fits["Bayesian"]).sites(), 10)
    assert np.array_equal(labels[:30], labels[30:])
    found, expected = FairComparison.of(fits), bk.compare(fits, folds=labels, refit=True)
    pd.testing.assert_frame_equal(found.scores, expected.drop(columns="refitted"), rtol=1e-6)
    assert found.refitted
    assert "The 30 sites" in found.method
    for name, difference in ("crps", found.crps), ("rmse", found.rmse):
        assert difference["plug-in"].value == pytest.approx(-expected[name].diff().iloc[1])


def test_the_standard_error_counts_a_site_once():
    gaps = np.random.default_rng(1).normal(0.5, 1, 12)
    found = Difference.of_means(np.repeat(gaps, 5), [np.arange(60), np.repeat(np.arange(12), 5)])
    assert found.error == pytest.approx(stats.sem(gaps))
    for shift in np.linspace(-2, 1, 13):
        moved = Difference(found.value + shift, found.error, found.groups)
        assert moved.is_clear == (stats.ttest_1samp(gaps + shift, 0).pvalue < 0.05)


def test_a_small_budget_refits_some_folds_or_says_that_it_could_not():
    points = np.random.default_rng(2).random((100, 2))
    fits = pair(points, np.sin(5 * points[:, 0]) + np.cos(np.arange(100)) / 10)
    work = sum(work_of_refit(fit, 0.8) for fit in fits.values())
    assert "each of 2 of them, which hold 40 rows" in FairComparison.of(fits, 2.5 * work).method
    held = FairComparison.of(fits, 0)
    assert not held.refitted
    assert "keeps the parameters that all the rows gave" in held.method
    expected = bk.compare(fits, folds=_fold_labels(emulator_of(fits["plug-in"]).sites(), 10))
    np.testing.assert_allclose(held.scores["crps"], expected["crps"])


def test_a_clear_winner_is_named_and_a_tie_is_not():
    dummy = pytest.importorskip("sklearn.dummy")
    fit = EXACT.plug_in(X, Y)
    found = FairComparison.of({"kriging": fit, "twin": fit, "mean": dummy.DummyRegressor()})
    assert "In CRPS, kriging is better" in found.conclusion("mean")
    assert "neither shows which model is better" in found.conclusion("twin")


def jumping(y):
    return bk.Regimes(bk.Kriging(KERNEL, nugget_ratio=0.01)).fit(X, y + 6 * (X["b"] > 0.5), **BRIEF)


FIXED = bk.Kriging(bk.Matern(1.5, 0.5), nugget_ratio=0.05)
KINDS = {
    "posterior": lambda y: bk.Kriging(bk.Matern(1.5)).fit(X, y, **BRIEF),
    "ensemble": lambda y: bk.Ensemble([EXACT, FIXED]).fit(X, y, **BRIEF),
    "regimes": jumping,
    "plug-in of regimes": lambda y: emulator_of(jumping(y)).plug_in(),
    "censored": lambda y: FIXED.fit(X, y, left_censored=Y < 2.3, **BRIEF),
    "counts": lambda y: bk.Kriging(KERNEL, nugget=0, family="poisson").plug_in(X, np.round(9 * y)),
    "cokriging": lambda y: bk.Kriging(
        bk.Coregional(bk.Matern(1.5, 0.5)), inputs=["a", "b"]
    ).plug_in(X.assign(u=y, v=Y**2), ["u", "v"])["u"],
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_fold_has_no_part_in_its_own_prediction(kind):
    fold, changed = np.arange(6), Y + 0.3 * (np.arange(30) < 6)
    first, second = (Prediction._plain(law_without(KINDS[kind](y), fold)) for y in (Y, changed))
    np.testing.assert_allclose(first.interval(), second.interval(), rtol=1e-9)


def test_auto_is_refitted_and_says_what_all_the_rows_picked():
    points = X[:16].set_axis(["u", "v"], axis="columns")
    fit = bk.Auto(coordinates=["u", "v"], transform="none", family="gaussian", trend="constant")
    fit = fit.fit(points, Y[:16], **BRIEF)
    assert emulator_of(fit).extent.plane == ("u", "v")
    found = FairComparison.of({"Auto": fit, "given": FIXED.plug_in(points, Y[:16])}, 1e11)
    assert found.refitted
    assert "helped Auto to pick" in found.method
