"""A fit that is no single kriging model gets the analyses by meeting the interface alone."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

import bayeskrig as bk
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._emulator.interface import Emulator, FieldValues, PathSet, Processes
from bayeskrig._results.mixture import Mixture


def unneeded(*_, **__):
    raise NotImplementedError


def of_first(name):
    return property(lambda self: getattr(self.members[0], name))


def stacked(name):
    return property(lambda self: np.concatenate([getattr(one, name) for one in self.members]))


@dataclass
class PooledValues(FieldValues):
    members: list
    means, variances = stacked("means"), stacked("variances")

    def covariance(self, other):
        pairs = zip(self.members, other.members, strict=True)
        return np.concatenate([a.covariance(b) for a, b in pairs])

    def blocks(self, width):
        parts = zip(*(one.blocks(width) for one in self.members), strict=True)
        return tuple(map(np.concatenate, parts))


@dataclass
class PooledProcesses(Processes):
    members: list
    scales, noises = stacked("scales"), stacked("noises")
    df, mean_surface = of_first("df"), of_first("mean_surface")

    @property
    def weights(self):
        return np.full(len(self.members), 1 / len(self.members))

    def at(self, frame, outputs=()):
        return PooledValues([one.at(frame) for one in self.members])

    def to_gaussian(self, y):
        return np.full(len(self.members), y)

    def from_gaussian(self, z):
        return z

    def thinned(self, most):
        return PooledProcesses(self.members[:most])

    def heaviest(self):
        return self.thinned(1)

    def reinterpolated(self):
        return PooledProcesses([one.reinterpolated() for one in self.members])


@dataclass
class PooledPaths(PathSet):
    members: list
    centre = of_first("centre")

    def __len__(self):
        return sum(map(len, self.members))

    def at(self, frame, along=None):
        return np.concatenate([one.at(frame, along) for one in self.members])


@dataclass
class PooledEmulator(Emulator):
    members: list
    data, extent, transform = of_first("data"), of_first("extent"), of_first("transform")
    interpolates, warps = of_first("interpolates"), of_first("warps")
    describe = parameters = semivariogram = plug_in = unneeded

    def predict(self, frame, target="field", **options):
        laws = [one.predict(frame, target, **options) for one in self.members]
        means, sds = np.array([[law.mean(), law.std()] for law in laws]).swapaxes(0, 1)
        mixture = Mixture.of(self.processes().weights, means, sds, np.inf)
        return replace(laws[0], _mixture=mixture, _parts=None)

    def processes(self, draws=None):
        return PooledProcesses([one.processes() for one in self.members])

    def paths(self, count, rng):
        shares = np.array_split(range(count), len(self.members))
        pairs = zip(self.members, shares, strict=True)
        return PooledPaths([one.paths(len(share), rng) for one, share in pairs])


class Pool(Fit):
    """Plug-in fits with equal weights."""

    model, solver, jitter, _title = None, "dense", 0.0, "Pool"
    summary = decorrelated_residuals = _findings = _save_to = _updated = unneeded
    _covariance_at = _block_law = unneeded

    def __init__(self, *fits):
        super().__init__(seed=0, warnings=())
        self._fits = fits

    @property
    def _emulator(self):
        return PooledEmulator([emulator_of(fit) for fit in self._fits])

    def _held_out(self, folds, **options):
        return self._fits[0]._held_out(folds, **options)


BOX = {"x1": (0, 1), "x2": (0, 1)}
X = stats.qmc.Sobol(2, rng=0).random(32)
Y = X[:, 0] + 2 * X[:, 1]
POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (6, 2))
RANGES = [2.0, 4.0]


def model(range_):
    return bk.Kriging(bk.Matern(2.5, range_, isotropic=True), variance=9, nugget=1e-4)


@pytest.fixture(scope="module")
def members():
    return [model(range_).plug_in(X, Y) for range_ in RANGES]


@pytest.fixture(scope="module")
def pool(members):
    return Pool(*members)


@pytest.fixture(scope="module")
def twin(members):
    """The same mixture as one posterior, whose prior cancels the likelihood."""
    heights = np.array([one.log_likelihood for one in members])
    return model(bk.Choice(RANGES, np.exp(heights.min() - heights))).fit(X, Y, rng=0)


def test_it_predicts_as_the_posterior_with_the_same_processes(pool, twin):
    np.testing.assert_allclose(pool.predict(POINTS).interval(), twin.predict(POINTS).interval())


@pytest.mark.parametrize(
    "criterion",
    [bk.criteria.Variance(), bk.criteria.IMSE(), bk.criteria.U(above=1.5)],
    ids=["variance", "imse", "u"],
)
def test_criteria_score_it_as_that_posterior(criterion, pool, twin):
    ours, theirs = (criterion.score(fit, POINTS, BOX, pending=[[0.5, 0.5]]) for fit in (pool, twin))
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)


def test_analyses_find_the_known_answers(pool):
    shares = bk.sobol(pool, BOX, paths=40, rng=0).total.mean("draw")
    np.testing.assert_allclose(shares, [0.2, 0.8], atol=0.02)
    # The corner above 2.5 is a triangle with sides of 1/2 and 1/4.
    failure = bk.failure_probability(pool, BOX, above=2.5, paths=40, rng=0)
    assert failure.mean == pytest.approx(1 / 16, rel=0.05)
    solution = bk.invert(pool, 1.5, BOX, rng=0).iloc[0]
    assert solution["x1"] + 2 * solution["x2"] == pytest.approx(1.5, abs=0.02)
    best = bk.suggest(pool, "ei", BOX, rng=0).iloc[0]
    assert best["x1"] + 2 * best["x2"] < Y.min()
