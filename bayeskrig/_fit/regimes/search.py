"""Whether the runs show a jump, and which of them lie on either side."""

from dataclasses import dataclass

import numpy as np

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._base.messages import listing
from bayeskrig._base.progress import Progress
from bayeskrig._base.threads import serial_blas
from bayeskrig._fit.regimes import joint_model
from bayeskrig._fit.regimes.boundary import centres_for
from bayeskrig._fit.regimes.labelling import LabelSearch, extended
from bayeskrig._fit.regimes.shapes import ShapeEvidence, weigh_shapes
from bayeskrig._fit.regimes.sketch import SketchData, log_prior_of_jump
from bayeskrig._fit.regimes.unit_box import UnitBox
from bayeskrig._inference.peaks import find_peaks
from bayeskrig._inference.target import Target
from bayeskrig._model.preparation import with_categories
from bayeskrig._model.problem import Problem, bind
from bayeskrig._model.process import Process
from bayeskrig._model.specification import Specification
from bayeskrig._observations.data import Data

# The regime is a text input, which only the dense solver takes.
MOST_RUNS = 2000
# Beyond the trend's terms. With fewer, any two groups of runs look like regimes.
FEWEST_SPARE_RUNS = 7
# The search and the gain use so many runs at most.
_SEARCHED = 200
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
    if not FEWEST_SPARE_RUNS < len(data) <= MOST_RUNS:
        return None
    with serial_blas():
        return _search(model, data, rng)


def _search(model: Specification, data: Data, rng: np.random.Generator) -> Jump | None:
    plain = bind(with_categories(model, data), data)
    sites = DistinctSites.of(model, data)
    count, values = len(sites.points), sites.means(_gaussian_values(plain, data))
    if count < len(plain.space.terms) + FEWEST_SPARE_RUNS or plain.least_sum_of_squares:
        return None
    if not values.std():
        return None
    basis = np.array([sites.means(term) for term in plain.space.encode(data.frame).basis]).T
    is_noisy = not plain.noise.interpolates or data.has_known_noise
    whole = SketchData(sites.points, _standard(values), _independent(basis), is_noisy)
    rows = np.sort(rng.permutation(count)[:_SEARCHED])
    some = SketchData(
        whole.points[rows], whole.values[rows], _independent(whole.basis[rows]), is_noisy
    )
    search = LabelSearch(some, rng)
    if (found := search.run()) is None or found.score < search.plain.score - 3:
        return None
    steps = found.steps()
    is_searched = np.isin(sites.places, rows)
    searched = data.take(is_searched)
    if rows.size < count:
        plain = bind(plain.model, searched)
    places = np.searchsorted(rows, sites.places[is_searched])
    gain = _gain(model, plain, searched, found.labels[places], rng) + found.evidence.total
    if rows.size < count:
        gain -= found.evidence.total
        found_all = extended(found, rows, whole, rng)
    else:
        found_all = found
    labels = found_all.labels ^ (np.median(steps) < 0)
    centres = centres_for(sites.points, labels, rng)
    evidence = weigh_shapes(sites.points, labels, centres, thorough=True)
    if not evidence.shapes:
        return None
    gain += found.evidence.total if rows.size < count else evidence.total - found.evidence.total
    size = _size(plain, values.std() * float(np.median(np.abs(steps))), values)
    inputs = listing(sites.box.inputs_on(evidence.axes))
    phrase = f"a jump of about {size} across a boundary in {inputs}"
    return Jump(labels[sites.places], gain, phrase, evidence)


def _gaussian_values(problem: Problem, data: Data) -> Array:
    return problem.model._family._response(problem.model._transform, data).typical.values


def _standard(values: Array) -> Array:
    return (values - values.mean()) / values.std()


def _independent(basis: Array) -> Array:
    vectors, sizes, _ = np.linalg.svd(basis / (np.abs(basis).max(axis=0) + 1e-300), False)
    return vectors[:, sizes > 1e-9 * sizes[0]]


def _size(problem: Problem, size: float, values: Array) -> str:
    transform = problem.transformed.transform
    text = f"{float(f'{size:.2g}'):g}"
    return f"{text} in {transform._applied_to(problem.data.response)}" if transform._name else text


def _gain(
    model: Specification, plain: Problem, data: Data, labels: Mask, rng: np.random.Generator
) -> float:
    """In the height of the posterior's peak, for the user's own model given the labels."""
    joint = bind(joint_model.joint_model(model, data), joint_model.labelled(data, labels))
    height, process = _summit(joint, rng)
    height += log_prior_of_jump(process.coefficients[-1], float(process.observed.values.std()))
    return height - _summit(plain, rng)[0]


def _summit(problem: Problem, rng: np.random.Generator) -> tuple[float, Process]:
    target = Target(problem)
    peak = find_peaks(target, _STARTS, _TOLERANCE, rng, Progress())[0]
    theta = target.decode(peak.position[None], peak.state[None])[0][0]
    return peak.height, Process(problem, theta)
