"""Reliability problems that others wrote. Failure is a negative margin."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import stats

import bayeskrig as bk


@dataclass(frozen=True)
class LimitState:
    """`formula` takes an array for each input."""

    formula: Callable
    marginals: tuple
    probability: float

    def __call__(self, points):
        return self.formula(*np.asarray(points, dtype=float).T)

    @property
    def laws(self):
        return {f"x{k + 1}": law for k, law in enumerate(self.marginals)}

    def box(self, reach):
        """Each input's range, out to this normal score on either side."""
        tail = stats.norm.sf(reach)
        return {name: (law.ppf(tail), law.isf(tail)) for name, law in self.laws.items()}


def _gumbel(mean, sd):
    scale = sd * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def _rp14(a, b, c, d, e):
    return a - 32 / (np.pi * b**3) * np.sqrt(c**2 * d**2 / 16 + e**2)


def _rp35(a, b):
    return np.minimum(2 - b + np.exp(-0.1 * a**2) + (0.2 * a) ** 4, 4.5 - a * b)


def _rp57(a, b):
    return np.minimum(np.maximum(3 - a**2 + b**3, 2 - a - 8 * b), (a + 3) ** 2 + (b + 3) ** 2 - 4)


def _rp110(a, b):
    first = np.where(a <= 3.5, 0.85 - 0.1 * a, 4 - a)
    return np.minimum(first, np.where(b <= 2, 2.3 - b, 0.5 - 0.1 * b))


NORMAL = stats.norm
_PLANE = NORMAL(), NORMAL()
# From TNO's black-box challenge (Rozsas and Slobbe, 2019), as in otbenchmark 0.2.1. The
# probabilities of RP77 and RP111 are by quadrature.
CHALLENGE = {
    "RP14": LimitState(
        _rp14,
        (
            stats.uniform(70, 10),
            NORMAL(39, 0.1),
            _gumbel(1500, 350),
            NORMAL(400, 0.1),
            NORMAL(250000, 35000),
        ),
        7.7285e-4,
    ),
    "RP25": LimitState(
        lambda a, b: np.maximum(a**2 - 8 * b + 16, -16 * a + b + 32), _PLANE, 4.1486e-5
    ),
    "RP28": LimitState(
        lambda a, b: a * b - 146.14, (NORMAL(78064, 11710), NORMAL(0.0104, 0.00156)), 1.4533e-7
    ),
    "RP31": LimitState(lambda a, b: 2 - b + 256 * a**4, _PLANE, 3.2267e-3),
    "RP35": LimitState(_rp35, _PLANE, 3.4789e-3),
    "RP53": LimitState(
        lambda a, b: np.sin(2.5 * a) + 2 - (a**2 + 4) * (b - 1) / 20,
        (NORMAL(1.5), NORMAL(2.5)),
        3.13e-2,
    ),
    "RP57": LimitState(_rp57, _PLANE, 2.84e-2),
    "RP77": LimitState(
        lambda a, b, c: np.where(c <= 5, a - b - c, c - b),
        (NORMAL(10, 0.5), NORMAL(), NORMAL(4)),
        2.691e-7,
    ),
    "RP110": LimitState(_rp110, _PLANE, 3.196e-5),
    "RP111": LimitState(lambda a, b: 12.5 - np.abs(a * b), _PLANE, 8.035e-7),
}
# The reliability problems of UQTestFuns.
OUTSIDE = """
    CantileverBeam2D ConvexFailDomain FourBranch GaytonHat HyperSphere RSCircularBar
    RSCircularPipeCrack RSDampedOscillator RSQuadratic UndampedOscillator
""".split()  # noqa: SIM905


def _law(marginal):
    first, second, *_ = marginal.parameters
    if marginal.distribution == "lognormal":
        return stats.lognorm(second, scale=np.exp(first))
    if marginal.distribution == "uniform":
        return stats.uniform(first, second - first)
    return {"normal": NORMAL, "gumbel": stats.gumbel_r}[marginal.distribution](first, second)


@cache
def limit_state(name):
    """A problem of UQTestFuns gets its probability by sampling the function itself, to 0.3%."""
    if name in CHALLENGE:
        return CHALLENGE[name]
    import uqtestfuns

    function = getattr(uqtestfuns, name)()

    def formula(*columns):
        return function(np.column_stack(columns))

    marginals = tuple(map(_law, function.prob_input.marginals))
    problem = LimitState(formula, marginals, np.nan)
    found = bk.failure_probability(
        problem, problem.laws, below=0, points=2**19, tolerance=0.003, rng=0
    )
    return LimitState(formula, marginals, found.mean)
