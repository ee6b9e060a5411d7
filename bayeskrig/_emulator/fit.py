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
    """A fitted model, which predicts, draws paths, and validates and checks itself.

    You do not build one yourself. `Kriging.fit` gives a `Posterior`, `Kriging.plug_in` gives a
    `PlugIn`, and `Auto` and `Ensemble` give a `ModelAverage`. They all have the methods of this
    class, and every analysis takes any of them.

    Attributes
    ----------
    warnings : tuple of str
        Every warning that was raised while fitting.
    seed : int
        The seed of the fit. Give it as `rng` to get the same fit again.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
    >>> isinstance(fit, bk.Fit), fit.inputs
    (True, ('x', 'y'))
    >>> fit.predict({"x": [1, 3], "y": [2, 3]}).mean().round()
    array([868., 815.])
    """

    def __init__(self, seed: int, warnings: Sequence[str]):
        self.seed, self.warnings = seed, tuple(warnings)

    @property
    @abstractmethod
    def model(self) -> object:
        """The model that was fitted."""

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the columns that the kernel uses, as a tuple."""
        return self._emulator.data.inputs

    @property
    def X(self) -> pd.DataFrame:
        """The rows and columns that were fitted, as a DataFrame without the response."""
        return self._emulator.data.frame.copy()

    @property
    def y(self) -> pd.Series:
        """The response in the fitted rows, as a Series in its own units."""
        data = self._emulator.data
        return pd.Series(data.y, index=data.frame.index, name=data.response, copy=True)

    @property
    def crs(self) -> "pyproj.CRS | None":
        """The coordinate system of the sites, as a ``pyproj.CRS``, or None if they had none.

        Points, zones and rasters that you give later are converted to this system.
        """
        georeference = self._emulator.data.georeference
        return systems.parsed(georeference.wkt) if georeference and georeference.wkt else None

    @property
    @abstractmethod
    def solver(self) -> str:
        """The solver in use: "dense", which is exact, or "vecchia", which is an approximation."""

    @property
    @abstractmethod
    def jitter(self) -> float:
        """The largest jitter that predictions use, as a share of the field's variance.

        Jitter is a tiny number that is added to the diagonal of the correlation matrix, so that
        the matrix can be factorised.
        """

    def predict(
        self,
        X: TableLike,
        target: Target = "observation",
        *,
        noise_variance: object = None,
        draws: DrawCount = None,
        derivative: str | None = None,
    ) -> Prediction:
        """Give the predictive distribution at each of some points.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The points, one in each row. The columns of a table are matched by name, and any that
            the model does not use are ignored.
        target : {"observation", "field", "reinterpolated"}, default "observation"
            What to predict. "observation" is a new measurement, and includes the nugget. "field"
            is the value without noise. "reinterpolated" has the field's mean, and a variance that
            is 0 at the sites, as suits a simulator whose noise is numerical.
        noise_variance : float, array_like or str, optional
            The known error variance of each new observation, or the name of the column that holds
            it. It is added to the nugget, and needs ``target="observation"``.
        draws : int or "all", optional
            How many draws of the parameters to average over. By default a few dozen weighted
            draws stand for the whole posterior.
        derivative : str, optional
            The name of an input. The prediction is then of the field's slope along that input.

        Returns
        -------
        Prediction
            One distribution for each row of `X`, in the units of y.

        Warns
        -----
        KrigingWarning
            If some points lie far from the data. `Prediction.extrapolated` marks them.

        See Also
        --------
        predict_grid : Predict every cell of a grid or a raster.
        paths : Draw joint values at several points.
        average : Predict the mean over an area.

        Notes
        -----
        For a family with a link, the field is the rate, the probability or the mean, and an
        observation is a new count or amount. A new count takes its exposure or trials from that
        column of `X`.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().fit(bk.datasets.topo(), "z", rng=0)
        >>> points = {"x": [1, 3], "y": [2, 3]}
        >>> fit.predict(points).to_frame().round()  # may vary
            mean    sd  lower  median  upper
        0  869.0  17.0  835.0   869.0  904.0
        1  816.0  22.0  773.0   816.0  860.0

        The field has no noise, so it is known better than a new observation.

        >>> fit.predict(points, target="field").std() < fit.predict(points).std()
        array([ True,  True])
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
        """Predict every cell of a grid, and return the results as an xarray Dataset.

        Parameters
        ----------
        grid : float, dict, path, DataArray, Dataset or Dask collection
            The cells, in one of these forms:

            - A number: the size of square cells that cover the mask, or else the sites.
            - A raster of the fit's one covariate, as a file's name or a DataArray.
            - A dict with an axis, a single value or a raster for each column. Its first raster
              gives the grid, unless the dict has the axes of a map. An entry "cell" gives the
              size of square cells, as above.
            - An xarray Dataset, a Dask DataFrame or a Dask array with the fit's columns.

        target : {"observation", "field", "reinterpolated"}, default "observation"
            What to predict, as in `predict`.
        level : float, default 0.95
            The probability that the interval holds. The two tails outside it are equally likely.
        above, below : float or sequence of float, optional
            Thresholds. Each adds a variable, such as ``p_above_500``, with the probability of a
            value beyond it.
        chunks : int or dict, optional
            The size of a chunk along each dimension. With these, or with a chunked grid, the
            result is lazy: ``to_zarr`` or ``to_netcdf`` then computes and writes a chunk at a time.
        mask : GeoDataFrame, path, Shapely shape, GeoJSON or list of corners, optional
            Polygons. Only the cells whose centres lie inside them are predicted.

        Returns
        -------
        xarray.Dataset
            The variables ``mean``, ``sd``, ``lower``, ``median``, ``upper`` and ``extrapolated``,
            and one for each threshold. The values are NaN in cells that lack a covariate or are
            outside the mask. A map has the coordinate system of its grid, and ``.rio.to_raster``
            writes it to a file.

        See Also
        --------
        Paths.on_grid : Simulate the field on a grid.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> cells = fit.predict_grid(0.5, above=850)
        >>> list(cells)
        ['mean', 'sd', 'lower', 'median', 'upper', 'p_above_850', 'extrapolated']
        >>> dict(cells.sizes)
        {'y': 13, 'x': 13}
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
        """Give the joint covariance of the field at some points, given the data.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The points, one in each row. There may be up to 10,000.

        Returns
        -------
        ndarray of shape (n_points, n_points)
            The covariance of the field, without noise. Under a transform it is on the transformed
            scale, such as that of log y.

        Examples
        --------
        The errors at two nearby points go together, and that at a distant point does not.

        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> fit.covariance({"x": [3, 3.2, 1], "y": [3, 3, 2]}).round()  # may vary
        array([[308., 270.,  -5.],
               [270., 269.,  -4.],
               [ -5.,  -4., 129.]])
        """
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
        """Predict the mean or the total of the field over blocks.

        A block is a group of points, a cell or a polygon. Give at most one of `by`, `size` and
        `polygons`. With none of them, all the points of `X` make one block.

        Parameters
        ----------
        X : DataFrame, dict, array_like or grid, optional
            The points to average, or the centres of the cells. With `polygons` it may be left
            out. It may then also be rasters, as in `predict_grid`, or a dict that holds each
            column other than the coordinates at one value.
        by : str or array_like, optional
            The name of a column of `X`, or a label for each row. Each label makes a block.
        size : float, list or dict, optional
            The width of a cell, or its width along each input. A cell is centred on each row
            of `X`.
        polygons : GeoDataFrame, path, polygon or dict of polygons, optional
            A GeoDataFrame or a file of zones may be in any coordinate system. A bare polygon is
            in the first two inputs, and is a list of corners, GeoJSON or a Shapely shape. Each
            polygon averages the points of `X` inside it. Without points it gets a grid of its own.
        weights : array_like or str, optional
            The weight of each point of `X`, such as the area of its cell, or the name of a column
            that holds it. By default all are 1.
        nodes : int, optional
            The number of Gauss points along each side of a cell (4 by default), of grid points in
            a polygon (1,000), or the most cells of a raster to use in one polygon (20,000).
        paths : int, default 500
            The number of joint draws, at least 40. They are made only when you ask for
            `Averages.values`, or when there is no exact law, as under a transform.
        rng : int or numpy.random.Generator, optional
            The seed of those draws.
        total : bool, default False
            Whether to give each block's total in place of its mean. That is the sum over its
            points, times their `weights`, or the integral over a cell or a polygon.

        Returns
        -------
        Averages
            The distribution of each block's mean or total, in the units of y and without noise.

        Examples
        --------
        The mean height of a triangle:

        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> triangle = fit.average(polygons={"field": [(1, 1), (5, 1), (1, 5)]})
        >>> triangle.summary().round(1)  # may vary
                mean   sd  lower  median  upper
        field  852.9  4.0  845.2   852.9  860.7
        """
        limits.PATHS.check_argument("paths", paths, least=40)
        with unheard() as notes:
            found = regions(self._emulator, X, by, size, polygons, weights, nodes, total=total)
        result = Averages(self._emulator, found, self._block_law(found), paths, seed_from(rng))
        result.warnings = *doubts_about(self), *notes, *result.warnings
        warn(*result.warnings)
        return result

    def paths(self, n: int, *, rng: Seed = None) -> Paths:
        """Draw plausible versions of the whole field, as functions that can be called anywhere.

        Geostatistics calls these conditional simulations. Use them for any quantity that involves
        several points at once, such as a maximum or a difference.

        Parameters
        ----------
        n : int
            The number of paths.
        rng : int or numpy.random.Generator, optional
            The seed of the paths.

        Returns
        -------
        Paths
            Call it on a table of points to get an array of shape (n, n_points).

        Examples
        --------
        The probability that the first of two points is the higher:

        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> heights = fit.paths(200, rng=0)({"x": [3, 3.5], "y": [3, 3]})
        >>> heights.shape
        (200, 2)
        >>> print((heights[:, 0] > heights[:, 1]).mean())  # may vary
        0.1
        """
        limits.PATHS.check_argument("n", n)
        return Paths(self._emulator, self._emulator.paths(n, np.random.default_rng(rng)))

    def loo(self, *, refit: bool = False, progress: bool | None = None) -> CrossValidation:
        """Predict each row from all the others: leave-one-out cross-validation.

        Parameters
        ----------
        refit : bool, default False
            Whether to estimate the covariance parameters anew without each row, which costs one
            fit for each row. Otherwise they keep the values that all the rows gave.
        progress : bool, optional
            Whether to show a progress bar while refitting. By default it shows in terminals and
            notebooks.

        Returns
        -------
        CrossValidation
            The prediction of each row, beside its observed value.

        See Also
        --------
        cross_validate : Leave out folds, sites or blocks.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> fit.loo().summary()[["q2", "coverage"]].round(2)
             q2  coverage
        z  0.86      0.96
        """
        return self.cross_validate(len(self._emulator.data), refit=refit, progress=progress)

    def cross_validate(
        self,
        folds: int | Literal["sites", "blocks"] | ArrayLike = 10,
        *,
        refit: bool = False,
        rng: Seed = None,
        progress: bool | None = None,
    ) -> CrossValidation:
        """Split the rows into folds, and predict each fold from the other rows.

        Parameters
        ----------
        folds : int, "sites", "blocks" or array_like, default 10
            A number of random folds, a label for each row, or one of two names.

            "sites" leaves out together the rows of each borehole, station or repeated run, and so
            gives the error at a new site. If no rows share a site, it is leave-one-out.

            "blocks" leaves out compact groups of neighbouring sites, and so gives the error away
            from the samples. Use it where they are clustered. The blocks are not random.
        refit : bool, default False
            Whether to estimate the covariance parameters anew without each fold, which costs one
            fit for each fold. Otherwise they keep the values that all the rows gave. That has a
            closed form and is quick, but it makes the model look a little better than it is.
        rng : int or numpy.random.Generator, optional
            The seed of random folds.
        progress : bool, optional
            Whether to show a progress bar while refitting. By default it shows in terminals and
            notebooks.

        Returns
        -------
        CrossValidation
            The prediction of each row, beside its observed value. A fold is skipped, with a
            warning, if the trend cannot be fitted without it.

        See Also
        --------
        loo : Leave out one row at a time.
        compare : Score several models on the same folds.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> fit.cross_validate(5, rng=0).summary()[["q2", "coverage"]].round(2)
             q2  coverage
        z  0.86      0.96
        """
        folding = Folding.of(self._emulator, folds, np.random.default_rng(rng))
        result = folding.named(self._held_out(folding.folds, refit=refit, progress=progress))
        warn(*result.warnings)
        return result

    def check(self, groups: str | ArrayLike | None = None) -> Checks:
        """Look for what is wrong with the model, and say how to mend it.

        These are the checks behind the verdict of a report. `Kriging.fit` has already warned of
        any that fail, but not of those that only give a caution.

        Parameters
        ----------
        groups : str or array_like, optional
            The rows to leave out together: a label for each row, the name of a fitted column,
            "sites" or "blocks". By default they are the rows that share a site, if any do.

        Returns
        -------
        Checks
            Print it to see the checks that did not pass. `Checks.summary` has the grade, the
            finding and the remedy of every check.

        Examples
        --------
        A continuous field is the wrong model for a response that jumps.

        >>> import numpy as np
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
        """Give residuals that are independent standard normal values if the model is right.

        The residuals of cross-validation are correlated with each other. These are not, so they
        suit a test of normality.

        Returns
        -------
        ndarray
            One value for each degree of freedom. With the default prior on the coefficients, that
            is the number of rows less the number of terms in the trend.

        Notes
        -----
        A posterior gives the residuals of its most typical draw. Where there are latent values,
        one draw of them stands for the data.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> residuals = fit.decorrelated_residuals()
        >>> print(residuals.shape, f"{(residuals**2).mean():.1f}")
        (51,) 1.0
        """

    def outliers(self) -> pd.DataFrame:
        """List the rows that a model with Student noise took for outliers.

        Returns
        -------
        DataFrame
            A row for each outlier, on the index of the data. The columns are the ``observed``
            value, the median of the ``field`` there, and the ``weight``, which says how much the
            row counts beside a typical one. An outlier is a row with a weight under 0.2.

        Raises
        ------
        ValueError
            If the model does not have ``family="student"``. For other models, see
            `CrossValidation.standardised`.

        Examples
        --------
        >>> import numpy as np
        >>> import bayeskrig as bk
        >>> x = np.linspace(0, 6, 25)
        >>> y = np.sin(x) + np.random.default_rng(0).normal(0, 0.1, 25)
        >>> y[10] += 2
        >>> fit = bk.Kriging(bk.Matern(2.5), family="student").plug_in(x, y)
        >>> fit.outliers().round(1)
            observed  field  weight
        10       2.5    0.5     0.0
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
        """Make a new fit that has these rows as well as the old ones.

        A posterior reweights its draws if that is accurate enough, and otherwise samples again. A
        plug-in fit estimates its parameters again. The old fit does not change.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The new rows alone.
        y : str or array_like
            Their response, or the name of the column of `X` that holds it.
        noise_variance : float, array_like, str or dict, optional
            The known error variances of the new rows, as in `Kriging.fit`.
        gradients : array_like or dict, optional
            The derivatives at the new rows, as in `Kriging.fit`. Cokriging takes none.
        left_censored, right_censored : array_like of bool or str, optional
            The new rows whose y is only a limit, as in `Kriging.fit`.
        drop_missing : bool, default False
            Whether to leave out rows with a missing or infinite value, instead of refusing them.
        rng : int or numpy.random.Generator, optional
            The seed of the new fit. By default it is the old fit's `seed`.
        progress : bool, optional
            Whether to show a progress bar. By default it shows in terminals and notebooks.

        Returns
        -------
        Fit
            A fit of the same class, to the old and the new rows together.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> topo = bk.datasets.topo()
        >>> early = bk.Kriging().plug_in(topo[:50], "z")
        >>> later = early.update(topo[50:], "z")
        >>> len(early.y), len(later.y)
        (50, 52)
        """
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
        """Write the data, the model and the draws to one netCDF file.

        `load` restores the fit from the file, and ArviZ opens a posterior's file as it is.

        Parameters
        ----------
        path : str or path-like
            The file to write, usually ending in ".nc". An existing file is replaced.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> fit.save("topo.nc")
        >>> bk.load("topo.nc").inputs
        ('x', 'y')
        """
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
