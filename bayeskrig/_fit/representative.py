"""A few weighted draws that predict like the whole posterior.

Each component of a mixture costs a triangular solve per point. So a pool of draws predicts at some
probe points, and a few draws are picked, with weights, whose mixture has the pool's mean, spread
and tails at all of them.
"""

from functools import cache

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtr

from bayeskrig._base.arrays import Array, Indices, thinned
from bayeskrig._base.threads import parallel_map
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process

# Errors are in predictive sds, as a root mean square over the probes.
_TOLERANCE = 0.007
_FEWEST, _MOST = 16, 72
_POOLS = 500, 2000
_PROBES = 128


def represent(
    problem: Problem, support: Array, weights: Array, count: int | None = None
) -> tuple[Indices, Array]:
    """Indices into `support`, and their weights: `count` of them, or as many as it takes."""
    if len(weights) <= (count or _FEWEST):
        return np.arange(len(weights)), weights
    # With very many sites the draws differ little, and a pool would cost as much as the fit.
    if problem.solver.is_large or (count and count > _POOLS[0] / 2):
        return thinned(weights, count or _FEWEST // 2)
    problem = problem.on(problem.data.sorted())
    probes = problem.space.probes(_PROBES)

    @cache
    def predict(index: int) -> Array:
        process = Process(problem, support[index], sparing=True)
        kriged = process.krige(probes)
        field = process.scale * (kriged.interpolation + kriged.trend + process.solver.jitter)
        # A probe may fall on a site, where no variance is left to measure errors by.
        field = np.maximum(field, 1e-14 * process.scale)
        return np.array([kriged.mean, field, field + process.scale * process.nugget_ratio])

    for size in _POOLS:
        pool, shares = thinned(weights, size)
        mean, *variances = np.stack(
            parallel_map(predict, list(pool), cost=problem.solver.cost), axis=1
        )
        features = np.hstack([_features(mean, variance, shares) for variance in variances])
        features -= shares @ features
        if np.mean(shares @ features**2) < size * _TOLERANCE**2:
            break
    chosen, masses = _match(features, count or _FEWEST, count or _MOST)
    return pool[chosen], masses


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
        root = np.sqrt(ridge)
        system = np.vstack([features[chosen].T / root, np.eye(len(chosen)), np.ones(len(chosen))])
        masses = nnls(system, np.r_[np.zeros(len(system) - 1), 1.0])[0]
        chosen, masses = chosen[masses > 0], masses[masses > 0] / masses.sum()
    return chosen, masses
