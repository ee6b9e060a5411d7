"""The priors that integrate out in closed form."""

import math
from dataclasses import dataclass

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._model.centring import Centring
from bayeskrig._priors.prior import Prior, Scalar, Vector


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
    """β ~ N(mean, V), where root'·root = V⁻¹. With `times_variance` the covariance is σ²V.

    `rows` are the same prior on the centred basis, as a solver takes it.
    """

    mean: Array
    root: Array
    times_variance: bool
    rows: Array

    @property
    def log_det(self) -> float:
        """Of V⁻¹."""
        return float(2 * np.log(self.root.diagonal()).sum())


def is_flat(setting: Vector) -> bool:
    return setting is None or setting == Prior("Flat")


def normal_prior(setting: Vector, centring: Centring) -> NormalPrior | None:
    if not isinstance(setting, Prior) or setting.distribution not in ("Normal", "MvNormal"):
        return None
    size = centring.offsets.size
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
    centred = np.linalg.solve(centring.to_centred.T, root.T).T
    rows = np.c_[centred, centred @ centring.centred(mean)]
    return NormalPrior(mean, root, setting.times_variance, rows)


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
