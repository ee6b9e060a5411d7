"""Do the samplers draw from the posterior?"""

import numpy as np
import pandas as pd
from scipy import special, stats

import bayeskrig as bk
from bayeskrig._base import compat
from benchmarks._functions import sized
from benchmarks._study import repeat

SITES = np.random.default_rng(0).random((13, 2))
PROPER = bk.Kriging(
    bk.Matern(bk.Choice([0.5, 2.5]), bk.Prior("LogNormal", mu=-0.7, sigma=0.8)),
    coefficients=bk.Prior("Normal", mu=1, sigma=2, times_variance=True),
    variance=bk.Prior("InverseGamma", alpha=3, beta=2),
    nugget_ratio=bk.Prior("LogNormal", mu=-3, sigma=1.5),
)
RANKED = 19


def from_the_prior(rng):
    """Parameters and data from `PROPER`, drawn without the package."""
    truth = {
        "nu": rng.choice([0.5, 2.5]),
        "range": rng.lognormal(-0.7, 0.8, 2),
        "variance": 2 / rng.gamma(3),
        "nugget_ratio": rng.lognormal(-3, 1.5),
    }
    truth["coefficients"] = rng.normal(1, 2 * np.sqrt(truth["variance"]), 1)
    t = np.sqrt(2 * truth["nu"]) * np.linalg.norm((SITES[:, None] - SITES) / truth["range"], axis=2)
    R = np.exp(-t) * (1 if truth["nu"] == 0.5 else 1 + t + t**2 / 3)
    covariance = truth["variance"] * (R + truth["nugget_ratio"] * np.eye(13))
    return truth, rng.multivariate_normal(np.full(13, truth["coefficients"][0]), covariance)


def one_replicate(job):
    """Each true value's rank among nearly independent draws, spread to be uniform on (0, 1)."""
    sampler, seed = job
    rng = np.random.default_rng([seed, sampler == "nuts"])
    truth, y = from_the_prior(rng)
    thinning = 3 if sampler == "nuts" else 10
    fit = PROPER.fit(
        SITES[:-1], y[:-1], sampler=sampler, chains=1, draws=thinning * RANKED, rng=seed
    )
    levels = {"prediction": fit.predict(SITES[-1], draws="all").cdf(y[-1])[0]}
    for name, values in truth.items():
        draws = fit.idata.posterior[name].to_numpy()[0, ::thinning].reshape(RANKED, -1)
        for k, (column, value) in enumerate(zip(draws.T, np.ravel(values), strict=True)):
            rank = np.sum(column < value) + rng.random() * (np.sum(column == value) + 1)
            levels[f"range {k + 1}" if name == "range" else name] = rank / (RANKED + 1)
    return levels


def ranks(quick):
    count, rows = 2 if quick else 500, {}
    for sampler in "independence", "nuts":
        levels = pd.DataFrame(repeat(one_replicate, [(sampler, seed) for seed in range(count)]))
        rows[sampler] = levels.apply(lambda column: stats.kstest(column, "uniform").pvalue)
    title = f"Simulation-based calibration: p-values of uniform ranks, {count} replicates"
    return {title: pd.DataFrame(rows).T.rename_axis("sampler")}


def ambiguous():
    """A slow wave under a fast one, which a short range explains as well as a large nugget."""
    rng = np.random.default_rng(4)
    x = np.sort(rng.random(40))
    return x, np.sin(5 * x) + 0.4 * np.sin(55 * x) + 0.125 * rng.standard_normal(40)


SHORT = 0.08


def short_share(seed):
    fit = bk.Kriging(bk.Gaussian()).fit(*ambiguous(), rng=seed)
    return float((fit.idata.posterior["range"] < SHORT).mean()), fit.converged


def two_modes_by_quadrature():
    """The log posterior on a grid of (range, nugget ratio), and the grid's ranges."""
    x, y = ambiguous()
    ranges, ratios = SHORT * np.exp(np.arange(-5.975, 12, 0.05)), np.exp(np.arange(-22, 12, 0.1))
    rows = []
    for range_ in ranges:
        values, vectors = np.linalg.eigh(np.exp(-(((x[:, None] - x) / range_) ** 2) / 2))
        inverse = 1 / (np.maximum(values, 0) + ratios[:, None])
        ones, data = vectors.sum(axis=0), y @ vectors
        squares = inverse @ data**2 - (inverse @ (ones * data)) ** 2 / (inverse @ ones**2)
        rows.append(
            (np.log(inverse).sum(axis=1) - np.log(inverse @ ones**2) - 39 * np.log(squares)) / 2
        )
    range_prior = stats.norm(1.5, np.hypot(2.5, 0.5)).logpdf(np.log(ranges / np.ptp(x)))
    return np.array(rows) + range_prior[:, None] + stats.norm(-5, 4).logpdf(np.log(ratios)), ranges


def two_modes(quick):
    log_posterior, ranges = two_modes_by_quadrature()
    marginal = special.softmax(log_posterior).sum(axis=1)
    short = ranges < SHORT
    shares, converged = np.transpose(repeat(short_share, range(1 if quick else 20)))
    row = {
        "share by quadrature": marginal[short].sum(),
        "valley / lower peak": marginal[~short][0]
        / min(marginal[short].max(), marginal[~short].max()),
        "least share": shares.min(),
        "greatest share": shares.max(),
        "seeds": len(shares),
        "converged": int(converged.sum()),
    }
    return {"Two modes": pd.DataFrame([row], pd.Index(["short range"], name="mode"))}


LEVELS = 0.025, 0.25, 0.5, 0.75, 0.975


def quantiles(job):
    """Each continuous parameter's quantiles, and their Monte Carlo errors."""
    rows, options = job
    posterior = bk.Kriging().fit(*sized(rows, 2), rng=0, progress=False, **options).idata.posterior
    az, found = compat.arviz(), {}
    for name in "coefficients", "variance", "nugget_ratio", "range":
        for k, draws in enumerate(np.moveaxis(np.atleast_3d(posterior[name]), 2, 0)):
            errors = [az.mcse(draws, method="quantile", prob=level) for level in LEVELS]
            found[f"{name}[{k}]"] = np.quantile(draws, LEVELS), np.hstack(errors)
    return found


def many_rows(quick):
    """The default sampler evaluates few likelihoods, so does it still agree with NUTS?"""
    rows, draws = (20, 50) if quick else (1000, 500)
    by_nuts = {"sampler": "nuts", "chains": 2, "draws": draws}
    ours, nuts = repeat(quantiles, [(rows, {}), (rows, by_nuts)])
    gaps = {
        name: (values - nuts[name][0]) / np.hypot(errors, nuts[name][1])
        for name, (values, errors) in ours.items()
    }
    table = pd.DataFrame(gaps, [f"{level:.1%}" for level in LEVELS]).T.rename_axis("parameter")
    return {
        f"Quantiles of a default fit of {rows:,} rows less NUTS's, in Monte Carlo errors": table
    }


def run(quick=False):
    return ranks(quick) | two_modes(quick) | many_rows(quick)
