"""The likelihood of measured curves, at a cost that is linear in their length."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayeskrig._analyses.inverse.calibration.likelihood import Likelihood, Values
from bayeskrig._analyses.inverse.calibration.misfit import Misfit, weigh_low_rank
from bayeskrig._analyses.inverse.curve_forward import distinct_runs
from bayeskrig._analyses.inverse.curve_measurements import CurveMeasurements
from bayeskrig._analyses.inverse.forward import Model
from bayeskrig._base.arrays import Array
from bayeskrig._emulator.curves.outputs import Curves
from bayeskrig._io.frames import TableLike

# So many measurements stand for the discrepancy at all of them. With fewer, it is exact.
_KNOTS = 48
_NUMBERS_AT_ONCE = 2**22
_JITTER = 1e-9
_FEWEST_SPARE_RUNS = 3


class CurveLikelihood(Likelihood):
    """The emulator's error has a low rank, and so has the discrepancy, by Nyström's method."""

    data: CurveMeasurements

    def misfit(self, values: Values, new: pd.DataFrame | None = None, output: int = 0) -> Misfit:
        data, count = self.data, len(self.data)
        if count <= _KNOTS or (values["noise_shape"] != 2).any():
            return super().misfit(values, new, output)
        conditions = data.conditions if new is None else pd.concat([data.conditions, new])
        weights = data.weights if new is None else data.forward.weights_at(conditions)
        runs, owners = distinct_runs(conditions[data.inputs])
        step, parts = max(_NUMBERS_AT_ONCE // (len(conditions) * _KNOTS * runs.size), 1), []
        for start in range(0, len(values["noise_shape"]), step):
            part = {name: one[start : start + step] for name, one in values.items()}
            table = self.table(part, conditions.iloc[runs])
            mean, factor = data.forward.factors(table, owners, weights)
            factor *= self._widening(part)[:, None, None]
            unexplained = np.zeros(mean.shape)
            if self.has_discrepancy:
                own, unexplained = self._discrepancy(part, conditions)
                factor = np.concatenate([factor, own], axis=2)
            sd = np.sqrt(self.noise(part) ** 2 + unexplained[:, :count])
            found = weigh_low_rank(data.values[:, 0] - mean[:, :count], factor, sd)
            variance = found.variance + unexplained[:, count:]
            parts.append(replace(found, mean=mean[:, count:] + found.mean, variance=variance))
        return Misfit.joined(parts)

    def _measurements(
        self, model: Model, X: TableLike | None, y: object, noise_sd: object
    ) -> CurveMeasurements:
        assert isinstance(model, Curves)
        return CurveMeasurements(model, X, y, self.parameters, noise_sd)

    def _emulated(self, values: Values, conditions: pd.DataFrame) -> tuple[Array, Array]:
        mean, covariance = super()._emulated(values, conditions)
        return mean, covariance * self._widening(values)[:, None, None] ** 2

    def _widening(self, values: Values) -> Array:
        """The factor on the emulator's sd in each draw.

        Its covariance comes from n runs, so some directions look surer than they are, and a
        likelihood leans on just those. With k directions above the noise, that understates the
        parameters' sd by about n / (n - k).
        """
        sizes, runs = self._error_sizes, self.data.forward.runs
        directions = (sizes / (sizes + values["noise_sd"][:, None] ** 2)).sum(axis=1)
        return runs / np.maximum(runs - directions, _FEWEST_SPARE_RUNS)

    @cached_property
    def _error_sizes(self) -> Array:
        """The eigenvalues of a typical error of the best measured curve, over any known noise."""
        data = self.data
        owners = distinct_runs(data.conditions[data.inputs])[1]
        rows = owners == np.bincount(owners).argmax()
        factor = data.forward.typical_factor(data.weights)[rows] / self.known_sd[rows]
        return np.linalg.svd(factor, compute_uv=False) ** 2

    def _discrepancy(self, values: Values, conditions: pd.DataFrame) -> tuple[Array, Array]:
        """A factor of its covariance, and the variance that this leaves out."""
        among = self._correlations(values, self._knots, self._knots)
        whitener = np.linalg.inv(np.linalg.cholesky(among + _JITTER * np.eye(len(self._knots))))
        factor = self._correlations(values, conditions, self._knots) @ whitener.mT
        left, sd = np.maximum(1 - np.square(factor).sum(axis=2), 0), values["discrepancy_sd"]
        return sd[:, None, None] * factor, sd[:, None] ** 2 * left

    @cached_property
    def _knots(self) -> pd.DataFrame:
        """Each is the measurement that is farthest from those before it."""
        conditions, unit = self.data.conditions, {"discrepancy_range": np.ones(1)}
        chosen, nearness = [0], np.zeros(len(conditions))
        while len(chosen) < _KNOTS:
            last = self._correlations(unit, conditions, conditions.iloc[chosen[-1:]])
            nearness = np.maximum(nearness, last.ravel())
            chosen.append(int(nearness.argmin()))
        return conditions.iloc[np.unique(chosen)]
