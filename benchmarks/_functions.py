"""Test problems on the unit cube: the eight that the peers were scored on, and others."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import qmc

from bayeskrig import datasets, testfunctions

DATA = Path(__file__).parent / "data"


@dataclass(frozen=True)
class Study:
    X: np.ndarray
    y: np.ndarray
    points: np.ndarray
    truth: np.ndarray
    noisy: bool = False


@cache
def _stored():
    return pd.read_csv(DATA / "simulators.csv")


def _between(x, low, high):
    return (np.array(low) + x.T * np.subtract(high, low)).T


def forrester(x):
    return (6 * x[0] - 2) ** 2 * np.sin(12 * x[0] - 4)


def franke(x):
    a, b = 9 * x
    return (
        0.75 * np.exp(-((a - 2) ** 2 + (b - 2) ** 2) / 4)
        + 0.75 * np.exp(-((a + 1) ** 2) / 49 - (b + 1) / 10)
        + 0.5 * np.exp(-((a - 7) ** 2 + (b - 3) ** 2) / 4)
        - 0.2 * np.exp(-((a - 4) ** 2) - (b - 7) ** 2)
    )


def currin(x):
    ratio = np.polyval([2300, 1900, 2092, 60], x[0]) / np.polyval([100, 500, 4, 20], x[0])
    return (1 - np.exp(-1 / (2 * x[1]))) * ratio


def circuit(x):
    b1, b2, f, c1, c2, gain = _between(x, [50, 25, 0.5, 1.2, 0.25, 50], [150, 70, 3, 2.5, 1.2, 300])
    load = gain * (c2 + 9)
    return ((12 * b2 / (b1 + b2) + 0.74) * load + 11.35 * f + 0.74 * f * load / c1) / (load + f)


def wing(x):
    low = [150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025]
    high = [200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08]
    area, fuel, aspect, sweep, q, taper, chord, load, gross, paint = _between(x, low, high)
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * chord / cosine) ** -0.3
    return (
        0.036 * area**0.758 * fuel**0.0035 * q**0.006 * shape * (load * gross) ** 0.49
        + area * paint
    )


def arm(x):
    return np.abs((x[4:] * np.exp(2j * np.pi * np.cumsum(x[:4], axis=0))).sum(axis=0))


def corner_peak(x):
    return (1 + np.array([0.9, 0.6, 0.4, 0.2]) @ x) ** -5


def kinked_ridge(x):
    return np.abs(x[0] + 0.6 * x[1] - 0.8) + 0.5 * np.sin(3 * x[2])


def kinked_branches(x):
    return testfunctions.four_branch(8 * x.T - 4)


def steep_front(x):
    return np.tanh(12 * (x[0] - 0.3 - 0.5 * x[1] ** 2))


def sparse_20(x):
    return np.sin(4 * x[2]) * (1 + x[7]) + 2 * (x[15] - 0.4) ** 2


def welch_20(x):
    z = x - 0.5
    slopes = [
        0,
        0.05,
        0.08,
        0,
        1,
        -0.03,
        0.03,
        0,
        -0.09,
        -0.01,
        -0.07,
        0,
        0,
        -0.04,
        0.06,
        0,
        -0.01,
        -0.03,
        -5,
        0,
    ]
    curved = 5 * z[11] / (1 + z[0]) + 5 * (z[3] - z[19]) ** 2 + 40 * z[18] ** 3 + 0.25 * z[12] ** 2
    return curved + np.array(slopes) @ z


def borehole(x):
    low = [0.05, 100, 63070, 990, 63.1, 700, 1120, 9855]
    high = [0.15, 50000, 115600, 1110, 116, 820, 1680, 12045]
    well, reach, upper, head, lower, foot, length, conductivity = _between(x, low, high)
    spread = np.log(reach / well)
    resistance = 1 + 2 * length * upper / (spread * well**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (head - foot) / (spread * resistance)


def friedman(x):
    return 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]


def sines(x):
    """Of any number of inputs from 2, each of which matters less than the one before."""
    order = np.arange(len(x))
    return np.sin(6 * x.T + order) @ 0.7**order + 2 * x[0] * x[1]


def waves(x):
    return np.sin(6 * x[0] + 2 * x[1]) + x[2] * x[3]


# Function, inputs, runs, and the noise's sd as a share of the function's.
OTHERS = {
    "forrester": (forrester, 1, 8, 0),
    "franke": (franke, 2, 25, 0),
    "currin": (currin, 2, 16, 0),
    "corner peak": (corner_peak, 4, 40, 0),
    "circuit": (circuit, 6, 40, 0),
    "arm": (arm, 8, 80, 0),
    "wing": (wing, 10, 50, 0),
    "kinked ridge": (kinked_ridge, 3, 30, 0),
    "kinked branches": (kinked_branches, 2, 30, 0),
    "steep front": (steep_front, 2, 30, 0),
    "3 active of 20": (sparse_20, 20, 50, 0),
    "welch 20": (welch_20, 20, 80, 0),
    "noisy forrester": (forrester, 1, 20, 0.2),
    "noisy franke": (franke, 2, 40, 0.2),
    "noisy waves": (waves, 5, 50, 0.1),
}
STORED = ("borehole", "branin", "friedman", "gfun", "goldstein", "hartmann3", "ishigami", "piston")


def study(name, design):
    """Training set number `design`, from 1, and the 300 test points."""
    if name in STORED:
        rows = _stored().query("function == @name").dropna(axis="columns")
        train, test = (rows[rows["design"] == k].iloc[:, 2:].to_numpy() for k in (design, 0))
        return Study(train[:, 1:], train[:, 0], test[:, 1:], test[:, 0])
    function, d, n, noise = OTHERS[name]
    rng = np.random.default_rng(design)
    X, points = qmc.LatinHypercube(d, rng=rng).random(n), rng.random((300, d))
    y, truth = function(X.T), function(points.T)
    y, truth = (v + noise * truth.std() * rng.standard_normal(v.size) for v in (y, truth))
    return Study(X, y, points, truth, bool(noise))


def sized(n, d):
    """Standardised noisy data of any size. With 155 rows and 2 inputs it is Meuse's log zinc."""
    if (n, d) == (155, 2):
        table = datasets.meuse()
        X, y = table[["x", "y"]].to_numpy() / 1000, np.log(table["zinc"].to_numpy())
    else:
        rng = np.random.default_rng(0)
        X = qmc.LatinHypercube(d, rng=rng).random(n)
        y = sines(X.T) + 0.1 * rng.standard_normal(n)
    return X - X.mean(axis=0), (y - y.mean()) / y.std()
