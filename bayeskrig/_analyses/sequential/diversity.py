"""Bettinger's criteria, which spread the outputs over all that the system can attain."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial import KDTree
from scipy.stats import qmc

from bayeskrig._analyses.sequential.criterion import (
    FEW_DRAWS,
    Acquisition,
    Criterion,
    Score,
    accuracy,
)
from bayeskrig._analyses.sequential.expectations import expected_distance
from bayeskrig._analyses.sequential.lookahead import Lookahead, of_own_output
from bayeskrig._analyses.sequential.search_space import SearchSpace
from bayeskrig._base.arrays import Array, chunks
from bayeskrig._base.messages import check_number, check_option
from bayeskrig._emulator.fit import emulator_of
from bayeskrig._results import student

_OUTCOMES = 64


class _RunOutputs:
    """The outputs of the runs, a row each, and their `spans`, which are the units of distance."""

    def __init__(self, space: SearchSpace, output: str | None):
        self.names = [output] if output else list(space.fits)
        fits = [space.fit(name) for name in self.names]
        self.lookaheads = [Lookahead(fit, exact=True, most=FEW_DRAWS) for fit in fits]
        runs = pd.concat([emulator_of(fit).data.frame for fit in fits]).drop_duplicates()
        self.values = np.column_stack(
            [lookahead.at(runs).centre() for lookahead in self.lookaheads]
        )
        spans = np.ptp(self.values, axis=0)
        self.spans = np.where(spans > 0, spans, 1.0)


@dataclass(frozen=True)
class Diversity(Criterion):
    r"""Choose the run whose outputs are expected to lie farthest from the known outputs.

    It spreads the runs over all the outputs that the simulator can reach, which prepares a fit for
    `invert`. With several outputs, each is measured in the span of its runs.

    Parameters
    ----------
    bounds : tuple or dict, optional
        The ``(low, high)`` beyond which an output earns nothing, or a dict of them by output. By
        default there are none, so the extreme outputs may get many runs.
    output : str, optional
        The output to aim at, if the fit has several. By default all of them count.

    See Also
    --------
    Tsallis : The same aim, with no need for bounds.

    Notes
    -----
    The score of :math:`x` is :math:`E[\min_i \lVert Y(x) - y_i \rVert]`, over the outputs
    :math:`y_i` of the runs. This is Bettinger's maximin criterion (section 4.1.2 of [1]_).

    References
    ----------
    .. [1] R. Bettinger, *Inversion d'un système par krigeage*, PhD thesis, Université de Nice
       Sophia Antipolis, 2009. https://theses.hal.science/tel-00460162

    Examples
    --------
    The widest gap between the known outputs is from 4 to 9, and the run aims at its middle.

    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(nugget=0).fit({"x": [0, 1, 2, 4, 5]}, [9.0, 4, 1, 1, 4], rng=0)
    >>> run = bk.suggest(fit, bk.criteria.Diversity(bounds=(0, 9)), {"x": (0, 5)}, rng=0)
    >>> print(f"{fit.predict(run).mean().item():.1f}")  # may vary
    6.5
    """

    bounds: Any = None

    def _acquisition(self, space: SearchSpace) -> Acquisition:
        known = _RunOutputs(space, self.output)
        low, high = self._limits(known)
        levels = (
            qmc.Sobol(2 * len(known.names), rng=space.rng)
            .random(_OUTCOMES)
            .reshape(-1, len(low), 2)
        )

        def given(pending: pd.DataFrame) -> Score:
            lookaheads = [lookahead.expecting(pending) for lookahead in known.lookaheads]
            values = np.vstack([known.values, np.transpose([one.expected for one in lookaheads])])
            if len(lookaheads) == 1:
                return lambda frame: expected_distance(lookaheads[0].at(frame), values, *low, *high)
            tree = KDTree(values / known.spans)

            def score(frame: pd.DataFrame) -> Array:
                drawn = [_outcomes(one, frame, *levels[:, k].T) for k, one in enumerate(lookaheads)]
                outcomes = np.stack(drawn, axis=-1)
                counted = ((low <= outcomes) & (outcomes <= high)).all(axis=-1)
                return np.mean(counted * tree.query(outcomes / known.spans)[0], axis=0)

            return score

        return Acquisition(given, accuracy(space))

    def _limits(self, known: _RunOutputs) -> Array:
        given = {} if self.bounds is None else self.bounds
        if not isinstance(given, Mapping):
            given = dict.fromkeys(known.names, given)
        limits = np.tile([-np.inf, np.inf], (len(known.names), 1))
        for name, pair in given.items():
            check_option("output in bounds", name, known.names)
            if np.shape(pair) != (2,) or not pair[0] < pair[1]:
                raise ValueError(f"bounds must be (low, high), in order; got {pair!r}.")
            lookahead = known.lookaheads[k := known.names.index(name)]
            limits[k] = [lookahead.weights @ lookahead.gaussian(end)[:, 0] for end in pair]
        return limits.T


def _outcomes(lookahead: Lookahead, frame: pd.DataFrame, choices: Array, levels: Array) -> Array:
    law, draws = lookahead.at(frame), np.searchsorted(np.cumsum(lookahead.weights)[:-1], choices)
    return (
        law.loc[draws] + law.scale[draws] * student.ppf(np.array([lookahead.df]), levels)[:, None]
    )


@dataclass(frozen=True)
class Tsallis(Criterion):
    r"""Choose the run whose outputs are expected to overlap least with the known outputs.

    The least overlap gives the most Tsallis entropy to a kernel density estimate of the outputs.
    Like `Diversity`, it spreads the runs over all the outputs that the simulator can reach.

    Parameters
    ----------
    bandwidth : float, default 0.01
        The bandwidth of that density estimate, as a share of the span of each output.
    output : str, optional
        The output to aim at, if the fit has several. By default all of them count.

    Notes
    -----
    For one output and one posterior draw, the score of :math:`x` is (section 4.1.6 of [1]_)

    .. math::

        -\log \sum_i \mathcal{N}\bigl(y_i;\ \mu(x),\ s^2(x) + 2 h^2\bigr).

    The :math:`y_i` are the outputs of the runs, :math:`\mu` and :math:`s^2` are the predictive mean
    and variance, and :math:`h` is `bandwidth` times the span.

    References
    ----------
    .. [1] R. Bettinger, *Inversion d'un système par krigeage*, PhD thesis, Université de Nice
       Sophia Antipolis, 2009. https://theses.hal.science/tel-00460162

    Examples
    --------
    The known outputs are 1, 4 and 9, and the run aims away from them all.

    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(nugget=0).fit({"x": [0, 1, 2, 4, 5]}, [9.0, 4, 1, 1, 4], rng=0)
    >>> run = bk.suggest(fit, bk.criteria.Tsallis(bandwidth=0.05), {"x": (0, 5)}, rng=0)
    >>> print(f"{fit.predict(run).mean().item():.1f}")  # may vary
    6.6
    """

    bandwidth: float = 0.01

    def __post_init__(self) -> None:
        check_number("bandwidth", self.bandwidth, above=0)

    def _acquisition(self, space: SearchSpace) -> Acquisition:
        known = _RunOutputs(space, self.output)
        blurs = 2 * (self.bandwidth * known.spans) ** 2

        def overlaps(k: int, frame: pd.DataFrame, pending: pd.DataFrame) -> Array:
            """In one output, of each point with each run and then each pending one."""
            lookahead = known.lookaheads[k]
            law, spread = lookahead.at(frame), 1 / (1 - 2 / max(lookahead.df, 3))
            loc, own = law.loc[..., None], law.scale[..., None] ** 2
            found = [_log_normal(lookahead, loc - known.values[:, k], spread * own + blurs[k])]
            if len(pending):
                theirs = lookahead.at(pending)
                apart = own + theirs.scale[:, None] ** 2 - 2 * lookahead.covariance(frame, pending)
                variances = spread * np.maximum(apart, 0) + blurs[k]
                found.append(_log_normal(lookahead, loc - theirs.loc[:, None], variances))
            return np.hstack(found)

        def given(pending: pd.DataFrame) -> Score:
            points = of_own_output(pending)

            def score(frame: pd.DataFrame) -> Array:
                totals = np.empty(len(frame))
                for rows in chunks(len(frame), FEW_DRAWS * len(known.values)):
                    logs = sum(overlaps(k, frame.iloc[rows], points) for k in range(blurs.size))
                    totals[rows] = special.logsumexp(logs, axis=1)
                return -totals

            return score

        return Acquisition(given, accuracy(space), log_gain=lambda scores: scores)


def _log_normal(lookahead: Lookahead, offsets: Array, variances: Array) -> Array:
    """The logarithm of a normal density's average over the draws."""
    logs = np.log(lookahead.weights[:, None, None] / np.sqrt(2 * np.pi * variances))
    logs = logs - offsets**2 / (2 * variances)
    return (top := logs.max(axis=0)) + np.log(np.exp(logs - top).sum(axis=0))
