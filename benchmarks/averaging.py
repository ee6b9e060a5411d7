"""What `Auto` gains over a plain `Kriging`, what it costs, and how it does beside its peers."""

import importlib.util
import os
import time
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import bayeskrig as bk
from benchmarks import _peers, _problems, calibration, inverse, rare_events, sensitivity
from benchmarks._designs import sobol_runs
from benchmarks._functions import DATA, STORED, Study, study
from benchmarks._study import repeat
from benchmarks.calibration import geometric_mean

SIMULATORS = [
    ("irsn5d", "keff"),
    ("ato", "profit"),
    ("mcycle", "accel"),
    *product(["diamond"], ["day2", "day4", "day6"]),
    *product(["al5083"], ["V4", "V6", "V10"]),
    ("climate", "average_SAT"),
]
FIELDS = "SIC97", "Meuse", "Colorado", "Paraná", "Edgeroi"
SQUARE, CUBE = (dict.fromkeys(names, (0, 1)) for names in ("ab", "abc"))
JUMPS = {
    "step": lambda a, b: 0.3 * np.sin(3 * a) + 0.2 * b + 2 * (a + b / 2 > 0.8),
    "island": lambda a, b: a + np.cos(3 * b) + 1.5 * (np.hypot(a - 0.5, b - 0.4) < 0.3),
    "floor": lambda a, b: np.exp(a + b) * (a < 0.7) * (b < 0.6),
}
RATES = np.array([8.0, 4.0, 1.0])


def run(quick=False):
    parts = simulators, outside, real, fields, heaton, jumps, true_model
    parts += sobol, toy, inversion, regret
    return {title: table for part in parts for title, table in part(quick).items()}


def _has(package, part):
    if importlib.util.find_spec(package) is None:
        print(f"\naveraging.{part} leaves out {package}, which is absent: pip install {package}")
    return importlib.util.find_spec(package) is not None


@cache
def _warm_up():
    """The first fit of a process loads compiled code, which is no part of a model's cost."""
    bk.Auto().fit(bk.datasets.topo()[:20], "z", rng=0, progress=False)


def _both(case, seed=0, coordinates=None):
    """`Auto` and the plain model on one study, and how many times as long `Auto` took."""
    _warm_up()
    nugget, times, fits = None if case.noisy else 0, [time.process_time()], []
    for model in bk.Auto(nugget=nugget, coordinates=coordinates), bk.Kriging(nugget=nugget):
        fits.append(model.fit(case.X, case.y, rng=seed, progress=False))
        times.append(time.process_time())
    return *fits, np.divide(*np.diff(times))


def _scores(prediction, truth):
    lower, upper = prediction.interval()
    return prediction.crps(truth), (lower <= truth) & (truth <= upper)


def _by_point(case, seed=0, coordinates=None):
    *fits, cost = _both(case, seed, coordinates)
    ours, plain = (_scores(fit.predict(case.points), case.truth) for fit in fits)
    columns = "crps", "coverage", "plain crps", "plain coverage"
    return pd.DataFrame(dict(zip(columns, (*ours, *plain), strict=True))).assign(cost=cost)


def _means(rows, by):
    """Mean scores, with the ratio of the CRPS and the median ratio of the times."""
    groups = rows.groupby(by, sort=False)
    table = groups.mean(numeric_only=True).assign(cost=groups["cost"].median())
    table.insert(0, "CRPS / plain", table["crps"] / table.pop("plain crps"))
    return table


def _stored(job):
    *fits, cost = _both(case := study(*job), seed=job[1])
    return job[0], *(value for fit in fits for value in calibration.scores(fit, case)), cost


def simulators(quick):
    jobs = [("branin", 1)] if quick else list(product(STORED, range(1, 11)))
    columns = ["function", "coverage", "crps", "plain coverage", "plain crps", "cost"]
    table = _means(pd.DataFrame(repeat(_stored, jobs), columns=columns), "function")
    peers = pd.read_csv(DATA / "simulators_peer_scores.csv", index_col="function")
    table.insert(0, "CRPS / RobustGaSP's", table.pop("crps"))
    table.iloc[:, 0] /= peers[peers["peer"].str.startswith("RobustGaSP")]["crps"][table.index]
    table.loc["all"] = [*geometric_mean(table.iloc[:, :2]), *table.iloc[:, 2:].mean()]
    return {"Auto on the eight simulators": table}


def _outside(job):
    return _by_point(_problems.outside(*job), seed=job[1]).assign(function=job[0])


def outside(quick):
    jobs = list(product(["Franke1"], [1]) if quick else product(_problems.OUTSIDE, [1, 2, 3]))
    table = _means(pd.concat(repeat(_outside, jobs)), "function").drop(columns="crps")
    is_aside = table.index.isin(_problems.KEPT_ASIDE)
    # Where a model is exact, the ratio would be as small as rounding allows.
    ratios = table["CRPS / plain"].clip(lower=0.1)
    groups = table.assign(ratio=ratios).groupby(np.where(is_aside, "kept aside", "chosen on"))
    overall = groups.agg(
        **{
            "functions": ("ratio", "size"),
            "CRPS / plain, each at least 0.1": ("ratio", geometric_mean),
            "median": ("ratio", "median"),
            "worst": ("ratio", "max"),
            "coverage": ("coverage", "mean"),
            "plain coverage": ("plain coverage", "mean"),
            "median cost": ("cost", "median"),
            "most cost": ("cost", "max"),
        }
    )
    return {"Auto on outside functions": overall.rename_axis("set"), "Each of them": table}


def _real(job):
    name, response, has_hetgpy = job
    parts = []
    for case in _problems.simulator(name, response):
        rows = _by_point(case).assign(table=name, response=response)
        if case.noisy and has_hetgpy:
            mean, sd = _peers.hetgpy(case.X.to_numpy(), case.y.to_numpy(), case.points.to_numpy())
            z = (case.truth - mean) / sd
            standard = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
            rows["hetGPy crps"], rows["hetGPy coverage"] = sd * standard, 1.0 * (np.abs(z) < 1.96)
        parts.append(rows)
    return pd.concat(parts)


def real(quick):
    has_hetgpy = _has("hetgpy", "real")
    jobs = [(*case, has_hetgpy) for case in (SIMULATORS[:1] if quick else SIMULATORS)]
    return {"Auto on real runs": _means(pd.concat(repeat(_real, jobs)), ["table", "response"])}


def _field(job):
    name, case = job
    rows = _by_point(case, coordinates=list(case.X.columns[:2])).assign(data=name)
    if name != "Colorado":
        return rows
    heights = case.points["elev"].to_numpy()
    bands = {"under 1,500 m": heights < 1500, "over 2,500 m": heights > 2500}
    return pd.concat([rows, *(rows[k].assign(data=f"Colorado {b}") for b, k in bands.items())])


def fields(quick):
    jobs = [(name, case) for name in FIELDS for case in _problems.field(name)]
    return {"Auto on maps": _means(pd.concat(repeat(_field, jobs[: 1 if quick else None])), "data")}


def heaton(quick):
    if quick or not os.environ.get("HEATON"):
        return {}
    cells = pd.read_csv(os.environ["HEATON"])
    train, test = (cells[cells["set"] == name].drop(columns="set") for name in ("train", "test"))
    fit = bk.Auto(coordinates=["lon", "lat"]).fit(train, "temperature", rng=0)
    scores = bk.compare({"Auto": fit, **fit.members}, test, "temperature")
    return {f"Satellite temperatures. {fit.finding}": scores.join(fit.weights)}


def _jump(job):
    name, seed, has_dgpsi = job
    function, rng = JUMPS[name], np.random.default_rng(seed)
    X, points = (pd.DataFrame(rng.random((n, 2)), columns=list(SQUARE)) for n in (50, 500))
    case = Study(X, function(**X), points, function(**points).to_numpy())
    ours, plain, cost = _both(case, seed)
    row = {"function": name, "cost": cost}
    for prefix, fit in {"": ours, "plain ": plain}.items():
        crps, covered = _scores(fit.predict(points), case.truth)
        row |= {f"{prefix}crps": crps.mean(), f"{prefix}coverage": covered.mean()}
        if name == "step":
            found = bk.failure_probability(fit, SQUARE, above=2.55, rng=seed)
            row[f"{prefix}P(impossible)"] = found.mean
    if has_dgpsi:
        draws = _peers.dgpsi(X.to_numpy(), case.y.to_numpy(), points.to_numpy())
        spread = np.abs(draws - rng.permutation(draws)).mean() / 2
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
        row["dgpsi crps"] = np.abs(draws - case.truth).mean() - spread
        row["dgpsi coverage"] = np.mean((lower <= case.truth) & (case.truth <= upper))
    return row


def jumps(quick):
    has_dgpsi = not quick and _has("dgpsi", "jumps")
    jobs = [("island", 0, False)] if quick else product(JUMPS, range(4), [has_dgpsi])
    return {"Jumps, from 50 random runs": _means(pd.DataFrame(repeat(_jump, jobs)), "function")}


def _drawn(job):
    """A study whose response is a draw of the plain model's field."""
    d, rows, noise, seed = job
    rng = np.random.default_rng([seed, d, rows])
    X = rng.random((rows + 200, d))
    ranges = 0.3 * np.sqrt(d) * np.exp(0.5 * rng.standard_normal(d))
    t = np.sqrt(np.square((X[:, None] - X) / ranges).sum(axis=2))
    matrix = rng.choice(
        [
            (1 + 3**0.5 * t) * np.exp(-(3**0.5) * t),
            (1 + 5**0.5 * t + 5 * t**2 / 3) * np.exp(-(5**0.5) * t),
        ]
    )
    matrix += (noise**2 + 1e-10) * np.eye(len(X))
    y = 10 + np.linalg.cholesky(matrix) @ rng.standard_normal(len(X))
    case = Study(X[:rows], y[:rows], X[rows:], y[rows:], bool(noise))
    scores = _by_point(case, seed).mean()
    return scores.to_dict() | {"inputs": d, "rows": rows, "noise sd": noise}


def true_model(quick):
    sizes = [(1, 12, 0), (2, 25, 0), (5, 50, 0), (2, 60, 0.3), (4, 60, 0.2)]
    jobs = [(*size, seed) for size in sizes for seed in range(20)][: 1 if quick else None]
    table = _means(pd.DataFrame(repeat(_drawn, jobs)), ["inputs", "rows", "noise sd"])
    return {"Auto where the plain model is true": table.drop(columns="crps")}


def _rough(X, y, seed):
    return bk.Auto(nugget=0).fit(X, y, draws=250, chains=2, rng=seed)


def _skewed_indices():
    """Of exp(8a + 4b + c), a product of independent factors."""
    ratios = RATES / 2 / np.tanh(RATES / 2)  # Each factor's mean square, over its squared mean.
    return np.r_[ratios - 1, (ratios - 1) * ratios.prod() / ratios] / (ratios.prod() - 1)


def _indices(job):
    name, runs, seed = job
    if name == "skewed":
        laws, truth, function = CUBE, _skewed_indices(), lambda X: np.exp(X.to_numpy() @ RATES)
    else:
        function, truth = sensitivity.FUNCTIONS[name], sensitivity.true_indices(name)
        laws = function.laws
    X = sobol_runs(laws, runs, seed)
    answer = sensitivity.kriged(_rough(X, function(X), seed), laws, seed)
    return {"function": name, "runs": runs} | sensitivity.score(truth, *answer)


def sobol(quick):
    cases = [("skewed", 40), *((name, runs) for name, runs, _ in sensitivity.CASES)]
    jobs = [(*case, seed) for case in cases for seed in range(20)][: 1 if quick else None]
    rows = pd.DataFrame(repeat(_indices, jobs))
    return {"Sobol indices from Auto": rows.groupby(["function", "runs"], sort=False).mean()}


def _toy(seed):
    laws, rows = rare_events.TOY.laws, []
    designs = {
        "maximin": bk.design.maximin(100, laws, rng=seed),
        "Latin hypercube": rare_events.TOY.runs(100, rng=seed)[0],
        "Sobol'": sobol_runs(laws, 100, seed),
    }
    for name, X in designs.items():
        fit = _rough(X, rare_events.TOY(X), seed)
        found = bk.failure_probability(fit, laws, below=rare_events.LIMIT, paths=100, rng=seed)
        holds = found.bound(rare_events.LEVEL) >= rare_events.TRUTH
        rows.append({"design": name, "error": found.mean / rare_events.TRUTH - 1, "holds": holds})
    return rows


def toy(quick):
    rows = pd.DataFrame([row for rows in repeat(_toy, range(1 if quick else 20)) for row in rows])
    table = rows.groupby("design", sort=False).agg(
        **{
            "relative error": ("error", "mean"),
            "its standard error": ("error", "sem"),
            "90% bound holds": ("holds", "mean"),
        }
    )
    return {"The rare-event toy from 100 runs, by Auto": table}


def _inverted(job):
    function, seed = job
    X = bk.design.latin_hypercube(20, inverse.SQUARE, kind="maximin", rng=seed)
    return inverse.misses(function, _rough(X, function(X), seed), seed)


def inversion(quick):
    jobs = list(product(inverse.RANGES, range(10)))[: 1 if quick else None]
    rows = pd.DataFrame(repeat(_inverted, jobs)).drop(columns="seed")
    return {"Squared misses of inversion, by Auto": rows.groupby("function").median()}


def regret(quick):
    return inverse.regret(quick, bk.Auto(nugget=0))
