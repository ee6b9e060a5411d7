"""The proposal must cover every peak that holds mass, whatever the search reports first."""

import numpy as np
import pytest
from scipy.stats import qmc

import bayeskrig as bk
from bayeskrig._inference import adaptation
from bayeskrig._inference.peaks import Peak


class TwoStates:
    """As much of a target as placing the components takes."""

    dimension, state_count, state_sizes = 2, 2, (2,)


def test_a_low_wide_peak_outranks_high_narrow_ones(monkeypatch):
    def covariance_at(_, peak):
        return np.eye(2) * (9.0 if peak.state[0] else 0.01)

    monkeypatch.setattr(adaptation, "covariance_at", covariance_at)
    narrow = [Peak(np.array([index, 0.0]), np.array([0]), 0.0) for index in range(10)]
    wide = Peak(np.zeros(2), np.array([1]), -3.0)
    components = adaptation._at_peaks(TwoStates(), [*narrow, wide], np.random.default_rng(0))
    assert max(components, key=lambda one: one.weight).state_odds[0].argmax() == 1
    # Laplace's masses are the height times the root of the determinant, and weights their roots.
    masses = np.array([9 * np.exp(-3), 0.01]) / (9 * np.exp(-3) + 10 * 0.01)
    assert [one.weight for one in components[:2]] == pytest.approx(np.sqrt(masses) + 0.02)


def test_a_search_that_stops_short_is_made_good(monkeypatch, topo):
    model = bk.Kriging(bk.Matern(1.5))
    expected = np.log(model.fit(topo, "z", rng=0).idata.posterior["range"].to_numpy())

    def foothill(target, *_):
        position, state = np.full(target.dimension, -2.0), np.zeros(len(target.state_sizes), int)
        return [Peak(position, state, target.objective(position, state)[0])]

    climbs, climb = [], adaptation.peak_from
    monkeypatch.setattr(adaptation, "find_peaks", foothill)
    monkeypatch.setattr(adaptation, "peak_from", lambda *given: climbs.append(1) or climb(*given))
    fit = model.fit(topo, "z", rng=0)
    assert climbs
    assert fit.converged
    found = np.log(fit.idata.posterior["range"].to_numpy())
    assert found.mean() == pytest.approx(expected.mean(), abs=0.2 * expected.std())


@pytest.mark.slow
def test_seeds_agree_on_a_smooth_simulator_with_far_peaks():
    """The borehole function, whose best peak lies where the jitter acts as a nugget."""
    low = [0.05, 100, 63070, 990, 63.1, 700, 1120, 9855]
    high = [0.15, 50000, 115600, 1110, 116, 820, 1680, 12045]
    X = qmc.LatinHypercube(8, rng=0).random(200)
    rw, r, tu, hu, tl, hl, length, kw = qmc.scale(X, low, high).T
    log = np.log(r / rw)
    y = 2 * np.pi * tu * (hu - hl) / (log * (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl))
    fits = [bk.Kriging(nugget=0).fit(X, y, rng=seed) for seed in range(3)]
    assert np.ptp([fit.idata.sample_stats["lp"].mean() for fit in fits]) < 1


@pytest.mark.filterwarnings("ignore:The errors in 'y' repeat")
def test_every_seed_weighs_a_short_range_against_a_large_nugget():
    """Quadrature, in `benchmarks/correctness.py`, gives the short range 0.398 of the posterior."""
    rng = np.random.default_rng(4)
    x = np.sort(rng.random(40))
    y = np.sin(5 * x) + 0.4 * np.sin(55 * x) + 0.125 * rng.standard_normal(40)
    for seed in range(12):
        ranges = bk.Kriging(bk.Gaussian()).fit(x, y, rng=seed).idata.posterior["range"]
        assert (ranges < 0.08).mean() == pytest.approx(0.398, abs=0.04)
