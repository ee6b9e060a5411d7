"""Criteria for finding where the output crosses a limit, and how often."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri_exp

from bayeskrig._analyses.integrals.integration import Normals
from bayeskrig._analyses.integrals.response import CentralResponse
from bayeskrig._analyses.reliability.backing import LARGE_GAP, misclassified
from bayeskrig._analyses.reliability.event import Event
from bayeskrig._analyses.reliability.failure_sampler import RESOLUTION, Effort, FailureSampler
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
from bayeskrig._analyses.sequential.expectations import log_improvement, misclassification_removed
from bayeskrig._analyses.sequential.lookahead import Lookahead
from bayeskrig._analyses.sequential.search_space import SearchSpace, one_of
from bayeskrig._base.arrays import Array, spread_over
from bayeskrig._design.laws.joint import Laws
from bayeskrig._emulator.fit import Fit

_POINTS, _WEIGHTED_POINTS = 8192, 4096
_NEGLIGIBLE = 1e-10
# Choosing a run needs a rougher proposal than measuring the probability does.
EFFORT = Effort(scouts=4096, particles=512, moves=2, pilots=(1024,))


@dataclass(frozen=True, kw_only=True)
class ThresholdCriterion(Criterion):
    below: float | None = None
    above: float | None = None

    _is_of_one_output = True
    _estimate, _gap = "probability", "share that may be misclassified"

    def __post_init__(self) -> None:
        Event.of(self.below, self.above)

    def _about(self, outputs: list[str]) -> list[str]:
        return [one_of(outputs, self.output)]

    def _acquisition(self, space: SearchSpace) -> Acquisition:
        event = Event.of(self.below, self.above)
        table, weights, chances = weighted_sample(space, space.fit(self.output), None, event)
        # No run can tell on which side of the limit a crash lies.
        weights = weights * (space.ends(table) + 1e-300)
        estimate, wrong = map(float, [chances, np.minimum(chances, 1 - chances)] @ weights)
        standing = StudyStatus(estimate, wrong / max(min(estimate, 1 - estimate), 1e-300))
        if not RESOLUTION < estimate < 1 - RESOLUTION:
            standing = StudyStatus(estimate, np.inf)
        # Points are kept in proportion to the sd of their part in the probability.
        sds = np.sqrt(chances * (1 - chances)) + 1e-150
        rows, counts = np.unique(spread_over(weights * sds, NODES), return_counts=True)
        if len(table) <= NODES:
            rows, shares = np.arange(len(table)), weights
        else:
            shares = counts / NODES * (weights @ sds) / sds[rows]
        nodes = table.iloc[rows]
        scorer = partial(self._scorer, space, event, space.seen(nodes), shares)
        return Acquisition(
            given=scorer(None),
            standing=lambda _: standing,
            leads=space.located(nodes),
            rough=scorer(ROUGH_DRAWS),
            log_gain=self._log_gain,
            looks_ahead=isinstance(self, SUR),
        )

    def _log_gain(self, scores: Array) -> Array:
        return logarithm(scores)

    def _doubt(self, space: SearchSpace, standing: StudyStatus) -> str:
        # The gap is a share of the probability, and means nothing where that is negligible.
        is_possible = _NEGLIGIBLE < standing.estimate < 1 - _NEGLIGIBLE
        return f"{misclassified(standing.gap)}." if is_possible and standing.gap > LARGE_GAP else ""

    @abstractmethod
    def _scorer(
        self,
        space: SearchSpace,
        event: Event,
        nodes: pd.DataFrame,
        shares: Array,
        draws: int | None,
    ) -> Callable[[pd.DataFrame], Score]:
        """From at most so many `draws`, or from the criterion's usual number."""


def weighted_sample(
    space: SearchSpace, fit: Fit, laws: Laws | None, event: Event
) -> tuple[pd.DataFrame, Array, Array]:
    """Points of the domain, their weights, and the chance of the event at each.

    `laws` are those of the fit's inputs, if it has others than the space's own fits.
    """
    domain, rng = space.domain, space.rng
    if not domain._is_box or domain._log or space.warnings():
        table = domain._decode(space.fill(_POINTS))
        return table, np.full(len(table), 1 / len(table)), event.chance(fit, space.seen(table))
    # A plain domain is a law, whose rare events importance sampling can reach.
    response = CentralResponse(fit, laws or space.laws)
    sampler = FailureSampler(response, event, lambda p: np.sqrt(p * (1 - p)) + 0.1 * p, rng, EFFORT)
    sample = sampler.draw(Normals(sampler.dimension, rng, replicates=1).take(_WEIGHTED_POINTS))
    table = space.given(response.laws._table(sample.points), "the domain")
    return table, sample.weights / sample.weights.size, sample.chances


def _log_misclassification(
    lookahead: Lookahead, event: Event, frame: pd.DataFrame
) -> tuple[Array, Array, Array]:
    """For each draw, the log chance of the less likely side, whether that is below, and the sd."""
    law = lookahead.at(frame)
    u = (lookahead.gaussian(event.limit) - law.loc) / law.scale
    return log_improvement(lookahead.df, -np.abs(u), 0), u < 0, law.scale


@dataclass(frozen=True, kw_only=True)
class U(ThresholdCriterion):
    r"""Choose the run that is most likely to be on the wrong side of a limit.

    It is cheaper than `SUR`, but it looks only at the run's own point. If the domain is a dict of
    laws, the search stays among the inputs that weigh in the probability of failure.

    Parameters
    ----------
    output : str, optional
        The output to aim at, if the fit has several.
    below, above : float, optional
        The limit, in the units of the output. Give one of the two. The inequality is strict.

    Notes
    -----
    With :math:`p(x)` the posterior probability that :math:`x` fails, the score is
    :math:`-\lvert \Phi^{-1}(p(x)) \rvert`. For a normal prediction, that is minus the number of
    standard deviations between the prediction and the limit.

    Examples
    --------
    These runs follow (x - 3)², which crosses 6 at x = 0.55.

    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(nugget=0).fit({"x": [0, 1, 2, 4, 5]}, [9.0, 4, 1, 1, 4], rng=0)
    >>> bk.suggest(fit, bk.criteria.U(above=6), {"x": (0, 5)}, rng=0).round(2)  # may vary
          x
    0  0.55
    """

    # Every point of the contour is a maximum, so the search stays with the likely inputs.
    _rounds = 0

    def _log_gain(self, scores: Array) -> Array:
        """A run gains the chance that its own point was on the wrong side."""
        return log_ndtr(scores)

    def _scorer(
        self,
        space: SearchSpace,
        event: Event,
        nodes: pd.DataFrame,
        shares: Array,
        draws: int | None,
    ) -> Callable[[pd.DataFrame], Score]:
        now = Lookahead(space.fit(self.output), exact=True, most=draws)

        def given(pending: pd.DataFrame) -> Score:
            lookahead = now.expecting(pending)

            def score(frame: pd.DataFrame) -> Array:
                small, is_below, _ = _log_misclassification(lookahead, event, frame)
                large = np.log1p(-np.exp(small))
                sides = np.where(is_below, [small, large], [large, small])
                sides = np.logaddexp.reduce(sides + np.log(lookahead.weights)[:, None], axis=1)
                return ndtri_exp(sides.min(axis=0))

            return score

        return given


@dataclass(frozen=True, kw_only=True)
class SUR(ThresholdCriterion):
    r"""Choose the run that most reduces the doubt about which inputs cross a limit.

    This is stepwise uncertainty reduction. If the domain is a dict of laws, each input counts by
    its probability, and importance sampling reaches rare events.

    Parameters
    ----------
    output : str, optional
        The output to aim at, if the fit has several.
    below, above : float, optional
        The limit, in the units of the output. Give one of the two. The inequality is strict.

    See Also
    --------
    U : A cheaper criterion with the same aim.
    bayeskrig.estimate_failure : The whole study, for a simulator that Python can call.

    Notes
    -----
    With :math:`p(u)` the posterior probability that the input :math:`u` fails, the score of a run
    is the expected fall that it brings in

    .. math::

        \int p(u) \, \bigl(1 - p(u)\bigr) \, dP(u),

    where :math:`P` is the law of the inputs. Section 5.2 of [1]_ describes such criteria.

    References
    ----------
    .. [1] O. Roustant, *Metamodeling with Gaussian processes*, lecture notes, 2024.
       https://hal.science/hal-04509167v1

    Examples
    --------
    These runs follow (x - 3)², which crosses 6 at x = 0.55.

    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(nugget=0).fit({"x": [0, 1, 2, 4, 5]}, [9.0, 4, 1, 1, 4], rng=0)
    >>> bk.suggest(fit, bk.criteria.SUR(above=6), {"x": (0, 5)}, rng=0).round(2)  # may vary
          x
    0  0.54
    """

    _is_costly, _rounds = True, 3

    def _scorer(
        self,
        space: SearchSpace,
        event: Event,
        nodes: pd.DataFrame,
        shares: Array,
        draws: int | None,
    ) -> Callable[[pd.DataFrame], Score]:
        now = Lookahead(space.fit(self.output), exact=False, most=draws or FEW_DRAWS)
        # A Student draw counts as the normal one that has the same chance at each point.
        logs, _, sds = _log_misclassification(now, event, nodes)
        margins, variances = ndtri_exp(logs), sds[:, None] ** 2

        def removed(learnt: Array) -> Array:
            pairs = zip(margins, learnt, strict=True)
            return now.weights @ [misclassification_removed(a, own, shares) for a, own in pairs]

        def given(pending: pd.DataFrame) -> Score:
            lookahead = now.expecting(pending)
            already = 1 - lookahead.at(nodes).scale[:, None] ** 2 / variances
            settled = removed(already)

            def score(frame: pd.DataFrame) -> Array:
                outcomes = (lookahead.at(frame).scale ** 2 + lookahead.noise(frame))[..., None]
                # In place, since this is by far the largest array of a search.
                learnt = lookahead.covariance(frame, nodes)
                learnt *= learnt
                learnt /= outcomes
                learnt /= variances
                learnt += already
                return removed(learnt) - settled

            return score

        return given
