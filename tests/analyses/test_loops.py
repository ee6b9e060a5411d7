"""The loops: what they find, when they stop, and that no run is lost or made twice."""

import json
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor, as_completed
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeskrig as bk
from bayeskrig._analyses.sequential import running

pytestmark = [
    pytest.mark.filterwarnings(f"ignore:.*{text}") for text in ("With only", "No structure")
]
SQUARE = {"a": (-1, 1), "b": (-1, 1)}
QUICK = {"model": bk.Kriging(bk.Matern(2.5), nugget=0), "plug_in": "reml", "rng": 0}


def bowl(x):
    return (x[:, 0] - 0.3) ** 2 + (x[:, 1] + 0.2) ** 2


class Counted:
    def __init__(self, function=bowl, dies_at=None):
        self.function, self.dies_at, self.points = function, dies_at, []

    def __call__(self, x):
        if len(self.points) == self.dies_at:
            raise KeyboardInterrupt
        self.points += map(tuple, x)
        return self.function(x)


def test_minimize_finds_the_minimum_and_knows_when(tmp_path):
    found = bk.minimize(counted := Counted(), SQUARE, budget=40, tolerance=0.01, batch=2, rng=0)
    assert (found.stopped, len(counted.points)) == ("tolerance", len(found.runs))
    assert len(found.runs) < 30
    assert found.fun == found.runs["y"].min() == bowl(found.x.to_numpy()[None])[0] < 0.01
    assert isinstance(found.fit, bk.Posterior)
    assert found.fit.converged
    assert "Minimum of y" in repr(found)
    assert len(found.plot().lines) == 2
    bk.report(found.fit, path=tmp_path / "report.html", results=[found])
    assert "the tolerance was met" in (tmp_path / "report.html").read_text(encoding="utf-8")
    plt.close("all")


@pytest.mark.slow
def test_a_constrained_maximum():
    def simulator(x):
        return {"gain": x.sum(axis=1), "load": np.square(x).sum(axis=1)}

    rule = bk.criteria.ExpectedImprovement(maximize=True, subject_to={"load": (None, 0.5)})
    found = bk.minimize(simulator, SQUARE, budget=18, criterion=rule, **QUICK)
    assert 0.98 < found.fun <= 1
    assert found.x @ found.x <= 0.5


@pytest.mark.slow
def test_logs_categories_and_fixed_inputs_reach_the_simulator():
    def simulator(x):
        rate, soil, g = x[0]
        return np.log10(rate) ** 2 + {"clay": 2, "sand": 0}[soil] + g

    domain = bk.Domain({"rate": (1e-3, 100), "soil": ["clay", "sand"], "g": 5}, log=["rate"])
    found = bk.minimize(simulator, domain, budget=12, plug_in="map", rng=0)
    assert list(found.x[1:]) == ["sand", 5]
    assert found.fun == pytest.approx(5, abs=0.01)


def test_a_noisy_minimum_is_the_smoothed_one():
    rng = np.random.default_rng(0)
    options = QUICK | {"model": bk.Kriging(bk.Matern(2.5))}
    found = bk.minimize(
        lambda x: bowl(x) + rng.normal(0, 0.1), SQUARE, budget=30, batch=5, **options
    )
    assert found.fun == found.fit.predict(found.fit.X, "field").median().min()
    assert found.fun > found.runs["y"].min()
    assert not found.runs.duplicated(["a", "b"]).any()


@pytest.mark.parametrize("criterion", ["sur", "u"])
def test_a_small_failure_probability_from_few_runs(criterion):
    laws = bk.Laws({"a": stats.norm(), "b": stats.norm(), "c": 4.0}, {("a", "b"): 0.5})

    def margin(x):
        return (x[:, 2] - (x[:, 0] + x[:, 1]) / np.sqrt(3)) * (2 + np.sin(x[:, 0] / 2))

    found = bk.estimate_failure(
        margin, laws, below=0, budget=24, batch=3, criterion=criterion, **QUICK
    )
    assert found.mean == pytest.approx(stats.norm.sf(4), rel=0.1)
    assert found.probability.dims == ("draw",)
    assert found.history["gap"].iloc[-1] < found.history["gap"].iloc[0]
    assert found.plot().get_yscale() == "log"
    plt.close("all")


def test_explore_takes_several_outputs_and_any_executor():
    def simulator(x):
        return np.c_[bowl(x), np.sin(3 * x[:, 0])]

    options = QUICK | {"budget": 12, "batch": 3, "outputs": ["p", "q"]}
    with ThreadPoolExecutor(3) as pool:
        threaded = bk.explore(simulator, "diversity", SQUARE, executor=pool, **options)
    serial = bk.explore(simulator, "diversity", SQUARE, **options)
    pd.testing.assert_frame_equal(threaded.runs, serial.runs)
    assert list(serial.fit) == ["p", "q"]
    assert list(serial.runs["batch"]) == [0] * 6 + [1] * 3 + [2] * 3


def test_a_finite_domain_is_exhausted():
    domain = {"a": [-1, 0, 1], "b": [-1, 0, 0.5]}
    found = bk.explore(bowl, "variance", domain, budget=20, initial=5, batch=3, **QUICK)
    assert (found.stopped, len(found.runs.drop_duplicates(["a", "b"]))) == ("exhausted", 9)


@pytest.mark.slow
def test_failed_runs_are_recorded_and_left_behind():
    def fragile(x):
        if x[0, 0] > 0.6:
            raise RuntimeError("mesh did not converge")
        return np.where(x[:, 1] > 0.6, np.nan, bowl(x))

    with pytest.warns(bk.KrigingWarning, match=r"\d of 22 runs crashed"):
        found = bk.minimize(
            counted := Counted(fragile), SQUARE, budget=22, initial=10, batch=4, **QUICK
        )
    assert len(set(counted.points)) == 22
    assert set(found.runs["error"].dropna()) == {
        "RuntimeError: mesh did not converge",
        "The simulator returned nan for 'y'.",
    }
    assert found.fun < 1e-3


@pytest.mark.filterwarnings("ignore:.*which is a floor")
def test_a_flat_start_goes_on_filling_the_domain():
    initial = [[-1, -1], [-1, 0], [-1, 1], [-0.5, 0.5]]
    found = bk.explore(
        lambda x: np.maximum(x[:, 0], 0), "variance", SQUARE, budget=8, initial=initial, **QUICK
    )
    assert found.runs["y"].max() > 0
    assert found.stopped == "budget"


def test_outputs_that_never_change_do_not_stop_the_search():
    def simulator(x):
        return {"cost": bowl(x), "stress": x[:, 0], "excess": 0, "converged": 1}

    limits = {"stress": (None, 0), "excess": (None, 0)}
    rule = bk.criteria.ExpectedImprovement(output="cost", subject_to=limits)
    with pytest.warns(bk.KrigingWarning, match="leaves out 'excess' and 'converged'"):
        found = bk.minimize(simulator, SQUARE, budget=16, criterion=rule, **QUICK)
    assert found.x["a"] <= 0
    assert found.fun == pytest.approx(0.09, abs=0.003)


def test_the_best_run_meets_the_limits_even_without_a_fit():
    rule = bk.criteria.ExpectedImprovement(subject_to={"y2": (0.4, None)})
    options = QUICK | {"model": bk.Kriging(nugget=0, transform="log"), "criterion": rule}
    with pytest.warns(bk.KrigingWarning, match="needs values above 0"):
        found = bk.minimize(lambda x: x[:, [0, 0]], SQUARE, budget=12, **options)
    assert found.fun == found.runs["a"][found.runs["a"] >= 0.4].min()


def test_labels_may_look_like_numbers():
    def simulator(x):
        return {"304": 1, "316": 0, "316L": 2}[x[0, 0]] + (x[0, 1] - 0.4) ** 2

    domain = {"alloy": ["304", "316", "316L"], "b": (0, 1)}
    found = bk.minimize(simulator, domain, budget=12, plug_in="map", rng=0)
    assert (found.stopped, found.x["alloy"]) == ("budget", "316")


def test_a_model_follows_the_domains_log_scale_or_is_warned_of():
    domain = bk.Domain({"a": (1e-8, 1), "b": (0, 1)}, log=["a"])
    options = {"budget": 8, "initial": 8, "plug_in": "map", "rng": 0}
    noisy = bk.explore(lambda x: np.log(x[:, 0]), "variance", domain, model=bk.Kriging(), **options)
    assert noisy.fit.predict([[1e-6, 0.5]]).mean() == pytest.approx(np.log(1e-6), abs=0.1)
    with pytest.warns(bk.KrigingWarning, match=r"on\('log\(a\)', 'b'\)"):
        linear = bk.explore(bowl, "variance", domain, **options | QUICK)
    with pytest.warns(bk.KrigingWarning, match="'a' on a log scale"):
        bk.suggest(linear.fit, "variance", domain, rng=0)


def test_runs_that_have_results_are_not_made_again(unbroken):
    options = QUICK | {"budget": 13}
    found = bk.minimize(counted := Counted(), SQUARE, initial=unbroken.runs, **options)
    assert len(counted.points) == 1
    np.testing.assert_array_equal(found.runs["y"][:12], unbroken.runs["y"])
    lab = unbroken.runs[["a", "b"]].assign(depth=unbroken.runs["y"][:10], note="by hand")
    found = bk.minimize(counted := Counted(), SQUARE, initial=lab, outputs="depth", **options)
    assert len(counted.points) == 3
    np.testing.assert_array_equal(found.runs["depth"][:12], unbroken.runs["y"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("later", "made", "message"),
    [
        (lambda x: {}["licence"], 17, "10 runs in a row crashed"),
        (lambda x: {"cost": 1.5}, 8, "must return 'y'; it gave {'cost': 1.5}"),
    ],
)
def test_a_simulator_that_breaks_down_does_not_spend_the_budget(later, made, message):
    counted = Counted(lambda x: bowl(x) if len(counted.points) <= 7 else later(x))
    with pytest.warns(bk.KrigingWarning) as heard:
        found = bk.minimize(counted, SQUARE, budget=40, initial=15, **QUICK)
    assert (found.stopped, len(found.runs), len(counted.points)) == ("error", made, made)
    assert any(message in str(one.message) for one in heard)


def test_an_unclear_objective_costs_one_run():
    with pytest.warns(bk.KrigingWarning) as heard:
        found = bk.minimize(counted := Counted(lambda x: x), SQUARE, budget=20, **QUICK)
    assert (found.stopped, len(counted.points)) == ("error", 1)
    assert "Tell the criterion which" in str(heard[0].message)
    assert np.isnan(found.fun)


def test_runs_survive_a_model_that_cannot_fit_them():
    options = QUICK | {"model": bk.Kriging(nugget=0, transform="log")}
    with pytest.warns(bk.KrigingWarning, match="needs values above 0"):
        found = bk.minimize(lambda x: x[:, 0], SQUARE, budget=12, **options)
    assert (found.stopped, len(found.runs), found.fun) == ("error", 6, found.runs["a"].min())
    with pytest.raises(ValueError, match="runs has every result"):
        _ = found.fit


def test_runs_survive_a_model_that_lacks_an_input():
    options = QUICK | {"model": bk.Kriging(bk.Matern(2.5), inputs=["a"]), "budget": 8}
    with pytest.warns(bk.KrigingWarning, match="which the fit does not use"):
        best = bk.minimize(bowl, SQUARE, **options)
    with pytest.warns(bk.KrigingWarning, match="which the fit does not use"):
        found = bk.estimate_failure(bowl, SQUARE, above=1, **options)
    assert len(best.runs) == len(found.runs) == 6


def test_runs_survive_a_misspelt_limit(unbroken):
    rule = bk.criteria.ExpectedImprovement(subject_to={"stres": (None, 1)})
    with pytest.warns(bk.KrigingWarning, match="Unknown output in subject_to"):
        found = bk.minimize(bowl, SQUARE, budget=14, initial=unbroken.runs, criterion=rule, **QUICK)
    assert (found.stopped, len(found.runs)) == ("error", 12)


def test_a_failure_study_picks_one_of_a_dicts_outputs():
    def simulator(x):
        return {"cost": bowl(x), "margin": x[:, 0]}

    found = bk.estimate_failure(simulator, SQUARE, above=0.5, budget=9, outputs="margin", **QUICK)
    assert found.mean == pytest.approx(0.25, rel=0.03)


def test_an_interrupt_without_a_journal_returns_the_runs():
    with pytest.warns(bk.KrigingWarning, match="interrupted"):
        found = bk.minimize(Counted(dies_at=7), SQUARE, budget=12, **QUICK)
    assert (found.stopped, len(found.runs)) == ("interrupted", 7)


@pytest.fixture(scope="module")
def unbroken():
    return bk.minimize(bowl, SQUARE, budget=12, batch=3, **QUICK)


KILLED = """
import os, signal, sys, bayeskrig as bk
def simulator(x, calls=[]):
    if len(calls) == 7:
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    calls.append(x)
    return (x[:, 0] - 0.3) ** 2 + (x[:, 1] + 0.2) ** 2
bk.minimize(simulator, {"a": (-1, 1), "b": (-1, 1)}, budget=12, batch=3, journal=sys.argv[1],
            model=bk.Kriging(bk.Matern(2.5), nugget=0), plug_in="reml", rng=0)
"""


@pytest.mark.slow
def test_a_study_killed_in_mid_batch_resumes_with_every_run_once(unbroken, tmp_path):
    path = tmp_path / "runs.jsonl"
    assert subprocess.run([sys.executable, "-c", KILLED, path], env=os.environ).returncode != 0
    with path.open("ab") as stream:
        stream.write(b'{"run": 7, "val')
    options = QUICK | {"rng": None, "batch": 3, "journal": path}
    resumed = bk.minimize(counted := Counted(), SQUARE, budget=12, **options)
    pd.testing.assert_frame_equal(resumed.runs, unbroken.runs)
    pd.testing.assert_frame_equal(resumed.history, unbroken.history)
    np.testing.assert_array_equal(counted.points, unbroken.runs[["a", "b"]][7:])
    numbers = [json.loads(line).get("run") for line in path.read_text().splitlines()]
    assert [number for number in numbers if number is not None] == list(range(12))
    longer = bk.minimize(counted := Counted(), SQUARE, budget=13, **options)
    assert (len(longer.runs), len(counted.points)) == (13, 1)


def test_a_broken_executor_does_not_fail_the_point(unbroken, tmp_path):
    class Flaky:
        calls = 0

        def submit(self, function, *arguments):
            future, self.calls = Future(), self.calls + 1
            if self.calls == 7:
                future.set_exception(BrokenExecutor("a worker died"))
            else:
                future.set_result(function(*arguments))
            return future

    options = QUICK | {"budget": 12, "batch": 3, "journal": tmp_path / "runs.jsonl"}
    with pytest.raises(BrokenExecutor):
        bk.minimize(counted := Counted(), SQUARE, executor=Flaky(), **options)
    pd.testing.assert_frame_equal(bk.minimize(counted, SQUARE, **options).runs, unbroken.runs)
    assert len(counted.points) == 12
    with pytest.warns(bk.KrigingWarning, match="a worker died"):
        kept = bk.minimize(bowl, SQUARE, executor=Flaky(), **options | {"journal": None})
    assert (kept.stopped, len(kept.runs)) == ("interrupted", 8)


def test_an_interrupt_keeps_the_runs_in_flight(tmp_path, monkeypatch):
    begun, let_go = threading.Barrier(4), threading.Event()

    def simulator(x):
        begun.wait(30), let_go.wait(30)
        return bowl(x)

    def interrupted(futures):
        monkeypatch.setattr(
            running, "as_completed", lambda rest: let_go.set() or as_completed(rest)
        )
        begun.wait(30)
        raise KeyboardInterrupt

    monkeypatch.setattr(running, "as_completed", interrupted)
    with ThreadPoolExecutor(3) as pool, pytest.raises(KeyboardInterrupt):
        bk.minimize(simulator, SQUARE, budget=8, executor=pool, journal=tmp_path / "j", **QUICK)
    assert (tmp_path / "j").read_text().count('"values"') == 3


def test_a_resumed_study_keeps_to_its_new_domain_and_budget(tmp_path):
    options, corner = QUICK | {"batch": 3, "journal": tmp_path / "j"}, {"a": (0.6, 1), "b": (0, 1)}
    with pytest.raises(KeyboardInterrupt):
        bk.minimize(Counted(dies_at=7), SQUARE, budget=12, **options)
    with pytest.raises(ValueError, match="outside this domain"):
        bk.minimize(bowl, corner, budget=12, **options)
    assert len(bk.minimize(bowl, SQUARE, budget=8, **options).runs) == 8
    bk.minimize(bowl, SQUARE, budget=9, **options)
    with pytest.warns(bk.KrigingWarning, match="runs outside this domain"):
        found = bk.minimize(bowl, corner, budget=12, **options)
    assert bk.Domain(corner).contains(found.x).all()


def test_a_journal_notices_other_outputs_and_other_first_runs(unbroken, tmp_path):
    unbroken.runs.to_csv(tmp_path / "old.csv")
    old, options = (
        pd.read_csv(tmp_path / "old.csv"),
        QUICK | {"budget": 12, "journal": tmp_path / "j"},
    )
    for _ in range(2):
        assert bk.minimize(bowl, SQUARE, initial=old, **options).fun == old["y"].min()
    with pytest.warns(bk.KrigingWarning, match="initial differs"):
        bk.minimize(bowl, SQUARE, initial=old.assign(y=-old["y"]), **options)
    with pytest.raises(ValueError, match="holds 'y', but outputs is 'z'"):
        bk.minimize(bowl, SQUARE, outputs="z", **options)


@pytest.mark.slow
def test_text_in_a_dict_is_ignored_and_an_exit_is_a_failed_run():
    def simulator(x):
        return sys.exit(3) if x[0, 0] > 0.6 else {"cost": bowl(x), "status": "ok"}

    with pytest.warns(bk.KrigingWarning, match="runs crashed|unfinished"):
        found = bk.minimize(simulator, SQUARE, budget=8, **QUICK)
    assert "The first said: SystemExit: 3" in found.warnings[0]
    assert list(found.runs) == ["a", "b", "cost", "batch", "error"]


def test_one_journal_serves_one_study_at_a_time(tmp_path):
    def nested(x):
        return bk.minimize(bowl, SQUARE, budget=8, journal=tmp_path / "j").fun

    with pytest.raises(ValueError, match="in use by a study"):
        bk.minimize(nested, SQUARE, budget=8, journal=tmp_path / "j")


def test_a_journal_of_format_1_resumes(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "saved/journal-1.jsonl", tmp_path)
    with pytest.warns(bk.KrigingWarning, match="1 of 8 runs crashed"):
        found = bk.minimize(counted := Counted(), SQUARE, budget=8, journal=path, **QUICK)
    assert len(counted.points) == 1
    good = found.runs.dropna(subset="y")
    np.testing.assert_allclose(good["y"], bowl(good[["a", "b"]].to_numpy()))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,y\n1,2,3\n", "not a bayeskrig journal"),
        ("precious", "not a bayeskrig journal"),
        ('HEAD 1, "inputs": ["p"], "seed": 0}\n', "a study of 'p'"),
        ('HEAD 3, "inputs": ["a", "b"], "seed": 0}\n{"new": 1}\n', "later bayeskrig"),
        ('HEAD 1, "inputs": ["a", "b"], "seed": 0}\n{"run": 3, "error": ""}\n', "Line 2"),
    ],
)
def test_a_wrong_file_is_refused_and_left_whole(content, message, tmp_path):
    content = content.replace("HEAD", '{"kind": "bayeskrig journal", "format":')
    (path := tmp_path / "runs.jsonl").write_text(content)
    with pytest.raises(ValueError, match=message):
        bk.minimize(bowl, SQUARE, budget=8, journal=path)
    assert path.read_text() == content


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 2}, "budget must be"),
        ({"initial": 9}, "more than the budget"),
        ({"tolerance": -1}, "tolerance must be"),
        ({"criterion": "imse"}, "use explore"),
        ({"model": bk.Matern()}, "model must be a Kriging"),
        ({"executor": 4}, "executor must be"),
        ({"domain": {"batch": (0, 1)}}, "Rename that input"),
        ({"simulator": lambda x: x[5]}, r"No run has succeeded, of 6.*IndexError.*shape \(1, 2\)"),
        ({"outputs": ["p", "q"]}, "must return 'p' and 'q'; it gave {'y'"),
        ({"simulator": lambda x: None}, "returned None"),
        ({"initial": {"a": [0, 1], "b": [0, 1], "depth": [2, 3]}}, "also has 'depth'"),
    ],
)
def test_errors_say_what_is_wrong(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bk.minimize(**{"simulator": bowl, "domain": SQUARE, "budget": 8} | options)
