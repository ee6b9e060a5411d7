"""Subset simulation, used to find the failure regions rather than to measure them.

Everything happens among independent standard normal variables. The particles only shape a
proposal for importance sampling, so their moves may adapt freely without biasing any estimate.
"""

from collections.abc import Callable

import numpy as np

from bayeskrig._base.arrays import Array

Margin = Callable[[Array], Array]

# Enough to reach a probability of 1e-14.
_LEVELS = 20


def simulate_subsets(
    margin: Margin, start: Array, rng: np.random.Generator, *, particles: int, moves: int
) -> list[Array]:
    """The particles of each level, on the way from `start` to where the margin is negative.

    If it is nowhere negative, the last level is as near as they came. Particles make so many
    `moves` at each level, and three times as many once they fail.
    """
    points, values, steps = start, margin(start), np.full(len(start), 0.6)
    levels: list[Array] = []
    threshold, survivors = np.inf, particles
    while threshold > 0 and len(levels) < _LEVELS:
        lower = max(np.sort(values)[survivors], 0.0)
        # A margin that has all but stopped falling has reached its floor.
        if not lower < 0.999 * threshold or not (kept := np.flatnonzero(values < lower)).size:
            break
        threshold, survivors = lower, particles // 5
        chosen = np.resize(rng.permutation(kept), particles)
        points, values, steps = points[chosen], values[chosen], steps[chosen]
        for _ in range(moves if threshold else 3 * moves):
            _move(margin, threshold, points, values, steps, rng)
        levels.append(points)
    return levels


def _move(
    margin: Margin,
    threshold: float,
    points: Array,
    values: Array,
    steps: Array,
    rng: np.random.Generator,
) -> None:
    """One move, in place, that keeps the normal law: a step in all inputs, or a few redrawn."""
    count, d = points.shape
    redraws: Array = rng.random(size=(count,)) < 0.3
    sizes = np.where(redraws[:, None], rng.random((count, d)) < 0.3, steps[:, None])
    proposed = np.sqrt(1 - sizes**2) * points + sizes * rng.standard_normal((count, d))
    margins = margin(proposed)
    # A particle that fails goes on failing, so a region once found is never left.
    accepted = margins < np.where(values < 0, 0.0, threshold)
    points[accepted], values[accepted] = proposed[accepted], margins[accepted]
    steps[~redraws] = np.minimum(steps * np.where(accepted, 1.5, 0.65), 1)[~redraws]
