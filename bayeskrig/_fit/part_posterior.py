"""The fit of a kriging model that was one part of the user's own PyMC model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig._base.arrays import Array, thinned
from bayeskrig._base.messages import check_count, listing, plural
from bayeskrig._base.progress import Progress
from bayeskrig._emulator.accounts import Description
from bayeskrig._emulator.fit import Target
from bayeskrig._emulator.interface import DrawCount
from bayeskrig._fit.components import Selection
from bayeskrig._fit.kriging_emulator import KrigingEmulator
from bayeskrig._fit.plug_in import PlugIn
from bayeskrig._fit.posterior import Posterior
from bayeskrig._fit.prior_sensitivity import PriorSensitivity
from bayeskrig._io.frames import TableLike
from bayeskrig._model.given import given_in, require_own_priors, without_given
from bayeskrig._model.problem import Problem
from bayeskrig._observations.data import Data
from bayeskrig._observations.given_mean import MEAN_DRAW, GivenMean, MeanFunction
from bayeskrig._results.prediction import Prediction

# A mean may take any shape, so no few draws can be picked to stand for it. So many leave an error
# of a twentieth of its posterior sd.
_DRAWS_WITH_A_MEAN = 400


class PartPosterior(Posterior):
    """A posterior for which `Kriging.observe` was given some parameters, or a mean.

    It does not know the priors of what was given. So it refuses `update`, refitted
    cross-validation, `prior_sensitivity` and the evidence. `Kriging.from_idata` returns it.

    Examples
    --------
    >>> import bayeskrig as bk, pymc as pm
    >>> topo, model = bk.datasets.topo(), bk.Kriging(bk.Matern(1.5, isotropic=True), nugget=0)
    >>> with pm.Model():
    ...     _ = model.observe("z", topo, "z", range=pm.Gamma("reach", alpha=4, beta=2))
    ...     idata = pm.sample(2500, chains=2, cores=1, random_seed=0, progressbar=False)
    >>> type(model.from_idata(topo, "z", idata, name="z")).__name__
    'PartPosterior'
    """

    def with_mean(self, mean: MeanFunction) -> Self:
        """Return the same fit, with a function that gives the mean at any points.

        A saved file holds no code, so a fit that was loaded needs its function again.

        Parameters
        ----------
        mean : callable
            ``mean(X, draw)`` takes a DataFrame of points, and a dict with one draw of each of the
            PyMC model's variables. It returns a value for each point.

        Returns
        -------
        Posterior
            A fit that every analysis can take.

        Examples
        --------
        >>> import bayeskrig as bk, pymc as pm
        >>> topo, model = bk.datasets.topo(), bk.Kriging(bk.Matern(1.5, 2.0), nugget=0)
        >>> with pm.Model():
        ...     _ = model.observe("z", topo, "z", mean=pm.Normal("slope", 0, 50) * topo["y"].values)
        ...     idata = pm.sample(2500, chains=2, cores=1, random_seed=0, progressbar=False)
        >>> fit = model.from_idata(topo, "z", idata, name="z")
        >>> fit = fit.with_mean(lambda X, draw: draw["slope"] * X["y"])
        >>> fit.predict({"x": [3.0], "y": [3.0]}).mean().round()  # may vary
        array([813.])
        """
        return self._with(self._mean.with_function(mean, self._problem.data.frame))

    def predict(
        self,
        X: TableLike,
        target: Target = "observation",
        *,
        noise_variance: object = None,
        draws: DrawCount = None,
        derivative: str | None = None,
        mean: ArrayLike | None = None,
    ) -> Prediction:
        """Predict at new points, as `Fit.predict` does, optionally with the mean's values there.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The inputs, with a row for each point.
        target : str, default "observation"
            What to predict, as in `Fit.predict`.
        noise_variance : float, array_like or str, optional
            The known noise of the new observations, as in `Fit.predict`.
        draws : int or "all", optional
            The number of posterior draws to average over. A fit with a mean takes evenly spaced
            draws, and 400 of them by default.
        derivative : str, optional
            The name of an input, to predict the derivative along it. It does not go with `mean`:
            give a function to `with_mean` instead.
        mean : array_like, optional
            The values at `X` of the mean that `Kriging.observe` was given, with the axes
            (chain, draw, point). They take the place of a function for the mean.

        Returns
        -------
        Prediction
            The predictive distribution at each row of `X`.

        Examples
        --------
        >>> import bayeskrig as bk, pymc as pm
        >>> topo, model = bk.datasets.topo(), bk.Kriging(bk.Matern(1.5, 2.0), nugget=0)
        >>> with pm.Model():
        ...     _ = model.observe("z", topo, "z", mean=pm.Normal("slope", 0, 50) * topo["y"].values)
        ...     idata = pm.sample(2500, chains=2, cores=1, random_seed=0, progressbar=False)
        >>> fit = model.from_idata(topo, "z", idata, name="z")
        >>> values = idata.posterior["slope"].values[..., None] * [3.0]  # The mean at y = 3.
        >>> fit.predict({"x": [3.0], "y": [3.0]}, mean=values).mean().round()  # may vary
        array([813.])
        """
        fit = self
        if mean is not None:
            if derivative is not None:
                raise ValueError("A derivative needs the mean as a function: use with_mean().")
            fit = self._with(self._tabulated(mean, len(self._problem.data.points(X))))
        return Posterior.predict(
            fit, X, target, noise_variance=noise_variance, draws=draws, derivative=derivative
        )

    def prior_sensitivity(self, X: TableLike | None = None) -> PriorSensitivity:
        require_own_priors(self._problem)
        return super().prior_sensitivity(X)

    @property
    def _mean(self) -> GivenMean:
        if (mean := self._problem.data.mean) is None:
            raise ValueError("This fit needs no mean, since observe() was given none.")
        return mean

    def _with(self, mean: GivenMean) -> Self:
        return self._on(self._problem.on(replace(self._problem.data, mean=mean)))

    def _tabulated(self, given: ArrayLike, count: int) -> GivenMean:
        mean, shape = self._mean, (*self._draws.theta.shape[:2], count)
        if isinstance(given, xr.DataArray) and {"chain", "draw"} <= set(given.dims):
            given = given.transpose("chain", "draw", ...)
        if callable(given):
            raise TypeError("predict() takes the mean's values. Give a function to with_mean().")
        values = np.asarray(given, dtype=float)
        if values.shape not in (shape, (len(mean.values), count)):
            raise ValueError(
                f"mean must have a value for each draw at each of {plural(count, 'point')}: the "
                f"shape {shape}, which is (chain, draw, point). Got {values.shape}."
            )
        return replace(mean, variables={"mean": values.reshape(-1, count)}, function=_looked_up)

    @cached_property
    def _selection(self) -> Selection:
        if self._problem.data.mean:
            return thinned(self._weights, _DRAWS_WITH_A_MEAN)
        return super()._selection

    def _select(self, draws: DrawCount) -> Selection:
        if self._problem.data.mean and draws is not None and draws != "all":
            return thinned(self._weights, check_count("draws", draws))
        return super()._select(draws)

    @property
    def _emulator(self) -> KrigingEmulator:
        return _PartEmulator(self)

    def _plug_in(self) -> PlugIn:
        held = {}
        if mean := self._problem.data.mean:
            offsets = np.square(mean.values - mean.values.mean(axis=0)).sum(axis=1)
            held[MEAN_DRAW] = float(offsets.argmin())
        return Posterior._plug_in(self._on(without_given(self._problem, held)))

    def _updated(self, data: Data, seed: int, progress: Progress) -> Self:
        require_own_priors(self._problem)
        return super()._updated(data, seed, progress)

    def _description(self) -> Description:
        plain = super()._description()
        given = dict.fromkeys(given_in(self._problem), "given by the PyMC model")
        return replace(plain, settings={**plain.settings, **given})

    def _findings(self) -> str:
        return f"{super()._findings()} The PyMC model gave {listing(given_in(self._problem))}."


@dataclass(frozen=True)
class _PartEmulator(KrigingEmulator):
    def _residuals(self) -> Array:
        problem, residuals = self._fit._problem, super()._residuals()
        # Those of latent values come from a process, which has taken the mean off.
        if problem.data.mean is None or problem.latent:
            return residuals
        mean, basis = problem.space.mean_of_rows.mean(axis=0), problem.sites.basis.T
        return residuals - mean + basis @ np.linalg.lstsq(basis, mean)[0]


def posterior_class(problem: Problem) -> type[Posterior]:
    return PartPosterior if given_in(problem) else Posterior


def _looked_up(frame: pd.DataFrame, draw: Mapping[str, Array]) -> Array:
    return draw["mean"]
