"""An average over models gets the analyses by meeting the interface alone."""

import numpy as np
import pytest
import textbook
from scipy import stats

import bayeskrig as bk
from bayeskrig._emulator.fit import emulator_of

pytestmark = pytest.mark.filterwarnings("ignore:.*The sampler has not converged")
BOX = {"x1": (0, 1), "x2": (0, 1)}
X = stats.qmc.Sobol(2, rng=0).random(32)
Y = X[:, 0] + 2 * X[:, 1]
POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (6, 2))
RANGES = [2.0, 4.0]


def model(range_):
    return bk.Kriging(bk.Matern(2.5, range_, isotropic=True), variance=9, nugget=1e-4)


@pytest.fixture(scope="module")
def members():
    return [model(range_).plug_in(X, Y) for range_ in RANGES]


@pytest.fixture(scope="module")
def pool():
    return bk.Ensemble([model(range_) for range_ in RANGES], weights=[1, 1]).fit(X, Y, rng=0)


@pytest.fixture(scope="module")
def twin(members):
    """The same mixture as one posterior, whose prior cancels the likelihood."""
    heights = np.array([one.log_likelihood for one in members])
    return model(bk.Choice(RANGES, np.exp(heights.min() - heights))).fit(X, Y, rng=0)


def test_it_predicts_as_the_posterior_with_the_same_processes(pool, twin):
    np.testing.assert_allclose(pool.predict(POINTS).interval(), twin.predict(POINTS).interval())


@pytest.mark.parametrize(
    "criterion",
    [bk.criteria.Variance(), bk.criteria.IMSE(), bk.criteria.U(above=1.5)],
    ids=["variance", "imse", "u"],
)
def test_criteria_score_it_as_that_posterior(criterion, pool, twin):
    ours, theirs = (criterion.score(fit, POINTS, BOX, pending=[[0.5, 0.5]]) for fit in (pool, twin))
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)


def test_analyses_find_the_known_answers(pool):
    shares = bk.sobol(pool, BOX, paths=40, rng=0).total.mean("draw")
    np.testing.assert_allclose(shares, [0.2, 0.8], atol=0.02)
    # The corner above 2.5 is a triangle with sides of 1/2 and 1/4.
    failure = bk.failure_probability(pool, BOX, above=2.5, paths=40, rng=0)
    assert failure.mean == pytest.approx(1 / 16, rel=0.05)
    solution = bk.invert(pool, 1.5, BOX, rng=0).iloc[0]
    assert solution["x1"] + 2 * solution["x2"] == pytest.approx(1.5, abs=0.02)
    best = bk.suggest(pool, "ei", BOX, rng=0).iloc[0]
    assert best["x1"] + 2 * best["x2"] < Y.min()


def moments_of(processes, frame):
    values = processes.at(frame)
    mean = processes.weights @ values.means
    within = values.variances / (1 - 2 / processes.df)
    return mean, processes.weights @ (within + (values.means - mean) ** 2)


def test_student_and_normal_processes_keep_their_variances():
    kernel, (x, y) = bk.Matern(2.5, 0.5), textbook.noisy_wave(8)
    models = [bk.Kriging(kernel, nugget_ratio=0.1), bk.Kriging(kernel, variance=4, nugget=0.1)]
    fit = bk.Ensemble(models, weights=[1, 1]).fit(x, y, rng=0)
    emulator, expected = emulator_of(fit), fit.predict(x, "field")
    found = moments_of(emulator.processes(), fit.X)
    np.testing.assert_allclose(found, [expected.mean(), expected.var()])


def test_a_process_on_another_scale_is_carried_to_the_leaders():
    """At an sd of a few percent the exponential is nearly straight."""
    settings = {"kernel": bk.Matern(2.5, 0.5), "nugget_ratio": 0.01}
    log = bk.Kriging(**settings, variance=0.05, transform="log")
    models = [bk.Kriging(**settings, variance=1), log]
    fit = bk.Ensemble(models, weights=[3, 2]).fit(*textbook.noisy_wave(), rng=0)
    expected = fit.predict(fit.X, "field")
    found = moments_of(emulator_of(fit).processes(), fit.X)
    np.testing.assert_allclose(found, [expected.mean(), expected.var()], rtol=0.005)


def test_rows_of_0_and_1_do_not_hide_that_two_scales_differ():
    settings = {"kernel": bk.Matern(2.5, 0.5), "variance": 1}
    models = [bk.Kriging(**settings, family="bernoulli"), bk.Kriging(**settings, nugget=0.2)]
    fit = bk.Ensemble(models, weights=[3, 2]).fit(X, (Y > 1.5) * 1.0, draws=50, chains=1, rng=0)
    processes = emulator_of(fit).processes()
    chances = processes.from_gaussian(processes.at(fit.X).means)[-1]
    expected = fit.members["model 2"].predict(X, "field").mean()
    inside = np.abs(expected - 0.5) < 0.45
    np.testing.assert_allclose(chances[inside], expected[inside])


def test_box_cox_processes_agree_at_a_run():
    x, y = textbook.noisy_wave(12, noise=0)
    model = bk.Kriging(bk.Matern(2.5, 0.5), nugget=0, transform=bk.BoxCox(bk.Choice([0, 0.5, 1])))
    fit = model.fit(x, y, rng=0)
    processes = emulator_of(fit).processes()
    means = processes.at(fit.X).means
    assert len(means) == 3 and np.ptp(means, axis=0).max() < 1e-8
    np.testing.assert_allclose(processes.from_gaussian(means), [y] * 3)
