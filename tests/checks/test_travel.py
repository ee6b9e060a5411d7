"""A fit's strong findings come back in every analysis of it."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayeskrig as bk

BOX = {"a": (0, 1), "b": (0, 1)}
X = pd.DataFrame(np.random.default_rng(0).random((30, 2)), columns=list(BOX))
Y = 1 + 0.3 * np.sin(3 * X["a"]) + 0.2 * X["b"] + 2 * (X["a"] + X["b"] / 2 > 0.8)
MODEL = bk.Kriging(bk.Matern(1.5, bk.Choice([0.3, 1.0])), nugget=0)
FEW = {"paths": 40, "rng": 0}
ANALYSES = {
    "sobol": lambda fit: bk.sobol(fit, BOX, points=256, **FEW),
    "shapley": lambda fit: bk.shapley(fit, BOX, points=256, **FEW),
    "propagate": lambda fit: bk.propagate(fit, BOX, points=256, **FEW),
    "main_effects": lambda fit: bk.main_effects(fit, BOX, points=64, **FEW),
    "interaction": lambda fit: bk.interaction(fit, BOX, ["a", "b"], points=16, **FEW),
    "failure": lambda fit: bk.failure_probability(fit, BOX, above=3.55, points=1024, **FEW),
    "certify": lambda fit: bk.certify(fit, BOX, above=3.55, runs=20, rng=0),
    "excursion": lambda fit: bk.excursion(fit, X, above=2, **FEW),
    "average": lambda fit: fit.average(X, rng=0),
    "inversion": lambda fit: bk.inversion(fit, 1.2, BOX, rng=0),
    "calibrate": lambda fit: bk.calibrate(
        fit, pd.DataFrame({"b": [0.1, 0.3]}), [1.2, 1.3], {"a": (0, 1)}, noise_sd=0.1, rng=0
    ),
}


@pytest.fixture(scope="module")
def fit():
    with pytest.warns(bk.KrigingWarning, match="jumps by about 2"):
        return MODEL.fit(X, Y, rng=0)


def raised_by(analysis, fit):
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        return analysis(fit), [str(one.message) for one in raised]


@pytest.mark.parametrize("analysis", ANALYSES.values(), ids=ANALYSES)
def test_an_analysis_raises_and_keeps_them(analysis, fit):
    result, raised = raised_by(analysis, fit)
    assert raised.count(fit.warnings[0]) == result.warnings.count(fit.warnings[0]) == 1


def test_suggestions_keep_them_and_a_prediction_does_so_quietly(fit):
    chosen, raised = raised_by(lambda fit: bk.suggest(fit, "variance", BOX, rng=0), fit)
    assert tuple(raised) == chosen.attrs["warnings"] == fit.warnings
    assert fit.predict(X).warnings == fit.warnings


def test_a_member_is_checked_when_it_is_first_analysed():
    with pytest.warns(bk.KrigingWarning, match="jumps"):
        member = bk.Ensemble({"a": MODEL, "b": MODEL}).fit(X, Y, rng=0).members["a"]
    assert not member.warnings
    with pytest.warns(bk.KrigingWarning, match="jumps"):
        member.average(X, rng=0)
