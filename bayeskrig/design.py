"""Where to make the first runs.

Every design takes a count `n` and a `domain`: a dict of bounds or laws, a `Domain`, `Laws`, or a
table of candidates. It returns a DataFrame: any `existing` runs, unchanged, and then `n` new ones
that keep clear of them and of each other. A search takes about `effort` times its usual time.

Distances are in unit coordinates, where each input runs from 0 to 1 on its own scale or by its
law's probability, and any two categories are 1 apart.
"""

from collections.abc import Sequence
from typing import Literal

import pandas as pd
from scipy.stats import qmc

from bayeskrig._base.arrays import Seed
from bayeskrig._base.messages import check_number, check_option
from bayeskrig._design.domain.domain import DomainLike
from bayeskrig._design.methods import latin, spreading
from bayeskrig._design.methods.annealing import VARIANTS
from bayeskrig._design.methods.fields import Field, OrthonormalTrend
from bayeskrig._design.methods.optimal import KERNEL_CRITERIA, TREND_CRITERIA, optimal
from bayeskrig._design.methods.quality import distance, quality
from bayeskrig._design.methods.radial import radial_scan
from bayeskrig._design.methods.sequences import sequence
from bayeskrig._design.methods.task import Task
from bayeskrig._io.frames import TableLike
from bayeskrig._kernels.kernel import Kernel

__all__ = [
    "distance",
    "for_kernel",
    "for_trend",
    "halton",
    "latin_hypercube",
    "maximin",
    "minimax",
    "mmd",
    "quality",
    "radial_scan",
    "sobol",
]


def latin_hypercube(
    n: int,
    domain: DomainLike,
    *,
    kind: Literal["plain", "centred", "maximin", "orthogonal"] = "plain",
    existing: TableLike | None = None,
    effort: float = 1.0,
    rng: Seed = None,
) -> pd.DataFrame:
    """One run in each of `n` equally likely slices of every input.

    With existing runs there is a slice for every run, and new ones go to empty slices. A domain
    that is not a box may have no such design, and gets the nearest that a search finds.

    Parameters
    ----------
    kind
        "plain" puts a run anywhere in its cell, and "centred" in the middle. "maximin" is centred,
        with the runs far apart. "orthogonal" also has one run in each cell of a p × p grid on
        every pair of inputs, and needs n = p² for a prime p ≥ d - 1.
    """
    check_option("kind", kind, latin.KINDS)
    task = Task(n, domain, existing, rng, effort)
    return task.design(latin.latin(task, kind))


def sobol(
    n: int, domain: DomainLike, *, existing: TableLike | None = None, rng: Seed = None
) -> pd.DataFrame:
    """The first points of a scrambled Sobol' sequence that fall in the domain.

    It is most even when `n` is a power of 2. With the seed that made the existing runs, the
    sequence goes on where it stopped.
    """
    task = Task(n, domain, existing, rng)
    return task.design(sequence(task, qmc.Sobol))


def halton(
    n: int, domain: DomainLike, *, existing: TableLike | None = None, rng: Seed = None
) -> pd.DataFrame:
    """As `sobol`, with a scrambled Halton sequence, which favours no particular `n`."""
    task = Task(n, domain, existing, rng)
    return task.design(sequence(task, qmc.Halton))


def maximin(
    n: int,
    domain: DomainLike,
    *,
    variant: Literal["truncated", "untruncated", "uncorrected"] = "uncorrected",
    existing: TableLike | None = None,
    effort: float = 1.0,
    rng: Seed = None,
) -> pd.DataFrame:
    """Runs whose least distance is as large as it can be. Many lie on the boundary.

    Auffray, Barbillon and Marin's annealing needs only a test of membership. Its result is then
    packed tighter, or on a finite domain improved by exchanges.

    Parameters
    ----------
    variant
        "truncated" draws a Gaussian step that stays in the domain, and "untruncated" stays put if
        the step leaves it. "uncorrected" is "truncated" without Hastings' correction.
    """
    check_option("variant", variant, VARIANTS)
    task = Task(n, domain, existing, rng, effort)
    return task.design(spreading.maximin(task, variant))


def minimax(
    n: int,
    domain: DomainLike,
    *,
    existing: TableLike | None = None,
    effort: float = 1.0,
    rng: Seed = None,
) -> pd.DataFrame:
    """Runs that leave no point of the domain far from the nearest."""
    task = Task(n, domain, existing, rng, effort)
    return task.design(spreading.minimax(task))


def mmd(
    n: int,
    domain: DomainLike,
    *,
    kernel: Kernel | None = None,
    existing: TableLike | None = None,
    effort: float = 1.0,
    rng: Seed = None,
) -> pd.DataFrame:
    """Runs that best stand for the domain or its laws, by least maximum mean discrepancy.

    Without a `kernel` that is the energy distance, whose designs are called support points. A
    kernel is in the inputs' own units, with a number for each parameter.
    """
    task = Task(n, domain, existing, rng, effort)
    return task.design(spreading.least_mmd(task, None if kernel is None else Field(task, kernel)))


def for_kernel(
    n: int,
    domain: DomainLike,
    *,
    kernel: Kernel | None = None,
    criterion: Literal["imse", "mmse", "entropy"] = "imse",
    trend: str | Sequence[str] = "constant",
    nugget_ratio: float = 0.0,
    existing: TableLike | None = None,
    effort: float = 1.0,
    rng: Seed = None,
) -> pd.DataFrame:
    """The best runs for kriging with a known kernel.

    Parameters
    ----------
    kernel
        In the inputs' own units, with a number for each parameter. By default it is Matérn 5/2 in
        unit coordinates, with a range of half the diagonal.
    criterion
        "imse" makes the kriging variance least on average over the domain, and "mmse" at its
        worst. "entropy" makes the results as uncertain beforehand as they can be.
    trend
        As in `for_trend`. Its coefficients are unknown; "zero" is simple kriging.
    """
    check_option("criterion", criterion, KERNEL_CRITERIA)
    check_number("nugget_ratio", nugget_ratio, least=0)
    task = Task(n, domain, existing, rng, effort)
    field = Field(task, kernel)
    basis = OrthonormalTrend(task, trend, field.drift)
    return task.design(optimal(task, criterion, basis, field, nugget_ratio, repeats=False))


def for_trend(
    n: int,
    domain: DomainLike,
    *,
    trend: str | Sequence[str] = "linear",
    criterion: Literal["D", "A", "E", "G", "I"] = "D",
    replicates: bool = False,
    existing: TableLike | None = None,
    effort: float = 1.0,
    rng: Seed = None,
) -> pd.DataFrame:
    """The best runs for a regression with independent errors.

    Parameters
    ----------
    trend
        "constant", "linear" or "quadratic" in inputs coded from -1 to 1, with indicators for
        categories. Or a list of terms as in `Kriging`, in the inputs' own units.
    criterion
        What is made least. Of the coefficients' covariance: "D" the determinant, "A" the trace,
        "E" the greatest eigenvalue. Of the fitted value's variance over the domain: "G" the
        greatest, "I" the mean.
    replicates
        Whether a point may be run more than once, as it often is in the best design. Otherwise
        runs stay a little apart, so that a simulator does not repeat itself.
    """
    check_option("criterion", criterion, TREND_CRITERIA)
    if isinstance(trend, str) and trend == "zero":
        raise ValueError('trend="zero" has no coefficients to estimate. Use "linear", for one.')
    task = Task(n, domain, existing, rng, effort)
    return task.table(
        optimal(task, criterion, OrthonormalTrend(task, trend), None, 1.0, replicates)
    )
