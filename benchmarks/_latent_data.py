"""Counts, skewed and censored values from a latent field, simulated without the package.

A *spec* is a plain dict: the `family`, the isotropic Matérn kernel's `nu`, the `trend`'s columns
beside the constant, the `transform`, and `priors` as PyMC names with their arguments. A model whose
priors name no nugget has none. A table's `size` is the exposure, or the number of trials.
"""

import json
import re
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.spatial.distance import cdist

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
INPUTS = ["x1", "x2"]
COUNTS = "poisson", "negative_binomial", "binomial", "bernoulli"
SIZED = "poisson", "negative_binomial", "binomial"
TWEEDIE_TERMS = np.arange(1, 101)


def around(median, sigma):
    return "LogNormal", {"mu": round(float(np.log(median)), 2), "sigma": sigma}


def spec_of(family, centre, *, nu=1.5, trend=(), transform=None, **priors):
    usual = {
        "coefficients": ("Normal", {"mu": centre, "sigma": 1.0}),
        "variance": around(0.8, 0.7),
        "range": around(0.35, 0.5),
    }
    return {
        "family": family,
        "nu": nu,
        "trend": list(trend),
        "transform": transform,
        "priors": usual | priors,
    }


SPECS = {
    "poisson": spec_of("poisson", 1.0, nugget=around(0.1, 0.8)),
    "poisson_sparse": spec_of("poisson", -0.5, trend=INPUTS),
    "negative_binomial": spec_of("negative_binomial", 1.0, dispersion=around(0.3, 0.7)),
    "binomial": spec_of("binomial", -1.0, nugget=around(0.1, 0.8)),
    "bernoulli": spec_of("bernoulli", 0.0, variance=around(2, 0.7)),
    "gamma": spec_of("gamma", 1.0, shape=around(3, 0.6)),
    "tweedie": spec_of(
        "tweedie",
        0.0,
        dispersion=around(2.5, 0.5),
        power=("Uniform", {"lower": 1.1, "upper": 1.9}),
    ),
    "student": spec_of("student", 0.0, nugget=around(0.04, 0.7), df=around(4, 0.5)),
    "left_censored": spec_of("gaussian", 0.0, transform="log", nugget=around(0.1, 0.8)),
    "right_censored": spec_of("gaussian", 0.0, nu=2.5),
    "student_censored": spec_of("student", 0.0, nugget=around(0.06, 0.7), df=around(4, 0.5)),
}


def matern(nu, u, exp=np.exp):
    """The correlation at u ranges, for ν of 1/2, 3/2 or 5/2."""
    t = np.sqrt(2 * nu) * u
    return {0.5: 1, 1.5: 1 + t, 2.5: 1 + t + t**2 / 3}[nu] * exp(-t)


def distances(table):
    return cdist(table[INPUTS], table[INPUTS])


def basis(spec, table):
    return np.column_stack([np.ones(len(table)), table[spec["trend"]]])


@dataclass
class Tweedie:
    """A Poisson number of gamma variables, added up."""

    mean: np.ndarray
    power: float
    dispersion: float

    def __post_init__(self):
        self.rate = self.mean ** (2 - self.power) / (self.dispersion * (2 - self.power))
        self.shape = (2 - self.power) / (self.power - 1)
        self.scale = self.dispersion * (self.power - 1) * self.mean ** (self.power - 1)

    def rvs(self, random_state):
        return random_state.gamma(random_state.poisson(self.rate) * self.shape, self.scale)

    def cdf(self, y):
        return np.exp(-self.rate) + sum(
            stats.poisson.pmf(j, self.rate) * special.gammainc(j * self.shape, y / self.scale)
            for j in TWEEDIE_TERMS
        )


def law(family, eta, values, size=1):
    """The law of an observation, on the transformed scale, given its latent value."""
    match family:
        case "poisson":
            return stats.poisson(size * np.exp(eta))
        case "negative_binomial":
            dispersion = values["dispersion"]
            return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * size * np.exp(eta)))
        case "binomial" | "bernoulli":
            return stats.binom(size, special.expit(eta))
        case "gamma":
            return stats.gamma(values["shape"], scale=np.exp(eta) / values["shape"])
        case "tweedie":
            return Tweedie(np.exp(eta), values["power"], values["dispersion"])
        case "student":
            return stats.t(values["df"], eta, np.sqrt(values["nugget"]))
        case "gaussian":
            # The latent value has the nugget already, so this is a point mass in all but name.
            return stats.norm(eta, 1e-12)


def gaussian_nugget(spec, values):
    """The Student family's nugget is the squared scale of its noise, and no part of the latent."""
    return 0.0 if spec["family"] == "student" else values.get("nugget", 0.0)


def from_the_prior(spec, rng):
    values = {}
    for name, (distribution, given) in spec["priors"].items():
        draw = {"Normal": rng.normal, "LogNormal": rng.lognormal, "Uniform": rng.uniform}
        count = 1 + len(spec["trend"]) if name == "coefficients" else None
        values[name] = draw[distribution](*given.values(), count)
    return values


def sites(name, count, rng):
    table = pd.DataFrame(rng.random((count, 2)).round(4), columns=INPUTS)
    if name == "binomial":
        table["size"] = rng.integers(3, 30, count)
    elif name in SIZED:
        table["size"] = rng.uniform(0.3, 3, count).round(2)
    return table


def simulate(spec, values, table, rng):
    """The table with a response `y`, and the latent value of each row."""
    n = len(table)
    covariance = values["variance"] * matern(spec["nu"], distances(table) / values["range"])
    covariance += (gaussian_nugget(spec, values) + 1e-12) * np.eye(n)
    eta = basis(spec, table) @ values["coefficients"]
    eta += np.linalg.cholesky(covariance) @ rng.standard_normal(n)
    y = law(spec["family"], eta, values, table.get("size", 1)).rvs(random_state=rng)
    return table.assign(y=np.exp(y) if spec["transform"] == "log" else y), eta


def censor(table, lower=None, upper=None):
    """Put the limits in place of the values beyond them, and mark those rows."""
    y = table["y"]
    if lower is not None:
        table = table.assign(left_censored=y < lower)
    if upper is not None:
        table = table.assign(right_censored=y > upper)
    return table.assign(y=y.clip(lower, upper))


def censored_rows(table):
    return table.filter(like="_censored").any(axis=1).to_numpy()


def rounded(value, digits=6):
    """Plain lists and dicts, with numbers cut to so many significant digits."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("list")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: rounded(entry, digits) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [rounded(entry, digits) for entry in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


def store(name, made, packages, cases):
    """Write a reference file, with each innermost list or dict on one line."""
    versions = {package: metadata.version(package) for package in packages.split()}
    text = json.dumps({"made": made | {"versions": versions}, "cases": cases}, indent=1)
    for innermost in r"\[[^\[\]{}]*\]", r"\{[^{}]{0,300}\}":
        text = re.sub(innermost, lambda found: json.dumps(json.loads(found[0])), text)
    (REFERENCE / f"{name}.json").write_text(text + "\n", encoding="utf-8")
