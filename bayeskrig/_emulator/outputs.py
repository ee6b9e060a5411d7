"""The fits of several outputs, however they are tied together."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Seed, seed_from
from bayeskrig._base.compat import InferenceData
from bayeskrig._base.messages import unknown, warn
from bayeskrig._base.progress import Progress, progress_bar
from bayeskrig._emulator.fit import Fit, Target, emulator_of
from bayeskrig._emulator.paths import Paths
from bayeskrig._io.frames import TableLike, to_pandas
from bayeskrig._observations.channels import Remarks
from bayeskrig._results.base import Summarised
from bayeskrig._results.prediction import Prediction


class Outputs(Summarised, Mapping[str, Fit]):
    """A fit for each output, by name. Any analysis, plot or report takes one: `fits["zinc"]`.

    In cokriging they share one posterior, and each predicts its output from all the observations.
    """

    def __init__(self, fits: Sequence[Fit], warnings: Sequence[str]):
        self._first, self._fits = fits[0], {str(fit.y.name): fit for fit in fits}
        self.warnings = tuple(warnings)

    def __getitem__(self, name: str) -> Fit:
        if name not in self._fits:
            raise KeyError(unknown("output", name, self._fits))
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def seed(self) -> int:
        """The whole number that reproduces the fits."""
        return self._first.seed

    @property
    def converged(self) -> bool:
        """Whether every sampler converged."""
        return all(getattr(fit, "converged", True) for fit in self.values())

    @property
    @abstractmethod
    def idata(self) -> InferenceData:
        """The draws for ArviZ. For `az.loo`, use the `idata` of one output."""

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """The parameters of all the outputs."""

    def predict(
        self, X: TableLike, target: Target = "observation", **options: Any
    ) -> dict[str, Prediction]:
        """Each output's prediction. The arguments are those of `Fit.predict`."""
        X = to_pandas(X, self._first.inputs)  # A lazy table is computed once.
        return {name: fit.predict(X, target, **options) for name, fit in self.items()}

    def covariance(self, X: TableLike) -> Array:
        """Of the fields on the transformed scale, with the axes (output, point, output, point)."""
        frame = emulator_of(self._first).data.points(X)
        matrix = self._covariance_at(frame)
        extents = [emulator_of(fit).extent for fit in self.values()]
        warn(*dict.fromkeys(text for one in extents for text in one.extrapolation(frame)[1]))
        return matrix.reshape(len(self), len(frame), len(self), len(frame))

    def paths(self, n: int, *, rng: Seed = None) -> dict[str, Paths]:
        """Joint paths: row k of every output belongs to one plausible world."""
        return self._joint_paths(n, np.random.default_rng(rng))

    def update(
        self,
        X: TableLike,
        y: object,
        *,
        noise_variance: object = None,
        left_censored: object = None,
        right_censored: object = None,
        drop_missing: bool = False,
        rng: Seed = None,
        progress: bool | None = None,
    ) -> Self:
        """New fits that also have these rows. `y` holds some or all outputs, or whole curves."""
        remarks = Remarks(noise_variance, None, left_censored, right_censored)
        seed = self.seed if rng is None else seed_from(rng)
        with progress_bar(progress) as bar:
            updated = self._extended(X, y, remarks, drop_missing=drop_missing, seed=seed, bar=bar)
        warn(*updated.warnings)
        return updated

    @abstractmethod
    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, which `bayeskrig.load` restores."""

    def _record_alarms(self) -> None:
        found = list(self.warnings)
        for name, fit in self.items():
            fit._record_alarms()
            found += [f"{name}: {text}" for text in fit._alarms]
        self.warnings = tuple(dict.fromkeys(found))

    @abstractmethod
    def _covariance_at(self, frame: pd.DataFrame) -> Array:
        """With the points of one output after those of another."""

    @abstractmethod
    def _joint_paths(self, count: int, rng: np.random.Generator) -> dict[str, Paths]: ...

    @abstractmethod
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
        """It records its warnings without raising them."""
