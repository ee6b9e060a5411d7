"""The fit of one quantity of a curve, such as a column or a peak."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property
from os import PathLike
from typing import NoReturn, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.progress import Progress
from bayeskrig._emulator.averages import BlockLaw, SimulatedBlocks
from bayeskrig._emulator.curves.emulator import CurveEmulator
from bayeskrig._emulator.curves.named_quantities import QuantityRequest
from bayeskrig._emulator.curves.quantities import LinearQuantity
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._emulator.regions import Regions
from bayeskrig._fit import stacking
from bayeskrig._fit.average_emulator import AverageEmulator
from bayeskrig._fit.composite_fit import BayesianFit, CompositeFit, Origin, SavedState
from bayeskrig._fit.curves import saving
from bayeskrig._fit.curves.construction import CurveFitter
from bayeskrig._fit.curves.estimators import Estimating, Sampling
from bayeskrig._fit.curves.quantity_emulator import QuantityEmulator
from bayeskrig._fit.model_average import ModelAverage, Weighing
from bayeskrig._inference.sampling import Options
from bayeskrig._io.frames import rows_where
from bayeskrig._observations.data import Data
from bayeskrig._observations.places import rows_by_label
from bayeskrig._results.laws import PredictiveLaw

# A member of an average needs the weight of so many runs, with those that it starts with.
_LEAST_RUNS = 1


class QuantityFit(CompositeFit):
    """A quantity, as the fit of the whole curves predicts it. `Curves` makes one.

    `idata`, the summary and the plots of parameters are those of the anchor that is most like
    it.
    """

    _format = 5

    def __init__(
        self,
        fitter: CurveFitter,
        curves: CurveEmulator,
        request: QuantityRequest,
        warnings: Sequence[str],
    ):
        self._fitter, self._curves, self._request = fitter, curves, request
        self._quantity = request.of(curves)
        data = replace(curves.data, y=self._quantity.observed, response=request.name)
        super().__init__(
            Origin(fitter.model.given, data, fitter.estimator.options, fitter.seed), warnings
        )

    @property
    def converged(self) -> bool:
        return all(getattr(fit, "converged", True) for fit in self._curves.anchors)

    @property
    def jitter(self) -> float:
        return max(fit.jitter for fit in self._curves.anchors)

    def summary(self) -> pd.DataFrame:
        """That of the leading anchor's fit."""
        return self._leader.summary()

    @property
    def _leader(self) -> BayesianFit:
        return self._curves.anchors[self._emulator.leader]  # type: ignore[return-value]

    @cached_property
    def _emulator(self) -> QuantityEmulator:
        return QuantityEmulator(self._quantity, self._origin.data, self._with_plug_in)

    @property
    def _whole(self) -> Outputs:
        from bayeskrig._fit.curves.outputs import FittedCurves

        return FittedCurves(self._fitter, self._curves, self.warnings)

    def _with_plug_in(self) -> "QuantityFit":
        if isinstance(self._fitter.estimator, Estimating):
            return self
        fitter = replace(self._fitter, estimator=Estimating())
        return self._by(fitter, np.arange(len(self._curves.data)), Progress())

    def _on_rows(self, data: Data, options: Options, progress: Progress) -> "QuantityFit":
        fitter = replace(self._fitter, estimator=self._fitter.estimator.with_options(options))
        rows = pd.Index(self._curves.data.samples).get_indexer(data.samples)
        return self._by(fitter, rows, progress)

    def _by(self, fitter: CurveFitter, rows: Indices, progress: Progress) -> "QuantityFit":
        """With the same transform, so that the two can be compared on one scale."""
        fitter = replace(fitter, model=replace(fitter.model, transform=self._curves.transform))
        curves = fitter.emulator(self._curves.runs.take(rows), progress)
        return QuantityFit(fitter, curves, self._request, ())

    def _updated(self, data: Data, seed: int, progress: Progress) -> NoReturn:
        raise ValueError(
            f"{self._request.name!r} is read off whole {self._curves.layout.noun}s, so it cannot "
            "take new values alone. Update the fit that it came from, and take it from that again."
        )

    def _at_a_glance(self) -> Self:
        return self

    def _save_to(self, path: str | PathLike[str]) -> None:
        self._check_savable()
        super()._save_to(path)

    def _check_savable(self) -> None:
        if callable(self._request.how):
            raise ValueError(
                f"{self._request.name!r} comes from a function of your own, and a file holds no "
                "code. Save the fit that it came from, and call quantity() again after loading."
            )

    def _stored_groups(self) -> dict[str, xr.Dataset]:
        return saving.groups_of(self._curves)

    def _state(self) -> SavedState:
        state = saving.state_of(self._fitter, self._curves)
        return replace(state, header=state.header | {"quantity": asdict(self._request)})

    @classmethod
    def _restored(cls, origin: Origin, state: SavedState, warnings: Sequence[str]) -> Self:
        request = QuantityRequest(**state.header["quantity"])
        return cls(*saving.restored(origin, state), request, warnings)

    def _held_laws(self, folds: Sequence[Indices]) -> tuple[PredictiveLaw, Indices, list[str]]:
        (law, rows), data, notes = self._curves.held_out(folds), self._origin.data, []
        if rows.size < sum(map(len, folds)):
            skipped = rows_where(~np.isin(np.arange(len(data)), rows), data.frame.index)
            notes.append(f"Cross-validation skips {skipped}: the trend cannot be fitted without.")
        return self._quantity.law(law), rows, notes

    @property
    def _what_is_held(self) -> str:
        return (
            "All the runs helped to make the basis, and to size its errors. refit=True makes it "
            "anew."
        )

    def _covariance_at(self, frame: pd.DataFrame) -> Array:
        return covariance_of(self, frame)

    def _block_law(self, regions: Regions) -> BlockLaw:
        return SimulatedBlocks(f"of a quantity that is read off a {self._curves.layout.noun}")

    @property
    def _title(self) -> str:
        kind = "Bayesian" if isinstance(self._fitter.estimator, Sampling) else "Plug-in"
        return f"{kind} kriging, through whole {self._curves.layout.noun}s"

    def _findings(self) -> str:
        description, anchor = self._emulator.describe(), self._leader.y.name
        return f"{description.subject}. {description.structure} The table is of {anchor!r}."


class QuantityAverage(ModelAverage):
    """A quantity through the curves, averaged with a fit of its own values in the runs.

    Either can be far the better. A sharp peak that moves is hard for a basis, though its height is
    smooth. The time at which a limit is passed can jump, though the curves are smooth.
    """

    _format = 5

    @classmethod
    def _beside(cls, through_curves: QuantityFit, progress: Progress) -> Self:
        origin = through_curves._origin
        direct = through_curves._fitter.model.direct
        own = direct._fitted(origin.data, origin.options, origin.seed, progress)
        members: dict[str, BayesianFit] = {"curves": through_curves, "direct": own}
        folds = rows_by_label(through_curves._emulator.sites())
        scores = stacking.held_out_scores(list(members.values()), origin.data, folds)
        weights = stacking.stacked(scores)
        # A member that no run speaks for can be far wider, and would decide the sd.
        if weights.min() * (len(folds) + 2 * stacking.PRIOR_ROWS) < _LEAST_RUNS:
            return cls(origin, members, Weighing("given", weights.round(), scores))
        return cls(origin, members, Weighing("stacking", weights, scores))

    @property
    def finding(self) -> str:
        """A sentence on how far the quantity is read off the curves."""
        weights, noun = self.weights, self._through_curves._curves.layout.noun
        return (
            f"Reading {self._origin.data.response!r} off the predicted {noun}s has "
            f"{weights['curves']:.0%} of the weight, and kriging its own values has "
            f"{weights['direct']:.0%}."
        )

    @property
    def _through_curves(self) -> QuantityFit:
        found = self._members["curves"]
        assert isinstance(found, QuantityFit)
        return found

    @cached_property
    def _emulator(self) -> AverageEmulator:
        return replace(super()._emulator, how="The weights come from left-out runs.")

    def _gathered(self, data: Data) -> list[str]:
        """Those of the curves are given as the user has seen them."""
        own = self._through_curves
        found = (text.removeprefix("In the model 'curves': ") for text in super()._gathered(data))
        return list(dict.fromkeys([*own._request.warnings(own._curves), *found]))

    def _on_rows(self, data: Data, options: Options, progress: Progress) -> Self:
        return self._beside(self._through_curves._on_rows(data, options, progress), progress)

    def _updated(self, data: Data, seed: int, progress: Progress) -> NoReturn:
        self._through_curves._updated(data, seed, progress)

    def _save_to(self, path: str | PathLike[str]) -> None:
        self._through_curves._check_savable()
        super()._save_to(path)


def best_fit_of(fit: QuantityFit, progress: Progress) -> CompositeFit:
    """With noise, the runs' own peak is not that of the smooth curve, so only that is read."""
    is_same = fit._emulator.interpolates or isinstance(fit._quantity, LinearQuantity)
    if is_same and isinstance(fit._fitter.estimator, Sampling):
        return QuantityAverage._beside(fit, progress)
    return fit


def covariance_of(fit: QuantityFit, frame: pd.DataFrame, outputs: Sequence[str] = ()) -> Array:
    """With any `outputs` in turn within each point."""
    processes = fit._emulator.processes()
    values = processes.at(frame, outputs)
    matrix = values.covariance(values)[0] / (1 - 2 / processes.df)
    return (matrix + matrix.T) / 2
