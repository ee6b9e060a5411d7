"""A weighted set of processes, and the law that their mixture gives to any functionals."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import check_count, plural
from bayeskrig._base.threads import parallel_map, serial_blas
from bayeskrig._emulator.interface import DrawCount
from bayeskrig._fit.latent_sample import LatentSample
from bayeskrig._model.latent import process_at
from bayeskrig._model.methods import BAYES
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._results.mixture import Mixture
from bayeskrig._results.scatter import Scatter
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
                process = process_at(self._problem, self._support[index], sparing=True)
            room = self._has_room(len(self._kept))
            if room and ("_selection" not in vars(self) or index in self._selection[0]):
                self._kept[index] = process
        return process

    def _has_room(self, kept: int) -> bool:
        """Whether one more factorisation may be kept, beside so many."""
        matrices = 4 if self._problem.latent else 1
        return kept * matrices * self._problem.solver.footprint < _KEPT_BYTES

    def _predictor(self, selection: Selection, position: int) -> Process | LatentSample:
        """What predicts for one of the selected draws."""
        return self._process(selection[0][position])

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
        mixture, parts, third = self._moments_at(targets, target, noise, selection)
        if third is None:
            return mixture, parts
        skewed = mixture.skewed(third)
        # The two halves of a component differ, but not because of the parameters.
        parts[3] = mixture.disagreement() - skewed.disagreement()
        return skewed, parts

    def _moments_at(
        self,
        targets: Functionals,
        target: str = "field",
        noise: Array | float = 0.0,
        selection: Selection | None = None,
    ) -> tuple[Mixture, Array, Array | None]:
        """With one component for each draw, and the third moments of those if they have any."""
        problem, count = self._problem, len(targets)
        indices, weights = chosen = selection or self._selection
        if (size := 16 * len(indices) * count) > _MOST_PREDICTION_BYTES:
            raise ValueError(
                f"{plural(len(indices), 'draw')} at {plural(count, 'point')} would take "
                f"{size / 1e9:.0f} GB. Predict part of the points at a time, or use fewer draws."
            )
        loc, scale = np.empty((2, len(indices), count))
        parts, cost = np.zeros((4, count)), count * problem.solver.cost_per_target
        is_skewed = problem.latent and problem.method == BAYES
        third = np.zeros(loc.shape) if is_skewed else None

        def fill(row: int) -> Array:
            process: Process | LatentSample
            if target == "reinterpolated":
                kriged = (process := self._process(indices[row])).reinterpolate(targets)
            else:
                kriged = (process := self._predictor(chosen, row)).krige(targets)
            if third is not None:
                third[row] = kriged.third
            variances = np.empty_like(parts[:3])
            variances[:2] = process.scale * kriged.interpolation, process.scale * kriged.trend
            variances[2] = noise
            if target == "observation":
                assert isinstance(targets, Points)
                variances[2] += process.scale * (process.nugget_at(targets) + process.jitter_noise)
            loc[row], scale[row] = kriged.mean, np.sqrt(variances.sum(axis=0))
            return weights[row] * variances

        # A few draws at a time, so that their variances never all exist at once.
        step = max(2, 2**20 // max(count, 1))
        for first in range(0, len(indices), step):
            some = range(len(indices))[first : first + step]
            parts[:3] += sum(parallel_map(fill, some, cost=cost or problem.solver.cost))

        own_scale = problem.component_transform(self._support[indices])
        # A given mean may differ between two visits to a site.
        if isinstance(targets, Points) and not problem.data.mean:
            points, rows = problem.exact_matches(targets)
            loc[:, points] = own_scale.forward(problem.transformed.shared[rows])
            parts[:2, points] = 0.0
            parts[2, points] = np.broadcast_to(noise, count)[points]
            scale[:, points] = np.sqrt(parts[2, points])
            if third is not None:
                third[:, points] = 0.0
        return Mixture.of(weights, loc, scale, problem.df, own_scale), parts, third

    def _covariance(self, targets: Functionals) -> Array:
        """The mixture's, on the Gaussian scale."""
        if len(targets) > MOST_ROWS:
            raise ValueError(
                f"The covariance of {len(targets):,} values would take "
                f"{8e-9 * len(targets) ** 2:,.1f} GB. The limit is {MOST_ROWS:,} points; paths() "
                "gives joint draws at any number."
            )
        mixture, weights = self._moments_at(targets)[0], self._selection[1]
        offsets = mixture.loc - mixture.centre()
        total = (offsets.T * weights) @ offsets
        for position, weight in enumerate(weights):
            process = self._predictor(self._selection, position)
            total += (
                weight * mixture.inflated(np.array(process.scale)) * process.covariance(targets)
            )
        return (total + total.T) / 2


def scatter_of(problem: Problem, theta: Array, mixture: Mixture, sizes: Array) -> Scatter | None:
    """That of new observations of these `sizes`. The mixture's components run through the rows of
    θ, once or more.
    """
    if (family := problem.model._family)._is_gaussian:
        return None
    values = problem.parameters.split(np.tile(theta, (len(mixture.loc) // len(theta), 1)))
    return Scatter.of(family, problem.given(values, sizes), mixture)
