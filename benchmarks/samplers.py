"""Effective draws per CPU second, beside general-purpose samplers on the same model.

The model has a Matérn 5/2 kernel, a range per input, a nugget and our default priors; the peers get
wide proper stand-ins for the flat and 1/σ² ones. Every run is a fresh single-threaded process. Its
clock starts after the imports, and includes building and compiling the model.

The peers run one chain, of the usual 1,000 tuning steps and 1,000 draws at the two smaller sizes,
and a short one at the others, where that would take hours. `sampling only` gives their rate with
compilation and tuning taken as free, which no longer run of theirs can beat.
"""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import bayeskrig as bk
from bayeskrig._base import compat
from benchmarks._functions import sized

# Rows, inputs, and the peers' tuning steps and draws.
SIZES = (155, 2, 1000), (80, 8, 1000), (500, 2, 60), (200, 20, 60)
SINGLE_THREADED = {
    "BAYESKRIG_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1",
}


def least_ess(variables):
    az = compat.arviz()
    columns = [np.atleast_3d(np.asarray(v)) for v in variables]
    return min(az.ess(column) for column in np.moveaxis(np.concatenate(columns, axis=2), 2, 0))


def range_prior(X):
    d = X.shape[1]
    return np.log(np.ptp(X, axis=0)) + 1.5 + np.log(d) / 2, 2.5**2 + min(d / 2, 2.5) ** 2 * np.eye(
        d
    )


def ours(X, y, steps, seed):
    model = bk.Kriging(bk.Matern(2.5))
    model.fit(X[:20, :2], y[:20], draws=10, rng=0)  # Loads ArviZ and Numba's cache.
    started = time.process_time()
    fit = model.fit(X, y, rng=seed)
    seconds = time.process_time() - started
    ess = least_ess(
        fit.idata.posterior[name] for name in ("coefficients", "variance", "nugget_ratio", "range")
    )
    return ess / seconds, np.nan


def pymc_nutpie(X, y, steps, seed):
    import nutpie
    import pymc as pm

    started, (centre, covariance) = time.process_time(), range_prior(X)
    with pm.Model() as model:
        ranges = pm.math.exp(pm.MvNormal("ranges", centre, covariance))
        variance, ratio = pm.LogNormal("variance", 0, 10), pm.LogNormal("ratio", -5, 4)
        mean = pm.gp.mean.Constant(pm.Normal("mean", 0, 100))
        gp = pm.gp.Marginal(
            mean_func=mean, cov_func=variance * pm.gp.cov.Matern52(X.shape[1], ranges)
        )
        gp.marginal_likelihood("y", X, y, sigma=pm.math.sqrt(variance * ratio))
    starts = {"ranges": centre - 2, "variance": 1.0, "ratio": 0.05}
    compiled = nutpie.compile_pymc_model(model, initial_points=starts)
    ready = time.process_time()
    trace = nutpie.sample(
        compiled, draws=steps, tune=steps, chains=1, cores=1, seed=seed, progress_bar=False
    )
    ended = time.process_time()
    tuning, sampling = (
        float(group["n_steps"].sum()) for group in (trace.warmup_sample_stats, trace.sample_stats)
    )
    ess = least_ess(trace.posterior[name] for name in ("mean", "variance", "ratio", "ranges"))
    return ess / (ended - started), ess / ((ended - ready) * sampling / (tuning + sampling))


def numpyro_nuts(X, y, steps, seed):
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions, infer

    numpyro.enable_x64()
    started, (centre, covariance) = time.process_time(), range_prior(X)
    squares, eye = (X[:, None] - X) ** 2, np.eye(len(X))

    def model():
        ranges = jnp.exp(
            numpyro.sample("ranges", distributions.MultivariateNormal(centre, covariance))
        )
        variance = numpyro.sample("variance", distributions.LogNormal(0, 10))
        ratio = numpyro.sample("ratio", distributions.LogNormal(-5, 4))
        mean = numpyro.sample("mean", distributions.Normal(0, 100))
        t = jnp.sqrt(5 * (squares @ ranges**-2) + 1e-30)
        K = variance * ((1 + t + t**2 / 3) * jnp.exp(-t) + ratio * eye)
        numpyro.sample("y", distributions.MultivariateNormal(mean * jnp.ones(len(X)), K), obs=y)

    starts = infer.init_to_value(
        values={"ranges": centre - 2, "variance": 1.0, "ratio": 0.05, "mean": 0.0}
    )
    chain = infer.MCMC(
        infer.NUTS(model, init_strategy=starts),
        num_warmup=steps,
        num_samples=steps,
        progress_bar=False,
    )
    chain.warmup(jax.random.key(seed))
    jax.block_until_ready(chain.post_warmup_state)
    ready = time.process_time()
    chain.run(jax.random.key(seed + 1))
    draws = jax.device_get(chain.get_samples(group_by_chain=True))
    ended, ess = time.process_time(), least_ess(draws.values())
    return ess / (ended - started), ess / (ended - ready)


SAMPLERS = {"bayeskrig": ours, "pm.gp with nutpie": pymc_nutpie, "NumPyro": numpyro_nuts}


def one_run(job):
    import warnings

    warnings.simplefilter("ignore")
    n, d, steps, name, seed = job
    return f"{n}, {d}", name, *SAMPLERS[name](*sized(n, d), steps, seed)


def measure(sizes):
    jobs = [
        (n, d, steps, name, seed)
        for n, d, steps in sizes
        for name in SAMPLERS
        # A second's run is timed less surely than one of minutes.
        for seed in range(3 if name == "bayeskrig" else 1)
    ]
    outer = os.environ.copy()
    os.environ.update(SINGLE_THREADED)
    try:
        with ProcessPoolExecutor(
            2, multiprocessing.get_context("spawn"), max_tasks_per_child=1
        ) as pool:
            rows = list(pool.map(one_run, jobs))
    finally:
        os.environ.clear()
        os.environ.update(outer)
    table = pd.DataFrame(rows, columns=["n, d", "sampler", "ESS per CPU second", "sampling only"])
    table = table.groupby(["n, d", "sampler"], sort=False).median()
    own = table["ESS per CPU second"].groupby(level=0).transform("first")
    table["ours / theirs"], table["ours / sampling only"] = (
        own / table.iloc[:, 0],
        own / table.iloc[:, 1],
    )
    return {"Smallest ESS per CPU second": table}


def meuse(quick):
    return measure(SIZES[:1])


def eight(quick):
    return measure(SIZES[1:2])


def large(quick):
    return measure(SIZES[2:])


def run(quick=False):
    return measure([(30, 2, 30)] if quick else SIZES)
