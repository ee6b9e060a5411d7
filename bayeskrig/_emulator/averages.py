"""The field's averages or totals over blocks."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import check_level, plural, warn
from bayeskrig._emulator.interface import Emulator
from bayeskrig._emulator.regions import Regions
from bayeskrig._io import frames
from bayeskrig._results import drawing
from bayeskrig._results.base import Result, number
from bayeskrig._results.prediction import Prediction

if TYPE_CHECKING:
    import geopandas
    from matplotlib.axes import Axes

_NODES_AT_ONCE = 8192
_MOST_LABELS = 25
_QUANTILES = ["lower", "median", "upper"]


class BlockLaw(ABC):
    """The exact law of some averages on the Gaussian scale. `is_of_y` if that is the law wanted."""

    is_of_y: bool

    @abstractmethod
    def prediction(self, outside: Mask, warnings: tuple[str, ...]) -> Prediction: ...

    @abstractmethod
    def covariance(self) -> Array: ...


class SimulatedBlocks(BlockLaw):
    """Averages that have no closed form, and so come from paths. `which` says what they are."""

    is_of_y = False

    def __init__(self, which: str):
        self._refusal = (
            f"An average {which} has no exact law. Use summary() or values, which come from paths."
        )

    def prediction(self, outside: Mask, warnings: tuple[str, ...]) -> Prediction:
        raise ValueError(self._refusal)

    def covariance(self) -> Array:
        raise ValueError(self._refusal)


class Averages(Result):
    """The mean of y over each block, without noise. `Fit.average` makes it.

    With `total=True` it is the total of y instead, and so is every "average" below.

    Without a transform everything but `values` is exact. Under one, the mean of y is not the
    back-transformed mean of the field, so its quantiles come from paths, as they also do with
    Vecchia's solver. Its mean and sd exist where those of `Fit.predict` do.
    """

    def __init__(self, emulator: Emulator, regions: Regions, law: BlockLaw, paths: int, seed: int):
        self._emulator, self._regions, self._law = emulator, regions, law
        self._count, self._seed, self._is_exact = paths, seed, law.is_of_y
        self._outside, self.warnings = emulator.extent.extrapolation(regions.nodes)

    @cached_property
    def values(self) -> xr.DataArray:
        """Joint draws of all the averages, with the dimensions (draw, block)."""
        coords = {"draw": np.arange(self._count), "block": self._regions.labels.to_numpy()}
        return xr.DataArray(self._simulated[0], coords, ("draw", "block"))

    @cached_property
    def transformed(self) -> Prediction:
        """The exact law of each average of the transformed response, or of y if there is none."""
        outside = np.logical_or.reduceat(self._outside, self._regions.edges[:-1])
        return self._law.prediction(outside, self.warnings)

    def covariance(self) -> pd.DataFrame:
        """Between the blocks' averages, in the units of y."""
        if self._is_exact:
            matrix = self._law.covariance()
        else:
            sd = self._checked_moments()[1]
            with np.errstate(all="ignore"):
                correlation = np.nan_to_num(np.corrcoef(self.values.to_numpy().T), nan=1.0)
                matrix = correlation * np.outer(sd, sd)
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
        mean, sd = self._checked_moments()
        return self._quantiles(level).assign(mean=mean, sd=sd)[["mean", "sd", *_QUANTILES]]

    def to_geodataframe(self, level: float = 0.95) -> "geopandas.GeoDataFrame":
        """The zones as they were given, with the columns of `summary` added.

        Parameters
        ----------
        level
            That of the equal-tailed interval.

        Returns
        -------
        geopandas.GeoDataFrame
            In the zones' own coordinate system, with NaN for any that has no data. If they have a
            column such as `mean` already, the new ones are called `predicted_mean` and so on.
        """
        if (zones := self._regions.zones) is None:
            raise ValueError(
                "These blocks have no geometry. Give average() a GeoDataFrame or a file as "
                "polygons, or use summary()."
            )
        results = self.summary(level)
        if (kept := self._regions.kept) is not None:
            results = results.set_axis(kept).reindex(range(len(zones.table)))
        return frames.beside(zones.table, results)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Each block's median and 95% interval, in rising order."""
        ax, table = drawing.axes(ax), self._quantiles(0.95).sort_values("median")
        places, is_few = np.arange(len(table)), len(table) <= _MOST_LABELS
        ax.hlines(places, table["lower"], table["upper"], drawing.BLUE, alpha=1 if is_few else 0.3)
        ax.plot(table["median"], places, "o", color=drawing.BLUE, markersize=5 if is_few else 1.5)
        if is_few:
            ax.set_yticks(places, [drawing.plain(label, 24) for label in table.index])
        name = drawing.plain(self._emulator.data.response, 24)
        ax.set(xlabel=f"{self._quantity} {name}, with its 95% interval", title=self._title)
        ax.set_ylabel("block" if is_few else "blocks, in order")
        ax.margins(y=0.5 / len(table) + 0.02)
        return ax

    def _quantiles(self, level: float) -> pd.DataFrame:
        levels = np.array([(1 - level) / 2, 0.5, (1 + level) / 2])
        if self._is_exact:
            found = self.transformed.ppf(levels[:, None])
        else:
            with np.errstate(invalid="ignore"):
                found = np.quantile(self.values.to_numpy(), levels, axis=0, method="weibull")
        return pd.DataFrame(found.T, self._regions.labels, _QUANTILES)

    @cached_property
    def _simulated(self) -> tuple[Array, Array]:
        """Each path's averages, and each block's average of the paths' sd at its nodes."""
        paths = self._emulator.paths(self._count, np.random.default_rng(self._seed))
        total, spread = (
            np.zeros((len(self._regions.labels), self._count)),
            np.zeros(len(self._regions.labels)),
        )
        for nodes, weights in self._batches():
            values = paths.at(nodes)
            with np.errstate(invalid="ignore", over="ignore"):
                total += weights @ values.T
                spread += weights @ values.std(axis=0)
        return total.T, spread

    @cached_property
    def _moments(self) -> Array:
        """The mean is that of the nodes' means. So is the sd, times the share that paths keep.

        One extreme path inflates both sides of that share, which is therefore much steadier than
        the paths' own sd.
        """
        mean, sd = np.zeros((2, len(self._regions.labels)))
        for nodes, weights in self._batches():
            means, variances = self._emulator.predict(nodes)._moments
            mean += weights @ means
            sd += weights @ np.sqrt(variances)
        draws, spread = self._simulated
        with np.errstate(all="ignore"):
            return np.array([mean, sd * np.nan_to_num(draws.std(axis=0) / spread, nan=1.0)])

    def _checked_moments(self) -> Array:
        mean, sd = self._moments
        if not np.isfinite(self._moments).all():
            laws = (self._emulator.predict(nodes)._law for nodes, _ in self._batches())
            if faulty := next((law for law in laws if not np.isfinite(law.moments()).all()), None):
                warn(*faulty.why_infinite(means=mean, spreads=sd))
        return self._moments

    def _batches(self) -> Iterator[tuple[pd.DataFrame, sparse.csc_array]]:
        """Some nodes, and their weights in each block."""
        for start in range(0, len(self._regions.nodes), _NODES_AT_ONCE):
            part = slice(start, start + _NODES_AT_ONCE)
            weights = self._regions.matrix[:, part]
            # A node of no weight must not pass on an infinite value.
            weights.eliminate_zeros()
            yield self._regions.nodes.iloc[part], weights

    @property
    def _quantity(self) -> str:
        return "total" if self._regions.is_total else "mean"

    @property
    def _title(self) -> str:
        return "Block totals" if self._regions.is_total else "Block averages"

    def _findings(self) -> str:
        table = self._quantiles(0.95)
        top = table.iloc[table["median"].argmax()]
        median, lower, upper = (number(top[key]) for key in ("median", "lower", "upper"))
        name, value = self._emulator.data.response, f"{median} (95% interval {lower} to {upper})"
        text = f"The {self._quantity} of {name} is {value}."
        if len(table) > 1:
            highest = f"the highest {self._quantity} {name}"
            text = f"Of {len(table):,} blocks, {top.name} has {highest}: {value}."
        if not self._is_exact:
            text += f" The interval is from {plural(self._count, 'path')}."
        return text
