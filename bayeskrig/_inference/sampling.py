"""Getting posterior draws: by enumeration if possible, else by the cheapest sampler that works."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayeskrig._base.arrays import Array, effective_count, normalised, spread_over
from bayeskrig._base.messages import check_option
from bayeskrig._base.progress import Progress
from bayeskrig._base.threads import serial_blas
from bayeskrig._inference import duration
from bayeskrig._inference.adaptation import GatheringAdapter, PosteriorAdapter
from bayeskrig._inference.draws import Draws, complete, diagnose, with_latents
from bayeskrig._inference.latent_draws import in_chains, in_order_of, with_coefficients
from bayeskrig._inference.levels.adapter import level_by_level
from bayeskrig._inference.levels.steps import steps_of
from bayeskrig._inference.levels.target import LevelsTarget
from bayeskrig._inference.moves import BlockMetropolis, Nuts
from bayeskrig._inference.peaks import starts_for
from bayeskrig._inference.target import Batch, Target, likelihoods
from bayeskrig._inference.walkers import Move, WalkerEnsemble
from bayeskrig._kernels.kernel import Values
from bayeskrig._model.latent import LatentLaw
from bayeskrig._model.latent_rows import kind_of
from bayeskrig._model.problem import Problem
from bayeskrig._numerics.chains import Chains, independence_chains
from bayeskrig._numerics.diagnostics import Diagnostics

SAMPLERS = ("auto", "independence", "nuts")
# R-hat is at most 1.01 for a dozen numbers at once only if they are worth about this many draws.
_WORTH = 1100
# Each try at independent proposals asks for more than the one before, by this factor.
_MOST_TRIES, _GROWTH = 10, 1.2
# The least and the most proposals that may be spent on each effective draw.
_PATIENCE, _UTMOST_PATIENCE = 15, 100
# One of the first rounds must be at least this share as efficient as the whole has to be.
_PROMISING = 0.6
_REWEIGHTED = 1000
_PLUG_IN = "use plug_in(), which leaves out the uncertainty of the parameters"


@dataclass(frozen=True)
class Options(Chains):
    sampler: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_option("sampler", self.sampler, SAMPLERS)

    @property
    def worth(self) -> float:
        """The independent draws that the chains should be worth at the first try."""
        total = self.chains * self.draws
        return total / 2 if self.is_glance else max(_WORTH, total / 4)


@dataclass(frozen=True)
class Sampled:
    draws: Draws
    diagnostics: Diagnostics


class _Attempt(NamedTuple):
    """The kept points, chain after chain, and statistics of shape (chain, draw)."""

    sampler: str
    kept: Batch
    statistics: dict[str, Array]


def sample(
    problem: Problem,
    options: Options,
    rng: np.random.Generator,
    progress: Progress,
    starts: Sequence[Values] = (),
) -> Sampled:
    """`starts` are the posterior's peaks, if they are known already."""
    target = _target(problem, options, rng)
    if target.is_enumerable:
        draws = _enumerate(target, (options.chains, options.draws), rng, progress)
        return Sampled(draws, diagnose(problem, draws))
    failed_walks: dict[str, Sampled] = {}
    adapter = _adapter(target, options, rng, progress, starts)
    for attempt in _attempts(adapter, options, rng, progress):
        latest = _completed(problem, target.problem, attempt, options, rng)
        if options.is_glance or not latest.diagnostics.faults:
            return latest
        if attempt.sampler != "independence":
            # Only a walk's last try counts: an earlier one may look good for what it missed.
            failed_walks[attempt.sampler] = latest
        # No longer run can make up for a divergence.
        if latest.diagnostics.divergences:
            break
    return max(failed_walks.values(), key=lambda one: one.diagnostics.least_ess, default=latest)


def sample_if_quick(
    problem: Problem,
    options: Options,
    rng: np.random.Generator,
    progress: Progress,
    starts: Sequence[Values],
    patience: float,
) -> Sampled | None:
    """As `sample`, but None once an effective draw seems to cost over `patience` proposals."""
    target = _target(problem, options, rng)
    if options.sampler == "nuts" or not target.dimension:
        return sample(problem, options, rng, progress, starts)
    adapter = _adapter(target, options, rng, progress, starts)
    if not adapter.is_promising(_PROMISING / patience):
        return None
    for attempt in _independent(adapter, options, rng, patience, is_last=False):
        latest = _completed(problem, target.problem, attempt, options, rng)
        if options.is_glance or not latest.diagnostics.faults:
            return latest
    return None


def _adapter(
    target: Target,
    options: Options,
    rng: np.random.Generator,
    progress: Progress,
    starts: Sequence[Values],
) -> GatheringAdapter:
    if options.sampler != "nuts" and (steps := steps_of(target.problem)):
        return level_by_level(steps, rng, progress)
    return PosteriorAdapter(target, rng, progress, starts)


def _target(problem: Problem, options: Options, rng: np.random.Generator) -> Target:
    if problem.latent and options.sampler == "nuts":
        raise ValueError(
            f'sampler="nuts" does not go with {kind_of(problem.latent.family)}. Leave sampler '
            "out, or sample the model of to_pymc()."
        )
    # In a fixed row order, shuffled data give the very same draws.
    return Target(problem.on(problem.data.sorted()), rng)


def _completed(
    problem: Problem,
    ordered: Problem,
    attempt: _Attempt,
    options: Options,
    rng: np.random.Generator,
) -> Sampled:
    """The attempt was made on the `ordered` rows."""
    (sampler, kept, statistics), shape = attempt, (options.chains, options.draws)
    theta, statistics = kept.theta.reshape(*shape, -1), statistics | _densities(kept, shape)
    if problem.latent:
        draws = with_latents(sampler, problem, theta, in_chains(kept.latents), statistics)
        assert draws.latent is not None
        draws = replace(draws, latent=in_order_of(problem, ordered, draws.latent))
    else:
        draws = complete(sampler, ordered, theta, kept.triangles, rng, statistics)
    return Sampled(draws, diagnose(problem, draws))


def announce(problems: list[Problem], options: Options, progress: Progress) -> None:
    """Say how long these posteriors will take, if that is long."""

    def count(target: Target) -> float:
        k, search = target.dimension, duration.search_cost(target, starts_for(target))
        if not k:
            return search
        if options.sampler == "nuts":
            return search + Nuts().cost(k, options)
        return search + options.worth * (1.2 + k / 10)

    remedy = 'leave sampler="auto"' if options.sampler == "nuts" else _PLUG_IN
    duration.announce("This fit", [Target(one) for one in problems], count, remedy, progress)


def _independent(
    adapter: GatheringAdapter,
    options: Options,
    rng: np.random.Generator,
    patience: float,
    *,
    is_last: bool,
) -> Iterator[_Attempt]:
    """Ever more independent proposals. If nothing can follow them, too few are better than none."""
    worth = options.worth
    for _ in range(_MOST_TRIES):
        is_enough = adapter.gather(worth, patience)
        if is_enough or is_last:
            points, weights = adapter.sample()
            kept, acceptance = independence_chains(weights, options, rng)
            yield _Attempt("independence", points[kept.ravel()], {"acceptance_rate": acceptance})
        if not is_enough:
            return
        worth = _GROWTH * adapter.worth


def _attempts(
    adapter: GatheringAdapter, options: Options, rng: np.random.Generator, progress: Progress
) -> Iterator[_Attempt]:
    """Ever costlier sets of chains."""
    target = adapter.target
    moves = _moves(target, options)
    if options.sampler == "nuts" and moves:
        adapter.gather(worth=300, patience=_PATIENCE)
    else:
        patience = _patience(target, moves, options)
        yield from _independent(adapter, options, rng, patience, is_last=not moves)
    for move in moves:
        if options.sampler == "auto":
            _announce_fallback(target, move, options, progress)
        ensemble = WalkerEnsemble(adapter, move, options, rng, progress)
        for length in move.lengths:
            yield _Attempt(move.name, *ensemble.sample(length))


def _patience(target: Target, moves: list[Move], options: Options) -> float:
    """Proposals may cost a third as much as the move that would follow them."""
    if not moves:
        return _UTMOST_PATIENCE
    share = moves[0].cost(target.dimension, options) / 3 / options.worth
    return float(np.clip(share, _PATIENCE, _UTMOST_PATIENCE))


def _announce_fallback(target: Target, move: Move, options: Options, progress: Progress) -> None:
    duration.announce(
        f"This posterior has an awkward shape, and sampling it with {move.title}",
        [target],
        lambda _: move.cost(target.dimension, options),
        "fix nu, share one range with isotropic=True, or drop inputs that have no effect",
        progress,
    )


def _moves(target: Target, options: Options) -> list[Move]:
    """Those that may follow the independent proposals, or take their place."""
    if options.sampler == "independence" or not target.dimension:
        return []
    if options.sampler == "nuts":
        return [Nuts()]
    # An estimated likelihood has no gradient, and nor have the coordinates of the levels.
    if target.problem.latent or isinstance(target, LevelsTarget):
        return [BlockMetropolis()]
    # An approximate solver is for so many sites that a walk would take hours.
    return [BlockMetropolis(), Nuts()] if target.problem.solver.is_exact else []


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
    if new.latent:
        return None  # The new rows need latent values of their own.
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
    problem: Problem,
    theta: Array,
    latent: Array | None,
    diverging: Array | None,
    rng: np.random.Generator,
) -> Sampled:
    """Draws of θ and of any latent values that were made elsewhere, with axes (chain, draw, k)."""
    rows = theta.reshape(-1, theta.shape[2])
    statistics = {} if diverging is None else {"diverging": diverging}
    if latent is None:
        log_likelihood, triangles = likelihoods(problem, rows)
        statistics["log_marginal_likelihood"] = log_likelihood.reshape(theta.shape[:2])
        draws = complete("external", problem, theta, triangles, rng, statistics)
    else:
        pairs = zip(rows, latent.reshape(len(rows), 1, -1), strict=True)
        with serial_blas():
            drawn = [with_coefficients(LatentLaw(problem, row), own, rng) for row, own in pairs]
        draws = with_latents("external", problem, theta, np.array(drawn), statistics)
    return Sampled(draws, diagnose(problem, draws))
