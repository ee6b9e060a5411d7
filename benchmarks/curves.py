"""Curves and fields as output: whether their summaries are covered, and what a fit costs."""

import time
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import bayeskrig as bk
from benchmarks._curves import CURVES
from benchmarks._functions import DATA
from benchmarks._study import repeat

SUMMARIES = {"sum": np.sum, "peak": np.max}
TABLES = {"diamond": "day", "al5083": "V"}
WHOLE, ALONE = bk.Kriging(bk.Functional(), nugget=0), bk.Kriging(nugget=0)


def run(quick=False):
    return coverage(quick) | calibration(quick) | real(quick) | cost(quick)


def _runs(name, count, steps, seed):
    simulator, inputs = CURVES[name]
    X = stats.qmc.LatinHypercube(inputs, optimization="random-cd", rng=seed).random(count)
    return X, simulator(X, steps)


def _held(ends, truth):
    return np.mean((ends[0] <= truth) & (truth <= ends[1]))


def _held_by_draws(draws, truth):
    return _held(np.quantile(draws, [0.025, 0.975], axis=0, method="weibull"), truth)


def _coverage(case):
    name, steps, seed, points = case
    (simulator, inputs), (X, curves) = CURVES[name], _runs(name, 20, steps, seed)
    new = np.random.default_rng(seed).random((points, inputs))
    fits, truth = WHOLE.fit(X, curves, rng=seed), simulator(new, steps)
    bands, paths = fits.predict_curves(new), fits.sample_curves(new, 199, rng=seed).to_numpy()
    row = {"anchors": len(fits.anchors), "warned": bool(fits.warnings)}
    row["each value"] = _held((bands["lower"].data, bands["upper"].data), truth)
    for how, summary in SUMMARIES.items():
        wanted = summary(truth, axis=1)
        row[f"{how}, by paths"] = _held_by_draws(summary(paths, axis=2), wanted)
        row[f"{how}, by quantity"] = _held(fits.quantity(how).predict(new).interval(), wanted)
    return row


def coverage(quick=False):
    """95% intervals from 20 runs, over 20 designs. Half have 12 steps, and half have 400."""
    names, seeds, points = (["cooling"], 1, 20) if quick else (CURVES, 20, 100)
    cases = [(name, (12, 400)[seed % 2], seed, points) for name in names for seed in range(seeds)]
    index = pd.Index([case[0] for case in cases], name="simulator")
    table = pd.DataFrame(repeat(_coverage, cases), index).groupby(level=0, sort=False).mean()
    table.loc["all"] = table.mean()
    return {"Curves: the share of true values in 95% intervals": table}


def _calibration(case):
    name, steps, noise, seed = case
    (simulator, inputs), (X, curves) = CURVES[name], _runs(name, 30, steps, seed)
    rng = np.random.default_rng(seed)
    truth = rng.uniform(0.1, 0.9, inputs)
    measured = simulator(truth[None], steps)[0] + rng.normal(0, noise * curves.std(), steps)
    priors = {f"x{k + 1}": (0, 1) for k in range(inputs)}
    found = bk.calibrate(
        WHOLE.fit(X, curves, rng=seed), None, measured, priors, draws=300, rng=seed
    )
    table = found.summary().loc[list(priors)]
    return {"held": _held((table["lower"], table["upper"]), truth), "sd": table["sd"].mean()}


def calibration(quick=False):
    """Against one measured curve, from 30 runs. The noise is a share of the curves' sd."""
    names, noises = (["epidemic"], [0.1]) if quick else (["oscillator", "epidemic"], [0.1, 0.005])
    cases = list(product(names, [12 if quick else 100], noises, range(1 if quick else 10)))
    index = pd.MultiIndex.from_tuples([case[:3:2] for case in cases], names=["simulator", "noise"])
    table = pd.DataFrame(repeat(_calibration, cases), index).groupby(level=[0, 1], sort=False)
    return {"Calibration: the share of true parameters in 95% intervals": table.mean()}


def _real(case):
    name, rows = case
    table = pd.read_csv(DATA / f"{name}.csv")
    outputs = [column for column in table if column.startswith(TABLES[name])]
    is_fitted = table.pop("split") == "train"
    runs, new = table[is_fitted][:rows], table[~is_fitted][:rows]
    fits = {
        how: model.fit(runs, outputs, rng=0)
        for how, model in {"joint": bk.Kriging(bk.Functional()), "alone": bk.Kriging()}.items()
    }
    crps = {
        how: np.array([own[output].predict(new).crps(new[output]).mean() for output in outputs])
        for how, own in fits.items()
    }
    ratios, total = crps["joint"] / crps["alone"], new[outputs].sum(axis="columns")
    alone = sum(fit.predict(new).sample(999, rng=k) for k, fit in enumerate(fits["alone"].values()))
    joint = fits["joint"].quantity("sum")
    return {
        "CRPS over that of each alone, mean": ratios.mean(),
        "worst output": ratios.max(),
        "sum covered, alone": _held_by_draws(alone, total),
        "through the curves": _held(joint.members["curves"].predict(new).interval(), total),
        "by quantity": _held(joint.predict(new).interval(), total),
    }


def real(quick=False):
    names, rows = (["al5083"], 20) if quick else (list(TABLES), None)
    found = repeat(_real, [(name, rows) for name in names])
    table = pd.DataFrame(found, pd.Index(names, name="table"))
    return {"Functional beside each output alone, on held-out runs": table}


def _seconds(model, X, y):
    started = time.process_time()
    model.fit(X, y, rng=0, progress=False)
    return time.process_time() - started


def _cost(case):
    name, count, steps = case
    X, curves = _runs(name, count, steps, seed=0)
    # The scalar fits are of the columns that vary most, in each third of the curve.
    columns = [part[:, part.std(axis=0).argmax()] for part in np.array_split(curves, 3, axis=1)]
    _seconds(WHOLE, X[:10], curves[:10])  # Compiled code is loaded once.
    scalar = np.mean([_seconds(ALONE, X, column) for column in columns])
    whole = _seconds(WHOLE, X, curves)
    longer = [_seconds(WHOLE, *_runs(name, count, steps * k, seed=0)) / whole for k in (10, 100)]
    return [whole, whole / scalar, *longer]


def cost(quick=False):
    """In CPU seconds, for a curve of 1,000 steps."""
    cases = [("cooling", 10, 10)] if quick else list(product(CURVES, [20, 60], [1000]))
    index = pd.MultiIndex.from_tuples([case[:2] for case in cases], names=["simulator", "runs"])
    columns = ["seconds", "in scalar fits", "10 times the steps", "100 times the steps"]
    return {"The cost of a curve": pd.DataFrame(repeat(_cost, cases), index, columns)}
