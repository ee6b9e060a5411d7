"""The search for the regime of each run, by the sketch's likelihood and the boundary's evidence."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._fit.regimes import proposals
from bayeskrig._fit.regimes.boundary import centres_for
from bayeskrig._fit.regimes.shapes import ShapeEvidence, chances_without, weigh_shapes
from bayeskrig._fit.regimes.sketch import Sketch, SketchData
from bayeskrig._numerics.labels import FEWEST_RUNS

# So many proposals under each kernel are tuned, and the best is improved so many times at most.
_FINALISTS, _MOST_ROUNDS = 2, 6
# The evidence of a boundary is never above about this.
_BEST_EVIDENCE = -2.0
# Labels that score this far under no jump at all are not improved.
_HOPELESS = 8.0
# Shares of the span of the values, by which their logarithm's pole lies beyond them.
_SHIFTS = 0.02, 0.2


@dataclass(frozen=True, eq=False)
class Labelling:
    """A tuned `sketch` with labels, and the `evidence` of a boundary for them."""

    sketch: Sketch
    evidence: ShapeEvidence

    @property
    def labels(self) -> Mask:
        assert self.sketch.labels is not None
        return self.sketch.labels

    @property
    def score(self) -> float:
        return self.sketch.score + self.evidence.total

    def flips(self) -> Array:
        """The log odds of the other label for each run, given the rest."""
        own = np.clip(self.evidence.held_out, 1e-4, 1 - 1e-4)
        return self.sketch.gains_by_flipping() + np.log((1 - own) / own)

    def steps(self) -> Array:
        """The second regime less the first, at both ends of the shortest links between them."""
        return self.sketch.differences()[closest_pairs(self.sketch.data.points, self.labels)]


def closest_pairs(points: Array, labels: Mask) -> Indices:
    """(pair, end): runs in different regimes, of which each is the nearest such to the other."""
    first, second = np.flatnonzero(~labels), np.flatnonzero(labels)
    across = KDTree(points[second]).query(points[first])[1]
    back = KDTree(points[first]).query(points[second])[1]
    return np.c_[first, second[across]][back[across] == np.arange(first.size)]


class LabelSearch:
    """`plain` is the best sketch without a jump."""

    def __init__(self, data: SketchData, rng: np.random.Generator):
        self._data, self._rng = data, rng
        self._seen: set[tuple[bytes, bool]] = set()
        self._rough = data.tuned(None, data.start(0.5))
        self._analytic = replace(data, is_analytic=True).tuned(None, self._rough.theta - 0.3)
        self.plain = max(self._rough, self._analytic, key=lambda sketch: sketch.score)
        self._best: Labelling | None = None

    def run(self) -> Labelling | None:
        data, analytic = self._data, self._analytic.data
        for labels in proposals.by_value(data):
            self._try(labels, data, data.start())
        # A jump that is not modelled shortens the ranges, or passes for noise.
        nugget, ranges = data.start()[-2:], self._rough.theta[:-2]
        for sketch in (
            self._rough,
            Sketch(data, None, data.start(2.0)),
            Sketch(data, None, np.r_[ranges + 1.2, nugget]),
            Sketch(analytic, None, data.start(0.7)),
        ):
            self._try_proposals(sketch)
        unrelated = Sketch(data, None, np.r_[data.start()[:-1], 1.0])
        self._try(proposals.by_independence(unrelated, self._rng), data, unrelated.theta)
        for _ in range(_MOST_ROUNDS):
            if (best := self._best) is None:
                break
            self._improve(best)
            if self._best is best:
                break
        return self._best

    def _improve(self, best: Labelling) -> None:
        data, theta, odds = best.sketch.data, best.sketch.theta, best.flips()
        self._try(best.labels ^ (odds > 0), data, theta)
        for run in np.argsort(-odds)[:2]:
            if odds[run] > -3:
                self._try(best.labels ^ (np.arange(odds.size) == run), data, theta)
        if self._best is not best:
            return
        # Wrong labels shorten the ranges too.
        longer = np.r_[theta[:-2] + 1.0, data.start()[-2:]]
        for sketch in Sketch(data, None, theta), Sketch(self._data, None, longer):
            self._try(proposals.nearby(sketch, best.labels), sketch.data, sketch.theta)
            self._try_proposals(sketch)

    def _try_proposals(self, sketch: Sketch) -> None:
        found = sorted(proposals.by_likelihood(sketch, self._rng), key=lambda one: -one[0])
        distinct = {(labels ^ labels[0]).tobytes(): labels for _, labels in found}
        for labels in list(distinct.values())[:_FINALISTS]:
            self._try(labels, sketch.data, sketch.theta)

    def _try(self, labels: Mask, data: SketchData, theta: Array) -> None:
        labels = labels ^ labels[0]
        is_even = FEWEST_RUNS <= labels.sum() <= labels.size - FEWEST_RUNS
        if not is_even or (key := (labels.tobytes(), data.is_analytic)) in self._seen:
            return
        self._seen.add(key)
        sketch = data.tuned(labels, theta)
        least = self._best.score if self._best else self.plain.score - _HOPELESS
        if sketch.score + _BEST_EVIDENCE > least:
            evidence = weigh_shapes(data.points, labels, data.points, thorough=False)
            if (found := Labelling(sketch, evidence)).score > least:
                self._best = found

    def score_if_skewed(self) -> float:
        """The best without a jump, if the values are the exponential of a smooth field."""
        data, scores = self.plain.data, []
        values = data.values * np.sign(np.sum(data.values**3) or 1.0)
        for shift in _SHIFTS:
            shifted = values - values.min() + shift * np.ptp(values)
            logs = np.log(shifted)
            warped = replace(data, values=(logs - logs.mean()) / logs.std())
            sketch = warped.tuned(None, self.plain.theta)
            scores.append(sketch.score - logs.sum() - sketch.df * np.log(logs.std()))
            scores[-1] += (logs.size - sketch.df) * logs.mean()
        return max(scores)


def extended(known: Labelling, rows: Indices, data: SketchData, rng: np.random.Generator) -> Mask:
    """The labels of all the runs, from those `known` for some `rows` of them."""
    points, sketch = data.points, known.sketch
    labels, is_new = np.ones(len(points), bool), ~np.isin(np.arange(len(points)), rows)
    labels[rows] = known.labels
    chances = chances_without(known.evidence.shapes, points, labels, is_new).clip(1e-6, 1 - 1e-6)
    # Each other run joins the likelier regime, with errors that follow Student's law on 3 df.
    means = sketch.regimes_at(points[is_new], data.basis[is_new])
    costs = 2 * np.log1p(np.square((data.values[is_new] - means) / sketch.typical_error()) / 3)
    labels[is_new] = np.log(chances / (1 - chances)) + costs[0] - costs[1] > 0
    data = replace(data, is_analytic=sketch.data.is_analytic)
    for _ in range(_MOST_ROUNDS):
        evidence = weigh_shapes(points, labels, centres_for(points, labels, rng), thorough=False)
        found = Labelling(Sketch(data, labels, sketch.theta), evidence)
        # A wrong label makes its neighbours look wrong too, so only the worst are flipped.
        odds = found.flips() if evidence.shapes else found.sketch.gains_by_flipping()
        labels = labels ^ (odds > max(odds.max() / 3, 0))
        if odds.max() <= 0 or not FEWEST_RUNS <= labels.sum() <= labels.size - FEWEST_RUNS:
            break
    return found.labels
