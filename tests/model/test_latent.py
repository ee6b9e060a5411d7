"""The likelihood of a model with latent values: its value, its gradient and its maximum."""

import numpy as np
import pytest
from family_cases import GPBOOST, NUTS, GPBoostCase, NutsCase
from scipy import stats

import bayeskrig as bk
from bayeskrig._inference.target import Target
from bayeskrig._kriging.observed.likelihood import likelihood_of
from bayeskrig._kriging.observed.states import States
from bayeskrig._model.latent import LatentLaw
from bayeskrig._model.methods import PLUG_IN_METHODS
from bayeskrig._observations.channels import Remarks

pytestmark = pytest.mark.filterwarnings("ignore:No structure")
WITH_LINKS = [name for name in GPBOOST["cases"] if name != "student"]


@pytest.mark.parametrize("name", WITH_LINKS)
def test_plug_in_is_gpboosts_laplace_fit(name):
    case = GPBoostCase(name)
    plug = case.plug_in(starts=8 if name == "bernoulli" else 1)
    assert plug.log_likelihood == pytest.approx(case.stored["log_likelihood"], abs=1e-3)
    for parameter, value in case.estimates.items():
        np.testing.assert_allclose(plug.parameters[parameter], value, rtol=5e-3, atol=1e-4)
    field = plug.predict(case.points, "field").transformed
    np.testing.assert_allclose(field.mean(), case.stored["field"]["mean"], atol=2e-3)
    np.testing.assert_allclose(field.var(), case.stored["field"]["variance"], rtol=5e-3)


def test_a_false_peak_of_laplaces_approximation_is_not_trusted():
    model = bk.Kriging(bk.Matern(0.5, 1e-4), variance=2000, family="bernoulli")
    with pytest.warns(bk.KrigingWarning, match="Laplace's approximation overstates"):
        model.plug_in(np.arange(60.0), np.arange(60) % 5 > 0, "ml")


def test_rongelap_has_its_published_fit():
    """By X. Huang, with Laplace's approximation."""
    family = bk.families.Poisson(exposure="seconds")
    model = bk.Kriging(bk.Exponential(isotropic=True), family=family)
    found = model.plug_in(bk.datasets.rongelap(), "count", "ml", starts=2).summary()["value"]
    names = ["coefficients[constant]", "variance", "range", "nugget_ratio"]
    np.testing.assert_allclose(found[names], [1.821, 0.264, 151.8, 0.133], rtol=0.005)


@pytest.mark.parametrize("transform", [None, "log", "sqrt", bk.BoxCox(-0.5), bk.Logit(0, 4)])
def test_the_censored_likelihood_is_a_normal_density_times_a_normal_probability(transform):
    x, y = np.linspace(0, 1, 9), np.array([0.6, 0.6, 0.5, 0.9, 1.4, 2.0, 2.0, 1.7, 1.1])
    sides = np.array([-1, -1, -1, 0, 0, 1, 1, 0, 0])
    forward, slope = {
        None: (lambda y: y, np.ones_like),
        "log": (np.log, lambda y: 1 / y),
        "sqrt": (np.sqrt, lambda y: 0.5 / np.sqrt(y)),
        bk.BoxCox(-0.5): (lambda y: 2 - 2 / np.sqrt(y), lambda y: y**-1.5),
        bk.Logit(0, 4): (lambda y: np.log(y / (4 - y)), lambda y: 4 / y / (4 - y)),
    }[transform]
    z, known, hidden = forward(y) - 0.3, sides == 0, sides != 0
    K = 0.5 * np.exp(-np.abs(x[:, None] - x) / 0.4) + 0.02 * np.eye(9)
    pulls = np.linalg.solve(K[known][:, known], K[known][:, hidden])
    spread = (K[hidden][:, hidden] - K[hidden][:, known] @ pulls) * np.outer(*[sides[hidden]] * 2)
    margins = sides[hidden] * (z[known] @ pulls - z[hidden])
    expected = stats.multivariate_normal(cov=K[known][:, known]).logpdf(z[known])
    expected += np.log(stats.multivariate_normal(cov=spread, seed=0).cdf(margins))
    expected += np.log(slope(y[known])).sum()

    model = bk.Kriging(
        bk.Exponential(0.4), coefficients=0.3, variance=0.5, nugget=0.02, transform=transform
    )
    plug = model.plug_in(x, y, left_censored=sides < 0, right_censored=sides > 0)
    assert plug.log_likelihood == pytest.approx(expected, abs=0.02)
    law = LatentLaw(plug._problem, plug._support[0])
    assert law.sample(20_000, np.random.default_rng(0)).log_mass == pytest.approx(
        expected, abs=0.01
    )


def test_students_likelihood_is_an_integral_over_the_level_of_a_flat_field():
    y, level = np.array([0.1, -0.2, 0.3, 0.0, 9.0, 0.2]), np.linspace(-8, 8, 16_001)[:, None]
    terms = stats.t.logpdf(y, 3, level, 0.2)
    terms[:, 1] = stats.t.logcdf(y[1], 3, level[:, 0], 0.2)
    expected = np.log(
        np.trapezoid(np.exp(terms.sum(axis=1)) * stats.norm.pdf(level[:, 0]), dx=1e-3)
    )
    model = bk.Kriging(
        bk.Gaussian(1e7), trend="zero", variance=1, nugget=0.04, family=bk.families.Student(3)
    )
    plug = model.plug_in(np.arange(6.0), y, left_censored=np.arange(6) == 1)
    assert plug.log_likelihood == pytest.approx(expected, abs=0.05)
    law = LatentLaw(plug._problem, plug._support[0])
    assert law.sample(20_000, np.random.default_rng(0)).log_mass == pytest.approx(
        expected, abs=0.02
    )
    assert plug.outliers().index.tolist() == [4]


def differences(function, point, step):
    steps = step * np.eye(point.size)
    return [(function(point + one)[0] - function(point - one)[0]) / (2 * step) for one in steps]


def problem_of(name, method, model=None):
    case = NutsCase(name)
    remarks = Remarks(**case.arguments)
    return (model or case.model)._bind(case.table, "y", remarks, method=PLUG_IN_METHODS[method])


@pytest.mark.parametrize("name", [name for name in NUTS["cases"] if "student" not in name])
@pytest.mark.parametrize("method", ["ml", "map"])
def test_the_gradient_is_that_of_differences(name, method):
    target, state = Target(problem_of(name, method)), np.zeros(0, int)
    point = np.linspace(-0.3, 0.3, target.dimension)
    expected = differences(lambda at: target.objective(at, state), point, 1e-3)
    np.testing.assert_allclose(target.objective(point, state)[1], expected, rtol=2e-3, atol=2e-3)


def test_the_gradient_reaches_a_box_cox_power_through_the_limits():
    model = bk.Kriging(bk.Matern(1.5), transform="boxcox")
    target, state = Target(problem_of("left_censored", "reml", model)), np.zeros(0, int)
    point = np.full(target.dimension, 0.2)
    expected = differences(lambda at: target.objective(at, state), point, 1e-3)
    np.testing.assert_allclose(target.objective(point, state)[1], expected, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("name", ["binomial", "student_censored", "left_censored"])
def test_pymcs_density_has_the_gradient_of_differences(name):
    problem = problem_of(name, "reml")
    density, target = likelihood_of(problem, States.of([])), Target(problem)
    theta = target.decode(np.zeros((1, target.dimension)), np.zeros((1, 0), int))[0][0]
    point = np.r_[theta, np.random.default_rng(0).normal(size=problem.latent.rows.size)]
    is_free = np.r_[np.isnan(problem.parameters.fixed), np.ones(point.size - theta.size, bool)]
    steps = 1e-5 * np.eye(point.size)[is_free]
    expected = [(density(point + one)[0] - density(point - one)[0]) / 2e-5 for one in steps]
    np.testing.assert_allclose(density(point)[1][is_free], expected, rtol=2e-3, atol=2e-3)
