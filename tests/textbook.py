"""Kriging by the printed formulas and explicit inverses: slow, and independent of the package."""

import numpy as np
from scipy import linalg, special, stats


def matern(u, nu):
    if nu == np.inf:
        return np.exp(-(u**2) / 2)
    t = np.sqrt(2 * nu) * np.maximum(u, 1e-30)
    return np.where(u > 0, 2 ** (1 - nu) / special.gamma(nu) * t**nu * special.kv(nu, t), 1.0)


def correlation(A, B, ranges, nu):
    return matern(np.linalg.norm((A[:, None] - B[None]) / ranges, axis=2), nu)


def condition(covariance, y, mean=0.0):
    """The mean and covariance of the last rows of a normal vector, given the first."""
    n = len(y)
    mean = np.broadcast_to(mean, len(covariance))
    gain = covariance[n:, :n] @ np.linalg.inv(covariance[:n, :n])
    return mean[n:] + gain @ (y - mean[:n]), covariance[n:, n:] - gain @ covariance[:n, n:]


def restricted_parts(K, F, y):
    """log|K| + log|F'K⁻¹F|, and the residual sum of squares of generalised least squares."""
    inverse = np.linalg.inv(K)
    A = F.T @ inverse @ F
    residual = y - F @ np.linalg.solve(A, F.T @ inverse @ y)
    return np.linalg.slogdet(K)[1] + np.linalg.slogdet(A)[1], residual @ inverse @ residual


def universal(K, F, y, cross, f, own):
    """The mean and covariance of kriging with a flat trend, from the bordered system.

    `cross` and `f` have a row per target, and `own` is the targets' covariance.
    """
    bordered, right = np.block([[K, F], [F.T, np.zeros((F.shape[1],) * 2)]]), np.c_[cross, f].T
    solution = np.linalg.solve(bordered, right)
    return y @ solution[: len(K)], own - right.T @ solution


def contrast_likelihood(K, F, y):
    """The log density of orthonormal contrasts, which need K to be definite only on them."""
    L = linalg.null_space(F.T).T
    return stats.multivariate_normal(cov=L @ K @ L.T).logpdf(L @ y)


def noisy_wave(n=25, seed=0, noise=0.15, d=2):
    rng = np.random.default_rng(seed)
    X = rng.random((n, d))
    return X, 3 + np.sin(5 * X[:, 0]) + X[:, -1] ** 2 + noise * rng.standard_normal(n)
