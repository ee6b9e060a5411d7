"""Whether the checks find each misfit and mend it, and how often their alarms are false."""

import ast
import re
import time
from dataclasses import replace

import numpy as np
import pandas as pd

import bayeskrig as bk
from benchmarks import _misfits
from benchmarks._study import repeat

# Each misfit, and the check that should find it.
KINDS = {
    "fixed_nugget": "calibration",
    "rough_region": "regions",
    "varying_noise": "noise",
    "skewed": "skew",
    "with_outlier": "outliers",
    "with_jump": "jump",
    "noisy_jump": "jump",
    "with_floor": "ties",
    "counts": "bounds",
    "proportions": "bounds",
    "in_degrees": "degrees",
    "with_wave": "structure",
    "long_range": "structure",
    "few_rows": "parameters",
}


def run(quick=False):
    return misfits(quick) | sound(quick)


def _mended(problem, name, row):
    """The fit that the first advice of a check's remedy gives."""
    model, remedy = problem.model, row["remedy"].rpartition("Then: ")[2]
    if setting := re.search(r'(transform|family)="(\w+)"', remedy) if name != "outliers" else None:
        return problem.fit(replace(model, **{setting[1]: setting[2]}))
    if setting := re.search(r"(nugget|variance)=Varying\((.*?)\)", remedy):
        varying = bk.Varying(ast.literal_eval(setting[2] or "None"))
        return problem.fit(replace(model, **{setting[1]: varying}))
    if wave := re.search(r"Periodic\(period=([\d.]+)\).on\('(\w+)'\)", remedy):
        kernel = bk.Matern() + bk.Periodic(period=float(wave[1])).on(wave[2])
        return problem.fit(replace(model, kernel=kernel))
    if limit := re.search(r"left_censored=\(y <= (\S+)\)", remedy):
        return problem.fit(left_censored=problem.seen <= float(limit[1]))
    if name == "outliers":
        rows = re.findall(r"\d+", re.search(r"rows? (.*?), where", row["finding"])[1])
        kept = ~np.isin(np.arange(problem.n), list(map(int, rows)))
        return model.fit(problem.table[: problem.n][kept], problem.seen[kept], rng=0)
    if name == "jump":
        return problem.fit(bk.Regimes(model))
    if name == "degrees":
        return problem.fit(replace(model, kernel=bk.Geographic(bk.Matern())))
    # What is left is to leave fixed parameters to their priors, or to use fit() for plug_in().
    return problem.fit(bk.Kriging(nugget=0 if model.nugget == 0 else None))


def _scores(fit, problem):
    prediction, truth = fit.predict(problem.table[problem.n :]), problem.y[problem.n :]
    lower, upper = prediction.interval()
    is_held = (lower <= truth) & (truth <= upper)
    if problem.region is not None:
        is_held = is_held[problem.region[problem.n :]]
    return prediction.crps(truth).mean(), is_held.mean()


def _misfit(job):
    kind, seed = job
    problem = getattr(_misfits, kind)(np.random.default_rng([seed, 1]))
    if kind == "few_rows":
        fit = problem.model.plug_in(problem.table[: problem.n], problem.y[: problem.n])
    else:
        fit = problem.fit()
    row = fit.check().summary().loc[KINDS[kind]]
    found = {"misfit": kind, "fires": row["grade"] != "pass", "warns": bool(fit.warnings)}
    if not found["fires"]:
        return found
    found["is first"] = not row["remedy"].startswith("Mend")
    before, after = _scores(fit, problem), _scores(_mended(problem, KINDS[kind], row), problem)
    ratio = before[0] / after[0]
    return found | {"CRPS / mended": ratio, "coverage": before[1], "mended coverage": after[1]}


def misfits(quick):
    """The seeds are not those on which the checks' thresholds were chosen."""
    kinds, seeds = (["skewed", "with_outlier"], [0]) if quick else (KINDS, range(100, 140))
    rows = pd.DataFrame(repeat(_misfit, [(kind, seed) for kind in kinds for seed in seeds]))
    groups = rows.astype({"is first": float}).groupby("misfit", sort=False)
    table = groups.mean().assign(**{"CRPS / mended": groups["CRPS / mended"].median()})
    table.insert(0, "check", table.index.map(KINDS))
    return {f"Each misfit, on {len(seeds)} problems": table}


def _sound(seed):
    problem, started = _misfits.sound(seed), time.process_time()
    fit = problem.fit()
    fitted = time.process_time()
    del fit._alarms  # So that the checks that `fit` made are made again, and timed alone.
    warnings, fit.warnings = fit.warnings, ()
    _ = fit._alarms
    share = (time.process_time() - fitted) / (fitted - started)
    fit.warnings = warnings
    grades = fit.check().summary()["grade"] != "pass"
    return {"any caution": grades.any(), "fit warns": bool(warnings), **grades, "time": share}


def sound(quick):
    rows = pd.DataFrame(repeat(_sound, range(1000, 1002 if quick else 1200)))
    shares = rows.pop("time").describe(percentiles=[0.5, 0.9])[["50%", "90%"]]
    return {
        f"The share of {len(rows)} problems drawn from the model": rows.mean()
        .rename_axis("alarm")
        .to_frame("share"),
        "The share of a fit's time that its checks take": shares.rename_axis("quantile").to_frame(),
    }
