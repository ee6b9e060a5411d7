"""Multistart search for the peaks of a target."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.progress import Progress
from bayeskrig._base.threads import parallel_map
from bayeskrig._inference.target import Target
from bayeskrig._kernels.kernel import Values
from bayeskrig._numerics.quasi_newton import quasi_newton

FEW_STATES = 16
_FEW_UNKNOWNS = 12
_FEW_STARTS, _USUAL_STARTS, _MANY_STARTS = 4, 12, 36
# For each unknown.
_MANY_ROWS = 150
# Each start is the best of this many guesses, so starts are good but still far apart.
_GUESSES_PER_START = 8
# The starts' ranges are spread this much more widely than plausible ones.
_LADDER = 1.6
# No direction is taken to be flatter than a normal law of this sd.
_WIDEST = 4.0
_STEP, _MOST_ZOOMS = 0.05, 4
# The fewest terms of Vecchia's likelihood in a first search, and the tolerance of such a search.
ROUGHEST, _ROUGH = 600, 0.05
_MOST_REFINED = 8
# Peaks lower than the highest by more than this, in log density, hold no mass worth following.
_NEGLIGIBLE = 12.0
# So many leading states each climb from so many other peaks, if those are this far from their own.
_LEADERS, _CROSSINGS, _APART = 2, 4, 1.0


@dataclass(frozen=True)
class Peak:
    position: Array
    state: Indices
    height: float


def starts_for(target: Target) -> int:
    """With few rows for many inputs, several sets of inputs explain them, and each is a peak."""
    k = target.dimension
    if k > _FEW_UNKNOWNS and target.problem.solver.terms < 10 * k:
        return _MANY_STARTS
    # Latent values make each step costly, and so many noisy rows seldom have a second peak.
    is_noisy = not target.problem.model._family._is_gaussian
    if is_noisy and target.problem.solver.terms > _MANY_ROWS * max(k, 4):
        return _FEW_STARTS
    return _USUAL_STARTS


def find_peaks(
    target: Target, starts: int, tolerance: float, rng: np.random.Generator, progress: Progress
) -> list[Peak]:
    """Where each local search ended, highest first."""
    problem, terms = target.problem, target.problem.solver.terms
    if problem.solver.is_exact or terms < 4 * ROUGHEST or problem.method.name == "cv":
        return _peaks_from(target, _origins(target, starts, rng), tolerance, progress)
    # A share of the terms shows where to look, so only each state's best peak is refined.
    rough = Target(problem.thinned(max(terms // 8, ROUGHEST)))
    leaders = _leaders(find_peaks(rough, starts, _ROUGH, rng, progress))
    origins = [(peak.position, peak.state) for peak in leaders[:_MOST_REFINED]]
    return _peaks_from(target, origins, max(tolerance, _ROUGH / 5), progress)


def peaks_near(
    target: Target, starts: Sequence[Values], tolerance: float, progress: Progress
) -> list[Peak]:
    """Those that an earlier search found, best first, and one for each state that it left out."""
    origins = [target.located(values) for values in starts]
    known = {state.tobytes() for _, state in origins}
    if target.state_count <= FEW_STATES:
        origins += [(origins[0][0], s) for s in target.all_states() if s.tobytes() not in known]
    return _peaks_from(target, origins, tolerance, progress)


def high_enough(peaks: list[Peak]) -> list[Peak]:
    """Of peaks that come highest first, those that are not negligible."""
    return [peak for peak in peaks if peak.height > peaks[0].height - _NEGLIGIBLE]


def _leaders(peaks: list[Peak]) -> list[Peak]:
    """The highest peak of each state, if it is high enough."""
    best: dict[bytes, Peak] = {}
    for peak in high_enough(peaks):
        best.setdefault(peak.state.tobytes(), peak)
    return list(best.values())


def with_crossings(
    target: Target, peaks: list[Peak], tolerance: float, progress: Progress
) -> list[Peak]:
    """These peaks, and those that the leading states reach from where the others ended.

    A very smooth kernel has further peaks at long ranges, where the jitter acts as a nugget.
    Guesses seldom lead there, but the long ranges of the rougher kernels do.
    """
    if not target.problem.solver.is_exact or not target.dimension:
        return peaks
    distinct: list[Peak] = []
    for peak in peaks:
        if all(np.abs(peak.position - known.position).max() > _APART for known in distinct):
            distinct.append(peak)
    origins = []
    for leader in _leaders(peaks)[:_LEADERS]:
        others = [one for one in distinct if not np.array_equal(one.state, leader.state)]
        origins += [(one.position, leader.state) for one in others[:_CROSSINGS]]
    return _highest_first(peaks + climbs(target, origins, tolerance, progress))


def _peaks_from(
    target: Target, origins: list[tuple[Array, Indices]], tolerance: float, progress: Progress
) -> list[Peak]:
    return _highest_first(climbs(target, origins, tolerance, progress))


def climbs(
    target: Target, origins: list[tuple[Array, Indices]], tolerance: float, progress: Progress
) -> list[Peak]:
    progress.start("Searching", len(origins))

    def search(origin: tuple[Array, Indices]) -> Peak:
        peak = peak_from(target, *origin, tolerance)
        progress.advance()
        return peak

    return parallel_map(search, origins, cost=target.problem.solver.cost)


def _highest_first(peaks: list[Peak]) -> list[Peak]:
    if not (found := [peak for peak in peaks if np.isfinite(peak.height)]):
        raise ValueError(
            "No parameter value that was tried is possible. Check that the priors are in the "
            "units of the data, and that a custom kernel is positive definite."
        )
    return sorted(found, key=lambda peak: -peak.height)


def _origins(target: Target, starts: int, rng: np.random.Generator) -> list[tuple[Array, Indices]]:
    """Where to start. Every state gets a start of its own, unless there are many."""
    if target.state_count <= FEW_STATES:
        repeats = -(-starts // target.state_count) if target.dimension else 1
        states = np.repeat(target.all_states(), repeats * _GUESSES_PER_START, axis=0)
        starts = repeats * target.state_count
        # A short range may explain what a long one calls noise, so each state tries all lengths.
        ladder = _LADDER * special.ndtri((np.arange(repeats) + 0.5) / repeats)
        levels = np.tile(np.repeat(ladder, _GUESSES_PER_START), target.state_count)
    else:
        starts = max(starts, FEW_STATES)
        states = rng.integers(target.state_sizes, size=(128 * starts, len(target.state_sizes)))
        levels = None
    guesses = target.evaluate(target.guesses(len(states), rng, levels), states)
    groups = guesses.log_density.reshape(starts, -1)
    best = guesses[groups.argmax(axis=1) + groups.shape[1] * np.arange(starts)]
    return list(zip(best.positions, best.states, strict=True))


def peak_from(target: Target, start: Array, state: Indices, tolerance: float) -> Peak:
    def cost(position: Array) -> tuple[float, Array]:
        height, gradient = target.objective(position, state)
        return -height, -gradient

    start = np.clip(start, target.low, target.high)
    end = quasi_newton(cost, start, low=target.low, high=target.high, tolerance=tolerance)
    return Peak(end.point, state, -end.cost)


def covariance_at(target: Target, peak: Peak) -> Array:
    """The inverse curvature, by differences wide enough to ignore rounding in the likelihood."""
    axes = _STEP * np.eye(target.dimension)
    for _ in range(_MOST_ZOOMS):
        slopes = _gradients(
            target, peak.position + np.vstack([axes, 0 * peak.position]), peak.state
        )
        curvature = np.linalg.solve(axes, slopes[-1] - slopes[:-1])
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        sds = np.maximum(values, _WIDEST**-2) ** -0.5
        # A transform that makes the data nearly exact has a peak far narrower than the steps.
        is_resolved = 5 * sds > np.abs(axes @ vectors).max(axis=0, initial=0)
        if is_resolved.all() or not target.problem.solver.is_exact:
            break
        axes = (vectors * np.minimum(sds, _STEP)).T
    return vectors * sds**2 @ vectors.T


def normal_near(
    target: Target, peak: Peak, covariance: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The mean and covariance of a normal law that covers the mass about a peak.

    With many unknowns that mass lies far from the peak, where weighted draws would take long to
    find it. So the law is moved until the gradients at its own points are those of a normal law.
    """
    mean, k = peak.position, target.dimension
    if k <= _FEW_UNKNOWNS or not target.problem.solver.is_exact:
        return mean, 1.3 * covariance
    for _ in range(4):
        root = np.linalg.cholesky(covariance)
        axes = np.sqrt(k) * np.linalg.qr(rng.standard_normal((k, k)))[0]
        standard = np.vstack([axes, -axes])
        slopes = _gradients(target, mean + standard @ root.T, peak.state) @ root
        # One point that has run into a wall must not decide the step.
        sizes = np.linalg.norm(slopes, axis=1, keepdims=True)
        slopes *= np.minimum(2 * np.median(sizes) / np.maximum(sizes, 1e-9), 1)
        curvature = -slopes.T @ standard / len(standard)
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        # Half of Newton's step in the covariance, and a bounded one in the mean.
        inverse = vectors / np.sqrt(np.clip(values, 0.25, 4)) @ vectors.T
        step = 0.7 * inverse @ slopes.mean(axis=0)
        step /= max(np.linalg.norm(step) / np.sqrt(k), 1)
        mean, covariance = mean + root @ step, root @ inverse @ root.T
    return mean, 1.1 * covariance


def _gradients(target: Target, positions: Array, state: Indices) -> Array:
    def gradient(position: Array) -> Array:
        return target.objective(position, state)[1]

    return np.array(parallel_map(gradient, list(positions), cost=target.problem.solver.cost))
