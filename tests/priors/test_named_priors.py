import numpy as np
import pytest
import textbook
from peers import Case, assert_matches, names
from scipy import integrate, special

import bayeskrig as bk
from bayeskrig._inference.densities import draw_prior
from bayeskrig._inference.joint_priors import joint_prior
from bayeskrig._inference.target import Target
from bayeskrig._model.process import Process
from bayeskrig._priors.distributions.variables import PYTHON

X, Y = textbook.noisy_wave(15, d=1)


@pytest.mark.parametrize("name", names("rgasp_branin_priors*"))
def test_densities_match_robustgasp(name):
    case = Case(name)
    nugget = None if case.spec["nugget_is_parameter"] else 0
    robust, reference = (
        case.model(bk.Prior(prior), nugget=nugget)._bind(case.X, case.y, None, False)
        for prior in ("JointlyRobust", "Reference")
    )
    pairs = zip(case.inputs["range"], case.inputs["eta"], strict=True)
    theta = np.array(
        [robust.parameters.join({"range": r, "nu": 2.5, "nugget_ratio": e}) for r, e in pairs]
    )
    assert_matches(joint_prior(reference).log_density(theta), case.outputs["log_reference_prior"])
    # The peer leaves out constants.
    likelihood = [Process(robust, row, sparing=True).log_likelihood for row in theta]
    assert_matches(np.diff(likelihood), np.diff(case.outputs["log_marginal_likelihood"]))
    assert_matches(
        np.diff(joint_prior(robust).log_density(theta)),
        np.diff(case.outputs["log_jointly_robust_prior"]),
    )


def test_jointly_robust_prior_is_normalised_and_is_pymcs():
    model = bk.Kriging(bk.Matern(1.5, bk.Prior("JointlyRobust", a=0.5, b=1)))
    target, axis = Target(model._bind(X, Y, None, False)), np.linspace(-25, 25, 401)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    density = np.exp(target.decode(grid, np.zeros((len(grid), 0), int))[1])
    assert density.sum() * (axis[1] - axis[0]) ** 2 == pytest.approx(1, abs=1e-6)

    pymc_model, (range_, ratio) = model.to_pymc(X, Y), (block._centre for block in target._blocks)
    point = {"range_log__": range_, "nugget_ratio_log__": ratio[0]}
    value, gradient = target.objective(np.zeros(2), np.zeros(0, int))
    assert pymc_model.compile_logp(mode=PYTHON)(point) == pytest.approx(value)
    np.testing.assert_allclose(pymc_model.compile_dlogp(mode=PYTHON)(point), gradient, rtol=1e-5)


def test_reference_posterior_matches_quadrature():
    X, Y = textbook.noisy_wave(15, d=1, noise=0.02)

    def log_posterior(range_):
        R = textbook.correlation(X, X, range_, 0.5)
        inverse = np.linalg.inv(R)
        W = (
            R
            * np.abs(X - X.T)
            / range_
            @ (inverse - np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum())
        )
        log_det, squares = textbook.restricted_parts(R, np.ones((15, 1)), Y)
        return (
            np.log(np.trace(W @ W) - np.trace(W) ** 2 / 14) - log_det - 14 * np.log(squares)
        ) / 2

    grid = np.geomspace(5e-3, 1e5, 400)
    masses = special.softmax([log_posterior(value) for value in grid])
    fit = bk.Kriging(bk.Exponential(bk.Prior("Reference")), nugget=0).fit(X, Y, draws=300, rng=0)
    median = grid[np.searchsorted(masses.cumsum(), 0.5)]
    assert (fit.idata.posterior["range"] < median).mean() == pytest.approx(0.5, abs=0.05)


def test_penalised_complexity_priors_have_their_stated_tails():
    model = bk.Kriging(
        bk.Matern(1.5, bk.Prior("PenalisedComplexity", below=0.2, probability=0.1), isotropic=True),
        variance=bk.Prior("PenalisedComplexity", sd_above=3, probability=0.2),
        nugget_ratio=0.1,
    )
    target = Target(model._bind(*textbook.noisy_wave(d=3), None, False))
    ranges, variances = (
        draw_prior(u, 20_000, np.random.default_rng(0)) for u in target.problem.parameters.unknowns
    )
    assert np.mean(ranges < 0.2) == pytest.approx(0.1, abs=0.007)
    assert np.mean(variances > 9) == pytest.approx(0.2, abs=0.01)
    # The density agrees: range^(-3/2) is exponential.
    logs = np.linspace(-6, 0, 4001)
    _, log_density, log_jacobian = target._blocks[0]._density.evaluate(logs[:, None])
    assert integrate.simpson(np.exp(log_density + log_jacobian), x=logs) == pytest.approx(
        0.1 ** (0.2**1.5)
    )


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (bk.Kriging(bk.Matern(range=bk.Prior("Reference"))), "fixed smoothness"),
        (bk.Kriging(variance=bk.Prior("JointlyRobust")), "give it whole, as the range"),
        (bk.Kriging(bk.Matern(range=bk.Prior("JointlyRobust", b=-1))), "b above 0"),
        (bk.Kriging(variance=bk.Prior("PenalisedComplexity", below=1)), "sd_above="),
    ],
)
def test_misuse_is_refused(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, Y)


def test_sensitivity_matches_a_fit_with_the_prior_squared():
    def fit(power):
        ranges = np.geomspace(0.05, 20, 60)
        prior = bk.Choice(ranges, np.exp(-power * np.log(ranges / 2) ** 2 / 2))
        return bk.Kriging(bk.Exponential(prior), nugget_ratio=0.01).fit(X, Y, rng=0)

    def moments(fit):
        logs = np.log(fit._support[:, 0])
        return fit._weights @ logs, np.sqrt(np.cov(logs, aweights=fit._weights, ddof=0))

    (mean, sd), (moved, new_sd) = moments(fit(1)), moments(fit(2))
    row = fit(1).prior_sensitivity().summary().loc["range[x1]"]
    assert (row["shift"], row["change"]) == pytest.approx(
        ((moved - mean) / sd, new_sd / sd - 1), abs=0.04
    )
    assert row["prior_matters"]


def test_sensitivity_tells_a_dominant_prior_from_a_harmless_one(topo_posterior):
    assert not topo_posterior.prior_sensitivity().summary().loc["prediction", "prior_matters"]
    stubborn = bk.Prior("InverseGamma", alpha=10, beta=0.1)
    fit = bk.Kriging(bk.Exponential(0.1), variance=stubborn, nugget=0).fit(X, Y, rng=0)
    with pytest.warns(bk.KrigingWarning, match="do not determine the predictions"):
        result = fit.prior_sensitivity(X + 0.01)
    assert "'variance'" in repr(result)
    assert result.plot().get_yticklabels()[0].get_text() == "prediction"
