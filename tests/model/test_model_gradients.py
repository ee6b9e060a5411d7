"""Every kind of model has a formula for its gradient, which central differences confirm."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest

import bayeskrig as bk
from bayeskrig._inference.target import Target
from bayeskrig._model.methods import BAYES, PLUG_IN_METHODS
from bayeskrig._model.process import Process
from bayeskrig._observations.channels import Remarks

RNG = np.random.default_rng(0)
RUNS = pd.DataFrame(RNG.random((16, 2)), columns=["a", "b"])
# Uneven repeats, with a covariate that changes between visits.
VISITS = RUNS.iloc[RNG.integers(10, size=30)].reset_index(drop=True).assign(c=RNG.random(30))
KERNEL, GAMMA = bk.Matern(2.5), bk.Prior("LogNormal", mu=-1, sigma=1)
CAUCHY = [1.0, bk.Prior("Cauchy", alpha=0, beta=1)]


def observed(table):
    noise = np.random.default_rng(1).normal(0, 0.2, (3, len(table)))
    wave = 3 + np.sin(4 * table["a"]) + table["b"]
    return table.assign(y=wave + noise[0], p=wave**2 + noise[1], q=table["b"] + noise[2])


def case(table=RUNS, y="y", noise=None, gradients=None, kernel=KERNEL, **settings):
    model = bk.Kriging(kernel, inputs=["a", "b"], **settings)
    return lambda method: model._bind(observed(table), y, Remarks(noise, gradients), method=method)


def cokriging(y=("y", "p", "q"), **settings):
    kernel = bk.Coregional(KERNEL) + bk.Coregional(bk.Exponential(isotropic=True))
    return case(y=list(y), kernel=kernel, **settings)


REPLICATES = {
    "replicates": case(VISITS),
    "replicates, a varying nugget": case(VISITS, nugget=bk.Varying(["a"])),
    "replicates, no trend": case(VISITS, trend="zero"),
    "replicates, known noise": case(VISITS, noise=0.02, nugget_ratio=0.1),
    "replicates, a drifting covariate": case(VISITS, trend=["c", "a"]),
    "replicates, sampled coefficients": case(VISITS, trend=["c"], coefficients=CAUCHY),
    "replicates, a normal trend": case(
        VISITS, trend=["c"], coefficients=bk.Prior("Normal", mu=1, sigma=2), nugget=GAMMA
    ),
}
OTHERS = {
    "Box-Cox": case(transform="boxcox"),
    "Box-Cox, replicates": case(VISITS, transform="boxcox", trend=["c"]),
    "Box-Cox, known noise": case(transform="boxcox", noise=0.001),
    "shifted log": case(transform="shiftedlog", noise=0.001),
    "a varying nugget, known noise": case(nugget=bk.Varying(), noise=0.01),
    "a varying variance, derivatives": case(variance=bk.Varying(["a"]), gradients={"a": "p"}),
    "a varying range, turned": case(
        kernel=bk.Matern(GAMMA, bk.Varying(["a", "a*b"]), azimuth="unknown")
    ),
    "stretched groups": case(kernel=bk.Stretched(bk.Additive(KERNEL))),
    "derivatives": case(gradients={"a": "p", "b": "q"}),
    "derivatives, known noise": case(gradients={"b": "q"}, noise={"b": 0.3}, nugget=GAMMA),
    "derivatives, log": case(
        gradients={"a": "q"}, transform="log", trend=["a"], coefficients=CAUCHY
    ),
    "cokriging": cokriging(),
    "cokriging, no nugget": cokriging(y=("y", "q"), nugget=0),
    "cokriging, one nugget": cokriging(nugget=[0, GAMMA, None]),
    "cokriging, known noise": cokriging(noise={"p": 0.1}, variance=GAMMA),
}
CASES = [(name, m) for name in REPLICATES | OTHERS for m in ("bayes", "ml", "reml")]
CASES += [(name, "cv") for name in REPLICATES]


@pytest.mark.parametrize(("name", "method"), CASES)
def test_the_gradient_is_a_formula_and_matches_differences(name, method):
    target = Target((REPLICATES | OTHERS)[name](PLUG_IN_METHODS.get(method, BAYES)))
    position, state = np.random.default_rng(2).normal(0, 0.4, target.dimension), np.zeros(0, int)
    with mock.patch.object(Process, "_differences", side_effect=AssertionError):
        gradient = target.objective(position, state)[1]
        differences = [
            (
                target.objective(position + step, state)[0]
                - target.objective(position - step, state)[0]
            )
            / 2e-5
            for step in 1e-5 * np.eye(target.dimension)
        ]
    np.testing.assert_allclose(gradient, differences, rtol=1e-4, atol=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The sampler has not converged")
@pytest.mark.parametrize(
    ("table", "y", "settings"),
    [
        (
            VISITS,
            "y",
            {"kernel": bk.Matern(2.5, isotropic=True).on("a", "b"), "transform": "boxcox"},
        ),
        (RUNS, ["y", "q"], {"kernel": bk.Coregional(bk.Matern(2.5, 0.5)), "nugget_ratio": 0.1}),
    ],
)
def test_nuts_agrees_with_the_default_sampler(table, y, settings):
    model = bk.Kriging(inputs=["a", "b"], **settings)
    nuts = model.fit(observed(table), y, sampler="nuts", draws=150, chains=2, rng=0).summary()
    default = model.fit(observed(table), y, rng=0).summary()
    widths = default["upper"] - default["lower"]
    assert ((nuts["median"] - default["median"]).abs() < 0.12 * widths).all()
