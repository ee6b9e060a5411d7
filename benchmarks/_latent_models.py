"""Long NUTS runs on explicit latent models, which use nothing from the package.

`python -m benchmarks._latent_models [CASE ...]` rewrites those cases, or all of them, in
`tests/reference/nuts_families.json`.

NUTS samples the parameters and the latent values. The normal prior of the coefficients is folded
into the latent covariance, and they are drawn afterwards with the field at the new points, from
their exact normal law given each draw.
"""

import json
import sys
import time

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.linalg import cholesky, solve_triangular
from scipy import linalg

from benchmarks import _latent_data as data

ROWS, CHAINS, TUNE, DRAWS, TARGET_ACCEPT = 30, 4, 600, 3000, 0.9
LEVELS = 0.025, 0.25, 0.5, 0.75, 0.975
JITTER = 1e-10
OUTLIERS = {"student": {4: 3.0, 17: -2.5}}


def true_values(spec):
    """The middle of each prior."""
    values = {
        name: np.exp(given["mu"]) if "mu" in given else (given["lower"] + given["upper"]) / 2
        for name, (_, given) in spec["priors"].items()
    }
    centre = spec["priors"]["coefficients"][1]["mu"]
    return values | {"coefficients": [centre, 0.8, -1.0][: 1 + len(spec["trend"])]}


def make_table(name, rng):
    spec = data.SPECS[name]
    table, _ = data.simulate(spec, true_values(spec), data.sites(name, ROWS, rng), rng)
    for row, error in OUTLIERS.get(name, {}).items():
        table.loc[row, "y"] += error
    y = table["y"]
    if name == "left_censored":
        limits = y.quantile(0.45) * rng.choice([0.6, 1, 1.6], ROWS)
        table = data.censor(table, lower=limits)
    elif name == "right_censored":
        table = data.censor(table, upper=y.quantile(0.7))
    elif name == "student_censored":
        table = data.censor(table, y.quantile(0.25), y.quantile(0.9))
    return pd.DataFrame(data.rounded(table, 5))


def telling_rows(name, table):
    """Four rows: two of the censored or the lowest, then the outliers or the highest and median."""
    order = np.argsort(table["y"].to_numpy(), kind="stable")
    censored = order[data.censored_rows(table)[order]]
    if data.SPECS[name]["family"] == "gaussian":
        return censored[np.linspace(0, len(censored) - 1, 4).astype(int)]
    others = list(OUTLIERS.get(name, [order[-1], order[ROWS // 2]]))
    return np.array([*order[~np.isin(order, others)][:2], *others])


def new_points(name, table, rows, rng):
    """One at a telling row, one beside another, two inside the square and one at its corner."""
    at, beside = table[data.INPUTS].to_numpy()[rows[:2]]
    points = data.sites(name, 5, rng)
    points[data.INPUTS] = np.round([at, beside + 0.01, [0.5, 0.5], [0.2, 0.75], [1, 0]], 4)
    return points


def student_log_cdf(t, df):
    """By quadrature of sin^(df - 1) over an angle, which has a gradient in df."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    s, angle = (nodes + 1) / 2, np.pi / 2 + pt.arctan(t / pt.sqrt(df))
    area = angle * (pt.sin(angle[:, None] * s**2) ** (df - 1) * s * weights).sum(axis=1)
    return pt.log(area) + pt.gammaln((df + 1) / 2) - pt.gammaln(df / 2) - np.log(np.pi) / 2


def tweedie_log_likelihood(y, eta, power, dispersion):
    """The chance of no jumps for a zero, and otherwise a series over the number of jumps."""
    positive, jumps = np.flatnonzero(y > 0), data.TWEEDIE_TERMS[:, None]
    log_rate = (2 - power) * eta - pt.log(dispersion * (2 - power))
    log_scale = (power - 1) * eta[positive] + pt.log(dispersion * (power - 1))
    shape, log_y = jumps * (2 - power) / (power - 1), np.log(y[positive])
    terms = jumps * log_rate[positive] - pt.gammaln(jumps + 1.0)
    terms += shape * (log_y - log_scale) - pt.gammaln(shape)
    series = pm.math.logsumexp(terms, axis=0, keepdims=False)
    return (series - log_y - pt.exp(log_y - log_scale)).sum() - pt.exp(log_rate).sum()


def sides(table):
    """-1 where the value lies below `y`, 1 where it lies above, and 0 where it is known."""
    left, right = (table.get(f"{side}_censored", 0) * 1.0 for side in ("left", "right"))
    return np.broadcast_to(right - left, len(table))


def observe(family, table, eta, values):
    y, size = table["y"].to_numpy(), np.asarray(table.get("size", 1))
    match family:
        case "poisson":
            pm.Poisson("y", size * pt.exp(eta), observed=y)
        case "negative_binomial":
            alpha = 1 / values["dispersion"]
            pm.NegativeBinomial("y", mu=size * pt.exp(eta), alpha=alpha, observed=y)
        case "binomial" | "bernoulli":
            pm.Binomial("y", size, logit_p=eta, observed=y)
        case "gamma":
            pm.Gamma("y", values["shape"], values["shape"] * pt.exp(-eta), observed=y)
        case "tweedie":
            pm.Potential("y", tweedie_log_likelihood(y, eta, values["power"], values["dispersion"]))
        case "student":
            side, scale = sides(table), pt.sqrt(values["nugget"])
            known, cut = np.flatnonzero(side == 0), np.flatnonzero(side)
            pm.StudentT("y", values["df"], mu=eta[known], sigma=scale, observed=y[known])
            if cut.size:
                beyond = side[cut] * (eta[cut] - y[cut]) / scale
                pm.Potential("censored", student_log_cdf(beyond, values["df"]).sum())


def rough_guess(name, table, values):
    """What each row alone says of its latent value, and with what precision."""
    y, size = table["y"].to_numpy(), np.asarray(table.get("size", 1))
    match data.SPECS[name]["family"]:
        case "poisson":
            return np.log((y + 0.3) / size), y + 0.3
        case "negative_binomial":
            return np.log((y + 0.3) / size), 1 / (1 / (y + 0.3) + values["dispersion"])
        case "binomial" | "bernoulli":
            hits, misses = y + 0.3, size - y + 0.3
            return np.log(hits / misses), hits * misses / (hits + misses)
        case "gamma":
            return np.log(y), values["shape"] * np.ones(len(y))
        case "tweedie":
            return np.log(y + 0.3), np.sqrt(y + 0.3) / values["dispersion"]
        case "student":
            trust = np.where(sides(table), 0.05, 0.6)
            trust[list(OUTLIERS.get(name, []))] = 0
            return y, trust / values["nugget"]


def whitened_latent(mean, root, guess, precision):
    """N(mean, root·root'), in coordinates that are standard normal if the guess is right.

    This is only a change of variables: a poor guess slows NUTS, and leaves the posterior as it is.
    """
    n = len(guess)
    z = pm.Flat("z", shape=n)
    inner = cholesky(np.eye(n) + root.T @ (precision[:, None] * root))
    centre = solve_triangular(inner, root.T @ (precision * (guess - mean)), lower=True)
    white = solve_triangular(inner.T, centre + z, lower=False)
    pm.Potential("field", -(white**2).sum() / 2 - pt.log(pt.diag(inner)).sum())
    return mean + root @ white


def completed_values(spec, table, mean, root):
    """The Gaussian values, with an unknown beyond its limit in each censored row."""
    y, side = table["y"].to_numpy(), sides(table)
    cut = np.flatnonzero(side)
    excess = pm.Flat("excess", shape=cut.size)
    known = pt.as_tensor(np.log(y) if spec["transform"] == "log" else y)
    completed = pt.inc_subtensor(known[cut], side[cut] * 0.2 * pt.softplus(excess))
    white = solve_triangular(root, completed - mean, lower=True)
    pm.Potential("field", -(white**2).sum() / 2 - pt.log(pt.diag(root)).sum())
    pm.Potential("jacobian", -pt.softplus(-excess).sum())
    return completed


def latent_model(name, table):
    spec = data.SPECS[name]
    priors = dict(spec["priors"])
    trend, F = priors.pop("coefficients")[1], data.basis(spec, table)
    with pm.Model() as model:
        values = {key: getattr(pm, law)(key, **given) for key, (law, given) in priors.items()}
        correlation = data.matern(spec["nu"], data.distances(table) / values["range"], pt.exp)
        diagonal = (data.gaussian_nugget(spec, values) + JITTER) * np.eye(len(table))
        root = cholesky(values["variance"] * correlation + diagonal + trend["sigma"] ** 2 * F @ F.T)
        mean = trend["mu"] * F.sum(axis=1)
        if spec["family"] == "gaussian":
            eta = completed_values(spec, table, mean, root)
        else:
            eta = whitened_latent(mean, root, *rough_guess(name, table, values))
            observe(spec["family"], table, eta, values)
        pm.Deterministic("latent", eta)
    return model


def trend_and_field(spec, table, points, draws, rng):
    """Each coefficient, and trend + field at each new point, from its own law given each draw."""
    n, both, trend = len(table), pd.concat([table, points]), spec["priors"]["coefficients"][1]
    apart, F = data.distances(both), data.basis(spec, both)
    # The rows, the new points and the coefficients, as one normal vector.
    loadings = np.vstack([F, np.eye(F.shape[1])])
    mean, from_trend = (
        trend["mu"] * loadings.sum(axis=1),
        trend["sigma"] ** 2 * loadings @ loadings.T,
    )
    results = []
    for k, latent in enumerate(draws["latent"]):
        values, joint = {name: column[k] for name, column in draws.items()}, from_trend.copy()
        correlation = data.matern(spec["nu"], apart / values["range"])
        joint[: len(both), : len(both)] += values["variance"] * correlation
        among_rows = joint[:n, :n] + (data.gaussian_nugget(spec, values) + JITTER) * np.eye(n)
        weights = linalg.cho_solve(linalg.cho_factor(among_rows), joint[:n, n:])
        variance = np.diag(joint)[n:] - (weights * joint[:n, n:]).sum(axis=0)
        centre = mean[n:] + (latent - mean[:n]) @ weights
        results.append(rng.normal(centre, np.sqrt(variance.clip(0))))
    field, coefficients = np.split(np.array(results), [len(points)], axis=1)
    return coefficients, field


def summary(column):
    chains = column.reshape(CHAINS, DRAWS)
    errors = [az.mcse(chains, method="quantile", prob=level) for level in LEVELS]
    return {
        "mean": data.rounded(column.mean(), 5),
        "sd": data.rounded(column.std(), 5),
        "quantiles": data.rounded(np.quantile(column, LEVELS), 5),
        "ess": int(az.ess(chains)),
        "ess_tail": int(az.ess(chains, method="tail", prob=(0.05, 0.95))),
        "mcse": data.rounded(np.hstack([az.mcse(chains), *errors]), 2),
    }


def observation_cdf(spec, points, draws, field, rng):
    """At a few values for each point, the mean over the draws of the cdf given the latent value."""
    rows, is_log = [], spec["transform"] == "log"
    for k, size in enumerate(np.broadcast_to(points.get("size", 1), len(points))):
        eta = rng.normal(field[:, k], np.sqrt(data.gaussian_nugget(spec, draws)))
        law = data.law(spec["family"], eta, draws, size)
        simulated = law.rvs(random_state=rng)
        values = np.quantile(simulated, [0.05, 0.3, 0.7, 0.95], method="inverted_cdf")
        for value in np.unique(data.rounded(np.exp(values) if is_log else values, 4)):
            chances = law.cdf(np.log(value) if is_log else value).reshape(CHAINS, DRAWS)
            if chances.min() < 1:
                error = data.rounded(np.asarray(az.mcse(chances)).item(), 2)
                rows.append((k, value, data.rounded(chances.mean(), 5), error))
    return data.rounded(pd.DataFrame(rows, columns=["point", "value", "cdf", "mcse"]))


def run_case(name):
    spec, seed = data.SPECS[name], list(data.SPECS).index(name)
    rng = np.random.default_rng(seed)
    table = make_table(name, rng)
    rows = telling_rows(name, table)
    points = new_points(name, table, rows, rng)
    trace = nutpie.sample(
        nutpie.compile_pymc_model(latent_model(name, table)),
        draws=DRAWS,
        tune=TUNE,
        chains=CHAINS,
        cores=1,
        seed=seed + 1,
        target_accept=TARGET_ACCEPT,
        progress_bar=False,
    )
    parameters = [key for key in spec["priors"] if key != "coefficients"]
    draws = {
        key: np.concatenate(trace.posterior[key].to_numpy()) for key in [*parameters, "latent"]
    }
    coefficients, field = trend_and_field(spec, table, points, draws, rng)
    columns = {f"coefficients[{k}]": column for k, column in enumerate(coefficients.T)}
    columns |= {key: draws[key] for key in parameters}
    columns |= {f"latent[{row}]": draws["latent"][:, row] for row in rows}
    columns |= {f"field[{k}]": column for k, column in enumerate(field.T)}
    r_hat = max(float(az.rhat(column.reshape(CHAINS, DRAWS))) for column in columns.values())
    return {
        "model": spec,
        "data": data.rounded(table),
        "points": data.rounded(points),
        "divergences": int(trace.sample_stats["diverging"].sum()),
        "r_hat": round(r_hat, 4),
        "posterior": {key: summary(column) for key, column in columns.items()},
        "observation": observation_cdf(spec, points, draws, field, rng),
    }


def main(names):
    path = data.REFERENCE / "nuts_families.json"
    cases = json.loads(path.read_text(encoding="utf-8"))["cases"] if names else {}
    made = {
        "command": "python -m benchmarks._latent_models",
        "chains": CHAINS,
        "tune": TUNE,
        "draws": DRAWS,
        "target_accept": TARGET_ACCEPT,
        "levels": LEVELS,
    }
    for name in names or data.SPECS:
        started = time.process_time()
        case = cases[name] = run_case(name)
        ess = min(min(row["ess"], row["ess_tail"]) for row in case["posterior"].values())
        seconds = time.process_time() - started
        print(f"{name}: {case['divergences']} divergences, ESS {ess}, {seconds:.0f} s", flush=True)
        data.store(path.stem, made, "pymc pytensor nutpie arviz numpy scipy", cases)


if __name__ == "__main__":
    main(sys.argv[1:])
