"""The default priors, scaled to the data. They are stated here and nowhere else.

`docs/models.md` gives the reasons, and the calibration benchmark the evidence.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayeskrig._arrays import Array
from bayeskrig._priors import Choice, Prior, show

_NUS = 0.5, 1.5, 2.5, math.inf
# Noise hides the smoothness, and rough is then the safer guess. Without noise only the Gaussian
# limit needs holding back: it wins on a few runs more often than it is right.
NU_WITH_NOISE, NU_WITHOUT_NOISE = Choice(_NUS, [8, 4, 2, 1]), Choice(_NUS, [6, 6, 6, 1])
PRODUCT = Choice([0, 1])
POWER = Prior("Uniform", lower=0.5, upper=2)
# Smooth simulators need ranges far longer than the design. The ranges share most of their doubt,
# but the more inputs there are, the likelier it is that some have no effect.
RANGE_MEAN, SHARED_SD, MOST_OWN_SD = 1.5, 2.5, 2.5
RATIO_MEAN, RATIO_SD = -5.0, 4.0
VARIANCE_SD = 4.0


def describe(name: str, *, interpolates: bool, factors_out: bool) -> str:
    nu = NU_WITHOUT_NOISE if interpolates else NU_WITH_NOISE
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
        "power": repr(POWER),
        "nugget_ratio": f"log(nugget_ratio) ~ Normal({RATIO_MEAN:g}, {RATIO_SD:g})",
    }[name]


@dataclass(frozen=True)
class Scales:
    """`spans` has an entry per range. `coefficients` are those of least squares, and
    `coefficient_root` is a square root of their plausible covariance.
    """

    inputs: int
    interpolates: bool
    spans: Array
    variance: float
    coefficients: Array
    coefficient_root: Array

    def prior(self, name: str, entries: slice) -> Prior | Choice:
        match name:
            case "nu":
                return NU_WITHOUT_NOISE if self.interpolates else NU_WITH_NOISE
            case "product":
                return PRODUCT
            case "power":
                return POWER
            case "range":
                centre = np.log(self.spans[entries]) + RANGE_MEAN + math.log(self.inputs) / 2
                own = min(self.inputs / 2, MOST_OWN_SD)
                if centre.size == 1:
                    return Prior("LogNormal", mu=centre[0], sigma=math.hypot(SHARED_SD, own))
                return Prior(
                    "MvLogNormal", mu=centre, cov=SHARED_SD**2 + own**2 * np.eye(centre.size)
                )
            case "nugget_ratio":
                return Prior("LogNormal", mu=RATIO_MEAN, sigma=RATIO_SD)
            case "variance":
                # With noise of a known size the data allow σ² = 0, where 1/σ² has infinite mass.
                return Prior("LogNormal", mu=math.log(self.variance), sigma=VARIANCE_SD)
        return Prior("Flat")

    def guesses(self, name: str, entries: slice, normal: Array) -> Array:
        """Plausible values from standard normal ones, as starts for a search under any prior.

        The first column of `normal` is shared by the entries: ranges tend to be long together.
        """
        shared, own = normal[:, :1], normal[:, 1:]
        match name:
            case "range":
                typical = 0.4 * math.sqrt(self.inputs) * self.spans[entries]
                return typical * np.exp(1.3 * shared + 0.5 * own)
            case "nugget_ratio":
                return np.exp(-4 + 3 * own)
            case "nugget":
                return self.variance * np.exp(-4 + 2 * own)
            case "variance":
                return self.variance * np.exp(1.5 * own)
            case "coefficients":
                return np.broadcast_to(self.coefficients[entries], own.shape)
        return np.full(own.shape, np.nan)
