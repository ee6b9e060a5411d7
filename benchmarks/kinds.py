"""The wider models on simulated data: do intervals cover, and does more information help?"""

import numpy as np
import pandas as pd
from scipy import special
from scipy.stats import qmc

import bayeskrig as bk
from benchmarks._study import repeat

SEEN, HELD = 60, 100


def field(rng, sites, ranges, count=1):
    """Independent Matérn 3/2 fields of variance 1."""
    t = np.sqrt(3) * np.linalg.norm((sites[:, None] - sites) / ranges, axis=2)
    root = np.linalg.cholesky((1 + t) * np.exp(-t) + 1e-10 * np.eye(len(sites)))
    return rng.standard_normal((count, len(sites))) @ root.T


def interval(fit, name):
    return fit.summary().loc[name, ["lower", "upper"]].to_numpy()


def angle(seed):
    rng = np.random.default_rng([seed, 0])
    truth, sites = rng.uniform(0, 180), rng.random((SEEN, 2))
    sine, cosine = np.sin(np.radians(truth)), np.cos(np.radians(truth))
    (y,) = field(rng, sites @ [[sine, cosine], [cosine, -sine]], [0.6, 0.2])
    y += rng.normal(0, 0.1, SEEN)
    fit = bk.Kriging(bk.Matern(1.5, azimuth="unknown")).fit(sites, y, rng=seed)
    lower, upper = interval(fit, "azimuth")
    return (truth - lower) % 180 < upper - lower, upper - lower, fit.converged


def two_outputs(rng, truth, scarce):
    """The first is seen at the first `scarce` sites only."""
    sites = rng.random((SEEN + HELD, 2))
    a, b = field(rng, sites, 0.3, 2)
    values = np.c_[a, 10 * (truth * a + np.sqrt(1 - truth**2) * b)]
    values += rng.normal(0, [0.1, 1], values.shape)
    table = pd.DataFrame(np.c_[sites, values], columns=["x", "y", "first", "second"])
    seen = table[:SEEN].assign(first=table["first"][:scarce])
    model = bk.Kriging(bk.Coregional(bk.Matern(1.5, isotropic=True)))
    return model.fit(seen, ["first", "second"], rng=rng), table


def cross_correlation(seed):
    rng = np.random.default_rng([seed, 1])
    truth = rng.uniform(-0.95, 0.95)
    fits, _ = two_outputs(rng, truth, 30)
    lower, upper = interval(fits, "correlation[first, second]")
    return lower < truth < upper, upper - lower, fits.converged


def power(seed):
    rng = np.random.default_rng([seed, 2])
    truth, sites = rng.uniform(-0.3, 0.6), rng.random((SEEN, 2))
    z = 0.45 * (field(rng, sites, 0.25)[0] + rng.normal(0, 0.1, SEEN))
    model = bk.Kriging(bk.Matern(1.5, isotropic=True), transform="boxcox")
    fit = model.fit(sites, 50 * special.inv_boxcox(z, truth), rng=seed)
    lower, upper = interval(fit, "boxcox")
    return lower < truth < upper, upper - lower, fit.converged


def coverage(quick):
    count, studies = (
        1 if quick else 100,
        {"azimuth": angle, "correlation": cross_correlation, "Box-Cox power": power},
    )
    rows = {name: np.mean(repeat(study, range(count)), axis=0) for name, study in studies.items()}
    table = pd.DataFrame(rows, ["coverage", "mean width", "converged"]).T
    return {f"95% intervals on {count} simulated data sets": table.rename_axis("parameter")}


def second_output(seed):
    fits, table = two_outputs(np.random.default_rng([seed, 3]), 0.9, 20)
    model = bk.Kriging(bk.Matern(1.5, isotropic=True), inputs=["x", "y"])
    alone = model.fit(table[:20], "first", rng=seed)
    return bk.compare({"with": fits["first"], "without": alone}, table[SEEN:], "first")


def gradients(seed):
    """Ishigami's function from 25 runs."""

    def run(X):
        a, b, c = X.T
        slopes = np.cos(a) * (1 + 0.1 * c**4), 7 * np.sin(2 * b), 0.4 * c**3 * np.sin(a)
        return bk.testfunctions.ishigami(X), np.transpose(slopes)

    X, points = (np.pi * (2 * qmc.LatinHypercube(3, rng=seed + n).random(n) - 1) for n in (25, 300))
    (y, slopes), model = run(X), bk.Kriging(nugget=0)
    fits = {
        "with": model.fit(X, y, gradients=slopes, rng=seed),
        "without": model.fit(X, y, rng=seed),
    }
    return bk.compare(fits, points, run(points)[0])


def gains(quick):
    count, rows = 1 if quick else 20, {}
    for name, study in {"a second output": second_output, "gradients": gradients}.items():
        scores = np.array([table[["crps", "coverage"]] for table in repeat(study, range(count))])
        ratios = scores[:, 0, 0] / scores[:, 1, 0]
        rows[name] = (
            np.exp(np.log(ratios).mean()),
            np.mean(ratios < 1),
            *scores[..., 1].mean(axis=0),
        )
    columns = ["CRPS with / without", "share lower", "coverage with", "coverage without"]
    return {
        f"Hold-out scores on {count} designs": pd.DataFrame(rows, columns).T.rename_axis("extra")
    }


def run(quick=False):
    return coverage(quick) | gains(quick)
