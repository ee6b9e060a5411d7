"""Means and sds under a transform: finite where far tails do not matter, and else infinite."""

import numpy as np
import pytest
from scipy import integrate, stats

import bayeskrig as bk

MODEL = bk.Kriging(bk.Exponential(0.3), nugget_ratio=0.1, transform="log")
POINTS = np.array([[0.5, 0.5], [0.2, 0.8]])


def lognormal_rows(count, sd):
    rng = np.random.default_rng(0)
    return rng.random((count, 2)), np.exp(sd * rng.standard_normal(count))


def test_log_student_has_the_moments_of_its_cut_law():
    prediction = MODEL.fit(*lognormal_rows(60, 0.5), draws=10, rng=0).predict(POINTS[:1])
    logs = prediction.transformed
    law = stats.t(59, logs.mean()[0], logs.std()[0] * np.sqrt(57 / 59))
    first, second = (
        integrate.quad(lambda z, k=k: np.exp(k * z) * law.pdf(z), *law.interval(1 - 1e-12))[0]
        for k in (1, 2)
    )
    assert prediction.mean()[0] == pytest.approx(first, rel=1e-6)
    assert prediction.var()[0] == pytest.approx(second - first**2, rel=1e-4)


def test_an_average_of_one_point_has_that_point_s_moments():
    fit = MODEL.fit(*lognormal_rows(80, 1.0), draws=10, rng=0)
    field = fit.predict(POINTS, "field")
    for seed in 0, 1:
        table = fit.average(POINTS, by=["a", "b"], paths=40, rng=seed).summary()
        np.testing.assert_allclose(table[["mean", "sd"]].T, [field.mean(), field.std()])


def test_heavy_tails_are_infinite_for_points_and_for_averages():
    fit = MODEL.fit(*lognormal_rows(10, 1.5), draws=10, rng=0)
    with pytest.warns(bk.KrigingWarning, match="mean and sd do not exist for 2 of 2"):
        assert np.isinf(fit.predict(POINTS, "field").to_frame()[["mean", "sd"]]).all(axis=None)
    blocks = fit.average(POINTS, paths=40, rng=0)
    with pytest.warns(bk.KrigingWarning, match="mean and sd do not exist for 1 of 1"):
        table = blocks.summary()
    assert np.isinf(table[["mean", "sd"]]).all(axis=None)
    assert np.isfinite(table[["lower", "upper"]]).all(axis=None)


@pytest.mark.parametrize(("count", "is_finite"), [(60, True), (6, False)])
def test_a_sampled_variance_follows_the_same_rule(count, is_finite):
    model = bk.Kriging(bk.Exponential(0.3), nugget=0.01, transform="log")
    prediction = model.fit(*lognormal_rows(count, 0.7), rng=0).predict(POINTS)
    if is_finite:
        draws = prediction.sample(40_000, rng=0)
        np.testing.assert_allclose(prediction.mean(), draws.mean(axis=0), rtol=0.02)
    else:
        with pytest.warns(bk.KrigingWarning, match="not exist"):
            assert np.isinf(prediction.std()).all()
