"""Kriging fits of several outputs: each by itself, or all in one model."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial
from os import PathLike
from typing import Generic, Self, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import block_diag

from bayeskrig._base import compat, limits
from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import check_option, listing
from bayeskrig._base.progress import Progress
from bayeskrig._checks.suite import POINTER
from bayeskrig._emulator.interface import PathSet
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._emulator.paths import Paths
from bayeskrig._emulator.tied_outputs import TIED, tie_warnings
from bayeskrig._fit.composite_fit import CompositeFit
from bayeskrig._fit.kriging_fit import KrigingFit
from bayeskrig._fit.matheron import KrigingPaths
from bayeskrig._fit.model_average import ModelAverage
from bayeskrig._io.frames import TableLike
from bayeskrig._observations import channels
from bayeskrig._observations.channels import Remarks
from bayeskrig._observations.data import Data
from bayeskrig._solvers.functionals import Points

_GROUPS = "posterior", "sample_stats"
F = TypeVar("F", bound=KrigingFit | CompositeFit)
J = TypeVar("J", bound=KrigingFit | ModelAverage)


def outputs_from(fits: Sequence[KrigingFit | CompositeFit]) -> Outputs:
    """From a fit for each output. Where they are joint, that of the first is enough."""
    if isinstance(fits[0], CompositeFit) and (whole := fits[0]._whole) is not None:
        return whole
    if not fits[0]._emulator.data.outputs:
        return IndependentOutputs(fits)
    if averages := [fit for fit in fits if isinstance(fit, ModelAverage)]:
        return AveragedLevels(averages)
    return CokrigedOutputs([fit for fit in fits if isinstance(fit, KrigingFit)])


class _KrigingOutputs(Outputs, Generic[F]):
    def __init__(self, fits: Sequence[F], warnings: Sequence[str]):
        super().__init__(fits, warnings)
        self._members = list(fits)

    @property
    def idata(self) -> compat.InferenceData:
        if not (groups := self._stored_groups()):
            raise AttributeError("Plug-in fits have no draws, so no idata.")
        return compat.inference_data(groups)

    def save(self, path: str | PathLike[str]) -> None:
        from bayeskrig._fit.storage import save

        ties = [text for text in self.warnings if text.startswith(TIED)]
        save(path, self._members, self._stored_groups(), is_several=True, ties=ties)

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
        if not (given := channels.outputs_of(y)):
            raise ValueError(f"y must be a list of column names or a dict, among {listing(self)}.")
        for name in given:
            check_option("output", name, self)
        parts = self._first._emulator.data.observe(X, given, remarks, drop_missing)
        for fit in self._members:
            fit._emulator.data.check_noise_given(parts, remarks.noise_variance)
        updated = self._with_rows([part for part in parts if len(part)], seed, bar)
        updated._record_alarms()
        return updated

    @abstractmethod
    def _with_rows(self, parts: Sequence[Data], seed: int, progress: Progress) -> Self: ...

    @abstractmethod
    def _stored_groups(self) -> dict[str, xr.Dataset]: ...


class IndependentOutputs(_KrigingOutputs[KrigingFit | CompositeFit]):
    def __init__(self, fits: Sequence[KrigingFit | CompositeFit]):
        super().__init__(fits, [f"{fit.y.name}: {text}" for fit in fits for text in fit.warnings])

    def summary(self) -> pd.DataFrame:
        return pd.concat({name: fit.summary() for name, fit in self.items()})

    def _record_alarms(self) -> None:
        super()._record_alarms()
        if getattr(self._first.model, "outputs", None) != "independent":
            self.warnings += tuple(tie_warnings(self))

    def _covariance_at(self, frame: pd.DataFrame) -> Array:
        return block_diag(*(fit._covariance_at(frame) for fit in self._members))

    def _joint_paths(self, count: int, rng: np.random.Generator) -> dict[str, Paths]:
        return {name: fit.paths(count, rng=rng) for name, fit in self.items()}

    def _with_rows(self, parts: Sequence[Data], seed: int, progress: Progress) -> Self:
        fits = []
        for fit in self._members:
            data = fit._emulator.data
            own = [part for part in parts if part.response == data.response]
            fits.append(fit._updated(data.extended(own), seed, progress) if own else fit)
        return type(self)(fits)

    def _stored_groups(self) -> dict[str, xr.Dataset]:
        found, outputs = (
            [fit._stored_groups() for fit in self._members],
            pd.Index(self, name="output"),
        )
        if any(isinstance(fit, CompositeFit) for fit in self._members):
            # Their parameters differ, so each output's name goes before its own.
            return {
                name: _side_by_side(dict(zip(self, found, strict=True)), name) for name in _GROUPS
            }
        # An update may have left one output with fewer draws than the rest.
        return {
            name: xr.concat([own[name] for own in found], outputs, data_vars="all", join="inner")
            for name in _GROUPS
            if name in found[0]
        }

    @property
    def _title(self) -> str:
        return self._first._title.replace("kriging", "kriging of independent outputs")

    def _findings(self) -> str:
        return " ".join(fit._findings() for fit in self._members)


class _JointOutputs(_KrigingOutputs[J]):
    """Each fit sees the same model and data from its own output. One is enough to make the rest."""

    def __init__(self, fits: Sequence[J]):
        source, known = fits[0], {str(fit.y.name): fit for fit in fits}
        # The fits share every warning but those of their checks.
        shared = tuple(text for text in source.warnings if not text.endswith(POINTER))
        own = [f"{fit.y.name}: {t}" for fit in fits for t in fit.warnings if t not in shared]
        for name in (names := source._emulator.data.outputs):
            if name not in known:
                known[name] = cast(J, source._seen_from(name))
                known[name].warnings = shared
        super().__init__([known[name] for name in names], [*shared, *own])

    @property
    @abstractmethod
    def _source(self) -> J:
        """The fit that speaks for them all."""

    def summary(self) -> pd.DataFrame:
        return self._source.summary()

    def _with_rows(self, parts: Sequence[Data], seed: int, progress: Progress) -> Self:
        fit = self._source
        if parts:
            fit = cast(J, fit._updated(fit._emulator.data.extended(parts), seed, progress))
        return type(self)([fit])

    def _stored_groups(self) -> dict[str, xr.Dataset]:
        found = self._source._stored_groups()
        return {name: found[name] for name in _GROUPS if name in found}

    @property
    def _title(self) -> str:
        kind = "multi-fidelity kriging" if self._source._emulator.fidelities else "cokriging"
        return self._source._title.replace("kriging", kind)

    def _findings(self) -> str:
        return self._source._findings()


class CokrigedOutputs(_JointOutputs[KrigingFit]):
    @property
    def _source(self) -> KrigingFit:
        return self._members[0]

    def _covariance_at(self, frame: pd.DataFrame) -> Array:
        first = self._members[0]
        parts = [first._problem.space.encode(frame, output=name) for name in self]
        return first._covariance(Points.joined(parts))

    def _joint_paths(self, count: int, rng: np.random.Generator) -> dict[str, Paths]:
        limits.PATHS.check_argument("n", count)
        shared = self._members[0]._emulator.paths(count, rng)
        return {
            name: Paths(fit._emulator, shared.seen_by(fit._problem))
            for name, fit in zip(self, self._members, strict=True)
        }


class AveragedLevels(_JointOutputs[ModelAverage]):
    """Averages over the same models of all the levels, with the weights that suit the finest."""

    @property
    def _source(self) -> ModelAverage:
        return self._members[-1]

    def _covariance_at(self, frame: pd.DataFrame) -> Array:
        parts = []
        for levels in self._by_member:
            laws = [fit._emulator.predict(frame)._law for fit in levels.values()]
            parts.append((laws, levels._covariance_at(frame)))
        return self._source._pooled(parts)

    def _joint_paths(self, count: int, rng: np.random.Generator) -> dict[str, Paths]:
        limits.PATHS.check_argument("n", count)
        shared = self._source._emulator.paths(count, rng)

        def of_level(name: str, member: int, paths: PathSet) -> PathSet:
            fit = self._by_member[member][name]
            assert isinstance(fit, KrigingFit) and isinstance(paths, KrigingPaths)
            return paths.seen_by(fit._problem)

        return {
            name: Paths(fit._emulator, shared.changed(partial(of_level, name)))
            for name, fit in self.items()
        }

    @cached_property
    def _by_member(self) -> list[Outputs]:
        """The levels of each model that has some weight."""
        by_level = (fit._counted[0] for fit in self._members)
        return [outputs_from(fits) for fits in zip(*by_level, strict=True)]


def _side_by_side(by_output: dict[str, dict[str, xr.Dataset]], group: str) -> xr.Dataset:
    renamed = []
    for output, groups in by_output.items():
        own = [name for name in groups[group].variables if name not in ("chain", "draw")]
        prefix = output.replace("/", "_")
        renamed.append(groups[group].rename({name: f"{prefix}_{name}" for name in own}))
    return xr.merge(renamed, join="inner", compat="override")
