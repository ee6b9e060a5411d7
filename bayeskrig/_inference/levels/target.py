"""The posterior of several levels, in coordinates that make the levels nearly independent."""

import math
from collections.abc import Sequence

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.progress import Progress
from bayeskrig._base.threads import parallel_map
from bayeskrig._inference.levels.steps import LevelStep, entries_in
from bayeskrig._inference.target import Batch, Target, likelihoods
from bayeskrig._priors.prior import Choice

# The prior of a variance ratio has no mass this far from its centre, in the logarithm.
_FARTHEST = 100.0


class LevelsTarget(Target):
    """In `evaluate`, two axes of each later level differ from those of a plain target.

    They count the sds of the logarithm of its variance ratio, and then those of its scale, from
    their means given the other parameters. `guesses` has a first guess at each step's scale, or
    None where the scale keeps its ordinary axis.

    If a discrepancy is smaller than the solver's jitter, its runs would favour whatever makes σ²
    small, because the jitter is a share of σ². That would spoil the cheapest level's ranges. So
    the density is corrected to that with the jitter of one fixed `variance`.
    """

    def __init__(
        self, steps: Sequence[LevelStep], guesses: Sequence[float | None], variance: float
    ):
        super().__init__(steps[-1].problem)
        self._variance = variance
        entries = [entries_in(self.problem, step.problem) for step in steps]
        self._steps = list(zip(steps, entries, guesses, strict=True))
        unknowns = self.problem.parameters.unknowns
        # The entry of θ that each axis of a position stands for, and each axis of a state.
        self.axes = [
            entry
            for one in self.problem.parameters.continuous
            for entry in range(one.place.start, one.place.stop)
        ]
        self.state_axes = [one.place.start for one in unknowns if isinstance(one.prior, Choice)]

    def evaluate(
        self, positions: Array, states: Indices, progress: Progress | None = None
    ) -> Batch:
        theta, log_prior = self.decode(positions, states)
        rows = np.flatnonzero(log_prior > -np.inf)
        log_prior[rows] = parallel_map(
            lambda row: self._place(theta[row], positions[row]),
            rows.tolist(),
            cost=self.problem.solver.cost,
        )
        rows = np.flatnonzero(log_prior > -np.inf)
        log_prior[rows] += self.log_prior(theta[rows])
        wanted = log_prior > -np.inf
        log_likelihood, triangles = likelihoods(self.problem, theta, progress, wanted)
        return Batch(
            positions=positions,
            states=states,
            log_density=log_prior + log_likelihood,
            theta=theta,
            log_likelihood=log_likelihood,
            triangles=triangles,
            latents=np.zeros((len(theta), 0, 0)),
        )

    def typical_points(self, theta: Array, rng: np.random.Generator) -> tuple[Array, Indices]:
        """Positions and states for rows of θ, with each step's own parameters drawn afresh."""
        positions = np.hstack([block.locate(theta) for block in self._blocks])
        for step, entries, guess in self._steps:
            for entry in entries[[step.ratio] if guess is None else [step.ratio, step.scale]]:
                positions[:, self.axes.index(entry)] = rng.standard_normal(len(theta))
        states = [(theta[:, place] == values).argmax(axis=1) for place, values, _ in self._choices]
        for step, entries, guess in self._steps:
            if guess is not None:
                states[self.state_axes.index(entries[step.switch])] = rng.random(len(theta)) < 0.8
        return positions, np.reshape(states, (len(states), len(theta))).T.astype(int)

    def _place(self, theta: Array, position: Array) -> float:
        """Change a plain target's θ into this one's. Returns the log Jacobian and correction."""
        log_factor = 0.0
        for step, entries, guess in self._steps:
            own = theta[entries]
            if guess is not None:
                own[step.scale] = guess
            try:
                regression, steady = step.regressions(own, self._variance)
            except np.linalg.LinAlgError:  # The whole model's matrix would fail too.
                return -np.inf
            regresses = guess is not None and bool(own[step.switch])
            mean, sd = regression.log_ratio(step.log_spread, has_scale=regresses)
            log_factor += steady.log_evidence(step.log_spread, has_scale=regresses)
            log_factor -= regression.log_evidence(step.log_spread, has_scale=regresses)
            log_ratio = mean + sd * position[self.axes.index(entries[step.ratio])]
            if not abs(log_ratio - step.log_spread) < _FARTHEST:
                return -np.inf
            own[step.ratio] = math.exp(log_ratio)
            log_factor += math.log(sd)
            if guess is not None:
                standard = position[self.axes.index(entries[step.scale])]
                if regresses:
                    mean, slope = regression.scale(own[step.ratio])
                    own[step.scale] = mean + slope * standard
                else:
                    own[step.scale], slope = np.multiply(step.unit, _heavy_tailed(standard))
                log_factor += math.log(slope)
            theta[entries] = own
        return log_factor


def _heavy_tailed(standard: float) -> tuple[float, float]:
    """A value about as heavy-tailed as the prior of an unused scale, and the slope of the map."""
    return float(np.sinh(standard)), float(np.cosh(standard))
