"""Gradients through the forms and nestings of kernels, against central differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kernel_cases import RANGES, SMOOTH, SWAP, Cauchy, check_contraction, check_gradient, table

import bayeskrig as bk
from bayeskrig._kernels.cross_correlation import NUGGET_SDS, SDS, CrossCorrelation
from bayeskrig._kernels.kernel import ParameterNames, ParametricCovariance
from bayeskrig._kernels.kernel_inputs import Inputs
from bayeskrig._solvers.dense import Dense
from bayeskrig._solvers.functionals import Points
from bayeskrig._solvers.solver import System

THREE = [1.5, 0.7, 0.4]
TURNED = {"azimuth": 40, "dip": 20, "roll": 25}
# A kernel, its inputs, and those along which it is smooth.
KERNELS = {
    "isotropic": (bk.Matern(1.5, 0.8, isotropic=True), "ab", "ab"),
    "barely smooth": (bk.Matern(1.2, RANGES), "ab", "ab"),
    "product form": (bk.Matern(2.5, THREE, product=True), "abz", "az"),
    "isotropic product": (bk.RationalQuadratic(2, 0.7, product=True, isotropic=True), "ab", "ab"),
    "gaussian product": (bk.Gaussian(RANGES, product=True), "ab", "ab"),
    "azimuth of three": (bk.Matern(2.5, THREE, azimuth=70), "abz", "az"),
    "dip alone": (bk.Gaussian(THREE, azimuth=40, dip=-30), "abz", "abz"),
    "turned product": (bk.Matern(2.5, THREE, product=True, **TURNED), "abz", "bz"),
    "turned spline": (bk.Polyharmonic(3, RANGES, azimuth=30), "ab", "ab"),
    "spline on columns": (bk.Multiquadric(0.5).on("b", "a"), "ab", "a"),
    "mirrored and turned": (bk.Symmetric(bk.Gaussian(RANGES, azimuth=30), SWAP), "ab", "ab"),
    "mirrored sum": (
        bk.Symmetric(bk.Sum(SMOOTH, bk.Polynomial(2, RANGES), 0.4), [SWAP, {"a": "-a"}]),
        "ab",
        "ab",
    ),
    "mirrored seasons": (
        bk.Symmetric(bk.Periodic([0.5, 0.8], 2.0) * bk.Categorical(0.3), SWAP),
        "abc",
        "ab",
    ),
    "nested": (
        bk.Sum(bk.Sum(SMOOTH * bk.Periodic(0.7, 1.5), bk.Gaussian(0.3), 0.3), SMOOTH, 0.6)
        * bk.Polynomial(1, 2.0),
        "ab",
        "ab",
    ),
    "custom in a product": (SMOOTH.on("a", "z") * Cauchy(0.6).on("b"), "abz", "az"),
    "rough in time": (bk.Gaussian(0.5).on("a") * bk.Exponential(0.7).on("b"), "ab", "a"),
    "two categories": (bk.Gaussian(0.5).on("a") * bk.Categorical([0.2, 0.7]), "acd", "a"),
    "brownian in a sum": (bk.Sum(SMOOTH, bk.Brownian().on("b"), 0.3), "ab", "a"),
}


@pytest.mark.parametrize("with_slopes", [False, True], ids=["values", "slopes"])
@pytest.mark.parametrize(("kernel", "inputs", "along"), KERNELS.values(), ids=KERNELS)
def test_forms_and_nestings(kernel, inputs, along, with_slopes):
    check_gradient(kernel, inputs, along if with_slopes else "")


@pytest.mark.parametrize(
    "kernel",
    [
        bk.PowerExponential([0.6, 1.7], RANGES, product=True),
        bk.Matern(0.3, RANGES, azimuth=30, product=True),
        bk.Symmetric(bk.Spherical(RANGES, product=True), SWAP),
        bk.PowerVariogram(0.4, RANGES, azimuth=110),
    ],
    ids=repr,
)
def test_rough_kernels(kernel):
    check_gradient(kernel, "ab")


def several_outputs(count, rng, with_slopes):
    """Inputs of cokriging, and sites whose last two axes are the output and the sample."""
    n = 4 * count
    points = np.vstack([rng.random((2, n)), np.arange(n) % count, np.arange(n) // count])
    directions = np.zeros(points.shape)
    directions[0, -3:] = 1.0
    inputs = Inputs(("a", "b"), points, np.zeros(4), outputs=tuple("uvwx"[:count]))
    return inputs, Points(points, points[:0], directions if with_slopes else None)


def random_values(plan, rng):
    values = {}
    for name, slot in plan.slots.items():
        values[name] = rng.uniform(0.2, 0.8, len(slot.axis.labels) if slot.axis else 1)
        if name.endswith("correlation"):
            values[name] *= rng.choice([-1, 1], values[name].size)
    return values


@settings(max_examples=8, derandomize=True)
@given(count=st.integers(2, 4), seed=st.integers(0, 2**32), with_slopes=st.booleans())
def test_linear_model_of_coregionalisation(count, seed, with_slopes):
    rng = np.random.default_rng(seed)
    inputs, sites = several_outputs(count, rng, with_slopes)
    parts = bk.Gaussian(), bk.RationalQuadratic() + bk.Gaussian().on("a"), bk.Multiquadric()
    first, second, third = map(bk.Coregional, parts)
    kernel = first + second + third
    plan = kernel._build(inputs, kernel._names)
    check_contraction(plan, random_values(plan, rng) | {SDS: rng.uniform(0.5, 2, count)}, sites)


def test_correlated_nuggets_report_under_their_own_names():
    rng = np.random.default_rng(0)
    inputs, sites = several_outputs(3, rng, with_slopes=False)
    nuggets = CrossCorrelation("nugget_correlation", ParameterNames(), None, inputs.outputs)
    plan = nuggets.added_to(
        ParametricCovariance(lambda values: nuggets.covariance(values, NUGGET_SDS), {}, frozenset())
    )
    check_contraction(plan, random_values(plan, rng) | {NUGGET_SDS: np.array([1, 2, 0.5])}, sites)


def test_settings_at_their_limits_leave_the_gradient_finite():
    inputs, sites = several_outputs(3, np.random.default_rng(0), with_slopes=True)
    kernel = bk.Coregional(bk.Matern()) + bk.Coregional(bk.PowerExponential())
    plan = kernel._build(inputs, kernel._names)
    values = random_values(plan, np.random.default_rng(1)) | {
        SDS: np.ones(3),
        "k1_nu": np.array([np.inf]),
        "k2_power": np.array([2.0]),
        "k2_share": np.array([0, 0.5, 1]),
        "k1_partial_correlation": np.array([1, 0.3, -1]),
    }
    gradient = sites.contract(plan.bind(values), np.ones((12, 12)))
    assert gradient.keys() == values.keys()
    assert all(np.isfinite(slopes).all() for slopes in gradient.values())


def test_jitter_counts_where_it_holds_the_matrix_up():
    """A line has rank 2, so each further point adds log(jitter·variance) to the determinant."""
    points = table(8, 0, "a").to_numpy().T.copy()
    plan = bk.Polynomial(1)._build(Inputs(("a",), points, np.zeros(1)), ParameterNames())

    def solver(length):
        kernel = plan.bind({"range": np.array([length])})
        return Dense(
            System(kernel, Points(points, points[:0]), np.zeros(8), np.zeros(8)), sparing=False
        )

    expected = (solver(0.51).log_det - solver(0.49).log_det) / 0.02
    at = solver(0.5)
    assert at.contract(at.precision())["range"][0] == pytest.approx(expected, rel=0.02)


def test_only_wanted_parameters_are_differentiated():
    points = table(6, 0, "ab").to_numpy().T.copy()
    kernel = bk.Matern(azimuth="unknown") + Cauchy()
    plan = kernel._build(Inputs(("a", "b"), points, np.zeros(2)), kernel._names)
    covariance = plan.bind(random_values(plan, np.random.default_rng(0)))
    wanted = {"k1_range", "k2_decay"}
    assert Points(points, points[:0]).contract(covariance, np.eye(6), wanted).keys() == wanted
