"""What every fit can do, written once against its emulator."""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, Indices, Seed, seed_from
from bayeskrig._base.messages import check_level, check_number, check_option, unheard, warn
from bayeskrig._base.progress import Progress, progress_bar
from bayeskrig._checks.result import Checks
from bayeskrig._checks.suite import POINTER
from bayeskrig._emulator import checking
from bayeskrig._emulator.averages import Averages, BlockLaw
from bayeskrig._emulator.folding import Folding
from bayeskrig._emulator.grid_results import Summary, summarised
from bayeskrig._emulator.interface import DrawCount, Emulator
from bayeskrig._emulator.paths import Paths
from bayeskrig._emulator.regions import Regions, regions
from bayeskrig._gis.zones import PolygonsLike
from bayeskrig._grids.chunking import Chunks
from bayeskrig._grids.reading import read_grid, refuse_as_table
from bayeskrig._grids.sources import Grid
from bayeskrig._io import frames, systems
from bayeskrig._io.frames import TableLike
from bayeskrig._numerics.diagnostics import NOT_CONVERGED
from bayeskrig._observations.channels import Remarks
from bayeskrig._observations.data import Data
from bayeskrig._results.base import Summarised
from bayeskrig._results.cross_validation import CrossValidation
from bayeskrig._results.prediction import TARGETS, Prediction

if TYPE_CHECKING:
    import pyproj

Target: TypeAlias = Literal["observation", "field", "reinterpolated"]


class Fit(Summarised):
    """A fitted model: `Posterior` or `PlugIn`. Every analysis takes either.

    Attributes
    ----------
    warnings
        Every warning that was raised while fitting.
    seed
        The whole number that reproduces the fit.
    """

    def __init__(self, seed: int, warnings: Sequence[str]):
        self.seed, self.warnings = seed, tuple(warnings)

    @property
    @abstractmethod
    def model(self) -> object:
        """The model that was fitted."""

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns that the kernel sees."""
        return self._emulator.data.inputs

    @property
    def X(self) -> pd.DataFrame:
        """The rows and columns that were fitted."""
        return self._emulator.data.frame.copy()

    @property
    def y(self) -> pd.Series:
        """The response in those rows."""
        data = self._emulator.data
        return pd.Series(data.y, index=data.frame.index, name=data.response, copy=True)

    @property
    def crs(self) -> "pyproj.CRS | None":
        """The coordinate system of the sites, if they came with one. Other inputs are put in it."""
        georeference = self._emulator.data.georeference
        return systems.parsed(georeference.wkt) if georeference and georeference.wkt else None

    @property
    @abstractmethod
    def solver(self) -> str:
        """The one in use: "dense" or "vecchia"."""

    @property
    @abstractmethod
    def jitter(self) -> float:
        """The most that predictions add to the correlation matrix's diagonal to factorise it."""

    def predict(
        self,
        X: TableLike,
        target: Target = "observation",
        *,
        noise_variance: object = None,
        draws: DrawCount = None,
        derivative: str | None = None,
    ) -> Prediction:
        """The distribution at each row of `X`: of a new observation, or of the field without noise.

        A new observation includes the nugget, and its own known `noise_variance` if given.
        "reinterpolated" has the field's mean, and a variance that is 0 at the sites. `derivative`
        names an input, and asks for the field's slope along it instead.

        For a family with a link, the field is the rate, probability or mean, and an observation is
        a new count or amount. A count takes its exposure or trials from that column of `X`.

        By default a few dozen draws stand for the posterior; `draws` asks for more, or for all.
        """
        check_option("target", target, TARGETS)
        data, noise = self._emulator.data, np.zeros(1)
        refuse_as_table(X, data.frame.columns)
        frame = data.points(X := frames.to_pandas(X, self.inputs))
        if noise_variance is not None:
            if (wanted := target if derivative is None else "field") != "observation":
                raise ValueError(f'noise_variance belongs to target="observation", not "{wanted}".')
            noise = data.like(X, np.ones(len(frame)), Remarks(noise_variance)).noise
        is_counted = data.size and target == "observation" and derivative is None
        found = self._emulator.predict(
            frame,
            target,
            noise=noise,
            draws=draws,
            along=derivative,
            sizes=data.sizes_in(X) if is_counted else None,
        )
        warn(*found.warnings)
        # The fit has raised its own already, and a prediction is too small a step to raise them.
        return replace(found, warnings=(*found.warnings, *self._recorded_alarms))

    def predict_grid(
        self,
        grid: Grid,
        target: Target = "observation",
        *,
        level: float = 0.95,
        above: ArrayLike = (),
        below: ArrayLike = (),
        chunks: Chunks = None,
        mask: "PolygonsLike | None" = None,
    ) -> xr.Dataset:
        """The mean, sd, median and interval in each cell, and the chance of passing each limit.

        Parameters
        ----------
        grid
            A raster of the fit's one covariate, as a file's name or a DataArray. Or a dict with an
            axis, a value or a raster for each column, whose first raster gives the grid unless it
            has the axes of a map. Or the size of square cells that cover the mask or the sites,
            alone or as the entry `"cell"` of such a dict. Or an
            xarray Dataset, a Dask DataFrame or a Dask array with the fit's columns.
        target, level
            What is predicted, as in `predict`, and the level of its equal-tailed interval.
        above, below
            Limits, each of which adds a variable such as `p_above_500`.
        chunks
            Sizes by dimension. With those, or with a chunked grid, the result is lazy: `to_zarr`
            or `to_netcdf` then computes and writes a chunk at a time.
        mask
            Polygons: a GeoDataFrame, a file's name, a Shapely shape, GeoJSON or corners.

        Returns
        -------
        xarray.Dataset
            NaN in cells that lack a covariate, or whose centres are outside the mask. A map has
            the coordinate system of its grid, and `.rio.to_raster` writes it.
        """
        check_option("target", target, TARGETS)
        check_level(level)
        thresholds = {"above": np.ravel(above).tolist(), "below": np.ravel(below).tolist()}
        for name, values in thresholds.items():
            for value in values:
                check_number(name, value)
        cells = read_grid(self._emulator, grid, mask, is_observation=target == "observation")
        return summarised(self._emulator, cells, Summary(target, level, **thresholds), chunks)

    def covariance(self, X: TableLike) -> Array:
        """The joint covariance of the field at the rows of `X`, on the transformed scale."""
        frame = self._emulator.data.points(X)
        matrix = self._covariance_at(frame)
        warn(*self._emulator.extent.extrapolation(frame)[1])
        return matrix

    def average(
        self,
        X: "TableLike | Grid | None" = None,
        *,
        by: object = None,
        size: object = None,
        polygons: object = None,
        weights: object = None,
        nodes: int | None = None,
        paths: int = 500,
        rng: Seed = None,
        total: bool = False,
    ) -> Averages:
        """The mean of the field over blocks. By default there is one, of all the points `X`.

        Parameters
        ----------
        by
            A column of `X`, or a label for each row: a block for each label.
        size
            A cell's width, or a list or dict of widths by input: a cell centred on each row of `X`.
        polygons
            A GeoDataFrame or a file of zones, in any coordinate system. Or a polygon in the first
            two inputs, or a dict of them: corners, GeoJSON or Shapely. They average the points of
            `X` inside them or, without `X`, a grid of their own. `X` may then be rasters, as in
            `predict_grid`, or a dict that holds each other column at one value.
        weights
            Of the points of `X`, such as their cells' areas.
        nodes
            Gauss points along each side of a cell (4), grid points in a polygon (1,000), or the
            most cells of a raster to use in one (20,000).
        paths
            How many joint draws to make, when they are asked for or a transform needs them.
        total
            Give each block's total instead: the sum over its points, times their `weights`, or the
            integral over a cell or a polygon.
        """
        limits.PATHS.check_argument("paths", paths, least=40)
        with unheard() as notes:
            found = regions(self._emulator, X, by, size, polygons, weights, nodes, total=total)
        result = Averages(self._emulator, found, self._block_law(found), paths, seed_from(rng))
        result.warnings = *doubts_about(self), *notes, *result.warnings
        warn(*result.warnings)
        return result

    def paths(self, n: int, *, rng: Seed = None) -> Paths:
        """`n` plausible versions of the field, which can be evaluated anywhere."""
        limits.PATHS.check_argument("n", n)
        return Paths(self._emulator, self._emulator.paths(n, np.random.default_rng(rng)))

    def loo(self, *, refit: bool = False, progress: bool | None = None) -> CrossValidation:
        """Predict each row from all the others. See `cross_validate`."""
        return self.cross_validate(len(self._emulator.data), refit=refit, progress=progress)

    def cross_validate(
        self,
        folds: int | Literal["sites", "blocks"] | ArrayLike = 10,
        *,
        refit: bool = False,
        rng: Seed = None,
        progress: bool | None = None,
    ) -> CrossValidation:
        """Predict each fold of rows from the others.

        Parameters
        ----------
        folds
            A number of random folds, a label for each row, or one of two names.

            "sites" leaves out together the rows of each borehole, station or repeated run, and so
            gives the error at a new site. If no rows share a site, it is leave-one-out.

            "blocks" leaves out compact groups of neighbouring sites, and so gives the error away
            from the samples. Use it where they are clustered. The blocks are not random.
        refit
            Estimate the covariance parameters anew without each fold, at the cost of a fit per
            fold. Otherwise they are held at what all the data gave, which has a closed form.
        rng
            The seed of random folds.
        progress
            Whether to show a bar while refitting.

        Returns
        -------
        CrossValidation
            The prediction of each row, beside its observed value.
        """
        folding = Folding.of(self._emulator, folds, np.random.default_rng(rng))
        result = folding.named(self._held_out(folding.folds, refit=refit, progress=progress))
        warn(*result.warnings)
        return result

    def check(self, groups: str | ArrayLike | None = None) -> Checks:
        """Look for what is wrong with the model, and say how to mend it.

        These are the checks behind a report's verdict. `fit` has already warned of any that fail.

        Parameters
        ----------
        groups
            The rows to leave out together: a label for each row, the name of a fitted column,
            "sites" or "blocks". By default they are the rows that share a site, if any do.

        Returns
        -------
        Checks
            Its `summary()` has each check's grade, finding and remedy.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> x = np.linspace(0, 1, 40)
        >>> fit = bk.Kriging(nugget=0).plug_in(x, np.sin(4 * x) + 2 * (x > 0.6))
        >>> fit.check().summary().loc["jump", "grade"]
        'fail'
        """
        held_out = self._testable(checking.folding_by(self._emulator, groups))
        found = checking.checks(self._emulator, held_out, self.warnings)
        return Checks(found, self._emulator.data.response)

    @abstractmethod
    def decorrelated_residuals(self) -> Array:
        """Residuals that are independent standard normal values if the model is right.

        There is one per degree of freedom. A posterior gives those of its most typical draw.
        Where there are latent values, one draw of them stands for the data.
        """

    def outliers(self) -> pd.DataFrame:
        """The rows that Student noise took for outliers.

        Returns
        -------
        pandas.DataFrame
            For each, the `observed` value, the median of the `field` there, and its `weight`: what
            the row counts for, beside a typical one. An outlier has a weight under 0.2.
        """
        if (found := self._emulator.outliers()) is None:
            raise ValueError(
                'outliers() needs a model with family="student". In any fit, loo().standardised() '
                "shows the rows that the others make unlikely."
            )
        return found.copy()

    def update(
        self,
        X: TableLike,
        y: object,
        *,
        noise_variance: object = None,
        gradients: object = None,
        left_censored: object = None,
        right_censored: object = None,
        drop_missing: bool = False,
        rng: Seed = None,
        progress: bool | None = None,
    ) -> Self:
        """A new fit that also has these rows. A posterior reweights its draws if that is enough."""
        data = self._emulator.data
        if gradients is not None and data.outputs:
            raise ValueError("gradients do not go with cokriging.")
        if isinstance(y, str) and y != data.response and data.response in data.table(X):
            raise ValueError(f"y is {y!r}, but the fit is of {data.response!r}, which X has too.")
        remarks = Remarks(noise_variance, gradients, left_censored, right_censored)
        parts = data.observe(X, {data.response: y}, remarks, drop_missing)
        data.check_noise_given(parts, noise_variance)
        seed = self.seed if rng is None else seed_from(rng)
        with progress_bar(progress) as bar:
            fit = self._updated(data.extended(parts), seed, bar)
        fit._record_alarms()
        warn(*fit.warnings)
        return fit

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, which `bayeskrig.load` restores and ArviZ opens as it is."""
        self._save_to(path)

    @property
    def _recorded_alarms(self) -> tuple[str, ...]:
        return tuple(text for text in self.warnings if text.endswith(POINTER))

    @cached_property
    def _alarms(self) -> tuple[str, ...]:
        """A warning for each fault that makes a check fail."""
        if self._recorded_alarms:
            return self._recorded_alarms
        if (rough := self._at_a_glance()) is None:
            return checking.alarms_from_values(self._emulator)
        folding = checking.folding_by(self._emulator, None)
        return checking.alarms(self._emulator, rough._testable(folding))

    def _record_alarms(self) -> None:
        """For a fit that is about to be handed to the user. Its parts need none of their own."""
        self.warnings = tuple(dict.fromkeys([*self.warnings, *self._alarms]))

    def _testable(self, folding: Folding) -> CrossValidation | None:
        with suppress(ValueError):  # Too few rows to leave any out, which a check will say.
            return folding.named(self._held_out(folding.folds, refit=False, progress=False))
        return None

    @abstractmethod
    def _at_a_glance(self) -> Self | None:
        """The same fit with so few draws that checking it takes no time, if there is such."""

    @abstractmethod
    def _save_to(self, path: str | PathLike[str]) -> None: ...

    @property
    @abstractmethod
    def _emulator(self) -> Emulator: ...

    @abstractmethod
    def _covariance_at(self, frame: pd.DataFrame) -> Array: ...

    @abstractmethod
    def _block_law(self, regions: Regions) -> BlockLaw: ...

    @abstractmethod
    def _held_out(
        self, folds: Sequence[Indices], *, refit: bool, progress: bool | None
    ) -> CrossValidation: ...

    @abstractmethod
    def _updated(self, data: Data, seed: int, progress: Progress) -> Self:
        """The same kind of fit to more data. It records its warnings without raising them."""


def emulator_of(fit: Fit) -> Emulator:
    """The only way from outside the core to what is not public in a fit."""
    return fit._emulator


def doubts_about(*fits: object) -> list[str]:
    """The warnings that every result of these fits must repeat. A plain function has none."""
    found = []
    for fit in fits:
        if isinstance(fit, Fit):
            found += [text for text in fit.warnings if NOT_CONVERGED in text]
            found += fit._alarms
    return list(dict.fromkeys(found))
