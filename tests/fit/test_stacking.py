"""Stacking's weights against a general optimiser, and its scores against refitting."""

import numpy as np
import pytest
import textbook
from scipy import optimize, special

import bayeskrig as bk
from bayeskrig._emulator.fit import emulator_of
from bayeskrig._fit import stacking

SCORES = np.random.default_rng(0).normal([[0.0], [0.3], [-1.0]], 1.5, (3, 12))


def optimum(scores):
    def cost(logits):
        logs = special.log_softmax(logits)
        return -special.logsumexp(scores + logs[:, None], axis=0).sum() - logs.sum() / 2

    return special.softmax(optimize.minimize(cost, np.zeros(len(scores)), tol=1e-9).x)


def test_the_weights_maximise_the_score_and_the_prior():
    np.testing.assert_allclose(stacking.stacked(SCORES), optimum(SCORES), atol=1e-6)


def test_a_dozen_rows_cannot_rule_a_model_out():
    scores = np.array([np.zeros(12), np.full(12, -np.inf)])
    np.testing.assert_allclose(stacking.stacked(scores), [12.5 / 13, 0.5 / 13])


def test_rows_without_a_score_do_not_count():
    padded = np.c_[SCORES, np.full(3, np.nan), np.full(3, -np.inf)]
    np.testing.assert_allclose(stacking.stacked(padded), stacking.stacked(SCORES))


def test_a_folds_weights_come_from_the_other_rows():
    folds = list(np.arange(12).reshape(4, 3).T)
    found = stacking.stacked_without(SCORES, folds)
    for fold in folds:
        expected = optimum(np.delete(SCORES, fold, axis=1))
        np.testing.assert_allclose(found[:, fold].T, [expected] * 4, atol=1e-6)


@pytest.mark.filterwarnings("ignore:Extrapolation")
@pytest.mark.parametrize("transform", [None, "log"])
def test_scores_are_those_of_posteriors_that_never_saw_the_row(transform):
    X, y = textbook.noisy_wave(16)
    kernel = bk.Matern(2.5, bk.Choice([0.5, 0.6, 0.7]), isotropic=True)
    model = bk.Kriging(kernel, nugget_ratio=0.05, transform=transform)
    fit, rows = model.fit(X, y, draws=10, rng=0), np.arange(16)
    found = stacking.held_out_scores([fit], emulator_of(fit).data, list(rows[:, None]))[0]
    for row in rows[:4]:
        rest = model.fit(X[rows != row], y[rows != row], draws=10, rng=0)
        assert found[row] == pytest.approx(rest.predict(X[[row]]).logpdf(y[row])[0])
