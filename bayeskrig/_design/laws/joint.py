"""The joint law of the inputs."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, Seed
from bayeskrig._base.messages import check_option, listing
from bayeskrig._design.laws.marginals import FARTHEST, marginal
from bayeskrig._design.laws.over_time import read_like
from bayeskrig._design.tabulation import tabulate
from bayeskrig._io.frames import TableLike, Time, has_labels, has_names, to_pandas

Correlation: TypeAlias = Mapping[tuple[str, str], float] | TableLike

_KNOTS_PER_UNIT = 100


class Laws(Mapping[str, Any]):
    r"""The probability distributions of the inputs, and the dependence between them.

    For independent inputs, a plain dict is enough wherever laws are asked for. `Laws` adds
    dependence by a Gaussian copula, and draws samples. It can be read like the dict that it holds.

    Parameters
    ----------
    laws : dict
        From each input's name to its law, which is one of these:

        - a SciPy distribution, or a `Truncated` one;
        - ``(low, high)``, for a uniform law;
        - a dict from each category to its probability or count;
        - an array of observed values;
        - one fixed value.
    correlation : dict, DataFrame or array_like, optional
        The correlations of the inputs' normal scores. Give some pairs, as ``{("a", "b"): 0.5}``, a
        DataFrame labelled with the inputs' names, or a matrix in their order. By default the inputs
        are independent.

    Notes
    -----
    The normal score of an input with the distribution function :math:`F` is
    :math:`\Phi^{-1}(F(x))`. A rank correlation :math:`r` corresponds to a `correlation` of
    :math:`2 \sin(\pi r / 6)`.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> from scipy import stats
    >>> marginals = {"flow": stats.gumbel_r(1013, 558), "dyke": (7, 9)}
    >>> laws = bk.Laws(marginals, correlation={("flow", "dyke"): 0.5})
    >>> laws.correlation
          flow  dyke
    flow   1.0   0.5
    dyke   0.5   1.0
    """

    def __init__(self, laws: Mapping[str, Any], correlation: Correlation | None = None):
        if not isinstance(laws, Mapping) or not laws or not all(isinstance(k, str) for k in laws):
            raise TypeError(
                "laws must be a dict from each input's name to its law, such as "
                f'{{"flow": scipy.stats.norm(900, 50), "dyke": (7, 9)}}; got {laws!r}.'
            )
        if correlation is None and isinstance(laws, Laws):
            correlation = laws.correlation.to_numpy()
        self._laws, self._names = dict(laws), pd.Index(list(laws))
        self._marginals = [marginal(name, law) for name, law in laws.items()]
        self._correlation = _matrix({} if correlation is None else correlation, list(laws))
        try:
            self._root = np.linalg.cholesky(self._correlation)
        except np.linalg.LinAlgError:
            raise ValueError(
                "correlation must be positive definite: no inputs can have all these correlations "
                "at once, or one is an exact function of the others. Weaken the strongest."
            ) from None

    def __getitem__(self, name: str) -> Any:
        return self._laws[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._laws)

    def __len__(self) -> int:
        return len(self._laws)

    def __repr__(self) -> str:
        tied = self._tied()
        return f"Laws of {listing(self)}, " + (
            f"with dependence among {listing(tied)}" if tied else "independent"
        )

    @property
    def correlation(self) -> pd.DataFrame:
        """The correlation matrix of the inputs' normal scores, as a DataFrame."""
        return pd.DataFrame(self._correlation, index=list(self), columns=list(self), copy=True)

    def sample(self, n: int, *, rng: Seed = None) -> pd.DataFrame:
        """Draw independent random points from the laws.

        Parameters
        ----------
        n : int
            The number of points.
        rng : int or numpy.random.Generator, optional
            A seed, which makes the result repeatable.

        Returns
        -------
        DataFrame
            A row for each point, and a column for each input.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> laws = bk.Laws({"dyke": (7, 9), "soil": {"clay": 0.3, "sand": 0.7}})
        >>> points = laws.sample(10_000, rng=0)
        >>> print(f"{points['dyke'].mean():.1f}", f"{(points['soil'] == 'clay').mean():.1f}")
        8.0 0.3
        """
        limits.POINTS.check_argument("n", n)
        limits.check_memory(f"{n:,} points", (n, len(self)), "Ask for fewer at a time.")
        return self._table(self._points(np.random.default_rng(rng).standard_normal((n, len(self)))))

    def _read_like(self, times: Mapping[str, Time]) -> "Laws":
        """With dates in the time zone and the order of day and month that a fit has."""
        return Laws(read_like(self, times), self._correlation) if times else self

    def _points(self, normals: Array) -> Array:
        """From independent standard normal values to inputs, along the last axis."""
        return self._at(normals @ self._root.T)

    def _interpolated_points(self, normals: Array) -> Array:
        """Nearly `_points`, for rows of normal values, without the cost of SciPy's quantiles.

        Close to a step of a discrete law, the result may lie between two of its values.
        """
        scores = np.clip(self._root @ normals.T, -FARTHEST, FARTHEST)
        places = (scores + FARTHEST) * _KNOTS_PER_UNIT
        knots, (values, rises) = places.astype(np.intp), self._quantile_table
        fractions = places - knots
        knots += values.shape[1] * np.arange(len(self))[:, None]
        return (values.take(knots) + fractions * rises.take(knots)).T

    @cached_property
    def _quantile_table(self) -> tuple[Array, Array]:
        """Each input's values at evenly spaced scores, and the rise from each to the next."""
        scores = np.linspace(-FARTHEST, FARTHEST, round(2 * FARTHEST * _KNOTS_PER_UNIT) + 1)
        values = self._at(np.outer(scores, np.ones(len(self)))).T.copy()
        return values, np.diff(values, append=values[:, -1:])

    def _at(self, scores: Array) -> Array:
        """From each input's own normal score to its value, along the last axis."""
        points = np.stack([law.at(scores[..., k]) for k, law in enumerate(self._marginals)], -1)
        if not np.isfinite(points).all():
            broken = ~np.isfinite(points).reshape(-1, len(self)).all(axis=0)
            raise ValueError(
                f"The law of {listing(np.array(list(self))[broken])} has quantiles that are not "
                "finite far in its tails. Bound it with Truncated(law, low, high)."
            )
        return points

    def _table(self, points: Array) -> pd.DataFrame:
        columns = [law.decode(row) for law, row in zip(self._marginals, points.T, strict=True)]
        return tabulate(columns, self._names)

    def _tied(self, allowed: Array | bool = False) -> list[str]:
        """The inputs that depend on another, leaving aside the `allowed` pairs."""
        ties = (self._correlation != np.eye(len(self))) & ~np.asarray(allowed)
        return [name for name, row in zip(self, ties, strict=True) if row.any()]


def _matrix(given: object, names: list[str]) -> Array:
    matrix = np.eye(len(names))
    if isinstance(given, xr.DataArray) and given.ndim == len(given.indexes) == 2:
        given = given.to_pandas()
    given = to_pandas(given)
    if isinstance(given, pd.DataFrame) and has_names(given) and not has_labels(given):
        # With no labels of their own, the rows go in the order of the columns.
        given = given.set_axis(given.columns) if len(given) == given.shape[1] else given
    if isinstance(given, pd.DataFrame):
        given = {(a, b): given.loc[a, b] for a in given.index for b in given.columns}
    if isinstance(given, Mapping):
        for pair, value in given.items():
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise ValueError(f'correlation takes pairs, as {{("a", "b"): 0.5}}; got {pair!r}.')
            for name in pair:
                check_option("input in correlation", name, names)
            i, j = map(names.index, pair)
            matrix[i, j], matrix[j, i] = value, given.get(pair[::-1], value)
    else:
        matrix = np.array(given, dtype=float)
    if (
        matrix.shape != (len(names),) * 2
        or not np.allclose(matrix, matrix.T)
        or not np.allclose(matrix.diagonal(), 1)
        or (np.abs(matrix) > 1 + 1e-9).any()
    ):
        raise ValueError(
            f"correlation must be a symmetric {len(names)} × {len(names)} matrix of numbers "
            f"between -1 and 1, with ones on its diagonal; got {matrix.tolist()}."
        )
    np.fill_diagonal(matrix, 1.0)
    return (matrix + matrix.T) / 2
