"""Very many sites, and very many cells.

`heaton` needs the satellite data of Heaton et al. (2019) as a CSV file with the columns lon, lat,
temperature and set ("train" or "test"). Give its path as the environment variable HEATON. Its quick
form runs on simulated data.
"""

import logging
import os
import signal
import tempfile
import threading
import time
import tracemalloc
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig._model.process import Process
from benchmarks._study import repeat
from benchmarks.speed import seconds, table, threads

RANGE, NOISE = 0.1, 0.2
MODEL = bk.Kriging(bk.Matern(1.5, isotropic=True), solver="vecchia")


def field(n, seed=0):
    """A Matérn 3/2 field on the unit square, from 4,000 waves of its spectrum, with noise."""
    rng = np.random.default_rng(seed)
    X, y = rng.random((n, 2)), np.zeros(n)
    for _ in range(40):
        frequencies = rng.standard_normal((2, 100)) / np.sqrt(rng.chisquare(3, 100) / 3) / RANGE
        y += np.cos(X @ frequencies + rng.uniform(0, 2 * np.pi, 100)).sum(axis=1)
    return X, y / np.sqrt(2000) + rng.normal(0, NOISE, n)


def peak_gigabytes():
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1.024e-6


def accuracy(quick):
    n = 100 if quick else 2000
    (X, y), rows = field(n + 2000), {}
    for solver in "dense", "vecchia":
        fit = replace(MODEL, solver=solver).fit(X[:n], y[:n], draws=300, rng=0)
        rows[solver] = (
            bk.compare({solver: fit}, X[n:], y[n:]).iloc[0][["crps", "coverage"]].to_dict()
        )
        for name, (median, lower, upper, *_) in fit.summary().drop("nugget_ratio").iterrows():
            rows[solver][name] = f"{median:.3g} ({lower:.3g} to {upper:.3g})"
    return {f"Both solvers on {n:,} sites": table(rows, "solver")}


# Clusters, range and noise sd.
SURVEYS = {
    "even": (0, RANGE, NOISE),
    "clustered": (20, RANGE, NOISE),
    "even, with a long range and heavy noise": (0, 0.3, 0.5),
}


def one_survey(job):
    """Both solvers at the true parameters, along a line across the square."""
    name, n, neighbours, seed = job
    clusters, range_, noise = SURVEYS[name]
    rng = np.random.default_rng(seed)
    X = rng.random((n, 2))
    if clusters:
        X = X[np.arange(n) % clusters] + rng.normal(0, 0.02, (n, 2))
    t = np.sqrt(3) * cdist(X, X) / range_
    y = np.linalg.cholesky((1 + t) * np.exp(-t) + noise**2 * np.eye(n)) @ rng.standard_normal(n)
    known = bk.Kriging(replace(MODEL.kernel, range=range_), variance=1, nugget=noise**2)
    line = np.linspace([0, 0], [1, 1], n)
    exact = replace(known, solver="dense").plug_in(X, y).predict(line, "field")
    near = replace(known, solver="vecchia", neighbours=neighbours).plug_in(X, y)
    errors = (near.predict(line, "field").mean() - exact.mean()) / exact.std()
    return {
        "sites": name,
        "neighbours": neighbours,
        "RMS error, in sds": np.sqrt(np.mean(errors**2)),
        "largest jump, in sds": np.abs(np.diff(errors)).max(),
    }


def jumps(quick):
    """A map jumps where the neighbours change. The exact one does not, so their difference does."""
    n, counts, seeds = (100, [20], 1) if quick else (2000, [20, 40], 5)
    jobs = list(product(SURVEYS, [n], counts, range(seeds)))
    groups = pd.DataFrame(repeat(one_survey, jobs)).groupby(["sites", "neighbours"], sort=False)
    return {f"Vecchia's approximation beside the exact map, on {n:,} sites": groups.mean()}


def gridded(side, seed):
    """The same field exactly, as a corner of a periodic one four times as wide."""
    rng, lags = np.random.default_rng(seed), np.fft.fftfreq(4 * side, 1 / 4)
    t = np.sqrt(3) * np.hypot(lags, lags[:, None]) / RANGE
    root = np.sqrt(np.fft.fft2((1 + t) * np.exp(-t)).real.clip(0))
    y = np.fft.ifft2(root * np.fft.fft2(rng.standard_normal(root.shape))).real[:side, :side]
    X = np.stack(np.meshgrid(lags[:side], lags[:side]), axis=-1).reshape(-1, 2)
    return X, y.ravel() + rng.normal(0, NOISE, side**2)


def one_field(job):
    X, y = gridded(*job)
    kernel = replace(MODEL.kernel, range=RANGE)
    truth = replace(MODEL, kernel=kernel, variance=1, nugget=NOISE**2).plug_in(X, y)
    # Two fits order their sites apart, so both likelihoods must come from one.
    problem = (best := MODEL.plug_in(X, y, starts=2))._problem
    theta = problem.parameters.join({"range": RANGE, "nu": 1.5, "nugget_ratio": NOISE**2})
    gain = best._process(0).log_likelihood - Process(problem, theta).log_likelihood
    far = truth.predict([[100, 100]])
    sd = np.sqrt(far.variance_parts()["trend"].iloc[0])
    return far.mean()[0], sd, 2 * gain, truth.loo().summary()["coverage"].item()


def intervals(quick):
    side, count = (30, 2) if quick else (200, 40)
    found = repeat(one_field, [(side, seed) for seed in range(count)])
    means, sds, ratios, coverages = np.transpose(found)
    row = {
        "fields": count,
        "the mean's error": np.sqrt(np.mean(means**2)),
        "its stated sd": sds.mean(),
        "its interval covers": np.sum(np.abs(means) < 1.96 * sds),
        "the region of range and nugget ratio covers": np.sum(ratios < stats.chi2.ppf(0.95, 2)),
        "leave-one-out coverage": coverages.mean(),
    }
    return {"Do the parameters' 95% intervals hold?": table({side**2: row}, "sites")}


def peer(X):
    import gpboost

    options = {"cov_function": "matern", "cov_fct_shape": 1.5, "num_parallel_threads": 2}
    return gpboost.GPModel(
        gp_coords=X, gp_approx="vecchia", num_neighbors=MODEL.neighbours, **options
    )


def likelihood(quick):
    def one(n):
        X, y = field(n)
        problem, theirs = MODEL._bind(X, y, None, False), peer(X)
        theta = problem.parameters.join({"range": RANGE, "nu": 1.5, "nugget_ratio": NOISE**2})
        calls = {
            "ours, s": lambda _: Process(problem, theta).log_likelihood,
            "GPBoost, s": lambda _: theirs.neg_log_likelihood(np.array([NOISE**2, 1, RANGE]), y),
        }
        times = seconds(calls, 9)
        tracemalloc.start()
        calls["ours, s"](0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return {**times, "ours / GPBoost": times.iloc[0] / times.iloc[1], "our MB": peak / 1e6}

    with threads(2):
        rows = table({n: one(n) for n in ((500, 1000) if quick else (10_000, 100_000))}, "sites")
    rows.loc["growth"] = rows.iloc[1] / rows.iloc[0]
    return {"One likelihood on two threads, with 20 neighbours": rows}


def fitting(quick):
    X, y = field(100 if quick else 100_000)
    MODEL.fit(X[:300], y[:300], draws=10, rng=0)
    with threads(2):
        started = time.perf_counter()
        fit = MODEL.fit(X, y, rng=0)
        middle, peak = time.perf_counter(), peak_gigabytes()
        peer(X).fit(y, np.ones((len(y), 1)))
        ours, theirs = middle - started, time.perf_counter() - middle
    row = {"posterior, s": ours, "GPBoost's ML, s": theirs, "ratio": ours / theirs, "peak GB": peak}
    return {
        "A whole fit on two threads": table({len(y): row | {"converged": fit.converged}}, "sites"),
        f"Its posterior, for a range of {RANGE} and noise sd {NOISE}": fit.summary().rename_axis(
            "parameter"
        ),
    }


TRENDS = "constant", "linear"
KERNELS = {
    "exponential": bk.Exponential(),
    "turned exponential": bk.Exponential(azimuth="unknown"),
    "two structures": bk.Matern(1.5, azimuth="unknown") + bk.Exponential(isotropic=True),
}


def _gaps(train, test):
    """Training cells under the test cells' own pattern of clouds, turned upside down."""
    sites, clouds = train[["lon", "lat"]].to_numpy(), test[["lon", "lat"]].to_numpy()
    flipped = sites.min(axis=0) + sites.max(axis=0) - sites
    return KDTree(clouds).query(flipped)[0] < 0.005


def _stand_in():
    """A small simulated field with a cloud off its centre, in the form of the satellite data."""
    X, y = gridded(8, seed=0)
    cells = pd.DataFrame(np.c_[X, y], columns=["lon", "lat", "temperature"])
    is_clouded = ((X > 0.1) & (X < 0.4)).all(axis=1)
    return cells.assign(set=np.where(is_clouded, "test", "train"))


def heaton(quick):
    if not quick and not os.environ.get("HEATON"):
        print("\nscale.heaton is skipped, since HEATON does not give the path of its data.")
        return {}
    cells = _stand_in() if quick else pd.read_csv(os.environ["HEATON"])
    train, test = (cells[cells["set"] == name].drop(columns="set") for name in ("train", "test"))
    models = {
        f"{kernel}, {trend} trend": bk.Kriging(KERNELS[kernel], trend=trend, solver="vecchia")
        for kernel in (["exponential"] if quick else KERNELS)
        for trend in TRENDS
    }
    hidden, columns = _gaps(train, test), ["rmse", "crps", "coverage", "width"]
    fits = {name: m.plug_in(train[~hidden], "temperature", starts=2) for name, m in models.items()}
    choice = bk.compare(fits, train[hidden], "temperature")[columns]
    leaders = choice["crps"].nsmallest(2).index
    fits = {name: models[name].fit(train, "temperature", rng=0) for name in leaders}
    scores = bk.compare(fits, test, "temperature")[columns]
    scores["converged"] = [fit.converged for fit in fits.values()]
    return {
        "Choosing a model, on gaps cut in the training cells": choice,
        "The posteriors of the best two, on the test cells": scores,
    }


def cluster(quick):
    import distributed

    fit, rows = bk.Kriging(bk.Matern(1.5)).fit(bk.datasets.topo(), "z", rng=0), {}
    side = 260 if quick else 3163
    axes = {"y": np.linspace(0, 6.2, side), "x": np.linspace(0.2, 6.3, side)}
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, silence_logs=logging.ERROR, **options) as workers,
        distributed.Client(workers) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        victim = next(iter(client.run(os.getpid).values()))
        threading.Timer(1 if quick else 15, os.kill, (victim, signal.SIGKILL)).start()
        fit.predict_grid(axes, chunks=250).to_zarr(path := f"{folder}/map.zarr")
        thinned = {name: axis[::37] for name, axis in axes.items()}
        gaps = abs(xr.open_zarr(path).sel(thinned).astype(float) - fit.predict_grid(thinned))
        rows[side**2] = {
            "a worker was killed": victim not in client.run(os.getpid).values(),
            "workers' peak GB": max(client.run(peak_gigabytes).values()),
            "cells missing": int(xr.open_zarr(path)["mean"].isnull().sum()),
            "largest difference from local": float(gaps.to_dataarray().max()),
        }
    return {"A grid written to Zarr by two workers (Linux only)": table(rows, "cells")}


def run(quick=False):
    parts = fitting, likelihood, accuracy, jumps, intervals, heaton, cluster
    return {title: found for part in parts for title, found in part(quick).items()}
