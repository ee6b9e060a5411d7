"""Robust decisions, against closed forms and grids."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayeskrig as bk

K, U = {"k": (0, 1)}, {"u": (0, 1)}


def bowl(points):
    """The best k is u², at a cost of 1 + u."""
    k, u = np.asarray(points).T
    return (1 + u) * (1 + 4 * (k - u**2) ** 2)


@pytest.fixture(scope="module")
def exact():
    return bk.robust_decision(bowl, K, U, p=0.7, rng=0)


@pytest.fixture(scope="module")
def fit():
    X = bk.design.latin_hypercube(24, K | U, kind="maximin", effort=0.1, rng=0)
    return bk.Kriging(bk.Matern(2.5), nugget=0).plug_in(X, bowl(X), rng=0)


@pytest.fixture(scope="module")
def emulated(fit):
    return bk.robust_decision(fit, K, U, p=0.7, paths=40, rng=0)


@settings(max_examples=5)
@given(st.floats(0.2, 1))
def test_the_triplet_has_its_closed_form(p):
    """u² is densest at 0, so the decision covers [0, p²] from its middle."""
    found = bk.robust_decision(bowl, K, U, p=p, rng=0)
    assert found.decision["k"] == pytest.approx(p**2 / 2, abs=0.003)
    assert found.alpha.item() == pytest.approx(1 + p**4, abs=0.004)


def test_the_other_optima_gamma_and_the_minimiser(exact):
    k, u = np.meshgrid(np.linspace(0, 1, 501), np.linspace(0, 1, 501))
    costs = bowl(np.c_[k.ravel(), u.ravel()]).reshape(k.shape)
    table = exact.summary()
    assert table.loc["least mean cost", "k"] == pytest.approx(7 / 18, abs=0.003)
    assert table.loc["least worst cost", "worst cost"] == pytest.approx(
        costs.max(0).min(), abs=0.01
    )
    gamma = exact.gamma([0.0, 0.5], alpha=1.16)
    assert gamma["mean"].to_numpy() == pytest.approx([0.2**0.5, 0.7**0.5 - 0.3**0.5], abs=0.002)
    best = exact.conditional_minimizer([0.3, 0.8])
    assert best[["k", "cost"]].to_numpy() == pytest.approx(
        np.c_[[0.09, 0.64], [1.3, 1.8]], abs=0.002
    )


def test_a_cost_that_is_not_positive_needs_the_additive_regret():
    def cost(points):
        return (points[:, 0] - points[:, 2]) ** 2 + (points[:, 1] - 0.3) ** 2 - 1

    arguments = cost, {"k": (-3, 3), "j": (0, 1)}, {"u": stats.norm(0.5, 0.5)}
    with pytest.raises(ValueError, match=r'needs costs above 0\. Use regret="additive"'):
        bk.robust_decision(*arguments)
    found = bk.robust_decision(*arguments, regret="additive", rng=0)
    assert found.alpha.item() == pytest.approx(stats.norm(0, 0.5).ppf(0.95) ** 2, rel=0.01)
    assert found.decision.to_numpy() == pytest.approx([0.5, 0.3], abs=0.04)


def test_the_posterior_is_that_of_paths_on_a_grid(fit, emulated):
    k, u = np.meshgrid(np.linspace(0, 1, 41), (np.arange(40) + 0.5) / 40)
    costs = fit.paths(100, rng=1)(np.c_[k.ravel(), u.ravel()]).reshape(100, *k.shape)
    ratios = costs / costs.min(axis=2, keepdims=True)
    alphas = np.quantile(ratios, 0.7, axis=1, method="hazen").min(axis=1)
    assert stats.ks_2samp(alphas, emulated.alpha).pvalue > 0.01
    gamma, expected = emulated.gamma([0.25], alpha=1.2).iloc[0], (ratios[..., 10] <= 1.2).mean(1)
    assert gamma["mean"] == pytest.approx(expected.mean(), abs=0.7 * expected.std())
    assert gamma["lower"] < (0.25 + 0.05**0.5) ** 0.5 - (0.25 - 0.05**0.5) ** 0.5 < gamma["upper"]
    best = emulated.conditional_minimizer([0.5]).iloc[0]
    assert best["cost lower"] < 1.5 < best["cost upper"]


def test_suggested_runs_narrow_the_posterior(fit, emulated):
    X = bk.suggest(fit, emulated.criterion, K | U, n=4, rng=0)
    after = bk.robust_decision(fit.update(X, bowl(X)), K, U, p=0.7, paths=40, rng=0)
    assert after.alpha.std() < emulated.alpha.std() / 2


def test_candidates_and_categories():
    def cost(points):
        return np.where(points[:, 0] == "safe", 2.0, np.where(points[:, 1] == "dry", 1.0, 5.0))

    options, weather = pd.DataFrame({"plan": ["safe", "bold"]}), {"sky": {"dry": 0.8, "wet": 0.2}}
    found = [bk.robust_decision(cost, options, weather, p=p, rng=0) for p in (0.7, 0.9)]
    assert [(one.decision["plan"], one.alpha.item()) for one in found] == [("bold", 1), ("safe", 2)]


def test_a_worst_case_without_bound_is_doubted():
    with pytest.warns(bk.KrigingWarning, match="rare values"):
        bk.robust_decision(bowl, {"k": (0, 200)}, {"u": stats.expon()}, p=1, rng=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"p": 90}, "p is a probability"),
        ({"p": 0}, "p must be"),
        ({"regret": "absolute"}, "Unknown regret"),
        ({"laws": K}, "'k' cannot be in both"),
        ({"laws": {"w": (0, 1)}}, "lacks 'u' and has 'w'"),
        ({"paths": 5}, "paths must be"),
    ],
)
def test_bad_input(fit, change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bk.robust_decision(**{"fit": fit, "domain": K, "laws": U} | change)


def test_bad_questions(exact):
    with pytest.raises(ValueError, match="within the domain, unlike its row 1"):
        exact.gamma([0.5, 2])
    with pytest.raises(ValueError, match="alpha must be"):
        exact.gamma([0.5], alpha=0.1)
    with pytest.raises(ValueError, match="no emulator"):
        _ = exact.criterion
