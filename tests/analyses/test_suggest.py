"""`suggest` finds each criterion's best point, on any domain, and never repeats a run."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist

import bayeskrig as bk

criteria, branin = bk.criteria, bk.testfunctions.branin
BOX = branin.laws
RULES = [
    *(criteria.Variance(), criteria.IMSE(), criteria.IMSE(near=80)),
    *(criteria.ExpectedImprovement(), criteria.ConfidenceBound(), criteria.MinimizerEntropy()),
    *(criteria.U(above=80), criteria.SUR(above=80), criteria.Diversity(), criteria.Tsallis()),
]


def named(rule):
    return type(rule).__name__


@pytest.fixture(scope="module")
def fit():
    model = bk.Kriging(bk.Matern(2.5, bk.Choice([6, 12])), nugget=0)
    return model.fit(*branin.runs(12, rng=0), rng=0)


@pytest.fixture(scope="module")
def noisy():
    X, y = branin.runs(20, rng=0)
    return bk.Kriging(bk.Matern(2.5)).plug_in(X, y + np.random.default_rng(0).normal(0, 15, 20))


@pytest.mark.parametrize("rule", [RULES[k] for k in (0, 3, 4, 8, 9)], ids=named)
def test_the_search_beats_a_fine_grid(fit, rule):
    grid = pd.MultiIndex.from_product([np.linspace(*ends, 101) for ends in BOX.values()], names=BOX)
    best = rule.score(fit, grid.to_frame()).max()
    assert rule.score(fit, bk.suggest(fit, rule, BOX, rng=0))[0] > best - 1e-3 * abs(best)


@pytest.mark.parametrize("rule", [RULES[k] for k in (3, 4, 6, 7)], ids=named)
def test_the_rough_score_keeps_the_best_candidate(rule):
    ranges = bk.Choice(np.geomspace(4, 40, 14))
    many = bk.Kriging(bk.Matern(2.5, ranges, isotropic=True), nugget=0).fit(*branin.runs(12, rng=0))
    candidates = bk.Domain(BOX).sample(250, rng=0)
    best = candidates.iloc[[rule.score(many, candidates).argmax()]]
    np.testing.assert_array_equal(bk.suggest(many, rule, candidates, rng=0), best)


@pytest.mark.parametrize("rule", RULES, ids=named)
@pytest.mark.parametrize("which", ["fit", "noisy"])
def test_a_batch_is_inside_and_repeats_nothing(rule, which, request):
    fit = request.getfixturevalue(which)
    domain = bk.Domain(BOX, where=lambda x: np.hypot(x[:, 0] - 2, x[:, 1] - 7) > 3)
    first = bk.suggest(fit, rule, domain, 2, rng=0)
    second = bk.suggest(fit, rule, domain, 2, pending=first, rng=0)
    new = pd.concat([first, second])
    assert list(new.columns) == ["x1", "x2"]
    assert domain.contains(new).all()
    assert min(pdist(new).min(), cdist(new, fit.X).min()) > (0.14 if which == "noisy" else 0.01)


def test_the_same_seed_gives_the_same_runs(fit):
    first, second = (bk.suggest(fit, "ei", BOX, 2, rng=3) for _ in range(2))
    pd.testing.assert_frame_equal(first, second)


def test_candidates_keep_their_labels_and_run_out():
    meuse, grid = bk.datasets.meuse(), bk.datasets.meuse_grid()
    model = bk.Kriging(bk.Exponential(300), inputs=["x", "y"], trend=["dist"], nugget_ratio=0.2)
    fit = model.plug_in(meuse, "zinc")
    chosen = bk.suggest(fit, "variance", grid, 3, rng=0)
    pd.testing.assert_frame_equal(
        chosen, grid.loc[chosen.index, ["x", "y", "dist"]], check_dtype=False
    )
    assert chosen.index[0] == grid.index[fit.predict(grid, "reinterpolated").var().argmax()]
    with pytest.raises(ValueError, match="only 2 points left"):
        bk.suggest(fit, "imse", pd.concat([grid[:3], meuse[:2]]), 3, pending=grid[:1])


def test_categories_levels_logs_and_fixed_inputs():
    bounds = {"rate": (0.01, 10), "soil": ["clay", "sand", "peat"], "rows": [1, 2, 4], "g": 9.8}
    domain = bk.Domain(bounds, log=["rate"])
    X = domain.sample(40, rng=0).query("soil != 'peat'").drop(columns="g")
    y = (np.log(X["rate"]) + 1) ** 2 + 3 * (X["soil"] == "clay") + (X["rows"] - 2) ** 2
    model = bk.Kriging(bk.Matern(2.5).on("log(rate)", "rows"), inputs=list(X), nugget=0)
    with pytest.warns(bk.KrigingWarning, match="No run has 'soil' at 'peat'"):
        best = bk.suggest(model.plug_in(X, y), "ei", domain, rng=0).iloc[0]
    assert list(best[1:]) == ["sand", 2, 9.8]
    assert best["rate"] == pytest.approx(np.exp(-1), rel=0.2)


def test_the_neighbourhood_of_a_failed_run_is_passed_over(fit):
    failed = bk.suggest(fit, "ei", BOX, rng=0)
    again = bk.suggest(fit, "ei", BOX, failed=failed, rng=0)
    assert cdist(again, failed).min() > cdist(again, fit.X).min()


@pytest.mark.parametrize("kind", [criteria.U, criteria.SUR])
def test_runs_go_to_a_rare_limit_state(kind):
    X = np.random.default_rng(0).uniform(-6, 6, (12, 2))
    fit = bk.Kriging(bk.Matern(2.5, 20), nugget=0).plug_in(X, 5 - X.sum(axis=1) / np.sqrt(2))
    laws = {"a": stats.norm(), "b": stats.norm()}
    point = bk.suggest(fit, kind(below=0), laws, rng=0).to_numpy()[0]
    assert np.linalg.norm(point - 5 / np.sqrt(2)) < 2.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: bk.suggest(fit, "varience", BOX), "Did you mean 'variance'"),
        (lambda fit: bk.suggest(fit, "sur", BOX), r"criteria.SUR\(below=0\)"),
        (lambda fit: bk.suggest(fit, criteria.IMSE, BOX), "an instance"),
        (lambda fit: bk.suggest(fit, "ei", {"x1": (0, 1)}), "lacks 'x2'"),
        (lambda fit: bk.suggest(fit, "ei", BOX | {"z": (0, 1)}), "has 'z', which the fit"),
        (lambda fit: bk.suggest(fit, "ei", BOX, 0), "n must be"),
        (
            lambda fit: bk.suggest(fit, "ei", BOX, pending=[[0, np.nan]]),
            "In pending.*'x2' in row 0",
        ),
        (lambda fit: bk.suggest(fit, criteria.IMSE(weights=lambda t: -t["x2"]), BOX), "weights"),
        (lambda fit: bk.suggest(fit, criteria.ExpectedImprovement(11), BOX), "infinite"),
        (lambda fit: bk.suggest(fit, criteria.Variance(output="z"), BOX), "Unknown output 'z'"),
        (lambda fit: bk.suggest(fit, criteria.Diversity((1, 0)), BOX), "in order"),
        (lambda fit: bk.suggest(BOX, "ei", fit), "fit must be"),
        (lambda fit: criteria.SUR(), "one limit"),
        (lambda fit: criteria.Tsallis(0), "bandwidth must be a finite number above 0"),
        (lambda fit: criteria.ExpectedImprovement(subject_to={"g": 0}), r"\(low, high\) for 'g'"),
    ],
)
def test_errors_say_what_is_wrong(fit, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(fit)


def test_a_batch_does_not_pile_up_on_a_known_minimum():
    square = {"a": (0, 1), "b": (0, 1)}
    runs = bk.design.sobol(16, square, rng=0)
    model = bk.Kriging(bk.Gaussian(3), nugget=0)
    fit = model.plug_in(runs, np.square(runs - 0.4).sum(axis=1))
    batch = bk.suggest(fit, "EI", square, n=4, rng=0)
    assert np.abs(batch.iloc[0] - 0.4).max() < 0.01 < pdist(batch).min()
    with pytest.warns(bk.KrigingWarning, match="well outside the data in 'a'"):
        bk.suggest(fit, "variance", square | {"a": (0, 1000)}, rng=0)
