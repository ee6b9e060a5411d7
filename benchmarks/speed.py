"""Time and memory, as ratios within one run. Times are medians, after one warm-up call."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from unittest import mock

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dpotrf
from threadpoolctl import threadpool_limits

import bayeskrig as bk
from bayeskrig._model.process import Process
from bayeskrig._solvers import lapack
from benchmarks import _peers
from benchmarks._functions import sized, study


@contextlib.contextmanager
def threads(count):
    with mock.patch.dict(os.environ, BAYESKRIG_THREADS=str(count)), threadpool_limits(count):
        yield


def seconds(calls, repeats=5):
    """The median time of each `call(seed)`. They take turns, so that drift hits all alike."""
    times = {name: [] for name in calls}
    for seed in range(repeats + 1):
        for name, call in calls.items():
            started = time.perf_counter()
            call(seed)
            times[name].append(time.perf_counter() - started)
    return pd.Series({name: np.median(found[1:]) for name, found in times.items()})


def table(rows, index):
    return pd.DataFrame(rows).T.rename_axis(index)


def fitting(quick):
    X, y = sized(155, 2)
    meuse, matern = bk.datasets.meuse(), bk.Kriging(bk.Matern(2.5))
    with_trend = bk.Kriging(inputs=["x", "y"], trend=["sqrt(dist)"], transform="log")

    calls = {
        "scikit-learn, 5 starts": lambda seed: _peers.scikit_learn(X, y, is_noisy=True, seed=seed),
        "SMT, 5 starts": lambda _: _peers.smt(X, y),
        "libKriging, 5 starts": lambda _: _peers.libkriging(X, y),
        "plug_in, 5 starts": lambda seed: matern.plug_in(X, y, "ml", starts=5, rng=seed),
        "fit, defaults": lambda seed: bk.Kriging().fit(X, y, rng=seed),
        "fit, trend in sqrt(dist)": lambda seed: with_trend.fit(meuse, "zinc", rng=seed),
    }
    with threads(1):
        times = seconds(calls, 1 if quick else 5)
    found = pd.DataFrame({"seconds": times, "/ scikit-learn's": times / times.iloc[0]})
    return {"Fitting Meuse on one thread": found.rename_axis("method")}


def likelihood(quick):
    def one(n):
        problem = bk.Kriging(bk.Matern(2.5))._bind(*sized(n, 2), None, False)
        theta = problem.parameters.join({"range": 0.5, "nu": 2.5, "nugget_ratio": 0.01})
        sites = problem.sites.coordinates
        K = Process(problem, theta).solver.kernel.between(sites, sites) + 0.01 * np.eye(n)
        calls = {
            "Cholesky": lambda _: dpotrf(K.T, lower=1, clean=0),
            "value": lambda _: Process(problem, theta).log_likelihood,
            "with gradient": lambda _: Process(problem, theta).gradient(),
        }
        times = seconds(calls, 20_000 // n)
        return {
            "Cholesky, ms": 1e3 * times.iloc[0],
            **(times[1:] / times.iloc[0]).add_suffix(" / Cholesky"),
        }

    with threads(1):
        return {"One likelihood": table({n: one(n) for n in (500, 2000)}, "n")}


def wrapped(quick):
    """A wrapper passes the gradient on, so it should cost next to nothing."""
    meuse, plain = bk.datasets.meuse(), bk.Matern(2.5)

    def fitting_with(kernel):
        model = bk.Kriging(kernel, inputs=["x", "y"], transform="log")
        return lambda seed: model.plug_in(meuse, "zinc", rng=seed)

    calls = {repr(kernel): fitting_with(kernel) for kernel in (plain, plain.on("x", "y"))}
    # The same kernel, but through a map that has to be applied.
    calls["on its columns in the other order"] = fitting_with(plain.on("y", "x"))
    with threads(1):
        times = seconds(calls, 1 if quick else 15)
    found = pd.DataFrame({"seconds": times, "/ plain": times / times.iloc[0]})
    return {"plug_in on Meuse, with a wrapped kernel": found.rename_axis("kernel")}


def cores(quick):
    X, y = sized(200 if quick else 1000, 2)
    model, times, draws = bk.Kriging(), {1: [], 2: []}, {}
    model.fit(X[:20], y[:20], rng=0)
    for count in [1, 2] * (1 if quick else 2):
        with threads(count):
            started = time.perf_counter()
            draws[count] = model.fit(X, y, rng=0).idata.posterior["range"].to_numpy()
            times[count].append(time.perf_counter() - started)
    one, two = np.median(times[1]), np.median(times[2])
    row = {
        "1 thread, s": one,
        "2 threads, s": two,
        "speed-up": one / two,
        "same draws": np.array_equal(draws[1], draws[2]),
    }
    return {"Two cores": table({len(y): row}, "n")}


def prediction(quick):
    def summaries(fit, points, **options):
        found = fit.predict(points, **options)
        return np.array([found.mean(), found.std(), *found.interval()])

    def one(model, X, y, points):
        posterior, eblup = model.fit(X, y, rng=0), model.plug_in(X, y)
        started = time.perf_counter()
        posterior.predict(points[:1])
        choosing = time.perf_counter() - started
        times = seconds(
            {
                "mixture": lambda _: summaries(posterior, points),
                "single": lambda _: summaries(eblup, points),
            }
        )
        few, every = (
            summaries(posterior, points[:300]),
            summaries(posterior, points[:300], draws="all"),
        )
        gaps = np.sqrt(np.mean(((few - every) / every[1]) ** 2, axis=1))
        return {
            "first call, s": choosing,
            "draws": len(posterior._selection[0]),
            "mixture / single": times["mixture"] / times["single"],
            **dict(zip(["error of mean", "of sd", "of lower", "of upper"], gaps, strict=True)),
        }

    meuse, rng = bk.datasets.meuse(), np.random.default_rng(0)
    grid = bk.datasets.meuse_grid().sample(frac=1, random_state=0)
    rows = {}
    with threads(1):
        rows["Meuse"] = one(
            bk.Kriging(inputs=["x", "y"], trend=["sqrt(dist)"]), meuse, np.log(meuse["zinc"]), grid
        )
        for name in () if quick else ("branin", "ishigami", "borehole"):
            case = study(name, 1)
            rows[name] = one(
                bk.Kriging(nugget=0), case.X, case.y, rng.random((3000, case.X.shape[1]))
            )
    return {
        "Mean, sd and 95% interval at about 3,000 points; errors in predictive sds": table(
            rows, "data"
        )
    }


def updating(quick):
    X, y = sized(155, 2)
    model, rows = bk.Kriging(), {}
    with threads(1):
        for row in np.random.default_rng(0).choice(155, 1 if quick else 7, replace=False):
            fit = model.fit(np.delete(X, row, axis=0), np.delete(y, row), rng=0)
            started = time.perf_counter()
            updated = fit.update(X[[row]], y[[row]])
            middle = time.perf_counter()
            model.fit(X, y, rng=int(row))
            rows[row] = {
                "update / refit": (middle - started) / (time.perf_counter() - middle),
                "by": updated.sampler,
            }
        fit.predict(X[0])
        with mock.patch.object(lapack, "cholesky", wraps=lapack.cholesky) as cholesky:
            times = []
            for point in X[np.arange(1000) % 155] + 0.01:
                started = time.perf_counter()
                fit.predict(point).mean()
                times.append(time.perf_counter() - started)
    calls = {
        "ms each": 1e3 * np.median(times),
        "last 100 / first 100": np.median(times[-100:]) / np.median(times[:100]),
        "factorisations": cholesky.call_count,
    }
    return {
        "Adding one row to Meuse": table(rows, "row"),
        "One-point predictions": table({1000: calls}, "calls"),
    }


def python(script, *arguments, **environment):
    command = [sys.executable, "-W", "ignore", "-c", script, *map(str, arguments)]
    done = subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, check=True
    )
    return [float(word) for word in done.stdout.split()]


GRID = """
import sys, time, numpy as np, bayeskrig as bk
fit = bk.load(sys.argv[1])
points = np.random.default_rng(0).uniform(-0.5, 0.5, (int(sys.argv[2]), 2))
fit.predict(points[:1]).to_frame()
started = time.perf_counter()
found = fit.predict(points)
found.mean(), found.std(), found.interval()
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.perf_counter() - started, int(peak.split()[1]) * 1.024e-6)
"""


def grid(quick):
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        bk.Kriging(bk.Matern(2.5)).fit(*sized(300, 2), rng=0).save(path := f"{folder}/fit.nc")
        for cells in (10**4,) if quick else (10**5, 10**6):
            time_, peak = python(GRID, path, cells)
            rows[cells] = {"µs per cell": 1e6 * time_ / cells, "peak GB": peak}
    return {"300 sites to a grid (Linux only)": table(rows, "cells")}


FIRST = """
import sys, time
started = time.perf_counter()
import bayeskrig as bk
bk.Kriging().fit(bk.datasets.topo(), "z", rng=0)
print(time.perf_counter() - started, int("pymc" in sys.modules))
"""


def first_fit(quick):
    with tempfile.TemporaryDirectory() as cache:
        runs = {name: python(FIRST, NUMBA_CACHE_DIR=cache) for name in ("new install", "later")}
    rows = {
        name: {"seconds": time_, "imports PyMC": bool(pymc)} for name, (time_, pymc) in runs.items()
    }
    return {"Imports and a default fit of 52 rows, in a new process": table(rows, "run")}


def run(quick=False):
    parts = fitting, likelihood, wrapped, cores, prediction, updating, grid, first_fit
    return {title: found for part in parts for title, found in part(quick).items()}
