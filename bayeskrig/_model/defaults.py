"""The default priors, scaled to the data. They are stated here and nowhere else.

`docs/models.md` gives the reasons, and the calibration benchmark the evidence.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayeskrig._arrays import Array
from bayeskrig._priors import Choice, Prior, Slot, show

_NUS = 0.5, 1.5, 2.5, math.inf
# Noise hides the smoothness, and rough is then the safer guess. Without noise only the Gaussian
# limit needs holding back: it wins on a few runs more often than it is right.
NU_WITH_NOISE, NU_WITHOUT_NOISE = Choice(_NUS, [8, 4, 2, 1]), Choice(_NUS, [6, 6, 6, 1])
PRODUCT = Choice([0, 1])
_UNIFORM = {
    "power": (0.5, 2),
    "azimuth": (0, 180),
    "dip": (-90, 90),
    "roll": (-90, 90),
    "similarity": (0, 1),
    "correlation": (-1, 1),
    "boxcox": (-1, 2),
}
UNSCALED = {kind: Prior("Uniform", lower=a, upper=b) for kind, (a, b) in _UNIFORM.items()}
UNSCALED["alpha"] = Prior("LogNormal", mu=0.5, sigma=1.5)
# Smooth simulators need ranges far longer than the design. The ranges share most of their doubt,
# but the more inputs there are, the likelier it is that some have no effect.
RANGE_MEAN, SHARED_SD, MOST_OWN_SD = 1.5, 2.5, 2.5
RATIO_MEAN, RATIO_SD = -5.0, 4.0
VARIANCE_SD = 4.0
PERIOD_MEAN, PERIOD_SD = -1.5, 1.0
OUTPUT_SD = 2.0


def smoothness(*, interpolates: bool, has_slopes: bool) -> Choice:
    nu = NU_WITHOUT_NOISE if interpolates else NU_WITH_NOISE
    return Choice(nu.values[1:], nu.weights[1:]) if has_slopes else nu


def describe(slot: Slot, nu: Choice, *, factors_out: bool) -> str:
    if prior := slot.default or UNSCALED.get(slot.kind):
        return repr(prior)
    odds = ":".join(f"{weight / nu.weights[-1]:g}" for weight in nu.weights)
    return {
        "coefficients": "flat",
        "variance": "density 1/variance"
        if factors_out
        else f"log(variance / var(y)) ~ Normal(0, {VARIANCE_SD:g})",
        "range": f"log(range / span) ~ {RANGE_MEAN:g} + log(d)/2 + shared Normal(0, {SHARED_SD:g})"
        f" + own Normal(0, min(d/2, {MOST_OWN_SD:g}))",
        "nu": f"{show(nu.values)} with odds {odds}",
        "product": "no or yes, with even odds",
        "period": f"log(period / span) ~ Normal({PERIOD_MEAN:g}, {PERIOD_SD:g})",
        "variance_ratio": f"log(ratio / that of the data) ~ Normal(0, {OUTPUT_SD:g})",
        "nugget": f"log(nugget / var(y)) ~ Normal({RATIO_MEAN:g}, {RATIO_SD:g})",
        "nugget_ratio": f"log(nugget_ratio) ~ Normal({RATIO_MEAN:g}, {RATIO_SD:g})",
    }[slot.kind]


@dataclass(frozen=True)
class Scales:
    """`variance` is a typical σ², for a kernel of this `magnitude`. `coefficients` are those of
    least squares, and `coefficient_root` is a square root of their plausible covariance.
    """

    nu: Choice
    variance: float
    magnitude: float
    coefficients: Array
    coefficient_root: Array

    def prior(self, slot: Slot, entries: slice) -> Prior | Choice:
        if prior := slot.default or UNSCALED.get(slot.kind):
            return prior
        match slot.kind:
            case "nu":
                return self.nu
            case "product":
                return PRODUCT
            case "range":
                centre = np.log(slot.spans[entries]) + RANGE_MEAN + math.log(slot.inputs) / 2
                return _log_normal(centre, min(slot.inputs / 2, MOST_OWN_SD), SHARED_SD)
            case "period":
                return _log_normal(np.log(slot.spans[entries]) + PERIOD_MEAN, PERIOD_SD)
            case "variance_ratio":
                return _log_normal(np.log(slot.spans[entries]), OUTPUT_SD)
            case "nugget_ratio":
                return Prior("LogNormal", mu=RATIO_MEAN + math.log(self.magnitude), sigma=RATIO_SD)
            case "nugget":
                spreads = self.magnitude * self._variances(slot, entries)
                return _log_normal(np.log(spreads) + RATIO_MEAN, RATIO_SD)
            case "variance":
                # With noise of a known size the data allow σ² = 0, where 1/σ² has infinite mass.
                return _log_normal(np.log(self._variances(slot, entries)), VARIANCE_SD)
        return Prior("Flat")

    def guesses(self, slot: Slot, entries: slice, normal: Array) -> Array:
        """Plausible values from standard normal ones, as starts for a search under any prior.

        The first column of `normal` is shared by the entries: ranges tend to be long together.
        """
        shared, own = normal[:, :1], normal[:, 1:]
        match slot.kind:
            case "range":
                typical = 0.4 * math.sqrt(slot.inputs) * slot.spans[entries]
                return typical * np.exp(1.3 * shared + 0.5 * own)
            case "variance_ratio":
                return slot.spans[entries] * np.exp(0.5 * own)
            case "nugget_ratio":
                return self.magnitude * np.exp(-4 + 3 * own)
            case "nugget":
                return self.magnitude * self._variances(slot, entries) * np.exp(-4 + 2 * own)
            case "variance":
                return self._variances(slot, entries) * np.exp(1.5 * own)
            case "coefficients":
                return np.broadcast_to(self.coefficients[entries], own.shape)
        return np.full(own.shape, np.nan)

    def _variances(self, slot: Slot, entries: slice) -> Array:
        return self.variance * slot.spans[entries]


def _log_normal(centre: Array, own_sd: float, shared_sd: float = 0.0) -> Prior:
    if centre.size == 1:
        return Prior("LogNormal", mu=centre[0], sigma=math.hypot(shared_sd, own_sd))
    return Prior("MvLogNormal", mu=centre, cov=shared_sd**2 + own_sd**2 * np.eye(centre.size))
