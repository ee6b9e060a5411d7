"""Importance sampling of the inputs, aimed at where failure is possible."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayeskrig._analyses.integrals.response import CentralResponse
from bayeskrig._analyses.reliability.covering import cover
from bayeskrig._analyses.reliability.event import Event
from bayeskrig._analyses.reliability.subset_simulation import simulate_subsets
from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.threads import serial_blas
from bayeskrig._emulator.fit import doubts_about
from bayeskrig._numerics.importance import Evaluations, ProposalAdapter
from bayeskrig._numerics.normal_mixture import NormalMixture, log_standard_normal

# Plain draws of the inputs that each search starts from.
SCOUTS = 10_000
# Normal scores stop at 8, so smaller probabilities than this are not to be trusted.
RESOLUTION = 1e-13
_WIDE, _CAUTION = 2.5, 3.0
# A warning locates a point by at most so many of its inputs.
_NAMED = 4


@dataclass(frozen=True, kw_only=True)
class Effort:
    """The sizes of each subset simulation, and of the rounds that then tune the proposal."""

    scouts: int
    particles: int
    moves: int
    pilots: tuple[int, ...]


# For a probability that is reported with its error.
_THOROUGH = Effort(scouts=SCOUTS, particles=1024, moves=4, pilots=(2048, 2048))


@dataclass(frozen=True)
class FailureSample:
    """Inputs, their importance weights, and the posterior probability of failure at each."""

    points: Array
    weights: Array
    chances: Array


@dataclass(frozen=True)
class _Pilot(Evaluations):
    inputs: Array
    chances: Array


class FailureSampler(ProposalAdapter[NormalMixture, _Pilot]):
    """`aim` maps the chance of failure at a point to how much that point is wanted.

    Positions are the inputs' independent normal scores. `pilot` is the last round of tuning.
    """

    def __init__(
        self,
        response: CentralResponse,
        event: Event,
        aim: Callable[[Array], Array],
        rng: np.random.Generator,
        effort: Effort = _THOROUGH,
    ):
        self._response, self._event, self._acquisition = response, event, aim
        self.dimension = len(response.laws) + 1
        with serial_blas():
            super().__init__(cover(self._search(effort, rng), len(response.laws)), rng)
            for count in effort.pilots:
                self.propose(count)
                self.refit()

    def evaluate(self, positions: Array, states: Indices) -> _Pilot:
        inputs = self._response.laws._points(positions)
        chances = self._chances(inputs)
        with np.errstate(divide="ignore"):
            log_density = log_standard_normal(positions) + np.log(self._acquisition(chances))
        return _Pilot(positions, states, log_density, inputs, chances)

    def refit(self) -> None:
        sample = self.pooled(1)
        points = sample.points
        weights = np.exp(log_standard_normal(points.positions) - sample.log_proposal)
        self.pilot = FailureSample(points.inputs, weights, points.chances)
        self._pilot_positions = points.positions
        self.proposal = self.proposal.refitted(points.positions, np.exp(sample.log_weights))

    def draw(self, normals: Array) -> FailureSample:
        """A point for each row of `dimension` normal values, which may be quasi-random."""
        positions = self.proposal.place(normals.reshape(-1, self.dimension))
        inputs = self._response.laws._points(positions)
        return FailureSample(inputs, self.proposal.weights(positions), self._chances(inputs))

    def warnings(self, rng: np.random.Generator) -> list[str]:
        """Those that the fit passes on, and one if the laws or the failures lie far outside it."""
        masses = self.pilot.weights * self.pilot.chances * (self.pilot.chances > 1e-3)
        strays = self._response.strays(self.pilot.points, masses, "the failure probability", 0.1)
        return doubts_about(self._response.fit) + (self._response.reach(rng) or strays)

    def most_in_doubt(self) -> str:
        """The likeliest point whose side of the limit is in doubt, by its most unusual inputs."""
        laws, chances, positions = self._response.laws, self.pilot.chances, self._pilot_positions
        doubts = np.maximum(np.minimum(chances, 1 - chances), np.finfo(float).tiny)
        best = np.argmax(log_standard_normal(positions) + np.log(doubts))
        point = laws._table(self.pilot.points[[best]])
        # An input that is fixed has a normal score too, which means nothing.
        varies = np.ptp(self.pilot.points, axis=0) > 0
        scores = np.abs(laws._root @ positions[best]) * varies
        named = [k for k in np.argsort(-scores)[:_NAMED] if scores[k] >= scores.max() / 3]
        return ", ".join(f"{point.columns[k]} = {_shown(point.iloc[0, k])}" for k in sorted(named))

    def _chances(self, inputs: Array) -> Array:
        response = self._response
        if response.fit:
            return self._event.chance(response.fit, response.table(inputs))
        return 1.0 * self._event.happens(response.centre(inputs)[0])

    def _search(self, effort: Effort, rng: np.random.Generator) -> list[list[Array]]:
        """Where failure is expected, where the margin gives no hint of it, and where it may be."""
        response, event, laws = self._response, self._event, self._response.laws
        # The particles only shape the proposal, and a fit has a value between any two inputs.
        inputs = laws._interpolated_points if response.fit else laws._points

        def expected(normals: Array) -> Array:
            return event.margin(response.centre(inputs(normals))[0])

        def possible(normals: Array) -> Array:
            assert response.fit
            return event.cautious_margin(response.fit, response.table(inputs(normals)), _CAUTION)

        searches = [(expected, 1.0), (expected, _WIDE)]
        if response.fit:
            searches.append((possible, 1.0))
        return [
            simulate_subsets(
                margin,
                scale * rng.standard_normal((effort.scouts, len(laws))),
                rng,
                particles=effort.particles,
                moves=effort.moves,
            )
            for margin, scale in searches
        ]


def _shown(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
