"""Getting posterior draws: by enumeration if possible, else by the cheapest sampler that works."""

import math
from dataclasses import dataclass

import numpy as np

from bayeskrig._base.arrays import Array, effective_count, normalised, spread_over
from bayeskrig._base.messages import check_option
from bayeskrig._base.progress import Progress
from bayeskrig._inference.adaptation import PosteriorAdapter
from bayeskrig._inference.draws import Draws, complete, diagnose
from bayeskrig._inference.nuts import Nuts
from bayeskrig._inference.target import Batch, Target, likelihoods
from bayeskrig._model.problem import Problem
from bayeskrig._numerics.diagnostics import LEAST_ESS, Diagnostics
from bayeskrig._numerics.chains import Chains, independence_chains

SAMPLERS = ("auto", "independence", "nuts")
_WORTH, _SHARE, _ATTEMPTS = 1100, 0.25, 10
_LENGTHS = 1, 1.3, 1.7, 2.2, 3, 4
_REWEIGHTED = 1000


@dataclass(frozen=True)
class Options(Chains):
    sampler: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_option("sampler", self.sampler, SAMPLERS)


@dataclass(frozen=True)
class Sampled:
    draws: Draws
    diagnostics: Diagnostics


def sample(
    problem: Problem, options: Options, rng: np.random.Generator, progress: Progress
) -> Sampled:
    # In a fixed row order, shuffled data give the very same draws.
    target = Target(problem.on(problem.data.sorted()))
    shape = options.chains, options.draws

    def finish(sampler: str, kept: Batch, statistics: dict[str, Array]) -> Sampled:
        statistics = statistics | _densities(kept, shape)
        theta = kept.theta.reshape(*shape, -1)
        draws = complete(sampler, target.problem, theta, kept.triangles, rng, statistics)
        return Sampled(draws, diagnose(problem, draws))

    if target.is_enumerable:
        draws = _enumerate(target, shape, rng, progress)
        return Sampled(draws, diagnose(problem, draws))

    total, adapter = math.prod(shape), PosteriorAdapter(target, rng, progress)
    # So few draws cannot pass the diagnostics, however good the sampler.
    is_glance = total < 2.5 * LEAST_ESS
    worth = total / 2 if is_glance else max(_WORTH, _SHARE * total)
    # Without a formula for the gradient, NUTS would take hours.
    has_fallback = options.sampler == "auto" and target.dimension and problem.solver.is_exact
    if options.sampler == "nuts" and target.dimension:
        adapter.gather(300, 6000)
    else:
        for _ in range(_ATTEMPTS):
            is_enough = adapter.gather(worth, (15 if has_fallback else 100) * worth)
            if has_fallback and not is_enough and not is_glance:
                break
            weighted = adapter.sample
            kept, acceptance = independence_chains(weighted.log_weights, *shape, rng)
            statistics = {"acceptance_rate": acceptance}
            result = finish("independence", weighted.points[kept.ravel()], statistics)
            if is_glance or not result.diagnostics.faults or not is_enough:
                return result
            worth = 1.2 * adapter.worth
        if not has_fallback:
            return result

    nuts = Nuts(adapter, options.chains, rng, progress)
    for length in _LENGTHS:
        result = finish("nuts", *nuts.sample(int(length * options.draws), options.draws))
        if is_glance or not result.diagnostics.faults or result.diagnostics.divergences:
            break
    return result


def _densities(kept: Batch, shape: tuple[int, int]) -> dict[str, Array]:
    return {
        "lp": kept.log_density.reshape(shape),
        "log_marginal_likelihood": kept.log_likelihood.reshape(shape),
    }


def _enumerate(
    target: Target, shape: tuple[int, int], rng: np.random.Generator, progress: Progress
) -> Draws:
    every = target.every_state(progress)
    weights = normalised(every.log_density)
    kept = every[rng.choice(len(every), math.prod(shape), p=weights)]
    likely = weights > 1e-16
    theta, statistics = kept.theta.reshape(*shape, -1), _densities(kept, shape)
    weighted = every.theta[likely], weights[likely]
    return complete("exact", target.problem, theta, kept.triangles, rng, statistics, weighted)


def reweight(
    old: Problem, draws: Draws, new: Problem, rng: np.random.Generator, progress: Progress
) -> Sampled | None:
    """The posterior of `new` by importance weights on draws for `old`, if they are enough."""
    if draws.sampler == "exact" or new.parameters.places != old.parameters.places:
        return None
    if new.space.terms != old.space.terms or new.solver.name != old.solver.name:
        return None
    chains, length = draws.theta.shape[:2]
    step = max(chains * length // _REWEIGHTED, 1)
    known: dict[bytes, tuple[float, Array]] = {}
    # Thinned draws are nearly independent, and usually enough. If not, those between them join.
    for stride in dict.fromkeys([step, max(step // 2, 1)]):
        theta = draws.theta[:, ::stride].reshape(-1, draws.theta.shape[2])
        fresh = {key: row for row in theta if (key := row.tobytes()) not in known}
        progress.start("Reweighting", len(fresh))
        found = likelihoods(new, np.array([*fresh.values()]), progress)
        known.update(zip(fresh, zip(*found, strict=True), strict=True))
        rows = (known[row.tobytes()] for row in theta)
        log_likelihood, triangles = map(np.array, zip(*rows, strict=True))
        # The default priors follow the data's span, so they move a little too.
        weights = normalised(
            log_likelihood
            - draws.statistics["log_marginal_likelihood"][:, ::stride].ravel()
            + Target(new).log_prior(theta)
            - Target(old).log_prior(theta)
        )
        if effective_count(weights) < len(theta) / 2:
            return None
        # Taken in order, repeats stay side by side, where the diagnostics see them.
        kept = spread_over(weights, len(theta), rng.random())
        statistics = {"log_marginal_likelihood": log_likelihood[kept].reshape(chains, -1)}
        resampled = theta[kept].reshape(chains, -1, theta.shape[1])
        updated = complete("reweighted", new, resampled, triangles[kept], rng, statistics)
        if not (diagnostics := diagnose(new, updated)).faults:
            return Sampled(updated, diagnostics)
    return None


def adopt(
    problem: Problem, theta: Array, diverging: Array | None, rng: np.random.Generator
) -> Sampled:
    """Draws of θ that were made elsewhere, with axes (chain, draw, k)."""
    log_likelihood, triangles = likelihoods(problem, theta.reshape(-1, theta.shape[2]))
    statistics = {"log_marginal_likelihood": log_likelihood.reshape(theta.shape[:2])}
    if diverging is not None:
        statistics["diverging"] = diverging
    draws = complete("external", problem, theta, triangles, rng, statistics)
    return Sampled(draws, diagnose(problem, draws))
