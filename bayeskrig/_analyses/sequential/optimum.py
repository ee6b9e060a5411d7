"""Criteria for finding a minimum or a maximum."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from bayeskrig._analyses.integrals.estimate import credible_quantile
from bayeskrig._analyses.sequential.crashes import LEAST_CHANCE
from bayeskrig._analyses.sequential.criterion import (
    FEW_DRAWS,
    NODES,
    ROUGH_DRAWS,
    Acquisition,
    Criterion,
    Score,
    StudyStatus,
    logarithm,
)
from bayeskrig._analyses.sequential.expectations import log_improvement
from bayeskrig._analyses.sequential.lookahead import GIVES, Lookahead, of_own_output
from bayeskrig._analyses.sequential.search_space import SearchSpace, one_of
from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import check_count, check_level, check_option
from bayeskrig._design.domain.moves import search_in
from bayeskrig._emulator.fit import emulator_of
from bayeskrig._numerics.importance import log_sum
from bayeskrig._numerics.jit import compiled
from bayeskrig._results.mixture import Mixture

Limits = Mapping[str, tuple[float | None, float | None]]

# What is left to gain comes from so many joint draws of the field, at so many points.
_VERSIONS, _RIVALS = 512, 128
_CONTENDERS, _WORLDS, _ENTROPY_DRAWS = 128, 256, 6
_OUTCOMES = np.array(special.roots_hermitenorm(5)) / [[1], [np.sqrt(2 * np.pi)]]


class Incumbent:
    """An objective to make small, once multiplied by `sign`, and limits on other outputs."""

    def __init__(self, space: SearchSpace, criterion: "ObjectiveCriterion"):
        self.space, self.sign = space, -1.0 if criterion.maximize else 1.0
        self.limits, self.fit = criterion._limits, space.fit(*criterion._about(space.outputs))
        self.runs = emulator_of(self.fit).data.frame

    def feasibility(self, pending: pd.DataFrame, *, exact: bool = True) -> Score:
        """The log probability of meeting the limits."""
        lookaheads = {
            Lookahead(self.space.fit(name), exact=exact).expecting(pending): limits
            for name, limits in self.limits.items()
        }
        return lambda frame: sum(
            (_log_between(lookahead, frame, *limits) for lookahead, limits in lookaheads.items()),
            np.zeros(len(frame)),
        )

    def meets_limits(self, frame: pd.DataFrame) -> Mask:
        return self.feasibility(frame.iloc[:0], exact=False)(frame) > np.log(0.5)

    def may_win(self, pending: pd.DataFrame) -> Mask:
        """A run at a cheaper level cannot be the best, whatever it returns."""
        meets = self.meets_limits(of_own_output(pending))
        return meets & (pending[GIVES] == self.fit.y.name).to_numpy() if GIVES in pending else meets

    @cached_property
    def feasible(self) -> Mask:
        return self.meets_limits(self.runs)

    @cached_property
    def values(self) -> Array:
        """Each run's value in the units of y, smoothed if there is noise."""
        return (
            emulator_of(self.fit).predict(self.runs).median()
            if self.space.is_noisy
            else self.fit.y.to_numpy()
        )

    @property
    def best(self) -> int | None:
        """The position of the best run that meets the limits."""
        ranked = np.where(self.feasible, self.sign * self.values, np.inf)
        return int(ranked.argmin()) if self.feasible.any() else None

    @cached_property
    def least(self) -> float:
        """The best run's value times `sign`, on the Gaussian scale."""
        return float(np.min(self.sign * Lookahead(self.fit, exact=False, most=FEW_DRAWS).values))

    @cached_property
    def leads(self) -> Array:
        """Points about the best runs, at all distances."""
        space, order = self.space, np.lexsort([self.sign * self.values, ~self.feasible])
        centres = space.located(space.given(self.runs.iloc[order[:4]], "the fit's runs"))
        lengths = np.tile(np.geomspace(1e-4, 0.2, 96), len(centres))
        near = search_in(space.domain, space.rng).neighbours(centres.repeat(96, axis=0), lengths)
        are_inside = ((near >= 0) & (near <= 1)).all(axis=1) & space.domain._inside(near)
        return near[are_inside & space.is_known(near)]

    def standing(self, chosen: pd.DataFrame) -> StudyStatus:
        """The best value, and the 95% bound of how far the true optimum lies beyond it."""
        if (best := self.best) is None:
            return StudyStatus(np.nan, np.inf)
        table = self.space.domain._decode(np.vstack([self.space.sample[:NODES], self.leads]))
        ends = self.space.ends(table)
        rivals = pd.concat([self.space.seen(table[ends >= LEAST_CHANCE * ends.max()]), chosen])
        rivals = self._most_hopeful(rivals[self.meets_limits(rivals)])
        lookahead = Lookahead(self.fit, exact=False, most=FEW_DRAWS)
        frame = pd.concat([self.runs.iloc[[best]], rivals])
        values = self.sign * lookahead.simulate(frame, _VERSIONS, self.space.rng)
        regret = credible_quantile(values[:, 0] - values.min(axis=1), 0.95)
        return StudyStatus(float(self.values[best]), float(regret))

    def _most_hopeful(self, rivals: pd.DataFrame) -> pd.DataFrame:
        """Those likeliest to be the optimum, since joint draws cost the cube of their number."""
        law = Lookahead(self.fit, exact=False, most=ROUGH_DRAWS).at(rivals)
        spread = np.sqrt(law.average(law.scale**2) + law.disagreement())
        return rivals.iloc[np.argsort(self.sign * law.centre() - 3 * spread)[:_RIVALS]]


def _log_between(lookahead: Lookahead, frame: pd.DataFrame, low: float, high: float) -> Array:
    law = lookahead.at(frame)
    a, b = ((lookahead.gaussian(limit) - law.loc) / law.scale for limit in (low, high))
    # The interval is mirrored into the lower tail, where logarithms keep their digits.
    a, b = np.where(a > -b, [-b, -a], [a, b])
    outer, inner = log_improvement(lookahead.df, b, 0), log_improvement(lookahead.df, a, 0)
    return _log_average(law, outer + np.log1p(-np.exp(np.minimum(inner - outer, -1e-16))))


def _log_average(law: Mixture, logs: Array) -> Array:
    with np.errstate(divide="ignore"):  # The weight of an enumerated draw may underflow.
        return log_sum(logs + np.log(law.weights))


@dataclass(frozen=True)
class ObjectiveCriterion(Criterion):
    _: KW_ONLY
    maximize: bool = False

    _is_of_one_output = True
    _estimate, _gap = "best value", "95% bound on what is left to gain"

    @property
    def _limits(self) -> dict[str, tuple[float, float]]:
        return {
            name: (-np.inf if low is None else low, np.inf if high is None else high)
            for name, (low, high) in (getattr(self, "subject_to", None) or {}).items()
        }

    def _about(self, outputs: list[str]) -> list[str]:
        for name in self._limits:
            check_option("output in subject_to", name, outputs)
        free = [name for name in outputs if name not in self._limits]
        return [one_of(outputs, self.output or (free[0] if len(free) == 1 else None))]

    def _uses(self, outputs: list[str]) -> list[str]:
        return list(dict.fromkeys([*self._about(outputs), *self._limits]))

    def _acquisition(self, space: SearchSpace) -> Acquisition:
        incumbent = Incumbent(space, self)
        return Acquisition(
            given=self._scorer(incumbent, None),
            standing=incumbent.standing,
            leads=incumbent.leads,
            rough=self._scorer(incumbent, ROUGH_DRAWS),
            log_gain=partial(self._log_gain, incumbent),
            looks_ahead=isinstance(self, MinimizerEntropy),
        )

    def _log_gain(self, incumbent: Incumbent, scores: Array) -> Array:
        return scores if self._is_logarithm else logarithm(scores)

    def _doubt(self, space: SearchSpace, standing: StudyStatus) -> str:
        """The gap has the units of y. It is large if more may be left than has been gained."""
        if not np.isfinite(standing.gap):  # No run meets the limits, so nothing has been gained.
            return ""
        fit = space.fit(*self._about(space.outputs))
        values = emulator_of(fit).predict(space.at(space.sample[:NODES])).median()
        typical = float(np.median(values))
        # Under limits, the best run may be no better than a typical point.
        if standing.gap <= max(abs(typical - standing.estimate), values.std()):
            return ""
        return (
            f"The optimum may still lie {standing.gap:.2g} beyond the best run, which gives "
            f"{standing.estimate:.4g}. That is more than the study has gained on a typical point, "
            f"which gives {typical:.4g}."
        )

    @abstractmethod
    def _scorer(self, incumbent: Incumbent, draws: int | None) -> Callable[[pd.DataFrame], Score]:
        """From at most so many `draws`, or from the criterion's usual number."""


@dataclass(frozen=True)
class ExpectedImprovement(ObjectiveCriterion):
    r"""Choose the run that is expected to beat the best run so far by the most.

    Parameters
    ----------
    power : int, default 1
        The power to which the improvement is raised. A higher power explores more, and 0 gives the
        probability of improvement.
    output : str, optional
        The output to optimise, if the fit has several. It may be left out if all the others are in
        `subject_to`.
    maximize : bool, default False
        Whether to look for the maximum and not the minimum.
    subject_to : dict, optional
        Limits on other outputs: from each one's name to ``(low, high)``, either of which may be
        None. The score is multiplied by the probability of meeting them. Until some run meets
        them, that probability is the whole score.

    See Also
    --------
    bayeskrig.minimize : The whole study, for a simulator that Python can call.

    Notes
    -----
    For a minimum and a `power` :math:`g`, the score of :math:`x` is (section 3.3.2 of [1]_)

    .. math::

        E\bigl[\max(y_{\min} - Y(x), 0)^g\bigr].

    It is exact for the Student prediction of each draw, and is averaged over the draws. It is
    computed in logarithms, so it can rank points even where it would underflow.

    References
    ----------
    .. [1] R. Bettinger, *Inversion d'un système par krigeage*, PhD thesis, Université de Nice
       Sophia Antipolis, 2009. https://theses.hal.science/tel-00460162

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(nugget=0).fit({"x": [0, 1, 2, 4, 5]}, [9.0, 4, 1, 1, 4], rng=0)
    >>> bk.suggest(fit, bk.criteria.ExpectedImprovement(), {"x": (0, 5)}, rng=0).round()
         x
    0  3.0
    """

    power: int = 1
    _: KW_ONLY
    subject_to: Limits | None = None
    _is_logarithm = True

    def __post_init__(self) -> None:
        check_count("power", self.power, least=0)
        for name, limits in dict(self.subject_to or {}).items():
            match limits:
                case [Real() | None as low, Real() | None as high] if (
                    low is None or high is None or low < high
                ):
                    continue
            raise ValueError(
                f"subject_to needs (low, high) for {name!r}, in order, with None for no limit; "
                f"got {limits!r}."
            )

    def _for(self, values: pd.DataFrame) -> Self | None:
        if not super()._for(values):
            return None
        limits = self._limits
        still = [name for name in limits if values[name].nunique() < 2]
        if not all(values[n].between(*limits[n]).all() for n in still):
            return None
        kept = {name: pair for name, pair in limits.items() if name not in still}
        return replace(self, output=self._about(list(values.columns))[0], subject_to=kept)

    def _scorer(self, incumbent: Incumbent, draws: int | None) -> Callable[[pd.DataFrame], Score]:
        now, sign = Lookahead(incumbent.fit, exact=True, most=draws), incumbent.sign
        if now.df <= self.power:
            raise ValueError(
                f"With so few runs the expected improvement of power {self.power} is infinite. "
                f"Add {self.power + 1 - now.df:g} more, or lower the power."
            )

        def given(pending: pd.DataFrame) -> Score:
            lookahead, feasibility = now.expecting(pending), incumbent.feasibility(pending)
            promised = (sign * lookahead.expected)[incumbent.may_win(pending)]
            best = np.min(
                (sign * now.fitted)[:, incumbent.feasible],
                axis=1,
                initial=promised.min(initial=np.inf),
                keepdims=True,
            )

            def score(frame: pd.DataFrame) -> Array:
                law = lookahead.at(frame)
                logs = log_improvement(now.df, (best - sign * law.loc) / law.scale, self.power)
                return _log_average(law, logs + self.power * np.log(law.scale)) + feasibility(frame)

            # Until some run meets the limits, that is all there is to look for.
            return score if np.isfinite(best).all() else feasibility

        return given


@dataclass(frozen=True)
class ConfidenceBound(ObjectiveCriterion):
    """Choose the run whose predictive interval reaches lowest or, for a maximum, highest.

    The score is that end of the interval. For a minimum its sign is changed, so that a higher score
    is still better.

    Parameters
    ----------
    level : float, default 0.95
        The probability of the equal-tailed interval. A higher level explores more.
    output : str, optional
        The output to aim at, if the fit has several.
    maximize : bool, default False
        Whether to look for the maximum and not the minimum.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(nugget=0).fit({"x": [0, 1, 2, 4, 5]}, [9.0, 4, 1, 1, 4], rng=0)
    >>> bk.suggest(fit, bk.criteria.ConfidenceBound(0.8), {"x": (0, 5)}, rng=0).round()
         x
    0  3.0
    """

    level: float = 0.95

    def __post_init__(self) -> None:
        check_level(self.level)

    def _log_gain(self, incumbent: Incumbent, scores: Array) -> Array:
        return logarithm(scores + incumbent.least)

    def _scorer(self, incumbent: Incumbent, draws: int | None) -> Callable[[pd.DataFrame], Score]:
        now, sign = Lookahead(incumbent.fit, exact=True, most=draws), incumbent.sign

        def given(pending: pd.DataFrame) -> Score:
            lookahead, q = now.expecting(pending), (1 - sign * self.level) / 2
            return lambda frame: -sign * lookahead.at(frame).ppf(np.full(len(frame), q))

        return given


@dataclass(frozen=True)
class MinimizerEntropy(ObjectiveCriterion):
    """Choose the run that tells the most about where the optimum lies.

    The score is the expected fall in the entropy of the optimum's position, in nats. It allows for
    the noise of the new run. It costs more than `ExpectedImprovement`.

    Parameters
    ----------
    output : str, optional
        The output to aim at, if the fit has several.
    maximize : bool, default False
        Whether to look for the maximum and not the minimum.

    Notes
    -----
    Joint draws of the field at 128 promising points give the probability that each point is the
    optimum. Each possible result of a run changes those probabilities (section 3.3.3 of [1]_).

    References
    ----------
    .. [1] R. Bettinger, *Inversion d'un système par krigeage*, PhD thesis, Université de Nice
       Sophia Antipolis, 2009. https://theses.hal.science/tel-00460162

    Examples
    --------
    A run near one of Branin's minima tells more than a run in the corner where it is highest.

    >>> import bayeskrig as bk
    >>> branin = bk.testfunctions.branin
    >>> fit = bk.Kriging(nugget=0).plug_in(*branin.runs(20, rng=0), rng=0)
    >>> points = {"x1": [9.4, -5.0], "x2": [2.5, 0.0]}
    >>> bk.criteria.MinimizerEntropy().score(fit, points, branin.laws).round(2)  # may vary
    array([0.32, 0.  ])
    """

    _is_costly, _rounds = True, 3

    def _scorer(self, incumbent: Incumbent, draws: int | None) -> Callable[[pd.DataFrame], Score]:
        space, sign = incumbent.space, incumbent.sign
        now = Lookahead(incumbent.fit, exact=False, most=draws or _ENTROPY_DRAWS)
        pool = space.at(np.unique(np.vstack([space.sample, incumbent.leads[::4]]), axis=0))
        law, best = now.at(pool), (sign * now.fitted).min(axis=1, keepdims=True)
        odds = _log_average(law, log_improvement(now.df, (best - sign * law.loc) / law.scale, 0))
        # Gumbel noise picks without replacement, in proportion to the chance of improving.
        places = pool.iloc[np.argsort(-odds - space.rng.gumbel(size=odds.size))[:_CONTENDERS]]
        normals = space.rng.standard_normal((len(now.weights), len(places) + 1, _WORLDS))

        def given(pending: pd.DataFrame) -> Score:
            lookahead = now.expecting(pending)
            values, vectors = np.linalg.eigh(lookahead.covariance(places, places))
            roots = np.sqrt(np.where(values > 1e-10 * values[:, -1:], values, 0))[:, None]
            worlds = sign * now.at(places).loc[..., None] + (vectors * roots) @ normals[:, 1:]
            whiteners = vectors / np.where(roots > 0, roots, np.inf)

            def score(frame: pd.DataFrame) -> Array:
                sds = np.sqrt(lookahead.at(frame).scale ** 2 + lookahead.noise(frame))
                slopes = lookahead.covariance(frame, places) / sds[..., None]
                # What each world would return at each point, in sds of that outcome.
                loadings = slopes @ whiteners
                rest = np.sqrt(np.maximum(1 - np.square(loadings).sum(axis=2, keepdims=True), 0))
                surprises = loadings @ normals[:, 1:] + rest * normals[:, :1]
                falls = np.empty(sds.shape)
                for arrays in zip(worlds, slopes, surprises, falls, strict=True):
                    _entropy_falls(_OUTCOMES, *arrays)
                return lookahead.weights @ falls

            return score

        return given


@compiled
def _entropy_falls(rule: Array, worlds: Array, slopes: Array, surprises: Array, out: Array) -> None:
    """`worlds` is (place, world). An outcome moves each by slope·(outcome - its own surprise)."""
    before = _entropy(worlds, slopes[0], np.zeros(worlds.shape[1]))
    for j in range(out.size):
        out[j] = before
        for q in range(rule.shape[1]):
            out[j] -= rule[1, q] * _entropy(worlds, slopes[j], rule[0, q] - surprises[j])


@compiled
def _entropy(worlds: Array, slopes: Array, shifts: Array) -> float:
    least, where = np.full(shifts.size, np.inf), np.zeros(shifts.size, np.int64)
    for place in range(slopes.size):
        row, slope = worlds[place], slopes[place]
        for k in range(shifts.size):
            value = row[k] + slope * shifts[k]
            where[k] = place if value < least[k] else where[k]
            least[k] = min(value, least[k])
    shares = np.bincount(where) / shifts.size
    return -np.sum(shares * np.log(np.maximum(shares, 1e-300)))
