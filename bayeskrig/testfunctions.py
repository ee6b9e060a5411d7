"""Cheap stand-ins for a simulator, each with the laws of its inputs."""

from collections.abc import Callable as _Callable
from dataclasses import dataclass as _dataclass
from typing import Any as _Any

import numpy as _np
import pandas as _pd
from scipy import stats as _stats

from bayeskrig._base.arrays import Array as _Array
from bayeskrig._io import frames as _frames

__all__ = ["branin", "flood_cost", "flood_overflow", "four_branch", "ishigami", "rare_toy"]


@_dataclass(frozen=True, repr=False)
class _Simulator:
    """Call it on a table, or on an array (m, d) with columns in the order of `laws`."""

    _function: _Callable[..., _Array]
    _laws: dict[str, _Any]

    @property
    def laws(self) -> dict[str, _Any]:
        """Each input's law: a SciPy distribution, or the ends of a uniform one."""
        return dict(self._laws)

    def __call__(self, X: _frames.TableLike) -> _Array:
        names = list(self._laws)
        return self._function(*_frames.select(_frames.as_frame(X, names), names, ()).to_numpy().T)

    def runs(self, n: int, *, rng: _Any = None) -> tuple[_pd.DataFrame, _pd.Series]:
        """A Latin hypercube of `n` points that follow the laws, and the function's values there."""
        unit = _stats.qmc.LatinHypercube(len(self._laws), optimization="random-cd", rng=rng).random(
            n
        )
        X = _pd.DataFrame(
            {
                name: _np.interp(u, (0, 1), law) if isinstance(law, tuple) else law.ppf(u)
                for (name, law), u in zip(self._laws.items(), unit.T, strict=True)
            }
        )
        return X, _pd.Series(self(X), name=self._function.__name__)

    def __repr__(self) -> str:
        return f"{self._function.__name__}({', '.join(self._laws)}): {self._function.__doc__}"


def _with_laws(**laws: _Any) -> _Callable[[_Callable[..., _Array]], _Simulator]:
    return lambda function: _Simulator(function, laws)


@_with_laws(x1=(-5.0, 10.0), x2=(0.0, 15.0))
def branin(x1: _Array, x2: _Array) -> _Array:
    """Branin's function, with three minima of 0.397887."""
    valley = x2 - 5.1 * x1**2 / (4 * _np.pi**2) + 5 * x1 / _np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * _np.pi)) * _np.cos(x1) + 10


@_with_laws(**dict.fromkeys(["x1", "x2", "x3"], (-_np.pi, _np.pi)))
def ishigami(x1: _Array, x2: _Array, x3: _Array) -> _Array:
    """Ishigami's function, in which x3 acts only together with x1."""
    return _np.sin(x1) + 7 * _np.sin(x2) ** 2 + 0.1 * x3**4 * _np.sin(x1)


@_with_laws(x1=(-10.0, 10.0), x2=(-10.0, 10.0))
def rare_toy(x1: _Array, x2: _Array) -> _Array:
    """Barbillon's rare-event example, which is below 0.01 with probability 4.723e-4."""
    return 2 - _np.sinc(x1 / _np.pi) - _np.sinc((x2 + 2) / _np.pi)


@_with_laws(x1=_stats.norm(), x2=_stats.norm())
def four_branch(x1: _Array, x2: _Array) -> _Array:
    """A system with four ways to fail, which is below 0 with probability 2.2228e-3."""
    curved = 3 + 0.1 * (x1 - x2) ** 2 - _np.abs(x1 + x2) / _np.sqrt(2)
    return _np.minimum(curved, 7 / _np.sqrt(2) - _np.abs(x1 - x2))


class _Flow(_stats.rv_continuous):
    """Gumbel's law for maxima, with mode 1013 and scale 558, truncated to [500, 3000]."""

    _whole = _stats.gumbel_r(1013, 558)
    _below, _mass = _whole.cdf(500), _whole.cdf(3000) - _whole.cdf(500)

    def _pdf(self, x: _Array) -> _Array:
        return self._whole.pdf(x) / self._mass

    def _cdf(self, x: _Array) -> _Array:
        return (self._whole.cdf(x) - self._below) / self._mass

    def _ppf(self, q: _Array) -> _Array:
        return self._whole.ppf(self._below + q * self._mass)


def _triangle(low: float, high: float) -> _Any:
    return _stats.triang(0.5, low, high - low)


# Iooss's river: flow in m³/s, Strickler's coefficient, then levels, heights and lengths in m.
_flood = _with_laws(
    Q=_Flow(a=500, b=3000, name="truncated gumbel_r")(),
    Ks=_stats.truncnorm(-15 / 8, _np.inf, 30, 8),
    Zv=_triangle(49, 51),
    Zm=_triangle(54, 56),
    Hd=(7.0, 9.0),
    Cb=_triangle(55, 56),
    L=_triangle(4990, 5010),
    B=_triangle(295, 305),
)


@_flood
def flood_overflow(*inputs: _Array) -> _Array:
    """The height of a river above its dyke in m, which is above -7 with probability 5.51e-4."""
    flow, strickler, downstream, upstream, dyke, bank, length, width = inputs
    depth = (flow / (width * strickler * _np.sqrt((upstream - downstream) / length))) ** 0.6
    return downstream + depth - dyke - bank


@_flood
def flood_cost(*inputs: _Array) -> _Array:
    """The yearly cost of that dyke and its damage, in millions of euros."""
    overflow, dyke = flood_overflow._function(*inputs), inputs[4]
    damage = 1 - 0.8 * _np.exp(-1000 / _np.minimum(overflow, -1e-3) ** 4)
    return damage + _np.maximum(dyke, 8) / 20
