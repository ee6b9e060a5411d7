"""Failure probabilities: from few runs, certified by real ones, and far out in the tails."""

import numpy as np
import pandas as pd
from scipy import integrate, stats

import bayeskrig as bk
from benchmarks._designs import posterior, sobol_runs
from benchmarks._study import repeat

TOY, LIMIT, TRUTH = bk.testfunctions.rare_toy, 0.01, 4.72303e-4
LEVEL = 0.9
# Inputs, probability and runs. No probability means the four-branch system.
TAILS = [(2, 1e-6, 30), (2, 1e-9, 30), (10, 1e-6, 100), (10, 1e-9, 100), (2, None, 300)]
TAIL = stats.norm.sf
# From TNO's black-box challenge (Rozsas and Slobbe, 2019): the margin, the means of its two normal
# inputs, the chance of a negative margin given the first, and the seeds to try.
CHALLENGE = {
    "RP53": (
        lambda a, b: np.sin(2.5 * a) + 2 - (a**2 + 4) * (b - 1) / 20,
        (1.5, 2.5),
        lambda a: TAIL(1 + 20 * (np.sin(2.5 * a) + 2) / (a**2 + 4) - 2.5),
        1000,
    ),
    "RP25": (
        lambda a, b: np.maximum(a**2 - 8 * b + 16, -16 * a + b + 32),
        (0, 0),
        lambda a: max(TAIL(a**2 / 8 + 2) - TAIL(16 * a - 32), 0),
        300,
    ),
    "RP31": (lambda a, b: 2 - b + 256 * a**4, (0, 0), lambda a: TAIL(2 + 256 * a**4), 300),
    "RP111": (lambda a, b: 12.5 - np.abs(a * b), (0, 0), lambda a: 2 * TAIL(12.5 / abs(a)), 300),
}


def run(quick: bool = False) -> dict[str, pd.DataFrame]:
    seeds = range(1 if quick else 50)
    rows = pd.DataFrame([row for rows in repeat(toy, seeds) for row in rows])
    by_method = rows.assign(holds=rows["bound"] >= TRUTH).groupby("method", sort=False)
    table = by_method.agg(
        **{
            "mean estimate": ("estimate", "mean"),
            "its standard error": ("estimate", "sem"),
            "mean 90% bound": ("bound", "mean"),
            "bound holds": ("holds", "mean"),
            "designs": ("holds", "size"),
        }
    )
    table.insert(1, "relative error", table["mean estimate"] / TRUTH - 1)
    tails = [TAILS[0], (2, None, 40)] if quick else TAILS
    others = thesis(quick) | coverage(quick)
    return others | {
        f"The rare-event toy, whose true probability is {TRUTH:.4g}": table.reset_index(),
        "Small probabilities from well-trained fits": pd.DataFrame(repeat(tail, tails)),
    }


def toy(seed):
    X = sobol_runs(TOY.laws, 100, seed)
    y, event = TOY(X), {"below": LIMIT, "rng": seed}
    found = bk.failure_probability(posterior(X, y, seed), TOY.laws, paths=100, **event)
    even = posterior(*TOY.runs(100, rng=seed), seed)
    other = bk.failure_probability(even, TOY.laws, paths=100, **event)
    spread = bk.design.maximin(100, TOY.laws, rng=seed)
    packed = bk.failure_probability(
        posterior(spread, TOY(spread), seed), TOY.laws, paths=100, **event
    )
    plan = bk.certify(posterior(X[:50], y[:50], seed), TOY.laws, runs=50, level=LEVEL, **event)
    certificate = plan.conclude(TOY)
    answers = {
        "posterior, 100 runs of a maximin design": (packed.mean, packed.bound(LEVEL)),
        "posterior, 100 runs of a Latin hypercube": (other.mean, other.bound(LEVEL)),
        "posterior, 100 Sobol' runs": (found.mean, found.bound(LEVEL)),
        "the same, Chebyshev's bound": (found.mean, found.bound(LEVEL, "chebyshev")),
        "the same, Markov's bound": (found.mean, found.bound(LEVEL, "markov")),
        "certified, 50 + 50 runs": (certificate.estimate, certificate.upper),
    }
    return [
        {"method": method, "estimate": estimate, "bound": bound}
        for method, (estimate, bound) in answers.items()
    ]


def thesis(quick):
    """The toy with Barbillon's own kernel and design."""
    estimates, bounds = np.transpose(repeat(as_barbillon, range(1 if quick else 50)))
    row = {
        "relative error": estimates.mean() / TRUTH - 1,
        "mean 90% bound": bounds.mean(),
        "bound holds": np.mean(bounds >= TRUTH),
    }
    return {"The toy, with a Gaussian kernel on 100 maximin runs": pd.DataFrame([row])}


def as_barbillon(seed):
    X, model = (
        bk.design.maximin(100, TOY.laws, rng=seed),
        bk.Kriging(bk.Gaussian(isotropic=True), nugget=0),
    )
    fit = model.fit(X, TOY(X), draws=250, chains=2, rng=seed)
    found = bk.failure_probability(fit, TOY.laws, below=LIMIT, paths=100, rng=seed)
    return found.mean, found.bound(LEVEL)


def tail(case):
    d, truth, runs = case
    laws = {f"x{k + 1}": stats.norm() for k in range(d)}
    if truth:
        X = sobol_runs(dict.fromkeys(laws, (-7, 7)), runs, 0)
        name, y = "linear", stats.norm.isf(truth) - X.sum(axis=1) / np.sqrt(d)
    else:
        X = sobol_runs(dict.fromkeys(laws, (-5, 5)), runs, 0)
        name, y, truth = "four-branch", bk.testfunctions.four_branch(X), 2.2228e-3
    found = bk.failure_probability(posterior(X, y, 0), laws, below=0, rng=0)
    row = {"limit state": name, "inputs": d, "runs": runs, "truth": truth}
    return row | {"relative error": found.mean / truth - 1} | found.summary().iloc[0].to_dict()


def coverage(quick):
    """How often the 95% interval holds the truth, given the function itself and the defaults."""
    rows = []
    for name, (_, means, conditional, seeds) in CHALLENGE.items():
        truth = by_quadrature(conditional, means[0])
        cases = [(name, seed) for seed in range(1 if quick else seeds)]
        mean, lower, upper = np.transpose(repeat(on_the_function, cases))
        rows.append(
            {
                "problem": name,
                "truth": truth,
                "seeds": len(cases),
                "rms relative error": np.sqrt(np.mean(np.square(mean / truth - 1))),
                "holds": np.mean((lower <= truth) & (truth <= upper)),
                "too low": np.mean(upper < truth),
            }
        )
    return {"The 95% interval of a function's own failure probability": pd.DataFrame(rows)}


def by_quadrature(conditional, mean):
    def integrand(a):
        return stats.norm.pdf(a, mean) * conditional(a)

    breaks = mean + np.arange(-8, 9)
    return integrate.quad(integrand, mean - 9, mean + 9, points=breaks, epsabs=0, limit=200)[0]


def on_the_function(case):
    name, seed = case
    margin, means, *_ = CHALLENGE[name]
    laws = {"a": stats.norm(means[0]), "b": stats.norm(means[1])}
    found = bk.failure_probability(lambda x: margin(*x.T), laws, below=0, rng=seed)
    return found.mean, *found.interval()
