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
from bayeskrig._analyses.integrals.response import CentralResponse, run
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
from bayeskrig._emulator.guards import check_fit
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
    """The real runs that will bound a failure probability. `certify` returns it.

    Run the simulator at `points`, and give its values to `conclude`. If the runs take long, `save`
    keeps the plan in a file.

    Attributes
    ----------
    points : DataFrame
        The runs to make, with a column for each input.
    level : float
        The confidence level of the bounds.
    expected : float
        The posterior mean of the failure probability, by the fit alone.
    warnings : tuple of str
        The warnings that were raised when the plan was made.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> branin = bk.testfunctions.branin
    >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
    >>> plan = bk.certify(fit, branin.laws, above=150, runs=20, rng=0)
    >>> plan.points.shape
    (20, 2)
    >>> print(f"{plan.expected:.2f}")
    0.07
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
        """Count the failures among the real runs, and return the bounds that follow.

        Parameters
        ----------
        values : array_like or callable
            The simulator's output for each row of `points`, in the same order. Or the simulator
            itself, as a function of an array with a row for each point.

        Returns
        -------
        Certificate
            The bounds on the failure probability.

        Raises
        ------
        ValueError
            If a value is missing. Every run counts, so give a value past the limit for a run that
            crashed.

        Warns
        -----
        KrigingWarning
            If too many values lie outside the fit's 95% intervals. The fit may then also miss
            failures outside the region.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> branin = bk.testfunctions.branin
        >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
        >>> plan = bk.certify(fit, branin.laws, above=150, runs=20, rng=0)
        >>> certificate = plan.conclude(branin(plan.points))
        >>> certificate.summary()[["failures", "runs", "lower", "upper"]].round(3)  # may vary
                          failures  runs  lower  upper
        branin above 150        20    20  0.058  0.074
        """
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
        """Class the system by the fit alone, before any real run is spent.

        Only the answer "undecided" calls for the runs.

        Parameters
        ----------
        safe : float, default 1e-5
            The largest failure probability that counts as safe.
        unsafe : float, default 1e-2
            The smallest failure probability that counts as unsafe.

        Returns
        -------
        str
            "safe" if Markov's bound, ``expected / (1 - level)``, is at most `safe`. "unsafe" if
            `expected` is at least `unsafe`. Otherwise "undecided".

        Examples
        --------
        >>> import bayeskrig as bk
        >>> branin = bk.testfunctions.branin
        >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
        >>> plan = bk.certify(fit, branin.laws, above=150, runs=20, rng=0)
        >>> plan.verdict(), plan.verdict(safe=0.01, unsafe=0.2)
        ('unsafe', 'undecided')
        """
        certificate.check_limits(safe, unsafe)
        if self._markov <= safe:
            return "safe"
        return "unsafe" if self.expected >= unsafe else "undecided"

    def runs_needed(self, safe: float = SAFE) -> float:
        """Give the fewest runs that could show the system to be safe, if none of them failed.

        Parameters
        ----------
        safe : float, default 1e-5
            The failure probability that the upper bound must not exceed.

        Returns
        -------
        int or float
            The number of runs. It is infinite if the allowance for failures outside the region is
            already `safe` or more. A larger ``kappa`` in `certify` lowers that allowance.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> branin = bk.testfunctions.branin
        >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
        >>> plan = bk.certify(fit, branin.laws, above=150, runs=20, rng=0)
        >>> plan.runs_needed(0.01)  # may vary
        27
        >>> plan.runs_needed(1e-15)
        inf
        """
        certificate.check_limits(safe, safe)
        share = (safe - self._region.allowance(self.level)) / self._region.most
        if not 0 < share < 1:
            return math.inf if share <= 0 else 1
        return math.ceil(math.log(certificate.COUNTING * (1 - self.level)) / math.log1p(-share))

    def summary(self) -> pd.DataFrame:
        """Tabulate what the fit expects, and the best bound that the runs could give.

        Returns
        -------
        DataFrame
            One row, with these columns:

            - ``expected``: the fit's mean of the failure probability.
            - ``markov``: Markov's bound on it at `level`, by the fit alone.
            - ``best_bound``: the upper bound that the runs give if none fails.
            - ``runs``: their number.
            - ``region``: the probability of the region in which they are drawn.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> branin = bk.testfunctions.branin
        >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
        >>> plan = bk.certify(fit, branin.laws, above=150, runs=20, rng=0)
        >>> plan.summary().round(3)  # may vary
                          expected  markov  best_bound  runs  region
        branin above 150     0.068     1.0       0.013    20   0.071
        """
        row = {"expected": self.expected, "markov": self._markov, "best_bound": self._best}
        row |= {"runs": len(self.points), "region": self._region.probability}
        return pd.DataFrame([row], index=[self._name])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the bounds that each possible count of failures would give.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> branin = bk.testfunctions.branin
        >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
        >>> plan = bk.certify(fit, branin.laws, above=150, runs=20, rng=0)
        >>> plan.plot().get_title()
        'Plan to certify branin above 150'
        """
        ax = certificate.draw_bounds(drawing.axes(ax), self._region, len(self.points), self.level)
        ax.axhline(self.expected, color=drawing.GREY, linestyle=":", label="the fit's mean")
        ax.set_title(drawing.plain(self._title, 60))
        ax.legend(frameon=False, loc="lower right")
        return ax

    def save(self, path: str | PathLike[str]) -> None:
        """Write the plan to a JSON file, to `load` when the runs are done.

        Parameters
        ----------
        path : str or path-like
            The file to write. An existing file is replaced.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> branin = bk.testfunctions.branin
        >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
        >>> plan = bk.certify(fit, branin.laws, above=150, runs=20, rng=0)
        >>> plan.save("plan.json")
        >>> len(bk.CertificationPlan.load("plan.json").points)
        20
        """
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
        """Read a plan that `save` wrote. The fit is not needed to conclude it.

        Parameters
        ----------
        path : str or path-like
            The file to read.

        Returns
        -------
        CertificationPlan
            The plan, as it was saved.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> branin = bk.testfunctions.branin
        >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
        >>> bk.certify(fit, branin.laws, above=150, runs=20, rng=0).save("plan.json")
        >>> bk.CertificationPlan.load("plan.json").conclude(branin).verdict()
        'unsafe'
        """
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
    r"""Choose real runs that will give a bound on a failure probability.

    The bound depends on the model much less than the interval of `failure_probability` does. The
    runs are drawn from the inputs' laws, but only within the region where the fit allows failure.
    It is meant for simulators without noise.

    Parameters
    ----------
    fit : Fit
        A fit to earlier runs.
    laws : dict or Laws
        The law of each input, written as `Laws` describes.
    runs : int
        The number of new runs to choose.
    below, above : float, optional
        The limit, in the units of the output. Give one of the two. The inequality is strict.
    level : float, default 0.95
        The confidence level of the bounds.
    kappa : float, default 3.0
        The width of the region, from 0 to 8. A point is in it if its prediction is past the limit,
        or within about `kappa` standard deviations of it. A larger `kappa` depends less on the fit,
        and needs more runs. If the fit allows failure nowhere, the region is where it comes
        nearest.
    rng : int or numpy.random.Generator, optional
        A seed, which makes the result repeatable.

    Returns
    -------
    CertificationPlan
        The points to run. Its `conclude` method takes their values, and gives the bounds.

    See Also
    --------
    failure_probability : The posterior of the probability, with no new runs.
    binomial_bound : The bound from random runs, with no fit.

    Notes
    -----
    This is Barbillon's importance sampling (section 6.3 of [1]_). Let :math:`P` be the probability
    of the region, and :math:`c` the posterior mean of the probability of failing outside it. If
    :math:`T` of the :math:`k` runs fail, the upper bound is

    .. math::

        b(T, k, 1 - \alpha) \, P + c / \alpha, \qquad \alpha = 0.45 \, (1 - \text{level}),

    where :math:`b` is `binomial_bound`. The last tenth of the risk pays for the Monte Carlo error
    of :math:`P` and :math:`c`. Do not plan several times and keep the best certificate, because
    each attempt takes the risk again.

    References
    ----------
    .. [1] P. Barbillon, *Méthodes d'interpolation à noyaux pour l'approximation de fonctions type
       boîte noire coûteuses*, PhD thesis, Université Paris-Sud 11, 2010.
       https://tel.archives-ouvertes.fr/tel-00559502

    Examples
    --------
    >>> import bayeskrig as bk
    >>> branin = bk.testfunctions.branin
    >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
    >>> plan = bk.certify(fit, branin.laws, above=150, runs=20, rng=0)
    >>> certificate = plan.conclude(branin(plan.points))
    >>> print(f"{certificate.failures} failed: at most {certificate.upper:.3f}")  # may vary
    20 failed: at most 0.074
    >>> certificate.verdict(safe=1e-5, unsafe=1e-2)
    'unsafe'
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
