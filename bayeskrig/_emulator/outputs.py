"""The fits of several outputs, however they are tied together."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Seed, seed_from
from bayeskrig._base.compat import InferenceData
from bayeskrig._base.messages import unknown, warn
from bayeskrig._base.progress import Progress, progress_bar
from bayeskrig._emulator.fit import Fit, Target, emulator_of
from bayeskrig._emulator.paths import Paths
from bayeskrig._io.frames import TableLike, to_pandas
from bayeskrig._observations.channels import Remarks
from bayeskrig._results.base import Summarised
from bayeskrig._results.prediction import Prediction


class Outputs(Summarised, Mapping[str, Fit]):
    """The fits of several outputs, as a mapping from each output's name to its `Fit`.

    A model gives one when y has several columns. Any analysis, plot or report takes a single
    entry, such as ``fits["zinc"]``. In cokriging the entries share one posterior, and each
    predicts its output from the observations of all the outputs.

    Attributes
    ----------
    warnings : tuple of str
        Every warning that was raised while fitting.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> meuse = bk.datasets.meuse()[::3]
    >>> model = bk.Kriging(bk.Exponential(isotropic=True), inputs=["x", "y"], transform="log")
    >>> fits = model.plug_in(meuse, ["zinc", "om"])
    >>> list(fits)
    ['zinc', 'om']
    >>> fits["zinc"].predict(meuse[:2]).median().round(-1)
    array([920., 280.])
    """

    def __init__(self, fits: Sequence[Fit], warnings: Sequence[str]):
        self._first, self._fits = fits[0], {str(fit.y.name): fit for fit in fits}
        self.warnings = tuple(warnings)

    def __getitem__(self, name: str) -> Fit:
        if name not in self._fits:
            raise KeyError(unknown("output", name, self._fits))
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def seed(self) -> int:
        """The seed of the fits. Give it as `rng` to get the same fits again."""
        return self._first.seed

    @property
    def converged(self) -> bool:
        """Whether every sampler converged. It is True for plug-in fits, which have no sampler."""
        return all(getattr(fit, "converged", True) for fit in self.values())

    @property
    @abstractmethod
    def idata(self) -> InferenceData:
        """The draws of all the outputs, for ArviZ. Plug-in fits have none.

        For ``az.loo``, use the `idata` of one output.
        """

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """Tabulate the parameters of all the outputs.

        Returns
        -------
        DataFrame
            The columns are those of one fit's summary. For independent outputs, the index has
            two levels: the output and the parameter. In cokriging there is one row for each
            parameter of the joint model.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> meuse = bk.datasets.meuse()[::3]
        >>> model = bk.Kriging(bk.Exponential(isotropic=True), inputs=["x", "y"], transform="log")
        >>> table = model.plug_in(meuse, ["zinc", "om"]).summary()
        >>> table.loc["zinc"].index.tolist()
        ['coefficients[constant]', 'variance', 'nugget', 'nugget_ratio', 'range']
        """

    def predict(
        self, X: TableLike, target: Target = "observation", **options: Any
    ) -> dict[str, Prediction]:
        """Predict every output at some points.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The points, one in each row.
        target : {"observation", "field", "reinterpolated"}, default "observation"
            What to predict, as in `Fit.predict`.
        **options
            The other arguments of `Fit.predict`.

        Returns
        -------
        dict of str to Prediction
            The prediction of each output, by its name.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> meuse = bk.datasets.meuse()[::3]
        >>> model = bk.Kriging(bk.Exponential(isotropic=True), inputs=["x", "y"], transform="log")
        >>> predictions = model.plug_in(meuse, ["zinc", "om"]).predict(meuse[:2])
        >>> predictions["om"].median().round()
        array([13.,  8.])
        """
        X = to_pandas(X, self._first.inputs)  # A lazy table is computed once.
        return {name: fit.predict(X, target, **options) for name, fit in self.items()}

    def covariance(self, X: TableLike) -> Array:
        """Give the joint covariance of all the outputs' fields at some points.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The points, one in each row.

        Returns
        -------
        ndarray of shape (n_outputs, n_points, n_outputs, n_points)
            The covariance without noise, on the transformed scale. It is 0 between outputs that
            were fitted as independent.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> meuse = bk.datasets.meuse()[::3]
        >>> model = bk.Kriging(bk.Exponential(isotropic=True), inputs=["x", "y"], transform="log")
        >>> model.plug_in(meuse, ["zinc", "om"]).covariance(meuse[:3]).shape
        (2, 3, 2, 3)
        """
        frame = emulator_of(self._first).data.points(X)
        matrix = self._covariance_at(frame)
        extents = [emulator_of(fit).extent for fit in self.values()]
        warn(*dict.fromkeys(text for one in extents for text in one.extrapolation(frame)[1]))
        return matrix.reshape(len(self), len(frame), len(self), len(frame))

    def paths(self, n: int, *, rng: Seed = None) -> dict[str, Paths]:
        """Draw plausible versions of all the outputs' fields together.

        The k-th paths of the outputs belong together, so you can take their sum or their ratio.

        Parameters
        ----------
        n : int
            The number of paths of each output.
        rng : int or numpy.random.Generator, optional
            The seed of the paths.

        Returns
        -------
        dict of str to Paths
            The paths of each output, by its name.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> meuse = bk.datasets.meuse()[::3]
        >>> model = bk.Kriging(bk.Exponential(isotropic=True), inputs=["x", "y"], transform="log")
        >>> paths = model.plug_in(meuse, ["zinc", "om"]).paths(50, rng=0)
        >>> ratio = paths["zinc"](meuse[:3]) / paths["om"](meuse[:3])
        >>> ratio.shape
        (50, 3)
        """
        return self._joint_paths(n, np.random.default_rng(rng))

    def update(
        self,
        X: TableLike,
        y: object,
        *,
        noise_variance: object = None,
        left_censored: object = None,
        right_censored: object = None,
        drop_missing: bool = False,
        rng: Seed = None,
        progress: bool | None = None,
    ) -> Self:
        """Make new fits that have these rows as well as the old ones.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The new rows alone.
        y : list of str, dict or DataFrame
            Some or all of the outputs in those rows, or the names of their columns in `X`. For
            `Curves`, give a whole curve for each row.
        noise_variance : float, array_like or dict, optional
            The known error variances of the new rows, as in `Kriging.fit`.
        left_censored, right_censored : dict, optional
            The new rows whose value is only a limit, by output, as in `Kriging.fit`.
        drop_missing : bool, default False
            Whether to leave out rows with a missing or infinite value, instead of refusing them.
        rng : int or numpy.random.Generator, optional
            The seed of the new fits. By default it is the old `seed`.
        progress : bool, optional
            Whether to show a progress bar. By default it shows in terminals and notebooks.

        Returns
        -------
        Outputs
            The new fits. The old ones do not change.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> meuse = bk.datasets.meuse()[::3]
        >>> model = bk.Kriging(bk.Exponential(isotropic=True), inputs=["x", "y"], transform="log")
        >>> fits = model.plug_in(meuse, ["zinc", "om"])
        >>> later = fits.update(bk.datasets.meuse()[1:3], ["zinc"])
        >>> len(fits["zinc"].y), len(later["zinc"].y)
        (52, 54)
        """
        remarks = Remarks(noise_variance, None, left_censored, right_censored)
        seed = self.seed if rng is None else seed_from(rng)
        with progress_bar(progress) as bar:
            updated = self._extended(X, y, remarks, drop_missing=drop_missing, seed=seed, bar=bar)
        warn(*updated.warnings)
        return updated

    @abstractmethod
    def save(self, path: str | PathLike[str]) -> None:
        """Write all the fits to one netCDF file, which `load` restores.

        Parameters
        ----------
        path : str or path-like
            The file to write, usually ending in ".nc". An existing file is replaced.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> meuse = bk.datasets.meuse()[::3]
        >>> model = bk.Kriging(bk.Exponential(isotropic=True), inputs=["x", "y"], transform="log")
        >>> model.plug_in(meuse, ["zinc", "om"]).save("soil.nc")
        >>> list(bk.load("soil.nc"))
        ['zinc', 'om']
        """

    def _record_alarms(self) -> None:
        found = list(self.warnings)
        for name, fit in self.items():
            fit._record_alarms()
            found += [f"{name}: {text}" for text in fit._alarms]
        self.warnings = tuple(dict.fromkeys(found))

    @abstractmethod
    def _covariance_at(self, frame: pd.DataFrame) -> Array:
        """With the points of one output after those of another."""

    @abstractmethod
    def _joint_paths(self, count: int, rng: np.random.Generator) -> dict[str, Paths]: ...

    @abstractmethod
    def _extended(
        self,
        X: TableLike,
        y: object,
        remarks: Remarks,
        *,
        drop_missing: bool,
        seed: int,
        bar: Progress,
    ) -> Self:
        """It records its warnings without raising them."""
