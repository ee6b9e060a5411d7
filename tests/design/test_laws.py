import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayeskrig as bk

SCORES = np.linspace(-7, 7, 29)


def at_scores(law, scores=SCORES):
    return bk.Laws({"x": law})._at(scores[:, None])[:, 0]


@pytest.mark.parametrize("law", [stats.norm(3, 2), stats.Normal(mu=3, sigma=2)], ids=["old", "new"])
def test_both_tails_keep_their_digits(law):
    np.testing.assert_allclose(at_scores(law), 3 + 2 * SCORES, rtol=1e-10, atol=1e-12)


def test_interpolated_points_are_close_to_scipys_quantiles():
    given = {"a": stats.gumbel_r(5), "b": stats.gamma(2), "c": stats.poisson(3)}
    normals = np.random.default_rng(0).standard_normal((2000, 3))
    scores = normals @ np.linalg.cholesky([[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]]).T
    laws = bk.Laws(given, {("a", "b"): 0.6})
    a, b, c = (law.ppf(stats.norm.cdf(z)) for law, z in zip(given.values(), scores.T, strict=True))
    found = laws._interpolated_points(normals)
    np.testing.assert_allclose(found[:, :2], np.c_[a, b], rtol=1e-4)
    assert np.mean(found[:, 2] == c) > 0.95
    assert np.abs(found[:, 2] - c).max() < 1
    far = np.array([[20.0] * 3, [-20.0] * 3])
    np.testing.assert_allclose(laws._interpolated_points(far), laws._points(far))


@pytest.mark.parametrize("law", [stats.norm(), stats.Normal()], ids=["old", "new"])
@pytest.mark.parametrize(("low", "high"), [(-1, 2), (9, np.inf), (-np.inf, -9)])
def test_truncation_matches_scipy(law, low, high):
    ours, theirs = bk.Truncated(law, low, high), stats.truncnorm(low, high)
    q = np.array([0.001, 0.3, 0.9, 0.999])
    np.testing.assert_allclose(ours.ppf(q), theirs.ppf(q), rtol=1e-9)
    np.testing.assert_allclose(ours.isf(q), theirs.isf(q), rtol=1e-9)
    np.testing.assert_allclose(ours.cdf(theirs.ppf(q)), q, rtol=1e-8)
    np.testing.assert_allclose(ours.sf(theirs.isf(q)), q, rtol=1e-8)


@given(st.floats(-30, 30), st.floats(0.01, 10))
def test_truncated_values_rise_within_their_bounds(low, width):
    values = at_scores(bk.Truncated(stats.logistic(), low, low + width))
    assert low <= values[0] < values[-1] <= low + width
    assert np.diff(values).min() >= 0


@given(st.lists(st.integers(0, 9), min_size=1, max_size=6).filter(any))
def test_categories_take_their_shares_of_the_quantiles(counts):
    total = sum(counts)
    scores = stats.norm.ppf((np.arange(total) + 0.5) / total)
    values = at_scores(dict(enumerate(counts)), scores)
    assert values.tolist() == np.repeat(np.arange(len(counts)), counts).tolist()


def test_every_way_to_write_a_law():
    laws = {
        "range": (7, 9),
        "listed": [7, 9],
        "soil": {"clay": 0.25, "sand": 0.75},
        "seen": np.array([5.0, 1.0, 1.0, 1.0]),
        "choice": bk.Choice([1, 3], [3, 1]),
        "count": stats.poisson(2),
        "fixed": 4,
    }
    sample = bk.Laws(laws).sample(20_000, rng=0)
    assert list(sample) == list(laws)
    assert set(sample["seen"]) == {1, 5}
    # Four standard errors of the most variable column.
    means = sample.assign(soil=sample["soil"] == "clay").mean()
    np.testing.assert_allclose(means, [8, 8, 0.25, 2, 1.5, 2, 4], atol=0.05)


@pytest.mark.parametrize(
    "correlation",
    [
        {("c", "a"): 0.6},
        [[1, 0, 0.6], [0, 1, 0], [0.6, 0, 1]],
        pd.DataFrame([[1, 0.6], [0.6, 1]], ["c", "a"], ["c", "a"]),
    ],
    ids=["pairs", "matrix", "table"],
)
def test_the_copula_sets_rank_correlations(correlation):
    laws = bk.Laws({"a": stats.expon(), "b": (0, 1), "c": stats.gumbel_r()}, correlation)
    sample = bk.Laws(laws).sample(20_000, rng=0)
    expected = 6 / np.pi * np.arcsin(np.array([[1, 0, 0.6], [0, 1, 0], [0.6, 0, 1]]) / 2)
    np.testing.assert_allclose(sample.corr("spearman"), expected, atol=0.025)
    assert stats.kstest(sample["c"], stats.gumbel_r().cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ((9, 7), "in order"),
        ((0, np.inf), "finite"),
        ((1, 2, 3), "must be .low, high."),
        (stats.gamma, "valid parameters"),
        (stats.norm(0, -1), "valid parameters"),
        (stats.norm([0, 1]), "one distribution"),
        ({"a": -1, "b": 2}, "probability or a count"),
        ({"law": "normal"}, "probability or a count"),
        ([1.0, np.nan, 2.0], "missing"),
        ([], "at least one value"),
        (None, "must be a SciPy distribution"),
    ],
)
def test_a_bad_law_is_named(law, message):
    with pytest.raises((ValueError, TypeError), match=f"law of 'flow'.*{message}"):
        bk.Laws({"flow": law})


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ({("a", "bb"): 0.5}, "Did you mean 'b'"),
        ({("a", "b"): 1.5}, "between -1 and 1"),
        ({("a", "b"): 0.5, ("b", "a"): 0.4}, "symmetric"),
        ({("a", "b"): 0.9, ("b", "c"): 0.9, ("a", "c"): -0.9}, "positive definite"),
        (np.eye(2), "3 × 3"),
    ],
)
def test_a_bad_correlation_is_refused(correlation, message):
    with pytest.raises(ValueError, match=message):
        bk.Laws(dict.fromkeys("abc", (0, 1)), correlation)


def test_bad_truncations_are_refused():
    with pytest.raises(ValueError, match="no probability"):
        bk.Truncated(stats.expon(), -2, -1)
    with pytest.raises(ValueError, match="continuous"):
        bk.Truncated(stats.poisson(3), 1, 5)
