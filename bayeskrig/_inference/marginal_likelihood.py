"""The marginal likelihood of a model, by importance sampling from the tuned proposal."""

import math

import numpy as np
from scipy.special import logsumexp

from bayeskrig._base.progress import Progress
from bayeskrig._inference.adaptation import PosteriorAdapter
from bayeskrig._inference.joint_priors import joint_prior
from bayeskrig._inference.target import Target
from bayeskrig._model.problem import Problem

_PROPOSALS = 4000


def improper_priors(problem: Problem) -> list[str]:
    """The parameters whose prior has no normalising constant."""
    found, joint = [], joint_prior(problem)
    if problem.trend_prior.flat_terms:
        found.append("coefficients")
    if problem.variance_prior and not problem.variance_prior.df:
        found.append("variance")
    for unknown in problem.parameters.unknowns:
        if not (joint.is_proper if joint and unknown.is_joint else unknown.is_proper):
            found.append(unknown.parameter)
    return list(dict.fromkeys(found))


def log_evidence(
    problem: Problem, rng: np.random.Generator, progress: Progress
) -> tuple[float, float, float]:
    """The estimate, its standard error, and the effective number of draws behind it."""
    target = Target(problem.on(problem.data.sorted()), rng)
    if target.is_enumerable:
        return float(logsumexp(target.every_state(progress).log_density)), 0.0, math.inf
    adapter = PosteriorAdapter(target, rng, progress)
    adapter.gather(worth=600, patience=30)
    adapter.refit()
    progress.start("Integrating", _PROPOSALS)
    adapter.propose(_PROPOSALS)
    sample = adapter.pooled(1)
    estimate, error = sample.log_integral()
    return estimate, error, sample.effective_size
