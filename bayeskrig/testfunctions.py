"""Cheap stand-ins for a simulator, each with the laws of its inputs.

A test function ``f`` can be used in three ways:

- ``f(X)`` gives its value at each row of a table or an array.
- ``f.laws`` is a dict with each input's law: a SciPy distribution, or the two ends of a uniform
  one. Give it to an analysis such as `sobol`.
- ``f.runs(n, rng=0)`` gives a Latin hypercube of `n` points that follow the laws, as a DataFrame,
  and the function's values there, as a Series. Give these to a model's `fit`.
"""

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

    def __post_init__(self) -> None:
        # So that help() explains this function, and not the class.
        object.__setattr__(self, "__doc__", self._function.__doc__)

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

    def __reduce__(self) -> str:
        """Pickled by name, as a function is, so that a pool of processes can run it."""
        return self._function.__name__

    def __repr__(self) -> str:
        summary = str(self.__doc__).partition("\n")[0]
        return f"{self._function.__name__}({', '.join(self._laws)}): {summary}"


def _with_laws(**laws: _Any) -> _Callable[[_Callable[..., _Array]], _Simulator]:
    return lambda function: _Simulator(function, laws)


@_with_laws(x1=(-5.0, 10.0), x2=(0.0, 15.0))
def branin(x1: _Array, x2: _Array) -> _Array:
    r"""Branin's function, with three minima of 0.397887.

    It is smooth and has two inputs, so it suits trials of emulation and of optimisation.

    ``branin.laws`` holds the inputs' laws. ``branin.runs(n, rng=0)`` gives a Latin hypercube of `n`
    points that follow them, and the function's values there.

    Parameters
    ----------
    X : DataFrame or array_like of shape (m, 2)
        The points, with the columns ``x1`` and ``x2``. An array has them in that order.

    Returns
    -------
    ndarray of shape (m,)
        The function's value at each row.

    Notes
    -----
    .. math::

        f(x) = \left(x_2 - \frac{5.1}{4\pi^2} x_1^2 + \frac{5}{\pi} x_1 - 6\right)^2
        + 10 \left(1 - \frac{1}{8\pi}\right) \cos x_1 + 10

    ``x1`` is uniform on [-5, 10], and ``x2`` on [0, 15]. The minima lie at :math:`(-\pi, 12.275)`,
    :math:`(\pi, 2.275)` and :math:`(3\pi, 2.475)`.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> branin = bk.testfunctions.branin
    >>> branin([[3.14159, 2.275], [0, 0]]).round(3).tolist()
    [0.398, 55.602]
    >>> branin.laws
    {'x1': (-5.0, 10.0), 'x2': (0.0, 15.0)}
    >>> X, y = branin.runs(20, rng=0)
    >>> X.shape, y.name
    ((20, 2), 'branin')
    """
    valley = x2 - 5.1 * x1**2 / (4 * _np.pi**2) + 5 * x1 / _np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * _np.pi)) * _np.cos(x1) + 10


@_with_laws(**dict.fromkeys(["x1", "x2", "x3"], (-_np.pi, _np.pi)))
def ishigami(x1: _Array, x2: _Array, x3: _Array) -> _Array:
    r"""Ishigami's function, in which x3 acts only together with x1.

    Its Sobol indices are known, so it suits trials of sensitivity analysis.

    ``ishigami.laws`` holds the inputs' laws. ``ishigami.runs(n, rng=0)`` gives a Latin hypercube of
    `n` points that follow them, and the function's values there.

    Parameters
    ----------
    X : DataFrame or array_like of shape (m, 3)
        The points, with the columns ``x1``, ``x2`` and ``x3``. An array has them in that order.

    Returns
    -------
    ndarray of shape (m,)
        The function's value at each row.

    Notes
    -----
    .. math:: f(x) = \sin x_1 + 7 \sin^2 x_2 + 0.1\, x_3^4 \sin x_1

    Each input is uniform on :math:`[-\pi, \pi]`. The first-order Sobol indices are 0.3139, 0.4424
    and 0. The total indices are 0.5576, 0.4424 and 0.2437.

    Examples
    --------
    Where ``x1`` is 0, ``x3`` has no effect:

    >>> import bayeskrig as bk
    >>> ishigami = bk.testfunctions.ishigami
    >>> ishigami([[0, 1, 0], [0, 1, 3]]).round(2).tolist()
    [4.96, 4.96]
    >>> X, y = ishigami.runs(30, rng=0)
    >>> list(X.columns), len(y)
    (['x1', 'x2', 'x3'], 30)
    """
    return _np.sin(x1) + 7 * _np.sin(x2) ** 2 + 0.1 * x3**4 * _np.sin(x1)


@_with_laws(x1=(-10.0, 10.0), x2=(-10.0, 10.0))
def rare_toy(x1: _Array, x2: _Array) -> _Array:
    r"""Barbillon's rare-event example, which is below 0.01 with probability 4.723e-4.

    ``rare_toy.laws`` holds the inputs' laws. ``rare_toy.runs(n, rng=0)`` gives a Latin hypercube of
    `n` points that follow them, and the function's values there.

    Parameters
    ----------
    X : DataFrame or array_like of shape (m, 2)
        The points, with the columns ``x1`` and ``x2``. An array has them in that order.

    Returns
    -------
    ndarray of shape (m,)
        The function's value at each row.

    Notes
    -----
    The function comes from [1]_:

    .. math:: f(x) = 2 - \frac{\sin x_1}{x_1} - \frac{\sin(x_2 + 2)}{x_2 + 2}

    Both inputs are uniform on [-10, 10]. The least value is 0, at (0, -2).

    References
    ----------
    .. [1] P. Barbillon, *Méthodes d'interpolation à noyaux pour l'approximation de fonctions type
       boîte noire coûteuses*, PhD thesis, Université Paris-Sud 11, 2010.
       https://tel.archives-ouvertes.fr/tel-00559502

    Examples
    --------
    The event is so rare that none of 50 runs meets it:

    >>> import bayeskrig as bk
    >>> toy = bk.testfunctions.rare_toy
    >>> toy([[0, -2], [5, 5]]).round(2).tolist()
    [0.0, 2.1]
    >>> X, y = toy.runs(50, rng=0)
    >>> print((y < 0.01).sum())
    0
    """
    return 2 - _np.sinc(x1 / _np.pi) - _np.sinc((x2 + 2) / _np.pi)


@_with_laws(x1=_stats.norm(), x2=_stats.norm())
def four_branch(x1: _Array, x2: _Array) -> _Array:
    r"""A system with four ways to fail, which is below 0 with probability 2.2228e-3.

    It fails in four directions from the origin, and a method for rare events must find them all.

    ``four_branch.laws`` holds the inputs' laws. ``four_branch.runs(n, rng=0)`` gives a Latin
    hypercube of `n` points that follow them, and the function's values there.

    Parameters
    ----------
    X : DataFrame or array_like of shape (m, 2)
        The points, with the columns ``x1`` and ``x2``. An array has them in that order.

    Returns
    -------
    ndarray of shape (m,)
        The function's value at each row.

    Notes
    -----
    .. math::

        f(x) = \min\left(3 + 0.1 (x_1 - x_2)^2 - \frac{|x_1 + x_2|}{\sqrt{2}},\;
        \frac{7}{\sqrt{2}} - |x_1 - x_2|\right)

    Both inputs are standard normal.

    Examples
    --------
    The system is safe at the origin, and fails at the other two points:

    >>> import bayeskrig as bk
    >>> system = bk.testfunctions.four_branch
    >>> system([[0, 0], [3, 3], [3, -3]]).round(2).tolist()
    [3.0, -1.24, -1.05]
    >>> X, y = system.runs(20, rng=0)
    >>> X.shape, y.name
    ((20, 2), 'four_branch')
    """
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
    r"""The height of a river above its dyke in m, which is above -7 with probability 5.51e-4.

    A negative value means that the water stays below the top of the dyke.

    ``flood_overflow.laws`` holds the inputs' laws. ``flood_overflow.runs(n, rng=0)`` gives a Latin
    hypercube of `n` points that follow them, and the function's values there.

    Parameters
    ----------
    X : DataFrame or array_like of shape (m, 8)
        The points, with the columns that the Notes list. An array has them in that order.

    Returns
    -------
    ndarray of shape (m,)
        The overflow at each row, in m.

    See Also
    --------
    flood_cost : The cost of the same dyke.

    Notes
    -----
    This is Iooss's model of a river, as given in [1]_:

    .. math::

        S = \left(\frac{Q}{B K_s \sqrt{(Z_m - Z_v) / L}}\right)^{0.6} + Z_v - H_d - C_b

    The inputs are independent, and each triangular law is symmetric.

    ======  ===================================  ================================================
    Input   Meaning                              Law
    ======  ===================================  ================================================
    ``Q``   The year's greatest flow, in m³/s    Gumbel (mode 1013, scale 558), cut to [500, 3000]
    ``Ks``  Strickler's coefficient of friction  Normal (mean 30, sd 8), cut off below 15
    ``Zv``  The river's level downstream, in m   Triangular on [49, 51]
    ``Zm``  The river's level upstream, in m     Triangular on [54, 56]
    ``Hd``  The dyke's height, in m              Uniform on [7, 9]
    ``Cb``  The bank's level, in m               Triangular on [55, 56]
    ``L``   The length of the stretch, in m      Triangular on [4990, 5010]
    ``B``   The river's width, in m              Triangular on [295, 305]
    ======  ===================================  ================================================

    References
    ----------
    .. [1] O. Roustant, *Metamodeling with Gaussian processes*, lecture notes, 2024, section 6.2.
       https://hal.science/hal-04509167v1

    Examples
    --------
    >>> import bayeskrig as bk
    >>> flood = bk.testfunctions.flood_overflow
    >>> flood([[1013, 30, 50, 55, 8, 55.5, 5000, 300]]).round(2).tolist()
    [-11.36]
    >>> X, overflow = flood.runs(20, rng=0)
    >>> list(X.columns), len(overflow)
    (['Q', 'Ks', 'Zv', 'Zm', 'Hd', 'Cb', 'L', 'B'], 20)
    """
    flow, strickler, downstream, upstream, dyke, bank, length, width = inputs
    depth = (flow / (width * strickler * _np.sqrt((upstream - downstream) / length))) ** 0.6
    return downstream + depth - dyke - bank


@_flood
def flood_cost(*inputs: _Array) -> _Array:
    r"""The yearly cost of a river's dyke and of its damage, in millions of euros.

    ``flood_cost.laws`` holds the inputs' laws, which are those of `flood_overflow`.
    ``flood_cost.runs(n, rng=0)`` gives a Latin hypercube of `n` points that follow them, and the
    function's values there.

    Parameters
    ----------
    X : DataFrame or array_like of shape (m, 8)
        The points, as for `flood_overflow`.

    Returns
    -------
    ndarray of shape (m,)
        The cost at each row, in millions of euros.

    See Also
    --------
    flood_overflow : The overflow, with the meaning and the law of each input.

    Notes
    -----
    The cost depends on the overflow :math:`S` and on the dyke's height :math:`H_d` [1]_:

    .. math::

        C = \frac{\max(H_d, 8)}{20} + \begin{cases}
        1 - 0.8 \exp(-1000 / S^4) & \text{if } S < 0, \\
        1 & \text{otherwise.} \end{cases}

    References
    ----------
    .. [1] O. Roustant, *Metamodeling with Gaussian processes*, lecture notes, 2024, section 6.2.
       https://hal.science/hal-04509167v1

    Examples
    --------
    >>> import bayeskrig as bk
    >>> cost = bk.testfunctions.flood_cost
    >>> cost([[1013, 30, 50, 55, 8, 55.5, 5000, 300]]).round(2).tolist()
    [0.65]
    >>> X, y = cost.runs(20, rng=0)
    >>> X.shape, y.name
    ((20, 8), 'flood_cost')
    """
    overflow, dyke = flood_overflow._function(*inputs), inputs[4]
    damage = 1 - 0.8 * _np.exp(-1000 / _np.minimum(overflow, -1e-3) ** 4)
    return damage + _np.maximum(dyke, 8) / 20
