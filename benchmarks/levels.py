"""Does choosing the level of each run reach the same error for less cost?

Both kinds of study spend a budget, and the error is that of the estimate in their history.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri
from scipy.stats import qmc

import bayeskrig as bk
from benchmarks._study import repeat

SEEDS = 20
COSTS = {"coarse": 1, "fine": 10}


def sinusoid(x):
    """Bichon's multimodal limit state."""
    a, b = x.T
    return 2 + np.sin(2.5 * a) - (a**2 + 4) * (b - 1) / 20


def coarse_sinusoid(x):
    return 0.8 * sinusoid(x) + 0.3 + 0.1 * x[:, 0] - 0.04 * (x[:, 1] - 2.5) ** 2


def four_branch(x):
    return bk.testfunctions.four_branch(x)


def coarse_four_branch(x):
    return 0.9 * four_branch(x) + 0.5 * np.sin(0.4 * x[:, 0]) + 0.1 * x[:, 1] + 0.4


def unrelated(x):
    return np.cos(1.3 * x[:, 0] + 1) + np.sin(0.9 * x[:, 1] - 0.4 * x[:, 0])


NEAR = {"a": stats.norm(1.5), "b": stats.norm(2.5)}
STANDARD = {"a": stats.norm(), "b": stats.norm()}
# The coarse and the fine simulator, the laws, and the budgets with levels and without.
PROBLEMS = {
    "four-branch": (coarse_four_branch, four_branch, STANDARD, 150, 450),
    "sinusoid": (coarse_sinusoid, sinusoid, NEAR, 130, 260),
    "sinusoid, useless coarse level": (unrelated, sinusoid, NEAR, 300, 260),
}
ERRORS = 0.1, 0.05
# Both kinds of study use plug-in fits, which take a tenth of the time of the posterior.
OPTIONS = {"below": 0, "model": bk.Kriging(bk.Matern(2.5), nugget=0), "plug_in": "map"}


def exact(function, laws):
    normals = ndtri(qmc.Sobol(2, rng=0).random(2**21))
    return np.mean(function(normals + [law.mean() for law in laws.values()]) < 0)


def cost_to_reach(errors, allowed):
    """From which the error stays within what is allowed. Infinite if the budget ends first."""
    stays = errors[::-1].cummax()[::-1] <= allowed
    return stays.idxmax() if stays.any() else np.inf


def study(case):
    name, seed, has_levels = case
    coarse, fine, laws, with_levels, without = PROBLEMS[name]
    if has_levels:
        levels = {"coarse": coarse, "fine": fine}
        found = bk.estimate_failure(
            levels, laws, budget=with_levels, costs=COSTS, batch=6, rng=seed, **OPTIONS
        )
        costs, share = found.history["cost"], found.history["coarse_runs"].iloc[-1] / with_levels
    else:
        budget = without // COSTS["fine"]
        found = bk.estimate_failure(fine, laws, budget=budget, batch=3, rng=seed, **OPTIONS)
        costs, share = found.history.index * COSTS["fine"], 0
    truth, (lower, upper) = exact(fine, laws), found.interval()
    errors = abs(found.history["estimate"] / truth - 1).set_axis(costs)
    return {
        "problem": name,
        "runs": "both levels" if has_levels else "fine only",
        **{f"cost to {allowed:.0%}": cost_to_reach(errors, allowed) for allowed in ERRORS},
        "final error": abs(found.mean / truth - 1),
        "coarse share of cost": share,
        "covered": lower <= truth <= upper,
    }


def table(rows):
    groups = pd.DataFrame(rows).groupby(["problem", "runs"], sort=False)
    return groups.median().assign(covered=groups["covered"].sum(), studies=groups.size())


def glance():
    """One choice of levels, only to try the code."""
    runs = bk.design.maximin(16, {"a": (-1, 4), "b": (0, 5)}, rng=0)
    x = runs.to_numpy()
    runs = runs.assign(coarse=coarse_sinusoid(x), fine=pd.Series(sinusoid(x)[:6]))
    model = bk.Kriging(bk.MultiFidelity(bk.Matern(2.5)), nugget=0)
    fits = model.plug_in(runs, ["coarse", "fine"])
    return bk.suggest(fits, bk.criteria.SUR(below=0), NEAR, n=3, costs=COSTS, rng=0)


def run(quick):
    if quick:
        return {"The next runs and their levels": glance()}
    rows = repeat(study, list(product(PROBLEMS, range(SEEDS), [True, False])))
    return {"The median cost of reaching an error in a failure probability": table(rows)}
