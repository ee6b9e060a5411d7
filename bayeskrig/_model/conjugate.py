"""The priors that integrate out in closed form."""

import math
from dataclasses import dataclass

import numpy as np

from bayeskrig._arrays import Array
from bayeskrig._priors import Prior, Scalar, Vector


@dataclass(frozen=True)
class VariancePrior:
    """σ² ~ sum_of_squares/χ²(df). With both at 0 this is the density 1/σ²."""

    df: float = 0.0
    sum_of_squares: float = 0.0

    @property
    def log_constant(self) -> float:
        if not self.df:
            return 0.0
        return self.df / 2 * math.log(self.sum_of_squares) - math.lgamma(self.df / 2)


def variance_prior(setting: Scalar) -> VariancePrior | None:
    if setting is None:
        return VariancePrior()
    if isinstance(setting, Prior) and setting.distribution == "InverseGamma":
        match setting.arguments:
            case {"alpha": float(alpha), "beta": float(beta), **rest} if not rest:
                if 0 < alpha < math.inf and 0 < beta < math.inf:
                    return VariancePrior(2 * alpha, 2 * beta)
    return None


@dataclass(frozen=True)
class NormalPrior:
    """β ~ N(mean, V), where root'·root = V⁻¹. With `times_variance` the covariance is σ²V."""

    mean: Array
    root: Array
    times_variance: bool


def is_flat(setting: Vector) -> bool:
    return setting is None or setting == Prior("Flat")


def normal_prior(setting: Vector, size: int) -> NormalPrior | None:
    if not isinstance(setting, Prior) or setting.distribution not in ("Normal", "MvNormal"):
        return None
    arguments = {name: np.asarray(value) for name, value in setting.arguments.items()}
    try:
        mean = np.broadcast_to(arguments.pop("mu", 0.0), size).astype(float)
        covariance = _covariance(setting.distribution, arguments, size)
        if not (np.isfinite(mean).all() and np.allclose(covariance, covariance.T, atol=0)):
            raise ValueError
        root = np.linalg.inv(np.linalg.cholesky(covariance))
    except (ValueError, TypeError):
        spread = "sigma above 0" if setting.distribution == "Normal" else "a positive definite cov"
        raise ValueError(
            f"coefficients={setting!r} must give mu and {spread} for the trend's {size} "
            "coefficients, the constant first."
        ) from None
    return NormalPrior(mean, root, setting.times_variance)


def _covariance(distribution: str, arguments: dict[str, Array], size: int) -> Array:
    ((name, value),) = arguments.items() or [("sigma", np.ones(size))]
    if not np.isfinite(value).all():
        raise ValueError
    if distribution == "Normal" and name in ("sigma", "tau") and (value > 0).all():
        return np.diag(np.broadcast_to(value**2 if name == "sigma" else 1 / value, size))
    if distribution == "MvNormal" and value.shape == (size, size):
        if name == "tau":
            inverse = np.linalg.inv(value)
            return (inverse + inverse.T) / 2
        if name in ("cov", "chol"):
            return value if name == "cov" else value @ value.T
    raise ValueError
