"""A proposal for each level, first fitted to that level alone, and then all of them together."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import rankdata

from bayeskrig._base.arrays import Array
from bayeskrig._base.progress import Progress
from bayeskrig._inference.adaptation import GatheringAdapter, PosteriorAdapter
from bayeskrig._inference.levels.steps import LevelStep, entries_in, with_regressor
from bayeskrig._inference.levels.target import LevelsTarget
from bayeskrig._inference.target import Target
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._numerics.block_mixture import Block, BlockMixture
from bayeskrig._numerics.student_mixture import StudentMixture

# A level's own sample is worth so many independent draws, if each costs at most so many proposals.
_WORTH, _PATIENCE = 400, 20
_POINTS = 1000
_NEWTON_STEPS = 3


def level_by_level(
    steps: Sequence[LevelStep], rng: np.random.Generator, progress: Progress
) -> GatheringAdapter:
    """Each level is first sampled with the cheaper ones held at their most central draw."""
    whole = steps[-1].problem
    centre, guesses, samples = whole.parameters.fixed.copy(), [], []

    def add(problem: Problem, draws: Array) -> None:
        entries = entries_in(whole, problem)
        is_new = np.isnan(centre[entries])
        samples.append((entries[is_new], draws[:, is_new]))
        offsets = rankdata(draws, axis=0) - (len(draws) + 1) / 2
        centre[entries] = draws[np.abs(offsets).sum(axis=1).argmin()]

    cheapest = steps[0].cheaper
    add(cheapest, first := _rough_sample(cheapest, rng, progress))
    variance = float(np.quantile([Process(cheapest, row).scale for row in first[::20]], 0.9))
    for step in steps:
        entries = entries_in(whole, step.problem)
        theta = centre[entries]
        regressor = step.regressor(theta)
        if (scale := step.slope(regressor)) is None:
            add(step.problem, _rough_sample(step.holding(theta), rng, progress))
        else:
            theta[step.scale], theta[step.switch] = scale, 1.0
            integrated = with_regressor(step.holding(theta), regressor)
            add(step.problem, _rough_sample(integrated, rng, progress))
            theta = centre[entries]
            for _ in range(_NEWTON_STEPS):
                regression = next(step.regressions(theta, variance))
                theta[step.scale] = scale = regression.scale(theta[step.ratio])[0]
            centre[entries] = theta
        guesses.append(scale)

    target, theta = LevelsTarget(steps, guesses, variance), np.tile(centre, (_POINTS, 1))
    for entries, draws in samples:
        theta[:, entries] = draws
    positions, states = target.typical_points(theta, rng)
    spread, blocks = target.guesses(200, rng), []
    for entries, _ in samples:
        axes = np.flatnonzero(np.isin(target.axes, entries))
        state_axes = np.flatnonzero(np.isin(target.state_axes, entries))
        mixture = StudentMixture.like(
            positions[:, axes],
            states[:, state_axes],
            state_sizes=[target.state_sizes[axis] for axis in state_axes],
            reach=3 * spread[:, axes].T @ spread[:, axes] / len(spread),
        )
        blocks.append(Block(mixture, axes, state_axes))
    return GatheringAdapter(target, BlockMixture(blocks), rng, progress)


def _rough_sample(problem: Problem, rng: np.random.Generator, progress: Progress) -> Array:
    """Equally weighted rows of θ, from about the posterior."""
    if not problem.parameters.unknowns:
        return np.tile(problem.parameters.fixed, (_POINTS, 1))
    adapter = PosteriorAdapter(Target(problem), rng, progress)
    adapter.gather(_WORTH, _PATIENCE)
    return adapter.typical(_POINTS).theta
