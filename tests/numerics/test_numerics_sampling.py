"""The importance sampler and its proposals, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayeskrig._base.arrays import effective_count, normalised
from bayeskrig._numerics.chains import Chains, independence_chains
from bayeskrig._numerics.importance import Evaluations, ProposalAdapter, StoppingRule, temper
from bayeskrig._numerics.normal_mixture import NormalMixture
from bayeskrig._numerics.student_mixture import Component, StudentMixture

RULE = StoppingRule(most_rounds=10, good=0.7, growth=1.05, patience=3)


def student(mean=0.0, variance=9.0, skewness=0.0, state_odds=()):
    one = Component(1.0, np.array([mean]), np.array([[variance]]), np.array([skewness]), state_odds)
    return StudentMixture([one], reach=np.eye(1), defence=0.1)


def stateless(count):
    return np.zeros((count, 0), int)


class Adapter(ProposalAdapter):
    def __init__(self, log_density, proposal):
        super().__init__(proposal, np.random.default_rng(0))
        self.log_density, self.calls = log_density, 0

    def evaluate(self, positions, states):
        self.calls += 1
        return Evaluations(positions, states, self.log_density(positions[:, 0], states))

    def refit(self):
        sample = self.pooled()
        points, weights = sample.points, normalised(sample.log_weights)
        self.proposal = self.proposal.refitted(points.positions, points.states, weights, 0.05)


def two_modes(x, _):
    """Its mass is 5, of which a fifth is on the left."""
    return np.logaddexp(stats.norm.logpdf(x, -4, 0.3), np.log(4) + stats.norm.logpdf(x, 2, 0.5))


@pytest.mark.parametrize(
    "proposal",
    [student(1.0, 2.0, skewness=0.8), NormalMixture.of([(np.array([3.0]), np.array([[0.2]]))], 1)],
    ids=["student", "normal"],
)
def test_a_proposal_draws_from_its_own_density(proposal):
    x = np.sinh(np.linspace(-8, 8, 40_001))
    density = np.exp(proposal.log_density(x[:, None], stateless(x.size)))
    cdf = np.r_[0, np.cumsum(np.diff(x) * (density[1:] + density[:-1]) / 2)]
    assert cdf[-1] == pytest.approx(1, abs=1e-5)
    draws, _ = proposal.draw(20_000, np.random.default_rng(0))
    assert stats.kstest(draws[:, 0], lambda at: np.interp(at, x, cdf)).pvalue > 0.01


def test_tuning_finds_both_modes_and_their_mass():
    adapter = Adapter(two_modes, student())
    adapter.tune(1000, RULE)
    assert adapter.calls < RULE.most_rounds
    (sample,) = adapter.samples([8000])
    estimate, error = sample.log_integral()
    assert error < 0.01
    assert estimate == pytest.approx(np.log(5), abs=4 * error)
    left = normalised(sample.log_weights) @ (sample.points.positions[:, 0] < -1)
    assert left == pytest.approx(0.2, abs=0.02)


def test_states_get_their_share():
    def log_density(x, states):
        return np.log([0.1, 0.9])[states[:, 0]] + stats.norm.logpdf(x, 2 * states[:, 0])

    adapter = Adapter(log_density, student(state_odds=(np.array([0.5, 0.5]),)))
    adapter.tune(1000, RULE)
    (sample,) = adapter.samples([8000])
    weights = normalised(sample.log_weights)
    assert weights @ sample.points.states[:, 0] == pytest.approx(0.9, abs=0.015)
    assert weights @ sample.points.positions[:, 0] == pytest.approx(1.8, abs=0.06)


def test_pooled_rounds_are_weighed_against_the_mixture_of_their_proposals():
    adapter = Adapter(two_modes, NormalMixture(np.zeros((1, 1)), np.ones((1, 1, 1)), np.ones(1)))
    adapter.propose(10)
    adapter.proposal = NormalMixture(np.full((1, 1), 2.0), np.full((1, 1, 1), 3.0), np.ones(1))
    adapter.propose(30)
    sample = adapter.pooled(2)
    x = sample.points.positions[:, 0]
    mixture = 0.25 * stats.norm.pdf(x) + 0.75 * stats.norm.pdf(x, 2, 3)
    np.testing.assert_allclose(sample.log_weights, two_modes(x, None) - np.log(mixture))


def test_samples_pool_the_last_four_rounds_and_none_of_the_tuning():
    adapter = Adapter(two_modes, student())
    adapter.tune(500, RULE)
    sizes = [len(sample.points) for sample in adapter.samples([100, 200, 300, 400, 500])]
    assert sizes == [100, 300, 600, 1000, 1400]


def test_tempering_takes_the_highest_power_that_the_points_can_bear():
    # Weights exp(power·z) on normal z are worth the share exp(-power²) of the points.
    z = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    power, weights = temper(lambda at: at * z, np.linspace(2, 0, 201), least=z.size / 2)
    assert power == pytest.approx(np.sqrt(np.log(2)), abs=0.011)
    assert effective_count(weights) >= z.size / 2
    assert temper(lambda at: at * z, [2.0, 1.0], least=z.size)[0] == 1


def test_shares_move_to_the_component_that_covers_a_rare_event():
    rng, sides = np.random.default_rng(0), [(np.array([end]), np.eye(1)) for end in (-5.0, 5.0)]
    proposal = NormalMixture.of(sides, 1)
    x, _ = proposal.draw(2000, rng)
    proposal = proposal.refitted(x, proposal.weights(x) * (x[:, 0] > 5))
    # The others keep their guaranteed shares.
    np.testing.assert_allclose(proposal.shares, [0.1, 0.05, 0.85], atol=1e-3)
    x, _ = proposal.draw(40_000, rng)
    estimate = np.mean(proposal.weights(x) * (x[:, 0] > 5))
    assert estimate == pytest.approx(stats.norm.sf(5), rel=0.05)


def test_independence_chains_follow_the_target():
    rng = np.random.default_rng(0)
    x = rng.normal(0, 2, 40_000)
    log_weights = stats.norm.logpdf(x, 1, 1) - stats.norm.logpdf(x, 0, 2)
    kept, acceptance = independence_chains(normalised(log_weights), Chains(500, 4), rng)
    assert kept.shape == acceptance.shape == (4, 500)
    assert stats.kstest(x[kept.ravel()], stats.norm(1, 1).cdf).pvalue > 0.01


@given(st.lists(st.floats(0.01, 100), min_size=1, max_size=30), st.integers(0, 2**16))
def test_a_chain_stays_at_each_proposal_for_its_share_and_never_returns(weights, seed):
    weights = np.array(weights) / sum(weights)
    kept, _ = independence_chains(weights, Chains(50, 2), np.random.default_rng(seed))
    stays = np.bincount(kept.ravel(), minlength=weights.size)
    assert np.abs(stays - 100 * weights).max() < 1 + 1e-9
    assert np.count_nonzero(np.diff(kept.ravel())) == np.count_nonzero(stays) - 1


def test_denoising_drops_chance_correlations_and_keeps_a_true_one():
    truth = np.eye(30)
    truth[0, 1] = truth[1, 0] = 0.95
    sample = np.cov(np.random.default_rng(0).multivariate_normal(np.zeros(30), truth, 150).T)
    cleaned = Component(1.0, np.zeros(30), sample, np.zeros(30), ()).denoised(150).covariance

    def divergence(covariance):
        ratios = np.linalg.eigvals(np.linalg.solve(covariance, truth)).real
        return np.sum(ratios - 1 - np.log(ratios)) / 2

    assert divergence(cleaned) < divergence(sample) / 2
    assert cleaned[0, 1] / np.sqrt(cleaned[0, 0] * cleaned[1, 1]) > 0.9
    np.testing.assert_allclose(cleaned.diagonal(), sample.diagonal())


def test_a_normal_mixture_has_scipys_density():
    rng = np.random.default_rng(0)
    roots = rng.standard_normal((3, 4, 4)) * np.array([1, 0.3, 1e-3])[:, None, None]
    laws = [(rng.normal(0, 2, 4), root @ root.T) for root in roots]
    mixture = NormalMixture.of(laws, 4)
    positions, states = mixture.draw(40_000, rng)
    densities = [
        stats.multivariate_normal(*law).pdf(positions) for law in [(np.zeros(4), 1), *laws]
    ]
    expected = np.log(mixture.shares @ densities)
    np.testing.assert_allclose(mixture.log_density(positions, states), expected, atol=1e-6)


@given(st.integers(0, 2**32 - 1))
def test_a_round_gives_each_state_its_due(seed):
    """Independent draws would miss these counts by about 14."""
    proposal = student(state_odds=(np.array([0.3, 0.7]),))
    _, states = proposal.draw(1000, np.random.default_rng(seed))
    assert np.bincount(states[:, 0]) == pytest.approx([300, 700], abs=1)
