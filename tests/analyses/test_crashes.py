"""Runs that crash: where they do is learnt, avoided and accounted for."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayeskrig as bk
from bayeskrig._analyses.sequential.breakdowns import Breakdowns
from bayeskrig._analyses.sequential.journal import Run
from bayeskrig._base.messages import unheard

LINE = {"x": (0, 1)}
QUICK = {"model": bk.Kriging(bk.Matern(2.5), nugget=0), "plug_in": "reml", "rng": 0}


def line_fit(x):
    return QUICK["model"].plug_in({"x": x}, (x - 0.9) ** 2 + 0.01 * np.sin(9 * x))


@pytest.mark.parametrize("criterion", ["ei", "confidence_bound", bk.criteria.U(below=0.01)])
def test_criteria_of_any_scale_and_sign_keep_out_of_where_runs_crash(criterion):
    fit, failed = line_fit(np.linspace(0, 0.5, 7)), {"x": [0.6, 0.68, 0.76, 0.84, 0.92, 1]}
    with unheard():
        assert bk.suggest(fit, criterion, LINE, rng=0)["x"].item() > 0.7
        assert bk.suggest(fit, criterion, LINE, failed=failed, rng=0)["x"].item() < 0.6


def test_one_crash_among_good_runs_does_not_hide_the_optimum_beside_it():
    fit = line_fit(np.linspace(0, 1, 13))
    best = bk.suggest(fit, "ei", LINE, rng=0)
    again = bk.suggest(fit, "ei", LINE, failed=best, rng=0)
    assert 0 < abs(again["x"].item() - best["x"].item()) < 0.04


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    """One study, read in two ways. Failure is x > 1.5, and a crash x > 2."""
    journal = tmp_path_factory.mktemp("crashes") / "runs.jsonl"
    options = {"below": 0, "budget": 18, "initial": 8, "batch": 5, "journal": journal, **QUICK}

    def simulator(x):
        return np.where(x > 2, np.nan, np.sinh(1.5 - x))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bk.KrigingWarning)
        return {
            name: bk.estimate_failure(simulator, {"x": stats.norm()}, crashes=name, **options)
            for name in ["unknown", "safe"]
        }


@pytest.mark.slow
def test_each_way_of_counting_a_crash_gives_its_closed_form(studies):
    beyond, crash = stats.norm.sf([1.5, 2])
    assert studies["unknown"].mean == pytest.approx(beyond, rel=0.05)
    assert studies["unknown"].summary()["mean"].iloc[-1] == pytest.approx(beyond, rel=0.1)
    assert studies["safe"].mean == pytest.approx(beyond - crash, rel=0.25)
    for found in studies.values():
        assert found.crash.mean == pytest.approx(crash, rel=0.4)
        least, most = found.bounds()
        assert least < beyond - crash < 0.98 * beyond < most
        assert found.bounds(0.5) == pytest.approx((beyond - crash, beyond), rel=0.25)


@pytest.mark.slow
def test_the_result_shows_and_predicts_its_crashes(studies):
    found = studies["unknown"]
    rows = ["y below 0", "a crash", "y below 0 and no crash", "y below 0 or a crash"]
    assert found.summary().index.tolist() == rows
    assert studies["safe"].summary().index[0] == rows[2]
    assert f"crashes with a probability of {found.crash.mean:.3g}" in " ".join(str(found).split())
    assert "probability of a crash" in found.plot().get_legend_handles_labels()[1]
    low, high = found.crash_fit.predict({"x": [0, 3]}, "field").mean()
    assert low < 0.2 < 0.8 < high


def test_a_study_without_a_crash_has_no_account_of_them():
    found = bk.estimate_failure(np.square, LINE, below=0.25, budget=8, crashes="fail", **QUICK)
    assert (found.crash, found.crash_fit, found.bounds()) == (None, None, found.interval())
    assert len(found.summary()) == 1
    assert found.mean == pytest.approx(0.5, rel=0.02)
    with pytest.raises(ValueError, match=r"crashes.*'safe'"):
        bk.estimate_failure(np.square, LINE, below=0.25, budget=8, crashes="ignore")


def test_many_crashes_in_a_row_do_not_stop_a_simulator_that_works():
    first = pd.DataFrame({"x": np.r_[0.1, 0.2, 0.3, 0.4, np.linspace(0.6, 1, 11)]})
    with unheard():
        found = bk.minimize(
            lambda x: np.where(x > 0.5, np.nan, np.cos(3 * x)),
            LINE,
            budget=17,
            initial=first,
            **QUICK,
        )
    assert (found.stopped, found.runs["x"][15]) == ("budget", 0.4)
    assert 0.4 < found.runs["x"][16] < 0.6


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.booleans(), max_size=30), st.integers(0, 14))
def test_only_a_failed_control_is_a_breakdown(ends, streak):
    def run(point, does_end):
        return Run(1, [point], {"y": 0.0}) if does_end else Run(1, [point], error="no")

    runs = [run(k, one) for k, one in enumerate([*ends, True, *[False] * streak])]
    watch = Breakdowns(runs)
    assert (watch.fault, watch.blameless) == ("", [])
    assert watch.next_control == (len(ends) if streak >= 9 else None)
    if streak >= 9:
        assert not Breakdowns([*runs, run(len(ends), True)]).fault
        broken = Breakdowns([*runs, run(len(ends), False)])
        assert broken.blameless == list(range(len(ends) + 1, len(runs) + 1))
        assert f"{streak + 1} runs in a row" in broken.fault
