"""PyMC's families of distributions, and a few that it lacks, looked up by a `Prior`'s name."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Protocol

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import LogOddsTransform, LogTransform
from pytensor.tensor import TensorVariable

from bayeskrig._base.messages import check_option, unknown
from bayeskrig._priors.distributions.evaluation import is_joint
from bayeskrig._priors.distributions.interval import Interval
from bayeskrig._priors.distributions.reach import untruncated_reach
from bayeskrig._priors.distributions.rewriting import base_of, is_flat
from bayeskrig._priors.distributions.truncated import Truncation
from bayeskrig._priors.prior import JOINT, PENALISED, Argument, Prior

_COMMON = {"Exponential", "Gamma", "HalfNormal", "InverseGamma", "LogNormal", "Normal", "Uniform"}
# A Prior holds every number as a float.
_WHOLE_NUMBERS = "ar_order", "constant", "max_n_steps", "steps"
_REFUSED = {
    name: reason
    for reason, names in {
        "it puts weight on single values. Use Truncated for bounds, or Choice": (
            "Censored DiracDelta HurdleGamma HurdleLogNormal"
        ),
        "its entries have a fixed sum, and those of the parameter are free": (
            "Dirichlet ICAR StickBreakingWeights ZeroSumNormal"
        ),
        "its values are matrices": (
            "LKJCholeskyCov LKJCorr MatrixNormal MvGaussianRandomWalk MvStudentTRandomWalk Wishart"
        ),
        "it is defined by a Python function, and a Prior holds only numbers. Use Interpolated": (
            "CustomDist DensityDist EulerMaruyama Simulator"
        ),
    }.items()
    for name in names.split()
}


class DistributionClass(Protocol):
    @property
    def dist(self) -> Callable[..., TensorVariable]: ...


@dataclass(frozen=True)
class _Derived:
    """A family whose values are a function of another's, from which PyMC derives its density."""

    graph: Callable[..., TensorVariable]
    signature: str

    @property
    def parameters(self) -> list[str]:
        return [name for name in inspect.signature(self.graph).parameters if name != "size"]

    def dist(self, shape: tuple[int, ...] | None = None, **arguments: object) -> TensorVariable:
        if missing := [name for name in self.parameters if name not in arguments]:
            raise ValueError(f"it needs {' and '.join(missing)}")
        values = [arguments[name] for name in self.parameters]
        return pm.CustomDist.dist(*values, dist=self.graph, signature=self.signature, shape=shape)


def _frechet(alpha: TensorVariable, beta: TensorVariable, size: TensorVariable) -> TensorVariable:
    return pt.exp(pm.Gumbel.dist(pt.log(beta), 1 / alpha, size=size))


def _mv_log_normal(mu: TensorVariable, cov: TensorVariable, size: TensorVariable) -> TensorVariable:
    return pt.exp(pm.MvNormal.dist(mu, cov, size=size))


def _von_mises_degrees(
    mu: TensorVariable, kappa: TensorVariable, centre: TensorVariable, size: TensorVariable
) -> TensorVariable:
    radians = pm.VonMises.dist(pt.deg2rad((mu - centre + 180) % 360 - 180), kappa, size=size)
    return centre + radians * (180 / math.pi)


def _car(
    mu: TensorVariable,
    W: TensorVariable,
    alpha: TensorVariable,
    tau: TensorVariable,
    size: TensorVariable,
) -> TensorVariable:
    """PyMC's own density leaves out its constant, which the evidence needs."""
    return pm.MvNormal.dist(mu, tau=tau * (pt.diag(W.sum(axis=-1)) - alpha * W), size=size)


_OWN = {
    "CAR": _Derived(_car, "(n),(n,n),(),()->(n)"),
    "Frechet": _Derived(_frechet, "(),()->()"),
    "MvLogNormal": _Derived(_mv_log_normal, "(n),(n,n)->(n)"),
    "VonMisesDegrees": _Derived(_von_mises_degrees, "(),(),()->()"),
}


def unnamed(prior: Prior, shape: tuple[int, ...] | None = None) -> TensorVariable:
    """The prior as a random variable that belongs to no model."""
    family = _family(prior.distribution)
    # PyMC 6 ignores an argument that it does not know, and would use its default instead.
    for name in prior.arguments:
        check_option("argument", name, _parameters(family))
    if prior.distribution == "Truncated":
        return _truncated(prior, shape)
    arguments = {name: _converted(name, value) for name, value in prior.arguments.items()}
    if prior.distribution == "Interpolated":
        # PyMC's own cannot be given a shape, and may start in a gap of its density.
        return Truncation(family.dist(**arguments), untruncated_reach(prior)).variable(shape)
    return family.dist(**arguments, shape=shape)


def _truncated(prior: Prior, shape: tuple[int, ...] | None) -> TensorVariable:
    interval, base = untruncated_reach(prior), base_of(prior)
    if is_flat(prior):
        unnamed(base)  # Checks its arguments.
        if (interval.ends == 2).all():
            return pm.Uniform.dist(interval.low, interval.high, shape=shape)
        if (interval.ends == 2).any():
            raise ValueError("give each entry a prior of its own, as only some are proper")
        if (interval.low == 0).all():
            return pm.HalfFlat.dist(shape=shape)
        # The coordinates alone keep it within its bound.
        return pm.Flat.dist(shape=shape)
    if interval.covers(untruncated_reach(base)):
        return unnamed(base, shape)
    if is_joint(unnamed(base, shape)):
        raise ValueError(
            "it reaches beyond the values allowed, and a joint law cannot be truncated. For "
            "positive values use MvLogNormal, or give each entry a prior of its own"
        )
    return Truncation(unnamed(base), interval).variable(shape)


def reach_in_pymc(prior: Prior) -> Interval:
    """Read off the transform by which PyMC unconstrains the family."""
    variable = unnamed(prior)
    match _default_transform(variable.owner.op, variable):
        case None:
            return Interval.of(-math.inf, math.inf)
        case LogTransform():
            return Interval.of(0, math.inf)
        case LogOddsTransform():
            return Interval.of(0, 1)
    raise ValueError("the values that it can take are not known to fill an interval")


def _family(name: str) -> DistributionClass:
    families: dict[str, DistributionClass] = {
        key: family
        for key, family in vars(pm.distributions).items()
        if isinstance(family, type) and hasattr(family, "dist")
        if family not in (pm.Distribution, pm.Continuous, pm.Discrete)
    }
    families |= _OWN
    if name in _REFUSED:
        raise ValueError(_REFUSED[name])
    if name not in families:
        choices = sorted([*JOINT, PENALISED, *families], key=lambda one: one not in _COMMON)
        raise ValueError(unknown("distribution", name, choices))
    family = families[name]
    is_discrete = isinstance(family, type) and issubclass(family, pm.Discrete)
    if is_discrete or name.startswith(("Hurdle", "Ordered", "ZeroInflated")):
        raise ValueError("it is discrete; use Choice for that")
    if name == "PolyaGamma" and not find_spec("polyagamma"):
        raise ValueError("PyMC needs another package for it: pip install polyagamma")
    return family


def _parameters(family: DistributionClass) -> list[str]:
    if isinstance(family, _Derived):
        return family.parameters
    # The named random walks hand their arguments on.
    function = getattr(family, "get_dists", family.dist)
    found = inspect.signature(function).parameters.values()
    return [one.name for one in found if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)]


def _converted(name: str, value: Argument) -> object:
    if isinstance(value, Prior):
        return unnamed(value)
    # The factors of a Kronecker product differ in size, so they too stay a list.
    if isinstance(value, tuple) and (
        name in ("covs", "chols") or any(isinstance(one, Prior) for one in value)
    ):
        return [_converted("", one) for one in value]
    if name in _WHOLE_NUMBERS and isinstance(value, float):
        return int(value)
    return np.array(value, dtype=float)
