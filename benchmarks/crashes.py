"""Do studies learn where runs crash, and count a crash as they were told to?"""

import zlib
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri
from scipy.stats import qmc

import bayeskrig as bk
from benchmarks._study import repeat

LAWS = {"a": stats.norm(), "b": stats.norm()}
SQUARE = {"a": (0, 1), "b": (0, 1)}


def by_luck(a, b, rate=0.1):
    return np.array([zlib.crc32(point.tobytes()) / 2**32 < rate for point in np.c_[a, b]])


# Where a simulator of 3 - a crashes.
REGIONS = {
    "b > 2": lambda a, b: b > 2,
    "curved": lambda a, b: b > 1.6 + 0.3 * a**2,
    "overlapping": lambda a, b: a + b > 3.3,
    "rare": lambda a, b: b > 3.2,
    "two pieces": lambda a, b: (b > 2.2) | (a < -2.4),
    "at random": by_luck,
}
# The function, where it crashes, and its least value elsewhere.
MINIMA = {
    "on the edge": (lambda a, b: (a - 0.8) ** 2 + (b - 0.7) ** 2, lambda a, b: a + b > 1.1, 0.08),
    "inside": (lambda a, b: (a - 0.3) ** 2 + (b - 0.4) ** 2, lambda a, b: a + b > 1.1, 0.0),
    "at random": (lambda a, b: (a - 0.3) ** 2 + (b - 0.4) ** 2, lambda a, b: by_luck(a, b, 0.2), 0),
}


def crashing(function, region):
    return lambda x: np.where(region(*x.T), np.nan, function(*x.T))


def exact(region):
    a, b = ndtri(qmc.Sobol(2, rng=0).random(2**20)).T
    crashes = REGIONS[region](a, b)
    safe = np.mean((a > 3) & ~crashes)
    crash = crashes.mean()
    return {"unknown": stats.norm.sf(3), "safe": safe, "fail": safe + crash, "crash": crash}


def failure_study(case):
    region, counting, seed, budget = case
    simulator, truth = crashing(lambda a, _: 3 - a, REGIONS[region]), exact(region)
    found = bk.estimate_failure(
        simulator, LAWS, below=0, budget=budget, batch=8, crashes=counting, rng=seed
    )
    row = {"region": region, "crashes": counting, "exact": truth[counting]}
    for name, result, true in [
        ("", found, truth[counting]),
        ("crash ", found.crash, truth["crash"]),
    ]:
        lower, upper = result.interval() if result else (0, 0)
        row[f"{name}ratio"] = result.mean / true if result else 0
        row[f"{name}covered"] = lower <= true <= upper
        row[f"{name}width"] = (upper - lower) / true
    least, most = found.bounds()
    return row | {"bounds hold": least <= truth["safe"] and truth["fail"] <= most}


def failures(quick):
    cases = [("b > 2", "fail", 0, 14)]
    if not quick:
        cases = list(product(REGIONS, ["unknown", "fail", "safe"], range(3), [42]))
    groups = pd.DataFrame(repeat(failure_study, cases)).groupby(["region", "crashes"], sort=False)
    counts = ["covered", "crash covered", "bounds hold"]
    table = groups.median().assign(**groups[counts].sum(), studies=groups.size())
    return {"Failure probabilities over the exact ones, with crashes": table}


def minimum_study(case):
    name, seed = case
    function, region, least = MINIMA[name]
    found = bk.minimize(crashing(function, region), SQUARE, budget=30, batch=2, rng=seed)
    later = found.runs[found.runs["batch"] > 0]
    return {"minimum": name, "excess": found.fun - least, "crashed": later["error"].notna().mean()}


def minima(quick):
    if quick:
        return {}
    rows = repeat(minimum_study, list(product(MINIMA, range(3))))
    table = pd.DataFrame(rows).groupby("minimum", sort=False).agg(["median", "max"])
    table.columns = table.columns.map(", ".join)
    return {"Minima, and the share of the chosen runs that crashed": table}


def run(quick):
    return failures(quick) | minima(quick)
