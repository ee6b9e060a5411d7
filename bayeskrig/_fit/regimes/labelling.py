"""The search for the regime of each run, by the sketch's likelihood and the boundary's evidence."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._fit.regimes import proposals
from bayeskrig._fit.regimes.boundary import centres_for
from bayeskrig._fit.regimes.proposals import FEWEST_RUNS
from bayeskrig._fit.regimes.shapes import ShapeEvidence, weigh_shapes
from bayeskrig._fit.regimes.sketch import Sketch, SketchData

# So many proposals under each kernel are tuned, and the best is improved so many times at most.
_FINALISTS, _MOST_ROUNDS = 2, 6
# The evidence of a boundary is never above about this.
_BEST_EVIDENCE = -2.0
# Labels that score this far under no jump at all are not improved.
_HOPELESS = 6.0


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
    def __init__(self, data: SketchData, rng: np.random.Generator):
        self._data, self._rng = data, rng
        self._seen: set[bytes] = set()
        self.plain = data.tuned(None, data.start(0.5))
        self.best: Labelling | None = None

    def run(self) -> Labelling | None:
        data, theta = self._data, self.plain.theta
        for labels in proposals.by_value(data):
            self._try(labels, data.start())
        # A jump that is not modelled shortens the ranges, or passes for noise.
        longer = np.r_[theta[:-2] + 1.2, data.start()[-2:]]
        for sketch in self.plain, Sketch(data, None, longer), Sketch(data, None, data.start(2.0)):
            self._try_proposals(sketch)
        for _ in range(_MOST_ROUNDS):
            if (best := self.best) is None or best.score < self.plain.score - _HOPELESS:
                break
            theta, odds = best.sketch.theta, best.flips()
            self._try(best.labels ^ (odds > 0), theta)
            for run in np.argsort(-odds)[:2]:
                if odds[run] > -3:
                    self._try(best.labels ^ (np.arange(odds.size) == run), theta)
            if self.best is best:
                self._try_proposals(Sketch(data, None, theta))
            if self.best is best:
                break
        return self.best

    def _try_proposals(self, sketch: Sketch) -> None:
        found = sorted(proposals.by_likelihood(sketch, self._rng), key=lambda one: -one[0])
        distinct = {(labels ^ labels[0]).tobytes(): labels for _, labels in found}
        for labels in list(distinct.values())[:_FINALISTS]:
            self._try(labels, sketch.theta)

    def _try(self, labels: Mask, theta: Array) -> None:
        labels = labels ^ labels[0]
        is_even = FEWEST_RUNS <= labels.sum() <= labels.size - FEWEST_RUNS
        if not is_even or labels.tobytes() in self._seen:
            return
        self._seen.add(labels.tobytes())
        sketch, points = self._data.tuned(labels, theta), self._data.points
        least = max(self.plain.score - _HOPELESS, self.best.score if self.best else -np.inf)
        if sketch.score + _BEST_EVIDENCE > least:
            found = Labelling(sketch, weigh_shapes(points, labels, points, thorough=False))
            if found.score > least:
                self.best = found


def extended(
    known: Labelling, rows: Indices, data: SketchData, rng: np.random.Generator
) -> Labelling:
    """The labels of all the runs, from those `known` for some `rows` of them."""
    points, theta = data.points, known.sketch.theta
    # Each other run first joins the regime that predicts it better.
    errors = np.abs(data.values - known.sketch.regimes_at(points, data.basis))
    labels = errors[1] < errors[0]
    labels[rows] = known.labels
    for _ in range(_MOST_ROUNDS):
        evidence = weigh_shapes(points, labels, centres_for(points, labels, rng), thorough=False)
        found = Labelling(Sketch(data, labels, theta), evidence)
        # A wrong label makes its neighbours look wrong too, so only the worst are flipped.
        odds = found.flips() if evidence.shapes else found.sketch.gains_by_flipping()
        labels = labels ^ (odds > max(odds.max() / 3, 0))
        if odds.max() <= 0 or not FEWEST_RUNS <= labels.sum() <= labels.size - FEWEST_RUNS:
            break
    return found
