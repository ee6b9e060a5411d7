"""The step from one level of fidelity to the next, as a regression on the cheaper one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._inference.levels.regression import LevelRegression
from bayeskrig._kernels.autoregressive import SCALE, Autoregressive
from bayeskrig._kernels.cross_correlation import SDS
from bayeskrig._kernels.multi_fidelity import MultiFidelity, helps_of, level_prefix, scales_in
from bayeskrig._model.problem import Problem, bind
from bayeskrig._model.process import Process
from bayeskrig._observations.data import joined
from bayeskrig._priors.slots import per_entry
from bayeskrig._solvers.functionals import Points
from bayeskrig._solvers.replicates import Rows
from bayeskrig._solvers.solver import JITTER, units_of

# In the units of a scale's default prior, which holds it in where the runs do not.
_WIDEST = 1.5


@dataclass(frozen=True, eq=False)
class LevelStep:
    """The `problem` of the levels up to one, and that of the `cheaper` ones alone.

    Every θ here is that of the `problem`.
    """

    problem: Problem
    cheaper: Problem

    @property
    def scale(self) -> int:
        """The entry of θ that is this step's scale."""
        return self.problem.parameters.places[SCALE].stop - 1

    @property
    def ratio(self) -> int:
        """The entry of θ that is its discrepancy's variance, over σ²."""
        return self.problem.parameters.places["variance_ratio"].stop - 1

    @property
    def switch(self) -> int | None:
        """The entry of θ that says if the level before helps. Only a default scale has one."""
        place = self.problem.parameters.places.get(helps_of(len(self.problem.data.outputs) - 2))
        return place.start if place else None

    @property
    def log_spread(self) -> float:
        """The centre of the prior of the ratio's logarithm."""
        return float(np.log(self.problem.parameters.scales.spreads[-1]))

    def regressor(self, theta: Array) -> Array:
        """What the cheaper runs say of the level before, in this level's rows. The rest are 0."""
        means = Process(self.cheaper, theta[self._shared]).krige(self._sites).mean
        found = np.zeros(len(self.problem.sites))
        found[self._rows] = means - means.mean() if self.problem.space.terms else means
        return found

    def regressions(self, theta: Array, variance: float) -> Iterator[LevelRegression]:
        """Of this level's runs on the level before, whatever the ratio in θ: first with the
        solver's jitter, and then with the jitter that it would have if σ² were this `variance`.

        The scale in θ is a first guess, which matters only where the level before was not run.
        """
        problem, contrasts = self.problem, self._contrasts
        guess = scales_in(problem.parameters.split(theta))[-1]
        process = Process(self.cheaper, theta[self._shared])
        means, doubts = process.krige(self._sites).mean, process.covariance(self._sites)
        spreads = problem.parameters.scales.spreads
        kernel = problem.space.kernel.bind(problem.parameters.split(theta) | {SDS: spreads})
        assert isinstance(kernel, Autoregressive)
        own = kernel.fields[-1].between(self._coordinates, self._coordinates)
        # The solver's jitter, which is all that is left beside a tiny discrepancy.
        jitter = JITTER * units_of(process.solver.kernel.diagonal(self._sites.coordinates))
        jitter *= max(guess**2, 1e-3 * self.unit**2)
        own.flat[:: len(own) + 1] *= 1 + JITTER
        columns = np.array([self._values - guess * means, means]) / np.sqrt(process.scale)
        # A point that was run at both levels has jitter twice, and the doubts hold one share.
        for shares in 1, 2 * max(variance / process.scale, 1) - 1:
            yield LevelRegression.of(
                columns @ contrasts,
                contrasts.T @ (guess**2 * doubts + np.diag(shares * jitter)) @ contrasts,
                contrasts.T @ own @ contrasts,
                guess=guess,
                precision=(_WIDEST * self.unit) ** -2,
            )

    def slope(self, regressor: Array) -> float | None:
        """The scale by least squares, if it has the default prior and the runs can tell it."""
        problem, rows = self.problem, self._rows
        if self.switch is None or not regressor.any():
            return None
        basis = np.vstack([problem.sites.basis[:, rows], regressor[rows]])
        basis = basis[basis.any(axis=1)]
        lengths = np.linalg.norm(basis, axis=1)
        found, _, rank, _ = np.linalg.lstsq(basis.T / lengths, self._values, rcond=1e-6)
        return float(found[-1] / lengths[-1]) if rank == lengths.size else None

    def holding(self, theta: Array) -> Problem:
        """The problem with those entries of θ fixed that are not NaN."""
        problem, held = self.problem, {}
        for name, values in problem.parameters.split(theta).items():
            if not np.isnan(values).all():
                slot = problem.parameters.slots[name]
                last = per_entry(name, slot.setting, slot.axis)[-1]
                entries = tuple(last if np.isnan(value) else value for value in values.tolist())
                held[name] = entries if slot.axis else entries[0]
        overrides = replace(problem.overrides, held=held)
        return bind(problem.model, problem.data, problem.method, overrides)

    @cached_property
    def _shared(self) -> Indices:
        return entries_in(self.problem, self.cheaper)

    @property
    def _rows(self) -> slice:
        return self.problem.structure.output_rows[self.problem.data.outputs[-1]]

    @cached_property
    def _values(self) -> Array:
        centred = self.problem.transformed.typical.values - self.problem.centring.baseline
        return centred[self._rows]

    @cached_property
    def _coordinates(self) -> Array:
        return self.problem.sites[self._rows].coordinates

    @cached_property
    def _contrasts(self) -> Array:
        """The combinations of this level's runs that its trend does not affect, as columns."""
        basis = self.problem.sites.basis[:, self._rows]
        basis = basis[basis.any(axis=1)]
        return np.linalg.qr(basis.T, mode="complete").Q[:, len(basis) :]

    @cached_property
    def unit(self) -> float:
        """That of the scale's default prior."""
        return float(self.problem.parameters.scales.steps[-1])

    @cached_property
    def _sites(self) -> Points:
        *_, before, own = self.problem.data.outputs
        return self.cheaper.space.encode(self.problem.data.focused(own).frame, output=before)


def steps_of(problem: Problem) -> list[LevelStep]:
    """From the cheapest level up. There are none unless the levels can be fitted in turn."""
    model, data = problem.model, problem.data
    # Noise widens the funnel, and ties the levels together.
    is_plain = problem.noise.interpolates and problem.variance_prior and model.coefficients is None
    if not (isinstance(model.kernel, MultiFidelity) and is_plain):
        return []
    names = data.outputs[:-1]
    parts = {
        part.response: replace(part, outputs=names if names[1:] else ()) for part in data.parts
    }
    kernel = model.kernel._without_finest(data.outputs)
    model = replace(model, kernel=kernel, nugget=0, nugget_ratio=None, nugget_correlation=None)
    try:
        cheaper = bind(model, joined([parts[name] for name in names]))
        cheaper.space.encode(data.all_rows())
    except ValueError:  # As when a label of some text input occurs only in the finest runs.
        return []
    earlier = steps_of(cheaper)
    return [*earlier, LevelStep(problem, cheaper)] if len(earlier) == len(names) - 1 else []


def entries_in(whole: Problem, part: Problem) -> Indices:
    """Where each entry of the θ of some cheaper levels is in the `whole` θ."""
    places, found = whole.parameters.places, list[int]()
    for name, own in part.parameters.places.items():
        start = (places.get(level_prefix(0) + name) or places[name]).start
        found += range(start, start + own.stop - own.start)
    return np.array(found)


def with_regressor(problem: Problem, regressor: Array) -> Problem:
    """With one more term in the trend, whose coefficient is then a change in the last scale."""
    sites = replace(problem.sites, basis=np.vstack([problem.sites.basis, regressor]))
    trend = replace(problem.trend_prior, flat_terms=problem.trend_prior.flat_terms + 1)
    return replace(problem, sites=sites, rows=Rows(sites), trend_prior=trend)
