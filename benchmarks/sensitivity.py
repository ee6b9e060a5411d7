"""Sobol indices from a few runs: their error, the coverage of their intervals, and their cost."""

import time
import tracemalloc
from functools import cache

import numpy as np
import pandas as pd

import bayeskrig as bk
from benchmarks._designs import at_quantiles, posterior, sobol_runs
from benchmarks._study import repeat

FUNCTIONS = {"Ishigami": bk.testfunctions.ishigami, "flood cost": bk.testfunctions.flood_cost}
# Function, runs and designs.
CASES = [
    ("Ishigami", 150, 50),
    ("flood cost", 80, 50),
    ("Ishigami", 75, 50),
    ("flood cost", 40, 50),
]
# The fewest paths that place a 95% interval, which is noisier for it but no wider on average.
EFFORT = {"paths": 40, "points": 2048}


def run(quick: bool = False) -> dict[str, pd.DataFrame]:
    trials = [
        (name, runs, seed)
        for name, runs, designs in (CASES[2:] if quick else CASES)
        for seed in range(1 if quick else designs)
    ]
    rows = pd.DataFrame([row for rows in repeat(trial, trials) for row in rows])
    by_case = rows.groupby(["function", "runs", "method"], sort=False)
    return {
        "First-order and total Sobol indices, with 95% intervals": by_case.mean()
        .assign(designs=by_case.size())
        .reset_index(),
        "Cost of Sobol indices for 8 inputs, 80 runs and 200 paths": pd.DataFrame(
            repeat(cost, [1 if quick else 10])
        ),
    }


def trial(case):
    name, runs, seed = case
    function, model = FUNCTIONS[name], bk.Kriging(nugget=0)
    X = sobol_runs(function.laws, runs, seed)
    y = function(X)
    answers = {
        "bayeskrig": kriged(posterior(X, y, seed), function.laws, seed),
        "plug-in kriging": kriged(model.plug_in(X, y, rng=seed), function.laws, seed),
        "SALib": pick_freeze(function, runs, seed),
        "OpenTURNS chaos": chaos(name, X, y),
    }
    labels = {"function": name, "runs": runs}
    return [
        labels | {"method": method} | score(true_indices(name), *answer)
        for method, answer in answers.items()
    ]


def score(truth, estimate, interval=None, draws=None):
    def coverage(lower, upper):
        return np.mean((lower <= truth) & (truth <= upper))

    row = {"mean absolute error": np.mean(np.abs(estimate - truth))}
    if interval is not None:
        row |= {"coverage": coverage(*interval), "width": np.mean(interval[1] - interval[0])}
    if draws is not None:
        quantiles = np.quantile(draws, [0.025, 0.975], axis=0, method="weibull")
        row["coverage by the draws alone"] = coverage(*quantiles)
    return row


@cache
def true_indices(name):
    if name == "Ishigami":
        parts = np.array([(1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500])
        one, two, joint = parts / parts.sum()
        return np.array([one, two, 0, one + joint, two, joint])
    function = FUNCTIONS[name]
    indices = bk.sobol(function, function.laws, points=2**22, tolerance=1e-4, rng=0)
    return indices.summary()["mean"].to_numpy()


def kriged(fit, laws, seed):
    indices = bk.sobol(fit, laws, **EFFORT, rng=seed)
    mean, *interval = indices.summary()[["mean", "lower", "upper"]].to_numpy().T
    return mean, interval, np.hstack([indices.first, indices.total])


def pick_freeze(function, runs, seed):
    """SALib on its own design, whose base size is the power of two nearest to the budget."""
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    d = len(function.laws)
    problem = {"num_vars": d, "names": list(function.laws), "bounds": [[0, 1]] * d}
    unit = sample(problem, 2 ** round(np.log2(runs / (d + 2))), calc_second_order=False, seed=seed)
    y = function(at_quantiles(function.laws, unit))
    found = analyze(problem, y, calc_second_order=False, seed=seed + 1)
    estimate, reach = (np.hstack([found["S1" + key], found["ST" + key]]) for key in ("", "_conf"))
    return estimate, (estimate - reach, estimate + reach)


def chaos(name, X, y):
    """Sparse polynomial chaos on the same runs: LARS, among about three terms per run."""
    import openturns as ot

    d = X.shape[1]
    law, basis = chaos_basis(name)
    counted = basis.getEnumerateFunction().getBasisSizeFromTotalDegree
    terms = min(map(counted, range(1, 13)), key=lambda size: abs(np.log(size / (3 * len(X)))))
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    algorithm = ot.FunctionalChaosAlgorithm(
        *(ot.Sample(X.to_numpy()), ot.Sample(y[:, None]), law),
        *(ot.FixedStrategy(basis, terms), ot.LeastSquaresStrategy(selection)),
    )
    algorithm.run()
    found = ot.FunctionalChaosSobolIndices(algorithm.getResult())
    return (
        np.array([*map(found.getSobolIndex, range(d)), *map(found.getSobolTotalIndex, range(d))]),
    )


@cache
def chaos_basis(name):
    import openturns as ot

    def triangle(low, high):
        return ot.Triangular(low, (low + high) / 2, high)

    marginals = [ot.Uniform(-np.pi, np.pi)] * 3
    if name == "flood cost":
        marginals = [
            ot.TruncatedDistribution(ot.Gumbel(558, 1013), ot.Interval(500, 3000)),
            ot.TruncatedDistribution(ot.Normal(30, 8), 15, ot.TruncatedDistribution.LOWER),
            *(triangle(49, 51), triangle(54, 56), ot.Uniform(7, 9), triangle(55, 56)),
            *(triangle(4990, 5010), triangle(295, 305)),
        ]
    return ot.JointDistribution(marginals), ot.OrthogonalProductPolynomialFactory(marginals)


def cost(factor):
    """A default call beside a default fit, then the memory with `factor` times the points."""
    flood, model = FUNCTIONS["flood cost"], bk.Kriging(nugget=0)
    X = sobol_runs(flood.laws, 80, 0)
    # Once beforehand, so that loading compiled code is not timed.
    bk.sobol(posterior(X, flood(X), 1), flood.laws, **EFFORT, rng=1)
    start = time.process_time()
    fit = model.fit(X, flood(X), rng=0)
    fitted = time.process_time()
    points = bk.sobol(fit, flood.laws, rng=0).points
    done = time.process_time()
    tracemalloc.start()
    # Samples grow by doubling, so they stop short of their budget.
    more = bk.sobol(fit, flood.laws, points=int(1.6 * factor * points), tolerance=0, rng=0).points
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "fit (CPU s)": fitted - start,
        "sobol (CPU s)": done - fitted,
        "ratio": (done - fitted) / (fitted - start),
        "points per path": points,
        "more points": more,
        "peak MB allocated with more": peak / 1e6,
    }
