"""The terms along which parameters vary. Each is one more axis of the points."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermevander

from bayeskrig._base.arrays import Array
from bayeskrig._kernels.features import exponents
from bayeskrig._kernels.kernel_inputs import Terms, Variation
from bayeskrig._model.trend import Trend
from bayeskrig._priors.varying import Varying

# The highest degree of the smooth terms, by the number of inputs. With more inputs it is 1.
_DEGREES = {1: 7, 2: 3, 3: 2}
# How much smaller the terms of each degree are expected to be than those of the one before.
_DECAY = 0.75
# The root mean square distance of the sites from their centre, in the terms' own unit.
_REACH = 1.5


class _SmoothTerms:
    """Hermite functions of the whitened inputs: a Gaussian kernel's leading eigenfunctions.

    All those of one degree have the same prior, so it does not matter how the axes are scaled or
    turned. They fade far from the data, where the parameter returns to a usual value.
    """

    def __init__(self, frame: pd.DataFrame, inputs: Sequence[str]):
        self._inputs = [name for name in inputs if frame[name].nunique() > 1]
        if not (d := len(self._inputs)):
            raise ValueError("Varying() needs a numeric input that is not constant, or terms.")
        sites = np.unique(frame[self._inputs].to_numpy(), axis=0)
        self._centre, sds = sites.mean(axis=0), sites.std(axis=0)
        standard = (sites - self._centre) / sds
        values, vectors = np.linalg.eigh(standard.T @ standard / len(sites))
        # The symmetric root keeps each axis near its input. Inputs may lie on one line.
        root = vectors / np.sqrt(np.maximum(values, 1e-4)) @ vectors.T
        self._whitening = _REACH / math.sqrt(d) * root / sds
        self._powers = exponents(d, _DEGREES.get(d, 1))
        self.names = [self._name(powers) for powers in self._powers]

    def __call__(self, frame: pd.DataFrame) -> Array:
        places = self._whitening @ (frame[self._inputs].to_numpy() - self._centre).T
        places, degree = np.clip(places, -40, 40), self._powers.max()
        norms = np.sqrt([math.factorial(k) for k in range(degree + 1)])
        terms = np.exp(-np.square(places).sum(axis=0) / 4) * np.ones((len(self.names), 1))
        for place, powers in zip(places, self._powers.T, strict=True):
            terms *= (hermevander(place, degree) / norms).T[powers]
        return terms

    def sizes(self, values: Array) -> Array:
        expected = _DECAY ** self._powers.sum(axis=1)
        return np.sqrt(expected**2 @ values.var(axis=1)) / expected

    def _name(self, powers: Array) -> str:
        pairs = zip(self._inputs, powers, strict=True)
        factors = [name if k == 1 else f"{name}^{k}" for name, k in pairs if k]
        return f"smooth({'*'.join(factors) or 1})"


class _NamedTerms:
    def __init__(self, frame: pd.DataFrame, terms: Sequence[str]):
        self._trend = Trend(terms, frame, inputs=(), role="Varying")
        self.names = self._trend.names[1:]
        if not self.names:
            raise ValueError(f"Varying({list(terms)}) needs a column with more than one label.")

    def __call__(self, frame: pd.DataFrame) -> Array:
        return self._trend(frame)[1:]

    def sizes(self, values: Array) -> Array:
        """For each term, the change in it that the prior expects to matter."""
        for name, own in zip(self.names, values, strict=True):
            if not np.ptp(own):
                raise ValueError(f"The term {name!r} of Varying is the same in every row.")
        return values.std(axis=1) * math.sqrt(len(values))


_TermSet: TypeAlias = _SmoothTerms | _NamedTerms


@dataclass(frozen=True, eq=False)
class VaryingAxes:
    """The terms of every `Varying` in a model, about their `means` over the rows."""

    sets: Sequence[_TermSet]
    means: Array
    variations: Mapping[Terms, Variation]

    @classmethod
    def of(cls, settings: Collection[Varying], frame: pd.DataFrame, inputs: Sequence[str]) -> Self:
        """`frame` has the data in numbers, and `inputs` are its numeric inputs."""
        distinct = list(dict.fromkeys(setting.terms for setting in settings))
        sets: list[_TermSet] = [
            _NamedTerms(frame, terms) if terms else _SmoothTerms(frame, inputs)
            for terms in distinct
        ]
        # Sorted, so that sums do not depend on the order of the rows.
        values = [np.sort(own(frame), axis=1) for own in sets]
        variations, start = {}, -sum(map(len, values))
        for terms, own, found in zip(distinct, sets, values, strict=True):
            rows = slice(start, (start := start + len(found)) or None)
            variations[terms] = Variation(rows, own.names, own.sizes(found))
        return cls(sets, np.concatenate([[], *(one.mean(axis=1) for one in values)]), variations)

    def __len__(self) -> int:
        return self.means.size

    def __call__(self, frame: pd.DataFrame) -> Array:
        """With a row per term and a column per point."""
        terms = [np.zeros((0, len(frame))), *(own(frame) for own in self.sets)]
        return np.vstack(terms) - self.means[:, None]
