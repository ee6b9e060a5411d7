"""The laws of the inputs in plain words and figures, as a result keeps them for a report."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayeskrig._design.laws.joint import Laws
from bayeskrig._design.laws.marginals import Marginal, Truncated, is_distribution
from bayeskrig._io.frames import spell
from bayeskrig._results.base import number

# The share of an input's values that lie beyond each end of its stated range.
TAIL = 0.001
_SCORES = np.linspace(-7, 7, 281)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_MOST_LABELS = 6


class StatedLaw(NamedTuple):
    """A figure that a law does not have, such as the mean of labels, is left empty."""

    name: str
    law: str
    mean: str = ""
    sd: str = ""
    range: str = ""


@dataclass(frozen=True)
class StatedLaws:
    inputs: tuple[StatedLaw, ...]
    correlations: tuple[tuple[str, str, float], ...]

    @classmethod
    def of(cls, laws: Laws) -> Self:
        inputs = map(_stated, laws, laws.values(), laws._marginals)
        matrix = laws.correlation
        pairs = [(a, b, float(matrix.loc[a, b])) for a, b in combinations(laws, 2)]
        return cls(tuple(inputs), tuple(pair for pair in pairs if pair[2]))


@runtime_checkable
class HasLaws(Protocol):
    """A result that holds only under the laws that it was given."""

    @property
    def _laws(self) -> StatedLaws | None: ...


def _stated(name: str, law: object, marginal: Marginal) -> StatedLaw:
    if marginal.labels is not None:
        return StatedLaw(name, _labels(marginal))
    ends = marginal.decode(marginal.at(ndtri([TAIL, 1 - TAIL])))
    low, high = map(spell if marginal.time else number, ends)
    if not is_distribution(law) and ends[0] == ends[1]:
        return StatedLaw(name, f"fixed at {low}")
    if marginal.time:
        return StatedLaw(name, "times", range=f"{low} to {high}")
    mean, sd = _moments(law, marginal)
    return StatedLaw(name, _kind(law), number(mean), number(sd), f"{low} to {high}")


def _labels(marginal: Marginal) -> str:
    assert marginal.labels is not None
    if marginal.shares is None or len(marginal.labels) > _MOST_LABELS:
        return f"{len(marginal.labels)} labels"
    pairs = zip(marginal.labels, marginal.shares, strict=True)
    return ", ".join(f"{label} {share:.0%}" for label, share in pairs)


def _kind(law: object) -> str:
    if isinstance(law, Truncated):
        return f"{_kind(law.law)}, truncated to [{number(law.low)}, {number(law.high)}]"
    if is_distribution(law):
        # A frozen law of SciPy keeps its name in `dist`, and a newer one has a class of its own.
        return getattr(getattr(law, "dist", None), "name", type(law).__name__)
    return "uniform" if _is_pair(law) else "listed values"


def _is_pair(law: object) -> bool:
    return isinstance(law, tuple | list | np.ndarray | pd.Series) and len(law) == 2


def _moments(law: object, marginal: Marginal) -> tuple[float, float]:
    if hasattr(law, "mean") and hasattr(law, "std") and is_distribution(law):
        return float(law.mean()), float(law.std())
    values, weights = marginal.atoms, marginal.shares
    if values is None or weights is None:
        values, weights = marginal.at(_SCORES), _WEIGHTS
    mean = weights @ values
    sd = math.sqrt(weights @ (values - mean) ** 2)
    # The rounding of a sum would otherwise show in a mean of 0.
    return (0.0 if abs(mean) < 1e-9 * sd else float(mean)), sd
