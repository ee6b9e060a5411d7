"""Whether the runs show a jump, and which of them lie on either side."""

from dataclasses import dataclass

import numpy as np

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._base.messages import listing
from bayeskrig._base.progress import Progress
from bayeskrig._base.threads import serial_blas
from bayeskrig._fit.regimes import joint_model
from bayeskrig._fit.regimes.boundary import centres_for
from bayeskrig._fit.regimes.labelling import Labelling, LabelSearch, extended
from bayeskrig._fit.regimes.shapes import ShapeEvidence, weigh_shapes
from bayeskrig._fit.regimes.sketch import SketchData, log_prior_of_jump
from bayeskrig._fit.regimes.unit_box import UnitBox
from bayeskrig._inference.peaks import find_peaks
from bayeskrig._inference.target import Target
from bayeskrig._model.preparation import completed
from bayeskrig._model.problem import Problem, bind
from bayeskrig._model.process import Process
from bayeskrig._model.specification import Specification
from bayeskrig._observations.data import Data
from bayeskrig._results.base import number

# The regime is a text input, which only the dense solver takes.
MOST_RUNS = 2000
# Beyond the trend's terms. With fewer, any two groups of runs look like regimes.
_FEWEST_SPARE_RUNS = 7
# The search and the gain use so many runs at most.
_SEARCHED = 200
# Below the first gain the sketch finds no jump, and above the second it is in no doubt.
_LEAST_GAIN, _PLAIN_GAIN = -2.0, 20.0
_STARTS, _TOLERANCE = 4, 0.2


@dataclass(frozen=True, eq=False)
class Jump:
    """`labels` are True for the rows in the regime that is higher at the boundary.

    `gain` is about the log Bayes factor over the model without regimes, and `phrase` says what was
    found. `evidence` is that of the boundary's shapes, with one entry for each distinct site.
    """

    labels: Mask
    gain: float
    phrase: str
    evidence: ShapeEvidence


@dataclass(frozen=True, eq=False)
class DistinctSites:
    """The distinct `points` of the runs in the `box`, and the place of each row among them."""

    box: UnitBox
    points: Array
    places: Indices

    @classmethod
    def of(cls, model: Specification, data: Data) -> "DistinctSites":
        box = UnitBox.of(data, model.kernel)
        points, places = np.unique(box(data.frame), axis=0, return_inverse=True)
        return cls(box, points, places.ravel())

    def means(self, values: Array) -> Array:
        return np.bincount(self.places, values) / np.bincount(self.places)


def find_jump(model: Specification, data: Data, rng: np.random.Generator) -> Jump | None:
    """The likeliest jump, or None if the runs show none or the model cannot have one.

    The gain may be negative. Above 200 sites it is that of 200 of them, and so too low.
    """
    if joint_model.obstacle_in_model(model) or joint_model.obstacle_in_data(data):
        return None
    if not _FEWEST_SPARE_RUNS < len(data) <= MOST_RUNS:
        return None
    with serial_blas():
        return _search(model, data, rng)


def _search(model: Specification, data: Data, rng: np.random.Generator) -> Jump | None:
    plain, sites = bind(completed(model, data), data), DistinctSites.of(model, data)
    values = sites.means(model._family._response(model._transform, data).typical.values)
    is_few = values.size < len(plain.space.terms) + _FEWEST_SPARE_RUNS
    if is_few or plain.least_sum_of_squares or not values.std():
        return None
    rows = np.sort(rng.permutation(values.size)[:_SEARCHED])
    basis = np.array([sites.means(term) for term in plain.space.encode(data.frame).basis]).T
    whole = SketchData(
        points=sites.points,
        values=(values - values.mean()) / values.std(),
        basis=basis @ _whitener(basis[rows]),
        is_noisy=not plain.noise.interpolates or data.has_known_noise,
    )
    if (found := _likeliest(whole.take(rows), rng)) is None:
        return None
    is_searched, is_all = np.isin(sites.places, rows), rows.size == values.size
    searched = found.labels[np.searchsorted(rows, sites.places[is_searched])]
    gain = _gain(model, data.take(is_searched), searched, rng)
    steps = found.steps()
    labels = found.labels if is_all else extended(found, rows, whole, rng)
    rise = np.median(steps)
    if not (np.ptp(values[labels]) and np.ptp(values[~labels])):
        # A floor is the lower regime, even if the other would pass under it.
        rise = values[labels].mean() - values[~labels].mean()
    labels = labels ^ (rise < 0)
    centres = centres_for(sites.points, labels, rng)
    evidence = weigh_shapes(sites.points, labels, centres, thorough=True)
    if not evidence.shapes:
        return None
    gain += (evidence if is_all else found.evidence).total
    inputs = listing(sites.box.inputs_on(evidence.axes))
    phrase = f"{_named(plain, values.std() * steps)} across a boundary in {inputs}"
    return Jump(labels[sites.places], float(gain), phrase, evidence)


def _likeliest(data: SketchData, rng: np.random.Generator) -> Labelling | None:
    if not np.ptp(data.values):
        return None
    search = LabelSearch(data, rng)
    if (found := search.run()) is None or (gain := found.score - search.plain.score) < _LEAST_GAIN:
        return None
    # The few runs on a tall, smooth peak also look like a regime of their own.
    is_peak = gain < _PLAIN_GAIN and search.score_if_skewed() > found.score
    return None if is_peak else found


def _whitener(basis: Array) -> Array:
    """To independent terms of unit length."""
    units = np.abs(basis).max(axis=0) + 1e-100
    _, sizes, axes = np.linalg.svd(basis / units, full_matrices=False)
    kept = sizes > 1e-9 * sizes[0]
    return axes[kept].T / sizes[kept] / units[:, None]


def _named(problem: Problem, steps: Array) -> str:
    """From the regimes' difference at both ends of some links across the boundary."""
    if np.mean(steps[:, 0] * steps[:, 1] < 0) > 0.5:
        return "a kink or a small jump"
    size, transform = np.median(np.abs(steps.mean(axis=1))), problem.transformed.transform
    text = f"a jump of about {number(float(f'{size:.2g}'))}"
    return f"{text} in {transform._applied_to(problem.data.response)}" if transform._name else text


def _gain(model: Specification, data: Data, labels: Mask, rng: np.random.Generator) -> float:
    """In the height of the posterior's peak, for the user's own model given the labels."""
    joint = bind(joint_model.joint_model(model, data), joint_model.labelled(data, labels))
    height, process = _summit(joint, rng)
    height += log_prior_of_jump(process.coefficients[-1], float(process.observed.values.std()))
    return height - _summit(bind(completed(model, data), data), rng)[0]


def _summit(problem: Problem, rng: np.random.Generator) -> tuple[float, Process]:
    target = Target(problem)
    peak = find_peaks(target, _STARTS, _TOLERANCE, rng, Progress())[0]
    theta = target.decode(peak.position[None], peak.state[None])[0][0]
    return peak.height, Process(problem, theta)
