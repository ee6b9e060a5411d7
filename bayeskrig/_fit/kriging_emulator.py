"""A fit of one kriging model, as the emulator that analyses see."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array
from bayeskrig._checks import estimation
from bayeskrig._checks.case import CheckedModel
from bayeskrig._checks.check import Check
from bayeskrig._emulator.accounts import Description, ParameterDraws, Semivariogram
from bayeskrig._emulator.fit import Fit
from bayeskrig._emulator.interface import DrawCount, Emulator, Processes
from bayeskrig._emulator.pooling import PooledProcesses
from bayeskrig._fit.checked_model import checked_model
from bayeskrig._fit.components import scatter_of
from bayeskrig._fit.kriging_processes import KrigingProcesses
from bayeskrig._fit.matheron import KrigingPaths
from bayeskrig._kernels.maps import warps_of
from bayeskrig._observations.data import Data
from bayeskrig._observations.extent import Extent
from bayeskrig._observations.families import Family
from bayeskrig._observations.transforms import Transform
from bayeskrig._results.prediction import Prediction, law_of

if TYPE_CHECKING:
    from bayeskrig._fit.kriging_fit import KrigingFit

_VARIOGRAM_DRAWS = 200


@dataclass(frozen=True)
class KrigingEmulator(Emulator):
    _fit: "KrigingFit"

    @property
    def data(self) -> Data:
        return self._fit._problem.data

    @property
    def extent(self) -> Extent:
        return self._fit._problem.space.extent

    @property
    def fidelities(self) -> tuple[str, ...]:
        return self.data.outputs if self._fit.model._has_fidelities else ()

    @property
    def transform(self) -> Transform:
        return self._fit._problem.transformed.transform

    @property
    def family(self) -> Family:
        return self._fit._problem.model._family

    @property
    def interpolates(self) -> bool:
        return self._fit._problem.noise.interpolates

    @property
    def warps(self) -> Sequence[str]:
        return warps_of(self._fit.model.kernel)

    def predict(
        self,
        frame: pd.DataFrame,
        target: str = "field",
        *,
        noise: Array | float = 0.0,
        draws: DrawCount = None,
        along: str | None = None,
        sizes: Array | None = None,
    ) -> Prediction:
        fit, problem = self._fit, self._fit._problem
        if target == "reinterpolated" and (along is not None or problem.structure.obstacle):
            raise ValueError('target="reinterpolated" does not go with derivatives or cokriging.')
        if along is not None and self.transform._name:
            raise ValueError(
                "Under a transform or a link the derivative of y has no closed form. Draw it, with "
                f"fit.paths(200)(X, derivative={along!r})."
            )
        target = target if along is None else "field"
        points = problem.space.encode(frame, along)
        is_scattered = target == "observation" and not self.family._is_gaussian
        if is_scattered:
            sizes = self.data.sizes_in(frame) if sizes is None else sizes
            self.family._check_sizes(sizes, frame.index)
        selection, scatter = fit._select(draws), None
        mixture, parts = fit._mixture_at(points, target, noise, selection)
        if is_scattered and sizes is not None:
            scatter = scatter_of(problem, fit._support[selection[0]], mixture, sizes)
        outside, warnings = self.extent.extrapolation(frame)
        return Prediction(
            _law=law_of(mixture, self.transform, fit._tail_df, parts=parts, scatter=scatter),
            _index=frame.index,
            target=target if along is None else f"the field's derivative along {along}",
            extrapolated=outside,
            warnings=warnings,
        )

    def processes(self, draws: DrawCount = None) -> Processes:
        processes = KrigingProcesses(self._fit, *self._fit._select(draws))
        if self._fit._problem.transformed.obstacle:
            # Each draw has a transform of its own, and would differ from the rest even at a run.
            return PooledProcesses.of([processes], np.ones(1), self)
        return processes

    def paths(self, count: int, rng: np.random.Generator) -> KrigingPaths:
        fit = self._fit
        # With very many sites, paths must share the factorisations of a few draws.
        indices, weights = fit._select("all" if fit._problem.solver.is_exact else None)
        support = fit._support[indices]
        return KrigingPaths(fit._problem, support, weights, count, rng, fit._latents_at)

    def outliers(self) -> pd.DataFrame | None:
        return self._fit._outliers

    def checked_models(self) -> list[CheckedModel]:
        fit = self._fit
        return [checked_model(fit._problem, fit._support, fit._weights, fit._latent_draws)]

    def convergence(self) -> Check:
        description = self.describe()
        if not description.is_bayesian:
            return Check.passed("No sampler was used.")
        return estimation.convergence(description.diagnostics)

    def describe(self) -> Description:
        return self._fit._description()

    def parameters(self, rng: np.random.Generator) -> dict[str, ParameterDraws]:
        return self._fit._parameter_draws(rng)

    def semivariogram(self) -> Semivariogram:
        problem = self._fit._problem
        # The draws of a shifted log all keep the units of y, so they can share a plot.
        own_scale = problem.component_transform(self._fit._support[:1])
        obstacle = problem.transformed.obstacle if own_scale.has_ends else ""
        if problem.space.inputs.levels:
            obstacle = "an input that holds text"
        elif problem.space.kernel.drift[1:] and not obstacle:
            obstacle = "a spline, whose differences have no variance of their own"
        kernels = [kernel for kernel, _ in problem.model.kernel._walk()]
        return Semivariogram(
            residuals=self._residuals(),
            is_isotropic=any(getattr(kernel, "isotropic", False) for kernel in kernels),
            transform=self.transform,
            inputs=self.data.inputs,
            draws=self._semivariances,
            covariances=self._covariances,
            basis=problem.sites.basis.T[: len(self.data)],
            obstacle=obstacle,
        )

    def plug_in(self) -> Fit:
        return self._fit._plug_in()

    def _residuals(self) -> Array:
        """About the least-squares trend. One draw stands for any latent values."""
        problem = self._fit._problem
        if problem.latent:
            values = self._fit._completed().response
        elif problem.transformed.obstacle:
            central = np.median(self._fit._support, axis=0)
            values = problem.transformed.at(problem.parameters.split(central)).values
        else:
            return problem.least_squares.residuals[: len(self.data)]
        basis = problem.sites.basis.T
        return values - basis @ np.linalg.lstsq(basis, values)[0]

    def _semivariances(
        self, starts: pd.DataFrame, ends: pd.DataFrame
    ) -> Iterator[tuple[float, Array]]:
        problem = self._fit._problem
        a, b = problem.space.coordinates(starts), problem.space.coordinates(ends)
        for theta, sigma2 in self._fit._typical_draws(_VARIOGRAM_DRAWS):
            bound = problem.covariance_at(theta)
            values = problem.parameters.split(theta)
            spread = np.mean(problem.covariance.pattern.factors(values, problem.sites))
            kernel = bound.kernel
            noise = self.data.noise.mean() + sigma2 * bound.nugget_ratio * spread
            halves = (kernel.diagonal(a) + kernel.diagonal(b)) / 2 - kernel.paired(a, b)
            yield noise, sigma2 * halves

    def _covariances(self, rows: pd.DataFrame, columns: pd.DataFrame) -> Iterator[Array]:
        problem = self._fit._problem
        a, b = problem.space.coordinates(rows), problem.space.coordinates(columns)
        for theta, sigma2 in self._fit._typical_draws(_VARIOGRAM_DRAWS):
            yield sigma2 * problem.covariance_at(theta).kernel.between(a, b)
