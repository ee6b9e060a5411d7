"""The posterior as samplers and optimisers see it.

A *position* holds the continuous unknowns, unconstrained and scaled to be of order one. A *state*
holds, for each `Choice`, the index of its value. Arrays have a row per point.
"""

import math
from copy import copy
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._base.progress import Progress
from bayeskrig._base.threads import parallel_map, serial_blas
from bayeskrig._inference.densities import density_of
from bayeskrig._inference.joint_priors import joint_prior
from bayeskrig._inference.latent_draws import tuned_at, weigh_and_draw
from bayeskrig._kernels.kernel import Values
from bayeskrig._model.given import require_own_priors
from bayeskrig._model.latent import process_at
from bayeskrig._model.parameters import Unknown
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._numerics.importance import Evaluations
from bayeskrig._priors.distributions.reach import reach
from bayeskrig._priors.prior import Choice, Prior

_STEP = 1e-5
_MOST_ENUMERATED = 200_000
# A draw may round to its bound, whose coordinate is infinite.
_FARTHEST_DRAW = 200.0
_UNLIKELY = -1e6


@dataclass(frozen=True)
class Batch(Evaluations):
    """Evaluated points. `triangles` keep what it takes to draw the trend and variance.

    With latent values, `latents` keep some draws of those and of the trend instead.
    """

    theta: Array
    log_likelihood: Array
    triangles: Array
    latents: Array


class _UnknownCoordinates:
    """One continuous unknown, whose coordinates are `centre + root·position`."""

    def __init__(self, problem: Problem, unknown: Unknown, start: int):
        assert isinstance(unknown.prior, Prior)
        self.unknown, self._scales = unknown, problem.parameters.scales
        self.axes = slice(start, start + unknown.size)
        self._density, self._only_bounds = density_of(unknown), not problem.method.penalised
        self._interval = reach(unknown.prior, unknown.support, unknown.parameter, unknown.size)
        self._centre, self._root = self._guessed_centre(), np.eye(unknown.size)
        kind = unknown.slot.kind
        steps = kind.search_root(unknown.entries, self._scales)
        if unknown.is_proper and (kind.starts_from_prior or not self._is_possible(self._centre)[0]):
            # The seed only fixes a quadrature rule.
            drawn = self._density.coordinates(self._density.draw(100, np.random.default_rng(0)))
            drawn = np.nan_to_num(drawn, neginf=-_FARTHEST_DRAW, posinf=_FARTHEST_DRAW)
            low, self._centre, high = np.quantile(drawn, [0.25, 0.5, 0.75], axis=0)
            self._root = np.diag(np.where(high > low, high - low, 2.0)) / 2
        elif steps is not None:
            self._root = self._in_coordinates(steps)
        # Logarithms and logits have a natural size, however narrow the prior. Others have none.
        if steps is not None or not self._is_bounded.all():
            self.limit = 1e8
        else:
            self.limit = 30.0 if unknown.is_default else 30.0 / min(self._root.diagonal().min(), 1)
        self._log_volume = np.linalg.slogdet(self._root)[1]

    def decode(self, positions: Array) -> tuple[Array, Array, Array]:
        values, log_density, log_jacobian = self._density.evaluate(
            self._coordinates(positions[:, self.axes])
        )
        if self._only_bounds:
            # Neither a gap in the prior nor a tail that underflows may stop the search.
            log_density = np.where(np.isfinite(log_density), log_density, _UNLIKELY)
        return values, log_density, log_jacobian + self._log_volume

    def guesses(self, shared: Array, rng: np.random.Generator) -> Array:
        own = rng.standard_normal((len(shared), self.unknown.size))
        guessed = self._guessed(np.c_[shared, own])
        positions = self._position(guessed)
        positions = np.where(np.isfinite(positions), positions, 1.5 * own)
        return np.where(self._is_possible(self._coordinates(positions))[:, None], positions, own)

    def lowest(self) -> Array:
        """The least position that a search may take."""
        unknown, least = self.unknown, np.full(self.unknown.size, -self.limit)
        floor = unknown.slot.kind.least_estimate(self._scales)
        if floor is None or not (self._only_bounds and unknown.is_default):
            return least
        return self._position(self._density.coordinates(np.full((1, unknown.size), floor)))[0]

    def locate(self, theta: Array) -> Array:
        return self._position(self._density.coordinates(theta[:, self.unknown.place]))

    @property
    def _is_bounded(self) -> Mask:
        return self._interval.ends > 0

    def _is_possible(self, coordinates: Array) -> Mask:
        return np.isfinite(self._density.evaluate(np.atleast_2d(coordinates))[1])

    def _guessed_centre(self) -> Array:
        """The data's own guess. One beyond the prior's only bound is mirrored in that bound."""
        unknown, low, high = self.unknown, self._interval.low, self._interval.high
        guess = unknown.guesses(self._scales, np.zeros((1, unknown.size + 1)))
        mirrored = 2 * np.clip(guess, low, high) - guess
        centre = self._density.coordinates(np.where(self._interval.ends == 1, mirrored, guess))[0]
        return np.where(np.isfinite(centre), centre, 0.0)

    def _in_coordinates(self, root: Array) -> Array:
        """A root in the parameter's units, carried to the coordinates about the centre."""
        low, high = self._interval.values(np.array([self._centre - 1, self._centre + 1]))
        slopes = np.where(self._is_bounded, (high - low) / 2, 1.0)
        # A step of more than 1 in a logarithm or a logit would leap to the bound.
        least = np.where(self._is_bounded, np.linalg.norm(root, axis=1), 0.0)
        return root / np.maximum(slopes, least)[:, None]

    def _coordinates(self, positions: Array) -> Array:
        return self._centre + positions @ self._root.T

    def _position(self, coordinates: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return (coordinates - self._centre) @ np.linalg.inv(self._root).T

    def _guessed(self, normal: Array) -> Array:
        return self._density.coordinates(self.unknown.guesses(self._scales, normal))


class Target:
    """Given `rng`, it draws any latent values, and its likelihood is then exact on average.

    Without, and always in `objective`, their likelihood is that of an approximation.
    """

    def __init__(self, problem: Problem, rng: np.random.Generator | None = None):
        require_own_priors(problem)
        self.problem, self.joint_prior = problem, joint_prior(problem)
        self._rng = rng if problem.latent else None
        self._choices: list[tuple[slice, Array, Array]] = []
        self._blocks: list[_UnknownCoordinates] = []
        self.dimension = 0
        for unknown in problem.parameters.unknowns:
            if isinstance(prior := unknown.prior, Choice):
                self._choices.append((unknown.place, np.array(prior.values), np.log(prior.weights)))
            else:
                self._blocks.append(_UnknownCoordinates(problem, unknown, self.dimension))
                self.dimension += unknown.size
        self.state_sizes = [values.size for _, values, _ in self._choices]
        self.state_count = math.prod(self.state_sizes)
        is_finite = not self.dimension and self._rng is None
        self.is_enumerable = is_finite and self.state_count <= _MOST_ENUMERATED
        steps = _STEP * np.eye(self.dimension)
        self._stencil = np.vstack([np.zeros(self.dimension), steps, -steps])
        self.high = np.array([b.limit for b in self._blocks for _ in range(b.unknown.size)])
        self.low = np.concatenate([np.zeros(0), *(block.lowest() for block in self._blocks)])

    def near(self, position: Array, state: Indices) -> Self:
        """The same target, but quicker to evaluate about this point."""
        if not self._rng:
            return self
        other, theta = copy(self), self.decode(position[None], state[None])[0][0]
        with serial_blas():
            other.problem = tuned_at(self.problem, theta, self._rng)
        return other

    def all_states(self) -> Indices:
        return np.array(list(product(*map(range, self.state_sizes))), dtype=int)

    def guesses(self, count: int, rng: np.random.Generator, levels: Array | None = None) -> Array:
        """Plausible positions. `levels` are standard normal, and say how long the ranges are."""
        shared = rng.standard_normal((count, 1)) if levels is None else levels[:, None]
        return np.hstack([shared[:, :0], *(block.guesses(shared, rng) for block in self._blocks)])

    def decode(
        self, positions: Array, states: Indices, *, jacobian: bool = True
    ) -> tuple[Array, Array]:
        """θ, and its log prior: a density of the position or, without `jacobian`, of θ itself."""
        theta = self.problem.parameters.fixed[None].repeat(len(positions), axis=0)
        log_prior = np.zeros(len(positions))
        for (place, values, log_weights), state in zip(self._choices, states.T, strict=True):
            theta[:, place] = values[state, None]
            log_prior += log_weights[state]
        with np.errstate(invalid="ignore"):
            for block in self._blocks:
                theta[:, block.unknown.place], log_density, log_jacobian = block.decode(positions)
                log_prior += log_density + log_jacobian if jacobian else log_density
        valid = np.isfinite(log_prior) & self.problem.parameters.computable(theta).all(axis=1)
        if joint := self.joint_prior:
            log_prior[valid] += joint.log_density(theta[valid])
        return theta, np.where(valid, log_prior, -np.inf)

    def log_prior(self, theta: Array) -> Array:
        """The density that `decode` gives the points with these values of θ."""
        positions = np.hstack([theta[:, :0], *(block.locate(theta) for block in self._blocks)])
        states = [(theta[:, place] == values).argmax(axis=1) for place, values, _ in self._choices]
        indices = np.reshape(states, (len(states), len(theta))).T.astype(int)
        return self.decode(positions, indices)[1]

    def located(self, values: Values) -> tuple[Array, Indices]:
        """The point with these parameters, which may be another model's.

        An unknown that has no value of its size there gets its typical one.
        """
        parameters = self.problem.parameters
        first = np.zeros((1, len(self.state_sizes)), int)
        theta = self.decode(np.zeros((1, self.dimension)), first)[0]
        for name, place in parameters.places.items():
            # A lone kernel's parameters are called k1_... once it has a second beside it.
            given = values.get(name, values.get(name.removeprefix("k1_")))
            if given is not None and given.size in (1, place.stop - place.start):
                theta[0, place] = given
        position = np.hstack([theta[:, :0], *(block.locate(theta) for block in self._blocks)])[0]
        state = [np.argmax(theta[0, place] == own) for place, own, _ in self._choices]
        return np.where(np.isfinite(position), position, 0.0), np.array(state, int)

    def every_state(self, progress: Progress) -> Batch:
        states = self.all_states()
        progress.start("Enumerating", len(states))
        return self.evaluate(np.zeros((len(states), 0)), states, progress)

    def evaluate(
        self, positions: Array, states: Indices, progress: Progress | None = None
    ) -> Batch:
        theta, log_prior = self.decode(positions, states)
        wanted, triangles = log_prior > -np.inf, np.zeros((len(theta), 0, 0))
        if self._rng:
            log_likelihood, latents = weigh_and_draw(
                self.problem, theta, wanted, self._rng, progress or Progress()
            )
        else:
            log_likelihood, triangles = likelihoods(self.problem, theta, progress, wanted)
            latents = np.zeros((len(theta), 0, 0))
        return Batch(
            positions=positions,
            states=states,
            log_density=log_prior + log_likelihood,
            theta=theta,
            log_likelihood=log_likelihood,
            triangles=triangles,
            latents=latents,
        )

    def objective(self, position: Array, state: Indices) -> tuple[float, Array]:
        """What the problem's method maximises, and its gradient in the position."""
        method, k = self.problem.method, self.dimension
        # Priors and coordinates are cheap and smooth, so one batch of differences serves them all.
        theta, log_prior = self.decode(
            position + self._stencil,
            state[None].repeat(2 * k + 1, axis=0),
            jacobian=method.name == "bayes",
        )
        if not np.isfinite(log_prior).all():
            return -np.inf, np.zeros(k)
        if not (process := _solved(self.problem, theta[0])):
            return -np.inf, np.zeros(k)
        if method.name == "cv":
            value, by_theta = process.cross_validated()
        else:
            value, by_theta = process.log_likelihood, process.gradient()
        gradient = np.zeros(k)
        for block in self._blocks:
            values = theta[1:, block.unknown.place]
            gradient += (values[:k] - values[k:]) @ by_theta[block.unknown.place]
        if method.penalised:
            value += log_prior[0]
            gradient += log_prior[1 : k + 1] - log_prior[k + 1 :]
        return value, gradient / (2 * _STEP)


def _solved(problem: Problem, theta: Array) -> Process | None:
    """None where rounding ruins the matrix, as when a wave is 1e15 times shorter than the map."""
    try:
        return process_at(problem, theta)
    except np.linalg.LinAlgError:
        return None


def likelihoods(
    problem: Problem, theta: Array, progress: Progress | None = None, wanted: Mask | bool = True
) -> tuple[Array, Array]:
    """The log likelihood and the solver's triangle at each wanted row of θ."""
    p = problem.integrated_terms
    log_likelihood = np.full(len(theta), -np.inf)
    triangles = np.zeros((len(theta), p + 1, p + 1))

    def evaluate(rows: Indices) -> None:
        for row in rows:
            if process := _solved(problem, theta[row]):
                log_likelihood[row], triangles[row] = process.log_likelihood, process.rows.triangle
        if progress:
            progress.advance(len(rows))

    tasks = problem.solver.batches(np.flatnonzero(np.broadcast_to(wanted, len(theta))))
    parallel_map(evaluate, tasks, cost=problem.solver.cost)
    return log_likelihood, triangles
