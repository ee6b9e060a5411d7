"""The loops with Auto, Ensemble and Regimes as their model."""

import numpy as np
import pandas as pd
import pytest

import bayeskrig as bk
from bayeskrig._analyses.sequential.modelling import on_domain, scale_warnings, warps_in
from bayeskrig._kriging.auto.candidate import Candidate
from bayeskrig._kriging.auto.features import features_for
from bayeskrig._kriging.auto.layout import Layout
from bayeskrig._kriging.auto.trial import Trial
from bayeskrig._observations.channels import Remarks

pytestmark = pytest.mark.filterwarnings("ignore::bayeskrig.KrigingWarning")

EXACT = bk.Kriging(nugget=0)
PAIR = bk.Ensemble({"smooth": EXACT, "rough": bk.Kriging(bk.Matern(1.5), nugget=0)})
WIDE = bk.Domain({"flow rate": (1e-4, 1), "b": (0, 1), "c": 2.0}, log=["flow rate"])


def valley(X):
    return np.cosh(np.log10(X[:, 0].astype(float)) + 2.5)


def never(X):
    pytest.fail("A run was paid for.")


@pytest.mark.slow
def test_auto_finds_a_minimum_on_a_log_scale_and_resumes(tmp_path):
    domain = bk.Domain({"x": (1e-5, 1)}, log=["x"])
    shared = {"initial": 7, "model": bk.Auto(nugget=0, trend="constant"), "rng": 0}
    whole = bk.minimize(valley, domain, budget=9, **shared)
    assert isinstance(whole.fit, bk.ModelAverage)
    assert whole.fit.model.log == ("x",)
    assert np.log10(whole.x["x"]) == pytest.approx(-2.5, abs=0.1)
    assert not any("log scale" in text for text in whole.warnings)
    for budget in 8, 9:
        resumed = bk.minimize(valley, domain, budget=budget, journal=tmp_path / "j", **shared)
    pd.testing.assert_frame_equal(resumed.runs, whole.runs)


def test_an_ensemble_takes_the_labels_of_the_domain():
    def simulator(X):
        return np.sin(4 * X[:, 0].astype(float)) + (X[:, 1] == "304")

    domain = {"x": (0, 1), "steel": ["304", "316"]}
    study = bk.explore(simulator, "variance", domain, budget=11, initial=10, model=PAIR, rng=0)
    assert study.stopped == "budget"
    assert study.fit.inputs == ("x", "steel")


@pytest.mark.slow
def test_regimes_estimate_the_failure_beyond_a_jump():
    def simulator(X):
        return np.sin(3 * X[:, 0]) + 3 * (X[:, 0] > 0.7)

    study = bk.estimate_failure(
        simulator, {"x": (0, 1)}, above=2, budget=16, initial=14, model=bk.Regimes(), rng=0
    )
    assert study.stopped == "budget"
    assert study.failure.mean == pytest.approx(0.3, abs=0.04)


@pytest.mark.parametrize("model", [bk.Auto(), PAIR, bk.Regimes()], ids=lambda m: type(m).__name__)
def test_a_plug_in_is_refused_before_any_run(model):
    with pytest.raises(ValueError, match=f"{type(model).__name__} has no plug-in estimate"):
        bk.minimize(never, {"x": (0, 1)}, budget=8, model=model, plug_in="reml")


def test_coordinates_outside_the_domain_are_refused_before_any_run():
    with pytest.raises(ValueError, match="coordinates"):
        bk.minimize(never, {"x": (0, 1)}, budget=8, model=bk.Auto(coordinates=["x", "y"]))


def test_every_member_gets_the_domain():
    model = on_domain(bk.Ensemble([EXACT, bk.Regimes(), bk.Auto()]), WIDE)
    plain, regimes, auto = model.models.values()
    assert plain == regimes.model == on_domain(EXACT, WIDE)
    assert auto == bk.Auto(inputs=["flow rate", "b"], log=["flow rate"])
    assert not scale_warnings(warps_in(auto), WIDE)


def test_a_model_without_the_logarithm_is_warned_of():
    for model in bk.Auto(log=[]), bk.Ensemble([bk.Kriging(bk.Matern(1.5))]):
        assert scale_warnings(warps_in(on_domain(model, WIDE)), WIDE)


def test_every_candidate_of_auto_sees_the_logarithms():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(size=(24, 3)), columns=["flow rate", "b c", "d"])
    y = np.sin(3 * X["flow rate"] * X["b c"]) + X["d"]
    X["flow rate"] = 1e-4 ** X["flow rate"]
    model = bk.Kriging(inputs=list(X.columns), nugget=0)
    (data,) = model._prepared(X, y, Remarks(), False)
    layout = Layout.of(data, None, has_noise=False, logs=["flow rate"])
    plain = Trial.first(Candidate(model, layout), data, rng)
    for feature in features_for(plain, ["trend"]):
        problem = plain.candidate.having(feature).problem(data)
        assert "log(`flow rate`)" in warps_in(problem.model)
        assert feature.aspect != "trend" or "log(`flow rate`)" in feature.setting


def test_auto_refuses_a_logarithm_that_it_cannot_take():
    X = pd.DataFrame(np.random.default_rng(0).uniform(size=(9, 2)) - [0.5, 0], columns=["a", "b"])
    with pytest.raises(ValueError, match="input in log"):
        bk.Auto(log=["c"]).fit(X, X.sum(axis=1))
    with pytest.raises(ValueError, match="axis of the map"):
        bk.Auto(log=["b"], coordinates=["a", "b"]).fit(X, X.sum(axis=1))
    with pytest.raises(ValueError, match=r"log\(a\)"):
        bk.Auto(log=["a"]).fit(X, X.sum(axis=1))
