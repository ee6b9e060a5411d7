"""Plug-in estimates stay within their priors' bounds, and are the best that do."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import optimize
from scipy.spatial.distance import cdist

import bayeskrig as bk

RANGE = 3.0
KERNEL = bk.Exponential(RANGE, isotropic=True)


def between(low, high):
    return bk.Prior("Uniform", lower=low, upper=high)


def deviance(topo, variance, nugget, mean=None):
    """-2 log likelihood, less a constant. Without a mean it is the restricted one."""
    sites, y = topo[["x", "y"]].to_numpy(), topo["z"].to_numpy()
    covariance = variance * np.exp(-cdist(sites, sites) / RANGE) + nugget * np.eye(len(y))
    precision, log_det = np.linalg.inv(covariance), np.linalg.slogdet(covariance)[1]
    if mean is None:
        mean, log_det = precision.sum(0) @ y / precision.sum(), log_det + np.log(precision.sum())
    return log_det + (y - mean) @ precision @ (y - mean)


@pytest.mark.parametrize("method", ["reml", "ml", "cv", "map", "pml"])
@pytest.mark.parametrize(
    "bounds",
    [
        {"variance": (1, 100)},
        {"nugget": (500, 1000)},
        {"coefficients": (0, 100)},
        {"variance": (1e4, 1e5), "nugget": (500, 1000), "coefficients": (900, 901)},
    ],
    ids="+".join,
)
def test_estimates_stay_within_bounds(topo, method, bounds):
    priors = {name: between(*ends) for name, ends in bounds.items()}
    found = bk.Kriging(KERNEL, **priors).plug_in(topo, "z", method, starts=1).parameters
    for name, (low, high) in bounds.items():
        assert low <= found[name] <= high


@pytest.mark.parametrize(
    ("priors", "variances", "nuggets"),
    [
        ({"variance": between(1, 100)}, (1, 100), (1e-3, 1e5)),
        ({"nugget": between(500, 1000)}, (1, 1e6), (500, 1000)),
        ({"variance": bk.Prior("Pareto", alpha=9, m=2e4), "nugget": 50}, (2e4, 1e7), (50, 50)),
    ],
)
def test_a_bounded_estimate_is_the_constrained_maximum(topo, priors, variances, nuggets):
    found = bk.Kriging(KERNEL, **priors).plug_in(topo, "z", starts=2).parameters
    box = np.log([variances, nuggets])
    best = optimize.minimize(lambda logs: deviance(topo, *np.exp(logs)), box[:, 1], bounds=box)
    assert [found["variance"], found["nugget"]] == pytest.approx(np.exp(best.x), rel=2e-3)


def test_a_bounded_coefficient_is_the_constrained_maximum(topo):
    prior = bk.Prior("TruncatedNormal", mu=0, sigma=1, upper=700)
    found = bk.Kriging(KERNEL, coefficients=prior, nugget=0).plug_in(topo, "z", "ml").parameters
    best = optimize.minimize_scalar(lambda v: deviance(topo, v, 0, 700), bounds=(1, 1e5))
    assert [*found["coefficients"], found["variance"]] == pytest.approx([700, best.x], rel=1e-4)


@pytest.mark.parametrize("method", ["reml", "ml", "cv"])
def test_bounds_that_do_not_bind_change_nothing(topo, method):
    wide = {"variance": between(1, 1e6), "nugget": between(0, 1e4), "coefficients": between(0, 1e4)}
    free, bounded = (
        bk.Kriging(KERNEL, **priors).plug_in(topo, "z", method, starts=1) for priors in ({}, wide)
    )
    assert bounded.summary().equals(free.summary())


def test_cross_validation_moves_only_the_scale_to_meet_a_bound(topo):
    """Leave-one-out errors depend on the nugget ratio alone, so its estimate must not change."""
    noisy = topo.assign(z=topo["z"] + np.random.default_rng(0).normal(0, 40, len(topo)))
    free, bounded = (
        bk.Kriging(KERNEL, variance=prior).plug_in(noisy, "z", "cv", starts=2).parameters
        for prior in (None, between(1, 100))
    )
    assert bounded["variance"] == pytest.approx(100)
    assert bounded["nugget_ratio"] == pytest.approx(free["nugget_ratio"], rel=1e-2)


@pytest.mark.parametrize("kernel", [KERNEL, bk.Coregional(KERNEL)], ids=["apart", "together"])
@pytest.mark.parametrize("setting", [between(1, 100), {"z": between(1, 100)}], ids=["all", "one"])
@pytest.mark.filterwarnings("ignore::bayeskrig.KrigingWarning")
def test_each_output_keeps_its_bounds(topo, kernel, setting):
    table = topo[:15].assign(w=np.sin(topo["x"]) * 50)
    fit = bk.Kriging(kernel, variance=setting).plug_in(table, ["z", "w"], starts=1)
    assert 1 <= np.ravel(fit["z"].parameters["variance"])[0] <= 100


def test_each_coefficient_keeps_its_bounds(topo):
    model = bk.Kriging(KERNEL, trend="linear", coefficients={"x": between(5, 6)}, nugget=0)
    assert model.plug_in(topo, "z", starts=1).parameters["coefficients"][1] == pytest.approx(
        5, abs=1e-2
    )


def test_a_narrow_prior_does_not_hold_back_a_likelihood_estimate(topo):
    narrow = bk.Prior("Normal", mu=0.7, sigma=1e-3)
    free, found = (
        bk.Kriging(bk.Matern(nu, 2, isotropic=True), nugget=0).plug_in(topo, "z", starts=1)
        for nu in (between(0, 100), narrow)
    )
    assert found.parameters["nu"] == pytest.approx(free.parameters["nu"], rel=1e-2)


def test_a_bounded_fit_is_saved_with_its_bounds(topo, tmp_path):
    fit = bk.Kriging(KERNEL, variance=between(1, 100)).plug_in(topo, "z", starts=1)
    fit.save(tmp_path / "fit.nc")
    assert bk.load(tmp_path / "fit.nc").summary().equals(fit.summary())


@pytest.mark.slow
def test_a_prior_without_bounds_does_not_load_pymc():
    program = """
import sys, bayeskrig as bk
priors = {"variance": bk.Prior("InverseGamma", alpha=2, beta=1), "nugget": bk.Prior("HalfNormal")}
bk.Kriging(bk.Exponential(3), **priors).plug_in(bk.datasets.topo(), "z", starts=1)
assert "pymc" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
