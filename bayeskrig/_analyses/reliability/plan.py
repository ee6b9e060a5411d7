"""Choosing the real runs that certify a failure probability."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from bayeskrig._analyses.integrals.estimate import REPLICATES, Estimate
from bayeskrig._analyses.integrals.integration import Integral, refine
from bayeskrig._analyses.integrals.response import CentralResponse, check_fit, run
from bayeskrig._analyses.reliability import certificate
from bayeskrig._analyses.reliability.binomial import binomial_bound
from bayeskrig._analyses.reliability.certificate import (
    SAFE,
    UNSAFE,
    Certificate,
    CriticalRegion,
    Verdict,
)
from bayeskrig._analyses.reliability.event import Event
from bayeskrig._analyses.reliability.failure_sampler import (
    RESOLUTION,
    FailureSample,
    FailureSampler,
)
from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, Seed, seed_from
from bayeskrig._base.messages import check_level, plural, warn
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._io import frames
from bayeskrig._io.replacing import replacing
from bayeskrig._results import drawing
from bayeskrig._results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMAT = "bayeskrig certification plan 1"
# For points that have dates, which the first format would give back as text.
_FORMAT_WITH_TIMES = "bayeskrig certification plan 2"
_POINTS, _POINTS_PER_RUN = 2**15, 200
_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False, repr=False)
class CertificationPlan(Result):
    """Run the simulator at `points`, and give its values to `conclude`.

    `expected` is the fit's own mean of the failure probability.
    """

    points: pd.DataFrame
    level: float
    expected: float
    _region: CriticalRegion
    _event: Event
    _response: str
    # The fit's 95% interval at each point, for the real values to test.
    _predicted: Array
    warnings: tuple[str, ...]

    def conclude(self, values: object) -> Certificate:
        """The certificate, from a value for each row of `points`, in order, or from a simulator."""
        if callable(values):
            values = run(values, self.points)
        values = frames.to_pandas(values)
        if np.asarray(values).dtype == bool:
            raise ValueError("values must be the simulator's outputs, not True or False.")
        y = frames.per_row(values, "values", self.points, labelled=True)
        if (lost := ~np.isfinite(y)).any():
            raise ValueError(
                f"values is missing or infinite in {frames.rows_where(lost, self.points.index)}. "
                "Every run counts: give a value past the limit for one that broke down."
            )
        warnings, (lower, upper) = list(self.warnings), self._predicted
        # A fit that is exact to rounding has no interval to speak of.
        slack = 1e-6 * np.ptp(y)
        surprises = int(np.sum((y < lower - slack) | (y > upper + slack)))
        if 1 - binomial_bound(len(y) - surprises, len(y), 0.99) > 0.25:
            warnings.append(
                f"{surprises} of {len(y)} values lie outside the fit's 95% intervals, so it may "
                "also miss failures outside the region. Check that the values follow the order of "
                "the points, then add them to the fit and plan again."
            )
        warn(*warnings[len(self.warnings) :])
        failures = int(self._event.happens(y).sum())
        return Certificate(self._region, self._name, failures, len(y), self.level, tuple(warnings))

    def verdict(self, safe: float = SAFE, unsafe: float = UNSAFE) -> Verdict:
        """The first stage, by the fit alone. Only "undecided" calls for the runs.

        It is "safe" if Markov's bound is at most `safe`, and "unsafe" if the mean reaches `unsafe`.
        """
        certificate.check_limits(safe, unsafe)
        if self._markov <= safe:
            return "safe"
        return "unsafe" if self.expected >= unsafe else "undecided"

    def runs_needed(self, safe: float = SAFE) -> float:
        """The fewest runs that could show `safe`, if none failed. It may be infinite."""
        certificate.check_limits(safe, safe)
        share = (safe - self._region.allowance(self.level)) / self._region.most
        if not 0 < share < 1:
            return math.inf if share <= 0 else 1
        return math.ceil(math.log(certificate.COUNTING * (1 - self.level)) / math.log1p(-share))

    def summary(self) -> pd.DataFrame:
        """The fit's mean and Markov bound, and the bound that the runs give if none fails."""
        row = {"expected": self.expected, "markov": self._markov, "best_bound": self._best}
        row |= {"runs": len(self.points), "region": self._region.probability}
        return pd.DataFrame([row], index=[self._name])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The bounds that each count of failures would give."""
        ax = certificate.draw_bounds(drawing.axes(ax), self._region, len(self.points), self.level)
        ax.axhline(self.expected, color=drawing.GREY, linestyle=":", label="the fit's mean")
        ax.set_title(drawing.plain(self._title, 60))
        ax.legend(frameon=False, loc="lower right")
        return ax

    def save(self, path: str | PathLike[str]) -> None:
        """Write a JSON file, to `load` when the runs are done."""
        stored = vars(self) | {
            "points": frames.spelt(self.points).to_dict("list"),
            "_region": asdict(self._region),
            "_event": asdict(self._event),
            "_predicted": self._predicted.tolist(),
        }
        labels = [str(name) for name, column in self.points.items() if frames.is_text(column)]
        header: dict[str, object] = {"format": _FORMAT}
        if times := frames.times_in(self.points, labels):
            header = {"format": _FORMAT_WITH_TIMES, "times": {n: asdict(times[n]) for n in times}}
        with replacing(path) as partial:
            partial.write_text(json.dumps(header | stored), encoding="utf-8")

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        content = Path(path).expanduser().read_bytes()
        try:
            stored = json.loads(content)
            if stored.pop("format") in (_FORMAT, _FORMAT_WITH_TIMES):
                points = pd.DataFrame(stored["points"])
                for name, time in stored.pop("times", {}).items():
                    points[name] = frames.Time(**time).read(points[name], name)
                restored = {
                    "points": points,
                    "_region": CriticalRegion(**stored["_region"]),
                    "_event": Event(**stored["_event"]),
                    "_predicted": np.array(stored["_predicted"], dtype=float),
                    "warnings": tuple(stored["warnings"]),
                }
                return cls(**(stored | restored))
        except (ValueError, KeyError, TypeError, AttributeError):
            pass
        raise ValueError(f"{path} is not a plan that this version's CertificationPlan.save wrote.")

    @property
    def _markov(self) -> float:
        return min(max(self.expected, RESOLUTION) / (1 - self.level), 1.0)

    @property
    def _best(self) -> float:
        return self._region.upper(0, len(self.points), self.level)

    @property
    def _name(self) -> str:
        return f"{self._response} {self._event}"

    @property
    def _title(self) -> str:
        return f"Plan to certify {self._name}"

    def _findings(self) -> str:
        return (
            f"The fit expects a failure probability of {self.expected:.3g}. The "
            f"{plural(len(self.points), 'point')} are drawn where it allows failure, a region of "
            f"probability {self._region.probability:.3g}. If no run fails there, the "
            f"{drawing.percent(self.level)} bound will be {self._best:.3g}; it cannot be lower."
        )


def certify(
    fit: Fit,
    laws: Mapping[str, object],
    *,
    runs: int,
    below: float | None = None,
    above: float | None = None,
    level: float = 0.95,
    kappa: float = 3.0,
    rng: Seed = None,
) -> CertificationPlan:
    """Choose `runs` real runs that will bound the failure probability at this `level`.

    They follow the inputs' laws within the region where the fit puts the limit less than `kappa`
    sds away, or beyond. A larger `kappa` leans less on the fit, and needs more runs. If the fit
    allows failure nowhere, the region is where it comes nearest.
    """
    event, generator = Event.of(below, above), np.random.default_rng(seed_from(rng))
    check_fit(fit)
    limits.RUNS.check_argument("runs", runs)
    check_level(level)
    if not 0 <= kappa <= 8:
        raise ValueError(f"kappa must be a number of sds from 0 to 8, such as 3; got {kappa!r}.")
    response, edge = CentralResponse(fit, laws), ndtr(-kappa)
    sampler = FailureSampler(
        response, event, lambda chance: np.minimum(chance / edge, 1), generator
    )
    # The region is fixed before the sample that measures it is drawn.
    edge = _reachable(edge, sampler.pilot)
    pool: list[FailureSample] = []

    def integrand(normals: Array) -> Array:
        sample = sampler.draw(normals)
        inside = sample.chances >= edge
        pool.append(
            FailureSample(sample.points[inside], sample.weights[inside], sample.chances[inside])
        )
        parts = sample.weights * np.array([inside, sample.chances * ~inside, sample.chances])
        return parts.reshape(3, 1, REPLICATES, -1).mean(axis=-1).T

    def weights() -> Array:
        return np.concatenate([sample.weights for sample in pool])

    def is_enough() -> bool:
        return bool(weights().sum() > runs * weights().max(initial=0))

    def allowed(estimate: Estimate) -> Array:
        # What is missed matters only beside the least that the runs could show.
        inside, missed, expected = estimate.mean
        return _TOLERANCE * np.array([inside, 5 * missed + inside / runs / 10, 2 * expected])

    budget = max(_POINTS, _POINTS_PER_RUN * runs)
    integral = Integral(
        integrand, sampler.dimension, generator, draws=1, places=1, start=512, budget=budget
    )
    while not is_enough() and integral.can_grow:
        integral.double()
    estimate, warnings = refine([integral], allowed), sampler.warnings(generator)
    if weights().size < runs:
        raise ValueError(
            f"Too few of the sampled points lie where the fit allows failure to give runs={runs}. "
            "Use a larger kappa, or fewer runs."
        )
    if 2 * weights().sum() < runs * weights().max():
        warnings.append(
            "The points follow the inputs' laws within the region only roughly, so the bounds are "
            "approximate. Use fewer runs or a larger kappa."
        )
    # Keeping those of least uniform/weight is rejection sampling, with the tightest constant.
    kept = np.argsort(generator.random(weights().size) / weights())[:runs]
    points = np.concatenate([sample.points for sample in pool])[kept]
    emulator = emulator_of(fit)
    predicted = np.array(
        emulator.predict(response.table(points), emulator.shown("observation")).interval()
    )
    warn(*warnings)
    return CertificationPlan(
        points=response.laws._table(points),
        level=level,
        expected=float(estimate.mean[2]),
        _region=_region(estimate, level),
        _event=event,
        _response=response.name,
        _predicted=predicted,
        warnings=tuple(warnings),
    )


def _reachable(edge: float, pilot: FailureSample) -> float:
    """The chance of failure that marks the region, lowered if hardly any point has that much."""
    return min(edge, float(np.quantile(pilot.chances, 0.9)))


def _region(estimate: Estimate, level: float) -> CriticalRegion:
    slack = stdtrit(REPLICATES - 1, 1 - certificate.INTEGRATING * (1 - level)) * estimate.mc_error
    least, middle, most = np.clip(estimate.mean + np.outer([-1, 0, 1], slack), 0, 1).tolist()
    return CriticalRegion(middle[0], least[0], most[0], middle[1], max(most[1], RESOLUTION))
