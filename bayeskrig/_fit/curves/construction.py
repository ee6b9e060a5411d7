"""From runs to an emulator of their curves: the transform, the basis, and a fit of each part."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import plural
from bayeskrig._base.progress import Progress
from bayeskrig._emulator.curves.basis import CurveSpan, ReducedBasis
from bayeskrig._emulator.curves.emulator import CurveEmulator, CurveRuns, glances_at
from bayeskrig._fit.curves.estimators import Estimating, Estimator
from bayeskrig._fit.curves.loadings import error_loadings
from bayeskrig._fit.curves.model import CurveModel
from bayeskrig._fit.curves.remainder import KrigedRemainder
from bayeskrig._fit.folds import predictable
from bayeskrig._fit.plug_in import PlugIn
from bayeskrig._io.frames import rows_where
from bayeskrig._observations.places import rows_by_label
from bayeskrig._observations.transforms import IDENTITY, Log, Transform

# Each anchor costs one fit. So few columns are all anchors.
MOST_ANCHORS = 8
# The basis grows until the remainder has this share of the squared error on left-out runs.
_NEGLIGIBLE = 0.02
# A component is noise if its left-out errors keep this share of its variance.
_UNPREDICTABLE = 0.9
# The logarithm is taken if it leaves at most this share of the error.
_WORTH_A_LOG = 0.9
# Beyond the trend's terms. With fewer, a left-out run has no variance.
_FEWEST_SPARE_RUNS = 5
_QUICK = Estimating("map", starts=2)


@dataclass(frozen=True)
class CurveFitter:
    """All that it takes to fit some runs."""

    model: CurveModel
    estimator: Estimator
    seed: int

    def emulator(self, runs: CurveRuns, progress: Progress) -> CurveEmulator:
        pilot = self._pilot(runs)
        runs, basis = pilot.runs, self._basis(pilot)
        plain, anchors = replace(self.model.plain, transform=None), []
        for column, values in zip(basis.anchors, basis.values.T, strict=True):
            name = pilot.transform._applied_to(runs.layout.names[column])
            data = replace(runs.data, y=values, response=name, warnings=())
            anchors.append(
                self.estimator.fitted(self.model.anchor, plain, data, self.seed, progress)
            )
        remainder = None
        if basis.size < basis.span.rank:
            fit = self.component_fit(runs, basis.span, basis.size)
            remainder = KrigedRemainder(fit, basis.remainder)
        loadings = error_loadings(basis, glances_at(anchors), remainder, pilot.folds)
        return CurveEmulator(runs, pilot.transform, basis, anchors, remainder, loadings)

    def component_fit(self, runs: CurveRuns, span: CurveSpan, index: int) -> PlugIn:
        """A quick one of a principal component, in the units of the column where it is largest."""
        values = span.runs[:, index] * np.abs(span.directions[index]).max()
        data = replace(runs.data, y=values, response=runs.layout.name)
        plain = replace(self.model.plain, transform=None, solver="dense")
        return _QUICK.estimated(plain, data, self.seed, Progress())

    def _pilot(self, runs: CurveRuns) -> "_FirstLook":
        if not np.ptp(runs.values, axis=0).any():
            raise ValueError(
                f"The {runs.layout.noun} is the same in every run, so there is no model."
            )
        pilot = _FirstLook.of(self, runs, self.model.transform or IDENTITY)
        if self.model.transform is None and runs.values.min() > 0:
            logged = _FirstLook.of(self, runs, Log())
            if logged.error() < _WORTH_A_LOG * pilot.error():
                return logged
        return pilot

    def _basis(self, pilot: "_FirstLook") -> ReducedBasis:
        runs, span, given = pilot.runs, pilot.span, self.model.components
        changing = np.flatnonzero(np.ptp(runs.values, axis=0))
        if changing.size <= (given or MOST_ANCHORS):
            return ReducedBasis(
                CurveSpan.of_columns(pilot.transform._forward(runs.values)), changing
            )
        # If every run adds a direction, a new one will too, and only a remainder can allow for it.
        most = min(span.rank, len(pilot.folds) - 2)
        if given is not None and most < min(given, span.rank):
            raise ValueError(
                f"components is {given}, and {plural(len(pilot.folds), 'run')} allow at most "
                f"{most}. Leave it out to have it chosen."
            )
        size = min(given or pilot.size(), most)
        return ReducedBasis(span, span.anchors(size))


@dataclass(frozen=True, eq=False)
class _FirstLook:
    """The curves kriged with one kernel throughout. `held_out` has left-out coordinates."""

    runs: CurveRuns
    transform: Transform
    span: CurveSpan
    folds: Sequence[Indices]
    held_out: Array

    @classmethod
    def of(cls, fitter: CurveFitter, runs: CurveRuns, transform: Transform) -> Self:
        _check_values(runs, transform)
        span = CurveSpan.principal(transform._forward(runs.values))
        fit = fitter.component_fit(runs, span, 0)
        if len(used := fit._emulator.data) < len(runs.data):
            rows = np.flatnonzero(np.isin(runs.data.samples, used.samples))
            _check_repeats(runs, rows)
            distinct = runs.take(rows)
            distinct = replace(distinct, data=replace(distinct.data, warnings=used.warnings))
            return cls.of(fitter, distinct, transform)
        folds = rows_by_label(fit._emulator.sites())
        if len(folds) < (fewest := len(fit._problem.space.terms) + _FEWEST_SPARE_RUNS):
            raise ValueError(
                f"Functional learns from left-out runs how the errors go together, so with this "
                f"trend it needs {fewest} different runs or more; got {len(folds)}."
            )
        folds = predictable(fit._problem, folds)
        return cls(runs, transform, span, folds, KrigedRemainder(fit, span.runs).held_out(folds))

    def error(self) -> float:
        """The mean absolute one, in the units of y."""
        curves = self.transform._backward(self.span.mean + self.held_out @ self.span.directions)
        return float(np.abs(curves - self.runs.values).mean())

    def size(self) -> int:
        squares = np.square(self.span.runs - self.held_out).sum(axis=0)
        left = squares.sum() - squares.cumsum()
        enough = 1 + np.count_nonzero(left > _NEGLIGIBLE * squares.sum())
        is_predictable = squares < _UNPREDICTABLE * np.square(self.span.runs).sum(axis=0)
        useful = 1 + np.flatnonzero(is_predictable[:MOST_ANCHORS]).max(initial=0)
        return int(min(enough, useful))


def _check_values(runs: CurveRuns, transform: Transform) -> None:
    for column in runs.values.min(axis=0).argmin(), runs.values.max(axis=0).argmax():
        transform._check(runs.values[:, column], runs.layout.names[column], runs.data.frame.index)


def _check_repeats(runs: CurveRuns, kept: Indices) -> None:
    """The first component is the same in the repeats that were left out. The rest must be too."""
    for row in np.delete(np.arange(len(runs.data)), kept):
        gaps = np.abs(runs.values[kept] - runs.values[row]).max(axis=1)
        if gaps.min() > 1e-9 * np.ptp(runs.values):
            where = rows_where(np.arange(len(runs.data)) == row, runs.data.frame.index)
            raise ValueError(
                f"The inputs in {where} repeat an earlier row's, but the {runs.layout.noun} "
                "differs, and nugget=0 passes through every value. Leave nugget out so that noise "
                "is estimated, or keep one row."
            )
