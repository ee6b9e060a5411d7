"""Whether an analysis warns when it is wrong, and stays quiet when it is right."""

import numpy as np
import pandas as pd

import bayeskrig as bk
from benchmarks._limit_states import CHALLENGE, OUTSIDE, limit_state
from benchmarks._study import repeat

# Parts of the warnings that an analysis itself raises about its answer. A fit's own do not count.
RELEVANT = ("outside its interval", "rests on extrapolation")
# The rules were chosen on lower seeds, and on every other problem of UQTestFuns.
FIRST_SEED = 200
KEPT_ASIDE = OUTSIDE[1::2]
# The normal score out to which a fixed design reaches. None follows the inputs' laws.
WIDE = 5
SKEWED = {
    "exp(8·x1 + 4·x2 + x3)": np.array([8.0, 4, 1]),
    "exp(2·x1 + x2 + x3/4)": np.array([2, 1, 0.25]),
}


def run(quick: bool = False) -> dict[str, pd.DataFrame]:
    return reliability(quick) | variance(quick)


def reliability(quick):
    rows = pd.DataFrame(repeat(answer, cases(is_quick=quick)))
    challenge = rows[rows["problem"].isin(CHALLENGE)]
    by_method = [*challenge.groupby("method", sort=False), ("all", challenge)]
    tables = {
        "Failure probabilities of the challenge, by method": tally(by_method),
        "The same, by problem": tally(challenge.groupby("problem", sort=False)),
    }
    if len(others := rows.drop(challenge.index)):
        by_method = [*others.groupby("method", sort=False), ("all", others)]
        tables["Five problems of UQTestFuns that were kept aside"] = tally(by_method)
    return tables


def cases(*, is_quick):
    """Each is a problem, a criterion or the reach of a fixed design, the runs, and a seed."""
    if is_quick:
        return [("RP25", WIDE, 30, FIRST_SEED), ("RP53", "u", 8, FIRST_SEED)]
    plans = [(CHALLENGE, WIDE, 60, 10), (CHALLENGE, "sur", 50, 3), (CHALLENGE, "u", 50, 3)]
    plans += [(KEPT_ASIDE, WIDE, 40, 5), (KEPT_ASIDE, None, 40, 5), (KEPT_ASIDE, "sur", 30, 2)]
    return [
        (name, method, runs, FIRST_SEED + k)
        for names, method, runs, seeds in plans
        for name in names
        for k in range(seeds)
    ]


def estimate(name, method, runs, seed):
    problem = limit_state(name)
    if isinstance(method, str):
        found = bk.estimate_failure(
            problem, problem.laws, below=0, budget=runs, criterion=method, rng=seed
        )
        return f'estimate_failure, "{method}", {runs} runs', found
    X = bk.design.latin_hypercube(runs, problem.box(method) if method else problem.laws, rng=seed)
    fit = bk.Kriging(nugget=0).fit(X, problem(X), rng=seed)
    label = f"hypercube of {runs} runs " + (f"over ±{method}" if method else "in the laws")
    return label, bk.failure_probability(fit, problem.laws, below=0, rng=seed)


def answer(case):
    (label, found), truth = estimate(*case), limit_state(case[0]).probability
    lower, upper = found.interval()
    return {
        "problem": case[0],
        "method": label,
        "ratio": found.mean / truth,
        "missed": not lower <= truth <= upper,
        "warned": is_warned(found),
    }


def is_warned(result):
    return any(part in text for text in result.warnings for part in RELEVANT)


def tally(groups):
    def counts(rows):
        silent, close = rows["missed"] & ~rows["warned"], (rows["ratio"] - 1).abs() <= 0.2
        return {
            "answers": len(rows),
            "missed": rows["missed"].sum(),
            "missed in silence": silent.sum(),
            "and 3 times too low": np.sum(silent & (rows["ratio"] < 1 / 3)),
            "within 20%": close.sum(),
            "of those, warned": np.sum(close & rows["warned"]),
            "further off, in silence": np.sum(~close & ~rows["warned"]),
        }

    return pd.DataFrame([{"": name} | counts(rows) for name, rows in groups])


def variance(quick):
    """Sobol indices from 40 runs of an exponential, whose true indices have a closed form."""
    steep, mild = SKEWED
    models = [(steep, None)] if quick else [(steep, None), (steep, "log"), (mild, None)]
    trials = [(*model, FIRST_SEED + k) for model in models for k in range(1 if quick else 20)]
    rows = pd.DataFrame(repeat(indices, trials))
    rows["missed in silence"] = rows["missed"] & ~rows["warned"]
    groups = rows.groupby(["function", "transform"], sort=False)
    table = groups.sum().assign(designs=groups.size())
    return {"The first-order index of x1, from 40 runs": table}


def indices(trial):
    name, transform, seed = trial
    rates, laws = SKEWED[name], dict.fromkeys(["x1", "x2", "x3"], (0, 1))
    # Each factor's variance over its squared mean.
    ratios = rates / 2 / np.tanh(rates / 2) - 1
    truth = ratios[0] / (np.prod(1 + ratios) - 1)
    X = bk.design.latin_hypercube(40, laws, rng=seed)
    fit = bk.Kriging(nugget=0, transform=transform).fit(X, np.exp(X @ rates), rng=seed)
    found = bk.sobol(fit, laws, paths=40, rng=seed)
    lower, upper = found.summary().loc[("first", "x1"), ["lower", "upper"]]
    labels = {"function": name, "transform": transform or "none"}
    return labels | {"missed": not lower <= truth <= upper, "warned": is_warned(found)}
