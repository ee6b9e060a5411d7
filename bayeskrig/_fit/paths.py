"""Sample paths of the field, as functions."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import rankdata

from bayeskrig._arrays import Array, chunks, spread_over
from bayeskrig._kernels.covariance import Covariance
from bayeskrig._messages import plural, warn
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._solvers.functionals import Points
from bayeskrig._threads import parallel_map

WAVES = 512


@dataclass(frozen=True)
class _Path:
    """Matheron's rule: an unconditioned path, plus the kriging of what it gets wrong."""

    kernel: Covariance
    sites: Points
    prior: Callable[[Points], Array] | None
    coefficients: Array
    weights: Array

    def __call__(self, targets: Points) -> Array:
        values = np.empty(len(targets))
        for rows in chunks(len(targets), self.weights.size):
            part = targets[rows]
            # Unlike BLAS, these sums round the same way wherever a point sits in its batch.
            values[rows] = np.einsum("ij,j->i", part.cross(self.kernel, self.sites), self.weights)
            if self.prior:
                values[rows] += self.prior(part)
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

    def __call__(self, X: Any, *, derivative: str | None = None) -> Array:
        """The values at `X` or, given the name of an input as `derivative`, the slopes along it."""
        frame = self._problem.data.points(X)
        values = self._at(frame, derivative)
        warn(*self._problem.space.extrapolation(frame)[1])
        return values

    def _at(self, frame: Any, along: str | None = None) -> Array:
        """The values at a table of points that is known to be tidy."""
        problem, transform = self._problem, self._problem.transform
        targets, values = problem.space.encode(frame), np.empty((len(self), len(frame)))
        slopes = None if along is None else problem.space.encode(frame, along)

        def fill(index: int) -> None:
            path, bend = self._paths[index], problem.bend(self._thetas[index])
            field = bend.backward(path(targets))
            if slopes is None:
                values[index] = transform._backward(field)
            else:
                values[index] = path(slopes) / np.exp(
                    transform._log_slope(field) + bend.log_slope(field)
                )

        parallel_map(fill, range(len(self)), cost=30 * len(frame) * (WAVES + len(problem.system)))
        return values

    def _seen_by(self, problem: Problem) -> "Paths":
        """In cokriging, the same paths of another output."""
        other = copy(self)
        other._problem = problem
        return other

    @cached_property
    def _centre(self) -> "Centre":
        """The kriging mean at the most central of the paths' θ."""
        offsets = rankdata(self._thetas, axis=0) - (len(self) + 1) / 2
        theta = self._thetas[np.abs(offsets).sum(axis=1).argmin()]
        return Centre(Process(self._problem, theta, sparing=True))


class Centre:
    """A kriging mean, as a function of tidy tables: far cheaper than a path, and close to all."""

    def __init__(self, process: Process):
        self._problem, self._process = process.problem, process
        self._path = _conditioned(process, process.coefficients, None, 0.0)

    def __call__(self, frame: Any) -> Array:
        field = self._path(self._problem.space.encode(frame))
        return self._problem.backward(field, self._process.theta)

    def resampled(self, count: int, rng: np.random.Generator) -> Callable[[Any], Array]:
        """`count` versions that each add, with random signs, what every run does to the mean.

        A run's effect is the change from leaving it out, so their spread is the jackknife's.
        """
        problem, solver = self._problem, self._process.solver
        errors = self._path.weights / solver.precision(restricted=False).diagonal()
        signs = rng.choice([-1.0, 1.0], (count, errors.size))
        weights = np.array([solver.solve(row * errors) for row in signs])

        def at(frame: Any) -> Array:
            targets, changes = problem.space.encode(frame), np.empty((count, len(frame)))
            for rows in chunks(len(frame), errors.size):
                changes[:, rows] = weights @ targets[rows].cross(solver.kernel, solver.sites).T
            return problem.backward(self._path(targets) + changes, self._process.theta)

        return at


def _draw(process: Process, rng: np.random.Generator) -> _Path:
    sigma, coefficients = process.draw_globals(rng)
    function, spans = process.solver.kernel.draw(WAVES, rng), process.problem.space.inputs.spans

    def prior(points: Points) -> Array:
        return sigma * points.of(function, spans)

    noise = rng.normal(scale=np.sqrt(process.solver.padding))
    return _conditioned(process, coefficients, prior, prior(process.solver.sites) + sigma * noise)


def _conditioned(
    process: Process, coefficients: Array, prior: Callable[[Points], Array] | None, guess: Any
) -> _Path:
    solver = process.solver
    weights = solver.solve(process.residual(coefficients) - guess)
    return _Path(
        solver.kernel, solver.sites, prior, coefficients + process.problem.offsets, weights
    )
