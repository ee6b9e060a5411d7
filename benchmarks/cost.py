"""What a posterior and an estimate cost beside the peers' estimates, in CPU time on one thread."""

import time

import numpy as np
import pandas as pd
from scipy.stats import qmc

import bayeskrig as bk
from benchmarks import _peers
from benchmarks._functions import DATA, borehole, friedman, sines, sized
from benchmarks._study import repeat

ROWS = 155, 200, 300, 500, 1000, 2000
# Functions of 8 inputs, which are observed without noise.
SIMULATORS = {"borehole": borehole, "sines": sines}


def timed(call, *arguments, **options):
    """The CPU seconds of a call, and what it returned."""
    started = time.process_time()
    result = call(*arguments, **options)
    return time.process_time() - started, result


def runs_of(function, n, d):
    X = qmc.LatinHypercube(d, rng=0).random(n)
    return X, function(X.T)


def one_size(job):
    name, n, seeds = job
    is_noisy = name not in SIMULATORS
    X, y = sized(n, 2) if is_noisy else runs_of(SIMULATORS[name], n, 8)
    model = bk.Kriging() if is_noisy else bk.Kriging(nugget=0)
    points = np.random.default_rng(0).uniform(X.min(axis=0), X.max(axis=0), (500, X.shape[1]))

    def predict(fit):
        found = fit.predict(points)
        return found.mean(), found.std(), found.interval()

    def peer(rows, seed):
        fit = _peers.scikit_learn(X[:rows], y[:rows], is_noisy=is_noisy, seed=seed)
        return fit.predict(points, return_std=True)

    # These load what a first call needs.
    predict(model.fit(X[:20], y[:20], rng=0))
    peer(20, 0)
    rows = []
    for seed in range(seeds):
        fitting, fit = timed(model.fit, X, y, rng=seed, progress=False)
        predicting, theirs = timed(predict, fit)[0], timed(peer, n, seed)[0]
        rows.append((name, n, fitting, predicting, theirs, fit.converged))
    return rows


def growth(quick):
    jobs = [
        (name, n, 3 if 100 < n < 1000 else 1)
        for n in ([30] if quick else ROWS)
        for name in ("2 noisy inputs", *SIMULATORS)
    ]
    rows = [row for found in repeat(one_size, jobs) for row in found]
    columns = ["data", "rows", "fit", "first prediction", "scikit-learn", "converged"]
    groups = pd.DataFrame(rows, columns=columns).groupby(["data", "rows"])
    table = groups.median().assign(converged=groups["converged"].all())
    table["ours / theirs"] = (table["fit"] + table["first prediction"]) / table["scikit-learn"]
    return {"A default fit and a prediction at 500 points, in CPU seconds": table}


def one_problem(job):
    name, X, y, model, seed = job
    model.fit(X[:20, :2], y[:20], rng=0)
    seconds, fit = timed(model.fit, X, y, rng=seed, progress=False)
    return name, seconds, fit.converged, fit.sampler != "independence"


def many_inputs(quick):
    exact = bk.Kriging(nugget=0)
    problems = {"borehole, 80 rows, 8 inputs": (*runs_of(borehole, 80, 8), exact)}
    if not quick:
        problems["sines, 80 rows, 8 inputs"] = *runs_of(sines, 80, 8), exact
        problems["Friedman, 200 rows, 5 of 50 inputs active"] = *runs_of(friedman, 200, 50), exact
        runs = pd.read_csv(DATA / "climate.csv").query("split == 'train'")
        inputs, response = runs.iloc[:, :18].to_numpy(), runs["average_SAT"].to_numpy()
        problems["climate, 60 rows, 18 inputs"] = inputs, response, bk.Kriging()
        problems["climate, with nugget=0"] = inputs, response, exact
    jobs = [
        (name, *data, seed) for seed in range(1 if quick else 5) for name, data in problems.items()
    ]
    found = pd.DataFrame(repeat(one_problem, jobs), columns=["data", "s", "converged", "walked"])
    table = found.groupby("data", sort=False).agg(
        median=("s", "median"),
        most=("s", "max"),
        converged=("converged", "sum"),
        walked=("walked", "sum"),
        seeds=("s", "size"),
    )
    table["over the first"] = table["median"] / table["median"].iloc[0]
    return {"A default fit of many inputs, in CPU seconds": table}


def one_estimate(job):
    """libKriging's kernel is a product over the inputs, so both maximise the same likelihood."""
    n, seeds = job
    X, y = sized(n, 2)
    model = bk.Kriging(bk.Matern(2.5, product=True))
    model.plug_in(X[:20], y[:20])
    rows = []
    for seed in range(seeds):
        ours, fit = timed(model.plug_in, X, y, "ml", starts=5, rng=seed, progress=False)
        theirs, peer = timed(_peers.libkriging, X, y)
        rows.append((ours, theirs, ours / theirs, fit.log_likelihood, peer.logLikelihood()))
    return np.median(rows, axis=0)


def estimates(quick):
    jobs = [(30, 1)] if quick else [(155, 9), (1000, 3)]
    columns = ["plug_in, s", "libKriging, s", "ours / theirs", "our maximum", "their maximum"]
    index = pd.Index([n for n, _ in jobs], name="rows")
    table = pd.DataFrame(repeat(one_estimate, jobs), index, columns)
    table["ours higher by"] = table["our maximum"] - table["their maximum"]
    return {"Maximum likelihood from five starts, with 2 noisy inputs": table}


def run(quick=False):
    return growth(quick) | many_inputs(quick) | estimates(quick)
