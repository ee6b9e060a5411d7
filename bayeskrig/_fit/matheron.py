"""Sample paths of a kriging model, by Matheron's rule."""

from collections.abc import Callable, Sequence
from copy import copy, deepcopy
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, spread_over
from bayeskrig._base.cluster import Workers
from bayeskrig._base.messages import plural
from bayeskrig._emulator.interface import MeanSurface, PathSet
from bayeskrig._model.latent import LatentLaw, process_at
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process, mean_draw
from bayeskrig._solvers.functionals import Points
from bayeskrig._solvers.solver import Solver

# Paths of one θ share its factorisation and its kriging weights, up to this many at a time.
_BUNDLE = 25


class _Order(NamedTuple):
    """For some paths of one θ: a generator each, and a row each of any latent values."""

    theta: Array
    rngs: Sequence[np.random.Generator]
    latents: Array | None


class _ConditionedPaths:
    """Unconditioned paths, plus the kriging of what each gets wrong."""

    def __init__(
        self,
        process: Process,
        coefficients: Array,
        priors: Sequence[Callable[[Points], Array]] = (),
        guesses: Array | float = 0.0,
    ):
        residuals = np.array([process.residual(row) for row in coefficients])
        self._smooth, self._priors = process.solver.smoother(residuals - guesses), priors
        self._coefficients, self.theta = (
            coefficients + process.problem.centring.offsets,
            process.theta,
        )
        has_mean = process.problem.data.mean
        self._mean_draw = mean_draw(process.problem, process.theta) if has_mean else None

    def __call__(self, targets: Points) -> Array:
        values = self._smooth(targets)
        for row, prior in zip(values, self._priors, strict=False):
            row += prior(targets)
        for coefficients, term in zip(self._coefficients.T, targets.basis, strict=True):
            values += coefficients[:, None] * term
        if self._mean_draw is not None:
            values += targets.given_mean(self._mean_draw)
        return values


class KrigingPaths(PathSet):
    def __init__(
        self,
        problem: Problem,
        support: Array,
        weights: Array,
        n: int,
        rng: np.random.Generator,
        latents_at: Callable[[int], Array] | None = None,
    ):
        """`latents_at` gives the latent draws of a row of the `support`. Each path takes one."""
        self._problem, self._workers = problem, Workers.current()
        chosen = rng.permutation(spread_over(weights, n, rng.random()))
        alike = [np.flatnonzero(chosen == index) for index in np.unique(chosen)]
        groups = [rows[k : k + _BUNDLE] for rows in alike for k in range(0, rows.size, _BUNDLE)]
        children, self._thetas = rng.spawn(n), support[chosen]
        self._groups = groups
        orders = [
            _Order(
                theta=self._thetas[rows[0]],
                rngs=[children[k] for k in rows],
                latents=rng.choice(latents_at(chosen[rows[0]]), rows.size) if latents_at else None,
            )
            for rows in groups
        ]
        self._bundles = self._workers.hold(_draw, problem, orders, cost=problem.solver.cost)

    def __len__(self) -> int:
        return len(self._thetas)

    def at(self, frame: pd.DataFrame, along: str | None = None) -> Array:
        problem = self._problem
        limits.check_memory(
            f"{plural(len(self), 'path')} at {plural(len(frame), 'point')}",
            (len(self), len(frame)),
            "Evaluate them on part of the points at a time: they stay the same paths.",
        )
        targets = problem.space.encode(frame)
        slopes = None if along is None else problem.space.encode(frame, along)
        cost = len(frame) * 30 * (Solver.path_features + len(problem.rows.sites))
        parts = self._workers.apply(_evaluate, problem, self._bundles, targets, slopes, cost=cost)
        values = np.empty((len(self), len(frame)))
        # Each part is freed as it is placed, so that the values never exist twice.
        for rows in reversed(self._groups):
            values[rows] = parts.pop()
        return values

    def seen_by(self, problem: Problem) -> "KrigingPaths":
        """In cokriging, the same paths of another output."""
        other = copy(self)
        other._problem = problem
        return other

    @cached_property
    def centre(self) -> "KrigingMean":
        """The kriging mean at the most central of the paths' θ."""
        offsets = rankdata(self._thetas, axis=0) - (len(self) + 1) / 2
        theta = self._thetas[np.abs(offsets).sum(axis=1).argmin()]
        return KrigingMean(process_at(self._problem, theta, sparing=True))


class KrigingMean(MeanSurface):
    """In cokriging it may be that of another `output`."""

    def __init__(self, process: Process, output: str | None = None):
        self._problem, self._process, self._output = process.problem, process, output
        self._mean = _ConditionedPaths(process, process.coefficients[None])

    def __call__(self, frame: pd.DataFrame) -> Array:
        field = self.gaussian(self._problem.space.encode(frame, output=self._output))
        return self._problem.backward(field, self._process.theta)

    def gaussian(self, targets: Points) -> Array:
        return self._mean(targets)[0]

    def resampled(self, count: int, rng: np.random.Generator) -> Callable[[pd.DataFrame], Array]:
        """`count` versions that each add, with random signs, what every run does to the mean.

        A run's effect is the change from leaving it out, so their spread is the jackknife's.
        """
        problem, process, solver = self._problem, self._process, self._process.solver
        weights = solver.solve(process.residual(process.coefficients))
        errors = weights / solver.precision_diagonal(restricted=False)
        changes = solver.smoother(rng.choice([-1.0, 1.0], (count, errors.size)) * errors)

        def at(frame: pd.DataFrame) -> Array:
            targets = problem.space.encode(frame, output=self._output)
            return problem.backward(self._mean(targets) + changes(targets), process.theta)

        return at


def _draw(problem: Problem, order: _Order) -> _ConditionedPaths:
    shifts: Array | float = 0.0
    offsets: Array | float = 0.0
    if order.latents is None:
        process = process_at(problem, order.theta, sparing=True)
    else:
        law = LatentLaw(problem, order.theta)
        process = law.base
        shifts = law.trend_shifts(order.latents)
        offsets = law.offsets(order.latents)
    solver, spans = process.solver, problem.space.inputs.spans

    def one(rng: np.random.Generator) -> tuple[Array, Callable[[Points], Array], Array]:
        sigma, coefficients = process.draw_globals(rng)
        function = solver.kernel.draw(solver.path_features, rng)

        def prior(points: Points) -> Array:
            return sigma * points.of(function, spans)

        noise = rng.normal(scale=np.sqrt(solver.padding))
        return coefficients, prior, prior(solver.sites) + sigma * noise

    # A cluster may run this twice, and must get the same paths.
    coefficients, priors, guesses = zip(*map(one, deepcopy(order.rngs)), strict=True)
    return _ConditionedPaths(
        process, np.array(coefficients) + shifts, priors, np.array(guesses) - offsets
    )


def _evaluate(
    problem: Problem, bundle: _ConditionedPaths, targets: Points, slopes: Points | None
) -> Array:
    own_scale, transform = problem.component_transform(bundle.theta), problem.transformed.transform
    field = own_scale.backward(bundle(targets))
    if slopes is None:
        return transform._backward(field)
    return bundle(slopes) / np.exp(transform._log_slope(field) + own_scale.log_slope(field))
