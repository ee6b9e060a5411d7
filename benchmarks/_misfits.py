"""Problems that the plain model suits, and problems that break it in one way each."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial.distance import cdist

import bayeskrig as bk

TESTS = 400


@dataclass(frozen=True)
class Problem:
    """The first `n` rows are fitted, as `seen` if that is given, and the others are held out."""

    table: pd.DataFrame
    y: np.ndarray
    n: int
    model: bk.Kriging = field(default_factory=bk.Kriging)
    seen: np.ndarray | None = None
    # The rows in which a misfit shows, if it is only in some.
    region: np.ndarray | None = None

    def fit(self, model=None, **options):
        y = self.y[: self.n] if self.seen is None else self.seen
        return (model or self.model).fit(self.table[: self.n], y, rng=0, **options)


def matern(points, length, nu, rng):
    """A draw of a field of unit variance."""
    u = cdist(points / length, points / length) * np.sqrt(2 * nu)
    matrix = {0.5: 1, 1.5: 1 + u, 2.5: 1 + u + u**2 / 3}[nu] * np.exp(-u)
    return np.linalg.cholesky(matrix + 1e-10 * np.eye(len(u))) @ rng.standard_normal(len(u))


def square(n, rng, d=2):
    points = rng.random((n + TESTS, d))
    return points, pd.DataFrame(points, columns=list("abcdefgh")[:d])


def sound(seed):
    """Drawn from the model, with 1 to 5 inputs, 25 to 150 rows, and noise in two cases of three."""
    rng = np.random.default_rng([seed, 0])
    d, nu = rng.choice([1, 2, 2, 3, 5]), rng.choice([0.5, 1.5, 2.5])
    n = int(np.exp(rng.uniform(np.log(max(25, 10 * d)), np.log(150))))
    points = rng.random((n, d))
    length = np.sqrt(d) * np.exp(rng.uniform(np.log(0.2), np.log(0.8), d))
    noise = rng.choice([0, 0.1, 0.3])
    y = rng.choice([0, 3, 50]) + matern(points, length, nu, rng) + noise * rng.standard_normal(n)
    table = pd.DataFrame(points, columns=list("abcde")[:d])
    return Problem(table, y, n, bk.Kriging(nugget=None if noise else 0))


def fixed_nugget(rng):
    points, table = square(80, rng)
    y = matern(points, 0.4, 2.5, rng) + rng.normal(0, 0.3, len(points))
    return Problem(table, y, 80, bk.Kriging(bk.Matern(2.5, 0.4), variance=1, nugget=0.2**2))


def rough_region(rng):
    points, table = square(100, rng)
    region = points[:, 0] > 0.7
    y = matern(points, 0.4, 1.5, rng) * np.exp(1.6 * special.expit(20 * (points[:, 0] - 0.7)))
    return Problem(table, y, 100, bk.Kriging(nugget=0), region=region)


def varying_noise(rng):
    points, table = square(100, rng)
    y = matern(points, 0.5, 2.5, rng) + rng.normal(0, 0.1 * 6 ** points[:, 1])
    return Problem(table, y, 100, region=points[:, 1] > 0.75)


def skewed(rng):
    points, table = square(80, rng)
    logs = 1.3 * (matern(points, 0.4, 2.5, rng) + rng.normal(0, 0.1, len(points)))
    return Problem(table, np.exp(logs), 80)


def with_outlier(rng):
    points, table = square(60, rng)
    y = matern(points, 0.5, 2.5, rng) + rng.normal(0, 0.1, len(points))
    return Problem(table, y, 60, seen=y[:60] + 1.6 * rng.choice([-1, 1]) * (np.arange(60) == 7))


def with_jump(rng):
    points, table = square(50, rng)
    angle = rng.uniform(0, np.pi)
    is_upper = (points - 0.5) @ [np.cos(angle), np.sin(angle)] > rng.uniform(-0.2, 0.2)
    return Problem(table, matern(points, 0.8, 2.5, rng) + 0.8 * is_upper, 50, bk.Kriging(nugget=0))


def with_floor(rng):
    points, table = square(80, rng)
    y = matern(points, 0.4, 2.5, rng) + rng.normal(0, 0.2, len(points))
    limit = np.quantile(y[:80], 0.25)
    return Problem(table, y, 80, seen=np.maximum(y[:80], limit))


def counts(rng):
    points, table = square(80, rng)
    values = matern(points, 0.4, 2.5, rng)
    return Problem(table, 1.0 * rng.poisson(np.exp(1.3 * (values - values.mean()))), 80)


def proportions(rng):
    points, table = square(80, rng)
    values = matern(points, 0.4, 2.5, rng) + rng.normal(0, 0.3, len(points))
    return Problem(table, special.expit(2 * (values - values.mean()) - 2.5), 80)


def in_degrees(rng):
    points = rng.random((80 + TESTS, 2))
    table = pd.DataFrame({"lon": 60 * points[:, 0], "lat": 76 + 8 * points[:, 1]})
    lon, lat = np.radians(table.to_numpy().T)
    km = 6371 * np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    y = matern(km, 400, 2.5, rng) + rng.normal(0, 0.05, len(km))
    return Problem(table, y, 80, bk.Kriging(bk.Matern(isotropic=True)))


def with_wave(rng):
    points, table = square(80, rng)
    wave = 0.35 * np.sin(2 * np.pi * (rng.uniform(12, 20) * points[:, 0] + rng.random()))
    return Problem(table, matern(points, 0.5, 2.5, rng) + wave + rng.normal(0, 0.2, len(wave)), 80)


def long_range(rng):
    points, table = square(100, rng)
    y = matern(points, 0.15, 2.5, rng) + rng.normal(0, 0.1, len(points))
    return Problem(table, y, 100, bk.Kriging(bk.Gaussian(1.0)))


def few_rows(rng):
    points, table = square(14, rng, d=6)
    return Problem(table, matern(points, 1.5, 2.5, rng), 14, bk.Kriging(nugget=0))


def noisy_jump(rng):
    points, table = square(100, rng)
    angle = rng.uniform(0, np.pi)
    is_upper = (points - 0.5) @ [np.cos(angle), np.sin(angle)] > rng.uniform(-0.2, 0.2)
    y = matern(points, 0.8, 2.5, rng) + 0.7 * is_upper + rng.normal(0, 0.1, len(points))
    return Problem(table, y, 100)
