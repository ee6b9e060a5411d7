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
    """The distribution of the mean of y over each of some blocks, without noise.

    `Fit.average` makes it. With ``total=True`` it is of the blocks' totals, and each "average"
    below is then a total.

    Attributes
    ----------
    warnings : tuple of str
        Any reasons to doubt the result, such as blocks that lie far from the data.

    Notes
    -----
    Without a transform, everything but `values` is exact. Under a transform, the mean of y is not
    the back-transformed mean of the field, so the quantiles come from paths. They also do with
    Vecchia's solver. The mean and the sd exist where those of `Fit.predict` do.

    Examples
    --------
    The mean height of two square cells:

    >>> import bayeskrig as bk
    >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
    >>> cells = fit.average({"x": [1, 3], "y": [2, 3]}, size=1, rng=0)
    >>> cells.summary().round(1)  # may vary
        mean    sd  lower  median  upper
    0  869.6   7.5  854.8   869.6  884.3
    1  816.4  13.4  790.2   816.4  842.7
    """

    def __init__(self, emulator: Emulator, regions: Regions, law: BlockLaw, paths: int, seed: int):
        self._emulator, self._regions, self._law = emulator, regions, law
        self._count, self._seed, self._is_exact = paths, seed, law.is_of_y
        self._outside, self.warnings = emulator.extent.extrapolation(regions.nodes)

    @cached_property
    def values(self) -> xr.DataArray:
        """Joint draws of all the averages, as a DataArray with the dimensions (draw, block)."""
        coords = {"draw": np.arange(self._count), "block": self._regions.labels.to_numpy()}
        return xr.DataArray(self._simulated[0], coords, ("draw", "block"))

    @cached_property
    def transformed(self) -> Prediction:
        """The exact distribution of each block's average on the transformed scale.

        It is a `Prediction` with one entry for each block. Under ``transform="log"`` it is of the
        average of log y. Without a transform it is of the average of y itself.
        """
        outside = np.logical_or.reduceat(self._outside, self._regions.edges[:-1])
        return self._law.prediction(outside, self.warnings)

    def covariance(self) -> pd.DataFrame:
        """Give the covariance between the blocks' averages.

        Returns
        -------
        DataFrame
            A row and a column for each block, in the squared units of y.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> cells = fit.average({"x": [1, 3], "y": [2, 3]}, size=1, rng=0)
        >>> cells.covariance().round()  # may vary
              0      1
        0  57.0   -5.0
        1  -5.0  180.0
        """
        if self._is_exact:
            matrix = self._law.covariance()
        else:
            sd = self._checked_moments()[1]
            with np.errstate(all="ignore"):
                correlation = np.nan_to_num(np.corrcoef(self.values.to_numpy().T), nan=1.0)
                matrix = correlation * np.outer(sd, sd)
        return pd.DataFrame(matrix, self._regions.labels, self._regions.labels)

    def sf(self, y: float) -> Array:
        """Give the probability that each block's average is above a value.

        Parameters
        ----------
        y : float
            The threshold, in the units of y.

        Returns
        -------
        ndarray of shape (n_blocks,)
            The probability for each block.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> cells = fit.average({"x": [1, 3], "y": [2, 3]}, size=1, rng=0)
        >>> cells.sf(830).round(2)
        array([1.  , 0.16])
        """
        return (
            self.transformed.sf(y) if self._is_exact else (self.values.to_numpy() > y).mean(axis=0)
        )

    def cdf(self, y: float) -> Array:
        """Give the probability that each block's average is at or below a value.

        Parameters
        ----------
        y : float
            The threshold, in the units of y.

        Returns
        -------
        ndarray of shape (n_blocks,)
            The probability for each block.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> cells = fit.average({"x": [1, 3], "y": [2, 3]}, size=1, rng=0)
        >>> cells.cdf(830).round(2)
        array([0.  , 0.84])
        """
        return self.transformed.cdf(y) if self._is_exact else 1 - self.sf(y)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate each block's average, with an interval.

        Parameters
        ----------
        level : float, default 0.95
            The probability that the interval holds. The two tails outside it are equally likely.

        Returns
        -------
        DataFrame
            A row for each block, with the columns ``mean``, ``sd``, ``lower``, ``median`` and
            ``upper``, in the units of y.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> cells = fit.average({"x": [1, 3], "y": [2, 3]}, size=1, rng=0)
        >>> cells.summary(level=0.8).round(1)  # may vary
            mean    sd  lower  median  upper
        0  869.6   7.5  859.9   869.6  879.2
        1  816.4  13.4  799.3   816.4  833.6
        """
        check_level(level)
        if self._is_exact:
            return self.transformed.to_frame(level)
        mean, sd = self._checked_moments()
        return self._quantiles(level).assign(mean=mean, sd=sd)[["mean", "sd", *_QUANTILES]]

    def to_geodataframe(self, level: float = 0.95) -> "geopandas.GeoDataFrame":
        """Give the zones as they were given, with the columns of `summary` added.

        Parameters
        ----------
        level : float, default 0.95
            The probability that the interval holds. The two tails outside it are equally likely.

        Returns
        -------
        geopandas.GeoDataFrame
            The zones in their own coordinate system, with NaN for any that has no data. If they
            have a column such as ``mean`` already, the new columns are called ``predicted_mean``
            and so on.

        Raises
        ------
        ValueError
            If the blocks did not come from a GeoDataFrame or a file of zones.

        Examples
        --------
        >>> import geopandas, shapely
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> halves = [shapely.box(1, 1, 3, 5), shapely.box(3, 1, 5, 5)]
        >>> zones = geopandas.GeoDataFrame({"name": ["west", "east"]}, geometry=halves)
        >>> fit.average(polygons=zones).to_geodataframe()[["name", "mean", "sd"]].round()
           name   mean   sd
        0  west  823.0  3.0
        1  east  830.0  3.0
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
        """Draw each block's median and 95% interval, in rising order.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> cells = fit.average({"x": [1, 3], "y": [2, 3]}, size=1, rng=0)
        >>> ax = cells.plot()
        >>> ax.get_xlabel()
        'mean z, with its 95% interval'
        """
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
        name = self._emulator.data.response
        value = f"{lower} to {upper} with 95% probability, and its median estimate is {median}"
        text = f"The {self._quantity} of {name} is from {value}."
        if len(table) > 1:
            highest = f"the highest {self._quantity} {name}"
            text = f"Of {len(table):,} blocks, {top.name} has {highest}. It is from {value}."
        if not self._is_exact:
            text += f" The interval is from {plural(self._count, 'path')}."
        return text
