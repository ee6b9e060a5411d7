"""Do the default intervals hold what they claim, and are they sharp?"""

import numpy as np
import pandas as pd

import bayeskrig as bk
from benchmarks._functions import DATA, OTHERS, STORED, study
from benchmarks._study import repeat

LEVELS = (np.arange(40)[:, None] + 0.5) / 40
# Ordinary kriging of the same split by the R packages, with their own fitted Matérn kernels.
SIC97_PEERS = {
    "gstat 2.1-0": {"rmse": 63.0100, "crps": 33.6553, "log_score": 5.7939, "coverage": 0.8474},
    "geoR 1.9-6": {"rmse": 63.8821, "crps": 34.4707, "log_score": 5.7833, "coverage": 0.8774},
}
MEUSE = {
    "constant trend": bk.Kriging(inputs=["x", "y"], transform="log"),
    "trend in sqrt(dist)": bk.Kriging(inputs=["x", "y"], trend=["sqrt(dist)"], transform="log"),
}


def scores(fit, case):
    """Coverage, and CRPS as the peers' was computed."""
    prediction = fit.predict(case.points)
    lower, upper = prediction.interval()
    misses = case.truth - prediction.ppf(LEVELS)
    pinball = np.mean(misses * (LEVELS - (misses < 0)))
    return np.mean((lower <= case.truth) & (case.truth <= upper)), 2 * pinball


def one_design(job):
    name, design = job
    case = study(name, design)
    nugget = None if case.noisy else 0
    posterior = bk.Kriging(nugget=nugget).fit(case.X, case.y, rng=design)
    eblup = bk.Kriging(bk.Matern(2.5), nugget=nugget).plug_in(case.X, case.y)
    return (
        name,
        *scores(posterior, case),
        *scores(eblup, case),
        posterior.converged,
        posterior.sampler != "independence",
    )


def by_function(names, designs):
    rows = repeat(one_design, [(name, k + 1) for name in names for k in range(designs)])
    columns = ["function", "coverage", "crps", "REML coverage", "REML crps", "converged", "walked"]
    return pd.DataFrame(rows, columns=columns).groupby("function", sort=False).mean()


def geometric_mean(values):
    return np.exp(np.log(values).mean())


def simulators(quick):
    table = by_function(["branin", "hartmann3"], 1) if quick else by_function(STORED, 10)
    peers = pd.read_csv(DATA / "simulators_peer_scores.csv", index_col="function")
    peers = {
        name: rows.set_axis(["peer", "coverage", "crps", "interval"], axis=1)
        for name, rows in peers.groupby("peer")
    }
    baseline = peers["RobustGaSP 0.6.8"]["crps"]
    eblup = table[["REML coverage", "REML crps"]].set_axis(["coverage", "crps"], axis=1)
    overall = {
        name: {
            "mean coverage": rows["coverage"].mean(),
            "least coverage": rows["coverage"].min(),
            "CRPS / RobustGaSP's": geometric_mean(rows["crps"] / baseline),
        }
        for name, rows in ({"bayeskrig fit": table, "bayeskrig REML": eblup} | peers).items()
    }
    best = pd.concat([rows["crps"] for rows in peers.values()], axis=1).min(axis=1)
    each = table[["coverage", "converged", "walked"]].assign(
        **{
            "CRPS / RobustGaSP's": table["crps"] / baseline,
            "CRPS / best peer's": table["crps"] / best,
        }
    )
    return {
        "Eight simulators": pd.DataFrame(overall).T.rename_axis("method"),
        "Each of the eight": each,
    }


def others(quick):
    table = by_function(["currin", "noisy franke"], 1) if quick else by_function(OTHERS, 5)
    table["CRPS / REML's"] = table.pop("crps") / table.pop("REML crps")
    table.loc["all"] = table.mean()
    table.loc["all", "CRPS / REML's"] = geometric_mean(table["CRPS / REML's"][:-1])
    return {"Fifteen other problems": table}


def meuse_folds(job):
    name, quick = job
    table, model = bk.datasets.meuse()[:: 5 if quick else 1], MEUSE[name]
    fits = {
        f"{name}: fit": model.fit(table, "zinc", rng=0),
        f"{name}: REML": model.plug_in(table, "zinc"),
    }
    return bk.compare(fits, folds=2 if quick else 10, refit=True).drop(columns="refitted")


def spatial(quick):
    train, test, model = bk.datasets.sic97(), bk.datasets.sic97("test"), bk.Kriging()
    if quick:
        train = train[::4]
    fits = {
        "bayeskrig fit": model.fit(train, "rainfall", rng=0),
        "bayeskrig REML": model.plug_in(train, "rainfall"),
    }
    ours = bk.compare(fits, test, "rainfall")[["rmse", "crps", "log_score", "coverage"]]
    folds = repeat(meuse_folds, [(name, quick) for name in MEUSE])
    return {
        "SIC97 hold-out": pd.concat([ours, pd.DataFrame(SIC97_PEERS).T]).rename_axis("method"),
        "Meuse zinc, 10 folds, refitted": pd.concat(folds),
    }


def surveys():
    """Each real table, with its response and the default model of it."""
    swiss = pd.concat([bk.datasets.sic97(), bk.datasets.sic97("test")], ignore_index=True)
    return {
        "SIC97": (swiss, "rainfall", bk.Kriging()),
        "Meuse": (bk.datasets.meuse(), "zinc", MEUSE["constant trend"]),
        "Colorado": (bk.datasets.colorado(), "ppt", bk.Kriging()),
        "Paraná": (pd.read_csv(DATA / "parana.csv"), "rain", bk.Kriging()),
        "irsn5d": (pd.read_csv(DATA / "irsn5d.csv").drop(columns="split"), "keff", bk.Kriging()),
    }


def one_small_survey(job):
    name, seed = job
    table, response, model = surveys()[name]
    known = table.sample(30, random_state=seed)
    fits = {"plug_in": model.plug_in(known, response), "fit": model.fit(known, response, rng=seed)}
    return bk.compare(fits, table.drop(known.index), response).assign(data=name)


def few_rows(quick):
    """Fit 30 random rows of a real table, and score all the others."""
    jobs = [("SIC97", 0)] if quick else [(name, seed) for name in surveys() for seed in range(20)]
    scores = pd.concat(repeat(one_small_survey, jobs)).groupby(["data", "model"], sort=False)
    table = scores.agg(
        coverage=("coverage", "mean"), least=("coverage", "min"), crps=("crps", "mean")
    )
    return {"Thirty rows of real tables": table}


SIGNALS = {
    "linear": lambda a, b: 10 * a,
    "nearly linear": lambda a, b: 10 * a + 0.3 * b**2,
    "smooth": lambda a, b: np.sin(3 * a) + np.cos(2 * b),
    "wavy": lambda a, b: np.sin(7 * a) * np.cos(5 * b),
    "rough": lambda a, b: np.sqrt(np.abs(a - 0.4)) + 0.3 * np.abs(np.sin(9 * b)),
}
NOISES = 1e-4, 1e-3, 1e-2, 0.1, 1.0


def noisy_plug_in(job):
    signal, noise, seed = job
    rng = np.random.default_rng(seed)
    X = rng.random((525, 2))
    y = SIGNALS[signal](*X.T)
    y += rng.normal(0, noise * y.std(), y.size)
    rows = []
    for name, kernel in {"Matern(1.5)": bk.Matern(1.5), "Matern()": bk.Matern()}.items():
        for method in "ml", "reml":
            fit = bk.Kriging(kernel).plug_in(X[:25], y[:25], method)
            lower, upper = fit.predict(X[25:]).interval()
            covered = np.mean((lower <= y[25:]) & (y[25:] <= upper))
            rows.append((f"{name}, {method.upper()}", signal, noise, covered))
    return rows


def plug_in(quick):
    """Mean coverage of plug-in intervals from 25 rows, by the noise's sd over the signal's."""
    seeds, noises = (range(1), NOISES[2:3]) if quick else (range(20), NOISES)
    jobs = [(signal, noise, seed) for signal in SIGNALS for noise in noises for seed in seeds]
    rows = [row for rows in repeat(noisy_plug_in, jobs) for row in rows]
    table = pd.DataFrame(rows, columns=["model", "signal", "noise", "coverage"])
    means = table.pivot_table("coverage", ["model", "signal"], "noise", sort=False)
    return {"Plug-in coverage from 25 rows": means.rename(columns="{:g}".format)}


def run(quick=False):
    return few_rows(quick) | simulators(quick) | others(quick) | spatial(quick) | plug_in(quick)
