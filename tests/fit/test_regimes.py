"""A response that jumps: the search, the boundary, and the fit that is made of them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeskrig as bk
from bayeskrig._emulator.fit import emulator_of
from bayeskrig._fit.regimes.search import find_jump
from bayeskrig._fit.regimes.sketch import Sketch, SketchData
from bayeskrig._numerics import cones
from bayeskrig._observations.channels import Remarks

EXACT = bk.Kriging(nugget=0)
UNIFORM = {"a": stats.uniform(), "b": stats.uniform()}


def square(count, seed):
    return pd.DataFrame(np.random.default_rng(seed).random((count, 2)), columns=["a", "b"])


def is_upper(X):
    return (X.a + X.b / 2 > 0.8).to_numpy()


def ledge(X):
    return (0.3 * np.sin(3 * X.a) + 0.2 * X.b + 2 * is_upper(X)).to_numpy()


def wavy(X):
    return (np.sin(5 * X.a) + X.a * np.cos(4 * X.b)).to_numpy()


def jump_in(X, y, model=EXACT):
    return find_jump(model, model._prepared(X, y, Remarks(), False)[0], np.random.default_rng(0))


X, NEW = square(50, 0), square(250, 1)
# Near the boundary, so that the draws disagree.
NEAR = pd.DataFrame(
    {"a": [0.55, 0.56, 0.31, 0.79, 0.1, 0.9], "b": [0.5, 0.5, 0.97, 0.02, 0.2, 0.7]}
)


@pytest.fixture(scope="module")
def fit():
    return bk.Regimes().fit(X, ledge(X), rng=0)


@pytest.fixture(scope="module", params=["shifted", "floor"])
def rough(request):
    """Its field is uncertain enough to show beside the boundary's doubt."""
    y = ledge(X) + 0.3 * np.abs(np.sin(9 * X.b.to_numpy()))
    return bk.Regimes().fit(X, y * is_upper(X) if request.param == "floor" else y, rng=0)


def test_a_cone_agrees_with_rejection_sampling():
    rng = np.random.default_rng(0)
    walls = np.c_[np.ones(6), rng.standard_normal((6, 3))]
    normals = rng.standard_normal((400_000, 4))
    is_inside = normals @ walls.T > 0
    kept = normals[is_inside.all(axis=1)]
    law, draws = cones.approximate(walls), cones.draw_within(walls, 10_000, rng)
    assert law.log_mass == pytest.approx(np.log(len(kept) / len(normals)), abs=0.1)
    held = [len(kept) / np.delete(is_inside, k, axis=1).all(axis=1).sum() for k in range(6)]
    np.testing.assert_allclose(law.held_out, held, atol=0.08)
    assert (draws @ walls.T > 0).all()
    np.testing.assert_allclose(draws.mean(axis=0), kept.mean(axis=0), atol=0.04)
    np.testing.assert_allclose(np.cov(draws.T), np.cov(kept.T), atol=0.05)


def test_a_thin_wedge_has_its_angle_as_its_mass_and_is_filled_evenly():
    angle = 1e-4
    walls = np.array([[0.0, 1.0], [np.sin(angle), -np.cos(angle)]])
    assert cones.approximate(walls).log_mass == pytest.approx(np.log(angle / 2 / np.pi), abs=0.3)
    x, y = cones.draw_within(walls, 1000, np.random.default_rng(0)).T
    assert stats.kstest(np.arctan2(y, x) / angle, "uniform").pvalue > 0.001
    assert cones.axis_of(np.array([[1.0, 0.0], [-1.0, 1.0], [-1.0, -1.0]])) is None


@pytest.mark.parametrize("is_analytic", [False, True])
def test_the_sketch_scores_a_flip_as_two_whole_likelihoods_would(is_analytic):
    data = SketchData(X.to_numpy()[:15], wavy(X)[:15], np.ones((15, 1)), True, is_analytic)
    labels, theta = is_upper(X)[:15], np.array([-0.5, -0.2, -4.0, -1.0])

    def likelihood(labels):
        matrix = data.correlations(*[data.points / np.exp(theta[:2])] * 2)[0]
        matrix[labels[:, None] != labels] /= 1 + np.exp(theta[3])
        matrix += np.exp(theta[2]) * np.eye(15) + 1e6 * (1 + np.outer(labels, labels))
        squares = data.values @ np.linalg.solve(matrix, data.values)
        return -(np.linalg.slogdet(matrix)[1] + 13 * np.log(squares)) / 2

    expected = [likelihood(labels ^ flip) - likelihood(labels) for flip in np.eye(15, dtype=bool)]
    np.testing.assert_allclose(Sketch(data, labels, theta).gains_by_flipping(), expected, atol=1e-3)
    slopes = [
        (Sketch(data, None, theta + step).score - Sketch(data, None, theta - step).score) / 2e-5
        for step in 1e-5 * np.eye(4)
    ]
    np.testing.assert_allclose(Sketch(data, None, theta).gradient(), slopes, atol=1e-4)


@pytest.mark.parametrize(
    ("where", "other"),
    [
        (is_upper(X), wavy(X) + 0.1),
        ((X.a - 0.5) ** 2 + (X.b - 0.5) ** 2 < 0.1, wavy(X) - 0.7),
        (X.b > 0.5 + 0.25 * np.sin(6 * X.a), wavy(X) + 0.5),
        (X.a > 0.5, np.sin(5 * X.b)),
        ((X.a > 0.6) | (X.b > 0.7), -2.0),
        ((X.a + X.b).rank() > 48, wavy(X) + 3),
    ],
    ids=["small", "island", "curved", "unrelated", "box", "two runs"],
)
def test_the_search_labels_every_run(where, other):
    jump = jump_in(X, np.where(where, other, wavy(X)))
    assert jump.gain > 10
    assert len(set(jump.labels == where)) == 1


def test_the_search_names_only_the_inputs_of_the_boundary():
    wide = X.assign(c=np.random.default_rng(2).random(50))
    jump = jump_in(wide, wavy(wide) + wide.c + 1.5 * (wide.b > 0.4))
    assert jump.phrase == "a jump of about 1.5 across a boundary in 'b'"
    np.testing.assert_array_equal(jump.labels, wide.b > 0.4)


def test_runs_beyond_those_that_are_searched_are_labelled_too():
    many = square(260, 3)
    y = wavy(many) + is_upper(many) + np.random.default_rng(4).normal(0, 0.05, 260)
    np.testing.assert_array_equal(jump_in(many, y, bk.Kriging()).labels, is_upper(many))
    assert jump_in(square(2001, 0), ledge(square(2001, 0))) is None


@pytest.mark.parametrize("y", [wavy(X), np.exp(-6 * np.hypot(X.a - 0.5, X.b - 0.4)), X.a + X.b])
def test_a_continuous_response_has_no_jump(y):
    jump = jump_in(X, y)
    assert jump is None or jump.gain < 3


def test_paths_do_not_overshoot(fit):
    failure = bk.failure_probability(fit, UNIFORM, above=2.55, paths=40, rng=0)
    assert failure.summary()["mean"].item() < 0.01
    values = fit.paths(50, rng=0)(NEW)
    assert not ((values > 0.55) & (values < 1.95)).any()
    assert "a jump of about 2 across a boundary in 'a' and 'b'" in " ".join(repr(fit).split())


def test_it_beats_a_continuous_field_and_covers_the_truth(fit):
    with pytest.warns(bk.KrigingWarning, match="jumps by about 2"):
        ours, plain = fit.predict(NEW), EXACT.fit(X, ledge(X), rng=0).predict(NEW)
    assert ours.crps(ledge(NEW)).mean() < plain.crps(ledge(NEW)).mean() / 2
    is_near = np.abs(NEW.a + NEW.b / 2 - 0.8) < 0.05
    assert (np.abs(ours.cdf(ledge(NEW)) - 0.5) < 0.475)[is_near].mean() > 0.9


def test_it_passes_through_every_run(rough):
    np.testing.assert_allclose(rough.predict(X).interval(), [rough.y] * 2, atol=1e-6)
    np.testing.assert_allclose(rough.paths(64, rng=0)(X) - rough.y.to_numpy(), 0, atol=1e-3)
    np.testing.assert_array_equal(rough.regimes == "upper", is_upper(X))


def test_a_step_on_a_line_is_anywhere_between_its_two_runs():
    x = np.linspace(0, 1, 12)
    step = bk.Regimes().fit(x, 1.0 * (x > 0.5), rng=0)
    shares = np.array([0.25, 0.5, 0.75])
    np.testing.assert_allclose(step.predict(x[5] + shares / 11).sf(0.5), shares, atol=0.08)


def test_the_units_of_the_inputs_do_not_matter(fit):
    def moved(frame):
        return frame * [1e9, 1e-7] + [2e11, 0]

    other = bk.Regimes().fit(moved(X), ledge(X), rng=0)
    np.testing.assert_allclose(other.predict(moved(NEAR)).sf(1), fit.predict(NEAR).sf(1), atol=0.15)


def test_predictions_paths_and_processes_are_of_one_law(rough):
    prediction, values = rough.predict(NEAR), rough.paths(256, rng=0)(NEAR)
    covariance = rough.covariance(NEAR)
    np.testing.assert_allclose(covariance.diagonal(), prediction.var(), rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(values.mean(axis=0), prediction.mean(), atol=0.06)
    np.testing.assert_allclose(np.cov(values.T), covariance, atol=0.2)
    processes = emulator_of(rough).processes()
    field = processes.at(NEAR)
    np.testing.assert_allclose(processes.weights @ field.means, prediction.mean(), atol=0.4)
    joint, (means, blocks) = field.covariance(field), field.blocks(3)
    np.testing.assert_allclose(joint.diagonal(axis1=1, axis2=2), field.variances, atol=1e-7)
    np.testing.assert_allclose(blocks[:, 1], joint[:, 3:, 3:], atol=1e-7)
    np.testing.assert_allclose(means.reshape(-1, 6), field.means, atol=1e-6)
    typical = processes.heaviest().at(NEAR).means[0]
    np.testing.assert_allclose(processes.mean_surface()(NEAR), typical, atol=1e-6)


def test_a_floor_stays_flat_even_beside_two_runs():
    y = np.where((X.a + X.b).rank() > 48, 3 + X.a, 0.0)
    floor = bk.Regimes().fit(X, y, rng=0)
    assert "The lower side is always 0." in floor.finding
    assert (floor.paths(20, rng=0)(X[y == 0]) == 0).all()
    with pytest.warns(bk.KrigingWarning, match="Cross-validation skips"):
        assert len(floor.loo()) == 48


def test_a_held_out_row_does_not_tell_its_own_regime():
    # The two runs beside the step each lie midway between the runs that are left.
    x = np.linspace(0, 1, 12)
    step = bk.Regimes().fit(x, 1.0 * (x > 0.5), rng=0)
    np.testing.assert_allclose(step.loo().sf(0.5)[[0, 5, 6, 11]], [0, 0.5, 0.5, 1], atol=0.1)
    folds = np.r_[0:5, 5, 5, 6:11]
    np.testing.assert_allclose(step.cross_validate(folds).sf(0.5)[5:7], [1 / 3, 2 / 3], atol=0.1)


def test_noise_replicates_and_a_transform():
    twice = pd.concat([X, X], ignore_index=True)
    y = np.exp(ledge(twice) + np.random.default_rng(0).normal(0, 0.1, 100))
    noisy = bk.Regimes(bk.Kriging(transform="log", trend="linear")).fit(twice, y, rng=0)
    assert "in log(y)" in noisy.finding
    assert noisy.summary().loc["nugget", "median"] == pytest.approx(0.01, rel=0.4)
    assert noisy.loo().summary()["coverage"].item() > 0.88


def test_it_is_saved_and_restored(rough, tmp_path):
    rough.save(tmp_path / "fit.nc")
    loaded = bk.load(tmp_path / "fit.nc")
    assert (loaded.model, repr(loaded)) == (rough.model, repr(rough))
    np.testing.assert_allclose(loaded.predict(NEAR).interval(), rough.predict(NEAR).interval())
    np.testing.assert_allclose(loaded.loo().pit(), rough.loo().pit())


@pytest.mark.slow
def test_analyses_take_it(fit, tmp_path):
    assert fit.average(NEW, paths=40, rng=0).summary()["mean"].item() == pytest.approx(
        ledge(NEW).mean(), abs=0.05
    )
    run = bk.suggest(fit, "variance", {"a": (0, 1), "b": (0, 1)}, rng=0)
    assert abs(run.a + run.b / 2 - 0.8).item() < 0.08
    assert len(fit.update(run, ledge(run)).regimes) == 51
    bk.report(fit, tmp_path / "report.html")
    assert "a jump of about 2" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_ensemble_prefers_it():
    both = bk.Ensemble({"jump": bk.Regimes(), "smooth": EXACT}).fit(X, ledge(X), rng=0)
    assert both.weights["jump"] > 0.9


def test_without_a_jump_it_warns_and_finds_one_in_later_runs():
    lower = ~is_upper(X)
    with pytest.warns(bk.KrigingWarning, match="show no jump in 'y'.*Use Kriging"):
        smooth = bk.Regimes().fit(X[lower], ledge(X)[lower], rng=0)
    plain = EXACT.fit(X[lower], ledge(X)[lower], rng=0)
    np.testing.assert_array_equal(smooth.predict(NEAR[:2]).var(), plain.predict(NEAR[:2]).var())
    assert "a jump of about 2" in smooth.update(X[~lower], ledge(X)[~lower]).finding


@pytest.mark.parametrize(
    ("model", "options", "name"),
    [
        (bk.Kriging(family="poisson"), {}, "family"),
        (bk.Kriging(trend="zero"), {}, "coefficients"),
        (bk.Kriging(bk.ThinPlate()), {}, "kernel"),
        (bk.Kriging(solver="vecchia"), {}, "solver"),
        (EXACT, {"gradients": np.ones((50, 2))}, "gradients"),
        (bk.Kriging(), {"left_censored": X.a < 0.1}, "censored"),
    ],
)
def test_what_cannot_work_is_refused_by_name(model, options, name):
    with pytest.raises(ValueError, match=f"Regimes does not go with (the )?{name}"):
        bk.Regimes(model).fit(X, ledge(X), **options)
