"""Results that depend on the variance say when a few runs carry it."""

import numpy as np
import pytest
from scipy import stats

import bayeskrig as bk
from bayeskrig._analyses.sensitivity.concentration import heaviest_runs

# The fits warn of the skew too, and the analyses repeat that.
pytestmark = pytest.mark.filterwarnings("ignore:.*is skewed")
CUBE = dict.fromkeys(["x1", "x2", "x3"], (0, 1))
RATES = np.array([8.0, 4, 1])
RUNS = bk.design.latin_hypercube(40, CUBE, rng=3)
STEEP = np.exp(RUNS @ RATES)
QUICK = {"paths": 40, "rng": 0}


def fitted(y, **options):
    return bk.Kriging(nugget=0, **options).fit(RUNS, y, rng=0)


@pytest.fixture(scope="module")
def steep_fit():
    return fitted(STEEP)


@pytest.mark.parametrize("analysis", [bk.sobol, bk.shapley, bk.propagate])
def test_a_few_runs_that_carry_the_variance_are_named(steep_fit, analysis):
    with pytest.warns(bk.KrigingWarning, match='of 40 runs came near.*transform="log"'):
        result = analysis(steep_fit, CUBE, **QUICK)
    rows = result.warnings[-1].partition("(")[2].partition(")")[0]
    assert str(STEEP.idxmax()) in rows.replace(",", "").split()


def test_the_transform_mends_the_indices():
    # For a product, the indices follow from each factor's variance over its squared mean.
    ratios = RATES / 2 / np.tanh(RATES / 2) - 1
    truth = ratios / (np.prod(1 + ratios) - 1)
    first = bk.sobol(fitted(STEEP, transform="log"), CUBE, **QUICK).summary().loc["first"]
    np.testing.assert_allclose(first["mean"], truth, atol=0.005)
    assert first.loc["x1", "lower"] < truth[0] < first.loc["x1", "upper"]


def test_the_log_is_not_proposed_where_it_cannot_be_taken():
    with pytest.warns(bk.KrigingWarning, match="Add runs near those") as heard:
        bk.propagate(fitted(-STEEP), CUBE, **QUICK)
    assert "log" not in str(heard[-1].message)


def test_extreme_runs_that_the_laws_do_not_reach_carry_nothing():
    outputs = np.random.default_rng(0).uniform(size=1000)
    few, share = heaviest_runs(np.r_[np.linspace(0, 1, 37), 1e3, 1e4, 1e5], outputs)
    assert (few.sum(), share) == (0, 0)


def test_the_tails_of_a_normal_output_carry_their_known_share():
    outputs = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    few, share = heaviest_runs(np.linspace(-1.9, 1.9, 40), outputs)
    assert np.flatnonzero(few).tolist() == [0, 39]
    # E[Z²; |Z| > 2] is the chance that a chi-squared variable of 3 degrees of freedom passes 4.
    assert share == pytest.approx(stats.chi2(3).sf(4), abs=0.002)
