"""`MultiFidelity` beside SMT's multi-fidelity kriging, and beside the fine runs alone."""

import contextlib
import io
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

import bayeskrig as bk
from benchmarks._fidelity_pairs import OTHERS, PAIRS, unrelated
from benchmarks._study import repeat

USELESS = {
    name: replace(pair, functions=[unrelated, pair.functions[-1]]) for name, pair in PAIRS.items()
}
TABLES = {"standard": PAIRS, "useless": USELESS, "others": OTHERS}
# A short chain is enough to score predictions.
DRAWS = 200
MODELS = {
    "MultiFidelity": bk.Kriging(bk.MultiFidelity(bk.Matern()), nugget=0),
    "Coregional": bk.Kriging(bk.Coregional(bk.Matern()), nugget=0),
    "Auto": bk.Auto(nugget=0, outputs=bk.MultiFidelity()),
    "Gaussian kernel": bk.Kriging(bk.MultiFidelity(bk.Gaussian()), nugget=0),
    "fine alone": bk.Kriging(nugget=0),
}


def ours(method, levels, runs, seed):
    points, truth = levels.test_points()
    if method == "fine alone":
        own = runs.dropna(subset="fine")
        fit = MODELS[method].fit(own[points.columns], own["fine"], draws=DRAWS, rng=seed)
    else:
        fit = MODELS[method].fit(runs, levels.names, draws=DRAWS, rng=seed)["fine"]
    prediction = fit.predict(points)
    low, high = prediction.interval()
    return {
        "crps": prediction.crps(truth).mean(),
        "rmse": np.sqrt(np.mean((prediction.median() - truth) ** 2)),
        "coverage": np.mean((low <= truth) & (truth <= high)),
    }


def smt(method, levels, runs, seed):
    from smt.applications.mfk import MFK

    points, truth = levels.test_points()
    kernel = "matern52" if "Matérn" in method else "squar_exp"
    model = MFK(theta0=[1.0] * levels.inputs, corr=kernel, print_global=False)
    for number, name in enumerate(levels.names):
        own = runs.dropna(subset=name)
        label = {} if name == "fine" else {"name": number}
        model.set_training_values(own[points.columns].to_numpy(), own[name].to_numpy(), **label)
    with contextlib.redirect_stdout(io.StringIO()):
        model.train()
    errors = truth - model.predict_values(points.to_numpy()).ravel()
    sds = np.sqrt(np.maximum(model.predict_variances(points.to_numpy()).ravel(), 1e-24))
    z = errors / sds
    crps = sds * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    return {
        "crps": crps.mean(),
        "rmse": np.sqrt(np.mean(errors**2)),
        "coverage": np.mean(np.abs(z) <= stats.norm.ppf(0.975)),
    }


def scored(method, levels, runs, seed):
    return (smt if method.startswith("SMT") else ours)(method, levels, runs, seed)


def one_design(case):
    table, name, nested, method, seed = case
    levels = TABLES[table][name]
    scores = scored(method, levels, levels.runs(seed, nested=nested), seed)
    return {"simulator": name, "method": method, "seed": seed, **scores}


def compared(table, methods, designs, *, nested=True, names=None):
    """Means over the designs. The ratio is that of the CRPS to the last method's."""
    cases = [
        (table, name, nested, method, seed)
        for name in names or TABLES[table]
        for method in methods
        for seed in range(designs)
    ]
    found = pd.DataFrame(repeat(one_design, cases)).drop(columns="seed")
    means = found.groupby(["simulator", "method"], sort=False).mean()
    means.insert(1, "ratio", means["crps"] / means["crps"].xs(methods[-1], level="method"))
    return means


def forrester_example(quick):
    """Eleven evenly spaced cheap runs, and costly ones at 0, 0.4, 0.6 and 1."""
    levels, x = PAIRS["Forrester"], np.linspace(0, 1, 11)
    runs = levels.table(x).assign(coarse=levels.functions[0]([x]), fine=levels.functions[1]([x]))
    runs.loc[~runs.index.isin([0, 4, 6, 10]), "fine"] = np.nan
    methods = ["MultiFidelity", "SMT"] if quick else [*MODELS, "SMT", "SMT, Matérn"]
    table = pd.DataFrame({name: scored(name, levels, runs, 0) for name in methods}).T
    return {"Forrester's example": table.rename_axis("method")}


def standard(quick):
    if quick:
        table = compared("standard", ["MultiFidelity", "SMT"], 1, names=["Currin"])
    else:
        methods = ["MultiFidelity", "Gaussian kernel", "fine alone", "SMT, Matérn", "SMT"]
        table = compared("standard", methods, 6)
    return {"Four standard pairs, on nested designs": table}


def not_nested(quick):
    names, designs = (["Forrester"], 1) if quick else (None, 4)
    table = compared("standard", ["MultiFidelity", "SMT"], designs, nested=False, names=names)
    return {"The standard pairs, on designs that are not nested": table}


def useless(quick):
    names, designs = (["Forrester"], 1) if quick else (None, 6)
    table = compared("useless", ["MultiFidelity", "fine alone"], designs, names=names)
    return {"With a coarse model that is unrelated": table}


def others(quick):
    if quick:
        table = compared("others", ["MultiFidelity", "fine alone"], 1, names=["Branin, shifted"])
    else:
        table = compared("others", ["MultiFidelity", "Auto", "fine alone", "SMT"], 3)
    return {"Simulators that played no part in setting the defaults": table}


def run(quick):
    parts = forrester_example, standard, not_nested, useless, others
    return {title: table for part in parts for title, table in part(quick).items()}
