"""Kriging as a part of a hierarchical PyMC model: what pooling gains, and its cost beside `pm.gp`.

A study has eight surveys of 15 sites in the unit square. Each has a Matérn 3/2 field with its own
level, variance, range and nugget, and the logarithms of the ranges share a normal law.
"""

import logging
import resource

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

import bayeskrig as bk
from bayeskrig._base import compat
from benchmarks._study import repeat
from benchmarks.samplers import least_ess

STUDIES, SURVEYS, SITES, HELD_OUT = 6, 8, 15, 200
MODEL = bk.Kriging(bk.Matern(1.5, isotropic=True))
# The default priors on a unit square, which the pooled models keep for the typical survey.
LOG_RANGE, LOG_RATIO = (-1.2, 1.2), (-5.0, 4.0)


def simulated(seed, count=SURVEYS, is_isotropic=True):
    """For each survey, its sites and values, and then those that are held out."""
    rng, surveys = np.random.default_rng(seed), []
    typical_range, typical_ratio = np.exp(rng.uniform(np.log([0.15, 0.01]), np.log([0.6, 0.2])))
    # Otherwise the fields are up to five times as long as they are wide.
    stretch = 1.0 if is_isotropic else 5 ** (rng.uniform(-0.5, 0.5) * np.array([1, -1]))
    for _ in range(count):
        X = rng.random((SITES + HELD_OUT, 2))
        distances = cdist(X / stretch, X / stretch)
        t = np.sqrt(3) * distances / rng.lognormal(np.log(typical_range), 0.25)
        K = (1 + t) * np.exp(-t) + rng.lognormal(np.log(typical_ratio), 0.5) * np.eye(len(X))
        field = np.linalg.cholesky(K) @ rng.standard_normal(len(X))
        y = rng.normal(0, 3) + rng.lognormal(0, 0.5) * field
        surveys.append((X[:SITES], y[:SITES], X[SITES:], y[SITES:]))
    return surveys


def pooled_ranges(count, axes=()):
    """Their logarithms have an unknown spread, about an unknown centre for each axis."""
    centre = pm.Normal("ranges_centre", *LOG_RANGE, shape=axes)
    spread = pm.HalfNormal("ranges_spread", 0.5)
    scores = pm.Normal("ranges_scores", shape=(count, *axes))
    return pm.Deterministic("ranges", pm.math.exp(centre + spread * scores))


def ours(surveys, kriging=MODEL):
    with pm.Model() as model:
        ranges = pooled_ranges(len(surveys), () if kriging.kernel.isotropic else (2,))
        for k, (X, y, *_) in enumerate(surveys):
            kriging.observe(f"s{k}", X, y, range=ranges[k])
    return model


def theirs(surveys):
    """The same posterior as `ours`: a flat level, and a flat logarithm of the variance."""
    with pm.Model() as model:
        ranges = pooled_ranges(len(surveys))
        for k, (X, y, *_) in enumerate(surveys):
            ratio = pm.LogNormal(f"s{k}_nugget_ratio", *LOG_RATIO)
            level = y.mean() + y.std() * pm.Flat(f"s{k}_level")
            variance = y.var() * pm.math.exp(pm.Flat(f"s{k}_log_variance"))
            gp = pm.gp.Marginal(
                mean_func=pm.gp.mean.Constant(level),
                cov_func=variance * pm.gp.cov.Matern32(2, ranges[k]),
            )
            gp.marginal_likelihood(f"s{k}", X, y, sigma=pm.math.sqrt(variance * ratio), jitter=0)
    return model


def by_pymc(model, steps, seed=0, callback=None):
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    return pm.sample(
        steps,
        tune=steps,
        chains=1,
        cores=1,
        random_seed=seed,
        model=model,
        nuts_sampler="pymc",
        callback=callback,
        progressbar=False,
        compute_convergence_checks=False,
    )


def one_study(job):
    """The pooled fits' CRPS over that of separate ones, and the coverage of each."""
    seed, is_isotropic, count, steps = job
    surveys = simulated(seed, count, is_isotropic)
    kriging, scores = bk.Kriging(bk.Matern(1.5, isotropic=is_isotropic)), []
    idata = by_pymc(ours(surveys, kriging), steps, seed)
    for k, (X, y, points, values) in enumerate(surveys):
        for fit in kriging.from_idata(X, y, idata, name=f"s{k}"), kriging.fit(X, y, rng=seed):
            prediction = fit.predict(points)
            low, high = prediction.interval()
            covered = np.mean((low <= values) & (values <= high))
            scores.append([prediction.crps(values).mean(), covered])
    pooled, separate = np.reshape(scores, (count, 2, 2)).mean(axis=0)
    ranges = "one" if is_isotropic else "one per axis"
    return ranges, pooled[0] / separate[0], pooled[1], separate[1]


def pooling(quick):
    """Only the ranges are pooled. The standard errors are over the studies."""
    jobs = [(seed, flag, SURVEYS, 400) for seed in range(STUDIES) for flag in (False, True)]
    rows = repeat(one_study, [(0, False, 2, 10)] if quick else jobs)
    studies = pd.DataFrame(rows, columns=["ranges", "ratio", "pooled", "separate"]).groupby(
        "ranges"
    )
    found = {
        "CRPS, pooled / separate": studies["ratio"].mean(),
        "its se": studies["ratio"].sem(),
        "studies won": studies["ratio"].agg(lambda own: f"{(own < 1).sum()} of {own.size}"),
        "pooled 95% intervals cover": studies["pooled"].mean(),
        "se of that": studies["pooled"].sem(),
        "separate ones cover": studies["separate"].mean(),
    }
    return {"Hold-out scores of eight surveys of 15 sites": pd.DataFrame(found)}


def cpu_seconds():
    """Those of a compiler that this process starts count too."""
    uses = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(use.ru_utime + use.ru_stime for use in uses)


def with_pymc(model, steps):
    """The draws, the CPU seconds in all, and those of tuning and drawing alone."""
    started, clock = cpu_seconds(), []
    idata = by_pymc(model, steps, callback=lambda **draw: clock.append(cpu_seconds()))
    return idata, cpu_seconds() - started, clock[-1] - clock[0]


def with_nutpie(model, steps):
    import nutpie

    started = cpu_seconds()
    compiled = nutpie.compile_pymc_model(model)
    ready = cpu_seconds()
    idata = nutpie.sample(
        compiled, draws=steps, tune=steps, chains=1, cores=1, seed=0, progress_bar=False
    )
    return idata, cpu_seconds() - started, cpu_seconds() - ready


def race(sampler, sample, steps, count):
    """The least ESS is over what both models sample: the ranges, their law and the nuggets."""
    surveys, rows = simulated(0, count), {}
    names = ["ranges", "ranges_centre", "ranges_spread"]
    names += [f"s{k}_nugget_ratio" for k in range(count)]
    for label, build in ("observe", ours), ("pm.gp", theirs):
        with threadpool_limits(1):
            idata, in_all, sampling = sample(build(surveys), steps)
        posterior = compat.group(idata, "posterior")
        ess = least_ess(posterior[name] for name in names)
        rows[label] = {
            "least ESS": ess,
            "CPU s sampling": sampling,
            "CPU s with compiling": in_all,
            "ESS per s sampling": ess / sampling,
            "ESS per s with compiling": ess / in_all,
        }
    table = pd.DataFrame(rows).T.rename_axis("model")
    table.loc["ratio"] = table.loc["observe"] / table.loc["pm.gp"]
    return {f"{count} surveys by {sampler}: {steps:,} tuning steps and as many draws": table}


def speed(quick):
    if quick:
        return {}  # nutpie takes longer to compile than a quick run may last.
    return race("nutpie", with_nutpie, 1000, SURVEYS)


def pymcs_nuts(quick):
    return race("PyMC's NUTS", with_pymc, *((4, 1) if quick else (300, SURVEYS)))


def agreement(quick):
    """At 20 random points of the textbook model, with four named priors."""
    X, y, *_ = simulated(1, 1)[0]
    model = bk.Kriging(
        bk.Matern(2.5, bk.Prior("LogNormal", mu=-1, sigma=0.7)),
        coefficients=bk.Prior("Normal", mu=0, sigma=5),
        variance=bk.Prior("InverseGamma", alpha=3, beta=2),
        nugget=bk.Prior("Exponential", lam=4),
    ).to_pymc(X, y, integrate=False)
    with pm.Model() as peer:
        # PyMC would work out the constants of plain numbers in single precision.
        ranges = pm.LogNormal("range", *np.array([-1, 0.7]), shape=2)
        variance = pm.InverseGamma("variance", *np.array([3.0, 2.0]))
        nugget = pm.Exponential("nugget", np.array(4.0))
        mean = pm.gp.mean.Constant(pm.Normal("coefficients", *np.array([0.0, 5.0]), shape=1)[0])
        gp = pm.gp.Marginal(mean_func=mean, cov_func=variance * pm.gp.cov.Matern52(2, ranges))
        gp.marginal_likelihood("y", X, y, sigma=pm.math.sqrt(nugget), jitter=0)
    rng, start, found = np.random.default_rng(0), model.initial_point(), []
    points = [
        {name: value + 0.5 * rng.standard_normal(value.shape) for name, value in start.items()}
        for _ in range(2 if quick else 20)
    ]
    for one in model, peer:
        free = [one[variable.name] for variable in model.free_RVs]
        function = one.compile_fn([one.logp(), one.dlogp(free)], mode="FAST_COMPILE")
        found.append(np.array([np.hstack(function(point)) for point in points]))
    gaps = np.abs(found[0] - found[1])
    row = {"log density": gaps[:, 0].max(), "gradient": gaps[:, 1:].max()}
    return {"The largest difference from pm.gp.Marginal": pd.DataFrame([row])}


def posteriors(quick):
    """The default priors on `topo`: the explicit model by NUTS, and the integrated one by `fit`."""
    topo, rows = bk.datasets.topo(), {}
    explicit = by_pymc(MODEL.to_pymc(topo, "z", integrate=False), 5 if quick else 2500)
    integrated = MODEL.fit(topo, "z", rng=0).idata
    for name in "coefficients", "variance", "range", "nugget":
        means, errors = [], []
        for idata in explicit, integrated:
            draws = compat.group(idata, "posterior")[name].to_numpy()
            draws = draws[..., 0] if name == "coefficients" else np.log(draws)
            means.append(draws.mean())
            errors.append(draws.std() / np.sqrt(compat.arviz().ess(draws, method="mean")))
        label = "constant" if name == "coefficients" else f"log {name}"
        rows[label] = *means, (means[0] - means[1]) / np.hypot(*errors)
    table = pd.DataFrame(rows, ["explicit", "integrated", "difference in Monte Carlo errors"]).T
    return {"Posterior means": table.rename_axis("parameter")}


def run(quick=False):
    # Compiling would be nearly all of a quick run.
    with pytensor.config.change_flags(**{"mode": "FAST_COMPILE"} if quick else {}):
        found = agreement(quick) | posteriors(quick) | pooling(quick)
        return found | speed(quick) | pymcs_nuts(quick)
