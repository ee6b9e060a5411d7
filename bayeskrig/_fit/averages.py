"""The field's averages over blocks."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig import _drawing
from bayeskrig._arrays import Array
from bayeskrig._fit.prediction import Prediction
from bayeskrig._fit.regions import Regions
from bayeskrig._messages import check_level, plural
from bayeskrig._model.transforms import IDENTITY
from bayeskrig._result import Result, number
from bayeskrig._solvers.functionals import Blocks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayeskrig._fit.fit import Fit

_NODES_AT_ONCE = 8192
_MOST_LABELS = 25


class Averages(Result):
    """The mean of y over each block, without noise. `Fit.average` makes it.

    Without a transform everything but `values` is exact. Under one, the mean of y is not the
    back-transformed mean of the field, so it is computed path by path, as it also is with
    Vecchia's solver.
    """

    def __init__(self, fit: "Fit", regions: Regions, paths: int, seed: int):
        self._fit, self._regions, self._count, self._seed = fit, regions, paths, seed
        space = fit._problem.space
        self._blocks = Blocks(space.encode(regions.nodes), regions.weights, regions.edges)
        self._outside, self.warnings = space.extrapolation(regions.nodes)
        self._is_exact = not (fit._problem.transform._name or fit._problem.is_vecchia)

    @cached_property
    def values(self) -> xr.DataArray:
        """Joint draws of all the averages, with the dimensions (draw, block)."""
        paths, regions = self._fit.paths(self._count, rng=self._seed), self._regions
        total = np.zeros((len(regions.labels), self._count))
        for start in range(0, len(regions.nodes), _NODES_AT_ONCE):
            part = slice(start, start + _NODES_AT_ONCE)
            total += self._blocks.matrix[:, part] @ paths._at(regions.nodes.iloc[part]).T
        coords = {"draw": np.arange(self._count), "block": regions.labels.to_numpy()}
        return xr.DataArray(total.T, coords, ("draw", "block"))

    @cached_property
    def transformed(self) -> Prediction:
        """The exact law of each average of the transformed response, or of y if there is none."""
        mixture, parts = self._fit._mixture_at(self._blocks)
        outside = np.logical_or.reduceat(self._outside, self._regions.edges[:-1])
        labels = self._regions.labels
        return Prediction(
            mixture.straightened(), IDENTITY, labels, parts, False, "field", outside, self.warnings
        )

    def covariance(self) -> pd.DataFrame:
        """Between the blocks' averages, in the units of y."""
        if self._is_exact:
            matrix = self._fit._covariance(self._blocks)
        else:
            matrix = np.atleast_2d(np.cov(self.values.to_numpy().T))
        return pd.DataFrame(matrix, self._regions.labels, self._regions.labels)

    def sf(self, y: float) -> Array:
        """The probability that each average exceeds y."""
        return (
            self.transformed.sf(y) if self._is_exact else (self.values.to_numpy() > y).mean(axis=0)
        )

    def cdf(self, y: float) -> Array:
        return self.transformed.cdf(y) if self._is_exact else 1 - self.sf(y)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each block's mean, sd, and equal-tailed interval about its median."""
        check_level(level)
        if self._is_exact:
            return self.transformed.to_frame(level)
        draws, levels = self.values.to_numpy(), [(1 - level) / 2, 0.5, (1 + level) / 2]
        with np.errstate(invalid="ignore"):
            columns = draws.mean(axis=0), draws.std(axis=0, ddof=1)
            columns += (*np.quantile(draws, levels, axis=0, method="weibull"),)
        names = ["mean", "sd", "lower", "median", "upper"]
        return pd.DataFrame(dict(zip(names, columns, strict=True)), self._regions.labels)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Each block's median and 95% interval, in rising order."""
        ax, table = _drawing.axes(ax), self.summary().sort_values("median")
        places, is_few = np.arange(len(table)), len(table) <= _MOST_LABELS
        ax.hlines(places, table["lower"], table["upper"], _drawing.BLUE, alpha=1 if is_few else 0.3)
        ax.plot(table["median"], places, "o", color=_drawing.BLUE, markersize=5 if is_few else 1.5)
        if is_few:
            ax.set_yticks(places, [_drawing.plain(label, 24) for label in table.index])
        name = _drawing.plain(self._fit.y.name, 24)
        ax.set(xlabel=f"mean {name}, with its 95% interval", title=self._title)
        ax.set_ylabel("block" if is_few else "blocks, in order")
        ax.margins(y=0.5 / len(table) + 0.02)
        return ax

    @property
    def _title(self) -> str:
        return "Block averages"

    def _findings(self) -> str:
        table = self.summary()
        top = table.iloc[table["median"].argmax()]
        median, lower, upper = (number(top[key]) for key in ("median", "lower", "upper"))
        name, value = self._fit.y.name, f"{median} (95% interval {lower} to {upper})"
        text = f"The mean of {name} is {value}."
        if len(table) > 1:
            text = f"Of {len(table):,} blocks, {top.name} has the highest mean {name}: {value}."
        return text + f" Figures are from {plural(self._count, 'path')}." * (not self._is_exact)
