"""The radial scanning statistic of Roustant, Franco, Carraro and Jourdan (2010)."""

from dataclasses import dataclass, field
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Seed
from bayeskrig._base.messages import listing
from bayeskrig._design.domain.domain import DomainLike
from bayeskrig._design.methods.task import Task, runs_in
from bayeskrig._io.frames import TableLike
from bayeskrig._results import drawing
from bayeskrig._results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DEGREES = np.arange(0, 180, 0.5)
_SIMULATIONS = 399


@dataclass(frozen=True, repr=False, eq=False)
class RadialScan(Result):
    """`statistic` has a row for each direction, in degrees, and a column for each pair of inputs.

    It is about 2 for random runs, 1 for evenly spaced ones, and large where runs line up.
    """

    statistic: pd.DataFrame
    _chance_peaks: Array = field(repr=False)
    warnings: tuple[str, ...] = ()

    def summary(self) -> pd.DataFrame:
        """Each plane's worst direction, and the chance that random runs have one as bad."""
        peaks = self.statistic.max()
        exceeded = (self._chance_peaks[:, None] >= peaks.to_numpy()).sum(axis=0)
        chances = (1 + exceeded) / (1 + self._chance_peaks.size)
        table = {"degrees": self.statistic.idxmax(), "statistic": peaks, "p": chances}
        return pd.DataFrame(table).sort_values("statistic", ascending=False)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The statistic against the direction, in the worst plane."""
        ax, (a, b) = drawing.axes(ax), self.statistic.max().idxmax()
        ax.plot(self.statistic.index, self.statistic[a, b], color=drawing.BLUE)
        limit = float(np.quantile(self._chance_peaks, 0.95))
        ax.axhline(limit, color=drawing.GREY, ls="--", label="exceeded by 5% of random designs")
        direction = f"degrees from {drawing.plain(a)} towards {drawing.plain(b)}"
        ax.set(xlabel=direction, ylabel="Greenwood's statistic", xticks=range(0, 181, 45))
        ax.margins(y=0.15)
        ax.legend(loc="upper right")
        return ax

    @property
    def _title(self) -> str:
        return "Radial scan"

    def _findings(self) -> str:
        table = self.summary()
        degrees, _, chance = table.iloc[0]
        return (
            f"The runs line up most in the plane of {listing(table.index[0])}, when projected on "
            f"the direction at {degrees:g}°. In any one plane, random runs do as much with a "
            f"chance of about {chance:.2g}."
        )


def radial_scan(runs: TableLike, domain: DomainLike, *, rng: Seed = 0) -> RadialScan:
    r"""Look for directions along which the runs of a design coincide.

    If the response varied along only such a direction, many runs would be wasted. The scan projects
    the runs on every direction, in the plane of every pair of continuous inputs.

    Parameters
    ----------
    runs : DataFrame or array_like
        The design.
    domain : dict or Domain
        A box with at least two continuous inputs.
    rng : int or numpy.random.Generator, default 0
        A seed for the random designs that the runs are compared with.

    Returns
    -------
    RadialScan
        Its table ``statistic`` has a row for each direction, in degrees, and a column for each pair
        of inputs. Its ``summary()`` gives each plane's worst direction, its statistic, and ``p``,
        the chance that random runs have a direction as bad. Its ``plot()`` draws the worst plane.

    Notes
    -----
    This is the radial scanning statistic (section 5.1 of [1]_). The :math:`n` projections are
    mapped to [0, 1], so that those of uniform points would be uniform. Greenwood's statistic of the
    :math:`n + 1` spacings :math:`s_k` is then

    .. math::

        (n + 1) \sum_k s_k^2.

    It is about 2 for random runs, 1 for evenly spaced ones, and large where runs line up.

    References
    ----------
    .. [1] O. Roustant, *Metamodeling with Gaussian processes*, lecture notes, 2024.
       https://hal.science/hal-04509167v1

    Examples
    --------
    The runs of a grid line up far more than random runs do.

    >>> import bayeskrig as bk
    >>> grid = [(a, b) for a in (1, 3, 5, 7, 9) for b in (1, 3, 5, 7, 9)]
    >>> scan = bk.design.radial_scan(grid, {"a": (0, 10), "b": (0, 10)})
    >>> scan.summary()[["statistic", "p"]].round(3)  # may vary
                  statistic      p
    first second
    a     b            4.68  0.012
    """
    task = Task(1, domain, None, rng)
    names = np.array(task.domain.inputs)[task.are_smooth].tolist()
    if not task.domain._is_box or len(names) < 2:
        raise ValueError("domain must be a box with at least two continuous inputs.")
    unit = task.domain._encode(runs_in(task.domain, runs, "runs", least=2))[:, task.are_smooth]
    planes = pd.MultiIndex.from_tuples(list(combinations(names, 2)), names=["first", "second"])
    found = [greenwood(a, b) for a, b in combinations(unit.T, 2)]
    peaks = [greenwood(*task.rng.random((2, len(unit)))).max() for _ in range(_SIMULATIONS)]
    table = pd.DataFrame(np.transpose(found), pd.Index(DEGREES, name="degrees"), planes)
    return RadialScan(table, np.array(peaks))


def worst_plane(unit: Array) -> float:
    return max(greenwood(a, b).max() for a, b in combinations(unit.T, 2))


def greenwood(first: Array, second: Array) -> Array:
    """(n + 1)·Σ spacing² along each direction, once the projections are made uniform."""
    weights = np.array([np.cos(np.radians(DEGREES)), np.sin(np.radians(DEGREES))])
    projected = np.sort(weights.T @ [first - 0.5, second - 0.5], axis=1)
    narrow, wide = np.sort(np.abs(weights), axis=0)[..., None]
    # A uniform square projects to a trapezium. `depth` is the distance from its nearer end.
    depth = np.maximum((narrow + wide) / 2 - np.abs(projected), 0)
    slope = np.minimum(depth, narrow)
    tail = (slope**2 / (2 * np.maximum(narrow, 1e-300)) + depth - slope) / wide
    spacings = np.diff(np.where(projected < 0, tail, 1 - tail), prepend=0, append=1)
    return (first.size + 1) * np.square(spacings).sum(axis=1)
