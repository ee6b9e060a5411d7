"""What a fit of curves or fields can do, written once against its emulator."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, Seed, chunks
from bayeskrig._base.messages import check_level, check_option, listing, plural, unheard, warn
from bayeskrig._base.progress import Progress, progress_bar
from bayeskrig._checks.result import Checks
from bayeskrig._checks.suite import POINTER
from bayeskrig._emulator.curves import accounts
from bayeskrig._emulator.curves.emulator import CurveEmulator
from bayeskrig._emulator.curves.named_quantities import CurveFunction, QuantityRequest
from bayeskrig._emulator.curves.paths import CurvePaths
from bayeskrig._emulator.fit import Fit, Target
from bayeskrig._emulator.interface import DrawCount, PathSet
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._emulator.paths import Paths
from bayeskrig._io.frames import TableLike
from bayeskrig._numerics.diagnostics import NOT_CONVERGED
from bayeskrig._results.prediction import TARGETS, Prediction

Named = Literal["peak", "minimum", "sum", "mean", "integral", "peak time", "first passage"]


class Curves(Outputs):
    """The fit of a response that is a curve or a field. The kernel `Functional` makes one.

    Each time or cell is a *column*. As in any `Outputs`, each column has an ordinary fit, such as
    ``fits["time=0.5"]``, and `paths` are joint. `predict_curves` and `sample_curves` give whole
    curves, with their coordinates. `quantity` gives the fit of a peak, an integral or any other
    number that is read off the curves. `sobol`, `calibrate`, `suggest`, `plots.bands` and `report`
    take the whole fit.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that were raised when the curves were fitted.

    Examples
    --------
    >>> import bayeskrig as bk, numpy as np, xarray as xr
    >>> rate, time = np.linspace(1, 3, 12), np.linspace(0, 2, 41)
    >>> y = xr.DataArray(np.exp(-np.outer(rate, time)), {"time": time}, ("run", "time"))
    >>> fits = bk.Kriging(bk.Functional(components=3), nugget=0).fit({"rate": rate}, y, rng=0)
    >>> len(fits), list(fits)[:3]
    (41, ['time=0', 'time=0.05', 'time=0.1'])
    >>> fits["time=0.5"].predict({"rate": [2.0]}).mean().round(2)  # exp(-1) is 0.37.
    array([0.37])
    """

    def __init__(self, curves: CurveEmulator, warnings: Sequence[str]):
        self._curves, self.warnings = curves, tuple(warnings)
        self._first = self._column(curves.layout.names[0])
        # There may be very many columns, so each fit is made when it is first wanted.
        self._fits = {}

    def __getitem__(self, name: str) -> Fit:
        if name not in self._fits:
            self._fits[name] = self._column(name)
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._curves.layout.names)

    def __contains__(self, name: object) -> bool:
        return name in self._curves.layout.columns

    def __len__(self) -> int:
        return len(self._curves.layout)

    @property
    def X(self) -> pd.DataFrame:
        """The inputs of the runs that were fitted, as a table with a row for each run."""
        return self._curves.data.frame.copy()

    @property
    def y(self) -> xr.DataArray:
        """The curve of each run, with the dimension ``point`` and then those of a curve."""
        runs = self._curves.runs
        return runs.layout.labelled(runs.values.copy(), point=runs.data.frame.index)

    @property
    def anchors(self) -> dict[str, Fit]:
        """The fit at each anchor, by the name of its column.

        The anchors are the few columns from which the others follow best. Each has one coefficient
        of the basis, whose function is 1 at that column. The fitted values are those of the
        reduced curve there, after any transform.
        """
        columns, names = self._curves.basis.anchors, self._curves.layout.names
        return {names[k]: fit for k, fit in zip(columns, self._curves.anchors, strict=True)}

    @property
    def converged(self) -> bool:
        """Whether every anchor's sampler converged."""
        return bool(getattr(self._first, "converged", True))

    def summary(self) -> pd.DataFrame:
        """Tabulate how well left-out runs are predicted at each anchor.

        For the parameters of the kriging models, see `anchors`.

        Returns
        -------
        DataFrame
            A row for each anchor. ``rmse`` is the root mean squared error, ``q2`` is the share of
            the variance that is explained, and ``coverage`` is the share of the values that the 95%
            intervals hold.

        Examples
        --------
        >>> import bayeskrig as bk, numpy as np
        >>> runs = bk.design.latin_hypercube(15, {"rate": (0, 2), "frequency": (2, 4)}, rng=0)
        >>> rate, frequency = runs.to_numpy().T[..., None]
        >>> time = np.linspace(0, 1, 41)
        >>> curves = np.exp(-rate * time) * np.cos(frequency * time)
        >>> fits = bk.Kriging(bk.Functional(), nugget=0).fit(runs, curves, rng=0)
        >>> fits.summary().round(3)  # may vary
                 rmse     q2  coverage
        anchor
        y12     0.000  1.000       1.0
        y28     0.002  1.000       1.0
        y41     0.012  0.996       1.0
        """
        errors = accounts.CurveErrors.of(self._curves, self._curves.basis.anchors)
        return errors.by_column().set_axis(pd.Index(self.anchors, name="anchor"))

    def sel(self, **coordinates: object) -> Fit:
        """Get the fit of the column that is nearest to the given coordinates.

        Parameters
        ----------
        **coordinates : float, date or str
            A value for each dimension of the curve or field, as in ``time=0.5``.

        Returns
        -------
        Fit
            The fit of that column, which every analysis takes.

        Examples
        --------
        >>> import bayeskrig as bk, numpy as np, xarray as xr
        >>> rate, time = np.linspace(1, 3, 12), np.linspace(0, 2, 41)
        >>> y = xr.DataArray(np.exp(-np.outer(rate, time)), {"time": time}, ("run", "time"))
        >>> fits = bk.Kriging(bk.Functional(components=3), nugget=0).fit({"rate": rate}, y, rng=0)
        >>> fits.sel(time=0.51).y.name
        'time=0.5'
        """
        layout = self._curves.layout
        return self[layout.names[layout.nearest(coordinates)]]

    def predict(  # type: ignore[override]
        self,
        X: TableLike,
        target: Target = "observation",
        *,
        draws: DrawCount = None,
        derivative: str | None = None,
    ) -> dict[str, Prediction]:
        """Predict each column by itself. `predict_curves` gives the columns as one array.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The inputs, with a row for each point.
        target : {"observation", "field"}, default "observation"
            "observation" is a new run, with any noise. "field" is the curve without noise.
        draws : int or "all", optional
            The number of posterior draws to average over, as in `Fit.predict`.
        derivative : str, optional
            The name of an input, to predict each column's derivative along it, as in `Fit.predict`.

        Returns
        -------
        dict of Prediction
            The prediction of each column, by its name.

        Examples
        --------
        >>> import bayeskrig as bk, numpy as np, xarray as xr
        >>> rate, time = np.linspace(1, 3, 12), np.linspace(0, 2, 41)
        >>> y = xr.DataArray(np.exp(-np.outer(rate, time)), {"time": time}, ("run", "time"))
        >>> fits = bk.Kriging(bk.Functional(components=3), nugget=0).fit({"rate": rate}, y, rng=0)
        >>> predictions = fits.predict({"rate": [1.5, 2.0]})
        >>> predictions["time=0.5"].mean().round(2)
        array([0.47, 0.37])
        """
        if derivative is not None:
            return super().predict(X, target, draws=draws, derivative=derivative)
        check_option("target", target, TARGETS)
        frame = self._curves.data.points(X)
        self._check_size("The laws of", len(frame), copies=8)
        law = self._curves.marginals(self._curves.law(frame, target, draws=draws))
        outside, warnings = self._curves.extent.extrapolation(frame)
        warn(*warnings)
        whole = Prediction(law, frame.index, target, outside, warnings)
        return {name: replace(whole, _law=law[k :: len(self)]) for k, name in enumerate(self)}

    def predict_curves(
        self, X: TableLike, target: Target = "observation", *, level: float = 0.95
    ) -> xr.Dataset:
        """Predict the whole curve or field at each row of `X`, with a band.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The inputs, with a row for each point.
        target : {"observation", "field"}, default "observation"
            "observation" is a new run, with any noise. "field" is the curve without noise.
        level : float, default 0.95
            The probability of the equal-tailed interval. It holds for each column by itself. For a
            whole curve at once, or for a sum, use `sample_curves` or `quantity`.

        Returns
        -------
        xarray.Dataset
            The variables ``mean``, ``sd``, ``lower``, ``median`` and ``upper``. Each has the
            dimension ``point``, and then those of a curve.

        Examples
        --------
        >>> import bayeskrig as bk, numpy as np, xarray as xr
        >>> rate, time = np.linspace(1, 3, 12), np.linspace(0, 2, 41)
        >>> y = xr.DataArray(np.exp(-np.outer(rate, time)), {"time": time}, ("run", "time"))
        >>> fits = bk.Kriging(bk.Functional(components=3), nugget=0).fit({"rate": rate}, y, rng=0)
        >>> predicted = fits.predict_curves({"rate": [1.5, 2.0]})
        >>> predicted["mean"].dims, predicted["mean"].shape
        (('point', 'time'), (2, 41))
        >>> predicted["mean"].sel(time=0.5).values.round(2)
        array([0.47, 0.37])
        """
        check_option("target", target, TARGETS)
        check_level(level)
        curves, names = self._curves, ["mean", "sd", "lower", "median", "upper"]
        frame = curves.data.points(X)
        self._check_size("The summaries of", len(frame), copies=len(names))
        law, found = curves.law(frame, target), np.empty((len(names), len(frame), len(self)))
        with unheard() as warnings:
            for columns in chunks(len(self), len(frame)):
                table = Prediction._plain(curves.marginals(law, columns)).to_frame(level)
                found[..., columns] = table[names].to_numpy().T.reshape(found[..., columns].shape)
        warn(*warnings[:1], *curves.extent.extrapolation(frame)[1])
        arrays = (curves.layout.labelled(own, point=frame.index) for own in found)
        attrs = {"target": target, "level": level, "interval": "equal-tailed"}
        return xr.Dataset(dict(zip(names, arrays, strict=True)), attrs=attrs)

    def sample_curves(self, X: TableLike, n: int, *, rng: Seed = None) -> xr.DataArray:
        """Draw plausible versions of the simulator's curves, without noise.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The inputs, with a row for each point.
        n : int
            The number of versions. Each is joint over the points, as well as along the curve.
        rng : int or numpy.random.Generator, optional
            The seed. With the same `n` and seed, `paths` gives the same versions.

        Returns
        -------
        xarray.DataArray
            The curves, with the dimensions ``path`` and ``point``, and then those of a curve.

        Examples
        --------
        >>> import bayeskrig as bk, numpy as np, xarray as xr
        >>> rate, time = np.linspace(1, 3, 12), np.linspace(0, 2, 41)
        >>> y = xr.DataArray(np.exp(-np.outer(rate, time)), {"time": time}, ("run", "time"))
        >>> fits = bk.Kriging(bk.Functional(components=3), nugget=0).fit({"rate": rate}, y, rng=0)
        >>> curves = fits.sample_curves({"rate": [1.5, 2.0]}, 20, rng=0)
        >>> curves.dims, curves.shape
        (('path', 'point', 'time'), (20, 2, 41))
        >>> curves.integrate("time").median("path").values.round(2)
        array([0.63, 0.49])
        """
        limits.PATHS.check_argument("n", n)
        curves = self._curves
        frame = curves.data.points(X)
        self._check_size(f"{plural(n, 'path')} of", len(frame), copies=n)
        values = curves.curves(CurvePaths(curves, n, np.random.default_rng(rng)).coordinates(frame))
        warn(*curves.extent.extrapolation(frame)[1])
        return curves.layout.labelled(values, path=pd.RangeIndex(n), point=frame.index)

    def quantity(
        self,
        how: Named | CurveFunction,
        *,
        above: float | None = None,
        below: float | None = None,
        name: str | None = None,
        progress: bool | None = None,
    ) -> Fit:
        """Fit one number that is read off each curve, such as its peak or its integral.

        Parameters
        ----------
        how : str or callable
            "peak", "minimum", "sum", "mean" or "integral". The integral is by the trapezoid rule
            over the coordinates. A curve, unlike a field, also has a "peak time" and a "first
            passage". Or give a function, which takes an array with a curve in each row, and returns
            a number for each.
        above, below : float, optional
            For "first passage", the limit that the curve rises above or falls below. Give one of
            them. A curve that never passes gets its last time. Dates count in days from the first.
        name : str, optional
            The name of the quantity. By default it is `how`, or the name of the function.
        progress : bool, optional
            Whether to show a progress bar. By default there is one in a notebook or a terminal.

        Returns
        -------
        Fit
            A fit that every analysis takes. It is a `ModelAverage` of two members: "curves" reads
            the quantity off the predicted curves, and "direct" kriges the quantity's own values in
            the runs. Left-out runs give their weights. Plug-in fits have only the first member, and
            so do the peaks and other non-linear quantities of noisy curves.

        Warns
        -----
        KrigingWarning
            If some runs never pass the limit of a "first passage".

        Examples
        --------
        >>> import bayeskrig as bk, numpy as np, xarray as xr
        >>> rate, time = np.linspace(1, 3, 12), np.linspace(0, 2, 41)
        >>> y = xr.DataArray(np.exp(-np.outer(rate, time)), {"time": time}, ("run", "time"))
        >>> fits = bk.Kriging(bk.Functional(components=3), nugget=0).fit({"rate": rate}, y, rng=0)
        >>> half_life = fits.quantity("first passage", below=0.5)
        >>> half_life.predict({"rate": [2.0]}).median().round(2)  # log(2) / 2 is 0.35.
        array([0.35])
        """
        own = getattr(how, "__name__", "<").replace("<lambda>", "<") if callable(how) else how
        request = QuantityRequest(how, name or ("quantity" if own == "<" else own), above, below)
        request.check()
        with progress_bar(progress) as bar:
            fit = self._quantity_fit(request, bar)
        fit._record_alarms()
        warn(*(text for text in fit.warnings if text not in self.warnings))
        return fit

    def check(self) -> Checks:
        """Look for what is wrong with the model, as `Fit.check` does.

        Returns
        -------
        Checks
            The check of calibration asks whether the intervals hold whole left-out curves. Every
            other check is shown at its worst anchor. It fails only if it fails at anchors that
            together make up half of the error.

        Examples
        --------
        >>> import bayeskrig as bk, numpy as np, xarray as xr
        >>> rate, time = np.linspace(1, 3, 12), np.linspace(0, 2, 41)
        >>> y = xr.DataArray(np.exp(-np.outer(rate, time)), {"time": time}, ("run", "time"))
        >>> fits = bk.Kriging(bk.Functional(components=3), nugget=0).fit({"rate": rate}, y, rng=0)
        >>> fits.check().summary()[["grade"]].head(3)  # may vary
                    grade
        check
        convergence  pass
        parameters   pass
        calibration  pass
        """
        return Checks(accounts.checks_of(self._curves, self.warnings), self._curves.layout.name)

    def covariance(self, X: TableLike) -> Array:
        """Compute the posterior covariance between all the columns at all the points.

        It is the covariance of the curves without noise, after any transform. For many columns or
        points it is too large to hold: use `sample_curves` then.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The inputs, with a row for each point.

        Returns
        -------
        ndarray
            The covariance, with the axes (output, point, output, point). An output is a column.

        Examples
        --------
        >>> import bayeskrig as bk, numpy as np, xarray as xr
        >>> rate, time = np.linspace(1, 3, 12), np.linspace(0, 2, 41)
        >>> y = xr.DataArray(np.exp(-np.outer(rate, time)), {"time": time}, ("run", "time"))
        >>> fits = bk.Kriging(bk.Functional(components=3), nugget=0).fit({"rate": rate}, y, rng=0)
        >>> fits.covariance({"rate": [1.5, 2.0]}).shape
        (41, 2, 41, 2)
        """
        size = len(self) * len(self._curves.data.points(X))
        remedy = "sample_curves() gives joint draws at any number."
        limits.check_memory(f"The covariance of {size:,} values", (4, size, size), remedy)
        return super().covariance(X)

    @property
    def _title(self) -> str:
        kind = "Bayesian" if self._curves.df < np.inf else "Plug-in"
        return f"{kind} kriging of {self._curves.layout.noun}s"

    def _findings(self) -> str:
        curves, data = self._curves, self._curves.data
        return (
            f"{plural(len(data), 'run')} over {listing(data.inputs)}, each with "
            f"{plural(len(self), 'value')} of {curves.layout.name}. "
            f"{accounts.structure_of(curves)} {accounts.CurveErrors.of(curves).sentence()}"
        )

    def _joint_paths(self, count: int, rng: np.random.Generator) -> dict[str, Paths]:
        limits.PATHS.check_argument("n", count)
        shared = CurvePaths(self._curves, count, rng)
        return {
            name: Paths(fit._emulator, self._paths_of(name, shared)) for name, fit in self.items()
        }

    def _check_size(self, what: str, points: int, *, copies: int) -> None:
        limits.check_memory(
            f"{what} {plural(len(self), 'column')} at {plural(points, 'point')}",
            (copies, points, len(self)),
            "Give part of the points at a time.",
        )

    @abstractmethod
    def _column(self, name: str) -> Fit: ...

    @abstractmethod
    def _quantity_fit(self, request: QuantityRequest, progress: Progress) -> Fit: ...

    @abstractmethod
    def _paths_of(self, name: str, shared: CurvePaths) -> PathSet: ...


def curve_emulator_of(fits: Curves) -> CurveEmulator:
    """The only way from outside the core to what is not public in a fit of curves."""
    return fits._curves


def doubts_about_curves(fits: Curves) -> list[str]:
    """The warnings that every result of the whole curves must repeat."""
    return [text for text in fits.warnings if NOT_CONVERGED in text or text.endswith(POINTER)]
