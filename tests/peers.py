"""The stored cases of other packages, as bayeskrig models and data."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd

import bayeskrig as bk

FOLDER = Path(__file__).parent / "reference"


def names(*patterns):
    return sorted(path.stem for pattern in patterns for path in FOLDER.glob(f"{pattern}.json"))


class Case:
    def __init__(self, name):
        case = json.loads((FOLDER / f"{name}.json").read_text())
        self.spec, self.inputs, self.outputs = case["model"], case.get("inputs"), case["outputs"]
        data = case["data"]
        inline = data.get("inline")
        self.X = pd.DataFrame(inline) if inline else getattr(bk.datasets, data["file"][:-4])()
        self.y = np.log(self.X["zinc"]) if "zinc" in self.X else self.X[data["response"]]
        self.coordinates = data["coordinates"]
        correlation = self.spec.get("correlation", {})
        self.row_step = data.get("row_step")
        # gstat and geoR leave the factor √(2ν) out of the Matérn kernel.
        self.stretch = math.sqrt(2 * correlation.get("nu", 0.5))

    @property
    def points(self):
        return pd.DataFrame(self.inputs["points"])

    def kernel(self, range=None):
        correlation = self.spec["correlation"]
        if range is None and "range" in correlation:
            range = np.multiply(correlation["range"], self.stretch)
        azimuth = correlation.get("azimuth_degrees")
        product = correlation["form"] == "tensor"
        isotropic = not product and azimuth is None
        options = {"range": range, "product": product, "isotropic": isotropic, "azimuth": azimuth}
        if "nu" in correlation:
            return bk.Matern(correlation["nu"], **options)
        if "power" in correlation:
            return bk.PowerExponential(correlation["power"], **options)
        if "sqrt" in correlation["rho"]:
            return bk.Matern(2.5 if "sqrt(5)" in correlation["rho"] else 1.5, **options)
        if "1.5*u" in correlation["rho"]:
            return bk.Spherical(**options)
        return (bk.Exponential if correlation["rho"] == "exp(-u)" else bk.Gaussian)(**options)

    def model(self, range=None, **settings):
        trend = self.spec["trend"][1:]
        return bk.Kriging(self.kernel(range), inputs=self.coordinates, trend=trend, **settings)


def assert_matches(actual, expected):
    """To 1e-6 of each value, or of a thousandth of the largest where the value is about 0."""
    floor = 1e-3 * np.abs(expected).max()
    np.testing.assert_allclose(actual, expected, rtol=1e-6, atol=1e-6 * floor)
