"""Is the error that a report states the one that is met in use?

`new_sites` fits some of the Edgeroi soil profiles or the ozone stations, and predicts all the
others. `clustered` samples simulated maps in clusters, and predicts the whole map. Each ratio is a
cross-validation's RMSE over the true one.
"""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig._report.accuracy import Accuracy
from benchmarks._study import repeat

DATA = Path(__file__).parent / "data"
# The column that names a site, the inputs and the response.
TABLES = {
    "edgeroi": ("profile", ["x", "y", "depth_cm"], "ph"),
    "ozone": ("station", ["lon", "lat", "day"], "ozone"),
}
SITES = 40
SEEDS = {"Kriging": 20, "Auto": 5}
TOLERANCE = 0.25


def rmse(held_out):
    return np.sqrt(np.mean(held_out.residuals() ** 2))


def at_new_sites(job):
    name, kind, seed, quick = job
    site, inputs, response = TABLES[name]
    table = pd.read_csv(DATA / f"{name}.csv").dropna()
    chosen = np.random.default_rng(seed).permutation(table[site].unique())[: 10 if quick else SITES]
    train, test = table[table[site].isin(chosen)], table[~table[site].isin(chosen)]
    options = {"chains": 1, "draws": 30} if quick else {}
    fit = getattr(bk, kind)(inputs=inputs).fit(train, response, rng=seed, **options)
    accuracy = Accuracy.of(fit)
    return {
        "data": name,
        "model": kind,
        "stated": rmse(accuracy.by_site),
        "by row": rmse(accuracy.by_row),
        "true": bk.compare({"fit": fit}, test[: 100 if quick else None], response)["rmse"].item(),
    }


def new_sites(quick):
    seeds = {"Kriging": 1} if quick else SEEDS
    jobs = [
        (name, kind, seed, quick)
        for name, kind in product(TABLES, seeds)
        for seed in range(seeds[kind])
    ]
    found = pd.DataFrame(repeat(at_new_sites, jobs))
    rows = {}
    for key, own in found.groupby(["data", "model"], sort=False):
        ratios = own["stated"] / own["true"]
        rows[key] = {
            "RMSE at new sites": own["true"].mean(),
            "stated": own["stated"].mean(),
            "by single rows": own["by row"].mean(),
            "least ratio": ratios.min(),
            "greatest ratio": ratios.max(),
            "within 25%": f"{np.sum(np.abs(ratios - 1) <= TOLERANCE)} of {len(own)}",
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["data", "model"])
    return {"The report's error, and that at new sites": table}


def on_a_map(job):
    """150 noisy samples of an exponential field with a range of 0.3, on the unit square."""
    clusters, seed = job
    rng, n = np.random.default_rng([clusters, seed]), 150
    centres = rng.random((clusters, 2))
    sites = centres[np.arange(n) % clusters] + rng.normal(0, 0.015, (n, 2))
    points = pd.DataFrame(np.r_[sites, rng.random((500, 2))], columns=["x", "y"])
    covariance = np.exp(-cdist(points, points) / 0.3) + 0.01 * np.eye(len(points))
    values = np.linalg.cholesky(covariance) @ rng.standard_normal(len(points))
    fit = bk.Kriging(bk.Exponential(isotropic=True)).plug_in(points[:n], values[:n])
    prediction = fit.predict(points[n:])
    true = np.sqrt(np.mean((prediction.mean() - values[n:])[~prediction.extrapolated] ** 2))
    return {
        "clusters": clusters,
        "called clustered": Accuracy.of(fit).by_block is not None,
        "leave-one-out": rmse(fit.loo()) / true,
        "blocks": rmse(fit.cross_validate("blocks")) / true,
    }


def clustered(quick):
    jobs = [(10, 0)] if quick else product([10, 30, 150], range(20))
    groups = pd.DataFrame(repeat(on_a_map, jobs)).groupby("clusters")
    table = groups.median().assign(**{"called clustered": groups["called clustered"].mean()})
    return {"Cross-validated RMSE over that of the whole map (medians)": table}


def run(quick):
    return new_sites(quick) | clustered(quick)
