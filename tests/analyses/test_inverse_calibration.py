"""Calibration, against closed forms and quadrature."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayeskrig as bk
from bayeskrig._analyses.inverse.calibration.misfit import scale_of, weigh
from bayeskrig._analyses.inverse.forward import Forward
from bayeskrig._base import compat

x = np.linspace(0, 1, 8)
y = 1 + 2 * x + 0.1 * np.random.default_rng(0).standard_normal(8)
H = np.c_[np.ones(8), x]
NORMAL = {"a": stats.norm(0, 3), "b": stats.norm(0, 3)}
BOX = {"a": (0, 3), "b": (0, 4)}


def line(points):
    return points[:, 0] + points[:, 1] * points[:, 2]


def closed_form(errors, prior=None, basis=H, values=y):
    """The posterior mean and covariance of a linear model, and its log evidence."""
    prior = 9 * np.eye(2) if prior is None else prior
    total = basis @ prior @ basis.T + errors
    gain = prior @ basis.T @ np.linalg.inv(total)
    evidence = stats.multivariate_normal(cov=total).logpdf(values)
    return gain @ values, prior - gain @ basis @ prior, evidence


def assert_matches(result, mean, covariance, evidence):
    """Within four standard errors of 1,000 independent draws."""
    draws, sd = result.parameters.to_numpy(), np.sqrt(covariance.diagonal())
    assert (draws.mean(axis=0) - mean) / sd == pytest.approx(0, abs=0.13)
    assert np.cov(draws.T) / np.outer(sd, sd) == pytest.approx(
        covariance / np.outer(sd, sd), abs=0.18
    )
    assert result.evidence.log == pytest.approx(evidence, abs=4 * result.evidence.error)


@pytest.fixture(scope="module")
def linear():
    return bk.calibrate(line, x, y, NORMAL, noise_sd=0.1, rng=0)


@pytest.fixture(scope="module")
def runs():
    unit = stats.qmc.LatinHypercube(2, rng=0).random(7)
    table = pd.DataFrame(unit * [3, 1], columns=["k", "x"])
    return table.assign(z=np.exp(-table["k"] * table["x"]), w=1 + table["k"] + table["x"] ** 2)


def test_a_linear_model_has_its_closed_form(linear):
    assert_matches(linear, *closed_form(0.01 * np.eye(8)))
    assert linear.converged
    assert linear.evidence.error < 0.02


def test_predictions_have_their_closed_form(linear):
    mean, covariance, _ = closed_form(0.01 * np.eye(8))
    at = np.array([[1, 0.5], [1, 3.0]])
    sd = np.sqrt(np.diag(at @ covariance @ at.T))
    field, new = linear.predict([0.5, 3], "field"), linear.predict([0.5, 3])
    assert (field.mean() - at @ mean) / sd == pytest.approx(0, abs=0.2)
    assert np.subtract(*field.interval()) == pytest.approx(-3.92 * sd, rel=0.15)
    assert new.var() - field.var() == pytest.approx(0.01)


def test_maximum_and_profile_likelihood_are_least_squares(linear):
    best, sd = np.linalg.lstsq(H, y)[0], 0.1 * np.sqrt(np.linalg.inv(H.T @ H)[1, 1])
    estimate = linear.maximum_likelihood()
    assert estimate.to_numpy() == pytest.approx(best, abs=1e-4)
    assert estimate.attrs["log_likelihood"] == pytest.approx(
        stats.norm(H @ best, 0.1).logpdf(y).sum()
    )
    ends = linear.profile("b").summary().loc["b", ["lower", "upper"]].to_numpy()
    assert ends == pytest.approx(stats.norm(best[1], sd).interval(0.95), abs=0.01 * sd)


def test_a_maximum_at_the_end_of_a_prior_is_doubted():
    with pytest.warns(bk.KrigingWarning, match="piles up"):
        result = bk.calibrate(line, x, y, {"a": 1, "b": (0, 1.9)}, noise_sd=0.15, rng=0)
    with pytest.warns(bk.KrigingWarning, match="end of the prior of 'b'"):
        assert result.maximum_likelihood()["b"] == pytest.approx(1.9, abs=1e-3)


def test_a_discrepancy_adds_its_covariance_and_is_predicted():
    fixed = {"sd": 0.3, "range": 0.5}
    result = bk.calibrate(line, x, y, NORMAL, noise_sd=0.1, discrepancy=fixed, rng=0)
    both = np.r_[x, 0.4]
    u = np.sqrt(5) * np.abs(both[:, None] - both) / 0.5
    matern = 0.09 * (1 + u + u**2 / 3) * np.exp(-u)
    assert_matches(result, *closed_form(matern[:8, :8] + 0.01 * np.eye(8)))
    joint = matern + 9 * (1 + np.outer(both, both))
    weights = np.linalg.solve(joint[:8, :8] + 0.01 * np.eye(8), joint[:8, 8])
    field = result.predict([0.4], "field")
    assert field.mean() == pytest.approx(weights @ y, abs=0.003)
    assert field.var() == pytest.approx(joint[8, 8] - weights @ joint[:8, 8], rel=0.02)


def test_tied_priors_and_noise_by_row():
    sds = np.linspace(0.5, 3, 8)
    table, priors = {"sd": sds, "y": y, "x": x}, bk.Laws(NORMAL, {("a", "b"): 0.8})
    result = bk.calibrate(line, table, "y", priors, noise_sd="sd", rng=0)
    assert_matches(result, *closed_form(np.diag(sds**2), 9 * np.array([[1, 0.8], [0.8, 1]])))
    with pytest.raises(ValueError, match="its own noise"):
        result.predict([0.5])


def test_several_outputs_with_gaps():
    def both(points):
        return np.c_[line(points), points[:, 1]]

    table = pd.DataFrame({"x": x, "level": y, "slope": [2.1, *[np.nan] * 6, 1.8]})
    noise = {"level": 0.1, "slope": 0.2}
    result = bk.calibrate(both, table, ["level", "slope"], NORMAL, noise_sd=noise, rng=0)
    errors = np.diag([0.01] * 8 + [0.04] * 2)
    assert_matches(result, *closed_form(errors, None, np.r_[H, [[0, 1]] * 2], np.r_[y, 2.1, 1.8]))
    slope = result.predict([0.0], output="slope")
    assert slope.var() == pytest.approx(0.04 + result.summary().loc["b", "sd"] ** 2, rel=0.05)


def test_unknown_noise_gives_a_student_posterior():
    wide = {"a": (-5, 5), "b": 2}
    table = bk.calibrate(line, x, y, wide, noise_sd=stats.loguniform(1e-3, 10), rng=0).summary()
    exact = stats.t(7, np.mean(y - 2 * x), stats.sem(y - 2 * x))
    ends = table.loc["a", ["lower", "upper"]].to_numpy(float)
    assert exact.cdf(ends) == pytest.approx([0.025, 0.975], abs=0.012)


def test_both_modes_are_kept_with_their_prior_odds():
    priors = {"k": stats.norm(0.3, 1)}
    result = bk.calibrate(lambda k: k[:, 0] ** 2, None, [4.0], priors, noise_sd=0.01, rng=0)
    draws = result.parameters.to_numpy()
    assert np.abs(draws) == pytest.approx(2, abs=0.02)
    assert (draws > 0).mean() == pytest.approx(1 / (1 + np.exp(-1.2)), abs=0.04)


def test_the_model_may_be_undefined_far_in_the_priors_tail():
    priors = {"k": stats.norm(4.5, 1)}
    result = bk.calibrate(lambda k: np.sqrt(k[:, 0]), None, [1.5], priors, noise_sd=0.01, rng=0)
    assert result.maximum_likelihood()["k"] == pytest.approx(2.25, abs=1e-3)


def test_generalised_normal_noise_matches_quadrature():
    result = bk.calibrate(line, x, y, {"a": (0, 2), "b": 2}, noise_sd=0.1, shape=1, rng=0)
    grid = np.linspace(0, 2, 4001)
    noise = stats.laplace(scale=0.1 / np.sqrt(2))
    density = noise.pdf(y - 2 * x - grid[:, None]).prod(axis=1) / 2
    evidence = integrate.trapezoid(density, grid)
    assert result.evidence.log == pytest.approx(np.log(evidence), abs=4 * result.evidence.error)
    below = np.mean(density @ noise.cdf(1.25 - grid)) / density.sum()
    assert result.predict([0.0]).cdf(1.25) == pytest.approx(below, abs=0.01)


@given(st.floats(1, 8), st.floats(-2, 1.5), st.floats(-4, 4))
def test_noise_is_convolved_with_a_gaussian_part(shape, log_sd, score):
    sd, gap = 10**log_sd, score * np.hypot(1, 10**log_sd)
    noise = stats.gennorm(shape, scale=scale_of(1.0, shape))
    u = np.linspace(max(gap - 12 * sd, -25), min(gap + 12 * sd, 25), 20001)
    u = u if u[0] < u[-1] else np.linspace(-25, 25, 20001)
    exact = np.logaddexp.reduce(noise.logpdf(u) + stats.norm(gap, sd).logpdf(u))
    found = weigh(np.array([[gap]]), np.array([[[sd**2]]]), np.ones((1, 1)), np.array([shape]))
    expected = exact + np.log(u[1] - u[0])
    assert found.log_density[0] == pytest.approx(expected, rel=2e-3, abs=2e-3)


@pytest.mark.parametrize("shape", [1.0, 4.0])
def test_an_error_shared_by_all_rows_is_integrated_closely(shape):
    noise, shift = stats.gennorm(shape, scale=scale_of(1.0, shape)), np.linspace(-15, 15, 6001)
    residuals = 1.5 + noise.rvs((50, 6), random_state=0)
    exact = noise.pdf(residuals[..., None] - shift).prod(axis=1) @ stats.norm(0, 2).pdf(shift) / 200
    found = weigh(residuals, np.full((50, 6, 6), 4.0), np.ones((50, 6)), np.full(50, shape))
    # The worst case for the method. A tenth is far below what moves an interval.
    assert np.abs(found.log_density - np.log(exact)).mean() < 0.1


def test_the_emulators_error_matches_quadrature(runs):
    fit = bk.Kriging(bk.Matern(2.5, range=[3, 1.5]), nugget=0).plug_in(runs[["k", "x"]], runs["z"])
    measured, grid = np.exp(-1.2 * x[1:5]), np.linspace(0.01, 2.99, 150)
    result = bk.calibrate(fit, {"x": x[1:5]}, measured, {"k": (0, 3)}, noise_sd=0.01, rng=0)
    density = []
    for k in grid:
        at = pd.DataFrame({"k": k, "x": x[1:5]})
        errors = fit.covariance(at) + 1e-4 * np.eye(4)
        density.append(stats.multivariate_normal(fit.predict(at).mean(), errors).pdf(measured))
    weights = np.array(density) / sum(density)
    mean = weights @ grid
    variance = np.array([[weights @ (grid - mean) ** 2]])
    assert_matches(result, mean, variance, np.log(np.mean(density)))
    run = bk.suggest(fit, result.criterion, {"k": (0, 3), "x": (0, 1)}, rng=0)
    assert abs(run["k"].item() - mean) < 0.5
    assert x[1] - 0.1 < run["x"].item() < x[4] + 0.1


@pytest.mark.filterwarnings("ignore::bayeskrig.KrigingWarning")
@pytest.mark.parametrize("is_joint", [False, True])
def test_blocks_of_moments_are_those_of_the_fit(runs, is_joint):
    if is_joint:
        fits = bk.Kriging(bk.Coregional(bk.Matern(2.5)), nugget=0).plug_in(runs, ["z", "w"], rng=0)
    else:
        fits = bk.Kriging(bk.Matern(2.5), nugget=0).fit(runs, ["z", "w"], draws=50, chains=1, rng=0)
    at = pd.DataFrame({"x": x[:6], "k": 3 * x[2:]})
    forward = Forward(fits, ["x", "k"], ["w", "z"], draws=None)
    mean, covariance = forward.moments(at, 3)
    expected = fits.covariance(at[3:])[::-1, :, ::-1].transpose(1, 0, 3, 2).reshape(6, 6)
    assert covariance[1] == pytest.approx(expected, rel=1e-5, abs=1e-9)
    assert mean.ravel()[::2] == pytest.approx(fits["w"].predict(at).mean())


def test_moments_pass_through_a_transform(runs):
    fit = bk.Kriging(bk.Matern(2.5), nugget=0, transform="log").plug_in(runs[["k", "x"]], runs["w"])
    at = pd.DataFrame({"k": [1.0, 2.0], "x": [0.3, 0.6]})
    mean, covariance = Forward(fit, ["k", "x"], ["w"]).moments(at, 2)
    assert mean[0] == pytest.approx(fit.predict(at).mean(), rel=1e-6)
    assert covariance[0].diagonal() == pytest.approx(fit.predict(at).var(), rel=0.01)


def test_the_bayes_factor_is_the_ratio_of_evidences(linear):
    level = bk.calibrate(line, x, y, NORMAL | {"b": 1.5}, noise_sd=0.2, rng=0)
    flat = closed_form(0.04 * np.eye(8), 9 * np.eye(1), H[:, :1], y - 1.5 * x)[2]
    factor = linear.bayes_factor(level)
    expected = closed_form(0.01 * np.eye(8))[2] - flat
    assert factor.log == pytest.approx(expected, abs=4 * factor.error)
    with pytest.raises(ValueError, match="same measurements"):
        linear.bayes_factor(bk.calibrate(line, x, y + 0.1, BOX, noise_sd=0.1, rng=0))


def test_the_pymc_model_and_arviz_output():
    priors = {"a": bk.Prior("Normal", mu=0, sigma=3), "b": stats.norm(0, 3)}
    result = bk.calibrate(line, x, y, priors, noise_sd=0.1, rng=0)
    assert_matches(result, *closed_form(0.01 * np.eye(8)))
    assert list(compat.arviz().summary(result.idata).index) == ["a", "b"]
    model, point = result.to_pymc(), {"a": 0.9, "b_score": 0.7}
    residuals = y - 0.9 - 2.1 * x
    expected = stats.norm([0, 0], [3, 1]).logpdf([0.9, 0.7]).sum()
    expected += stats.norm(0, 0.1).logpdf(residuals).sum()
    assert model.compile_logp(mode="FAST_COMPILE")(point) == pytest.approx(expected)
    slopes = residuals @ H * [100, 300] - [0.1, 0.7]
    assert model.compile_dlogp(mode="FAST_COMPILE")(point) == pytest.approx(slopes, rel=1e-5)


def test_a_model_that_cannot_fit_is_doubted():
    with pytest.warns(bk.KrigingWarning, match="misses the measurements.*discrepancy=True"):
        bk.calibrate(line, x, y + np.sin(7 * x), BOX, noise_sd=0.1, rng=0)


def test_too_few_draws_are_said_in_words():
    with pytest.warns(bk.KrigingWarning, match="has not converged"):
        result = bk.calibrate(line, x, y, BOX, noise_sd=0.1, draws=50, rng=0)
    assert "NOT converged" in repr(result)


def test_the_seed_and_not_the_units_decide_the_draws(linear):
    small = {name: stats.norm(0, 3e-9) for name in "ab"}
    scaled = bk.calibrate(line, x, 1e-9 * y, small, noise_sd=1e-10, rng=0)
    assert 1e9 * scaled.parameters.to_numpy() == pytest.approx(linear.parameters.to_numpy())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fit": 3}, "fit must be"),
        ({"fit": lambda points: points}, "returned the shape"),
        ({"fit": lambda points: np.where(points[:, 0] > 1, np.nan, 1)}, "returned nan at"),
        ({"priors": [0, 1]}, "priors must be a dict"),
        ({"priors": {"a": 1, "b": 2}}, "fixes everything"),
        ({"priors": BOX | {"a": (3, 0)}}, "'a' must be .low, high."),
        ({"priors": BOX | {"a": stats.poisson(3)}}, "'a' must be continuous"),
        ({"priors": BOX | {"a": "wide"}}, "prior of 'a' must be"),
        ({"priors": {"a": (0, 1), "noise_sd": (0, 1)}}, "'noise_sd' is taken"),
        ({"y": y[1:]}, "one number for each of the 8 rows"),
        ({"y": np.where(x == 0, np.nan, y)}, "missing or infinite in row 0"),
        ({"X": np.where(x == 1, np.inf, x)}, "In X: .* row 7"),
        ({"noise_sd": 0}, "noise_sd must be finite and above 0"),
        ({"noise_sd": stats.norm(0.1, 1)}, "noise_sd must be above 0"),
        ({"noise_sd": {"z": 1}}, "Unknown output in noise_sd"),
        ({"noise_sd": None, "y": np.ones(8)}, "do not vary"),
        ({"shape": 0.1}, "shape must lie between"),
        ({"discrepancy": {"rnage": 1}}, "Did you mean 'range'"),
        ({"discrepancy": 0.3}, "discrepancy must be"),
    ],
)
def test_bad_input(change, message):
    arguments = {"fit": line, "X": x, "y": y, "priors": BOX, "noise_sd": 0.1} | change
    with pytest.raises((TypeError, ValueError), match=message):
        bk.calibrate(**arguments, rng=0)


def test_names_must_be_the_fits(runs):
    fit = bk.Kriging(bk.Matern(2.5), nugget=0).plug_in(runs[["k", "x"]], runs["z"])
    with pytest.raises(ValueError, match="Unknown input of the fit 'kk'"):
        bk.calibrate(fit, {"x": x}, y, {"kk": (0, 3)})
    with pytest.raises(ValueError, match="X is None, but must be a table with 'x'"):
        bk.calibrate(fit, None, y, {"k": (0, 3)})
    with pytest.raises(ValueError, match="X has no column 'x'"):
        bk.calibrate(fit, {"t": x}, y, {"k": (0, 3)})


def test_a_spare_column_and_a_tight_bound_are_warned_of():
    options = {"noise_sd": 0.1, "draws": 300, "rng": 0}
    with pytest.warns(bk.KrigingWarning, match="The function ignores 'x'"):
        bk.calibrate(line, {"id": np.arange(8.0), "x": x}, y, BOX, **options)
    with pytest.warns(bk.KrigingWarning, match="'b' piles up on its bound, 1.75"):
        bk.calibrate(line, {"x": x}, y, BOX | {"b": (0, 1.75)}, **options)
