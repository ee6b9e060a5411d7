"""Inverse problems: hidden laws, inversion, calibration and robust decisions."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import bayeskrig as bk
from benchmarks._barbillon import NOISE_SD, PROBLEMS, ROWS
from benchmarks._bettinger import RANGES, SQUARE
from benchmarks._study import repeat

ROUGH = {"draws": 100, "chains": 2}
DECISION, UNCERTAIN, ALPHA, BEST = {"k": (0, 5)}, {"u": (0, 5)}, 2.1115, 1.276


def run(quick: bool = False) -> dict[str, pd.DataFrame]:
    parts = hidden_estimates, hidden_coverage, inversion, calibration, regret
    return {title: table for part in parts for title, table in part(quick).items()}


def hidden_estimates(quick=False):
    found = repeat(_estimates, product(PROBLEMS, range(1 if quick else 100)))
    sets, rows = pd.DataFrame([row for rows in found for row in rows]), []
    for (name, method), own in sets.groupby(["problem", "method"], sort=False):
        # The thesis leaves out the data sets on which ECME runs wild.
        kept = own[own["converged"] | (method != "ECME")]
        printed = PROBLEMS[name].published[method]
        columns = zip(_labels(name), np.stack(kept["estimate"]).T, printed.split(", "), strict=True)
        for label, values, cell in columns:
            mean, sd = cell.split()
            allowed = max(float(sd), 10.0 ** -len(mean.partition(".")[2])) / 2
            rows.append(
                {"problem": name, "method": method, "parameter": label}
                | {"mean": values.mean(), "sd": values.std(ddof=1), "published": f"{mean} ({sd})"}
                | {"gap / allowed": abs(values.mean() - float(mean)) / allowed}
                | {"converged": own["converged"].sum(), "data sets": len(own)}
            )
    return {"Barbillon's Tables 5.1 and 5.2": pd.DataFrame(rows)}


def hidden_coverage(quick=False):
    cases = list(product(PROBLEMS, range(20)))
    found = repeat(_intervals, cases[:1] if quick else cases)
    rows = pd.DataFrame([row for rows in found for row in rows])
    table = rows.groupby("parameter", sort=False).mean()
    return {"95% credible intervals of the hidden law, from 100 runs, over both problems": table}


def inversion(quick=False):
    return {
        f"Squared misses from 20 runs, in 1e-4 squared ranges, {setting}": _misses(study, quick)
        for setting, study in {"as in the thesis": _as_published, "by default": _by_default}.items()
    }


def calibration(quick=False):
    seeds = range(1 if quick else 40)
    coarse = pd.DataFrame([row for rows in repeat(_coarse, seeds) for row in rows])
    return {
        "A linear model against its closed form": _spread(repeat(_linear, seeds)),
        "The share of each of two equal modes": _spread(repeat(_symmetric, seeds)),
        "95% intervals with a coarse emulator": coarse.groupby("emulator", sort=False).mean(),
    }


def regret(quick=False, model=None):
    decided = partial(_decided, quick=quick, model=model or bk.Kriging(nugget=0))
    found = repeat(decided, range(1 if quick else 20))
    rows = pd.DataFrame([row for rows in found for row in rows])
    table = rows.groupby("runs", sort=False).agg(
        **{
            "worst relative error of α": ("α", "max"),
            "worst error of k": ("k", "max"),
            "both on target": ("is_met", "mean"),
            "interval holds α": ("holds", "mean"),
            "its median width": ("width", "median"),
            "designs": ("holds", "size"),
        }
    )
    return {f"Relative regret at p = 0.9, where α is {ALPHA} and k is {BEST}": table}


def _spread(rows):
    return pd.DataFrame(rows).agg(["min", "median", "max"]).T.rename_axis("over the seeds")


def _labels(name):
    return [f"{kind}[{hidden}]" for kind in ("mean", "sd") for hidden in PROBLEMS[name].truth]


def _law(problem, model, data, method, seed, **options):
    options |= {"noise_sd": NOISE_SD, "method": method, "start": problem.start, "rng": seed}
    return bk.hidden_law(model, data, problem.outputs, problem.bounds, **options)


def _estimates(case):
    name, seed = case
    data, hidden = (problem := PROBLEMS[name]).data(seed)
    fits = bk.Kriging(nugget=0).plug_in(problem.runs(data, seed), problem.outputs, "ml", rng=seed)
    laws = {
        "ECME": _law(problem, problem.function, data, "ecme", seed),
        "kriging SEM": _law(problem, fits, data, "sem", seed, draws=100),
    }
    found = {"complete data": (np.r_[hidden.mean(), hidden.std(ddof=0)], True)}
    found |= {key: (np.r_[law.mean[0], law.sd[0]], law.converged) for key, law in laws.items()}
    return [
        {"problem": name, "method": method, "estimate": estimate, "converged": converged}
        for method, (estimate, converged) in found.items()
    ]


def _intervals(case):
    """Beside the exact intervals of someone who saw the hidden inputs."""
    name, seed = case
    data, hidden = (problem := PROBLEMS[name]).data(seed)
    fits = bk.Kriging(nugget=0).fit(problem.runs(data, seed), problem.outputs, **ROUGH, rng=seed)
    law, sd = _law(problem, fits, data, "bayes", seed), hidden.std().to_numpy()
    means = stats.t(ROWS - 1, hidden.mean(), sd / np.sqrt(ROWS)).interval(0.95)
    sds = np.outer(np.sqrt((ROWS - 1) / stats.chi2(ROWS - 1).isf([0.025, 0.975])), sd)
    truths = np.transpose(list(problem.truth.values())).ravel()
    ends = law.summary().loc[_labels(name), ["lower", "upper"]].to_numpy()
    labels = [
        f"{kind} of the {which} input" for kind in ("mean", "sd") for which in ("first", "second")
    ]
    return [
        {"parameter": label, "covered": lower < truth < upper}
        | {"covered with complete data": low < truth < high}
        | {"width over theirs": (upper - lower) / (high - low), "converged": law.converged}
        for label, (lower, upper), truth, low, high in zip(
            labels, ends, truths, *np.c_[means, sds], strict=True
        )
    ]


def _linear(seed):
    rng, x = np.random.default_rng(seed), np.linspace(0, 1, 12)
    basis = np.vander(x, 3)
    y, priors = rng.normal(basis @ rng.normal(0, 2, 3), 0.1), dict.fromkeys("abc", stats.norm(0, 2))
    found = bk.calibrate(lambda X: np.polyval(X.T[:3], X.T[3]), x, y, priors, noise_sd=0.1, rng=rng)
    covariance = np.linalg.inv(basis.T @ basis / 0.01 + np.eye(3) / 4)
    mean, sd = covariance @ basis.T @ y / 0.01, np.sqrt(covariance.diagonal())
    evidence = stats.multivariate_normal(cov=4 * basis @ basis.T + 0.01 * np.eye(12)).logpdf(y)
    table = found.summary()
    return {
        "worst error of a mean, in sds": np.abs((table["mean"] - mean) / sd).max(),
        "worst relative error of an sd": np.abs(table["sd"] / sd - 1).max(),
        "error of the log evidence": abs(found.evidence.log - evidence),
    }


def _symmetric(seed):
    def square(X):
        return X[:, 0] ** 2 * X[:, 2] + X[:, 1]

    rng, x, priors = np.random.default_rng(seed), np.linspace(0, 1, 10), {"a": (-3, 3), "b": (0, 2)}
    found = bk.calibrate(square, x, rng.normal(2 * x + 1, 0.01), priors, noise_sd=0.01, rng=rng)
    return {"a > 0": float((found.parameters.sel(parameter="a") > 0).mean())}


def _decay(X):
    size, rate, time = np.asarray(X).T
    return size * np.exp(-rate * time)


def _coarse(seed):
    """Twelve runs in three inputs, for measurements with little noise."""
    rng, priors, times = (
        np.random.default_rng(seed),
        {"size": (1, 3), "rate": (0.5, 3)},
        np.linspace(0.1, 0.9, 6),
    )
    truth = bk.Laws(priors).sample(1, rng=rng).iloc[0]
    y = rng.normal(_decay([[*truth, time] for time in times]), 0.005)
    X = bk.design.latin_hypercube(12, priors | {"time": (0, 1)}, kind="maximin", rng=rng)
    fit = bk.Kriging(nugget=0).fit(X, _decay(X), **ROUGH, rng=seed)
    models = {"with its error": fit, "its mean alone": lambda X: fit.predict(X).mean()}
    rows = []
    for name, model in models.items():
        table = bk.calibrate(model, {"time": times}, y, priors, noise_sd=0.005, rng=rng).summary()
        covered = (table["lower"] < truth) & (truth < table["upper"])
        rows.append(
            {"emulator": name}
            | dict(covered.add_prefix("covers "))
            | dict((table["upper"] - table["lower"]).add_prefix("width for "))
        )
    return rows


def _misses(study, quick):
    """Medians over the designs. `factor` is the larger of real/claimed and its inverse."""
    cases = list(product(RANGES, range(10)))
    found = repeat(study, cases[:1] if quick else cases)
    rows = pd.DataFrame([row for rows in found for row in rows])
    rows["factor"] = np.exp(np.abs(np.log(rows["real"] / rows["claimed"])))
    wide = rows.pivot(index=["function", "seed"], columns="fit").swaplevel(axis=1)
    wide.columns = wide.columns.map(" ".join)
    wide = wide.sort_index(axis=1)
    is_closer = wide["Bayesian factor"] < wide["plug-in factor"]
    table = wide.groupby("function").median()
    return table.assign(**{"Bayesian claim closer": is_closer.groupby("function").mean()})


def _as_published(case):
    """An isotropic Gaussian kernel, and nine runs grown to twenty for diverse outputs."""
    (function, seed), model = case, bk.Kriging(bk.Gaussian(isotropic=True), nugget=0)
    X = bk.design.latin_hypercube(9, SQUARE, kind="maximin", rng=seed)
    while len(X) < 20:
        fit = model.plug_in(X, function(X), "ml", rng=seed)
        X = pd.concat([X, bk.suggest(fit, "diversity", SQUARE, rng=seed)], ignore_index=True)
    return _inverted(function, seed, model, X)


def _by_default(case):
    function, seed = case
    X = bk.design.latin_hypercube(20, SQUARE, kind="maximin", rng=seed)
    return _inverted(function, seed, bk.Kriging(nugget=0), X)


def _inverted(function, seed, model, X):
    fits = {
        "Bayesian": model.fit(X, function(X), **ROUGH, rng=seed),
        "plug-in": model.plug_in(X, function(X), "ml", rng=seed),
    }
    return [misses(function, fit, seed) | {"fit": name} for name, fit in fits.items()]


def misses(function, fit, seed):
    """The real and the claimed mean squared miss of 41 targets, in 1e-4 squared ranges."""
    low, high = RANGES[function]
    found = bk.invert(fit, targets := np.linspace(low, high, 41), SQUARE, rng=seed)
    each = {"real": function(found[list(SQUARE)]) - targets, "claimed": found["y_miss"]}
    means = {kind: 1e4 * np.mean((miss / (high - low)) ** 2) for kind, miss in each.items()}
    return {"function": function.__name__, "seed": seed} | means


def cost(X):
    """Branin's function, shifted to be positive."""
    k, u = np.asarray(X).T
    a, b = 3 * k - 5, 3 * u
    valley = (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2
    return (valley + (10 - 10 / (8 * np.pi)) * np.cos(a) - 44.81) / 51.95 + 2


def _decided(seed, quick, model):
    def decide(X):
        fit = model.fit(X, cost(X), **ROUGH, rng=seed)
        return fit, bk.robust_decision(fit, DECISION, UNCERTAIN, p=0.9, rng=seed)

    box, found, rows = DECISION | UNCERTAIN, {}, []
    for n in (20,) if quick else (40, 100):
        found[f"{n}, spread evenly"] = decide(
            bk.design.latin_hypercube(n, box, kind="maximin", effort=0.2, rng=seed)
        )[1]
    fit, result = decide(bk.design.latin_hypercube(20, box, kind="maximin", rng=seed))
    for _ in range(1 if quick else 2):
        fit, result = decide(
            pd.concat([fit.X, bk.suggest(fit, result.criterion, box, 10, rng=seed)])
        )
    found["20, and twice 10 suggested"] = result
    for runs, result in found.items():
        alpha, k = abs(result.alpha.median().item() / ALPHA - 1), abs(result.decision["k"] - BEST)
        low, high = result.summary().loc["least regret", ["regret lower", "regret upper"]]
        rows.append(
            {"runs": runs, "α": alpha, "k": k, "is_met": alpha < 0.03 and k < 0.1}
            | {"holds": low <= ALPHA <= high, "width": high - low}
        )
    return rows
