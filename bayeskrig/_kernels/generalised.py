"""Generalised covariances, which fix a field only up to a polynomial, and how to make them proper.

Their spectral measures have infinite mass at frequency 0. Frequencies come from a proper law
instead, with amplitudes that make up for it.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array
from bayeskrig._kernels.adjoint import Adjoint, scaled, total
from bayeskrig._kernels.algebra import Added
from bayeskrig._kernels.covariance import Covariance, Function, Gradient
from bayeskrig._kernels.features import Features
from bayeskrig._kernels.fourier import resolvable
from bayeskrig._kernels.radial_profiles import RadialProfile, in_any_direction


@dataclass(frozen=True)
class HomogeneousProfile(RadialProfile):
    """±u^power, times log u if the power is even. `extent` is that of the data, in ranges."""

    power: float
    extent: float
    origin = 0.0

    def correlate(self, squared: Array) -> Array:
        raised = self._sign * squared ** (self.power / 2)
        return special.xlogy(raised / 2, squared) if self._is_even else raised

    def slope(self, squared: Array) -> Array:
        half = self.power / 2
        factor = (half * np.log(squared) + 1) / 2 if self._is_even else half
        return self._sign * factor * squared ** (half - 1)

    def curvature(self, squared: Array) -> Array:
        if (half := self.power / 2) <= 1:
            return super().curvature(squared)
        factor = half * (half - 1)
        if self._is_even:
            return (
                self._sign * (factor * np.log(squared) + 2 * half - 1) / 2 * squared ** (half - 2)
            )
        return self._sign * factor * squared ** (half - 2)

    def shape_slope(self, name: str, squared: Array, order: int) -> Array:
        # Only a variogram's power can be unknown. A difference could cross 2, where the sign flips.
        return 0.5 * np.log(squared) * self.correlate(squared)

    def spectrum(self, tail: Array, d: int, rng: np.random.Generator) -> tuple[Array, Array]:
        # The measure of the radius r is c·r^(-p-1). Anchoring leaves r^order of a long wave, so the
        # law is that measure times min(r, 1)^(2·order), with r in units of 1/extent.
        p, order = self.power, self.power // 2 + 1
        low, high = 1 / (2 * order - p), 1 / p
        mass = np.maximum(tail * (low + high), 1e-300)
        log_radius = np.where(
            mass < high,
            -high * np.log(mass / high),
            low * np.log1p((high - mass).clip(max=0) / low),
        )
        # Longer waves than this are all the same polynomial, and would lose it to rounding.
        radius = np.exp(np.clip(log_radius, -9 / order, 40))
        projected = special.beta((p + 1) / 2, d / 2) / special.beta((p + d) / 2, 0.5)
        c = math.gamma(p + 1) / projected
        c *= 1 if self._is_even else 2 / math.pi * abs(math.sin(math.pi * p / 2))
        amplitudes = math.sqrt(c * (low + high) * self.extent**p) / np.minimum(radius, 1) ** order
        return resolvable(in_any_direction(radius, d, rng), rng) / self.extent, amplitudes

    @property
    def _is_even(self) -> bool:
        return self.power % 2 == 0

    @property
    def _sign(self) -> float:
        return (-1.0) ** (self.power // 2 + 1)


class MultiquadricProfile(RadialProfile):
    origin = -1.0

    def correlate(self, squared: Array) -> Array:
        return -np.sqrt(1 + squared)

    def slope(self, squared: Array) -> Array:
        return -0.5 * (1 + squared) ** -0.5

    def curvature(self, squared: Array) -> Array:
        return 0.25 * (1 + squared) ** -1.5

    def spectrum(self, tail: Array, d: int, rng: np.random.Generator) -> tuple[Array, Array]:
        # A mixture of exp(-t·u²) over t ~ Gamma(1/2), each weighted by 1/(2t).
        total, share = special.gammainccinv((1 + d) / 2, tail), rng.beta(0.5, d / 2, tail.size)
        t = np.maximum(total * share, 1e-10)
        return in_any_direction(2 * np.sqrt(t * total * (1 - share)), d, rng), (2 * t) ** -0.5


class Anchored(Added):
    """The field less its interpolating polynomial at some anchors, which has a proper covariance.

    `lagrange` gives each anchor's weight in that polynomial. Values of variance `slack` at the
    anchors then take its place, so that no point is left without variance. A flat prior on the
    polynomial trend absorbs both changes: the likelihood and predictions do not depend on them.
    `slack_slopes` gives the gradient of `slack` in some of the parameters.
    """

    def __init__(
        self,
        raw: Covariance,
        anchors: Array,
        lagrange: Function,
        spans: Array,
        slack: float,
        slack_slopes: Callable[[Iterable[str]], Gradient] = lambda _: {},
    ):
        eye = np.eye(anchors.shape[1])
        matrix = np.block([[raw.between(anchors, anchors) + slack * eye, -eye], [-eye, 0 * eye]])
        correction = Features(
            lambda points: np.vstack([lagrange(points), raw.between(anchors, points)]),
            spans,
            matrix,
        )
        super().__init__([raw, correction])
        self._raw, self._anchors, self._lagrange, self._slack = raw, anchors, lagrange, slack
        self._spans, self._slack_slopes = spans, slack_slopes

    def gradient(self, adjoint: Adjoint) -> Gradient:
        if not (direct := self._raw.gradient(adjoint)):
            return {}

        def at_anchors(adjoint: Adjoint) -> Adjoint:
            return adjoint.projected(self._lagrange, self._spans, self._anchors)

        left, right = at_anchors(adjoint), at_anchors(adjoint.transposed())
        both = at_anchors(left.transposed())
        crossed = scaled(total(map(self._raw.gradient, (left, right))), -1.0)
        by_slack = scaled(self._slack_slopes(direct), both.weights.value.trace())
        return total([direct, crossed, self._raw.gradient(both), by_slack])

    def random_features(self, tails: Array, rng: np.random.Generator) -> Function:
        features = self._raw.random_features(tails, rng)
        shifts = rng.normal(-features(self._anchors), math.sqrt(self._slack))
        return lambda points: features(points) + shifts @ self._lagrange(points)
