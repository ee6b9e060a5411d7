"""Simulators that come at several levels of fidelity, each on the unit cube.

Every function takes points with a row per input.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.stats import qmc


@dataclass(frozen=True)
class Levels:
    """The `functions` come cheapest first, and `sizes` are their usual numbers of runs."""

    inputs: int
    functions: Sequence[Callable[[np.ndarray], np.ndarray]]
    sizes: Sequence[int]

    @property
    def names(self):
        return ["coarse", "fine"] if len(self.functions) == 2 else ["coarse", "middle", "fine"]

    def table(self, points):
        return pd.DataFrame(points, columns=[f"x{k + 1}" for k in range(self.inputs)])

    def runs(self, seed, *, nested=True):
        """A row for each point, with NaN for the levels that were not run there."""
        rng = np.random.default_rng(seed)
        sampler = qmc.LatinHypercube(self.inputs, optimization="random-cd", rng=rng)
        designs = [sampler.random(size) for size in self.sizes]
        if nested:
            # Each finer design takes the place of its nearest points in the one before.
            for level in reversed(range(len(designs) - 1)):
                rest = designs[level]
                for point in designs[level + 1]:
                    rest = np.delete(rest, cdist([point], rest).argmin(), axis=0)
                designs[level] = np.vstack([designs[level + 1], rest])
        points = designs[0] if nested else np.vstack(designs)
        starts = np.zeros(len(designs), int) if nested else np.cumsum([0, *self.sizes[:-1]])
        runs = self.table(points)
        for name, function, start, design in zip(
            self.names, self.functions, starts, designs, strict=True
        ):
            runs[name] = pd.Series(function(design.T), start + np.arange(len(design)))
        return runs

    def test_points(self, count=512):
        """A table of points, and the finest level's values there."""
        points = qmc.Sobol(self.inputs, rng=12345).random(count)
        return self.table(points), self.functions[-1](points.T)


def forrester(x):
    return (6 * x[0] - 2) ** 2 * np.sin(12 * x[0] - 4)


def coarse_forrester(x):
    return 0.5 * forrester(x) + 10 * (x[0] - 0.5) - 5


def currin(x):
    a, b = x
    top = 2300 * a**3 + 1900 * a**2 + 2092 * a + 60
    bottom = 100 * a**3 + 500 * a**2 + 4 * a + 20
    return -np.expm1(-1 / (2 * np.maximum(b, 1e-12))) * top / bottom


def coarse_currin(x):
    steps = [(i, j) for i in (-0.05, 0.05) for j in (-0.05, 0.05)]
    return np.mean([currin([x[0] + i, np.maximum(x[1] + j, 0)]) for i, j in steps], axis=0)


def park(x):
    a, b, c, d = x
    return (np.sqrt(a**2 + (b + c**2) * d) - a) / 2 + (a + 3 * d) * np.exp(1 + np.sin(c))


def coarse_park(x):
    a, b, c, _ = x
    return (1 + np.sin(a) / 10) * park(x) - 2 * a + b**2 + c**2 + 0.5


def _flow(x, factor, offset):
    low = np.array([0.05, 100, 63070, 990, 63.1, 700, 1120, 9855])[:, None]
    high = np.array([0.15, 50000, 115600, 1110, 116, 820, 1680, 12045])[:, None]
    well, reach, upper, head, lower, foot, length, conductivity = low + (high - low) * x
    spread = np.log(reach / well)
    resistance = offset + 2 * length * upper / (spread * well**2 * conductivity) + upper / lower
    return factor * upper * (head - foot) / (spread * resistance)


def borehole(x):
    return _flow(x, 2 * np.pi, 1.0)


def coarse_borehole(x):
    return _flow(x, 5.0, 1.5)


def unrelated(x):
    """A smooth function of any number of inputs, which has nothing to do with the others."""
    k = np.arange(1, len(x) + 1)[:, None]
    return np.sum(np.cos(7 * x / np.sqrt(k) + 2 * k) / k, axis=0)


PAIRS = {
    "Forrester": Levels(1, [coarse_forrester, forrester], [11, 4]),
    "Currin": Levels(2, [coarse_currin, currin], [24, 8]),
    "Park": Levels(4, [coarse_park, park], [36, 10]),
    "borehole": Levels(8, [coarse_borehole, borehole], [60, 12]),
}


def branin(x):
    a, b = 15 * x[0] - 5, 15 * x[1]
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def rooted_branin(x):
    return 10 * np.sqrt(branin(x)) + 2 * x[0] - 3 * x[1]


def shifted_branin(x):
    return 0.8 * branin([x[0] + 0.04, x[1] - 0.03]) + 15 * x[1]


def wave(x):
    return np.sin(8 * np.pi * x[0])


def squared_wave(x):
    return (x[0] - np.sqrt(2)) * wave(x) ** 2


def pendulum(x, steps):
    """The angle of a damped pendulum after a while, by so many steps of the midpoint rule."""
    angle, speed, step = 0.5 + 1.5 * x[0], np.zeros(x.shape[1]), 3 / steps

    def force(angle, speed):
        return -(1 + 2 * x[1]) * np.sin(angle) - (0.1 + 0.5 * x[2]) * speed

    for _ in range(steps):
        half = angle + step / 2 * speed, speed + step / 2 * force(angle, speed)
        angle, speed = angle + step * half[1], speed + step * force(*half)
    return angle


def growth(x, steps):
    """A population that grows by orders of magnitude, by so many of Euler's steps."""
    return (1 + x[0]) * (1 + (1 + 3 * x[1] + 2 * x[2] * x[3]) / steps) ** steps


def other_units(x):
    return 3e5 - 2e4 * coarse_currin(x)


# The defaults were set without these.
OTHERS = {
    "pendulum": Levels(3, [partial(pendulum, steps=n) for n in (6, 200)], [40, 8]),
    "pendulum, three levels": Levels(
        3, [partial(pendulum, steps=n) for n in (5, 10, 200)], [40, 16, 6]
    ),
    "growth": Levels(4, [partial(growth, steps=n) for n in (8, 1000)], [40, 10]),
    "Branin, shifted": Levels(2, [shifted_branin, branin], [30, 10]),
    "Branin, its root": Levels(2, [rooted_branin, branin], [30, 12]),
    "wave, squared": Levels(1, [wave, squared_wave], [40, 14]),
    "Currin, other units": Levels(2, [other_units, currin], [24, 8]),
}
