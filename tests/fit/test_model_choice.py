import numpy as np
import pytest
import textbook
from scipy import special, stats

import bayeskrig as bk

X, Y = textbook.noisy_wave(20, d=1)
PROPER = {
    "coefficients": bk.Prior("Normal", mu=3, sigma=2, times_variance=True),
    "variance": bk.Prior("InverseGamma", alpha=2, beta=1),
    "nugget_ratio": 0.05,
}


def marginal(range_):
    K = textbook.correlation(X, X, range_, 1.5) + 0.05 * np.eye(20) + 4
    return stats.multivariate_t(np.full(20, 3), K / 2, df=4).logpdf(Y)


def fit(range_=0.4, y=Y, **settings):
    return bk.Kriging(bk.Matern(1.5, range_), **settings).fit(X, y, rng=0)


def test_evidence_matches_quadrature_within_its_error():
    logs = np.linspace(-6, 4, 201)
    terms = [
        marginal(r) + stats.gamma.logpdf(r, 2, scale=0.25) + np.log(0.05 * r) for r in np.exp(logs)
    ]
    found = bk.evidence(fit(bk.Prior("Gamma", alpha=2, beta=4), **PROPER), rng=0)
    assert 0 < found.error < 0.01
    assert found.log == pytest.approx(special.logsumexp(terms), abs=4 * found.error)


def test_enumerated_evidence_is_exact():
    found = bk.evidence(fit(bk.Choice([0.2, 0.6], [1, 3]), **PROPER))
    assert (found.log, found.error) == pytest.approx(
        (special.logsumexp([marginal(0.2), marginal(0.6)], b=[0.25, 0.75]), 0)
    )


def test_shared_improper_priors_cancel():
    def log_marginal(range_):
        K = textbook.correlation(X, X, range_, 1.5) + 0.05 * np.eye(20)
        log_det, squares = textbook.restricted_parts(K, np.ones((20, 1)), Y)
        return -(log_det + 19 * np.log(squares)) / 2

    factor = bk.bayes_factor(fit(0.4, nugget_ratio=0.05), fit(0.05, nugget_ratio=0.05))
    assert factor.log == pytest.approx(log_marginal(0.4) - log_marginal(0.05))
    assert "favour the first" in repr(factor)


@pytest.mark.parametrize(
    "other", [{"trend": "linear"}, {"transform": "log"}, {"variance": 1}, PROPER]
)
def test_improper_priors_that_do_not_cancel_are_refused(other):
    plain = fit(nugget_ratio=0.05)
    with pytest.raises(ValueError, match="does not cancel"):
        bk.bayes_factor(plain, fit(**{"nugget_ratio": 0.05} | other))
    with pytest.raises(ValueError, match="'coefficients' and 'variance' is improper"):
        bk.evidence(plain)


def test_likelihood_ratio_of_a_trend_is_that_of_regression():
    simple, full = (
        bk.Kriging(bk.Spherical(1e-9), trend=t, nugget=0).plug_in(X, Y, "ml")
        for t in ("constant", "linear")
    )
    statistic = -20 * np.log(1 - np.corrcoef(X[:, 0], Y)[0, 1] ** 2)
    test = bk.likelihood_ratio_test(simple, full)
    assert (test.statistic, test.df, test.p_value) == pytest.approx(
        (statistic, 1, stats.chi2.sf(statistic, 1))
    )
    with pytest.raises(ValueError, match="more left to estimate"):
        bk.likelihood_ratio_test(full, simple)


def test_a_nugget_is_tested_at_its_bound():
    simple, full = (bk.Kriging(bk.Exponential(), nugget=n).plug_in(X, Y) for n in (0, None))
    test = bk.likelihood_ratio_test(simple, full)
    assert test.p_value == pytest.approx(stats.norm.sf(np.sqrt(test.statistic)))
    with pytest.raises(ValueError, match="same trend"):
        bk.likelihood_ratio_test(simple, bk.Kriging(bk.Exponential(), trend="linear").plug_in(X, Y))
