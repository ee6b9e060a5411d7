"""The fits of all the columns of a curve or a field."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Self

import pandas as pd

from bayeskrig._base import compat
from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import warn
from bayeskrig._base.progress import Progress, progress_bar
from bayeskrig._emulator.curves.accounts import warnings_of
from bayeskrig._emulator.curves.emulator import CurveEmulator, CurveRuns
from bayeskrig._emulator.curves.named_quantities import QuantityRequest
from bayeskrig._emulator.curves.outputs import Curves
from bayeskrig._emulator.curves.paths import CurvePaths
from bayeskrig._emulator.fit import Fit
from bayeskrig._emulator.interface import PathSet
from bayeskrig._fit.curves import saving
from bayeskrig._fit.curves.construction import CurveFitter
from bayeskrig._fit.curves.estimators import Estimator
from bayeskrig._fit.curves.quantity_emulator import QuantityPaths
from bayeskrig._fit.curves.quantity_fit import QuantityFit, best_fit_of, covariance_of
from bayeskrig._fit.curves.runs import CurveTask, more_runs
from bayeskrig._fit.storage import save
from bayeskrig._io.frames import TableLike
from bayeskrig._observations.channels import Remarks


def fit_curves(task: CurveTask, estimator: Estimator, seed: int, progress: bool | None) -> Curves:
    """With its warnings raised."""
    with progress_bar(progress) as bar:
        fits = FittedCurves._run(CurveFitter(task.model, estimator, seed), task.runs, bar)
    warn(*fits.warnings)
    return fits


class FittedCurves(Curves):
    def __init__(self, fitter: CurveFitter, curves: CurveEmulator, warnings: Sequence[str]):
        self._fitter = fitter
        super().__init__(curves, warnings)

    @classmethod
    def _run(cls, fitter: CurveFitter, runs: CurveRuns, progress: Progress) -> Self:
        curves = fitter.emulator(runs, progress)
        return cls(fitter, curves, warnings_of(curves))

    @property
    def idata(self) -> compat.InferenceData:
        if not (groups := saving.groups_of(self._curves)):
            raise AttributeError("Plug-in fits have no draws, so no idata.")
        return compat.inference_data(groups)

    def save(self, path: str | PathLike[str]) -> None:
        first = self._column(self._curves.layout.names[0])
        save(path, [first], saving.groups_of(self._curves), is_several=True)

    def _column(self, name: str) -> QuantityFit:
        return self._read(QuantityRequest("column", name))

    def _quantity_fit(self, request: QuantityRequest, progress: Progress) -> Fit:
        return best_fit_of(self._read(request), progress)

    def _read(self, request: QuantityRequest) -> QuantityFit:
        warnings = [*self.warnings, *request.warnings(self._curves)]
        return QuantityFit(self._fitter, self._curves, request, warnings)

    def _extended(
        self,
        X: TableLike,
        y: object,
        remarks: Remarks,
        *,
        drop_missing: bool,
        seed: int,
        bar: Progress,
    ) -> Self:
        runs = more_runs(self._curves.runs, X, y, remarks, drop_missing)
        return self._run(replace(self._fitter, seed=seed), runs, bar)

    def _covariance_at(self, frame: pd.DataFrame) -> Array:
        names, size = list(self), len(self) * len(frame)
        by_point = covariance_of(self._column(names[0]), frame, names)
        by_point = by_point.reshape(len(frame), len(self), len(frame), len(self))
        return by_point.transpose(1, 0, 3, 2).reshape(size, size)

    def _paths_of(self, name: str, shared: CurvePaths) -> PathSet:
        return QuantityPaths(self._column(name)._quantity, shared)
