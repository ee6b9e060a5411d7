"""Quasi-Monte Carlo integrals, refined until their error is small beside the emulator's."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from bayeskrig._analyses.integrals.estimate import REPLICATES, Estimate
from bayeskrig._base.arrays import Array
from bayeskrig._base.threads import serial_blas

# An error of this share of the emulator's sd widens an interval by 5%.
SMALL = 1 / 3
# Numbers that one call of an integrand may hold in an array.
_BATCH = 2**21


class Normals:
    """Independently scrambled Sobol' sequences, as standard normal values."""

    def __init__(self, dimension: int, rng: np.random.Generator, replicates: int = REPLICATES):
        self._engines = [qmc.Sobol(dimension, rng=child) for child in rng.spawn(replicates)]

    def take(self, count: int) -> Array:
        """The next `count` points of each: (replicate, point, dimension)."""
        # Half of the sequence's last bit keeps the points off 0.
        return ndtri(np.array([engine.random(count) for engine in self._engines]) + 2.0**-31)


class Integral:
    """A running mean of `integrand`, which maps normal points to means (replicate, draw, quantity).

    For each point it evaluates `draws` functions at `places` places. It starts with `start` points
    per replicate, and does not go beyond `budget` places unless its start does.
    """

    def __init__(
        self,
        integrand: Callable[[Array], Array],
        dimension: int,
        rng: np.random.Generator,
        *,
        draws: int,
        places: int,
        start: int,
        budget: int,
    ):
        self._integrand, self._normals = integrand, Normals(dimension, rng)
        self._draws, self._places, self._budget = draws, REPLICATES * places, budget
        self._step = power_of_two(_BATCH / (self._places * (draws + dimension)))
        self.count, self.means = 0, np.zeros(())
        self._extend(min(start, max(power_of_two(budget / self._places), 4)))

    @property
    def points(self) -> int:
        return self.count * self._places

    @property
    def cost(self) -> int:
        return self.points * self._draws

    @property
    def can_grow(self) -> bool:
        return 2 * self.points <= self._budget

    def double(self) -> None:
        self._extend(self.count)

    def exhaust(self) -> None:
        while self.can_grow:
            self.double()

    def _extend(self, count: int) -> None:
        step = min(self._step, count)
        with serial_blas():
            for _ in range(count // step):
                means = self._integrand(self._normals.take(step))
                self.count += step
                self.means = self.means + (means - self.means) * (step / self.count)


def refine(
    terms: Sequence[Integral],
    tolerance: Callable[[Estimate], Array | float],
    statistic: Callable[[Array], Array] = lambda total: total,
) -> Estimate:
    """`statistic` of the sum of the terms, with an error below `tolerance` or small beside its sd.

    Each round doubles the term that removes the most error for its cost.
    """
    while True:
        total = total_of(terms)
        draws = statistic(total)
        parts = [_jackknife(term.means, total, statistic, draws) for term in terms]
        estimate = Estimate(draws, np.concatenate([part.noise for part in parts]))
        allowed = np.maximum(SMALL * estimate.emulator_sd, tolerance(estimate))
        if not (unmet := estimate.mc_error > allowed).any():
            return estimate
        gains = {}
        for term, part in zip(terms, parts, strict=True):
            share = np.max(part.mc_error[unmet] / estimate.mc_error[unmet]) ** 2
            if term.can_grow and share > 0.2:
                gains[term] = share / term.cost
        if not gains:
            return estimate
        max(gains, key=gains.__getitem__).double()


def total_of(terms: Sequence[Integral]) -> Array:
    return sum((term.means.mean(axis=0) for term in terms), np.zeros(()))


def check_tolerance(tolerance: float) -> None:
    if not 0 <= tolerance < 1:
        raise ValueError(f"tolerance must be 0 or more and below 1; got {tolerance!r}.")


def _jackknife(
    means: Array, total: Array, statistic: Callable[[Array], Array], draws: Array
) -> Estimate:
    without = total - (means - means.mean(axis=0)) / (REPLICATES - 1)
    return Estimate.of((1 - REPLICATES) * statistic(without), draws)


def power_of_two(most: float) -> int:
    return 1 << max(int(most).bit_length() - 1, 0)
