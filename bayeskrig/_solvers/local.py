"""Many small kriging systems, solved side by side so that the processor's vectors stay full.

A group's last member is kriged from the others. Arrays have the groups on their last axis, and
pairs (i, j), j < i, are packed row after row.
"""

import math

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.threads import parallel_map
from bayeskrig._kernels.covariance import Covariance
from bayeskrig._numerics.jit import compiled

# Covariances in one batch: few enough to stay in the processor's cache.
_BATCH = 2**15
_BATCHES_PER_TASK = 32


def cost(groups: int, members: int) -> float:
    return groups * (members**3 / 3 + 60 * members**2)


def solve(
    kernel: Covariance, coordinates: Array, diagonal: Array, members: Indices
) -> tuple[Array, Array]:
    """The weights (group, member - 1), and the variance that is left in each last member.

    `members` is (group, member), with -1 for none. The variance is NaN if a system is singular.
    """
    count, size = members.shape
    lanes = 16 * int(np.clip(_BATCH // (8 * size**2), 1, 16))
    weights, variances = np.empty((count, size - 1)), np.empty(count)

    def task(first: int) -> None:
        points, own = np.empty((len(coordinates), size, lanes)), np.empty((size, lanes))
        for start in range(first, min(first + lanes * _BATCHES_PER_TASK, count), lanes):
            rows = slice(start, start + lanes)
            _gather(coordinates, diagonal, members[rows], points, own)
            _krige(kernel.among(points), own, members[rows], weights[rows], variances[rows])

    starts = range(0, count, lanes * _BATCHES_PER_TASK)
    parallel_map(task, starts, cost=cost(lanes * _BATCHES_PER_TASK, size))
    return weights, variances


@compiled
def _gather(
    coordinates: Array, diagonal: Array, members: Indices, points: Array, own: Array
) -> None:
    """Spare lanes repeat the last group, so that a result does not depend on its company."""
    for lane in range(own.shape[1]):
        group = min(lane, len(members) - 1)
        for i in range(len(own)):
            site = max(members[group, i], 0)
            own[i, lane] = diagonal[site] if members[group, i] >= 0 else 1e100
            for k in range(len(points)):
                points[k, i, lane] = coordinates[k, site]


@compiled
def _krige(pairs: Array, own: Array, members: Indices, weights: Array, variances: Array) -> None:
    """Cholesky's factor replaces `pairs`, and its inverse diagonal `own`.

    An absent member has so large a variance that it counts for nothing.
    """
    size, lanes = own.shape
    total = np.empty(lanes)
    for i in range(size):
        row = i * (i - 1) // 2
        for j in range(i):
            for lane in range(lanes):
                total[lane] = pairs[row + j, lane]
            _subtract_products(total, pairs, row, j * (j - 1) // 2, j)
            for lane in range(lanes):
                pairs[row + j, lane] = total[lane] * own[j, lane]
        for lane in range(lanes):
            total[lane] = own[i, lane]
        _subtract_products(total, pairs, row, row, i)
        for lane in range(lanes):
            own[i, lane] = 1 / math.sqrt(total[lane])
    for lane in range(variances.size):
        variances[lane] = total[lane]
    for j in range(size - 2, -1, -1):
        for lane in range(lanes):
            total[lane] = pairs[row + j, lane] * own[j, lane]
        for k in range(j):
            source = j * (j - 1) // 2 + k
            for lane in range(lanes):
                pairs[row + k, lane] -= total[lane] * pairs[source, lane]
        for lane in range(variances.size):
            weights[lane, j] = total[lane] if members[lane, j] >= 0 else 0.0


@compiled
def _subtract_products(total: Array, pairs: Array, a: int, b: int, count: int) -> None:
    # Four terms at a time, since storing the sum costs more than a product.
    for k in range(0, count - 3, 4):
        for lane in range(total.size):
            total[lane] -= (
                pairs[a + k, lane] * pairs[b + k, lane]
                + pairs[a + k + 1, lane] * pairs[b + k + 1, lane]
                + pairs[a + k + 2, lane] * pairs[b + k + 2, lane]
                + pairs[a + k + 3, lane] * pairs[b + k + 3, lane]
            )
    for k in range(count - count % 4, count):
        for lane in range(total.size):
            total[lane] -= pairs[a + k, lane] * pairs[b + k, lane]


@compiled
def combine(weights: Array, members: Indices, values: Array, out: Array) -> None:
    """Each group's weighted sum of each row of `values`."""
    for row in range(len(values)):
        for group in range(len(weights)):
            total = 0.0
            for j in range(weights.shape[1]):
                total += weights[group, j] * values[row, members[group, j]]
            out[row, group] = total
