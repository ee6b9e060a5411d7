"""Choosing the level of fidelity of each run."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeskrig as bk
from bayeskrig._analyses.sequential.levels import Levels
from bayeskrig._analyses.sequential.lookahead import GIVES, Lookahead
from bayeskrig._base.messages import unheard

# Plug-in fits of a few fine runs keep these tests quick.
pytestmark = pytest.mark.filterwarnings("ignore:With only . runs of")

LINE, COSTS = {"x": (0, 1)}, {"coarse": 1, "fine": 10}
SAVED = Path(__file__).parents[1] / "saved" / "journal-2.jsonl"
KNOWN = bk.MultiFidelity(bk.Matern(2.5, range=0.3), bk.Matern(2.5, range=2.0), scale=2.0)
QUICK = {"model": bk.Kriging(KNOWN, nugget=0), "plug_in": "reml", "costs": COSTS, "rng": 0}


def coarse(x):
    return np.sin(9 * x) + x


def fine(x):
    return 2 * coarse(x) + 0.5 * x**2


LEVELS = {"coarse": coarse, "fine": fine}


def fitted(scale, count=6):
    x = np.linspace(0, 1, count)
    runs = pd.DataFrame({"x": x, "coarse": coarse(x), "fine": fine(x)})
    runs.loc[~runs.index.isin([0, count // 3, count - 2, count - 1]), "fine"] = np.nan
    kernel = bk.MultiFidelity(KNOWN.kernel, KNOWN.discrepancy, scale=scale)
    with unheard():
        model = bk.Kriging(kernel, nugget=0, variance=[1.0, 0.5])
        return model.plug_in(runs, ["coarse", "fine"])


@pytest.fixture(scope="module")
def fits():
    return fitted(scale=2.0)


def test_what_a_cheap_run_tells_is_what_refitting_with_it_removes(fits):
    def variance(fit, points):
        return fit["fine"].predict(points, "field").std() ** 2

    points, pending = pd.DataFrame({"x": [0.3, 0.52]}), pd.DataFrame({"x": [0.45, 0.1]})
    with unheard():
        later = fits.update(pending, {"coarse": [0.3, np.nan], "fine": [np.nan, 0.7]})
        last = later.update(points[:1], {"coarse": [0.2]})
    lookahead = Lookahead(fits["fine"], exact=False)
    lookahead = lookahead.expecting(pending.assign(**{GIVES: ["coarse", "fine"]}))
    np.testing.assert_allclose(lookahead.at(points).variance(), variance(later, points), rtol=1e-5)
    removed = 1 - variance(last, points)[0] / variance(later, points)[0]
    assert lookahead.share_told_by("coarse", points)[0] == pytest.approx(removed, rel=1e-5)


@pytest.mark.parametrize(
    "criterion",
    [
        *("variance", "imse", "ei", "confidence_bound", "entropy", "diversity", "tsallis"),
        *(bk.criteria.SUR(below=0), bk.criteria.U(below=0)),
    ],
)
def test_every_criterion_takes_a_cheap_level_that_tells_enough(fits, criterion):
    candidates = pd.DataFrame({"x": np.linspace(0.05, 0.95, 10)})
    chosen = bk.suggest(fits, criterion, candidates, costs=COSTS, rng=0)
    assert chosen["level"].tolist() == ["coarse"]


def test_the_finest_level_is_chosen_if_the_other_is_useless_dear_or_known(fits):
    def levels(fit, **costs):
        return set(bk.suggest(fit, "variance", LINE, n=2, costs=COSTS | costs, rng=0)["level"])

    assert levels(fitted(scale=0.0)) == levels(fits, coarse=10) == {"fine"}
    assert levels(fitted(scale=2.0, count=60)) == {"fine"}


def test_a_pending_run_counts_at_its_own_level(fits):
    one = pd.DataFrame({"x": [0.5]})
    assert bk.suggest(fits, "variance", one, costs=COSTS)["level"].item() == "coarse"
    after = bk.suggest(fits, "variance", one, costs=COSTS, pending=one.assign(level="coarse"))
    assert after["level"].item() == "fine"
    with pytest.raises(ValueError, match="only 0 points left"):
        bk.suggest(fits, "variance", one, costs=COSTS, pending=one)


def test_without_costs_a_criterion_is_about_the_finest_level(fits):
    expected = bk.suggest(fits["fine"], "ei", LINE, rng=0)
    pd.testing.assert_frame_equal(bk.suggest(fits, "ei", LINE, rng=0), expected)


def test_a_minimum_is_a_fine_run_and_a_resumed_study_repeats_an_unbroken_one(tmp_path):
    path, options = tmp_path / "runs.jsonl", {"budget": 100, "batch": 4, **QUICK}
    with ThreadPoolExecutor(2) as pool:
        found = bk.minimize(LEVELS, LINE, journal=path, executor=pool, **options)
    runs = found.runs
    assert found.fun == runs.loc[runs["level"] == "fine", "y"].min()
    assert found.fun == pytest.approx(fine(np.linspace(0, 1, 10_001)).min(), abs=0.01)
    assert runs["cost"].tolist() == runs["level"].map(COSTS).tolist()
    assert 90 < runs["cost"].sum() == found.history["cost"].iloc[-1] <= 100
    assert found.plot().get_xlabel() == "cost"
    lines = path.read_text().splitlines(keepends=True)
    assert json.loads(lines[0])["format"] == 2
    path.write_text("".join(lines[:-4]))
    pd.testing.assert_frame_equal(bk.minimize(LEVELS, LINE, journal=path, **options).runs, runs)
    again = bk.minimize(LEVELS, LINE, initial=runs, **options).runs
    pd.testing.assert_frame_equal(again.drop(columns="batch"), runs.drop(columns="batch"))


def test_a_saved_journal_of_levels_opens_and_only_with_its_levels(tmp_path):
    path = shutil.copy(SAVED, tmp_path)
    unused = dict.fromkeys(COSTS, lambda x: 1 / 0)
    found = bk.explore(unused, "variance", LINE, budget=70, journal=path, **QUICK)
    expected = [LEVELS[run.level](run.x) for run in found.runs.itertuples()]
    np.testing.assert_allclose(found.runs["y"], expected)
    assert set(found.runs["level"]) == set(COSTS)
    with pytest.raises(ValueError, match="with the levels 'coarse'"):
        bk.explore(fine, "variance", LINE, budget=70, journal=path)


def test_a_failure_probability_is_of_the_finest_level_from_a_column_per_level():
    x = np.linspace(0, 1, 9)
    table = pd.DataFrame({"x": x, "coarse": coarse(x), "fine": np.where(x % 0.25, np.nan, fine(x))})
    with unheard():
        found = bk.estimate_failure(
            LEVELS, LINE, below=0, budget=95, initial=table, batch=3, **QUICK
        )
    assert (found.runs["batch"] == 0).sum() == 14
    assert found.mean == pytest.approx(np.mean(fine(np.linspace(0, 1, 100_001)) < 0), rel=0.02)


def test_a_cheap_level_that_never_changes_is_left_behind():
    with pytest.warns(bk.KrigingWarning, match="leaves out 'coarse'"):
        found = bk.explore({"coarse": np.ones_like, "fine": fine}, "imse", LINE, budget=90, **QUICK)
    assert set(found.runs.loc[found.runs["batch"] > 0, "level"]) == {"fine"}


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.floats(0.05, 1), st.floats(1, 20))
def test_even_a_greedy_cheap_level_leaves_most_of_the_budget_and_the_last_run(price, budget):
    levels, made = Levels({"coarse": price, "fine": 1.0}), []
    while allowed := levels.affordable(made, budget):
        made.append(allowed[0])
    cheap, costly = price * made.count("coarse"), made.count("fine")
    assert made[-1] == "fine"
    assert cheap <= (costly + 1) / 2 + 1e-6
    assert budget - 1 < cheap + costly <= budget + 1e-6


@pytest.mark.parametrize(
    ("simulator", "options", "message"),
    [
        (LEVELS, {"costs": None}, "costs must give the cost of one run at each"),
        (LEVELS, {"costs": {"coarse": 10, "fine": 1}}, "cheapest first"),
        (LEVELS, {"costs": {"coarse": 0, "fine": 1}}, "cost of 'coarse' must be"),
        (LEVELS, {"budget": 20}, "budget is in the unit of costs"),
        (LEVELS, {"model": bk.Regimes()}, "cannot tie levels"),
        (LEVELS, {"initial": {"x": [0.5], "level": ["medium"]}}, "level in initial"),
        (fine, {}, "costs needs a simulator for each level"),
    ],
)
def test_bad_settings_are_refused(simulator, options, message):
    with pytest.raises(ValueError, match=message):
        bk.explore(simulator, "imse", LINE, **{"budget": 100, "costs": COSTS, **options})


def test_costs_need_a_fit_of_levels(fits):
    with pytest.raises(ValueError, match="all the levels of a multi-fidelity fit"):
        bk.suggest(fits["fine"], "imse", LINE, costs=COSTS)
