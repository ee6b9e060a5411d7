"""A `Prior` on a parameter: as a variable of a PyMC model, and compiled for whole batches."""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import IntervalTransform, LogTransform, Transform
from pytensor.tensor import TensorVariable

from bayeskrig._base.arrays import Array
from bayeskrig._priors.distributions.catalogue import unnamed
from bayeskrig._priors.distributions.evaluation import PYTHON as PYTHON
from bayeskrig._priors.distributions.evaluation import compiled_log_density, draws_of, is_joint
from bayeskrig._priors.distributions.interval import Interval
from bayeskrig._priors.distributions.reach import PriorError, is_proper, reach, untruncated_reach
from bayeskrig._priors.distributions.rewriting import in_units, is_flat
from bayeskrig._priors.prior import Prior, Support


class CompiledDensity:
    """The prior of the parameter `name`, truncated to its `support`. Arrays have a row per draw.

    The coordinates are those of the `interval` that is left.
    """

    def __init__(self, prior: Prior, support: Support, name: str, size: int):
        self._given = prior, support, name, size
        self.interval = reach(prior, support, name, size)
        try:
            self._variable = _within(prior, support, (size,))
            self._log_density = compiled_log_density(self._variable, size)
            # PyMC checks most arguments only when it evaluates the density.
            self.evaluate(np.zeros((1, size)))
            self.typical = self.interval.values(np.zeros(size))
            if is_proper(prior, support, name, size):
                self.typical = self._typical(size)
        except Exception as error:  # PyMC and PyTensor report a bad argument in many ways.
            raise PriorError.of(prior, name, error) from None

    def __reduce__(self) -> tuple[object, ...]:
        # A compiled function is cheaper to build again than to send to another process.
        return CompiledDensity, self._given

    def evaluate(self, coordinates: Array) -> Sequence[Array]:
        values = self.interval.values(coordinates)
        log_jacobian = self.interval.log_jacobian(coordinates).sum(axis=1)
        return values, self._log_density(values).sum(axis=1), log_jacobian

    def coordinates(self, values: Array) -> Array:
        return self.interval.coordinates(values)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return draws_of(self._variable, count, rng)

    def _typical(self, size: int) -> Array:
        """Each entry's median draw, which unlike a mean cannot lie in a gap of the density."""
        drawn = self.draw(25, np.random.default_rng(0))
        if drawn.shape[1:] != (size,):
            raise ValueError(f"it has the shape {drawn.shape[1:]}, and the parameter has {(size,)}")
        if not np.isfinite(self._log_density(drawn)).any():
            raise ValueError("its arguments give it no density")
        return np.median(drawn, axis=0)


compiled_density = lru_cache(maxsize=64)(CompiledDensity)


def random_variable(
    name: str, prior: Prior, support: Support, dims: tuple[str, ...] | None = None
) -> TensorVariable:
    """Add the prior to the enclosing model, truncated to the `support`."""
    model = pm.modelcontext(None)
    shape = tuple(len(model.coords[dim]) for dim in dims or ())
    density = compiled_density(prior, support, name, shape[0] if shape else 1)
    try:
        variable = _within(prior, support, shape)
    except (TypeError, ValueError) as error:
        raise PriorError.of(prior, name, error) from None
    interval = Interval(density.interval.low.reshape(shape), density.interval.high.reshape(shape))
    # PyMC would start these at 0 or at their mean, where they may have no density.
    is_shifted = is_flat(prior) and ((interval.ends == 1) & (interval.low != 0)).any()
    needs_start = is_shifted or prior.distribution == "Mixture"
    return model.register_rv(
        variable,
        name,
        dims=dims,
        default_transform=_transform(interval, is_joint=is_joint(variable)),
        initval=density.typical.reshape(shape) if needs_start else None,
    )


def _within(prior: Prior, support: Support, shape: tuple[int, ...]) -> TensorVariable:
    prior = in_units(prior, support)
    if not Interval.of(support.low, support.high).covers(untruncated_reach(prior)):
        prior = Prior("Truncated", dist=prior, lower=support.low, upper=support.high)
    return unnamed(prior, shape)


class _VectorLog(LogTransform):
    ndim_supp = 1

    def log_jac_det(self, value: TensorVariable, *inputs: object) -> TensorVariable:
        return value.sum(axis=-1)


def _transform(interval: Interval, *, is_joint: bool) -> Transform | None:
    if not interval.ends.any():
        return None
    if (interval.low == 0).all() and (interval.ends == 1).all():
        return _VectorLog() if is_joint else LogTransform()
    return IntervalTransform(partial(_bounds, interval))


def _bounds(interval: Interval, *inputs: object) -> list[TensorVariable | None]:
    ends = interval.low, interval.high
    return [pt.constant(end, dtype="float64") if np.isfinite(end).any() else None for end in ends]
