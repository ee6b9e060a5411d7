"""All that analyses, plots and the report may ask of a fit of curves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Indices, thinned
from bayeskrig._emulator.curves.basis import ReducedBasis
from bayeskrig._emulator.curves.law import CurveLaw, ErrorLoadings, moments_of
from bayeskrig._emulator.curves.layout import CurveLayout
from bayeskrig._emulator.fit import Fit
from bayeskrig._emulator.interface import DrawCount, Emulator
from bayeskrig._observations.data import Data
from bayeskrig._observations.extent import Extent
from bayeskrig._observations.places import rows_by_label
from bayeskrig._observations.transforms import Transform
from bayeskrig._results.laws import SOURCES, MixtureLaw

# So many columns tell how well all of them are predicted.
_SAMPLED_COLUMNS = 256


class Remainder(ABC):
    """What a basis leaves out of the runs, kriged with the weights of one `fit`."""

    fit: Fit

    @abstractmethod
    def mean(self, frame: pd.DataFrame, along: str | None = None) -> Array:
        """(point, direction)."""

    @abstractmethod
    def held_out(self, folds: Sequence[Indices]) -> Array:
        """(run, direction): the mean at each run of the folds, given the runs of the others."""


@dataclass(frozen=True, eq=False)
class CurveRuns:
    """`values` is (run, column), in the units of y. The response of `data` means nothing."""

    data: Data
    values: Array
    layout: CurveLayout

    def take(self, rows: Indices) -> "CurveRuns":
        return CurveRuns(self.data.take(rows), self.values[rows], self.layout)


@dataclass(frozen=True, eq=False)
class CurveEmulator:
    """Curves are Gaussian or Student after the `transform`. Tables are tidy, and nothing warns.

    There is no `remainder` if the basis spans all the runs.
    """

    runs: CurveRuns
    transform: Transform
    basis: ReducedBasis
    anchors: Sequence[Fit]
    remainder: Remainder | None
    loadings: ErrorLoadings

    @property
    def data(self) -> Data:
        return self.runs.data

    @property
    def layout(self) -> CurveLayout:
        return self.runs.layout

    @property
    def extent(self) -> Extent:
        return self.parts[0].extent

    @property
    def fits(self) -> list[Fit]:
        """Those of the parts: the anchors, and then any remainder."""
        return [*self.anchors, self.remainder.fit] if self.remainder else list(self.anchors)

    @cached_property
    def parts(self) -> list[Emulator]:
        return [fit._emulator for fit in self.fits]

    @cached_property
    def df(self) -> float:
        if not self.parts[0].describe().is_bayesian:
            return np.inf
        own = (part.processes().df for part in self.parts[: len(self.anchors)])
        return max(min(len(self.data) - 1, *own), 3)

    @cached_property
    def sampled_columns(self) -> Indices:
        """Some of the columns that change, evenly spread."""
        changing = np.flatnonzero(np.ptp(self.runs.values, axis=0))
        return changing[thinned(np.ones(changing.size), _SAMPLED_COLUMNS)[0]]

    def at_a_glance(self) -> "CurveEmulator":
        """With so few draws that checking it takes no time."""
        return replace(self, anchors=glances_at(self.anchors))

    def law(
        self,
        frame: pd.DataFrame,
        target: str = "field",
        *,
        draws: DrawCount = None,
        along: str | None = None,
    ) -> CurveLaw:
        """That of the curve at each row, or of its derivative `along` an input."""
        found = [part.predict(frame, target, draws=draws, along=along) for part in self.parts]
        return self.law_from(frame, *moments_of([one._law for one in found]), along=along)

    def law_from(
        self, frame: pd.DataFrame, means: Array, variances: Array, along: str | None = None
    ) -> CurveLaw:
        """Given the parts' moments there."""
        values, rest = means[:, : self.basis.size], self._remainder_at(frame, along)
        if along is not None:
            values = values + self.basis.span.mean[self.basis.anchors]  # That has no slope.
        coordinates = self.basis.coordinates(values, rest)
        return CurveLaw(coordinates, means, variances, self.loadings, self.df)

    def held_out(self, folds: Sequence[Indices]) -> tuple[CurveLaw, Indices]:
        """The law of each run given those outside its fold, and the rows that have one."""
        means, variances, rows = held_out_moments(self.fits, folds)
        kept = [fold for fold in folds if np.isin(fold, rows).all()]
        rest = self.remainder.held_out(kept)[rows] if self.remainder else np.zeros((rows.size, 0))
        coordinates = self.basis.coordinates(means[:, : self.basis.size], rest)
        return CurveLaw(coordinates, means, variances, self.loadings, self.df), rows

    @cached_property
    def left_out(self) -> tuple[CurveLaw, Indices]:
        """As `held_out`, with a fold for each site."""
        return self.held_out(rows_by_label(self.parts[0].sites()))

    def marginals(self, law: CurveLaw, columns: Indices | slice = slice(None)) -> MixtureLaw:
        """The law of y, with the columns in turn within each point."""
        span = self.basis.span
        return law.of_linear(span.mean[columns], span.directions[:, columns], self.transform)

    def curves(self, coordinates: Array) -> Array:
        """In the units of y, with the columns on the last axis."""
        span = self.basis.span
        flat = coordinates.reshape(-1, span.rank) @ span.directions
        flat += span.mean
        return self.transform._backward(flat).reshape(*coordinates.shape[:-1], len(self.layout))

    def coordinates_from(
        self, surfaces: Sequence[Callable[[pd.DataFrame], Array]], frame: pd.DataFrame
    ) -> Array:
        """Given functions for the values at the anchors, with the remainder at its mean."""
        values = np.stack([surface(frame) for surface in surfaces], axis=-1)
        return self.basis.coordinates(values, self._remainder_at(frame))

    def _remainder_at(self, frame: pd.DataFrame, along: str | None = None) -> Array:
        return self.remainder.mean(frame, along) if self.remainder else np.zeros((len(frame), 0))


def glances_at(fits: Sequence[Fit]) -> list[Fit]:
    return [fit._at_a_glance() or fit for fit in fits]


def held_out_moments(fits: Sequence[Fit], folds: Sequence[Indices]) -> tuple[Array, Array, Indices]:
    """As `moments_of`, for the rows that the fits can all hold out, and those rows."""
    results = [fit._held_out(folds, refit=False, progress=False) for fit in fits]
    rows = np.flatnonzero(np.bincount(np.concatenate([r._rows for r in results])) == len(fits))
    laws = [result._law[np.searchsorted(result._rows, rows)] for result in results]
    # A held-out law does not know the sources of its variance.
    means, totals = np.transpose([law.moments() for law in laws], (1, 2, 0))
    return means, np.multiply.outer(np.eye(len(SOURCES))[0], totals), rows
