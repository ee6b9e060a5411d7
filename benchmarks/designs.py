"""First designs: how far apart the runs get, what that does for prediction, and the peers."""

import time
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

import bayeskrig as bk
from bayeskrig._design.methods.annealing import VARIANTS
from bayeskrig._design.methods.spreading import annealed
from bayeskrig._design.methods.task import Task
from benchmarks._study import repeat


def box(d):
    return {f"x{k + 1}": (0, 1) for k in range(d)}


def is_in_annulus(points):
    return np.abs(np.hypot(*(points - 0.5).T) - 0.375) <= 0.125


# Each domain, and the number of runs on it.
SHAPES = {
    "triangle": (bk.Domain(box(2), constraints="x1 + x2 <= 1"), 30),
    "annulus": (bk.Domain(box(2), where=is_in_annulus), 30),
    "8-D, constrained": (
        bk.Domain(box(8), constraints=[" + ".join(box(8)) + " <= 4", "x1 <= x2", "x3 * x4 <= 0.3"]),
        100,
    ),
}
# Runs and inputs.
SIZES = (20, 2), (60, 2), (50, 5), (60, 10)
FUNCTIONS, TESTS = 3, 4000


def run(quick: bool = False) -> dict[str, pd.DataFrame]:
    return square(quick) | shapes(quick) | peers(quick)


def seeds(quick):
    return range(1 if quick else 20)


def square(quick: bool = False) -> dict[str, pd.DataFrame]:
    rows = pd.DataFrame([row for rows in repeat(packed, seeds(quick)) for row in rows])
    table = rows.groupby("variant", sort=False).agg(
        **{
            "annealing alone, mean": ("annealed", "mean"),
            "finished, least": ("finished", "min"),
            "finished, mean": ("finished", "mean"),
            "seeds at 0.113 or more": ("finished", lambda own: (own >= 0.113).sum()),
            "CPU s": ("seconds", "median"),
        }
    )
    return {"The least distance of 100 points in the unit square": table}


def packed(seed):
    rows = []
    for variant in VARIANTS:
        alone = pdist(annealed(Task(100, box(2), None, seed), variant)).min()
        found, seconds = timed(partial(bk.design.maximin, 100, box(2), variant=variant, rng=seed))
        rows.append({"variant": variant, "annealed": alone, "finished": found, "seconds": seconds})
    return rows


def shapes(quick: bool = False) -> dict[str, pd.DataFrame]:
    names = ["triangle", "annulus"] if quick else SHAPES
    cases = [(name, seed) for name in names for seed in seeds(quick)]
    rows = pd.DataFrame([row for rows in repeat(on_shape, cases) for row in rows])
    rival = rows.groupby(["domain", "seed"])[["distance", "worst", "worst of all"]].transform(
        "first"
    )
    rows["is_farther"] = rows["distance"] > rival["distance"]
    rows["is_closer"] = rows["worst"] < rival["worst"]
    rows["is_closer of all"] = rows["worst of all"] < rival["worst of all"]
    table = rows.groupby(["domain", "design"], sort=False).agg(
        **{
            "share inside": ("inside", "mean"),
            "least distance": ("distance", "mean"),
            "seeds better": ("is_farther", "sum"),
            "worst error": ("worst", "mean"),
            "seeds smaller": ("is_closer", "sum"),
            "the same with the boundary": ("worst of all", "mean"),
            "seeds smaller then": ("is_closer of all", "sum"),
            "RMS error": ("rms", "mean"),
        }
    )
    return {"Odd domains, against a clipped Latin hypercube of as many runs": table}


def on_shape(case):
    name, seed = case
    domain, n = SHAPES[name]
    designs = {
        "clipped Latin hypercube": clipped("plain", n, domain, seed),
        "clipped maximin Latin hypercube": clipped("maximin", n, domain, seed),
        "maximin": bk.design.maximin(n, domain, rng=seed),
        "IMSE, effort 0.15": bk.design.for_kernel(n, domain, effort=0.15, rng=seed),
    }
    rng = np.random.default_rng([1, seed])
    # With many inputs, uniform points never come near a corner, where errors are worst.
    boundary = domain._decode(Task(1, domain, None, rng).rim)
    tests = pd.concat([domain.sample(TESTS, rng=rng), boundary])
    functions = [waves(domain, rng) for _ in range(FUNCTIONS)]
    rows = []
    for design, runs in designs.items():
        errors = np.array([prediction_errors(function, runs, tests) for function in functions])
        uniform = errors[:, :TESTS]
        rows.append(
            {"domain": name, "seed": seed, "design": design}
            | {"inside": domain.contains(runs).mean(), "distance": pdist(runs).min()}
            | {"worst": uniform.max(axis=1).mean(), "worst of all": errors.max(axis=1).mean()}
            | {"rms": np.sqrt(np.mean(uniform**2))}
        )
    return rows


def clipped(kind, n, domain, seed):
    """A Latin hypercube of the bounds, drawn until it has `n` runs inside, or 3% more to drop."""
    bounds, rng = box(len(domain.inputs)), np.random.default_rng(seed)
    size = round(n / domain.contains(rng.random((10_000, len(bounds)))).mean())
    while True:
        runs = bk.design.latin_hypercube(size, bounds, kind=kind, effort=0.2, rng=rng)
        if n <= len(kept := runs[domain.contains(runs)]) <= 1.03 * n:
            return kept[:n]


def waves(domain, rng):
    """A random smooth function of variance 1, which no design was made for."""
    d = len(domain.inputs)
    frequencies, phases = rng.normal(0, 8 / d, (d, 30)), rng.uniform(0, 2 * np.pi, 30)
    return lambda table: np.cos(table.to_numpy() @ frequencies + phases).sum(axis=1) / np.sqrt(15)


def prediction_errors(function, runs, tests):
    fit = bk.Kriging(bk.Matern(2.5), nugget=0).plug_in(runs, function(runs), starts=2)
    return np.abs(fit.predict(tests).mean() - function(tests))


def peers(quick: bool = False) -> dict[str, pd.DataFrame]:
    """In one process. Our effort is cut if the default would take longer than the peer."""
    rows = []
    for n, d in SIZES[:1] if quick else SIZES:
        ours(n, d, 0)  # Loads the compiled code.
        usual = np.median([timed(partial(ours, n, d, seed))[1] for seed in range(3)])
        for peer, make in {"SMT, ESE": smt, "OpenTURNS, annealing": openturns}.items():
            theirs = np.array([timed(partial(make, n, d, seed)) for seed in seeds(quick)])
            effort = min(1.0, 0.8 * theirs[:, 1].mean() / usual)
            own = np.array([timed(partial(ours, n, d, seed, effort)) for seed in seeds(quick)])
            rows.append(
                {"runs": n, "inputs": d, "peer": peer}
                | dict(zip(["its distance", "its CPU s"], theirs.mean(axis=0), strict=True))
                | dict(zip(["our distance", "our CPU s"], own.mean(axis=0), strict=True))
                | {
                    "our effort": effort,
                    "seeds no worse": (own[:, 0] >= theirs[:, 0] - 1e-12).sum(),
                }
            )
    return {"Maximin Latin hypercubes in no more time than a peer takes": pd.DataFrame(rows)}


def timed(make):
    """A design's least distance, and the processor time that it took."""
    started = time.process_time()
    runs = make()
    seconds = time.process_time() - started
    return pdist(np.asarray(runs)).min(), seconds


def ours(n, d, seed, effort=1.0):
    return bk.design.latin_hypercube(n, box(d), kind="maximin", effort=effort, rng=seed)


def smt(n, d, seed):
    from smt.sampling_methods import LHS

    return LHS(xlimits=np.tile([0.0, 1.0], (d, 1)), criterion="ese", seed=seed)(n)


def openturns(n, d, seed):
    """Centred, as ours is, and cooled five times more slowly than by default."""
    import openturns as ot

    ot.RandomGenerator.SetSeed(seed)
    start = ot.LHSExperiment(ot.JointDistribution([ot.Uniform(0, 1)] * d), n, True, False)
    cooling = ot.GeometricProfile(10.0, 0.99, 10_000)
    return ot.SimulatedAnnealingLHS(start, ot.SpaceFillingPhiP(50), cooling).generate()
