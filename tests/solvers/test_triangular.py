"""The dense solver's triangular algebra against NumPy's, on each side of a change of method."""

from unittest import mock

import numpy as np
import pytest
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpocon

import bayeskrig as bk
from bayeskrig._model.process import Process
from bayeskrig._solvers import lapack

pytestmark = pytest.mark.floors
every_size = pytest.mark.parametrize("n", [*range(1, 22), 63, 250, 251, 523])


def covariance(n):
    x = np.random.default_rng(n).uniform(size=n)
    return np.exp(-np.abs(x[:, None] - x)) + 0.1 * np.eye(n)


def upper_only(matrix):
    """With NaN below the diagonal, which spreads to any result that uses it."""
    return np.where(np.tri(len(matrix), k=-1, dtype=bool), np.nan, matrix).copy()


def factor_of(matrix):
    return upper_only(np.linalg.cholesky(matrix).T)


@every_size
def test_cholesky(n):
    factor = upper_only(covariance(n))
    assert lapack.cholesky(factor)
    np.testing.assert_allclose(np.triu(factor), np.linalg.cholesky(covariance(n)).T, atol=1e-13)


@pytest.mark.parametrize("pivot", [-1.0, 0.0, np.nan])
@pytest.mark.parametrize("row", range(11))
def test_cholesky_refuses_a_bad_pivot_in_any_row(row, pivot):
    matrix = np.eye(11)
    matrix[row, row] = pivot
    assert not lapack.cholesky(matrix)


@every_size
def test_inverse(n):
    found = lapack.inverse(factor_of(matrix := covariance(n)))
    np.testing.assert_allclose(np.triu(found), np.triu(np.linalg.inv(matrix)), atol=1e-11)


@every_size
@pytest.mark.parametrize("back", [False, True])
def test_solving_rows(n, back):
    factor = factor_of(covariance(n))
    for count in 0, 1, 4, 5, 8, 19:
        rows = np.random.default_rng(0).normal(size=(count, n))
        expected = solve_triangular(np.triu(factor), rows.T, trans="N" if back else "T").T
        lapack.solve_rows(factor, rows, back=back)
        np.testing.assert_allclose(rows, expected, atol=1e-12)


@pytest.mark.parametrize("n", [60, 249, 400])
def test_a_nearly_singular_matrix_is_factorised_and_inverted_stably(n):
    x = np.random.default_rng(0).uniform(size=n)
    matrix = np.exp(-4 * (x[:, None] - x) ** 2) + 1e-12 * np.eye(n)
    factor = matrix.copy()
    assert lapack.cholesky(factor)
    factor = np.triu(factor)
    np.testing.assert_allclose(factor.T @ factor, matrix, rtol=0, atol=1e-14)
    root = solve_triangular(factor, np.eye(n))
    np.testing.assert_allclose(lapack.inverse(factor).diagonal(), np.sum(root**2, 1), rtol=1e-8)


def test_least_eigenvalue_is_lapacks_estimate():
    factor = np.linalg.cholesky(covariance(40)).T.copy()
    assert lapack.least_eigenvalue(factor) == pytest.approx(dpocon(factor, 1.0)[0], rel=1e-12)


@pytest.mark.parametrize(
    ("ratio", "is_estimated", "has_jitter"),
    [(1e-2, False, False), (2e-8, False, False), (1e-9, True, False), (1e-13, True, True)],
)
def test_conditioning_is_estimated_only_beside_a_faint_nugget(ratio, is_estimated, has_jitter):
    x = np.linspace(0, 1, 40)
    problem = bk.Kriging(bk.Gaussian())._bind(x, np.sin(x), None, False)
    theta = problem.parameters.join({"range": 1.0, "nugget_ratio": ratio})
    with mock.patch.object(lapack, "least_eigenvalue", wraps=lapack.least_eigenvalue) as estimate:
        solver = Process(problem, theta, sparing=True).solver
    assert estimate.called == is_estimated
    assert (solver.jitter > 0) == has_jitter
