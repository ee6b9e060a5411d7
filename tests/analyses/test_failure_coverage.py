"""The interval for a cheap function's own failure probability, against quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats

import bayeskrig as bk

SEEDS = 40


def edge(a):
    """RP53 fails where its second input is above this."""
    return 1 + 20 * (np.sin(2.5 * a) + 2) / (a**2 + 4)


def rp53(x):
    a, b = x.T
    return np.sin(2.5 * a) + 2 - (a**2 + 4) * (b - 1) / 20


@pytest.mark.slow
def test_the_interval_holds_as_often_as_it_claims():
    first, second = stats.norm(1.5), stats.norm(2.5)
    truth, _ = integrate.quad(lambda a: first.pdf(a) * second.sf(edge(a)), -8, 11, limit=200)
    laws = {"a": first, "b": second}
    results = [bk.failure_probability(rp53, laws, below=0, rng=seed) for seed in range(SEEDS)]
    lower, upper = np.transpose([result.interval() for result in results])
    assert np.sum((lower <= truth) & (truth <= upper)) >= stats.binom.ppf(0.005, SEEDS, 0.95)
    # Wide intervals would hold too, so the stated error must match the real one.
    errors = np.array([result.mean - truth for result in results])
    stated = np.sqrt(np.mean([result.mc_error**2 for result in results]))
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(stated, rel=0.35)
    assert abs(errors.mean()) < 3 * stats.sem(errors)
