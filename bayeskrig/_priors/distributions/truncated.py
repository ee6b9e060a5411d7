"""Any univariate PyMC distribution, truncated to an interval."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from bayeskrig._base.arrays import Array
from bayeskrig._priors.distributions.evaluation import compiled_log_density, draws_of
from bayeskrig._priors.distributions.interval import Interval
from bayeskrig._priors.distributions.quadrature import Quadrature

_LANDMARKS = 500


class Truncation:
    """The `base` variable on the `interval`. Entries with arguments of their own differ in mass."""

    def __init__(self, base: TensorVariable, interval: Interval):
        # The seed only fixes a quadrature rule.
        landmarks = draws_of(base, _LANDMARKS, np.random.default_rng(0))
        shape = np.broadcast_shapes(landmarks.shape[1:], interval.low.shape)
        if len(shape) > 1:
            raise ValueError("its arguments must be numbers or flat lists")
        self.base, self.interval, count = base, interval, math.prod(shape)
        log_density = compiled_log_density(base, count)
        landmarks = np.broadcast_to(landmarks.reshape(_LANDMARKS, -1), (_LANDMARKS, count))
        lows, highs = (np.broadcast_to(end, count) for end in (interval.low, interval.high))
        self._tables = [
            Quadrature(
                partial(_of_entry, log_density, k, count),
                Interval.of(lows[k], highs[k]),
                landmarks[:, k],
            )
            for k in range(count)
        ]
        self.entries = np.arange(count).reshape(shape)
        self.log_mass = np.reshape([table.log_mass for table in self._tables], shape)

    def quantile(self, levels: Array, entries: Array) -> Array:
        levels, entries = np.broadcast_arrays(levels, entries)
        values = np.empty(levels.shape)
        for k, table in enumerate(self._tables):
            values[entries == k] = table.quantile(levels[entries == k])
        return values

    def variable(self, shape: tuple[int, ...] | None) -> TensorVariable:
        rng = pytensor.shared(np.random.default_rng())
        return TruncatedRV(truncation=self).make_node(rng, shape, self.entries).outputs[1]


def _of_entry(log_density: Callable[[Array], Array], k: int, count: int, values: Array) -> Array:
    return log_density(np.repeat(values[:, None], count, axis=1))[:, k]


class TruncatedRV(RandomVariable):
    """Its one parameter numbers the entries, so that PyMC broadcasts them as it does arguments."""

    name = "truncated"
    signature = "()->()"
    dtype = "float64"
    _print_name = "Truncated", r"\operatorname{Truncated}"
    __props__ = (*RandomVariable.__props__, "truncation")

    def __init__(self, *, truncation: Truncation, **options: object):
        super().__init__(**options)
        self.truncation = truncation

    def rng_fn(self, rng: np.random.Generator, entries: Array, size: Sequence[int] | None) -> Array:
        levels = rng.random(np.shape(entries) if size is None else tuple(size))
        return self.truncation.quantile(np.asarray(levels), entries)


@_logprob.register(TruncatedRV)
def _log_density(
    op: TruncatedRV, values: Sequence[TensorVariable], *inputs: object, **options: object
) -> TensorVariable:
    (value,), cut = values, op.truncation
    is_inside = (value >= cut.interval.low) & (value <= cut.interval.high)
    return pt.switch(is_inside, pm.logp(cut.base, value) - cut.log_mass, -np.inf)


@_support_point.register(TruncatedRV)
def _median(op: TruncatedRV, variable: TensorVariable, *inputs: object) -> TensorVariable:
    return pt.full(variable.shape, op.truncation.quantile(np.array(0.5), op.truncation.entries))
