"""Priors from the kriging literature, which `Prior` knows by name beside PyMC's."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayeskrig._arrays import Array
from bayeskrig._priors import JOINT, PENALISED, Prior

if TYPE_CHECKING:
    from bayeskrig._model.problem import Problem


def is_joint(setting: Any) -> bool:
    return isinstance(setting, Prior) and setting.distribution in JOINT


def resolve(name: str, prior: Prior, inputs: int) -> Prior:
    """A penalised-complexity prior as the ordinary distribution that it is."""
    if is_joint(prior):
        raise ValueError(
            f"{prior!r} is one prior for all the ranges: give it whole, as the "
            "range of a kernel with one part."
        )
    if prior.distribution != PENALISED:
        return prior
    match name, prior.arguments:
        case "range", {"below": limit, "probability": float(chance), **rest} if not rest:
            if 0 < chance < 1 and np.all(np.array(limit) > 0):
                # range^(-d/2) is exponential.
                scale = np.array(limit) * (-math.log(chance)) ** (2 / inputs)
                return Prior("Frechet", alpha=inputs / 2, beta=scale)
        case "variance", {"sd_above": float(limit), "probability": float(chance), **rest} if (
            not rest
        ):
            if 0 < chance < 1 and limit > 0:
                # σ is exponential.
                return Prior("Weibull", alpha=0.5, beta=(limit / math.log(chance)) ** 2)
    raise ValueError(
        f'Prior("{PENALISED}") takes below= and probability= for a range, or sd_above= and '
        f"probability= for the variance, with 0 < probability < 1; got {name}={prior!r}."
    )


@dataclass(frozen=True)
class JointPrior:
    """`log_density` maps rows of θ to a density in the inverse ranges and the nugget ratio."""

    log_density: Callable[[Array], Array]
    is_proper: bool


def joint_prior(problem: "Problem") -> JointPrior | None:
    slot = problem.parameters.slots.get("range")
    if not (slot and is_joint(prior := slot.setting)):
        return None
    if problem.data.outputs:
        raise ValueError(f"{prior!r} is defined for one output, so Coregional cannot take it.")
    if prior.distribution == "Reference":
        return _reference(problem, prior)
    return _jointly_robust(problem, prior)


def _jointly_robust(problem: "Problem", prior: Prior) -> JointPrior:
    """Gu's prior: t^a·exp(-b·t), where t = Σ C/range + nugget ratio."""
    parameters = problem.parameters
    covered = [unknown for unknown in parameters.unknowns if unknown.is_joint]
    k, d = sum(unknown.size for unknown in covered), covered[0].slot.inputs
    per_axis, arguments = len(problem.data) ** (1 / d), prior.arguments
    a = arguments.pop("a", 0.2)
    b = arguments.pop("b", (a + d) / per_axis if isinstance(a, float) else None)
    if arguments or not (isinstance(a, float) and isinstance(b, float) and a > -k and b > 0):
        raise ValueError(f"{prior!r} takes two numbers: a above {-k}, and b above 0.")
    spacings = covered[0].slot.spans[: covered[0].size] / per_axis
    constant = math.lgamma(k) - math.lgamma(a + k) + (a + k) * math.log(b) + np.log(spacings).sum()

    def log_density(theta: Array) -> Array:
        values = parameters.split(theta)
        t = (spacings / values["range"]).sum(axis=1)
        t += values["nugget_ratio"][:, 0] if covered[1:] else 0
        return constant + a * np.log(t) - b * t

    return JointPrior(log_density, is_proper=True)


def _reference(problem: "Problem", prior: Prior) -> JointPrior:
    """Berger, De Oliveira and Sansó's prior: √det of the restricted likelihood's information."""
    from bayeskrig._model.information import Sensitivity

    unknowns = problem.parameters.unknowns
    is_plain = problem.model.variance is None and problem.variance_prior and not problem.trend_prior
    if prior.arguments or not is_plain or not all(unknown.is_joint for unknown in unknowns):
        raise ValueError(
            'Prior("Reference") takes no arguments, and needs a fixed smoothness (such as '
            "Matern(2.5)), the default priors on the coefficients and the variance, no known "
            "noise, and a nugget that is 0, a fixed ratio or left to the default."
        )
    ranges = problem.parameters.places["range"]

    def at(theta: Array) -> float:
        sensitivity = Sensitivity(problem, theta)
        values = np.linalg.eigvalsh(sensitivity.information)
        if values[0] <= sensitivity.rounding:
            return -np.inf  # Left in, rounding would make a false mode at enormous ranges.
        log_det = np.log(2 * values).sum()
        # From logarithms to the inverse ranges and the nugget ratio.
        return (
            log_det / 2 + 2 * np.log(theta[ranges]).sum() - np.log(theta[sensitivity.entries]).sum()
        )

    return JointPrior(lambda theta: np.array([at(row) for row in theta]), is_proper=False)
