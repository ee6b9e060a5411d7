"""A weighted set of processes, and the law that their mixture gives to any functionals."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import check_count, plural
from bayeskrig._base.threads import parallel_map, serial_blas
from bayeskrig._emulator.interface import DrawCount
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._results.mixture import Mixture
from bayeskrig._solvers.functionals import Functionals, Points
from bayeskrig._solvers.solver import MOST_ROWS

T = TypeVar("T")
Selection = tuple[Indices, Array]

_KEPT_BYTES = 4e8
_MOST_PREDICTION_BYTES = 4e9


class Components:
    """`support` has a row of θ for each process."""

    def __init__(self, problem: Problem, support: Array, weights: Array):
        self._problem, self._support, self._weights = problem, support, weights
        self._kept: dict[int, Process] = {}

    def __getstate__(self) -> dict[str, object]:
        # Factorisations are large, hold closures, and are cheap to make again.
        return vars(self) | {"_kept": {}}

    @cached_property
    def _selection(self) -> Selection:
        """The draws that predictions use by default, and their weights."""
        return np.arange(len(self._weights)), self._weights

    def _select(self, draws: DrawCount) -> Selection:
        if draws is None:
            return self._selection
        if draws != "all":
            check_count("draws", draws)
        return np.arange(len(self._weights)), self._weights

    @property
    def _tail_df(self) -> float:
        """If the variance is sampled, about the degrees of freedom that integrating would give."""
        if len(self._weights) > 1 and self._problem.parameters.is_unknown("variance"):
            return max(self._problem.residual_count, 1)
        return np.inf

    def _process(self, index: int) -> Process:
        if (process := self._kept.get(index)) is None:
            with serial_blas():
                process = Process(self._problem, self._support[index], sparing=True)
            room = len(self._kept) * self._problem.solver.footprint < _KEPT_BYTES
            if room and ("_selection" not in vars(self) or index in self._selection[0]):
                self._kept[index] = process
        return process

    def _map(
        self, function: Callable[[int, Process], T], indices: Indices, cost: float = 0
    ) -> list[T]:
        """`function(position, process)` for each of these draws."""

        def call(position: int) -> T:
            return function(position, self._process(indices[position]))

        return parallel_map(call, range(len(indices)), cost=cost or self._problem.solver.cost)

    def _mixture_at(
        self,
        targets: Functionals,
        target: str = "field",
        noise: Array | float = 0.0,
        selection: Selection | None = None,
    ) -> tuple[Mixture, Array]:
        """The law at the targets, and its mean squared scale by source."""
        problem, count = self._problem, len(targets)
        indices, weights = selection or self._selection
        if (size := 16 * len(indices) * count) > _MOST_PREDICTION_BYTES:
            raise ValueError(
                f"{plural(len(indices), 'draw')} at {plural(count, 'point')} would take "
                f"{size / 1e9:.0f} GB. Predict part of the points at a time, or use fewer draws."
            )
        loc, scale = np.empty((2, len(indices), count))
        parts, cost = np.zeros((4, count)), count * problem.solver.cost_per_target
        krige = Process.reinterpolate if target == "reinterpolated" else Process.krige

        def fill(position: int, process: Process) -> Array:
            kriged, row = krige(process, targets), first + position
            variances = np.empty_like(parts[:3])
            variances[:2] = process.scale * kriged.interpolation, process.scale * kriged.trend
            variances[2] = noise
            if target == "observation":
                variances[2] += process.scale * (process.nugget_ratio + process.jitter_noise)
            loc[row], scale[row] = kriged.mean, np.sqrt(variances.sum(axis=0))
            return weights[row] * variances

        # A few draws at a time, so that their variances never all exist at once.
        step = max(2, 2**20 // max(count, 1))
        for first in range(0, len(indices), step):
            parts[:3] += sum(self._map(fill, indices[first : first + step], cost))

        own_scale = problem.component_transform(self._support[indices])
        if isinstance(targets, Points):
            points, rows = problem.exact_matches(targets)
            loc[:, points], parts[:2, points] = (
                own_scale.forward(problem.transformed.shared[rows]),
                0.0,
            )
            parts[2, points] = np.broadcast_to(noise, count)[points]
            scale[:, points] = np.sqrt(parts[2, points])
        return Mixture.of(weights, loc, scale, problem.df, own_scale), parts

    def _covariance(self, targets: Functionals) -> Array:
        """The mixture's, on the Gaussian scale."""
        if len(targets) > MOST_ROWS:
            raise ValueError(
                f"The covariance of {len(targets):,} values would take "
                f"{8e-9 * len(targets) ** 2:,.1f} GB. The limit is {MOST_ROWS:,} points; paths() "
                "gives joint draws at any number."
            )
        mixture, (indices, weights) = self._mixture_at(targets)[0], self._selection
        offsets = mixture.loc - mixture.centre()
        total = (offsets.T * weights) @ offsets
        for index, weight in zip(indices, weights, strict=True):
            process = self._process(index)
            total += (
                weight * mixture.inflated(np.array(process.scale)) * process.covariance(targets)
            )
        return (total + total.T) / 2
