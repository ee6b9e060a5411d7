"""Priors from the kriging literature that cover all the ranges and the nugget ratio together."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._model.information import Information
from bayeskrig._model.problem import Problem
from bayeskrig._priors.prior import Prior
from bayeskrig._priors.slots import is_joint


@dataclass(frozen=True)
class JointPrior:
    """`log_density` maps rows of θ to a density in the inverse ranges and the nugget ratio."""

    log_density: Callable[[Array], Array]
    is_proper: bool


def joint_prior(problem: Problem) -> JointPrior | None:
    slot = problem.parameters.slots.get("range")
    if not (slot and is_joint(prior := slot.setting)):
        return None
    if problem.structure.axis:
        raise ValueError(f"{prior!r} is defined for one output, so Coregional cannot take it.")
    if prior.distribution == "Reference":
        return _reference(problem, prior)
    return _jointly_robust(problem, prior)


def _jointly_robust(problem: Problem, prior: Prior) -> JointPrior:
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


def _reference(problem: Problem, prior: Prior) -> JointPrior:
    """Berger, De Oliveira and Sansó's prior: √det of the restricted likelihood's information."""
    unknowns = problem.parameters.unknowns
    is_plain = (
        problem.model._variance is None
        and problem.variance_prior
        and not problem.trend_prior.normal
    )
    if prior.arguments or not is_plain or not all(unknown.is_joint for unknown in unknowns):
        raise ValueError(
            'Prior("Reference") takes no arguments, and needs a fixed smoothness (such as '
            "Matern(2.5)), the default priors on the coefficients and the variance, no known "
            "noise, and a nugget that is 0, a fixed ratio or left to the default."
        )
    ranges = problem.parameters.places["range"]

    def at(theta: Array) -> float:
        information = Information(problem, theta)
        values = np.linalg.eigvalsh(information.matrix)
        if values[0] <= information.rounding:
            return -np.inf  # Left in, rounding would make a false mode at enormous ranges.
        log_det = np.log(2 * values).sum()
        # From logarithms to the inverse ranges and the nugget ratio.
        return (
            log_det / 2 + 2 * np.log(theta[ranges]).sum() - np.log(theta[information.entries]).sum()
        )

    return JointPrior(lambda theta: np.array([at(row) for row in theta]), is_proper=False)
