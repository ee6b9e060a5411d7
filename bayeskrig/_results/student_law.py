"""A new observation with Student noise."""

import math
from dataclasses import replace

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._observations.student_noise import variance_factors
from bayeskrig._results.laws import TransformedLaw
from bayeskrig._results.mixture import Mixture
from bayeskrig._results.scatter import ScatteredLaw

# The noise's variances are followed until about this much probability is left.
_LOG_TAIL = math.log(1e-9)
_GOLDEN = (math.sqrt(5) - 1) / 2


class StudentLaw(ScatteredLaw):
    """Each component becomes a mixture of normal laws, with one for each variance of the noise."""

    @property
    def width(self) -> int:
        return 32 * super().width

    def ppf(self, q: Array) -> Array:
        return self._expanded().ppf(q)

    def cdf(self, y: Array) -> Array:
        return self._expanded(y).cdf(y)

    def sf(self, y: Array) -> Array:
        return self._expanded(y).sf(y)

    def logpdf(self, y: Array) -> Array:
        return self._expanded(y).logpdf(y)

    def crps(self, y: Array, sides: Array) -> Array:
        return self._expanded().crps(y, sides)

    def moments(self) -> Array:
        if self.transform._name:
            return replace(self._expanded(), tail_df=min(self.tail_df, self._least_df)).moments()
        mixture = self.mixture
        mean = np.where(self._least_df > 1, mixture.centre(), np.nan)
        return np.array([mean, mixture.variance() + self.noise_variance()])

    def variance_parts(self) -> dict[str, Array]:
        parts = super().variance_parts()
        return parts | {"noise": parts["noise"] + self.noise_variance()}

    def noise_variance(self) -> Array:
        df, nugget = self.scatter.given["df"], self.scatter.given["nugget"]
        if self._least_df <= 2:
            return np.full(len(self.mixture), np.inf)
        return self.mixture.average(nugget * df / (df - 2))

    def why_infinite(self, **asked: Array) -> list[str]:
        if all(np.isfinite(values).all() for values in asked.values()):
            return []
        return [
            f"With Student noise of as few as {self._least_df:.2g} degrees of freedom, the mean or "
            "the sd of a new observation does not exist. Use median() and interval(), or "
            'target="field".'
        ]

    @property
    def _least_df(self) -> float:
        return float(self.scatter.given["df"].min(initial=np.inf))

    def _in_units(self, drawn: Array, chosen: tuple[Indices, Indices]) -> Array:
        own_scale = self.mixture.own_scale.mapped(lambda array: array[chosen])
        return self.transform._backward(own_scale.backward(drawn))

    def _expanded(self, y: Array | None = None) -> TransformedLaw:
        """With variances large enough to explain y, if that is given."""
        mixture, given = self.mixture, self.scatter.given
        reach = -2 * _LOG_TAIL / self._least_df
        if y is not None:
            offsets = mixture.own_scale.forward(self.transform._forward(y)) - mixture.loc
            distances = np.abs(offsets[np.isfinite(offsets)]) / np.sqrt(given["nugget"].min())
            reach = max(reach, 2 * math.log1p(distances.max(initial=0)) + 6)
        # The components' nodes interleave, so that their errors cancel.
        shifts = np.arange(len(mixture.loc))[:, None] * _GOLDEN % 1
        factors, log_weights = variance_factors(given["df"], min(reach, 100), shifts)

        def repeated(array: Array) -> Array:
            return np.broadcast_to(array, factors.shape).reshape(-1, len(mixture))

        expanded = Mixture(
            weights=repeated(mixture.weights * np.exp(log_weights)),
            loc=repeated(mixture.loc),
            scale=repeated(np.sqrt(mixture.scale**2 + given["nugget"] * factors)),
            df=mixture.df,
            own_scale=mixture.own_scale.mapped(repeated),
        )
        return TransformedLaw(expanded, self.transform, self.tail_df)
