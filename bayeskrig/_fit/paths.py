"""Sample paths of the field, as functions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import rankdata

from bayeskrig._arrays import Array, chunks, spread_over
from bayeskrig._kernels.correlation import Correlation, PriorPath
from bayeskrig._messages import plural, warn
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._solvers.dense import Points
from bayeskrig._threads import parallel_map

WAVES = 512


@dataclass(frozen=True)
class _Path:
    """Matheron's rule: an unconditioned path, plus the kriging of what it gets wrong."""

    correlation: Correlation
    prior: PriorPath | None
    sigma: float
    coefficients: Array
    weights: Array

    def __call__(self, targets: Points, sites: Array) -> Array:
        values = np.empty(len(targets))
        for rows in chunks(len(targets), self.weights.size):
            part = targets[rows]
            cross = self.correlation.between(part.coordinates, sites)
            # Unlike BLAS, these sums round the same way wherever a point sits in its batch.
            values[rows] = np.einsum("ij,j->i", cross, self.weights)
            if self.prior:
                values[rows] += self.sigma * self.prior(part.coordinates)
            for coefficient, term in zip(self.coefficients, part.basis, strict=True):
                values[rows] += coefficient * term
        return values


class Paths:
    """Plausible versions of the field. Each has its own draw of ranges, variance and trend.

    `paths(X)` has a row per path and a column per point, in the units of y and without noise. A
    point gives the same values in every call.
    """

    def __init__(
        self, problem: Problem, support: Array, weights: Array, n: int, rng: np.random.Generator
    ):
        self._problem = problem
        chosen = rng.permutation(spread_over(weights, n, rng.random()))
        # Paths of one θ, as all those of a plug-in fit are, share its factorisation.
        groups = [np.flatnonzero(chosen == index) for index in np.unique(chosen)]
        children, self._thetas = rng.spawn(n), support[chosen]

        def draw(group: Any) -> list[tuple[int, _Path]]:
            process = Process(problem, support[chosen[group[0]]], sparing=True)
            return [(index, _draw(process, children[index])) for index in group]

        drawn = dict(
            pair for pairs in parallel_map(draw, groups, cost=problem.cost) for pair in pairs
        )
        self._paths = [drawn[index] for index in range(n)]

    def __len__(self) -> int:
        return len(self._paths)

    def __repr__(self) -> str:
        return f"{plural(len(self), 'path')} of {self._problem.data.response}"

    def __call__(self, X: Any) -> Array:
        frame = self._problem.data.points(X)
        warn(*self._problem.space.extrapolation(frame)[1])
        return self._at(frame)

    def _at(self, frame: Any) -> Array:
        """The values at a table of points that is known to be tidy."""
        problem = self._problem
        targets, values = problem.space.encode(frame), np.empty((len(self), len(frame)))

        def fill(index: int) -> None:
            field = self._paths[index](targets, problem.sites.coordinates)
            values[index] = problem.transform.backward(problem.offset + field)

        parallel_map(fill, range(len(self)), cost=30 * len(frame) * (WAVES + len(problem.data)))
        return values

    @cached_property
    def _centre(self) -> "Centre":
        """The kriging mean at the most central of the paths' θ."""
        offsets = rankdata(self._thetas, axis=0) - (len(self) + 1) / 2
        theta = self._thetas[np.abs(offsets).sum(axis=1).argmin()]
        return Centre(Process(self._problem, theta, sparing=True))


class Centre:
    """A kriging mean, as a function of tidy tables: far cheaper than a path, and close to all."""

    def __init__(self, process: Process):
        self._problem, self._solver = problem, solver = process.problem, process.solver
        weights = solver.solve(problem.response - process.coefficients @ problem.sites.basis)
        self._path = _Path(solver.correlation, None, 0.0, process.coefficients, weights)

    def __call__(self, frame: Any) -> Array:
        return self._problem.transform.backward(self._field(self._problem.space.encode(frame)))

    def resampled(self, count: int, rng: np.random.Generator) -> Callable[[Any], Array]:
        """`count` versions that each add, with random signs, what every run does to the mean.

        A run's effect is the change from leaving it out, so their spread is the jackknife's.
        """
        problem, solver = self._problem, self._solver
        errors = self._path.weights / solver.precision(restricted=False).diagonal()
        signs = rng.choice([-1.0, 1.0], (count, errors.size))
        weights = np.array([solver.solve(row * errors) for row in signs])

        def at(frame: Any) -> Array:
            targets, changes = problem.space.encode(frame), np.empty((count, len(frame)))
            for rows in chunks(len(frame), errors.size):
                cross = solver.correlation.between(
                    targets[rows].coordinates, problem.sites.coordinates
                )
                changes[:, rows] = weights @ cross.T
            return problem.transform.backward(self._field(targets) + changes)

        return at

    def _field(self, targets: Points) -> Array:
        return self._problem.offset + self._path(targets, self._problem.sites.coordinates)


def _draw(process: Process, rng: np.random.Generator) -> _Path:
    problem, solver = process.problem, process.solver
    sigma, coefficients = process.draw_globals(rng)
    prior = solver.correlation.draw(WAVES, rng)
    noise = rng.normal(scale=np.sqrt(solver.noise + solver.jitter))
    guess = coefficients @ problem.sites.basis + sigma * (prior(problem.sites.coordinates) + noise)
    weights = solver.solve(problem.response - guess)
    return _Path(solver.correlation, prior, sigma, coefficients, weights)
