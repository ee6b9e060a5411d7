"""Sample paths of the field, as functions."""

from collections.abc import Callable, Sequence
from copy import copy, deepcopy
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import rankdata

from bayeskrig import _limits
from bayeskrig._arrays import Array, spread_over
from bayeskrig._cluster import Workers
from bayeskrig._messages import plural, warn
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._solvers.functionals import Points
from bayeskrig._solvers.solver import Solver

# Paths of one θ share its factorisation and its kriging weights, up to this many at a time.
_BUNDLE = 25


class _Bundle:
    """Matheron's rule: unconditioned paths, plus the kriging of what each gets wrong."""

    def __init__(
        self,
        process: Process,
        coefficients: Array,
        priors: Sequence[Callable[[Points], Array]] = (),
        guesses: Array | float = 0.0,
    ):
        residuals = np.array([process.residual(row) for row in coefficients])
        self._smooth, self._priors = process.solver.smoother(residuals - guesses), priors
        self._coefficients, self.theta = coefficients + process.problem.offsets, process.theta

    def __call__(self, targets: Points) -> Array:
        values = self._smooth(targets)
        for row, prior in zip(values, self._priors, strict=False):
            row += prior(targets)
        for coefficients, term in zip(self._coefficients.T, targets.basis, strict=True):
            values += coefficients[:, None] * term
        return values


class Paths:
    """Plausible versions of the field. Each has its own draw of ranges, variance and trend.

    `paths(X)` has a row per path and a column per point, in the units of y and without noise. A
    point gives the same values in every call.
    """

    def __init__(
        self, problem: Problem, support: Array, weights: Array, n: int, rng: np.random.Generator
    ):
        self._problem, self._workers = problem, Workers.current()
        chosen = rng.permutation(spread_over(weights, n, rng.random()))
        alike = [np.flatnonzero(chosen == index) for index in np.unique(chosen)]
        groups = [rows[k : k + _BUNDLE] for rows in alike for k in range(0, rows.size, _BUNDLE)]
        children, self._thetas = rng.spawn(n), support[chosen]
        self._groups = groups
        orders = [(self._thetas[rows[0]], [children[k] for k in rows]) for rows in groups]
        self._bundles = self._workers.hold(_draw, problem, orders, cost=problem.cost)

    def __len__(self) -> int:
        return len(self._thetas)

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
        problem = self._problem
        _limits.check_memory(
            f"{plural(len(self), 'path')} at {plural(len(frame), 'point')}",
            (len(self), len(frame)),
            "Evaluate them on part of the points at a time: they stay the same paths.",
        )
        targets = problem.space.encode(frame)
        slopes = None if along is None else problem.space.encode(frame, along)
        cost = len(frame) * 30 * (Solver.path_features + len(problem.system))
        parts = self._workers.apply(_evaluate, problem, self._bundles, targets, slopes, cost=cost)
        values = np.empty((len(self), len(frame)))
        # Each part is freed as it is placed, so that the values never exist twice.
        for rows in reversed(self._groups):
            values[rows] = parts.pop()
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
        self._mean = _Bundle(process, process.coefficients[None])

    def __call__(self, frame: Any) -> Array:
        field = self._mean(self._problem.space.encode(frame))[0]
        return self._problem.backward(field, self._process.theta)

    def resampled(self, count: int, rng: np.random.Generator) -> Callable[[Any], Array]:
        """`count` versions that each add, with random signs, what every run does to the mean.

        A run's effect is the change from leaving it out, so their spread is the jackknife's.
        """
        problem, process, solver = self._problem, self._process, self._process.solver
        weights = solver.solve(process.residual(process.coefficients))
        errors = weights / solver.precision_diagonal(restricted=False)
        changes = solver.smoother(rng.choice([-1.0, 1.0], (count, errors.size)) * errors)

        def at(frame: Any) -> Array:
            targets = problem.space.encode(frame)
            return problem.backward(self._mean(targets) + changes(targets), process.theta)

        return at


def _draw(problem: Problem, order: tuple[Array, Sequence[np.random.Generator]]) -> _Bundle:
    process, spans = Process(problem, order[0], sparing=True), problem.space.inputs.spans
    solver = process.solver

    def one(rng: np.random.Generator) -> tuple[Array, Callable[[Points], Array], Array]:
        sigma, coefficients = process.draw_globals(rng)
        function = solver.kernel.draw(solver.path_features, rng)

        def prior(points: Points) -> Array:
            return sigma * points.of(function, spans)

        noise = rng.normal(scale=np.sqrt(solver.padding))
        return coefficients, prior, prior(solver.sites) + sigma * noise

    # A cluster may run this twice, and must get the same paths.
    coefficients, priors, guesses = zip(*map(one, deepcopy(order[1])), strict=True)
    return _Bundle(process, np.array(coefficients), priors, np.array(guesses))


def _evaluate(problem: Problem, bundle: _Bundle, targets: Points, slopes: Points | None) -> Array:
    bend, transform = problem.bend(bundle.theta), problem.transform
    field = bend.backward(bundle(targets))
    if slopes is None:
        return transform._backward(field)
    return bundle(slopes) / np.exp(transform._log_slope(field) + bend.log_slope(field))
