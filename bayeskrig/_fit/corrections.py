"""What plug-in kriging can add to its variance for having estimated its parameters."""

from dataclasses import replace

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._base.progress import Progress
from bayeskrig._base.threads import serial_blas
from bayeskrig._inference.estimation import estimate
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._solvers.functionals import Points

# The multiple of Kackar and Harville's term that each first-order correction adds.
FIRST_ORDER = {"kackar-harville": 1, "harville-jeske": 2}
_STARTS = 2


class Bootstrap:
    """Data simulated from the estimate, each set with an estimate of its own.

    The error of the best predictor is independent of the contrasts that estimates depend on. So
    the mean squared error is the kriging variance plus the mean squared *change* of the predictor,
    and only that change needs simulating.
    """

    def __init__(
        self,
        problem: Problem,
        theta: Array,
        count: int,
        rng: np.random.Generator,
        progress: Progress,
    ):
        if problem.structure.obstacle:
            raise ValueError(
                'correction="bootstrap" does not go with gradients or cokriging. Use '
                '"harville-jeske", or fit().'
            )
        self._theta, self._refits = theta, []
        progress.start("Bootstrapping", count)
        with serial_blas():
            process = Process(problem, theta, sparing=True)
            trend = (problem.centring.offsets + process.coefficients) @ problem.sites.basis
            for child in rng.spawn(count):
                z = trend + np.sqrt(process.scale) * process.rows.simulate(child)
                simulated = problem.on(replace(problem.data, y=problem.backward(z, theta)))
                self._refits.append((simulated, estimate(simulated, _STARTS, child, Progress())))
                progress.advance()

    def estimation_variance(self, targets: Points) -> Array:
        total = np.zeros(len(targets))
        for problem, estimated in self._refits:
            best, found = (
                Process(problem, theta).krige(targets).mean for theta in (self._theta, estimated)
            )
            total += (found - best) ** 2
        return total / len(self._refits)
