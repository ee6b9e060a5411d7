"""The default priors, scaled to the data. They are stated here and nowhere else.

They are wide because smooth simulators need ranges far longer than the design.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayeskrig._arrays import Array
from bayeskrig._priors import Choice, Prior

NU = Choice([0.5, 1.5, 2.5, math.inf])
POWER = Prior("Uniform", lower=0.5, upper=2)
RANGE_MEAN, RANGE_SD = 0.5, 3.0
RATIO_MEAN, RATIO_SD = -5.0, 4.0
VARIANCE_SD = 4.0

DESCRIPTIONS = {
    "coefficients": "flat",
    "variance": "density 1/variance",
    "variance with noise": f"log(variance / var(y)) ~ Normal(0, {VARIANCE_SD:g})",
    "range": f"log(range / span) ~ Normal({RANGE_MEAN:g} + log(d)/2, {RANGE_SD:g})",
    "nu": repr(NU),
    "power": repr(POWER),
    "nugget_ratio": f"log(nugget_ratio) ~ Normal({RATIO_MEAN:g}, {RATIO_SD:g})",
}


@dataclass(frozen=True)
class Scales:
    """`spans` has an entry per range. `coefficients` are those of least squares, and
    `coefficient_root` is a square root of their plausible covariance.
    """

    inputs: int
    spans: Array
    variance: float
    coefficients: Array
    coefficient_root: Array

    def prior(self, name: str, entries: slice) -> Prior | Choice:
        match name:
            case "nu":
                return NU
            case "power":
                return POWER
            case "range":
                centre = np.log(self.spans[entries]) + RANGE_MEAN + math.log(self.inputs) / 2
                return Prior("LogNormal", mu=centre, sigma=RANGE_SD)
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
