"""A fit of curves, seen as plausible versions of a few functions of the random inputs."""

from collections.abc import Mapping

import numpy as np

from bayeskrig._analyses.integrals.response import LEAST_PATHS, CentralResponse, Surface
from bayeskrig._base import limits
from bayeskrig._base.arrays import Array
from bayeskrig._emulator.curves.outputs import Curves, curve_emulator_of, doubts_about_curves
from bayeskrig._emulator.curves.paths import CurvePaths
from bayeskrig._observations.transforms import IDENTITY

# The components come from so many curves, and there are at most so many of them.
_SAMPLE, _MOST_COMPONENTS = 256, 24
# A column is represented if the components leave out at most this share of its variance.
_LEFT_OUT = 0.02
_NUMBERS_AT_ONCE = 2**21


class CurveResponse:
    """Values have the components on their last axis. Those are in the units of y, and a curve is
    a constant plus `components @ directions`, in the columns that are `represented`.
    """

    def __init__(
        self, fits: Curves, laws: Mapping[str, object], paths: int, rng: np.random.Generator
    ):
        limits.PATHS.check_argument("paths", paths, LEAST_PATHS)
        self._fits, self.curves = fits, curve_emulator_of(fits)
        self.inputs = CentralResponse(fits[next(iter(fits.anchors))], laws)
        self.laws, self.draws = self.inputs.laws, paths
        self._paths = CurvePaths(self.curves, paths, rng)

        points = self.laws._points(rng.standard_normal((_SAMPLE, len(self.laws))))
        sample = self.curves.curves(self._paths.centre(self.inputs.table(points)))
        varies, self._mean = np.ptp(sample, axis=0) > 0, sample.mean(axis=0)
        if not varies.any():
            raise ValueError(
                f"Shares of variance are undefined: {self.curves.layout.name} is constant under "
                "these laws."
            )
        sample -= self._mean
        if np.count_nonzero(varies) <= _MOST_COMPONENTS:
            self.directions = np.equal.outer(np.flatnonzero(varies), np.arange(varies.size)) * 1.0
        else:
            count = _MOST_COMPONENTS
            if self.curves.transform == IDENTITY:
                count = min(count, self.curves.basis.span.rank)
            self.directions = np.linalg.svd(sample, full_matrices=False).Vh[:count]
        left_out = sample - sample @ self.directions.T @ self.directions
        self.represented = varies & (left_out.var(axis=0) <= _LEFT_OUT * sample.var(axis=0))
        self._linear = self.curves.basis.span.directions @ self.directions.T

    def centre(self, points: Array) -> Array:
        return self._components(self._paths.centre(self.inputs.table(points))[None], points)

    def paths(self, points: Array) -> Array:
        return self._components(self._paths.coordinates(self.inputs.table(points)), points)

    def resampling(self, count: int, rng: np.random.Generator) -> Surface:
        """`count` versions of the centre, which differ as the jackknife says."""
        versions = self._paths.centre.resampled(count, rng)
        return lambda points: self._components(versions(self.inputs.table(points)), points)

    def warnings(self, rng: np.random.Generator) -> list[str]:
        return doubts_about_curves(self._fits) + self.inputs.reach(rng)

    def _components(self, coordinates: Array, points: Array) -> Array:
        flat = coordinates.reshape(-1, coordinates.shape[-1])
        if self.curves.transform == IDENTITY:
            found = flat @ self._linear
        else:
            parts = np.array_split(flat, 1 + len(flat) * self._mean.size // _NUMBERS_AT_ONCE)
            found = np.vstack(
                [(self.curves.curves(part) - self._mean) @ self.directions.T for part in parts]
            )
        return found.reshape(len(coordinates), *points.shape[:-1], -1)
