"""Maximum likelihood by ECME on the model's tangent at the mean, moved until it settles."""

import numpy as np

from bayeskrig._analyses.inverse.hidden.estimates import HiddenEstimate, scalars, standard_errors
from bayeskrig._analyses.inverse.hidden.population import Population, Tangent, precision, times
from bayeskrig._base.arrays import Array

_MOST_TANGENTS, _MOST_STEPS = 40, 1000
# In sds of the hidden inputs.
_SETTLED, _STRAIGHT = 1e-5, 0.3


def ecme(population: Population, start: tuple[Array, Array]) -> HiddenEstimate:
    if population.has_unknown_noise.any():
        raise ValueError('method="ecme" needs noise_sd for every output. "sem" can estimate it.')
    mean, covariance, n = start[0], np.diag(start[1] ** 2), len(population.y)
    for _ in range(_MOST_TANGENTS):
        point = np.tile(np.clip(mean, 0, 1), (1, n, 1))
        tangent, error = population.tangent(point)[0], population.error(point)
        y, weights = population.y - error.mean, population.weights(error.variance)
        _check_rank(population, tangent.J * np.sqrt(weights)[..., None])
        last, (mean, covariance, is_done) = mean, _iterate(tangent, y, weights, mean, covariance)
        if is_settled := _is_near(mean, last, covariance):
            break
    gain = covariance @ tangent.J.mT @ precision(tangent.J, covariance, weights)
    x = np.clip(mean + times(gain, y - tangent.at(mean)), 0, 1)
    # How far the curvature that the tangent ignores would move each row.
    shifts = times(gain, population.tangent(x[None]).h[0] - tangent.at(x))
    curvature = np.sqrt(np.mean(shifts**2, axis=0) / covariance.diagonal())
    warnings = []
    if not (is_settled and is_done):
        warnings.append('ECME has not converged. Try another start, or method="sem".')
    if curvature.max() > _STRAIGHT:
        warnings.append(
            f"The model is not linear where the hidden inputs lie: its curvature moves "
            f"{population.names[curvature.argmax()]!r} by {curvature.max():.2g} sds. "
            "ECME is then biased; "
            'use method="bayes" or "sem".'
        )
    noise = np.zeros(len(population.spreads))
    errors = standard_errors(population, tangent.J, covariance, noise, error)
    estimate = scalars(population, mean, covariance, noise)[None, None]
    return HiddenEstimate(estimate, x[None], is_settled and is_done, warnings, None, errors)


def _iterate(
    tangent: Tangent, y: Array, weights: Array, mean: Array, covariance: Array
) -> tuple[Array, Array, bool]:
    """An EM step for the covariance, then generalised least squares for the mean, in turn."""
    J, inverse = tangent.J, precision(tangent.J, covariance, weights)
    for _ in range(_MOST_STEPS):
        gain, residuals = covariance @ J.mT @ inverse, y - tangent.at(mean)
        offsets, last = times(gain, residuals), np.sqrt(covariance.diagonal())
        covariance = covariance + offsets.T @ offsets / len(y) - np.mean(gain @ J, 0) @ covariance
        covariance = (covariance + covariance.T) / 2 + 1e-14 * np.eye(mean.size)
        weighted = J.mT @ (inverse := precision(J, covariance, weights))
        step = np.linalg.solve(np.sum(weighted @ J, axis=0), times(weighted, residuals).sum(axis=0))
        mean = mean + step
        if _is_near(np.sqrt(covariance.diagonal()) + np.abs(step), last, covariance):
            return mean, covariance, True
    return mean, covariance, False


def _is_near(a: Array, b: Array, covariance: Array) -> bool:
    return bool((np.abs(a - b) < _SETTLED * np.sqrt(covariance.diagonal())).all())


def _check_rank(population: Population, whitened: Array) -> None:
    _, values, directions = np.linalg.svd(whitened.reshape(-1, population.q), full_matrices=False)
    if not values[-1] > 1e-6 * values[0]:
        name = population.names[np.abs(directions[-1]).argmax()]
        raise ValueError(
            f"Where ECME linearises the model, the outputs do not tell {name!r} from the other "
            'inputs. Give another start, or use method="bayes".'
        )
