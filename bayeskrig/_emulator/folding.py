"""The folds that a cross-validation asks for, by number, by label or by name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayeskrig._base.arrays import Indices
from bayeskrig._emulator.interface import Emulator
from bayeskrig._observations.places import rows_by_label
from bayeskrig._results.cross_validation import CrossValidation, split


@dataclass(frozen=True, eq=False)
class Folding:
    """The rows of each of the `folds`. `unit` is "site" or "block" if they were asked for so."""

    folds: Sequence[Indices]
    sites: Indices
    unit: str = ""

    @classmethod
    def of(cls, emulator: Emulator, folds: object, rng: np.random.Generator) -> Self:
        sites = emulator.sites()
        if isinstance(folds, str) and folds == "sites":
            return cls(rows_by_label(sites), sites, "site")
        return cls(split(folds, sites.size, rng), sites)

    def named(self, result: CrossValidation) -> CrossValidation:
        """The result of these folds, with what its text should say of them."""
        return replace(result, _unit=self.unit)
