"""A slip of a few digits is refused before any work, with the limit and a remedy."""

import numpy as np
import pytest
from scipy import stats

import bayeskrig as bk

RNG = np.random.default_rng(0)
X, BOX, LAWS = RNG.random((12, 2)), {"x1": (0, 1), "x2": (0, 1)}, {"x1": stats.norm(), "x2": 0.5}
Y, MODEL = X.sum(axis=1) ** 2, bk.Kriging(bk.Matern(2.5, 0.5), nugget_ratio=0.01)
PROPER = bk.Kriging(bk.Matern(2.5, 0.5), coefficients=0, variance=1, nugget=0.1)
HUGE = 10**9


def wide(columns):
    return RNG.random((12, columns))


TOO_MUCH = {
    "inputs": lambda fit: bk.Kriging().fit(wide(2000), Y),
    "inputs of a plug-in": lambda fit: bk.Kriging().plug_in(wide(2000), Y),
    "quadratic trend": lambda fit: bk.Kriging(trend="quadratic").fit(wide(400), Y),
    "outputs": lambda fit: bk.Kriging().fit(X, wide(5000)),
    "cokriged outputs": lambda fit: bk.Kriging(bk.Coregional()).fit(X, wide(200)),
    "neighbours": lambda fit: bk.Kriging(neighbours=HUGE).fit(RNG.random(3000), RNG.random(3000)),
    "draws": lambda fit: MODEL.fit(X, Y, draws=HUGE),
    "chains": lambda fit: MODEL.fit(X, Y, chains=10**6),
    "draws times chains": lambda fit: MODEL.fit(X, Y, draws=10**6, chains=100),
    "starts": lambda fit: MODEL.plug_in(X, Y, starts=HUGE),
    "prior draws": lambda fit: PROPER.prior_predictive(X, draws=HUGE),
    "resamples": lambda fit: fit.predict(X, correction="bootstrap", resamples=HUGE),
    "paths": lambda fit: fit.paths(10**8),
    "paths by points": lambda fit: fit.paths(1100, rng=0)(np.full((10**6, 2), 0.5)),
    "paths of an average": lambda fit: fit.average(X, paths=10**8),
    "sample": lambda fit: fit.predict(X).sample(HUGE),
    "paths of an analysis": lambda fit: bk.sobol(fit, LAWS, paths=10**8),
    "points of an analysis": lambda fit: bk.sobol(fit, LAWS, points=10**12),
    "points of an event": lambda fit: bk.failure_probability(fit, LAWS, above=9, points=10**12),
    "grid of an effect": lambda fit: bk.main_effects(fit, LAWS, grid=HUGE),
    "sample of laws": lambda fit: bk.Laws(LAWS).sample(10**10),
    "sample of a domain": lambda fit: bk.Domain(BOX).sample(10**10),
    "design": lambda fit: bk.design.sobol(HUGE, BOX),
    "suggestions": lambda fit: bk.suggest(fit, "variance", BOX, n=HUGE),
}


@pytest.fixture(scope="module")
def fit():
    return MODEL.plug_in(X, Y)


@pytest.mark.parametrize("case", TOO_MUCH)
def test_too_much_is_refused_with_the_limit_and_a_remedy(case, fit):
    with pytest.raises(ValueError, match=r"the limit is [\d,]+( GB)?\. \w+"):
        TOO_MUCH[case](fit)


def test_many_inputs_with_one_range_are_within_the_limits():
    runs = wide(1200)
    fit = bk.Kriging(bk.Gaussian(10, isotropic=True), nugget=0).plug_in(runs, Y)
    np.testing.assert_allclose(fit.predict(runs[:2] + 1e-9).mean(), Y[:2], rtol=1e-6)
