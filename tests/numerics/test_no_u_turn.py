"""The No-U-Turn transition, on laws that can be drawn from exactly."""

import numpy as np
import pytest
from scipy import stats

from bayeskrig._numerics.no_u_turn import Point, StepTuner, transition


def banana(position):
    """x is standard normal, and y is normal about x²/2 with an sd of 1/2."""
    x, y = position
    z = 2 * y - x**2
    return -(x**2 + z**2) / 2, np.array([2 * x * z - x, -2 * z])


def at(density, position):
    return Point(np.array(position), *density(np.array(position)))


# With the autocorrelation of x in 20,000 draws by NumPyro's NUTS, at that step and unit masses.
@pytest.mark.parametrize(("step", "correlation"), [(0.15, 0.734), (0.6, 0.751)])
def test_exact_draws_are_still_exact_after_they_have_moved(step, correlation):
    rng = np.random.default_rng(0)
    x, z = rng.standard_normal((2, 3000))
    starts = np.c_[x, (z + x**2) / 2]
    ends = np.array([transition(banana, at(banana, one), step, rng)[0].position for one in starts])
    assert np.corrcoef(starts[:, 0], ends[:, 0])[0, 1] == pytest.approx(correlation, abs=0.04)
    for standard in ends[:, 0], 2 * ends[:, 1] - ends[:, 0] ** 2:
        assert stats.kstest(standard, "norm").pvalue > 0.001
        assert np.mean(standard**2) == pytest.approx(1, abs=4 * np.sqrt(2 / 3000))


def test_a_step_into_the_impossible_is_a_divergence_and_is_not_taken():
    def slit(position):
        return (0.0 if abs(position[0]) < 1e-6 else -np.inf), np.zeros(1)

    end, record = transition(slit, at(slit, [0.0]), 1.0, np.random.default_rng(0))
    assert (end.position[0], record.diverging, record.acceptance_rate) == (0, True, 0)


@pytest.mark.parametrize("first", [0.02, 3.0])
def test_the_tuned_step_has_the_wanted_acceptance_rate(first):
    tuner = StepTuner(first, wanted=0.8)
    for _ in range(2000):
        tuner.update(np.exp(-(tuner.step**2)))
    assert tuner.step == pytest.approx(np.sqrt(-np.log(0.8)), rel=0.01)
