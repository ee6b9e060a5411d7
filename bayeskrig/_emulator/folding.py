"""The folds that a cross-validation asks for, by number, by label or by name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayeskrig._base.arrays import Indices
from bayeskrig._emulator.interface import Emulator
from bayeskrig._observations.places import rows_by_label
from bayeskrig._observations.site_blocks import block_labels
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
        if isinstance(folds, str) and folds == "blocks":
            return cls(rows_by_label(block_labels(emulator.extent)), sites, "block")
        return cls(split(folds, sites.size, rng), sites)

    @property
    def labels(self) -> Indices:
        """The fold of each row."""
        labels = np.empty(self.sites.size, int)
        for label, fold in enumerate(self.folds):
            labels[fold] = label
        return labels

    def named(self, result: CrossValidation) -> CrossValidation:
        """The result of these folds, with what its text should say of them."""
        remark = f"{result._remark} {self._caveat()}".strip()
        return replace(result, _unit=self.unit, _remark=remark, _labels=self.labels[result._rows])

    def _caveat(self) -> str:
        """Folds that split a site let a row be predicted from the others at that very site."""
        site, _ = np.unique([self.sites, self.labels], axis=1)
        is_split = np.bincount(site)[self.sites] > 1
        if not is_split.any():
            return ""
        return (
            f"For {is_split.sum():,} of the rows, others at the same site stayed in. For the "
            'error at a new site, use cross_validate("sites").'
        )
