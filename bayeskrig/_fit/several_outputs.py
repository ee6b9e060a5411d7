"""Kriging fits of several outputs: each by itself, or cokriged."""

from abc import abstractmethod
from collections.abc import Sequence
from os import PathLike
from typing import Generic, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import block_diag

from bayeskrig._base import compat, limits
from bayeskrig._base.arrays import Array
from bayeskrig._base.progress import Progress
from bayeskrig._checks.suite import POINTER
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._emulator.paths import Paths
from bayeskrig._fit.composite_fit import CompositeFit
from bayeskrig._fit.kriging_fit import KrigingFit
from bayeskrig._observations.data import Data
from bayeskrig._solvers.functionals import Points

_GROUPS = "posterior", "sample_stats"
F = TypeVar("F", bound=KrigingFit | CompositeFit)


def outputs_from(fits: Sequence[KrigingFit | CompositeFit]) -> Outputs:
    """From a fit for each output. In cokriging that of the first is enough."""
    cokriged = [fit for fit in fits if isinstance(fit, KrigingFit) and fit._problem.structure.axis]
    return CokrigedOutputs(cokriged) if cokriged else IndependentOutputs(fits)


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

        save(path, self._members, self._stored_groups(), is_several=True)

    @abstractmethod
    def _stored_groups(self) -> dict[str, xr.Dataset]: ...


class IndependentOutputs(_KrigingOutputs[KrigingFit | CompositeFit]):
    def __init__(self, fits: Sequence[KrigingFit | CompositeFit]):
        super().__init__(fits, [f"{fit.y.name}: {text}" for fit in fits for text in fit.warnings])

    def summary(self) -> pd.DataFrame:
        return pd.concat({name: fit.summary() for name, fit in self.items()})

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


class CokrigedOutputs(_KrigingOutputs[KrigingFit]):
    """All the fits have the parameters of the first, and each sees the data from its own output."""

    def __init__(self, fits: Sequence[KrigingFit]):
        first, problem = fits[0], fits[0]._problem
        later = problem.data.outputs[len(fits) :]
        others = [first._on(problem.on(problem.data.focused(name))) for name in later]
        # The fits share every warning but those of their checks.
        shared = tuple(text for text in first.warnings if not text.endswith(POINTER))
        for other in others:
            other.warnings = shared
        own = [f"{fit.y.name}: {t}" for fit in fits for t in fit.warnings if t not in shared]
        super().__init__([*fits, *others], [*shared, *own])

    def summary(self) -> pd.DataFrame:
        return self._first.summary()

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

    def _with_rows(self, parts: Sequence[Data], seed: int, progress: Progress) -> Self:
        first = self._members[0]
        if not parts:
            return type(self)([first])
        return type(self)([first._updated(first._problem.data.extended(parts), seed, progress)])

    def _stored_groups(self) -> dict[str, xr.Dataset]:
        found = self._members[0]._stored_groups()
        return {name: found[name] for name in _GROUPS if name in found}

    @property
    def _title(self) -> str:
        return self._first._title.replace("kriging", "cokriging")

    def _findings(self) -> str:
        return self._first._findings()


def _side_by_side(by_output: dict[str, dict[str, xr.Dataset]], group: str) -> xr.Dataset:
    renamed = []
    for output, groups in by_output.items():
        own = [name for name in groups[group].variables if name not in ("chain", "draw")]
        prefix = output.replace("/", "_")
        renamed.append(groups[group].rename({name: f"{prefix}_{name}" for name in own}))
    return xr.merge(renamed, join="inner", compat="override")
