"""The two problems of hidden inputs in Barbillon (2010), chapter 5, with its published tables."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

import bayeskrig as bk

ROWS, RUNS, NOISE_SD = 50, 100, np.sqrt(1e-5)


@dataclass(frozen=True)
class Problem:
    """`published` has, by method, each mean and sd's average and sd over data sets, as printed."""

    function: Callable
    outputs: list[str]
    truth: dict[str, tuple[float, float]]
    bounds: dict[str, tuple[float, float]]
    start: dict[str, tuple[float, float]]
    condition: dict[str, object]
    published: dict[str, str]

    def data(self, seed):
        """The measurements with their condition, and the hidden inputs behind them."""
        rng = np.random.default_rng(seed)
        laws = {name: stats.norm(*pair) for name, pair in self.truth.items()}
        inputs = bk.Laws(laws | self.condition).sample(ROWS, rng=rng)
        values = rng.normal(self.function(inputs.to_numpy()), NOISE_SD)
        measured = pd.DataFrame(values, columns=self.outputs)
        return inputs[list(self.condition)].join(measured), inputs[list(self.truth)]

    def runs(self, data, seed):
        box = self.bounds | {name: (data[name].min(), data[name].max()) for name in self.condition}
        X = bk.design.latin_hypercube(RUNS, box, kind="maximin", effort=0.2, rng=seed)
        return X.join(pd.DataFrame(self.function(X.to_numpy()), columns=self.outputs))


def flood(X):
    friction, bed, flow = X.T
    slope = (55 - bed) / 5000
    depth = (flow / (300 * friction * np.sqrt(slope))) ** 0.6
    return np.c_[bed + depth, flow / (300 * depth)]


def bent(X):
    a, b, d = X.T
    first = 5 * a * (2 * b - 1) ** 2 + b * np.cos(np.pi * (1 - a)) + a * np.abs(b - 0.4)
    return np.c_[first, (d + 1) * np.sin(np.pi * (b - 0.5))]


PROBLEMS = {
    "flood": Problem(
        flood,
        outputs=["level", "speed"],
        truth={"Ks": (30, 7.5), "Zv": (50, 1)},
        bounds={"Ks": (1, 65), "Zv": (40, 54.9)},
        start={"Ks": (40, 15), "Zv": (47, 3)},
        condition={"Q": bk.Truncated(stats.gumbel_r(1013, 458), low=0)},
        published={
            "complete data": "30.06 1.07, 49.98 0.14, 7.48 0.74, 0.99 0.09",
            "ECME": "29.63 1.06, 50.04 0.14, 7.50 0.74, 1.01 0.12",
            "kriging SEM": "29.92 1.09, 49.96 0.14, 7.61 0.76, 1.00 0.09",
        },
    ),
    "non-linear": Problem(
        bent,
        outputs=["y1", "y2"],
        truth={"x1": (0.4, 0.02**0.5), "x2": (0.5, 0.02**0.5)},
        bounds={"x1": (0, 1), "x2": (0, 1)},
        start={"x1": (0.2, 0.2), "x2": (0.2, 0.2828)},
        condition={"d": (0, 1)},
        published={
            "complete data": "0.40 0.020, 0.50 0.020, 0.14 0.014, 0.14 0.013",
            "ECME": "0.52 0.030, 0.50 0.020, 0.23 0.050, 0.13 0.010",
            "kriging SEM": "0.40 0.019, 0.50 0.020, 0.14 0.013, 0.14 0.013",
        },
    ),
}
