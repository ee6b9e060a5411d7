"""Telling the user of a long wait, from the time of one likelihood and the usual count of them."""

import time
from collections.abc import Callable

import numpy as np

from bayeskrig._base.progress import Progress
from bayeskrig._base.threads import serial_blas, usable_threads
from bayeskrig._inference.target import Target, likelihoods
from bayeskrig._model.problem import Problem

# A likelihood with its gradient costs about this many without.
GRADIENT = 4
# With latent values one costs at most about this many.
_LATENT = 15
_LONG = 60.0
# No machine is slower than this: in operations a second, and in seconds of overhead a likelihood.
_LEAST_SPEED, _MOST_OVERHEAD = 1e9, 1e-3
# Vecchia's solver is the quicker one from about this many sites.
_MANY_SITES = 800


def search_cost(target: Target, starts: int) -> float:
    """The likelihoods that it usually takes to find the peaks roughly."""
    k = target.dimension
    if target.is_enumerable:
        return target.state_count
    if target.problem.solver.is_exact:
        return starts * (10 + 2 * k) * GRADIENT
    # Gradients are differences, but only each state's last search uses every term.
    return min(target.state_count, starts) * (5 + k) * (2 * k + 1)


def announce(
    subject: str,
    targets: list[Target],
    count: Callable[[Target], float],
    remedy: str,
    progress: Progress,
) -> None:
    """Say how long `count` likelihoods of each target will take, if that is over a minute."""
    if not progress.is_heard:
        return
    costs = [_most_seconds(one.problem) for one in targets]
    at_most = np.dot(costs, [count(target) for target in targets])
    if at_most <= _LONG:
        return
    costliest = targets[int(np.argmax(costs))]
    seconds = at_most * _seconds_each(costliest) / max(costs)
    if seconds > _LONG:
        remedies = "; or ".join([*_solver_remedies(costliest.problem), remedy])
        progress.announce(
            f"{subject} will take about {_in_words(seconds)}. To be quicker, {remedies}."
        )


def _most_seconds(problem: Problem) -> float:
    gaussian = problem.solver.cost / _LEAST_SPEED + _MOST_OVERHEAD
    return _LATENT * gaussian if problem.latent else gaussian


def _seconds_each(target: Target) -> float:
    """The lesser of two times, since the first call may have to compile."""
    states = np.zeros((1, len(target.state_sizes)), dtype=int)
    theta, times = target.decode(np.zeros((1, target.dimension)), states)[0], []
    with serial_blas():
        for _ in range(2):
            started = time.perf_counter()
            likelihoods(target.problem, theta)
            times.append(time.perf_counter() - started)
    # Latent values are timed from a cold start, which takes twice the sweeps of most evaluations.
    return (
        min(times)
        / (2 if target.problem.latent else 1)
        / usable_threads(target.problem.solver.cost)
    )


def _solver_remedies(problem: Problem) -> list[str]:
    solver = problem.solver
    if not solver.is_exact:
        return [f"give Kriging fewer than neighbours={solver.request.neighbours}"]
    if solver.terms > _MANY_SITES and not solver.request.obstacle:
        return ['approximate the likelihood with Kriging(solver="vecchia")']
    return []


def _in_words(seconds: float) -> str:
    if seconds < 90:
        return "a minute"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} minutes"
    return f"{seconds / 3600:.0f} hours"
