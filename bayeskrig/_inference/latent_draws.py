"""Exact draws of the latent values at each θ, with an unbiased estimate of its likelihood.

A sampler that weighs θ by that estimate, and keeps the draws that came with it, samples the exact
joint posterior. That is the pseudo-marginal method.
"""

from dataclasses import replace

import numpy as np

from bayeskrig._base.arrays import Array, Indices, Mask, spread_over
from bayeskrig._base.progress import Progress
from bayeskrig._base.threads import parallel_map
from bayeskrig._model.latent import LatentLaw
from bayeskrig._model.problem import Problem

# Chains stay at a θ for several draws, and take its latent draws in turn.
KEPT = 3
# The particles are to give the estimate's logarithm about this variance at the peak.
_VARIANCE, _TRIALS = 0.03, 12
_FEWEST_PARTICLES, _MOST_GROWTH = 5, 10


def tuned_at(problem: Problem, theta: Array, rng: np.random.Generator) -> Problem:
    """With as many particles as this θ needs, and with its sites as the start for any other."""
    assert problem.latent
    law, tried = LatentLaw(problem, theta), problem.latent.particles
    variance = np.var([max(law.sample(tried, rng).log_mass, -1e100) for _ in range(_TRIALS)])
    count = max(round(tried * min(variance / _VARIANCE, _MOST_GROWTH)), _FEWEST_PARTICLES)
    latent = replace(problem.latent, start=law.approximation.normal.sites, particles=count)
    return replace(problem, latent=latent)


def weigh_and_draw(
    problem: Problem, theta: Array, wanted: Mask, rng: np.random.Generator, progress: Progress
) -> tuple[Array, Array]:
    """At each wanted row of θ: the estimate, and `KEPT` rows that `with_coefficients` gave."""
    assert problem.latent
    size, count = problem.latent.rows.size, problem.latent.particles
    log_likelihood = np.full(len(theta), -np.inf)
    draws = np.zeros((len(theta), KEPT, size + problem.integrated_terms))

    def evaluate(task: tuple[Indices, np.random.Generator]) -> None:
        rows, own = task
        for row in rows:
            try:
                law = LatentLaw(problem, theta[row], is_rough=True)
                points, weights, log_likelihood[row] = law.sample(count, own)
            except np.linalg.LinAlgError:
                continue  # Rounding ruins the matrices only where the posterior has no mass.
            chosen = own.permutation(spread_over(weights, KEPT, own.random()))
            draws[row] = with_coefficients(law, points[chosen], own)
        progress.advance(len(rows))

    tasks = problem.solver.batches(np.flatnonzero(wanted))
    each = list(zip(tasks, rng.spawn(len(tasks)), strict=True))
    parallel_map(evaluate, each, cost=problem.solver.cost)
    return log_likelihood, draws


def with_coefficients(law: LatentLaw, latents: Array, rng: np.random.Generator) -> Array:
    """Each row of latent values, followed by a draw of any integrated coefficients."""
    if not (terms := law.problem.integrated_terms):
        return latents
    base = law.base
    noise = np.sqrt(base.scale) * rng.standard_normal((len(latents), terms))
    centred = base.coefficients + law.trend_shifts(latents) + noise @ base.solver.trend_root.T
    return np.hstack([latents, law.problem.centring.uncentred(centred)])


def in_chains(draws: Array) -> Array:
    """One of the draws that came with each point of the chains, which lie end to end."""
    places = np.arange(len(draws))
    return draws[places, places % draws.shape[1]]


def in_order_of(problem: Problem, source: Problem, latent: Array) -> Array:
    """Latent values of the `source`, which has the same rows in another order."""
    assert problem.latent and source.latent
    theirs = source.latent.data.samples
    order = np.argsort(theirs)
    return latent[..., order[np.searchsorted(theirs, problem.latent.data.samples, sorter=order)]]
