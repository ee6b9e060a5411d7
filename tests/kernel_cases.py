"""Every kind of kernel, at known parameters, beside its printed formula."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import textbook
from scipy import special
from scipy.spatial.transform import Rotation

import bayeskrig as bk
from bayeskrig._solvers.dense import Dense
from bayeskrig._solvers.functionals import Points
from bayeskrig._solvers.solver import System

RANGES = np.array([0.6, 1.1])


@dataclass(frozen=True)
class Cauchy(bk.CustomKernel):
    range: Any = None
    decay: Any = 2.0

    def covariance(self, a, b, range, decay):
        return (1 + np.square((a[:, None] - b) / range).sum(axis=2)) ** -decay


class Case(NamedTuple):
    """`free` has parameters to find. `degree` is that of the polynomial trend."""

    kernel: Any
    free: Any
    formula: Callable
    is_smooth: bool = True
    degree: int = 0
    inputs: str = "ab"


def table(n, seed, inputs):
    """Points in the unit cube. The columns c and d are categories."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.uniform(0.05, 1, (n, 3)), columns=list("abz"))
    words = np.array(list("uvw"))
    return frame.assign(c=words[np.arange(n) % 3], d=words[np.arange(n) % 2])[list(inputs)]


def check_contraction(plan, values, sites, seed=0):
    """Every entry of the dense solver's gradient, against differences of Σ sensitivity·K."""
    n, rng = len(sites), np.random.default_rng(seed)
    sensitivity = rng.standard_normal((n, n))
    sensitivity += sensitivity.T
    kernel = plan.bind(values)
    solver = Dense(System(kernel, sites.without_trend(), np.zeros(n), np.ones(n)), sparing=False)
    gradient = solver.contract(sensitivity)
    assert gradient.keys() == values.keys()

    def matrix(name, shift):
        return sites.covariance(plan.bind(values | {name: values[name] + shift}))

    # Covariances with slopes are good to ten digits, of which a difference loses four.
    noise = (1e-8 if sites.directions is None else 1e-6) * np.linalg.norm(sites.covariance(kernel))
    for name, value in values.items():
        steps = (1e-6 if sites.directions is None else 1e-4) * np.abs(value)
        changes = [matrix(name, step) - matrix(name, -step) for step in np.diag(steps)]
        expected = np.array([np.vdot(sensitivity, change) for change in changes]) / (2 * steps)
        assert gradient[name].shape == value.shape
        np.testing.assert_allclose(
            value * gradient[name], value * expected, rtol=1e-5, atol=noise, err_msg=name
        )
        alone = solver.contract(sensitivity, {name})
        np.testing.assert_allclose(alone[name], gradient[name], rtol=1e-12)


def check_gradient(kernel, inputs, along=""):
    """At the kernel's own settings, with a repeated site, and slopes `along` some inputs."""
    X = table(12, 0, inputs)
    model = bk.Kriging(kernel, inputs=list(inputs), variance=1.0, nugget=0.1)
    problem = model._bind(X, np.arange(12.0), None, False)
    assert not problem.parameters.unknowns, "Give every parameter of the kernel a value."
    space, known = problem.space, problem.parameters.split(problem.parameters.fixed)
    # Some slopes are at the sites of values, and some elsewhere.
    places = pd.concat([X[:3], table(3, 1, inputs)])
    sites = [space.encode(X), space.encode(X[:1]), *(space.encode(places, name) for name in along)]
    values = {name: known[name] for name in space.kernel.slots}
    check_contraction(space.kernel, values, Points.joined(sites))


def check_paths(kernel, inputs, count=400):
    """At the kernel's own settings, the paths have the mean and the variance of the field."""
    X, points = table(20, 0, inputs), table(4, 1, inputs)
    fit = bk.Kriging(kernel, variance=2, nugget=0).plug_in(X, np.sin(4 * X).sum(axis=1))
    expected = fit.predict(points, "field")
    errors = (fit.paths(count, rng=0)(points) - expected.mean()) / expected.std()
    assert np.abs(errors.mean(axis=0)).max() < 4 / count**0.5
    np.testing.assert_allclose(errors.var(axis=0), 1, atol=4 * (2 / count) ** 0.5)


def lags(A, B, names="ab"):
    return A[list(names)].to_numpy()[:, None] - B[list(names)].to_numpy()


def radial(rho, ranges=RANGES, names="ab"):
    return lambda A, B: rho(np.linalg.norm(lags(A, B, names) / ranges, axis=2))


def product(rho):
    return lambda A, B: rho(np.abs(lags(A, B)) / RANGES).prod(axis=2)


def matern(nu, *arguments):
    return radial(lambda u: textbook.matern(u, nu), *arguments)


def spherical(u):
    return np.where(u < 1, 1 - 1.5 * u + 0.5 * u**3, 0)


def cubic(u):
    return np.where(u < 0.5, 1 - 6 * u**2 + 6 * u**3, 2 * np.maximum(1 - u, 0) ** 3)


def turned(A, B):
    """Start along north; roll about it, raise it, then swing it clockwise."""
    turn = Rotation.from_euler("yxz", [-25, 20, -40], degrees=True)
    axes = turn.apply([[0, 1, 0], [1, 0, 0], [0, 0, 1]])
    return textbook.matern(
        np.linalg.norm(lags(A, B, "abz") @ axes.T / [1.5, 0.7, 0.4], axis=2), 2.5
    )


def chord(A, B):
    (lon, lat), (other_lon, other_lat) = (np.radians(T[["a", "b"]].to_numpy().T) for T in (A, B))
    haversine = np.sin((lat[:, None] - other_lat) / 2) ** 2
    haversine += (
        np.outer(np.cos(lat), np.cos(other_lat)) * np.sin((lon[:, None] - other_lon) / 2) ** 2
    )
    return textbook.matern(2 * 6371.0088 * np.sqrt(haversine) / 80, 2.5)


def features(T):
    return np.c_[T["a"], np.sin(3 * T["b"]), T["a"] * T["b"]]


def swapped(T):
    return T.rename(columns={"a": "b", "b": "a"})


def warped(T):
    return T.assign(a=np.log(T["a"]), b=T["a"] + T["b"])


def mirrored(A, B):
    k = matern(2.5)
    return (k(A, B) + k(A, swapped(B)) + k(swapped(A), B) + k(swapped(A), swapped(B))) / 2


def brownian(A, B):
    return np.minimum(A[["a", "b"]].to_numpy()[:, None], B[["a", "b"]].to_numpy()).prod(axis=2)


def alike(A, B):
    return np.where(A["c"].to_numpy()[:, None] == B["c"].to_numpy(), 1, 0.4)


def spline(order):
    sign = (-1) ** (order // 2 + 1)
    return radial(lambda h: sign * (h**order if order % 2 else special.xlogy(h**order, h)), 1)


def plain(kind, formula, *arguments, **options):
    return Case(kind(*arguments, RANGES), kind(), formula, **options)


SMOOTH, SWAP = bk.Matern(2.5, RANGES), {"a": "b", "b": "a"}
BASIS = bk.Basis(["a", "sin(3*b)", "a*b"])
CASES = {
    "matern": plain(bk.Matern, matern(2.5), 2.5),
    "any nu": Case(
        bk.Matern(3.3, RANGES), bk.Matern(bk.Prior("Uniform", lower=1, upper=6)), matern(3.3)
    ),
    "exponential": plain(bk.Exponential, matern(0.5), is_smooth=False),
    "gaussian": plain(bk.Gaussian, matern(np.inf)),
    "spherical": plain(bk.Spherical, radial(spherical), is_smooth=False),
    "power": plain(bk.PowerExponential, radial(lambda u: np.exp(-(u**1.5))), 1.5, is_smooth=False),
    "cubic": plain(bk.Cubic, product(cubic)),
    "rational": plain(bk.RationalQuadratic, radial(lambda u: (1 + u**2 / 3) ** -1.5), 1.5),
    "inverse multiquadric": plain(bk.InverseMultiquadric, radial(lambda u: (1 + u**2) ** -0.5)),
    "cosine": Case(bk.Cosine(RANGES, product=True), bk.Cosine(product=True), product(np.cos)),
    "sinc": Case(bk.Sinc(RANGES / 4), bk.Sinc(), radial(lambda u: np.sinc(4 * u / np.pi))),
    "periodic": Case(
        bk.Periodic([0.5, 0.8], RANGES * 2),
        bk.Periodic(),
        lambda A, B: np.exp(
            -2 * (np.sin(np.pi * lags(A, B) / [0.5, 0.8]) ** 2 @ (2 * RANGES) ** -2)
        ),
    ),
    "brownian": Case(bk.Brownian(), bk.Brownian(), brownian, is_smooth=False),
    "polynomial": Case(
        bk.Polynomial(3, RANGES, origin=0),
        bk.Polynomial(),
        lambda A, B: (1 + (A.to_numpy() / RANGES**2) @ B.to_numpy().T) ** 3,
    ),
    "basis": Case(BASIS, BASIS, lambda A, B: features(A) @ features(B).T),
    "custom": Case(
        Cauchy(RANGES),
        Cauchy(decay=bk.Prior("LogNormal", mu=1, sigma=0.5)),
        radial(lambda u: (1 + u**2) ** -2),
        is_smooth=False,
    ),
    "categorical": Case(
        SMOOTH * bk.Categorical(0.4),
        bk.Matern(2.5) * bk.Categorical(),
        lambda A, B: matern(2.5)(A, B) * alike(A, B),
        inputs="abc",
    ),
    "sum": Case(
        bk.Sum(SMOOTH, bk.Gaussian(0.2), share=0.3),
        bk.Matern(2.5) + bk.Gaussian(isotropic=True),
        lambda A, B: 0.7 * matern(2.5)(A, B) + 0.3 * matern(np.inf, 0.2)(A, B),
    ),
    "product of columns": Case(
        bk.Matern(1.5, 0.7).on("b") * bk.Gaussian(0.4).on("a"),
        bk.Matern(1.5).on("b") * bk.Gaussian().on("a"),
        lambda A, B: matern(1.5, 0.7, "b")(A, B) * matern(np.inf, 0.4, "a")(A, B),
    ),
    "warped": Case(
        SMOOTH.on("log(a)", "a + b"),
        bk.Matern(2.5).on("log(a)", "a + b"),
        lambda A, B: matern(2.5)(warped(A), warped(B)),
    ),
    "symmetric": Case(bk.Symmetric(SMOOTH, SWAP), bk.Symmetric(bk.Matern(2.5), SWAP), mirrored),
    "additive": Case(
        bk.Additive(bk.Matern(2.5, [0.6, 1.1, 0.8]), [["a", "b"]], group_share=[3, 1]),
        bk.Additive(bk.Matern(2.5), [["a", "b"]]),
        lambda A, B: 0.75 * matern(2.5)(A, B) + 0.25 * matern(2.5, 0.8, "z")(A, B),
        inputs="abz",
    ),
    "anova": Case(
        bk.Anova(2.5, RANGES, [0.3, 0.9]),
        bk.Anova(2.5),
        product(lambda u: 1 + np.array([0.3, 0.9]) * (textbook.matern(u, 2.5) - 1)),
    ),
    "turned in 3-D": Case(
        bk.Matern(2.5, [1.5, 0.7, 0.4], azimuth=40, dip=20, roll=25),
        bk.Matern(2.5, azimuth="unknown", dip="unknown", roll="unknown"),
        turned,
        inputs="abz",
    ),
    "geographic": Case(
        bk.Geographic(bk.Matern(2.5, 80), "a", "b"), bk.Geographic(bk.Matern(2.5), "a", "b"), chord
    ),
    "linear variogram": Case(
        bk.LinearVariogram(), bk.LinearVariogram(), spline(1), is_smooth=False
    ),
    "power variogram": Case(
        bk.PowerVariogram(1.5, RANGES), bk.PowerVariogram(), radial(lambda u: -(u**1.5)), False
    ),
    "multiquadric": plain(bk.Multiquadric, radial(lambda u: -np.hypot(1, u))),
    "thin plate": Case(bk.ThinPlate(), bk.ThinPlate(), spline(2), is_smooth=False, degree=1),
    **{
        f"polyharmonic {order}": Case(
            bk.Polyharmonic(order), bk.Polyharmonic(order), spline(order), degree=order // 2
        )
        for order in (3, 4, 5)
    },
    "spline and stationary": Case(
        bk.Sum(bk.Polyharmonic(3), SMOOTH, share=0.5),
        bk.Polyharmonic(3) + bk.Matern(2.5),
        lambda A, B: (spline(3)(A, B) + matern(2.5)(A, B)) / 2,
        degree=1,
    ),
}
