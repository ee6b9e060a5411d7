"""A fit of a response that jumps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import listing, plural
from bayeskrig._emulator.averages import BlockLaw, SimulatedBlocks
from bayeskrig._emulator.interface import Emulator
from bayeskrig._emulator.regions import Regions
from bayeskrig._fit.composite_fit import CompositeFit, Origin, SavedState
from bayeskrig._fit.folds import predictable
from bayeskrig._fit.posterior import Posterior
from bayeskrig._fit.regimes.boundary import Boundary
from bayeskrig._fit.regimes.emulator import RegimeEmulator
from bayeskrig._fit.regimes.joint_model import LEVELS, column_for
from bayeskrig._fit.regimes.search import DistinctSites
from bayeskrig._fit.regimes.sides import Sides
from bayeskrig._io.frames import rows_where
from bayeskrig._results.joined_law import JoinedLaw
from bayeskrig._results.laws import PredictiveLaw
from bayeskrig._results.pooled_law import PooledLaw


class RegimeFit(CompositeFit):
    """The posterior of a response with two regimes, and of their boundary. `Regimes` makes one.

    A prediction is the mixture of the two regimes' laws, and each path has a boundary of its own.
    `idata`, the residuals and the plots of parameters are those of the kriging model, given the
    regime of each run.
    """

    def __init__(
        self,
        origin: Origin,
        posterior: Posterior,
        boundary: Boundary,
        phrase: str,
        warnings: Sequence[str],
    ):
        super().__init__(origin, warnings)
        self._posterior, self._boundary, self._phrase = posterior, boundary, phrase
        data = origin.data
        self._places = DistinctSites.of(posterior.model, data).places
        self._labels = labels = boundary.labels[self._places]
        is_fitted = np.isin(data.samples, posterior._emulator.data.samples)
        if is_fitted.all():
            self._sides = Sides(posterior, column_for(data) if labels.any() else None)
        else:
            row = is_fitted.argmin()
            self._sides = Sides(posterior, flat=int(labels[row]), value=float(data.y[row]))

    @property
    def regimes(self) -> pd.Series:
        """The regime of each run: "upper" if it is the higher one at the boundary, or "lower"."""
        levels = LEVELS[self._labels.astype(int)]
        return pd.Series(levels, self._origin.data.frame.index, name="regime")

    @property
    def finding(self) -> str:
        """A sentence on the jump."""
        if not self._labels.any():
            return "The runs show no jump."
        upper, sides = int(self._labels.sum()), self._sides
        text = (
            f"The runs show {self._phrase}, with {self._labels.size - upper:,} of them on its "
            f"lower side and {upper:,} on its upper side."
        )
        if sides.flat is not None:
            text += f" The {LEVELS[sides.flat]} side is always {sides.value:g}."
        return text

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The kriging model's parameters, as in `Posterior.summary`."""
        return self._posterior.summary(level)

    @property
    def _leader(self) -> Posterior:
        return self._posterior

    @cached_property
    def _emulator(self) -> Emulator:
        data = self._origin.data
        if not self._labels.any():
            return self._sides.emulator
        subject = f"{plural(len(data), 'row')} of {data.response} over {listing(data.inputs)}"
        return RegimeEmulator(
            data, self._sides, self._boundary, subject, self.finding, self._with_plug_in
        )

    def _with_plug_in(self) -> "RegimeFit":
        """The same boundary, with the kriging model's parameters estimated once."""
        other = RegimeFit(
            self._origin, self._posterior, self._boundary, self._phrase, self.warnings
        )
        other._sides = replace(self._sides, fit=self._posterior._plug_in())
        return other

    def _at_a_glance(self) -> Self:
        rough = self._posterior._at_a_glance()
        return type(self)(self._origin, rough, self._boundary, self._phrase, ())

    def _state(self) -> SavedState:
        return SavedState({"phrase": self._phrase}, self._boundary.arrays(), [self._posterior])

    @classmethod
    def _restored(cls, origin: Origin, state: SavedState, warnings: Sequence[str]) -> Self:
        if not isinstance(posterior := state.parts[0], Posterior):
            raise TypeError("its part is not a kriging posterior")
        sites = DistinctSites.of(posterior.model, origin.data)
        boundary = Boundary.restored(sites.box, sites.points, state.arrays)
        return cls(origin, posterior, boundary, state.header["phrase"], warnings)

    def _held_laws(self, folds: Sequence[Indices]) -> tuple[PredictiveLaw, Indices, list[str]]:
        own, rows, notes = self._held_in_own_regimes(folds)
        if not self._labels.any():
            return own, rows, notes
        groups = [rows[self._labels[rows] == regime] for regime in (0, 1)]
        other = JoinedLaw.of([self._law_at(1 - k, group) for k, group in enumerate(groups)])
        # The groups have the rows in the order of their labels.
        own, rows = own[np.argsort(self._labels[rows], kind="stable")], np.concatenate(groups)
        chances = self._boundary.chances(self._places, folds)[rows]
        return PooledLaw([own, other], np.array([chances, 1 - chances])), rows, notes

    def _held_in_own_regimes(
        self, folds: Sequence[Indices]
    ) -> tuple[PredictiveLaw, Indices, list[str]]:
        sides = self._sides
        if sides.flat is None:
            held = sides.fit._held_out(folds, refit=False, progress=False)
            return held._law, held._rows, list(held.warnings)
        is_varied = self._labels != sides.flat
        flat, places = np.flatnonzero(~is_varied), np.cumsum(is_varied) - 1
        inner = [places[fold[is_varied[fold]]] for fold in folds if is_varied[fold].any()]
        if not predictable(sides.fit._problem, inner):
            skipped = rows_where(is_varied, self._origin.data.frame.index)
            note = f"Cross-validation skips {skipped}: their regime cannot be fitted without."
            return self._law_at(sides.flat, flat), flat, [note]
        held = sides.fit._held_out(inner, refit=False, progress=False)
        law = JoinedLaw.of([held._law, self._law_at(sides.flat, flat)])
        return law, np.r_[np.flatnonzero(is_varied)[held._rows], flat], list(held.warnings)

    def _law_at(self, regime: int, rows: Indices) -> PredictiveLaw:
        data = self._origin.data
        return self._sides.law(regime, data.frame.iloc[rows], "observation", noise=data.noise[rows])

    @property
    def _what_is_held(self) -> str:
        if not self._labels.any():
            return ""
        return (
            "The probability of a row's regime comes from the rows outside its fold. But all the "
            "rows helped to find the other rows' regimes, and the field across the boundary. "
            "refit=True finds those anew."
        )

    def _covariance_at(self, frame: pd.DataFrame) -> Array:
        if not self._labels.any():
            return self._sides.fit._covariance_at(frame)
        means, covariances = self._sides.moments(frame)
        points = self._boundary.box(frame)
        second = self._boundary.blurred_sides(points)
        # Given a draw, the blur acts on each site by itself.
        sites = np.unique(points, axis=0, return_inverse=True)[1].ravel()
        chances = second.mean(axis=0)
        both = np.where(sites[:, None] == sites, chances, second.T @ second / len(second))
        only = chances[:, None] - both
        joint = np.array([[1 - chances - only, only.T], [only, both]])
        steps = means[1] - means[0]
        total = np.einsum("abij,aibj->ij", joint, covariances)
        total += (both - np.outer(chances, chances)) * np.outer(steps, steps)
        return (total + total.T) / 2

    def _block_law(self, regions: Regions) -> BlockLaw:
        if self._labels.any():
            return SimulatedBlocks("across a jump")
        return self._sides.fit._block_law(regions)

    @property
    def _title(self) -> str:
        return "Bayesian kriging with regimes"

    def _findings(self) -> str:
        state = "converged" if self.converged else "did NOT converge"
        return (
            f"{self._emulator.describe().subject}. {self.finding} The sampler {state}. Intervals "
            "are 95% and equal-tailed."
        )
