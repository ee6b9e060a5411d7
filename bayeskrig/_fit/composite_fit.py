"""A fit that is made of other fits, and what it needs of the model that made it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from bayeskrig._base import compat
from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import listing
from bayeskrig._base.progress import Progress, progress_bar
from bayeskrig._emulator.fit import Fit
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._fit.plug_in import PlugIn
from bayeskrig._fit.posterior import Posterior
from bayeskrig._inference.sampling import Options
from bayeskrig._io.frames import TableLike
from bayeskrig._model.serialisation import Json
from bayeskrig._observations.channels import Remarks
from bayeskrig._observations.data import Data
from bayeskrig._results.cross_validation import CrossValidation
from bayeskrig._results.joined_law import JoinedLaw
from bayeskrig._results.laws import PredictiveLaw


class Fittable(ABC):
    """Any description of a model that can give a posterior."""

    @abstractmethod
    def _prepared(self, X: TableLike, y: object, remarks: Remarks, drop: bool) -> list[Data]:
        """The data of each output, with the columns that the model uses."""

    @abstractmethod
    def _narrowed(self, data: Data) -> Data:
        """Its own part of data that were prepared for several models."""

    @abstractmethod
    def _fitted(self, data: Data, options: Options, seed: int, progress: Progress) -> "BayesianFit":
        """It records its warnings without raising them."""

    @property
    def _axes(self) -> tuple[str, ...]:
        """East and north, if it was told the axes of a map."""
        return ()

    def _with_rows(self, fit: "BayesianFit", origin: "Origin", progress: Progress) -> "BayesianFit":
        """A fit to more rows than the earlier `fit` had."""
        return self._fitted(origin.data, origin.options, origin.seed, progress)


@dataclass(frozen=True, eq=False)
class Origin:
    """All that it takes to make a fit again."""

    model: Fittable
    data: Data
    options: Options
    seed: int


@dataclass(frozen=True, eq=False)
class SavedState:
    """What a file keeps of a composite fit, besides its origin and its warnings.

    The `parts` are the fits within it that were sampled, and the `estimates` any that were not.
    """

    header: Json
    arrays: Mapping[str, Array]
    parts: Sequence["BayesianFit"]
    estimates: Sequence[PlugIn] = ()


class CompositeFit(Fit):
    """A subclass is saved and loaded under its name."""

    _KINDS: ClassVar[dict[str, type["CompositeFit"]]] = {}
    # The first version of the file format that knows the subclass.
    _format: ClassVar[int] = 4

    def __init_subclass__(cls) -> None:
        cls._KINDS[cls.__name__] = cls

    def __init__(self, origin: Origin, warnings: Sequence[str]):
        super().__init__(origin.seed, warnings)
        self._origin = origin

    @property
    def model(self) -> Fittable:
        """The model that was fitted, such as an `Auto` or an `Ensemble`."""
        return self._origin.model

    @property
    def converged(self) -> bool:
        """Whether the sampler of every model within the fit converged."""
        return all(part.converged for part in self._state().parts)

    @property
    def idata(self) -> compat.InferenceData:
        """The draws for ArviZ. In an average, they are those of the member with the most weight."""
        return self._leader.idata

    @property
    def solver(self) -> str:
        return self._leader.solver

    @property
    def jitter(self) -> float:
        return max(part.jitter for part in self._state().parts)

    def decorrelated_residuals(self) -> Array:
        return self._leader.decorrelated_residuals()

    @property
    @abstractmethod
    def _leader(self) -> "BayesianFit":
        """The part that speaks for the whole, where only one can."""

    @abstractmethod
    def _at_a_glance(self) -> Self: ...

    @abstractmethod
    def _state(self) -> SavedState: ...

    @classmethod
    @abstractmethod
    def _restored(cls, origin: Origin, state: SavedState, warnings: Sequence[str]) -> Self: ...

    @abstractmethod
    def _held_laws(self, folds: Sequence[Indices]) -> tuple[PredictiveLaw, Indices, list[str]]:
        """Without refitting: the law of some rows of the folds, those rows, and any warnings."""

    @property
    @abstractmethod
    def _what_is_held(self) -> str:
        """A sentence on what the held-out rows have helped to choose, if nothing is refitted."""

    @property
    def _whole(self) -> Outputs | None:
        """The fits of all the outputs, if this one holds what it takes to make them."""
        return None

    def _on_rows(self, data: Data, options: Options, progress: Progress) -> "BayesianFit":
        """A new fit of the same kind, to some of its rows."""
        return self.model._fitted(data, options, self.seed, progress)

    def _stored_groups(self) -> dict[str, xr.Dataset]:
        return self._leader._stored_groups()

    def _save_to(self, path: str | PathLike[str]) -> None:
        from bayeskrig._fit.storage import save

        save(path, [self], self._stored_groups(), is_several=False)

    def _updated(self, data: Data, seed: int, progress: Progress) -> Self:
        fit = self.model._with_rows(self, replace(self._origin, data=data, seed=seed), progress)
        assert isinstance(fit, type(self))
        return fit

    def _held_out(
        self, folds: Sequence[Indices], *, refit: bool, progress: bool | None
    ) -> CrossValidation:
        law, rows, notes = self._held_laws(folds)
        # A fold that cannot be held out leaves too little to fit anew.
        kept = [fold for fold in folds if np.isin(fold, rows).any()]
        if refit:
            with progress_bar(progress) as bar:
                law, rows, unconverged = self._refitted_laws(kept, bar)
            notes = [*notes, *unconverged]
        return CrossValidation._of(
            law,
            self._origin.data,
            rows,
            folds=len(kept),
            seed=self.seed,
            refitted=refit,
            warnings=notes,
            remark="So was the rest of the model." if refit else self._what_is_held,
        )

    def _refitted_laws(
        self, folds: Sequence[Indices], progress: Progress
    ) -> tuple[PredictiveLaw, Indices, list[str]]:
        data, laws, unconverged = self._origin.data, [], []
        progress.start("Refitting", len(folds))
        for number, fold in enumerate(folds, 1):
            rest = data.take(~np.isin(np.arange(len(data)), fold))
            fit = self._on_rows(rest, self._origin.options, Progress())
            prediction = fit._emulator.predict(
                data.frame.iloc[fold], "observation", noise=data.noise[fold], sizes=data.sizes[fold]
            )
            laws.append(prediction._law)
            if not fit.converged:
                unconverged.append(number)
            progress.advance()
        notes = []
        if unconverged:
            notes.append(f"A sampler did not converge without fold {listing(unconverged)}.")
        return JoinedLaw.of(laws), np.concatenate(folds), notes


BayesianFit = Posterior | CompositeFit
