import numpy as np
import pandas as pd
import pytest
import textbook
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayeskrig as bk
from bayeskrig._base import arrays
from bayeskrig._observations.transforms import transform_of
from bayeskrig._results.mixture import Mixture
from bayeskrig._results.prediction import law_of

X = np.array([0, 0.15, 0.3, 0.5, 0.6, 0.8, 1])
Y = np.sin(5 * X) + X
MEAN, COVARIANCE = np.array([0.5, -0.2]), np.array([[2, 0.3], [0.3, 1]])
CONJUGATE = bk.Prior("MvNormal", mu=MEAN, cov=COVARIANCE, times_variance=True)
INVERSE_GAMMA = bk.Prior("InverseGamma", alpha=2, beta=0.75)


def mixture_of(weights, loc, scale, df=np.inf, transform=None):
    """A prediction at one point."""
    columns = (np.array(values, dtype=float)[:, None] for values in (loc, scale))
    mixture = Mixture.of(np.array(weights) / np.sum(weights), *columns, df)
    index, inside = pd.RangeIndex(1), np.zeros(1, bool)
    return bk.Prediction(law_of(mixture, transform_of(transform)), index, "field", inside, ())


def at_point(**settings):
    model = bk.Kriging(bk.Exponential(0.5), trend="linear", nugget=0, **settings)
    return model.fit(X, Y, rng=0).predict([0.42])


@pytest.mark.parametrize(
    ("coefficients", "variance", "law"),
    [
        (CONJUGATE, INVERSE_GAMMA, stats.t(11, 1.162460, 0.275343)),
        (CONJUGATE, None, stats.t(7, 1.162460, 0.280144)),
        (None, INVERSE_GAMMA, stats.t(9, 1.161949, 0.304137)),
        (None, None, stats.t(5, 1.161949, 0.331013)),
    ],
)
def test_four_student_cases(coefficients, variance, law):
    # The laws come from integrating over the variance numerically.
    levels = np.array([[0.001], [0.3], [0.975]])
    found = at_point(coefficients=coefficients, variance=variance).ppf(levels)
    np.testing.assert_allclose(found, law.ppf(levels), atol=4e-6)


SITES = np.r_[X, 0.42][:, None]
R, F = textbook.correlation(SITES, SITES, 0.5, 0.5), np.c_[np.ones(8), SITES]


def test_known_variance_with_a_normal_trend():
    mean, variance = textbook.condition(0.7 * R + F @ COVARIANCE @ F.T, Y, F @ MEAN)
    prediction = at_point(coefficients=bk.Prior("MvNormal", mu=MEAN, cov=COVARIANCE), variance=0.7)
    assert prediction.ppf(0.9) == pytest.approx(stats.norm(mean, np.sqrt(variance[0])).ppf(0.9))


def test_known_variance_with_a_flat_trend_is_universal_kriging():
    bordered, right = (
        np.block([[R[:7, :7], F[:7]], [F[:7].T, np.zeros((2, 2))]]),
        [*R[7, :7], *F[7]],
    )
    weights = np.linalg.solve(bordered, right)
    law = stats.norm(weights[:7] @ Y, np.sqrt(0.7 * (1 - weights @ right)))
    assert at_point(variance=0.7).ppf(0.9) == pytest.approx(law.ppf(0.9))


def test_two_draws_make_a_mixture_not_an_average():
    prediction = mixture_of([1, 1], [0, 2], [1, 1])
    assert (prediction.mean(), prediction.var(), prediction.median()) == pytest.approx((1, 2, 1))
    upper = prediction.ppf(0.975)
    assert (stats.norm.cdf(upper) + stats.norm.cdf(upper - 2)) / 2 == pytest.approx(
        0.975, abs=1e-10
    )


def test_interval_is_equal_tailed_at_95_percent():
    assert np.ravel(mixture_of([1], [0], [1]).interval()) == pytest.approx([-1.96, 1.96], abs=1e-4)


components = st.lists(
    st.tuples(st.floats(0.01, 1), st.floats(-30, 30), st.floats(0.01, 10)), min_size=1, max_size=6
)
dfs = st.sampled_from([1.0, 2.5, 7.0, 150.0, 5000.0, np.inf])


@given(components, dfs, st.floats(1e-12, 1 - 1e-6))
def test_quantiles_invert_scipys_cdf(parts, df, level):
    weights, loc, scale = np.transpose(parts)
    prediction, weights = mixture_of(weights, loc, scale, df), weights / weights.sum()
    x = prediction.ppf(level)
    law = stats.norm(loc, scale) if df == np.inf else stats.t(df, loc, scale)
    assert weights @ law.cdf(x) == pytest.approx(level, rel=1e-7)
    assert prediction.cdf(x) == pytest.approx(weights @ law.cdf(x), rel=1e-9)
    assert prediction.sf(x) == pytest.approx(weights @ law.sf(x), rel=1e-9)
    assert np.exp(prediction.logpdf(x)) == pytest.approx(weights @ law.pdf(x), rel=1e-9)


@pytest.mark.parametrize("y", [-40, -1.3, 0.2, 3.0])
def test_crps_of_a_normal_law(y):
    z = (y - 0.2) / 1.5
    closed = 1.5 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert mixture_of([1], [0.2], [1.5]).crps(y) == pytest.approx(closed, rel=1e-7)


@pytest.mark.parametrize(("df", "transform"), [(4, None), (np.inf, "log"), (40, "log")])
def test_crps_of_a_mixture(df, transform):
    prediction = mixture_of([3, 1, 1], [0.5, 1.5, 0], [0.2, 0.5, 0.9], df, transform)
    below = integrate.quad(lambda t: prediction.cdf(t)[0] ** 2, 0 if transform else -np.inf, 2)[0]
    above = integrate.quad(lambda t: prediction.sf(t)[0] ** 2, 2, np.inf)[0]
    assert prediction.crps(2) == pytest.approx(below + above, rel=1e-6)


def test_samples_follow_the_mixture():
    prediction = mixture_of([3, 1], [0, 4], [1, 0.3], df=5)
    draws = prediction.sample(4000, rng=0)
    assert stats.kstest(prediction.cdf(draws)[:, 0], "uniform").pvalue > 0.01


def test_lognormal_back_transform():
    prediction = mixture_of([1], [1], [0.8], transform="log")
    found = np.ravel(
        [prediction.median(), prediction.mean(), prediction.std(), *prediction.interval()]
    )
    assert found == pytest.approx([2.718, 3.743, 3.544, 0.567, 13.04], rel=1e-3)
    assert prediction.logpdf(2.0) == pytest.approx(stats.lognorm(0.8, scale=np.e).logpdf(2))
    assert (prediction.cdf(-1), prediction.logpdf(0)) == (0, -np.inf)


def test_log_student_says_that_it_has_no_mean():
    model = bk.Kriging(bk.Exponential(0.5), nugget=0, transform="log")
    prediction = model.fit(X[:5], Y[:5] + 2).predict(X[:1] + 0.01)
    with pytest.warns(bk.KrigingWarning, match="do not exist"):
        assert prediction.mean() == np.inf
    assert prediction.median() == pytest.approx(np.exp(prediction.transformed.mean()))


def test_few_degrees_of_freedom_have_no_variance():
    prediction = bk.Kriging(bk.Exponential(0.5), nugget=0).fit(X[:3], Y[:3]).predict([0.1])
    with pytest.warns(bk.KrigingWarning, match="2 degrees of freedom"):
        assert prediction.var() == np.inf


@pytest.mark.filterwarnings("ignore:No structure")
def test_variance_parts_are_the_steps_from_simple_kriging():
    def variance(target, fitter="plug_in", range=0.5, **settings):
        model = bk.Kriging(bk.Exponential(range), variance=0.7, nugget=0.1, **settings)
        return getattr(model, fitter)(X, Y).predict([0.42, 0.9], target)

    simple, ordinary = variance("field", coefficients=0).var(), variance("field").var()
    parts = variance("observation").variance_parts()
    np.testing.assert_allclose(
        parts, np.c_[simple, ordinary - simple, [0.1, 0.1], [0, 0]], atol=1e-12
    )

    posterior = variance("field", "fit", bk.Choice([0.1, 2]))
    short, long = (variance("field", range=value).mean() for value in (0.1, 2))
    share = (posterior.mean() - long) / (short - long)
    parts = posterior.variance_parts()
    np.testing.assert_allclose(parts["parameters"], share * (1 - share) * (short - long) ** 2)
    np.testing.assert_allclose(parts.sum(axis=1), posterior.var())


def test_representative_draws_stand_for_all(topo_posterior):
    points = np.random.default_rng(0).uniform(0.2, 6.2, (60, 2))
    few, every = topo_posterior.predict(points), topo_posterior.predict(points, draws="all")
    assert len(few._law.mixture.loc) <= 72 < 1000 < len(every._law.mixture.loc)
    for summary in (bk.Prediction.mean, bk.Prediction.std, bk.Prediction.interval):
        gap = np.subtract(summary(few), summary(every)) / every.std()
        assert np.sqrt(np.mean(gap**2)) < 0.03


def test_chunk_size_changes_nothing(topo_posterior, monkeypatch):
    points = np.random.default_rng(0).uniform(0.2, 6.2, (700, 2))
    whole = topo_posterior.predict(points).to_frame()
    monkeypatch.setattr(arrays, "CHUNK", 1)
    np.testing.assert_allclose(topo_posterior.predict(points).to_frame(), whole, rtol=1e-10)


def test_repeated_predictions_factorise_nothing(topo_posterior, monkeypatch):
    first = topo_posterior.predict([3, 3]).mean()
    monkeypatch.delattr("bayeskrig._solvers.lapack.cholesky")
    assert all(topo_posterior.predict([3, 3]).mean() == first for _ in range(20))


def test_oversized_requests_are_refused_before_allocating(topo_posterior):
    with pytest.raises(ValueError, match="fewer draws"):
        topo_posterior.predict(np.full((10**6, 2), 3.0), draws="all")
    with pytest.raises(ValueError, match="paths"):
        topo_posterior.covariance(np.full((10**6, 2), 3.0))


def test_frame_keeps_the_index_and_says_what_it_is(topo, topo_posterior):
    frame = topo_posterior.predict(topo.iloc[[7, 3]], "field").to_frame(0.9)
    assert list(frame.index) == [7, 3]
    assert list(frame.columns) == ["mean", "sd", "lower", "median", "upper"]
    assert frame.attrs == {"target": "field", "level": 0.9, "interval": "equal-tailed"}
    assert topo_posterior.predict(topo.iloc[:0]).to_frame().shape == (0, 5)
