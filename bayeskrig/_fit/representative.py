"""A few weighted draws that predict like the whole posterior.

Each component of a mixture costs a triangular solve per point. So a pool of draws predicts at some
probe points, and a few draws are picked, with weights, whose mixture has the pool's mean, spread
and tails at all of them. The pool can be small, because predictions vary smoothly with θ: a
regression on θ corrects for the way in which the pool differs from the whole posterior.
"""

from functools import cache

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from bayeskrig._base.arrays import Array, Indices, effective_count, thinned
from bayeskrig._base.threads import parallel_map
from bayeskrig._model.latent import process_at
from bayeskrig._model.problem import Problem

# Errors are in predictive sds, as a root mean square over the probes.
_TOLERANCE, _POOL_TOLERANCE = 0.007, 0.012
_FEWEST, _MOST = 16, 72
# Each holds the one before it.
_POOLS = 40, 120, 360, 1080
_MOST_MATCHED = 250
_PROBES = 128
# An error in a family's parameter counts as this many times one in a probe's mean.
_FAMILY_WEIGHT = 3.0


def represent(
    problem: Problem, support: Array, weights: Array, count: int | None = None
) -> tuple[Indices, Array]:
    """Indices into `support`, and their weights: `count` of them, or as many as it takes."""
    if len(weights) <= (count or _FEWEST):
        return np.arange(len(weights)), weights
    # With very many sites the draws differ little, and a pool would cost as much as the fit.
    if problem.solver.is_large or (count and count > _MOST_MATCHED):
        return thinned(weights, count or _FEWEST // 2)
    problem = problem.on(problem.data.sorted())
    probes = problem.space.probes(_PROBES)

    @cache
    def predict(index: int) -> Array:
        process = process_at(problem, support[index], sparing=True)
        kriged = process.krige(probes)
        field = process.scale * (kriged.interpolation + kriged.trend + process.solver.jitter)
        # A probe may fall on a site, where no variance is left to measure errors by.
        field = np.maximum(field, 1e-14 * process.scale)
        noise = process.scale * process.nugget_at(probes)
        if problem.latent:
            noise = process.noise_at(probes)
        return np.array([kriged.mean, field, field + noise])

    scores = _scores(support, weights)
    for size in (size for size in _POOLS if size >= 2 * (count or 0)):
        pool, shares = thinned(weights, size)
        mean, *variances = np.stack(
            parallel_map(predict, list(pool), cost=problem.solver.cost), axis=1
        )
        features = np.hstack([_features(mean, variance, shares) for variance in variances])
        features = np.hstack([features, _family_features(problem, support, weights)[pool]])
        if len(pool) == len(weights):
            features -= shares @ features
            break
        average, misfit = _posterior_mean(features, scores[pool], scores, weights)
        features -= average
        # The draws themselves stand for the posterior only to within their Monte Carlo error.
        chance = np.mean(shares @ features**2) / effective_count(weights)
        if misfit / len(pool) < max(_POOL_TOLERANCE**2, chance):
            break
    chosen, masses = _match(features, count or _FEWEST, count or _MOST)
    return pool[chosen], masses


def _family_features(problem: Problem, support: Array, weights: Array) -> Array:
    """A family's parameters shape a new observation beyond its variance, so match them too."""
    places = (
        [problem.parameters.places[name] for name in problem.latent.slots] if problem.latent else []
    )
    scores = _scores(support[:, [place.start for place in places]], weights)
    return _FAMILY_WEIGHT * np.hstack([scores, scores**2 / 2])


def _scores(support: Array, weights: Array) -> Array:
    """Each uncertain entry of θ on a standard normal scale, by its rank."""
    columns = []
    for column in support.T:
        values, which = np.unique(column, return_inverse=True)
        if values.size > 1:
            masses = np.bincount(which, weights)
            columns.append(ndtri(np.clip(np.cumsum(masses) - masses / 2, 1e-4, 1 - 1e-4))[which])
    return np.reshape(columns, (-1, len(support))).T


def _posterior_mean(
    features: Array, pool: Array, scores: Array, weights: Array
) -> tuple[Array, float]:
    """The mean, over all the draws, of the features kriged from the `pool` of their scores.

    Also the mean squared leave-one-out error of that kriging.
    """
    length = 4 * np.sqrt(scores.shape[1])

    def kernel(rows: Array) -> Array:
        distances = cdist(rows, pool) / length
        return 100 + (1 + distances) * np.exp(-distances)

    precision = np.linalg.inv(kernel(pool) + 1e-4 * np.eye(len(pool)))
    centre = features.mean(axis=0)
    loads = precision @ (features - centre)
    misfit = np.mean(np.square(loads / precision.diagonal()[:, None]))
    return centre + weights @ kernel(scores) @ loads, float(misfit)


def _features(mean: Array, variance: Array, shares: Array) -> Array:
    """What each draw adds to the mixture's mean, sd and tail quantiles, all in units of its sd."""
    offset = mean - shares @ mean
    unit = np.sqrt(shares @ (variance + offset**2))
    offset, sd = offset / unit, np.sqrt(variance) / unit
    tails = [ndtr((side * offset - 2) / sd) / 0.054 for side in (-1, 1)]
    return np.hstack([offset, (offset**2 + sd**2) / 2, *tails])


def _match(features: Array, fewest: int, most: int) -> tuple[Indices, Array]:
    """Weights on a few rows whose average is nearest to 0, adding one row at a time."""
    lengths = np.einsum("ij,ij->i", features, features)
    chosen, masses = np.array([lengths.argmin()]), np.ones(1)
    # A slight ridge spreads the weight, which serves points unlike the probes.
    ridge = 0.02 * np.median(lengths) + 1e-12
    for _ in range(2 * most):
        error = masses @ features[chosen]
        if len(chosen) >= (fewest if np.mean(error**2) < _TOLERANCE**2 else most):
            break
        size, overlap = error @ error + ridge * (masses @ masses), features @ error
        gain = np.maximum(size - overlap, 0) ** 2 / (lengths + ridge - 2 * overlap + size)
        gain[chosen] = -1
        chosen = np.append(chosen, gain.argmax())
        # Least |Σ w·row|² with Σ w = 1 is, up to scale, this non-negative least squares.
        rows = features[chosen]
        root = np.linalg.cholesky(rows @ rows.T / ridge + np.eye(len(rows)) + 1)
        masses = nnls(root.T, np.linalg.solve(root, np.ones(len(rows))))[0]
        chosen, masses = chosen[masses > 0], masses[masses > 0] / masses.sum()
    return chosen, masses
