"""The least and greatest values of a prior. PyMC is loaded only for a family not listed here."""

import math

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._priors.distributions.interval import Interval
from bayeskrig._priors.distributions.rewriting import in_units, is_flat
from bayeskrig._priors.prior import JOINT, PENALISED, Prior, Support

# fmt: off
_REAL = (
    "AR", "AsymmetricLaplace", "Cauchy", "ExGaussian", "Flat", "GARCH11", "GaussianRandomWalk",
    "Gumbel", "Laplace", "Logistic", "Moyal", "MvNormal", "MvStudentT", "Normal", "NormalMixture",
    "RandomWalk", "SkewNormal", "SkewStudentT", "StudentT",
)
_POSITIVE = (
    "ChiSquared", "Exponential", "Frechet", "Gamma", "HalfCauchy", "HalfFlat", "HalfNormal",
    "HalfStudentT", "InverseGamma", "LogNormal", "Lognormal", "MvLogNormal", "Rice", "Weibull",
)
# fmt: on
_UNIT = "Beta", "Kumaraswamy", "LogitNormal"


class PriorError(ValueError):
    """A prior cannot serve for a parameter. The message names both, and gives the reason."""

    @classmethod
    def of(cls, prior: Prior, name: str, reason: object) -> "PriorError":
        line = str(reason).strip().partition("\n")[0] or "its shape does not fit"
        return cls(f"{prior!r} does not work as the prior of {name}: {line}")


def reach(prior: Prior, support: Support, name: str, size: int = 1) -> Interval:
    """The values that the prior allows each of the `size` entries of the parameter `name`."""
    try:
        own = untruncated_reach(in_units(prior, support))
        if own.low.shape not in ((), (1,), (size,)):
            raise ValueError(f"it has the shape {own.low.shape}, and the parameter has {(size,)}")
    except (TypeError, ValueError) as error:
        raise PriorError.of(prior, name, error) from None
    valid = own & Interval.of(np.full(size, support.low), support.high)
    if not (valid.low < valid.high).all():
        raise PriorError(
            f"{name} must be {support}, and {prior!r} cannot be truncated to that: it has no "
            "weight there. Use a prior on those values, such as LogNormal or Uniform."
        )
    return valid


def is_proper(prior: Prior, support: Support, name: str, size: int = 1) -> bool:
    return not is_flat(prior) or bool((reach(prior, support, name, size).ends == 2).all())


def untruncated_reach(prior: Prior) -> Interval:
    """As the prior states it, whatever the parameter's valid values."""
    found = _stated(prior)
    if not (found.low < found.high).all():
        raise ValueError("its lower end must be below its upper end")
    return found


def _stated(prior: Prior) -> Interval:
    def argument(name: str, default: float) -> Array:
        return np.array(prior.arguments.get(name, default), dtype=float)

    match prior.distribution:
        case family if family in _REAL:
            return Interval.of(-math.inf, math.inf)
        case family if family in (*_POSITIVE, *JOINT, PENALISED):
            return Interval.of(0, math.inf)
        case family if family in _UNIT:
            return Interval.of(0, 1)
        case "Uniform" | "Triangular":
            return Interval.of(argument("lower", 0), argument("upper", 1))
        case "TruncatedNormal":
            return Interval.of(argument("lower", -math.inf), argument("upper", math.inf))
        case "Truncated":
            limits = Interval.of(argument("lower", -math.inf), argument("upper", math.inf))
            return limits & untruncated_reach(_parts(prior, "dist")[0])
        case "Pareto":
            return Interval.of(argument("m", 0), math.inf)
        case "Wald":
            return Interval.of(argument("alpha", 0), math.inf)
        case "VonMises":
            return Interval.of(-math.pi, math.pi)
        case "VonMisesDegrees":
            return Interval.of(argument("centre", 0) - 180, argument("centre", 0) + 180)
        case "Interpolated":
            return _interpolated(argument("x_points", 0), argument("pdf_points", 0))
        case "Mixture":
            return _mixed(prior)
    from bayeskrig._priors.distributions.catalogue import reach_in_pymc

    return reach_in_pymc(prior)


def _interpolated(points: Array, heights: Array) -> Interval:
    is_table = points.ndim == 1 and points.size > 1 and points.shape == heights.shape
    if not (is_table and (np.diff(points) > 0).all() and heights.min() >= 0 < heights.max()):
        raise ValueError("it needs increasing x_points, and as many pdf_points, none negative")
    first, last = np.flatnonzero(heights)[[0, -1]]
    return Interval.of(points[max(first - 1, 0)], points[min(last + 1, points.size - 1)])


def _mixed(prior: Prior) -> Interval:
    parts = [untruncated_reach(part) for part in _parts(prior, "comp_dists")]
    if isinstance(prior.arguments["comp_dists"], Prior):
        # The components lie along the last axis of one prior's arguments.
        lows, highs = np.atleast_1d(parts[0].low, parts[0].high)
        return Interval.of(lows.min(axis=-1), highs.max(axis=-1))
    return Interval.of(
        np.min(np.broadcast_arrays(*(part.low for part in parts)), axis=0),
        np.max(np.broadcast_arrays(*(part.high for part in parts)), axis=0),
    )


def _parts(prior: Prior, name: str) -> list[Prior]:
    given = prior.arguments.get(name)
    parts = given if isinstance(given, tuple) else (given,)
    priors = [part for part in parts if isinstance(part, Prior)]
    if not priors or len(priors) < len(parts):
        raise ValueError(f'give {name} as Prior objects, such as Prior("Gamma", alpha=2, beta=1)')
    return priors
