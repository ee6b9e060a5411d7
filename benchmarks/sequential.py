"""Do the chosen runs find a minimum, a failure probability and the attainable outputs?"""

import contextlib
import importlib.util
import io
import time
from itertools import product

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist
from scipy.stats import qmc

import bayeskrig as bk
from benchmarks import _bettinger
from benchmarks._study import repeat
from benchmarks.speed import threads

SEEDS = 20
HEIGHTS = np.array([1, 1.2, 3, 3.2])
RATES = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def hartmann6(X):
    return -np.exp(-(RATES * (X[:, None] - CENTRES) ** 2).sum(axis=2)) @ HEIGHTS


functions = bk.testfunctions


def flood_chance(limit, points):
    """The flow that reaches the limit has a formula, which leaves a smooth integral over the rest.

    At 2**22 points, another scrambling moves the result by under 0.1%.
    """
    flow, *others = functions.flood_overflow.laws.values()
    unit = qmc.Sobol(len(others), rng=0).random(points).T
    strickler, downstream, upstream, dyke, bank, length, width = (
        np.interp(u, (0, 1), law) if isinstance(law, tuple) else law.ppf(u)
        for law, u in zip(others, unit, strict=True)
    )
    depth = np.maximum(limit + dyke + bank - downstream, 0)
    slope = (upstream - downstream) / length
    return flow.sf(depth ** (5 / 3) * width * strickler * np.sqrt(slope)).mean()


# The function, its box, its minimum, and the budget.
MINIMA = {
    "Branin": (functions.branin, functions.branin.laws, 0.397887, 35),
    "Hartmann-6": (hartmann6, {f"x{k}": (0, 1) for k in range(6)}, -3.32237, 40),
}
# The function, the event, the budget, the batch and the error allowed.
EVENTS = {
    "four-branch": (functions.four_branch, {"below": 0}, 60, 3, 0.05),
    "toy": (functions.rare_toy, {"below": 0.01}, 100, 10, 0.1),
    "flood": (functions.flood_overflow, {"above": -6}, 100, 15, 0.1),
}


def seeds(quick):
    return range(1 if quick else SEEDS)


def ego(function, box, runs, budget, seed):
    from smt.applications import EGO
    from smt.design_space import DesignSpace
    from smt.surrogate_models import KRG

    surrogate = KRG(design_space=DesignSpace(np.array([*box.values()], float)), print_global=False)
    search = EGO(
        n_iter=budget - len(runs), criterion="EI", xdoe=runs, surrogate=surrogate, seed=seed
    )
    with contextlib.redirect_stdout(io.StringIO()):
        return search.optimize(fun=lambda X: function(X)[:, None])[1].item()


def start(name, seed, quick):
    """The design that every method starts from, and the budget."""
    _, box, _, budget = MINIMA[name]
    count = max(budget // 4, 2 * len(box) + 2)
    runs = bk.design.latin_hypercube(count, box, kind="maximin", rng=seed)
    return runs, count + 1 if quick else budget


def one_minimum(job):
    name, method, seed, quick = job
    function, box, least, _ = MINIMA[name]
    runs, budget = start(name, seed, quick)
    if method == "SMT's EGO":
        return name, method, ego(function, box, runs.to_numpy(), budget, seed) - least
    plug_in = "reml" if method == "plug-in" else None
    model = bk.Kriging(bk.Matern(2.5), nugget=0) if plug_in else None
    options = {"budget": budget, "initial": runs, "model": model, "plug_in": plug_in, "rng": seed}
    return name, method, bk.minimize(function, box, **options).fun - least


def _minima(name, quick):
    ways = "minimize", "plug-in", "SMT's EGO"
    jobs = [(name, way, seed, quick) for way in ways for seed in seeds(quick)]
    rows = pd.DataFrame(repeat(one_minimum, jobs), columns=["function", "method", "miss"])
    misses = rows.groupby("method", sort=False)["miss"]
    table = misses.agg(["median", "max", lambda miss: np.sum(miss < 0.01), "size"])
    title = f"{name}: how far the best of {start(name, 0, quick)[1]} runs is above the minimum"
    return {title: table.set_axis(["median", "worst", "within 0.01", "seeds"], axis=1)}


def branin(quick):
    return _minima("Branin", quick)


def hartmann(quick):
    return _minima("Hartmann-6", quick)


def one_event(job):
    name, budget, batch, seed = job
    function, event, *_ = EVENTS[name]
    found = bk.estimate_failure(
        function, function.laws, **event, budget=budget, batch=batch, rng=seed
    )
    return found.mean, *found.interval()


def _event(name, truth, quick):
    function, _, budget, batch, allowed = EVENTS[name]
    if quick:
        budget, batch = 2 * len(function.laws) + 4, 2
    found = repeat(one_event, [(name, budget, batch, seed) for seed in seeds(quick)])
    errors, lower, upper = np.transpose(found) / truth - 1
    row = {
        "runs": budget,
        "batch": batch,
        "mean error": errors.mean(),
        "worst error": np.abs(errors).max(),
        f"within {allowed:.0%}": np.sum(np.abs(errors) < allowed),
        "interval covers": np.sum((lower < 0) & (upper > 0)),
        "median width": np.median(upper - lower),
        "seeds": errors.size,
    }
    return {f"Failure probability, {name}: relative errors": pd.DataFrame([row])}


def four_branch(quick):
    return _event("four-branch", 2.2228e-3, quick)


def toy(quick):
    return _event("toy", 4.72303e-4, quick)


def flood(quick):
    return _event("flood", flood_chance(-6, 2**10 if quick else 2**22), quick)


class Timed:
    """A function that notes the processor's time at each call."""

    def __init__(self, function):
        self._function, self._times = function, []

    def __call__(self, X):
        self._times.append(time.process_time())
        return self._function(X)

    def steps(self, count):
        """The seconds that a loop took to refit and choose, before each of its last runs."""
        return np.diff(self._times)[-count:]


def step(quick):
    """Each loop starts from 40 runs, and the five steps that it takes from 48 to 52 are timed."""
    initial, budget, timed = (10, 11, 1) if quick else (40, 53, 5)
    cases = {}
    for name in ["Branin"] if quick else MINIMA:
        function, box, *_ = MINIMA[name]
        cases[f"minimize, {name}"] = bk.minimize, function, box, {}
    for name in ["four-branch"] if quick else EVENTS:
        function, event, *_ = EVENTS[name]
        cases[f"estimate_failure, {name}"] = bk.estimate_failure, function, function.laws, event
    rows = {}
    with threads(1):
        for name, (loop, function, domain, event) in cases.items():
            seconds = []
            for seed in range(1 if quick else 3):
                simulator = Timed(function)
                loop(simulator, domain, **event, budget=budget, initial=initial, rng=seed)
                seconds.extend(simulator.steps(timed))
            rows[name] = np.quantile(seconds, [0.5, 0, 1])
    table = pd.DataFrame(rows, ["median", "least", "most"]).T.rename_axis("loop")
    return {"CPU seconds to refit and choose one run, at 50 runs, on one thread": table}


def by_botorch(simulator, box, runs, budget, seed):
    """The least value found by a `SingleTaskGP` and the logarithm of expected improvement."""
    import torch
    from botorch.acquisition import LogExpectedImprovement
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.models.transforms import Normalize
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.set_num_threads(1)
    torch.manual_seed(seed)
    bounds = torch.tensor([*box.values()], dtype=torch.float64).T
    X = torch.tensor(runs.to_numpy())
    gains = -torch.tensor(simulator(X.numpy()))
    while len(X) < budget:
        model = SingleTaskGP(X, gains[:, None], input_transform=Normalize(len(box), bounds=bounds))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        improvement = LogExpectedImprovement(model, best_f=gains.max())
        point, _ = optimize_acqf(improvement, bounds, q=1, num_restarts=10, raw_samples=512)
        X = torch.cat([X, point])
        gains = torch.cat([gains, -torch.tensor(simulator(point.numpy()))])
    return -gains.max().item()


def by_minimize(simulator, box, runs, budget, seed):
    return bk.minimize(simulator, box, budget=budget, initial=runs, rng=seed).fun


def botorch(quick):
    """In one process, in turns and from the same designs."""
    if importlib.util.find_spec("botorch") is None:
        print("\nsequential.botorch is skipped, since BoTorch is absent: pip install botorch")
        return {}
    rows = []
    with threads(1):
        for name, (function, box, least, _) in MINIMA.items():
            for seed in range(1 if quick else 4):
                runs, budget = start(name, seed, quick)
                for method, search in {"minimize": by_minimize, "BoTorch": by_botorch}.items():
                    simulator = Timed(function)
                    regret = search(simulator, box, runs, budget, seed) - least
                    seconds = np.median(simulator.steps(budget - len(runs)))
                    rows.append((name, budget, method, seconds, regret))
    found = pd.DataFrame(rows, columns=["function", "runs", "method", "seconds", "regret"])
    table = found.groupby(["function", "runs", "method"], sort=False).agg(
        **{
            "CPU s a step": ("seconds", "median"),
            "median regret": ("regret", "median"),
            "worst regret": ("regret", "max"),
            "seeds": ("regret", "size"),
        }
    )
    return {"Beside BoTorch, on one thread: the time of a step, and the best run's regret": table}


def one_spread(job):
    """From 9 runs on: the mean distance from an attainable value to the nearest run's."""
    function, criterion, seed, budget = job
    X = bk.design.latin_hypercube(9, _bettinger.SQUARE, kind="maximin", rng=seed)
    model, rng = bk.Kriging(bk.Matern(2.5), nugget=0), np.random.default_rng(seed)
    while len(X) < budget:
        fit = model.fit(X, function(X), draws=50, chains=1, rng=rng)
        X = pd.concat(
            [X, bk.suggest(fit, criterion, _bettinger.SQUARE, rng=rng)], ignore_index=True
        )
    low, high = _bettinger.RANGES[function]
    gaps = np.abs(np.linspace(low, high, 1001)[:, None] - function(X)).min(axis=1)
    return function.__name__, criterion, seed, gaps.mean() / (high - low)


def diversity(quick):
    chosen, criteria = (
        (_bettinger.f2, _bettinger.f4, _bettinger.f5),
        ["variance", "diversity", "tsallis"],
    )
    jobs = product(chosen, criteria, seeds(quick), [10 if quick else 20])
    rows = pd.DataFrame(repeat(one_spread, jobs), columns=["function", "criterion", "seed", "gap"])
    gaps = rows.pivot(index=["function", "seed"], columns="criterion", values="gap")[criteria]
    wins = gaps[criteria[1:]].lt(gaps["variance"], axis=0).groupby("function").sum()
    title = (
        "Mean distance to the nearest output, over the range: medians, and seeds that beat variance"
    )
    return {title: gaps.groupby("function").median().join(wins, rsuffix=" wins")}


def catalyst(X):
    """A smooth stand-in for Bettinger's, whose outputs each span about 1."""
    a, b, c, d, e = np.asarray(X).T
    conversion = 1 - np.exp(-(0.2 + 2 * a * b + c**2) * (0.5 + d))
    return np.c_[conversion, np.exp(-3 * (a - e) ** 2) * (1 - 0.8 * conversion * c)]


def one_protocol(job):
    """48 first runs on his grid, then batches of 6, each chosen while the last is still running."""
    criterion, batches = job
    domain = {
        name: np.linspace(0, 1, size)
        for name, size in zip("abcde", (13, 17, 13, 6, 5), strict=True)
    }
    rng, X = np.random.default_rng(0), bk.design.maximin(48, domain, rng=0)
    noise, model = rng.normal(0, 0.05, (48 + 6 * batches, 2)), bk.Kriging(bk.Matern(2.5))
    for batch in range(batches):
        done = len(X) - 6 * (batch > 0)
        y = pd.DataFrame(catalyst(X[:done]) + noise[:done], columns=["conversion", "selectivity"])
        fits = model.plug_in(X[:done], y, starts=1)
        X = pd.concat(
            [X, bk.suggest(fits, criterion, domain, 6, pending=X[done:], rng=rng)],
            ignore_index=True,
        )
    return {"criterion": criterion, "runs": len(X), "repeated": int(np.sum(pdist(X) == 0))}


def protocol(quick):
    rows = repeat(one_protocol, [(name, 2 if quick else 75) for name in ("diversity", "tsallis")])
    return {"Five inputs, two noisy outputs, batches of 6, one batch late": pd.DataFrame(rows)}


def run(quick=False):
    parts = branin, hartmann, four_branch, toy, flood, step, botorch, diversity, protocol
    return {title: found for part in parts for title, found in part(quick).items()}
