"""Each criterion against a peer's values, quadrature, or a simulation of what it expects."""

import numpy as np
import pandas as pd
import pytest
import textbook
from hypothesis import given
from hypothesis import strategies as st
from peers import Case
from scipy import integrate, special, stats

import bayeskrig as bk
from bayeskrig._analyses.sequential import expectations
from bayeskrig._analyses.sequential.lookahead import Lookahead
from bayeskrig._analyses.sequential.optimum import Incumbent
from bayeskrig._analyses.sequential.search_space import SearchSpace
from bayeskrig._results.mixture import Mixture

pytestmark = pytest.mark.filterwarnings("ignore:No structure was found")
criteria = bk.criteria
SITES = np.array([0.02, 0.2, 0.33, 0.61, 0.8, 0.97])
VALUES = np.sin(7 * SITES) + SITES
GRID = np.linspace(0, 1, 41) + 0.003
POINTS = np.array([0.1, 0.47, 0.68, 0.9])


def known(sites=SITES, values=VALUES, nugget=0):
    return bk.Kriging(bk.Matern(1.5, 0.3), variance=1, nugget=nugget).plug_in(sites, values)


@pytest.fixture(scope="module")
def mixed():
    """A mixture of three Student processes."""
    return bk.Kriging(bk.Matern(1.5, bk.Choice([0.1, 0.3, 1])), nugget=0).fit(SITES, VALUES, rng=0)


def assert_near_mean(scores, draws):
    errors = draws.std(axis=0) / np.sqrt(len(draws))
    assert (np.abs(scores - draws.mean(axis=0)) < 4 * errors).all()


def test_expected_improvement_matches_diceoptim():
    case = Case("dice_branin_ei")
    fit = case.model(variance=case.spec["variance"], nugget=0).plug_in(case.X, case.y)
    ours = criteria.ExpectedImprovement().score(fit, case.points)
    # Down to 1e-261. Relative errors in the sd grow with u² in so far a tail.
    np.testing.assert_allclose(ours, case.outputs["expected_improvement"], rtol=1e-6, atol=1e-300)


@given(st.sampled_from([5, 12, 31, 400, np.inf]), st.floats(-25, 8), st.integers(0, 3))
def test_improvement_matches_quadrature(df, u, power):
    law = stats.t(df)
    nodes, weights = special.roots_legendre(400)
    # t = tan of the node, which reaches as far as a Student tail does.
    angles = (nodes + 1) * np.pi / 4
    t = np.tan(angles)
    terms = t**power * np.exp(law.logpdf(u - t) - law.logpdf(u)) / np.cos(angles) ** 2
    expected = np.log(terms @ weights * np.pi / 4) + law.logpdf(u)
    found = expectations.log_improvement(df, np.array([u]), power)[0]
    assert found == pytest.approx(expected, abs=1e-6)


def test_improvement_ranks_points_where_it_underflows():
    u = -np.geomspace(10, 1e6, 50)
    expected = stats.norm.logpdf(u) - 2 * np.log(-u) + np.log1p(-3 / u**2 + 15 / u**4)
    np.testing.assert_allclose(expectations.log_improvement(np.inf, u, 1), expected, rtol=1e-5)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("power", [0, 1, 2])
def test_improvement_is_averaged_over_the_posterior(mixed, power, maximize):
    draws = mixed.predict(POINTS).sample(400_000, rng=0)
    gains = draws - VALUES.max() if maximize else VALUES.min() - draws
    scores = criteria.ExpectedImprovement(power, maximize=maximize).score(mixed, POINTS)
    assert_near_mean(scores, (gains > 0) * gains**power)


def test_noisy_improvement_is_over_the_smoothed_best_and_nil_at_the_runs():
    fit = known(nugget=0.1)
    draws = fit.predict(POINTS, "reinterpolated").sample(400_000, rng=0)
    gains = np.maximum(fit.predict(SITES).mean().min() - draws, 0)
    scores = criteria.ExpectedImprovement().score(fit, POINTS)
    assert_near_mean(scores[1:3], gains[:, 1:3])
    assert criteria.ExpectedImprovement().score(fit, SITES).max() < 1e-6


def test_constrained_improvement_counts_only_feasible_outcomes():
    model = bk.Kriging(bk.Matern(1.5, 0.3), variance=1, nugget=0)
    fits = model.plug_in(SITES, {"cost": VALUES, "stress": np.cos(4 * SITES)})
    cost, stress = (
        one.sample(400_000, rng=k) for k, one in enumerate(fits.predict(POINTS).values())
    )
    best = VALUES[(np.cos(4 * SITES) > -0.5) & (np.cos(4 * SITES) < 0.8)].min()
    rule = criteria.ExpectedImprovement(subject_to={"stress": (-0.5, 0.8)})
    gains = np.maximum(best - cost, 0) * (stress > -0.5) * (stress < 0.8)
    assert_near_mean(rule.score(fits, POINTS), gains)
    hopeless = criteria.ExpectedImprovement(subject_to={"stress": (None, -1.2)})
    np.testing.assert_allclose(
        hopeless.score(fits, POINTS), fits["stress"].predict(POINTS).cdf(-1.2)
    )


def test_pointwise_criteria_are_those_of_the_prediction(mixed):
    prediction = mixed.predict(POINTS)
    lower, upper = prediction.interval(0.8)
    for rule, expected in [
        (criteria.Variance(), prediction.var()),
        (criteria.ConfidenceBound(0.8), -lower),
        (criteria.ConfidenceBound(0.8, maximize=True), upper),
        (criteria.U(above=0.5), -np.abs(stats.norm.ppf(prediction.cdf(0.5)))),
    ]:
        np.testing.assert_allclose(rule.score(mixed, POINTS), expected, rtol=1e-6)


def test_joint_draws_have_the_predictive_law(mixed):
    # A repeated point and a run make the covariance singular.
    points = pd.DataFrame({"x1": [*POINTS, POINTS[0], SITES[0]]})
    draws = Lookahead(mixed, exact=False).simulate(points, 100_000, np.random.default_rng(0))
    np.testing.assert_allclose(draws[:, 4], draws[:, 0], atol=1e-6)
    np.testing.assert_allclose(draws[:, 5], VALUES[0], atol=1e-6)
    prediction, offsets = mixed.predict(POINTS), draws[:, :4] - mixed.predict(POINTS).mean()
    for level in 0.01, 0.5, 0.9:
        assert_near_mean(level, draws[:, :4] < prediction.ppf(level))
    assert_near_mean(mixed.covariance(POINTS), offsets[:, :, None] * offsets[:, None])


@pytest.mark.parametrize(("maximize", "nugget"), [(False, 0), (True, 0), (False, 0.05)])
def test_what_is_left_to_gain_matches_paths(maximize, nugget):
    model = bk.Kriging(bk.Matern(2.5, 0.3), variance=1, nugget=nugget, transform="log")
    fit, sign = model.plug_in(SITES, np.exp(VALUES)), -1 if maximize else 1
    best = SITES[np.argmin(sign * VALUES)]
    paths = sign * np.asarray(fit.paths(2000, rng=0)(np.r_[best, np.linspace(0, 1, 201)]))
    gains = paths[:, 0] - paths.min(axis=1)
    space = SearchSpace(fit, {"x1": (0, 1)}, np.random.default_rng(0))
    incumbent = Incumbent(space, criteria.ExpectedImprovement(maximize=maximize))
    gap = np.mean([incumbent.standing(fit.X[:0]).gap for _ in range(10)])
    assert np.mean(gains < gap) == pytest.approx(0.95, abs=0.02)


def test_a_limit_is_in_the_units_of_y():
    model = bk.Kriging(bk.Matern(1.5, 0.3), variance=1, nugget=0, transform="log")
    logged = model.plug_in(SITES, np.exp(VALUES))
    for kind in criteria.U, criteria.SUR:
        expected = kind(below=0.5).score(known(), GRID)
        np.testing.assert_allclose(kind(below=np.exp(0.5)).score(logged, GRID), expected, rtol=1e-6)


@pytest.mark.parametrize("nugget", [0, 0.05])
@pytest.mark.parametrize("pending", [[], [0.45, 0.72]])
def test_imse_is_the_fall_in_variance_on_refitting(nugget, pending):
    def average(*more):
        sites = np.r_[SITES, pending, more]
        variances = known(sites, np.cos(sites), nugget).predict(GRID, "field").var()
        return np.average(variances, weights=GRID)

    rule = criteria.IMSE(over=GRID, weights=lambda table: table["x1"])
    scores = rule.score(known(nugget=nugget), POINTS, {"x1": (0, 1)}, pending=pending)
    np.testing.assert_allclose(scores, [average() - average(x) for x in POINTS], rtol=1e-6)


def test_imse_near_a_value_weighs_by_the_predictive_density():
    fit, box = known(), {"x1": (0, 1)}
    densities = np.exp(fit.predict(GRID).logpdf(0.3))
    np.testing.assert_allclose(
        criteria.IMSE(GRID, near=0.3).score(fit, POINTS, box),
        criteria.IMSE(GRID, densities).score(fit, POINTS, box),
    )


@given(st.floats(0, 4), st.floats(0, 1))
def test_misclassification_removed_is_a_bivariate_normal_probability(margin, learnt):
    expected = stats.norm.cdf(margin) * stats.norm.sf(margin)
    expected -= 2 * special.owens_t(margin, np.sqrt((1 - learnt) / (1 + learnt)))
    found = expectations.misclassification_removed(
        np.array([margin]), np.array([[learnt]]), np.ones(1)
    )
    assert found[0] == pytest.approx(expected, rel=2e-3, abs=1e-12)


def outcomes(fit, points, others, count, nugget=0):
    """The mean at `others` for simulated results at `points`, and the covariance that is left."""
    both, k = np.r_[points, others], len(points)
    mean, covariance = fit.predict(both).mean(), fit.covariance(both)
    own = covariance[:k, :k] + nugget * np.eye(k)
    gain = np.linalg.solve(own, covariance[:k, k:])
    surprises = np.random.default_rng(0).multivariate_normal(np.zeros(k), own, count)
    return mean[k:] + surprises @ gain, covariance[k:, k:] - covariance[k:, :k] @ gain


@pytest.mark.parametrize(("nugget", "pending"), [(0, []), (0.05, []), (0, [0.52])])
def test_sur_matches_simulated_runs(nugget, pending):
    fit = known(nugget=nugget)

    def doubt(points):
        means, covariance = outcomes(fit, points, GRID, 40_000, nugget)
        chances = stats.norm.cdf(0.3, means, np.sqrt(covariance.diagonal()))
        return np.mean(chances * (1 - chances), axis=1)

    now = fit.predict(GRID, "field").cdf(0.3)
    before = doubt(pending) if pending else np.mean(now * (1 - now))
    domain = pd.DataFrame({"x1": GRID})
    scores = criteria.SUR(below=0.3).score(fit, POINTS, domain, pending=pending)
    rng = np.random.default_rng(1)
    falls = [before - rng.permutation(doubt([*pending, x])) for x in POINTS]
    assert_near_mean(scores, np.transpose(falls))


def test_entropy_matches_simulated_runs():
    fit, places, rng = known(), GRID[::2], np.random.default_rng(0)

    def entropy(means, covariance):
        worlds = rng.multivariate_normal(0 * places, covariance, 4000, method="eigh")
        return np.mean([stats.entropy(np.bincount((m + worlds).argmin(axis=1))) for m in means])

    now = entropy([fit.predict(places).mean()], fit.covariance(places))
    expected = [now - entropy(*outcomes(fit, [x], places, 300)) for x in POINTS]
    rule, domain = criteria.MinimizerEntropy(), pd.DataFrame({"x1": places})
    scores = np.mean([rule.score(fit, POINTS, domain, rng=seed) for seed in range(8)], axis=0)
    # Both sides are simulated, with errors of about 0.02 nats.
    np.testing.assert_allclose(scores, expected, atol=0.06)
    assert np.argmax(scores) == np.argmax(expected)


OUTPUTS = np.array([0.17, 0.26, 0.28, 0.52, 0.9])


@pytest.fixture(scope="module")
def bettinger():
    """Far from its runs this fit is N(0.6, 0.2²)."""
    model = bk.Kriging(bk.Spherical(0.5), coefficients=0.6, variance=0.04, nugget=0)
    return model.plug_in(np.arange(5), OUTPUTS)


def test_diversity_matches_bettingers_example(bettinger):
    assert criteria.Diversity().score(bettinger, [2.5]) == pytest.approx(0.0839154, abs=1e-7)
    assert criteria.Diversity((0, 1)).score(bettinger, [2.5]) == pytest.approx(0.0796363, abs=1e-7)
    overlap = np.exp(-criteria.Tsallis(0.04 / np.ptp(OUTPUTS)).score(bettinger, [2.5]))
    assert overlap == pytest.approx(3.775843, abs=1e-6)


@given(st.floats(-1, 2), st.floats(0.01, 2), st.sampled_from([3, 9]))
def test_expected_distance_matches_quadrature(loc, scale, df):
    y = np.linspace(-0.5, 1.5, 20_001)
    integrand = np.abs(y[:, None] - OUTPUTS).min(axis=1) * stats.t.pdf(y, df, loc, scale)
    mixture = Mixture.of(np.ones(1), np.array([[loc]]), np.array([[scale]]), df)
    found = expectations.expected_distance(mixture, OUTPUTS, -0.5, 1.5)
    assert found[0] == pytest.approx(integrate.trapezoid(integrand, y), rel=1e-4)


@pytest.fixture(scope="module")
def pair():
    model = bk.Kriging(bk.Matern(1.5, 0.3), variance=[1, 100], nugget=0)
    return model.plug_in(SITES, {"u": VALUES, "v": 10 * np.cos(4 * SITES)})


def test_diversity_of_two_outputs_matches_simulation(pair):
    values = np.column_stack([fit.y for fit in pair.values()])
    draws = np.stack(
        [p.sample(20_000, rng=k) for k, p in enumerate(pair.predict(POINTS).values())], -1
    )
    offsets = (draws[:, :, None] - values) / np.ptp(values, axis=0)
    scores = [criteria.Diversity().score(pair, POINTS, rng=seed) for seed in range(10)]
    expected = np.linalg.norm(offsets, axis=-1).min(axis=-1).mean(axis=0)
    np.testing.assert_allclose(np.mean(scores, axis=0), expected, rtol=0.02)


def test_a_tsallis_batch_matches_simulation(pair):
    points, rng, overlaps = np.array([0.5, 0.45]), np.random.default_rng(0), 1
    for fit in pair.values():
        new = rng.multivariate_normal(fit.predict(points).mean(), fit.covariance(points), 200_000)
        others = np.c_[np.tile(fit.y, (len(new), 1)), new[:, 1]]
        overlaps = overlaps * stats.norm.pdf(new[:, :1], others, np.sqrt(2) * 0.1 * np.ptp(fit.y))
    score = criteria.Tsallis(0.1).score(pair, points[:1], pending=points[1:])
    assert_near_mean(np.exp(-score), overlaps.sum(axis=1, keepdims=True))


def test_a_pending_run_leaves_the_variance_of_a_finished_one():
    X, y = textbook.noisy_wave(12, noise=0)
    model = bk.Kriging(bk.Matern(2.5, 0.4), trend="linear", variance=2, nugget=0)
    points = np.random.default_rng(0).uniform(0.2, 0.8, (5, 2))
    scores = criteria.Variance().score(model.plug_in(X[:9], y[:9]), points, pending=X[9:])
    np.testing.assert_allclose(scores, model.plug_in(X, y).predict(points).var(), rtol=1e-6)
