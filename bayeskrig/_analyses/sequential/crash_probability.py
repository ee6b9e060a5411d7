"""How much of the inputs' probability crashes, and what that does to a failure probability."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, Self, get_args

import numpy as np
import pandas as pd

from bayeskrig._analyses.integrals.estimate import REPLICATES, Estimate
from bayeskrig._analyses.integrals.integration import Integral, refine
from bayeskrig._analyses.integrals.response import CentralResponse, Response
from bayeskrig._analyses.reliability.event import Event
from bayeskrig._analyses.reliability.failure import FailureProbability
from bayeskrig._analyses.reliability.failure_sampler import RESOLUTION, FailureSampler
from bayeskrig._analyses.sequential.crashes import FULL, CrashModel
from bayeskrig._analyses.sequential.search_space import SearchSpace
from bayeskrig._analyses.sequential.threshold import EFFORT
from bayeskrig._base.arrays import Array
from bayeskrig._emulator.fit import Fit

Counting = Literal["unknown", "fail", "safe"]
COUNTINGS: tuple[Counting, ...] = get_args(Counting)

_POINTS, _TOLERANCE = 2**13, 0.01


@dataclass(frozen=True)
class Crash(Event):
    """A run's crashing. Unlike the crossing of a limit, it may be a matter of luck."""

    model: CrashModel = field(kw_only=True)
    limit: float = 0.5
    is_below: bool = False

    def chance(self, fit: Fit, frame: pd.DataFrame) -> Array:
        return 1 - self.model.ends(frame)


@dataclass(frozen=True)
class CrashAccount:
    """The probability of a `crash`, and that of failure if a crash is `safe` or if it `fails`."""

    crash: FailureProbability
    safe: FailureProbability
    fails: FailureProbability
    counting: Counting

    @classmethod
    def of(cls, space: SearchSpace, event: Event, counting: Counting) -> Self:
        model, rng = space.crashes, space.rng
        assert model
        output = Response(space.fit(None), space.laws, 2 * FULL, rng)
        boundary = CentralResponse(model.fit, model.laws(space.laws))

        def crashing(points: Array) -> Array:
            return model.chances(boundary.table(points))

        def failing(points: Array) -> Array:
            return event.happens(output.paths(points)) * (1 - model.chances(output.table(points)))

        crash = _integral(boundary, Crash(model=model), crashing, rng)
        safe = _integral(output, event, failing, rng)
        # A run either crashes or ends, so the two probabilities add, path by path.
        fails = Estimate(crash.draws + safe.draws, np.concatenate([crash.noise, safe.noise]))
        name = f"{output.name} {event}"
        return cls(
            crash=_probability(crash, "a crash"),
            safe=_probability(safe, f"{name} and no crash"),
            fails=_probability(fails, f"{name} or a crash"),
            counting=counting,
        )

    @property
    def answer(self) -> FailureProbability | None:
        """The failure probability, if it was said how a crash counts."""
        return {"fail": self.fails, "safe": self.safe}.get(self.counting)

    def findings(self) -> str:
        (lower, upper), (least, most) = self.crash.interval(), self.bounds(0.95)
        text = (
            f"A run crashes with a probability of {self.crash.mean:.3g}, with a 95% interval from "
            f"{lower:.3g} to {upper:.3g}."
        )
        if self.counting == "unknown":
            return (
                f"All that rests on the runs that ended. {text} So the failure probability lies "
                f"between {least:.3g}, if every crash is safe, and {most:.3g}, if every crash is a "
                'failure. Say which with crashes="safe" or crashes="fail".'
            )
        meaning = "a failure" if self.counting == "fail" else "safe"
        return f"A crash counts as {meaning}. {text}"

    def bounds(self, level: float) -> tuple[float, float]:
        return self.safe.interval(level)[0], self.fails.interval(level)[1]


def _integral(
    response: CentralResponse,
    event: Event,
    by_path: Callable[[Array], Array],
    rng: np.random.Generator,
) -> Estimate:
    """The mean over the laws of `by_path`, which is 0 unless the event is possible."""
    sampler = FailureSampler(response, event, np.sqrt, rng, EFFORT)

    def integrand(normals: Array) -> Array:
        positions = sampler.proposal.place(normals.reshape(-1, sampler.dimension))
        values = by_path(response.laws._points(positions)) * sampler.proposal.weights(positions)
        return values.reshape(len(values), REPLICATES, -1).mean(axis=-1).T[..., None]

    sizes = {"draws": 2 * FULL, "places": 1, "start": 512, "budget": _POINTS}
    integral = Integral(integrand, sampler.dimension, rng, **sizes)
    return refine([integral], lambda found: max(_TOLERANCE * found.mean[0], RESOLUTION))


def _probability(estimate: Estimate, event: str) -> FailureProbability:
    estimate = replace(estimate, draws=np.clip(estimate.draws, 0, 1))
    return FailureProbability(
        _rare=estimate,
        _expected=Estimate(estimate.mean[None], estimate.noise.mean(axis=1, keepdims=True)),
        _is_common=False,
        _event=event,
        _laws=None,
        _backing=None,
        _least_error=0.0,
        points=_POINTS,
        warnings=(),
    )
