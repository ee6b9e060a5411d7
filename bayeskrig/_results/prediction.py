"""The predictive distributions at some points."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, Mask, Seed, chunks
from bayeskrig._base.messages import check_count, check_level, plural, warn
from bayeskrig._observations.links import LinkFamily
from bayeskrig._observations.transforms import IDENTITY, Transform
from bayeskrig._results.compound_law import CompoundLaw
from bayeskrig._results.laws import MixtureLaw, PredictiveLaw, TransformedLaw
from bayeskrig._results.mixture import Mixture
from bayeskrig._results.scatter import Scatter
from bayeskrig._results.student_law import StudentLaw

TARGETS = {
    "observation": "a new observation, noise included",
    "field": "the field, without noise",
    "reinterpolated": "the field, as an interpolator of the smoothed data sees it",
}


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """The predictive distributions at some points, one for each point.

    `Fit.predict` makes it. It has the methods of a frozen SciPy distribution, and each gives one
    value for each point, in the units of y. ``len(prediction)`` is the number of points.

    Attributes
    ----------
    target : str
        What is predicted: "observation", "field" or "reinterpolated".
    extrapolated : ndarray of bool, shape (n_points,)
        True for each point that lies well outside the data.
    warnings : tuple of str
        Any reasons to doubt the prediction, including the checks that the fit failed.

    Notes
    -----
    An argument such as `y` or `q` is broadcast against the points, which are the last axis. So it
    may be a single number, a value for each point, or a column of shape (k, 1). A column gives a
    result of shape (k, n_points).

    The distribution of a count is discrete. Its quantiles are whole numbers, and `logpdf` is the
    logarithm of a probability.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
    >>> prediction = fit.predict({"x": [1, 3], "y": [2, 3]})
    >>> prediction.mean().round()
    array([868., 815.])
    >>> prediction.sf(850).round(2)
    array([0.91, 0.04])
    """

    _law: PredictiveLaw
    _index: pd.Index
    target: str
    extrapolated: Mask
    warnings: tuple[str, ...]

    @classmethod
    def _plain(cls, law: PredictiveLaw) -> "Prediction":
        """Of new observations at points that have no labels."""
        inside = np.zeros(len(law), bool)
        return Prediction(law, pd.RangeIndex(len(law)), "observation", inside, ())

    def __len__(self) -> int:
        return len(self._law)

    def __repr__(self) -> str:
        return (
            f"Prediction at {plural(len(self), 'point')} of {TARGETS.get(self.target, self.target)}"
        )

    @property
    def transformed(self) -> "Prediction":
        """The `Prediction` of the transformed response, such as log y.

        For a family with a link, it is that of the latent value, such as the log of the rate.
        In an average over models with different transforms, it is that of y itself.
        """
        return replace(self, _law=self._law.transformed())

    def mean(self) -> Array:
        """Give the mean at each point.

        Returns
        -------
        ndarray of shape (n_points,)
            The means. One that does not exist is infinite or NaN.

        Warns
        -----
        KrigingWarning
            If a mean does not exist. That can happen with few rows under a log or Box-Cox
            transform. Use `median` there.

        Notes
        -----
        Under a transform, tails rarer than one in a billion are left out if that hardly matters.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> prediction = fit.predict({"x": [1, 3], "y": [2, 3]})
        >>> prediction.mean().round()
        array([868., 815.])
        """
        self._warn_if_infinite(means=self._moments[0])
        return self._moments[0].copy()

    def var(self) -> Array:
        """Give the variance at each point.

        Returns
        -------
        ndarray of shape (n_points,)
            The variances. One that does not exist is infinite or NaN, with a warning.

        See Also
        --------
        variance_parts : Split the variance by its source.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> prediction = fit.predict({"x": [1, 3], "y": [2, 3]})
        >>> prediction.var().round()  # may vary
        array([187., 365.])
        """
        self._warn_if_infinite(spreads=self._moments[1])
        return self._moments[1].copy()

    def std(self) -> Array:
        """Give the standard deviation at each point.

        Returns
        -------
        ndarray of shape (n_points,)
            The standard deviations. One that does not exist is infinite or NaN, with a warning.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> prediction = fit.predict({"x": [1, 3], "y": [2, 3]})
        >>> prediction.std().round()
        array([14., 19.])
        """
        return np.sqrt(self.var())

    def median(self) -> Array:
        """Give the median at each point. Unlike the mean, it always exists.

        Returns
        -------
        ndarray of shape (n_points,)
            The medians.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> prediction = fit.predict({"x": [1, 3], "y": [2, 3]})
        >>> prediction.median().round()
        array([868., 815.])
        """
        return self.ppf(0.5)

    def ppf(self, q: ArrayLike) -> Array:
        """Give quantiles at each point. They are solved for, not simulated.

        Parameters
        ----------
        q : float or array_like
            Probabilities from 0 to 1: a number, one for each point, or a column of shape (k, 1).

        Returns
        -------
        ndarray of shape (n_points,) or (k, n_points)
            The values below which y lies with probability `q`.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> prediction = fit.predict({"x": [1, 3], "y": [2, 3]})
        >>> prediction.ppf([[0.05], [0.95]]).round()
        array([[846., 784.],
               [891., 847.]])
        """
        levels = np.asarray(q, dtype=float)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise ValueError(f"q must lie between 0 and 1; got {q!r}.")
        return self._at(type(self._law).ppf, levels, "q")

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Give the equal-tailed interval at each point.

        Parameters
        ----------
        level : float, default 0.95
            The probability that the interval holds. The two tails outside it are equally likely.

        Returns
        -------
        lower : ndarray of shape (n_points,)
            The lower end of each interval.
        upper : ndarray of shape (n_points,)
            The upper end of each interval.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> prediction = fit.predict({"x": [1, 3], "y": [2, 3]})
        >>> lower, upper = prediction.interval(0.95)
        >>> lower.round(), upper.round()
        (array([841., 778.]), array([895., 853.]))
        """
        check_level(level)
        return self.ppf((1 - level) / 2), self.ppf((1 + level) / 2)

    def cdf(self, y: ArrayLike) -> Array:
        """Give the probability of a value at or below `y`, at each point.

        Parameters
        ----------
        y : float or array_like
            The threshold: a number, one for each point, or a column of shape (k, 1).

        Returns
        -------
        ndarray of shape (n_points,) or (k, n_points)
            The probabilities.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> prediction = fit.predict({"x": [1, 3], "y": [2, 3]})
        >>> prediction.cdf(850).round(2)
        array([0.09, 0.96])
        """
        return self._at(type(self._law).cdf, y)

    def sf(self, y: ArrayLike) -> Array:
        """Give the probability of a value above `y`, at each point.

        This is SciPy's "survival function", 1 - `cdf`.

        Parameters
        ----------
        y : float or array_like
            The threshold: a number, one for each point, or a column of shape (k, 1).

        Returns
        -------
        ndarray of shape (n_points,) or (k, n_points)
            The probabilities.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> prediction = fit.predict({"x": [1, 3], "y": [2, 3]})
        >>> prediction.sf(850).round(2)
        array([0.91, 0.04])
        """
        return self._at(type(self._law).sf, y)

    def logpdf(self, y: ArrayLike) -> Array:
        """Give the logarithm of the density of `y`, at each point.

        Parameters
        ----------
        y : float or array_like
            The values: a number, one for each point, or a column of shape (k, 1).

        Returns
        -------
        ndarray of shape (n_points,) or (k, n_points)
            The log densities. For a count, or for a y of exactly 0 where that can occur, it is
            the log probability.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> prediction = fit.predict({"x": [1, 3], "y": [2, 3]})
        >>> prediction.logpdf([870, 800]).round(1)
        array([-3.5, -4.2])
        """
        return self._at(type(self._law).logpdf, y)

    def crps(self, y: ArrayLike) -> Array:
        r"""Score the prediction of each point by the continuous ranked probability score.

        The score rewards a distribution that is both narrow and close to the true value. For a
        prediction with no spread it is the absolute error.

        Parameters
        ----------
        y : float or array_like
            The true values: a number, one for each point, or a column of shape (k, 1).

        Returns
        -------
        ndarray of shape (n_points,) or (k, n_points)
            The scores, in the units of y. Lower is better.

        Notes
        -----
        With :math:`F` the predictive distribution function,

        .. math:: \mathrm{CRPS} = \int \big(F(t) - \mathbf{1}[t \ge y]\big)^2 \, dt.

        The integral stops at tail probabilities of 1e-7. Without that, it would be infinite for
        any posterior under the log transform. Under Box-Cox it also stops 7.5 interquartile ranges
        of log y from the median.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> prediction = fit.predict({"x": [1, 3], "y": [2, 3]})
        >>> prediction.crps([870, 800]).round()
        array([3., 9.])
        """
        return self._at(lambda law, values: law.crps(values, np.zeros(values.size)), y)

    def sample(self, n: int, *, rng: Seed = None) -> Array:
        """Draw random values at each point, independently from point to point.

        Parameters
        ----------
        n : int
            The number of draws at each point.
        rng : int or numpy.random.Generator, optional
            The seed of the draws.

        Returns
        -------
        ndarray of shape (n, n_points)
            The draws.

        See Also
        --------
        Fit.paths : Joint draws, which keep the correlation between the points.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> prediction = fit.predict({"x": [1, 3], "y": [2, 3]})
        >>> prediction.sample(3, rng=0).round()  # may vary
        array([[886., 791.],
               [836., 801.],
               [874., 841.]])
        """
        check_count("n", n)
        limits.check_memory(
            f"{n:,} draws at each point", (n, len(self)), "Ask for fewer at a time."
        )
        return self._law.sample(n, np.random.default_rng(rng))

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the prediction, with a row for each point.

        Parameters
        ----------
        level : float, default 0.95
            The probability that the interval holds. The two tails outside it are equally likely.

        Returns
        -------
        DataFrame
            The columns ``mean``, ``sd``, ``lower``, ``median`` and ``upper``, on the index of the
            points. Its ``attrs`` record the target and the level.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> prediction = fit.predict({"x": [1, 3], "y": [2, 3]})
        >>> prediction.to_frame().round()
            mean    sd  lower  median  upper
        0  868.0  14.0  841.0   868.0  895.0
        1  815.0  19.0  778.0   815.0  853.0
        """
        lower, upper = self.interval(level)
        mean, variance = self._moments
        self._warn_if_infinite(means=mean, spreads=variance)
        columns = {"mean": mean, "sd": np.sqrt(variance), "lower": lower, "median": self.median()}
        frame = pd.DataFrame(columns | {"upper": upper}, index=self._index)
        frame.attrs = {"target": self.target, "level": level, "interval": "equal-tailed"}
        return frame

    def variance_parts(self) -> pd.DataFrame:
        """Split the variance at each point by its source.

        Returns
        -------
        DataFrame
            A row for each point. The columns add up to the variance of the transformed response:

            - ``interpolation``: the variance of simple kriging, from the distance to the data.
            - ``trend``: what universal kriging adds, because the coefficients are estimated.
            - ``noise``: the nugget, and any known noise.
            - ``parameters``: the disagreement between posterior draws of the covariance
              parameters. Plug-in kriging leaves this part out.
            - ``models``: in an average over models, the disagreement between them.

        Notes
        -----
        If the models of an average have different transforms, the split is of the variance of y
        itself.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().fit(bk.datasets.topo(), "z", rng=0)
        >>> fit.predict({"x": [1, 3], "y": [2, 3]}).variance_parts().round()  # may vary
           interpolation  trend  noise  parameters
        0          222.0    0.0   70.0         4.0
        1          402.0    0.0   70.0        11.0
        """
        pieces = [self._law[part].variance_parts() for part in self._chunks() or [slice(0)]]
        parts = {name: np.concatenate([one[name] for one in pieces]) for name in pieces[0]}
        return pd.DataFrame(parts, index=self._index)

    def _widened(self, variance: Array) -> "Prediction":
        assert isinstance(self._law, MixtureLaw)
        return replace(self, _law=self._law.widened(variance))

    def _log_likelihood(self, y: Array, sides: Array) -> Array:
        """As `logpdf`, but where a side is not 0, the log probability of lying beyond y."""
        found = self.logpdf(y)
        if sides.any():
            with np.errstate(divide="ignore"):
                beyond = np.log(np.where(sides < 0, self.cdf(y), self.sf(y)))
            found = np.where(sides, beyond, found)
        return found

    def _best_guess(self) -> Array:
        """The point prediction: the mean, or the median where the mean cannot be relied on."""
        return self._in_chunks(type(self._law).best_guess)

    def _chunks(self) -> list[slice]:
        return list(chunks(len(self), self._law.width))

    def _in_chunks(self, method: Callable[..., Array], *arguments: Array) -> Array:
        """`method(law, *arguments)` over all points, with temporaries of bounded size."""
        parts = self._chunks()
        found = [method(self._law[part], *(one[part] for one in arguments)) for part in parts]
        return np.concatenate(found, axis=-1) if found else np.zeros(0)

    def _at(self, method: Callable[..., Array], given: ArrayLike, name: str = "y") -> Array:
        values = np.asarray(given, dtype=float)
        try:
            values = np.broadcast_to(values, np.broadcast_shapes(values.shape, (len(self),)))
        except ValueError:
            raise ValueError(
                f"{name} must be a number, have an entry for each of the {len(self):,} points, or "
                f"be a column of shape (k, 1); got the shape {values.shape}."
            ) from None
        rows = values.reshape(-1 if len(self) else 0, len(self))
        return np.reshape([self._in_chunks(method, row) for row in rows], values.shape)

    def _warn_if_infinite(self, **asked: Array) -> None:
        warn(*self._law.why_infinite(**asked))

    @cached_property
    def _moments(self) -> Array:
        return self._in_chunks(type(self._law).moments).reshape(2, len(self))


def law_of(
    mixture: Mixture,
    transform: Transform = IDENTITY,
    tail_df: float = np.inf,
    *,
    parts: Array | None = None,
    scatter: Scatter | None = None,
) -> MixtureLaw:
    """With a `scatter`, the mixture is of the latent value behind a new observation."""
    if scatter is None:
        return TransformedLaw(mixture, transform, tail_df, parts=parts)
    kind = CompoundLaw if isinstance(scatter.family, LinkFamily) else StudentLaw
    return kind(mixture, transform, tail_df, parts=parts, scatter=scatter)
