"""Terms of the Sobol-Hoeffding decomposition, on a grid of one or two inputs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayeskrig._analyses.integrals.estimate import Estimate
from bayeskrig._analyses.integrals.integration import SMALL, Integral, refine
from bayeskrig._analyses.integrals.response import Response, Surface
from bayeskrig._analyses.sensitivity.shares import CENTRE_BUDGET
from bayeskrig._base import limits
from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import check_option, listing
from bayeskrig._design.laws.joint import Laws
from bayeskrig._io.frames import Time

# A grid leaves out this probability at each end of an input's law.
_TAIL = 0.005
# Monte Carlo error that no plot would show, as a share of the largest effect.
_INVISIBLE = 0.005


@dataclass(frozen=True)
class Sweep:
    """Values of one input, coded and as the user knows them, and the probability below each."""

    name: str
    column: int
    values: Array
    labels: Array | pd.Index
    levels: Array
    time: Time | None

    @classmethod
    def of(cls, laws: Laws, name: str, size: int) -> Self:
        check_option("input", name, laws)
        limits.GRID.check_argument("grid", size, 2)
        column, levels = list(laws).index(name), np.linspace(_TAIL, 1 - _TAIL, 4001)
        law = laws._marginals[column]
        quantiles = law.at(ndtri(levels))
        values = np.unique(quantiles)
        even = np.linspace(values[0], values[-1], size)
        if law.labels is not None:
            values = np.arange(len(law.labels), dtype=float)
        elif len(values) == len(levels):
            values = even
        elif len(values) > size:
            values = np.unique(values[np.searchsorted(values, even)])
        middles = sum(np.searchsorted(quantiles, values, side) for side in ("left", "right")) // 2
        return cls(
            name, column, values, law.decode(values), levels.take(middles, mode="clip"), law.time
        )

    def __len__(self) -> int:
        return len(self.values)

    @property
    def is_text(self) -> bool:
        return self.labels.dtype == object

    def spread(self, points: Array) -> Array:
        """The points with this input set to each value in turn, along a new first axis."""
        copies = np.repeat(points[None], len(self), axis=0)
        copies[..., self.column].T[...] = self.values
        return copies


def average(
    response: Response,
    contrast: Callable[[Surface, Array], Array],
    places: int,
    points: int | None,
    rng: np.random.Generator,
) -> Estimate:
    """The mean over the inputs of `contrast`, which is linear and gives (draw, quantity, ...).

    The centre takes many points, and each path's small deviation from it a few.
    """
    laws, budget = response.laws, response.budget(points)
    if tied := laws._tied():
        raise ValueError(
            f"Effects need independent inputs, and {listing(tied)} are correlated. shapley() "
            "allows for dependence."
        )

    def term(f: Surface, draws: int, start: int, budget: int) -> Integral:
        def integrand(normals: Array) -> Array:
            return np.moveaxis(contrast(f, laws._points(normals)).mean(axis=-1), -1, 0)

        sizes = {"draws": draws, "places": places, "start": start, "budget": budget}
        return Integral(integrand, len(laws), rng, **sizes)

    def allowed(estimate: Estimate) -> float:
        scale = np.abs(estimate.mean).max()
        return max(_INVISIBLE * scale, SMALL * estimate.emulator_sd.max())

    if not response.fit:
        return refine([term(response.centre, 1, 128, budget)], allowed)
    centre = term(response.centre, 1, 128, CENTRE_BUDGET * budget)
    return refine([centre, term(response.deviations, response.draws, 4, budget)], allowed)
