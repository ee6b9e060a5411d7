import matplotlib.pyplot as plt
import numpy as np
import pytest
import textbook
from scipy import stats

import bayeskrig as bk
from bayeskrig._base import compat

az = compat.arviz()
X, Y = textbook.noisy_wave(20, d=1)


@pytest.mark.floors
def test_summary_is_in_the_users_units_and_names(topo_posterior):
    table = az.summary(topo_posterior.idata)
    assert {"coefficients[constant]", "variance", "nugget", "range[x]", "range[y]"} <= set(
        table.index
    )
    assert topo_posterior.idata.posterior["range"].dims == ("chain", "draw", "input")
    assert 700 < topo_posterior.idata.posterior["coefficients"].median() < 1000


@pytest.mark.filterwarnings("ignore:The sampler has not converged")
def test_plots_draw():
    idata = bk.Kriging().fit(X, Y, draws=50, chains=2, rng=0).idata
    az.plot_trace(idata)
    az.plot_pair(idata, var_names=["range", "nugget_ratio"])
    (getattr(az, "plot_ppc_dist", None) or az.plot_ppc)(idata)
    assert len(plt.get_fignums()) == 3
    plt.close("all")


def test_pointwise_terms_are_leave_one_out_conditionals():
    model = bk.Kriging(bk.Matern(1.5, bk.Choice([0.3, 0.8])), nugget_ratio=0.05, transform="log")
    idata = model.fit(X, Y, rng=0).idata
    range_, variance = (idata.posterior[name][2, 5].item() for name in ("range", "variance"))
    fixed = bk.Kriging(
        bk.Matern(1.5, range_), variance=variance, nugget_ratio=0.05, transform="log"
    )
    law = fixed.plug_in(X[1:], Y[1:]).predict(X[:1])
    assert idata.log_likelihood["y"][2, 5, 0].item() == pytest.approx(law.logpdf(Y[0])[0])
    # Averaged over the posterior, the replicates follow the leave-one-out law but for that row's
    # small pull on the parameters.
    levels = (
        model.fit(X[1:], Y[1:]).predict(X[:1]).cdf(idata.posterior_predictive["y"][0, :300, :1])
    )
    assert stats.kstest(levels.ravel(), "uniform").pvalue > 0.001


def test_arviz_loo_matches_refitting_and_compare_ranks():
    ranges = bk.Choice(np.geomspace(0.1, 3, 12))
    good = bk.Kriging(bk.Matern(1.5, ranges), nugget_ratio=0.05).fit(X, Y, rng=0)
    with pytest.warns(bk.KrigingWarning, match="takes for noise"):
        bad = bk.Kriging(bk.Matern(1.5, 30), nugget_ratio=0.05).fit(X, Y, rng=0)
    estimate = az.loo(good.idata)
    elpd = estimate.elpd if hasattr(estimate, "elpd") else estimate.elpd_loo
    assert elpd == pytest.approx(good.loo(refit=True).logpdf(Y).sum(), abs=0.15)
    assert az.compare({"bad": bad.idata, "good": good.idata}).index[0] == "good"


def test_costly_groups_wait_until_read(monkeypatch):
    fit = bk.Kriging(bk.Matern(1.5, 0.4), nugget_ratio=0.05).fit(X, Y, rng=0)
    monkeypatch.delattr("bayeskrig._fit.folds.errors")
    assert "variance" in az.summary(fit.idata).index
    with pytest.raises(AttributeError, match="errors"):
        fit.idata.log_likelihood["y"].to_numpy()


def test_from_idata_restores_a_fit(topo, topo_posterior):
    again = topo_posterior.model.from_idata(topo, "z", topo_posterior.idata)
    np.testing.assert_allclose(again.predict(topo).mean(), topo_posterior.predict(topo).mean())


def test_prior_predictive_has_the_priors_moments():
    model = bk.Kriging(
        bk.Exponential(bk.Choice([0.5])),
        coefficients=bk.Prior("Normal", mu=10, sigma=1),
        variance=bk.Prior("Gamma", alpha=8, beta=4),
        nugget=0.5,
    )
    idata = model.prior_predictive([0.0, 0.5], draws=4000, rng=0)
    y = idata.prior_predictive["y"].to_numpy()[0]
    between = 1 + 2 * np.exp(-1)
    np.testing.assert_allclose(y.mean(axis=0), 10, atol=0.12)
    np.testing.assert_allclose(np.cov(y.T), [[3.5, between], [between, 3.5]], atol=0.3)
    assert idata.prior["variance"].mean() == pytest.approx(2, abs=0.05)


def test_prior_predictive_refuses_improper_priors():
    with pytest.raises(ValueError, match="none on 'coefficients' and 'variance'"):
        bk.Kriging().prior_predictive(X)
