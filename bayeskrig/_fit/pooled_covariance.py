"""The covariances of an average over models, from those of its members."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._emulator.averages import BlockLaw
from bayeskrig._results.laws import PredictiveLaw
from bayeskrig._results.pooled_law import PooledLaw
from bayeskrig._results.prediction import Prediction


class PooledBlocks(BlockLaw):
    def __init__(self, laws: Sequence[BlockLaw], weights: Array, *, is_shared: bool):
        self._laws, self._weights, self._is_shared = laws, weights, is_shared
        self.is_of_y = all(law.is_of_y for law in laws)

    def prediction(self, outside: Mask, warnings: tuple[str, ...]) -> Prediction:
        if not self._is_shared:
            raise ValueError(
                "The members have different transforms, so there is no one transformed average. "
                "Use summary() or values, or take the average of one of fit.members."
            )
        predictions = [law.prediction(outside, warnings) for law in self._laws]
        pooled = PooledLaw.of([one._law for one in predictions], self._weights)
        return replace(predictions[0], _law=pooled)

    def covariance(self) -> Array:
        means = [law.prediction(np.zeros(0, bool), ())._moments[0] for law in self._laws]
        return pooled_covariance(self._weights, means, [law.covariance() for law in self._laws])


def finite_moments(law: PredictiveLaw) -> Array:
    mean, variance = law.moments()
    if not np.isfinite(variance).all():
        raise ValueError(f"There is no covariance of y. {law.why_infinite(spreads=variance)[0]}")
    return np.array([mean, variance])


def pooled_covariance(
    weights: Array, means: Sequence[Array], covariances: Sequence[Array]
) -> Array:
    offsets = np.array(means) - weights @ means
    return np.tensordot(weights, covariances, 1) + (offsets.T * weights) @ offsets
