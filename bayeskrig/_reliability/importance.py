"""Importance sampling of the inputs, aimed at where failure is possible."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayeskrig._arrays import Array
from bayeskrig._laws.response import Response
from bayeskrig._reliability.event import Event
from bayeskrig._reliability.proposal import Proposal
from bayeskrig._reliability.search import descend
from bayeskrig._threads import serial_blas

# Plain draws of the inputs that each search starts from.
SCOUTS = 10_000
# Normal scores stop at 8, so smaller probabilities than this are not to be trusted.
RESOLUTION = 1e-13
_WIDE, _CAUTION = 2.5, 3.0
_PILOT, _TUNINGS = 2048, 2


@dataclass(frozen=True)
class Sample:
    """Inputs, their importance weights, and the posterior probability of failure at each."""

    points: Array
    weights: Array
    chances: Array


class Sampler:
    """`aim` maps the chance of failure at a point to how much that point is wanted."""

    def __init__(
        self,
        response: Response,
        event: Event,
        aim: Callable[[Array], Array],
        rng: np.random.Generator,
    ):
        self._response, self._event = response, event
        self.dimension = len(response.laws) + 1
        with serial_blas():
            self._proposal = Proposal.around(self._search(rng), len(response.laws))
            for _ in range(_TUNINGS):
                normals, weights = self._proposal.draw(
                    rng.standard_normal((_PILOT, self.dimension))
                )
                self.pilot = self._sample(normals, weights)
                self._proposal = self._proposal.tuned(normals, weights, aim(self.pilot.chances))

    def draw(self, normals: Array) -> Sample:
        return self._sample(*self._proposal.draw(normals.reshape(-1, self.dimension)))

    def doubts(self, rng: np.random.Generator) -> list[str]:
        """A warning if the laws, or the failures, lie far outside the runs."""
        masses = self.pilot.weights * self.pilot.chances * (self.pilot.chances > 1e-3)
        strays = self._response.strays(self.pilot.points, masses, "the failure probability", 0.1)
        return self._response.reach(rng) or strays

    def _sample(self, normals: Array, weights: Array) -> Sample:
        response, points = self._response, self._response.laws._points(normals)
        if response.fit:
            return Sample(points, weights, self._event.chance(response.fit, response.table(points)))
        return Sample(points, weights, 1.0 * self._event.happens(response.centre(points)[0]))

    def _search(self, rng: np.random.Generator) -> list[list[Array]]:
        """Where failure is expected, where the margin gives no hint of it, and where it may be."""
        response, event, laws = self._response, self._event, self._response.laws

        def expected(normals: Array) -> Array:
            return event.margin(response.centre(laws._points(normals))[0])

        def possible(normals: Array) -> Array:
            assert response.fit
            table = response.table(laws._points(normals))
            return event.cautious_margin(response.fit, table, _CAUTION)

        searches = [(expected, 1.0), (expected, _WIDE)] + [(possible, 1.0)] * bool(response.fit)
        return [
            descend(margin, scale * rng.standard_normal((SCOUTS, len(laws))), rng)
            for margin, scale in searches
        ]
