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
    """Make a design with one run in each of `n` equally likely slices of every input.

    Every input is then well covered, even if the others turn out not to matter. With existing runs
    there is a slice for every run, and the new runs go to empty slices. A domain that is not a box
    may have no such design, and gets the nearest one that a search finds.

    Parameters
    ----------
    n : int
        The number of new runs.
    domain : dict, Domain, Laws or DataFrame
        Where runs may be placed: a dict from each input's name to its bounds, levels or law, a
        `Domain`, or a table of candidates.
    kind : {"plain", "centred", "maximin", "orthogonal"}, default "plain"
        "plain" puts a run anywhere in its cell, and "centred" puts it in the middle. "maximin" is
        centred, with the runs far apart. "orthogonal" also has one run in each cell of a p × p grid
        on every pair of inputs. With d inputs, it needs n = p² for a prime p ≥ d - 1.
    existing : DataFrame or array_like, optional
        Runs that are already made. They come first in the result, and no new run repeats them.
    effort : float, default 1.0
        The length of the search, as a multiple of its usual time.
    rng : int or numpy.random.Generator, optional
        A seed, which makes the result repeatable.

    Returns
    -------
    DataFrame
        A column for each input. The rows are the `existing` runs, and then the `n` new ones.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> box = {"flow": (0, 400), "dyke": (7, 9)}
    >>> runs = bk.design.latin_hypercube(4, box, kind="centred", rng=0)
    >>> runs  # may vary
        flow  dyke
    0  350.0  7.25
    1  250.0  8.25
    2   50.0  7.75
    3  150.0  8.75
    >>> sorted(runs["flow"])
    [50.0, 150.0, 250.0, 350.0]
    """
    check_option("kind", kind, latin.KINDS)
    task = Task(n, domain, existing, rng, effort)
    return task.design(latin.latin(task, kind))


def sobol(
    n: int, domain: DomainLike, *, existing: TableLike | None = None, rng: Seed = None
) -> pd.DataFrame:
    """Make a design from the first points of a scrambled Sobol' sequence that fall in the domain.

    It suits integrals, thousands of runs, and a design that will grow. It is most even when `n` is
    a power of 2.

    Parameters
    ----------
    n : int
        The number of new runs.
    domain : dict, Domain, Laws or DataFrame
        Where runs may be placed: a dict from each input's name to its bounds, levels or law, a
        `Domain`, or a table of candidates.
    existing : DataFrame or array_like, optional
        Runs that are already made. They come first in the result, and no new run repeats them.
    rng : int or numpy.random.Generator, optional
        A seed for the scrambling. With the seed that made the existing runs, the sequence goes on
        where it stopped.

    Returns
    -------
    DataFrame
        A column for each input. The rows are the `existing` runs, and then the `n` new ones.

    See Also
    --------
    halton : A sequence that favours no particular `n`.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> box = {"flow": (500, 3000), "dyke": (7, 9)}
    >>> first = bk.design.sobol(8, box, rng=1)
    >>> both = bk.design.sobol(8, box, existing=first, rng=1)
    >>> both.shape, both.equals(bk.design.sobol(16, box, rng=1))
    ((16, 2), True)
    """
    task = Task(n, domain, existing, rng)
    return task.design(sequence(task, qmc.Sobol))


def halton(
    n: int, domain: DomainLike, *, existing: TableLike | None = None, rng: Seed = None
) -> pd.DataFrame:
    """Make a design from the first points of a scrambled Halton sequence that fall in the domain.

    It has the same uses as `sobol`, and favours no particular `n`.

    Parameters
    ----------
    n : int
        The number of new runs.
    domain : dict, Domain, Laws or DataFrame
        Where runs may be placed: a dict from each input's name to its bounds, levels or law, a
        `Domain`, or a table of candidates.
    existing : DataFrame or array_like, optional
        Runs that are already made. They come first in the result, and no new run repeats them.
    rng : int or numpy.random.Generator, optional
        A seed for the scrambling. With the seed that made the existing runs, the sequence goes on
        where it stopped.

    Returns
    -------
    DataFrame
        A column for each input. The rows are the `existing` runs, and then the `n` new ones.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> runs = bk.design.halton(100, {"flow": (500, 3000), "dyke": (7, 9)}, rng=0)
    >>> print(len(runs), f"{runs['dyke'].mean():.1f}")
    100 8.0
    """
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
    """Make a design whose two nearest runs are as far apart as possible.

    It suits a domain of any shape with few inputs. Many of its runs lie on the boundary, and with
    many inputs nearly all do. Use `for_kernel` there.

    Parameters
    ----------
    n : int
        The number of new runs.
    domain : dict, Domain, Laws or DataFrame
        Where runs may be placed: a dict from each input's name to its bounds, levels or law, a
        `Domain`, or a table of candidates.
    variant : {"truncated", "untruncated", "uncorrected"}, default "uncorrected"
        What the annealing does with a step that leaves the domain. "truncated" draws the step
        again, and "untruncated" stays where it was. "uncorrected" is "truncated" without Hastings'
        correction.
    existing : DataFrame or array_like, optional
        Runs that are already made. They come first in the result, and no new run repeats them.
    effort : float, default 1.0
        The length of the search, as a multiple of its usual time.
    rng : int or numpy.random.Generator, optional
        A seed, which makes the result repeatable.

    Returns
    -------
    DataFrame
        A column for each input. The rows are the `existing` runs, and then the `n` new ones.

    Notes
    -----
    The search is the simulated annealing of Auffray, Barbillon and Marin, which needs only a test
    of whether a point is in the domain. The three variants are algorithms 4.1, 4.2 and 4.3 of [1]_.
    The result is then packed tighter or, on a finite domain, improved by exchanges. Distances are
    in unit coordinates, as `Domain` describes.

    References
    ----------
    .. [1] P. Barbillon, *Méthodes d'interpolation à noyaux pour l'approximation de fonctions type
       boîte noire coûteuses*, PhD thesis, Université Paris-Sud 11, 2010.
       https://tel.archives-ouvertes.fr/tel-00559502

    Examples
    --------
    Five runs in a square go to its corners and its centre.

    >>> import bayeskrig as bk
    >>> runs = bk.design.maximin(5, {"a": (0, 1), "b": (0, 1)}, rng=0)
    >>> sorted(runs.round(1).to_numpy().tolist())
    [[0.0, 0.0], [0.0, 1.0], [0.5, 0.5], [1.0, 0.0], [1.0, 1.0]]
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
    """Make a design that leaves no point of the domain far from a run.

    It minimises the greatest distance from a point of the domain to its nearest run, in unit
    coordinates. It suits sensors and sites that must cover a region.

    Parameters
    ----------
    n : int
        The number of new runs.
    domain : dict, Domain, Laws or DataFrame
        Where runs may be placed: a dict from each input's name to its bounds, levels or law, a
        `Domain`, or a table of candidates.
    existing : DataFrame or array_like, optional
        Runs that are already made. They come first in the result, and no new run repeats them.
    effort : float, default 1.0
        The length of the search, as a multiple of its usual time.
    rng : int or numpy.random.Generator, optional
        A seed, which makes the result repeatable.

    Returns
    -------
    DataFrame
        A column for each input. The rows are the `existing` runs, and then the `n` new ones.

    Examples
    --------
    On a line, the runs go to the middles of equal intervals.

    >>> import bayeskrig as bk
    >>> sorted(bk.design.minimax(3, {"x": (0, 6)}, rng=0)["x"].round())
    [1.0, 3.0, 5.0]
    """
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
    """Make a design whose runs best stand for the domain or its laws.

    It minimises the maximum mean discrepancy between the runs and the domain. The mean of an output
    over such runs is close to its mean over the domain.

    Parameters
    ----------
    n : int
        The number of new runs.
    domain : dict, Domain, Laws or DataFrame
        Where runs may be placed: a dict from each input's name to its bounds, levels or law, a
        `Domain`, or a table of candidates.
    kernel : Kernel, optional
        The kernel of the discrepancy, in the inputs' own units, with a number for each parameter.
        By default the discrepancy is the energy distance, whose designs are called support points.
    existing : DataFrame or array_like, optional
        Runs that are already made. They come first in the result, and no new run repeats them.
    effort : float, default 1.0
        The length of the search, as a multiple of its usual time.
    rng : int or numpy.random.Generator, optional
        A seed, which makes the result repeatable.

    Returns
    -------
    DataFrame
        A column for each input. The rows are the `existing` runs, and then the `n` new ones.

    Examples
    --------
    With one input, the runs go to evenly spaced quantiles of its law.

    >>> import bayeskrig as bk
    >>> from scipy import stats
    >>> runs = bk.design.mmd(3, {"flow": stats.norm(1000, 100)}, rng=0)
    >>> sorted(runs["flow"].round(-2))
    [900.0, 1000.0, 1100.0]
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
    """Make the best design for kriging with a known kernel.

    It works on a domain of any shape, for up to 500 runs in all.

    Parameters
    ----------
    n : int
        The number of new runs.
    domain : dict, Domain, Laws or DataFrame
        Where runs may be placed: a dict from each input's name to its bounds, levels or law, a
        `Domain`, or a table of candidates.
    kernel : Kernel, optional
        In the inputs' own units, with a number for each parameter. By default it is Matérn 5/2 in
        unit coordinates, with a range of half the diagonal.
    criterion : {"imse", "mmse", "entropy"}, default "imse"
        "imse" minimises the average of the kriging variance over the domain, and "mmse" its largest
        value. "entropy" chooses the runs whose results are the most uncertain beforehand.
    trend : str or list of str, default "constant"
        The trend, written as for `for_trend`. Its coefficients are unknown. "zero" gives simple
        kriging.
    nugget_ratio : float, default 0.0
        The variance of the noise, divided by the variance of the field.
    existing : DataFrame or array_like, optional
        Runs that are already made. They come first in the result, and no new run repeats them.
    effort : float, default 1.0
        The length of the search, as a multiple of its usual time.
    rng : int or numpy.random.Generator, optional
        A seed, which makes the result repeatable.

    Returns
    -------
    DataFrame
        A column for each input. The rows are the `existing` runs, and then the `n` new ones.

    Notes
    -----
    Section 3.2.2 of [1]_ describes the three criteria.

    References
    ----------
    .. [1] R. Bettinger, *Inversion d'un système par krigeage*, PhD thesis, Université de Nice
       Sophia Antipolis, 2009. https://theses.hal.science/tel-00460162

    Examples
    --------
    >>> import bayeskrig as bk
    >>> kernel = bk.Matern(2.5, range=2.0)
    >>> runs = bk.design.for_kernel(3, {"x": (0, 6)}, kernel=kernel, rng=0)
    >>> sorted(runs["x"].round())
    [1.0, 3.0, 5.0]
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
    """Make the best design for a regression with independent errors.

    Parameters
    ----------
    n : int
        The number of new runs.
    domain : dict, Domain, Laws or DataFrame
        Where runs may be placed: a dict from each input's name to its bounds, levels or law, a
        `Domain`, or a table of candidates.
    trend : str or list of str, default "linear"
        "constant", "linear" or "quadratic", in inputs that are coded from -1 to 1, with indicators
        for categories. Or a list of terms as in `Kriging`, in the inputs' own units.
    criterion : {"D", "A", "E", "G", "I"}, default "D"
        What to minimise. Three are about the covariance matrix of the coefficients: "D" is its
        determinant, "A" its trace, and "E" its largest eigenvalue. Two are about the variance of
        the fitted value over the domain: "G" is its largest value, and "I" its mean.
    replicates : bool, default False
        Whether a point may be run more than once, as it often is in the best design. Otherwise runs
        stay a little apart, so that a simulator does not repeat itself.
    existing : DataFrame or array_like, optional
        Runs that are already made. They come first in the result, and no new run repeats them.
    effort : float, default 1.0
        The length of the search, as a multiple of its usual time.
    rng : int or numpy.random.Generator, optional
        A seed, which makes the result repeatable.

    Returns
    -------
    DataFrame
        A column for each input. The rows are the `existing` runs, and then the `n` new ones.

    Notes
    -----
    Section 3.2.1 of [1]_ describes the five criteria.

    References
    ----------
    .. [1] R. Bettinger, *Inversion d'un système par krigeage*, PhD thesis, Université de Nice
       Sophia Antipolis, 2009. https://theses.hal.science/tel-00460162

    Examples
    --------
    A parabola is best estimated from both ends and the middle.

    >>> import bayeskrig as bk
    >>> runs = bk.design.for_trend(6, {"x": (0, 10)}, trend="quadratic", replicates=True, rng=0)
    >>> sorted(runs["x"].round())
    [0.0, 0.0, 5.0, 5.0, 10.0, 10.0]
    """
    check_option("criterion", criterion, TREND_CRITERIA)
    if isinstance(trend, str) and trend == "zero":
        raise ValueError('trend="zero" has no coefficients to estimate. Use "linear", for one.')
    task = Task(n, domain, existing, rng, effort)
    return task.table(
        optimal(task, criterion, OrthonormalTrend(task, trend), None, 1.0, replicates)
    )
