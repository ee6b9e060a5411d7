"""Counts, proportions, skewed values, outliers and censored values: how right, and how quick?

`nuts` and `published` read the peers' stored fits, which `benchmarks._latent_models` and
`benchmarks._gpboost_fits` rewrite.

In `speed`, both samplers get the same model and priors, and the ESS is the least among the
intercept, variance, range and nugget. The peer's clock includes compiling the model, and its one
chain is stopped after a fixed time. It runs both with PyMC's default whitened field and with a
centred one, which suits large counts. `sampling only` takes its compilation and tuning as free.
A blank row means that it had not made ten draws in that time.
"""

import runpy
import time
from functools import partial
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import stats

import bayeskrig as bk
from bayeskrig._base import compat
from benchmarks import _latent_data as data
from benchmarks._study import repeat
from benchmarks.samplers import least_ess

# The tests are no package, and the same file turns the stored cases into models for them.
cases = SimpleNamespace(**runpy.run_path(str(data.REFERENCE.parent / "family_cases.py")))
QUICK_CASES = "poisson", "left_censored"
# The quick form's fits have few draws, and one smoothness in place of the default's four.
BRIEF, QUICK_KERNEL = {"chains": 1, "draws": 30}, bk.Matern(1.5, isotropic=True)


def default_fit(X, y, quick, *, rng, left_censored=None, **settings):
    model = bk.Kriging(QUICK_KERNEL if quick else bk.Matern(), **settings)
    return model.fit(X, y, left_censored=left_censored, rng=rng, **(BRIEF if quick else {}))


def timed(function, *arguments, **options):
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def monte_carlo_errors(draws):
    """Of the mean, and of each stored quantile."""
    az = compat.arviz()
    quantiles = [az.mcse(draws, method="quantile", prob=level) for level in cases.LEVELS]
    return np.hstack([az.mcse(draws), *quantiles])


def against_nuts(job):
    name, quick = job
    case = cases.NutsCase(name)
    fit = case.fit(rng=0, **(BRIEF if quick else {}))
    gaps = case.differences(fit).drop(columns="sd").abs()
    is_field = gaps.index.str.startswith("field")
    sampled, errors = gaps[~is_field], []
    for label in sampled.index:
        theirs, ours = case.stored["posterior"][label], cases.draws_of(fit, label)
        errors.append(np.hypot(theirs["mcse"], monte_carlo_errors(ours)) / theirs["sd"])
    in_errors = sampled / np.array(errors)
    return {
        "means, in sds": sampled["mean"].max(),
        "quantiles, in sds": sampled.drop(columns="mean").max(axis=None),
        "means, in errors": in_errors["mean"].max(),
        "quantiles, in errors": in_errors.drop(columns="mean").max(axis=None),
        "field means, in sds": gaps.loc[is_field, "mean"].max(),
        "field quantiles, in sds": gaps[is_field].drop(columns="mean").max(axis=None),
        "observation's cdf": np.abs(case.cdf_differences(fit)).max(),
        "converged": fit.converged,
    }


def nuts(quick):
    names = pd.Index(QUICK_CASES if quick else list(cases.NUTS["cases"]), name="case")
    title = "Worst differences from long NUTS runs, in posterior sds and in Monte Carlo errors"
    return {title: pd.DataFrame(repeat(against_nuts, product(names, [quick])), names)}


RANKED, THINNING, RANK_ROWS = 19, 10, 15
LIMITS = {
    "left_censored": {"lower": np.resize([0.5, 0.9, 1.5], RANK_ROWS)},
    "right_censored": {"upper": 0.5},
    "student_censored": {"lower": -0.7, "upper": 1.5},
}


def replicate_data(name, rng):
    """True values by label, a table to fit and a row to predict, all from the prior.

    Tables with next to nothing in them are drawn again. A rule that looks only at the fitted data
    leaves the ranks uniform.
    """
    spec = data.SPECS[name]
    while True:
        truth = data.from_the_prior(spec, rng)
        whole, eta = data.simulate(spec, truth, data.sites(name, RANK_ROWS + 1, rng), rng)
        table = data.censor(whole[:-1], **LIMITS.get(name, {}))
        censored = data.censored_rows(table)
        if table["y"].nunique() > 1 and (name not in LIMITS or 0 < censored.sum() < RANK_ROWS - 3):
            break
    coefficients, row = truth.pop("coefficients"), censored.argmax()
    labelled = {f"coefficients[{k}]": value for k, value in enumerate(coefficients)}
    return labelled | truth | {f"latent[{row}]": eta[row]}, table, whole[-1:]


def randomised_pit(family, law, y, rng):
    upper = law.cdf(y)[0]
    if family in data.COUNTS or y == 0:
        return rng.uniform(law.cdf(y - 1)[0] if y else 0, upper)
    return upper


def one_replicate(job):
    """Each true value's rank among nearly independent draws, spread to be uniform on (0, 1)."""
    name, seed = job
    spec, rng = data.SPECS[name], np.random.default_rng([seed, list(data.SPECS).index(name)])
    truth, table, held_out = replicate_data(name, rng)
    fit = cases.model(spec, table).fit(
        table, "y", **cases.censoring(table), chains=1, draws=THINNING * RANKED, rng=seed
    )
    levels = {}
    for label, value in truth.items():
        rank = np.sum(cases.draws_of(fit, label)[0, ::THINNING] < value) + rng.random()
        levels["latent" if label.startswith("latent") else label] = rank / (RANKED + 1)
    law = fit.predict(held_out, "observation", draws="all")
    return levels | {"prediction": randomised_pit(spec["family"], law, held_out["y"].item(), rng)}


def ranks(quick):
    count, rows = 1 if quick else 70, {}
    for name in QUICK_CASES if quick else data.SPECS:
        levels = pd.DataFrame(repeat(one_replicate, [(name, seed) for seed in range(count)]))
        rows[name] = levels.apply(lambda column: stats.kstest(column, "uniform").pvalue)
    title = f"Simulation-based calibration: p-values of uniform ranks, {count} replicates"
    return {title: pd.DataFrame(list(rows.values()), pd.Index(rows, name="case"))}


# X. Huang's thesis, by Laplace's approximation, and the README of sdmTMB 1.0.0, on a mesh.
RONGELAP = {"intercept": 1.821, "variance": 0.264, "range": 151.8, "nugget ratio": 0.133}
COD = {"power": 1.58, "dispersion": 12.7, "field sd": 1.86, "practical range, km": 16.4}


def estimates(plug):
    """A plug-in fit's parameters as plain numbers, with the nugget as a variance."""
    found = {name: np.squeeze(np.asarray(value))[()] for name, value in plug.parameters.items()}
    return {"nugget": found.get("nugget_ratio", 0) * found["variance"]} | found


def against_gpboost(name):
    case = cases.GPBoostCase(name)
    plug, theirs = case.plug_in(), dict(case.estimates)
    ours, field = estimates(plug), case.stored["field"]
    coefficients = theirs.pop("coefficients")
    law = case.at_their_estimates().predict(case.points, "field").transformed
    return {
        "log likelihood": plug.log_likelihood,
        "GPBoost's": case.stored["log_likelihood"],
        "coefficients, worst difference": np.abs(ours["coefficients"] - coefficients).max(),
        "others, worst relative": max(abs(ours[key] / value - 1) for key, value in theirs.items()),
        "field mean, in sds": np.max(np.abs(law.mean() - field["mean"]) / law.std()),
        "field variance, relative": np.abs(law.var() / field["variance"] - 1).max(),
    }


def published(quick):
    table = bk.datasets.rongelap()[:: 4 if quick else 1]
    model = bk.Kriging(
        bk.Exponential(isotropic=True), inputs=["x", "y"], family=bk.families.Poisson("seconds")
    )
    ours = estimates(model.plug_in(table, "count", "ml"))
    row = ours["coefficients"], ours["variance"], ours["range"], ours["nugget"] / ours["variance"]
    fits = pd.Index(["bayeskrig", "published"], name="fit")
    names = pd.Index(["poisson"] if quick else list(cases.GPBOOST["cases"]), name="case")
    title = "Maximum likelihood beside GPBoost's, and predictions at its estimates"
    return {
        "Rongelap": pd.DataFrame([dict(zip(RONGELAP, row, strict=True)), RONGELAP], fits),
        title: pd.DataFrame(repeat(against_gpboost, names), names),
    }


def cod(quick):
    table = pd.read_csv(Path(__file__).parent / "data" / "cod.csv")[:: 30 if quick else 1]
    depth = stats.zscore(np.log(table["depth"].to_numpy()))
    cubic = {f"depth{power}": depth**power for power in (1, 2, 3)}
    model = bk.Kriging(
        bk.Matern(1, isotropic=True),
        inputs=["X", "Y"],
        trend=list(cubic),
        family=bk.families.Tweedie(),
    )
    plug, seconds = timed(model.plug_in, table.assign(**cubic), "density", "ml", starts=1)
    ours = estimates(plug)
    # sdmTMB's range is √(8ν)/κ, and ours is √(2ν)/κ.
    row = ours["power"], ours["dispersion"], np.sqrt(ours["variance"]), 2 * ours["range"]
    rows = [dict(zip(COD, row, strict=True)) | {"CPU seconds": seconds}, COD]
    fits = pd.Index([f"bayeskrig, {plug.solver}", "sdmTMB"], name="fit")
    return {f"Pacific cod, {len(table):,} trawls": pd.DataFrame(rows, fits)}


def complete_tables():
    """Each real table, with its response and the settings of its model."""
    rain = pd.concat([bk.datasets.sic97("train"), bk.datasets.sic97("test")])
    island = bk.datasets.rongelap().eval("rate = count / seconds")
    meuse, log = bk.datasets.meuse(), {"transform": "log"}
    return {
        "Meuse zinc, log": (meuse, "zinc", log),
        "Meuse zinc, log, with a trend": (meuse, "zinc", log | {"trend": ["sqrt(dist)"]}),
        "SIC97": (rain, "rainfall", {}),
        "SIC97, square root": (rain, "rainfall", {"transform": "sqrt"}),
        "Rongelap's rate, log": (island, "rate", log),
    }


def floored_crps(law, y, floor):
    """Twice the mean pinball loss, with the law and the values both raised to the floor."""
    levels = (np.arange(100) + 0.5) / 100
    quantiles = np.column_stack([law.ppf(level) for level in levels])
    errors = np.maximum(y, floor)[:, None] - np.maximum(quantiles, floor)
    return 2 * np.mean(errors * (levels - (errors < 0)))


def one_split(job):
    name, quick, seed = job
    table, response, settings = complete_tables()[name]
    table = table.sample(frac=1, random_state=seed).reset_index(drop=True)
    train, test = (table[:20], table[20:25]) if quick else (table[:100], table[100:])
    y, truth = train[response].to_numpy(float), test[response].to_numpy(float)
    limit = np.quantile(y, 0.45)
    below = y < limit
    fit = partial(default_fit, train, quick=quick, rng=seed, inputs=["x", "y"], **settings)
    fits = {
        "complete": fit(y),
        "censored": fit(np.maximum(y, limit), left_censored=below),
        "the limit": fit(np.maximum(y, limit)),
        "half the limit": fit(np.where(below, limit / 2, y)),
    }
    laws = {method: fit.predict(test) for method, fit in fits.items()}
    return [
        (name, method, law.crps(truth).mean(), floored_crps(law, truth, limit), fit.converged)
        for (method, law), fit in zip(laws.items(), fits.values(), strict=True)
    ]


def censoring(quick):
    names, splits = list(complete_tables())[: 1 if quick else None], 1 if quick else 10
    jobs = product(names, [quick], range(splits))
    rows = [row for split in repeat(one_split, jobs) for row in split]
    scores = ["CRPS", "CRPS floored at the limit"]
    table = pd.DataFrame(rows, columns=["table", "method", *scores, "converged"])
    table = table.groupby(["table", "method"], sort=False).sum()
    table[scores] /= table[scores].groupby(level=0).transform("first")
    return {f"Lowest 45% censored: hold-out CRPS over the complete table's, {splits} splits": table}


def smooth_map(X):
    return np.sin(5 * X[:, 0]) + np.cos(4 * X[:, 1]) + X[:, 0] * X[:, 1]


def one_map(job):
    quick, seed = job
    rows, rng = 20 if quick else 80, np.random.default_rng(seed)
    X, points = rng.random((rows, 2)), rng.random((500, 2))
    clean = smooth_map(X) + rng.normal(0, 0.1, rows)
    spoilt = clean.copy()
    spoilt[:3] += rng.choice([-1, 1], 3) * rng.uniform(2, 4, 3)
    results = []
    for name, y in ("none", clean), ("three", spoilt):
        for family, settings in ("Gaussian", {}), ("Student", {"family": "student"}):
            fit = default_fit(X, y, quick, rng=seed, **settings)
            errors = fit.predict(points, "field").mean() - smooth_map(points)
            results.append((name, family, np.sqrt(np.mean(errors**2)), fit.converged))
    table = pd.DataFrame(results, columns=["outliers", "family", "ratio", "converged"])
    return table.assign(ratio=table["ratio"] / table["ratio"][0])


def outliers(quick):
    jobs = [(quick, seed) for seed in range(1 if quick else 20)]
    groups = pd.concat(repeat(one_map, jobs)).groupby(["outliers", "family"], sort=False)
    table = groups["ratio"].agg(["mean", "median", "max"]).join(groups["converged"].sum())
    return {f"RMSE of the field over the Gaussian fit's to clean data, {len(jobs)} seeds": table}


PEER_SECONDS = 150
# Whether PyMC whitens the field, and as many tuning steps as leave time to draw.
PEERS = {"pm.gp.Latent with nutpie": (True, 40), "the same, centred": (False, 300)}
SAMPLED = "coefficients", "variance", "range", "nugget"


def survey(name, quick):
    """A real table in the columns of a spec, that spec, and a Gaussian stand-in for its counts."""
    if name == "Rongelap":
        table = bk.datasets.rongelap()[["x", "y", "seconds", "count"]]
        family, centre, range_ = "poisson", 2.0, 200
        stand_in = np.log(table["count"] / table["seconds"])
    else:
        table = bk.datasets.loaloa()[["lon", "lat", "examined", "infected"]]
        family, centre, range_ = "binomial", -2.0, 0.7
        stand_in = np.log((table["infected"] + 0.5) / (table["examined"] - table["infected"] + 0.5))
    priors = {"variance": (0.8, 1.5), "range": (range_, 1.0), "nugget": (0.05, 1.5)}
    priors = {key: data.around(*prior) for key, prior in priors.items()}
    table = table.set_axis([*data.INPUTS, "size", "y"], axis=1)
    rows = slice(None, None, 10 if quick else 1)
    return table[rows], data.spec_of(family, centre, nu=0.5, **priors), stand_in[rows]


def our_rate(table, spec, quick, seed):
    model = cases.model(spec, table)
    model.fit(table[:20], "y", rng=0, **BRIEF)  # Loads ArviZ and Numba's cache.
    fit, seconds = timed(model.fit, table, "y", rng=seed, **(BRIEF if quick else {}))
    ess = least_ess(fit.idata.posterior[name] for name in SAMPLED)
    return ess, ess / seconds, np.nan


def peer_model(table, spec, whitened):
    import pymc as pm

    with pm.Model() as model:
        priors = spec["priors"].items()
        values = {key: getattr(pm, law)(key, **given) for key, (law, given) in priors}
        covariance = values["variance"] * pm.gp.cov.Matern12(2, values["range"])
        covariance += pm.gp.cov.WhiteNoise(pm.math.sqrt(values["nugget"]))
        gp = pm.gp.Latent(
            mean_func=pm.gp.mean.Constant(values["coefficients"]), cov_func=covariance
        )
        eta = gp.prior("latent", table[data.INPUTS].to_numpy(float), reparameterize=whitened)
        y, size = table["y"].to_numpy(), table["size"].to_numpy()
        if spec["family"] == "poisson":
            pm.Poisson("y", size * pm.math.exp(eta), observed=y)
        else:
            pm.Binomial("y", size, logit_p=eta, observed=y)
    return model


def peer_rate(table, spec, whitened, tune):
    import nutpie

    compiled, compiling = timed(
        lambda: nutpie.compile_pymc_model(peer_model(table, spec, whitened))
    )
    started = time.process_time()
    chain = nutpie.sample(
        compiled, draws=4000, tune=tune, chains=1, seed=1, progress_bar=False, blocking=False
    )
    try:
        trace = chain.wait(timeout=PEER_SECONDS)
    except TimeoutError:
        trace = chain.abort()
    running = time.process_time() - started
    if "posterior" not in trace or trace.posterior.sizes["draw"] < 10:
        return np.nan, np.nan, np.nan
    tuning, sampling = (
        float(group["n_steps"].sum()) for group in (trace.warmup_sample_stats, trace.sample_stats)
    )
    ess = least_ess(trace.posterior[name] for name in SAMPLED)
    return ess, ess / (compiling + running), ess / (running * sampling / (tuning + sampling))


def one_rate(job):
    name, quick, sampler, seed = job
    table, spec, _ = survey(name, quick)
    if sampler in PEERS:
        return name, sampler, *peer_rate(table, spec, *PEERS[sampler])
    return name, sampler, *our_rate(table, spec, quick, seed)


def one_cost(job):
    name, quick, seed = job
    table, spec, stand_in = survey(name, quick)
    family = cases.family(spec["family"], table, {})
    seconds = []
    for y, settings in (table["y"], {"family": family}), (stand_in, {}):
        fit = partial(default_fit, rng=seed, inputs=data.INPUTS, **settings)
        fit(table[:20], y[:20].to_numpy(), quick=True)
        seconds.append(timed(fit, table, y.to_numpy(), quick)[1])
    return name, *seconds


def speed(quick):
    """The quick form leaves out the peer, which takes a minute to compile."""
    names, seeds = (["Loa loa"], [0]) if quick else (["Rongelap", "Loa loa"], [0, 1, 2])
    runs = [("bayeskrig", seed) for seed in seeds] + [(peer, 0) for peer in PEERS if not quick]
    jobs = [(name, quick, sampler, seed) for name in names for sampler, seed in runs]
    columns = ["table", "sampler", "ESS", "ESS per CPU second", "sampling only"]
    rates = pd.DataFrame(repeat(one_rate, jobs), columns=columns)
    rates = rates.groupby(["table", "sampler"], sort=False).median()
    own = rates["ESS per CPU second"].groupby(level=0).transform("first")
    rates["ours / theirs"] = own / rates["ESS per CPU second"]
    rates["ours / sampling only"] = own / rates["sampling only"]

    rows = repeat(one_cost, product(names, [quick], seeds))
    costs = pd.DataFrame(rows, columns=["table", "counts", "Gaussian stand-in"])
    costs = costs.groupby("table", sort=False).median()
    costs["ratio"] = costs["counts"] / costs["Gaussian stand-in"]
    return {"Smallest ESS per CPU second": rates, "CPU seconds of a default fit": costs}


def large(quick):
    rows, held_out = (40, 20) if quick else (2000, 1000)
    rng, spec = np.random.default_rng(0), data.SPECS["poisson"]
    truth = {"coefficients": [1.0], "variance": 0.8, "range": 0.1, "nugget": 0.05}
    table, _ = data.simulate(spec, truth, data.sites("poisson", rows + held_out, rng), rng)
    settings = {"inputs": data.INPUTS, "family": bk.families.Poisson("size")}
    started = time.perf_counter()
    fit, seconds = timed(default_fit, table[:rows], "y", quick, rng=0, **settings)
    elapsed = time.perf_counter() - started
    law, y = fit.predict(table[rows:], "observation"), table["y"].to_numpy()[rows:]
    # An interval of whole numbers holds more than its level, but the randomised PIT is uniform.
    levels = rng.uniform(law.cdf(y - 1), law.cdf(y))
    row = {
        "seconds": elapsed,
        "CPU seconds": seconds,
        "converged": fit.converged,
        "95% intervals cover": np.mean((law.ppf(0.025) <= y) & (y <= law.ppf(0.975))),
        "randomised PIT in the central 95%": np.mean(np.abs(levels - 0.5) < 0.475),
    }
    return {"A default Poisson fit": pd.DataFrame([row], pd.Index([rows], name="sites"))}


def run(quick=False):
    parts = nuts, ranks, published, cod, censoring, outliers, speed, large
    return {title: table for part in parts for title, table in part(quick).items()}
