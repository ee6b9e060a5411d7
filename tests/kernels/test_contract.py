"""One contract for every kernel, against explicit formulas and the bordered kriging system."""

import numpy as np
import pytest
import textbook
from hypothesis import given, settings
from hypothesis import strategies as st
from kernel_cases import CASES, check_gradient, table
from scipy import linalg

import bayeskrig as bk
from bayeskrig._inference.target import Target
from bayeskrig._model.process import Process

pytestmark = [
    pytest.mark.parametrize("case", CASES.values(), ids=CASES),
    pytest.mark.filterwarnings("ignore::bayeskrig.KrigingWarning"),
]
VARIANCE, NUGGET, N = 2.0, 0.01, 18


def data(case):
    X = table(N, 0, case.inputs)
    return X, np.sin(4 * X["a"]) + X["b"] ** 2 + np.random.default_rng(1).normal(0, 0.1, N)


def fixed(case):
    model = bk.Kriging(case.kernel, inputs=list(case.inputs), variance=VARIANCE, nugget=NUGGET)
    return model.plug_in(*data(case))


def basis(case, T):
    a, b = T["a"], T["b"]
    return np.c_[a**0, a, b, a * a, a * b, b * b][:, : (1, 3, 6)[case.degree]]


def exact(case, points):
    X, y = data(case)
    K = VARIANCE * case.formula(X, X) + NUGGET * np.eye(N)
    cross, own = (VARIANCE * case.formula(points, other) for other in (X, points))
    return textbook.universal(K, basis(case, X), y.to_numpy(), cross, basis(case, points), own)


def test_formula(case):
    fit, points, (X, y) = fixed(case), table(7, 2, case.inputs), data(case)
    mean, covariance = exact(case, points)
    prediction = fit.predict(points, "field")
    np.testing.assert_allclose(prediction.mean(), mean, rtol=1e-7, atol=1e-8)
    np.testing.assert_allclose(prediction.var(), covariance.diagonal(), rtol=1e-6)
    np.testing.assert_allclose(fit.covariance(points), covariance, rtol=1e-6, atol=1e-9)
    K = VARIANCE * case.formula(X, X) + NUGGET * np.eye(N)
    assert fit.log_likelihood == pytest.approx(textbook.contrast_likelihood(K, basis(case, X), y))


@settings(max_examples=4)
@given(seed=st.integers(0, 2**32))
def test_definite_on_contrasts(case, seed):
    fit, points = fixed(case), table(30, seed, case.inputs)
    matrix = fit._problem.space.encode(points).covariance(fit._process(0).solver.kernel)
    assert np.linalg.eigvalsh(matrix).min() > -1e-10 * matrix.max()
    L = linalg.null_space(basis(case, points).T)
    np.testing.assert_allclose(L.T @ matrix @ L, L.T @ case.formula(points, points) @ L, atol=1e-9)


def test_gradient_of_the_likelihood(case):
    problem = bk.Kriging(case.free, inputs=list(case.inputs))._bind(*data(case), None, False)
    target = Target(problem)
    position, state = np.linspace(-0.5, 0.5, target.dimension), target.all_states()[-1]

    def height(shift):
        theta, log_prior = target.decode((position + shift)[None], state[None])
        return Process(problem, theta[0]).log_likelihood + log_prior[0]

    steps = 1e-5 * np.eye(target.dimension)
    expected = [(height(step) - height(-step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(target.objective(position, state)[1], expected, rtol=2e-3, atol=1e-3)


def test_gradient_in_every_parameter(case):
    check_gradient(case.kernel, case.inputs)


def test_gradient_with_observed_derivatives(case):
    if case.is_smooth:
        check_gradient(case.kernel, case.inputs, along="ab")
        return
    with pytest.raises(ValueError, match="has no derivative"):
        check_gradient(case.kernel, case.inputs, along="ab")


def test_derivative_of_the_field(case):
    fit, point, step = fixed(case), table(1, 3, case.inputs), 1e-4
    if not case.is_smooth:
        with pytest.raises(ValueError, match="has no derivative"):
            fit.predict(point, derivative="a")
        return
    pair = point.loc[[0, 0]].assign(a=point["a"][0] + np.array([-step, step]))
    (mean, covariance), difference = exact(case, pair), np.array([-1, 1]) / (2 * step)
    slope = fit.predict(point, derivative="a")
    assert slope.mean()[0] == pytest.approx(difference @ mean, rel=1e-4)
    assert slope.var()[0] == pytest.approx(difference @ covariance @ difference, rel=0.01)
    # A path's slope may be as rough as Brownian motion, so its difference needs a shorter step.
    paths, close = fit.paths(3, rng=0), pair.assign(a=point["a"][0] + np.array([-step, step]) / 10)
    np.testing.assert_allclose(
        paths(point, derivative="a")[:, 0], 10 * paths(close) @ difference, atol=0.05
    )


@pytest.mark.slow
def test_paths_match_exact_draws(case):
    points, count = table(6, 4, case.inputs), 600
    mean, covariance = exact(case, points)
    sd = np.sqrt(covariance.diagonal())
    ours = (fixed(case).paths(count, rng=0)(points) - mean) / sd
    # Four standard errors, which are 1/√count for a mean and at most √(2/count) for a product.
    assert np.abs(ours.mean(axis=0)).max() < 4 / count**0.5
    np.testing.assert_allclose(
        ours.T @ ours / count, covariance / np.outer(sd, sd), atol=4 * (2 / count) ** 0.5
    )


@pytest.mark.slow
def test_a_posterior_is_saved_whole(case, tmp_path):
    model, points = bk.Kriging(case.free, inputs=list(case.inputs)), table(4, 5, case.inputs)
    fit = model.fit(*data(case), draws=12, chains=1, rng=0)
    fit.save(tmp_path / "fit.nc")
    same = bk.load(tmp_path / "fit.nc")
    assert same.model == model
    assert repr(same) == repr(fit)
    assert "(default)" in repr(model)
    np.testing.assert_array_equal(same.predict(points).interval(), fit.predict(points).interval())
    np.testing.assert_array_equal(same.paths(2, rng=0)(points), fit.paths(2, rng=0)(points))
    np.testing.assert_array_equal(same.loo().pit(), fit.loo().pit())
