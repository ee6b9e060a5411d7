"""Kriging seen from the other side: kernel interpolation, splines and ridge regression."""

import math

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, chunks
from bayeskrig._io.frames import TableLike
from bayeskrig._model.process import Process
from bayeskrig._solvers.functionals import Points


class Interpolant:
    r"""The kriging mean, seen as a kernel interpolant, a spline or a ridge regression.

    `PlugIn.interpolant` makes it. Call it on points to get its values. It also gives a bound on
    the error that assumes nothing random, only that the true function has a limited norm.

    Notes
    -----
    Let :math:`k` be the kernel without its variance, :math:`x_i` the sites, and :math:`a_i` the
    `weights`. The interpolant is

    .. math:: s(x) = \sum_i a_i \, k(x, x_i) + \text{trend}(x).

    With :math:`\lambda` the `ridge`, it is the function that minimises

    .. math:: \sum_i \big(y_i - s(x_i)\big)^2 + \lambda \, \lVert s \rVert^2.

    The norm is that of the kernel's native space (its reproducing kernel Hilbert space), and it
    ignores the trend. When the ridge is 0, :math:`s` is the function of least norm that passes
    through the data [1]_.

    References
    ----------
    .. [1] P. Barbillon, *Méthodes d'interpolation à noyaux pour l'approximation de fonctions
       type boîte noire coûteuses*, PhD thesis, Université Paris-Sud 11, 2010.
       https://tel.archives-ouvertes.fr/tel-00559502

    Examples
    --------
    >>> import numpy as np
    >>> import bayeskrig as bk
    >>> x = np.linspace(0, 3, 4)
    >>> model = bk.Kriging(bk.Matern(2.5, range=2), variance=1, nugget=0)
    >>> spline = model.plug_in(x, np.sin(x)).interpolant()
    >>> spline([1, 1.5]).round(2)
    array([0.84, 1.02])
    >>> print(f"{spline.norm:.2f}")
    1.79
    """

    def __init__(self, process: Process):
        self._process, self._problem = process, process.problem
        problem, solver = process.problem, process.solver
        if (
            problem.transformed.transform._name
            or problem.structure.obstacle
            or problem.trend_prior.normal
        ):
            raise ValueError(
                "interpolant() needs a model with no transform, gradients, cokriging or prior on "
                "the coefficients."
            )
        self._weights = pd.Series(process.rows.weights, problem.data.frame.index, name="weight")
        squared = solver.weights @ solver.sites.covariance(solver.kernel) @ solver.weights
        self._norm = math.sqrt(max(squared, 0.0))

    def __repr__(self) -> str:
        return f"Interpolant of norm {self.norm:.4g}, with a ridge of {self.ridge:.4g}"

    @property
    def weights(self) -> pd.Series:
        """The coefficient of the kernel at each site, as a Series on the index of the data."""
        return self._weights.copy()

    @property
    def norm(self) -> float:
        """The norm of the interpolant in the kernel's native space, in the units of y."""
        return self._norm

    @property
    def ridge(self) -> float:
        """The penalty on the squared norm, which is the nugget ratio.

        If the nugget varies, this is its typical value. Known noise adds to it row by row.
        """
        return self._process.nugget_ratio

    def __call__(self, X: TableLike) -> Array:
        """Evaluate the interpolant at some points.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The points, one in each row.

        Returns
        -------
        ndarray of shape (n_points,)
            Its values, which are the kriging means.

        Examples
        --------
        >>> import numpy as np
        >>> import bayeskrig as bk
        >>> x = np.linspace(0, 3, 4)
        >>> model = bk.Kriging(bk.Matern(2.5, range=2), variance=1, nugget=0)
        >>> spline = model.plug_in(x, np.sin(x)).interpolant()
        >>> spline([1, 1.5]).round(2)
        array([0.84, 1.02])
        """
        return self._process.krige(self._targets(X)).mean

    def lagrange(self, X: TableLike) -> Array:
        """Give the Lagrange functions, or kriging weights, at some points.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The points, one in each row.

        Returns
        -------
        ndarray of shape (n_points, n_rows)
            How much each observation counts in the value at each point.

        Examples
        --------
        >>> import numpy as np
        >>> import bayeskrig as bk
        >>> x = np.linspace(0, 3, 4)
        >>> model = bk.Kriging(bk.Matern(2.5, range=2), variance=1, nugget=0)
        >>> spline = model.plug_in(x, np.sin(x)).interpolant()
        >>> spline.lagrange([1.5]).round(2)
        array([[-0.09,  0.59,  0.59, -0.09]])
        """
        return self._process.kriging_weights(self._targets(X))

    def power(self, X: TableLike) -> Array:
        r"""Give the power function: the largest error at each point, among functions of norm 1.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The points, one in each row.

        Returns
        -------
        ndarray of shape (n_points,)
            The power function. Without noise it is the kriging sd divided by the field's sd, and
            so it is 0 at the sites.

        Notes
        -----
        With :math:`w(x)` the weights of `lagrange`, :math:`k(x)` the kernel between the point and
        the sites, and :math:`K` the kernel among the sites [1]_,

        .. math:: P(x)^2 = k(x, x) - 2 \, w(x)^\top k(x) + w(x)^\top K \, w(x).

        References
        ----------
        .. [1] P. Barbillon, *Méthodes d'interpolation à noyaux pour l'approximation de fonctions
           type boîte noire coûteuses*, PhD thesis, Université Paris-Sud 11, 2010.
           https://tel.archives-ouvertes.fr/tel-00559502

        Examples
        --------
        >>> import numpy as np
        >>> import bayeskrig as bk
        >>> x = np.linspace(0, 3, 4)
        >>> model = bk.Kriging(bk.Matern(2.5, range=2), variance=1, nugget=0)
        >>> spline = model.plug_in(x, np.sin(x)).interpolant()
        >>> spline.power([1, 1.25, 1.5]).round(2)
        array([0.  , 0.05, 0.07])
        """
        targets, process = self._targets(X), self._process
        kriged = process.krige(targets)
        squared = kriged.interpolation + kriged.trend
        for part in chunks(len(targets), len(self._weights)):
            squared[part] -= process.kriging_weights(targets[part]) ** 2 @ process.rows.noise
        return np.sqrt(np.maximum(squared, 0.0))

    def bound(self, X: TableLike, norm: float) -> Array:
        r"""Bound the error, if the data are exact values of a function of limited norm.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The points, one in each row.
        norm : float
            An upper limit on the norm of the true function. It cannot be less than the
            interpolant's own norm.

        Returns
        -------
        ndarray of shape (n_points,)
            The most by which the interpolant can differ from the true function.

        Notes
        -----
        With :math:`P` the `power` function and :math:`M` the given `norm`, the bound is

        .. math:: \lvert f(x) - s(x) \rvert \le P(x) \sqrt{M^2 - \lVert s \rVert^2}.

        With a nugget or known noise, it is :math:`P(x) \, M`.

        Examples
        --------
        >>> import numpy as np
        >>> import bayeskrig as bk
        >>> x = np.linspace(0, 3, 4)
        >>> model = bk.Kriging(bk.Matern(2.5, range=2), variance=1, nugget=0)
        >>> spline = model.plug_in(x, np.sin(x)).interpolant()
        >>> spline.bound([1, 1.25, 1.5], norm=2 * spline.norm).round(2)
        array([0.  , 0.17, 0.23])
        """
        if not self.norm <= norm < math.inf:
            raise ValueError(
                f"norm must be at least {self.norm:.6g}: no function with less has these values."
            )
        # An interpolant's error is orthogonal to it, which leaves the error less of the norm.
        is_exact = not self._process.solver.noise.any()
        return self.power(X) * math.sqrt(norm**2 - is_exact * self.norm**2)

    def _targets(self, X: TableLike) -> Points:
        return self._problem.space.encode(self._problem.data.points(X))
